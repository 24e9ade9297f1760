"""The cells of an xlsx workbook, with a guard against one that grows far beyond its file."""

import copy
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from ...model.errors import InputError

_LAST_ROW = 1_048_576
_MOST_CELLS = 50_000_000
# What any workbook may hold, and how much more for each byte of its file. Even a sheet of zeros
# stays below half of these rates.
_ALLOWED = {
    "bytes": (2_000_000, 100),
    "XML tags": (200_000, 5),
    "cells": (5_000_000, 10),
    "characters": (20_000_000, 100),
}
_CHUNK_BYTES = 1_000_000
_SHEET_TAG, _FORMULA_TAG = re.compile(rb"[<:]sheet\s"), re.compile(rb"[<:]f[\s>]")


def cell_name(row: int, column: int) -> str:
    """As in B7. Both count from 1."""
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(column)}{row}"


def _without_blank_end(row: tuple) -> tuple:
    """From the front, since one formatted cell can make a row 16,384 long."""
    left, end = len(row) - row.count(None), 0
    while left:
        left -= row[end] is not None
        end += 1
    return row[:end]


class Workbook:
    """Its sheets share one allowance. openpyxl's own errors are passed on."""

    def __init__(self, path: Path, data: bytes, most_unpacked_mb: int) -> None:
        self.path, self._data, self._has_formulas = path, data, False
        self._most = {what: base + rate * len(data) for what, (base, rate) in _ALLOWED.items()}
        self._most["bytes"] = min(self._most["bytes"], most_unpacked_mb * 10**6)
        self._most["cells"] = min(self._most["cells"], _MOST_CELLS)
        self._used = dict.fromkeys(_ALLOWED, 0)
        self._check_parts()
        self._sheets = self._open(data_only=True)
        self.titles = list(self._sheets)

    def _use(self, what: str, count: int) -> None:
        self._used[what] += count
        if self._used[what] > self._most[what]:
            raise InputError(
                f"{self.path} unpacks to more than {self._most[what]:,} {what}, the limit for a "
                "workbook of its size. Copy only the cells that the study needs to a new workbook."
            )

    def _check_parts(self) -> None:
        """Before openpyxl, which builds an object for each tag of most parts."""
        archive, sheets = zipfile.ZipFile(io.BytesIO(self._data)), 0
        for part in archive.infolist():
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("no spreadsheet compresses it in this way")
            unbounded, tail = copy.copy(part), b""
            unbounded.file_size = 2**62  # the stated size may be untrue
            with archive.open(unbounded) as file:
                while chunk := file.read(_CHUNK_BYTES):
                    self._use("bytes", len(chunk))
                    self._use("XML tags", chunk.count(b"<"))
                    text = tail + chunk.replace(b"\0", b"")  # also finds words in UTF-16
                    if b"<!ENTITY" in text:
                        raise ValueError("it defines XML entities, which can grow without limit")
                    sheets += len(_SHEET_TAG.findall(text)) - len(_SHEET_TAG.findall(tail))
                    self._has_formulas = self._has_formulas or bool(_FORMULA_TAG.search(text))
                    tail = text[-16:]
        if sheets > len(archive.infolist()):
            raise ValueError("it lists more sheets than it holds")

    def _open(self, data_only: bool) -> dict[str, Any]:
        import openpyxl

        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(
                io.BytesIO(self._data), read_only=True, data_only=data_only, keep_links=False
            )
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs store wrong ones
        return {sheet.title: sheet for sheet in book.worksheets}

    @cached_property
    def _as_typed(self) -> dict[str, Any]:
        return self._open(data_only=False)

    def holds_table(self, title: str) -> bool:
        head = self._sheets[title].iter_rows(max_row=200, values_only=True)
        return sum(len(row) - row.count(None) > 1 for row in head) > 1

    def rows(self, title: str) -> Iterator[tuple[int, tuple]]:
        """Those that are not blank, by number. The blank cells between values count as cells."""
        width, area, widest = 0, 0, ""
        for number, padded in enumerate(self._sheets[title].iter_rows(values_only=True), 1):
            if number > _LAST_ROW:
                raise InputError(
                    f"{self.path}, sheet '{title}' is past the limit of {_LAST_ROW:,} rows. "
                    "Delete the rows below the table."
                )
            if not (row := _without_blank_end(padded)):
                continue
            if len(row) > width:
                width, widest = len(row), cell_name(number, len(row))
            self._used["cells"] += number * width - area
            area = number * width
            if self._used["cells"] > self._most["cells"]:
                raise InputError(
                    f"{self.path}, sheet '{title}' reaches down to row {number} and across to "
                    f"cell {widest}, past the limit of {self._most['cells']:,} cells for a "
                    "workbook of its size. Delete what lies outside the table."
                )
            # One long text can be shared by any number of cells.
            self._use("characters", sum(len(cell) for cell in row if type(cell) is str))
            yield number, row

    def formulas(self, title: str) -> Iterator[tuple[int, int, str, bool]]:
        """Row, column and text of each, and whether its result is stored. Call `rows` first."""
        if not self._has_formulas:
            return
        for typed, shown in zip(self._as_typed[title].rows, self._sheets[title].rows, strict=True):
            for cell, result in zip(typed, shown, strict=True):
                if cell.data_type == "f":
                    self._use("characters", len(text := str(cell.value)))
                    stored = result.value is not None or result.data_type != "n"
                    yield cell.row, cell.column, text, stored
