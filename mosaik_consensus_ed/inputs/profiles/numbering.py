"""Times that are the number of an hour or a period within a day."""

import datetime

import numpy as np

from ...model.arrays import Flags, Floats, Ints
from ...model.errors import InputError, warn
from ...model.spelling import DAY_S
from ...model.wording import as_typed
from ...settings import Scenario
from .clock_changes import (
    Choices,
    direction,
    ending_at,
    hint_of_standard_time,
    resolved,
    starting_at,
)
from .layout import Layout
from .stamps import coded
from .time_columns import PERIODS_PER_DAY, period_number
from .time_titles import label_of, role_of, span_s


def _numbers(layout: Layout, cells: list[str]) -> tuple[Ints, Flags]:
    """With the rows that are flagged, as 02X is."""
    texts, text_of = coded(cells)
    read = [period_number(text) for text in texts]
    if None in read:
        at = cells.index(texts[read.index(None)])
        raise InputError(
            f"{layout.body.where(at)}: '{cells[at]}' is not the number of an hour or a period. "
            "Write it like the others."
        )
    numbers, flags = zip(*filter(None, read), strict=True)
    return np.array(numbers)[text_of], np.array(flags)[text_of]


class Numbering:
    def __init__(self, layout: Layout, request: Scenario) -> None:
        self._layout, self._what, labels = layout, layout.time_column, layout.labels
        prefix = labels.counts[0].upper()
        self._is_hours = span_s(labels.title) == 3600 or prefix.startswith("H")
        numbers, self._flagged = _numbers(layout, labels.counts)
        label = request.time_label or label_of(labels.title) or "end" * prefix.startswith("HE")
        from_0 = label == "start" and bool(self._is_hours or request.time_label)
        # The number of the period that starts at midnight. Hours count from 0 as often as from 1.
        self._first = int(label == "end" or (not from_0 and numbers.min() > 0))
        self._first_is_open = (
            self._is_hours and not label and 0 < numbers.min() <= numbers.max() < 24
        )
        self._index = numbers - self._first
        self.step_s = self._period_s = self._period_length_s(request, len(set(labels.stamps)))
        self._group = layout.group
        self._within_s: Floats | float = 0.0
        if labels.parts:
            parts = _numbers(layout, labels.parts)[0]
            parts -= parts.min() > 0
            self.step_s = request.step_s or self._period_s / float(parts.max() + 1)
            # The same part of each hour makes an hourly series of its own.
            self._group = layout.group * (parts.max() + 1) + parts
            self._within_s = parts.astype(np.float64) * self.step_s

    @property
    def counts_from_1(self) -> bool:
        """Whether a number says how many periods have passed at its end."""
        return bool(self._first)

    def _period_length_s(self, request: Scenario, days: int) -> float:
        title, most = self._layout.labels.title, int(self._index.max()) + 1
        if stated := 3600.0 if self._is_hours else span_s(title):
            return stated
        is_settlement = "sett" in title.lower()
        filling = PERIODS_PER_DAY.get(most)
        if request.step_s and (days == 1 or not filling):
            return request.step_s
        if not filling or (days == 1 and filling == 3600 and is_settlement):
            raise InputError(
                f"{self._what} numbers {most} periods in a day, which does not tell how long one "
                f"is. Give its length, as in {as_typed('step_s', 1800)} for half hours."
            )
        if days == 1 and filling > 900 and role_of(title) != "time" and not is_settlement:
            warn(
                f"{self._what}: the {most} periods are taken to fill their day, at {filling:g} s "
                f"each. If they are shorter, give {as_typed('step_s')}."
            )
        return filling

    def instants(
        self, day_s: Floats, flagged: Flags, zone: datetime.tzinfo
    ) -> tuple[Floats, Flags, Flags]:
        """Each row's instant, whether that is in doubt, and whether the clocks change that day."""
        period_s, index, flagged = self._period_s, self._index.copy(), flagged | self._flagged
        midnight, next_midnight = (_midnights(day_s + shift, zone) for shift in (0, DAY_S))
        periods = (next_midnight - midnight) / period_s
        changing = next_midnight - midnight != DAY_S
        self._check_first(periods)
        by_clock = np.zeros(len(index), bool)
        for group, day in sorted(set(zip(self._group[changing], day_s[changing], strict=True))):
            rows = np.flatnonzero(changing & (self._group == group) & (day_s == day))
            filled = rows[~self._layout.blank(rows)]
            if len(filled) and self._follows_clock(
                filled, index, flagged, day, periods[rows[0]], zone
            ):
                by_clock[rows] = True
        wall_s = day_s + (index + self._first) * period_s
        shown = ending_at(wall_s, period_s, zone) if self._first else starting_at(wall_s, zone)
        counted = midnight + index * period_s
        beyond = np.flatnonzero(index >= np.where(by_clock, DAY_S / period_s, periods))
        for at in beyond[~self._layout.blank(beyond)][:1]:
            raise InputError(
                f"{self._layout.where(at)} is past the end of its day, which has {periods[at]:g} "
                f"periods of {period_s:g} s in {zone}. If the clocks went back then, name the "
                f"zone, as in {as_typed('timezone', 'Europe/Berlin')}. Otherwise check "
                f"{as_typed('step_s')} and {as_typed(self._layout.label_setting)}."
            )
        counted[beyond], by_clock[beyond], changing[beyond] = np.nan, False, True
        early, late = (np.where(by_clock, side, counted) for side in (shown.early, shown.late))
        instant, doubtful = resolved(Choices(early, late, changing), wall_s, flagged, self._group)
        return instant + self._within_s, doubtful, changing

    def _check_first(self, periods: Floats) -> None:
        index = self._index
        setting = self._layout.label_setting
        is_whole_short_day = (periods == 23).all() and len(np.unique(index)) == 23
        if self._first_is_open and not is_whole_short_day:
            raise InputError(
                f"{self._what} has neither an hour 0 nor an hour 24, so hour {index[0] + 1} may "
                f"start or end at {index[0] + 1:02}:00. Say {as_typed(setting, 'start')} or "
                f"{as_typed(setting, 'end')}."
            )

    def _follows_clock(
        self,
        rows: Ints,
        index: Ints,
        flagged: Flags,
        day_s: float,
        periods: float,
        zone: datetime.tzinfo,
    ) -> bool:
        """Whether the numbers of a day of change skip or repeat as clocks do, or count on."""
        usual = round(DAY_S / self._period_s)
        shown = starting_at(day_s + np.arange(usual) * self._period_s, zone)
        odd = np.flatnonzero(shown.early != shown.late)
        own = index[rows]
        if not len(odd) or own.max() < odd[0]:
            return False
        if periods > usual and own.max() >= usual:
            return self._moved_the_extra_hour(rows, index, flagged, odd[0], usual)
        if periods < usual <= len(set(own)):
            raise InputError(
                f"{self._layout.where(rows[0])} begins a day of {usual} periods, but as the clocks "
                f"go forward it has {periods:g} in {zone}. {hint_of_standard_time()}"
            )
        if own.max() >= periods or flagged[rows].any() or len(set(own)) < len(own):
            return True
        if own.max() == usual - 1 and self._is_hours:
            return True
        if own.min() < odd[0] + (periods > usual):
            has_hole = own.max() - own.min() >= len(own)
            return periods < usual and has_hole and own.max() != periods - 1
        if self._is_hours and self._first:
            raise InputError(
                f"{self._layout.where(rows[0])} is on a day when the clocks change, and its hours "
                "may follow the clock or count on from midnight. Give that day whole, or leave it "
                "out."
            )
        return self._is_hours

    def _moved_the_extra_hour(
        self, rows: Ints, index: Ints, flagged: Flags, repeated: int, usual: int
    ) -> bool:
        """Some files call the repeated hour 25, and put it in its place between the others."""
        own, one_group = index[rows].astype(float), np.zeros(len(rows), np.int64)
        if direction(own, one_group) or not self._is_hours:
            return False
        extra = own == usual
        if not direction(np.where(extra, repeated, own), one_group):
            warn(
                f"{self._what}: hour {usual + self._first} is taken for the last of its day, as "
                "the rows are not in order. If it is the hour that repeats, number it as its twin."
            )
            return False
        index[rows[extra]], flagged[rows[extra]] = repeated, True
        return True


def _midnights(day_s: Floats, zone: datetime.tzinfo) -> Floats:
    # Where the clocks skip midnight, the day begins at 01:00.
    return np.fmin(starting_at(day_s, zone).early, starting_at(day_s + 3600, zone).early)
