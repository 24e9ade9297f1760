"""Cost tables, in which a user states the costs and limits of units, one row for each.

A cost table is a CSV or xlsx file, or a list of dicts in a scenario or in Python. A *unit* is
anything whose output the dispatch chooses. The *parts* of the dispatch problem in `problem/`, such
as ramps, storage and emissions, declare most of the table's columns. This module declares the rest,
and reads a file or a list into `CostRow`s. `units` later applies each row to the unit that it
names, on top of what the pandapower net says.

In a file, a column's *title* may carry a *measure* in brackets, as in `linear_cost (€/kWh)`.
The measures may also stand in a row of their own, below the titles.
"""

import difflib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from ...model.errors import InputError, suggestion, warn
from ...model.names import key, plain
from ...model.stores import Store
from ...model.units import Cost, Unit, cost_through
from ...problem.parts import UNIT_COLUMNS_OF_PARTS
from ...settings import Options
from ..tables.numbers import decimal_mark
from ..tables.rows import Rows, is_comment, read_rows
from .cost_cells import (
    Cell,
    read_attribute,
    read_bus,
    read_cost_points,
    read_finite_number,
    read_flag,
    read_number,
    read_zones,
)
from .cost_measures import conversion_of, is_row_of_measures
from .series_columns import COEFFICIENTS, SERIES_COLUMNS

LIMITS = ("min_p_mw", "max_p_mw", "ramp_mw_per_min", "min_q_mvar", "max_q_mvar")
NUMBER_COLUMNS = (*COEFFICIENTS, *(column.name for column in UNIT_COLUMNS_OF_PARTS))
_FIELDS = {field.name for field in (*fields(Unit), *fields(Store))}
EXTRA_COLUMNS = {
    column.name: column for column in UNIT_COLUMNS_OF_PARTS if column.name not in _FIELDS
}
"""By name: the columns that are no field of `Unit` or `Store`. Their values go to `Unit.extras`."""
COLUMN_OF_SERIES_TITLE = {f"{column}_column": column for column in SERIES_COLUMNS}
"""For each column that names a series: the column of numbers that this series gives."""
COLUMNS = (
    "unit",
    "bus",
    "name",
    *NUMBER_COLUMNS,
    "cost_points",
    "price_column",
    "grid_forming",
    "committable",
    "prohibited_mw",
    "in_service",
    "entity",
    "setpoint",
    "energy",
)
_ALL_COLUMNS = (*COLUMNS, *COLUMN_OF_SERIES_TITLE)

_COLUMN_OF_PANDAPOWER_TITLE = {
    "cp0_eur": "fixed_cost",
    "cp1_eur_per_mw": "linear_cost",
    "cp2_eur_per_mw2": "quadratic_cost",
}
_COLUMNS_OF_PAIRS = ("cost_points", "prohibited_mw")
_KNOWN_TITLES = (*_ALL_COLUMNS, *_COLUMN_OF_PANDAPOWER_TITLE)
_TITLES_WITH_MEASURES = (*NUMBER_COLUMNS, *_COLUMN_OF_PANDAPOWER_TITLE, *_COLUMNS_OF_PAIRS)
# Columns with these titles, or with none, are the user's own remarks. They are skipped silently.
_NOTE_TITLES = ("comment", "comments", "note", "notes", "")
# The columns of numbers that may hold one particular word instead. `profile` takes the limit from
# the unit's time series, and `rated` takes it from the `sn_mva` that the net gives the unit.
_WORD_OF_COLUMN = {"max_p_mw": "profile", "max_s_mva": "rated"}

# A column with an unknown title is skipped with a warning, unless the title may be a *slip*: a
# misspelling of a column that matters. A slip is refused. A title counts as one if `difflib` finds
# it at least this similar to one of `_TITLES_WITH_SLIPS`, or if it fits `_LOOKS_LIKE_A_COLUMN`.
_SIMILARITY_OF_A_SLIP = 0.7
# Titles that only resemble one of `EXTRA_COLUMNS`, such as that of the emissions, are no slips.
# Users' tables may have such columns of their own, and those tables must still open.
_TITLES_WITHOUT_SLIPS = (
    *EXTRA_COLUMNS,
    *COLUMN_OF_SERIES_TITLE,
    "grid_forming",
    "committable",
    "prohibited_mw",
)
_TITLES_WITH_SLIPS = [title for title in _KNOWN_TITLES if title not in _TITLES_WITHOUT_SLIPS]
_LOOKS_LIKE_A_COLUMN = "cost|price|min|max|ramp|mw|kw|serv|stat|^c.?[0-2]"

_HOW_TO_WRITE = """Write a table such as:
  unit,linear_cost,quadratic_cost,min_p_mw,max_p_mw
  ext_grid:0,60,0,,
A unit costs linear_cost·P + quadratic_cost·P² per hour at P MW."""

CostValues = dict[str, Any]
"""What a user has stated of a unit, by the name of the column. Each column has its own type."""


@dataclass(frozen=True)
class CostRow:
    """One row of a cost table, with its cells read and checked."""

    where: str
    """The row's place, as messages name it. It ends in the row's number."""
    values: CostValues
    """Only the cells that are filled. `max_p_mw` may be `profile`, and `max_s_mva` `rated`."""
    currency: str = ""
    """The currency that the row's file states, if it states one."""

    @property
    def unit_pattern(self) -> str:
        """The row's `unit` if that is a pattern, such as `sgen:*`. Otherwise it is empty."""
        unit = self.values.get("unit", "")
        return unit if "*" in unit else ""

    @property
    def series(self) -> dict[str, str]:
        """The title of the series that the row names for each of these columns of numbers."""
        return {
            column: self.values[title]
            for title, column in COLUMN_OF_SERIES_TITLE.items()
            if title in self.values
        }

    def cost(self, before: Cost | None) -> Cost | None:
        """Return the cost that the row states, or `before` if it states none.

        A row that gives any part of a cost replaces all of it.
        """
        values = self.values
        if not values.keys() & {*COEFFICIENTS, "cost_points"}:
            return before
        cost = Cost(
            fixed=values.get("fixed_cost", 0.0),
            linear=values.get("linear_cost", 0.0),
            quadratic=values.get("quadratic_cost", 0.0),
        )
        if "cost_points" in values:
            owner = f"{self.where} ({values.get('unit', 'new unit')})"
            cost += cost_through(values["cost_points"], owner)
        return cost


class _Title(NamedTuple):
    """A cell of a file's header, split into its two parts."""

    name: str
    measure: str
    """With its brackets, or empty."""


class _Header(NamedTuple):
    """What the rows at the top of a file say of its columns."""

    columns: list[str]
    """The name of each column. A name that is not in `COLUMNS` marks a column that is skipped."""
    measures: dict[str, str]
    """The stated measure by the name of the column. It is empty where none is stated."""
    last_position: int
    """The position of the header's last row among the file's rows."""


def cost_rows(options: Options) -> list[CostRow]:
    """Return the rows of the setting `costs` and then those of `units`, from a file or a list."""
    rows = []
    for setting, table in (("costs", options.costs), ("units", options.units)):
        if isinstance(table, str) and table:
            rows += read_cost_table(Path(table), options.decimal, options.encoding)
        else:
            for number, cells in enumerate(table or [], start=1):
                rows.append(cost_row(cells, f"{setting}, entry {number}"))
    return rows


def cost_row(cells: Mapping[str, Cell], where: str, decimal: str = ".") -> CostRow:
    """Read one row from its cells by title. `where` is the row's place, which messages name."""
    if not isinstance(cells, Mapping):
        raise InputError(f"{where} must be a table of settings, such as unit and linear_cost.")
    cell_of_column = {_column_name(title, where): cell for title, cell in cells.items()}
    values = {
        column: _read_cell(column, cell, decimal, f"{where}: {column}")
        for column, cell in cell_of_column.items()
        if column in _ALL_COLUMNS and not _is_blank(cell)
    }
    if "price_column" in values:
        if "linear_cost_column" in values:
            raise InputError(f"{where}: price_column is linear_cost_column. Keep one.")
        values["linear_cost_column"] = values.pop("price_column")
    return CostRow(where, values)


def _column_name(title: object, where: str) -> str:
    """Return the name in the code of the column with this title, or refuse an unknown title."""
    name = _COLUMN_OF_PANDAPOWER_TITLE.get(key(title), key(title))
    number_column = name.removesuffix("_column")
    if name not in _ALL_COLUMNS and number_column in NUMBER_COLUMNS:
        raise InputError(
            f"{where}: {number_column} holds only as the run begins, so it can follow no series. "
            "Give it as a number."
        )
    if name not in _ALL_COLUMNS and name not in _NOTE_TITLES:
        choices = _ALL_COLUMNS if name != number_column else COLUMNS
        raise InputError(
            f"{where}: '{name}' is not a column of a cost table. {suggestion(name, choices)}"
        )
    return name


def _is_blank(cell: Cell) -> bool:
    return cell is None or (isinstance(cell, str) and not cell)


def _read_cell(column: str, cell: Cell, decimal: str, where: str) -> object:
    """Return a cell's value in the type that its column has."""
    if column in _WORD_OF_COLUMN and plain(cell) == _WORD_OF_COLUMN[column]:
        return _WORD_OF_COLUMN[column]
    if column in EXTRA_COLUMNS:
        return read_finite_number(cell, EXTRA_COLUMNS[column].least, decimal, where)
    if column in NUMBER_COLUMNS:
        return read_number(cell, decimal, where)
    if column == "entity":
        return str(getattr(cell, "full_id", cell))  # a mosaik entity, or its id
    if column in ("setpoint", "energy"):
        return read_attribute(cell, decimal, where)
    if column == "bus":
        return read_bus(cell, decimal, where)
    if column in ("in_service", "grid_forming", "committable"):
        return read_flag(cell, where)
    if column == "cost_points":
        return read_cost_points(cell, decimal, where)
    if column == "prohibited_mw":
        return read_zones(cell, decimal, where)
    return str(cell)


def read_cost_table(
    path: Path, stated_decimal: str | None = None, encoding: str | None = None
) -> list[CostRow]:
    """Read a cost table from a file, with its costs converted to be per MW and MWh.

    Rows above the titles, comments, and a last row of totals are skipped. Without a
    `stated_decimal`, the decimal mark is told from the numbers.
    """
    file_rows = read_rows(path, encoding)
    header = _read_header(path, file_rows)
    header_where = f"{path}, row {file_rows.numbers[header.last_position]}"
    factors, currency = conversion_of(header.measures, header_where)
    row_numbers = file_rows.numbers[header.last_position + 1 :]
    body = file_rows.cells[header.last_position + 1 :]
    decimal = decimal_mark(file_rows, _written_numbers(header.columns, body), stated_decimal)

    rows: list[CostRow] = []
    for row_number, cells in zip(row_numbers, body, strict=True):
        has_only_hashes = not "".join(cells).strip("#")
        if is_comment(cells) or has_only_hashes:
            continue
        where = f"{path}, row {row_number}"
        if len(cells) > len(header.columns):
            raise InputError(
                f"{where} has more cells than the header. Put quotes around a cell that holds "
                f"'{file_rows.delimiter or ','}', or name the column."
            )
        row = cost_row(dict(zip(header.columns, cells, strict=False)), where, decimal)
        for column in row.values.keys() & factors.keys():
            row.values[column] *= factors[column]
        if row_number == row_numbers[-1] and _is_total(cells[0], row, rows):
            warn(f"{where} adds up the rows above it, and is skipped.")
        else:
            rows.append(replace(row, currency=currency))
    return rows


def _read_header(path: Path, file_rows: Rows) -> _Header:
    """Find and read a file's row of titles, and any row of measures below it."""
    no_units = InputError(f"{path} has no header row with units below it. {_HOW_TO_WRITE}")
    last_in_file = len(file_rows.cells) - 1
    position = _position_of_titles(file_rows)
    if position is None or position == last_in_file:
        raise no_units

    where = f"{path}, row {file_rows.numbers[position]}"
    titles = [_split_title(cell) for cell in file_rows.cells[position]]
    columns = [_column_name_in_file(title.name, where) for title in titles]
    for column in _ALL_COLUMNS:
        if columns.count(column) > 1:
            raise InputError(f"{where}: the column {column} stands twice. Keep one.")
    measures = {column: title.measure for column, title in zip(columns, titles, strict=True)}

    next_row = dict(zip(columns, file_rows.cells[position + 1], strict=False))
    if is_row_of_measures(next_row):
        position += 1
        measures |= {column: cell for column, cell in next_row.items() if cell.strip("-–")}
    if position == last_in_file:
        raise no_units
    return _Header(columns, measures, position)


def _position_of_titles(file_rows: Rows) -> int | None:
    """Return the position of the first row that has several cells, and a known title among them."""
    for position, cells in enumerate(file_rows.cells):
        if len(cells) > 1 and any(key(_split_title(cell).name) in _KNOWN_TITLES for cell in cells):
            return position
    return None


def _split_title(cell: str) -> _Title:
    """Split off a measure in brackets, if what stands before it is a column that can have one."""
    parts = re.fullmatch(r"(.+?)\s*([(\[].*[)\]])", cell)
    if parts and key(parts[1]) in _TITLES_WITH_MEASURES:
        return _Title(name=parts[1], measure=parts[2])
    return _Title(name=cell, measure="")


def _column_name_in_file(title: str, where: str) -> str:
    """Return the name of a file's column, or warn and return "" if it is no cost table's column.

    An unknown title that may have been meant for one of a cost table's columns is refused.
    """
    name = key(title)
    is_near_known = difflib.get_close_matches(
        name, _TITLES_WITH_SLIPS, cutoff=_SIMILARITY_OF_A_SLIP
    )
    is_ours = name in _TITLES_WITHOUT_SLIPS or name in _NOTE_TITLES
    is_ours |= name.removesuffix("_column") in NUMBER_COLUMNS
    if is_ours or is_near_known or re.search(_LOOKS_LIKE_A_COLUMN, name):
        return _column_name(title, where)
    warn(f"{where}: the column '{title}' is not one of a cost table's, and is skipped.")
    return ""


def _written_numbers(columns: list[str], body: list[list[str]]) -> Iterator[str]:
    """Yield the text of each number in a file's rows, from which its decimal mark can be told."""
    for cells in body:
        for column, cell in zip(columns, cells, strict=False):
            if column in NUMBER_COLUMNS:
                yield cell
            elif column in _COLUMNS_OF_PAIRS:
                yield from re.split(r"[:\s]+", cell)


def _is_total(first_cell: str, row: CostRow, rows_above: list[CostRow]) -> bool:
    """Return whether a row is labelled as a total, and its numbers are the sums of those above."""

    def sum_above(column: str) -> float:
        values = (other.values.get(column) for other in rows_above)
        return math.fsum(value for value in values if isinstance(value, float))

    if plain(first_cell).rstrip(":") not in ("total", "sum", "summe"):
        return False
    figures = {column: value for column, value in row.values.items() if isinstance(value, float)}
    if len(rows_above) < 2 or not figures:
        return False
    return all(math.isclose(value, sum_above(column)) for column, value in figures.items())
