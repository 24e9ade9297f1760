"""Reshapes a table that has a row for each day, and a column for each hour or period of the day.

    Date,HE1,HE2,...,HE24                   Date,Hour,value
    2016-07-01,610,590,...,640      ->      2016-07-01,HE1,610
                                            2016-07-01,HE2,590

`layout.py` passes every table through here, and a table of any other shape is returned as it is. A
*period* is one of a day's equal parts, and HE stands for "hour ending". The *caption* is the text
above the header. A *stamp* is a written date, with or without a time of day. A *position* is a
column's index in the table.
"""

import re
from collections.abc import Callable
from dataclasses import replace

from ...model.spelling import is_time, split_date
from ..tables.numbers import is_number
from ..tables.rows import Rows, cell_at
from .body import MAX_TITLE_ROWS, Body
from .long_format import is_identifier_title
from .time_cells import PERIOD_S_BY_COUNT, is_time_of_day, period_number, without_decimals
from .time_columns import TimeColumns
from .time_titles import NUMBERING_ROLES, Role, role_of

# A day has an hour less or more when the clocks change.
_FEWEST_HOURS = 23
_MOST_HOURS = 25
# Only this many characters of each cell of a caption are searched for a date.
_SEARCHED_CHARACTERS = 200

# The words before the number in a title such as "Hour 7" or "Hour Ending 7".
_HOUR_WORDS = re.compile(r"(?i)^(?:hour|hr)[ _]?(ending)? ?")
# A time of day that is not 00:00.
_AFTER_MIDNIGHT = re.compile(r"[1-9]\d?:|:\d?[1-9]")


def with_date_from_caption(rows: Rows) -> Rows:
    """Gives a table of a single day a column of dates, if its date stands only above the header."""
    header_row = _find_header_of_periods(rows.cells)
    if header_row is None:
        return rows
    caption = rows.cells[:header_row]
    header = rows.cells[header_row]
    data = rows.cells[header_row + 1 :]

    dates = {_first_date_in(cell) for row in caption for cell in row} - {""}
    has_time_title = any(role_of(title) for title in header if not _period_in(title))
    if len(dates) != 1 or has_time_title or not data:
        return rows
    if any(map(is_time, data[0])) or is_number(data[0][0]):
        return rows  # the rows may have dates of their own

    date = dates.pop()
    caption_lines = [[" ".join(row)] for row in caption]
    dated_rows = [[date, *row] for row in data]
    return replace(rows, cells=[*caption_lines, ["Date", *header], *dated_rows])


def with_hours_down(body: Body, is_series: Callable[[str], bool]) -> Body:
    """The same table with a row for each period, if it has a column for each.

    `is_series` tells a title such as 7 that names a series from one that names an hour.
    """
    periods = {}
    for position, title in enumerate(body.titles):
        if period := _period_in(title):
            periods[position] = period
    if not _fill_a_day(list(periods.values())):
        return body
    if any(is_series(body.titles[position]) for position in periods):
        return body
    time_columns = TimeColumns(body)
    if not _rows_are_days(time_columns):
        return body

    other_positions = [position for position in range(len(body.titles)) if position not in periods]
    kept = [position for position in other_positions if _describes_row(time_columns, position)]
    dropped_titles = [body.titles[position] for position in other_positions if position not in kept]

    row_numbers = []
    cells = []
    for row_number, day_row in zip(body.row_numbers, body.cells, strict=True):
        kept_cells = [cell_at(day_row, position) for position in kept]
        for position, period in periods.items():
            row_numbers.append(row_number)
            cells.append([*kept_cells, period, cell_at(day_row, position)])
    kept_titles = [body.titles[position] for position in kept]
    return replace(
        body,
        row_numbers=row_numbers,
        cells=cells,
        titles=[*kept_titles, _title_for(list(periods.values())), "value"],
        remarks=[*body.remarks, dropped_titles],  # one such as "Total kWh" may tell the unit
    )


def _period_in(title: str) -> str | None:
    """The period that a title names, as a cell would give it: 7, HE7 or 07:00. None for others."""
    if words := _HOUR_WORDS.match(title):
        prefix = "HE" if words[1] else ""
        title = prefix + title[words.end() :]
    cell = without_decimals(title)
    return cell if period_number(cell) or is_time_of_day(cell) else None


def _find_header_of_periods(rows: list[list[str]]) -> int | None:
    """The index of the first row that names as many periods as a day has."""
    for row, cells in enumerate(rows[:MAX_TITLE_ROWS]):
        if len(cells) < _FEWEST_HOURS:
            continue
        period_count = sum(1 for cell in cells if _period_in(cell))
        if period_count in PERIOD_S_BY_COUNT:
            return row
    return None


def _first_date_in(text: str) -> str:
    """The first date that begins at a word of the text. It is empty if there is none."""
    for word in re.finditer(r"(?<!\S)\w", text[:_SEARCHED_CHARACTERS]):
        date, _ = split_date(text[word.start() :])
        if date:
            return date
    return ""


def _numbers_of(periods: list[str]) -> list[int]:
    """The numbers of the periods that are numbered, and are not times of day."""
    return [period.number for period in map(period_number, periods) if period]


def _fill_a_day(periods: list[str]) -> bool:
    """Whether there are as many periods as a day has, and any numbers count them from 0 or 1."""
    if len(periods) not in PERIOD_S_BY_COUNT:
        return False
    numbers = _numbers_of(periods)
    return not numbers or (min(numbers) <= 1 and max(numbers) <= len(periods))


def _title_for(periods: list[str]) -> str:
    """The title of the new column of periods, which decides how they are read."""
    if not _numbers_of(periods):
        return "Time"
    if len(periods) <= _MOST_HOURS:
        return "Hour"
    return "Time of day"


def _rows_are_days(time_columns: TimeColumns) -> bool:
    """Whether the rows have dates, and nothing that places them within the day."""
    if time_columns.times_of_day or time_columns.position_of(*NUMBERING_ROLES) is not None:
        return False
    if time_columns.position_of(Role.DAY) is not None:
        return True
    return any(
        all(is_time(stamp) and not _AFTER_MIDNIGHT.search(stamp) for stamp in stamps)
        for stamps in time_columns.stamps.values()
    )


def _describes_row(time_columns: TimeColumns, position: int) -> bool:
    """Whether a column is true of each period of its day, as a date or a name is.

    A column of numbers, such as the day's total, is not.
    """
    body = time_columns.body
    return (
        position in time_columns.stamps
        or position in time_columns.roles
        or is_identifier_title(body.titles[position])
        or not any(map(is_number, body.sample(position)))
    )
