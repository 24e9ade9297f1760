"""Gathers the forecasts that other simulators give to the dispatch, for a plan with a horizon.

In a user's world, a forecast is a list of numbers at an input of an `Agent` or a `Unit` entity. It
starts with the interval after the one in which it first arrives. So a list that arrives again
unchanged is the same forecast, and is used up by one value in each interval. A study instead gives
all forecasts at once to the `Dispatch` entity, anew in each interval.

The *horizon* is the number of intervals that a plan covers, with the present one. A *node* is a set
of buses that closed switches join. A *study* is a run whose world this package builds itself.
"""

from typing import Any, NamedTuple

import numpy as np
from mosaik_api_v3.types import InputData

from ..inputs.grids.power_system import PowerSystem
from ..inputs.grids.series_columns import SERIES_COLUMNS, fault_in
from ..model.arrays import Floats
from ..model.errors import InputError, shown
from ..operation.plant.forecasts import BY_NODE, Expected
from .attributes import DISPATCH, FORECAST_INPUTS, FORECASTS
from .input_values import only
from .inputs import Inputs

_NAME_OF_INPUT = FORECAST_INPUTS["Agent"] | FORECAST_INPUTS["Unit"]


class _Connection(NamedTuple):
    """The way by which a forecast comes: to an entity's input, from a source's full id."""

    entity: str
    input_name: str
    source: str


class _Forecast(NamedTuple):
    """A list of values, one for each interval after the one in which it first arrived."""

    arrival_step: int
    values: Floats


def _checked_values(value: Any, connection: _Connection, time: int) -> Floats:
    """A forecast as an array, or an error unless it is a list of numbers. None counts as []."""
    try:
        values = np.array([] if value is None else value, dtype=float)
    except (TypeError, ValueError):
        values = None
    if values is None or values.ndim != 1 or np.isinf(values).any():
        raise InputError(
            f"At time {time}, {connection.source} gave {shown(value)} to {connection.input_name} "
            f"of {connection.entity}. Give a list of numbers, one for each interval after this one."
        )
    return values


class ForecastInputs:
    """Keeps the latest forecast of each connection, and sums them by node and by unit."""

    def __init__(self, system: PowerSystem, inputs: Inputs, horizon: int) -> None:
        self._system = system
        self._later_intervals = horizon - 1
        bus_node = system.circuit.bus_node
        agent_nodes = {entity: bus_node[position] for entity, position in inputs.agents.items()}
        self._column_of_entity = agent_nodes | inputs.units
        """An agent's node, or a unit's position. It is negative for a bus that is in no node."""
        self._forecasts: dict[_Connection, _Forecast] = {}

    def at(self, time: int, step: int, inputs: InputData) -> Expected:
        """What is expected of the intervals after `step`, with the forecasts in these inputs."""
        dispatch_inputs = inputs.get(DISPATCH, {})
        if FORECASTS in dispatch_inputs:
            of_study = only(dispatch_inputs[FORECASTS])
            return {name: np.asarray(rows, float) for name, rows in of_study.items()}
        self._keep_new_forecasts(time, step, inputs)
        return self._sum_of_forecasts(step)

    def _keep_new_forecasts(self, time: int, step: int, inputs: InputData) -> None:
        """Keep each list that differs from the last one of its connection."""
        for entity, entity_inputs in inputs.items():
            for name in entity_inputs.keys() & _NAME_OF_INPUT.keys():
                for source, value in entity_inputs[name].items():
                    connection = _Connection(entity, name, source)
                    values = _checked_values(value, connection, time)
                    last = self._forecasts.get(connection)
                    if last is None or not np.array_equal(last.values, values, equal_nan=True):
                        self._check_range(values, connection, time)
                        self._forecasts[connection] = _Forecast(step, values)

    def _check_range(self, values: Floats, connection: _Connection, time: int) -> None:
        """Refuse a forecast for a column of the cost table that has a value outside its range."""
        column = _NAME_OF_INPUT[connection.input_name]
        if column not in SERIES_COLUMNS:
            return
        unit = self._system.units[self._column_of_entity[connection.entity]]
        if fault := fault_in(values, column, unit):
            raise InputError(
                f"At time {time}, {connection.source} gave {values[fault.position]:g} in its list "
                f"for {connection.input_name} of {connection.entity}. {fault.remedy}"
            )

    def _sum_of_forecasts(self, step: int) -> Expected:
        """Add up what is left of each forecast after `step`. NaN stays where none has a value."""
        expected: dict[str, Floats] = {}
        for connection, forecast in self._forecasts.items():
            column = self._column_of_entity[connection.entity]
            if column < 0:
                continue
            used_up = step - forecast.arrival_step
            values = forecast.values[used_up:][: self._later_intervals]
            name = _NAME_OF_INPUT[connection.input_name]
            if name not in expected:
                system = self._system
                width = system.circuit.grid.node_count if name in BY_NODE else len(system.units)
                expected[name] = np.full((self._later_intervals, width), np.nan)
            sums = expected[name][: len(values), column]
            sums[:] = np.where(np.isnan(sums), values, sums + np.nan_to_num(values))
        return expected
