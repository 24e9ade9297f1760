"""When each row of a profile starts."""

import contextlib
import datetime
import re
from dataclasses import dataclass

import numpy as np

from ...model.arrays import Flags, Floats, Ints
from ...model.errors import InputError, warn
from ...model.spelling import DAY_S
from ...model.wording import and_as_flag, as_typed
from ...settings import Scenario
from .clock_changes import Choices, ending_at, resolved, starting_at
from .layout import Layout
from .numbering import Numbering
from .refusals import LayoutError
from .resolution import spaced_lengths_s
from .stamps import commonest_gap, lengths_s, starts_and_ends
from .steps import elapsed_s
from .time_titles import label_of
from .time_zones import FileZone, lone_readings, warn_of_lone_mark

_NOTE_OF_ENDS = re.compile(r"(?:hour|interval|period)s?[ _-]?ending", re.IGNORECASE)


@dataclass(frozen=True)
class Times:
    instant: Floats
    """Seconds since 1970; NaN for a time that the zone's clocks skip."""
    doubtful: Flags
    """Rows in the hour that repeats, where the file does not say which is which."""
    unused: Flags
    """Rows without values that stand in for a time that does not exist."""
    zone: datetime.tzinfo
    """That of the results."""
    step_s: float | None = None
    """If more than the rows' spacing tells it."""
    length_s: Floats | None = None
    """Of periods that are written with their ends. NaN where it is not known."""
    date_order: str | None = None
    states_zone: bool = False
    states_label: bool = True
    """Whether the file itself says which end of their intervals the times name."""
    names_ends: bool = False
    """Whether each row names the end of its interval, alone or with the start."""

    def irregularity(self, group: Ints) -> int:
        """How many rows are not one step after another, or last for days."""
        instant = np.sort(self.instant[~self.unused & (group == 0)])
        odd = np.count_nonzero(np.diff(instant) != commonest_gap(instant))
        if self.length_s is not None:
            odd += np.count_nonzero(abs(self.length_s) > 2 * DAY_S)
        return int(odd)


def _placeholders(layout: Layout, instant: Floats, near_change: Flags) -> Flags:
    rows, unused = np.flatnonzero(near_change), np.zeros(len(instant), bool)
    blank = layout.blank(rows)
    filled = set(zip(layout.group[rows[~blank]], instant[rows[~blank]], strict=True))
    for at in rows[blank]:
        unused[at] = np.isnan(instant[at]) or (layout.group[at], instant[at]) in filled
    return unused


def _closing_midnights(wall_s: Floats, group: Ints) -> Ints:
    """Rows that write a day's 24:00 as 00:00 of that same date, after its other rows."""
    order = np.argsort(group, kind="stable")
    rises_s, is_midnight = np.diff(wall_s[order]), wall_s[order] % DAY_S == 0
    back = (np.diff(group[order]) == 0) & (rises_s < -3600)
    if not back.any():
        return order[:0]
    closing = is_midnight[1:] & (rises_s == (commonest_gap(wall_s) or 0) - DAY_S)
    opening = is_midnight.sum() - back.sum()
    is_habit = closing[back].all() and opening <= group.max() + 1 <= (rises_s > 0).sum()
    return order[1:][back & is_habit]


class _DatedRows:
    def __init__(
        self,
        layout: Layout,
        request: Scenario,
        lone: datetime.tzinfo | None,
        assumed: datetime.tzinfo | None,
    ) -> None:
        self._layout, self._request, labels = layout, request, layout.labels
        self._starts, self._ends = starts_and_ends(labels.stamps)
        self._flagged = self._starts.flagged | np.array(labels.flags or False)
        self._zone = FileZone(layout, self._starts, request, lone, assumed)
        self._numbering = Numbering(layout, request) if labels.counts else None
        orders = self._sound_orders()
        self.times = self._read(orders[0]) if len(orders) == 1 else self._in_either_order()

    def warn_of_doubts(self) -> None:
        if np.isfinite(self.times.instant).any():
            self._zone.warn_if_the_title_differs(self.times.instant)
            self._warn_if_they_may_be_ends(self.times)

    def _sound_orders(self) -> list[bool]:
        """Day first, month first, or both if both give real and different dates."""
        stated, starts = self._request.date_order, self._starts
        orders = [stated == "day-first"] if stated or not starts.separators else [True, False]
        walls_s = [starts.wall_s(day_first) for day_first in orders]
        faults = [np.isnan(wall_s) for wall_s in walls_s]
        sound = [order for order, fault in zip(orders, faults, strict=True) if not fault.any()]
        if not sound:
            at = int(min(faults, key=np.count_nonzero).argmax())
            order = f" Dates are read {stated}." if stated and starts.separators else ""
            raise LayoutError(
                f"{self._layout.where(at)} is not a time. Write it like the others, or as "
                f"2016-07-01 13:15.{order}"
            )
        # Nobody writes month.day.year.
        is_settled = starts.separators == {"."} or np.array_equal(walls_s[0], walls_s[-1])
        return sound[:1] if is_settled else sound

    def _in_either_order(self) -> Times:
        """The one reading whose rows are evenly spaced."""
        starts, readings = self._starts, []
        for day_first in True, False:
            with contextlib.suppress(InputError):
                readings.append(self._read(day_first))
        if not readings:
            return self._read(True)  # the fault lies elsewhere, and is raised again
        even = [times for times in readings if not times.irregularity(self._layout.group)]
        if len(even) == 1 and (self._numbering or np.ptp(starts.clock_s)):
            return even[0]
        at = int((starts.wall_s(True) != starts.wall_s(False)).argmax())
        raise InputError(
            f"{self._layout.body.where(at)}: in '{self._layout.labels.stamps[at]}' either the day "
            f"or the month may come first. Say {as_typed('date_order', 'day-first')} or "
            f"{as_typed('date_order', 'month-first')}."
        )

    def _read(self, day_first: bool) -> Times:
        layout, zone, length_s = self._layout, self._zone.of_clocks, None
        wall_s = self._starts.wall_s(day_first)
        offsets_s = self._zone.written_offsets_s(wall_s)
        if self._numbering:
            instant, doubtful, near_change = self._numbering.instants(wall_s, self._flagged, zone)
            step_s = self._numbering.step_s
            are_ends = self._numbering.counts_from_1
        else:
            closing = _closing_midnights(wall_s, layout.group)
            wall_s[closing] += DAY_S
            are_ends = self._label(bool(len(closing))) == "end"
            since_start_s = np.zeros(len(wall_s))
            shown = starting_at(wall_s, zone)
            if are_ends:
                since_start_s = self._lengths_before_ends_s(wall_s, offsets_s)
                shown = ending_at(wall_s, since_start_s, zone)
            stated = wall_s - offsets_s - since_start_s
            near_change = shown.near_change
            early, late = (np.where(np.isnan(stated), t, stated) for t in (shown.early, shown.late))
            choices = Choices(early, late, near_change)
            instant, doubtful = resolved(choices, wall_s, self._flagged, layout.group)
            length_s = self._lengths_s(day_first, instant, near_change)
            step_s = float(since_start_s[0])
            if np.ptp(since_start_s):
                step_s = 0.0
                length_s = since_start_s
        order = self._request.date_order or self._order_shown(day_first)
        return Times(
            instant,
            doubtful,
            _placeholders(layout, instant, near_change),
            self._zone.of_results(wall_s, offsets_s, order),
            step_s or None,
            length_s,
            order,
            self._zone.is_stated,
            bool(self._numbering or self._label() or are_ends),
            are_ends or length_s is not None,
        )

    def _label(self, closes_days: bool = False) -> str | None:
        """Which end of their intervals the times name, if anything says."""
        clock_s = self._starts.clock_s
        if self._ends:
            return "start"
        if self._request.time_label or not clock_s.any():
            return self._request.time_label
        # No interval starts at 24:00, unless the rows are readings from 00:00 to 24:00.
        has_24 = (clock_s == DAY_S).any() and clock_s.all()
        shows_ends = closes_days or has_24 or self._starts.says_ending
        return label_of(self._layout.labels.title) or ("end" if shows_ends else None)

    def _lengths_before_ends_s(self, wall_s: Floats, offsets_s: Floats) -> Floats:
        """Each row reaches back to the end before it, as a start reaches on to the next."""
        ends_s = wall_s if np.isnan(offsets_s).any() else wall_s - offsets_s
        is_hourly = "hour" in self._layout.labels.title.lower() or self._starts.says_ending
        if usual_s := commonest_gap(ends_s) or self._request.step_s or 3600.0 * is_hourly:
            return spaced_lengths_s(-ends_s, usual_s)
        raise InputError(
            f"{self._layout.time_column} gives the end of a single interval. Give its length with "
            f"{as_typed('step_s')}."
        )

    def _lengths_s(self, day_first: bool, instant: Floats, near_change: Flags) -> Floats | None:
        # Periods of whole days may or may not include their last.
        if not self._ends or not (self._starts.clock_s.any() or self._ends.clock_s.any()):
            return None
        usual_s = commonest_gap(instant) or 0.0
        length_s = lengths_s(self._starts, self._ends, day_first, usual_s)
        spans_change = np.isin((length_s - usual_s) % DAY_S, (3600, DAY_S - 3600))
        return np.where(near_change & spans_change, np.nan, length_s)

    def _order_shown(self, day_first: bool) -> str | None:
        starts = self._starts
        if starts.separators <= {"."} or np.array_equal(starts.wall_s(True), starts.wall_s(False)):
            return None
        return "day-first" if day_first else "month-first"

    def _warn_if_they_may_be_ends(self, times: Times) -> None:
        if times.states_label:
            return
        first_s, last_s = self._starts.clock_s[
            [np.nanargmin(times.instant), np.nanargmax(times.instant)]
        ]
        first_two = np.unique(times.instant)[:2]
        first_steps_s = (commonest_gap(times.instant), commonest_gap(first_two))
        layout = self._layout
        if label_of(layout.labels.title) == "end" or _NOTE_OF_ENDS.search(layout.body.notes):
            cause = "the header speaks of ends"
        elif first_s in first_steps_s and not last_s:
            cause = "they run from one step after midnight up to midnight, as ends do"
        else:
            return
        warn(
            f"{layout.time_column}: the times are read as starts of intervals, but {cause}. Say "
            f"{as_typed(layout.label_setting, 'end')} or {as_typed(layout.label_setting, 'start')}"
            f"{and_as_flag(layout.label_setting)}."
        )


def _dated(layout: Layout, request: Scenario, assumed: datetime.tzinfo | None) -> _DatedRows:
    """Where a lone mark leaves a choice, the rows of a day on which the clocks change decide."""
    zones, readings = lone_readings(layout, request), []
    for zone in zones:
        with contextlib.suppress(InputError):
            readings.append((zone, _DatedRows(layout, request, zone, assumed)))
    if not readings:
        return _DatedRows(layout, request, zones[0] if zones else None, assumed)
    readings.sort(key=lambda pair: pair[1].times.irregularity(layout.group))
    (zone, best), (other, worst) = readings[0], readings[-1]
    is_tie = best.times.irregularity(layout.group) == worst.times.irregularity(layout.group)
    if is_tie and not np.array_equal(best.times.instant, worst.times.instant):
        warn_of_lone_mark(layout, zone, other)
    return best


def read_times(layout: Layout, request: Scenario, assumed: datetime.tzinfo | None = None) -> Times:
    """`assumed` is the zone of times for which neither the file nor `timezone` gives one."""
    if layout.labels.stamps:
        (rows := _dated(layout, request, assumed)).warn_of_doubts()
        return rows.times
    since_s, step_s = elapsed_s(layout, request)
    calendar, none = request.own_calendar(step_s), np.zeros(len(since_s), bool)
    return Times(
        calendar.start + since_s, none, none, calendar.zone, step_s, None, request.date_order
    )
