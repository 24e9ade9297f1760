"""One zone's rows laid over evenly spaced steps, each of which must have exactly one."""

import numpy as np

from ...model.arrays import Floats, Ints
from ...model.clock import Calendar
from ...model.errors import InputError, listing, warn
from ...model.wording import as_typed
from ...settings import Scenario
from .clock_changes import hint_of_standard_time
from .columns import Column
from .layout import Layout
from .refusals import LayoutError
from .times import Times

JITTER_S = 1e-5  # seconds since 1970 are no more exact than this
# A zone that lacks more than this share of its rows is likelier idle in them than faulty.
_MOST_HOLES = 0.25


class Cover:
    def __init__(
        self,
        layout: Layout,
        request: Scenario,
        times: Times,
        rows: Ints,
        instant: Floats,
        length_s: Floats,
        calendar: Calendar,
        steps: int,
    ) -> None:
        self._layout, self._request, self.rows = layout, request, rows
        self.calendar, self._steps, step_s = calendar, steps, calendar.step_s
        place = (instant - calendar.start) / step_s
        self._place = np.where(abs(place - place.round()) * step_s < JITTER_S, place.round(), place)
        span = np.maximum((length_s / step_s).round(), 1)
        self._is_inside = (self._place + span > 0) & (self._place < steps)
        inside = np.flatnonzero(self._is_inside)
        inside = inside[np.argsort(self._place[inside], kind="stable")]
        self._check(inside, span[inside], times)
        starts = self._place[inside].astype(int)
        last = np.searchsorted(starts, np.arange(steps), "right") - 1
        is_covered = np.arange(steps) < np.append(starts + span[inside], 0)[last]
        self._row = np.where(is_covered, np.append(inside, -1)[last], -1)
        """By step: its place among the rows, or -1 if it has none."""

    def _check(self, inside: Ints, span: Floats, times: Times) -> None:
        layout, rows, place = self._layout, self.rows[inside], self._place[inside]
        for at in rows[place % 1 != 0][:1]:
            raise LayoutError(
                f"{layout.where(at)} is off the file's step of {self.calendar.step_s:g} s. Space "
                "the rows evenly."
            )
        for at in np.sort(rows[times.doubtful[rows]])[:1]:
            raise InputError(
                f"{layout.where(at)} comes twice as the clocks go back, and the rows are not in "
                "order. Sort them, or write the times with their offsets."
            )
        for repeat in np.flatnonzero(np.diff(place) < span[:-1])[:1]:
            raise LayoutError(
                f"{layout.where(rows[repeat + 1])} repeats row "
                f"{layout.body.numbers[rows[repeat]]}. {self._remedy_for_repeats()}"
            )

    def _remedy_for_repeats(self) -> str:
        if not self._layout.labels.stamps:
            return "Number the steps through the whole file, or add a column of dates."
        if len(np.unique(self._place)) > 0.6 * len(self.rows):
            return (
                "If the clocks went back then, name the zone, as in "
                f"{as_typed('timezone', 'Europe/Berlin')}. Otherwise remove one."
            )
        return (
            "So do most rows, and no column tells them apart. Add a column with each row's zone, "
            "or with the rest of its time under a title such as Hour, Minute or Period."
        )

    def values(self, column: Column, whole: Floats) -> Floats:
        """By step, from the column's numbers by row."""
        values, place, layout = np.append(whole, np.nan)[self._row], self._place, self._layout
        holes, good = np.flatnonzero(np.isnan(values)), np.flatnonzero(np.isfinite(whole + place))
        if not len(holes):
            return values
        cells, numbers, gaps = layout.cells_of(column), layout.body.numbers, self._gaps()
        bad = np.flatnonzero(self._is_inside & np.isnan(whole))
        faults = [f"row {numbers[self.rows[at]]} has '{cells[at]}'" for at in bad] + gaps
        what = f"{layout.body.path}, column '{column.label}': {listing(faults)}"
        if not self._request.fill and column.zone and len(holes) > _MOST_HOLES * len(values):
            raise LayoutError(
                f"{what}. If a missing row means 0, as with a meter's registers for day and night, "
                f"add up the zones. Otherwise say {as_typed('fill', 'linear')}."
            )
        if not self._request.fill or not len(good):
            raise InputError(
                f"{what}. Correct the file, choose another window, or say "
                f"{as_typed('fill', 'linear')} or "
                f"{as_typed('fill', 'previous')}.{self._hint_of_clocks() if gaps else ''}"
            )
        warn(f"{what}. {len(holes)} values were filled in ({self._request.fill}).")
        good = good[np.argsort(place[good])]
        if self._request.fill == "linear":
            values[holes] = np.interp(holes, place[good], whole[good])
        else:
            values[holes] = whole[good[np.maximum(np.searchsorted(place[good], holes) - 1, 0)]]
        return values

    def _hint_of_clocks(self) -> str:
        if not self._layout.labels.stamps:
            return ""
        if not self._request.timezone:
            return f" If the clocks went forward, give {as_typed('timezone')}."
        first, last = (self.calendar.label(step)[-6:] for step in (0, self._steps))
        return f" {hint_of_standard_time()}" if first != last else ""

    def _gaps(self) -> list[str]:
        place, absent, texts = self._place, np.flatnonzero(self._row < 0), []
        for step in absent[np.diff(absent, prepend=-2) > 1][:50]:
            before = np.where(place < step, place, -np.inf).argmax()
            side = "after" if place[before] < step else "before"
            texts.append(
                f"{side} row {self._layout.body.numbers[self.rows[before]]} there is no row for "
                f"{self.calendar.label(step)}"
            )
        return texts
