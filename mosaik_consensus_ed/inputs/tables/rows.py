"""CSV, TSV and xlsx files as numbered rows of text."""

import csv
import datetime
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from ...model.errors import InputError, clipped, listing, warn
from ...model.given_table import Source
from .text import decode, read_bytes
from .workbook import Workbook

MAX_FILE_MB = 500
MAX_ROWS = 2_000_000
MAX_CELLS = 50_000_000
_DAY_ONE = datetime.datetime(1900, 1, 1)  # what a spreadsheet makes of the time 24:00


@dataclass(frozen=True)
class Rows:
    path: Source
    numbers: list[int]
    """Each row's number as an editor or a spreadsheet shows it."""
    cells: list[list[str]]
    """Stripped of outer spaces, and without empty cells at the end."""
    delimiter: str
    """Empty for a workbook or a given table, whose numbers are not written out."""
    zone: datetime.tzinfo | None = None
    """That of a given table's times."""


def read_rows(path: Path, encoding: str | None = None) -> Rows:
    """All rows but blank ones."""
    data = read_bytes(path, MAX_FILE_MB)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _collect(path, _workbook_rows(path, data), "")
    text = decode(data, path, encoding)
    if text.count("\n") > MAX_ROWS:
        raise _too_large(path)
    stated = re.match(r'"?sep=(.)"?\n', text)
    delimiter = stated[1] if stated else _delimiter(text)
    return _collect(
        path,
        _text_rows(path, "\n" + text[stated.end() :] if stated else text, delimiter),
        delimiter,
    )


def is_comment(cells: list[str]) -> bool:
    """A spreadsheet's error, such as #N/A, is none."""
    return cells[0].startswith("#") and not re.fullmatch(r"#(?:[A-Z/0]+[!?]|N/A|#{4,})", cells[0])


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} is past the limit of {MAX_ROWS:,} rows, {MAX_CELLS:,} cells or {MAX_FILE_MB} MB. "
        "Keep only the rows and columns that the study needs."
    )


def _collect(path: Path, rows: Iterable[tuple[int, list[str]]], delimiter: str) -> Rows:
    table, size = Rows(path, [], [], delimiter), 0
    for number, cells in rows:
        size += len(cells)
        if size > MAX_CELLS or number > MAX_ROWS:
            raise _too_large(path)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not (len(cells) == 1 and cells[0].startswith("```")):  # pasted from Markdown
            table.numbers.append(number)
            table.cells.append(cells)
    if not table.cells:
        raise InputError(f"{path} is empty. Give a file with a header row and data below it.")
    return table


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _delimiter(text: str) -> str:
    """The first that splits about as many rows alike as any does. A comma may be a decimal mark."""
    split, alike = {}, {}
    text = re.sub(r'"[^"\n]*"', "_", text[:100_000])  # a mark within quotes splits nothing
    for delimiter in "\t;|,":
        try:
            widths = Counter(map(len, islice(_reader(text, delimiter), 200)))
        except csv.Error:
            widths = Counter()
        counts = [count for width, count in widths.items() if width > 1]
        split[delimiter], alike[delimiter] = sum(counts), max(counts, default=0)
    if alike["|"] < alike[","]:  # as in the name BZN|FR
        del split["|"]
    most = max(split.values())
    return next((mark for mark, count in split.items() if count > 0.6 * most), ",")


def _text_rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = _reader(text, delimiter)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{path}, row {reader.line_num}: {clipped(error)}. Look for a quotation mark left open."
        ) from None


def _workbook_rows(path: Path, data: bytes) -> Iterator[tuple[int, list[str]]]:
    try:
        book = Workbook(path, data, MAX_FILE_MB)
        filled = list(filter(book.holds_table, book.titles))
        if len(filled) > 1:
            warn(f"{path}: the sheet '{filled[0]}' is read, and not {listing(filled[1:])}.")
        for number, row in book.rows((filled or book.titles)[0]):
            yield number, [as_text(cell) for cell in row]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            f"{path} is not a sound workbook ({clipped(error)}). Save it as .xlsx or CSV."
        ) from None


def as_text(cell: object) -> str:
    """A time, a duration or a number, written so that it is read back beyond doubt."""
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    elif isinstance(cell, datetime.datetime) and cell == _DAY_ONE:
        cell = datetime.timedelta(days=1)
    # Spreadsheets keep times as fractions of a day, which are a little off.
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime.datetime):
        return (cell + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(cell, float):
        return f"{cell:.17e}"  # a form that cannot be taken for grouped thousands
    return "" if cell is None else str(cell)
