"""What can be seen of a user's grid simulator, beside its outputs."""

import copy
import itertools
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandapower as pp
from mosaik.scenario import Entity

from ..inputs.grids.power_system import Cell
from ..inputs.grids.sources import SIMBENCH, load_net
from ..inputs.grids.tables import Net, column, tidy_copy
from ..model.errors import InputError, import_extra, listing
from . import internals
from .attributes import FEED
from .rewiring import CONTROLLED_GEN

# mosaik-pandapower-2 takes a row of SimBench's profiles for this many time steps.
SIMBENCH_STEP = 900
SWITCHABLE = {"Gen": "gen", "StaticGen": "sgen", "Load": "load"}
_SETTINGS = {
    **dict.fromkeys(("load", "sgen", "storage", "line"), ("in_service",)),
    "gen": ("in_service", "vm_pu"),
    "ext_grid": ("vm_pu",),
    "shunt": ("in_service", "step"),
    "switch": ("closed",),
    **dict.fromkeys(("trafo", "trafo3w"), ("tap_pos",)),
}
_POWERS = dict.fromkeys(("load", "sgen", "storage", "gen"), ("p_mw", "q_mvar", "scaling"))
# Other grid simulators, by their models. The first that fits is named.
_UNSUPPORTED = {
    "mosaik-pypower": {"RefBus", "PQBus"},
    "midas-powergrid": {"Ext_grid", "Switch"},
    "the old mosaik-pandapower": {"Ext_grid", "Trafo"},
}


def check_grid(world: Any, grid: Any) -> None:
    if not isinstance(grid, Entity) or (grid.type != "Grid" and not grid.children):
        raise InputError(
            f"grid is {grid!r}. Give the entity that the grid simulator's Grid(...) returned."
        )
    bus = next((child for child in grid.children if child.type == "Bus"), None)
    if grid.type != "Grid" or bus is None or FEED not in bus.model_mock.input_attrs:
        models = internals.models_beside(grid)
        known = (name for name, own in _UNSUPPORTED.items() if own <= models)
        raise InputError(
            f"{grid.sid} is {next(known, f'a simulator of {listing(sorted(models))}')}, which is "
            "not supported. Run the grid in mosaik-pandapower-2, as "
            "'mosaik_components.pandapower:Simulator'."
        )
    if internals.world_of(grid) is not internals.async_world_of(world):
        raise InputError(f"{grid.full_id} is in another world. Give the world that started it.")


def _simbench_profiles(net: Net) -> dict:
    simbench = import_extra("simbench", "simbench", "A SimBench grid")
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    return {key: values for key, values in profiles.items() if not net[key[0]].empty}


def _named(net: Any) -> Any:
    """The grid simulator takes a SimBench code without a prefix."""
    is_code = isinstance(net, str) and net.startswith("1-") and net.endswith("sw")
    return SIMBENCH + net if is_code else net


class GridWatch:
    """Gives all in types that a socket can take."""

    def __init__(self, grid: Entity, net: Any, encoding: str | None) -> None:
        self.grid, self._running = grid, internals.running_net(grid)
        self.sees_net = self._running is not None
        if net is None and not self.sees_net:
            raise InputError(
                f"{grid.sid} runs in another process, which cannot hand over its net. Pass the "
                "net, or the file, name or SimBench code that it was made from: "
                "add_dispatch(world, grid, net, step_size=...)."
            )
        source = self._running if net is None else _named(net)
        if not isinstance(source, pp.pandapowerNet | str | os.PathLike):
            raise InputError(
                f"net is {net!r}. Give a pandapower net, or its file, name or SimBench code."
            )
        loaded, self._profiles = load_net(source, encoding), internals.grid_profiles(grid) or {}
        if not self.sees_net and isinstance(source, str) and source.startswith(SIMBENCH):
            self._profiles = _simbench_profiles(loaded)
        self.net = tidy_copy(loaded)
        for index, bus in self.controlled_gens():
            if index not in self.net.gen.index:
                pp.create_gen(self.net, bus, 0.0, index=index)
        self._known: dict[tuple[str, str], Any] = {}
        self._changes: dict[tuple, list] = {}
        self._serials = itertools.count()
        for table, names in (*_SETTINGS.items(), *_POWERS.items()) if self.sees_net else ():
            rows = self.net[table].index.intersection(self._running[table].index)
            for name in set(names) & set(self._running[table]):
                # A net that differs in more than disabled elements is a mistake, and is refused.
                is_ours = name == "in_service" and table in SWITCHABLE.values()
                values = (self.net if is_ours else self._running)[table][name]
                self._known[table, name] = copy.deepcopy(values[rows])

    def controlled_gens(self) -> list[list[int]]:
        """The index and bus of each that was made after the grid, and so has no `Gen` entity."""
        graph = internals.world_of(self.grid).entity_graph
        return [
            [int(gen.eid.rpartition("-")[2]), int(other.rpartition("-")[2])]
            for gen in internals.entities_beside(self.grid).values()
            if gen.type == CONTROLLED_GEN and gen.eid not in self.grid.children_dict
            for other in graph[gen.full_id]
            if other.startswith(f"{gen.sid}.Bus-")
        ]

    def _changed(self, columns: Mapping[str, tuple[str, ...]]) -> list[Cell]:
        cells = []
        for (table, name), known in self._known.items():
            if len(known) and name in columns.get(table, ()):
                now = self._running[table][name]
                now = now if now.index.equals(known.index) else now.reindex(known.index)
                for at in np.flatnonzero((now.to_numpy() != known.to_numpy()) & now.notna()):
                    value = np.asarray(now.iloc[at]).item()
                    cells.append((table, int(known.index[at]), name, value))
        return cells

    def _note(self, cells: list[Cell]) -> list[Cell]:
        for table, index, name, value in cells:
            self._known[table, name].loc[index] = value
        return cells

    def _row(self, time: int) -> list[list]:
        row = time // SIMBENCH_STEP
        return [
            [table, name, values.columns.tolist(), values.loc[row].tolist()]
            for (table, name), values in self._profiles.items()
        ]

    def _unmetered_mw(self, time: int) -> dict[str, float]:
        """What the elements that have no output give."""
        net = self._running if self.sees_net else self.net
        given_mw = {}
        if len(storage := net.storage):
            profile = self._profiles.get(("storage", "p_mw"))
            p_mw = storage.p_mw if profile is None else profile.loc[time // SIMBENCH_STEP]
            p_mw = p_mw[storage.index] * -column(storage, "scaling", 1)
            given_mw = {f"storage:{index}": float(mw) for index, mw in p_mw.items()}
        for index in self._controlled if self.sees_net else ():
            given_mw[f"gen:{index}"] = float(net.gen.p_mw[index])
        return given_mw

    def at_start(self) -> dict[str, Any]:
        """What has changed since the dispatch was added."""
        controlled = self.controlled_gens()
        self._controlled = [index for index, _ in controlled]
        cells = self._note(self._changed(_SETTINGS) + self._changed(_POWERS))
        return {"cells": cells, "controlled_gens": controlled}

    def before_step(self, time: int) -> dict[str, Any]:
        cells = self._changed(dict.fromkeys((*SWITCHABLE.values(), "storage"), ("in_service",)))
        stopped = [f"{table}:{index}" for table, index, _, is_on in cells if not is_on]
        return {"profile_row": self._row(time), "stopped": stopped}

    def after_step(self, _: object) -> dict[str, Any]:
        """Serves as the `transform` of a connection from the grid.

        Each cell's last change is given with a serial number, as a reader may skip or repeat steps.
        """
        for cell in self._note(self._changed(_SETTINGS)):
            self._changes[cell[:3]] = [next(self._serials), *cell]
        time = max(internals.last_step_of(self.grid), 0)
        return {"changes": list(self._changes.values()), "own_mw": self._unmetered_mw(time)}
