"""How a bus answers the coordinator's prices, and sets its units by the last of them."""

import numpy as np

from ...agents import supply
from ...agents.compiled import Record, compiled, inlined
from . import gap, sums
from .broadcasts import columns_of, probe
from .state import FACTORS


@compiled
def _size_mw(me: Record, bus: Record) -> float:
    return max(min(bus.range_mw, me.told[0].throughput_mw), 1e-9)


@inlined
def _factor(me: Record, column: int) -> float:
    count = me.told[0].constraints
    return me.constraints[column].factor if column < count else -me.updates[column - count]


@compiled
def _priced(me: Record, columns: int, along: float) -> float:
    price = 0.0
    for k in range(columns):
        price += _factor(me, k) * (me.prices[k] + along * me.direction[k])
    return price


@compiled
def learn(me: Record) -> None:
    """A new update: the fall in this bus's price over the last step that the old ones missed."""
    told, missed = me.told[0], me.price_fall
    for update in range(told.updates):
        me.updates[update] *= told.fade
        missed -= me.updates[update] * me.projections[update]
    me.updates[told.slot] = told.weight * missed


@compiled
def answer(me: Record, bus: Record) -> None:
    """This bus's part of each constraint's shortfall, at the prices that are asked about."""
    told, part = me.told[0], sums.answer(me, bus)
    _, slopes, gradient, hessian = sums.vectors(me, bus)
    columns, weight = columns_of(told), told.proximal_weight / _size_mw(me, bus)
    base, along, reach, needed = 0.0, 0.0, 1e-12, 0.0
    for k in range(columns):
        factor = _factor(me, k)
        # What would be short if this bus gave nothing.
        gradient[k] = factor * me.given_mw
        if k < told.constraints:
            gradient[k] = me.constraints[k].excess + factor * me.balanced_mw
        base += factor * me.prices[k]
        along += factor * me.direction[k]
        needed += gradient[k] * me.direction[k]
        reach = max(reach, abs(factor))
    for number in range(told.probes):
        price = base + probe(told, number) * along
        slopes[number] = needed - along * bus.proximal_output_mw(price, me.centre_mw, weight)
    p_mw, slope, room = supply.respond(bus, base + told.favourite * along, me.centre_mw, weight)
    for k in range(columns):
        factor = _factor(me, k)
        gradient[k] -= factor * p_mw
        for other in range(k + 1 if slope else 0):
            hessian[k * (k + 1) // 2 + other] = slope * factor * _factor(me, other)
    part.negated_margin, part.moved_mw = -room / reach, abs(p_mw - me.centre_mw)
    part.throughput_mw = (abs(me.balanced_mw) + abs(me.demand_mw)) / 2
    part.departure_mw = abs(p_mw - bus.setpoint_mw)
    if told.kind == FACTORS and bus.range_mw > 0:
        sums.sample(me, bus).stride = me.step_mw**2 / _size_mw(me, bus)
    if not me.is_forecast:
        gap.assess(me, bus, _priced(me, told.constraints, told.favourite), p_mw, part)


@compiled
def conclude(me: Record, bus: Record, moves: bool) -> None:
    """Take the agreed prices, and if the bus `moves`, the output that they call for."""
    told = me.told[0]
    price, weight = _priced(me, columns_of(told), 0.0), told.proximal_weight / _size_mw(me, bus)
    if told.failed or not np.isfinite(price):
        return
    p_mw = bus.proximal_output_mw(price, me.centre_mw, weight)
    if weight > 0:
        p_mw = me.centre_mw + told.share * (p_mw - me.centre_mw)
    bus.price = me.unit_price = _priced(me, told.constraints, 0.0)
    for k in range(told.constraints):
        bus.price -= me.constraints[k].yield_part * me.prices[k]  # which demand would not see
    gap.note_bound(me, bus, p_mw)
    if moves:
        bus.commit(p_mw)
