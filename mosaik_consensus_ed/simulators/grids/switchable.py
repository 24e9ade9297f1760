"""mosaik-pandapower-2's simulator, which also switches elements and outlives a divergence."""

import copy
from typing import Any

import numpy as np
import pandapower as pp
from mosaik_components.pandapower import Simulator

from ...inputs.grids.bus_feeds import keeping_voltage_dependence
from ...inputs.grids.elements import DIRECTION
from ...inputs.grids.entries import controlled_entries
from ...inputs.grids.power_system import apply_switching
from ...inputs.grids.sources import load_net
from ...inputs.grids.voltages import holding
from ...powerflow.patient import PatientFlow
from .. import attributes as attrs
from ..wiring.private import part_of
from .pandapower_2 import METERED

# What an element gives without the dispatch, and the output that also has the dispatch's part.
_OWN_POWERS = {attrs.OWN: "P[MW]", attrs.OWN_REACTIVE: attrs.REACTIVE}


class GridSimulator(Simulator):
    """Use it in place of `mosaik_components.pandapower:Simulator` for line and unit events.

    With it, the dispatch also sets voltages and recovers from a power flow that diverges, and a
    unit's element shows its dispatched output.
    """

    def __init__(self) -> None:
        super().__init__()
        self.meta["models"] = copy.deepcopy(self.meta["models"])
        self.meta["models"]["Grid"]["attrs"] = [*attrs.ORDERS, attrs.CONVERGED, attrs.CONTROLLED]
        for model in METERED.values():
            self.meta["models"][model]["attrs"] += _OWN_POWERS
        self._orders: dict[str, Any] = {
            attrs.DISPATCHED: {},
            attrs.VOLTAGE_SETPOINTS: {},
            attrs.RUN_CONTROL: False,
        }
        self._own: dict[tuple[str, str], float] = {}
        self._switching = None
        self._converged = True

    def setup_done(self) -> None:
        with keeping_voltage_dependence(self.get_net()):
            super().setup_done()
        self._flow = PatientFlow(self.get_net())

    def step(self, time: int, inputs: Any, max_advance: int) -> int | None:
        for name in self._orders:
            for order in inputs.get("Grid", {}).get(name, {}).values():
                self._orders[name] = order
        for switching in inputs.get("Grid", {}).get(attrs.SWITCHING, {}).values():
            if switching != self._switching:
                self._switching = switching
                apply_switching(self.get_net(), switching)
        fed = {eid: data for eid, data in inputs.items() if eid != "Grid"}
        step = super().step
        try:
            with holding(self.get_net(), self._orders[attrs.VOLTAGE_SETPOINTS]):
                self._flow.run(lambda: step(time, fed, max_advance))
                if self._orders[attrs.RUN_CONTROL]:
                    self._flow.control()
            self._converged = True
            self._credit_units()
        except pp.LoadflowNotConverged:
            if self._switching is None:  # no dispatch is connected that could go back
                raise
            self._converged = False
        return time + step_size if (step_size := part_of(self, "_step_size")) else None

    def _credit_units(self) -> None:
        """Move what the dispatch feeds at a bus to the results of the unit's element."""
        net = self.get_net()
        self._own = {}
        for name, powers in self._orders[attrs.DISPATCHED].items():
            table = name.split(":")[0]
            index = int(name.split(":")[1])
            if not (any(powers) and table in DIRECTION and net[table].at[index, "in_service"]):
                continue
            results = net[f"res_{table}"]
            fed = self.bus_auto_elements.at[net[table].at[index, "bus"], "sgen"]
            for own, title, power in zip(_OWN_POWERS, ("p_mw", "q_mvar"), powers, strict=True):
                if power:
                    self._own[f"{METERED.get(table)}-{index}", own] = results.at[index, title]
                    results.at[index, title] += DIRECTION[table] * power
                    net.res_sgen.at[fed, title] -= power

    def get_entity_data(self, eid: str, names: list[str]) -> dict[str, Any]:
        read = super().get_entity_data
        data = read(eid, [name for name in names if name not in _OWN_POWERS])
        for own, whole in _OWN_POWERS.items():
            if own in names:
                data[own] = (
                    self._own[eid, own] if (eid, own) in self._own else read(eid, [whole])[whole]
                )
        return data

    def get_data(self, outputs: Any) -> Any:
        parts = {eid: names for eid, names in outputs.items() if eid != "Grid"}
        whole: dict[str, Any] = {attrs.CONVERGED: self._converged}
        if attrs.CONTROLLED in outputs.get("Grid", ()):
            whole[attrs.CONTROLLED] = controlled_entries(self.get_net())
        if self._converged:
            return super().get_data(parts) | {"Grid": whole}
        unknown = {eid: dict.fromkeys(names, np.nan) for eid, names in parts.items()}
        return unknown | {"Grid": whole}


class StudyGrid(GridSimulator):
    """Takes its net in any form that a study does."""

    def create_grid(self, **params: Any) -> Any:
        return super().create_grid(net=load_net(params["net"]))
