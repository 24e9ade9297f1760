"""Turns the inputs of the dispatch's mosaik simulator into the arrays that the controller takes.

The couplings ask `Inputs` for each kind of input: the meters, the changes that others have made to
the net, the demand that is told beforehand, and the units' *offers*, which are their maxima and the
values of their series. Values arrive in one of two ways. Either each `Agent` and `Unit` entity gets
its own, or, in a study, the `Dispatch` entity gets those of the whole grid at once.

A unit's *element* is its row in the net, such as a generator. An *entry* is one value in the net's
tables. A *node* is a set of buses that closed switches join. A *study* is a run whose world this
package builds itself. The *wiring* is the code that joins the dispatch to a world. *Others* are the
user's simulators and script. A *feed* is the power that the dispatch sends beside a unit's element.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from mosaik_api_v3.types import InputData

from ..inputs.grids.elements import DIRECTION
from ..inputs.grids.entries import NetEntry, as_entry
from ..inputs.grids.power_system import PowerSystem
from ..inputs.grids.series_columns import fault_in
from ..inputs.grids.tables import rows_in_service
from ..model.arrays import Floats, Phasors
from ..model.errors import InputError
from ..operation.plant.measurement import DIVERGED, Measurement
from ..operation.plant.units import Units
from . import attributes as attrs
from .entity_meters import EntityMeters, net_state_in
from .input_values import (
    EntityInputs,
    is_real_scalar,
    meter_array,
    meter_array_if_any,
    number,
    only,
    only_or_default,
)

# The next four constants are for a grid in another process, whose changes only the meters show. A
# line's rating has changed if its meters imply one that differs from the net's by more than this
# share.
_RATING_TOLERANCE = 1e-4
# The implied rating is a current divided by a loading, which says nothing if both are nearly zero.
# So a line that is loaded no more than this keeps its rating.
_LEAST_TELLING_LOADING_PERCENT = 1e-3
# The measured voltage at a generator or an external grid is taken for a new setpoint if it differs
# from the net's by more than the first of these and less than the second. Otherwise the net's
# setpoint stays.
_LEAST_SETPOINT_CHANGE_PU = 1e-7
_MOST_SETPOINT_CHANGE_PU = 0.2


def whole_grid_measurement(
    outputs: Mapping[str, Any], system: PowerSystem, own_mw: Floats, own_mvar: Floats
) -> Measurement:
    """The measurement of a power flow whose `outputs` hold, by attribute, the whole grid's values.

    `own_mw` and `own_mvar` are what the units' elements are set to give. The power flow overrules
    them for a slack's active power, and for the reactive power of elements that hold a voltage.
    """
    own_mw = own_mw.copy()
    for element, p_mw in outputs[attrs.SLACK_OUTPUT].items():
        if element in system.unit_of_forming_gen:
            own_mw[system.unit_of_forming_gen[element]] += p_mw
        else:
            own_mw[system.unit_of_element[element]] = p_mw
    if attrs.HELD_REACTIVE in outputs:
        # The elements that hold the same node's voltage share its reactive power equally.
        circuit = system.circuit
        node_mvar = circuit.by_node(meter_array(outputs[attrs.HELD_REACTIVE]))
        share_mvar = node_mvar / np.maximum(circuit.holders, 1)
        held_mvar = share_mvar[system.node] + own_mvar * system.is_forming
        own_mvar = np.where(system.is_holder, held_mvar, own_mvar)
    return Measurement(
        bus_p_mw=meter_array(outputs[attrs.ACTIVE]),
        line_i_ka=meter_array(outputs[attrs.CURRENT]),
        own_mw=own_mw,
        vm_pu=meter_array_if_any(outputs, attrs.VOLTAGE),
        va_deg=meter_array_if_any(outputs, attrs.ANGLE),
        bus_q_mvar=meter_array_if_any(outputs, attrs.REACTIVE),
        own_mvar=own_mvar,
    )


def _has_converged(dispatch_inputs: EntityInputs) -> bool:
    """Whether the power flow converged. It has, unless the grid simulator says otherwise."""
    return only_or_default(dispatch_inputs, attrs.CONVERGED, True)


class Inputs:
    """Reads the dispatch simulator's inputs, and remembers what lasts from step to step."""

    def __init__(
        self, system: PowerSystem, unmetered: Mapping[str, list[int]], needs_angles: bool
    ) -> None:
        """`unmetered` has the buses without a meter for their `voltage`, and for their `power`."""
        self._system = system
        self.agents = {f"Agent-{bus}": place for place, bus in enumerate(system.net.bus.index)}
        """By the id of each `Agent` entity: the position of its bus in the net's table."""
        self.units = {f"Unit-{unit.id}": place for place, unit in enumerate(system.units)}
        """By the id of each `Unit` entity: the position of its unit."""
        self._entity_meters = EntityMeters(system, self.agents, self.units, unmetered, needs_angles)
        self.has_feed = self._entity_meters.has_feed
        """By (active or reactive, unit): whether its element's meter includes the unit's feed."""
        self._declared = {name: np.zeros(len(self.agents)) for name in attrs.BUS_FEEDS}
        """By attribute and bus: the sum of the last values that others have declared there."""
        self._last_settings: dict[str, float] = {}
        """By input: the last value of each meter that tells a setting, such as a tap."""
        self._last_serial = -1
        """The serial number of the last change that was taken. The wiring counts from zero."""

    def changes(self, inputs: InputData) -> list[NetEntry]:
        """The entries that others have set in the net since the last call.

        The entries that pandapower's controllers set are listed whether or not they have changed.
        """
        dispatch_inputs = inputs.get(attrs.DISPATCH, {})
        entries = self._changes_seen_in_net(inputs)
        for entry in only_or_default(dispatch_inputs, attrs.CONTROLLED, ()):
            entries.append(tuple(entry))
        if _has_converged(dispatch_inputs):
            entries += self._changes_of_metered_settings(dispatch_inputs)
        return entries

    def _changes_seen_in_net(self, inputs: InputData) -> list[NetEntry]:
        """The changes that the wiring has seen in the net, except those already returned."""
        changes = net_state_in(inputs)["changes"]
        entries = [
            (table, row, column, value)
            for serial, table, row, column, value in changes
            if serial > self._last_serial
        ]
        self._last_serial = max((serial for serial, *_ in changes), default=self._last_serial)
        return entries

    def _changes_of_metered_settings(self, dispatch_inputs: EntityInputs) -> list[NetEntry]:
        """The settings, such as taps and switches, whose meters show a new value."""
        entries = []
        for name, sources in dispatch_inputs.items():
            place = attrs.parse_meter_name(name)
            if place is None:
                continue
            value = only(sources)
            if self._last_settings.get(name) == value:
                continue
            self._last_settings[name] = value
            if self._can_show_setting(place):
                entries.append(as_entry(place.table, place.row, place.column, value))
        return entries

    def _can_show_setting(self, place: attrs.MeterPlace) -> bool:
        """Whether a setting's meter can be trusted.

        An element at a bus without supply gives no power, so it cannot show whether it is on.
        """
        tells_if_element_is_on = place.table in DIRECTION and place.column == "in_service"
        if not tells_if_element_is_on:
            return True
        circuit = self._system.circuit
        bus = self._system.net[place.table].bus[place.row]
        is_energised = circuit.by_bus(circuit.grid.energised, False)
        return is_energised[self.agents[f"Agent-{bus}"]]

    def implied_changes(self, real: Measurement, moved: Mapping[str, float]) -> list[NetEntry]:
        """The changed ratings and voltage setpoints that a measurement implies.

        This is for a grid in another process, whose net cannot be seen. `moved` has the elements,
        such as `gen:0`, whose voltage setpoints the dispatch has moved itself.
        """
        entries = self._implied_ratings(real.line_i_ka)
        if real.vm_pu is not None:
            entries += self._implied_voltage_setpoints(real.vm_pu, moved)
        return entries

    def _implied_ratings(self, line_i_ka: Floats) -> list[NetEntry]:
        """The lines' ratings that follow from their currents and loadings, where they are new."""
        lines = self._system.net.line
        line_meters = self._entity_meters.last_line_meters
        loading_percent = line_meters.get("loading_percent", np.zeros(len(line_i_ka)))
        with np.errstate(all="ignore"):
            rating_ka = 100 * line_i_ka / loading_percent / (lines.df * lines.parallel).to_numpy()
            differs = abs(rating_ka / lines.max_i_ka.to_numpy() - 1) > _RATING_TOLERANCE
            is_loaded = loading_percent > _LEAST_TELLING_LOADING_PERCENT
        return [
            ("line", int(lines.index[position]), "max_i_ka", float(rating_ka[position]))
            for position in np.flatnonzero(differs & is_loaded & (rating_ka > 0))
        ]

    def _implied_voltage_setpoints(
        self, vm_pu: Floats, moved: Mapping[str, float]
    ) -> list[NetEntry]:
        """The measured voltages at generators and external grids, where they are new setpoints."""
        circuit = self._system.circuit
        entries: list[NetEntry] = []
        for table in ("gen", "ext_grid"):
            for row in rows_in_service(self._system.net, table).itertuples():
                measured_pu = float(vm_pu[self.agents[f"Agent-{row.bus}"]])
                if circuit.may_release[circuit.grid.node_of_bus[row.bus]]:
                    continue  # its voltage may have left the setpoint at a reactive limit
                change_pu = abs(measured_pu - row.vm_pu)
                is_new = _LEAST_SETPOINT_CHANGE_PU < change_pu < _MOST_SETPOINT_CHANGE_PU
                if is_new and f"{table}:{row.Index}" not in moved:
                    entries.append((table, row.Index, "vm_pu", measured_pu))
        return entries

    def declared(self, time: int, inputs: InputData) -> Phasors:
        """By bus: the complex power that others declare to its `Agent` that they inject there.

        The sum at each input stays in force until any value comes to that input again.
        """
        for entity in inputs.keys() & self.agents.keys():
            agent_inputs = inputs[entity]
            for name in agent_inputs.keys() & attrs.BUS_FEEDS.keys():
                place = f"{name} of bus {entity.removeprefix('Agent-')}"
                sources = agent_inputs[name]
                total = sum(number(value, source, place, time) for source, value in sources.items())
                self._declared[name][self.agents[entity]] = total
        injections = [attrs.BUS_FEEDS[name] * power + 0j for name, power in self._declared.items()]
        return np.sum(injections, axis=0)

    def measurement(self, inputs: InputData, own_mw: Floats | None = None) -> Measurement | None:
        """The power flow that the meters show: `DIVERGED` if it diverged, None if none has come.

        `own_mw` is what each unit's element is taken to give if no input reports its power. By
        default, that is the element's power in the net.
        """
        system = self._system
        dispatch_inputs = inputs.get(attrs.DISPATCH, {})
        if not _has_converged(dispatch_inputs):
            return DIVERGED
        if attrs.ACTIVE in dispatch_inputs:
            outputs = {name: only(sources) for name, sources in dispatch_inputs.items()}
            return whole_grid_measurement(outputs, system, system.own_mw, system.own_mvar)
        assumed_mw = system.own_mw if own_mw is None else own_mw
        return self._entity_meters.measurement(inputs, assumed_mw)

    def announced(self, inputs: InputData) -> Phasors | None:
        """By node: the demand beyond the net's own that a study announces. None if none came."""
        dispatch_inputs = inputs.get(attrs.DISPATCH, {})
        if attrs.ANNOUNCED not in dispatch_inputs:
            return None
        p_mw = only(dispatch_inputs[attrs.ANNOUNCED])
        q_mvar = only_or_default(dispatch_inputs, attrs.ANNOUNCED_REACTIVE, 0.0)
        return self._system.circuit.node_power(np.asarray(p_mw) + 1j * np.asarray(q_mvar))

    def loads(self, inputs: InputData) -> Phasors | None:
        """By node: what a study's loads draw, but for those that are units. None if none came."""
        dispatch_inputs = inputs.get(attrs.DISPATCH, {})
        if attrs.LOADS not in dispatch_inputs:
            return None
        p_mw, q_mvar = np.asarray(only(dispatch_inputs[attrs.LOADS]))
        return self._system.circuit.node_power(p_mw + 1j * q_mvar)

    def put_offers(self, time: int, inputs: InputData, states: Units) -> None:
        """Write what has come for the units into their `states`: maxima, series, and draws.

        A flexible load's *draw* is what it takes unless it is shed. A missing value leaves the last
        one in force.
        """
        self._put_study_offers(inputs.get(attrs.DISPATCH, {}), states)
        for entity in inputs.keys() & self.units.keys():
            for name, sources in inputs[entity].items():
                if name == attrs.MAXIMUM or name in attrs.COLUMN_OF_INPUT:
                    self._put_offer(time, entity, name, sources, states)

    def _put_offer(
        self, time: int, entity: str, name: str, sources: Mapping[str, Any], states: Units
    ) -> None:
        """Take the value at one input of a `Unit`, unless it is None or not finite."""
        source, value = next(iter(sources.items()))

        def refusal(remedy: str) -> InputError:
            return InputError(
                f"At time {time}, {source} gave {value!r} to {name} of {entity}. {remedy}"
            )

        if value is not None and not is_real_scalar(value):
            raise refusal("Give a number there.")
        if value is None or not math.isfinite(value):
            return
        position = self.units[entity]
        if name == attrs.MAXIMUM:
            states.offered_mw[position] = value
            return
        column = attrs.COLUMN_OF_INPUT[name]
        if fault := fault_in(np.array([value]), column, self._system.units[position]):
            raise refusal(fault.remedy)
        states.series.put(column, [position], [value])

    def _put_study_offers(self, dispatch_inputs: EntityInputs, states: Units) -> None:
        """Take what a study gives the `Dispatch` entity for all units at once, by their ids."""

        def positions_in(by_unit_id: Mapping[str, object]) -> list[int]:
            return [self.units[f"Unit-{unit_id}"] for unit_id in by_unit_id]

        if draws := only_or_default(dispatch_inputs, attrs.DRAWS, {}):
            states.draws.series[positions_in(draws)] = [complex(*draw) for draw in draws.values()]
        if maxima_mw := only_or_default(dispatch_inputs, attrs.MAXIMUM, {}):
            states.offered_mw[positions_in(maxima_mw)] = list(maxima_mw.values())
        series = only_or_default(dispatch_inputs, attrs.SERIES, {})
        if attrs.LINEAR_COST in dispatch_inputs:
            series = {**series, "linear_cost": only(dispatch_inputs[attrs.LINEAR_COST])}
        for column, values in series.items():
            states.series.put(column, positions_in(values), list(values.values()))
