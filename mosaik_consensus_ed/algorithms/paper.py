"""The method `paper`: Binetti et al., equations 16 and 24 to 33.

A message is the price λ, and the newest known mismatch of every bus with its timestamp.
"""

from typing import Any, ClassVar

import numpy as np

from ..agents.algorithm import Algorithm
from ..agents.compiled import Record, compiled, inlined, vectorised
from ..agents.records import record, table
from ..model.arrays import Floats

NEVER = -1


@compiled
def _slope(unit: Record) -> float:
    """1/2γ. Several units at a bus act as one whose 1/γ is the sum of theirs."""
    return 1 / (2 * unit.quadratic) if unit.quadratic > 0 and unit.is_free else 0.0


@inlined
def vectors_in(message: Floats) -> tuple[Floats, np.ndarray]:
    """The mismatches and their timestamps. Two of those share a number's 8 bytes."""
    length = 2 * (len(message) // 3)
    return message[1 : 1 + length], message[1 + length :].view(np.int32)


@vectorised
def _merge(me: Record, message: Floats) -> None:
    """Equations 30 and 31."""
    their_mw, theirs = vectors_in(message)
    me.length = max(me.length, len(theirs))
    stamps, mismatches_mw = me.stamps, me.mismatches_mw
    for name in range(len(theirs)):
        own, own_mw, other, other_mw = (
            stamps[name],
            mismatches_mw[name],
            theirs[name],
            their_mw[name],
        )
        stamps[name], mismatches_mw[name] = max(own, other), other_mw if other > own else own_mw


@vectorised
def _publish(me: Record, bus: Record, p_mw: float) -> None:
    """Equations 26, 30 and 32."""
    stamps, mismatches_mw, length = me.stamps, me.mismatches_mw, me.length
    stamps[bus.name], mismatches_mw[bus.name] = me.clock, bus.demand_mw + bus.loss_mw - p_mw
    message = bus.write_to_all(1 + 3 * length // 2)
    message[0], known, even_mw, odd_mw = me.price, 0, 0.0, 0.0
    sent_mw, sent_stamps = vectors_in(message)
    for name in range(length):
        sent_stamps[name], sent_mw[name] = stamps[name], mismatches_mw[name]
        known += stamps[name] != NEVER
    for pair in range(length // 2):
        even_mw, odd_mw = even_mw + mismatches_mw[2 * pair], odd_mw + mismatches_mw[2 * pair + 1]
    me.is_whole, me.buses, bus.estimate_mw = known == me.buses, known, even_mw + odd_mw


@inlined
def _staleness(me: Record, bus: Record) -> int:
    """The paper's gain is for agents at buses. Without the load buses to damp it, it is too high.

    Other agents therefore divide it by 1 and the age of their oldest news.
    """
    oldest = me.clock
    for name in range(me.length * (len(bus.branches) == 0)):
        oldest = min(oldest, me.stamps[name]) if me.stamps[name] != NEVER else oldest
    return 1 + me.clock - oldest


class Paper(Algorithm):
    State = record(
        price=float,
        has_started=bool,
        clock=int,
        length=int,  # even, and above the highest name that it has heard of
        buses=int,  # equation 33: how many it has heard of
        is_whole=bool,  # the last round told of no new bus
        stamps=table(np.int32),
        mismatches_mw=table(float),
    )
    compiled = True
    most_rounds = 200_000
    takes_shapes = ()
    _graphs = ()
    _needs_slopes = True
    _places: ClassVar = {"price": 0}

    @staticmethod
    def sizes(bus: Any, agents: int) -> dict[str, int]:
        length = agents + agents % 2
        return {"stamps": length, "mismatches_mw": length, "message": 1 + 3 * length // 2}

    @staticmethod
    def start(me: Any, bus: Any) -> None:
        if not me.has_started:
            # The incremental cost of the present output. A bus without units has no λ yet.
            total, slope = 0.0, 0.0
            for unit in bus.units:
                total += _slope(unit) * (unit.linear + 2 * unit.quadratic * unit.setpoint_mw)
                slope += _slope(unit)
            me.price, me.has_started = total / slope, True
        me.clock, me.length, me.buses = 0, bus.name + 2 - bus.name % 2, 0
        for name in range(len(me.stamps)):
            me.stamps[name], me.mismatches_mw[name] = NEVER, 0.0
        _publish(me, bus, bus.setpoint_mw)

    @staticmethod
    def step(me: Any, bus: Any, inbox: Any) -> None:
        total, count = (0.0, 0) if np.isnan(me.price) else (me.price, 1)
        for link in range(len(inbox)):
            message = bus.read(link)
            if len(message) and inbox[link].age == 0:
                _merge(me, message)
            if len(message) and not np.isnan(message[0]):
                total, count = total + message[0], count + 1
        slope = bus.supply_slope
        # While the vector grows, its length would make the gain far too high.
        gain = bus.gain if bus.gain > 0 else me.is_whole / (me.buses * _staleness(me, bus))
        me.price = total / count + (gain / slope * bus.estimate_mw if slope else 0.0)  # 16, 24, 25
        p_mw = bus.setpoint_mw if np.isnan(me.price) else bus.output_mw(me.price)  # 28, 29
        me.clock += 1
        _publish(me, bus, p_mw)
        bus.propose(p_mw, me.price)
