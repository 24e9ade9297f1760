"""Finds the header and the rows of data among a file's rows."""

import datetime
import functools
import re
from dataclasses import dataclass

from ...model.errors import listing, warn
from ...model.given_table import Source
from ...model.spelling import is_time
from ..grids.cost_measures import MONEY
from ..tables.numbers import either_number, is_number
from ..tables.rows import Rows, is_comment
from .columns import Column
from .measures import OTHER_UNIT, UNIT
from .refusals import LayoutError
from .time_titles import label_of, role_of

MAX_TITLE_ROWS = 200
_ONLY_UNIT = re.compile(
    rf"[(\[].*[)\]]|(?:in )?(?:{UNIT}|{OTHER_UNIT})|[-–#]|h|min|s|\S+ ?/ ?[kmg]?wh|utc|text"
    rf"|{MONEY}|ct|cents?|¢"
    r"|[ymdtj]{2,4}(?:[-./][ymdtj]{2,4}){2}(?: h+:mm(?::ss)?)?|h+:mm(?::ss)?|\d-\d\d",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Body:
    path: Source
    numbers: list[int]
    cells: list[list[str]]
    titles: list[str]
    """One for each column, which is empty if it has none."""
    notes: str
    """What stands above the data, besides the titles, with a line for each cell."""
    remarks: list[list[str]]
    """The rows that are neither titles nor data, whether above, among or below these."""
    zone: datetime.tzinfo | None
    """That of the times, if they were given as objects that have one."""

    def title(self, position: int) -> str:
        """Empty too for a column beyond the header's end."""
        return _cell(self.titles, position)

    def column(self, position: int) -> list[str]:
        return [row[position] if position < len(row) else "" for row in self.cells]

    @functools.cached_property
    def _sampled(self) -> list[list[str]]:
        # The first rows too, since an even stride may always meet the same hour or zone.
        stride = max(1, len(self.cells) // 500)
        return self.cells if stride == 1 else self.cells[:100] + self.cells[100::stride]

    def sample(self, position: int) -> list[str]:
        """Some of the column's cells that are filled."""
        return [row[position] for row in self._sampled if position < len(row) and row[position]]

    def where(self, at: int) -> str:
        return f"{self.path}, row {self.numbers[at]}"


def _cell(row: list[str], position: int) -> str:
    return row[position] if position < len(row) else ""


def no_times(path: Source) -> LayoutError:
    return LayoutError(
        f"{path} has no column of times. Give a header row, and below it a time such as "
        "2016-07-01 13:15, or a step number, and the values in each row, separated by commas, "
        "semicolons or tabs."
    )


def _begins_times(rows: list[list[str]], position: int) -> bool:
    """Whether the first row is one of data. Title rows may hold dates too."""
    run = next((n for n, row in enumerate(rows) if not is_time(_cell(row, position))), len(rows))
    if run == len(rows):
        return True
    if not any(is_number(cell) for row in rows[:run] for cell in row):
        return run > 1 and not any(map(role_of, rows[run])) and not is_time(_cell(rows[-1], 0))
    # The next row may be a faulty one rather than the header.
    return run > 1 or (any(map(is_number, rows[1])) and not any(map(role_of, rows[1])))


def _first_time(rows: list[list[str]]) -> tuple[int, int] | None:
    """The row and the column at which a run of written times begins."""
    for at, row in enumerate(rows[:MAX_TITLE_ROWS]):
        for position, cell in enumerate([] if is_comment(row) else row):
            if is_time(cell) and _begins_times(rows[at : at + 10], position):
                return at, position
    return None


def _first_number(rows: list[list[str]]) -> tuple[int, int] | None:
    """The same for times that are numbers: below a title of time, or counting in column one."""
    for at, row in enumerate(rows[:MAX_TITLE_ROWS]):
        if len(row) < 2:
            continue
        for position in (n for n, title in enumerate(row) if role_of(title)):
            for first in range(at + 1, min(at + 4, len(rows))):
                if re.match(r"(?i:he? ?)?\d", _cell(rows[first], position)) and any(
                    map(is_number, rows[first])
                ):
                    return first, position
    for at, row in enumerate(rows[:MAX_TITLE_ROWS]):
        if (
            len(row) > 1
            and is_number(row[0])
            and all(
                either_number(below[0]) >= either_number(row[0]) for below in rows[at + 1 : at + 3]
            )
        ):
            return at, 0
    return None


def _with_quantities(names: list[str], below: list[str]) -> list[str] | None:
    """Titles from a row of names and a row of P and Q. A name may span several columns."""
    columns = [Column(at, cell) for at, cell in enumerate(below) if cell and not role_of(cell)]
    if not columns or any(column.subject or not column.quantity for column in columns):
        return None
    if (
        names[0]
        and below[0]
        and not role_of(names[0])
        and len(set(names)) == len(names) < len(below)
    ):
        return None  # a title row, and below it the header
    titles, name = [_cell(names, at) or cell for at, cell in enumerate(below)], ""
    for column in columns:
        name = _cell(names, column.position) or name
        titles[column.position] = f"{name} {column.title}".strip()
    return [cell if role_of(cell) else title for title, cell in zip(titles, below, strict=True)]


def _with_unit(title: str, unit: str) -> str:
    if role_of(unit) and len(unit) > 3 and not role_of(title):
        return unit
    unit = unit.strip("[]()-–")
    return f"{title} [{unit}]" if unit else title


def _titles(above: list[list[str]]) -> list[str]:
    above = [row for row in above if len(row) > 1]
    commented = [row for row in above if is_comment(row)]
    above = [row for row in above if row not in commented] or commented
    if above and above[-1] in commented:
        above[-1] = [above[-1][0].lstrip("# "), *above[-1][1:]]
    if len(above) < 2:
        return above[-1] if above else []
    titles, last = above[-2:]
    if all(
        _ONLY_UNIT.fullmatch(cell) or (role_of(_cell(titles, at)) and not is_number(cell))
        for at, cell in enumerate(last)
        if cell and at
    ):
        titles = _titles(above[:-1]) if len(above) > 2 and last[0] == "" else titles
        return [_with_unit(title, _cell(last, at)) for at, title in enumerate(titles)]
    return _with_quantities(titles, last) or last


def _is_footer(cell: str) -> bool:
    return not is_time(cell) and not re.match(r"(?i:he? ?)?\d(?!\d* [a-z]{4})", cell)


def _header_end(rows: list[list[str]], first: int, position: int) -> int:
    """Rows of numbers between the header and the first sound time are data with a faulty time."""

    def is_data(row: list[str]) -> bool:
        return any(map(is_number, row)) and not any(map(role_of, row)) and not is_comment(row)

    end = next((at for at in range(first, 0, -1) if not is_data(rows[at - 1])), 0)
    headers = [row for row in rows[max(0, end - 2) : end] if len(row) > 1]
    titles = [_cell(row, position) for row in headers]
    is_header = any(role_of(title) or label_of(title) for title in titles) and not any(
        is_number(cell) or is_time(cell) for cell in headers[-1]
    )
    return end if is_header else first


def _is_in_titles(row: list[str], titles: list[str]) -> bool:
    """Whether it is one of the rows that the titles were made of."""
    words = [(at, cell.strip("[]()-–# ")) for at, cell in enumerate(row) if at]
    return len(row) > 1 and all(
        re.search(rf"(?<!\w){re.escape(word)}(?!\w)", _cell(titles, at))
        for at, word in words
        if word
    )


def body_of(rows: Rows) -> Body:
    found = _first_time(rows.cells) or _first_number(rows.cells)
    if not found:
        raise no_times(rows.path)
    first, position = found
    end = _header_end(rows.cells, first, position)
    titles = _titles(rows.cells[:end])
    if not all(_cell(row, position)[:1].isalpha() for row in rows.cells[end:first]):
        first = end
    elif end < first:
        skipped = listing(rows.numbers[end:first])
        warn(f"{rows.path}: no time stands in row {skipped}, which is taken for a note.")
    kept = [at for at in range(first, len(rows.cells)) if not is_comment(rows.cells[at])]
    while kept and _is_footer(_cell(rows.cells[kept[-1]], position)):
        warn(f"{rows.path}, row {rows.numbers[kept.pop()]} has no time, and is taken for a footer.")
    if not kept:
        raise no_times(rows.path)
    numbers, cells = [rows.numbers[at] for at in kept], [rows.cells[at] for at in kept]
    width = len(titles) or max(map(len, cells))
    for number, row in zip(numbers, cells, strict=True):
        if len(row) > width and is_number(row[width]):
            raise LayoutError(
                f"{rows.path}, row {number} has more cells than the header. If the comma is the "
                "decimal mark, separate the cells with semicolons. Otherwise name the column."
            )
    notes = "\n".join(cell for row in rows.cells[:first] for cell in row if cell not in titles)
    others = (rows.cells[at] for at in sorted(set(range(len(rows.cells))) - set(kept)))
    remarks = [row for row in others if not _is_in_titles(row, titles)]
    return Body(rows.path, numbers, cells, titles or [""] * width, notes, remarks, rows.zone)
