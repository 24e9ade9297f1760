"""The dispatch's turn before the grid's step.

mosaik gives a simulator one step at each time, and the dispatch needs two: one to set the units,
and one to read what the grid made of that. A simulator here takes the first, and only passes it on.
It has a twin of each of the dispatch's entities.
"""

from collections.abc import Generator
from typing import Any

import mosaik_api_v3
from mosaik.scenario import Entity

from ..attributes import DISPATCH, SETPOINTS, metadata
from ..inputs import only
from . import private
from .gate import Gate


class _FirstTurn(mosaik_api_v3.Simulator):
    """Steps whenever the grid is known to, which is at least at the start of each interval."""

    def __init__(self) -> None:
        super().__init__(metadata(lasting_setpoints=True))

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Any:
        self._dispatch: Entity = params["dispatch"]
        self._interval: int = params["interval"]
        self._step_size: int = params["step_size"]
        self._params = params
        return self.meta

    def create(self, num: int, model: str, **_: Any) -> Any:
        children = [{"eid": child.eid, "type": child.type} for child in self._dispatch.children]
        return [{"eid": self._dispatch.eid, "type": model, "children": children}]

    def _next_time(self, time: int) -> int:
        return time - time % self._step_size + self._step_size


class Planner(_FirstTurn):
    """Has the dispatch settle on the inputs that the grid is about to get."""

    def step(self, time: int, inputs: Any, max_advance: int) -> Generator[Any, Any, int]:  # type: ignore[override]
        gate: Gate = self._params["gate"]
        given = private.take_set_data(self._dispatch)
        for eid, attributes in inputs.items():
            for name, sources in attributes.items():
                given.setdefault(eid, {}).setdefault(name, {}).update(sources)
        yield private.call(self._dispatch, "_plan", time, given, gate.foresee(time))
        return self._next_time(time)

    def get_data(self, outputs: Any) -> Generator[Any, Any, Any]:  # type: ignore[override]
        return (yield private.call(self._dispatch, "_planned", outputs))


class Courier(_FirstTurn):
    """Gives the setpoints that the dispatch made in one interval throughout the next."""

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        if time % self._interval == 0:
            self._setpoints = only(inputs[DISPATCH][SETPOINTS])
        return self._next_time(time)

    def get_data(self, outputs: Any) -> Any:
        return {
            eid: {name: self._setpoints[eid][name] for name in names}
            for eid, names in outputs.items()
        }
