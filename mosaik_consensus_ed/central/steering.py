"""Keeps a central plan's stores from going both ways at once, by the rule that the agents use."""

from dataclasses import replace

import numpy as np

from ..algorithms.optimal import directions
from ..model.arrays import Floats
from ..model.units import Fleet
from .sources import Period, drawn


def steered(
    fleet: Fleet, period: Period, outputs: Floats, prices: Floats, top: float, is_first: bool
) -> Period | None:
    """With the limits that give each such store one direction. None if there is no such store."""
    low_mw, high_mw, count, has_waste = (
        period.low_mw.copy(),
        period.high_mw.copy(),
        period.count,
        False,
    )
    for tie in period.ties[period.ties["is_store"]]:
        unit = tie["unit"]
        parts_mw = outputs[:count, np.flatnonzero(fleet.stretches.unit == unit)]
        net_mw = parts_mw.sum(axis=1)
        lost = drawn(tie, parts_mw).sum(axis=1) - drawn(tie, net_mw)
        if not (wastes := lost > directions.WASTE * (tie["high"] - tie["low"])).any():
            continue
        has_waste, direction = True, wastes * np.where(net_mw > 0, 1.0, -1.0)
        low, high = low_mw[:count, unit], high_mw[:count, unit]
        if is_first:
            margin = prices[:count, fleet.node[unit]] - period.linear[:count, unit]
            rows = np.zeros((count, directions.ROW_NUMBERS))
            rows[:, [directions.MARGIN, directions.LOW, directions.HIGH]] = np.c_[margin, low, high]
            directions.choose_from_python(tie, fleet.quadratic[unit], rows.ravel())
            is_chosen = (-2 * top < margin) & (margin < 0)
            direction = np.where(is_chosen, rows[:, directions.DIRECTION], direction)
        origin_mw = period.origin_mw[:count, unit]
        low[direction > 0], high[direction < 0] = origin_mw[direction > 0], origin_mw[direction < 0]
    return replace(period, low_mw=low_mw, high_mw=high_mw) if has_waste else None
