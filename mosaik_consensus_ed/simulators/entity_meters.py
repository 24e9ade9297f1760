"""Makes one `Measurement` from the meters that reach the `Agent` and `Unit` entities one by one.

That is how a grid simulator with an entity for each bus, line and element reports a power flow.
If its net is in this process, the wiring may read some of the same meters from the net's result
tables instead. Those arrive together, in a `NetState`.

A unit's *element* is its row in the net, such as a generator. Its *feed* is the power that the
dispatch sends beside that. The *wiring* is the code that joins the dispatch to a world.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from mosaik_api_v3.types import InputData

from ..inputs.grids.power_system import PowerSystem
from ..model.arrays import Floats
from ..operation.plant.measurement import Measurement
from . import attributes as attrs
from .derived import (
    fill_in_slack_voltages,
    line_currents_ka,
    trafo_currents_mva,
    with_powers_by_flows,
)
from .input_values import EntityInputs, meter_array, meter_array_if_any, only, only_or_default
from .net_state import NetState

# The rows of an array that has both kinds of power.
_ACTIVE = 0
_REACTIVE = 1
# The inputs for what a unit's element gives, each with the kind of power that it tells.
_ELEMENT_METERS = {
    attrs.OWN: _ACTIVE,
    attrs.OWN_REACTIVE: _REACTIVE,
    attrs.OWN_WITH_FEED: _ACTIVE,
    attrs.OWN_REACTIVE_WITH_FEED: _REACTIVE,
}

MeterColumns = dict[str, list[float] | Floats]
"""By the name of a kind of meter: its values, by position in a table of the net."""


_NOTHING_SEEN: NetState = {"changes": [], "own_mw": {}}


def net_state_in(inputs: InputData) -> NetState:
    """The net's state among a step's inputs, or an empty one if none has come."""
    return only_or_default(inputs.get(attrs.DISPATCH, {}), attrs.NET_STATE, _NOTHING_SEEN)


@dataclass
class _RawMeters:
    """The meters' values of one power flow as they came, sorted by what they measure."""

    element_power: tuple[Floats, Floats]
    """By unit: the MW and the Mvar of its element, with the signs of pandapower's tables."""
    by_bus: MeterColumns = field(default_factory=dict)
    by_line: MeterColumns = field(default_factory=dict)
    by_trafo: MeterColumns = field(default_factory=dict)


def _put(columns: MeterColumns, name: str, length: int, position: int, value: float) -> None:
    """Put a value in its column. A new column starts with NaN at every position."""
    if name not in columns:
        columns[name] = [math.nan] * length
    columns[name][position] = value


def _as_arrays(columns: MeterColumns) -> dict[str, Floats]:
    return {name: meter_array(values) for name, values in columns.items()}


class EntityMeters:
    """Gathers the meters at the dispatch's entities, and works out those that are missing."""

    def __init__(
        self,
        system: PowerSystem,
        agents: Mapping[str, int],
        units: Mapping[str, int],
        unmetered: Mapping[str, list[int]],
        needs_angles: bool,
    ) -> None:
        """`agents` and `units` give the position of each entity's bus or unit, by entity id.

        `unmetered` has the buses without a meter for their `voltage`, and for their `power`.
        With `needs_angles`, voltages that come without angles are dropped.
        """
        net = system.net
        self._system = system
        self._agents = agents
        self._units = units
        self._needs_angles = needs_angles
        self._lacks_voltage_meter = net.bus.index.isin(unmetered.get("voltage", []))
        self._lacks_power_meter = net.bus.index.isin(unmetered.get("power", []))
        self._lines = {line: position for position, line in enumerate(net.line.index.tolist())}
        self._trafos = {trafo: position for position, trafo in enumerate(net.trafo.index.tolist())}
        self._direction = np.array([element.direction for element in system.elements])
        """By unit: the sign that turns the power in its element's table into an injection."""
        self.has_feed = np.zeros((2, len(units)), dtype=bool)
        """By (active or reactive, unit): whether its element's meter includes the unit's feed."""
        self.last_line_meters: dict[str, Floats] = {}
        """The lines' meters in the last measurement, by the column of pandapower's results."""

    def measurement(self, inputs: InputData, assumed_mw: Floats) -> Measurement | None:
        """The power flow that a step's inputs tell of, or None if no bus's meter has come.

        `assumed_mw` is what each unit's element is taken to give if no input reports its power.
        """
        net_state = net_state_in(inputs)
        if inputs.keys() <= {attrs.DISPATCH} and "results" not in net_state:
            return None
        raw = self._assumed_meters(assumed_mw)
        self._take_net_state(raw, net_state)
        for entity, entity_inputs in inputs.items():
            if entity in self._agents:
                self._take_agent_meters(raw, self._agents[entity], entity_inputs)
            elif entity in self._units:
                self._take_unit_meters(raw, self._units[entity], entity_inputs)
        if not raw.by_bus:
            return None
        if self._system.unit_of_forming_gen:
            self._add_forming_gens(raw, inputs[attrs.DISPATCH])
        return self._with_gaps_handled(self._as_measurement(raw))

    def _add_forming_gens(self, raw: _RawMeters, dispatch_inputs: EntityInputs) -> None:
        """Count what each gen gives that is a slack for a unit as given by that unit's element."""
        powers_of_gen = only_or_default(dispatch_inputs, attrs.SLACK_GENS, {})
        for gen_id, unit in self._system.unit_of_forming_gen.items():
            powers = powers_of_gen.get(gen_id, (0.0, 0.0))
            for by_unit, power in zip(raw.element_power, powers, strict=True):
                by_unit[unit] = np.nan_to_num(by_unit[unit]) + self._direction[unit] * power

    def _assumed_meters(self, assumed_mw: Floats) -> _RawMeters:
        """What the elements are taken to give, before any meter is read."""
        system = self._system
        element_mw = self._direction * assumed_mw
        # The power flow decides the reactive power of an element that holds a voltage.
        is_unknown = system.is_holder & ~system.is_forming
        element_mvar = np.where(is_unknown, np.nan, self._direction * system.own_mvar)
        return _RawMeters((element_mw, element_mvar))

    def _take_net_state(self, raw: _RawMeters, net_state: NetState) -> None:
        """Take the values that were read from the net's tables."""
        system = self._system
        element_mw = raw.element_power[_ACTIVE]
        for element, p_mw in net_state["own_mw"].items():
            unit = system.unit_of_element.get(element)
            if unit is not None:
                element_mw[unit] = self._direction[unit] * p_mw * system.element_is_on[unit]
        for name, (units, values) in net_state.get("results", {}).items():
            if name in _ELEMENT_METERS:
                power_kind = _ELEMENT_METERS[name]
                raw.element_power[power_kind][units] = values
            elif name in attrs.BUS_MEASUREMENTS:
                raw.by_bus[name] = values
            else:
                raw.by_line[name] = values

    def _take_agent_meters(self, raw: _RawMeters, bus: int, agent_inputs: EntityInputs) -> None:
        """Take the meters of the bus at this position, and of the branches there."""
        for name, sources in agent_inputs.items():
            if name in attrs.BUS_MEASUREMENTS:
                _put(raw.by_bus, name, len(self._agents), bus, only(sources))
            elif place := attrs.parse_meter_name(name):
                table, row, column = place
                if table == "line":
                    _put(raw.by_line, column, len(self._lines), self._lines[row], only(sources))
                else:
                    _put(raw.by_trafo, column, len(self._trafos), self._trafos[row], only(sources))
            elif name == attrs.CURRENT:
                # This input is connected by hand. Each source's id ends in its line's index.
                for source, i_ka in sources.items():
                    row = int(source.rpartition("-")[2])
                    _put(raw.by_line, "i_ka", len(self._lines), self._lines[row], i_ka)

    def _take_unit_meters(self, raw: _RawMeters, unit: int, unit_inputs: EntityInputs) -> None:
        """Take the meters of the element of the unit at this position."""
        for name in unit_inputs.keys() & _ELEMENT_METERS.keys():
            power_kind = _ELEMENT_METERS[name]
            raw.element_power[power_kind][unit] = only(unit_inputs[name])
            self.has_feed[power_kind, unit] = name in attrs.WITH_FEED

    def _as_measurement(self, raw: _RawMeters) -> Measurement:
        """Turn the raw values into arrays, with one current for each branch."""
        system = self._system
        p_mw = meter_array_if_any(raw.by_bus, attrs.ACTIVE)
        q_mvar = meter_array_if_any(raw.by_bus, attrs.REACTIVE)
        vm_pu = meter_array_if_any(raw.by_bus, attrs.VOLTAGE)
        va_deg = meter_array_if_any(raw.by_bus, attrs.ANGLE)
        if p_mw is None:
            p_mw = np.full(len(self._agents), np.nan)
        if vm_pu is not None and self._lacks_voltage_meter.any():
            fill_in_slack_voltages(system, self._lacks_voltage_meter, vm_pu, va_deg)

        self.last_line_meters = _as_arrays(raw.by_line)
        i_ka = line_currents_ka(system.net, self.last_line_meters, vm_pu)
        own_mw, own_mvar = self._direction * meter_array(raw.element_power)
        trafo_mva = None
        if raw.by_trafo:
            trafo_mva = trafo_currents_mva(system.net, _as_arrays(raw.by_trafo), vm_pu)

        if va_deg is None and self._needs_angles:
            vm_pu = None
        return Measurement(
            bus_p_mw=p_mw,
            line_i_ka=i_ka,
            own_mw=own_mw,
            vm_pu=vm_pu,
            va_deg=va_deg,
            bus_q_mvar=q_mvar,
            own_mvar=own_mvar,
            trafo_mva=trafo_mva,
        )

    def _with_gaps_handled(self, measurement: Measurement) -> Measurement:
        """Mark the buses without a voltage meter, and fill in those without a power meter."""
        if measurement.vm_pu is not None:
            lacks_voltage = self._lacks_voltage_meter & np.isnan(measurement.vm_pu)
            if lacks_voltage.any():
                measurement = replace(measurement, lacks_voltage=lacks_voltage, va_deg=None)
        if self._lacks_power_meter.any():
            return with_powers_by_flows(self._system.circuit, measurement, self._lacks_power_meter)
        return measurement
