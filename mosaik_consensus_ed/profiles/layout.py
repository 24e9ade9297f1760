"""Finds the header, the times and the columns of numbers among a file's rows."""

import re
from dataclasses import dataclass

from ..model.errors import InputError, warn
from ..tables.numbers import is_number
from ..tables.rows import Rows
from .times import CLOCK, TIME

MW_PER_UNIT = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3}
_UNIT = re.compile(r"(?:[\s_#/]+(?:in )?|[\s#]*[(\[]\s*)([kmg]?wh?)\s*[)\]]?$", re.IGNORECASE)
_ONLY_UNIT = re.compile(r"[(\[].*[)\]]|[kmg]?(?:wh?|var?)|p\.?u\.?|[-–%]", re.IGNORECASE)
MAX_TITLE_ROWS = 200


@dataclass(frozen=True)
class Column:
    position: int
    title: str

    @property
    def unit(self) -> str | None:
        found = _UNIT.search(self.title)
        return found[1].lower() if found else None

    @property
    def name(self) -> str:
        """The title without its unit, and without a comment such as mosaik-csv allows."""
        return _UNIT.sub("", self.title).split(" #")[0].strip()


@dataclass(frozen=True)
class Layout:
    numbers: list[int]
    times: list[str]
    cells: list[list[str]]
    columns: list[Column]
    """Those that hold numbers."""

    def cells_of(self, column: Column) -> list[str]:
        return [_cell(row, column.position) for row in self.cells]


def _cell(row: list[str], position: int) -> str:
    return row[position] if position < len(row) else ""


def _first_time(rows: Rows) -> tuple[int, int]:
    """The row and the column at which a run of times begins. A title may hold a date too."""
    for at, row in enumerate(rows.cells[:MAX_TITLE_ROWS]):
        below = rows.cells[at + 1 : at + 3]
        for position, cell in enumerate(row):
            if (
                TIME.fullmatch(cell)
                and not row[0].startswith("#")
                and _is_data(row, below, position)
            ):
                return at, position
    raise InputError(
        f"{rows.path} has no column of times. Give a header row, and below it a time such as "
        "2016-07-01 13:15 and the values in each row, separated by commas, semicolons or tabs."
    )


def _is_data(row: list[str], below: list[list[str]], position: int) -> bool:
    if not below or TIME.fullmatch(_cell(below[0], position)):
        return True
    # The next row may be a faulty one rather than the header.
    return any(map(is_number, row)) and any(map(is_number, below[0]))


def _titles(above: list[list[str]]) -> list[str]:
    above = [row for row in above if len(row) > 1]
    commented = [row for row in above if row[0].startswith("#")]
    above = [row for row in above if row not in commented] or commented
    if len(above) > 1 and all(_ONLY_UNIT.fullmatch(cell) for cell in above[-1][1:] if cell):
        units = [cell.strip("[]()-–") for cell in above[-1]]
        return [
            f"{t} [{_cell(units, at)}]" if _cell(units, at) else t for at, t in enumerate(above[-2])
        ]
    return above[-1] if above else []


def layout_of(rows: Rows) -> Layout:
    first, position = _first_time(rows)
    titles = _titles(rows.cells[:first])
    body = [
        (n, row)
        for n, row in zip(rows.numbers[first:], rows.cells[first:], strict=True)
        if not row[0].startswith("#")
    ]
    while (
        not TIME.fullmatch(_cell(body[-1][1], position))
        and not _cell(body[-1][1], position)[:1].isdigit()
    ):
        warn(f"{rows.path}, row {body.pop()[0]} has no time, and is taken for a footer.")
    numbers, cells = [n for n, _ in body], [row for _, row in body]
    times = [_cell(row, position) for row in cells]
    if CLOCK.fullmatch(_cell(cells[0], position + 1)) and all(
        re.fullmatch(r"[^:]*( 00:00:00)?", t) for t in times
    ):
        times = [
            f"{t.removesuffix(' 00:00:00')} {_cell(row, position + 1)}"
            for t, row in zip(times, cells, strict=True)
        ]
    width = len(titles) or max(map(len, cells))
    for number, row in body:
        if len(row) > width and is_number(row[width]):
            raise InputError(
                f"{rows.path}, row {number} has more cells than the header. If the comma is the "
                "decimal mark, separate the cells with semicolons. Otherwise name the column."
            )
    sample = cells[:: max(1, len(cells) // 500)]
    columns = [
        Column(at, _cell(titles, at) or f"column {at + 1}")
        for at in range(width)
        # An untitled column before the times is a row counter.
        if (at > position or _cell(titles, at)) and any(is_number(_cell(row, at)) for row in sample)
    ]
    if not columns:
        raise InputError(
            f"{rows.path} has no column of numbers beside its times. "
            "Add one, without units in the cells."
        )
    return Layout(numbers, times, cells, columns)
