"""What a dispatch method is given, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Flags, Floats, Phasors
from .grid import Grid
from .units import Fleet


@dataclass(frozen=True)
class Reading:
    """What the meters at each node show. An agent sees only its own node and branch ends."""

    demand_mw: Floats
    generation_mw: Floats
    """What the node's units really give. At a slack this differs from their setpoints."""
    loss_mw: Floats
    voltage: Phasors | None = None
    current: Phasors | None = None
    is_forecast: bool = False
    """Whether this is the last power flow, moved on by the announced change in demand."""
    fixed: Phasors | None = None
    """What each node injects apart from what is dispatched, in the grid as it responds now."""
    generation_mvar: Floats | float = 0.0
    """Of the units whose reactive power is dispatched."""
    released: Flags | None = None
    """Where generators are at a reactive limit, and no longer hold the voltage."""
    load_admittance: Phasors | None = None
    """That of a shunt whose power would follow the voltage as steeply as the demand does."""
    unit_yield: Phasors | None = None

    def applied_to(self, grid: Grid) -> Grid:
        """The grid as it responds to a small change now."""
        if self.released is not None:
            grid = replace(grid, held_vm_pu=np.where(self.released, 0.0, grid.held_vm_pu))
        if self.load_admittance is not None:
            grid = replace(grid, shunt=grid.shunt + self.load_admittance)
        return grid if self.unit_yield is None else replace(grid, unit_yield=self.unit_yield)


@dataclass(frozen=True)
class Proposal:
    p_mw: Floats
    price: Floats
    """At each node; NaN where there is none."""
    accepts: bool
    """Whether the method is content with the reading, and has kept the setpoints behind it."""
    failure: tuple[str, str] | None = None
    """A status and its explanation, if the method has given up."""
    ran_out_of_rounds: bool = False
    q_mvar: Floats | None = None
    """By node, as is `vm_pu`. None or NaN leaves a setpoint as it is."""
    vm_pu: Floats | None = None


@dataclass(frozen=True)
class Setup:
    lossless: bool = False
    voltages: bool = True
    line_limits: bool = False
    tolerance: float = 1e-5
    rounds_per_step: int | None = None
    """Set in the stepped coupling. Otherwise a method runs until it stands still."""
    gain: float | None = None
    voltage_limits: bool = False
    reactive: bool = False
    horizon: int = 1


class Method(ABC):
    balances_estimated_losses = False
    """Whether it aims for demand plus the metered losses, rather than for what the slack shows."""

    def __init__(self, grid: Grid, fleet: Fleet, setup: Setup) -> None:
        self.grid, self.fleet, self.setup = grid, fleet, setup

    def update(self, grid: Grid, fleet: Fleet) -> None:
        """Take a changed topology, or changed units or limits."""
        self.grid, self.fleet = grid, fleet

    @abstractmethod
    def propose(self, reading: Reading, p_mw: Floats) -> Proposal:
        """The next setpoints, given the present ones and what they led to."""

    def close(self) -> None:  # noqa: B027
        """The run is over."""

    def mismatch_estimate_mw(self) -> Floats | None:
        """Each agent's estimate of the total mismatch, if the method keeps one."""
        return None

    def tolerance_mw(self, reading: Reading) -> float:
        demand_mw, generation_mw = abs(reading.demand_mw), abs(reading.generation_mw)
        return self.setup.tolerance * max(demand_mw.sum(), generation_mw.sum() / 2, 1e-3)
