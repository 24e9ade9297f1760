"""An agent's local view: all that it knows without a message, and all that it can do.

A name with a leading underscore belongs to the runtime or a protocol.
"""

import math

import numpy as np

from ..model.arrays import Floats
from ..problem.shapes import LEVEL_BOUND_FIELDS, TEMPORAL_ROW_FIELDS, UNIT_BOUND_FIELDS
from . import mail, supply
from .records import record, table
from .views import BusType, PlainView, offer_methods, viewer

UNIT = record(
    min_mw=float,
    max_mw=float,
    linear=float,
    quadratic=float,
    setpoint_mw=float,
    is_free=bool,
    is_slack=bool,
)
KNOT = record(price=float, p_mw=float)
OFFER = record(unit=int, start_mw=float, width_mw=float, first_price=float, last_price=float)
COST_SEGMENT = record(unit=int, from_mw=float, to_mw=float, added_slope=float)
UNIT_BOUND = record(**UNIT_BOUND_FIELDS)
TEMPORAL_ROW = record(**TEMPORAL_ROW_FIELDS)
LEVEL_BOUND = record(**LEVEL_BOUND_FIELDS)
# For each later interval: the bus's own forecast, and that of each of its units.
LATER_DEMAND = record(demand_mw=float, more_mvar=float)
LATER_UNIT = record(min_mw=float, max_mw=float, linear=float)
# Of a unit's row of Kron's B: the agent of another unit, or its own, and the coefficient.
LOSS_TERM = record(name=int, b=float)
MEMBER_OUTPUT = record(price=float, _committed_mvar=float, _committed_vm_pu=float)
# One end of a branch. The current into it is own_admittance·V + far_admittance·V(far end).
BRANCH = record(
    id=int,
    far_id=int,
    link=int,
    closed=bool,
    own_admittance=complex,
    far_admittance=complex,
    own_admittance_there=complex,
    far_admittance_there=complex,
    limit=float,
    limit_there=float,
    current=complex,
    max_angle_rad=float,
    max_angle_rad_there=float,
    shift_rad=float,
)
# A *message* is the algorithm's own content, and a *letter* that of the tree.
PACKET_FIELDS = {
    "_serial": np.uint32,
    "_epoch": np.uint32,
    "_tick": np.uint32,
    "_hears_you": bool,
    "_has_earlier": bool,
    "_message": int,
    "_letter": int,
    "_earlier_message": int,
    "_earlier_letter": int,
}
NEIGHBOUR = record(
    live=bool,
    _is_child=bool,
    _has_reported=bool,
    _is_heard=bool,
    age=np.int32,
    _message_in=int,
    _letter_in=int,
    _message_out=int,
    _letter_out=int,
    _earlier_message_out=int,
    _earlier_letter_out=int,
    _root=int,
    _silence=np.int32,
    _mean_gap=np.float32,
    _has_news=bool,
    _is_expected=bool,
    _is_inside=bool,  # the same area
    is_in=bool,
    is_out=bool,
    _held=int,  # its last message, and how many steps old that is
    _held_age=np.int32,
    **PACKET_FIELDS,  # the newest to have arrived
)
# What the world around an agent sets, and what it reads.
INPUTS = {
    "_is_active": bool,
    "_must_boot": bool,
    "is_forecast": bool,
    "is_slack": bool,
    "holds_voltage": bool,
    "demand_mw": float,
    "loss_mw": float,
    "generation_mw": float,
    "min_mw": float,
    "max_mw": float,
    "voltage": complex,
    "shunt": complex,
    "unit_yield": complex,
    "fixed_injection": complex,
    "generation_mvar": float,
    "min_mvar": float,
    "max_mvar": float,
    "held_vm_pu": float,
    "min_vm_pu": float,
    "max_vm_pu": float,
    "sets_voltage": bool,
    "_interval": int,
    "supply_slope": float,
    "_readings": int,
    "_border": float,
    # The place in its messages at which it tells factor·x + offset, counted from 1.
    "_lie_place": int,
    "_lie_factor": float,
    "_lie_offset": float,
}
SHARED = {
    "_must_restart": bool,
    "_is_resting": bool,
    "_is_content": bool,
    "_has_given_up": bool,
    "setpoint_mw": float,
    "_committed_mvar": float,
    "_committed_vm_pu": float,
    "steps": int,
}
OUTPUTS = {"price": float, "estimate_mw": float, "_proposed_mw": float}
SETTINGS = {
    "name": int,
    "tolerance": float,
    "gain": float,
    "has_voltages": bool,
    "line_limits": bool,
    "rates_power": bool,
    "voltage_limits": bool,
    "angle_limits": bool,
    "is_stepped": bool,
    "_horizon": int,
    "is_dc": bool,
    "_has_mesh": bool,  # whether the flow in each branch matters
    "_fixed_steps": int,
    "seed": int,
    "loss_b0": float,
    "_loss_b00": float,
}
BUS = record(
    # What every round touches comes first, to share a cache line.
    neighbours=table(NEIGHBOUR),
    _buffer=table(float),
    _cursor=table(mail.CURSOR),
    _tick=np.uint32,
    _start_tick=np.uint32,
    _serial=np.uint32,
    _awaited=np.int32,
    _most_numbers=np.int32,
    _phase=np.int8,
    _turn=np.int8,
    _wariness=np.int8,
    _is_synchronised=bool,
    _has_letters=bool,
    _is_idle=bool,
    _stops_itself=bool,
    _is_quiet=bool,
    _is_member=bool,  # a bus of an area, whose agent gives it its turns
    _is_area=bool,
    **SHARED,
    **INPUTS,
    **OUTPUTS,
    **SETTINGS,
    _epoch=np.uint32,
    _root=int,
    _parent=np.int32,
    _depth=np.int32,
    _sweeps=np.int32,
    _farthest=np.int32,
    _remoteness=np.int32,
    _height=np.int32,
    _summed=np.int32,
    _leaders=np.int32,
    _maxima=int,
    _broadcast=int,
    _sampled_mw=float,
    _sampled_price=float,
    _is_sampling=bool,
    _sums=table(float),
    _workspace=table(float),
    _wanted=int,
    out_degree=int,
    _graph_turn=int,
    _random=(int, 2),
    _turns=table(np.uint8),  # by turn and link: whether it may send, and twice whether it hears
    _parameters=table(float),
    loss_row=table(LOSS_TERM),
    # Of an area: what its buses know, as bytes, and what they have committed.
    _inside=table(np.uint8),
    _member_outputs=table(MEMBER_OUTPUT),
    units=table(UNIT),
    _knots=table(KNOT),
    _offers=table(OFFER),
    branches=table(BRANCH),
    cost_segments=table(COST_SEGMENT),
    unit_bounds=table(UNIT_BOUND),
    temporal_rows=table(TEMPORAL_ROW),
    level_bounds=table(LEVEL_BOUND),
    later_demand=table(LATER_DEMAND),
    later_units=table(LATER_UNIT),
)


class Bus(PlainView):
    _steady = frozenset((*INPUTS, *SETTINGS))

    def output_mw(self, price: float) -> float:
        """What the units give together when each earns the most at this price."""
        return supply.respond(self, price, 0.0, 0.0)

    def proximal_output_mw(self, price: float, centre_mw: float, weight: float) -> float:
        """The output p that minimises cost(p) − price·p + ½·weight·(p − centre)²."""
        return supply.respond(self, price, centre_mw, weight)

    def marginal_cost(self, p_mw: float) -> float:
        """Of the units together, at this output. NaN if none can move."""
        return supply.marginal_cost(self, p_mw)

    def propose(self, p_mw: float, price: float) -> None:
        """What the agent would give if the algorithm stopped now, and its price or NaN."""
        is_number = not math.isnan(p_mw)
        self._proposed_mw = min(max(p_mw, self.min_mw), self.max_mw) if is_number else np.nan
        self.price = price

    def commit(self, p_mw: float) -> None:
        """Set the units to give this together, within their limits and at the least cost."""
        if not np.isnan(p_mw):
            supply.share_out(self, p_mw)
            self._is_content = False

    def commit_reactive(self, q_mvar: float, vm_pu: float) -> None:
        """The same for reactive power, and for the voltage if the bus `sets_voltage`."""
        self._committed_mvar, self._committed_vm_pu, self._is_content = q_mvar, vm_pu, False

    def rest(self, is_content: bool) -> None:
        """Wait for the next reading. The interval ends when every agent is content with one."""
        self._is_resting, self._is_content = True, is_content

    def give_up(self) -> None:
        """Rest, and have the interval marked as not settled."""
        self._is_resting, self._is_content, self._has_given_up = True, False, True

    def keep_quiet(self) -> None:
        """In `send`: send nothing now. The neighbours keep the last message."""
        self._is_quiet = True

    def random(self) -> float:
        """Between 0 and 1, from the agent's `seed` (L'Ecuyer's combined generator of 1988)."""
        state = self._random
        if state[0] == 0:
            state[0], state[1] = 1 + self.seed % 2147483562, 1 + (self.seed >> 31) % 2147483398
        state[0], state[1] = 40014 * state[0] % 2147483563, 40692 * state[1] % 2147483399
        return (1 + (state[0] - state[1]) % 2147483562) / 2147483563

    def write(self, link: int, count: int) -> Floats:
        """Numbers for this neighbour, to be filled in."""
        self.neighbours[link]._message_out = reference = self._reserve(count)
        return mail.content(self, reference)

    def write_to_all(self, count: int) -> Floats:
        reference = self._reserve(count)
        for link in range(len(self.neighbours)):
            self.neighbours[link]._message_out = reference
        return mail.content(self, reference)

    def read(self, link: int) -> Floats:
        """This neighbour's numbers, if it has sent any. They must not be changed."""
        return mail.content(self, self.neighbours[link]._message_in)

    def _reserve(self, count: int) -> int:
        if not 0 <= count <= self._most_numbers:
            raise ValueError("a message is longer than sizes() says under 'message'")
        return mail.reserve(self, count)


offer_methods(Bus)
as_bus = viewer(BusType, BUS)
