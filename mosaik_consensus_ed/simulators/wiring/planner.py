"""Two small simulators that give the dispatch a turn before the grid's step.

mosaik gives a simulator one step at each time, and the dispatch needs two: one to set the units,
and one to read what the grid made of that. A simulator of this file takes the first of those steps
on the dispatch's behalf. The `Planner` does so in the coupling `Ahead`, where the dispatch plans
before the grid's step. The `Courier` does so in the coupling `Stepped`, where the setpoints were
made in the interval before.

Each has a *twin* of each of the dispatch's entities: one with the same id and the same model. The
*gate* intercepts the grid's steps, and can tell which inputs the next one will get.
"""

from collections.abc import Generator
from typing import Any

import mosaik_api_v3
from mosaik.scenario import Entity
from mosaik_api_v3.types import CreateResult, InputData, Meta, OutputData, OutputRequest

from ..attributes import DISPATCH, SETPOINTS, metadata
from ..input_values import only
from . import private
from .gate import Gate


class _FirstTurn(mosaik_api_v3.Simulator):
    """The base of both simulators, which has the twins and steps at fixed times.

    Those are the grid's own times if they are known, and always include each interval's start.
    """

    def __init__(self) -> None:
        super().__init__(metadata(lasting_setpoints=True))

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Meta:
        """Take the parameters of `world.start`, which are objects of the world's own process."""
        self._dispatch: Entity = params["dispatch"]
        self._gate: Gate = params["gate"]
        self._interval: int = params["interval"]
        """The length of an interval, in mosaik time steps."""
        self._step_size: int = params["step_size"]
        """The time steps between two steps of this simulator. An interval is a multiple of it."""
        return self.meta

    def create(self, num: int, model: str, **_: object) -> list[CreateResult]:
        """Make the twin of the `Dispatch` entity, with the twins of its children."""
        children: list[CreateResult] = [
            {"eid": child.eid, "type": child.type} for child in self._dispatch.children
        ]
        return [{"eid": self._dispatch.eid, "type": model, "children": children}]

    def _next_time(self, time: int) -> int:
        """The first multiple of the step size after `time`."""
        return time - time % self._step_size + self._step_size


class Planner(_FirstTurn):
    """Has the dispatch settle on the inputs that the grid is about to get.

    Its methods are generators, since mosaik awaits whatever a simulator yields.
    """

    def step(  # type: ignore[override]
        self, time: int, inputs: InputData, max_advance: int
    ) -> Generator[object, object, int]:
        """Have the dispatch plan, with the twins' inputs and what `set_data` has left for it."""
        dispatch_inputs = private.take_set_data(self._dispatch)
        for eid, attributes in inputs.items():
            for attribute, sources in attributes.items():
                dispatch_inputs.setdefault(eid, {}).setdefault(attribute, {}).update(sources)
        coming_flow = self._gate.foresee(time)
        yield private.call(self._dispatch, "_plan", time, dispatch_inputs, coming_flow)
        return self._next_time(time)

    def get_data(  # type: ignore[override]
        self, outputs: OutputRequest
    ) -> Generator[object, OutputData, OutputData]:
        """Give the setpoints and results of the dispatch's plan as the twins' outputs."""
        planned = yield private.call(self._dispatch, "_planned", outputs)
        return planned


class Courier(_FirstTurn):
    """Gives the setpoints that the dispatch made in one interval throughout the next."""

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        """Take the dispatch's latest setpoints, if an interval begins."""
        if time % self._interval == 0:
            self._setpoints: OutputData = only(inputs[DISPATCH][SETPOINTS])
        return self._next_time(time)

    def get_data(self, outputs: OutputRequest) -> OutputData:
        """Give this interval's setpoints as the twins' outputs."""
        return {
            eid: {attribute: self._setpoints[eid][attribute] for attribute in attributes}
            for eid, attributes in outputs.items()
        }
