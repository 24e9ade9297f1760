"""Decides which time zone a file's times are in, from its cells, its title and the settings.

The first of these counts: a row's own offset or mark, a time zone in the title or in a note above
it, the setting `timezone`, the time zone of another of the study's files, and UTC.

A *mark* is an abbreviation such as CEST. A *lone mark* in a title, such as CET without CEST, is
ambiguous: the file may keep that offset all year, or follow its region's summer time.

A *stamp* is a row's written date and time. A *wall time* is what the clocks show, and an *instant*
is the time in UTC, both in seconds since 1970.
"""

import datetime
import re

import numpy as np

from ...model.arrays import Floats
from ...model.clock import fixed_zone, parse_time, zone_name
from ...model.errors import InputError, warn
from ...model.spelling import DAY_S, EPOCH, wall_time
from ...model.wording import as_typed
from ...model.zone_marks import is_within, marked_offset_s, region_of, zones_of_lone_mark
from ...settings import Scenario
from .layout import Layout
from .stamps import Stamps
from .time_titles import marks_in, time_zone_of

_ABOUT_TIMES = re.compile("hour|time|zeit|heure|hora", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"\d:\d\d")
# A file that begins and ends in summer time, and is shorter than this, lies within one summer. Its
# rows then cannot show whether its clocks change, so a mark for standard time gets a warning.
_DAYS_TO_SHOW_CHANGE = 240


def _has_fixed_offset(time_zone: datetime.tzinfo) -> bool:
    return time_zone.utcoffset(None) is not None


def _text_with_time_zone(layout: Layout) -> str:
    """The text that names the file's time zone: the title of the times, or else a note above it."""
    title = layout.written_times.title
    notes = [line for line in layout.body.text_above.splitlines() if _is_note_on_times(line)]
    for text in (title, *notes):
        if time_zone_of(text) or marks_in(text):
            return text
    return title


def _is_note_on_times(line: str) -> bool:
    """Whether a line speaks of the file's times, and is not itself a time, such as the export's."""
    if _TIME_OF_DAY.search(line):
        return False
    # WEST is a mark, but also an ordinary word.
    return bool(_ABOUT_TIMES.search(line)) and "WEST" not in line.upper()


def meanings_of_lone_mark(layout: Layout, scenario: Scenario) -> list[datetime.tzinfo]:
    """The time zones that a lone mark may mean, the likelier first.

    The list is empty if the file has no lone mark, or if the setting `timezone` settles it.
    """
    text = _text_with_time_zone(layout)
    from_setting = scenario.zone
    if time_zone_of(text):
        return []
    meanings = zones_of_lone_mark(marks_in(text))
    if from_setting and any(is_within(from_setting, meaning) for meaning in meanings):
        return []
    return meanings


def warn_of_lone_mark(layout: Layout, chosen: datetime.tzinfo, other: datetime.tzinfo) -> None:
    """Warns that a lone mark was taken for one time zone, though the other fits the rows too."""
    text = _text_with_time_zone(layout)
    if _has_fixed_offset(chosen) and "standard" in text.lower():
        return  # the file itself says that it keeps standard time
    warn(
        f"{layout.where_times} names {min(marks_in(text))}, which may or may "
        f"not keep summer time. It is read as {zone_name(chosen)}. To confirm that, give it as "
        f"{as_typed('timezone')}, or else give {zone_name(other)}."
    )


class FileTimeZone:
    """The time zone in which one file's times are read, and that in which results are written."""

    def __init__(
        self,
        layout: Layout,
        stamps: Stamps,
        scenario: Scenario,
        of_lone_mark: datetime.tzinfo | None,
        of_other_file: datetime.tzinfo | None,
    ) -> None:
        """`of_lone_mark` is what a lone mark is taken to mean. `of_other_file` is a last resort."""
        self._layout = layout
        self._stamps = stamps
        self._scenario = scenario
        row_marks = set(np.unique(stamps.marks).tolist()) - {""}
        self._rows_state_offsets = bool(row_marks) or not np.isnan(stamps.offset_s).all()
        """Whether any row has an offset or a mark of its own."""

        from_setting = scenario.zone
        from_title = layout.body.time_zone or time_zone_of(_text_with_time_zone(layout))
        if not from_title and not self._rows_state_offsets:
            from_title = of_lone_mark
        self.is_stated = bool(from_title) or self._rows_state_offsets
        """Whether the file itself gives a time zone or offsets."""

        self._known = _first_that_applies(from_title, from_setting, row_marks)
        """The time zone of the file's clocks, or None if nothing names one."""
        has_only_numeric_offsets = self._rows_state_offsets and not row_marks
        if not self._known and not has_only_numeric_offsets:
            self._known = of_other_file
        self.of_clocks = self._known or datetime.UTC
        """The time zone of the rows that have no offset or mark of their own."""

    def written_offsets_s(self, wall_s: Floats) -> Floats:
        """Each row's offset from UTC, from its number or its mark. NaN for a row with neither."""
        offsets_s = self._stamps.offset_s.copy()
        marked_rows = np.flatnonzero(np.isnan(offsets_s) & (self._stamps.marks != ""))
        marks = self._stamps.marks[marked_rows].tolist()
        days = (wall_s[marked_rows] // DAY_S).tolist()
        offset_s_by_mark_and_day: dict[tuple[str, float], float] = {}
        for row, mark, day in zip(marked_rows.tolist(), marks, days, strict=True):
            if (mark, day) not in offset_s_by_mark_and_day:
                offset_s_by_mark_and_day[mark, day] = marked_offset_s(
                    mark, wall_time(day * DAY_S), self._known, self._layout.where(row)
                )
            offsets_s[row] = offset_s_by_mark_and_day[mark, day]

        lacks_offset = np.isnan(offsets_s)
        if self._rows_state_offsets and not self._known and lacks_offset.any():
            where = self._layout.where(int(lacks_offset.argmax()))
            raise InputError(
                f"{where} has no offset, though other rows do. Give {as_typed('timezone')}."
            )
        return offsets_s

    def of_results(
        self, wall_s: Floats, offsets_s: Floats, date_order: str | None
    ) -> datetime.tzinfo:
        """The time zone in which the results are written.

        If the rows have offsets and nothing names a time zone, it is the offset of the row that is
        nearest to the run's start.
        """
        if self._known or not self._rows_state_offsets:
            return self._scenario.zone or self.of_clocks
        start = datetime.datetime.min
        if self._scenario.start:
            start = parse_time(self._scenario.start, as_typed("start"), date_order)
        start_wall_s = (start.replace(tzinfo=None) - EPOCH).total_seconds()
        nearest_row = abs(wall_s - start_wall_s).argmin()
        return fixed_zone(offsets_s[nearest_row])

    def warn_if_the_title_differs(self, instant: Floats) -> None:
        """Warns if the title or the setting names another time zone than the times are read in."""
        if self._rows_state_offsets:
            return
        where = self._layout.where_times
        from_setting = self._scenario.zone
        marks = marks_in(_text_with_time_zone(self._layout))
        first_instant, last_instant = np.nanquantile(instant, (0, 1))
        first = datetime.datetime.fromtimestamp(first_instant, self.of_clocks)
        last = datetime.datetime.fromtimestamp(last_instant, self.of_clocks)

        if marks - {"GMT"} and not self._known:
            warn(
                f"{where} is read as UTC, though it names {min(marks)}. Give "
                f"{as_typed('timezone')}."
            )
            return
        if not from_setting:
            return
        is_fixed_off_utc = bool(self.of_clocks.utcoffset(None))
        if is_fixed_off_utc and first.utcoffset() != first.astimezone(from_setting).utcoffset():
            warn(
                f"{where} is read as {self.of_clocks}, as its title says, and not as "
                f"{from_setting}."
            )
        elif len(marks) == 1 and _are_in_one_summer(first, last) and first.tzname() not in marks:
            warn(
                f"{where} is read as {first.tzname()}, though it names {min(marks)}. If it keeps "
                f"standard time in summer, give its offset as {as_typed('timezone')}."
            )


def _first_that_applies(
    from_title: datetime.tzinfo | None, from_setting: datetime.tzinfo | None, row_marks: set[str]
) -> datetime.tzinfo | None:
    """The time zone of a file's clocks, as its title, the setting and its rows' marks name it."""
    if from_title:
        # An offset is the way to say that a file keeps standard time, whatever its title says.
        is_overruled = (
            from_setting and from_setting.utcoffset(None) and is_within(from_setting, from_title)
        )
        if not is_overruled:
            return from_title
    if from_setting and not _has_fixed_offset(from_setting):
        return from_setting
    return region_of(row_marks) or from_setting


def _are_in_one_summer(first: datetime.datetime, last: datetime.datetime) -> bool:
    return bool(first.dst() and last.dst()) and (last - first).days < _DAYS_TO_SHOW_CHANGE
