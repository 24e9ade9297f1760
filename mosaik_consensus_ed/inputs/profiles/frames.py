"""Writes a pandas DataFrame or Series as the rows of text that a file of series would have.

A table that is given in Python is then read by the same code as a file, and its titles mean the
same. Its index becomes the first columns.
"""

import datetime
import zlib
from typing import NamedTuple

import pandas as pd

from ...model.clock import zone_name, zone_named
from ...model.errors import InputError
from ...model.given_table import GivenTable
from ...model.spelling import is_time
from ..tables.rows import Rows, as_text
from .time_titles import role_of

_TITLE_OF_UNNAMED_SERIES = "value"


class _TextColumn(NamedTuple):
    """A column or a level of the index, as text."""

    title: str
    cells: list[str]


def rows_of_table(given: GivenTable) -> Rows:
    """The table as a header and rows of text. The rows are numbered from 0, as `iloc` has them."""
    frame = given.table
    if isinstance(frame, pd.Series):
        frame = frame.to_frame(_TITLE_OF_UNNAMED_SERIES if frame.name is None else frame.name)
    if frame.empty:
        raise InputError(f"{given} is empty. Give it a row for each time.")

    value_columns = [_TextColumn(_title(label), _cells(values)) for label, values in frame.items()]
    has_time_column = any(role_of(title) or is_time(cells[0]) for title, cells in value_columns)
    columns = _index_columns(frame.index, has_time_column) + value_columns
    header = [column.title for column in columns]
    data_rows = [list(row) for row in zip(*(column.cells for column in columns), strict=True)]
    return Rows(
        path=given,
        numbers=list(range(-1, len(frame))),  # the header is row -1
        cells=[header, *data_rows],
        delimiter="",
        time_zone=_time_zone(frame),
    )


def digest_of(given: GivenTable) -> int:
    """A checksum of a table's titles, times and values, by which a resumed run knows it again."""
    return zlib.crc32(given.table.to_csv().encode())


def _title(label: object) -> str:
    """A column's label as text. The levels of one such as ("Town", "kW") stand side by side."""
    levels = label if isinstance(label, tuple) else (label,)
    words = [str(level).strip() for level in levels if level is not None]
    return " ".join(words).strip()


def _cell(value: object) -> str:
    """One value as a file would have it."""
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, pd.Period):
        return as_text(value.start_time)
    if isinstance(value, pd.Interval):
        return f"{as_text(value.left)} - {as_text(value.right)}"
    return as_text(value).strip()


def _cells(values: pd.Series | pd.Index) -> list[str]:
    """The values as text, with an empty cell for each one that is missing."""
    are_missing = pd.isna(values).tolist()
    return [
        "" if is_missing else _cell(value)
        for value, is_missing in zip(values.tolist(), are_missing, strict=True)
    ]


def _levels(index: pd.Index) -> list[pd.Index]:
    return [index.get_level_values(level) for level in range(index.nlevels)]


def _index_columns(index: pd.Index, has_time_column: bool) -> list[_TextColumn]:
    """The index's levels as columns, each under a title that says what it holds.

    An unnamed level of numbers counts the steps. It is left out if a column has the times.
    """
    columns = []
    for level in _levels(index):
        if isinstance(level, pd.TimedeltaIndex):
            columns.append(_TextColumn("time [s]", _cells(level.total_seconds())))
        elif level.name is not None:
            columns.append(_TextColumn(_title(level.name), _cells(level)))
        elif not pd.api.types.is_numeric_dtype(level):
            cells = _cells(level)
            title = "time" if is_time(cells[0]) else "name"
            columns.append(_TextColumn(title, cells))
        elif not has_time_column:
            columns.append(_TextColumn("step", _cells(level)))
    return columns


def _time_zone(frame: pd.DataFrame) -> datetime.tzinfo | None:
    """The time zone of the first level of the index, or else the first column, that has one."""
    index_dtypes = [level.dtype for level in _levels(frame.index)]
    for dtype in [*index_dtypes, *frame.dtypes]:
        if isinstance(dtype, pd.DatetimeTZDtype):
            return zone_named(zone_name(dtype.tz))
    return None
