"""The central answer to a situation that another method has met, found on the model alone."""

from dataclasses import replace

import numpy as np

from ..model.arrays import Floats
from ..model.grid import Grid
from ..model.method import Reading, Setup
from ..model.units import Fleet
from .ipopt import Solver
from .network import Network
from .optimal import least_cost
from .simple import LambdaIteration
from .solver import start_voltage


def reference_cost_per_h(
    solver: Solver | str,
    grid: Grid,
    fleet: Fleet,
    setup: Setup,
    reading: Reading,
    p_mw: Floats,
    must_keep_limits: bool = False,
) -> float:
    """NaN if there is no answer. `grid` may be switched otherwise than it was for `reading`."""
    grid = reading.applied_to(grid)
    iteration = LambdaIteration(grid, fleet, setup)
    if setup.lossless:
        p_mw = iteration.propose(reading, p_mw).p_mw
        is_met = abs(p_mw.sum() - reading.demand_mw.sum()) <= iteration.tolerance_mw(reading)
        return float(fleet.cost_per_h(p_mw).sum()) if is_met or not must_keep_limits else np.nan
    if reading.voltage is None or reading.fixed is None:
        return np.nan
    voltage, fixed = start_voltage(grid, reading), reading.fixed
    is_fixed = grid.holds_voltage & ~fleet.reactive.sets_voltage
    voltage = np.where(is_fixed, voltage / abs(voltage) * grid.held_vm_pu, voltage)
    if solver != "lambda-iteration":
        if isinstance(solver, Solver):
            solution = solver.solve(grid, fleet, voltage, fixed, p_mw, reading.demand_mw)
        else:
            solution = least_cost(grid, fleet, voltage, fixed, setup.line_limits)
        if solution is None or (must_keep_limits and not solution.keeps_limits):
            return np.nan
        return float(fleet.cost_per_h(solution.p_mw).sum())
    voltage = np.where(grid.holds_voltage, voltage / abs(voltage) * grid.held_vm_pu, voltage)
    fixed = fixed + 1j * reading.generation_mvar
    network = Network(grid)
    for _ in range(50):
        p_mw, before_mw = iteration.propose(reading, p_mw).p_mw, p_mw
        power = fixed + grid.unit_yield * fleet.by_node(p_mw)
        solved = network.power_flow(voltage, power)
        if solved is None:
            break
        # Only each island's total matters: what its units must give beyond the demand.
        voltage, losses_mw = solved, reading.loss_mw.sum()
        needed_mw = fleet.by_node(p_mw) + (network.injection(voltage) - power).real
        reading = replace(reading, loss_mw=needed_mw - reading.demand_mw)
        change_mw = abs(p_mw - before_mw).sum() + abs(reading.loss_mw.sum() - losses_mw)
        if change_mw <= 1e-7 * abs(p_mw).sum():
            return float(fleet.cost_per_h(p_mw).sum())
    return np.nan
