"""A dispatch problem as a nonlinear programme for Ipopt, written in casadi's symbols.

Building it takes long, so it is built once for a topology. All that may change from one solve to
the next is a parameter, or a bound on a variable or a constraint. Voltages are in polar form, and
powers in multiples of a base power. For each interval, it has these, in this order:

    variables     The nodes' angles and magnitudes, those of `variables.py`, and the excess over
                  each of the `Bounds`.
    parameters    The fields of `Parameters`.
    constraints   The balance of P and of Q at each node, each of the `Bounds` less its excess, and
                  the temporal rows.

An *excess* is the amount by which a bound is broken. A *temporal row* is a constraint that defines
a *level*, such as a store's energy, from one unit's outputs in successive intervals. A *system row*
limits a sum over all units, such as their emissions. A *unit bound* ties a unit's reactive power Q
to its active power P. A unit's *origin* is the output in its range that is nearest to zero. A
*node* is a bus, several buses that closed switches join, or an inner point of a device. A branch is
*carrying* if it is closed and has a path to a slack.
"""

import contextlib
import io
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ..model.arrays import Flags, Floats, Ints
from ..problem.balance import WholeProblem
from ..problem.shapes import Shape
from ..problem.statement import Statement
from .casadi_loading import QUIET, load_casadi
from .variables import reactive_of_unit_bounds, segments_of_units, temporal_sums

Expression: TypeAlias = Any
"""A column of casadi's symbols, or of expressions in them."""

# While nodes times intervals is at most this, casadi expands the expressions into scalar ones. That
# takes longer to build, and is faster to solve.
UNROLLED_NODES = 3000
# Ipopt's options for a cold start, which has no earlier answer. It fails beyond `max_iter`.
_COLD = {"ipopt.tol": 1e-8, "ipopt.max_iter": 300, "ipopt.bound_relax_factor": 1e-10}
# A warm start stays at the last answer, multipliers included, and gives up early.
_WARM = _COLD | {
    "ipopt.warm_start_init_point": "yes",
    "ipopt.mu_init": 1e-6,
    "ipopt.max_iter": 60,
    "ipopt.tol": 1e-6,
    "ipopt.warm_start_bound_push": 1e-9,
    "ipopt.warm_start_bound_frac": 1e-9,
    "ipopt.warm_start_slack_bound_push": 1e-9,
    "ipopt.warm_start_slack_bound_frac": 1e-9,
    "ipopt.warm_start_mult_bound_push": 1e-9,
}
# The options by which the warm solver gets the derivatives that the cold one has built.
_DERIVATIVES = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}


class Bounds(NamedTuple):
    """Where a problem has bounds that may be broken at a price, in the order of their rows."""

    flow_ends: Flags
    """By branch end, as is `angle_ends`."""
    angle_ends: Flags
    banded_nodes: Ints
    """The nodes with a voltage band. The rows of their upper bounds come before the lower ones."""
    unit_bounds: np.ndarray
    system_row_count: int
    """A system row is no bound, but it may be broken in the same way."""

    @classmethod
    def of(cls, statement: Statement) -> "Bounds":
        """Those of the statement's bounds that are finite, and in the energised grid."""
        grid = statement.grid
        is_carrying = np.tile(grid.carrying, (2, 1))
        has_band = np.greater(statement.min_vm_pu, 0) | np.isfinite(statement.max_vm_pu)
        return cls(
            flow_ends=np.isfinite(statement.max_flow) & is_carrying,
            angle_ends=np.less(statement.max_angle_rad, np.inf) & is_carrying,
            banded_nodes=np.flatnonzero(has_band & grid.energised),
            unit_bounds=statement.unit_bounds,
            system_row_count=len(statement.system_rows),
        )

    @property
    def counts(self) -> list[int]:
        """The number of rows for each field."""
        return [
            self.flow_ends.sum(),
            self.angle_ends.sum(),
            2 * len(self.banded_nodes),
            len(self.unit_bounds),
            self.system_row_count,
        ]


class Parameters(NamedTuple):
    """One interval's parameters: symbols as the programme is built, and arrays as it is solved."""

    linear: Expression
    """By variable, as are the next three: its cost, and the P and Q that it gives."""
    quadratic: Expression
    gives_p: Expression
    gives_q: Expression
    fixed_p: Expression
    """By node, as are the next three: its injection at the origins, and its shunt."""
    fixed_q: Expression
    shunt_g: Expression
    shunt_b: Expression
    excess_price: Expression
    """By bound."""
    bounded_origin: Expression
    """By unit bound: the origin of its unit."""
    unit_origin: Expression
    """With Kron's losses, each unit's origin. Otherwise it is empty."""
    system_terms: Expression
    """By system row, and then by cost segment."""
    per_given: Expression
    """By temporal row, as are the next two: what a MW that its unit gives adds to its level."""
    per_drawn: Expression
    retention: Expression


class Data(NamedTuple):
    """The numbers for one solve, under casadi's names. Each has a row for each interval."""

    p: Floats
    """The parameters."""
    lbx: Floats
    """The lower bounds on the variables, as `ubx` has the upper ones."""
    ubx: Floats
    lbg: Floats
    """The lower bounds on the constraints, as `ubg` has the upper ones."""
    ubg: Floats


class Point(NamedTuple):
    """An answer of Ipopt's, under casadi's names. Each array has a row for each interval."""

    x: Floats
    """The variables."""
    lam_x: Floats
    """The multipliers of the bounds on the variables."""
    lam_g: Floats
    """The multipliers of the constraints."""


class _Flows(NamedTuple):
    """Expressions for each end of each carrying branch."""

    p: Expression
    """The power into the branch, as is `q`."""
    q: Expression
    vm_pu: Expression
    """The magnitude of the voltage at this end."""
    lead_rad: Expression
    """How far that voltage is ahead of the other end's."""


class _Interval:
    """The symbols, the cost and the constraints of one interval."""

    def __init__(self, problem: WholeProblem, base_mva: float, node: Ints, bounds: Bounds) -> None:
        """`node` is that of each variable of `variables.py`."""
        self._casadi = load_casadi()
        self._problem = problem
        self._base_mva = base_mva
        self._node = node
        self._bounds = bounds
        self._is_carrying = np.tile(problem.grid.carrying, (2, 1))
        self._declare_symbols()
        flows = self._flows()
        self.constraints = self._casadi.vertcat(
            *self._balances(flows), self._bounded_values(flows) - self._excess
        )
        given = self._parameters
        cost = self._casadi.dot(given.linear + given.quadratic * self.values, self.values)
        self.cost = cost + self._casadi.dot(given.excess_price, self._excess)

    def _declare_symbols(self) -> None:
        def symbols(count: int) -> Expression:
            return self._casadi.MX.sym("symbol", int(count))

        node_count = self._problem.grid.node_count
        variable_count = len(self._node)
        bound_count = sum(self._bounds.counts)
        row_count = len(self._problem.statement.temporal_rows)
        segment_count = len(self._problem.fleet.segments.unit)
        self._angle = symbols(node_count)
        self._magnitude = symbols(node_count)
        self.values = symbols(variable_count)
        """The variables of `variables.py`."""
        self._excess = symbols(bound_count)
        self._parameters = Parameters(
            linear=symbols(variable_count),
            quadratic=symbols(variable_count),
            gives_p=symbols(variable_count),
            gives_q=symbols(variable_count),
            fixed_p=symbols(node_count),
            fixed_q=symbols(node_count),
            shunt_g=symbols(node_count),
            shunt_b=symbols(node_count),
            excess_price=symbols(bound_count),
            bounded_origin=symbols(len(self._bounds.unit_bounds)),
            unit_origin=symbols(len(self._problem.fleet) if self._problem.losses else 0),
            system_terms=symbols(self._bounds.system_row_count * segment_count),
            per_given=symbols(row_count),
            per_drawn=symbols(row_count),
            retention=symbols(row_count),
        )
        self.all_variables = self._casadi.vertcat(
            self._angle, self._magnitude, self.values, self._excess
        )
        self.all_parameters = self._casadi.vertcat(*self._parameters)

    def _matrix(self, matrix: sparse.sparray) -> Expression:
        """SciPy's sparse matrix as one of casadi's."""
        return self._casadi.DM(sparse.csc_matrix(matrix))

    def _picker(self, places: Ints, size: int) -> Expression:
        """The matrix that picks these places from a column of this size."""
        rows = np.arange(len(places))
        return self._matrix(
            sparse.csc_array((np.ones(len(rows)), (rows, places)), (len(rows), size))
        )

    def _flows(self) -> _Flows:
        """The branches' AC equations, or in the DC model their linear ones."""
        grid = self._problem.grid
        ends = self._is_carrying
        near = self._picker(grid.end_node[ends], grid.node_count)
        far = self._picker(grid.end_node[::-1][ends], grid.node_count)
        own = grid.own_admittance[ends] / self._base_mva
        across = grid.far_admittance[ends] / self._base_mva
        vm_pu = near @ self._magnitude
        lead_rad = (near - far) @ self._angle
        product = vm_pu * (far @ self._magnitude)
        cos = self._casadi.cos(lead_rad)
        sin = self._casadi.sin(lead_rad)
        p = vm_pu**2 * own.real + product * (cos * across.real + sin * across.imag)
        q = product * (sin * across.real - cos * across.imag) - vm_pu**2 * own.imag
        if self._problem.is_dc:
            shift_rad = np.outer([1, -1], grid.shift_rad)[ends]
            susceptance = np.tile(grid.dc_susceptance, (2, 1))[ends]
            p = (lead_rad - shift_rad) * susceptance / self._base_mva
            q = 0 * q
        return _Flows(p, q, vm_pu, lead_rad)

    def _active_power(self, units: Ints, origin: Expression) -> Expression:
        """The P of each of these units, which have this origin."""
        segments = segments_of_units(self._problem.fleet, units, len(self._node))
        return self._matrix(segments) @ self.values + origin

    def _balances(self, flows: _Flows) -> tuple[Expression, Expression]:
        """By node: the P that leaves less the P that is given, and the same for Q."""
        grid = self._problem.grid
        given = self._parameters
        fixed_p = given.fixed_p
        if self._problem.losses:
            b, b0, b00 = self._problem.losses
            p = self._active_power(np.arange(len(b0)), given.unit_origin)
            lost = self._casadi.dot(self._casadi.DM(b * self._base_mva) @ p + b0, p)
            fixed_p = fixed_p - lost - b00 / self._base_mva
        sum_of_ends = self._picker(grid.end_node[self._is_carrying], grid.node_count).T
        sum_of_variables = self._picker(self._node, grid.node_count).T
        leaving_p = sum_of_ends @ flows.p + given.shunt_g * self._magnitude**2
        leaving_q = sum_of_ends @ flows.q - given.shunt_b * self._magnitude**2
        return (
            leaving_p - sum_of_variables @ (given.gives_p * self.values) - fixed_p,
            leaving_q - sum_of_variables @ (given.gives_q * self.values) - given.fixed_q,
        )

    def _bounded_values(self, flows: _Flows) -> Expression:
        """The quantity that each of the `Bounds` limits.

        All but the voltages are scaled so that a breach is roughly in multiples of the base power.
        """
        statement = self._problem.statement
        grid = statement.grid
        bounds = self._bounds
        ends = self._is_carrying
        end_count = int(ends.sum())

        squared = flows.p**2 + flows.q**2
        if Shape.POWER_BOUND not in statement.shapes:
            squared = squared / flows.vm_pu**2
        squared = self._picker(np.flatnonzero(bounds.flow_ends[ends]), end_count) @ squared
        max_flow = np.broadcast_to(statement.max_flow, ends.shape)[bounds.flow_ends]
        loads = squared / self._casadi.DM(2 * (max_flow / self._base_mva))

        driven = flows.lead_rad * abs(grid.far_admittance[ends] / self._base_mva)
        leads = self._picker(np.flatnonzero(bounds.angle_ends[ends]), end_count) @ driven
        voltages = self._picker(bounds.banded_nodes, grid.node_count) @ self._magnitude
        segment_count = len(statement.fleet.segments.unit)
        terms = self._parameters.system_terms.reshape((segment_count, bounds.system_row_count))
        sums = terms.T @ self.values[:segment_count]
        of_units = self._unit_bound_values()
        return self._casadi.vertcat(loads, leads, voltages, -voltages, of_units, sums)

    def temporal_terms(self) -> tuple[Expression, Expression, Expression, Expression]:
        """By temporal row: four expressions, of which that row is made in successive intervals.

        The row of an interval is its own first, plus the second of the interval before, plus its
        own third times the fourth of the interval before. These last are retention and level.
        """
        statement = self._problem.statement
        given = self._parameters
        sums = temporal_sums(statement, len(self._node))
        given_p, drawn_p, level, elastic = (self._matrix(matrix) @ self.values for matrix in sums)
        in_this_row = given.per_given * given_p + given.per_drawn * drawn_p + elastic - level
        per_mw_before = self._casadi.DM(statement.temporal_rows["per_mw_before"].tolist())
        in_next_row = self._casadi.sparsify(per_mw_before) * (given_p + drawn_p)
        return in_this_row, in_next_row, given.retention, level

    def _unit_bound_values(self) -> Expression:
        """The left side of each unit bound."""
        statement = self._problem.statement
        bounds = statement.unit_bounds
        p = self._active_power(bounds["unit"], self._parameters.bounded_origin)
        q = self._matrix(reactive_of_unit_bounds(statement, len(self._node))) @ self.values
        square = self._casadi.DM(bounds["square"].tolist())
        per_mw = self._casadi.DM(bounds["per_mw"].tolist())
        per_mvar = self._casadi.DM(bounds["per_mvar"].tolist())
        return square * self._base_mva * (p**2 + q**2) + per_mw * p + per_mvar * q


class Programme:
    """The programme of all intervals, with one Ipopt for cold starts and one for warm ones."""

    def __init__(
        self, problem: WholeProblem, base_mva: float, node: Ints, bounds: Bounds, intervals: int
    ) -> None:
        """`node` is that of each variable of `variables.py`."""
        casadi = load_casadi()
        one = _Interval(problem, base_mva, node, bounds)
        variables = one.all_variables
        parameters = one.all_parameters
        cost = one.cost
        constraints = one.constraints
        if intervals > 1:
            # Each of these gets a column for each interval.
            function = casadi.Function(
                "interval", [variables, parameters], [cost, constraints, *one.temporal_terms()]
            )
            variables = casadi.MX.sym("all", variables.numel(), intervals)
            parameters = casadi.MX.sym("all", parameters.numel(), intervals)
            costs, constraints, *terms = function.expand().map(intervals)(variables, parameters)
            in_this_row, in_next_row, retention, level = terms
            from_before = in_next_row[:, :-1] + retention[:, 1:] * level[:, :-1]
            nothing = casadi.DM(len(problem.statement.temporal_rows), 1)
            temporal_rows = in_this_row + casadi.horzcat(nothing, from_before)
            cost = casadi.sum2(costs)
            constraints = casadi.vertcat(constraints, temporal_rows)
        elif len(problem.statement.temporal_rows):
            constraints = casadi.vertcat(constraints, one.temporal_terms()[0])
        whole = {
            "x": casadi.vec(variables),
            "p": casadi.vec(parameters),
            "f": cost,
            "g": casadi.densify(casadi.vec(constraints)),
        }
        is_unrolled = problem.grid.node_count * intervals <= UNROLLED_NODES
        self._casadi = casadi
        self._cold = casadi.nlpsol("cold", "ipopt", whole, QUIET | _COLD | {"expand": is_unrolled})
        self._warm: Any = None
        self._intervals = intervals
        self.ending = ""
        """If the last answer was only acceptable, Ipopt's word for that."""

    def solve_cold(self, data: Data, variables: Floats) -> Point | None:
        """Solve from these values of the variables. None means that Ipopt found no answer."""
        return self._solve(self._cold, data, x0=variables)

    def solve_warm(self, data: Data, last: Point) -> Point | None:
        """Solve from an earlier answer. None means that Ipopt found no answer."""
        if self._warm is None:
            built = {option: self._cold.get_function(name) for option, name in _DERIVATIVES.items()}
            options = QUIET | _WARM | built
            self._warm = self._casadi.nlpsol("warm", "ipopt", self._cold.oracle(), options)
        return self._solve(self._warm, data, x0=last.x, lam_x0=last.lam_x, lam_g0=last.lam_g)

    def _solve(self, solver: Any, data: Data, **start: Floats) -> Point | None:
        arguments = data._asdict() | start
        # casadi prints a warning if too few units can move, which the solve's ending tells anyway.
        with contextlib.redirect_stderr(io.StringIO()):
            answer = solver(**{name: values.ravel() for name, values in arguments.items()})
        statistics = solver.stats()
        if not statistics["success"]:
            return None
        status = statistics["return_status"]
        self.ending = "" if status == "Solve_Succeeded" else f"Ipopt {status}"
        return Point(*(answer[name].full().reshape(self._intervals, -1) for name in Point._fields))
