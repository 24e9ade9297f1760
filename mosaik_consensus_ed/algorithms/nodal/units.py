"""Equation 5 of `__init__.py`: what the units of one bus give at the end of a step.

The more they give, the lower the bus's price ends, by as much as the agent's belief says. So their
*answer* is where their supply meets that falling line.

A slack bus has one more unit, the *elastic* one, which gives or takes any power at a penalty. So
there is a solution even in a shortfall. So has a bus whose neighbour is not heard, as the slack may
lie behind that. Its output is no part of any setpoint.
"""

import math

from . import pace
from .algebra import dot, helper
from .state import PRICE, REACTIVE_PRICE, LocalView, Memory

# w, as a multiple of `price_scale` / `top_mw`. Without it, a linear cost would jump between limits.
_WEIGHT = 0.03
# The share of a change in a unit's slope that the belief takes in each step. If it took all, the
# neighbours would count on a unit at one moment and not at all in the next.
_SLOPE_SHARE = 0.1
# A unit whose pace is this low has swung at least ten times in quick succession.
_JUMPING_LOG_PACE = -4.0
# The elastic unit's price, as a multiple of the dearest marginal cost. It is far above a limit's.
_ELASTIC_PENALTY = 1e5
# The search for the answer ends within this share of `top_mw`, which halving alone would reach too.
_ACCURACY = 1e-13
_MOST_TRIALS = 80


@helper
def _clipped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@helper
def _weight(me: Memory) -> float:
    """w, in price for each MW."""
    return _WEIGHT * pace.caution(me) * me.price_scale / me.top_mw


@helper
def _answer_real_units(me: Memory, bus: LocalView, rise_mw: float, weight: float) -> None:
    """Find each unit's answer, if all together give `rise_mw` more than before."""
    for number in range(len(bus.units)):
        unit = me.units[number]
        unit.answer_mw = _clipped(unit.p_mw, bus.units[number].min_mw, bus.units[number].max_mw)
        unit.answer_slope = 0.0
    for index in range(len(bus.cost_segments)):
        segment = bus.cost_segments[index]
        rated = bus.units[segment.unit]
        low_mw = max(segment.from_mw, rated.min_mw)
        high_mw = min(segment.to_mw, rated.max_mw)
        if high_mw <= low_mw:
            continue
        unit = me.units[segment.unit]
        margin = unit.price - unit.price_drop * rise_mw - rated.linear - segment.added_slope
        slope = 1 / (2 * rated.quadratic + weight)
        best_mw = slope * (margin + weight * unit.p_mw)
        unit.answer_mw += _clipped(best_mw, low_mw, high_mw) - _clipped(unit.p_mw, low_mw, high_mw)
        if low_mw < best_mw < high_mw:
            unit.answer_slope = slope


@helper
def _answer_elastic_unit(me: Memory, rise_mw: float, weight: float, is_there: bool) -> None:
    """Find the elastic unit's answer, which is 0 unless the price passes its penalty."""
    unit = me.units[len(me.units) - 1]
    pull = unit.price - unit.price_drop * rise_mw + weight * unit.p_mw
    penalty = _ELASTIC_PENALTY * me.top_price
    unit.answer_mw = (pull - _clipped(pull, -penalty, penalty)) / weight if is_there else 0.0
    unit.answer_slope = 1 / weight if unit.answer_mw != 0 else 0.0


@helper
def _find_answers(me: Memory, bus: LocalView, has_elastic: bool) -> None:
    """Search for the rise in the total output at which the answers add up to that rise."""
    weight = _weight(me)
    rise_mw = 0.0
    low_mw = 0.0
    high_mw = 0.0
    for trial in range(_MOST_TRIALS):
        _answer_real_units(me, bus, rise_mw, weight)
        _answer_elastic_unit(me, rise_mw, weight, has_elastic)
        surplus_mw = -rise_mw
        steepness = 1.0
        for number in range(len(me.units)):
            unit = me.units[number]
            surplus_mw += unit.answer_mw - unit.p_mw
            steepness += unit.answer_slope * unit.price_drop
        if abs(surplus_mw) <= _ACCURACY * me.top_mw * steepness:
            return
        if trial == 0:  # the answers fall as the rise grows, so this is as far as it can be
            low_mw = min(surplus_mw, 0.0)
            high_mw = max(surplus_mw, 0.0)
        elif surplus_mw > 0:
            low_mw = rise_mw
        else:
            high_mw = rise_mw
        rise_mw += surplus_mw / steepness
        if trial > 0 and not low_mw < rise_mw < high_mw:
            rise_mw = (low_mw + high_mw) / 2


@helper
def answer(
    me: Memory,
    bus: LocalView,
    prices: complex,
    rise_per_mw: complex,
    rise_per_mvar: complex,
    has_elastic: bool,
) -> complex:
    """Find the units' answers, and return the complex power that they add to the bus's.

    `prices` is Λ at the end of the step if no unit moves. It rises by `rise_per_mw` and
    `rise_per_mvar` for what they add, which mostly means that it falls.
    """
    mean_gives = 0j
    for number in range(len(bus.units)):
        me.units[number].gives = bus.units[number].gives
        mean_gives += bus.units[number].gives / len(bus.units)
    me.units[len(bus.units)].gives = 1.0
    if len(bus.units) == 0:
        mean_gives = 1.0
    rise = rise_per_mw * mean_gives.real + rise_per_mvar * mean_gives.imag
    for number in range(len(me.units)):
        unit = me.units[number]
        unit.price = dot(prices, unit.gives)
        unit.price_drop = max(-dot(rise, unit.gives), 0.0)
    _find_answers(me, bus, has_elastic)
    added = 0j
    for number in range(len(me.units)):
        unit = me.units[number]
        added += unit.gives * (unit.answer_mw - unit.p_mw)
    return added


@helper
def injection(me: Memory, bus: LocalView) -> complex:
    """The complex power that the units give before the step."""
    power = complex(me.units[len(bus.units)].p_mw, 0.0)
    for number in range(len(bus.units)):
        power += bus.units[number].gives * me.units[number].p_mw
    return power


@helper
def add_to_belief(me: Memory) -> None:
    """Add to the belief each unit's supply, as a line through its answer at the step's end."""
    price_step = complex(me.step[PRICE], me.step[REACTIVE_PRICE])
    for number in range(len(me.units)):
        unit = me.units[number]
        slope = unit.answer_slope
        if unit.log_pace < _JUMPING_LOG_PACE:
            # It jumps between its limits, where it shows no slope. So count on the one in between.
            slope = max(slope, 1 / _weight(me))
        unit.mean_slope += _SLOPE_SHARE * (slope - unit.mean_slope)
        before_step_mw = unit.answer_mw - unit.mean_slope * dot(price_step, unit.gives)
        parts = ((PRICE, unit.gives.real), (REACTIVE_PRICE, unit.gives.imag))
        for row, row_part in parts:
            me.gradient[row] -= row_part * before_step_mw
            for column, column_part in parts:
                me.curvature[row, column] -= unit.mean_slope * row_part * column_part


@helper
def move(me: Memory, share: float) -> None:
    """Move each unit's p by this share of the way to its answer, or less after a swing."""
    for number in range(len(me.units)):
        unit = me.units[number]
        way_mw = unit.answer_mw - unit.p_mw
        me.residual_mw += abs(way_mw)
        pace.adapt(unit, way_mw / me.top_mw, False)
        unit.p_mw += share * math.exp(unit.log_pace) * way_mw
