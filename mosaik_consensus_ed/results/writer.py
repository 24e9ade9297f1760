"""Streams a run to its folder, so that whatever stops it, the finished intervals are there."""

import contextlib
import csv
import io
import json
import platform
from collections.abc import Iterable
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from ..inputs.grids.buses import bus_names
from ..inputs.grids.power_system import PowerSystem
from ..model.arrays import Floats
from .cells import cell
from .files import check_header, cut_back, has_header
from .folders import how_to_go_on, writing
from .reader import Folder, write_summary
from .record import (
    DISPATCH_COLUMNS,
    FORMAT_VERSION,
    LIST_COLUMNS,
    LOADS_FILE,
    NET_FILE,
    OPTIONAL_TABLES,
    STEP_COLUMNS,
    UNIT_COLUMNS,
    Record,
)

_PACKAGES = (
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
_GROWING = tuple(name for name in _TABLES if name not in ("units", *OPTIONAL_TABLES))
_FILES = (
    *(f"{name}.csv" for name in _TABLES),
    "summary.json",
    "grid.json",
    "report.html",
    NET_FILE,
    LOADS_FILE,
)


def _versions() -> dict[str, str]:
    found = {name: next(iter(metadata.distributions(name=name)), None) for name in _PACKAGES}
    return {"python": platform.python_version()} | {
        name: d.version for name, d in found.items() if d
    }


def _place(geo: object) -> list[float] | None:
    try:
        return [float(value) for value in json.loads(str(geo))["coordinates"][:2]]
    except (ValueError, KeyError, TypeError):
        return None


def _map_of(system: PowerSystem) -> dict[str, Any]:
    """By node: one of its buses, its place and its voltage band. By branch: its nodes."""
    grid, geo = system.circuit.grid, system.net.bus.get("geo", {})
    buses = [grid.first_bus.get(node) for node in range(grid.node_count)]
    branches = dict(zip(grid.branch_ids, grid.end_node.T.tolist(), strict=True))
    places = [_place(geo.get(bus)) for bus in buses]
    bands = np.array([grid.min_vm_pu, grid.max_vm_pu]).T.tolist()
    bands = [[end if 0 < end < np.inf else None for end in band] for band in bands]
    return {"buses": buses, "places": places, "branches": branches, "bands": bands}


def _as_csv(rows: Iterable[Iterable[object]], ending: str = "\n") -> str:
    csv.writer(text := io.StringIO(), lineterminator=ending).writerows(map(cell, r) for r in rows)
    return text.getvalue()


class FolderWriter:
    def __init__(
        self, folder: Path, system: PowerSystem, about: dict[str, Any], resume_at: int = 0
    ) -> None:
        """`about` goes into the summary. With `resume_at`, that many intervals are kept."""
        self._folder = folder
        self._remedy = how_to_go_on(about["settings"], has_begun=bool(resume_at))
        self._files: dict[str, IO[str]] = {}
        self._unit_ids = [unit.id for unit in system.units]
        by_bus = tuple(f"bus:{bus}" for bus in system.net.bus.index)
        self._columns: dict[str, tuple[str, ...]] = {
            "steps": STEP_COLUMNS[1:],
            "dispatch": DISPATCH_COLUMNS[1:],
            "prices": by_bus,
            "estimates": by_bus,
            "voltages": by_bus,
            **LIST_COLUMNS,
            "trace": (*LIST_COLUMNS["trace"], *(about.get("settings", {}).get("trace") or ())),
        }
        for name in ("report.html",) if resume_at else _FILES:
            with writing(folder / name, "run it again"):
                (folder / name).unlink(missing_ok=True)
        if resume_at:
            self._keep_first(resume_at)
        for name in _GROWING:
            self._append_text(name, "")
        with writing(path := folder / "units.csv", self._remedy):
            rows = ((u.id, u.name, u.bus, u.min_p_mw, u.max_p_mw) for u in system.units)
            path.write_text(_as_csv([UNIT_COLUMNS, *rows], "\r\n"), "utf-8", newline="")
        with writing(path := folder / "grid.json", self._remedy):
            path.write_text(json.dumps(_map_of(system)), encoding="utf-8")
        names = {unit.id: unit.name for unit in system.units}
        head = {"format_version": FORMAT_VERSION, "complete": False}
        stores = {u.id: asdict(u.store) for u in system.units if u.store}
        about = about | {"stores": json.loads(json.dumps(stores), parse_constant=lambda _: None)}
        self._summary = head | about | {"versions": _versions(), "unit_names": names}
        self._summary["bus_names"] = {f"bus:{b}": n for b, n in bus_names(system.net).items() if n}
        write_summary(folder, self._summary)
        self._remedy = how_to_go_on(about["settings"])

    def note_warnings(self, texts: list[str]) -> None:
        write_summary(self._folder, self._summary | {"warnings": texts})

    def _keep_first(self, intervals: int) -> None:
        times = set(Folder(self._folder).steps.time[:intervals])
        for name in OPTIONAL_TABLES:
            if not has_header(path := self._folder / f"{name}.csv"):
                path.unlink(missing_ok=True)
        paths = {name: self._folder / f"{name}.csv" for name in _GROWING}
        if (path := self._folder / "convergence.csv").exists():
            paths["convergence"] = path
        for name, path in paths.items():
            self._columns[name] = tuple(check_header(path, ("time", *self._columns[name]))[1:])
        optional = (self._folder / f"{name}.csv" for name in OPTIONAL_TABLES)
        for path in (*paths.values(), *filter(Path.exists, optional)):
            cut_back(path, times)

    def _file(self, name: str) -> IO[str]:
        if name not in self._files:
            self._files[name] = file = (self._folder / f"{name}.csv").open(
                "a", encoding="utf-8", newline=""
            )
            if file.tell() == 0:
                file.write(",".join(("time", *self._columns[name])) + "\n")
        return self._files[name]

    def _append(self, name: str, rows: Iterable[Iterable[object]]) -> None:
        self._append_text(name, _as_csv(rows))

    def _append_text(self, name: str, text: str) -> None:
        try:
            file = self._file(name)
            file.write(text)
            file.flush()
        except OSError:
            # Entering this for each row would be too slow.
            with writing(self._folder / f"{name}.csv", self._remedy):
                raise

    def _append_by_bus(self, name: str, time: object, values: Floats | None) -> None:
        if values is not None:
            cells = (",%.7g" * len(values)) % tuple(values.tolist())
            self._append_text(name, f"{time}{cells.replace('nan', '')}\n")

    def _append_units(self, time: object, *columns: Floats | None) -> None:
        columns = columns[: len(self._columns["dispatch"]) - 1]  # an earlier release had fewer
        cells = "".join("," if column is None else ",%.12g" for column in columns)
        rows = f"{time}," + f"{cells}\n{time},".join(self._unit_ids) + f"{cells}\n"
        values = np.array([column for column in columns if column is not None]).T.ravel()
        self._append_text("dispatch", (rows % tuple(values.tolist())).replace("nan", ""))

    def write(self, record: Record) -> None:
        time = record.step["time"]
        if record.p_mw is not None:
            self._append_units(
                time, record.p_mw, record.q_mvar, record.unit_vm_pu, record.energy_mwh
            )
        self._append_by_bus("voltages", time, record.bus_vm_pu)
        self._append_by_bus("prices", time, record.bus_price)
        self._append_by_bus("estimates", time, record.estimate_mw)
        for name, rows in record.lists.items():
            if isinstance(rows, pd.DataFrame):
                text = rows.set_axis([time] * len(rows)).to_csv(header=False, lineterminator="\n")
                self._append_text(name, text)
            elif rows:
                count = len(self._columns[name])  # an earlier release had fewer
                self._append(name, ((time, *row[:count]) for row in rows))
        # Last, since an interval counts as written when it has this row.
        self._append("steps", [map(record.step.get, ("time", *self._columns["steps"]))])

    def close(self) -> None:
        for file in self._files.values():
            with contextlib.suppress(OSError):  # all is flushed, or its failure has been told
                file.close()
