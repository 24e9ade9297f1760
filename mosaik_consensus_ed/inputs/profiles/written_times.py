"""Puts each row's time together, as text, from the columns over which a file spreads it.

A file may have one column of times, or a date beside a time of day, a start beside an end, a year,
month and day, and so on. All of these become one of three forms:

    a stamp                   2016-07-01 13:15, or the period 2016-07-01 13:15 - 13:30
    a date and a count        2016-07-01 and hour 14, perhaps with a count within that hour
    a count alone             step 53

`time_columns.py` has found the columns. `dated_times.py` and `step_times.py` then read the text.

A column's *role* is the part of a time that its title names, such as the hour. A *time label* says
whether a time names the "start" or the "end" of its interval. An *hour ending* is numbered by its
end, so that hour 1 runs from 00:00 to 01:00. A *position* is a column's index in the table.
"""

import math
import re
from dataclasses import dataclass, field, replace

from ...model.clock import parse_time
from ...model.errors import listing
from ...model.spelling import DAY_S, is_time, read_time_of_day, split_date, split_period
from ...model.wording import as_typed
from ...settings import Scenario
from ..tables.numbers import either_number
from .distinct import map_distinct
from .numeric_times import numbers_as_dates, numbers_as_times_of_day
from .refusals import LayoutError, no_times_error
from .time_columns import TimeColumns
from .time_titles import NUMBERING_ROLES, Role, role_of, time_label_of

_WORDS_FOR_YES = ("y", "yes", "true", "t", "1", "x", "dst", "wahr", "ja")
# The roles of a column that may count the rows of a file without dates, in the order of preference.
_COUNTING_ROLES = (Role.STEP, Role.TIME, Role.PERIOD, Role.HOUR, Role.MINUTE, Role.SECOND)
# No hour, period or time of day (as hhmm) is a larger number than this. So a column with one larger
# number a day does not place the rows within their days.
_LARGEST_TIME_NUMBER = 2400
# A column of hours agrees with the stamps if it does so in more than this share of the first rows.
_LEAST_SHARE_IN_AGREEMENT = 0.8
# That comparison looks at this many rows.
_ROWS_TO_COMPARE = 500
# What a title has in brackets, or a word such as UTC+1.
_TIME_ZONE_IN_TITLE = re.compile(r"(?<=[(\[]).*?(?=[)\]])|(?i:utc|gmt)\S*")


@dataclass(frozen=True)
class WrittenTimes:
    """Each row's time as text. Each list has an item for each row, or is empty."""

    title: str
    """The title of the times, with any time zone or time label that other columns tell."""
    stamps: list[str]
    """Dates, which may have a time of day and an end. Empty if the file has no dates."""
    counts: list[str] = field(default_factory=list)
    """The numbers of hours or periods within the day, or without dates, the numbers of steps."""
    counts_within_hour: list[str] = field(default_factory=list)
    """The numbers of periods within the hour that `counts` gives."""
    dst_flags: list[bool] = field(default_factory=list)
    """Each row's flag in a column such as DST. It tells the passes of a repeated hour apart."""

    def as_texts(self) -> list[str]:
        """Each row's whole time as one text."""
        columns = [cells for cells in (self.stamps, self.counts, self.counts_within_hour) if cells]
        if len(columns) == 1:
            return columns[0]
        return [", ".join(cells) for cells in zip(*columns, strict=True)]

    def with_note_in_title(self, note: str) -> "WrittenTimes":
        """The same times, with a time zone or a time label added to the title in brackets."""
        return replace(self, title=f"{self.title} ({note})")


def written_times_of(columns: TimeColumns, scenario: Scenario) -> WrittenTimes:
    """Each row's time, with any time zone and any flag for summer time that stand beside it."""
    times = _from_full_stamps(columns)
    if times is None:
        dates = _dates(columns)
        times = _within_days(columns, dates) if dates else _without_dates(columns, scenario)
    if times.stamps:
        time_zones = columns.take_role(Role.TIME_ZONE)
        if time_zones:
            times = _with_time_zones(times, time_zones)
    flags = columns.take_role(Role.DST_FLAG)
    return replace(times, dst_flags=[flag.lower() in _WORDS_FOR_YES for flag in flags])


def _varies(cells: list[str]) -> bool:
    return any(cell != cells[0] for cell in cells)


def _seconds_since_midnight(stamp: str) -> int:
    """The time of day at which a stamp starts. It is 0 for a bare date, or for what is no time."""
    start, _ = split_period(stamp)
    _, time_of_day = split_date(start)
    clock = read_time_of_day(time_of_day)
    return clock.seconds if clock else 0


def _from_full_stamps(columns: TimeColumns) -> WrittenTimes | None:
    """The times from the columns of *full stamps*, which have both a date and a time of day.

    None if there is no such column, or if a column of bare dates is to be used instead.
    """
    titles = columns.body.titles
    full_stamps = {
        position: stamps
        for position, stamps in columns.stamps.items()
        if any(map(_seconds_since_midnight, stamps))
    }
    if not full_stamps:
        return None
    if any(map(_varies, full_stamps.values())) and not _prefers_date(columns, list(full_stamps)):
        times = _starts_with_ends(full_stamps, titles)
        if not time_label_of(times.title) and _hours_show_ends(columns, times.stamps):
            return times.with_note_in_title("ending")
        return times
    has_bare_dates = len(full_stamps) < len(columns.stamps)
    if not has_bare_dates or len(columns.body.cells) == 1:
        return _starts_with_ends(columns.stamps, titles)
    return None


def _prefers_date(columns: TimeColumns, full_positions: list[int]) -> bool:
    """Whether to use a bare date with its hour or time of day, and not the full stamps after it."""
    titles = columns.body.titles
    if min(columns.stamps) in full_positions:
        return False
    if any(time_label_of(titles[position]) for position in full_positions):
        return False
    hour_position = columns.position_of(Role.HOUR)
    has_hours_ending = hour_position is not None and time_label_of(titles[hour_position]) == "end"
    time_of_day_is_first = any(position < full_positions[0] for position in columns.times_of_day)
    return has_hours_ending or time_of_day_is_first


def _hours_show_ends(columns: TimeColumns, stamps: list[str]) -> bool:
    """Whether a column of hours ending shows that the stamps beside it are ends of intervals."""
    position = columns.position_of(Role.HOUR)
    if position is None:
        return False
    hours = [either_number(cell) for cell in columns.body.column(position)[:_ROWS_TO_COMPARE]]
    is_titled_ending = time_label_of(columns.body.titles[position]) == "end"
    are_hours_ending = 0 not in hours and (24 in hours or is_titled_ending)
    if not are_hours_ending:
        return False
    hours_beginning = [hour - 1 for hour in hours]
    if _hours_agree(hours_beginning, stamps):
        return False
    return any(_hours_agree(hours, cells) for cells in columns.stamps.values())


def _hours_agree(hours: list[float], stamps: list[str]) -> bool:
    """Whether most of the stamps have these hours as their time of day."""
    agreeing_rows = sum(
        (3600 * hour - _seconds_since_midnight(stamp)) % DAY_S == 0
        for hour, stamp in zip(hours, stamps, strict=False)
    )
    return agreeing_rows > _LEAST_SHARE_IN_AGREEMENT * len(hours)


def _starts_with_ends(cells_by_position: dict[int, list[str]], titles: list[str]) -> WrittenTimes:
    """Chooses the column that has the rows' times, and joins a column of ends to one of starts."""
    # A column that stands still is the time of publication, or the like.
    varying = [position for position, cells in cells_by_position.items() if _varies(cells)]
    candidates = varying or list(cells_by_position)
    of_starts = [position for position in candidates if time_label_of(titles[position]) == "start"]
    of_ends = [position for position in candidates if time_label_of(titles[position]) == "end"]

    chosen = of_starts[0] if of_starts else candidates[0]
    cells = cells_by_position[chosen]
    _, own_end = split_period(cells[0])
    if not of_starts or not of_ends or own_end:
        return WrittenTimes(titles[chosen], cells)
    ends = cells_by_position[of_ends[0]]
    periods = [f"{start} - {end}" if end else start for start, end in zip(cells, ends, strict=True)]
    return WrittenTimes(titles[chosen], periods)


def _dates(columns: TimeColumns) -> WrittenTimes | None:
    """Each row's date, from a year, a month and a day, or from one column. None if it has none."""
    titles = columns.body.titles
    lacking = [
        role for role in (Role.YEAR, Role.MONTH, Role.DAY) if columns.position_of(role) is None
    ]
    if not lacking:
        years = map_distinct(columns.take_role(Role.YEAR), _with_century)
        months = columns.take_role(Role.MONTH)
        days = columns.take_role(Role.DAY)
        dates = ["-".join(parts) for parts in zip(years, months, days, strict=True)]
        return WrittenTimes("", dates)

    def drawbacks(position: int) -> tuple[bool, bool]:
        is_of_ends = time_label_of(titles[position]) == "end"
        stands_still = not _varies(columns.stamps[position])
        return is_of_ends, stands_still

    if columns.stamps:
        best = min(columns.stamps, key=drawbacks)
        return WrittenTimes(titles[best], columns.stamps[best])

    if Role.MONTH not in lacking or Role.DAY not in lacking:
        raise LayoutError(
            f"{columns.body.path} spreads its dates over several columns, but has none titled "
            f"{listing(role.title() for role in lacking)}. Add it, or give the date in one column."
        )
    return None


def _with_century(year: str) -> str:
    """Completes a year of two digits to one from 1969 to 2068."""
    if len(year) != 2:
        return year
    return f"19{year}" if year > "68" else f"20{year}"


def _without_midnight(date: str) -> str:
    """A date without the time of day 00:00:00 that a spreadsheet adds to it."""
    bare_date, _ = split_date(date)
    return bare_date or date


def _as_part_of_stamp(time_of_day: str) -> str:
    """A time of day as it must be written after a date."""
    if not time_of_day:
        return "?"  # an empty cell must not pass for midnight
    return re.sub(r"^(\d\d?)-(\d\d?)$", r"\1 - \2", time_of_day)  # 13-14 is a period, not an offset


def _join_stamps(dates: list[str], times_of_day: list[str]) -> list[str]:
    """Each row's date and time of day as one stamp."""
    dates = map_distinct(dates, _without_midnight)
    times_of_day = map_distinct(times_of_day, _as_part_of_stamp)
    return [f"{date} {time}" for date, time in zip(dates, times_of_day, strict=True)]


def _within_days(columns: TimeColumns, dates: WrittenTimes) -> WrittenTimes:
    """The dates with each row's time of day or period, if any column gives that."""
    if columns.times_of_day:
        times_of_day = _starts_with_ends(columns.times_of_day, columns.body.titles)
        times = WrittenTimes(times_of_day.title, _join_stamps(dates.stamps, times_of_day.stamps))
    elif numbered := _numbered_within_days(columns, dates.stamps):
        times = numbered
    else:
        return dates
    # Of the dates' title only a time zone matters: "End date" makes no hour an hour ending.
    if time_zone_words := _TIME_ZONE_IN_TITLE.findall(dates.title):
        return times.with_note_in_title(" ".join(time_zone_words))
    return times


def _numbered_within_days(columns: TimeColumns, dates: list[str]) -> WrittenTimes | None:
    """The dates with the numbers that place each row within its day. None if no column does."""
    position = columns.position_of(*NUMBERING_ROLES)
    if position is None and len(set(dates)) < len(dates):
        position = columns.find_period_numbers(dates)
    if position is None or _is_about_whole_days(dates, columns.body.column(position)):
        return None

    title = columns.body.titles[position]
    counts = columns.take(position)
    are_hours = role_of(title) is Role.HOUR
    if are_hours:
        minutes = columns.take_role(Role.MINUTE)
        if any(minute != "0" for minute in minutes):
            return WrittenTimes(title, _join_stamps(dates, _times_of_day_from_parts(columns)))
    if times_of_day := numbers_as_times_of_day(counts, title):
        return WrittenTimes(title, _join_stamps(dates, times_of_day))

    times = WrittenTimes(title, map_distinct(dates, _without_midnight), counts)
    return _with_periods(columns, dates, times) if are_hours else times


def _is_about_whole_days(dates: list[str], cells: list[str]) -> bool:
    """Whether a column has one number a day that is about the day, as the hour of its peak is.

    With only one or two days, that is assumed only if a number is too large to be a time.
    """
    day_count = len(set(dates))
    has_one_number_a_day = day_count == len(set(zip(dates, cells, strict=True)))
    if not has_one_number_a_day:
        return False
    return day_count > 2 or any(either_number(cell) > _LARGEST_TIME_NUMBER for cell in cells)


def _times_of_day_from_parts(columns: TimeColumns) -> list[str]:
    """Each row's hh:mm or hh:mm:ss, from columns of hours, minutes and perhaps seconds."""
    parts = []
    for role in (Role.HOUR, Role.MINUTE, Role.SECOND):
        if cells := columns.take_role(role):
            parts.append([f"{cell:0>2}" if cell else "?" for cell in cells])
    return [":".join(row) for row in zip(*parts, strict=True)]


def _with_periods(columns: TimeColumns, dates: list[str], hourly: WrittenTimes) -> WrittenTimes:
    """Refines dates and hours by a column of periods, which number either the hour or the day."""
    position = columns.position_of(Role.PERIOD)
    if position is None:
        return hourly
    hours = hourly.counts
    periods = columns.take(position)

    times_by_period = set(zip(dates, periods, strict=True))
    times_by_hour_and_period = set(zip(dates, hours, periods, strict=True))
    hours_add_nothing = len(times_by_period) == len(times_by_hour_and_period)
    if _varies(hours) and hours_add_nothing:  # so the periods number the whole day
        if len(set(periods)) > len(set(hours)):
            return replace(hourly, title=columns.body.titles[position], counts=periods)
        return hourly
    if _varies(periods):
        return replace(hourly, counts_within_hour=periods)
    return hourly


def _without_dates(columns: TimeColumns, scenario: Scenario) -> WrittenTimes:
    """The times of a file with no known column of dates: times of day, or a count of steps."""
    body = columns.body
    if columns.times_of_day:
        start = parse_time(
            scenario.start or "1970-01-01", as_typed("start"), scenario.date_order, scenario.zone
        )
        dates = [str(start.date())] * len(body.cells)
        return _within_days(columns, WrittenTimes("", dates))

    roles = [role_of(title) for title in body.titles]
    for role in _COUNTING_ROLES:
        if role in roles:
            position = roles.index(role)
            return WrittenTimes(body.titles[position], stamps=[], counts=columns.take(position))

    # No title speaks of time, so the first column must show that it has the times.
    counts = columns.take(0)
    if stamps := numbers_as_dates(body.column(0), title=""):
        return WrittenTimes("", stamps)
    if len(body.titles) < 2 or not _begins_to_count(counts):
        raise no_times_error(body.path)
    return WrittenTimes(body.titles[0], stamps=[], counts=counts)


def _begins_to_count(cells: list[str]) -> bool:
    """Whether the first distinct cells are 0, 1, 2 or 1, 2, 3, as far as there are any."""
    first_cells = list(dict.fromkeys(cells))[:3]
    length = len(first_cells)
    return first_cells in (["0", "1", "2"][:length], ["1", "2", "3"][:length])


def _hours_as_offset(time_zone: str) -> str:
    """Writes a number of hours such as -5 as the offset -05:00. Any other text is kept."""
    hours = either_number(time_zone)
    if math.isnan(hours):
        return time_zone
    minutes = round(abs(hours) * 60)
    sign = "-" if hours < 0 else "+"
    return f"{sign}{minutes // 60:02}:{minutes % 60:02}"


def _with_time_zones(times: WrittenTimes, time_zones: list[str]) -> WrittenTimes:
    """Adds a column of marks such as EDT, of offsets, or of one time zone's name, to the times.

    These go after each stamp where they can, and otherwise into the title.
    """
    time_zones = map_distinct(time_zones, _hours_as_offset)
    first = time_zones[0]
    can_follow_stamps = not times.counts and is_time(f"1970-01-01 0:00 {first}")
    if not _varies(time_zones) and not can_follow_stamps:
        is_offset = first.startswith(("+", "-"))
        return times.with_note_in_title(f"UTC{first}" if is_offset else first)
    if times.counts:
        return times.with_note_in_title("/".join(sorted(set(time_zones))))

    first_start, _ = split_period(times.stamps[0])
    if not is_time(f"{first_start} {first}"):
        return times  # the stamps have offsets of their own
    stamps = []
    for stamp, time_zone in zip(times.stamps, time_zones, strict=True):
        start_and_end = [f"{time} {time_zone}".strip() for time in split_period(stamp) if time]
        stamps.append(" - ".join(start_and_end))
    return replace(times, stamps=stamps)
