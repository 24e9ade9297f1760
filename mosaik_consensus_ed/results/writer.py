"""Writes a run to its folder as it goes, so that its finished intervals outlast any crash.

Each interval's rows are added to the CSV files and flushed at once. A *table* is such a file's name
without `.csv`. At the run's end, `reader.conclude` adds the totals to the summary.

An interval comes as a `Record`, which has its status and figures.
"""

import contextlib
import csv
import io
import json
import platform
from collections.abc import Iterable
from dataclasses import asdict
from importlib import metadata
from operator import add
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from ..inputs.grids.buses import bus_names
from ..inputs.grids.power_system import PowerSystem
from ..model.arrays import Floats
from .cells import cell
from .files import check_header, cut_back, has_header
from .folders import how_to_go_on, writing
from .grid_map import GRID_MAP_FILE, grid_map_of
from .numerals import lines_of
from .reader import SUMMARY_FILE, ResultFolder, Summary, write_summary
from .record import (
    DISPATCH_COLUMNS,
    FIELD_OF_DISPATCH_COLUMN,
    FORMAT_VERSION,
    LIST_COLUMNS,
    LOADS_FILE,
    NET_FILE,
    OPTIONAL_TABLES,
    STEP_COLUMNS,
    UNIT_COLUMNS,
    Record,
)

REPORT_FILE = "report.html"
# The summary notes the version of each of these packages that is installed.
_NOTED_PACKAGES = (
    "mosaik-consensus-ed",
    "mosaik",
    "mosaik-pandapower-2",
    "pandapower",
    "numpy",
    "numba",
    "lightsim2grid",
    "casadi",
)
_TABLES = ("steps", "dispatch", "prices", "estimates", "voltages", "units", *LIST_COLUMNS)
# The tables over time that every folder has. An optional one's file is made with its first row.
_REQUIRED_TIME_TABLES = tuple(
    table for table in _TABLES if table != "units" and table not in OPTIONAL_TABLES
)
_ALL_FILES = (
    *(f"{table}.csv" for table in _TABLES),
    SUMMARY_FILE,
    GRID_MAP_FILE,
    REPORT_FILE,
    NET_FILE,
    LOADS_FILE,
)


def _versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that bear on the results."""
    versions = {"python": platform.python_version()}
    for name in _NOTED_PACKAGES:
        if distribution := next(iter(metadata.distributions(name=name)), None):
            versions[name] = distribution.version
    return versions


# The significant digits of a value for a bus, and of one for a unit.
_DIGITS_BY_BUS = 7
_DIGITS_BY_UNIT = 12


def _first_summary(system: PowerSystem, about: Summary) -> Summary:
    """Return the summary of a run that has not ended yet."""
    stores = {unit.id: asdict(unit.store) for unit in system.units if unit.store}
    # JSON has no NaN and no infinity, so these become null.
    stores = json.loads(json.dumps(stores), parse_constant=lambda _: None)
    return {
        "format_version": FORMAT_VERSION,
        "complete": False,
        **about,
        "stores": stores,
        "versions": _versions(),
        "unit_names": {unit.id: unit.name for unit in system.units},
        "bus_names": {f"bus:{bus}": name for bus, name in bus_names(system.net).items() if name},
    }


def _columns_after_time(system: PowerSystem, about: Summary) -> dict[str, tuple[str, ...]]:
    """Return, by table, the columns that follow its first column, `time`."""
    bus_columns = tuple(f"bus:{bus}" for bus in system.net.bus.index)
    traced_names = about["settings"].get("trace") or ()
    return {
        "steps": STEP_COLUMNS[1:],
        "dispatch": DISPATCH_COLUMNS[1:],
        "prices": bus_columns,
        "estimates": bus_columns,
        "voltages": bus_columns,
        **LIST_COLUMNS,
        "trace": (*LIST_COLUMNS["trace"], *traced_names),
    }


def _as_csv(rows: Iterable[Iterable[object]], line_ending: str = "\n") -> str:
    text = io.StringIO()
    cells = [[None if value is None else cell(value) for value in row] for row in rows]
    csv.writer(text, lineterminator=line_ending).writerows(cells)
    return text.getvalue()


class FolderWriter:
    """Starts a result folder, or takes up an interrupted one, and adds each interval to it."""

    def __init__(
        self, folder: Path, system: PowerSystem, about: Summary, resume_at: int = 0
    ) -> None:
        """Clear the folder, and write all that is known before the first interval.

        `about` goes into the summary, and must have the run's settings. With `resume_at`, that many
        of the folder's intervals are kept.
        """
        self._folder = folder
        self._remedy = how_to_go_on(about["settings"], has_begun=bool(resume_at))
        self._open_files: dict[str, IO[str]] = {}
        self._unit_ids = [unit.id for unit in system.units]
        self._columns = _columns_after_time(system, about)

        if resume_at:
            self._remove([REPORT_FILE])
            self._keep_first(resume_at)
        else:
            self._remove(_ALL_FILES)
        for table in _REQUIRED_TIME_TABLES:
            self._append_text(table, "")  # makes the file, with its header
        self._write_units(system)
        self._write_grid_map(system)
        self._summary = _first_summary(system, about)
        write_summary(folder, self._summary)
        self._remedy = how_to_go_on(about["settings"], has_begun=True)

    def write(self, record: Record) -> None:
        """Add one interval's rows to all files."""
        time = record.step["time"]
        if record.p_mw is not None:
            columns = [getattr(record, field) for field in FIELD_OF_DISPATCH_COLUMN.values()]
            self._append_dispatch(time, *columns)
        self._append_by_bus("voltages", time, record.bus_vm_pu)
        self._append_by_bus("prices", time, record.bus_price)
        self._append_by_bus("estimates", time, record.estimate_mw)
        for table, rows in record.lists.items():
            if isinstance(rows, pd.DataFrame):
                with_times = rows.set_axis([time] * len(rows))
                self._append_text(table, with_times.to_csv(header=False, lineterminator="\n"))
            elif rows:
                column_count = len(self._columns[table])  # an earlier release's file has fewer
                self._append_rows(table, ((time, *row[:column_count]) for row in rows))
        # Last, since an interval counts as written when it has this row.
        step_row = map(record.step.get, ("time", *self._columns["steps"]))
        self._append_rows("steps", [step_row])

    def note_warnings(self, texts: list[str]) -> None:
        """Write the summary again, with the run's warnings so far."""
        write_summary(self._folder, self._summary | {"warnings": texts})

    def close(self) -> None:
        for file in self._open_files.values():
            with contextlib.suppress(OSError):  # all is flushed, or its failure has been told
                file.close()

    def _path(self, table: str) -> Path:
        return self._folder / f"{table}.csv"

    def _remove(self, file_names: Iterable[str]) -> None:
        for file_name in file_names:
            path = self._folder / file_name
            with writing(path, "run it again"):
                path.unlink(missing_ok=True)

    def _keep_first(self, interval_count: int) -> None:
        """Cut the files of an interrupted run back to its first intervals, to go on from there.

        If an earlier release wrote the files, their shorter lists of columns are taken over.
        """
        kept_times = set(ResultFolder(self._folder).steps.time[:interval_count])
        optional_tables = []
        for table in OPTIONAL_TABLES:
            if has_header(self._path(table)):
                optional_tables.append(table)
            else:
                self._path(table).unlink(missing_ok=True)

        checked_tables = list(_REQUIRED_TIME_TABLES)
        if "convergence" in optional_tables:  # the one optional table that has gained a column
            checked_tables.append("convergence")
        for table in checked_tables:
            file_columns = check_header(self._path(table), ("time", *self._columns[table]))
            self._columns[table] = tuple(file_columns[1:])

        for table in (*_REQUIRED_TIME_TABLES, *optional_tables):
            cut_back(self._path(table), kept_times)

    def _write_units(self, system: PowerSystem) -> None:
        """Write units.csv, which stays the same all through the run."""
        rows = [
            (unit.id, unit.name, unit.bus, unit.min_p_mw, unit.max_p_mw, unit.kind)
            for unit in system.units
        ]
        path = self._path("units")
        with writing(path, self._remedy):
            path.write_text(_as_csv([UNIT_COLUMNS, *rows], "\r\n"), "utf-8", newline="")

    def _write_grid_map(self, system: PowerSystem) -> None:
        path = self._folder / GRID_MAP_FILE
        with writing(path, self._remedy):
            path.write_text(json.dumps(grid_map_of(system)), encoding="utf-8")

    def _file(self, table: str) -> IO[str]:
        """Return a table's file, open for appending. A new file gets its header."""
        if table not in self._open_files:
            file = self._path(table).open("a", encoding="utf-8", newline="")
            self._open_files[table] = file
            if file.tell() == 0:
                file.write(",".join(("time", *self._columns[table])) + "\n")
        return self._open_files[table]

    def _append_text(self, table: str, text: str) -> None:
        """Add lines to a table's file, and hand them to the operating system at once."""
        try:
            file = self._file(table)
            file.write(text)
            file.flush()
        except OSError:
            # `writing` words the error. Entering it for each row would be too slow.
            with writing(self._path(table), self._remedy):
                raise

    def _append_rows(self, table: str, rows: Iterable[Iterable[object]]) -> None:
        self._append_text(table, _as_csv(rows))

    def _append_by_bus(self, table: str, time: object, values: Floats | None) -> None:
        """Add a row with a value for each bus, if the interval has these values."""
        if values is not None:
            self._append_text(table, f"{time}{lines_of(values[np.newaxis], _DIGITS_BY_BUS)}")

    def _append_dispatch(self, time: object, *columns: Floats | None) -> None:
        """Add a row for each unit. `columns` are those after `unit`, and None is a blank one."""
        value_column_count = len(self._columns["dispatch"]) - 1  # an earlier release has fewer
        values = np.full((len(self._unit_ids), value_column_count), np.nan)
        for number, column in enumerate(columns[:value_column_count]):
            if column is not None:
                values[:, number] = column
        lines = lines_of(values, _DIGITS_BY_UNIT).splitlines(keepends=True)
        row_start = f"{time},"
        self._append_text("dispatch", row_start + row_start.join(map(add, self._unit_ids, lines)))
