"""Gathers the dispatch simulator's inputs into arrays."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..inputs.grids.elements import DIRECTION
from ..inputs.grids.entries import NetEntry, as_entry
from ..inputs.grids.power_system import PowerSystem
from ..inputs.grids.tables import serving
from ..model.arrays import Floats, Phasors
from ..model.errors import InputError, shown
from ..operation.plant.measurement import DIVERGED, Measurement
from ..operation.plant.units import Units
from . import attributes as attrs
from .derived import hold_slacks, line_currents_ka, trafo_currents_mva, with_powers_by_flows

_NO_STATE: dict[str, Any] = {"": {"changes": [], "own_mw": {}}}
_BEYOND_ANY_METER = 1e12
_OWN = {attrs.OWN: 0, attrs.OWN_REACTIVE: 1, attrs.WITH_FEED[0]: 0, attrs.WITH_FEED[1]: 1}


def only(sources: dict[str, Any]) -> Any:
    return next(iter(sources.values()))


def _floats(values: list) -> Floats:
    """With NaN for None, and for a value that no meter can show."""
    floats = np.array(values, dtype=float)
    floats[abs(floats) > _BEYOND_ANY_METER] = np.nan
    return floats


def _put(columns: dict[str, list], name: str, count: int, at: int, value: Any) -> None:
    if name not in columns:
        columns[name] = [math.nan] * count
    columns[name][at] = value


def _is_real(value: Any) -> bool:
    return isinstance(np.asarray(value).item(), numbers.Real)


def number(value: Any, source: str, place: object, time: int) -> float:
    """The value that a source gave to an input, or an error if it is no finite number."""
    is_number = isinstance(value, float) or (np.ndim(value) == 0 and _is_real(value))
    if not (is_number and math.isfinite(value)):
        raise InputError(
            f"At time {time}, {source} gave {shown(value)} to {place}. Give a number there."
        )
    return float(value)


def total(sources: dict[str, Any], place: str, time: int) -> float:
    return sum(number(value, source, place, time) for source, value in sources.items())


def of_whole_grid(
    outputs: Mapping[str, Any], system: PowerSystem, own_mw: Floats, own_mvar: Floats
) -> Measurement:
    """With what the units' elements give, as far as the power flow does not decide that."""
    own_mw = own_mw.copy()
    circuit = system.circuit
    for element, p_mw in outputs[attrs.SLACK_OUTPUT].items():
        own_mw[system.unit_of_element[element]] = p_mw
    p_mw, q_mvar, vm_pu, va_deg = (
        _floats(outputs[name]) if name in outputs else None for name in attrs.BUS_MEASUREMENTS
    )
    assert p_mw is not None
    if attrs.HELD_REACTIVE in outputs:
        each_mvar = circuit.by_node(_floats(outputs[attrs.HELD_REACTIVE])) / np.maximum(
            circuit.holders, 1
        )
        own_mvar = np.where(system.is_holder, each_mvar[system.node], own_mvar)
    return Measurement(
        p_mw, _floats(outputs[attrs.CURRENT]), own_mw, vm_pu, va_deg, q_mvar, own_mvar
    )


class Inputs:
    def __init__(
        self, system: PowerSystem, unmetered: Mapping[str, list[int]], needs_angles: bool
    ) -> None:
        """`unmetered` has the buses without a meter for their `voltage`, and for their `power`."""
        self._needs_angles = needs_angles
        self._system = system
        buses = system.net.bus.index
        self._lacks = {name: buses.isin(unmetered.get(name, [])) for name in ("voltage", "power")}
        self.agents = {f"Agent-{bus}": at for at, bus in enumerate(system.net.bus.index)}
        self.units = {f"Unit-{unit.id}": at for at, unit in enumerate(system.units)}
        self._lines = {line: at for at, line in enumerate(system.net.line.index.tolist())}
        self._trafos = {trafo: at for at, trafo in enumerate(system.net.trafo.index.tolist())}
        self._direction = np.array([element.direction for element in system.elements])
        self._fed = {name: np.zeros(len(self.agents)) for name in attrs.BUS_FEEDS}
        self._settings: dict[str, Any] = {}
        self._by_line: dict[str, Floats] = {}
        self.has_feed = np.zeros((2, len(self.units)), dtype=bool)
        """By (active or reactive, unit): whether its element's meter includes the unit's feed."""
        self._last_serial = -1

    def changes(self, inputs: dict[str, Any]) -> list[NetEntry]:
        """What others have done to the net since the last call."""
        whole = inputs.get(attrs.DISPATCH, {})
        changes = only(whole.get(attrs.NET_STATE, _NO_STATE))["changes"]
        cells = [tuple(cell) for serial, *cell in changes if serial > self._last_serial]
        self._last_serial = max((serial for serial, *_ in changes), default=self._last_serial)
        cells += [tuple(cell) for cell in only(whole.get(attrs.CONTROLLED, {"": []}))]
        circuit = self._system.circuit
        net = self._system.net
        for name, sources in whole.items() if only(whole.get(attrs.CONVERGED, {"": True})) else ():
            if (cell := attrs.cell_named(name)) and self._settings.get(name) != only(sources):
                self._settings[name] = only(sources)
                (table, row, column) = cell
                # An element without power cannot show whether it is on.
                is_element = table in DIRECTION and column == "in_service"
                if (
                    not is_element
                    or circuit.by_bus(circuit.grid.energised, False)[
                        self.agents[f"Agent-{net[table].bus[row]}"]
                    ]
                ):
                    cells.append(as_entry(table, row, column, only(sources)))
        return cells

    def shown_changes(self, real: Measurement, moved: Mapping) -> list[NetEntry]:
        """The ratings and held voltages that only the meters of another process tell.

        The dispatch has `moved` some of these voltages itself.
        """
        net = self._system.net
        circuit = self._system.circuit
        cells = list[NetEntry]()
        percent = self._by_line.get("loading_percent", np.zeros(len(self._lines)))
        with np.errstate(all="ignore"):
            rating_ka = (
                100 * real.line_i_ka / percent / (net.line.df * net.line.parallel).to_numpy()
            )
            is_news = (abs(rating_ka / net.line.max_i_ka.to_numpy() - 1) > 1e-4) & (percent > 1e-3)
        for at in np.flatnonzero(is_news & (rating_ka > 0)):
            cells.append(("line", int(net.line.index[at]), "max_i_ka", float(rating_ka[at])))
        for table in ("gen", "ext_grid") if real.vm_pu is not None else ():
            for row in serving(net, table).itertuples():
                vm_pu = float(real.vm_pu[self.agents[f"Agent-{row.bus}"]])  # type: ignore[index]
                is_held = not circuit.may_release[circuit.grid.node_of_bus[row.bus]]
                if (
                    is_held
                    and 1e-7 < abs(vm_pu - row.vm_pu) < 0.2
                    and f"{table}:{row.Index}" not in moved
                ):
                    cells.append((table, row.Index, "vm_pu", vm_pu))
        return cells

    def declared(self, time: int, inputs: dict[str, Any]) -> Phasors:
        """What others say that they inject at each bus. A sum stays until any value comes again."""
        for entity in inputs.keys() & self.agents.keys():
            for name in inputs[entity].keys() & attrs.BUS_FEEDS.keys():
                place = f"{name} of bus {entity.partition('-')[2]}"
                self._fed[name][self.agents[entity]] = total(inputs[entity][name], place, time)
        return np.sum([attrs.BUS_FEEDS[name] * fed + 0j for name, fed in self._fed.items()], 0)

    def measurement(
        self, inputs: dict[str, Any], own_mw: Floats | None = None
    ) -> Measurement | None:
        """`own_mw` is what a unit's element gives if nothing else tells."""
        whole = inputs.get(attrs.DISPATCH, {})
        if not only(whole.get(attrs.CONVERGED, {"": True})):
            return DIVERGED
        if "P[MW]" not in whole:
            return self._from_entities(inputs, self._system.own_mw if own_mw is None else own_mw)
        outputs = {name: only(sources) for name, sources in whole.items()}
        return of_whole_grid(outputs, self._system, self._system.own_mw, self._system.own_mvar)

    def _from_entities(self, inputs: dict[str, Any], assumed_mw: Floats) -> Measurement | None:
        state = only(inputs.get(attrs.DISPATCH, {}).get(attrs.NET_STATE, _NO_STATE))
        if inputs.keys() <= {attrs.DISPATCH} and "results" not in state:
            return None
        by_bus: dict[str, list] = {}
        by_line: dict[str, list] = {}
        by_trafo: dict[str, list] = {}
        own_mw = self._direction * assumed_mw
        system = self._system
        own_mvar = np.where(system.is_holder, np.nan, self._direction * system.own_mvar)
        for element, p_mw in state["own_mw"].items():
            if (at := system.unit_of_element.get(element)) is not None:
                own_mw[at] = self._direction[at] * p_mw * self._system.element_is_on[at]
        for name, (places, values) in state.get("results", {}).items():
            if name in _OWN:
                (own_mw, own_mvar)[_OWN[name]][places] = values
            else:
                (by_bus if name in attrs.BUS_MEASUREMENTS else by_line)[name] = values
        for entity, attributes in inputs.items():
            if (at := self.agents.get(entity)) is not None:
                for name, sources in attributes.items():
                    if name in attrs.BUS_MEASUREMENTS:
                        _put(by_bus, name, len(self.agents), at, only(sources))
                    elif cell := attrs.cell_named(name):
                        table, row, column = cell
                        columns, places = (
                            (by_line, self._lines) if table == "line" else (by_trafo, self._trafos)
                        )
                        _put(columns, column, len(places), places[row], only(sources))
                    elif name == attrs.CURRENT:  # connected by hand: the id ends in the index
                        for source, value in sources.items():
                            line = self._lines[int(source.rpartition("-")[2])]
                            _put(by_line, "i_ka", len(self._lines), line, value)
            elif (at := self.units.get(entity)) is not None:
                for name in attributes.keys() & _OWN.keys():
                    (own_mw, own_mvar)[_OWN[name]][at] = only(attributes[name])
                    self.has_feed[_OWN[name], at] = name in attrs.WITH_FEED
        if not by_bus:
            return None
        p_mw, q_mvar, vm_pu, va_deg = (
            _floats(by_bus[name]) if name in by_bus else None for name in attrs.BUS_MEASUREMENTS
        )
        p_mw = np.full(len(self.agents), np.nan) if p_mw is None else p_mw
        if vm_pu is not None and self._lacks["voltage"].any():
            hold_slacks(system, self._lacks["voltage"], vm_pu, va_deg)
        self._by_line = {column: _floats(values) for column, values in by_line.items()}
        i_ka = line_currents_ka(system.net, self._by_line, vm_pu)
        given_mw, given_mvar = self._direction * _floats([own_mw, own_mvar])
        trafo_mva = None
        if by_trafo:
            told = {column: _floats(values) for column, values in by_trafo.items()}
            trafo_mva = trafo_currents_mva(system.net, told, vm_pu)
        if va_deg is None and self._needs_angles:
            vm_pu = None
        found = Measurement(
            p_mw, i_ka, given_mw, vm_pu, va_deg, q_mvar, given_mvar, trafo_mva=trafo_mva
        )
        if vm_pu is not None and (lacks_voltage := self._lacks["voltage"] & np.isnan(vm_pu)).any():
            found = replace(found, lacks_voltage=lacks_voltage, va_deg=None)
        lacking = self._lacks["power"]
        return with_powers_by_flows(system.circuit, found, lacking) if lacking.any() else found

    def announced(self, inputs: dict[str, Any]) -> Phasors | None:
        """Each node's demand beyond the net's own."""
        whole = inputs.get(attrs.DISPATCH, {})
        if attrs.ANNOUNCED not in whole:
            return None
        p_mw, q_mvar = (
            only(whole.get(name, {"": 0.0})) for name in (attrs.ANNOUNCED, attrs.ANNOUNCED_REACTIVE)
        )
        return self._system.circuit.node_power(np.asarray(p_mw) + 1j * np.asarray(q_mvar))

    def put_offers(self, time: int, inputs: dict[str, Any], states: Units) -> None:
        """Maxima, prices and loads' series. A missing value leaves the last one in force."""
        for unit, power in only(inputs.get(attrs.DISPATCH, {}).get(attrs.DRAWS, {"": {}})).items():
            states.draws.series[self.units[f"Unit-{unit}"]] = complex(*power)
        for name, offered in (
            (attrs.MAXIMUM, states.offered_mw),
            (attrs.LINEAR_COST, states.prices.offered),
        ):
            for entity, attributes in inputs.items():
                if name not in attributes:
                    continue
                source, value = next(iter(attributes[name].items()))
                if entity == attrs.DISPATCH:
                    offered[[self.units[f"Unit-{unit}"] for unit in value]] = [*value.values()]
                elif not (value is None or (np.ndim(value) == 0 and _is_real(value))):
                    raise InputError(
                        f"At time {time}, {source} gave {value!r} to {name} of {entity}. "
                        "Give a number there."
                    )
                elif value is not None and math.isfinite(value):
                    offered[self.units[entity]] = value
