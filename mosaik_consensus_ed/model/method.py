"""The interface of a dispatch method: it is given a `Reading`, and answers with a `Proposal`.

A *method* is the rule by which the units' setpoints are found. A *reading* is the meters' values
from one power flow. A *node* is a bus, several buses that closed switches join, or an inner point
of a device. The *fleet* is all units whose output is dispatched, as arrays.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..settings import Options
from .arrays import Flags, Floats, Phasors
from .fleet import Fleet
from .grid import Correction, Grid, corrected

# Tolerances are shares of the power that flows. That power counts as at least this, so that a grid
# with no demand has a tolerance above zero.
_LEAST_THROUGHPUT_MW = 1e-3


@dataclass(frozen=True)
class Reading:
    """What the meters show at one power flow. An agent sees only its own node and branch ends.

    Arrays are by node, unless their docstring says otherwise. What no meter gives is None.
    """

    demand_mw: Floats
    generation_mw: Floats
    """What the node's units really give. At a slack this differs from their setpoints."""
    loss_mw: Floats
    voltage: Phasors | None = None
    current: Phasors | None = None
    """By branch end: the current into the branch."""
    is_forecast: bool = False
    """Whether this is the last power flow, moved on by the announced change in demand."""
    fixed: Phasors | None = None
    """What each node injects apart from what is dispatched, in the grid as it responds now."""
    generation_mvar: Floats | float = 0.0
    """The reactive power of the units whose reactive power is dispatched."""
    released: Flags | None = None
    """Where generators are at a reactive limit, and no longer hold the voltage."""
    load_admittance: Phasors | None = None
    """The admittance of a shunt whose power would follow the voltage as the demand does."""
    unit_yield: Phasors | complex = 1.0
    """By unit: the active and reactive power that its node gains for a MW more of its setpoint."""
    blind: Flags | None = None
    """The energised nodes at which a measurement is missing, if there are any."""
    end_load: Floats | None = None
    """At each branch end, the size of the current, or of the apparent power if that is rated."""
    correction: Correction | None = None
    """How the meters show the branches to differ from the net.

    `fixed` is for the corrected grid.
    """
    across_rad: Floats | None = None
    """In the DC model: the angle across each branch."""
    unit_loss_mw: Floats | None = None
    """With loss coefficients: each unit's part of `loss_mw`."""

    def applied_to(self, grid: Grid) -> Grid:
        """The grid with this reading's corrections, as it would respond to a small change now."""
        grid = corrected(grid, self.correction)
        if self.released is not None:
            grid = replace(grid, held_vm_pu=np.where(self.released, 0.0, grid.held_vm_pu))
        if self.load_admittance is not None:
            grid = replace(grid, shunt=grid.shunt + self.load_admittance)
        return grid

    @cached_property
    def throughput_mw(self) -> float:
        """The size of the power that flows, which tolerances are shares of."""
        demand_mw = abs(self.demand_mw).sum()
        return max(demand_mw, abs(self.generation_mw).sum() / 2, _LEAST_THROUGHPUT_MW)


class Failure(NamedTuple):
    """Why a method has given up on an interval."""

    status: str
    detail: str


@dataclass(frozen=True)
class Proposal:
    """A method's answer to a reading: the next setpoints, and how far it has come."""

    p_mw: Floats
    """By unit: its next setpoint."""
    price: Floats
    """By node. It is NaN where there is none."""
    accepts: bool
    """Whether the method is content with the reading, and has kept the setpoints behind it."""
    failure: tuple[str, str] | None = None
    """If the method has given up, the two fields of a `Failure`."""
    ran_out_of_rounds: bool = False
    q_mvar: Floats | None = None
    """By node, as is `vm_pu`. None or NaN leaves a setpoint as it is."""
    vm_pu: Floats | None = None
    is_committed: bool = False
    """Whether agents have put the setpoints in force themselves.

    Then they also say when the interval ends.
    """
    is_last: bool = False
    """After a fixed number of rounds: whether another reading would be of no use."""
    shadow_prices: Mapping[str, float] = field(default_factory=dict)
    """The shadow price of each limit on a sum over all units, by its column of steps.csv."""


class Method(ABC):
    """A central dispatcher, or all agents of a distributed one."""

    takes_shapes: ClassVar[tuple[str, ...]] = ()
    """The kinds of constraint that the method can keep: `Shape`s of `problem/shapes.py`."""
    needs_voltages = False
    has_agents = False
    ending = ""
    """If its last solve stopped short of its accuracy, the solver's own word for that."""
    earlier_rounds = 0
    """If this run resumes an earlier one: the rounds of messages that the earlier one took."""
    balances_estimated_losses = False
    """Whether it aims for demand plus the metered losses, rather than for what the slack shows."""

    def __init__(self, grid: Grid, fleet: Fleet, options: Options) -> None:
        self.grid = grid
        self.fleet = fleet
        self.options = options

    def update(self, grid: Grid, fleet: Fleet) -> None:
        """Take a changed topology, or changed units or limits."""
        self.grid = grid
        self.fleet = fleet

    @abstractmethod
    def propose(self, reading: Reading, p_mw: Floats) -> Proposal:
        """The next setpoints, given the present ones and the reading that they led to."""

    def as_seen(self, reading: Reading) -> Reading:
        """The reading as this method should get it.

        The currents around a bus whose meters have failed are old, and a central model would count
        them. So each node's active injection is then taken from its demand instead.
        """
        if reading.fixed is None or reading.blind is None:
            return reading
        return replace(reading, fixed=reading.fixed - reading.fixed.real - reading.demand_mw)

    def tolerance_mw(self, reading: Reading) -> float:
        """The imbalance that counts as none at this reading."""
        return self.options.tolerance * reading.throughput_mw

    def meter_tolerance_mw(self, reading: Reading) -> float:
        """How far the real grid may be from a plan, given the meters' noise."""
        return self.options.meter_tolerance * reading.throughput_mw

    # The rest is for a method with agents. The defaults are those of a central one.

    def talking(self) -> Flags:
        """By branch: whether its two ends can tell each other what their meters show."""
        return self.grid.carrying

    def count(self, messages: int, numbers: int) -> None:  # noqa: B027
        """Count as traffic `messages` messages between two readings, each of `numbers` numbers."""

    def check_lie(self, field: str, where: str) -> None:  # noqa: B027
        """Raise `InputError` if an event has an agent lie about a figure that no agent sends."""

    def trouble(self, reading: Reading, p_mw: Floats) -> str:
        """In words, the fault that keeps the agents from the optimum. Empty if there is none."""
        return ""

    def take_lists(self) -> dict[str, Any]:
        """Hand over what it has recorded of its rounds since the last call, for `Record.lists`."""
        return {}

    def by_agent(self, p_mw: Floats, price: Floats) -> list[tuple[str, float, float]]:
        """If its agents are traced: each one's name, price and output in a central solution."""
        return []

    def price_errors(self, price: Floats) -> Floats:
        """How far from these prices by node are those of its agents that a node's mean hides."""
        return np.zeros(0)

    def mismatch_estimate_mw(self) -> Floats | None:
        """By node: its agent's estimate of the total mismatch, if the method keeps one."""
        return None

    def close(self) -> None:  # noqa: B027
        """Release any processes, as the run is over."""
