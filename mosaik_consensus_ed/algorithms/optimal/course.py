"""What it costs a unit to leave its *course*, in an interval for which no whole plan is made.

With the setting `replan_every`, the intervals between two plans are each solved alone. A store's or
a ramping unit's course is what the last plan has left for it in that interval: a level ŷ, and the
*worth* w of one more of that level to the later intervals. The level y then costs

    −w·y + ½·k·(y − ŷ)²

If the forecasts were right, the first term makes the planned dispatch the cheapest again, at the
planned prices. The second makes it the only such dispatch, and holds the unit near it if they were
wrong. Its slope stays below every limit's penalty, so balance and limits go first.

A *temporal row* defines a *level* from one unit's outputs, as in `problem/shapes.py`. `now` is that
row's `LEVEL_BOUND` in the present interval. Since no interval comes before the present one, the
level of a ramp is then the output itself. The agents and `ipopt` both use this file.
"""

from typing import NamedTuple

import numpy as np

from ...agents.compiled import Record, compiled
from ...problem import penalties
from .directions import holds_energy, with_losses

# A level that can move by less than this share of its usual range counts as moving so far.
_LEAST_SPAN_SHARE = 1e-3


class HeldLevel(NamedTuple):
    """The cost and the range of a level that is held to its course."""

    linear: float
    rise: float
    """k, by which the marginal cost rises for each unit of the level."""
    low: float
    high: float
    penalty_below: float


@compiled
def rounded_price(price: float) -> float:
    """The size of a price, rounded up to the next power of √2."""
    return 2 ** (np.ceil(2 * np.log2(abs(price))) / 2)


@compiled
def held_level(
    row: Record, now: Record, range_mw: tuple[float, float], level: float, worth: float, top: float
) -> HeldLevel:
    """Hold a row's level to this course, as far as the unit's present range can reach it.

    `top` is the dearest marginal cost, in the same money as `worth`.
    """
    idle = now.retention * row.initial_level + now.added
    at_least_mw = idle + row.per_mw * with_losses(now, range_mw[0])
    at_most_mw = idle + row.per_mw * with_losses(now, range_mw[1])
    lowest = min(at_least_mw, at_most_mw)
    highest = max(at_least_mw, at_most_mw)
    aim = min(max(level, lowest), highest)
    span = max(highest - lowest, _LEAST_SPAN_SHARE * (row.high - row.low))
    rise = row.course_penalty * top / span if span else 0.0
    linear = -worth - rise * aim
    if not holds_energy(row):  # the unit's range keeps the ramp, so these bounds never bind
        return HeldLevel(linear, rise, lowest - span, highest + span, now.penalty_below)
    safe_level = min(row.safe_level, aim)
    if safe_level > now.low:
        return HeldLevel(linear, rise, safe_level, now.high, penalties.TARGET_PENALTY)
    return HeldLevel(linear, rise, now.low, now.high, now.penalty_below)
