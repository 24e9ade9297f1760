"""Reads a CSV, TSV or xlsx file as numbered rows of text.

The kind of file and its delimiter are told from its content. Every cell becomes text, a
workbook's numbers and times too, so that the code that follows treats all kinds of file alike.
"""

import csv
import datetime
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from ...model.errors import InputError, clipped, listing, warn
from ...model.given_table import SeriesOrigin
from .text import decode, read_bytes
from .workbook import Workbook

# A file that passes any of these limits is refused, since all its cells are held in memory.
MAX_FILE_MB = 500
MAX_ROWS = 2_000_000
MAX_CELLS = 50_000_000

# The bytes with which each kind of workbook begins. An xlsx file is a zip archive.
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURE = b"PK\x03\x04"

# A first line that states the delimiter, as in sep=;
_STATED_DELIMITER = re.compile(r'"?sep=(.)"?\n')
# The delimiters that are tried, in the order of preference. The comma comes last, since it may also
# be the decimal mark.
_DELIMITERS = "\t;|,"
# The delimiter is guessed from this much of the file's beginning.
_SAMPLED_CHARACTERS = 100_000
_SAMPLED_ROWS = 200
# A delimiter qualifies if it splits more than this share of the rows that the best one splits.
_LEAST_SHARE_OF_BEST = 0.6

# Such as #DIV/0!, #N/A, or the ##### of a column that is too narrow.
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/A|#{4,})")
# What a spreadsheet makes of the time 24:00.
_SPREADSHEET_DAY_ONE = datetime.datetime(1900, 1, 1)

CsvReader = Any
"""What `csv.reader` returns, for which the standard library has no public type."""


class NumberedRow(NamedTuple):
    """One row of a table, with its number as an editor or a spreadsheet shows it."""

    number: int
    cells: list[str]


@dataclass(frozen=True)
class Rows:
    """The rows of a file that are not blank, or those of a DataFrame that is given in its place."""

    path: SeriesOrigin
    numbers: list[int]
    """Each row's number as an editor or a spreadsheet shows it."""
    cells: list[list[str]]
    """Each row's cells, stripped of outer spaces. A file's rows have no empty cells at the end."""
    delimiter: str
    """The character between cells. Empty for a workbook or a DataFrame, which have none."""
    time_zone: datetime.tzinfo | None = None
    """The time zone of a DataFrame's times, if they have one."""

    def numbered(self) -> Iterator[NumberedRow]:
        """Each row's number and cells."""
        for number, cells in zip(self.numbers, self.cells, strict=True):
            yield NumberedRow(number, cells)


def read_rows(path: Path, encoding: str | None = None) -> Rows:
    """Reads the rows of a text file, or of a workbook's first table. Blank rows are left out."""
    data = read_bytes(path, MAX_FILE_MB)
    if data.startswith(_OLD_EXCEL_SIGNATURE):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if data.startswith(_ZIP_SIGNATURE):
        return _collect(path, _workbook_rows(path, data), delimiter="")

    text = decode(data, path, encoding)
    if text.count("\n") > MAX_ROWS:
        raise _too_large_error(path)
    if stated := _STATED_DELIMITER.match(text):
        delimiter = stated[1]
        text = "\n" + text[stated.end() :]  # a blank first line keeps the rows' numbers
    else:
        delimiter = _guess_delimiter(text)
    return _collect(path, _text_rows(path, text, delimiter), delimiter)


def is_comment(cells: list[str]) -> bool:
    """Whether the row begins with #, and that is not a spreadsheet's error such as #N/A."""
    return cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cells[0])


def cell_at(cells: list[str], position: int) -> str:
    """A row's cell in this column, which is empty if the row ends before it."""
    return cells[position] if position < len(cells) else ""


def as_text(cell: object) -> str:
    """Writes a cell's time, duration or number as text that can be read in only one way."""
    if isinstance(cell, datetime.time):
        since_midnight = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
        return _duration_as_text(since_midnight)
    if isinstance(cell, datetime.timedelta):
        return _duration_as_text(cell)
    if isinstance(cell, datetime.datetime):
        if cell == _SPREADSHEET_DAY_ONE:
            return _duration_as_text(datetime.timedelta(days=1))
        # Spreadsheets keep times as fractions of a day, which are a little off. So round them.
        return (cell + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(cell, float):
        return f"{cell:.17e}"  # a form that cannot be taken for grouped thousands
    return "" if cell is None else str(cell)


def _duration_as_text(duration: datetime.timedelta) -> str:
    """A duration as hh:mm:ss, to the nearest second."""
    minutes, seconds = divmod(round(duration.total_seconds()), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def _too_large_error(path: Path) -> InputError:
    return InputError(
        f"{path} is past the limit of {MAX_ROWS:,} rows, {MAX_CELLS:,} cells or {MAX_FILE_MB} MB. "
        "Keep only the rows and columns that the study needs."
    )


def _collect(path: Path, raw_rows: Iterable[NumberedRow], delimiter: str) -> Rows:
    """Gathers the rows that hold something, strips their cells, and enforces the size limits."""
    numbers = []
    rows = []
    cell_count = 0
    for number, raw_cells in raw_rows:
        cell_count += len(raw_cells)
        if cell_count > MAX_CELLS or number > MAX_ROWS:
            raise _too_large_error(path)
        cells = [cell.strip() for cell in raw_cells]
        while cells and not cells[-1]:
            cells.pop()
        is_markdown_fence = len(cells) == 1 and cells[0].startswith("```")  # pasted with the table
        if cells and not is_markdown_fence:
            numbers.append(number)
            rows.append(cells)
    if not rows:
        raise InputError(f"{path} is empty. Give a file with a header row and data below it.")
    return Rows(path, numbers, rows, delimiter)


def _csv_reader(text: str, delimiter: str) -> CsvReader:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _guess_delimiter(text: str) -> str:
    """The first of `_DELIMITERS` that splits about as many rows as any of them does."""
    sample = re.sub(r'"[^"\n]*"', "_", text[:_SAMPLED_CHARACTERS])  # quoted marks split nothing
    split_rows = {}
    rows_of_one_width = {}
    for delimiter in _DELIMITERS:
        row_counts = _split_rows_by_width(sample, delimiter)
        split_rows[delimiter] = sum(row_counts)
        rows_of_one_width[delimiter] = max(row_counts, default=0)
    if rows_of_one_width["|"] < rows_of_one_width[","]:
        del split_rows["|"]  # the bars are part of names, as in BZN|FR

    most_split_rows = max(split_rows.values())
    for delimiter, row_count in split_rows.items():
        if row_count > _LEAST_SHARE_OF_BEST * most_split_rows:
            return delimiter
    return ","


def _split_rows_by_width(sample: str, delimiter: str) -> list[int]:
    """How many of the first rows this delimiter splits into each width of two cells or more."""
    try:
        first_rows = islice(_csv_reader(sample, delimiter), _SAMPLED_ROWS)
        rows_by_width = Counter(len(cells) for cells in first_rows)
    except csv.Error:
        return []
    return [row_count for width, row_count in rows_by_width.items() if width > 1]


def _text_rows(path: Path, text: str, delimiter: str) -> Iterator[NumberedRow]:
    """The rows of a text file, each with the number of the line on which it ends."""
    reader = _csv_reader(text, delimiter)
    try:
        for cells in reader:
            yield NumberedRow(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(
            f"{path}, row {reader.line_num}: {clipped(error)}. Look for a quotation mark left open."
        ) from None


def _workbook_rows(path: Path, data: bytes) -> Iterator[NumberedRow]:
    """The rows of the first sheet that holds a table, or else of the very first sheet."""
    try:
        book = Workbook(path, data, MAX_FILE_MB)
        with_tables = [title for title in book.titles if book.holds_table(title)]
        if len(with_tables) > 1:
            others = listing(with_tables[1:])
            warn(f"{path}: the sheet '{with_tables[0]}' is read, and not {others}.")
        sheet_title = with_tables[0] if with_tables else book.titles[0]
        for number, values in book.rows(sheet_title):
            yield NumberedRow(number, [as_text(value) for value in values])
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            f"{path} is not a sound workbook ({clipped(error)}). Save it as .xlsx or CSV."
        ) from None
