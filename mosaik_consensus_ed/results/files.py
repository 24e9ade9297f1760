"""Reads and checks the CSV files of a result folder, and prepares them for a run that resumes.

Two things may have happened to a file. A crash or a full disk may have cut off its last line, which
is then left out. Or a user may have saved it from a spreadsheet, which changes separators, times
and numbers. That gives an error that says what has been changed.

A file's *table* is its name without `.csv`, such as "steps".
"""

import csv
import io
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from pathlib import Path

import pandas as pd

from ..model.errors import InputError, listing, warn
from .record import (
    DISPATCH_COLUMNS,
    FIRST_STEP_COLUMNS,
    FIRST_UNIT_COLUMNS,
    LIST_COLUMNS,
    STEP_COLUMNS,
)

TEXT_COLUMNS = (
    "time",
    "status",
    "overloaded",
    "out_of_band",
    "detail",
    "solver_ending",
    "unit",
    "name",
    "branch",
    "event",
    "at_angle_limit",
    "at_capability",
    "agent",
    "unknown_flows",
    "element",
    "column",
    "kind",
    "missed_targets",
)
"""The columns, of any table, that hold text even where it looks like a number."""
_TEXT_DTYPES = dict.fromkeys(TEXT_COLUMNS, object)

# By table: the columns that a file has, whichever release wrote it.
_REQUIRED_COLUMNS = {
    "steps": FIRST_STEP_COLUMNS,
    "dispatch": ("time", "unit", "p_mw"),
    "units": FIRST_UNIT_COLUMNS,
    **{table: ("time", *columns) for table, columns in LIST_COLUMNS.items()},
    "convergence": ("time", *LIST_COLUMNS["convergence"][:-1]),  # older files lack the last
}
# By table: the columns that this release writes, where they are checked beyond the required ones.
_CURRENT_COLUMNS = {"steps": STEP_COLUMNS, "dispatch": DISPATCH_COLUMNS}
# A file is read in pieces of about this size, so that a long run's need not fit into memory.
_CHUNK_BYTES = 2_000_000


def changed(path: Path, how: str) -> InputError:
    """Return the error for a file that is no longer as a run wrote it. `how` says what differs."""
    return InputError(f"{path} has been changed: {how}. Restore it, or run the study again.")


def instant(path: Path, time: object) -> datetime:
    """Parse a cell of a file's time column, which must be in ISO 8601 and have an offset."""
    try:
        parsed = datetime.fromisoformat(str(time))
    except ValueError:
        parsed = None
    if parsed is None or not parsed.tzinfo:
        raise changed(path, f"'{time}' is not an ISO 8601 time with an offset")
    return parsed


def read_chunks(path: Path, whole_times: Collection[str] = ()) -> Iterator[pd.DataFrame]:
    """Read a CSV file as one or more checked DataFrames, without a last line that was cut off.

    `whole_times` are the times of the intervals that were written in full. No crash cuts off a line
    of those, or of units.csv, so leaving out such a line gives a warning.
    """
    try:
        with path.open("rb") as file:
            header = file.readline()
            lines = file.readlines(_CHUNK_BYTES)
            while True:  # a file with no rows still gives one DataFrame, with its columns
                if lines and not lines[-1].endswith(b"\n"):
                    cut_line = lines.pop()
                    if _time_of(cut_line) in whole_times or path.stem == "units":
                        warn(
                            f"{path} ends without a line break, so its last row is left out as "
                            "cut off. If the row is whole, add the line break."
                        )
                yield _checked(path, _parsed(header, lines))
                lines = file.readlines(_CHUNK_BYTES)
                if not lines:
                    return
    except InputError:  # it is a ValueError, but already has its message
        raise
    except UnicodeError:
        raise changed(path, "it is no longer UTF-8 text") from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} cannot be read ({str(error).strip()}). Restore it, or run the study again."
        ) from None


def _time_of(line: bytes) -> str:
    """Return the first cell of a line, which a spreadsheet may have put in quotes."""
    first_cell = line.split(b",", 1)[0]
    return first_cell.strip(b'"').decode(errors="replace")


def _parsed(header: bytes, lines: list[bytes]) -> pd.DataFrame:
    """Parse lines of a CSV file. Only an empty cell is a blank, and not a name such as NA."""
    data = io.BytesIO(b"".join([header, *lines]))
    return pd.read_csv(data, dtype=_TEXT_DTYPES, keep_default_na=False, na_values=[""])


def _checked(path: Path, table: pd.DataFrame) -> pd.DataFrame:
    """Return a table without its blank rows. Refuse one that lacks columns, or numbers in them."""
    required_columns = _REQUIRED_COLUMNS.get(path.stem, ("time",))
    if missing := [name for name in required_columns if name not in table]:
        raise changed(path, f"its first line lacks {listing(missing)}, separated by commas")
    table = table.dropna(how="all")
    if len(table) == 0:
        return table

    known_columns = _CURRENT_COLUMNS.get(path.stem, required_columns)
    for name, dtype in table.dtypes.items():
        # A column that the user has added may hold anything.
        is_written_by_runs = name in known_columns or str(name).startswith("bus:")
        must_hold_numbers = is_written_by_runs and name not in TEXT_COLUMNS
        if must_hold_numbers and dtype.kind == "O":
            cells = table[name].dropna()
            texts = cells[pd.to_numeric(cells, errors="coerce").isna()]
            raise changed(path, f"its column {name} holds text: {listing(texts, 1)}")
    return table


def has_header(path: Path) -> bool:
    """Whether a file exists and has its whole first line, which a full disk may have cut off."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        line = file.readline()
    return line.endswith(b"\n") or b"\r" in line


def check_header(path: Path, columns: Sequence[str]) -> Sequence[str]:
    """Check that rows with these columns can be added to a file, and return the file's columns.

    An earlier release may have written only the first of `columns`. New rows must then be as short.
    """
    if not path.is_file():
        raise changed(path, "it is gone")
    with path.open(encoding="utf-8-sig", errors="replace", newline="\n") as file:
        header = file.readline().rstrip("\r\n")
    file_columns: tuple[str, ...] = ()
    if "\r" not in header:  # lines that end in a bare carriage return are refused below
        file_columns = tuple(next(csv.reader([header])))

    has_too_few = len(file_columns) < len(_REQUIRED_COLUMNS.get(path.stem, columns))
    if has_too_few or file_columns != tuple(columns[: len(file_columns)]):
        raise changed(path, f"its columns are not just {listing(columns, 3)}, in that order")
    return file_columns


def cut_back(path: Path, times: Collection[str]) -> None:
    """Shorten a file so that it ends with its last whole row that has one of these times."""
    with path.open("r+b") as file:
        bytes_read = len(file.readline())
        bytes_kept = bytes_read
        for line in file:
            bytes_read += len(line)
            if line.endswith(b"\n") and _time_of(line) in times:
                bytes_kept = bytes_read
        file.truncate(bytes_kept)
