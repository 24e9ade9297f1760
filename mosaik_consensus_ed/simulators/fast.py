"""The grid simulator `fast`: one entity, whose attributes hold the whole grid's values."""

from typing import Any

import mosaik_api_v3
import numpy as np
import pandapower as pp

from ..inputs.grids.power_system import apply_switching
from ..inputs.grids.sources import load_net
from .attributes import (
    BUS_FEEDS,
    BUS_MEASUREMENTS,
    CONVERGED,
    CURRENT,
    FEED,
    HELD_REACTIVE,
    REACTIVE_FEED,
    SLACK_OUTPUT,
    VOLTAGE_SETPOINTS,
)
from .fast_flow import FastFlow

_OUTPUTS = [*BUS_MEASUREMENTS, CURRENT, SLACK_OUTPUT, HELD_REACTIVE, CONVERGED]


class FastGrid(mosaik_api_v3.Simulator):
    def __init__(self) -> None:
        model: Any = {
            "public": True,
            "params": ["net"],
            "attrs": [*BUS_FEEDS, "switching", VOLTAGE_SETPOINTS, *_OUTPUTS],
        }
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {"Grid": model}})
        self._switching: Any = {"in_service": {}, "slack": {}}
        self._voltages_pu: dict[str, float] = {}

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Any:
        self._as_lists = params["as_lists"]  # a socket takes no arrays
        if params["looped"]:
            self.meta["type"] = "hybrid"
            self.meta["models"]["Grid"] |= {
                "trigger": [FEED, REACTIVE_FEED, "switching", VOLTAGE_SETPOINTS],
                "non-persistent": _OUTPUTS,
            }
        return self.meta

    def create(self, num: int, model: str, **params: Any) -> Any:
        self._net = load_net(params["net"])
        self._flow = FastFlow(self._net)
        return [{"eid": "Grid", "type": "Grid"}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        added = np.zeros(len(self._net.bus), dtype=complex)
        for name, sources in inputs["Grid"].items():
            for value in sources.values():
                if name == VOLTAGE_SETPOINTS:
                    self._voltages_pu = value
                elif name != "switching":
                    added += BUS_FEEDS[name] * np.asarray(value)
                elif value != self._switching:
                    self._switching = value
                    apply_switching(self._net, value)
                    self._flow = FastFlow(self._net)
        try:
            self._outputs = self._flow.solve(added, self._voltages_pu) | {CONVERGED: True}
            for name, values in self._outputs.items() if self._as_lists else ():
                self._outputs[name] = values.tolist() if hasattr(values, "tolist") else values
        except pp.LoadflowNotConverged:
            self._outputs = dict.fromkeys(_OUTPUTS) | {CONVERGED: False}
        return time + 1

    def get_data(self, outputs: Any) -> Any:
        return {"Grid": self._outputs}
