"""The dispatch simulator's entities, and the values of their outputs."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs.grids.buses import bus_names
from ..inputs.grids.power_system import Switching
from ..model.arrays import Floats, Phasors, phasor_sum_by
from ..model.units import Unit
from ..operation.plant.units import Units
from ..results.record import Record
from . import attributes as attrs
from .inputs import Inputs

_SETPOINTS = (
    attrs.FEED,
    attrs.REACTIVE_FEED,
    attrs.DEVICE_SETPOINT,
    attrs.SETPOINTS,
    *attrs.UNIT_FEEDS,
    *attrs.ORDERS,
)


@dataclass(frozen=True)
class Setpoints:
    """All that the dispatch sends to the grid and to the devices."""

    beyond_own: Phasors
    """By unit: what is fed beside its element."""
    voltages_pu: Mapping[str, float]
    requested_mw: Floats
    """By unit: the setpoint of a device that takes one."""
    switching: Switching


def _device(unit: Unit) -> dict[str, Any] | None:
    if not unit.entity:
        return None
    return {"entity": unit.entity, "setpoint": unit.setpoint, "energy": unit.energy}


class Outputs:
    def __init__(self, units: Units, inputs: Inputs) -> None:
        self._units = units
        self._system = units.system
        self._inputs = inputs
        system = units.system
        # Buses that switches join are one node, which is fed at its first unit's bus.
        self._fed_bus = fed_bus = {
            node: unit.bus
            for unit, node in reversed(list(zip(system.units, system.node, strict=True)))
        }
        self._is_fed = np.isin(system.net.bus.index, list(fed_bus.values()))
        self._fed_agents = {eid: at for eid, at in inputs.agents.items() if self._is_fed[at]}
        self._elements = [f"{element.table}:{element.index}" for element in system.elements]
        self._told: dict[tuple[str, str], tuple] = {}

    def by_bus(self, sent: Phasors) -> Phasors:
        return self._system.circuit.by_bus(sent, 0.0) * self._is_fed

    def _values(self, setpoints: Setpoints) -> dict[str, Any]:
        """By attribute, and for one of a bus or a unit as a list."""
        beyond_own = setpoints.beyond_own
        by_unit = self._units.sent_by_unit(beyond_own)
        fleet = self._units.fleet
        by_bus = self.by_bus(phasor_sum_by(fleet.node, by_unit, fleet.node_count))
        powers = np.column_stack([beyond_own.real, beyond_own.imag]).tolist()
        return {
            attrs.UNIT_FEEDS[0]: by_unit.real.tolist(),
            attrs.UNIT_FEEDS[1]: by_unit.imag.tolist(),
            attrs.FEED: by_bus.real.tolist(),
            attrs.REACTIVE_FEED: by_bus.imag.tolist(),
            attrs.SWITCHING: setpoints.switching,
            attrs.DISPATCHED: dict(zip(self._elements, powers, strict=True)),
            attrs.VOLTAGE_SETPOINTS: setpoints.voltages_pu,
            attrs.RUN_CONTROL: True,
            attrs.DEVICE_SETPOINT: setpoints.requested_mw.tolist(),
        }

    def by_entity(self, setpoints: Setpoints) -> dict[str, dict[str, Any]]:
        """By entity and attribute: all setpoints that the wiring may have connected."""
        values = self._values(setpoints)
        found = {attrs.DISPATCH: {name: values[name] for name in attrs.ORDERS}}
        for eid, at in self._fed_agents.items():
            found[eid] = {name: values[name][at] for name in (attrs.FEED, attrs.REACTIVE_FEED)}
        for eid, at in self._inputs.units.items():
            names = *attrs.UNIT_FEEDS, attrs.DEVICE_SETPOINT
            found[eid] = {name: values[name][at] for name in names}
        return found

    def entities(self, first: Setpoints) -> dict[str, Any]:
        """The `Dispatch` entity and its children. Each says which feeds the wiring must connect."""
        system = self._system
        inputs = self._inputs
        # Any unit may be given reactive limits later, or return to service.
        is_reactive = self._units.feed.is_reactive | self._units.reactive.is_wanted
        is_reactive[system.node[self._units.draws.may_shed_mvar]] = True
        has_reactive = system.circuit.by_bus(is_reactive, False)
        fed = {attrs.FEED: self._is_fed, attrs.REACTIVE_FEED: self._is_fed & has_reactive}
        names = bus_names(system.net)
        agents = [
            {
                "eid": eid,
                "type": "Agent",
                "extra_info": {
                    "bus": bus,
                    "name": names[bus],
                    "_feeds": [name for name in fed if fed[name][at]],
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
                | {"_device": _device(unit), **self._for_the_wiring(u)},
            }
            for u, (eid, unit) in enumerate(zip(inputs.units, system.units, strict=True))
        ]
        about = {
            "_feeds": [name for name in fed if fed[name].any()],
            "_setpoints": self.by_entity(first),
        }
        return {
            "eid": attrs.DISPATCH,
            "type": attrs.DISPATCH,
            "children": agents + units,
            "extra_info": about,
        }

    def _for_the_wiring(self, u: int) -> dict[str, Any]:
        units = self._units
        system = self._system
        element = system.elements[u]
        dependence = system.circuit.dependence
        # Such a load's meter has the effect of the voltage in it.
        varies = element.table == "load" and dependence and dependence.applies[system.node[u]]
        is_reactive = units.reactive.is_fed[u] or units.feed.is_reactive[system.node[u]]
        feeds_mw = not (units.fleet.is_unfed[u] or system.is_commanded[u])
        is_fed = feeds_mw, is_reactive or units.draws.may_shed_mvar[u]
        return {
            "_element": [element.table, element.index],
            "_is_slack": bool(system.is_slack[u]),
            "_is_metered": element.table != "added" and not varies,
            "_fed_bus": self._fed_bus[system.node[u]],
            "_feeds": list(itertools.compress(attrs.UNIT_FEEDS, is_fed)),
            "_needs_mvar": bool(is_reactive),
        }

    def _result(self, record: Record, entity: str, name: str) -> Any:
        if entity == attrs.DISPATCH:
            return record.step.get(attrs.TOTALS[name], math.nan)
        values, places = (
            (record.bus_price, self._inputs.agents)
            if name == attrs.PRICE
            else (getattr(record, attrs.UNIT_RESULTS[name]), self._inputs.units)
        )
        return math.nan if values is None else float(values[places[entity]])

    def data(
        self, requested: Mapping[str, list[str]], record: Record, setpoints: Setpoints | None
    ) -> dict[str, dict[str, Any]]:
        """The answer to `get_data`. Without setpoints, those outputs are left out."""
        data: dict[str, dict[str, Any]] = {}
        of_setpoints = self._values(setpoints) if setpoints else {}
        for entity, names in requested.items():
            values = data.setdefault(entity, {})
            place = self._inputs.units.get(entity, self._inputs.agents.get(entity))
            for name in dict.fromkeys(names):
                if name.startswith(attrs.NEWS_PREFIX):
                    values |= self._news(record, entity, name)
                elif name not in _SETPOINTS:
                    values[name] = self._result(record, entity, name)
                elif setpoints is None:
                    continue
                elif name == attrs.SETPOINTS:
                    values[name] = self.by_entity(setpoints)
                else:
                    values[name] = (
                        of_setpoints[name] if place is None else of_setpoints[name][place]
                    )
        return data

    def _news(self, record: Record, entity: str, name: str) -> dict[str, Any]:
        """The result by this name, unless it is no number or has been told."""
        value = self._result(record, entity, name.removeprefix(attrs.NEWS_PREFIX))
        news = record.step.get("time"), value
        is_known = isinstance(value, str) or not math.isnan(value)
        if not is_known or self._told.get((entity, name)) == news:
            return {}
        self._told[entity, name] = news
        return {name: value}
