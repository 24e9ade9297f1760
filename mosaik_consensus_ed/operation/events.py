"""Timed events: reading and checking them, and when they are due."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..inputs.grids.buses import find_bus
from ..inputs.grids.cost_table import COEFFICIENTS, LIMITS, CostRow, cost_row
from ..inputs.grids.elements import find_units
from ..inputs.grids.power_system import PowerSystem
from ..inputs.grids.units import amended
from ..model.clock import Calendar, instant_of
from ..model.errors import InputError, shown, suggestion
from ..model.names import key, plain

# For each kind: what it acts on, and the state that it puts that in.
KINDS = {
    "link-down": ("buses", False),
    "link-up": ("buses", True),
    "agent-crash": ("bus", False),
    "agent-restart": ("bus", True),
    "agent-lie": ("bus", False),
    "agent-honest": ("bus", True),
    "unit-trip": ("unit", False),
    "unit-return": ("unit", True),
    "unit-join": ("unit", True),
    "unit-change": ("unit", True),
    "line-open": ("line", False),
    "line-close": ("line", True),
    "load-step": ("factor", True),
}
_FURTHER_KEYS = {
    "unit-change": [*COEFFICIENTS, *LIMITS, "cost_points"],
    "load-step": ["bus", "fixed_generation"],
    "agent-lie": ["field", "factor", "offset"],
}
# An agent need not sit at a bus.
_ALIASES = {"agent": "bus", "agents": "buses"}


class Lie(NamedTuple):
    """An agent tells factor·x + offset in place of x."""

    field: str
    factor: float
    offset: float


@dataclass(frozen=True)
class Event:
    step: int
    kind: str
    target: Any
    """Two agents, an agent, positions of units, a line's index, or a load step's factor."""
    text: str
    where: str
    change: CostRow | None = None
    bus: int | None = None
    fixed_generation: bool = False
    lie: Lie | None = None

    @property
    def state(self) -> bool:
        return KINDS[self.kind][1]


def node_at(bus: object, system: PowerSystem, where: str) -> int:
    nodes, bus = system.circuit.grid.node_of_bus, find_bus(bus, system.net, where)
    if type(bus) is not int or bus not in nodes:
        raise InputError(
            f"{where}: the grid has no bus {shown(bus)} in service. Give a bus index or name."
        )
    return nodes[bus]


def _step_of(values: Mapping[str, Any], calendar: Calendar, now: int | None, where: str) -> int:
    if "time" in values and "step" not in values:
        seconds = (
            instant_of(values["time"], calendar.zone, f"{where}: time", calendar.date_order)
            - calendar.start
        )
        return math.ceil(seconds / calendar.step_s - 1e-9)
    step = values.get("step", now)
    if "time" in values or type(step) is not int or step < 0:
        raise InputError(
            f"{where}: say when it happens, with either time or step (counted from 0)."
        )
    return step


def _target(subject: str, value: Any, system: PowerSystem, where: str) -> Any:
    if subject in ("bus", "buses"):
        return value
    if subject == "unit":
        names = {unit.id: unit.name for unit in system.units}
        return [list(names).index(found) for found in find_units(str(value), names, where)]
    if subject == "line":
        index = str(value).removeprefix("line:")
        if f"line:{index}" not in system.circuit.grid.branch_ids:
            raise InputError(
                f"{where}: the grid has no line {shown(value)}. Give a pandapower line index."
            )
        return int(index)
    if type(value) not in (int, float) or not 0 <= value < math.inf:
        raise InputError(f"{where}: factor is {shown(value)}. Give a number of 0 or more.")
    return value


def _lie(values: Mapping[str, Any], where: str) -> Lie:
    lie = Lie(str(values.get("field", "price")), values.get("factor", 1), values.get("offset", 0))
    if lie[1:] == (1, 0) or not all(
        isinstance(n, int | float) and math.isfinite(n) for n in lie[1:]
    ):
        raise InputError(f"{where}: say how the agent lies, with a number as factor or offset.")
    return lie


def read_event(
    entry: object, system: PowerSystem, calendar: Calendar, where: str, now: int | None = None
) -> Event:
    if not isinstance(entry, Mapping):
        raise InputError(
            f"{where} is {shown(entry)}. Give a table with a kind, such as kind = 'unit-trip'."
        )
    values = {key(name): value for name, value in entry.items()}
    kind = plain(values.get("kind", "")).replace("_", "-")
    if kind not in KINDS:
        raise InputError(f"{where}: '{kind}' is not a kind of event. {suggestion(kind, KINDS)}")
    if kind.startswith(("agent", "link")):
        values = {_ALIASES.get(name, name): value for name, value in values.items()}
    subject, further = KINDS[kind][0], _FURTHER_KEYS.get(kind, [])
    allowed = ["kind", "time", "step", subject, *further]
    for name in values:
        if name not in allowed:
            raise InputError(f"{where}: {kind} takes no '{name}'. {suggestion(name, allowed)}")
    if subject not in values:
        raise InputError(f"{where}: {kind} needs the key {subject}. Add it.")
    target, change = _target(subject, values[subject], system, where), None
    if kind == "unit-change":
        change = cost_row({name: values.get(name) for name in further}, where)
        for unit in target:
            amended(system.units[unit], [CostRow(where, change.values | {"min_p_mw": -math.inf})])
    if kind == "load-step" and "bus" in values:
        node_at(values["bus"], system, where)
    text = f"{kind} {'×' * (subject == 'factor')}{values[subject]}"
    step = _step_of(values, calendar, now, where)
    return Event(
        step,
        kind,
        target,
        text,
        where,
        change,
        find_bus(values.get("bus"), system.net, where) if kind == "load-step" else None,
        values.get("fixed_generation") is True,
        _lie(values, where) if kind == "agent-lie" else None,
    )


def read_events(
    entries: Sequence[object] | None, system: PowerSystem, calendar: Calendar
) -> list[Event]:
    events = [
        read_event(entry, system, calendar, f"Event {n}")
        for n, entry in enumerate(entries or [], 1)
    ]
    return sorted(events, key=lambda event: event.step)


class Timetable:
    """The events that are still to come, and those that have just happened."""

    def __init__(self) -> None:
        self.coming: list[Event] = []
        self._happened: list[Event] = []
        self.last_fault_step: int | None = None

    def add(self, events: Sequence[Event]) -> None:
        self.coming = sorted([*self.coming, *events], key=lambda event: event.step)

    def take_due(self, step: int) -> list[Event]:
        if not self.coming or self.coming[0].step > step:
            return []
        due = [event for event in self.coming if event.step <= step]
        del self.coming[: len(due)]
        self._happened += due
        if any(event.kind != "load-step" for event in due):
            self.last_fault_step = step
        return due

    def take_happened(self) -> list[Event]:
        happened, self._happened = self._happened, []
        return happened
