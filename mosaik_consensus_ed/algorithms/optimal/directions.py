"""Which way a store should go in each interval, if it must not go both ways at once.

At a negative price a plan would charge and discharge together, to be paid for the losses. A real
store can only take turns. A dynamic programme over its level finds those that pay best.
"""

import numpy as np

from ...agents.compiled import Record, compiled, entry_point
from ...model.arrays import Floats

LEVELS = 65
# An interval's row: what a MW more earns, the limits, the direction, and each level's later cost.
MARGIN, LOW, HIGH, DIRECTION, _COSTS = range(5)
ROW_NUMBERS = _COSTS + LEVELS
# A plan wastes energy if it loses this share of a store's range by going both ways.
WASTE = 1e-4
# A plan that still does is given directions this often at most.
MOST_STEERINGS = 4


@compiled
def drawn(tie: Record, p_mw: float) -> float:
    """From a store, for this output."""
    return p_mw / tie.discharge_efficiency if p_mw > 0 else p_mw * tie.charge_efficiency


@compiled
def _best(tie: Record, quadratic: float, row: Floats, level: float) -> tuple[float, float]:
    """The least cost from this level on, and the output that has it."""
    gap, least, best_mw = (tie.high - tie.low) / (LEVELS - 1), np.inf, 0.0
    for target in range(-1, LEVELS):
        fall = level - tie.low - target * gap if target >= 0 else 0.0
        p_mw = fall * tie.discharge_efficiency if fall > 0 else fall / tie.charge_efficiency
        p_mw = min(max(p_mw, row[LOW]), row[HIGH])
        at = min(max((level - drawn(tie, p_mw) - tie.low) / gap, 0.0), LEVELS - 1.0)
        below = min(int(at), LEVELS - 2)
        cost = (below + 1 - at) * row[_COSTS + below] + (at - below) * row[_COSTS + below + 1]
        cost += (quadratic * p_mw - row[MARGIN]) * p_mw
        if cost < least:
            least, best_mw = cost, p_mw
    return least, best_mw


@compiled
def choose(tie: Record, quadratic: float, rows: Floats) -> None:
    """Fills in each row's direction: 1 to discharge, and -1 to charge."""
    count, gap, dearest = len(rows) // ROW_NUMBERS, (tie.high - tie.low) / (LEVELS - 1), 0.0
    for interval in range(count):
        dearest = max(dearest, abs(rows[interval * ROW_NUMBERS + MARGIN]))
    for interval in range(count - 1, -1, -1):
        row = rows[interval * ROW_NUMBERS :]
        for at in range(LEVELS):
            level = tie.low + at * gap
            if interval == count - 1:
                row[_COSTS + at] = 4 * dearest * max(tie.final - level, 0.0)
            else:
                row[_COSTS + at] = _best(tie, quadratic, row[ROW_NUMBERS:], level)[0]
    level = tie.level
    for interval in range(count):
        row = rows[interval * ROW_NUMBERS :]
        p_mw = _best(tie, quadratic, row, level)[1]
        row[DIRECTION], level = 1.0 if p_mw > 0 else -1.0, level - drawn(tie, p_mw)


@entry_point
def choose_from_python(tie: Record, quadratic: float, rows: Floats) -> None:
    choose(tie, quadratic, rows)
