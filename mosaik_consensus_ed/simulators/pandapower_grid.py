"""mosaik-pandapower-2's simulator, which also switches elements and outlives a divergence."""

import copy
from typing import Any

import numpy as np
import pandapower as pp
from mosaik_components.pandapower import Simulator

from ..grids.flow_options import loads_follow_voltage
from ..grids.flows import PatientFlow
from ..grids.network import circuit_of
from ..grids.plant import apply_switching
from ..grids.sources import load_net
from ..grids.tables import tidy_copy
from .attributes import CONVERGED

_SHARES = [f"const_{kind}_{power}_percent" for kind in "iz" for power in "pq"]


class GridSimulator(Simulator):
    """Use it in place of `mosaik_components.pandapower:Simulator` for line and unit events.

    With it, the dispatch also recovers from a power flow that diverges.
    """

    def __init__(self) -> None:
        super().__init__()
        self.meta["models"] = copy.deepcopy(self.meta["models"])
        self.meta["models"]["Grid"]["attrs"] = ["switching", CONVERGED]
        self._switching = None
        self._converged = True

    def setup_done(self) -> None:
        net = self.get_net()
        tidy, own_loads = tidy_copy(net), net.load.index
        super().setup_done()
        if loads_follow_voltage(tidy) and (dependence := (circuit := circuit_of(tidy)).dependence):
            # pandapower takes the mean over a bus's loads, which the added ones would dilute.
            node = circuit.bus_node[net.bus.index.get_indexer(net.load.bus)]
            is_joined = np.bincount(circuit.bus_node + 1)[node + 1] > 1
            rows = (node >= 0) & (is_joined | ~net.load.index.isin(own_loads))
            shares = np.vstack([dependence.current_share, dependence.impedance_share])
            net.load.loc[rows, _SHARES] = (100 * shares[:, node[rows]].T).round(12)
        self._flow = PatientFlow(net)

    def step(self, time: int, inputs: Any, max_advance: int) -> int | None:
        for switching in inputs.get("Grid", {}).get("switching", {}).values():
            if switching != self._switching:
                self._switching = switching
                apply_switching(self.get_net(), switching)
        fed, step = {eid: data for eid, data in inputs.items() if eid != "Grid"}, super().step
        try:
            self._flow.run(lambda: step(time, fed, max_advance))
            self._converged = True
        except pp.LoadflowNotConverged:
            if self._switching is None:  # no dispatch is connected that could go back
                raise
            self._converged = False
        return time + self._step_size if self._step_size else None

    def get_data(self, outputs: Any) -> Any:
        parts = {eid: names for eid, names in outputs.items() if eid != "Grid"}
        if self._converged:
            return super().get_data(parts) | {"Grid": {CONVERGED: True}}
        unknown = {eid: dict.fromkeys(names, np.nan) for eid, names in parts.items()}
        return unknown | {"Grid": {CONVERGED: False}}


class StudyGrid(GridSimulator):
    """Takes its net in any form that a study does."""

    def create_grid(self, **params: Any) -> Any:
        return super().create_grid(net=load_net(params["net"]))
