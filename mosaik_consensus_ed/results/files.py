"""A result folder's CSV files, which a crash may have cut short or a spreadsheet changed."""

import csv
import io
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from pathlib import Path

import pandas as pd

from ..model.errors import InputError, listing, warn
from .record import DISPATCH_COLUMNS, FIRST_STEP_COLUMNS, LIST_COLUMNS, STEP_COLUMNS, UNIT_COLUMNS

TEXT = dict.fromkeys(
    (
        *("time", "status", "overloaded", "out_of_band", "detail", "solver_ending"),
        *("unit", "name", "branch", "event", "at_angle_limit", "at_capability", "agent"),
        "unknown_flows",
        *("element", "column"),
    ),
    object,
)
_COLUMNS = {
    "steps": FIRST_STEP_COLUMNS,
    "dispatch": ("time", "unit", "p_mw"),
    "units": UNIT_COLUMNS,
    **{name: ("time", *columns) for name, columns in LIST_COLUMNS.items()},
    "convergence": ("time", *LIST_COLUMNS["convergence"][:-1]),
}
_TODAYS_COLUMNS = {"steps": STEP_COLUMNS, "dispatch": DISPATCH_COLUMNS}
_CHUNK_BYTES = 2_000_000


def changed(path: Path, how: str) -> InputError:
    return InputError(f"{path} has been changed: {how}. Restore it, or run the study again.")


def instant(path: Path, time: object) -> datetime:
    try:
        if (parsed := datetime.fromisoformat(str(time))).tzinfo:
            return parsed
    except ValueError:
        pass
    raise changed(path, f"'{time}' is not an ISO 8601 time with an offset")


def _checked(path: Path, table: pd.DataFrame) -> pd.DataFrame:
    own = _COLUMNS.get(path.stem, ("time",))
    if missing := [name for name in own if name not in table]:
        raise changed(path, f"its first line lacks {listing(missing)}, separated by commas")
    table, own = table.dropna(how="all"), _TODAYS_COLUMNS.get(path.stem, own)
    for name, dtype in table.dtypes.items() if len(table) else ():
        if dtype.kind == "O" and name not in TEXT and (name in own or str(name)[:4] == "bus:"):
            cells = table[name].dropna()
            texts = cells[pd.to_numeric(cells, errors="coerce").isna()]
            raise changed(path, f"its column {name} holds text: {listing(texts, 1)}")
    return table


def _time_of(line: bytes) -> str:
    return line.split(b",", 1)[0].strip(b'"').decode(errors="replace")


def read_chunks(path: Path, whole_times: Collection[str] = ()) -> Iterator[pd.DataFrame]:
    """Without a last line that was cut off. No crash cuts off a line of `whole_times`."""
    try:
        with path.open("rb") as file:
            header, lines = file.readline(), file.readlines(_CHUNK_BYTES)
            while True:
                if lines and not lines[-1].endswith(b"\n"):
                    cut = lines.pop()
                    if _time_of(cut) in whole_times or path.stem == "units":
                        warn(
                            f"{path} ends without a line break, so its last row is left out as "
                            "cut off. If the row is whole, add the line break."
                        )
                data = io.BytesIO(b"".join([header, *lines]))
                yield _checked(
                    path, pd.read_csv(data, dtype=TEXT, keep_default_na=False, na_values=[""])
                )
                if not (lines := file.readlines(_CHUNK_BYTES)):
                    return
    except InputError:
        raise
    except UnicodeError:
        raise changed(path, "it is no longer UTF-8 text") from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} cannot be read ({str(error).strip()}). Restore it, or run the study again."
        ) from None


def has_header(path: Path) -> bool:
    """False if the file is missing, or a full disk has cut off even its first line."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        line = file.readline()
    return line.endswith(b"\n") or b"\r" in line


def check_header(path: Path, columns: Sequence[str]) -> Sequence[str]:
    """Rows that are added must fit those that are there, which an earlier release may have left."""
    if not path.is_file():
        raise changed(path, "it is gone")
    with path.open(encoding="utf-8-sig", errors="replace", newline="\n") as file:
        header = file.readline().rstrip("\r\n")
    found = tuple(next(csv.reader([header]))) if "\r" not in header else ()
    if len(found) < len(_COLUMNS.get(path.stem, columns)) or found != tuple(columns[: len(found)]):
        raise changed(path, f"its columns are not just {listing(columns, 3)}, in that order")
    return found


def cut_back(path: Path, times: Collection[str]) -> None:
    """Drop all that follows the rows of these times."""
    with path.open("r+b") as file:
        end = position = len(file.readline())
        for line in file:
            position += len(line)
            if line.endswith(b"\n") and _time_of(line) in times:
                end = position
        file.truncate(end)
