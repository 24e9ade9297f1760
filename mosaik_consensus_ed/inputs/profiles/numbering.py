"""Reads times that are a date and the number of an hour or a period within that day.

A *period* is one of a day's equal parts. Three things about such numbers must be found out: how
long a period is, whether the first one is 0 or 1, and what happens on a day when the clocks change.
There the numbers either *count on* from midnight, to 23 or 25 hours, or *follow the clock*, and so
skip or repeat an hour.

A *wall time* is what the clocks show, and an *instant* is the time in UTC, both in seconds since
1970. When the clocks go back, two rows have the same wall time, and are *twins*. A file may *flag*
one of them, as with the X of 02X. A *zone* is the area or the meter that a row is about, in a file
with several rows for each time.
"""

import datetime
from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats, Ints
from ...model.errors import InputError, warn
from ...model.spelling import DAY_S
from ...model.wording import as_typed
from ...settings import Scenario
from .clock_changes import (
    PossibleStarts,
    RowOrder,
    RowStarts,
    choose_starts,
    ending_at,
    hint_of_standard_time,
    row_order,
    starting_at,
)
from .distinct import distinct_texts
from .layout import Layout
from .time_cells import PERIOD_S_BY_COUNT, period_number
from .time_titles import Role, role_of, seconds_per_count, time_label_of

_HOUR_S = 3600.0
_QUARTER_HOUR_S = 900.0


class _RowPeriods(NamedTuple):
    """The period of each row of the file."""

    number: Ints
    is_flagged: Flags
    """Whether the row is set apart from its twin in the hour that repeats, as 02X is."""


class _DayOfChange(NamedTuple):
    """One zone's rows on a day when the clocks change."""

    rows: Ints
    """The indices of those of its rows that have values."""
    midnight_wall_s: float
    period_count: float
    """The number of periods that this day really has."""


class Numbering:
    """How one file numbers the periods of its days, and the instants that follow from that."""

    def __init__(self, layout: Layout, scenario: Scenario) -> None:
        self._layout = layout
        times = layout.written_times
        first_cell = times.counts[0].upper()
        self._are_hours = seconds_per_count(times.title) == _HOUR_S or first_cell.startswith("H")
        numbers, is_flagged = _read_numbers(layout, times.counts)

        time_label = scenario.time_label or time_label_of(times.title)
        if not time_label and first_cell.startswith("HE"):
            time_label = "end"
        # Hours count from 0 as often as from 1, so a title that says "start" settles that for them.
        is_said_to_count_from_0 = time_label == "start" and (self._are_hours or scenario.time_label)
        seems_to_count_from_1 = bool(numbers.min() > 0) and not is_said_to_count_from_0
        self.counts_from_1 = time_label == "end" or seems_to_count_from_1
        """Whether a period's number says how many periods have passed at its end."""
        has_neither_0_nor_24 = numbers.min() > 0 and numbers.max() < 24
        self._is_first_hour_in_doubt = self._are_hours and not time_label and has_neither_0_nor_24

        self._first_number = 1 if self.counts_from_1 else 0
        self._periods = _RowPeriods(numbers - self._first_number, is_flagged)
        """Each row's period, numbered from 0 at midnight."""
        self._period_s = self._find_period_s(scenario)

        self.step_s = self._period_s
        """The length of a row, which is less than a period if the hours are divided further."""
        self._group_of_row = layout.zone_of_row
        """The groups of rows in which each period should come once."""
        self._within_hour_s: Floats | float = 0.0
        if times.counts_within_hour:
            self._divide_hours(times.counts_within_hour, scenario)

    def starts(self, date_s: Floats, is_flagged: Flags, time_zone: datetime.tzinfo) -> RowStarts:
        """When each row starts, given the wall time of its date's midnight.

        `is_flagged` has any flags for the repeated hour that stand outside the column of numbers.
        """
        period_s = self._period_s
        periods = _RowPeriods(self._periods.number.copy(), is_flagged | self._periods.is_flagged)
        midnight = _start_of_day(date_s, time_zone)
        day_length_s = _start_of_day(date_s + DAY_S, time_zone) - midnight
        periods_in_day = day_length_s / period_s
        near_change = day_length_s != DAY_S
        self._check_first_hour(periods_in_day)

        follows_clock = np.zeros(len(date_s), bool)
        days_of_change = set(zip(self._group_of_row[near_change], date_s[near_change], strict=True))
        for group, day_s in sorted(days_of_change):
            rows = np.flatnonzero(near_change & (self._group_of_row == group) & (date_s == day_s))
            filled_rows = rows[~self._layout.are_blank(rows)]
            day = _DayOfChange(filled_rows, day_s, periods_in_day[rows[0]])
            if len(filled_rows) and self._follows_clock(day, periods, time_zone):
                follows_clock[rows] = True

        wall_s = date_s + (periods.number + self._first_number) * period_s
        if self.counts_from_1:
            by_clock = ending_at(wall_s, period_s, time_zone)
        else:
            by_clock = starting_at(wall_s, time_zone)
        by_counting = midnight + periods.number * period_s

        # A table with a column for hour 25 has a blank cell there on all other days.
        periods_allowed = np.where(follows_clock, DAY_S / period_s, periods_in_day)
        rows_past_end = np.flatnonzero(periods.number >= periods_allowed)
        self._check_that_are_blank(rows_past_end, periods_in_day, time_zone)
        by_counting[rows_past_end] = np.nan
        follows_clock[rows_past_end] = False
        near_change[rows_past_end] = True

        possible = PossibleStarts(
            early=np.where(follows_clock, by_clock.early, by_counting),
            late=np.where(follows_clock, by_clock.late, by_counting),
            near_change=near_change,
        )
        starts = choose_starts(possible, wall_s, periods.is_flagged, self._group_of_row)
        return starts._replace(instant=starts.instant + self._within_hour_s)

    def _find_period_s(self, scenario: Scenario) -> float:
        """A period's length, from the title, from their number in a day, or from `step_s`."""
        if self._are_hours:
            return _HOUR_S
        title = self._layout.written_times.title
        if titled_s := seconds_per_count(title):
            return titled_s

        period_count = int(self._periods.number.max()) + 1
        day_filling_s = PERIOD_S_BY_COUNT.get(period_count)
        # The periods of a single day may stop short of its end.
        is_single_day = len(set(self._layout.written_times.stamps)) == 1
        if scenario.step_s and (is_single_day or not day_filling_s):
            return scenario.step_s

        are_settlement_periods = "sett" in title.lower()
        # 24 settlement periods on a single day may be hours, or half hours that end at noon.
        may_be_half_a_day = is_single_day and are_settlement_periods and day_filling_s == _HOUR_S
        where = self._layout.where_times
        if not day_filling_s or may_be_half_a_day:
            raise InputError(
                f"{where} numbers {period_count} periods in a day, which does not tell how long "
                f"one is. Give its length, as in {as_typed('step_s', 1800)} for half hours."
            )
        # Periods on a single day that seem to last over a quarter hour may be shorter, and end
        # early.
        may_be_shorter = is_single_day and day_filling_s > _QUARTER_HOUR_S
        if may_be_shorter and role_of(title) is not Role.TIME and not are_settlement_periods:
            warn(
                f"{where}: the {period_count} periods are taken to fill their day, at "
                f"{day_filling_s:g} s each. If they are shorter, give {as_typed('step_s')}."
            )
        return day_filling_s

    def _divide_hours(self, counts_within_hour: list[str], scenario: Scenario) -> None:
        """Takes in a second column, which numbers the parts of each hour from 0 or from 1."""
        part = _read_numbers(self._layout, counts_within_hour).number
        if part.min() > 0:
            part -= 1
        parts_per_hour = part.max() + 1
        self.step_s = scenario.step_s or self._period_s / float(parts_per_hour)
        # The same part of each hour makes an hourly series of its own.
        self._group_of_row = self._layout.zone_of_row * parts_per_hour + part
        self._within_hour_s = part.astype(np.float64) * self.step_s

    def _check_first_hour(self, periods_in_day: Floats) -> None:
        """Refuses hours that may count from 0 or from 1, unless they fill a day of 23 hours."""
        numbers = self._periods.number
        is_whole_short_day = (periods_in_day == 23).all() and len(np.unique(numbers)) == 23
        if self._is_first_hour_in_doubt and not is_whole_short_day:
            hour = numbers[0] + 1
            setting = self._layout.time_label_setting
            raise InputError(
                f"{self._layout.where_times} has neither an hour 0 nor an hour 24, so hour {hour} "
                f"may start or end at {hour:02}:00. Say {as_typed(setting, 'start')} or "
                f"{as_typed(setting, 'end')}."
            )

    def _check_that_are_blank(
        self, rows_past_end: Ints, periods_in_day: Floats, time_zone: datetime.tzinfo
    ) -> None:
        """Refuses a row that has values, and a number past the end of its day."""
        filled_rows = rows_past_end[~self._layout.are_blank(rows_past_end)]
        if len(filled_rows):
            row = filled_rows[0]
            raise InputError(
                f"{self._layout.where(row)} is past the end of its day, which has "
                f"{periods_in_day[row]:g} periods of {self._period_s:g} s in {time_zone}. If the "
                "clocks went back then, name the zone, as in "
                f"{as_typed('timezone', 'Europe/Berlin')}. Otherwise check "
                f"{as_typed('step_s')} and {as_typed(self._layout.time_label_setting)}."
            )

    def _follows_clock(
        self, day: _DayOfChange, periods: _RowPeriods, time_zone: datetime.tzinfo
    ) -> bool:
        """Whether a day's numbers skip or repeat as the clocks do. Otherwise they count on.

        If an hour 25 turns out to be the repeated hour, it is renumbered in `periods`.
        """
        usual_count = round(DAY_S / self._period_s)
        usual_starts_s = day.midnight_wall_s + np.arange(usual_count) * self._period_s
        by_clock = starting_at(usual_starts_s, time_zone)
        skipped_or_repeated = np.flatnonzero(by_clock.early != by_clock.late)  # NaN differs too
        numbers = periods.number[day.rows]
        highest = numbers.max()
        lowest = numbers.min()
        if not len(skipped_or_repeated) or highest < skipped_or_repeated[0]:
            return False  # before the change, both ways agree
        first_changed = skipped_or_repeated[0]
        is_long_day = day.period_count > usual_count
        is_short_day = day.period_count < usual_count
        distinct_count = len(set(numbers))

        if is_long_day and highest >= usual_count:
            return self._renumber_extra_hour(day.rows, periods, first_changed, usual_count)
        if is_short_day and distinct_count >= usual_count:
            raise InputError(
                f"{self._layout.where(day.rows[0])} begins a day of {usual_count} periods, but as "
                f"the clocks go forward it has {day.period_count:g} in {time_zone}. "
                f"{hint_of_standard_time()}"
            )

        # Numbers that count on never pass the day's end, and have neither flags nor repeats.
        has_repeats = distinct_count < len(numbers)
        if highest >= day.period_count or periods.is_flagged[day.rows].any() or has_repeats:
            return True
        if self._are_hours and highest == usual_count - 1:
            return True

        first_in_doubt = first_changed + 1 if is_long_day else first_changed
        if lowest < first_in_doubt:  # the rows span the change, and so show it if they skip
            has_hole = highest - lowest >= len(numbers)
            return is_short_day and has_hole and highest != day.period_count - 1
        if self._are_hours and self.counts_from_1:
            raise InputError(
                f"{self._layout.where(day.rows[0])} is on a day when the clocks change, and its "
                "hours may follow the clock or count on from midnight. Give that day whole, or "
                "leave it out."
            )
        return self._are_hours

    def _renumber_extra_hour(
        self, rows: Ints, periods: _RowPeriods, repeated_hour: int, usual_count: int
    ) -> bool:
        """Makes hour 25 the flagged twin of the repeated hour, if it stands beside that hour.

        Returns whether it did. Otherwise hour 25 is the day's last, and the hours count on.
        """
        hours = periods.number[rows].astype(float)
        one_group = np.zeros(len(rows), np.int64)
        if not self._are_hours or row_order(hours, one_group) is not RowOrder.MIXED:
            return False
        is_extra = hours == usual_count
        renumbered = np.where(is_extra, repeated_hour, hours)
        if row_order(renumbered, one_group) is RowOrder.MIXED:
            warn(
                f"{self._layout.where_times}: hour {usual_count + self._first_number} is taken for "
                "the last of its day, as the rows are not in order. If it is the hour that "
                "repeats, number it as its twin."
            )
            return False
        periods.number[rows[is_extra]] = repeated_hour
        periods.is_flagged[rows[is_extra]] = True
        return True


def _read_numbers(layout: Layout, cells: list[str]) -> _RowPeriods:
    """Each row's number as it is written, from cells such as 7, HE07 or 02X."""
    texts, text_of_row = distinct_texts(cells)
    numbers = []
    flags = []
    for text in texts:
        period = period_number(text)
        if period is None:
            raise InputError(
                f"{layout.body.where(cells.index(text))}: '{text}' is not the number of an hour or "
                "a period. Write it like the others."
            )
        numbers.append(period.number)
        flags.append(period.is_flagged)
    return _RowPeriods(np.array(numbers)[text_of_row], np.array(flags)[text_of_row])


def _start_of_day(date_s: Floats, time_zone: datetime.tzinfo) -> Floats:
    """The instant at which each day begins. Where the clocks skip midnight, that is at 01:00."""
    at_midnight = starting_at(date_s, time_zone).early
    at_one = starting_at(date_s + 3600, time_zone).early
    return np.fmin(at_midnight, at_one)
