"""Turns a central solver into a dispatch method: when to solve, and what to do if that fails.

A *reading* is the meters' values from one power flow. A *forecast* is the last reading, moved on by
an announced change in demand. `fixed` is what each node injects without its units. A *node* is a
bus, several buses that closed switches join, or an inner point of a device.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats, Phasors
from ..model.fleet import Fleet
from ..model.grid import Correction, Grid
from ..model.method import Failure, Method, Proposal, Reading
from ..powerflow.starts import guessed_voltage
from ..problem.balance import WholeProblem, ac_problem, problem_without_ac
from ..settings import Options
from .simple import share_out

# A range that stands for "no limit" would spoil a solver's scaling. So no unit is moved beyond this
# multiple of the power that flows.
REACH = 300.0
# A solver's scales of power and of price are at least these, for a grid with no demand or no cost.
LEAST_SCALE_MW = 1e-3
LEAST_TOP_PRICE = 1e-3
_NO_SOLUTION = Failure("not-settled", "the central solver did not converge")


class Solution(NamedTuple):
    """A central solver's answer, for the present interval."""

    p_mw: Floats
    """By unit."""
    price: Floats
    """By node, as are `q_mvar` and `vm_pu`, which only a solver that chooses them gives."""
    q_mvar: Floats | None = None
    vm_pu: Floats | None = None
    keeps_limits: bool = True
    ending: str = ""
    """If the solver stopped short of its accuracy, its own word for that."""
    shadow_prices: Mapping[str, float] = {}
    """The shadow price of each limit on a sum over all units, by its column of steps.csv."""


def start_voltage(grid: Grid, reading: Reading) -> Phasors:
    """The voltages for a solver to start from: the measured ones, or else a guess."""
    if reading.voltage is None:
        return guessed_voltage(grid, np.zeros(grid.node_count))
    return np.where(grid.energised, reading.voltage, 1.0)


class _CentralSolver(Method):
    """What the methods that solve a whole problem share."""

    def _without_solution(self, reading: Reading, p_mw: Floats) -> Proposal:
        """Share out the mismatch regardless of cost, and give up once that moves nothing.

        If the units cannot meet the demand, this takes them to their limits, so that the result
        shows the shortfall.
        """
        shared_mw = share_out(self.grid, self.fleet, reading, p_mw)
        if abs(shared_mw - p_mw).sum() > self.tolerance_mw(reading):
            return self._without_price(shared_mw)
        return self._without_price(p_mw, _NO_SOLUTION)

    def _without_price(self, p_mw: Floats, failure: Failure | None = None) -> Proposal:
        return Proposal(p_mw, np.full(self.grid.node_count, np.nan), False, failure)


class WholeGrid(_CentralSolver):
    """A central method on an AC grid.

    It solves once for each demand that it meets. The next power flow checks the answer.
    """

    needs_voltages = True
    knows_yields = True
    """Whether it foresees that a unit's reactive power moves with its setpoint."""
    solves_forecasts = False
    """Whether it can start without a power flow of the new demand."""

    def __init__(self, grid: Grid, fleet: Fleet, options: Options) -> None:
        super().__init__(grid, fleet, options)
        self._solution: Solution | None = None
        # The injections, the correction of the grid and the `unit_yield` that `_solution` is for.
        self._solved_fixed = np.zeros(grid.node_count, dtype=complex)
        self._correction: Correction | None = None
        self._unit_yield: Phasors | complex = 1.0

    def update(self, grid: Grid, fleet: Fleet) -> None:
        super().update(grid, fleet)
        self._solution = None

    @abstractmethod
    def solve(self, problem: WholeProblem, voltage: Phasors, p_mw: Floats) -> Solution | None:
        """Solve the problem from these voltages and outputs. None means that the solver failed."""

    def propose(self, reading: Reading, p_mw: Floats) -> Proposal:
        if reading.is_forecast and not self.solves_forecasts:
            return self._without_price(share_out(self.grid, self.fleet, reading, p_mw))
        solution = self._solution_for(reading, p_mw)
        if solution is None and reading.is_forecast:
            return self._without_price(share_out(self.grid, self.fleet, reading, p_mw))
        if solution is None:
            return self._without_solution(reading, p_mw)
        self.ending = solution.ending
        accepts = (
            bool(abs(solution.p_mw - p_mw).sum() <= self.tolerance_mw(reading))
            and not reading.is_forecast
            and self._has_reactive_setpoints(reading, solution)
        )
        if accepts:
            # The mismatch that is left is the solver's own inaccuracy, so the units share it.
            solution = solution._replace(p_mw=share_out(self.grid, self.fleet, reading, p_mw))
            self._solution = solution
            self._solved_fixed = self._fixed
        return Proposal(
            solution.p_mw,
            solution.price,
            accepts,
            q_mvar=solution.q_mvar,
            vm_pu=solution.vm_pu,
            shadow_prices=solution.shadow_prices,
        )

    def _solution_for(self, reading: Reading, p_mw: Floats) -> Solution | None:
        """The last solution if the reading shows nothing new, and else a new one."""
        assert reading.fixed is not None
        grid = reading.applied_to(self.grid)
        if reading.correction is not self._correction:
            self._correction = reading.correction
            self._solution = None
        if np.abs(np.subtract(reading.unit_yield, self._unit_yield)).max() > self.options.tolerance:
            # A load's power factor has changed, which `fixed` does not show.
            self._unit_yield = reading.unit_yield
            self._solution = None
        self._fixed = reading.fixed
        """By node: the newest injection without the units."""
        if not self.knows_yields:
            self._fixed = reading.fixed + self.fleet.injection(p_mw, reading.unit_yield - 1)
        has_moved = abs(self._solved_fixed - self._fixed).sum() > self.tolerance_mw(reading) / 2
        if self._solution is not None and not has_moved:
            return self._solution
        problem = ac_problem(grid, self.fleet, self.options, replace(reading, fixed=self._fixed))
        solution = self.solve(problem, start_voltage(grid, reading), p_mw)
        if solution is not None:
            self._solution = solution
            self._solved_fixed = self._fixed
        return solution

    def _has_reactive_setpoints(self, reading: Reading, solution: Solution) -> bool:
        """Whether the reading shows the reactive power and the held voltages of the solution."""
        if solution.q_mvar is None or solution.vm_pu is None or reading.voltage is None:
            return True
        ranges = self.fleet.reactive
        is_fed = ranges.is_dispatched & ~self.grid.holds_voltage
        off_mvar = abs(solution.q_mvar - reading.generation_mvar)[is_fed].sum()
        off_pu = abs(solution.vm_pu - abs(reading.voltage))[ranges.sets_voltage].max(initial=0)
        tolerance_pu = self.options.tolerance / 10
        return bool(off_mvar <= self.tolerance_mw(reading) and off_pu <= tolerance_pu)


class WithoutAc(_CentralSolver):
    """A central method in the DC model, or with each island's power balanced in one sum.

    It solves once for each demand that it meets. The next reading checks the answer.
    """

    def __init__(self, grid: Grid, fleet: Fleet, options: Options) -> None:
        super().__init__(grid, fleet, options)
        self._solution: Solution | None = None
        self._solved_demand_mw: Floats | None = None

    def update(self, grid: Grid, fleet: Fleet) -> None:
        super().update(grid, fleet)
        self._solved_demand_mw = None

    @abstractmethod
    def solve(self, problem: WholeProblem, p_mw: Floats) -> Solution | None:
        """Solve the problem from these outputs. None means that the solver failed."""

    def propose(self, reading: Reading, p_mw: Floats) -> Proposal:
        if self._solved_demand_mw is None or (self._solved_demand_mw != reading.demand_mw).any():
            problem = problem_without_ac(self.grid, self.fleet, self.options, reading)
            self._solution = self.solve(problem, p_mw)
            self._solved_demand_mw = reading.demand_mw
        solution = self._solution
        if solution is None:
            return self._without_solution(reading, p_mw)
        self.ending = solution.ending
        accepts = abs(solution.p_mw - p_mw).sum() <= self.tolerance_mw(reading) / 2
        return Proposal(
            solution.p_mw, solution.price, bool(accepts), shadow_prices=solution.shadow_prices
        )
