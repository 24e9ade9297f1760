"""Timed events: reading and checking them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..inputs.grids.cost_table import COEFFICIENTS, LIMITS, CostRow, cost_row
from ..inputs.grids.power_system import PowerSystem
from ..inputs.grids.units import amended, find_units
from ..inputs.tables.text import key, plain
from ..model.clock import Calendar, instant_of
from ..model.errors import InputError, suggestion

# For each kind: what it acts on, and the state that it puts that in.
KINDS = {
    "link-down": ("buses", False),
    "link-up": ("buses", True),
    "agent-crash": ("bus", False),
    "agent-restart": ("bus", True),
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
}


@dataclass(frozen=True)
class Event:
    step: int
    kind: str
    target: Any
    """Two nodes, a node, positions of units, a line's index, or a load step's factor."""
    text: str
    where: str
    change: CostRow | None = None
    bus: int | None = None
    fixed_generation: bool = False

    @property
    def state(self) -> bool:
        return KINDS[self.kind][1]


def node_at(bus: object, system: PowerSystem, where: str) -> int:
    nodes = system.circuit.grid.node_of_bus
    if type(bus) is not int or bus not in nodes:
        raise InputError(
            f"{where}: the grid has no bus {bus!r} in service. Give a pandapower bus index."
        )
    return nodes[bus]


def node_pair(buses: object, system: PowerSystem, where: str) -> tuple[int, int]:
    if not isinstance(buses, list | tuple) or len(buses) != 2:
        raise InputError(f"{where}: {buses!r} is not a pair of buses. Write one such as [3, 7].")
    return node_at(buses[0], system, where), node_at(buses[1], system, where)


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
    if subject == "buses":
        return node_pair(value, system, where)
    if subject == "bus":
        return node_at(value, system, where)
    if subject == "unit":
        names = {unit.id: unit.name for unit in system.units}
        return [list(names).index(found) for found in find_units(str(value), names, where)]
    if subject == "line":
        index = str(value).removeprefix("line:")
        if f"line:{index}" not in system.circuit.grid.branch_ids:
            raise InputError(
                f"{where}: the grid has no line {value!r}. Give a pandapower line index."
            )
        return int(index)
    if type(value) not in (int, float) or not 0 <= value < math.inf:
        raise InputError(f"{where}: factor is {value!r}. Give a number of 0 or more.")
    return value


def read_event(
    entry: object, system: PowerSystem, calendar: Calendar, where: str, now: int | None = None
) -> Event:
    if not isinstance(entry, Mapping):
        raise InputError(
            f"{where} is {entry!r}. Give a table with a kind, such as kind = 'unit-trip'."
        )
    values = {key(name): value for name, value in entry.items()}
    kind = plain(values.get("kind", "")).replace("_", "-")
    if kind not in KINDS:
        raise InputError(f"{where}: '{kind}' is not a kind of event. {suggestion(kind, KINDS)}")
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
        values.get("bus"),
        values.get("fixed_generation") is True,
    )


def read_events(
    entries: Sequence[object] | None, system: PowerSystem, calendar: Calendar
) -> list[Event]:
    events = [
        read_event(entry, system, calendar, f"Event {n}")
        for n, entry in enumerate(entries or [], 1)
    ]
    return sorted(events, key=lambda event: event.step)
