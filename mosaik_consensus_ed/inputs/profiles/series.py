"""A profile file as an evenly spaced, complete series over the chosen window."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...model.arrays import Floats, Ints
from ...model.clock import Calendar, instant_of, iso
from ...model.errors import InputError, listing, suggestion, warn
from ..names import MAX_STEPS
from ..tables.numbers import decimal_mark, number
from ..tables.rows import read_rows
from ..tables.text import plain
from .clock_changes import STANDARD_TIME
from .columns import Column, chosen
from .layout import layout_of
from .request import Request
from .stamps import commonest_gap
from .times import read_times

_JITTER_S = 1e-5  # seconds since 1970 are no more exact than this


def window(
    data: Calendar, length: int, start: float | None, request: Request, source: object
) -> tuple[Calendar, range]:
    """The requested part of `length` evenly spaced rows."""
    if request.step_s not in (None, data.step_s):
        raise InputError(
            f"{source} has a row every {data.step_s:g} s, not {request.step_s:g} s. "
            "Leave out --step-s."
        )
    first = 0.0 if start is None else (start - data.start) / data.step_s
    steps = request.steps or length - int(first)
    if first < 0 or steps < 1 or int(first) + steps > length:
        raise InputError(
            f"The window from {iso(data.start + first * data.step_s, data.zone)} with "
            f"{max(steps, 1)} steps is outside {source}, which runs from {data.label(0)} to "
            f"{data.label(length - 1)}. Change --start or --steps."
        )
    if not first.is_integer():
        raise InputError(
            f"--start falls between two rows of {source}. Start at {data.label(int(first))}."
        )
    if steps > MAX_STEPS:
        raise InputError(
            f"The window of {source} has {steps:,} steps, past the limit of {MAX_STEPS:,}. "
            "Give --steps."
        )
    calendar = replace(
        data,
        start=data.start + first * data.step_s,
        date_order=data.date_order or request.date_order,
    )
    return calendar, range(int(first), int(first) + steps)


class ProfileFile:
    def __init__(
        self, path: Path, request: Request, is_series: Callable[[str], bool] = lambda title: False
    ) -> None:
        """`is_series` tells a title such as 7 that names a series from one that names an hour."""
        self.path, self._request = path, request
        self._rows = read_rows(path, request.encoding)
        self.layout = layout_of(self._rows, request, is_series)
        self._times = times = read_times(self.layout, request)
        self._check_that_times_exist()
        instant = np.where(times.unused, np.nan, times.instant)
        first, last = float(np.nanmin(instant)), float(np.nanmax(instant))
        start = (
            instant_of(request.start, times.zone, "--start", times.date_order)
            if request.start
            else None
        )
        step_s = self._step_s(instant, first if start is None else start)
        data = Calendar(first, step_s, times.zone, times.date_order)
        length = int((last - first + _JITTER_S) // step_s) + 1
        self.calendar, rows = window(data, length, start, request, path)
        self.steps = len(rows)
        place = (instant - self.calendar.start) / step_s
        self._place = np.where(
            abs(place - place.round()) * step_s < _JITTER_S, place.round(), place
        )

    def named(self, wanted: str) -> list[Column]:
        layout = self.layout
        if columns := chosen(layout.columns, wanted) or chosen(layout.spare, wanted):
            return columns
        if layout.only_zone and plain(wanted) == plain(layout.only_zone):
            return layout.columns
        choices = [column.title for column in layout.columns] + [*layout.zones, layout.only_zone]
        raise InputError(
            f"{self.path} has no column of numbers '{wanted}'. "
            f"{suggestion(wanted, filter(None, choices))}"
        )

    def _check_that_times_exist(self) -> None:
        times = self._times
        skipped = np.isnan(times.instant) & (~times.unused | times.unused.all())
        for at in np.flatnonzero(skipped)[:1]:
            raise InputError(
                f"{self.layout.where(at)} does not exist in "
                f"{self._request.timezone or times.zone}, as the clocks skip it. {STANDARD_TIME}"
            )

    def _step_s(self, instant: Floats, start: float) -> float:
        length_s = self._times.length_s
        if (
            length_s is not None
            and (known := np.flatnonzero((length_s > 0) & (instant >= start))).size
        ):
            # A file may change its resolution, so look where the window starts.
            return float(length_s[known[instant[known].argmin()]])
        return self._times.step_s or commonest_gap(instant) or self._request.step_s or 900.0

    def _check_rows(self, rows: Ints) -> None:
        """Those of one zone."""
        place, layout, step_s = self._place, self.layout, self.calendar.step_s
        inside = rows[(place[rows] > -1) & (place[rows] < self.steps)]
        if (length_s := self._times.length_s) is not None:
            for at in inside[(length_s[inside] > 0) & (length_s[inside] != step_s)][:1]:
                raise InputError(
                    f"{layout.where(at)} lasts {length_s[at]:g} s, and the first period "
                    f"{step_s:g} s. If the clocks changed then, give --timezone. Otherwise correct "
                    "it, or choose periods of one length with --start and --steps."
                )
        for at in inside[place[inside] % 1 != 0][:1]:
            raise InputError(
                f"{layout.where(at)} is off the file's step of {step_s:g} s. Space the rows evenly."
            )
        for at in inside[self._times.doubtful[inside]][:1]:
            raise InputError(
                f"{layout.where(at)} comes twice as the clocks go back, and the rows are not in "
                "order. Sort them, or write the times with their offsets."
            )
        inside = inside[np.argsort(place[inside], kind="stable")]
        repeats = np.flatnonzero(np.diff(place[inside]) == 0)
        for repeat in repeats[:1]:
            raise InputError(
                f"{layout.where(inside[repeat + 1])} repeats row "
                f"{layout.body.numbers[inside[repeat]]}. {self._remedy_for_repeats(rows)}"
            )

    def _remedy_for_repeats(self, rows: Ints) -> str:
        distinct = len(np.unique(self._place[rows]))
        if not self.layout.labels.stamps:
            return "Number the steps through the whole file, or add a column of dates."
        if distinct > 0.6 * len(rows):
            return (
                "If the clocks went back then, name the zone, as in --timezone Europe/Berlin. "
                "Otherwise remove one."
            )
        return (
            "So do most rows, and no column tells them apart. Add a column with each row's zone, "
            "or with the rest of its time under a title such as Hour, Minute or Period."
        )

    def read(self, columns: Sequence[Column]) -> tuple[Floats, Floats]:
        """The values by (step, column), and each column's peak over the whole file.

        The peak of a reactive column is its largest magnitude.
        """
        rows_of = {
            zone: self.layout.rows_of(zone) for zone in dict.fromkeys(c.zone for c in columns)
        }
        for rows in rows_of.values():
            self._check_rows(rows)
        cells = [self.layout.cells_of(column) for column in columns]
        decimal = decimal_mark(
            self._rows, (cell for column in cells for cell in column), self._request.decimal
        )
        values, peaks = np.empty((self.steps, len(columns))), np.empty(len(columns))
        for index, column in enumerate(columns):
            whole = np.array([number(cell, decimal) for cell in cells[index]])
            values[:, index] = self._in_window(column, rows_of[column.zone], whole)
            peaks[index] = np.nanmax(abs(whole) if column.is_reactive else whole)
        return values, peaks

    def _in_window(self, column: Column, rows: Ints, whole: Floats) -> Floats:
        place = self._place[rows]
        inside = (place >= 0) & (place < self.steps)
        values = np.full(self.steps, np.nan)
        values[place[inside].astype(int)] = whole[inside]
        holes, good = np.flatnonzero(np.isnan(values)), np.flatnonzero(np.isfinite(whole))
        if not len(holes):
            return values
        cells, numbers = self.layout.cells_of(column), self.layout.body.numbers
        bad = np.flatnonzero(inside & np.isnan(whole))
        gaps = self._gaps(rows)
        faults = [f"row {numbers[rows[at]]} has '{cells[at]}'" for at in bad] + gaps
        what = f"{self.path}, column '{column.label}': {listing(faults)}"
        if not self._request.fill or not len(good):
            raise InputError(
                f"{what}. Correct the file, choose another window, or say --fill linear or --fill "
                f"previous.{self._hint_of_clocks() if gaps else ''}"
            )
        warn(f"{what}. {len(holes)} values were filled in ({self._request.fill}).")
        good = good[np.argsort(place[good])]
        if self._request.fill == "linear":
            values[holes] = np.interp(holes, place[good], whole[good])
        else:
            values[holes] = whole[good[np.maximum(np.searchsorted(place[good], holes) - 1, 0)]]
        return values

    def _hint_of_clocks(self) -> str:
        if not self.layout.labels.stamps:
            return ""
        if not self._request.timezone:
            return " If the clocks went forward, give --timezone."
        first, last = (self.calendar.label(step)[-6:] for step in (0, self.steps))
        return f" {STANDARD_TIME}" if first != last else ""

    def _gaps(self, rows: Ints) -> list[str]:
        place = self._place[rows]
        absent = np.setdiff1d(np.arange(self.steps), place)
        texts = []
        for step in absent[np.diff(absent, prepend=-2) > 1][:50]:
            before = rows[np.where(place < step, place, -np.inf).argmax()]
            side = "after" if self._place[before] < step else "before"
            texts.append(
                f"{side} row {self.layout.body.numbers[before]} there is no row for "
                f"{self.calendar.label(step)}"
            )
        return texts
