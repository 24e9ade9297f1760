"""The turns of an algorithm in plain Python, which numba does not compile.

A *turn* is what one agent does in one round of messages; see `turns.py`. The protocols that run
beside the algorithm are compiled all the same. So a round first opens every agent's turn in
compiled code, then calls the algorithm's functions for each agent, and then closes all turns in
compiled code.

A field of a numpy record is slow to reach, so the agents get ordinary objects. Their values are
numpy's still, so that a division by zero gives infinity, as it does when they are compiled.

An agent's *local view* `bus` is all that it knows without a message, and `buses` has the row of
each. A *port* is one agent's end of a link. An agent *boots* when it starts with empty memory.
"""

import copy
from collections.abc import Callable, Sequence
from itertools import starmap
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..agents.algorithm import Algorithm, sends_by_link
from ..agents.bus import Bus, as_bus
from ..agents.compiled import Record, Rows, entry_point, inlined
from ..agents.records import WORD_BYTES, Layout
from ..agents.views import refresh
from ..model.arrays import Floats, Ints
from ..protocols.election import PENDING
from ..protocols.synchroniser import NOTHING, START, STEP, TICK
from . import turns

FieldValue = Any
"""What a user's algorithm has put into a field of a message."""


class _Fields:
    """The base of a message as an object, whose fields can also be reached as those of a record."""

    __slots__: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> FieldValue:
        return getattr(self, name)

    def __setitem__(self, name: str, value: FieldValue) -> None:
        setattr(self, name, value)

    def __repr__(self) -> str:
        return repr({name: self[name] for name in self.__slots__})


class _Inbox(list):
    """An agent's received messages. Like a record array, it also gives one field of them all."""

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return np.array([message[key] for message in self])
        return super().__getitem__(key)


def _message_class(fields: Sequence[str]) -> type:
    """Make a class with these fields, which takes their values in order.

    As `dataclasses` does, this writes out the source of `__init__`, which is faster than a loop.
    """
    arguments = [f"_{number}" for number in range(len(fields))]
    lines = [f"def __init__(self, {', '.join(arguments)}):"]
    for field, argument in zip(fields, arguments, strict=True):
        lines.append(f"    self.{field} = {argument}")
    scope: dict[str, Callable] = {}
    exec("\n".join(lines), scope)
    return type("Message", (_Fields,), {"__slots__": tuple(fields), "__init__": scope["__init__"]})


class _MessageObjects:
    """Converts an algorithm's `Message` between records and ordinary objects."""

    def __init__(self, layout: Layout) -> None:
        names = layout.dtype.names or ()
        self._received_class = _message_class([*names, "link", "age"])
        self._sent_class = _message_class(names)
        self._values_of = attrgetter(*names)
        self._zeros = [np.zeros(1, layout.dtype)[name][0] for name in names]
        self._has_arrays = any(layout.dtype[name].kind == "V" for name in names)
        """Whether any field is an array or a record, which two messages must not share."""
        # The empty last field pads a message to a whole count of numbers.
        self._padded_type = np.dtype([("message", layout.dtype), ("end", float, 0)], align=True)

    def received(self, rows: Rows) -> list[_Fields]:
        """Make an object of each row of the inboxes."""
        columns = [rows[name].copy() for name in rows.dtype.names or ()]
        return list(starmap(self._received_class, zip(*columns, strict=True)))

    def ask(self, send: Callable, *arguments: object) -> FieldValue:
        """Have `send` fill in a new message, and return a tuple of its fields' values.

        `send` gets these arguments, and then the message.
        If the message has only one field, that field's value is returned without a tuple.
        """
        if not self._has_arrays:
            message = self._sent_class(*self._zeros)
            send(*arguments, message)
            return self._values_of(message)
        message = self._sent_class(*copy.deepcopy(self._zeros))
        send(*arguments, message)
        return copy.deepcopy(self._values_of(message))

    def as_numbers(self, sent: list[FieldValue]) -> Floats:
        """Lay what `ask` has returned for some agents end to end, as their records' numbers."""
        has_one_field = len(self._zeros) == 1
        messages = np.zeros(len(sent), self._padded_type)
        messages["message"] = [(value,) for value in sent] if has_one_field else sent
        return messages.view(np.float64)


@inlined
def _has_nothing_to_do(bus: Record) -> bool:
    """Whether an agent has promised to wait, and nothing has come or fallen due for this tick."""
    is_broadcast_due = bus._phase == PENDING and bus._tick >= bus._start_tick
    if not bus._is_idle or bus._has_letters or bus._has_new_reading or is_broadcast_due:
        return False
    messages = 0
    for link in range(len(bus.neighbours)):
        messages += bus.neighbours[link]._message_in != 0
    return messages == 0


@entry_point
def _open_all(
    buses: Rows,
    is_booting: bool,
    inboxes: Floats,
    message_numbers: int,
    row_numbers: int,
    inbox_ends: Ints,
) -> None:
    """Choose and open each agent's turn, and fill its inbox if the algorithm has a `Message`.

    The inboxes lie end to end, and `inbox_ends` gets the row at which each agent's ends.
    """
    row_count = 0
    for agent in range(len(buses)):
        bus = as_bus(buses[agent])
        turn = turns.choose_turn(bus, is_booting)
        if turn == TICK and _has_nothing_to_do(bus):
            turn = NOTHING
            bus._turn = NOTHING
        if turn != NOTHING:
            bus._is_idle = False
            turns.open_turn(bus, turn)
            if message_numbers and turn != START:
                inbox = inboxes[row_count * row_numbers :]
                row_count += turns.fill_inbox(bus, inbox, message_numbers, row_numbers)
        inbox_ends[agent] = row_count


@entry_point
def _close_all(buses: Rows, messages: Floats, message_numbers: int, is_by_link: bool) -> None:
    """Send each agent's message from `messages` and close its turn, if it has had a turn.

    With `is_by_link`, an agent has a message there for each of its links.
    """
    start = 0
    for agent in range(len(buses)):
        bus = as_bus(buses[agent])
        if bus._turn == NOTHING:
            continue
        message_count = len(bus.neighbours) if is_by_link else min(message_numbers, 1)
        for link in range(message_count):
            if is_by_link:
                content = bus.write(link, message_numbers)
            else:
                content = bus.write_to_all(message_numbers)
            for index in range(message_numbers):
                content[index] = messages[start + index]
            start += message_numbers
        turns.close_turn(bus)
        if not bus._stops_itself:
            turns.check_for_end(bus, bus._turn)


class PlainAgents:
    """Gives their turns to the agents of an algorithm in plain Python."""

    def __init__(
        self, algorithm: type[Algorithm], memory_layout: Layout, buses: Rows, port_count: int
    ) -> None:
        self._algorithm = algorithm
        self._buses = buses
        self._views: list[Bus] = []
        self.memories = [SimpleNamespace() for _ in buses]
        """By agent: what the algorithm gets as `me`. It is replaced whenever the agent boots."""
        self._inboxes = np.zeros(port_count, memory_layout.tables["_inbox"])
        self._inbox_ends = np.zeros(len(buses), int)
        self._row_numbers = self._inboxes.itemsize // WORD_BYTES
        self._message_numbers = algorithm.Message.words if algorithm.Message else 0
        self._message_objects = _MessageObjects(algorithm.Message) if algorithm.Message else None

    def use_views(self, views: list[Bus]) -> None:
        """Give the algorithm these local views from now on."""
        self._views = views
        for view in views:
            # Most steps read the supply curve, which is faster as ordinary objects.
            knots = [SimpleNamespace(price=row["price"], p_mw=row["p_mw"]) for row in view._knots]
            vars(view)["_knots"] = knots

    def refresh(self) -> None:
        """Have the local views forget the values that they keep, as new ones may be handed out."""
        for view in self._views:
            refresh(view)

    def take_turns(self, is_booting: bool) -> None:
        """Give each agent one turn, or with `is_booting` only those that must start."""
        _open_all(
            self._buses,
            is_booting,
            self._inboxes.view(np.float64),
            self._message_numbers,
            self._row_numbers,
            self._inbox_ends,
        )
        self._tell_of_readings()
        if self._message_objects:
            messages = self._call_with_messages(self._message_objects)
        else:
            self._call_without_messages()
            messages = np.zeros(0)
        _close_all(self._buses, messages, self._message_numbers, sends_by_link(self._algorithm))

    def _tell_of_readings(self) -> None:
        """Call `take_reading` for each agent that is about to take its first step on a reading."""
        is_due = self._buses["_has_new_reading"] & (self._buses["_turn"] >= STEP)
        for agent in is_due.nonzero()[0].tolist():
            self._algorithm.take_reading(self.memories[agent], self._views[agent])

    def _call_without_messages(self) -> None:
        """Call `start` or `step` of an algorithm that reads and writes its numbers itself."""
        start = self._algorithm.start
        step = self._algorithm.step
        chosen_turns = self._buses["_turn"]
        for agent in (chosen_turns != NOTHING).nonzero()[0].tolist():
            bus = self._views[agent]
            if chosen_turns[agent] == START:
                start(self.memories[agent], bus)
            else:
                step(self.memories[agent], bus, bus.neighbours)

    def _call_with_messages(self, objects: _MessageObjects) -> Floats:
        """Call `start` or `step`, and then `send`. Returns the sent messages, end to end."""
        start = self._algorithm.start
        step = self._algorithm.step
        send = self._algorithm.send
        send_to = self._algorithm.send_to
        is_by_link = sends_by_link(self._algorithm)
        chosen_turns = self._buses["_turn"].tolist()
        inbox_ends = self._inbox_ends.tolist()
        received = objects.received(self._inboxes[: inbox_ends[-1]])
        agents = zip(self.memories, self._views, chosen_turns, inbox_ends, strict=True)
        sent = []
        inbox_start = 0
        for me, bus, turn, inbox_end in agents:
            if turn == START:
                start(me, bus)
            elif turn != NOTHING:
                step(me, bus, _Inbox(received[inbox_start:inbox_end]))
            if turn != NOTHING and is_by_link:
                for link in range(len(bus.neighbours)):
                    sent.append(objects.ask(send_to, me, bus, link))
            elif turn != NOTHING:
                sent.append(objects.ask(send, me, bus))
            inbox_start = inbox_end
        return objects.as_numbers(sent)
