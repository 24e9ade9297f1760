"""What a dispatch method is given, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..settings import Options
from .arrays import Flags, Floats, Phasors
from .grid import Correction, Grid, corrected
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
    blind: Flags | None = None
    """The energised nodes at which a measurement is missing, if there are any."""
    end_load: Floats | None = None
    """At each branch end, the size of what its rating is for: a current or an apparent power."""
    correction: Correction | None = None
    """What the meters have shown of the branches. `fixed` is for the grid with this."""
    across_rad: Floats | None = None
    """In the DC model: the angle across each branch."""
    unit_loss_mw: Floats | None = None
    """With loss coefficients: each unit's part of `loss_mw`."""

    def applied_to(self, grid: Grid) -> Grid:
        """The grid as it responds to a small change now."""
        grid = corrected(grid, self.correction)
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
    is_committed: bool = False
    """Whether agents have put it in force themselves, and so also say when the interval ends."""
    is_last: bool = False
    """After a fixed number of rounds: whether another reading would be of no use."""


class Method(ABC):
    """A central dispatcher, or all agents of a distributed one."""

    keeps: ClassVar[tuple[str, ...]] = ()
    """The settings of the limits that it keeps, and `horizon` if it looks ahead."""
    needs_voltages = False
    has_agents = False
    ending = ""
    """Its solver's own word for it, if the last solve stopped short of its accuracy."""
    earlier_rounds = 0
    """Those of the run that this one resumes."""
    balances_estimated_losses = False
    """Whether it aims for demand plus the metered losses, rather than for what the slack shows."""

    def __init__(self, grid: Grid, fleet: Fleet, options: Options) -> None:
        self.grid, self.fleet, self.options = grid, fleet, options

    def update(self, grid: Grid, fleet: Fleet) -> None:
        """Take a changed topology, or changed units or limits."""
        self.grid, self.fleet = grid, fleet

    @abstractmethod
    def propose(self, reading: Reading, p_mw: Floats) -> Proposal:
        """The next setpoints, given the present ones and what they led to."""

    def as_seen(self, reading: Reading) -> Reading:
        """The currents around a blind bus are old, and a central model would count them."""
        if reading.fixed is None or reading.blind is None:
            return reading
        return replace(reading, fixed=reading.fixed - reading.fixed.real - reading.demand_mw)

    def talking(self) -> Flags:
        """By branch: whether its two ends can tell each other what their meters show."""
        return self.grid.carrying

    def count(self, messages: int, numbers: int) -> None:  # noqa: B027
        """They have sent so many messages between two readings, each with so many numbers."""

    def check_lie(self, field: str, where: str) -> None:  # noqa: B027
        """Raises `InputError` if its agents send no such figure."""

    def trouble(self, reading: Reading, p_mw: Floats) -> str:
        """What keeps it from the optimum. Empty if nothing does."""
        return ""

    def take_lists(self) -> dict[str, Any]:
        """What it has recorded of its rounds, for `Record.lists`."""
        return {}

    def by_agent(self, p_mw: Floats, price: Floats) -> list[tuple]:
        """If its agents are traced: each one's name, and its part of a central solution."""
        return []

    def close(self) -> None:  # noqa: B027
        """The run is over."""

    def mismatch_estimate_mw(self) -> Floats | None:
        """Each agent's estimate of the total mismatch, if the method keeps one."""
        return None

    def tolerance_mw(self, reading: Reading) -> float:
        return self.options.tolerance * _throughput_mw(reading)

    def meter_tolerance_mw(self, reading: Reading) -> float:
        """How far the real grid may be from a plan, given the noise on what that was made from."""
        return self.options.meter_tolerance * _throughput_mw(reading)


def _throughput_mw(reading: Reading) -> float:
    return max(abs(reading.demand_mw).sum(), abs(reading.generation_mw).sum() / 2, 1e-3)
