"""One sheet of a workbook that pandapower's `to_excel` has written, read as a table.

`to_excel` puts the columns' titles into the first row, and the table's index into the first
column. A user may since have added a heading above the table, or notes beside it.
`pandapower_workbook` puts a net together from such tables.

A row's *number* counts from 1, as in a spreadsheet. A column's *place* counts from 0.
"""

from collections import Counter
from collections.abc import Mapping
from itertools import islice
from typing import NamedTuple

import pandas as pd

from ...model.errors import InputError, clipped, listing
from ...model.names import key
from ..tables.workbook import Workbook, cell_name
from .sheet_cells import Cell, Dtype, is_blank, reader_for

MAX_HEADING_ROWS = 20
"""The titles are looked for among so many of a sheet's first rows that are not blank."""

# A message quotes at most this much of a faulty cell.
_MAX_QUOTED_CHARACTERS = 60

Dtypes = Mapping[str, Dtype]
"""The type of each column that a table is expected to have. None means whatever its cells hold."""


class _Position(NamedTuple):
    """Where a cell is in its sheet."""

    row_number: int
    place: int

    @property
    def name(self) -> str:
        """The cell's name in a spreadsheet, such as B7."""
        return cell_name(self.row_number, self.place + 1)


class Sheet:
    """The cells of one sheet, from which a table with typed columns and an index can be read."""

    def __init__(self, book: Workbook, title: str) -> None:
        self.name = key(title)
        """The sheet's title in lower case with underscores, as a net names its tables."""
        self.where = f"{book.path}, sheet '{title}'"
        """The sheet as messages name it."""
        self._rows: dict[int, list[Cell]] = {
            row_number: list(row)
            for row_number, row in book.rows(title)
            if not all(map(is_blank, row))
        }
        self._formulas: dict[_Position, str] = {}
        self._formulas_without_result: list[_Position] = []
        for row_number, column_number, formula, has_result in book.formulas(title):
            position = _Position(row_number, column_number - 1)
            self._formulas[position] = formula
            if not has_result:
                self._formulas_without_result.append(position)

    def table(
        self, dtypes: Dtypes, index_dtype: Dtype = None, other_dtype: Dtype = None
    ) -> pd.DataFrame:
        """Read the sheet as a table. `other_dtype` is for the columns that `dtypes` lacks."""
        if not self._rows:
            return pd.DataFrame()
        header_number = self._find_header(dtypes)
        titles = self._titles(header_number, dtypes)
        self._check_formulas_have_results(titles)
        rows_below = [row_number for row_number in self._rows if row_number > header_number]
        index_place = self._find_index(titles, rows_below, dtypes)
        # A row with nothing in the index or under any title is a note beside the table.
        row_numbers = [
            row_number
            for row_number in rows_below
            if any(not is_blank(self._cell(row_number, place)) for place in (index_place, *titles))
        ]

        index_name = titles.pop(index_place, None)
        labels = self._column(row_numbers, index_place, "index", index_dtype)
        index = pd.Index(labels, name=index_name)
        columns = {
            title: self._column(row_numbers, place, title, dtypes.get(title, other_dtype))
            for place, title in titles.items()
        }
        return pd.DataFrame(columns, index=range(len(row_numbers))).set_axis(index)

    def _cell(self, row_number: int, place: int) -> Cell:
        row = self._rows[row_number]
        return row[place] if place < len(row) else None

    def _find_header(self, dtypes: Dtypes) -> int:
        """Return the number of the first row that has the most of the expected titles.

        Among equals, a row of several cells goes before a heading of one cell.
        """
        expected_keys = {key(title) for title in dtypes}

        def likeness(row_number: int) -> tuple[int, bool]:
            row = self._rows[row_number]
            expected_count = sum(key(cell) in expected_keys for cell in row)
            return expected_count, len(row) > 1

        return max(islice(self._rows, MAX_HEADING_ROWS), key=likeness)

    def _titles(self, header_number: int, dtypes: Dtypes) -> dict[int, Cell]:
        """Return the titles by place. One that is expected gets its proper case and spacing."""
        proper_title = {key(title): title for title in dtypes}
        titles = {
            place: cell if cell in dtypes else proper_title.get(key(cell), cell)
            for place, cell in enumerate(self._rows[header_number])
            if not is_blank(cell)
        }
        repeated = [title for title, count in Counter(titles.values()).items() if count > 1]
        if repeated:
            raise InputError(f"{self.where} has the column {listing(repeated)} twice. Keep one.")
        return titles

    def _check_formulas_have_results(self, titles: dict[int, Cell]) -> None:
        """Refuse a formula under a title whose result no spreadsheet has worked out and saved."""
        for position in self._formulas_without_result:
            if position.place in titles:
                raise InputError(
                    f"{self.where}, cell {position.name} holds a formula with no "
                    "result. Open the workbook in a spreadsheet, and save it."
                )

    def _find_index(self, titles: dict[int, Cell], rows_below: list[int], dtypes: Dtypes) -> int:
        """Return the place of the index, which mostly has no title and lies left of all titles.

        The first title is the index's own if no column is expected to have it, and if nothing
        stands to its left.
        """
        first_place = min(titles)
        has_nothing_to_the_left = first_place == 0 or all(
            is_blank(self._cell(row_number, first_place - 1)) for row_number in rows_below
        )
        if titles[first_place] not in dtypes and has_nothing_to_the_left:
            return first_place
        if first_place == 0:
            raise InputError(f"{self.where} lacks its first column, the index. Restore it.")
        return first_place - 1

    def _column(self, row_numbers: list[int], place: int, title: Cell, dtype: Dtype) -> pd.Series:
        """Read the cells of one column, or raise an InputError that names the first unfit one."""
        read = reader_for(self.name, str(title), dtype)
        values = []
        for row_number in row_numbers:
            cell = self._cell(row_number, place)
            if title == "name" and cell == 0:
                # A name such as =E1+Q2 was written as a formula, with the result 0.
                cell = self._formulas.get(_Position(row_number, place), cell)
            try:
                values.append(read(cell))
            except ValueError as wanted:
                fault = "is blank"
                if not is_blank(cell):
                    fault = f"holds '{clipped(cell, _MAX_QUOTED_CHARACTERS)}'"
                position = _Position(row_number, place)
                raise InputError(
                    f"{self.where}, cell {position.name} ({title}) {fault}. Give {wanted}."
                ) from None
        if dtype is None:
            return pd.Series(values, dtype=object).infer_objects()
        return pd.Series(values, dtype=dtype)
