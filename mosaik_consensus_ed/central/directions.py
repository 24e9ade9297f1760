"""Keeps the stores in a plan of `ipopt` from charging and discharging at once.

At a negative price a plan would do both, to be paid for the losses. After each solve, such a store
is given one direction in each interval, by the rule in `algorithms/optimal/directions.py`.

A *store* is a unit that holds energy, and its *direction* says whether it may only charge or only
discharge. A *plan* is the dispatch of the present interval and of any later ones within the
horizon. A store's *temporal row* is the constraint that ties its energy to its outputs.
"""

from dataclasses import replace

import numpy as np

from ..algorithms.optimal import directions
from ..model.arrays import Floats
from ..problem.statement import Statement
from .variables import Intervals, with_losses


class DirectionFixing:
    """The directions that the stores of one problem have been given so far."""

    def __init__(
        self, statement: Statement, intervals: Intervals, top_price: float, keeps_course: bool
    ) -> None:
        """A store that `keeps_course` does not choose its directions by the prices."""
        self._keeps_course = keeps_course
        self._statement = statement
        self._free = intervals
        self._top_price = top_price
        self._direction = np.zeros(intervals.linear.shape)
        """By interval and unit: 1 if it may only give, -1 if it may only draw, and 0 for either."""
        self._solves = 0

    @property
    def intervals(self) -> Intervals:
        """The problem's intervals, with the ranges that keep each store to its direction."""
        free = self._free
        min_mw = np.where(self._direction > 0, free.origin_mw, free.min_mw)
        max_mw = np.where(self._direction < 0, free.origin_mw, free.max_mw)
        return replace(free, min_mw=min_mw, max_mw=max_mw)

    def must_solve_again(self, values: Floats, prices: Floats) -> bool:
        """Give new directions where a solved plan needs them, and return whether to solve again.

        `values` are the plan's variables, and `prices` those of its nodes, both by interval.
        """
        has_changed = False
        for number, row in enumerate(self._statement.temporal_rows):
            if row["retention"] > 0:
                has_changed |= self._fix_store(number, values, prices)
        self._solves += 1
        return has_changed and self._solves <= directions.MOST_FIXINGS

    def _fix_store(self, number: int, values: Floats, prices: Floats) -> bool:
        """Set the directions of the store with this temporal row. Returns whether any changed."""
        fleet = self._statement.fleet
        row = self._statement.temporal_rows[number]
        unit = row["unit"]
        free = self._free
        real = slice(free.real_count)
        segments_mw = values[real, np.flatnonzero(fleet.segments.unit == unit)]
        p_mw = segments_mw.sum(axis=1)
        plan = np.zeros((free.real_count, directions.INTERVAL_NUMBERS))
        plan[:, directions.OUTPUT] = p_mw
        in_interval = free.level_bounds[real, number]
        emptying_mw = with_losses(in_interval[:, None], segments_mw).sum(axis=1)
        plan[:, directions.LOST] = emptying_mw - with_losses(in_interval, p_mw)
        plan[:, directions.MARGIN] = prices[real, fleet.node[unit]] - free.linear[real, unit]
        plan[:, directions.QUADRATIC] = free.quadratic[real, unit]
        plan[:, directions.LOW] = free.min_mw[real, unit]
        plan[:, directions.HIGH] = free.max_mw[real, unit]
        plan[:, directions.DIRECTION] = self._direction[real, unit]
        is_first = self._solves == 0 and not self._keeps_course
        has_changed = directions.fix_from_python(
            row, np.ascontiguousarray(in_interval), self._top_price, is_first, plan.ravel()
        )
        self._direction[real, unit] = plan[:, directions.DIRECTION]
        return has_changed
