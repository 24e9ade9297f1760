"""mosaik-pandapower-2, and this package's `GridSimulator`, which extends it."""

from typing import Any, ClassVar

import numpy as np
from mosaik.scenario import Entity
from mosaik_components.pandapower import Simulator

from ...inputs.grids.sources import SIMBENCH
from ...model.errors import InputError, import_extra
from .. import attributes as attrs
from ..wiring import private
from ..wiring.entities import children_of, gives, takes
from .adapter import GridAdapter, Port, is_simbench_code, net_for

# The entity that tells each table's power. Storage has none.
METERED = {"gen": "Gen", "sgen": "StaticGen", "ext_grid": "ExternalGrid", "load": "Load"}
# It takes a row of SimBench's profiles for this many time steps.
SIMBENCH_STEP = 900


def _is_not_zero(value: float) -> bool:
    return bool(np.nan_to_num(value))


class Pandapower2(GridAdapter):
    MODELS: ClassVar = {"Bus": {"P_gen[MW]", "Vm[pu]"}, "Line": {"I[kA]"}}
    PACKAGE = "mosaik-pandapower-2"
    NET = "_net"
    may_get_none = False

    def __init__(
        self, grid: Entity, net: Any, encoding: str | None, step_size: int | None = None
    ) -> None:
        running = private.running(grid, self.NET)
        step_size = private.running(grid, "_step_size") or step_size
        super().__init__(grid, net_for(grid, net, running, encoding), step_size=step_size)
        self.running = running
        self._profiles = private.running(grid, "_profiles") or {}
        self._parts = children_of(grid)
        self._added_gen_buses: dict[int, int] = {}
        """By index. In another process, these gens are not in the net."""
        self.added_gens()
        self.has_idle_loads = not takes(grid, attrs.SWITCHING)
        if running is None and (is_simbench_code(net) or str(net).startswith(SIMBENCH)):
            simbench = import_extra("simbench", "simbench", "A SimBench grid")
            profiles = simbench.get_absolute_values(self.net, profiles_instead_of_study_cases=True)
            self._profiles = {key: rows for key, rows in profiles.items() if len(self.net[key[0]])}
        for bus in self.net.bus.index:
            entity = self._part(f"Bus-{bus}")
            element = f"bus:{bus}"
            self.meter(entity, element, p_mw="P[MW]", q_mvar="Q[MVar]")
            self.meter(entity, element, vm_pu="Vm[pu]", va_degree="Va[deg]")
            self.input(entity, element, p_mw=("P_gen[MW]", -1), q_mvar=("Q_gen[MVar]", -1))
            self.input(entity, element, p_mw="P_load[MW]", q_mvar="Q_load[MVar]")
        for line in self.net.line.index:
            entity = self._part(f"Line-{line}")
            self.meter(entity, f"line:{line}", i_ka="I[kA]", loading_percent="loading[%]")
        for table, model in METERED.items():
            for row in self.net[table].index:
                if entity := self._parts.get(f"{model}-{row}"):  # type: ignore[assignment]
                    self._meter_element(entity, table, row)
        self._own_meters = dict(self.meters)

    @property
    def shows_results(self) -> bool:
        """Not if the user has changed a meter, or the simulator's way of reading one."""
        readers = (private.running(self.grid, name) for name in ("get_data", "get_entity_data"))
        is_own = all(getattr(own, "__module__", "") == Simulator.__module__ for own in readers)
        return is_own and self.meters == self._own_meters

    def _part(self, eid: str) -> Entity:
        if eid not in self._parts:
            raise InputError(
                f"The grid simulator has no {eid}. Give add_dispatch the net that it runs."
            )
        return self._parts[eid]

    def _meter_element(self, entity: Entity, table: str, row: int) -> None:
        element = f"{table}:{row}"
        has_own = gives(entity, attrs.OWN)
        p_mw, q_mvar = (attrs.OWN, attrs.OWN_REACTIVE) if has_own else ("P[MW]", "Q[MVar]")
        self.meter(entity, element, p_mw=p_mw, q_mvar=q_mvar)
        if self.running is not None or table == "ext_grid":
            return
        # From another process, an element that is off can be told only by an output of zero.
        is_steady = not isinstance(entity.extra_info.get("profile"), str)
        rows = self.net[table]
        if table == "gen" or (is_steady and rows.p_mw[row] * rows.scaling[row]):
            sign = "Vm[pu]" if table == "gen" else p_mw
            self.meter(entity, element, in_service=(sign, _is_not_zero))

    def added_gens(self) -> list[list[int]]:
        graph = private.entity_graph_of(self.grid)
        for gen in private.entities_beside(self.grid).values():
            if gen.type != "ControlledGen":
                continue
            row = int(gen.eid.rpartition("-")[2])
            self.inputs[gen.full_id, "P[MW]"] = Port(gen, "P[MW]", "gen", row, "p_mw", 1)
            for other in graph[gen.full_id]:
                if other.startswith(f"{gen.sid}.Bus-"):
                    self._added_gen_buses[row] = int(other.rpartition("-")[2])
        return [[row, bus] for row, bus in self._added_gen_buses.items()]

    def bus_of(self, port: Port) -> int:
        return self._added_gen_buses[port.row] if port.table == "gen" else super().bus_of(port)

    def into_grid(self, port: Port) -> float:
        return 1.0 if port.table == "gen" else super().into_grid(port)

    def value_in_net(self, port: Port) -> float:
        return 0.0  # of a ControlledGen, the only element with an input

    def profile_row(self, time: int) -> list[list]:
        return [
            [table, name, values.columns.tolist(), values.loc[time // SIMBENCH_STEP].tolist()]
            for (table, name), values in self._profiles.items()
        ]
