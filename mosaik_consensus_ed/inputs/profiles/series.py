"""A file of series, whether of power, prices or commitment, as values for each interval."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...model.arrays import Floats, Ints
from ...model.clock import Calendar, instant_of, iso
from ...model.errors import InputError, suggestion, warn
from ...model.given_table import GivenTable, Source
from ...model.names import MAX_STEPS, plain
from ...model.wording import as_typed
from ...settings import Scenario
from ..tables.numbers import decimal_mark, number
from ..tables.rows import read_rows
from .clock_changes import hint_of_standard_time
from .columns import Column, chosen
from .counters import Counter
from .cover import JITTER_S, Cover
from .frames import rows_of_table
from .layout import layout_of
from .measures import MEGAWATT, Kind, Measure
from .refusals import LayoutError
from .resolution import are_odd, finest_s, means, spaced_lengths_s, stated_lengths_s
from .stamps import commonest_gap
from .times import read_times


def window(
    data: Calendar, length: int, start: float | None, request: Scenario, source: object
) -> tuple[Calendar, range]:
    """The requested part of `length` evenly spaced rows."""
    if request.step_s not in (None, data.step_s):
        raise InputError(
            f"{source} has a row every {data.step_s:g} s, not {request.step_s:g} s. Leave out "
            f"{as_typed('step_s')}."
        )
    first = 0.0 if start is None else (start - data.start) / data.step_s
    first = float(round(first)) if abs(first - round(first)) * data.step_s < JITTER_S else first
    steps = request.steps or length - int(first)
    if first < 0 or steps < 1 or int(first) + steps > length:
        raise InputError(
            f"The window from {iso(data.start + first * data.step_s, data.zone)} with "
            f"{max(steps, 1)} steps is outside {source}, which runs from {data.label(0)} to "
            f"{data.label(length - 1)}. Change {as_typed('start')} or {as_typed('steps')}."
        )
    if not first.is_integer():
        raise InputError(
            f"{as_typed('start')} falls between two rows of {source}. Start at "
            f"{data.label(int(first))}."
        )
    if steps > MAX_STEPS:
        raise InputError(
            f"The window of {source} has {steps:,} steps, past the limit of {MAX_STEPS:,}. Give "
            f"{as_typed('steps')}."
        )
    calendar = replace(
        data,
        start=data.start + first * data.step_s,
        date_order=data.date_order or request.date_order,
    )
    return calendar, range(int(first), int(first) + steps)


class ProfileFile:
    def __init__(
        self,
        path: Source,
        request: Scenario,
        is_series: Callable[[str], bool] = lambda title: False,
        run: tuple[Calendar, int] | None = None,
        label_setting: str = "time_label",
    ) -> None:
        """Without the calendar and the steps of a `run`, the file gives these itself.

        `is_series` tells a title such as 7 that names a series from one that names an hour.
        """
        self.path, self._leads = path, run is None
        self._numbers: dict[Column, Floats] = {}
        if isinstance(path, GivenTable):
            self._rows = rows_of_table(path)
        else:
            self._rows = read_rows(path, request.encoding)
        request = replace(request, start=run[0].label(0)) if run else request
        self.layout = replace(
            layout_of(self._rows, request, is_series), label_setting=label_setting
        )
        if run and not self.layout.labels.stamps:
            request = replace(request, step_s=run[0].step_s)
        self._request = request
        self.times = times = read_times(self.layout, request, run[0].zone if run else None)
        self._check_that_times_exist()
        self._instant = np.where(times.unused, np.nan, times.instant)
        self._length_s = self._lengths_s(request.step_s or (run[0].step_s if run else 900.0))
        self.calendar, self.steps = run or self._own_window(self._span)

    @property
    def _span(self) -> tuple[float, float]:
        """The start of its first row's interval, and the end of its last."""
        return float(np.nanmin(self._instant)), float(np.nanmax(self._instant + self._length_s))

    @property
    def _read_at(self) -> Floats:
        """By row: when a counter showed what it has there."""
        return self._instant + self._length_s if self.times.names_ends else self._instant

    def keep_between_readings(self) -> None:
        """For a counter, which tells nothing before its first reading or after its last."""
        first = float(np.nanmin(self._read_at))
        last = float(np.nanmax(self._read_at))
        if first == last:
            raise InputError(f"{self.path} has one reading of a counter. Give two or more.")
        if self._leads:
            self.calendar, self.steps = self._own_window((first, last))

    def named(self, wanted: str) -> list[Column]:
        layout = self.layout
        if columns := chosen(layout.columns, wanted) or chosen(layout.spare, wanted):
            return columns
        if layout.only_zone and plain(wanted).startswith(zone := plain(layout.only_zone)):
            rest = plain(wanted).removeprefix(zone)
            if columns := chosen(layout.columns, rest) if rest else layout.columns:
                return columns
        choices = [column.title for column in layout.columns] + [*layout.zones, layout.only_zone]
        raise LayoutError(
            f"{self.path} has no column of numbers '{wanted}'. "
            f"{suggestion(wanted, filter(None, choices))}"
        )

    def _check_that_times_exist(self) -> None:
        times = self.times
        skipped = np.isnan(times.instant) & (~times.unused | times.unused.all())
        for at in np.flatnonzero(skipped)[:1]:
            raise InputError(
                f"{self.layout.where(at)} does not exist in "
                f"{self._request.timezone or times.zone}, as the clocks skip it. "
                f"{hint_of_standard_time()}"
            )

    def _lengths_s(self, default_s: float) -> Floats:
        times, instant = self.times, self._instant
        usual_s = times.step_s or commonest_gap(instant) or default_s
        if times.length_s is None:
            spaced = None if times.step_s else spaced_lengths_s(instant, usual_s)
            return np.full(len(instant), usual_s) if spaced is None else spaced
        length_s = np.empty(len(instant))
        for rows in map(self.layout.rows_of, self.layout.zones):
            length_s[rows] = stated_lengths_s(instant[rows], times.length_s[rows], usual_s)
        return length_s

    def _whole(self, step_s: float, span: tuple[float, float]) -> tuple[Calendar, int]:
        first, end = span
        calendar = Calendar(first, step_s, self.times.zone, self.times.date_order)
        return calendar, int((end - first + JITTER_S) // step_s)

    def _own_window(self, span: tuple[float, float]) -> tuple[Calendar, int]:
        """Its step is that of the row at which it starts, or any other that the file has."""
        request, times, start = self._request, self.times, None
        if request.start:
            start = instant_of(request.start, times.zone, as_typed("start"), times.date_order)
        is_later = self._instant >= (span[0] if start is None else start)
        step_s = float(self._length_s[np.where(is_later, self._instant, np.inf).argmin()])
        if request.step_s and (self._length_s == request.step_s).any():
            step_s = request.step_s
        calendar, rows = window(*self._whole(step_s, span), start, request, self.path)
        return calendar, len(rows)

    def _cover(self, rows: Ints) -> Cover:
        """Of one zone's rows."""
        run, instant, length_s = self.calendar, self._instant[rows], self._length_s[rows]
        end = run.start + self.steps * run.step_s
        is_inside = (instant < end - JITTER_S) & (instant + length_s > run.start + JITTER_S)
        lengths = np.unique(length_s[is_inside] if is_inside.any() else length_s[:1])
        for at in rows[are_odd(instant, length_s) & is_inside & (len(lengths) > 1)][:1]:
            raise InputError(
                f"{self.layout.where(at)} lasts {self._length_s[at]:g} s, and the periods beside "
                f"it do not. If the clocks changed then, give {as_typed('timezone')}. Otherwise "
                "correct it."
            )
        whole, count = self._whole(finest_s(lengths), self._span)
        first = math.floor((run.start - whole.start + JITTER_S) / whole.step_s)
        steps = math.ceil((end - whole.start - JITTER_S) / whole.step_s) - first
        part = replace(self._request, step_s=None, steps=steps)
        fine = window(whole, count, whole.start + first * whole.step_s, part, self.path)[0]
        if len(lengths) > 1 and (self._leads or self.times.length_s is None):
            found = f"{min(lengths):g} {'and' if len(lengths) == 2 else 'to'} {max(lengths):g}"
            warn(
                f"{self.path} changes its resolution: rows last {found} s. "
                f"Each interval of {run.step_s:g} s gets their mean."
                + f" For another of these lengths, give {as_typed('step_s')}."
                * self._leads
            )
        return Cover(self.layout, self._request, self.times, rows, instant, length_s, fine, steps)

    def parse(self, columns: Sequence[Column]) -> None:
        """Reads these columns' cells as numbers, with the decimal mark that they show together."""
        cells = {c: self.layout.cells_of(c) for c in columns if c not in self._numbers}
        every = (cell for own in cells.values() for cell in own)
        binds = self._leads and bool(self._rows.delimiter)
        decimal = decimal_mark(self._rows, every, self._request.decimal, binds)
        for column, own in cells.items():
            self._numbers[column] = np.array([number(cell, decimal) for cell in own])

    def _sound_rows(self, column: Column) -> tuple[Ints, Floats]:
        """Those that have a time and a number, in the order of time, and these numbers."""
        self.parse([column])
        rows = self.layout.rows_of(column.zone)
        numbers = self._numbers[column]
        sound = np.flatnonzero(np.isfinite(numbers + self._instant[rows]))
        sound = sound[np.argsort(self._instant[rows[sound]], kind="stable")]
        return rows[sound], numbers[sound]

    def in_order(self, column: Column) -> Floats:
        """All its numbers as they are written, in the order of time."""
        return self._sound_rows(column)[1]

    def lengths_s(self, column: Column) -> Floats:
        """How long each of its rows lasts."""
        return self._length_s[self.layout.rows_of(column.zone)]

    def _counter(self, column: Column) -> Counter:
        rows, readings = self._sound_rows(column)
        # Rows outside the window are not checked for repeats.
        instant, first = np.unique(self._read_at[rows], return_index=True)
        rows = rows[first]
        to_next_s = self._length_s[np.roll(rows, -1) if self.times.names_ends else rows]
        where = f"{self.path}, column '{column.label}'"
        numbers = np.array(self.layout.body.numbers)[rows]
        return Counter(where, numbers, instant, readings[first], to_next_s).without_dropouts()

    def _powers(self, column: Column, kind: Kind, cover: Cover) -> tuple[Floats, Floats]:
        """In each interval of the run, and in each row of the whole file."""
        if kind is Kind.COUNTER:
            counter = self._counter(column)
            edges = self.calendar.start + np.arange(self.steps + 1) * self.calendar.step_s
            return counter.mean_powers(edges, bool(self._request.fill)), counter.powers()
        by_row = self._numbers[column]
        if kind is Kind.ENERGY:
            by_row = by_row * 3600 / self.lengths_s(column)
        fine = cover.values(column, by_row)
        return means(fine, cover.calendar, self.calendar, self.steps), by_row

    def read(
        self,
        columns: Sequence[Column],
        measures: Sequence[Measure] = (),
        by_magnitude: bool = False,
    ) -> tuple[Floats, Floats]:
        """The mean of each column in each interval, and its peak over the whole file.

        With `measures`, these are in MW or in whole shares. The peak of a reactive column is its
        largest magnitude, and `by_magnitude` that of any.
        """
        zones = dict.fromkeys(column.zone for column in columns)
        covers = {zone: self._cover(self.layout.rows_of(zone)) for zone in zones}
        self.parse(columns)
        values = np.empty((self.steps, len(columns)))
        peaks = np.empty(len(columns))
        for at, column in enumerate(columns):
            measure = measures[at] if measures else MEGAWATT
            in_run, in_file = self._powers(column, measure.kind, covers[column.zone])
            if by_magnitude or column.is_reactive:
                in_file = abs(in_file)
            values[:, at] = measure.factor * in_run
            peaks[at] = measure.factor * np.nanmax(in_file)
        return values, peaks
