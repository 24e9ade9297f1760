"""The central answer to a situation that another method has met, found on the model alone."""

from dataclasses import replace

import numpy as np

from ..model.arrays import Floats
from ..model.grid import Grid
from ..model.method import Reading
from ..model.units import Fleet
from ..powerflow.newton import NewtonSolver
from ..powerflow.solver import FlowProblem
from ..settings import Options
from . import linear
from .ipopt import Solver
from .optimal import least_cost
from .simple import LambdaIteration
from .solver import Solution, start_voltage


def reference_solution(
    solver: Solver | str,
    grid: Grid,
    fleet: Fleet,
    options: Options,
    reading: Reading,
    p_mw: Floats,
) -> Solution | None:
    """None if there is no answer. `grid` may be switched otherwise than it was for `reading`."""
    grid = reading.applied_to(grid)
    iteration = LambdaIteration(grid, fleet, options)
    if not options.is_ac and solver != "lambda-iteration" and (options.has_mesh or fleet.losses):
        return linear.least_cost(grid, fleet, options, reading, p_mw)
    if not options.is_ac:
        found = iteration.propose(reading, p_mw)
        for _ in range(50 * bool(fleet.losses)):
            assert fleet.losses
            reading = replace(reading, loss_mw=fleet.by_node(fleet.losses.shares_mw(found.p_mw)))
            found = iteration.propose(reading, p_mw)
        missing_mw = (reading.demand_mw + reading.loss_mw).sum() - found.p_mw.sum()
        is_met = abs(missing_mw) <= iteration.tolerance_mw(reading)
        return Solution(found.p_mw, found.price, keeps_limits=bool(is_met))
    if reading.voltage is None or reading.fixed is None:
        return None
    voltage, fixed = start_voltage(grid, reading), reading.fixed
    is_fixed = grid.holds_voltage & ~fleet.reactive.sets_voltage
    voltage = np.where(is_fixed, voltage / abs(voltage) * grid.held_vm_pu, voltage)
    if isinstance(solver, Solver):
        return solver.solve(grid, fleet, voltage, fixed, p_mw, reading.demand_mw)
    if solver != "lambda-iteration":
        return least_cost(grid, fleet, voltage, fixed, options.line_limits)
    voltage = np.where(grid.holds_voltage, voltage / abs(voltage) * grid.held_vm_pu, voltage)
    fixed = fixed + 1j * reading.generation_mvar
    newton = NewtonSolver(grid)
    for _ in range(50):
        found, before_mw = iteration.propose(reading, p_mw), p_mw
        p_mw = found.p_mw
        power = fixed + grid.unit_yield * fleet.by_node(p_mw)
        solved = newton.solve(FlowProblem(voltage, power))
        if solved is None:
            break
        # Only each island's total matters: what its units must give beyond the demand.
        voltage, losses_mw = solved, reading.loss_mw.sum()
        needed_mw = fleet.by_node(p_mw) + (grid.injection(voltage) - power).real
        reading = replace(reading, loss_mw=needed_mw - reading.demand_mw)
        change_mw = abs(p_mw - before_mw).sum() + abs(reading.loss_mw.sum() - losses_mw)
        if change_mw <= 1e-7 * abs(p_mw).sum():
            is_over = options.line_limits and (abs(grid.currents(voltage)) > grid.limit).any()
            return Solution(p_mw, found.price, keeps_limits=not is_over)
    return None
