"""What the dispatchers that solve a model of the whole grid share."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..model.arrays import Floats, Phasors
from ..model.grid import Correction, Grid
from ..model.method import Method, Proposal, Reading
from ..model.units import Fleet
from ..powerflow.guess import guessed_voltage
from ..settings import Options
from .simple import share_out

# No unit is moved beyond this multiple of the power that flows.
REACH = 300.0


class Solution(NamedTuple):
    p_mw: Floats
    price: Floats
    q_mvar: Floats | None = None
    """By node, as is `vm_pu`."""
    vm_pu: Floats | None = None
    keeps_limits: bool = True
    ending: str = ""
    """The solver's own word for it, if it stopped short of its accuracy."""


def start_voltage(grid: Grid, reading: Reading) -> Phasors:
    if reading.voltage is None:
        return guessed_voltage(grid, np.zeros(grid.node_count))
    return np.where(grid.energised, reading.voltage, 1.0)


class WholeGrid(Method):
    """Solves once for each demand that it meets. The next power flow checks the answer."""

    needs_voltages = True
    knows_yields = True
    """Whether it foresees that a unit's reactive power moves with its setpoint."""
    solves_forecasts = False
    """Whether it can start without a power flow of the new demand."""

    def __init__(self, grid: Grid, fleet: Fleet, options: Options) -> None:
        super().__init__(grid, fleet, options)
        self._solved: tuple[Phasors, Solution] | None = None
        self._correction: Correction | None = None
        self._unit_yield: Phasors | complex = 1.0

    def update(self, grid: Grid, fleet: Fleet) -> None:
        super().update(grid, fleet)
        self._solved = None

    @abstractmethod
    def solve(self, grid: Grid, voltage: Phasors, fixed: Phasors, p_mw: Floats) -> Solution | None:
        """`grid` is as it responds now."""

    def propose(self, reading: Reading, p_mw: Floats) -> Proposal:
        grid, fleet, tolerance_mw = self.grid, self.fleet, self.tolerance_mw(reading)
        no_price = np.full(grid.node_count, np.nan)
        if reading.is_forecast and not self.solves_forecasts:
            return Proposal(share_out(grid, fleet, reading, p_mw), no_price, False)
        assert reading.fixed is not None
        grid, fixed = reading.applied_to(grid), reading.fixed
        if reading.correction is not self._correction:
            self._correction, self._solved = reading.correction, None
        if np.abs(np.subtract(grid.unit_yield, self._unit_yield)).max() > self.options.tolerance:
            # A load's power factor has changed, which `fixed` does not show.
            self._unit_yield = grid.unit_yield
            self._solved = None
        if not self.knows_yields:
            fixed = fixed + (grid.unit_yield - 1) * reading.generation_mw
        if self._solved is None or abs(self._solved[0] - fixed).sum() > tolerance_mw / 2:
            solution = self.solve(grid, start_voltage(grid, reading), fixed, p_mw)
            if solution is None:
                # If the units cannot meet the demand, this takes them to their limits.
                shared_mw = share_out(grid, fleet, reading, p_mw)
                if reading.is_forecast or abs(shared_mw - p_mw).sum() > tolerance_mw:
                    return Proposal(shared_mw, no_price, False)
                why = "the central solver did not converge"
                return Proposal(p_mw, no_price, False, ("not-settled", why))
            self._solved = fixed, solution
        solution = self._solved[1]
        self.ending = solution.ending
        still = abs(solution.p_mw - p_mw).sum() <= tolerance_mw and not reading.is_forecast
        still = still and self._has_reactive_setpoints(reading, solution)
        if still:
            # What is left is the solver's own inaccuracy.
            self._solved = fixed, solution._replace(p_mw=share_out(grid, fleet, reading, p_mw))
        reactive: Any = {"q_mvar": solution.q_mvar, "vm_pu": solution.vm_pu}
        return Proposal(self._solved[1].p_mw, solution.price, bool(still), **reactive)

    def _has_reactive_setpoints(self, reading: Reading, solution: Solution) -> bool:
        if solution.q_mvar is None or solution.vm_pu is None or reading.voltage is None:
            return True
        limits = self.fleet.reactive
        is_fed = limits.is_dispatched & ~self.grid.holds_voltage
        off_mvar = abs(solution.q_mvar - reading.generation_mvar)[is_fed].sum()
        off_pu = abs(solution.vm_pu - abs(reading.voltage))[limits.sets_voltage].max(initial=0)
        return bool(
            off_mvar <= self.tolerance_mw(reading) and off_pu <= self.options.tolerance / 10
        )
