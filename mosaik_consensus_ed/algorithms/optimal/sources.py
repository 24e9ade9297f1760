"""What a bus can choose to inject. Its agent eliminates these before any other hears of them.

First come the segments of its supply curve, then its reactive power, and then stand-ins, whose
price is above all others, so that there is always a solution.
"""

import numpy as np

from ...agents.compiled import Record, compiled, inlined
from ...model import limits
from ...model.arrays import Floats
from ...protocols import elimination, fronts
from . import bounds
from .state import (
    AFFINE,
    CENTRING,
    PRICE,
    REACTIVE_PRICE,
    RESIDUAL,
    bound_at,
    first_source_bound,
    own_point,
    source_at,
)

# Besides the segments: one source for reactive power, and two stand-ins each for P and Q.
OTHERS = 5
# Segments whose prices differ by less than this share are one.
_SAME_PRICE = 1e-5
# Keeps a unit with a flat cost and no limit from making the system singular.
_LEAST_CURVATURE = 1e-9
_IMBALANCE, _REACTIVE = limits.IMBALANCE_PENALTY, limits.REACTIVE_PENALTY


@compiled
def _add(me: Record, bus: Record, gives: complex, low: float, high: float, price: float) -> Record:
    source = source_at(me, bus, me.sources)
    source.gives, source.low, source.high = gives, low, high
    source.first_price, source.rise, source.output = price, 0.0, low
    me.sources += 1
    return source


@compiled
def _list_segments(me: Record, bus: Record, p_mw: float) -> None:
    knots, typical, below = bus._knots, me.told[0].typical_price, 0
    for above in range(1, len(knots)):
        first, is_last = knots[below], above == len(knots) - 1
        near = _SAME_PRICE * (abs(first.price) + 1e-3)
        is_full = me.sources + OTHERS + 1 >= me.most_sources
        if knots[above].p_mw == first.p_mw:
            below = above
        elif is_last or not (is_full or knots[above + 1].price - first.price <= near):
            last, below = knots[above], above
            source = _add(me, bus, bus.unit_yield, first.p_mw, last.p_mw, first.price / typical)
            source.rise = (last.price - first.price) / typical / (last.p_mw - first.p_mw)
            source.output = min(max(p_mw, first.p_mw), last.p_mw)
    me.segments = me.sources


@inlined
def _worth(source: Record, unknowns: Floats, at: int) -> float:
    return (
        source.gives.real * unknowns[at + PRICE] + source.gives.imag * unknowns[at + REACTIVE_PRICE]
    )


@inlined
def _marginal_cost(source: Record) -> float:
    return source.first_price + source.rise * (source.output - source.low)


@compiled
def start(me: Record, bus: Record, is_warm: bool) -> None:
    told, me.sources = me.told[0], 0
    _list_segments(me, bus, me.planned_mw if is_warm else bus.setpoint_mw)
    has_range = bus.min_mvar < bus.max_mvar < np.inf
    if has_range:
        q_mvar = min(max(me.planned_mvar * is_warm, bus.min_mvar), bus.max_mvar)
        _add(me, bus, 1j, bus.min_mvar, bus.max_mvar, 0.0).output = q_mvar
    for sign in (1.0, -1.0):
        if bus.holds_voltage and bus.max_mvar < np.inf:
            _add(me, bus, sign * 1j, 0.0, np.inf, _REACTIVE * told.top_price)
        if me.is_anchor:
            source = _add(me, bus, sign + 0j, 0.0, np.inf, _IMBALANCE * told.top_price)
            source.output = max(sign * me.stand_in_mw * is_warm, 0.0)
    me.bounds = first_source_bound(bus) + 2 * me.sources
    for k in range(me.sources):
        source, is_stand_in = source_at(me, bus, k), k >= me.segments + has_range
        reach = min(source.high - source.low, told.throughput_mw) / 4
        if not (is_warm or is_stand_in):
            source.output = min(max(source.output, source.low + reach), source.high - reach)
        loss = _marginal_cost(source) - _worth(source, own_point(me).unknowns, 0)
        for side in range(2):
            bound = bound_at(me, bus, first_source_bound(bus) + 2 * k + side)
            bound.penalty, bound.reach = np.inf, reach
            bound.dual = max(-loss if side else loss, 0.0) + 0.0
            value = source.output - source.high if side else source.low - source.output
            bound.is_on = False
            if value > -np.inf:
                if -value > 1e-3 * reach and is_warm:
                    bound.dual = min(bound.dual, told.barrier / -value)
                bounds.start(bound, told, value, is_warm or is_stand_in)


@compiled
def given(me: Record, bus: Record) -> tuple[float, float, float]:
    """The units' MW and Mvar, and the MW that they lack."""
    p_mw, q_mvar, lacking_mw = bus.min_mw, 0.0, 0.0
    if bus.min_mvar == bus.max_mvar:
        q_mvar = bus.min_mvar
    for k in range(me.sources):
        source = source_at(me, bus, k)
        if k == 0 and me.segments:
            p_mw = source.output
        elif k < me.segments:
            p_mw += source.output - source.low
        else:
            q_mvar += source.gives.imag * source.output
            lacking_mw += source.gives.real * source.output
    return p_mw, q_mvar, lacking_mw


@compiled
def assemble(me: Record, bus: Record, errors: Record) -> None:
    plan, unknowns = me.plan[0], own_point(me).unknowns
    front, size, own = elimination.front(plan, bus), plan.size, plan.place
    for k in range(me.sources):
        source, first = source_at(me, bus, k), first_source_bound(bus) + 2 * k
        loss = _marginal_cost(source) - _worth(source, unknowns, 0)
        source.curvature = source.rise + _LEAST_CURVATURE / me.told[0].throughput_mw
        source.pull[AFFINE], source.pull[CENTRING] = -loss, 0.0
        for side in range(2):
            bound, sign = bound_at(me, bus, first + side), 2.0 * side - 1
            if bound.is_on:
                value = sign * (source.output - (source.high if side else source.low))
                affine, centring = bounds.linearise(bound, value, errors)
                source.pull[AFFINE] -= sign * affine
                source.pull[CENTRING] -= sign * centring
                source.curvature += bound.weight
                loss += sign * bound.dual
        if source.high < np.inf:
            errors.stationarity += abs(loss) * bound_at(me, bus, first).reach
        else:
            errors.penalties += source.first_price * abs(source.output)
        gives = source.gives.real, source.gives.imag
        for row in range(2):
            share = gives[row] / source.curvature
            for column in range(row, 2):
                fronts.add(
                    front, size, own, PRICE + row, own, PRICE + column, -share * gives[column]
                )
            for side in range(2):
                front[fronts.cell(size, own, PRICE + row, size, side)] += share * source.pull[side]
    p_mw, q_mvar, lacking_mw = given(me, bus)
    bus._proposed_mw = p_mw
    if me.segments:
        errors.cost += abs(bus.marginal_cost(p_mw) * p_mw) / me.told[0].typical_price
    injection = me.fixed + bus.unit_yield * p_mw + complex(lacking_mw, q_mvar)
    for side in (AFFINE, RESIDUAL):
        front[fronts.cell(size, own, PRICE, size, side)] += injection.real
        front[fronts.cell(size, own, REACTIVE_PRICE, size, side)] += injection.imag


@compiled
def direct(me: Record, bus: Record, mean: float, steps: Record) -> None:
    change = elimination.solution(me.plan[0], bus, me.plan[0].place)
    for k in range(me.sources):
        source = source_at(me, bus, k)
        for side in range(2):
            source.step[side] = (
                _worth(source, change, 4 * side) + source.pull[side]
            ) / source.curvature
        for side in range(2):
            bound, sign = bound_at(me, bus, first_source_bound(bus) + 2 * k + side), 2.0 * side - 1
            if bound.is_on:
                bounds.direct(bound, sign * source.step[0], sign * source.step[1], mean, steps)


@compiled
def move(me: Record, bus: Record) -> None:
    told = me.told[0]
    for k in range(me.sources):
        source = source_at(me, bus, k)
        source.output += told.primal_step * (source.step[0] + told.barrier * source.step[1])


@compiled
def snap(me: Record, bus: Record) -> None:
    """The barrier leaves an output a hair's breadth from the limit that it is at."""
    near_mw = me.told[0].snap_mw / max(me.sources, 1)
    for k in range(me.sources):
        source = source_at(me, bus, k)
        if source.output < source.low + near_mw:
            source.output = source.low
        elif source.output > source.high - near_mw:
            source.output = source.high
