"""The dispatch simulator's entities, and the values of their outputs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model.arrays import Phasors
from ..operation.unit_states import UnitStates
from ..results.record import Record
from .attributes import (
    DISPATCH,
    DISPATCHED,
    FEED,
    NEWS_PREFIX,
    PRICE,
    REACTIVE_FEED,
    SWITCHING,
    TOTALS,
    UNIT_RESULTS,
    VOLTAGE_SETPOINTS,
)
from .inputs import Inputs, meter_of

_SETPOINTS = (FEED, REACTIVE_FEED, SWITCHING, DISPATCHED, VOLTAGE_SETPOINTS)


class Outputs:
    def __init__(self, unit_states: UnitStates, inputs: Inputs) -> None:
        self._unit_states, self._system, self._inputs = unit_states, unit_states.system, inputs
        system = unit_states.system
        # Buses that switches join are one node, which is fed at its first unit's bus.
        fed_bus = {
            node: unit.bus
            for unit, node in reversed(list(zip(system.units, system.node, strict=True)))
        }
        self._is_fed = np.isin(system.net.bus.index, list(fed_bus.values()))
        self._elements = [f"{element.table}:{element.index}" for element in system.elements]
        self._told: dict[tuple[str, str], tuple] = {}

    def by_bus(self, sent: Phasors) -> Phasors:
        return self._system.circuit.by_bus(sent, 0.0) * self._is_fed

    def setpoints(
        self, sent: Phasors, beyond_own: Phasors, voltages_pu: Mapping[str, float]
    ) -> dict[str, Any]:
        by_bus, system = self.by_bus(sent), self._system
        return {
            FEED: by_bus.real.tolist(),
            REACTIVE_FEED: by_bus.imag.tolist(),
            SWITCHING: system.switching,
            DISPATCHED: dict(
                zip(self._elements, beyond_own.view(float).reshape(-1, 2).tolist(), strict=True)
            ),
            VOLTAGE_SETPOINTS: voltages_pu,
        }

    def entities(self, setpoints: Mapping[str, Any]) -> dict[str, Any]:
        """Each says what the wiring must connect, with the first values."""
        system, inputs = self._system, self._inputs
        # Any unit may be given reactive limits later, or return to service.
        is_reactive = self._unit_states.feed.is_reactive | self._unit_states.reactive.is_wanted
        has_reactive = system.circuit.by_bus(is_reactive, False)
        fed = {FEED: self._is_fed, REACTIVE_FEED: self._is_fed & has_reactive}
        agents = [
            {
                "eid": eid,
                "type": "Agent",
                "extra_info": {
                    "bus": bus,
                    "_feeds": {name: setpoints[name][at] for name in fed if fed[name][at]},
                },
            }
            for (eid, at), bus in zip(
                inputs.agents.items(), system.net.bus.index.tolist(), strict=True
            )
        ]
        units = [
            {
                "eid": eid,
                "type": "Unit",
                "rel": [f"Agent-{unit.bus}"],
                "extra_info": {"unit": unit.id, "name": unit.name, "bus": unit.bus}
                | {"_meter": meter_of(element, system)},
            }
            for eid, unit, element in zip(inputs.units, system.units, system.elements, strict=True)
        ]
        lines = system.net.line
        about = {
            "_lines": list(zip(lines.index.tolist(), lines.from_bus.tolist(), strict=True)),
            "_feeds": {name: setpoints[name] for name in fed if fed[name].any()},
            "_orders": {
                name: setpoints[name] for name in (SWITCHING, DISPATCHED, VOLTAGE_SETPOINTS)
            },
        }
        return {"eid": DISPATCH, "type": DISPATCH, "children": agents + units, "extra_info": about}

    def _result(self, record: Record, entity: str, name: str) -> Any:
        if entity == DISPATCH:
            return record.step.get(TOTALS[name], math.nan)
        values, places = (
            (record.bus_price, self._inputs.agents)
            if name == PRICE
            else (getattr(record, UNIT_RESULTS[name]), self._inputs.units)
        )
        return math.nan if values is None else float(values[places[entity]])

    def data(
        self, requested: Mapping[str, list[str]], record: Record, setpoints: Mapping | None
    ) -> dict[str, dict[str, Any]]:
        data: dict[str, dict[str, Any]] = {}
        for entity, names in requested.items():
            data[entity] = values = {}
            for name in dict.fromkeys(names):
                if name.startswith(NEWS_PREFIX):
                    value = self._result(record, entity, name.removeprefix(NEWS_PREFIX))
                    news = record.step.get("time"), value
                    is_known = isinstance(value, str) or not math.isnan(value)
                    if is_known and self._told.get((entity, name)) != news:
                        self._told[entity, name], values[name] = news, value
                elif name not in _SETPOINTS:
                    values[name] = self._result(record, entity, name)
                elif setpoints and entity == DISPATCH:
                    values[name] = setpoints[name]
                elif setpoints:
                    values[name] = setpoints[name][self._inputs.agents[entity]]
        return data
