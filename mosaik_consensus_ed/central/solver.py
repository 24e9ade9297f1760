"""What the dispatchers that solve a model of the whole grid share."""

from abc import abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats, Phasors
from ..model.grid import Grid
from ..model.method import Method, Proposal, Reading, Setup
from ..model.units import Fleet
from .simple import LambdaIteration, share_out


class Solution(NamedTuple):
    p_mw: Floats
    price: Floats


def fixed_injection(grid: Grid, reading: Reading) -> tuple[Phasors, Phasors]:
    """The voltages, and what each node injects without its units. `reading` applies to `grid`."""
    assert reading.voltage is not None
    voltage = np.where(grid.energised, reading.voltage, 1.0)
    reactive = (voltage * np.conj(grid.admittance_matrix @ voltage)).imag
    fixed = -reading.demand_mw - reading.device_loss_mw + 1j * reactive
    fixed += (1 - grid.unit_yield) * reading.generation_mw
    if reading.load_admittance is not None:
        fixed += reading.load_admittance.real * abs(voltage) ** 2
    return voltage, np.where(grid.holds_voltage, fixed.real, fixed)


class WholeGrid(Method):
    """Solves once for each demand that it meets. The next power flow checks the answer."""

    knows_yields = True
    """Whether it foresees that a unit's reactive power moves with its setpoint."""

    def __init__(self, grid: Grid, fleet: Fleet, setup: Setup) -> None:
        super().__init__(grid, fleet, setup)
        self._solved: tuple[Phasors, Solution] | None = None

    def update(self, grid: Grid, fleet: Fleet) -> None:
        super().update(grid, fleet)
        self._solved = None

    @abstractmethod
    def solve(self, grid: Grid, voltage: Phasors, fixed: Phasors, p_mw: Floats) -> Solution | None:
        """`grid` is as it responds now."""

    def propose(self, reading: Reading, p_mw: Floats) -> Proposal:
        grid, fleet, tolerance_mw = self.grid, self.fleet, self.tolerance_mw(reading)
        no_price = np.full(grid.node_count, np.nan)
        if self.setup.lossless:
            return LambdaIteration(grid, fleet, self.setup).propose(reading, p_mw)
        if reading.is_forecast:
            return Proposal(share_out(grid, fleet, reading, p_mw), no_price, False)
        grid = (reading if self.knows_yields else replace(reading, unit_yield=None)).applied_to(
            grid
        )
        voltage, fixed = fixed_injection(grid, reading)
        if self._solved is None or abs(self._solved[0] - fixed).sum() > tolerance_mw / 2:
            solution = self.solve(grid, voltage, fixed, p_mw)
            if solution is None:
                # If the units cannot meet the demand, this takes them to their limits.
                shared_mw = share_out(grid, fleet, reading, p_mw)
                if abs(shared_mw - p_mw).sum() > tolerance_mw:
                    return Proposal(shared_mw, no_price, False)
                why = "the central solver did not converge"
                return Proposal(p_mw, no_price, False, ("not-settled", why))
            self._solved = fixed, solution
        solution = self._solved[1]
        still = abs(solution.p_mw - p_mw).sum() <= tolerance_mw
        if still:
            # What is left is the solver's own inaccuracy.
            self._solved = fixed, solution._replace(p_mw=share_out(grid, fleet, reading, p_mw))
        return Proposal(self._solved[1].p_mw, solution.price, bool(still))
