"""What a dispatch method is given, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Flags, Floats, Phasors
from .grid import Grid
from .units import Fleet

# An overload that cannot be avoided is priced at this multiple of the dearest marginal cost.
OVERLOAD_PENALTY = 100.0
# A branch is overloaded when its current passes its limit by more than this share.
OVERLOAD_MARGIN = 1e-3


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
    device_loss_mw: Floats | float = 0.0
    """The part of the losses that is in no branch or shunt of the grid."""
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


@dataclass(frozen=True)
class Setup:
    lossless: bool = False
    voltages: bool = True
    line_limits: bool = False
    tolerance: float = 1e-5
    rounds_per_step: int | None = None
    """Set in the stepped coupling. Otherwise a method runs until it stands still."""
    gain: float | None = None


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
