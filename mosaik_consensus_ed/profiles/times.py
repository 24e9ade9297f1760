"""When each row of a profile starts."""

import datetime
import re
from dataclasses import dataclass

import numpy as np

from ..model.arrays import Flags, Floats, Ints
from ..model.clock import fixed_zone, parse_time
from ..model.errors import InputError, warn
from ..model.spelling import DAY_S, EPOCH, wall_time
from ..model.zone_marks import marked_offset_s, region_of
from .clock_changes import Choices, ending_at, offset_s, resolved, starting_at
from .layout import Layout
from .numbering import Numbering
from .request import Request
from .stamps import commonest_gap, lengths_s, starts_and_ends
from .steps import elapsed_s
from .time_titles import label_of, marks_in, zone_of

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


def _with_closing_midnights(wall_s: Floats, group: Ints) -> Floats:
    """Some files write a day's 24:00 as 00:00 of that same date, after its other rows."""
    order = np.argsort(group, kind="stable")
    walls, same = wall_s[order], np.diff(group[order]) == 0
    back = same & (np.diff(walls) < -3600)
    closing = (
        back & (walls[1:] % DAY_S == 0) & (np.diff(walls) == (commonest_gap(walls) or 0) - DAY_S)
    )
    if not closing.any() or (back != closing).any():
        return wall_s
    opening = np.count_nonzero(walls % DAY_S == 0) - np.count_nonzero(closing)
    if opening > group.max() + 1 or np.count_nonzero(np.diff(walls) > 0) < 2 * np.count_nonzero(
        closing
    ):
        return wall_s
    wall_s = wall_s.copy()
    wall_s[order[1:][closing]] += DAY_S
    return wall_s


class _Reader:
    def __init__(self, layout: Layout, request: Request) -> None:
        self._layout, self._request, labels = layout, request, layout.labels
        self._starts, self._ends = starts, _ = starts_and_ends(labels.stamps)
        self._flagged = starts.flagged | np.array(labels.flags or False)
        self._marks = set(np.unique(starts.marks).tolist()) - {""}
        self._what = (
            f"{layout.body.path}, column '{labels.title}'" if labels.title else layout.body.path
        )
        self._zone = self._zone_of_clocks()
        days = len(set(labels.stamps)) if labels.counts else 0
        self._numbering = Numbering(layout, request, days) if labels.counts else None

    def _zone_of_clocks(self) -> datetime.tzinfo | None:
        given, titled = self._request.zone, zone_of(self._layout.labels.title)
        # An offset is the way to say that a file keeps standard time, whatever its title says.
        if titled and not (given and given.utcoffset(None) and titled.utcoffset(None) is None):
            return titled
        if given and given.utcoffset(None) is None:
            return given
        return region_of(self._marks) or given

    def _offsets_s(self, wall_s: Floats) -> Floats:
        """Those that are written, as numbers or as marks."""
        offsets_s, marks, known = self._starts.offset_s.copy(), self._starts.marks, {}
        for at in np.flatnonzero(np.isnan(offsets_s) & (marks != "")).tolist():
            if (key := (marks[at], wall_s[at] // DAY_S)) not in known:
                day = wall_time(key[1] * DAY_S)
                known[key] = marked_offset_s(str(key[0]), day, self._zone, self._layout.where(at))
            offsets_s[at] = known[key]
        if self._zone is None and not np.isnan(offsets_s).all():
            for at in np.flatnonzero(np.isnan(offsets_s))[:1]:
                raise InputError(
                    f"{self._layout.where(at)} has no offset, though other rows do. Give --timezone."
                )
        return offsets_s

    def _zone_of_results(
        self, wall_s: Floats, offsets_s: Floats, order: str | None
    ) -> datetime.tzinfo:
        request = self._request
        if zone := request.zone or self._zone:
            return zone
        if np.isnan(offsets_s).all():
            return datetime.UTC
        # The file's own offset, where the window starts.
        wanted = (
            parse_time(request.start, "--start", order) if request.start else datetime.datetime.min
        )
        wanted_s = (wanted.replace(tzinfo=None) - EPOCH).total_seconds()
        return fixed_zone(offsets_s[abs(wall_s - wanted_s).argmin()])

    def _label(self, closes_days: bool) -> str | None:
        """Which end of their intervals the times name, if anything says."""
        clock_s, title = self._starts.clock_s, self._layout.labels.title
        if self._ends:
            return "start"
        if label := self._request.time_label or label_of(title):
            return label
        # No interval starts at 24:00, unless the rows are readings from 00:00 to 24:00.
        has_24 = (clock_s == DAY_S).any() and not (clock_s == 0).any()
        return "end" if closes_days or has_24 or self._starts.says_ending else None

    def _wall_s(self, day_first: bool) -> tuple[Floats, bool]:
        written_s = self._starts.wall_s(day_first)
        wall_s = _with_closing_midnights(written_s, self._layout.group)
        return wall_s, wall_s is not written_s

    def _stamped(self, wall_s: Floats, offsets_s: Floats, label: str | None) -> Choices:
        zone, back_s = self._zone or datetime.UTC, 0.0
        if label == "end":
            is_hourly = "hour" in self._layout.labels.title.lower() or self._starts.says_ending
            gap_s = commonest_gap(wall_s if np.isnan(offsets_s).any() else wall_s - offsets_s)
            back_s = gap_s or self._request.step_s or 3600.0 * is_hourly
            if not back_s:
                raise InputError(
                    f"{self._what} gives the end of a single interval. Give its length with --step-s."
                )
        shown = ending_at(wall_s, back_s, zone) if back_s else starting_at(wall_s, zone)
        stated = wall_s - offsets_s - back_s
        early, late = (
            np.where(np.isnan(stated), side, stated) for side in (shown.early, shown.late)
        )
        self._back_s = back_s
        return Choices(early, late, shown.near_change)

    def _read(self, day_first: bool) -> Times:
        layout, starts, step_s, length_s = self._layout, self._starts, None, None
        wall_s, closes_days = self._wall_s(day_first)
        offsets_s = self._offsets_s(wall_s)
        if self._numbering:
            instant, doubtful, near_change = self._numbering.instants(
                wall_s, self._flagged, self._zone or datetime.UTC
            )
            step_s = self._numbering.step_s
        else:
            choices = self._stamped(wall_s, offsets_s, self._label(closes_days))
            instant, doubtful = resolved(choices, wall_s, self._flagged, layout.group)
            near_change, step_s = choices.near_change, self._back_s or None
            if self._ends and starts.clock_s.any() | self._ends.clock_s.any():
                length_s = lengths_s(starts, self._ends, day_first)
                length_s -= np.nan_to_num(self._ends.offset_s - starts.offset_s)
                usual_s = commonest_gap(instant) or 0
                length_s[
                    near_change & np.isin((length_s - usual_s) % DAY_S, (3600, DAY_S - 3600))
                ] = np.nan
        order = self._request.date_order or self._order_shown(day_first)
        zone = self._zone_of_results(wall_s, offsets_s, order)
        unused = _placeholders(layout, instant, near_change)
        return Times(instant, doubtful, unused, zone, step_s, length_s, order)

    def _order_shown(self, day_first: bool) -> str | None:
        starts = self._starts
        if starts.separators <= {"."} or (starts.wall_s(True) == starts.wall_s(False)).all():
            return None
        return "day-first" if day_first else "month-first"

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
            raise InputError(
                f"{self._layout.where(at)} is not a time. Write it like the others, or as "
                f"2016-07-01 13:15.{order}"
            )
        # Nobody writes month.day.year.
        is_settled = starts.separators == {"."} or np.array_equal(walls_s[0], walls_s[-1])
        return sound[:1] if is_settled else sound

    def _in_either_order(self) -> Times:
        """The one reading whose rows are evenly spaced."""
        even = []
        for day_first in True, False:
            try:
                times = self._read(day_first)
            except InputError:
                continue
            if not times.irregularity(self._layout.group):
                even.append(times)
        starts = self._starts
        if len(even) == 1 and (self._numbering or np.ptp(starts.clock_s)):
            return even[0]
        at = int((starts.wall_s(True) != starts.wall_s(False)).argmax())
        raise InputError(
            f"{self._layout.body.where(at)}: in '{self._layout.labels.stamps[at]}' either the day "
            "or the month may come first. Say --date-order day-first or --date-order month-first."
        )

    def _warn_of_doubts(self, times: Times) -> None:
        starts, title, given = self._starts, self._layout.labels.title, self._request.zone
        is_bare = np.isnan(starts.offset_s).all() and not self._marks
        if is_bare and not self._zone and (marks := marks_in(title) - {"GMT"}):
            warn(f"{self._what} is read as UTC, though it names {min(marks)}. Give --timezone.")
        titled = zone_of(title)
        if is_bare and given and titled and titled.utcoffset(None):
            first_s = float(np.nanmin(times.instant))
            if offset_s(first_s, given) != offset_s(first_s, titled):
                warn(f"{self._what} is read as {titled}, as its title says, and not as {given}.")
        if self._numbering or times.step_s or self._label(False):
            return
        gap_s, clock_s = commonest_gap(times.instant), starts.clock_s
        first_s, last_s = clock_s[np.nanargmin(times.instant)], clock_s[np.nanargmax(times.instant)]
        if _NOTE_OF_ENDS.search(self._layout.body.notes):
            cause = "the header speaks of intervals that end then"
        elif first_s == gap_s and last_s == 0 and is_bare:
            cause = "they run from one step after midnight up to midnight, as ends do"
        else:
            return
        warn(
            f"{self._what}: the times are read as starts of intervals, but {cause}. Say "
            "--time-label end or --time-label start."
        )

    def times(self) -> Times:
        orders = self._sound_orders()
        times = self._read(orders[0]) if len(orders) == 1 else self._in_either_order()
        if np.isfinite(times.instant).any():
            self._warn_of_doubts(times)
        return times


def read_times(layout: Layout, request: Request) -> Times:
    if layout.labels.stamps:
        return _Reader(layout, request).times()
    since_s, step_s = elapsed_s(layout, request)
    calendar, none = request.own_calendar(step_s), np.zeros(len(since_s), bool)
    return Times(
        calendar.start + since_s, none, none, calendar.zone, step_s, None, request.date_order
    )
