"""Makes one title for each column from the rows that stand above a table's data.

The header is usually the last of these rows. It may also take two rows: titles with their units
below them, or names with P and Q below them. `body.py` finds where the data begin. "Unit" here
means a unit of measure.
"""

import re

from ..grids.cost_measures import MONEY
from ..tables.numbers import is_number
from ..tables.rows import cell_at, is_comment
from .columns import Column
from .measures import OTHER_UNIT, UNIT
from .time_titles import role_of

# What a row of units may hold.
_UNIT_CELL = re.compile(
    r"[(\[].*[)\]]"  # anything in brackets
    rf"|(?:in )?(?:{UNIT}|{OTHER_UNIT})"  # kW, in MWh, kVA
    r"|[-–#]|h|min|s"  # no unit, or one of time
    r"|\S+ ?/ ?[kmg]?wh"  # EUR/MWh
    r"|utc|text"
    rf"|{MONEY}|ct|cents?|¢"
    r"|[ymdtj]{2,4}(?:[-./][ymdtj]{2,4}){2}(?: h+:mm(?::ss)?)?"  # dd.mm.yyyy hh:mm
    r"|h+:mm(?::ss)?"
    r"|\d-\d\d",  # a range of numbers, such as 1-24
    re.IGNORECASE,
)


def titles_from(rows_above: list[list[str]]) -> list[str]:
    """The columns' titles, from the rows above the data. The list is empty if none is a header."""
    candidates = _possible_headers(rows_above)
    if not candidates:
        return []
    if len(candidates) == 1:
        return candidates[0]

    upper_row = candidates[-2]
    last_row = candidates[-1]
    if not _is_row_of_units(last_row, upper_row):
        return _join_names_and_quantities(upper_row, last_row) or last_row

    titles = upper_row
    if len(candidates) > 2 and last_row[0] == "":
        titles = titles_from(candidates[:-1])  # the titles may take two rows themselves
    return [_with_unit(title, cell_at(last_row, position)) for position, title in enumerate(titles)]


def went_into_titles(row: list[str], titles: list[str]) -> bool:
    """Whether the row is a part of the header: each cell after its first is in the title there."""
    if len(row) < 2:
        return False
    for position in range(1, len(row)):
        word = row[position].strip("[]()-–# ")
        if word and not re.search(rf"(?<!\w){re.escape(word)}(?!\w)", cell_at(titles, position)):
            return False
    return True


def _possible_headers(rows: list[list[str]]) -> list[list[str]]:
    """The rows with several cells. Comments count only if there is nothing else."""
    wide_rows = [row for row in rows if len(row) > 1]
    uncommented = [row for row in wide_rows if not is_comment(row)]
    if uncommented or not wide_rows:
        return uncommented
    first_cell, *other_cells = wide_rows[-1]
    return [*wide_rows[:-1], [first_cell.lstrip("# "), *other_cells]]


def _is_row_of_units(row: list[str], titles: list[str]) -> bool:
    """Whether the row only adds units to the titles above it. Its first cell may say anything."""
    for position in range(1, len(row)):
        cell = row[position]
        if not cell or _UNIT_CELL.fullmatch(cell):
            continue
        describes_a_time = role_of(cell_at(titles, position)) and not is_number(cell)
        if not describes_a_time:
            return False
    return True


def _with_unit(title: str, unit_cell: str) -> str:
    """A title with the unit below it in brackets, such as "Town [kW]"."""
    # The title of the times may stand in the lower row. A short word, such as min, is a unit.
    if role_of(unit_cell) and len(unit_cell) > 3 and not role_of(title):
        return unit_cell
    unit = unit_cell.strip("[]()-–")
    return f"{title} [{unit}]" if unit else title


def _join_names_and_quantities(names: list[str], quantities: list[str]) -> list[str] | None:
    """Titles such as "Town P", from a row of names above a row of P and Q. None for other rows.

    A name also holds for the columns to its right that have none.
    """
    columns = [
        Column(position, cell)
        for position, cell in enumerate(quantities)
        if cell and not role_of(cell)
    ]
    if not columns or any(column.subject or not column.quantity for column in columns):
        return None
    if _is_caption(names, quantities):
        return None

    titles = []
    for position, cell in enumerate(quantities):
        if role_of(cell):
            titles.append(cell)
        else:
            titles.append(cell_at(names, position) or cell)
    name = ""
    for column in columns:
        name = cell_at(names, column.position) or name
        titles[column.position] = f"{name} {column.title}".strip()
    return titles


def _is_caption(row: list[str], header: list[str]) -> bool:
    """Whether the row above a header is about the whole table, and does not name its columns."""
    starts_with_own_text = bool(row[0] and header[0]) and not role_of(row[0])
    repeats_no_cell = len(set(row)) == len(row)
    return starts_with_own_text and repeats_no_cell and len(row) < len(header)
