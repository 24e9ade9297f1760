"""A study's load profile as a mosaik simulator."""

import functools
from collections.abc import Callable
from typing import Any

import mosaik_api_v3
import numpy as np

from ..inputs.grids.power_system import PowerSystem
from ..inputs.profiles.schedule import Schedule
from ..model.arrays import Floats
from ..operation.plant.forecasts import Expected
from .attributes import ANNOUNCED, ANNOUNCED_REACTIVE, DRAWS, FORECASTS, LINEAR_COST, MAXIMUM

DEMAND = (ANNOUNCED, ANNOUNCED_REACTIVE)


class Forecaster:
    """Gives the parts of an `Expected`, for a step."""

    def __init__(
        self, schedule: Schedule, system: PowerSystem, horizon: int, is_day_before: bool
    ) -> None:
        self._schedule = schedule
        self._system = system
        self._horizon = horizon
        self._is_day_before = is_day_before
        self._row = functools.lru_cache(2 * horizon)(self._new_row)

    def _new_row(self, step: int) -> tuple[Floats, ...]:
        schedule = self._schedule
        system = self._system
        wanted_mw = {name: p_mw for name, (p_mw, _) in schedule.draws(step).items()}
        by_unit = (
            np.array([values.get(unit.id, np.nan) for unit in system.units])
            for values in (schedule.maxima_mw(step), schedule.prices(step), wanted_mw)
        )
        return *map(system.circuit.by_node, schedule.added_demand(step)), *by_unit

    def _source(self, step: int, ahead: int) -> int:
        if not self._is_day_before:
            return step + ahead
        earlier = self._schedule.calendar.day_before(step, ahead)
        return earlier if earlier >= 0 else step

    def at(self, step: int) -> list[Floats]:
        later = range(1, min(self._horizon, self._schedule.steps - step))
        rows = [self._row(self._source(step, ahead)) for ahead in later]
        return [np.array([row[part] for row in rows]) for part in range(len(Expected._fields))]


class Loads(mosaik_api_v3.Simulator):
    """Gives demand beyond the net's own, for the whole grid and for each bus."""

    def __init__(self) -> None:
        models: Any = {
            "Profile": {
                "public": True,
                "params": [],
                "attrs": [*DEMAND, MAXIMUM, LINEAR_COST, DRAWS, FORECASTS],
            },
            "Demand": {"public": False, "params": [], "attrs": list(DEMAND)},
        }
        super().__init__({"api_version": "3.0", "type": "time-based", "models": models})

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Any:
        self._schedule: Schedule = params["schedule"]
        self._first: int = params["first"]
        self._before_step: Callable[[], None] = params["before_step"]
        self._forecaster: Forecaster | None = params["forecaster"]
        self._as_lists: bool = params["as_lists"]  # a socket takes no arrays
        return self.meta

    def create(self, num: int, model: str, **_: Any) -> Any:
        children = [{"eid": str(position), "type": "Demand"} for position in self._schedule.buses]
        return [{"eid": "Profile", "type": model, "children": children}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        self._before_step()
        self._step = self._first + time
        return time + 1

    def get_data(self, outputs: Any) -> Any:
        forecasts = self._forecaster.at(self._step) if self._forecaster else []
        arrays: Any = [*self._schedule.added_demand(self._step), *forecasts]
        p_mw, q_mvar, *forecasts = [a.tolist() for a in arrays] if self._as_lists else arrays
        data = {
            eid: {DEMAND[0]: float(p_mw[int(eid)]), DEMAND[1]: float(q_mvar[int(eid)])}
            for eid in outputs
            if eid != "Profile"
        }
        return data | {
            "Profile": {
                DEMAND[0]: p_mw,
                DEMAND[1]: q_mvar,
                MAXIMUM: self._schedule.maxima_mw(self._step),
                LINEAR_COST: self._schedule.prices(self._step),
                DRAWS: self._schedule.draws(self._step),
                FORECASTS: forecasts,
            }
        }
