"""Gathers the dispatch simulator's inputs into arrays."""

import math
from typing import Any

import numpy as np

from ..grids.elements import Element
from ..grids.plant import Plant
from ..model.arrays import Floats, Phasors
from ..operation.meter import DIVERGED, Measurement
from .attributes import (
    ANNOUNCED,
    ANNOUNCED_REACTIVE,
    BUS_MEASUREMENTS,
    CONVERGED,
    CURRENT,
    MAXIMUM,
    OWN,
    SLACK_OUTPUT,
)

DISPATCH = "Dispatch"
# The entity of mosaik-pandapower-2 that tells each table's power. Storage has none.
METERED = {"gen": "Gen", "sgen": "StaticGen", "ext_grid": "ExternalGrid", "load": "Load"}


def meter_of(element: Element, plant: Plant) -> str | None:
    """The entity that tells the element's own power, before any dependence on the voltage."""
    circuit = plant.circuit
    varies = (
        circuit.dependence and circuit.dependence.applies[circuit.grid.node_of_bus[element.bus]]
    )
    if element.table not in METERED or (element.table == "load" and varies):
        return None
    return f"{METERED[element.table]}-{element.index}"


def only(sources: dict[str, Any]) -> Any:
    return next(iter(sources.values()))


def _floats(values: list) -> Floats:
    return np.array(values, dtype=float)  # None becomes NaN


class Inputs:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.agents = {f"Agent-{bus}": at for at, bus in enumerate(plant.net.bus.index)}
        self.units = {f"Unit-{unit.id}": at for at, unit in enumerate(plant.units)}
        self._lines = {str(line): at for at, line in enumerate(plant.net.line.index)}
        self._by_element = {f"{e.table}:{e.index}": at for at, e in enumerate(plant.elements)}
        self._direction = np.array([element.direction for element in plant.elements])

    def measurement(self, inputs: dict[str, Any]) -> Measurement | None:
        whole = inputs.get(DISPATCH, {})
        if not only(whole.get(CONVERGED, {"": True})):
            return DIVERGED
        if "P[MW]" not in whole:
            return self._from_entities(inputs)
        own_mw = self._plant.own_mw.copy()
        for element, p_mw in only(whole[SLACK_OUTPUT]).items():
            own_mw[self._by_element[element]] = p_mw
        p_mw, vm_pu, va_deg = (
            _floats(only(whole[name])) if name in whole else None for name in BUS_MEASUREMENTS
        )
        assert p_mw is not None
        return Measurement(p_mw, _floats(only(whole[CURRENT])), own_mw, vm_pu, va_deg)

    def _from_entities(self, inputs: dict[str, Any]) -> Measurement | None:
        by_bus: dict[str, list] = {}
        line_i_ka = [math.nan] * len(self._lines)
        own_mw = (self._direction * self._plant.own_mw).tolist()
        for entity, attributes in inputs.items():
            if (at := self.agents.get(entity)) is not None:
                for name, sources in attributes.items():
                    for source, value in sources.items():
                        if name == CURRENT:
                            line_i_ka[self._lines[source.rpartition("-")[2]]] = value
                        elif name in by_bus:
                            by_bus[name][at] = value
                        else:
                            by_bus[name] = [math.nan] * len(self.agents)
                            by_bus[name][at] = value
            elif OWN in attributes:
                own_mw[self.units[entity]] = only(attributes[OWN])
        if not by_bus:
            return None
        p_mw, vm_pu, va_deg = (
            _floats(by_bus.get(name, [math.nan] * len(self.agents))) for name in BUS_MEASUREMENTS
        )
        voltages = (vm_pu, va_deg) if "Vm[pu]" in by_bus and "Va[deg]" in by_bus else (None, None)
        return Measurement(p_mw, _floats(line_i_ka), self._direction * _floats(own_mw), *voltages)

    def announced(self, inputs: dict[str, Any]) -> Phasors | None:
        """Each node's demand beyond the net's own."""
        whole = inputs.get(DISPATCH, {})
        if ANNOUNCED not in whole:
            return None
        p_mw, q_mvar = (
            only(whole.get(name, {"": 0.0})) for name in (ANNOUNCED, ANNOUNCED_REACTIVE)
        )
        return self._plant.circuit.node_power(np.array(p_mw) + 1j * np.array(q_mvar))

    def put_maxima(self, inputs: dict[str, Any], offered_mw: Floats) -> None:
        """A missing value leaves the last one in force."""
        given: dict[str, Any] = {}
        for entity, attributes in inputs.items():
            if MAXIMUM in attributes:
                value = only(attributes[MAXIMUM])
                given |= (
                    {f"Unit-{name}": mw for name, mw in value.items()}
                    if entity == DISPATCH
                    else {entity: value}
                )
        for entity, mw in given.items():
            if mw is not None and math.isfinite(mw):
                offered_mw[self.units[entity]] = mw
