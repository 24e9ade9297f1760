"""A study's load profile as a mosaik simulator."""

from collections.abc import Callable
from typing import Any

import mosaik_api_v3

from ..inputs.profiles.schedule import Schedule
from .attributes import ANNOUNCED, ANNOUNCED_REACTIVE, MAXIMUM

DEMAND = (ANNOUNCED, ANNOUNCED_REACTIVE)


class Loads(mosaik_api_v3.Simulator):
    """Gives demand beyond the net's own, for the whole grid and for each bus."""

    def __init__(self) -> None:
        models: Any = {
            "Profile": {"public": True, "params": [], "attrs": [*DEMAND, MAXIMUM]},
            "Demand": {"public": False, "params": [], "attrs": list(DEMAND)},
        }
        super().__init__({"api_version": "3.0", "type": "time-based", "models": models})

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Any:
        self._schedule: Schedule = params["schedule"]
        self._first: int = params["first"]
        self._before_step: Callable[[], None] = params["before_step"]
        return self.meta

    def create(self, num: int, model: str, **_: Any) -> Any:
        children = [{"eid": str(position), "type": "Demand"} for position in self._schedule.buses]
        return [{"eid": "Profile", "type": model, "children": children}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        self._before_step()
        self._step = self._first + time
        return time + 1

    def get_data(self, outputs: Any) -> Any:
        p_mw, q_mvar = (values.tolist() for values in self._schedule.added_demand(self._step))
        data = {
            eid: {DEMAND[0]: p_mw[int(eid)], DEMAND[1]: q_mvar[int(eid)]}
            for eid in outputs
            if eid != "Profile"
        }
        return data | {
            "Profile": {
                DEMAND[0]: p_mw,
                DEMAND[1]: q_mvar,
                MAXIMUM: self._schedule.maxima_mw(self._step),
            }
        }
