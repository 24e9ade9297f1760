"""The method `paper`: the rule of Binetti et al., whose equations 16 and 24 to 33 are cited here.

Agent i has a price λᵢ, and units with the cost β·P + γ·P². In each step it averages its price with
those of its nᵢ neighbours j, and corrects that by its estimate Δᵢ of the whole grid's mismatch:

    λᵢ ← (λᵢ + Σ λⱼ) / (1 + nᵢ) + 2·γᵢ·κ·Δᵢ,  with the gain κ
    Pᵢ ← (λᵢ − βᵢ) / (2·γᵢ),  within the units' limits

A bus's *mismatch* is its demand and losses less its output. Each agent keeps a *vector* with the
newest mismatch that it has heard of for every bus, and Δᵢ is the sum of that. Each entry has a
*stamp*, the step in which its bus worked it out, so that the newer of two entries can be told.

A message is the price, then the vector's mismatches, and then their stamps. Two stamps share the 8
bytes of one number.

A *step* is one update of an agent, which takes one round of messages on perfect links. An agent's
*name* is a whole number, which is its place in each vector. `me` is the agent's memory, and `bus`
its *local view*: what it knows of its own bus, units and branches.
"""

from typing import ClassVar

import numpy as np

from ..agents.algorithm import Algorithm
from ..agents.compiled import Record, Rows, compiled, inlined, vectorised
from ..agents.records import record, table
from ..model.arrays import Floats

# The stamp of a bus that the agent has not heard of.
NEVER = -1

# Places in a message.
_PRICE_AT = 0
_VECTOR_AT = 1
# The numbers that two entries of the vector take there: two mismatches, and one for both stamps.
_NUMBERS_PER_PAIR = 3


@inlined
def _rounded_up_to_even(count: int) -> int:
    return count + count % 2


@inlined
def _message_numbers(length: int) -> int:
    """How many numbers a message has, with a vector of this even length."""
    return _VECTOR_AT + _NUMBERS_PER_PAIR * length // 2


@inlined
def vectors_in(message: Floats) -> tuple[Floats, np.ndarray]:
    """The mismatches in a message and their stamps, each by the bus's name and without a copy."""
    length = 2 * (len(message) // _NUMBERS_PER_PAIR)
    stamps_at = _VECTOR_AT + length
    return message[_VECTOR_AT:stamps_at], message[stamps_at:].view(np.int32)


@compiled
def _slope(unit: Record) -> float:
    """A unit's MW per unit of price, 1 / (2·γ), or 0 if it cannot move."""
    return 1 / (2 * unit.quadratic) if unit.quadratic > 0 and unit.is_free else 0.0


@inlined
def _first_price(bus: Record) -> float:
    """The incremental cost of the units' setpoints, or NaN for a bus that has no unit to move.

    Several units act as one whose 1/γ is the sum of theirs, so each counts by its slope.
    """
    weighted_sum = 0.0
    slope_sum = 0.0
    for unit in bus.units:
        incremental_cost = unit.linear + 2 * unit.quadratic * unit.setpoint_mw
        weighted_sum += _slope(unit) * incremental_cost
        slope_sum += _slope(unit)
    return weighted_sum / slope_sum


@vectorised
def _merge(me: Record, message: Floats) -> None:
    """Take each entry of a neighbour's vector that is newer than the agent's (equations 30, 31)."""
    heard_mismatches_mw, heard_stamps = vectors_in(message)
    me.length = max(me.length, len(heard_stamps))
    stamps = me.stamps
    mismatches_mw = me.mismatches_mw
    for name in range(len(heard_stamps)):
        # All four are read and both are written in any case, so that the loop can be vectorised.
        own_stamp = stamps[name]
        own_mw = mismatches_mw[name]
        heard_stamp = heard_stamps[name]
        heard_mw = heard_mismatches_mw[name]
        stamps[name] = max(own_stamp, heard_stamp)
        mismatches_mw[name] = heard_mw if heard_stamp > own_stamp else own_mw


@inlined
def _sum_of(mismatches_mw: Floats, length: int) -> float:
    """The sum of a vector of even length. It is taken in two halves, which can run at once."""
    even_mw = 0.0
    odd_mw = 0.0
    for pair in range(length // 2):
        even_mw += mismatches_mw[2 * pair]
        odd_mw += mismatches_mw[2 * pair + 1]
    return even_mw + odd_mw


@vectorised
def _publish(me: Record, bus: Record, p_mw: float) -> None:
    """Enter the bus's own mismatch at this output, send the vector, and sum it.

    These are equations 26, 30 and 32.
    """
    stamps = me.stamps
    mismatches_mw = me.mismatches_mw
    length = me.length
    stamps[bus.name] = me.clock
    mismatches_mw[bus.name] = bus.demand_mw + bus.loss_mw - p_mw

    message = bus.write_to_all(_message_numbers(length))
    message[_PRICE_AT] = me.price
    sent_mismatches_mw, sent_stamps = vectors_in(message)
    known_buses = 0
    for name in range(length):
        stamp = stamps[name]
        mismatch_mw = mismatches_mw[name]
        sent_stamps[name] = stamp
        sent_mismatches_mw[name] = mismatch_mw
        known_buses += stamp != NEVER

    bus.estimate_mw = _sum_of(mismatches_mw, length)
    me.is_whole = known_buses == me.buses
    me.buses = known_buses


@inlined
def _oldest_age(me: Record) -> int:
    """How many steps old the oldest entry of the agent's vector is."""
    oldest_stamp = me.clock
    for name in range(me.length):
        if me.stamps[name] != NEVER:
            oldest_stamp = min(oldest_stamp, me.stamps[name])
    return me.clock - oldest_stamp


@inlined
def _gain(me: Record, bus: Record) -> float:
    """The gain κ. Unless the setting `gain` gives it, it is 1 over the number of known buses."""
    if bus.gain > 0:
        return bus.gain
    if not me.is_whole:  # while the vector grows, its length would make the gain far too high
        return 0.0
    if len(bus.branches):
        return 1 / me.buses
    # The paper's gain is for agents at buses. Without the load buses to damp it, it is too high.
    return 1 / (me.buses * (1 + _oldest_age(me)))


@inlined
def _take_messages(me: Record, bus: Record, neighbours: Rows) -> float:
    """Merge the new vectors, and return the mean of the agent's and its neighbours' prices.

    A bus without units has no price at first, and is then left out of the mean.
    """
    price_sum = 0.0
    price_count = 0
    if not np.isnan(me.price):
        price_sum = me.price
        price_count = 1
    for link in range(len(neighbours)):
        message = bus.read(link)
        if len(message) == 0:
            continue
        if neighbours[link].age == 0:
            _merge(me, message)
        if not np.isnan(message[_PRICE_AT]):
            price_sum += message[_PRICE_AT]
            price_count += 1
    return price_sum / price_count


class Paper(Algorithm):
    """One agent of the rule of Binetti et al., with the terms of this module's docstring."""

    State = record(
        price=float,  # λ, or NaN until a bus without units has heard one
        has_started=bool,
        clock=int,  # the steps since the last start, which is the stamp of the bus's own entry
        length=int,  # of the vector in use: even, and above the highest name that it has heard of
        buses=int,  # equation 33: how many it has heard of
        is_whole=bool,  # the last step brought word of no new bus
        # The vector, by the name of each bus.
        stamps=table(np.int32),
        mismatches_mw=table(float),
    )
    compiled = True
    most_rounds = 200_000
    takes_shapes = ()
    _graphs = ()
    _needs_slopes = True
    _places: ClassVar = {"price": _PRICE_AT}

    @staticmethod
    def sizes(bus: Record, agents: int) -> dict[str, int]:
        """Reserve room for a vector with an entry for every agent."""
        length = _rounded_up_to_even(agents)
        return {"stamps": length, "mismatches_mw": length, "message": _message_numbers(length)}

    @staticmethod
    def start(me: Record, bus: Record) -> None:
        """Begin a new vector with only the bus's own entry. A price from before is kept."""
        if not me.has_started:
            me.price = _first_price(bus)
            me.has_started = True
        me.clock = 0
        me.length = _rounded_up_to_even(bus.name + 1)
        me.buses = 0
        for name in range(len(me.stamps)):
            me.stamps[name] = NEVER
            me.mismatches_mw[name] = 0.0
        _publish(me, bus, bus.setpoint_mw)

    @staticmethod
    def step(me: Record, bus: Record, inbox: Rows) -> None:
        """Update the price (equations 16, 24, 25) and the output (28, 29), and tell of both."""
        mean_price = _take_messages(me, bus, inbox)
        correction = 0.0
        if bus.supply_slope:  # which is 1 / (2·γ)
            correction = _gain(me, bus) / bus.supply_slope * bus.estimate_mw
        me.price = mean_price + correction
        p_mw = bus.setpoint_mw if np.isnan(me.price) else bus.output_mw(me.price)
        me.clock += 1
        _publish(me, bus, p_mw)
        bus.propose(p_mw, me.price)
