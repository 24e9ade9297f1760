"""Timed events, such as a unit that trips or a link that fails.

A user writes each as a table, such as `{"kind": "unit-trip", "unit": "gen:1", "step": 4}`. This
module reads and checks those tables, and keeps the events until they are due. The `Dispatcher` then
hands each to the units or the links. A *step* is an interval, counted from 0. Throughout, `where`
names the user's table for an error message.

A *link* is the connection over which two agents exchange messages. It has a *port* at each of them.
A *node* is a bus of the grid model, in which buses that closed switches join count as one.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..inputs.grids.branches import SWITCH_TYPE_OF_TABLE
from ..inputs.grids.buses import find_bus
from ..inputs.grids.cost_table import EXTRA_COLUMNS, LIMITS, CostRow, cost_row
from ..inputs.grids.elements import find_units
from ..inputs.grids.power_system import PowerSystem
from ..inputs.grids.series_columns import COEFFICIENTS
from ..inputs.grids.units import amended
from ..model.clock import Calendar, instant_of
from ..model.errors import InputError, shown, suggestion
from ..model.names import key, plain

EventTable = Mapping[str, Any]
"""One event as the user wrote it. Its values may be anything until they are checked."""
Target = Any
"""What an event acts on. Its type depends on the event's kind: see `Event.target`."""


class Kind(NamedTuple):
    """What one kind of event takes from the user's table, and the state that it leaves."""

    target_key: str
    """The key of the user's table that names what the event acts on."""
    leaves_working: bool
    further_keys: tuple[str, ...] = ()


_CHANGING_EXTRAS = [name for name, column in EXTRA_COLUMNS.items() if not column.holds_at_start]
KINDS = {
    "link-down": Kind("buses", leaves_working=False),
    "link-up": Kind("buses", leaves_working=True),
    "agent-crash": Kind("bus", leaves_working=False),
    "agent-restart": Kind("bus", leaves_working=True),
    "agent-lie": Kind(
        "bus", leaves_working=False, further_keys=("field", "factor", "offset", "noise", "round")
    ),
    "agent-honest": Kind("bus", leaves_working=True),
    "unit-trip": Kind("unit", leaves_working=False),
    "unit-return": Kind("unit", leaves_working=True),
    "unit-join": Kind("unit", leaves_working=True),
    "unit-change": Kind(
        "unit",
        leaves_working=True,
        further_keys=(*COEFFICIENTS, *LIMITS, "cost_points", *_CHANGING_EXTRAS),
    ),
    "line-open": Kind("line", leaves_working=False),
    "line-close": Kind("line", leaves_working=True),
    "trafo-open": Kind("trafo", leaves_working=False),
    "trafo-close": Kind("trafo", leaves_working=True),
    "load-step": Kind("factor", leaves_working=True, further_keys=("bus", "fixed_generation")),
}
# The kinds whose names begin with these words act on the agents and their links, and not on the
# grid.
_COMMUNICATION_PREFIXES = ("link", "agent")
# An agent need not sit at a bus, so a user may write "agent" for "bus", and "agents" for "buses".
_KEY_ALIASES = {"agent": "bus", "agents": "buses"}
# An event this far past an interval's start, as a share of an interval, still happens at that
# start. Otherwise rounding could move it into the next interval.
_TIME_ROUNDING = 1e-9


class Lie(NamedTuple):
    """How an agent lies: it tells factor·x + offset in place of the value x of one field."""

    field: str
    factor: float
    offset: float
    noise: float
    """The standard deviation of a normal random number that is added too."""
    round: int
    """How many rounds after its event the lie begins."""


@dataclass(frozen=True)
class Event:
    """One checked event, which happens as the interval `step` begins."""

    step: int
    kind: str
    """A key of `KINDS`."""
    target: Target
    """The positions of units, a branch's id, or a load step's factor.

    For a link or an agent it is at first the name that the user gave. The `Dispatcher` replaces the
    name with the link's ports, or the agent's position.
    """
    text: str
    """The event in a few words, for messages and results."""
    where: str
    change: CostRow | None = None
    """For `unit-change`: the new costs and limits."""
    bus: int | None = None
    """For `load-step`: the one bus whose demand it scales. None is for all."""
    fixed_generation: bool = False
    """For `load-step`: whether it also scales the generation that is not dispatched."""
    lie: Lie | None = None

    @property
    def leaves_working(self) -> bool:
        """Whether its target is in service, closed or running afterwards."""
        return KINDS[self.kind].leaves_working

    @property
    def acts_on_communication(self) -> bool:
        """Whether its target is a link or an agent."""
        return self.kind.startswith(_COMMUNICATION_PREFIXES)

    @property
    def acts_on_plant(self) -> bool:
        """Whether its target is a unit or a branch. A study's schedule applies load steps."""
        return self.kind.startswith("unit") or self.acts_on_branch

    @property
    def acts_on_branch(self) -> bool:
        """Whether its target is a line or a transformer."""
        return KINDS[self.kind].target_key in SWITCH_TYPE_OF_TABLE


def read_events(
    entries: Sequence[object] | None, system: PowerSystem, calendar: Calendar
) -> list[Event]:
    """Read and check the setting `events`, and return the events in the order of their steps."""
    events = [
        read_event(entry, system, calendar, f"Event {number}")
        for number, entry in enumerate(entries or [], 1)
    ]
    return sorted(events, key=lambda event: event.step)


def read_event(
    entry: object, system: PowerSystem, calendar: Calendar, where: str, now: int | None = None
) -> Event:
    """Read and check one event's table. Without a time or a step, it happens at the step `now`."""
    kind, table = _kind_and_table(entry, where)
    target_key = KINDS[kind].target_key
    target = _read_target(target_key, table[target_key], system, where)
    change = None
    if kind == "unit-change":
        change = _read_unit_change(table, target, system, where)
    if kind == "load-step" and "bus" in table:
        node_at(table["bus"], system, where)  # only to refuse an unknown bus
    step = _read_step(table, calendar, now, where)
    times_sign = "×" if target_key == "factor" else ""
    return Event(
        step=step,
        kind=kind,
        target=target,
        text=f"{kind} {times_sign}{table[target_key]}",
        where=where,
        change=change,
        bus=find_bus(table.get("bus"), system.net, where) if kind == "load-step" else None,
        fixed_generation=table.get("fixed_generation") is True,
        lie=_read_lie(table, where) if kind == "agent-lie" else None,
    )


def _kind_and_table(entry: object, where: str) -> tuple[str, EventTable]:
    """Return an event's kind, and its table with each key checked and in its proper spelling."""
    if not isinstance(entry, Mapping):
        raise InputError(
            f"{where} is {shown(entry)}. Give a table with a kind, such as kind = 'unit-trip'."
        )
    table = {key(name): value for name, value in entry.items()}
    kind = plain(table.get("kind", "")).replace("_", "-")
    if kind not in KINDS:
        raise InputError(f"{where}: '{kind}' is not a kind of event. {suggestion(kind, KINDS)}")
    if kind.startswith(_COMMUNICATION_PREFIXES):
        table = {_KEY_ALIASES.get(name, name): value for name, value in table.items()}
    target_key = KINDS[kind].target_key
    allowed = ["kind", "time", "step", target_key, *KINDS[kind].further_keys]
    for name in table:
        if name not in allowed:
            raise InputError(f"{where}: {kind} takes no '{name}'. {suggestion(name, allowed)}")
    if target_key not in table:
        raise InputError(f"{where}: {kind} needs the key {target_key}. Add it.")
    return kind, table


def _read_target(target_key: str, value: Any, system: PowerSystem, where: str) -> Target:
    """Turn the user's value under this key into an `Event.target`."""
    if target_key in ("bus", "buses"):
        return value  # only the links know who the agents are
    if target_key == "unit":
        name_by_id = {unit.id: unit.name for unit in system.units if not unit.is_shedding}
        all_ids = list(name_by_id)
        return [all_ids.index(unit_id) for unit_id in find_units(str(value), name_by_id, where)]
    if target_key in SWITCH_TYPE_OF_TABLE:
        branch_id = f"{target_key}:{str(value).removeprefix(f'{target_key}:')}"
        if branch_id not in system.circuit.grid.branch_ids:
            raise InputError(
                f"{where}: the grid has no {target_key} {shown(value)}. Give a pandapower "
                f"{target_key} index."
            )
        return branch_id
    if type(value) not in (int, float) or not 0 <= value < math.inf:
        raise InputError(f"{where}: factor is {shown(value)}. Give a number of 0 or more.")
    return value


def _read_unit_change(
    table: EventTable, positions: Sequence[int], system: PowerSystem, where: str
) -> CostRow:
    """Read new costs and limits, and check that the units at these positions can take them."""
    change = cost_row({name: table.get(name) for name in KINDS["unit-change"].further_keys}, where)
    # Whether a minimum fits its maximum shows only when the event happens, after any earlier ones.
    without_minimum = CostRow(where, change.values | {"min_p_mw": -math.inf})
    for position in positions:
        unit = amended(system.units[position], [without_minimum])
        if "drain_mw" in change.values and not unit.store:
            raise InputError(f"{where}: {unit.label} holds no energy. Leave out drain_mw.")
    return change


def _read_step(table: EventTable, calendar: Calendar, now: int | None, where: str) -> int:
    """Return an event's step. For a time, that is the first interval to begin at it or later."""
    if "time" in table and "step" not in table:
        instant = instant_of(table["time"], calendar.zone, f"{where}: time", calendar.date_order)
        since_start_s = instant - calendar.start
        return math.ceil(since_start_s / calendar.step_s - _TIME_ROUNDING)
    step = table.get("step", now)
    if "time" in table or type(step) is not int or step < 0:
        raise InputError(
            f"{where}: say when it happens, with either time or step (counted from 0)."
        )
    return step


def _read_lie(table: EventTable, where: str) -> Lie:
    """Read how an agent lies. By default it lies about its price."""
    factor = table.get("factor", 1)
    offset = table.get("offset", 0)
    noise = table.get("noise", 0)
    is_truthful = factor == 1 and offset == 0 and noise == 0
    if is_truthful or not all(map(_is_finite_number, (factor, offset, noise))):
        raise InputError(
            f"{where}: say how the agent lies, with a number as factor, offset or noise."
        )
    if noise < 0:
        raise InputError(f"{where}: noise is {noise}. Give a standard deviation of 0 or more.")
    field = str(table.get("field", "price"))
    first_round = table.get("round", 0)
    if type(first_round) is not int or first_round < 0:
        raise InputError(
            f"{where}: round is {shown(first_round)}. Give a whole number of 0 or more."
        )
    if first_round and field == "demand_mw":
        raise InputError(
            f"{where}: a lie about demand_mw begins with a reading, and not at a round. Leave out "
            "round, or lie about a field of the messages."
        )
    return Lie(field, factor, offset, noise, first_round)


def _is_finite_number(value: object) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def node_at(bus: object, system: PowerSystem, where: str) -> int:
    """Return the grid's node for a bus that a user has named by its index or its name."""
    node_of_bus = system.circuit.grid.node_of_bus
    index = find_bus(bus, system.net, where)
    if type(index) is not int or index not in node_of_bus:
        raise InputError(
            f"{where}: the grid has no bus {shown(index)} in service. Give a bus index or name."
        )
    return node_of_bus[index]


class Timetable:
    """Keeps the events that are still to come, and those that have happened but are unrecorded."""

    def __init__(self) -> None:
        self.coming: list[Event] = []
        """In the order of their steps."""
        self._happened: list[Event] = []
        self.last_fault_step: int | None = None
        """The last step in which any event but a load step happened."""

    def add(self, events: Sequence[Event]) -> None:
        self.coming = sorted([*self.coming, *events], key=lambda event: event.step)

    def take_due(self, step: int) -> list[Event]:
        """Return the events that are due by this step, and count them as having happened."""
        if not self.coming or self.coming[0].step > step:
            return []
        due = [event for event in self.coming if event.step <= step]
        del self.coming[: len(due)]
        self._happened += due
        if any(event.kind != "load-step" for event in due):
            self.last_fault_step = step
        return due

    def take_happened(self) -> list[Event]:
        """Return the events that have happened since the last call."""
        happened = self._happened
        self._happened = []
        return happened
