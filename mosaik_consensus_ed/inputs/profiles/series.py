"""Reads one file of series, whether of power, prices or commitment, as a value for each interval.

Opening a file finds its layout and its times. Its numbers are read later, once the caller knows
which series it needs and what they measure.

A study's first file *leads*: the run's intervals are cut from its rows. Any other file is given
these intervals, and each of them gets the mean of the file's rows within it.

A *zone* is the area or the meter that a row is about, in a file with several rows for each time. A
series' *measure* is its unit of measure. A *counter* is a meter's running total of energy. Its
*readings* are the totals that it shows. An *instant* is a time in seconds since 1970, in UTC. A
*time label* says whether a time names the "start" or the "end" of its interval.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.arrays import Floats, Ints
from ...model.clock import Calendar, instant_of
from ...model.errors import InputError, suggestion, warn
from ...model.given_table import GivenTable, SeriesOrigin
from ...model.names import plain
from ...model.wording import as_typed
from ...settings import Scenario
from ..tables.numbers import decimal_mark, number
from ..tables.rows import read_rows
from .clock_changes import hint_of_standard_time
from .columns import Column, columns_named
from .counters import MeterCounter
from .dated_times import times_from_dates
from .frames import rows_of_table
from .layout import layout_of
from .measures import MEGAWATT, Kind, Measure
from .refusals import LayoutError
from .resolution import (
    common_step_s,
    commonest_gap,
    have_odd_length,
    interval_maxima,
    interval_means,
    lengths_as_stated_s,
    lengths_from_spacing_s,
)
from .rows_on_steps import RowsOnSteps, ZoneRows
from .step_times import times_from_steps
from .window import TIME_TOLERANCE_S, Intervals, window_of

DEFAULT_STEP_S = 900.0
"""The length of an interval, if neither a file nor the setting `step_s` tells it."""


class SeriesValues(NamedTuple):
    """The numbers of some series of a file."""

    means: Floats
    """Each series' mean in each interval of the run, by interval and series."""
    peaks: Floats
    """Each series' highest value in the whole file."""


class _Span(NamedTuple):
    """The time from one instant to another."""

    start: float
    end: float


class SeriesFile:
    """One file of series, or a pandas table in its place, and the intervals that it is read for."""

    def __init__(
        self,
        path: SeriesOrigin,
        request: Scenario,
        is_series: Callable[[str], bool] = lambda title: False,
        run: Intervals | None = None,
        label_setting: str = "time_label",
    ) -> None:
        """Opens the file with the settings `request`. Without the intervals of a `run`, it leads.

        `is_series` tells a title such as 7 that names a series from one that names an hour.
        `label_setting` is the setting that messages offer for this file's time label.
        """
        self.path = path
        self._leads = run is None
        self._parsed: dict[Column, Floats] = {}
        """The number in each row, for the series that have been parsed."""
        if isinstance(path, GivenTable):
            self._rows = rows_of_table(path)
        else:
            self._rows = read_rows(path, request.encoding)

        # Rows without dates start with the run, and keep to its step.
        scenario = replace(request, start=run.calendar.label(0)) if run else request
        self.layout = layout_of(self._rows, scenario, is_series, label_setting)
        if run and not self.layout.has_dates:
            scenario = replace(scenario, step_s=run.calendar.step_s)
        self._scenario = scenario

        if self.layout.has_dates:
            time_zone_of_run = run.calendar.zone if run else None
            self.times = times_from_dates(self.layout, scenario, time_zone_of_run)
        else:
            self.times = times_from_steps(self.layout, scenario)
        self._check_that_times_exist()
        self._instant = np.where(self.times.is_placeholder, np.nan, self.times.instant)
        default_step_s = run.calendar.step_s if run else DEFAULT_STEP_S
        self._length_s = self._find_lengths_s(scenario.step_s or default_step_s)
        self.intervals = run or self._cut_window(self._span_of_rows())
        """The intervals of the run."""

    @property
    def calendar(self) -> Calendar:
        return self.intervals.calendar

    @property
    def steps(self) -> int:
        return self.intervals.steps

    def named(self, wanted: str) -> list[Column]:
        """The series that a name from the user chooses. A name that fits none is refused."""
        layout = self.layout
        columns = (
            columns_named(layout.columns, wanted)
            or columns_named(layout.spare_columns, wanted)
            or self._named_with_only_zone(wanted)
        )
        if columns:
            return columns
        titles = [column.title for column in layout.columns]
        choices = [choice for choice in (*titles, *layout.zones, layout.only_zone) if choice]
        raise LayoutError(
            f"{self.path} has no column of numbers '{wanted}'. {suggestion(wanted, choices)}"
        )

    def parse(self, columns: Sequence[Column]) -> None:
        """Reads these series' cells as numbers, with the decimal mark that they show together."""
        cells_by_column = {
            column: self.layout.cells_of(column) for column in columns if column not in self._parsed
        }
        all_cells = (cell for cells in cells_by_column.values() for cell in cells)
        # The setting `decimal` is meant for the first file, and only for one of text.
        setting_binds = self._leads and bool(self._rows.delimiter)
        decimal = decimal_mark(self._rows, all_cells, self._scenario.decimal, setting_binds)
        for column, cells in cells_by_column.items():
            self._parsed[column] = np.array([number(cell, decimal) for cell in cells])

    def numbers_by_time(self, column: Column) -> Floats:
        """All numbers of a series as they are written, in the order of time."""
        _, numbers = self._sound_rows(column)
        return numbers

    def lengths_s(self, column: Column) -> Floats:
        """How long each row of a series lasts."""
        return self._length_s[self.layout.rows_of(column.zone)]

    def keep_between_readings(self) -> None:
        """Cuts the run anew for a counter, which tells only of the time between its readings."""
        read_at = self._reading_instants()
        span = _Span(float(np.nanmin(read_at)), float(np.nanmax(read_at)))
        if span.start == span.end:
            raise InputError(f"{self.path} has one reading of a counter. Give two or more.")
        if self._leads:
            self.intervals = self._cut_window(span)

    def read(
        self,
        columns: Sequence[Column],
        measures: Sequence[Measure] = (),
        by_magnitude: bool = False,
    ) -> SeriesValues:
        """The mean of each series in each interval of the run, and its peak in the whole file.

        With a measure for each series, these are in MW, or in shares where 1 is an element's full
        size. The peak of a reactive series is its largest magnitude, and with `by_magnitude`, so is
        that of any series.
        """
        zones = dict.fromkeys(column.zone for column in columns)
        steps_by_zone = {zone: self._lay_rows_on_steps(zone) for zone in zones}
        self.parse(columns)
        means = np.empty((self.steps, len(columns)))
        peaks = np.empty(len(columns))
        for index, column in enumerate(columns):
            measure = measures[index] if measures else MEGAWATT
            in_run, in_file = self._powers(column, measure.kind, steps_by_zone[column.zone])
            if by_magnitude or column.is_reactive:
                in_file = abs(in_file)
            means[:, index] = measure.factor * in_run
            peaks[index] = measure.factor * np.nanmax(in_file)
        return SeriesValues(means, peaks)

    def highest(self, column: Column) -> Floats:
        """The highest number that a series has in each interval of the run, as it is written."""
        steps = self._lay_rows_on_steps(column.zone)
        self.parse([column])
        at_steps = steps.values(column, self._parsed[column])
        return interval_maxima(at_steps, steps.calendar, self.calendar, self.steps)

    def _named_with_only_zone(self, wanted: str) -> list[Column]:
        """The series that a name such as "WEST" or "WEST Load" chooses, if all rows are WEST's."""
        only_zone = plain(self.layout.only_zone)
        if not self.layout.only_zone or not plain(wanted).startswith(only_zone):
            return []
        title = plain(wanted).removeprefix(only_zone)
        return columns_named(self.layout.columns, title) if title else self.layout.columns

    def _check_that_times_exist(self) -> None:
        """Refuses a time that the clocks skip.

        A *placeholder* is a blank row that a file keeps for such a time. It is let through, unless
        all rows are placeholders.
        """
        times = self.times
        is_skipped = np.isnan(times.instant)
        if not times.is_placeholder.all():
            is_skipped &= ~times.is_placeholder
        if is_skipped.any():
            raise InputError(
                f"{self.layout.where(int(is_skipped.argmax()))} does not exist in "
                f"{self._scenario.timezone or times.time_zone}, as the clocks skip it. "
                f"{hint_of_standard_time()}"
            )

    def _find_lengths_s(self, default_s: float) -> Floats:
        """How long each row lasts: as it says itself, as the file says, or until the next row."""
        times = self.times
        usual_s = times.step_s or commonest_gap(self._instant) or default_s
        if times.length_s is not None:
            length_s = np.empty(len(self._instant))
            for zone in self.layout.zones:
                rows = self.layout.rows_of(zone)
                stated_s = times.length_s[rows]
                length_s[rows] = lengths_as_stated_s(self._instant[rows], stated_s, usual_s)
            return length_s
        if times.step_s:
            return np.full(len(self._instant), usual_s)
        return lengths_from_spacing_s(self._instant, usual_s)

    def _span_of_rows(self) -> _Span:
        """The time from the start of the earliest row to the end of the latest."""
        start = float(np.nanmin(self._instant))
        end = float(np.nanmax(self._instant + self._length_s))
        return _Span(start, end)

    def _divide(self, span: _Span, step_s: float) -> Intervals:
        """As many whole intervals of this length as fit into the span."""
        calendar = Calendar(span.start, step_s, self.times.time_zone, self.times.date_order)
        steps = int((span.end - span.start + TIME_TOLERANCE_S) // step_s)
        return Intervals(calendar, steps)

    def _cut_window(self, span: _Span) -> Intervals:
        """The run's intervals within the span, by the settings `start` and `steps`.

        They last as long as the run's first row does. But if any row of the file is as long as the
        setting `step_s`, they have that length.
        """
        scenario = self._scenario
        start = None
        if scenario.start:
            start = instant_of(
                scenario.start, self.times.time_zone, as_typed("start"), self.times.date_order
            )
        is_in_run = self._instant >= (span.start if start is None else start)
        first_row = np.where(is_in_run, self._instant, np.inf).argmin()
        step_s = float(self._length_s[first_row])
        if scenario.step_s and (self._length_s == scenario.step_s).any():
            step_s = scenario.step_s
        window = window_of(self._divide(span, step_s), start, scenario, self.path)
        return Intervals(window.calendar, len(window.rows))

    def _lay_rows_on_steps(self, zone: str) -> RowsOnSteps:
        """Lays one zone's rows over steps that span the run, and that divide each of these rows."""
        in_file = self.layout.rows_of(zone)
        rows = ZoneRows(
            in_file,
            instant=self._instant[in_file],
            length_s=self._length_s[in_file],
            is_doubtful=self.times.is_doubtful[in_file],
        )
        run = _Span(self.calendar.start, self.calendar.start + self.steps * self.calendar.step_s)
        starts_before_end = rows.instant < run.end - TIME_TOLERANCE_S
        ends_after_start = rows.instant + rows.length_s > run.start + TIME_TOLERANCE_S
        is_in_run = starts_before_end & ends_after_start
        lengths_s = np.unique(rows.length_s[is_in_run] if is_in_run.any() else rows.length_s[:1])
        changes_resolution = len(lengths_s) > 1

        if changes_resolution:
            is_odd = have_odd_length(rows.instant, rows.length_s) & is_in_run
            self._refuse_odd_rows(in_file[is_odd])
        steps = self._steps_spanning(run, common_step_s(lengths_s))
        if changes_resolution and (self._leads or self.times.length_s is None):
            self._warn_of_changing_resolution(lengths_s)
        return RowsOnSteps(self.layout, self._scenario, rows, steps)

    def _steps_spanning(self, run: _Span, step_s: float) -> Intervals:
        """The fewest steps of this length, counted from the file's start, that span the run."""
        whole_file = self._divide(self._span_of_rows(), step_s)
        file_start = whole_file.calendar.start
        first_step = math.floor((run.start - file_start + TIME_TOLERANCE_S) / step_s)
        end_step = math.ceil((run.end - file_start - TIME_TOLERANCE_S) / step_s)
        step_count = end_step - first_step
        # Cutting them out as a window refuses a run that the file does not cover.
        for_these_steps = replace(self._scenario, step_s=None, steps=step_count)
        window = window_of(whole_file, file_start + first_step * step_s, for_these_steps, self.path)
        return Intervals(window.calendar, step_count)

    def _refuse_odd_rows(self, odd_rows: Ints) -> None:
        """Refuses the first of these rows, which last as long as neither of their neighbours."""
        if len(odd_rows):
            row = odd_rows[0]
            raise InputError(
                f"{self.layout.where(row)} lasts {self._length_s[row]:g} s, and the periods beside "
                f"it do not. If the clocks changed then, give {as_typed('timezone')}. Otherwise "
                "correct it."
            )

    def _warn_of_changing_resolution(self, lengths_s: Floats) -> None:
        """Warns that the rows within the run have these distinct lengths."""
        conjunction = "and" if len(lengths_s) == 2 else "to"
        message = (
            f"{self.path} changes its resolution: rows last {min(lengths_s):g} {conjunction} "
            f"{max(lengths_s):g} s. Each interval of {self.calendar.step_s:g} s gets their mean."
        )
        if self._leads:
            message += f" For another of these lengths, give {as_typed('step_s')}."
        warn(message)

    def _sound_rows(self, column: Column) -> tuple[Ints, Floats]:
        """A series' rows that have a time and a number, in the order of time, and their numbers."""
        self.parse([column])
        rows = self.layout.rows_of(column.zone)
        numbers = self._parsed[column]
        instant = self._instant[rows]
        sound = np.flatnonzero(np.isfinite(numbers + instant))
        by_time = sound[np.argsort(instant[sound], kind="stable")]
        return rows[by_time], numbers[by_time]

    def _reading_instants(self) -> Floats:
        """For each row, the instant at which a counter showed the reading that stands there."""
        return self._instant + self._length_s if self.times.names_ends else self._instant

    def _as_counter(self, column: Column) -> MeterCounter:
        """A series as the readings of a meter's counter."""
        rows, readings = self._sound_rows(column)
        # Rows outside the run have not been checked for repeats, so keep the first of each time.
        instant, first_of_each = np.unique(self._reading_instants()[rows], return_index=True)
        rows = rows[first_of_each]
        # After a reading at the end of its row comes the interval of the next row.
        rows_until_next = np.roll(rows, -1) if self.times.names_ends else rows
        counter = MeterCounter(
            where=f"{self.path}, column '{column.label}'",
            row_numbers=np.array(self.layout.body.row_numbers)[rows],
            instant=instant,
            readings=readings[first_of_each],
            usual_gap_s=self._length_s[rows_until_next],
        )
        return counter.without_dropouts()

    def _powers(self, column: Column, kind: Kind, steps: RowsOnSteps) -> tuple[Floats, Floats]:
        """A series' mean power in each interval of the run, and in each row of the whole file."""
        if kind is Kind.COUNTER:
            counter = self._as_counter(column)
            edges = self.calendar.start + np.arange(self.steps + 1) * self.calendar.step_s
            in_run = counter.mean_powers(edges, may_fill=bool(self._scenario.fill))
            return in_run, counter.powers_between_readings()
        in_file = self._parsed[column]
        if kind is Kind.ENERGY:
            in_file = in_file * 3600 / self.lengths_s(column)
        at_steps = steps.values(column, in_file)
        return interval_means(at_steps, steps.calendar, self.calendar, self.steps), in_file
