"""Reads the cells of an xlsx workbook, and refuses one that unpacks to far more than its file.

A workbook is a zip archive of XML parts, so a small file can fill the memory when it is opened.
Each workbook therefore gets an *allowance* of bytes, XML tags, cells and characters, which grows
with the size of its file. Both tables and pandapower nets are read through this module.
"""

import copy
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from ...model.errors import InputError

# The last row that a sheet in Excel can have. A sheet that goes further is refused.
_LAST_ROW = 1_048_576
# The allowance of cells never exceeds this, however large the file is.
_MOST_CELLS = 50_000_000
# Whether a sheet holds a table is judged from this many rows.
_SAMPLED_ROWS = 200

# The archive is unpacked this much at a time, so that it can be refused before it fills the memory.
_CHUNK_BYTES = 1_000_000
# Each chunk is searched together with the end of the last one, since a tag may span the two.
_OVERLAP_BYTES = 16
# Replaces the size that a part states for itself, so that `zipfile` unpacks all that is there.
_UNBOUNDED_BYTES = 2**62
_SHEET_TAG = re.compile(rb"[<:]sheet\s")
_FORMULA_TAG = re.compile(rb"[<:]f[\s>]")

# openpyxl's codes for the type of a cell. A cell with no value counts as numeric.
_FORMULA_TYPE = "f"
_NUMERIC_TYPE = "n"

Worksheet = Any
"""A read-only sheet of openpyxl."""
CellValue = Any
"""What openpyxl finds in a cell: a number, a text, a time, or None."""


class Formula(NamedTuple):
    """A cell that holds a formula. Its row and its column count from 1."""

    row: int
    column: int
    text: str
    is_stored: bool
    """Whether the file also holds the formula's result."""


@dataclass
class _Allowance:
    """How much of one thing a workbook may unpack to, and how much of that has been read."""

    noun: str
    """What is counted, as messages call it."""
    most: int
    used: int = 0


def cell_name(row: int, column: int) -> str:
    """A cell's name in a spreadsheet, such as B7. Its row and its column count from 1."""
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(column)}{row}"


def _count_filled(row: tuple[CellValue, ...]) -> int:
    return len(row) - row.count(None)


def _without_blank_end(row: tuple[CellValue, ...]) -> tuple[CellValue, ...]:
    """The row up to its last value."""
    # Search from the front, since one formatted cell can make a row 16,384 long.
    values_left = _count_filled(row)
    end = 0
    while values_left:
        if row[end] is not None:
            values_left -= 1
        end += 1
    return row[:end]


class Workbook:
    """An open xlsx file, whose sheets share its allowances.

    A file that passes an allowance raises an `InputError`. The caller must word any other error,
    such as openpyxl's own.
    """

    def __init__(self, path: Path, data: bytes, most_unpacked_mb: int) -> None:
        self.path = path
        self._data = data
        self._has_formulas = False

        # Each allowance is a fixed amount that any workbook gets, plus a rate for each byte of its
        # file. Even a sheet of zeros, which compresses very well, needs less than half of each
        # rate.
        file_bytes = len(data)
        most_bytes = min(2_000_000 + 100 * file_bytes, most_unpacked_mb * 10**6)
        self._bytes = _Allowance("bytes", most_bytes)
        self._tags = _Allowance("XML tags", 200_000 + 5 * file_bytes)
        self._cells = _Allowance("cells", min(5_000_000 + 10 * file_bytes, _MOST_CELLS))
        self._characters = _Allowance("characters", 20_000_000 + 100 * file_bytes)

        self._check_archive()
        self._sheets = self._open_sheets(data_only=True)
        self.titles = list(self._sheets)

    def holds_table(self, title: str) -> bool:
        """Whether the top of this sheet has several rows with several values."""
        first_rows = self._sheets[title].iter_rows(max_row=_SAMPLED_ROWS, values_only=True)
        wide_row_count = sum(_count_filled(row) > 1 for row in first_rows)
        return wide_row_count > 1

    def rows(self, title: str) -> Iterator[tuple[int, tuple[CellValue, ...]]]:
        """The number and the values of each row of this sheet that is not blank.

        The allowance of cells is charged for the whole rectangle from A1, blank cells included.
        """
        width = 0
        rightmost_cell = ""
        charged_cells = 0
        padded_rows = self._sheets[title].iter_rows(values_only=True)
        for number, padded_row in enumerate(padded_rows, 1):
            if number > _LAST_ROW:
                raise InputError(
                    f"{self.path}, sheet '{title}' is past the limit of {_LAST_ROW:,} rows. "
                    "Delete the rows below the table."
                )
            row = _without_blank_end(padded_row)
            if not row:
                continue
            if len(row) > width:
                width = len(row)
                rightmost_cell = cell_name(number, width)
            self._cells.used += number * width - charged_cells
            charged_cells = number * width
            if self._cells.used > self._cells.most:
                raise InputError(
                    f"{self.path}, sheet '{title}' reaches down to row {number} and across to "
                    f"cell {rightmost_cell}, past the limit of {self._cells.most:,} cells for a "
                    "workbook of its size. Delete what lies outside the table."
                )
            # The file holds a long text once, though any number of cells may share it.
            character_count = sum(len(value) for value in row if type(value) is str)
            self._charge(self._characters, character_count)
            yield number, row

    def formulas(self, title: str) -> Iterator[Formula]:
        """The formulas on this sheet. Go through `rows` first, which checks the sheet's size."""
        if not self._has_formulas:
            return
        typed_rows = self._sheets_with_formulas[title].rows
        shown_rows = self._sheets[title].rows
        for typed_row, shown_row in zip(typed_rows, shown_rows, strict=True):
            for typed, shown in zip(typed_row, shown_row, strict=True):
                if typed.data_type != _FORMULA_TYPE:
                    continue
                text = str(typed.value)
                self._charge(self._characters, len(text))
                is_stored = shown.value is not None or shown.data_type != _NUMERIC_TYPE
                yield Formula(typed.row, typed.column, text, is_stored)

    def _charge(self, allowance: _Allowance, count: int) -> None:
        """Adds to what has been read, and refuses the workbook if that passes the allowance."""
        allowance.used += count
        if allowance.used > allowance.most:
            raise InputError(
                f"{self.path} unpacks to more than {allowance.most:,} {allowance.noun}, the limit "
                "for a workbook of its size. Copy only the cells that the study needs to a new "
                "workbook."
            )

    def _check_archive(self) -> None:
        """Scans the whole archive before openpyxl does, which builds an object for most tags."""
        archive = zipfile.ZipFile(io.BytesIO(self._data))
        listed_sheets = 0
        for part in archive.infolist():
            listed_sheets += self._scan_part(archive, part)
        if listed_sheets > len(archive.infolist()):
            raise ValueError("it lists more sheets than it holds")

    def _scan_part(self, archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> int:
        """Charges one part's bytes and tags, notes any formula, and counts the sheets it lists."""
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("no spreadsheet compresses it in this way")
        unbounded_part = copy.copy(part)
        unbounded_part.file_size = _UNBOUNDED_BYTES  # the stated size may be untrue

        listed_sheets = 0
        overlap = b""
        with archive.open(unbounded_part) as file:
            while chunk := file.read(_CHUNK_BYTES):
                self._charge(self._bytes, len(chunk))
                self._charge(self._tags, chunk.count(b"<"))
                text = overlap + chunk.replace(b"\0", b"")  # also finds words in UTF-16
                if b"<!ENTITY" in text:
                    raise ValueError("it defines XML entities, which can grow without limit")
                listed_sheets += len(_SHEET_TAG.findall(text)) - len(_SHEET_TAG.findall(overlap))
                if not self._has_formulas and _FORMULA_TAG.search(text):
                    self._has_formulas = True
                overlap = text[-_OVERLAP_BYTES:]
        return listed_sheets

    def _open_sheets(self, data_only: bool) -> dict[str, Worksheet]:
        """The sheets by title. With `data_only`, they show results in place of formulas."""
        import openpyxl

        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(
                io.BytesIO(self._data), read_only=True, data_only=data_only, keep_links=False
            )
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs save wrong ones
        return {sheet.title: sheet for sheet in book.worksheets}

    @cached_property
    def _sheets_with_formulas(self) -> dict[str, Worksheet]:
        return self._open_sheets(data_only=False)
