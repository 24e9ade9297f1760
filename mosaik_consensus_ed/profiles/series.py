"""A profile file as an evenly spaced, complete series over the chosen window."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..model.arrays import Floats
from ..model.clock import Calendar, instant_of, iso, parse_time, zone_named
from ..model.errors import InputError, listing, warn
from ..tables.numbers import decimal_mark, number
from ..tables.rows import read_rows
from .layout import Column, layout_of
from .times import read_times

MAX_STEPS = 2_000_000


@dataclass(frozen=True)
class Request:
    start: str | None = None
    steps: int | None = None
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    fill: str | None = None
    step_s: float | None = None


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
    return Calendar(data.start + first * data.step_s, data.step_s, data.zone), range(
        int(first), int(first) + steps
    )


class ProfileFile:
    def __init__(self, path: Path, request: Request) -> None:
        self.path, self._request = path, request
        self._rows = read_rows(path)
        self.layout = layout = layout_of(self._rows)
        zone = zone_named(request.timezone) if request.timezone else None
        self._times = times = read_times(
            layout.times, layout.numbers, path, zone, request.date_order
        )
        known = np.unique(times.instant[np.isfinite(times.instant)])
        if not len(known):
            raise self._skipped_time(0)
        gaps, counts = np.unique(np.diff(known), return_counts=True)
        step_s = float(gaps[counts.argmax()]) if len(gaps) else request.step_s or 900.0
        start = None
        if zone is None and times.offsets:
            # The file's own offset, where the window starts.
            wanted = (
                parse_time(request.start, "--start").replace(tzinfo=None)
                if request.start
                else datetime.datetime.min
            )
            zone = min(
                times.offsets, key=lambda time: abs(time.replace(tzinfo=None) - wanted)
            ).tzinfo
        zone = zone or datetime.UTC
        if request.start:
            start = instant_of(request.start, zone, "--start")
        length = int((known[-1] - known[0]) // step_s) + 1
        self.calendar, rows = window(Calendar(known[0], step_s, zone), length, start, request, path)
        self.steps = len(rows)
        self._place = (times.instant - self.calendar.start) / step_s
        self._check_times()

    def _skipped_time(self, at: int) -> InputError:
        return InputError(
            f"{self._row(at)} does not exist in {self._request.timezone}, as the clocks skip it. "
            "If the file keeps standard time all year, give its offset, as in --timezone +01:00."
        )

    def _row(self, at: int) -> str:
        return f"{self.path}, row {self.layout.numbers[at]}: '{self.layout.times[at]}'"

    def _check_times(self) -> None:
        place = self._place
        if np.isnan(place).any():
            raise self._skipped_time(int(np.isnan(place).argmax()))
        inside = np.flatnonzero((place > -1) & (place < self.steps))
        for at in inside[place[inside] % 1 != 0][:1]:
            raise InputError(
                f"{self._row(at)} is off the file's step of {self.calendar.step_s:g} s. "
                "Space the rows evenly."
            )
        for at in inside[self._times.doubtful[inside]][:1]:
            raise InputError(
                f"{self._row(at)} comes twice as the clocks go back, and the rows are not in "
                "order. Sort them, or write the times with their offsets."
            )
        inside = inside[np.argsort(place[inside], kind="stable")]
        for repeat in np.flatnonzero(np.diff(place[inside]) == 0)[:1]:
            raise InputError(
                f"{self._row(inside[repeat + 1])} repeats row "
                f"{self.layout.numbers[inside[repeat]]}. If the clocks "
                "went back then, name the zone, as in --timezone Europe/Berlin. "
                "Otherwise remove one."
            )

    def read(self, columns: Sequence[Column]) -> tuple[Floats, Floats]:
        """The values by (step, column), and each column's peak over the whole file."""
        cells = [self.layout.cells_of(column) for column in columns]
        decimal = decimal_mark(
            self._rows, (cell for column in cells for cell in column), self._request.decimal
        )
        whole = np.array([[number(cell, decimal) for cell in column] for column in cells]).T
        inside = np.flatnonzero((self._place >= 0) & (self._place < self.steps))
        values = np.full((self.steps, len(columns)), np.nan)
        values[self._place[inside].astype(int)] = whole[inside]
        for index, column in enumerate(columns):
            holes = np.flatnonzero(np.isnan(values[:, index]))
            if len(holes):
                bad = inside[np.isnan(whole[inside, index])]
                faults = [f"row {self.layout.numbers[at]} has '{cells[index][at]}'" for at in bad]
                values[holes, index] = self._filled(
                    column, whole[:, index], holes, faults + self._gaps(inside)
                )
        return values, np.nanmax(whole, axis=0)

    def _gaps(self, inside: np.ndarray) -> list[str]:
        absent = np.setdiff1d(np.arange(self.steps), self._place[inside])
        texts = []
        for step in absent[np.diff(absent, prepend=-2) > 1][:50]:
            before = np.where(self._place < step, self._place, -np.inf).argmax()
            texts.append(
                f"after row {self.layout.numbers[before]} there is no row for "
                f"{self.calendar.label(step)}"
            )
        return texts

    def _filled(
        self, column: Column, whole: Floats, holes: np.ndarray, faults: list[str]
    ) -> Floats:
        what, good = (
            f"{self.path}, column '{column.title}': {listing(faults)}",
            np.flatnonzero(np.isfinite(whole)),
        )
        if not self._request.fill or not len(good):
            zone = (
                ""
                if self._request.timezone or "no row" not in what
                else " If the clocks went forward, give --timezone."
            )
            raise InputError(
                f"{what}. Correct the file, choose another window, or say --fill linear or --fill "
                f"previous.{zone}"
            )
        warn(f"{what}. {len(holes)} values were filled in ({self._request.fill}).")
        good = good[np.argsort(self._place[good])]
        if self._request.fill == "linear":
            return np.interp(holes, self._place[good], whole[good])
        return whole[good[np.maximum(np.searchsorted(self._place[good], holes) - 1, 0)]]
