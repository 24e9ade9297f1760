"""A study's grid as one entity, whose attributes hold the whole grid's values.

mosaik-pandapower-2 solves the first power flow, and any that a `RepeatedFlow` cannot.
"""

import copy
from typing import Any

import mosaik_api_v3
import numpy as np
import pandapower as pp

from ...inputs.grids.flows import solved_voltage
from ...inputs.grids.network import circuit_of
from ...inputs.grids.power_system import apply_switching
from ...inputs.grids.sources import load_net
from ...inputs.grids.tables import Net, slack_elements
from ...model.arrays import Phasors
from ...powerflow.repeated import RepeatedFlow
from .. import attributes as attrs
from .switchable import GridSimulator

_OUTPUTS = [
    *attrs.BUS_MEASUREMENTS,
    attrs.CURRENT,
    attrs.SLACK_OUTPUT,
    attrs.HELD_REACTIVE,
    attrs.CONVERGED,
]


def _as_pandapower_tells(net: Net) -> dict[str, Any]:
    buses = net.res_bus.loc[net.bus.index]
    held = np.zeros(len(net.bus))
    for table in ("gen", "ext_grid"):
        places = net.bus.index.get_indexer(net[table].bus)
        np.add.at(held, places, net[f"res_{table}"].q_mvar.loc[net[table].index].fillna(0))
    columns = buses[["p_mw", "q_mvar", "vm_pu", "va_degree"]].to_numpy().T
    return dict(zip(attrs.BUS_MEASUREMENTS, columns, strict=True)) | {
        attrs.CURRENT: net.res_line.i_ka.loc[net.line.index].to_numpy(),
        attrs.HELD_REACTIVE: held,
        attrs.SLACK_OUTPUT: {
            f"{t}:{i}": float(net[f"res_{t}"].p_mw[i]) for t, i in slack_elements(net)
        },
    }


class OneEntityGrid(mosaik_api_v3.Simulator):
    def __init__(self) -> None:
        model: Any = {
            "public": True,
            "params": ["net"],
            "attrs": [*attrs.BUS_FEEDS, attrs.SWITCHING, attrs.VOLTAGE_SETPOINTS, *_OUTPUTS],
            "trigger": [attrs.FEED, attrs.REACTIVE_FEED, attrs.SWITCHING, attrs.VOLTAGE_SETPOINTS],
            "non-persistent": _OUTPUTS,
        }
        super().__init__({"api_version": "3.0", "type": "hybrid", "models": {"Grid": model}})
        self._switching: Any = {"in_service": {}, "slack": {}}
        self._voltages_pu: dict[str, float] = {}

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Any:
        self._as_lists = params["as_lists"]  # a socket takes no arrays
        self._has_newton = params["has_newton"]
        return self.meta

    def create(self, num: int, model: str, **params: Any) -> Any:
        self._net = load_net(params["net"])
        self._take_net()
        return [{"eid": "Grid", "type": "Grid"}]

    def _take_net(self) -> None:
        self._flow = RepeatedFlow(self._net, circuit_of(self._net), self._has_newton)
        self._inner = GridSimulator()
        self._inner.init("Grid", 1.0, step_size=1)
        self._inner.create_grid(net=copy.deepcopy(self._net))
        self._inner.setup_done()

    def _solve(self, added: Phasors) -> dict[str, Any]:
        """`added` is injected at each bus, beside the net's own elements."""
        flow = self._flow
        net = self._inner.get_net()
        voltages_pu = self._voltages_pu
        power = flow.circuit.injection + flow.circuit.node_power(added)
        if outputs := flow.solve(power, voltages_pu):
            return outputs
        rows = self._inner.bus_auto_elements.sgen
        net.sgen.loc[rows, ["p_mw", "q_mvar"]] = np.column_stack([added.real, added.imag])
        self._inner.step(0, {"Grid": {attrs.VOLTAGE_SETPOINTS: {"": voltages_pu}}}, 0)
        outputs = flow.adopt(solved_voltage(net, flow.circuit), power, voltages_pu)
        return outputs or _as_pandapower_tells(net)

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        added = np.zeros(len(self._net.bus), dtype=complex)
        for name, sources in inputs["Grid"].items():
            for value in sources.values():
                if name == attrs.VOLTAGE_SETPOINTS:
                    self._voltages_pu = value
                elif name != attrs.SWITCHING:
                    added += attrs.BUS_FEEDS[name] * np.asarray(value)
                elif value != self._switching:
                    self._switching = value
                    apply_switching(self._net, value)
                    self._take_net()
        try:
            self._outputs = self._solve(added) | {attrs.CONVERGED: True}
            for name, values in self._outputs.items() if self._as_lists else ():
                self._outputs[name] = values.tolist() if hasattr(values, "tolist") else values
        except pp.LoadflowNotConverged:
            self._outputs = dict.fromkeys(_OUTPUTS) | {attrs.CONVERGED: False}
        return time + 1

    def get_data(self, outputs: Any) -> Any:
        return {"Grid": self._outputs}
