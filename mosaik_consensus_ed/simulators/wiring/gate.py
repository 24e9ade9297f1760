"""Stands before the grid simulator's step, and adds the dispatch's feeds to what others send.

A *feed* is a power that the dispatch sends to an input of the grid, to move a unit to its setpoint.
A *device* is an entity of a user's simulator that is a unit, such as a plant or a battery.
A *port* ties one attribute of the grid simulator to a table, row and column of the net. *Others*
are the user's simulators. The *planner* is a simulator that lets the dispatch plan before the grid.

A grid simulator sums what reaches an input in one step, and may keep that until more comes. A feed
that arrived alone would thus replace an earlier event's value, or the net's own. So the gate works
out the value that each input would *hold* without the dispatch, and sends the sum of that and the
feed.

The gate also tells the dispatch what the others send: ahead of the grid's step if the planner asks,
and again at that step if anything has changed since.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from mosaik.scenario import Entity
from mosaik_api_v3.types import InputData, OutputData

from ...inputs.grids.entries import NetEntry, as_entry
from ..attributes import MAXIMUM
from ..couplings.flow import ComingFlow
from ..grids.adapter import POWER, GridAdapter, Port
from ..input_values import number
from . import private
from .connection import Transform, Value
from .private import Step
from .watch import GridWatch

TURN = "turn of the dispatch"
"""The input by which the grid waits for the dispatch. The grid's simulator never sees it."""
MAXIMUM_OF = "maximum of "
"""Followed by a unit's entity id: the input for its maximum, which the grid never sees either."""
_NET = ""
"""Stands in place of a source's id, for the value that an element has in the net."""

Powers = dict[Port, dict[str, float]]
"""The values at the grid's inputs for power, by input and then by the full id of their source."""


@dataclass(frozen=True)
class Feed:
    """An output of the dispatch, and the input of the grid simulator that takes it."""

    source: Entity
    source_attr: str
    target: Entity
    target_attr: str
    port: Port | None = None
    """The input in the terms of the net. None for one of the whole grid, such as for switching."""


class SourceAtInput(NamedTuple):
    """An input of the grid, and the full id of one entity that sends to it."""

    port: Port
    source_id: str


class _Foresight(NamedTuple):
    """What the dispatch has been told of a step of the grid ahead of that step."""

    time: int
    held: Powers
    settings: list[NetEntry]


class Gate:
    """Intercepts each step of the grid simulator, to read its inputs and to add the feeds."""

    def __init__(self, watch: GridWatch, dispatch: Entity, device_ids: Collection[str]) -> None:
        self._watch = watch
        self._adapter: GridAdapter = watch.adapter
        self._dispatch = dispatch
        self._device_ids = device_ids
        self._feeds: list[Feed] = []
        self._feed_source_ids: set[str] = set()
        self._held: Powers = {}
        """What the inputs would hold without the dispatch, as of the grid's last step."""
        self._foresight: _Foresight | None = None
        """None unless the planner has asked about the grid's coming step."""
        self._grid_step_count = 0
        self._injections: dict[Port, float] = {}
        """The cache of `_injection`."""
        self._load_ports = _bus_inputs_for_loads(self._adapter)
        self.counted_elsewhere: set[SourceAtInput] = set()
        """The inputs' sources whose power is also a unit's maximum, and so would count twice.

        The unit gives that power, and the gate sets the source's value to 0.
        """

    def install(self, feeds: list[Feed], device_ports: Collection[Port]) -> None:
        """Start to intercept the grid's steps. Call it when the run begins.

        `device_ports` are the inputs that the devices feed.
        """
        self._feeds = feeds
        self._feed_source_ids = {feed.source.full_id for feed in feeds}
        feed_ports = [feed.port for feed in feeds if feed.port]
        for port in (*feed_ports, *device_ports):
            if port.table != "bus":
                self._held[port] = {_NET: self._adapter.value_in_net(port)}
        private.intercept_steps(self._adapter.grid, self._step)

    def once_in_a_step(self, transform: Transform) -> Transform:
        """Wrap a connection's transform, so that it runs once for a value in each step of the grid.

        A user's transform may count or draw at random. Without the wrapper, it would run once
        when the inputs are foreseen, and again when the grid steps.
        """
        last_step_count: int | None = None
        last_value: Value = None
        last_result: Value = None

        def transform_once(value: Value) -> Value:
            """The transformed value, from memory if this step has already asked for it."""
            nonlocal last_step_count, last_value, last_result
            if last_step_count != self._grid_step_count or last_value is not value:
                last_result = transform(value)
                last_step_count = self._grid_step_count
                last_value = value
            return last_result

        return transform_once

    def foresee(self, time: int) -> ComingFlow:
        """The grid's next power flow without the dispatch, as far as its inputs have come."""
        inputs = private.coming_inputs(self._adapter.grid, time)
        arrived, settings = self._read_inputs(time, inputs)
        held = self._held_after(arrived)
        self._foresight = _Foresight(time, held, settings)
        return self._coming_flow(time, held, settings)

    async def _step(self, time: int, inputs: InputData, real_step: Step) -> int | None:
        """Take a step of the grid: tell the dispatch any news, and step with its feeds added."""
        arrived, settings = self._read_inputs(time, inputs)
        self._held = self._held_after(arrived)
        news = None
        if self._foresight != _Foresight(time, self._held, settings):
            news = self._coming_flow(time, self._held, settings)
            news["maxima"] = self._maxima(inputs)
        self._foresight = None
        self._grid_step_count += 1
        self._watch.time = time
        setpoints = await private.call(self._dispatch, "_before_flow", time, news)
        return await real_step(time, self._with_feeds(inputs, arrived, setpoints))

    # Reading what the other simulators send.

    def _read_inputs(self, time: int, inputs: InputData) -> tuple[Powers, list[NetEntry]]:
        """The powers, and the settings such as taps, that other simulators send in one step."""
        powers: Powers = {}
        settings: list[NetEntry] = []
        id_prefix = f"{self._adapter.grid.sid}."
        for eid, attributes in inputs.items():
            for attribute, sources in attributes.items():
                port = self._adapter.inputs.get((id_prefix + eid, attribute))
                if not port:
                    continue
                values = self._values_of_others(time, port, sources)
                if not values:
                    continue
                if port.column in POWER:
                    powers[port] = values
                else:
                    setting = port.converted(sum(values.values()))
                    settings.append(as_entry(*port.entry_key, setting))
        return powers, settings

    def _values_of_others(
        self, time: int, port: Port, sources: dict[str, Value]
    ) -> dict[str, float]:
        """The numbers that others send to one input, by the full id of their source.

        A value that is no finite number raises an `InputError`.
        """
        values = {}
        for source_id, value in sources.items():
            if source_id in self._feed_source_ids:
                continue
            if value is None and self._adapter.may_get_none:
                continue
            values[source_id] = number(value, source_id, port, time)
            if self.counted_elsewhere and (port, source_id) in self.counted_elsewhere:
                values[source_id] = 0.0
        return values

    def _held_after(self, arrived: Powers) -> Powers:
        """What the inputs hold once these powers have arrived.

        In a simulator that does not remember its inputs, only the net's own values last.
        """
        if self._adapter.remembers:
            return self._held | arrived
        lasting = {port: values if _NET in values else {} for port, values in self._held.items()}
        return lasting | arrived

    def _injection(self, port: Port) -> float:
        """The MW or Mvar that a value of 1 at this input injects into the grid."""
        if port not in self._injections:
            self._injections[port] = self._adapter.into_grid(port)
        return self._injections[port]

    # Telling the dispatch.

    def _coming_flow(self, time: int, held: Powers, settings: list[NetEntry]) -> ComingFlow:
        """Describe the power flow that these inputs make, with the devices' power set apart."""
        powers: list[NetEntry] = []
        profile_row = self._adapter.profile_row(time)
        given_mw = dict.fromkeys(self._device_ids, 0.0) | self._profile_loads_mw(profile_row)
        for port, values in held.items():
            without_devices = sum(values.values())
            if self._device_ids and port.column == "p_mw":
                for device_id in values.keys() & self._device_ids:
                    given_mw[device_id] += values[device_id] * self._injection(port)
                    without_devices -= values[device_id]
            powers.append((*port.entry_key, float(port.converted(without_devices))))
            others_set_element = port.table != "bus" and _NET not in values
            if others_set_element and port.column == "p_mw":
                given_mw[f"{port.table}:{port.row}"] = without_devices * self._injection(port)
        bus_loads, negative_bus_loads = self._bus_loads(held)
        return {
            "powers": powers,
            "bus_loads": bus_loads,
            "negative_bus_loads": negative_bus_loads,
            "given_mw": given_mw,
            "settings": self._watch.changed_limits() + settings,
            "stopped": self._watch.stopped_elements(),
            "profile_row": profile_row,
            "maxima": {},
        }

    def _bus_loads(self, held: Powers) -> tuple[list[NetEntry], list[NetEntry]]:
        """What reaches the buses' inputs for loads: from sources that draw, and that give power.

        Devices are left out.
        """
        at_load_ports = {port: held[port] for port in held if port in self._load_ports}
        givers = {
            (port.row, source)
            for port, values in at_load_ports.items()
            for source, value in values.items()
            if port.column == "p_mw" and value * self._injection(port) > 0
        }
        drawing: list[NetEntry] = []
        giving: list[NetEntry] = []
        for port, values in at_load_ports.items():
            for source, value in values.items():
                if source not in self._device_ids:
                    entries = giving if (port.row, source) in givers else drawing
                    entries.append((*port.entry_key, float(port.converted(value))))
        return drawing, giving

    def _profile_loads_mw(self, profile_row: list[list]) -> dict[str, float]:
        """What each load injects by the grid simulator's own profile, under an id such as `load:3`.

        Such a profile feeds the loads just as another simulator would.
        """
        for table, column, rows, values in profile_row:
            if table == "load" and column == "p_mw":
                given_mw = -self._adapter.net.load.scaling[rows] * values
                return {f"load:{row}": p_mw for row, p_mw in given_mw.items()}
        return {}

    def _maxima(self, grid_inputs: InputData) -> InputData:
        """The units' maxima for this step, in the form of the dispatch's inputs.

        A maximum that has come by `set_data` overrides one that has come by the grid's inputs.
        """
        maxima: InputData = {}
        if private.is_known():
            for unit_eid, attributes in private.waiting_set_data(self._dispatch).items():
                if MAXIMUM in attributes:
                    maxima[unit_eid] = {MAXIMUM: attributes[MAXIMUM]}
        for attribute, sources in grid_inputs.get(self._adapter.grid.eid, {}).items():
            if sources and attribute.startswith(MAXIMUM_OF):
                unit_eid = attribute.removeprefix(MAXIMUM_OF)
                maxima.setdefault(unit_eid, {MAXIMUM: sources})
        return maxima

    # Making the inputs that the grid simulator gets.

    def _with_feeds(self, inputs: InputData, arrived: Powers, setpoints: OutputData) -> InputData:
        """The grid's inputs with the feeds added. `arrived` has what others sent in this step.

        The result is a new dictionary, since mosaik goes on using parts of `inputs`.
        """
        fed_inputs = dict(inputs)
        for port, source_id in self.counted_elsewhere:
            if source_id in arrived.get(port, ()):
                _put(fed_inputs, port.entity.eid, port.attribute, source_id, 0.0)

        # Where nothing has arrived, the first feed must also bring what the input is to hold.
        complete_ports = set(arrived)
        for feed in self._feeds:
            value = setpoints[feed.source.eid][feed.source_attr]
            if feed.port:
                value /= self._injection(feed.port)
                if feed.port not in complete_ports:
                    complete_ports.add(feed.port)
                    value += sum(self._held.get(feed.port, {}).values())
            _put(fed_inputs, feed.target.eid, feed.target_attr, feed.source.full_id, value)

        self._drop_wiring_inputs(fed_inputs)
        return fed_inputs

    def _drop_wiring_inputs(self, inputs: InputData) -> None:
        """Remove the inputs that only the wiring knows, and the grid simulator does not."""
        grid_eid = self._adapter.grid.eid
        attributes = inputs.pop(grid_eid, {})
        real_attributes = {
            attribute: sources
            for attribute, sources in attributes.items()
            if not attribute.startswith((TURN, MAXIMUM_OF))
        }
        if real_attributes:
            inputs[grid_eid] = real_attributes


def _bus_inputs_for_loads(adapter: GridAdapter) -> set[Port]:
    """The buses' inputs that count a draw as positive, or all of them if none does."""
    ports = {port for port in adapter.inputs.values() if port.table == "bus"}
    return {port for port in ports if adapter.into_grid(port) < 0} or ports


def _put(inputs: InputData, eid: str, attribute: str, source_id: str, value: Value) -> None:
    """Set one value in a simulator's inputs. The inner dictionaries are replaced, not changed."""
    attributes = inputs.get(eid, {})
    sources = attributes.get(attribute, {}) | {source_id: value}
    inputs[eid] = attributes | {attribute: sources}
