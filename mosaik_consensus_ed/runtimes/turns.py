"""One agent's turn in a round, put together from an algorithm's functions and the protocols."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..agents import mail
from ..agents.algorithm import Algorithm
from ..agents.bus import BUS, as_bus
from ..agents.compiled import Record, Rows, compiled, entry_point, inlined
from ..agents.records import Layout, record, table
from ..agents.views import BusType, overlay, viewer
from ..model.arrays import Floats
from ..protocols import election, synchroniser, termination
from ..protocols.synchroniser import NOTHING, START, STEP, TICK
from .network import HEARS, SENDS

_NO_MESSAGE, _TAIL = record(nothing=float), record(link=int, age=int).dtype


def _fields(layout: Layout | None) -> dict[str, Any]:
    if layout is None:
        return {}
    own = {n: layout.dtype[n] for n in layout.dtype.names or () if not n.startswith("_")}
    return own | {name: table(record(**_fields(Layout(row, {}))) if row.names else row)
                  for name, row in layout.tables.items()}  # fmt: skip


def memory_of(algorithm: type[Algorithm]) -> Layout:
    """Its `State`, and room for an inbox."""
    envelope = record(**_fields(algorithm.Message or _NO_MESSAGE), link=int, age=int)
    return record(**_fields(algorithm.State), _inbox=table(envelope))


def parameters_of(algorithm: type[Algorithm]) -> np.dtype | None:
    """As compiled agents see them."""
    kinds = {name: type(value) for name, value in algorithm.parameters.items()}
    return record(**kinds).dtype if kinds and algorithm.compiled else None


@inlined
def fill_inbox(bus: Record, rows: Floats, words: int, row_words: int) -> int:
    """Each row is a message, its link and its age. Returns how many there are."""
    count = 0
    for link in range(len(bus.neighbours)):
        row = bus.neighbours[link]
        row._held_age = row.age if row._message_in else row._held_age + 1
        row._held = row._message_in if row._message_in else row._held
        if mail.count_of(row._held) == words and (row._message_in or row.is_in):
            content, first = mail.content(bus, row._held), count * row_words
            for at in range(words):
                rows[first + at] = content[at]
            tail = overlay(rows, first + row_words - 2, _TAIL)
            tail.link, tail.age, count = link, row._held_age, count + 1
    return count


def own_part(algorithm: type[Algorithm], wrap: Callable) -> Callable:
    """A compiled algorithm's part of a turn. `wrap` makes a function fit for its caller."""
    start, send, step = map(wrap, (algorithm.start, algorithm.send, algorithm.step))
    layout = algorithm.Message or _NO_MESSAGE
    message, words, envelope = layout.dtype, layout.words, memory_of(algorithm).tables["_inbox"]
    row_words, as_own = envelope.itemsize // 8, viewer(BusType, BUS, parameters_of(algorithm))

    def with_numbers(me: Record, bus: Record, turn: int) -> None:
        if turn == START:
            start(me, as_own(bus))
        else:
            step(me, as_own(bus), bus.neighbours)

    def with_records(me: Record, bus: Record, turn: int) -> None:
        if turn == START:
            start(me, as_own(bus))
        else:
            count = fill_inbox(bus, me._inbox.view(np.float64), words, row_words)
            step(me, as_own(bus), me._inbox[:count])
        content = bus.write_to_all(words)
        for at in range(words):
            content[at] = 0.0
        send(me, as_own(bus), overlay(content, 0, message))

    return wrap(with_records if algorithm.Message else with_numbers)


@compiled
def _take_graph(bus: Record, turn: int) -> None:
    """Whom this step hears, and who gets what it sends."""
    links, bus._graph_turn = len(bus.neighbours), 0 if turn == START else bus._graph_turn + 1
    turns, bus.out_degree = max(len(bus._turns) // max(links, 1), 1), 0
    now, last = bus._graph_turn % turns * links, (bus._graph_turn + turns - 1) % turns * links
    for link in range(links):
        row = bus.neighbours[link]
        row.is_out = row.live and (len(bus._turns) == 0 or bus._turns[now + link] & SENDS > 0)
        row.is_in = row.live and (len(bus._turns) == 0 or bus._turns[last + link] & HEARS > 0)
        bus.out_degree += row.is_out


@inlined
def open_turn(bus: Record, turn: int) -> None:
    if turn == START or len(bus._turns):
        _take_graph(bus, turn)
    if turn != START:
        bus.steps += 1
    elif bus._is_synchronised:  # so that all count alike
        bus.steps = 0


@compiled
def _amend_messages(bus: Record) -> None:
    told = 0
    for link in range(len(bus.neighbours)):
        row = bus.neighbours[link]
        row._message_out *= row.is_out and not bus._is_quiet
        if 0 < bus._lie_place <= mail.count_of(row._message_out) and row._message_out != told:
            told, at = row._message_out, bus._lie_place - 1
            content = mail.content(bus, told)
            content[at] = bus._lie_factor * content[at] + bus._lie_offset
    bus._is_quiet = False


@inlined
def close_turn(bus: Record) -> None:
    if len(bus._turns) or bus._is_quiet or bus._lie_place:
        _amend_messages(bus)


@inlined
def before(bus: Record, is_booting: bool) -> int:
    """What the agent does now. Booting takes no round."""
    turn = NOTHING
    if bus._is_member:
        turn = bus._turn
    elif is_booting and bus._must_boot and bus._is_active:
        bus._must_boot, bus._remoteness, turn = False, 0, START
        bus.price = bus.estimate_mw = bus._proposed_mw = np.nan
        synchroniser.boot(bus)
    elif bus._is_active and not is_booting:
        turn = synchroniser.listen(bus)
    elif not bus._is_active:
        for link in range(len(bus.neighbours)):
            bus.neighbours[link].live = False  # so nothing is carried from it while all are in step
    if turn == START:
        election.stand(bus)
    bus._turn = turn
    return turn


@compiled
def judge(bus: Record, turn: int) -> None:
    """After the step of an algorithm that only proposes."""
    if bus.is_stepped and turn >= STEP:
        bus.commit(bus._proposed_mw)
    elif bus._fixed_steps:
        if bus.steps >= bus._fixed_steps and turn >= STEP:
            bus.commit(bus._proposed_mw)
            bus.rest(False)
    elif turn == TICK:
        termination.tick(bus)


@inlined
def no_judge(bus: Record, turn: int) -> None:
    pass


@entry_point
def all_before(buses: Rows, is_booting: bool) -> None:
    for i in range(len(buses)):
        before(as_bus(buses[i]), is_booting)


@entry_point
def commit_proposals(buses: Rows) -> None:
    """Agents that stop themselves have run out of rounds."""
    for i in range(len(buses)):
        if buses[i]._is_active and not buses[i]._is_resting:
            as_bus(buses[i]).commit(buses[i]._proposed_mw)
