"""Gathers the forecasts that other simulators give to the dispatch, for a plan with a horizon.

In a user's world, a forecast is a list of numbers at an input of an `Agent` or a `Unit` entity. It
starts with the interval after the one in which it first arrives. So a list that arrives again
unchanged is the same forecast, and is used up by one value in each interval. A study instead gives
all forecasts at once to the `Dispatch` entity, anew in each interval.

The *horizon* is the number of intervals that a plan covers, with the present one. A *node* is a set
of buses that closed switches join. A *study* is a run whose world this package builds itself.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from mosaik_api_v3.types import InputData
from numpy.typing import ArrayLike

from ..inputs.grids.power_system import PowerSystem
from ..model.arrays import Floats
from ..model.errors import InputError, shown
from ..operation.plant.forecasts import Expected
from .attributes import DISPATCH, FORECAST_INPUTS, FORECASTS
from .input_values import only
from .inputs import Inputs

# The input for each field of `Expected`, in the order of those fields. The last field, `wanted_mw`,
# has no input.
_INPUT_NAMES = [*FORECAST_INPUTS["Agent"], *FORECAST_INPUTS["Unit"]]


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
        self._later_intervals = horizon - 1
        bus_node = system.circuit.bus_node
        agent_nodes = {entity: bus_node[position] for entity, position in inputs.agents.items()}
        self._column_of_entity = agent_nodes | inputs.units
        """An agent's node, or a unit's position. It is negative for a bus that is in no node."""
        self._widths = Expected.widths(system.circuit.grid.node_count, len(system.units))
        self._forecasts: dict[_Connection, _Forecast] = {}

    def at(self, time: int, step: int, inputs: InputData) -> Expected:
        """What is expected of the intervals after `step`, with the forecasts in these inputs."""
        dispatch_inputs = inputs.get(DISPATCH, {})
        if FORECASTS in dispatch_inputs:
            return self._from_study(only(dispatch_inputs[FORECASTS]))
        self._keep_new_forecasts(time, step, inputs)
        return self._sum_of_forecasts(step)

    def _from_study(self, fields: Sequence[ArrayLike]) -> Expected:
        """A study's forecasts as arrays, each with its proper width even if it has no rows."""
        arrays = [
            np.asarray(rows, float).reshape(-1, width)
            for rows, width in zip(fields, self._widths, strict=True)
        ]
        return Expected(*arrays)

    def _keep_new_forecasts(self, time: int, step: int, inputs: InputData) -> None:
        """Keep each list that differs from the last one of its connection."""
        for entity, entity_inputs in inputs.items():
            for name in entity_inputs.keys() & _INPUT_NAMES:
                for source, value in entity_inputs[name].items():
                    connection = _Connection(entity, name, source)
                    values = _checked_values(value, connection, time)
                    last = self._forecasts.get(connection)
                    if last is None or not np.array_equal(last.values, values, equal_nan=True):
                        self._forecasts[connection] = _Forecast(step, values)

    def _sum_of_forecasts(self, step: int) -> Expected:
        """Add up what is left of each forecast after `step`. NaN stays where none has a value."""
        fields = [np.full((self._later_intervals, width), np.nan) for width in self._widths]
        for connection, forecast in self._forecasts.items():
            column = self._column_of_entity[connection.entity]
            if column < 0:
                continue
            used_up = step - forecast.arrival_step
            values = forecast.values[used_up:][: self._later_intervals]
            field = fields[_INPUT_NAMES.index(connection.input_name)]
            sums = field[: len(values), column]
            sums[:] = np.where(np.isnan(sums), values, sums + np.nan_to_num(values))
        return Expected(*fields)
