"""Gathers the dispatch simulator's inputs into arrays."""

import math
import numbers
from typing import Any

import numpy as np

from ..inputs.grids.elements import Element
from ..inputs.grids.power_system import Cell, PowerSystem
from ..model.arrays import Floats, Phasors
from ..model.errors import InputError
from ..operation.meter import DIVERGED, Measurement
from ..operation.unit_states import UnitStates
from .attributes import (
    ANNOUNCED,
    ANNOUNCED_REACTIVE,
    BUS_FEEDS,
    BUS_MEASUREMENTS,
    CONVERGED,
    CURRENT,
    DISPATCH,
    HELD_REACTIVE,
    LINEAR_COST,
    MAXIMUM,
    NET_STATE,
    OWN,
    OWN_REACTIVE,
    REACTIVE,
    RUNNING,
    SLACK_OUTPUT,
)

# The entity of mosaik-pandapower-2 that tells each table's power. Storage has none.
METERED = {"gen": "Gen", "sgen": "StaticGen", "ext_grid": "ExternalGrid", "load": "Load"}
_TABLES = {model: table for table, model in METERED.items()}
_NO_STATE: dict[str, Any] = {"": {"changes": [], "own_mw": {}}}


def meter_of(element: Element, system: PowerSystem) -> str | None:
    """The entity that tells the element's own power, before any dependence on the voltage."""
    circuit = system.circuit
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


def _is_real(value: Any) -> bool:
    return isinstance(np.asarray(value).item(), numbers.Real)


def _total(sources: dict[str, Any], place: str, time: int) -> float:
    for source, value in sources.items():
        if not (np.ndim(value) == 0 and _is_real(value) and math.isfinite(value)):
            raise InputError(
                f"At time {time}, {source} gave {value!r} to {place}. Give a number there."
            )
    return float(sum(sources.values()))


class Inputs:
    def __init__(self, system: PowerSystem) -> None:
        self._system = system
        self.agents = {f"Agent-{bus}": at for at, bus in enumerate(system.net.bus.index)}
        self.units = {f"Unit-{unit.id}": at for at, unit in enumerate(system.units)}
        self._lines = {str(line): at for at, line in enumerate(system.net.line.index)}
        self._by_element = {f"{e.table}:{e.index}": at for at, e in enumerate(system.elements)}
        self._direction = np.array([element.direction for element in system.elements])
        self._fed = {name: np.zeros(len(self.agents)) for name in BUS_FEEDS}
        self._runs: dict[str, bool] = {}
        self._last_serial = -1

    def changes(self, inputs: dict[str, Any]) -> list[Cell]:
        """What others have done to the net since the last call."""
        whole = inputs.get(DISPATCH, {})
        changes = only(whole.get(NET_STATE, _NO_STATE))["changes"]
        cells = [tuple(cell) for serial, *cell in changes if serial > self._last_serial]
        self._last_serial = max((serial for serial, *_ in changes), default=self._last_serial)
        circuit, net = self._system.circuit, self._system.net
        signs = whole.get(RUNNING, {}) if only(whole.get(CONVERGED, {"": True})) else {}
        for source, value in signs.items():
            if self._runs.get(source) != (runs := bool(np.nan_to_num(value or 0))):
                model, index = source.rpartition(".")[2].split("-")
                table, self._runs[source] = _TABLES[model], runs
                node = circuit.grid.node_of_bus.get(net[table].bus.get(int(index)))
                if node is not None and circuit.grid.energised[node]:
                    cells.append((table, int(index), "in_service", runs))
        return cells

    def feeds(self, time: int, inputs: dict[str, Any]) -> tuple[Phasors, list[Cell]]:
        """What others inject at each bus, and set each ControlledGen to.

        As in the grid simulator, an attribute's sum stays until any value arrives there again.
        """
        cells = []
        for entity, attributes in inputs.items():
            for name, sources in attributes.items():
                if name in BUS_FEEDS and entity in self.agents:
                    place = f"{name} of bus {entity.partition('-')[2]}"
                    self._fed[name][self.agents[entity]] = _total(sources, place, time)
                elif name.startswith("ControlledGen-"):
                    index = int(name.partition("-")[2])
                    cells.append(("gen", index, "p_mw", _total(sources, name, time)))
        return np.sum([BUS_FEEDS[name] * fed + 0j for name, fed in self._fed.items()], 0), cells

    def measurement(
        self, inputs: dict[str, Any], own_mw: Floats | None = None
    ) -> Measurement | None:
        """`own_mw` is what a unit's element gives if nothing else tells."""
        whole = inputs.get(DISPATCH, {})
        if not only(whole.get(CONVERGED, {"": True})):
            return DIVERGED
        if "P[MW]" not in whole:
            return self._from_entities(inputs, self._system.own_mw if own_mw is None else own_mw)
        own_mw = self._system.own_mw.copy()
        for element, p_mw in only(whole[SLACK_OUTPUT]).items():
            own_mw[self._by_element[element]] = p_mw
        p_mw, vm_pu, va_deg = (
            _floats(only(whole[name])) if name in whole else None for name in BUS_MEASUREMENTS
        )
        assert p_mw is not None
        own_mvar, system = self._system.own_mvar, self._system
        if HELD_REACTIVE in whole:
            held_mvar = system.circuit.by_node(_floats(only(whole[HELD_REACTIVE])))
            each_mvar = held_mvar / np.maximum(system.circuit.holders, 1)
            own_mvar = np.where(system.is_holder, each_mvar[system.node], own_mvar)
        i_ka = _floats(only(whole[CURRENT]))
        return Measurement(p_mw, i_ka, own_mw, vm_pu, va_deg, own_mvar=own_mvar)

    def _from_entities(self, inputs: dict[str, Any], assumed_mw: Floats) -> Measurement | None:
        if inputs.keys() <= {DISPATCH}:
            return None
        by_bus: dict[str, list] = {}
        line_i_ka = [math.nan] * len(self._lines)
        own_mw = (self._direction * assumed_mw).tolist()
        system = self._system
        own_mvar = np.where(system.is_holder, np.nan, self._direction * system.own_mvar).tolist()
        state = only(inputs.get(DISPATCH, {}).get(NET_STATE, _NO_STATE))
        for element, p_mw in state["own_mw"].items():
            if (at := self._by_element.get(element)) is not None:
                own_mw[at] = self._direction[at] * p_mw * self._system.element_is_on[at]
        for entity, attributes in inputs.items():
            if (at := self.agents.get(entity)) is not None:
                for name, sources in attributes.items():
                    for source, value in sources.items():
                        if name == CURRENT:
                            line_i_ka[self._lines[source.rpartition("-")[2]]] = value
                        elif name in by_bus:
                            by_bus[name][at] = value
                        elif name in (*BUS_MEASUREMENTS, REACTIVE):
                            by_bus[name] = [math.nan] * len(self.agents)
                            by_bus[name][at] = value
            elif OWN in attributes:
                own_mw[self.units[entity]] = only(attributes[OWN])
                if OWN_REACTIVE in attributes:
                    own_mvar[self.units[entity]] = only(attributes[OWN_REACTIVE])
        if not by_bus:
            return None
        p_mw, vm_pu, va_deg = (
            _floats(by_bus.get(name, [math.nan] * len(self.agents))) for name in BUS_MEASUREMENTS
        )
        voltages = (
            {"vm_pu": vm_pu, "va_deg": va_deg} if {"Vm[pu]", "Va[deg]"} <= by_bus.keys() else {}
        )
        q_mvar = _floats(by_bus[REACTIVE]) if REACTIVE in by_bus else None
        given_mw, given_mvar = self._direction * _floats([own_mw, own_mvar])
        reactive = {"bus_q_mvar": q_mvar, "own_mvar": given_mvar}
        return Measurement(p_mw, _floats(line_i_ka), given_mw, **reactive, **voltages)

    def announced(self, inputs: dict[str, Any]) -> Phasors | None:
        """Each node's demand beyond the net's own."""
        whole = inputs.get(DISPATCH, {})
        if ANNOUNCED not in whole:
            return None
        p_mw, q_mvar = (
            only(whole.get(name, {"": 0.0})) for name in (ANNOUNCED, ANNOUNCED_REACTIVE)
        )
        return self._system.circuit.node_power(np.asarray(p_mw) + 1j * np.asarray(q_mvar))

    def put_offers(self, time: int, inputs: dict[str, Any], states: UnitStates) -> None:
        """Maxima and prices. A missing value leaves the last one in force."""
        for name, offered in ((MAXIMUM, states.offered_mw), (LINEAR_COST, states.offered_linear)):
            for entity, attributes in inputs.items():
                if name not in attributes:
                    continue
                source, value = next(iter(attributes[name].items()))
                if entity == DISPATCH:
                    offered[[self.units[f"Unit-{unit}"] for unit in value]] = [*value.values()]
                elif not (value is None or (np.ndim(value) == 0 and _is_real(value))):
                    raise InputError(
                        f"At time {time}, {source} gave {value!r} to {name} of {entity}. "
                        "Give a number there."
                    )
                elif value is not None and math.isfinite(value):
                    offered[self.units[entity]] = value
