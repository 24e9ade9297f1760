"""Lists the sources of one layer.

First come the stretches of the units' costs, then each tie's level or change, then reactive power,
and then stand-ins, whose price is above all others, so that there is always a solution.
"""

import numpy as np

from ...agents.compiled import Record, compiled, inlined
from ...model import limits
from . import bounds, sources
from .directions import drawn
from .state import bound_at, equation_at, first_source_bound, layer_of, penalty, source_at

_IMBALANCE, _LATER_IMBALANCE = limits.IMBALANCE_PENALTY, limits.LATER_IMBALANCE_PENALTY
_REACTIVE, _LATER, _WEAR = limits.REACTIVE_PENALTY, limits.LATER_PENALTY, limits.WEAR
_TIE, _FINAL = limits.TIE_PENALTY, limits.FINAL_ENERGY_PENALTY


@compiled
def terms_of(bus: Record, unit: int, layer: int) -> tuple[float, float, float]:
    """A unit's limits and linear cost."""
    if layer == 0:
        return bus.units[unit].min_mw, bus.units[unit].max_mw, bus.units[unit].linear
    later = bus._later_units[unit * len(bus._later) + layer - 1]
    return later.min_mw, later.max_mw, later.linear


@compiled
def _range_mw(me: Record, bus: Record, unit: int) -> tuple[float, float, float]:
    """The lowest output, the one nearest zero, and the highest."""
    low, high, _ = terms_of(bus, unit, me.layer)
    origin = min(max(0.0, low), high)
    for k in range(me.ties):
        if bus._ties[k].unit == unit and bus._ties[k].is_store:
            direction = equation_at(me, bus, k).direction
            low, high = origin if direction > 0 else low, origin if direction < 0 else high
    return low, origin, high


@compiled
def _add(me: Record, bus: Record, gives: complex, low: float, high: float, price: float) -> Record:
    layer = layer_of(me, bus)
    source, layer.sources = source_at(me, bus, layer.sources), layer.sources + 1
    source.gives, source.low, source.high, source.price = gives, low, high, price
    source.is_on, source.tied, source.rise, source.origin = low < high, 0, 0.0, 0.0
    return source


@inlined
def _tie(me: Record, source: Record, tie: int, side: int, term: float) -> None:
    """Side 0 is this layer's equation, and side 1 the next one's."""
    if me.layer + side < me.plan[0].layers:
        source.ties[source.tied], source.terms[source.tied] = 2 * tie + side, term
        source.tied += 1


@compiled
def _add_stretch(me: Record, bus: Record, stretch: Record, is_warm: bool) -> None:
    unit, typical = bus.units[stretch.unit], me.told[0].typical_price
    low, origin, high = _range_mw(me, bus, stretch.unit)
    low, high = min(max(stretch.from_mw, low), high), min(max(stretch.to_mw, low), high)
    price = (terms_of(bus, stretch.unit, me.layer)[2] + stretch.extra) / typical
    source = _add(me, bus, bus.unit_yield, low, high, price)
    source.rise, source.origin = 2 * unit.quadratic / typical, min(max(origin, low), high)
    if not is_warm:
        source.output = unit.setpoint_mw
    elif not me.ties:  # a unit that was at a limit most likely follows it
        first = first_source_bound(bus) + 2 * (layer_of(me, bus).sources - 1)
        if (
            bound_at(me, bus, first + 1).is_on
            and -bound_at(me, bus, first + 1).value < me.told[0].snap_mw
        ):
            source.output = high
    for k in range(me.ties):
        tie = bus._ties[k]
        if tie.unit == stretch.unit and tie.is_store:
            side = 1.0 if stretch.from_mw >= 0 else -1.0
            source.price += side * _WEAR
            _tie(me, source, k, 0, -side * drawn(tie, side))
        elif tie.unit == stretch.unit:
            _tie(me, source, k, 1, -1.0)
            if me.layer:
                _tie(me, source, k, 0, 1.0)


@compiled
def _add_tie(me: Record, bus: Record, k: int, is_warm: bool) -> None:
    """A store's level at the layer's end, or a ramp's change into the layer."""
    tie, equation = bus._ties[k], equation_at(me, bus, k)
    origin, is_last = _range_mw(me, bus, tie.unit)[1], me.layer + 1 == me.plan[0].layers
    if tie.is_store:
        source = _add(me, bus, 0j, tie.final if is_last else tie.low, tie.high, 0.0)
        equation.constants[0] = (0.0 if me.layer else tie.level) - drawn(tie, origin)
        equation.constants[1] = 0.0
        _tie(me, source, k, 1, 1.0)
    else:
        # A falling maximum goes before the ramp.
        before_mw = terms_of(bus, tie.unit, max(me.layer - 1, 0))[1]
        low = min(tie.low, terms_of(bus, tie.unit, me.layer)[1] - before_mw)
        source = _add(me, bus, 0j, low, tie.high, 0.0)
        equation.constants[0], equation.constants[1] = origin * (me.layer > 0), -origin
    source.is_on = tie.is_store or me.layer > 0
    _tie(me, source, k, 0, -1.0)
    if not is_warm:
        source.output, equation.direction = tie.level, 0.0
        equation.prices[0], equation.prices[1] = 1.0 * tie.is_store, 1.0 * tie.is_store


@compiled
def _start_bounds(me: Record, bus: Record, k: int, is_warm: bool) -> None:
    told, source, tie = me.told[0], source_at(me, bus, k), k - me.stretches
    is_tie, width = 0 <= tie < me.ties, source.high - source.low
    if is_tie:
        width = max(bus._ties[tie].high - bus._ties[tie].low, told.snap_mw)
    reach, is_stand_in = min(width, told.throughput_mw) / 4, source.high == np.inf
    margin = 0.0 if is_warm or is_stand_in else min(reach, (source.high - source.low) / 2)
    source.output = min(max(source.output, source.low + margin), source.high - margin)
    loss = sources.loss(me, bus, source)
    for side in range(2):
        bound = bound_at(me, bus, first_source_bound(bus) + 2 * k + side)
        value = source.output - source.high if side else source.low - source.output
        bound.is_on, bound.penalty, bound.reach = False, np.inf, reach
        if is_tie:
            is_final = bus._ties[tie].is_store and me.layer + 1 == me.plan[0].layers and side == 0
            bound.penalty = told.top_price * (_FINAL if is_final else _TIE)
        if source.is_on and value > -np.inf:
            bound.dual = min(max(-loss if side else loss, 0.0) + 0.0, 0.999 * bound.penalty)
            if -value > 1e-3 * reach and is_warm:
                bound.dual = min(bound.dual, told.barrier / -value)
            bound.spare = bound.penalty - bound.dual
            bounds.start(bound, told, value, is_warm or is_stand_in)


@compiled
def start(me: Record, bus: Record, is_warm: bool) -> None:
    layer = layer_of(me, bus)
    layer.sources, layer.base_mw = 0, 0.0
    if not is_warm:
        layer.planned_mvar = layer.stand_in_mw = 0.0
    for unit in range(len(bus.units)):
        layer.base_mw += _range_mw(me, bus, unit)[1]
    for k in range(me.stretches):
        _add_stretch(me, bus, bus._stretches[k], is_warm)
    for k in range(me.ties):
        _add_tie(me, bus, k, is_warm)
    limits_mvar = bus.has_voltages and bus.max_mvar < np.inf
    if limits_mvar and bus.min_mvar < bus.max_mvar:
        _add(me, bus, 1j, bus.min_mvar, bus.max_mvar, 0.0).output = layer.planned_mvar
    for sign in (1.0, -1.0):
        if limits_mvar and bus.holds_voltage:
            _add(me, bus, sign * 1j, 0.0, np.inf, penalty(me, _REACTIVE, _LATER)).output = 0.0
        if me.is_anchor:
            price = penalty(me, _IMBALANCE, _LATER_IMBALANCE)
            _add(me, bus, sign + 0j, 0.0, np.inf, price).output = sign * layer.stand_in_mw
    for k in range(layer.sources):
        _start_bounds(me, bus, k, is_warm)


@compiled
def unit_output_mw(me: Record, bus: Record, unit: int) -> float:
    low, p_mw, high = _range_mw(me, bus, unit)
    for k in range(me.stretches):
        if bus._stretches[k].unit == unit:
            p_mw += source_at(me, bus, k).output - source_at(me, bus, k).origin
    return min(max(p_mw, low), high)
