"""The account of which units run, for how long they have, and what their starts cost.

A *committable* unit is one that the dispatch starts and stops. The *schedule* says which of them
are on in each interval of the last plan, and one is *chosen* if it is to run now. Arrays are by
unit.
"""

import numpy as np

from ...model.arrays import Flags, Floats
from ...model.figures import Figures
from ...model.outlook import Outlook
from .series import or_else

# Hours that differ by less than this are the same, but for rounding in their sums.
ROUNDING_H = 1e-7


class Commitments:
    """The state of all units, as the present interval began, and the last schedule."""

    def __init__(self, figures: Figures, hours: float) -> None:
        """`hours` is the length of an interval."""
        self.hours = hours
        self.is_committable = np.array([unit.committable for unit in figures.units], dtype=bool)
        self.any = bool(self.is_committable.any())
        since_ever_h = np.where([unit.in_service for unit in figures.units], np.inf, -np.inf)
        self.on_h = or_else(figures["initial_on_h"], since_ever_h)
        """For how long it has run, or if negative, been off."""
        self.is_chosen = self.was_on | ~self.is_committable
        """False for a committable unit that is to be off now."""
        self._schedule = self.is_chosen[None]
        self._first_interval = 0

    @property
    def was_on(self) -> Flags:
        """Whether it ran in the interval before."""
        return self.on_h >= 0

    def on_h_after(self, is_running: Flags) -> Floats:
        """What `on_h` will be, if these units run in the present interval."""
        on_h = np.maximum(self.on_h, 0.0) + self.hours
        off_h = np.minimum(self.on_h, 0.0) - self.hours
        return np.where(is_running, on_h, off_h)

    def may_start(self, figures: Figures) -> Flags:
        """Whether it may run in the present interval, by its least time off."""
        return self.was_on | (-self.on_h >= np.nan_to_num(figures["min_down_h"]) - ROUNDING_H)

    def start_cost_per_h(self, figures: Figures, is_running: Flags) -> Floats | float:
        """The cost of each unit's start in the present interval, divided by its hours."""
        is_start = is_running & ~self.was_on
        if not np.count_nonzero(is_start):
            return 0.0
        is_cold = -self.on_h > figures["cold_after_h"] + ROUNDING_H
        cost = np.where(is_cold, figures["cold_start_cost"], figures["start_cost"])
        return np.nan_to_num(cost) * is_start / self.hours

    def restore(self, on_h: Floats) -> None:
        """Take up an earlier run, which has left the units on or off for so long, or NaN."""
        self.on_h = or_else(on_h, self.on_h)
        self.take(self.was_on[None], 0)
        self.is_chosen = self._schedule[0]

    def take(self, schedule: Flags, first_interval: int) -> None:
        """Keep a new schedule, which is by interval from this one on, and by unit."""
        self._schedule = schedule | ~self.is_committable
        self._first_interval = first_interval

    def schedule_from(self, interval: int, count: int) -> Flags:
        """The schedule for so many intervals from this one on. Its last interval is repeated."""
        rows = np.arange(count) + interval - self._first_interval
        return self._schedule[rows.clip(0, len(self._schedule) - 1)]

    def applied_to(self, outlook: Outlook) -> Outlook:
        """An outlook in which a unit gives nothing where the schedule has it off."""
        if not self.any:
            return outlook
        is_on = self.schedule_from(outlook.interval + 1, len(outlook.min_mw))
        return outlook.with_schedule(is_on)
