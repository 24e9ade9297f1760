"""Keeps a same-time loop from slowing down on mosaik 3.6.

There, a simulator with no next step leaves a waiter behind each time that it is woken, and every
later step looks at them all. mosaik-pandapower-2 names no next step when it is event-based, so
this simulator schedules one for it, by sending it a zero dated one interval ahead.
"""

from typing import Any

import mosaik_api_v3


class Pacer(mosaik_api_v3.Simulator):
    def __init__(self) -> None:
        model: Any = {"public": True, "params": [], "attrs": ["zero"], "non-persistent": ["zero"]}
        super().__init__({"api_version": "3.0", "type": "hybrid", "models": {"Pacer": model}})

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Any:
        self._step_size = params["step_size"]
        return self.meta

    def create(self, num: int, model: str, **_: Any) -> Any:
        return [{"eid": "Pacer", "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        self._next, self._until = time + self._step_size, max_advance
        return self._next

    def get_data(self, outputs: Any) -> Any:
        # An output dated at the end of the run would hang it.
        return {"time": self._next, "Pacer": {"zero": 0.0}} if self._next < self._until else {}
