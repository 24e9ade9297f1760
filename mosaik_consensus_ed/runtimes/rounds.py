"""The compiled rounds of many agents in one process."""

import functools
import types
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from ..agents.bus import as_bus
from ..agents.compiled import Record, Rows, compiled, entry_point, inlined
from ..agents.views import ViewType, viewer
from ..model.arrays import Floats, Ints
from ..protocols import synchroniser
from ..protocols.election import PENDING
from ..protocols.synchroniser import TICK
from . import turns, wire
from .blame import is_built_in
from .fingerprint import fingerprint_of
from .network import LOST, chance_of, lateness
from .store import collect

_EMPTY_BYTES, _HEAD_NUMBERS = wire.EMPTY_BYTES, wire.HEAD_NUMBERS
_NEVER = 2**62


@inlined
def _count(traffic: Record, messages: int, numbers: int, size: int) -> None:
    """The last two are of the content alone."""
    traffic.messages += messages
    traffic.numbers += numbers + _HEAD_NUMBERS * messages
    traffic.bytes += size + _EMPTY_BYTES * messages


@inlined
def _count_own(store: Floats, traffic: Record, bus: Record, message: int, letter: int) -> None:
    """The tree is the algorithm's own if it stops itself, and else the termination protocol's."""
    size = (
        wire.content_bytes(store, message) + wire.content_bytes(store, letter) * bus._stops_itself
    )
    traffic.own_messages += size > 0
    traffic.own_bytes += size


@entry_point
def post(buses: Rows, first: Ints, wires: Rows, traffic: Record, packets: Rows, late: Ints) -> None:
    """Write each port's packet and draw how late it is. Count it, unless its link is paced."""
    chance, store = chance_of(traffic), as_bus(buses[0])._buffer
    for i in range(len(buses)):
        bus = as_bus(buses[i])
        bus._serial += bus._is_active
        for port in range(first[i], first[i + 1]):
            late[port], packet = LOST, packets[port]
            if not bus._is_active:
                continue
            synchroniser.post(bus, bus.neighbours[port - first[i]], packet)
            late[port] = lateness(wires[port], chance)
            count, size = wire.size_of(store, packet._message, packet._letter)
            more, extra = wire.size_of(store, packet._earlier_message, packet._earlier_letter)
            traffic.largest_bytes = max(traffic.largest_bytes, size + extra + _EMPTY_BYTES)
            if not wires[port].is_paced:
                _count(traffic, 1, count + more, size + extra)
                _count_own(store, traffic, bus, packet._message, packet._letter)
                _count_own(store, traffic, bus, packet._earlier_message, packet._earlier_letter)


@entry_point
def carry(
    neighbours: Rows, wires: Rows, traffic: Record, packets: Rows, late: Ints, in_flight: Rows
) -> None:
    """`in_flight` is by round of arrival, modulo the longest delay + 1, and then by port."""
    ports = len(wires)
    slots = len(in_flight) // max(ports, 1)
    now = traffic.round % max(slots, 1)
    for port in range(ports):
        if late[port] != LOST:
            slot = now + late[port]
            slot -= slots * (slot >= slots)
            in_flight[slot * ports + wires[port].twin] = packets[port]
    for port in range(ports):
        packet = in_flight[now * ports + port]
        if packet._serial:
            synchroniser.receive(neighbours[port], packet)
            packet._serial = 0


@entry_point
def receive_all(neighbours: Rows, ports: Ints, packets: Rows) -> None:
    for at in range(len(ports)):
        synchroniser.receive(neighbours[ports[at]], packets[at])


@compiled
def _are_in_step(buses: Rows, first: Ints, neighbours: Rows, wires: Rows) -> bool:
    """Whether every packet will arrive at once and let its receiver tick, until an agent rests."""
    for i in range(len(buses)):
        bus = buses[i]
        if bus._is_active:
            if bus._turn != TICK or bus._wariness or bus._is_resting:
                return False
            for port in range(first[i], first[i + 1]):
                peer, row = buses[wires[port].peer], neighbours[port]
                works = wires[port].up and peer._is_active
                is_level = peer._tick == bus._tick and peer._epoch == bus._epoch
                if wires[port].loss or wires[port].delay or works != row.live:
                    return False
                if works != row._is_heard or (works and not (is_level and row._mean_gap == 1)):
                    return False
    return True


@inlined
def _carry_in_step(
    buses: Rows,
    first: Ints,
    neighbours: Rows,
    store: Floats,
    wires: Rows,
    traffic: Record,
    due: Ints,
    stepped: Ints,
) -> None:
    """What `post`, `carry` and listening come to then. The headers would hold no news."""
    numbers, size, largest, is_synchronised = 0, 0, 0, buses[0]._is_synchronised
    for i in stepped:
        for port in range(first[i], first[i + 1]):
            neighbours[port]._message_in = neighbours[port]._letter_in = 0
    for i in stepped:
        for port in range(first[i], first[i + 1]):
            row = neighbours[port]
            message, letter = row._message_out, row._letter_out
            row._earlier_message_out = row._earlier_letter_out = 0
            if (message or letter) and row.live and wires[port].up:
                twin, peer = neighbours[wires[port].twin], wires[port].peer
                twin._message_in, twin._letter_in, due[peer] = message, letter, 0
                if letter:
                    buses[peer]._has_letters = True
                row._letter_out, row._message_out = 0, 0 if is_synchronised else message
                count, content = wire.size_of(store, message, letter)
                _count_own(store, traffic, buses[i], message, letter)
                numbers, size, largest = numbers + count, size + content, max(largest, content)
    traffic.numbers, traffic.bytes = traffic.numbers + numbers, traffic.bytes + size
    traffic.largest_bytes = max(traffic.largest_bytes, largest + _EMPTY_BYTES if largest else 0)


@inlined
def _next_due(bus: Record, now: int) -> int:
    """In rounds since all fell into step."""
    if not bus._is_idle:
        return 0
    return now + bus._start_tick - np.int64(bus._tick) if bus._phase == PENDING else _NEVER


@inlined
def _list_due(due: Ints, now: int, agents: Ints) -> int:
    """Returns how many there are. It has no branch, as none could be foreseen."""
    count, latest = np.uint64(0), now if now else _NEVER
    for i in range(np.uint64(len(due))):
        agents[count] = i
        count += np.uint64(due[i] <= latest)
    return int(count)


# Each algorithm's kernel has its own of these. numba could not cache them in a closure.
_own_part: Any = None
_as_me: Any = None
_judge: Any = None


def _run(
    buses: Rows,
    memories: Rows,
    first: Ints,
    neighbours: Rows,
    store: Floats,
    wires: Rows,
    traffic: Record,
    packets: Rows,
    late: Ints,
    in_flight: Rows,
    agenda: Ints,
    carries: bool,
    is_booting: bool,
    last_round: int,
) -> None:
    """Runs until the last round, or all agents rest, or memory must grow, or they fall out of step.

    Unless it `carries` the messages too, it gives each agent one turn.
    """
    cursor, count = as_bus(buses[0])._cursor[0], len(buses)
    # While all are in step, an idle agent gets no turn, and its counters catch up later.
    due, ticks, stepped = agenda[:count], agenda[count : 2 * count], agenda[2 * count :]
    now, turns_taken, messages = 0, 0, 0
    none_held = agenda[:0]
    while True:
        is_full = carries and cursor.used > cursor.tidy_at
        if is_full and not collect(store, store, cursor, buses, neighbours, in_flight, none_held):
            break
        if now:
            _carry_in_step(
                buses, first, neighbours, store, wires, traffic, due, stepped[:turns_taken]
            )
            _count(traffic, messages, 0, 0)
        elif carries:
            messages = -traffic.messages
            post(buses, first, wires, traffic, packets, late)
            carry(neighbours, wires, traffic, packets, late, in_flight)
            messages += traffic.messages
        some_rest, some_work, turns_taken = False, False, 0
        for i in stepped[: _list_due(due, now, stepped)]:
            bus = as_bus(buses[i])
            if now:
                bus._tick, turn = ticks[i] + now, TICK
            else:
                turn = turns.before(bus, is_booting)
                ticks[i] = bus._tick
            bus._is_idle = False
            if turn:
                turns.open_turn(bus, turn)
                _own_part(_as_me(memories[i]), bus, turn)
                turns.close_turn(bus)
                _judge(bus, turn)
            due[i] = _next_due(bus, now) if bus._is_active else _NEVER
            if bus._is_active:
                stepped[turns_taken], turns_taken = i, turns_taken + 1
                some_rest |= bus._is_resting
                some_work |= not bus._is_resting
        traffic.round += carries
        goes_on = carries and traffic.round < last_round and not cursor.is_asked
        goes_on &= not some_rest if now else some_work
        if now or (goes_on and not some_rest and _are_in_step(buses, first, neighbours, wires)):
            now += 1
        if not goes_on:
            break
    for i in range(count if now else 0):
        buses[i]._tick = ticks[i] + (now - 1) * buses[i]._is_active
        buses[i]._serial += (now - 1) * buses[i]._is_active


def _wrapped(function: Callable) -> Callable:
    return function if numba.extending.is_jitted(function) else inlined(function)


@functools.cache
def kernel_of(algorithm: Any) -> Callable:
    own = {
        "_own_part": turns.own_part(algorithm, _wrapped),
        "_as_me": viewer(ViewType, turns.memory_of(algorithm)),
        "_judge": turns.no_judge if algorithm.stops_itself else turns.judge,
    }
    run = types.FunctionType(_run.__code__, globals() | own)
    mark = "" if is_built_in(algorithm) else fingerprint_of(algorithm)
    run.__qualname__ = f"run_{algorithm.__name__}{mark or ''}"
    return entry_point(run, cache=mark is not None)
