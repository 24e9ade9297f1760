"""The AC optimal power flow as a nonlinear programme, built once for a topology."""

import contextlib
import importlib
import io
import re
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..model.arrays import Flags, Floats, Ints
from ..model.errors import InputError, clipped, import_extra
from ..model.grid import Grid
from ..model.losses import LossCoefficients

# Up to this size, expressions are unrolled, which takes longer to build and is faster to solve.
UNROLLED_NODES = 3000
_QUIET = {
    "print_time": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "show_eval_warnings": False,
}
_COLD = {"ipopt.tol": 1e-8, "ipopt.max_iter": 300, "ipopt.bound_relax_factor": 1e-10}
_WARM = _COLD | {"ipopt.warm_start_init_point": "yes", "ipopt.mu_init": 1e-6, "ipopt.max_iter": 60}
_WARM |= {"ipopt.tol": 1e-6} | {
    f"ipopt.warm_start_{push}": 1e-9
    for push in (
        "bound_push",
        "bound_frac",
        "slack_bound_push",
        "slack_bound_frac",
        "mult_bound_push",
    )
}
_DERIVATIVES = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}


def why_ipopt_fails() -> str:
    """Why an installed casadi cannot load Ipopt, with the remedy. Empty if it can."""
    printed = io.StringIO()  # casadi prints a page on the folders that it has searched
    try:
        with contextlib.redirect_stderr(printed):
            casadi = importlib.import_module("casadi")
            x = casadi.SX.sym("x")
            casadi.nlpsol("trial", "ipopt", {"x": x, "f": x**2}, _QUIET)
    except (ImportError, OSError, RuntimeError) as error:
        reasons = re.findall(r"Error code: (.+)", f"{printed.getvalue()}\n{error}")
        reason = reasons[0] if reasons else " ".join(str(error).split())
        return (
            f"casadi is installed, but Ipopt does not load ({clipped(reason, 100)}). Install the "
            "library that it lacks, such as libgfortran, or uninstall casadi and install its "
            "newest release."
        )
    return ""


def load_casadi() -> Any:
    if find_spec("casadi") and (fault := why_ipopt_fails()):
        raise InputError(fault)
    return import_extra("casadi", "ipopt", "Ipopt")


class Limited(NamedTuple):
    """What has a limit that may be broken at a price."""

    rated: Flags
    """By branch end, as is `turned`, whose angle is limited."""
    turned: Flags
    banded: Ints
    """Nodes. Each has an upper and a lower limit."""
    capabilities: np.ndarray
    active: sparse.csr_array
    """By capability and source: whether that is a part of its P. The next is for its Q."""
    reactive: sparse.csr_array

    @property
    def counts(self) -> list[int]:
        return [self.rated.sum(), self.turned.sum(), 2 * len(self.banded), len(self.capabilities)]


class Programme:
    """In polar form, with powers in multiples of `base_mva`.

    Variables: angles, magnitudes, sources, and the excess over each limit.
    Parameters: each source's linear and quadratic cost and what it gives in P and Q, each node's
    fixed injection and shunt, the price of each excess, and each capability's P without sources.
    Constraints: the balances of P and Q, and the `Limited`, in their order.

    With a horizon, these stand once for each interval, and its couplings follow its limits.
    """

    def __init__(
        self,
        grid: Grid,
        base_mva: float,
        source_node: Ints,
        limited: Limited,
        horizon: int,
        coupling_terms: tuple[sparse.csr_array, ...],
        is_dc: bool = False,
        losses: tuple[LossCoefficients, sparse.csr_array] | None = None,
    ) -> None:
        """`losses` come with each unit's sources. Its output without those is a parameter."""
        self._casadi = ca = load_casadi()
        size, sources, limits = grid.node_count, len(source_node), sum(limited.counts)
        rated, turned, banded, rows = limited[:4]
        variables = [ca.MX.sym("x", int(n)) for n in (size, size, sources, limits)]
        parameters = [ca.MX.sym("p", int(n)) for n in (*[sources] * 4, *[size] * 4, limits)]
        angle, magnitude, output, excess = variables
        linear, quadratic, gives_p, gives_q, fixed_p, fixed_q, shunt_g, shunt_b, price = parameters
        parameters.append(origin := ca.MX.sym("p", len(rows)))

        on = np.tile(grid.carrying, (2, 1))
        near, far = (
            self._picker(grid.end_node[on], size),
            self._picker(grid.end_node[::-1][on], size),
        )
        own, across = grid.own_admittance[on] / base_mva, grid.far_admittance[on] / base_mva
        here, turn = near @ magnitude, (near - far) @ angle
        both, cos, sin = here * (far @ magnitude), ca.cos(turn), ca.sin(turn)
        p = here**2 * own.real + both * (cos * across.real + sin * across.imag)
        q = both * (sin * across.real - cos * across.imag) - here**2 * own.imag
        if is_dc:
            sides = np.outer([1, -1], grid.shift_rad)[on]
            p, q = (turn - sides) * np.tile(grid.dc_susceptance, (2, 1))[on] / base_mva, 0 * q
        if losses:
            (b, b0, b00), of_unit = losses
            parameters.append(own := ca.MX.sym("p", len(b0)))
            each = ca.DM(sparse.csc_matrix(of_unit)) @ output + own
            fixed_p = fixed_p - ca.dot(ca.DM(b * base_mva) @ each + b0, each) - b00 / base_mva
        feeds = self._picker(source_node, size).T
        squared = p**2 + q**2 if grid.rates_power else (p**2 + q**2) / here**2
        limit = grid.limit[rated] / base_mva
        loads = self._picker(np.flatnonzero(rated[on]), int(on.sum())) @ squared
        bands = self._picker(banded, size) @ magnitude
        turns = self._picker(np.flatnonzero(turned[on]), int(on.sum())) @ (turn * abs(across))
        unit_p = ca.DM(sparse.csc_matrix(limited.active)) @ output + origin
        unit_q = ca.DM(sparse.csc_matrix(limited.reactive)) @ output
        square, per_mw, per_mvar = (
            ca.DM(rows[n].tolist()) for n in ("square", "per_mw", "per_mvar")
        )
        ties = square * base_mva * (unit_p**2 + unit_q**2) + per_mw * unit_p + per_mvar * unit_q
        constraints = ca.vertcat(
            near.T @ p + shunt_g * magnitude**2 - feeds @ (gives_p * output) - fixed_p,
            near.T @ q - shunt_b * magnitude**2 - feeds @ (gives_q * output) - fixed_q,
            ca.vertcat(loads / ca.DM(2 * limit), turns, bands, -bands, ties) - excess,
        )
        x, data = ca.vertcat(*variables), ca.vertcat(*parameters)
        cost = ca.dot(linear + quadratic * output, output) + ca.dot(price, excess)
        if horizon > 1:
            interval = ca.Function("interval", [x, data], [cost, constraints, output])
            x, data = (ca.MX.sym("all", each.numel(), horizon) for each in (x, data))
            costs, constraints, output = interval.expand().map(horizon)(x, data)
            now, before = (ca.DM(sparse.csc_matrix(terms)) for terms in coupling_terms)
            couplings = now @ output + before @ ca.horzcat(ca.DM(sources, 1), output[:, :-1])
            cost, constraints = ca.sum2(costs), ca.vertcat(constraints, couplings)
        problem = {"x": ca.vec(x), "p": ca.vec(data), "f": cost}
        problem["g"] = ca.densify(ca.vec(constraints))
        options = _QUIET | _COLD | {"expand": size * horizon <= UNROLLED_NODES}
        self._cold = ca.nlpsol("cold", "ipopt", problem, options)
        self._horizon = horizon
        self._warm: Any = None
        self.ending = ""
        """Of the last answer, if that was only acceptable."""

    def _picker(self, columns: Ints, size: int) -> Any:
        rows = np.arange(len(columns))
        matrix = sparse.csc_matrix((np.ones(len(rows)), (rows, columns)), (len(rows), size))
        return self._casadi.DM(matrix)

    def solve(self, last: dict[str, Floats] | None, **data: Floats) -> dict[str, Floats] | None:
        """From the `last` answer if there is one. None if Ipopt finds none.

        All arrays have a row for each interval.
        """
        solver = self._cold
        if last:
            if self._warm is None:
                known = {option: solver.get_function(n) for option, n in _DERIVATIVES.items()}
                options = _QUIET | _WARM | known
                self._warm = self._casadi.nlpsol("warm", "ipopt", solver.oracle(), options)
            solver = self._warm
            data |= {"x0": last["x"], "lam_x0": last["lam_x"], "lam_g0": last["lam_g"]}
        answer = solver(**{name: values.ravel() for name, values in data.items()})
        if not (stats := solver.stats())["success"]:
            return None
        status = stats["return_status"]
        self.ending = f"Ipopt {status}" * (status != "Solve_Succeeded")
        return {
            name: answer[name].full().reshape(self._horizon, -1) for name in ("x", "lam_x", "lam_g")
        }
