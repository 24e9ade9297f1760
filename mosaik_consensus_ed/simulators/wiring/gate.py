"""Stands before the grid simulator's step, and adds the dispatch's feeds to what others send.

A grid simulator sums what reaches an input in one step, and may keep that until more comes. A feed
that simply joined in would make it forget an event, or the net's own value. So the gate works out
what each input would hold without the dispatch, and has it hold that and the feed.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from mosaik.scenario import Entity

from ...inputs.grids.entries import NetEntry, as_entry
from ..attributes import MAXIMUM
from ..couplings.flow import ComingFlow
from ..grids.adapter import POWER, GridAdapter, Port
from ..inputs import number
from . import private
from .private import Step, StepInputs
from .watch import GridWatch

TURN = "turn of the dispatch"
"""The input by which the grid waits for the dispatch. Its simulator never sees it."""
MAXIMUM_OF = "maximum of "
"""Before a unit's entity id: the input for its maximum, which the simulator never sees either."""
_NET = ""
"""In place of a source, for the value that an element has in the net."""

Held = dict[Port, dict[str, float]]
"""What each input for a power holds, by its source."""


@dataclass(frozen=True)
class Feed:
    """A setpoint of the dispatch, and the input of the grid simulator that takes it."""

    source: Entity
    name: str
    target: Entity
    attribute: str
    port: Port | None = None
    """None for an order to a grid simulator of this package, which is no power."""


class Gate:
    def __init__(self, watch: GridWatch, dispatch: Entity, devices: Collection[str]) -> None:
        """`devices` are the full ids of the entities that are units."""
        self._watch = watch
        self._adapter: GridAdapter = watch.adapter
        self._dispatch = dispatch
        self._devices = devices
        self._held: Held = {}
        self._foreseen: tuple[int, Held, list[NetEntry]] | None = None
        self._steps = 0
        self._into_grid: dict[Port, float] = {}
        self.counted_elsewhere: set[tuple[Port, str]] = set()
        """The inputs and sources whose power a unit gives in their place."""

    def install(self, feeds: list[Feed], device_ports: Collection[Port]) -> None:
        """Call it when the run begins, with the inputs that the devices feed."""
        self._feeds = feeds
        self._senders = {feed.source.full_id for feed in feeds}
        fed_ports = [feed.port for feed in self._feeds if feed.port]
        for port in (*fed_ports, *device_ports):
            if port.table != "bus":
                self._held[port] = {_NET: self._adapter.value_in_net(port)}
        private.intercept_steps(self._adapter.grid, self._step)

    def once_in_a_step(self, transform: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """A user's transform may count or draw at random, so foreseeing must not call it again."""
        last: list[Any] = [None, None, None]

        def transformed(value: Any) -> Any:
            if last[0] != self._steps or last[1] is not value:
                last[:] = self._steps, value, transform(value)
            return last[2]

        return transformed

    def foresee(self, time: int) -> ComingFlow:
        """The grid's next power flow without the dispatch, as far as its inputs have come."""
        inputs = private.coming_inputs(self._adapter.grid, time)
        powers, settings = self._read(time, inputs)
        held = self._holding(powers)
        self._foreseen = time, held, settings
        return self._coming_flow(time, held, settings)

    def _read(self, time: int, inputs: StepInputs) -> tuple[Held, list[NetEntry]]:
        """The powers and the settings that other simulators send in this step."""
        powers: Held = {}
        settings: list[NetEntry] = []
        prefix = f"{self._adapter.grid.sid}."
        for eid, attributes in inputs.items():
            for attribute, sources in attributes.items():
                port = self._adapter.inputs.get((prefix + eid, attribute))
                values = self._numbers(time, port, sources) if port else None
                if not (port and values):
                    continue
                if port.column in POWER:
                    powers[port] = values
                else:
                    settings.append(as_entry(*port.cell, port.converted(sum(values.values()))))
        return powers, settings

    def _numbers(self, time: int, port: Port, sources: dict[str, Any]) -> dict[str, float]:
        values = {}
        for source, value in sources.items():
            if source in self._senders or (value is None and self._adapter.may_get_none):
                continue
            values[source] = number(value, source, port, time)
            if self.counted_elsewhere and (port, source) in self.counted_elsewhere:
                values[source] = 0.0
        return values

    def _holding(self, powers: Held) -> Held:
        """What the inputs hold once these powers have arrived."""
        if self._adapter.remembers:
            return self._held | powers
        kept = {port: own if _NET in own else {} for port, own in self._held.items()}
        return kept | powers

    def _injection(self, port: Port) -> float:
        if port not in self._into_grid:
            self._into_grid[port] = self._adapter.into_grid(port)
        return self._into_grid[port]

    def _loads_given_mw(self, profile_row: list[list]) -> dict[str, float]:
        """A grid simulator's own profile feeds its loads, as another simulator would."""
        for table, column, rows, values in profile_row:
            if (table, column) == ("load", "p_mw"):
                given_mw = -self._adapter.net.load.scaling[rows] * values
                return {f"load:{row}": p_mw for row, p_mw in given_mw.items()}
        return {}

    def _coming_flow(self, time: int, held: Held, settings: list[NetEntry]) -> ComingFlow:
        powers: list[NetEntry] = []
        profile_row = self._adapter.profile_row(time)
        given_mw = dict.fromkeys(self._devices, 0.0) | self._loads_given_mw(profile_row)
        for port, values in held.items():
            rest = sum(values.values())
            if self._devices and port.column == "p_mw":
                for device in values.keys() & self._devices:
                    given_mw[device] += values[device] * self._injection(port)
                    rest -= values[device]
            powers.append((*port.cell, float(port.converted(rest))))
            if port.table != "bus" and port.column == "p_mw" and _NET not in values:
                given_mw[f"{port.table}:{port.row}"] = rest * self._injection(port)
        return {
            "powers": powers,
            "given_mw": given_mw,
            "settings": self._watch.changed_limits() + settings,
            "stopped": self._watch.stopped_elements(),
            "profile_row": profile_row,
            "maxima": {},
        }

    def _maxima(self, inputs: StepInputs) -> StepInputs:
        """Those that have come for the units, by `set_data` or by way of the grid's inputs."""
        waiting = private.waiting_set_data(self._dispatch) if private.is_known() else {}
        maxima = {eid: own[MAXIMUM] for eid, own in waiting.items() if MAXIMUM in own}
        for name, sources in inputs.get(self._adapter.grid.eid, {}).items():
            if sources and name.startswith(MAXIMUM_OF):
                maxima.setdefault(name.removeprefix(MAXIMUM_OF), sources)
        return {eid: {MAXIMUM: sources} for eid, sources in maxima.items()}

    async def _step(self, time: int, inputs: StepInputs, step: Step) -> int | None:
        powers, settings = self._read(time, inputs)
        self._held = self._holding(powers)
        news = None
        if self._foreseen != (time, self._held, settings):
            news = self._coming_flow(time, self._held, settings)
            news["maxima"] = self._maxima(inputs)
        self._foreseen = None
        self._steps += 1
        self._watch.time = time
        setpoints = await private.call(self._dispatch, "_before_flow", time, news)
        return await step(time, self._with_feeds(inputs, powers, setpoints))

    def _with_feeds(self, inputs: StepInputs, powers: Held, setpoints: dict) -> StepInputs:
        """A new dictionary, since mosaik keeps parts of the one that it gave."""
        fed = dict(inputs)

        def put(entity: Entity, attribute: str, source: str, value: Any) -> None:
            attributes = fed.get(entity.eid, {})
            sources = attributes.get(attribute, {}) | {source: value}
            fed[entity.eid] = attributes | {attribute: sources}

        for port, source in self.counted_elsewhere:
            if source in powers.get(port, ()):
                put(port.entity, port.attribute, source, 0.0)
        is_whole = set(powers)
        for feed in self._feeds:
            value = setpoints[feed.source.eid][feed.name]
            if feed.port:
                value /= self._injection(feed.port)
            if feed.port and feed.port not in is_whole:
                is_whole.add(feed.port)
                value += sum(self._held.get(feed.port, {}).values())
            put(feed.target, feed.attribute, feed.source.full_id, value)
        of_grid = fed.pop(self._adapter.grid.eid, {})
        ours = TURN, MAXIMUM_OF
        if of_grid := {name: of_grid[name] for name in of_grid if not name.startswith(ours)}:
            fed[self._adapter.grid.eid] = of_grid
        return fed
