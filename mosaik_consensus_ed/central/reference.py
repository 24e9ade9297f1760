"""The *reference*: a central solver's dispatch, with which another method's is compared.

It is found for the same *reading*, the meters' values from one power flow. It uses only the model
of the grid, and sets no unit.
"""

from dataclasses import replace

import numpy as np

from ..model.arrays import Floats, Phasors
from ..model.fleet import Fleet
from ..model.grid import Grid
from ..model.method import Reading
from ..powerflow.newton import NewtonSolver
from ..powerflow.solver import FlowProblem
from ..problem.balance import ac_problem, problem_without_ac
from ..settings import Options
from . import linear, optimal
from .ipopt import Solver
from .simple import LambdaIteration
from .solver import Solution, start_voltage

# Lambda iteration and the losses take turns at most this often. On an AC grid, there is no solution
# if they have not come to rest by then.
_MAX_TURNS = 50
# They have come to rest when they change by less than this share of the generation.
_NEGLIGIBLE_SHARE = 1e-7


def reference_solution(
    solver: Solver | str,
    grid: Grid,
    fleet: Fleet,
    options: Options,
    reading: Reading,
    p_mw: Floats,
) -> Solution | None:
    """The dispatch that a central solver finds for a reading, or None if it finds none.

    `solver` is an Ipopt that is kept between calls, or else the name of a method. The switches of
    `grid` may differ from those at the reading.
    """
    grid = reading.applied_to(grid)
    if not options.is_ac:
        if isinstance(solver, Solver):
            return solver.solve_without_ac(problem_without_ac(grid, fleet, options, reading), p_mw)
        if solver == "lambda-iteration" or not (options.flows_matter or fleet.losses):
            return _equal_prices_without_ac(grid, fleet, options, reading, p_mw)
        return linear.least_cost(problem_without_ac(grid, fleet, options, reading), p_mw)
    if reading.voltage is None or reading.fixed is None:
        return None
    voltage = start_voltage(grid, reading)
    is_given = grid.holds_voltage & ~fleet.reactive.sets_voltage
    voltage = np.where(is_given, voltage / abs(voltage) * grid.held_vm_pu, voltage)
    if solver == "lambda-iteration":
        return _equal_prices_with_ac(grid, fleet, options, reading, p_mw, voltage)
    problem = ac_problem(grid, fleet, options, reading)
    if isinstance(solver, Solver):
        return solver.solve(problem, voltage, p_mw)
    return optimal.least_cost(problem, voltage)


def _equal_prices_without_ac(
    grid: Grid, fleet: Fleet, options: Options, reading: Reading, p_mw: Floats
) -> Solution:
    """Equal incremental cost, taking turns with Kron's formula if there is one."""
    method = LambdaIteration(grid, fleet, options)
    proposal = method.propose(reading, p_mw)
    if fleet.losses:
        for _ in range(_MAX_TURNS):
            loss_mw = fleet.by_node(fleet.losses.shares_mw(proposal.p_mw))
            reading = replace(reading, loss_mw=loss_mw)
            proposal = method.propose(reading, p_mw)
    missing_mw = (reading.demand_mw + reading.loss_mw).sum() - proposal.p_mw.sum()
    is_met = abs(missing_mw) <= method.tolerance_mw(reading)
    return Solution(proposal.p_mw, proposal.price, keeps_limits=bool(is_met))


def _equal_prices_with_ac(
    grid: Grid, fleet: Fleet, options: Options, reading: Reading, p_mw: Floats, voltage: Phasors
) -> Solution | None:
    """Equal incremental cost, taking turns with a power flow on the model until both rest."""
    assert reading.fixed is not None
    method = LambdaIteration(grid, fleet, options)
    voltage = np.where(grid.holds_voltage, voltage / abs(voltage) * grid.held_vm_pu, voltage)
    fixed = reading.fixed + 1j * reading.generation_mvar
    newton = NewtonSolver(grid)
    for _ in range(_MAX_TURNS):
        proposal = method.propose(reading, p_mw)
        moved_mw = abs(proposal.p_mw - p_mw).sum()
        p_mw = proposal.p_mw
        power = fixed + fleet.injection(p_mw, reading.unit_yield)
        solved = newton.solve(FlowProblem(voltage, power))
        if solved is None:
            return None
        voltage = solved
        # Only each island's total matters: what its units must give beyond the demand.
        losses_before_mw = reading.loss_mw.sum()
        needed_mw = fleet.by_node(p_mw) + (grid.injection(voltage) - power).real
        reading = replace(reading, loss_mw=needed_mw - reading.demand_mw)
        change_mw = moved_mw + abs(reading.loss_mw.sum() - losses_before_mw)
        if change_mw <= _NEGLIGIBLE_SHARE * abs(p_mw).sum():
            end_load = grid.loads(voltage, grid.currents(voltage))
            is_overloaded = options.line_limits and (end_load > grid.limit).any()
            return Solution(p_mw, proposal.price, keeps_limits=not is_overloaded)
    return None
