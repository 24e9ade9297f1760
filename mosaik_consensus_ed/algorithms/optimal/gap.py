"""Each bus's part of the duality gap, by which the agents know that they are done.

At any prices, the gap bounds what could still be saved. It is what the units would earn more by
moving to their best outputs, and the value of the room or excess on branches that have a price.
"""

import numpy as np

from ...agents import supply
from ...agents.compiled import Record, compiled
from ...model.limits import OVERLOAD_MARGIN
from . import sums

# The gap that is accepted, as a multiple of the tolerance on the balance. With linear costs the
# gap far exceeds what can be saved, so a wider one does if the next step gains little.
GAP, WIDER_GAP, LITTLE_GAIN = 0.5, 5.0, 0.05


@compiled
def is_small(part: Record, cost_scale: float, tolerance: float) -> bool:
    unit = tolerance * (cost_scale + part.unavoidable_per_h)
    gains_little = abs(part.gain_per_h) <= LITTLE_GAIN * unit
    return part.gap_per_h <= unit * (WIDER_GAP if gains_little else GAP)


@compiled
def _profit_per_h(me: Record, bus: Record, price: float, to_price: float) -> float:
    return supply.profit_per_h(bus, price, to_price, me.slack_mw, me.told[0].throughput_mw)


@compiled
def _price(me: Record, k: int) -> float:
    return me.prices[k] + me.told[0].favourite * me.direction[k]


@compiled
def _is_at_cap(me: Record, k: int) -> bool:
    return _price(me, k) > (1 - 1e-6) * me.told[0].overload_price


@compiled
def _slackness_per_h(me: Record) -> tuple[float, float]:
    """Price times excess at own branch ends: where it counts in the gap, and where it must stay."""
    counted, unavoidable = 0.0, 0.0
    for k in range(1, me.constraint_count):
        value = max(_price(me, k), 0.0) * me.constraints[k].excess
        if value > 0 and _is_at_cap(me, k):
            unavoidable += value
        else:
            counted += abs(value)
    return counted, unavoidable


@compiled
def _overloads(me: Record, bus: Record, excuses: bool) -> int:
    """At own branch ends. With `excuses`, but for those whose price can rise no more."""
    count = 0
    for at in range(len(bus.branches) * bus.line_limits):
        end = bus.branches[at]
        is_over = me.ends[at].excess > OVERLOAD_MARGIN * end.limit
        for k in range(1, me.constraint_count if is_over and excuses else 0):
            is_own = me.constraints[k].end == end.id or me.constraints[k].end == end.far_id
            is_over &= not (is_own and _is_at_cap(me, k))
        count += is_over
    return count


@compiled
def assess(me: Record, bus: Record, price: float, next_mw: float, part: Record) -> None:
    counted, part.unavoidable_per_h = _slackness_per_h(me)
    part.gap_per_h = counted + _profit_per_h(me, bus, price, price)
    part.gain_per_h = _profit_per_h(me, bus, price, bus.marginal_cost(next_mw))
    part.overloads = _overloads(me, bus, True)


@compiled
def note_bound(me: Record, bus: Record, next_mw: float) -> None:
    """The agreed prices give a lower bound on the cost, which holds while demand stays."""
    me.slackness_per_h = _slackness_per_h(me)[0]
    me.gain_per_h = _profit_per_h(me, bus, me.unit_price, bus.marginal_cost(next_mw))
    me.has_bound = bus.has_voltages and not (me.is_forecast or bus.is_stepped)


@compiled
def check(me: Record, bus: Record) -> None:
    """How a new reading stands to the setpoints, and to that bound."""
    part = sums.check(bus)
    part.imbalance_mw, part.slack_mw = me.balanced_mw - bus.setpoint_mw, me.slack_mw
    part.demand_mw, part.generation_mw = abs(me.demand_mw), abs(me.given_mw)
    part.news_mw, part.variable_cost_per_h = me.news_mw, bus.variable_cost_per_h
    part.gain_per_h = me.gain_per_h
    part.gap_per_h = np.inf
    if me.has_bound and not me.is_forecast and _overloads(me, bus, False) == 0:
        part.gap_per_h = me.slackness_per_h + me.unit_price * me.step_mw
        part.gap_per_h += _profit_per_h(me, bus, me.unit_price, me.unit_price)
        for k in range(1, me.constraint_count):
            # What a branch saves by passing its limit counts against the dispatch.
            part.gap_per_h += 2 * max(me.prices[k] * me.constraints[k].excess, 0.0)
