"""Finds the rows of data among a file's rows, which is the first step in reading a profile.

Published files have captions, comments and footers around their table. The *body* is the table
itself. It begins where a column of times begins, and `header.py` makes its titles. A *position* is
a column's index in the table.
"""

import datetime
import functools
import re
from dataclasses import dataclass
from typing import NamedTuple

from ...model.errors import listing, warn
from ...model.given_table import SeriesOrigin
from ...model.spelling import is_time
from ..tables.numbers import either_number, is_number
from ..tables.rows import Rows, cell_at, is_comment
from .header import titles_from, went_into_titles
from .refusals import LayoutError, no_times_error
from .time_titles import role_of, time_label_of

MAX_TITLE_ROWS = 200
"""The data must begin within this many rows. Times that begin further down are not found."""
# A caption may have a date too. So a date's row and those below it, this many in all, are examined
# before that date is taken for the beginning of the data.
_ROWS_TO_CONFIRM_TIMES = 10
# Times that are plain numbers must begin within this many rows below their title, such as Hour.
_ROWS_BELOW_TITLE = 3
# What a long table's column holds is judged from a sample: about this many rows, evenly spread.
_SPREAD_SAMPLE_ROWS = 500
# The sample also has this many of the first rows.
_FIRST_SAMPLE_ROWS = 100

# A cell that begins like 7, H7 or HE 07.
_STARTS_WITH_NUMBER = re.compile(r"(?i:he? ?)?\d")
# The same, but not a number before a word, as in "96 rows".
_STARTS_WITH_TIME_NUMBER = re.compile(r"(?i:he? ?)?\d(?!\d* [a-z]{4})")


@dataclass(frozen=True)
class Body:
    """A file's rows of data, with their titles and the text around them."""

    path: SeriesOrigin
    row_numbers: list[int]
    """Each row's number as an editor or a spreadsheet shows it."""
    cells: list[list[str]]
    """Each row's cells. A row may end before the last column."""
    titles: list[str]
    """Each column's title, which is empty if it has none."""
    text_above: str
    """What stands above the data, besides the titles, with a line for each cell."""
    remarks: list[list[str]]
    """The rows that are neither titles nor data, whether above, among or below these."""
    time_zone: datetime.tzinfo | None
    """The time zone of a DataFrame's times, if they have one."""

    def title(self, position: int) -> str:
        """A column's title, which is empty for a column beyond the header's end."""
        return cell_at(self.titles, position)

    def column(self, position: int) -> list[str]:
        """A column's cell in each row."""
        return [row[position] if position < len(row) else "" for row in self.cells]

    def sample(self, position: int) -> list[str]:
        """Enough of a column's filled cells to tell what it holds."""
        return [row[position] for row in self._sample_rows if position < len(row) and row[position]]

    def where(self, row: int) -> str:
        """The file and the number of the row with this index, for messages."""
        return f"{self.path}, row {self.row_numbers[row]}"

    @functools.cached_property
    def _sample_rows(self) -> list[list[str]]:
        stride = len(self.cells) // _SPREAD_SAMPLE_ROWS
        if stride <= 1:
            return self.cells
        # The first rows are all kept, since an even stride may always meet the same hour or meter.
        return self.cells[:_FIRST_SAMPLE_ROWS] + self.cells[_FIRST_SAMPLE_ROWS::stride]


class _FirstTime(NamedTuple):
    """The cell at which the column of times begins."""

    row: int
    position: int


def body_of(rows: Rows) -> Body:
    """Separates a file's rows into titles, data and remarks."""
    first_time = (
        _first_written_time(rows.cells)
        or _first_number_below_time_title(rows.cells)
        or _first_rising_number(rows.cells)
    )
    if first_time is None:
        raise no_times_error(rows.path)
    header_end = _header_end(rows.cells, first_time)
    titles = titles_from(rows.cells[:header_end])
    first_data_row = _first_data_row(rows, header_end, first_time)
    data_rows = _data_rows(rows, first_data_row, first_time.position)

    row_numbers = [rows.numbers[row] for row in data_rows]
    cells = [rows.cells[row] for row in data_rows]
    width = len(titles) or max(map(len, cells))
    _check_width(rows.path, row_numbers, cells, width)

    cells_above = [cell for row in rows.cells[:first_data_row] for cell in row]
    other_rows = sorted(set(range(len(rows.cells))) - set(data_rows))
    other_cells = [rows.cells[row] for row in other_rows]
    return Body(
        path=rows.path,
        row_numbers=row_numbers,
        cells=cells,
        titles=titles or [""] * width,
        text_above="\n".join(cell for cell in cells_above if cell not in titles),
        remarks=[row for row in other_cells if not went_into_titles(row, titles)],
        time_zone=rows.time_zone,
    )


def _has_number(cells: list[str]) -> bool:
    return any(map(is_number, cells))


def _has_time_title(cells: list[str]) -> bool:
    return any(map(role_of, cells))


def _first_written_time(rows: list[list[str]]) -> _FirstTime | None:
    """The first written date that begins a column of times."""
    for row, cells in enumerate(rows[:MAX_TITLE_ROWS]):
        if is_comment(cells):
            continue
        for position, cell in enumerate(cells):
            if is_time(cell) and _begins_data(rows[row : row + _ROWS_TO_CONFIRM_TIMES], position):
                return _FirstTime(row, position)
    return None


def _begins_data(rows: list[list[str]], position: int) -> bool:
    """Whether the first of these rows, which has a date, is data. A caption may have a date too."""
    dated_count = 0
    while dated_count < len(rows) and is_time(cell_at(rows[dated_count], position)):
        dated_count += 1
    if dated_count == len(rows):
        return True

    if any(map(_has_number, rows[:dated_count])):
        # The next row may be data with a faulty time, rather than the header.
        return dated_count > 1 or (_has_number(rows[1]) and not _has_time_title(rows[1]))

    # Dates without any value are a caption if a header follows, or if times begin further down.
    header_follows = _has_time_title(rows[dated_count])
    times_follow = is_time(cell_at(rows[-1], 0))
    return dated_count > 1 and not header_follows and not times_follow


def _first_number_below_time_title(rows: list[list[str]]) -> _FirstTime | None:
    """The first number that stands just below a title such as Hour or Step."""
    for title_row, titles in enumerate(rows[:MAX_TITLE_ROWS]):
        if len(titles) < 2:
            continue
        rows_below = rows[title_row + 1 : title_row + 1 + _ROWS_BELOW_TITLE]
        for position, title in enumerate(titles):
            if not role_of(title):
                continue
            for row, cells in enumerate(rows_below, title_row + 1):
                if _STARTS_WITH_NUMBER.match(cell_at(cells, position)) and _has_number(cells):
                    return _FirstTime(row, position)
    return None


def _first_rising_number(rows: list[list[str]]) -> _FirstTime | None:
    """The first number in the first column that is no larger than the two numbers below it."""
    for row, cells in enumerate(rows[:MAX_TITLE_ROWS]):
        if len(cells) < 2 or not is_number(cells[0]):
            continue
        first_value = either_number(cells[0])
        if all(either_number(below[0]) >= first_value for below in rows[row + 1 : row + 3]):
            return _FirstTime(row, position=0)
    return None


def _looks_like_data(cells: list[str]) -> bool:
    return _has_number(cells) and not _has_time_title(cells) and not is_comment(cells)


def _header_end(rows: list[list[str]], first_time: _FirstTime) -> int:
    """The index of the first row below the header.

    That is the row of the first time, unless rows of numbers stand between it and a clear header.
    """
    end = first_time.row
    while end > 0 and _looks_like_data(rows[end - 1]):
        end -= 1

    headers = [cells for cells in rows[max(0, end - 2) : end] if len(cells) > 1]
    titles = [cell_at(cells, first_time.position) for cells in headers]
    if not any(role_of(title) or time_label_of(title) for title in titles):
        return first_time.row
    if any(is_number(cell) or is_time(cell) for cell in headers[-1]):
        return first_time.row
    return end


def _first_data_row(rows: Rows, header_end: int, first_time: _FirstTime) -> int:
    """The index of the first row of data.

    Rows between the header and the first time are notes if each has a word in place of a time.
    Otherwise they are data with a faulty time, which is refused when the times are read.
    """
    rows_between = rows.cells[header_end : first_time.row]
    are_notes = all(cell_at(cells, first_time.position)[:1].isalpha() for cells in rows_between)
    if not rows_between or not are_notes:
        return header_end
    skipped = listing(rows.numbers[header_end : first_time.row])
    warn(f"{rows.path}: no time stands in row {skipped}, which is taken for a note.")
    return first_time.row


def _data_rows(rows: Rows, first_data_row: int, time_position: int) -> list[int]:
    """The indices of the rows of data, without comments and without a footer."""
    data_rows = [
        row for row in range(first_data_row, len(rows.cells)) if not is_comment(rows.cells[row])
    ]
    while data_rows:
        last_time = cell_at(rows.cells[data_rows[-1]], time_position)
        if is_time(last_time) or _STARTS_WITH_TIME_NUMBER.match(last_time):
            return data_rows
        footer = data_rows.pop()
        warn(f"{rows.path}, row {rows.numbers[footer]} has no time, and is taken for a footer.")
    raise no_times_error(rows.path)


def _check_width(
    path: SeriesOrigin, row_numbers: list[int], rows: list[list[str]], width: int
) -> None:
    """Refuses a number beyond the last title, since a decimal comma may have split a cell."""
    for row_number, cells in zip(row_numbers, rows, strict=True):
        if len(cells) > width and is_number(cells[width]):
            raise LayoutError(
                f"{path}, row {row_number} has more cells than the header. If the comma is the "
                "decimal mark, separate the cells with semicolons. Otherwise name the column."
            )
