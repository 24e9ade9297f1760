"""A DataFrame or a Series as the rows that a file of series would have."""

import datetime
import zlib
from typing import Any

import pandas as pd

from ...model.clock import zone_name, zone_named
from ...model.errors import InputError
from ...model.given_table import GivenTable
from ...model.spelling import is_time
from ..tables.rows import Rows, as_text
from .time_titles import role_of

UNNAMED = "value"
"""The title of a Series that has no name."""


def _title(label: object) -> str:
    """The levels of a title, as in ("Town", "kW"), stand side by side."""
    levels = label if isinstance(label, tuple) else (label,)
    return " ".join(str(level).strip() for level in levels if level is not None).strip()


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, pd.Period):
        return as_text(value.start_time)
    if isinstance(value, pd.Interval):
        return f"{as_text(value.left)} - {as_text(value.right)}"
    return as_text(value).strip()


def _cells(values: pd.Series | pd.Index) -> list[str]:
    is_blank = pd.isna(values).tolist()
    pairs = zip(values.tolist(), is_blank, strict=True)
    return ["" if blank else _cell(value) for value, blank in pairs]


def _has_times(columns: list[tuple[str, list[str]]]) -> bool:
    return any(role_of(title) or is_time(cells[0]) for title, cells in columns)


def _index_columns(index: pd.Index, has_times: bool) -> list[tuple[str, list[str]]]:
    """An unnamed index of whole numbers counts the steps, unless a column has the times."""
    columns = []
    for level in map(index.get_level_values, range(index.nlevels)):
        if isinstance(level, pd.TimedeltaIndex):
            columns.append(("time [s]", _cells(level.total_seconds())))
        elif level.name is not None:
            columns.append((_title(level.name), _cells(level)))
        elif not pd.api.types.is_numeric_dtype(level):
            cells = _cells(level)
            columns.append(("time" if is_time(cells[0]) else "name", cells))
        elif not has_times:
            columns.append(("step", _cells(level)))
    return columns


def _zone(frame: pd.DataFrame) -> datetime.tzinfo | None:
    """That of the first times that have one."""
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    for dtype in (*(level.dtype for level in levels), *frame.dtypes):
        if isinstance(dtype, pd.DatetimeTZDtype):
            return zone_named(zone_name(dtype.tz))
    return None


def rows_of_table(given: GivenTable) -> Rows:
    """Its rows are numbered from 0, as `iloc` has them."""
    frame = given.table
    if isinstance(frame, pd.Series):
        frame = frame.to_frame(UNNAMED if frame.name is None else frame.name)
    if frame.empty:
        raise InputError(f"{given} is empty. Give it a row for each time.")
    columns = [(_title(label), _cells(values)) for label, values in frame.items()]
    columns = _index_columns(frame.index, _has_times(columns)) + columns
    header = [title for title, _ in columns]
    body = zip(*(cells for _, cells in columns), strict=True)
    return Rows(given, list(range(-1, len(frame))), [header, *map(list, body)], "", _zone(frame))


def digest_of(given: GivenTable) -> int:
    """A checksum of its titles, times and values."""
    return zlib.crc32(given.table.to_csv().encode())
