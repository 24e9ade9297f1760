"""Finds when each row starts, in a profile whose rows have dates.

The text of the times may leave three things open: whether the day or the month comes first, whether
a lone mark such as CET includes summer time, and whether a time is the start or the end of its
interval. For the first two, each choice is tried, and the one with evenly spaced rows wins.

The words that are used here:

    stamp       a written date, perhaps with a time of day, or a period between two of these
    mark        a time zone's abbreviation. It is *lone* if it stands without its counterpart for
                summer or winter, as CET without CEST
    time label  which end of its interval a stamp names: "start" or "end"
    wall time   what the clocks show, in seconds since 1970
    instant     the time in UTC, in seconds since 1970
    zone        the area or the meter that a row is about, in a file with several rows for each time
"""

import contextlib
import datetime
import re
from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats, Ints
from ...model.errors import InputError, warn
from ...model.spelling import DAY_S
from ...model.wording import and_as_flag, as_typed
from ...settings import Scenario
from .clock_changes import PossibleStarts, RowStarts, choose_starts, ending_at, starting_at
from .layout import Layout
from .numbering import Numbering
from .refusals import LayoutError
from .resolution import commonest_gap, lengths_from_spacing_s
from .stamps import period_lengths_s, starts_and_ends
from .time_titles import time_label_of
from .time_zones import FileTimeZone, meanings_of_lone_mark, warn_of_lone_mark
from .times import Times

_NOTE_OF_ENDS = re.compile(r"(?:hour|interval|period)s?[ _-]?ending", re.IGNORECASE)
# The clocks go forward or back by this much when summer time begins or ends.
_CLOCK_CHANGE_S = 3600
# A period that lasts longer than this suggests that its day and its month are swapped.
_LONGEST_PERIOD_S = 2 * DAY_S


class _Intervals(NamedTuple):
    """The intervals that the rows stand for."""

    starts: RowStarts
    are_named_by_ends: bool
    step_s: float | None
    """The length that all rows share. None if it is yet to be found from their spacing or ends."""
    length_s: Floats | None
    """Each row's own length, if the rows have ends."""


class _Attempt(NamedTuple):
    """The file's times as they are read with one meaning of its lone mark."""

    time_zone: datetime.tzinfo
    reader: "_DateReader"
    irregular_rows: int


def times_from_dates(
    layout: Layout, scenario: Scenario, of_other_file: datetime.tzinfo | None
) -> Times:
    """When each row starts. `of_other_file` is the time zone if nothing else names one."""
    reader = _best_reader(layout, scenario, of_other_file)
    reader.warn_of_doubts()
    return reader.times


def _best_reader(
    layout: Layout, scenario: Scenario, of_other_file: datetime.tzinfo | None
) -> "_DateReader":
    """Reads the times with each meaning of a lone mark, and keeps the most regular result.

    One meaning spaces the rows more evenly than another only if the file has a day on which the
    clocks change.
    """
    meanings = meanings_of_lone_mark(layout, scenario)
    if not meanings:
        return _DateReader(layout, scenario, None, of_other_file)
    attempts = []
    for time_zone in meanings:
        with contextlib.suppress(InputError):
            reader = _DateReader(layout, scenario, time_zone, of_other_file)
            attempts.append(_Attempt(time_zone, reader, _count_irregular(reader.times, layout)))
    if not attempts:
        return _DateReader(layout, scenario, meanings[0], of_other_file)  # raises its error again

    attempts.sort(key=lambda attempt: attempt.irregular_rows)
    best = attempts[0]
    worst = attempts[-1]
    is_tie = best.irregular_rows == worst.irregular_rows
    if is_tie and not np.array_equal(best.reader.times.instant, worst.reader.times.instant):
        warn_of_lone_mark(layout, best.time_zone, worst.time_zone)
    return best.reader


class _DateReader:
    """Reads a file's dated rows into `times`, with one meaning for any lone mark."""

    def __init__(
        self,
        layout: Layout,
        scenario: Scenario,
        of_lone_mark: datetime.tzinfo | None,
        of_other_file: datetime.tzinfo | None,
    ) -> None:
        self._layout = layout
        self._scenario = scenario
        written = layout.written_times
        self._stamps, self._end_stamps = starts_and_ends(written.stamps)
        self._is_flagged = self._stamps.is_flagged
        if written.dst_flags:
            self._is_flagged = self._is_flagged | np.array(written.dst_flags)
        self._time_zone = FileTimeZone(layout, self._stamps, scenario, of_lone_mark, of_other_file)
        self._numbering = Numbering(layout, scenario) if written.counts else None

        day_first_choices = self._possible_date_orders()
        if len(day_first_choices) == 1:
            self.times = self._read(day_first_choices[0])
        else:
            self.times = self._read_in_regular_order()

    def warn_of_doubts(self) -> None:
        """Warns if the times may be in another time zone, or may be the ends of their intervals."""
        if np.isfinite(self.times.instant).any():
            self._time_zone.warn_if_the_title_differs(self.times.instant)
            self._warn_if_they_may_be_ends()

    def _possible_date_orders(self) -> list[bool]:
        """The values of `day_first` that give real dates, and both only if these dates differ."""
        stated_order = self._scenario.date_order
        separators = self._stamps.separators
        is_order_open = separators and not stated_order
        choices = [True, False] if is_order_open else [stated_order == "day-first"]
        walls_s = {day_first: self._stamps.wall_s(day_first) for day_first in choices}
        faults = {day_first: np.isnan(wall_s) for day_first, wall_s in walls_s.items()}
        possible = [day_first for day_first in choices if not faults[day_first].any()]

        if not possible:
            fewest_faults = min(faults.values(), key=np.count_nonzero)
            row = int(fewest_faults.argmax())
            hint = f" Dates are read {stated_order}." if stated_order and separators else ""
            raise LayoutError(
                f"{self._layout.where(row)} is not a time. Write it like the others, or as "
                f"2016-07-01 13:15.{hint}"
            )
        if len(possible) == 1:
            return possible
        # Nobody writes month.day.year.
        if separators == {"."} or np.array_equal(walls_s[True], walls_s[False]):
            return [True]
        return possible

    def _read_in_regular_order(self) -> Times:
        """The times in the one order of day and month that spaces the rows evenly."""
        candidates = []
        for day_first in (True, False):
            with contextlib.suppress(InputError):
                candidates.append(self._read(day_first))
        if not candidates:
            return self._read(day_first=True)  # the fault lies elsewhere, and is raised again

        regular = [times for times in candidates if not _count_irregular(times, self._layout)]
        # With one row a day, the spacing cannot tell days from months.
        has_times_within_days = self._numbering or np.ptp(self._stamps.time_of_day_s)
        if len(regular) == 1 and has_times_within_days:
            return regular[0]

        is_ambiguous = self._stamps.wall_s(day_first=True) != self._stamps.wall_s(day_first=False)
        row = int(is_ambiguous.argmax())
        stamp = self._layout.written_times.stamps[row]
        raise InputError(
            f"{self._layout.body.where(row)}: in '{stamp}' either the day "
            f"or the month may come first. Say {as_typed('date_order', 'day-first')} or "
            f"{as_typed('date_order', 'month-first')}."
        )

    def _read(self, day_first: bool) -> Times:
        """The times in one order of day and month."""
        wall_s = self._stamps.wall_s(day_first)
        offsets_s = self._time_zone.written_offsets_s(wall_s)
        if self._numbering:
            starts = self._numbering.starts(wall_s, self._is_flagged, self._time_zone.of_clocks)
            intervals = _Intervals(
                starts, self._numbering.counts_from_1, self._numbering.step_s, length_s=None
            )
        else:
            closing_rows = _closing_midnights(wall_s, self._layout.zone_of_row)
            wall_s[closing_rows] += DAY_S
            time_label = self._time_label(has_closing_midnights=len(closing_rows) > 0)
            if time_label == "end":
                intervals = self._intervals_ending_at(wall_s, offsets_s)
            else:
                intervals = self._intervals_starting_at(wall_s, offsets_s, day_first)

        date_order = self._scenario.date_order or self._date_order_shown(day_first)
        are_ends = intervals.are_named_by_ends
        return Times(
            instant=intervals.starts.instant,
            is_doubtful=intervals.starts.is_doubtful,
            is_placeholder=_find_placeholders(self._layout, intervals.starts),
            time_zone=self._time_zone.of_results(wall_s, offsets_s, date_order),
            step_s=intervals.step_s,
            length_s=intervals.length_s,
            date_order=date_order,
            states_time_zone=self._time_zone.is_stated,
            states_time_label=bool(self._numbering or self._time_label() or are_ends),
            names_ends=are_ends or intervals.length_s is not None,
        )

    def _time_label(self, has_closing_midnights: bool = False) -> str | None:
        """Which end of their intervals the stamps name: "start", "end", or None if nothing says."""
        if self._end_stamps:
            return "start"
        if self._scenario.time_label:
            return self._scenario.time_label
        time_of_day_s = self._stamps.time_of_day_s
        if not time_of_day_s.any():
            return None  # a bare date names its own day, whatever its title is
        if titled_label := time_label_of(self._layout.written_times.title):
            return titled_label
        # No interval starts at 24:00, unless the rows are readings from 00:00 to 24:00.
        has_24_but_no_0 = (time_of_day_s == DAY_S).any() and time_of_day_s.all()
        if has_closing_midnights or has_24_but_no_0 or self._stamps.has_hours_ending:
            return "end"
        return None

    def _intervals_starting_at(
        self, wall_s: Floats, offsets_s: Floats, day_first: bool
    ) -> _Intervals:
        """The intervals of rows that name their start, and perhaps their end as well."""
        by_clock = starting_at(wall_s, self._time_zone.of_clocks)
        starts = self._choose_starts(by_clock, wall_s - offsets_s, wall_s)
        length_s = self._written_lengths_s(starts, day_first)
        return _Intervals(starts, are_named_by_ends=False, step_s=None, length_s=length_s)

    def _intervals_ending_at(self, wall_s: Floats, offsets_s: Floats) -> _Intervals:
        """The intervals of rows that name only their end."""
        length_s = self._lengths_before_ends_s(wall_s, offsets_s)
        by_clock = ending_at(wall_s, length_s, self._time_zone.of_clocks)
        starts = self._choose_starts(by_clock, wall_s - offsets_s - length_s, wall_s)
        if np.ptp(length_s):
            return _Intervals(starts, are_named_by_ends=True, step_s=None, length_s=length_s)
        step_s = float(length_s[0]) or None
        return _Intervals(starts, are_named_by_ends=True, step_s=step_s, length_s=None)

    def _choose_starts(
        self, by_clock: PossibleStarts, by_offset: Floats, wall_s: Floats
    ) -> RowStarts:
        """Each row's start by its own offset, or where that is NaN, by the file's time zone."""
        lacks_offset = np.isnan(by_offset)
        possible = PossibleStarts(
            early=np.where(lacks_offset, by_clock.early, by_offset),
            late=np.where(lacks_offset, by_clock.late, by_offset),
            near_change=by_clock.near_change,
        )
        return choose_starts(possible, wall_s, self._is_flagged, self._layout.zone_of_row)

    def _lengths_before_ends_s(self, wall_s: Floats, offsets_s: Floats) -> Floats:
        """The length of each row that names only its end, and reaches back to the end before."""
        ends_s = wall_s if np.isnan(offsets_s).any() else wall_s - offsets_s
        usual_s = commonest_gap(ends_s) or self._scenario.step_s
        if not usual_s:
            title = self._layout.written_times.title
            is_hourly = "hour" in title.lower() or self._stamps.has_hours_ending
            if not is_hourly:
                raise InputError(
                    f"{self._layout.where_times} gives the end of a single interval. Give its "
                    f"length with {as_typed('step_s')}."
                )
            usual_s = 3600.0
        # With time reversed, the ends are spaced as starts would be.
        return lengths_from_spacing_s(-ends_s, usual_s)

    def _written_lengths_s(self, starts: RowStarts, day_first: bool) -> Floats | None:
        """Each row's length from its written end, or NaN. None if the rows have no useful ends."""
        if not self._end_stamps:
            return None
        if not self._stamps.time_of_day_s.any() and not self._end_stamps.time_of_day_s.any():
            return None  # periods of whole days may or may not include their last day
        usual_s = commonest_gap(starts.instant) or 0.0
        length_s = period_lengths_s(self._stamps, self._end_stamps, day_first, usual_s)
        excess_s = (length_s - usual_s) % DAY_S
        # Across a change of the clocks, a written end is an hour off, so that length is unknown.
        is_an_hour_off = np.isin(excess_s, (_CLOCK_CHANGE_S, DAY_S - _CLOCK_CHANGE_S))
        return np.where(starts.near_change & is_an_hour_off, np.nan, length_s)

    def _date_order_shown(self, day_first: bool) -> str | None:
        """The date order that the file has shown. None if its dates need none to be read."""
        stamps = self._stamps
        if stamps.separators <= {"."}:
            return None
        if np.array_equal(stamps.wall_s(day_first=True), stamps.wall_s(day_first=False)):
            return None
        return "day-first" if day_first else "month-first"

    def _warn_if_they_may_be_ends(self) -> None:
        """Warns of times that are read as starts only by default, and look like ends."""
        if self.times.states_time_label:
            return
        layout = self._layout
        is_titled_end = time_label_of(layout.written_times.title) == "end"
        if is_titled_end or _NOTE_OF_ENDS.search(layout.body.text_above):
            cause = "the header speaks of ends"
        elif self._runs_from_one_step_to_midnight():
            cause = "they run from one step after midnight up to midnight, as ends do"
        else:
            return
        setting = layout.time_label_setting
        warn(
            f"{layout.where_times}: the times are read as starts of intervals, but {cause}. Say "
            f"{as_typed(setting, 'end')} or {as_typed(setting, 'start')}{and_as_flag(setting)}."
        )

    def _runs_from_one_step_to_midnight(self) -> bool:
        """Whether the first time is one step after midnight, and the last is at midnight."""
        instant = self.times.instant
        first_time_of_day_s = self._stamps.time_of_day_s[np.nanargmin(instant)]
        last_time_of_day_s = self._stamps.time_of_day_s[np.nanargmax(instant)]
        usual_step_s = commonest_gap(instant)
        first_step_s = commonest_gap(np.unique(instant)[:2])
        return first_time_of_day_s in (usual_step_s, first_step_s) and last_time_of_day_s == 0


def _count_irregular(times: Times, layout: Layout) -> int:
    """A count of the signs that the times were misread.

    These are the gaps between the first zone's rows that differ from the commonest gap, and the
    rows that last longer than `_LONGEST_PERIOD_S`.
    """
    is_counted = ~times.is_placeholder & (layout.zone_of_row == 0)
    instant = np.sort(times.instant[is_counted])
    count = np.count_nonzero(np.diff(instant) != commonest_gap(instant))
    if times.length_s is not None:
        count += np.count_nonzero(abs(times.length_s) > _LONGEST_PERIOD_S)
    return int(count)


def _find_placeholders(layout: Layout, starts: RowStarts) -> Flags:
    """Marks the blank rows near a clock change whose time does not exist, or is another row's."""
    rows = np.flatnonzero(starts.near_change)
    is_blank = layout.are_blank(rows)
    zone_of_row = layout.zone_of_row
    filled_times = {(zone_of_row[row], starts.instant[row]) for row in rows[~is_blank]}
    is_placeholder = np.zeros(len(starts.instant), bool)
    for row in rows[is_blank]:
        instant = starts.instant[row]
        is_placeholder[row] = np.isnan(instant) or (zone_of_row[row], instant) in filled_times
    return is_placeholder


def _closing_midnights(wall_s: Floats, zone_of_row: Ints) -> Ints:
    """The rows that write a day's 24:00 as 00:00 of that same date, after the day's other rows.

    There are none unless the file does so throughout.
    """
    by_zone = np.argsort(zone_of_row, kind="stable")
    no_rows = by_zone[:0]
    rise_s = np.diff(wall_s[by_zone])
    is_same_zone = np.diff(zone_of_row[by_zone]) == 0
    jumps_back = is_same_zone & (rise_s < -_CLOCK_CHANGE_S)
    if not jumps_back.any():
        return no_rows

    is_midnight = wall_s[by_zone] % DAY_S == 0
    step_s = commonest_gap(wall_s) or 0
    closes_day = is_midnight[1:] & (rise_s == step_s - DAY_S)
    if not closes_day[jumps_back].all():
        return no_rows
    # Each zone may have one other midnight, which opens its first day. And its times must rise.
    zone_count = zone_of_row.max() + 1
    opening_midnights = is_midnight.sum() - jumps_back.sum()
    if opening_midnights > zone_count or (rise_s > 0).sum() < zone_count:
        return no_rows
    return by_zone[1:][jumps_back]
