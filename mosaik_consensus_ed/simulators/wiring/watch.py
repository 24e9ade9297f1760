"""What can be seen of a user's grid simulator, beside its outputs."""

import itertools
from typing import Any, cast

import numpy as np
import pandapower as pp

from ...inputs.grids.entries import LIMITS, POWERS, SETTINGS, Columns, NetEntry, as_entry
from ...inputs.grids.tables import Net, column, tidy_copy
from ..grids.adapter import GridAdapter, Port

SWITCHABLE = ("gen", "sgen", "load")


class GridWatch:
    """Gives all in types that a socket can take."""

    def __init__(self, adapter: GridAdapter) -> None:
        self.adapter = adapter
        self._running = cast(Net, adapter.running)
        self.sees_net = adapter.running is not None
        self.net = tidy_copy(adapter.net)
        for index, bus in adapter.added_gens():
            if index not in self.net.gen.index:
                pp.create_gen(self.net, bus, 0.0, index=index)
        self._known: dict[tuple[str, str], np.ndarray] = {}
        self._rows: dict[str, Any] = {}
        self._changes: dict[tuple, list] = {}
        self._serials = itertools.count()
        self.time = 0
        """Of the grid's last step."""
        self._raw: dict[tuple[str, str], tuple] = {}
        """Each column as it was when all its changes had been noted."""
        self._wanted: dict[str, dict[tuple[str, str], tuple[list[int], list[int]]]] = {}
        self._positions: dict[tuple[str, str], tuple[Any, np.ndarray]] = {}
        for table, names in (
            (*SETTINGS.items(), *POWERS.items(), *LIMITS.items()) if self.sees_net else ()
        ):
            self._rows[table] = self.net[table].index.intersection(self._running[table].index)
            for name in names:
                # A net that differs in which branches are there is a mistake, and is refused.
                is_ours = name == "in_service" and table in SWITCHABLE
                self._known[table, name] = self._values(
                    self.net if is_ours else self._running, table, name
                )

    def _values(self, net: Net, table: str, name: str) -> np.ndarray:
        rows = self._rows[table]
        frame = net[table]
        if name not in frame or not len(rows):
            return np.full(len(rows), np.nan)
        values = frame[name] if frame.index.equals(rows) else frame[name].reindex(rows)
        return values.to_numpy(float, copy=True, na_value=np.nan)

    def _changed(self, columns: Columns, note: bool = True) -> list[NetEntry]:
        """Since they were last noted. A limit may be taken away, and nothing else."""
        cells: list[NetEntry] = []
        if self.sees_net and columns is SETTINGS:
            self.adapter.refresh()
        for table, names in columns.items() if self.sees_net else ():
            frame = self._running[table]
            for name in names if len(self._rows[table]) else ():
                values = frame[name].values if name in frame.columns else np.zeros(0)
                is_plain = isinstance(values, np.ndarray) and values.dtype != object
                raw = frame.index, is_plain and values.tobytes()
                before = self._raw.get((table, name), (None, None))
                if is_plain and before[0] is raw[0] and before[1] == raw[1]:
                    continue
                known = self._known[table, name]
                now = self._values(self._running, table, name)
                is_gone = np.isnan(now) & (np.isnan(known) | (columns is not LIMITS))
                for at in np.flatnonzero((now != known) & ~is_gone).tolist():
                    cells.append(as_entry(table, self._rows[table][at], name, now[at]))
                    known[at] = now[at] if note else known[at]
                if note:
                    self._raw[table, name] = raw
        return cells

    def want(self, name: str, port: Port, place: int) -> None:
        """`after_step` is to tell this meter too, among those of that name."""
        places, rows = self._wanted.setdefault(name, {}).setdefault(
            (port.table, port.column), ([], [])
        )
        places.append(place)
        rows.append(port.row)

    def _result(self, name: str, table: str, column: str, rows: list[int]) -> np.ndarray:
        frame = self._running[f"res_{table}"]
        index, positions = self._positions.get((name, table), (None, np.zeros(0)))
        if index is not frame.index and not frame.index.equals(index):
            positions = frame.index.get_indexer(rows)
            self._positions[name, table] = frame.index, positions
        return np.where(positions < 0, np.nan, frame[column].values[positions])

    def _results(self) -> dict[str, tuple[list[int], np.ndarray]]:
        """By name: the places of the units that they are for, if any, and their values."""
        return {
            name: (
                [place for places, _ in parts.values() for place in places],
                np.concatenate(
                    [self._result(name, *cell, rows) for cell, (_, rows) in parts.items()]
                ),
            )
            for name, parts in self._wanted.items()
        }

    def _unmetered_mw(self, time: int) -> dict[str, float]:
        """What the elements give that have neither an output nor an input."""
        net = self._running if self.sees_net else self.net
        given_mw = {}
        if len(net.storage) and len(
            storage := net.storage.drop(self._set_storage, errors="ignore")
        ):
            p_mw = storage.p_mw.to_dict()
            for table, name, rows, values in self.adapter.profile_row(time):
                if (table, name) == ("storage", "p_mw"):
                    p_mw = dict(zip(rows, values, strict=True))
            for row, scaling in zip(storage.index, column(storage, "scaling", 1), strict=True):
                given_mw[f"storage:{row}"] = float(-scaling * p_mw[row])
        if self.sees_net and self._controlled:
            gen_mw = net.gen.p_mw.to_dict()
            for index in self._controlled:
                given_mw[f"gen:{index}"] = float(gen_mw[index])
        return given_mw

    def at_start(self) -> dict[str, Any]:
        """What has changed since the dispatch was added."""
        controlled = self.adapter.added_gens()
        inputs = self.adapter.inputs.values()
        self._set_storage = [port.row for port in inputs if port.table == "storage"]
        self._controlled = [index for index, _ in controlled]
        cells = self._changed(SETTINGS) + self._changed(POWERS) + self._changed(LIMITS)
        return {"cells": cells, "controlled_gens": controlled}

    def stopped_elements(self) -> list[str]:
        """Those that have been switched off in the net since the grid's last step."""
        cells = self._changed(dict.fromkeys((*SWITCHABLE, "storage"), ("in_service",)), note=False)
        return [f"{table}:{index}" for table, index, _, is_on in cells if not is_on]

    def changed_limits(self) -> list[NetEntry]:
        """Since they were last told."""
        return self._changed(LIMITS)

    def after_step(self, _: object) -> dict[str, Any]:
        """Serves as the `transform` of a connection from the grid.

        Each cell's last change is given with a serial number, as a reader may skip or repeat steps.
        """
        for cell in self._changed(SETTINGS) + self._changed(LIMITS):
            self._changes[cell[:3]] = [next(self._serials), *cell]
        state = {"changes": list(self._changes.values()), "own_mw": self._unmetered_mw(self.time)}
        return state | {"results": self._results()} if self._wanted else state
