"""Lays one zone's rows over evenly spaced steps, so that each step gets the value of one row.

The steps span the run, and are so short that every row covers a whole number of them. Rows that
overlap or lie between steps are refused. A step without a row, or whose cell is no number, is a
*hole*. Holes are refused too, unless the setting `fill` says how to fill them. `series.py` then
takes the steps' means over the run's intervals.

A *zone* is the area or the meter that a row is about, in a file with several rows for each time. A
row is *sound* if it has both a time and a number. An *instant* is a time in seconds since 1970, in
UTC.
"""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats, Ints
from ...model.errors import InputError, listing, warn
from ...model.wording import as_typed
from ...settings import Scenario
from .clock_changes import hint_of_standard_time
from .columns import Column
from .layout import Layout
from .refusals import LayoutError
from .window import TIME_TOLERANCE_S, Intervals

# The index for a step that no row covers. It picks an item that is appended for that purpose.
_NO_ROW = -1
# If more than this share of a zone's steps are holes, the refusal suggests that a missing row means
# 0. Such a zone is likelier idle in these steps than faulty.
_MOST_SHARE_OF_HOLES = 0.25
# This chooses the remedy when a repeated time is refused. If no more than this share of the times
# are distinct, the message asks for a column that tells the rows apart.
_LEAST_SHARE_OF_DISTINCT_TIMES = 0.6
# Only this many of the first gaps are put into words for a message, which lists a few of them and
# counts the rest.
_MOST_GAPS_DESCRIBED = 50


class ZoneRows(NamedTuple):
    """The rows of one zone, in the order of the file. A file without zones has just one."""

    in_file: Ints
    """Each row's index among all rows of the file."""
    instant: Floats
    length_s: Floats
    is_doubtful: Flags
    """Whether each row is in the hour that clocks repeat, and may be its first or second pass."""


class RowsOnSteps:
    """Which of a zone's rows covers each step. Here a row is an index into the zone's rows."""

    def __init__(
        self, layout: Layout, scenario: Scenario, rows: ZoneRows, steps: Intervals
    ) -> None:
        self._layout = layout
        self._scenario = scenario
        self._rows = rows
        self.calendar = steps.calendar
        self._step_count = steps.steps

        step_s = self.calendar.step_s
        first_step = (rows.instant - self.calendar.start) / step_s
        is_on_a_step = abs(first_step - first_step.round()) * step_s < TIME_TOLERANCE_S
        self._first_step = np.where(is_on_a_step, first_step.round(), first_step)
        """The step at which each row starts. It has a fraction if the row starts between steps."""
        self._steps_covered = np.maximum((rows.length_s / step_s).round(), 1)
        end_step = self._first_step + self._steps_covered
        self._is_inside = (end_step > 0) & (self._first_step < self._step_count)

        inside = np.flatnonzero(self._is_inside)
        inside_by_time = inside[np.argsort(self._first_step[inside], kind="stable")]
        self._check_rows(inside_by_time)
        self._row_of_step = self._find_row_of_each_step(inside_by_time)

    def values(self, column: Column, row_values: Floats) -> Floats:
        """A series' value at each step, from its value in each of the zone's rows."""
        values = np.append(row_values, np.nan)[self._row_of_step]
        holes = np.flatnonzero(np.isnan(values))
        if not len(holes):
            return values

        fill = self._scenario.fill
        sound_rows = np.flatnonzero(np.isfinite(row_values + self._first_step))
        gaps = self._describe_gaps()
        faults = listing(self._describe_bad_cells(column, row_values) + gaps)
        problem = f"{self._layout.body.path}, column '{column.label}': {faults}"
        if not fill and column.zone and len(holes) > _MOST_SHARE_OF_HOLES * len(values):
            raise LayoutError(
                f"{problem}. If a missing row means 0, as with a meter's registers for day and "
                f"night, add up the zones. Otherwise say {as_typed('fill', 'linear')}."
            )
        if not fill or not len(sound_rows):
            hint = self._hint_of_clock_change() if gaps else ""
            raise InputError(
                f"{problem}. Correct the file, choose another window, or say "
                f"{as_typed('fill', 'linear')} or {as_typed('fill', 'previous')}.{hint}"
            )
        warn(f"{problem}. {len(holes)} values were filled in ({fill}).")
        values[holes] = self._fillings(holes, sound_rows, row_values)
        return values

    def _where(self, row: int) -> str:
        return self._layout.where(self._rows.in_file[row])

    def _number_in_file(self, row: int) -> int:
        return self._layout.body.row_numbers[self._rows.in_file[row]]

    def _check_rows(self, rows_by_time: Ints) -> None:
        """Refuses a row that starts between steps, whose instant is in doubt, or that overlaps."""
        first_step = self._first_step[rows_by_time]
        between_steps = rows_by_time[first_step % 1 != 0]
        if len(between_steps):
            raise LayoutError(
                f"{self._where(between_steps[0])} is off the file's step of "
                f"{self.calendar.step_s:g} s. Space the rows evenly."
            )

        doubtful = rows_by_time[self._rows.is_doubtful[rows_by_time]]
        if len(doubtful):
            raise InputError(
                f"{self._where(doubtful.min())} comes twice as the clocks go back, and the rows "
                "are not in order. Sort them, or write the times with their offsets."
            )

        overlaps_next = np.diff(first_step) < self._steps_covered[rows_by_time[:-1]]
        if overlaps_next.any():
            earlier = rows_by_time[:-1][overlaps_next][0]
            later = rows_by_time[1:][overlaps_next][0]
            raise LayoutError(
                f"{self._where(later)} repeats row {self._number_in_file(earlier)}. "
                f"{self._remedy_for_repeats()}"
            )

    def _find_row_of_each_step(self, rows_by_time: Ints) -> Ints:
        """For each step, the latest row that has started, or `_NO_ROW` if that has ended."""
        steps = np.arange(self._step_count)
        first_step = self._first_step[rows_by_time].astype(int)
        end_step = first_step + self._steps_covered[rows_by_time]
        latest = np.searchsorted(first_step, steps, "right") - 1
        # Before the first row, `latest` is -1, and picks the appended items.
        is_covered = steps < np.append(end_step, 0)[latest]
        return np.where(is_covered, np.append(rows_by_time, _NO_ROW)[latest], _NO_ROW)

    def _fillings(self, holes: Ints, sound_rows: Ints, row_values: Floats) -> Floats:
        """A value for each hole: interpolated between the sound rows, or that of the one before."""
        by_time = sound_rows[np.argsort(self._first_step[sound_rows])]
        sound_steps = self._first_step[by_time]
        sound_values = row_values[by_time]
        if self._scenario.fill == "linear":
            return np.interp(holes, sound_steps, sound_values)
        previous = np.searchsorted(sound_steps, holes) - 1
        return sound_values[np.maximum(previous, 0)]

    def _remedy_for_repeats(self) -> str:
        """What to do about rows with the same time, by how many of them there are."""
        if not self._layout.has_dates:
            return "Number the steps through the whole file, or add a column of dates."
        distinct_times = len(np.unique(self._first_step))
        if distinct_times > _LEAST_SHARE_OF_DISTINCT_TIMES * len(self._first_step):
            return (
                "If the clocks went back then, name the zone, as in "
                f"{as_typed('timezone', 'Europe/Berlin')}. Otherwise remove one."
            )
        return (
            "So do most rows, and no column tells them apart. Add a column with each row's zone, "
            "or with the rest of its time under a title such as Hour, Minute or Period."
        )

    def _hint_of_clock_change(self) -> str:
        """A space and a sentence, if a change of the clocks may explain a gap. Otherwise empty."""
        if not self._layout.has_dates:
            return ""
        if not self._scenario.timezone:
            return f" If the clocks went forward, give {as_typed('timezone')}."
        offset_width = len("+01:00")
        offset_at_start = self.calendar.label(0)[-offset_width:]
        offset_at_end = self.calendar.label(self._step_count)[-offset_width:]
        return f" {hint_of_standard_time()}" if offset_at_start != offset_at_end else ""

    def _describe_bad_cells(self, column: Column, row_values: Floats) -> list[str]:
        """A phrase for each of the series' cells within the steps that is no number."""
        cells = self._layout.cells_of(column)
        bad_rows = np.flatnonzero(self._is_inside & np.isnan(row_values)).tolist()
        return [f"row {self._number_in_file(row)} has '{cells[row]}'" for row in bad_rows]

    def _describe_gaps(self) -> list[str]:
        """A phrase for each sequence of steps that no row covers."""
        uncovered = np.flatnonzero(self._row_of_step == _NO_ROW)
        begins_gap = np.diff(uncovered, prepend=-2) > 1  # so the first one always begins a gap
        phrases = []
        for step in uncovered[begins_gap][:_MOST_GAPS_DESCRIBED]:
            is_earlier = self._first_step < step
            # This is the latest of the earlier rows, or the very first row if none is earlier.
            neighbour = int(np.where(is_earlier, self._first_step, -np.inf).argmax())
            side = "after" if is_earlier[neighbour] else "before"
            phrases.append(
                f"{side} row {self._number_in_file(neighbour)} there is no row for "
                f"{self.calendar.label(step)}"
            )
        return phrases
