"""One agent's turn in a round, put together from an algorithm's functions and the protocols."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..agents.algorithm import Algorithm
from ..agents.bus import as_bus
from ..agents.compiled import Record, Rows, compiled, entry_point, inlined
from ..agents.records import Layout, record, table
from ..agents.views import overlay
from ..protocols import election, synchroniser, termination
from ..protocols.synchroniser import NOTHING, START, STEP, TICK

_NO_MESSAGE = record(nothing=float)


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


def own_part(algorithm: type[Algorithm], wrap: Callable) -> Callable:
    """The algorithm's part of a turn. `wrap` makes a function fit for its caller."""
    start, send, step = map(wrap, (algorithm.start, algorithm.send, algorithm.step))
    layout = algorithm.Message or _NO_MESSAGE
    message, words, envelope = layout.dtype, layout.words, memory_of(algorithm).tables["_inbox"]
    row_words = envelope.itemsize // 8

    def with_numbers(me: Record, bus: Record, turn: int) -> None:
        if turn == START:
            start(me, bus)
        else:
            step(me, bus, bus.neighbours)

    def with_records(me: Record, bus: Record, turn: int) -> None:
        if turn == START:
            start(me, bus)
        else:
            count, raw = 0, me._inbox.view(np.float64)
            for link in range(len(bus.neighbours)):
                content = bus.read(link)
                if len(content) == words:
                    for at in range(words):
                        raw[count * row_words + at] = content[at]
                    me._inbox[count].link, me._inbox[count].age = link, bus.neighbours[link].age
                    count += 1
            step(me, bus, me._inbox[:count])
        content = bus.write_to_all(words)
        for at in range(words):
            content[at] = 0.0
        send(me, bus, overlay(content, 0, message))

    return wrap(with_records if algorithm.Message else with_numbers)


@inlined
def before(bus: Record, is_booting: bool) -> int:
    """What the agent does now. Booting takes no round."""
    turn = NOTHING
    if is_booting and bus._must_boot and bus._is_active:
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
def judge_all(buses: Rows) -> None:
    for i in range(len(buses)):
        judge(as_bus(buses[i]), buses[i]._turn)
