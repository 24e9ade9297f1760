"""What it costs a unit to leave its *course*, in an interval for which no whole plan is made.

With the setting `replan_every`, the intervals between two plans are each solved alone. A store's or
a ramping unit's course is what the last plan has left for it in that interval: a level ŷ, and the
*worth* w of one more of that level to the later intervals. The level y then costs

    −w·y + ½·k·(y − ŷ)²

If the forecasts were right, the first term makes the planned dispatch the cheapest again, at the
planned prices. The second makes it the only such dispatch, and holds the unit near it if they were
wrong. Its slope stays below every limit's penalty, so balance and limits go first. The level also
stays within its row's *safe* range, from which the unit can still keep its later bounds.

A *temporal row* defines a *level* from one unit's outputs, as in `problem/shapes.py`. `now` is that
row's `LEVEL_BOUND` in the present interval. Since no interval comes before the present one, the
level of a ramp is then the output itself. The agents and `ipopt` both use this file, whose prices
are in the user's money.
"""

from typing import NamedTuple

from ...agents.compiled import Record, compiled
from ...problem import penalties
from .directions import holds_energy, with_losses

# A level that can move by less than this share of its usual range counts as moving so far.
_LEAST_SPAN_SHARE = 1e-3
# Where energy is free, or as dear as shedding, k is still reckoned from this share of a price.
_LEAST_PRICE_SHARE = 0.01


class Course(NamedTuple):
    """What a plan has left for one temporal row in one interval."""

    level: float
    worth: float
    price_scale: float
    """The size of the plan's prices at the unit's bus, from `price_scale`."""


class HeldLevel(NamedTuple):
    """The cost and the range of a level that is held to its course."""

    linear: float
    rise: float
    """k, by which the marginal cost rises for each unit of the level."""
    low: float
    high: float
    penalty_below: float


@compiled
def price_scale(highest_price: float, top: float) -> float:
    """The largest size of a bus's prices in a plan, kept near `top`, the dearest marginal cost."""
    return min(max(highest_price, _LEAST_PRICE_SHARE * top), top)


@compiled
def _steepest_slope(row: Record, now: Record, course: Course, linear_cost: float) -> float:
    """k·(y − ŷ) as far from its course as the unit can get. It is less than shedding would cost."""
    slope = row.course_penalty * course.price_scale
    below_shedding = (row.shedding_price - linear_cost) * now.discharge_efficiency - course.worth
    return min(slope, max(below_shedding / 2, _LEAST_PRICE_SHARE * slope))


@compiled
def held_level(
    row: Record, now: Record, range_mw: tuple[float, float], linear_cost: float, course: Course
) -> HeldLevel:
    """Hold a row's level to its course, as far as the unit's present range can reach that."""
    idle = now.retention * row.initial_level + now.added
    at_least_mw = idle + row.per_mw * with_losses(now, range_mw[0])
    at_most_mw = idle + row.per_mw * with_losses(now, range_mw[1])
    lowest = min(at_least_mw, at_most_mw)
    highest = max(at_least_mw, at_most_mw)
    aim = min(max(course.level, lowest), highest)
    span = max(highest - lowest, _LEAST_SPAN_SHARE * (row.high - row.low))
    rise = _steepest_slope(row, now, course, linear_cost) / span if span else 0.0
    linear = -course.worth - rise * aim

    safe_low = min(row.safe_low, aim)
    if not holds_energy(row):
        # Where the unit's own range is safe, these bounds lie beyond it, so that they never bind.
        low = safe_low if safe_low > lowest else lowest - span
        safe_high = max(row.safe_high, aim)
        high = safe_high if safe_high < highest else highest + span
        return HeldLevel(linear, rise, low, high, now.penalty_below)
    if safe_low > now.low:
        return HeldLevel(linear, rise, safe_low, now.high, penalties.TARGET_PENALTY)
    return HeldLevel(linear, rise, now.low, now.high, now.penalty_below)
