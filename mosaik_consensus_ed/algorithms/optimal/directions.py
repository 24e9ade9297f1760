"""Which way a store should go in each interval, if it must not go both ways at once.

At a negative price a plan would charge and discharge together, to be paid for the losses. A real
store can only take turns. A dynamic programme over its level finds the turns that pay best.

That takes prices as given. Where many stores move them, one may end up idle with a direction that
is against its price. It is then turned round, which can only lower the cost.

A *store* is a unit that holds energy, and its *level* is that energy. A *plan* is a dispatch over
several intervals, and a *fixing* is one round of giving its stores directions. Here `row` is a
store's temporal row, the constraint in `problem/shapes.py` that ties its level to its outputs.
`by_interval` has its `LEVEL_BOUND` for each interval, and `now` is one of those.
`plan` is an array with `INTERVAL_NUMBERS` for each interval, which the agents and `ipopt` fill in
from a solved plan.
"""

import numpy as np

from ...agents.compiled import Record, Rows, compiled, entry_point, inlined
from ...model.arrays import Floats

# The dynamic programme has this many levels, evenly spread over the store's range.
LEVELS = 65
# The places among an interval's numbers.
MARGIN = 0  # what one more MW earns: the price less the unit's linear cost
LOW = 1  # the range of the output
HIGH = 2
OUTPUT = 3
LOST = 4  # the power that is lost by charging and discharging at once
DIRECTION = 5  # 1 to discharge, -1 to charge, and 0 for either
QUADRATIC = 6  # the quadratic coefficient of the unit's cost
_LATER_COSTS = 7  # for each level at the interval's end: the least cost from then on
INTERVAL_NUMBERS = _LATER_COSTS + LEVELS

# A plan wastes energy if it loses this share of a store's range by going both ways.
WASTE_SHARE = 1e-4
# A plan is given new directions and solved again at most this often. Then it is taken as it is.
MOST_FIXINGS = 5
# A level below its least costs this many times the largest margin, so that it never pays.
_SHORTFALL_FACTOR = 4


@inlined
def holds_energy(row: Record) -> bool:
    """Whether a temporal row's level carries over to the next interval, as a store's does."""
    return row.retention > 0


@compiled
def with_losses(now: Record, p_mw: float) -> float:
    """An output with the losses of conversion of a temporal row: how fast it empties a store."""
    return p_mw / now.discharge_efficiency if p_mw > 0 else p_mw * now.charge_efficiency


@compiled
def next_direction(row: Record, direction: float, p_mw: float, lost: float, margin: float) -> float:
    """A store's new direction in an interval of a solved plan, in which it had `direction`."""
    little = WASTE_SHARE * (row.high - row.low)
    if lost > little:
        return 1.0 if p_mw > 0 else -1.0
    is_idle_against_its_price = abs(p_mw) < little and direction * margin < 0
    return -direction if is_idle_against_its_price else direction


@compiled
def _best(row: Record, now: Record, interval: Floats, level: float) -> tuple[float, float]:
    """The least cost from an interval's start at this level on, and the output that has it.

    It tries standing still, and going to each of the levels.
    """
    spacing = (row.high - row.low) / (LEVELS - 1)
    level = now.retention * level + now.added
    least_cost = np.inf
    best_mw = 0.0
    for target in range(-1, LEVELS):
        fall = level - row.low - target * spacing if target >= 0 else 0.0
        p_mw = fall * now.discharge_efficiency if fall > 0 else fall / now.charge_efficiency
        p_mw = min(max(p_mw, interval[LOW]), interval[HIGH])
        # The later cost is interpolated between the two levels around the one that this leads to.
        position = (level - with_losses(now, p_mw) - row.low) / spacing
        position = min(max(position, 0.0), LEVELS - 1.0)
        below = min(int(position), LEVELS - 2)
        cost = (below + 1 - position) * interval[_LATER_COSTS + below]
        cost += (position - below) * interval[_LATER_COSTS + below + 1]
        cost += (interval[QUADRATIC] * p_mw - interval[MARGIN]) * p_mw
        if cost < least_cost:
            least_cost = cost
            best_mw = p_mw
    return least_cost, best_mw


@compiled
def _choose(row: Record, by_interval: Rows, top: float, plan: Floats) -> None:
    """Run the dynamic programme, and set the directions of the intervals with a negative margin."""
    count = len(plan) // INTERVAL_NUMBERS
    spacing = (row.high - row.low) / (LEVELS - 1)
    largest_margin = 0.0
    for number in range(count):
        largest_margin = max(largest_margin, abs(plan[number * INTERVAL_NUMBERS + MARGIN]))
    for number in range(count - 1, -1, -1):
        interval = plan[number * INTERVAL_NUMBERS :]
        for step in range(LEVELS):
            level = row.low + step * spacing
            cost = _SHORTFALL_FACTOR * largest_margin * max(by_interval[number].low - level, 0.0)
            if number < count - 1:
                later_cost, _ = _best(
                    row, by_interval[number + 1], interval[INTERVAL_NUMBERS:], level
                )
                cost += later_cost
            interval[_LATER_COSTS + step] = cost
    level = row.initial_level
    for number in range(count):
        interval = plan[number * INTERVAL_NUMBERS :]
        now = by_interval[number]
        _, p_mw = _best(row, now, interval, level)
        level = now.retention * level + now.added - with_losses(now, p_mw)
        # A margin below −2·top comes from no unit's cost, but from the penalty of a limit that this
        # store helps to keep. Such an interval keeps the direction that it has.
        if -2 * top < interval[MARGIN] < 0:
            interval[DIRECTION] = 1.0 if p_mw > 0 else -1.0


@compiled
def fix_directions(
    row: Record, by_interval: Rows, top: float, is_first: bool, plan: Floats
) -> bool:
    """Set a store's direction in each interval of a plan. Returns whether any has changed.

    `top` is the dearest marginal cost. Only the first fixing of a plan runs the dynamic programme.
    """
    has_changed = False
    for start in range(0, len(plan), INTERVAL_NUMBERS):
        interval = plan[start:]
        before = interval[DIRECTION]
        after = next_direction(row, before, interval[OUTPUT], interval[LOST], interval[MARGIN])
        interval[DIRECTION] = after
        if after != before:
            has_changed = True
    if has_changed and is_first:
        _choose(row, by_interval, top, plan)
    return has_changed


@entry_point
def fix_from_python(
    row: Record, by_interval: Rows, top: float, is_first: bool, plan: Floats
) -> bool:
    """`fix_directions`, for a caller that is not compiled."""
    return fix_directions(row, by_interval, top, is_first, plan)
