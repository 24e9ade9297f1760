"""Gathers the forecasts that other simulators give."""

from typing import Any

import numpy as np

from ..inputs.grids.power_system import PowerSystem
from ..model.arrays import Floats
from ..model.errors import InputError, shown
from ..operation.plant.forecasts import Expected
from .attributes import DISPATCH, FORECAST_INPUTS, FORECASTS
from .inputs import Inputs, only

_NAMES = [name for names in FORECAST_INPUTS.values() for name in names]


def _numbers(value: Any, source: str, place: str, time: int) -> Floats:
    try:
        values = np.array([] if value is None else value, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(())
    if values.ndim != 1 or np.isinf(values).any():
        raise InputError(
            f"At time {time}, {source} gave {shown(value)} to {place}. Give a list of numbers, "
            "one for each interval after this one."
        )
    return values


class ForecastInputs:
    """A list starts with the interval after the one in which it first arrives."""

    def __init__(self, system: PowerSystem, inputs: Inputs, horizon: int) -> None:
        self._later = horizon - 1
        nodes = system.circuit.bus_node
        self._column = {eid: nodes[at] for eid, at in inputs.agents.items()} | inputs.units
        self._widths = Expected.widths(system.circuit.grid.node_count, len(system.units))
        self._lists: dict[tuple[str, str, str], tuple[int, Floats]] = {}

    def at(self, time: int, step: int, inputs: dict[str, Any]) -> Expected:
        if FORECASTS in inputs.get(DISPATCH, {}):
            given = only(inputs[DISPATCH][FORECASTS])
            pairs = zip(given, self._widths, strict=True)
            return Expected(*(np.asarray(rows, float).reshape(-1, width) for rows, width in pairs))
        for entity, attributes in inputs.items():
            for name in attributes.keys() & _NAMES:
                for source, value in attributes[name].items():
                    values = _numbers(value, source, f"{name} of {entity}", time)
                    last = self._lists.get((entity, name, source))
                    if last is None or not np.array_equal(last[1], values, equal_nan=True):
                        self._lists[entity, name, source] = step, values
        parts = [np.full((self._later, width), np.nan) for width in self._widths]
        for (entity, name, _), (arrived, values) in self._lists.items():
            if self._column[entity] >= 0:
                values = values[step - arrived :][: self._later]
                cells = parts[_NAMES.index(name)][: len(values), self._column[entity]]
                cells[:] = np.where(np.isnan(cells), values, cells + np.nan_to_num(values))
        return Expected(*parts)
