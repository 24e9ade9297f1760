"""What a plan of `ipopt` leaves for the intervals before the next one, with `replan_every`.

`algorithms/optimal/course.py` explains a *course*, and what it costs to leave one. A *temporal row*
defines a *level*, such as a store's energy, from one unit's outputs in successive intervals.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..algorithms.optimal.course import Course, held_level, price_scale
from ..model.arrays import Floats, Ints
from ..problem.statement import Statement
from .ipopt_data import Task
from .programme import Point
from .variables import Intervals, segments_of_units


class Courses(NamedTuple):
    """The course of each temporal row, in each interval of one plan."""

    first_interval: int
    units: Ints
    """By row: its unit."""
    levels: Floats
    """By interval and row, as is `worths`."""
    worths: Floats
    price_scales: list[float]
    """By row."""

    @classmethod
    def of(cls, task: Task, point: Point, first_interval: int) -> "Courses":
        """The courses in a solved plan."""
        fleet = task.problem.fleet
        rows = task.problem.statement.temporal_rows
        count = task.intervals.real_count
        values = task.values(point)[:count]
        beyond_origin_mw = values @ segments_of_units(fleet, rows["unit"], values.shape[1]).T
        p_mw = task.intervals.origin_mw[:count, rows["unit"]] + beyond_origin_mw
        levels = values[:, len(fleet.segments.unit) :][:, : len(rows)]
        holds_energy = rows["retention"] > 0

        multipliers = task.level_prices(point)[:count]
        per_level = task.intervals.level_bounds["retention"][1:count] + (
            rows["per_mw_before"] / rows["per_mw"]
        )
        # After the last interval, a store's energy is worth what its final energy has cost.
        worths = np.vstack([multipliers[1:] * per_level, multipliers[-1] * holds_energy])
        levels = np.where(holds_energy, levels, rows["per_mw"] * p_mw)
        highest_prices = abs(task.prices(point)[:count, fleet.node[rows["unit"]]]).max(axis=0)
        scales = [price_scale(price, task.top_price) for price in highest_prices]
        return cls(first_interval, rows["unit"], levels, worths, scales)

    def covers(self, statement: Statement, interval: int) -> bool:
        """Whether this interval is a later one of the plan, and still has the same rows."""
        is_later = 0 < interval - self.first_interval < len(self.levels)
        return is_later and np.array_equal(self.units, statement.temporal_rows["unit"])

    def held(self, statement: Statement, alone: Intervals, interval: int) -> Intervals:
        """One interval `alone`, with each level held to its course there."""
        place = interval - self.first_interval
        bounds = alone.level_bounds.copy()
        linear = np.zeros(bounds.shape)
        quadratic = np.zeros(bounds.shape)
        for number, row in enumerate(statement.temporal_rows):
            now = bounds[0, number]
            range_mw = (alone.min_mw[0, row.unit], alone.max_mw[0, row.unit])
            level = self.levels[place, number]
            worth = self.worths[place, number]
            course = Course(level, worth, self.price_scales[number])
            held = held_level(row, now, range_mw, alone.linear[0, row.unit], course)
            linear[0, number] = held.linear
            quadratic[0, number] = held.rise / 2
            now.applies = True
            now.low = held.low
            now.high = held.high
            now.penalty_below = held.penalty_below
        return replace(alone, level_bounds=bounds, level_linear=linear, level_quadratic=quadratic)
