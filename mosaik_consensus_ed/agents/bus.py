"""An agent's local view `bus`: all that it knows without a message, and all that it can do.

What it knows are the fields of the record `BUS`, which `local_view/` declares by subject. What it
can do are the methods of the class `Bus` here. An agent in plain Python gets an instance of that
class. A compiled one gets the same fields and methods from `as_bus`.

A *reading* is the meters' values from one power flow. An agent answers one by *committing*
setpoints for its units, and then *rests* until the next. It is *content* with a reading after which
it would change nothing. A `link` is a neighbour's row number in `bus.neighbours`.
"""

import math

import numpy as np

from ..model.arrays import Floats
from . import draws, mail, proposals, supply
from .local_view import BUS, INPUTS, OUTPUTS, SETTINGS, SHARED, WORLD_TABLES, WRITTEN_TABLES
from .local_view.constraints import LEVEL_BOUND, TEMPORAL_ROW, UNIT_BOUND
from .local_view.grid import BRANCH, LOSS_TERM
from .local_view.hosting import MEMBER_OUTPUT
from .local_view.links import NEIGHBOUR, PACKET_FIELDS
from .local_view.units import COST_SEGMENT, KNOT, LATER_DEMAND, LATER_UNIT, OFFER, UNIT
from .views import BusType, PlainView, offer_methods, viewer

__all__ = [
    "BRANCH",
    "BUS",
    "COST_SEGMENT",
    "INPUTS",
    "KNOT",
    "LATER_DEMAND",
    "LATER_UNIT",
    "LEVEL_BOUND",
    "LOSS_TERM",
    "MEMBER_OUTPUT",
    "NEIGHBOUR",
    "OFFER",
    "OUTPUTS",
    "PACKET_FIELDS",
    "SETTINGS",
    "SHARED",
    "TEMPORAL_ROW",
    "UNIT",
    "UNIT_BOUND",
    "WORLD_TABLES",
    "WRITTEN_TABLES",
    "Bus",
    "as_bus",
]


class Bus(PlainView):
    """One agent's local view. Its attributes are the fields of `BUS`, and `parameters`.

    numba compiles these methods too, so they keep to what it can compile.
    """

    _steady = frozenset((*INPUTS, *SETTINGS))

    def output_mw(self, price: float) -> float:
        """What the units give together when each earns the most at this price."""
        return supply.respond(self, price, 0.0, 0.0)

    def proximal_output_mw(self, price: float, centre_mw: float, weight: float) -> float:
        """The units' output p that minimises cost(p) − price·p + ½·weight·(p − centre)²."""
        return supply.respond(self, price, centre_mw, weight)

    def marginal_cost(self, p_mw: float) -> float:
        """The marginal cost of the units together at this output, or NaN if none can move."""
        return supply.marginal_cost(self, p_mw)

    def propose(self, p_mw: float, price: float) -> None:
        """Say what the units would give if the algorithm stopped now, and at what price or NaN."""
        if math.isnan(p_mw):
            self._proposed_mw = np.nan
        else:
            self._proposed_mw = min(max(p_mw, self.min_mw), self.max_mw)
        self._proposes_by_unit = False
        self.price = price

    def propose_unit(self, unit: int, p_mw: float) -> None:
        """Say what one of `units` would give, in place of a total that is shared out by cost."""
        proposals.propose_unit(self, unit, p_mw)

    def commit(self, p_mw: float) -> None:
        """Set the units to give this together, within their limits and at the least cost."""
        if not np.isnan(p_mw):
            supply.share_out(self, p_mw)
            self._is_content = False

    def commit_reactive(self, q_mvar: float, vm_pu: float) -> None:
        """Set the units' reactive power, and the voltage setpoint if the bus `sets_voltage`."""
        self._committed_mvar = q_mvar
        self._committed_vm_pu = vm_pu
        self._is_content = False

    def rest(self, is_content: bool) -> None:
        """Wait for the next reading. The interval ends when every agent is content with one."""
        self._is_resting = True
        self._is_content = is_content

    def give_up(self) -> None:
        """Wait for the next reading, and have the interval marked as not settled."""
        self._is_resting = True
        self._is_content = False
        self._has_given_up = True

    def keep_quiet(self) -> None:
        """Send nothing in this step, so that the neighbours keep the last message. For `send`."""
        self._is_quiet = True

    def random(self) -> float:
        """Draw a number between 0 and 1. The sequence follows from the agent's `seed`."""
        return draws.uniform(self._random, self.seed)

    def write(self, link: int, count: int) -> Floats:
        """Return an array of `count` numbers to fill in, which goes to this neighbour."""
        reference = self._reserve(count)
        self.neighbours[link]._message_out = reference
        return mail.content(self, reference)

    def write_to_all(self, count: int) -> Floats:
        """Return an array of `count` numbers to fill in, which goes to all neighbours."""
        reference = self._reserve(count)
        for link in range(len(self.neighbours)):
            self.neighbours[link]._message_out = reference
        return mail.content(self, reference)

    def read(self, link: int) -> Floats:
        """Return the numbers that this neighbour has sent, if any. They must not be changed."""
        return mail.content(self, self.neighbours[link]._message_in)

    def _reserve(self, count: int) -> int:
        """Make room for a message of `count` numbers, and return its reference, as in `mail.py`."""
        if not 0 <= count <= self._most_numbers:
            raise ValueError("a message is longer than sizes() says under 'message'")
        return mail.reserve(self, count)


offer_methods(Bus)
as_bus = viewer(BusType, BUS)
"""In compiled code, turns a row of `BUS` into a local view with its tables and methods."""
