"""The strongest central peer that we know: a lean Ipopt model, built once and warm-started.

It has no variable or equation that held voltages make needless, and no stand-ins.
"""

import time

import casadi as ca
import numpy as np
from scipy import sparse

from mosaik_consensus_ed.model.figures import Figures
from mosaik_consensus_ed.powerflow.starts import guessed_voltage
from mosaik_consensus_ed.problem.parts import fleet_of
from mosaik_consensus_ed.settings import Options

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes", "ipopt.tol": 1e-5}
PUSHES = "bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push"
WARM = {f"ipopt.warm_start_{push}": 1e-9 for push in PUSHES}
WARM |= {"ipopt.warm_start_init_point": "yes", "ipopt.mu_init": 1e-6}


def _picker(columns, size):
    rows = np.arange(len(columns))
    return ca.DM(sparse.csc_matrix((np.ones(len(rows)), (rows, columns)), (len(rows), size)))


class Peer:
    """For one island, and costs without kinks."""

    def __init__(self, system, line_limits):
        grid, base = system.circuit.grid, system.net.sn_mva
        fleet = fleet_of(Figures(system.units), system.node, grid.node_count, Options())
        size, free = grid.node_count, np.flatnonzero(~grid.holds_voltage)
        turned = np.delete(np.arange(size), grid.references)
        x = [ca.SX.sym("x", len(each)) for each in (turned, free, fleet)]
        fixed_p, fixed_q = ca.SX.sym("p", size), ca.SX.sym("q", size)
        angle, vm = _picker(turned, size).T @ x[0], _picker(free, size).T @ x[1] + grid.held_vm_pu
        on = np.tile(grid.carrying, (2, 1))
        near, far = _picker(grid.end_node[on], size), _picker(grid.end_node[::-1][on], size)
        own, across = grid.own_admittance[on] / base, grid.far_admittance[on] / base
        here, both, turn = near @ vm, (near @ vm) * (far @ vm), (near - far) @ angle
        p = here**2 * own.real + both * (ca.cos(turn) * across.real + ca.sin(turn) * across.imag)
        q = both * (ca.sin(turn) * across.real - ca.cos(turn) * across.imag) - here**2 * own.imag
        rated = np.flatnonzero(np.isfinite(grid.limit[on]) & line_limits)
        constraints = ca.vertcat(
            near.T @ p
            + grid.shunt.real / base * vm**2
            - _picker(fleet.node, size).T @ x[2]
            - fixed_p,
            (near.T @ q - grid.shunt.imag / base * vm**2 - fixed_q)[free],
            ((p**2 + q**2) / here**2)[rated] - (grid.limit[on][rated] / base) ** 2,
        )
        cost = ca.dot(fleet.linear + fleet.quadratic * base * x[2], base * x[2])
        problem = {"x": ca.vertcat(*x), "p": ca.vertcat(fixed_p, fixed_q), "g": ca.cse(constraints)}
        problem["f"] = cost + fleet.costs.fixed @ fleet.running
        self._solvers = [ca.nlpsol("peer", "ipopt", problem, QUIET | more) for more in ({}, WARM)]
        voltage, open_ends = (
            guessed_voltage(grid, np.zeros(size)),
            np.full(len(turned) + len(free), np.inf),
        )
        self._limits = {
            "lbx": ca.DM(np.append(-open_ends, fleet.min_mw / base)),
            "ubx": ca.DM(np.append(open_ends, fleet.max_mw / base)),
            "lbg": ca.DM(np.append(np.zeros(size + len(free)), np.full(len(rated), -np.inf))),
            "ubg": 0,
        }
        start = np.angle(voltage)[turned], abs(voltage)[free], fleet.clip(system.own_mw) / base
        self._start, self._system = {"x0": np.concatenate(start)}, system

    def solve(self, added_mw, added_mvar):
        """The cost, or NaN, and the seconds of the solve alone."""
        system = self._system
        fixed = system.fixed_injection() - system.circuit.node_power(added_mw + 1j * added_mvar)
        fixed = ca.DM(np.append(fixed.real, fixed.imag) / system.net.sn_mva)
        solver, started = self._solvers["lam_x0" in self._start], time.perf_counter()
        answer = solver(p=fixed, **self._limits, **self._start)
        seconds = time.perf_counter() - started
        self._start = {f"{name}0": answer[name] for name in ("x", "lam_x", "lam_g")}
        return float(answer["f"]) if solver.stats()["success"] else np.nan, seconds
