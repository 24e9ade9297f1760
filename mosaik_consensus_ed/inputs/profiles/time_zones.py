"""Which zone a file's times are in, from the settings, its title and its cells."""

import datetime
import re

import numpy as np

from ...model.arrays import Floats
from ...model.clock import fixed_zone, parse_time, zone_name
from ...model.errors import InputError, warn
from ...model.spelling import DAY_S, EPOCH, wall_time
from ...model.wording import as_typed
from ...model.zone_marks import is_within, marked_offset_s, readings_of, region_of
from ...settings import Scenario
from .layout import Layout
from .stamps import Stamps
from .time_titles import marks_in, zone_of

_ABOUT_TIMES = re.compile("hour|time|zeit|heure|hora", re.IGNORECASE)


def _is_fixed(zone: datetime.tzinfo) -> bool:
    return zone.utcoffset(None) is not None


def _where_named(layout: Layout) -> str:
    """The title of the times, or else a note above it that is about times and is not one itself."""
    title = layout.labels.title
    notes = (line for line in layout.body.notes.splitlines() if not re.search(r"\d:\d\d", line))
    about = (line for line in notes if _ABOUT_TIMES.search(line) and "WEST" not in line.upper())
    return next((text for text in (title, *about) if zone_of(text) or marks_in(text)), title)


def lone_readings(layout: Layout, request: Scenario) -> list[datetime.tzinfo]:
    """What a lone mark such as CET may mean, unless --timezone settles that."""
    text, given = _where_named(layout), request.zone
    readings = [] if zone_of(text) else readings_of(marks_in(text))
    return [] if given and any(is_within(given, zone) for zone in readings) else readings


def warn_of_lone_mark(layout: Layout, chosen: datetime.tzinfo, other: datetime.tzinfo) -> None:
    if not (_is_fixed(chosen) and "standard" in _where_named(layout).lower()):
        warn(
            f"{layout.time_column} names {min(marks_in(_where_named(layout)))}, which may or may "
            f"not keep summer time. It is read as {zone_name(chosen)}. To confirm that, give it as "
            f"{as_typed('timezone')}, or else give {zone_name(other)}."
        )


class FileZone:
    def __init__(
        self,
        layout: Layout,
        stamps: Stamps,
        request: Scenario,
        lone: datetime.tzinfo | None,
        assumed: datetime.tzinfo | None,
    ) -> None:
        """`lone` is what a lone mark is taken for, and `assumed` holds if nothing else says."""
        self._layout, self._stamps, self._request = layout, stamps, request
        self._marks = set(np.unique(stamps.marks).tolist()) - {""}
        self.is_unwritten = bool(np.isnan(stamps.offset_s).all()) and not self._marks
        given = request.zone
        titled = layout.body.zone or zone_of(_where_named(layout))
        titled = titled or (lone if self.is_unwritten else None)
        self.is_stated = bool(titled) or not self.is_unwritten
        # An offset is the way to say that a file keeps standard time, whatever its title says.
        if given and given.utcoffset(None) and titled and is_within(given, titled):
            titled = None
        changing = given if given and not _is_fixed(given) else None
        self._known = titled or changing or region_of(self._marks) or given
        if self.is_unwritten or self._marks:
            self._known = self._known or assumed
        self.of_clocks = self._known or datetime.UTC

    def written_offsets_s(self, wall_s: Floats) -> Floats:
        """From numbers and from marks such as CEST. NaN for a row that has neither."""
        offsets_s, marks, where = (
            self._stamps.offset_s.copy(),
            self._stamps.marks,
            self._layout.where,
        )
        marked = np.flatnonzero(np.isnan(offsets_s) & (marks != ""))
        keys = zip(marks[marked].tolist(), (wall_s[marked] // DAY_S).tolist(), strict=True)
        known: dict[tuple[str, float], float] = {}
        for at, (mark, day) in zip(marked.tolist(), keys, strict=True):
            if (mark, day) not in known:
                midnight = wall_time(day * DAY_S)
                known[mark, day] = marked_offset_s(mark, midnight, self._known, where(at))
            offsets_s[at] = known[mark, day]
        if not self._known and not self.is_unwritten:
            for at in np.flatnonzero(np.isnan(offsets_s))[:1]:
                raise InputError(
                    f"{where(at)} has no offset, though other rows do. Give {as_typed('timezone')}."
                )
        return offsets_s

    def of_results(self, wall_s: Floats, offsets_s: Floats, order: str | None) -> datetime.tzinfo:
        start = self._request.start
        if self._known or self.is_unwritten:
            return self._request.zone or self.of_clocks
        # The file's own offset, where the window starts.
        wanted = parse_time(start, as_typed("start"), order) if start else datetime.datetime.min
        wanted_s = (wanted.replace(tzinfo=None) - EPOCH).total_seconds()
        return fixed_zone(offsets_s[abs(wall_s - wanted_s).argmin()])

    def warn_if_the_title_differs(self, instant: Floats) -> None:
        if not self.is_unwritten:
            return
        what, given, zone = self._layout.time_column, self._request.zone, self.of_clocks
        marks = marks_in(_where_named(self._layout))
        first, last = (
            datetime.datetime.fromtimestamp(s, zone) for s in np.nanquantile(instant, (0, 1))
        )
        if marks - {"GMT"} and not self._known:
            warn(
                f"{what} is read as UTC, though it names {min(marks)}. Give {as_typed('timezone')}."
            )
        elif (
            given
            and zone.utcoffset(None)
            and first.utcoffset() != first.astimezone(given).utcoffset()
        ):
            warn(f"{what} is read as {zone}, as its title says, and not as {given}.")
        elif (
            given
            and len(marks) == 1
            and first.dst()
            and last.dst()
            and first.tzname() not in marks
            and (last - first).days < 240  # a longer file shows whether its clocks change
        ):
            warn(
                f"{what} is read as {first.tzname()}, though it names {min(marks)}. If it keeps "
                f"standard time in summer, give its offset as {as_typed('timezone')}."
            )
