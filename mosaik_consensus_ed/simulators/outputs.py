"""The dispatch simulator's mosaik entities, and the values of their outputs.

`Outputs` turns the controller's arrays into mosaik's dicts by entity and attribute. An output is a
setpoint for the grid or a device, a result, or a result's *news*: an output that gives the result
only when it is new.

A unit's *element* is its row in the net, such as a generator, and gives some power by itself. The
dispatch sends a *feed* beside it: the setpoint less that power. A *device* is a unit that another
simulator runs. A *node* is a set of buses that closed switches join. The *wiring* is the code that
joins the dispatch to a world.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from mosaik_api_v3.types import CreateResult, OutputData

from ..inputs.grids.buses import bus_names
from ..inputs.grids.switching import Switching
from ..model.arrays import Flags, Floats, Phasors, phasor_sum_by
from ..model.units import Unit
from ..operation.plant.units import Units
from ..results.record import Record
from . import attributes as attrs
from .inputs import Inputs
from .unit_info import DeviceInfo, UnitInfo

_AGENT_SETPOINTS = (attrs.FEED, attrs.REACTIVE_FEED)
_UNIT_SETPOINTS = (*attrs.UNIT_FEEDS, attrs.DEVICE_SETPOINT)
_ALL_SETPOINTS = {*_AGENT_SETPOINTS, *_UNIT_SETPOINTS, *attrs.ORDERS, attrs.SETPOINTS}


@dataclass(frozen=True)
class Setpoints:
    """All that the dispatch sends to the grid and to the devices."""

    beyond_own: Phasors
    """By unit: the complex power that is fed beside its element."""
    voltages_pu: Mapping[str, float]
    """By element, such as `gen:0`: the voltage that it is to hold."""
    requested_mw: Floats
    """By unit: the setpoint of a device that takes one."""
    switching: Switching


class _News(NamedTuple):
    """A result that has been given as an event, and the time of its interval."""

    time: str | float | None
    value: str | float


def _device_of(unit: Unit) -> DeviceInfo | None:
    """How the wiring reaches a unit's device, or None if the unit is no device."""
    if not unit.entity:
        return None
    return {"entity": unit.entity, "setpoint": unit.setpoint, "energy": unit.energy}


class Outputs:
    """Describes the dispatch's entities to mosaik, and answers requests for their outputs."""

    def __init__(self, units: Units, inputs: Inputs) -> None:
        system = units.system
        self._units = units
        self._system = system
        self._agent_positions = inputs.agents
        self._unit_positions = inputs.units
        self._fed_bus_of_node: dict[int, int] = {}
        """All of a node's feeds go to one bus, which is that of its first unit."""
        for unit, node in zip(system.units, system.node, strict=True):
            self._fed_bus_of_node.setdefault(node, unit.bus)
        self._is_fed_bus = np.isin(system.net.bus.index, list(self._fed_bus_of_node.values()))
        self._fed_agents = {
            entity: position
            for entity, position in inputs.agents.items()
            if self._is_fed_bus[position]
        }
        self._element_names = [f"{element.table}:{element.index}" for element in system.elements]
        self._last_news: dict[tuple[str, str], _News] = {}
        """By entity and attribute: what that output last gave."""

    # The entities.

    def entities(self, first: Setpoints) -> CreateResult:
        """The `Dispatch` entity and its children, as mosaik's `create` returns them.

        The `extra_info` of each says which feeds the wiring must connect. That of the `Dispatch`
        also has the `first` setpoints.
        """
        buses_by_feed = self._buses_by_feed()
        agents = self._agent_entities(buses_by_feed)
        units = self._unit_entities()
        return {
            "eid": attrs.DISPATCH,
            "type": attrs.DISPATCH,
            "children": agents + units,
            "extra_info": {
                "_feeds": [name for name, is_needed in buses_by_feed.items() if is_needed.any()],
                "_has_grid_forming": self._system.has_grid_forming,
                "_setpoints": self.by_entity(first),
            },
        }

    def _buses_by_feed(self) -> dict[str, Flags]:
        """For the active and the reactive feed: the buses at which it may ever be needed."""
        system = self._system
        units = self._units
        # Any unit may be given reactive limits later, or return to service.
        node_is_reactive = units.feed.is_reactive | units.reactive.is_wanted
        node_is_reactive[system.node[units.draws.may_shed_mvar]] = True
        bus_is_reactive = system.circuit.by_bus(node_is_reactive, False)
        return {
            attrs.FEED: self._is_fed_bus,
            attrs.REACTIVE_FEED: self._is_fed_bus & bus_is_reactive,
        }

    def _agent_entities(self, buses_by_feed: Mapping[str, Flags]) -> list[CreateResult]:
        """An `Agent` entity for each bus."""
        net = self._system.net
        buses = net.bus.index.tolist()
        names = bus_names(net)
        agents: list[CreateResult] = []
        for entity, position in self._agent_positions.items():
            bus = buses[position]
            feeds = [name for name, is_needed in buses_by_feed.items() if is_needed[position]]
            extra_info = {"bus": bus, "name": names[bus], "_feeds": feeds}
            agents.append({"eid": entity, "type": "Agent", "extra_info": extra_info})
        return agents

    def _unit_entities(self) -> list[CreateResult]:
        """A `Unit` entity for each unit, related to the agent at its bus."""
        return [
            {
                "eid": entity,
                "type": "Unit",
                "rel": [f"Agent-{self._system.units[position].bus}"],
                "extra_info": self._unit_info(position),
            }
            for entity, position in self._unit_positions.items()
        ]

    def _unit_info(self, position: int) -> UnitInfo:
        """What a user and the wiring are told of the unit at this position."""
        units = self._units
        system = self._system
        unit = system.units[position]
        element = system.elements[position]
        node = system.node[position]
        needs_mvar = bool(units.reactive.is_fed[position] or units.feed.is_reactive[node])
        feeds = []
        if not (units.fleet.is_unfed[position] or system.is_commanded[position]):
            feeds.append(attrs.UNIT_FEED)
        if needs_mvar or units.draws.may_shed_mvar[position]:
            feeds.append(attrs.UNIT_REACTIVE_FEED)
        return {
            "unit": unit.id,
            "name": unit.name,
            "bus": unit.bus,
            "_device": _device_of(unit),
            "_element": (element.table, element.index),
            "_is_slack": bool(system.is_slack[position]),
            "_is_metered": self._meter_tells_own_power(position),
            "_fed_bus": self._fed_bus_of_node[node],
            "_feeds": feeds,
            "_needs_mvar": needs_mvar,
        }

    def _meter_tells_own_power(self, position: int) -> bool:
        """Whether a meter at this unit's element would tell the power that it is set to."""
        system = self._system
        table = system.elements[position].table
        if table == "added":  # only the cost table has such a unit, and the net does not
            return False
        voltage_dependence = system.circuit.dependence
        if table == "load" and voltage_dependence:
            # The meter of a load that depends on the voltage has the voltage's effect in it.
            return not voltage_dependence.applies[system.node[position]]
        return True

    # The setpoints.

    def by_bus(self, sent: Phasors) -> Phasors:
        """Each node's feed at the one bus where that node is fed, and zero at all other buses."""
        return self._system.circuit.by_bus(sent, 0.0) * self._is_fed_bus

    def _by_attribute(self, setpoints: Setpoints, names: set[str]) -> dict[str, Any]:
        """The values of at least these setpoints' outputs. A feed's is a list, by bus or unit."""
        fleet = self._units.fleet
        beyond_own = setpoints.beyond_own
        unit_feeds = self._units.sent_by_unit(beyond_own)
        node_feeds = phasor_sum_by(fleet.node, unit_feeds, fleet.node_count)
        bus_feeds = self.by_bus(node_feeds)
        arrays = {
            attrs.UNIT_FEED: unit_feeds.real,
            attrs.UNIT_REACTIVE_FEED: unit_feeds.imag,
            attrs.FEED: bus_feeds.real,
            attrs.REACTIVE_FEED: bus_feeds.imag,
            attrs.DEVICE_SETPOINT: setpoints.requested_mw,
        }
        values: dict[str, Any] = {name: arrays[name].tolist() for name in names & arrays.keys()}
        values[attrs.SWITCHING] = setpoints.switching
        values[attrs.VOLTAGE_SETPOINTS] = setpoints.voltages_pu
        values[attrs.RUN_CONTROL] = True
        if attrs.DISPATCHED in names:
            mw_and_mvar = np.column_stack([beyond_own.real, beyond_own.imag]).tolist()
            values[attrs.DISPATCHED] = dict(zip(self._element_names, mw_and_mvar, strict=True))
        return values

    def by_entity(self, setpoints: Setpoints) -> OutputData:
        """All setpoints that the wiring may have connected, by entity and attribute."""
        values = self._by_attribute(setpoints, _ALL_SETPOINTS)
        data = {attrs.DISPATCH: {name: values[name] for name in attrs.ORDERS}}
        for entity, position in self._fed_agents.items():
            data[entity] = {name: values[name][position] for name in _AGENT_SETPOINTS}
        for entity, position in self._unit_positions.items():
            data[entity] = {name: values[name][position] for name in _UNIT_SETPOINTS}
        return data

    # The answer to mosaik.

    def data(
        self, requested: Mapping[str, list[str]], record: Record, setpoints: Setpoints | None
    ) -> OutputData:
        """The answer to mosaik's `get_data`, with the results in `record`.

        Without setpoints, the outputs for those are left out.
        """
        data: OutputData = {}
        setpoint_values = {}
        if setpoints:
            setpoint_values = self._by_attribute(setpoints, set().union(*requested.values()))
        for entity, names in requested.items():
            values = data.setdefault(entity, {})
            # The `Dispatch` entity has no position, and gives the values of all buses at once.
            position = self._unit_positions.get(entity, self._agent_positions.get(entity))
            for name in dict.fromkeys(names):  # mosaik may ask for one output several times
                if name.startswith(attrs.NEWS_PREFIX):
                    values |= self._news(record, entity, name)
                elif name not in _ALL_SETPOINTS:
                    values[name] = self._result(record, entity, name)
                elif setpoints is None:
                    continue
                elif name == attrs.SETPOINTS:
                    values[name] = self.by_entity(setpoints)
                elif position is None:
                    values[name] = setpoint_values[name]
                else:
                    values[name] = setpoint_values[name][position]
        return data

    def _result(self, record: Record, entity: str, name: str) -> str | float:
        """The value of an entity's result in the record, or NaN if the record lacks it."""
        if entity == attrs.DISPATCH:
            return record.step.get(attrs.TOTALS[name], math.nan)
        if name == attrs.PRICE:
            values = record.bus_price
            positions = self._agent_positions
        else:
            values = getattr(record, attrs.UNIT_RESULTS[name])
            positions = self._unit_positions
        return math.nan if values is None else float(values[positions[entity]])

    def _news(self, record: Record, entity: str, name: str) -> dict[str, str | float]:
        """An output for news with its value, or nothing if the result is NaN or has been given."""
        value = self._result(record, entity, name.removeprefix(attrs.NEWS_PREFIX))
        is_known = isinstance(value, str) or not math.isnan(value)
        news = _News(record.step.get("time"), value)
        if not is_known or self._last_news.get((entity, name)) == news:
            return {}
        self._last_news[entity, name] = news
        return {name: value}
