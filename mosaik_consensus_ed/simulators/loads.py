"""A study's load profile as a mosaik simulator.

In each time step, which is one interval, `Loads` gives one row of the study's `Schedule`: the
demand beyond the net's own, the units' maxima and series, and what flexible loads would draw. For a
dispatch that looks ahead, a `Forecaster` adds what is expected of the later intervals.

A *study* is a run whose world this package builds itself. The *horizon* is the number of intervals
that a plan covers, with the present one. A *node* is a set of buses that closed switches join.
"""

import functools
from collections.abc import Callable
from typing import Any

import mosaik_api_v3
import numpy as np
from mosaik_api_v3.types import (
    CreateResult,
    InputData,
    Meta,
    ModelDescription,
    OutputData,
    OutputRequest,
)

from ..inputs.grids.power_system import PowerSystem
from ..inputs.profiles.schedule import Schedule
from ..model.arrays import Floats
from ..operation.plant import forecasts
from ..operation.plant.forecasts import Expected
from .attributes import ANNOUNCED, ANNOUNCED_REACTIVE, DRAWS, FORECASTS, LOADS, MAXIMUM, SERIES

DEMAND = (ANNOUNCED, ANNOUNCED_REACTIVE)
"""The outputs for the active and the reactive demand beyond the net's own."""
_PROFILE = "Profile"


class Forecaster:
    """Forecasts the intervals within the horizon from a study's schedule."""

    def __init__(
        self, schedule: Schedule, system: PowerSystem, horizon: int, is_day_before: bool
    ) -> None:
        """With `is_day_before`, each interval is expected to be as it was a day before.

        Otherwise the forecast is the schedule's own row for that interval.
        """
        self._schedule = schedule
        self._system = system
        self._horizon = horizon
        self._is_day_before = is_day_before
        # The forecasts of successive intervals share nearly all their rows, so the cache has room
        # for the rows of two forecasts.
        self._cached_row = functools.lru_cache(2 * horizon)(self._row)

    def at(self, step: int) -> Expected:
        """The forecast that is made in `step`, with a row for each later interval."""
        horizon = min(self._horizon, self._schedule.steps - step)
        rows = [self._cached_row(self._step_to_copy(step, ahead)) for ahead in range(1, horizon)]
        names = rows[0] if rows else ()
        return {name: np.array([row[name] for row in rows]) for name in names}

    def _step_to_copy(self, step: int, ahead: int) -> int:
        """The schedule's row that serves as the forecast of the interval `step + ahead`."""
        if not self._is_day_before:
            return step + ahead
        day_before = self._schedule.calendar.day_before(step, ahead)
        # On the first day there is no day before, so all is expected to stay as it is.
        return day_before if day_before >= 0 else step

    def _row(self, step: int) -> Expected:
        """One row of the schedule, by node and by unit."""
        schedule = self._schedule
        circuit = self._system.circuit
        added_mw, added_mvar = schedule.added_demand(step)
        draws = schedule.draws(step)
        wanted_mw = {unit_id: p_mw for unit_id, (p_mw, _) in draws.items()}
        wanted_mvar = {unit_id: q_mvar for unit_id, (_, q_mvar) in draws.items()}
        load_mw, load_mvar = schedule.loads(step)
        return {
            forecasts.ADDED_MW: circuit.by_node(added_mw),
            forecasts.ADDED_MVAR: circuit.by_node(added_mvar),
            forecasts.LOAD_MW: circuit.by_node(load_mw),
            forecasts.LOAD_MVAR: circuit.by_node(load_mvar),
            forecasts.AVAILABLE_MW: self._by_unit(schedule.maxima_mw(step)),
            forecasts.WANTED_MW: self._by_unit(wanted_mw),
            forecasts.WANTED_MVAR: self._by_unit(wanted_mvar),
            **{column: self._by_unit(values) for column, values in schedule.figures(step).items()},
        }

    def _by_unit(self, by_unit_id: dict[str, float]) -> Floats:
        """The values in the order of the units, with NaN for a unit that has none."""
        return np.array([by_unit_id.get(unit.id, np.nan) for unit in self._system.units])


class Loads(mosaik_api_v3.Simulator):
    """The mosaik simulator that plays a study's schedule.

    Its entity `Profile` gives the values of the whole grid. That has a child `Demand` for each bus
    whose demand may ever change. A child's id is its bus's position in the net's table.
    """

    def __init__(self) -> None:
        models: dict[str, ModelDescription] = {
            _PROFILE: {
                "public": True,
                "params": [],
                "attrs": [*DEMAND, MAXIMUM, SERIES, LOADS, DRAWS, FORECASTS],
            },
            "Demand": {"public": False, "params": [], "attrs": list(DEMAND)},
        }
        super().__init__({"api_version": "3.0", "type": "time-based", "models": models})

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Meta:
        """Take the study's objects as they are, since this simulator shares their process."""
        self._schedule: Schedule = params["schedule"]
        self._first_step: int = params["first_step"]
        """The schedule's row for time zero. It is not the first row if a run is resumed."""
        self._before_step: Callable[[], None] = params["before_step"]
        """Called before each interval. It may raise an exception to end the run there."""
        self._forecaster: Forecaster | None = params["forecaster"]
        self._as_lists: bool = params["as_lists"]
        """Whether to give lists in place of arrays, which a socket does not take."""
        return self.meta

    def create(self, num: int, model: str, **_: Any) -> list[CreateResult]:
        """The entity `Profile`, with its children."""
        children: list[CreateResult] = [
            {"eid": str(position), "type": "Demand"} for position in self._schedule.buses
        ]
        return [{"eid": _PROFILE, "type": model, "children": children}]

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        """Move to the schedule's row for this time."""
        self._before_step()
        self._step = self._first_step + time
        return time + 1

    def get_data(self, outputs: OutputRequest) -> OutputData:
        """The current row: all of it for `Profile`, and its bus's demand for each child."""
        schedule = self._schedule
        expected = self._forecaster.at(self._step) if self._forecaster else {}
        p_mw, q_mvar = schedule.added_demand(self._step)

        data: OutputData = {}
        for entity in outputs:
            if entity != _PROFILE:
                bus = int(entity)
                data[entity] = {ANNOUNCED: float(p_mw[bus]), ANNOUNCED_REACTIVE: float(q_mvar[bus])}
        data[_PROFILE] = {
            ANNOUNCED: self._for_sending(p_mw),
            ANNOUNCED_REACTIVE: self._for_sending(q_mvar),
            MAXIMUM: schedule.maxima_mw(self._step),
            SERIES: schedule.figures(self._step),
            DRAWS: schedule.draws(self._step),
            FORECASTS: {name: self._for_sending(rows) for name, rows in expected.items()},
        }
        if LOADS in outputs.get(_PROFILE, ()):
            data[_PROFILE][LOADS] = self._for_sending(np.array(schedule.loads(self._step)))
        return data

    def _for_sending(self, values: Floats) -> Floats | list:
        return values.tolist() if self._as_lists else values
