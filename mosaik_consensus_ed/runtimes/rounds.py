"""The compiled rounds of many agents in one process."""

import functools
import types
from collections.abc import Callable
from typing import Any

import numba

from ..agents.bus import as_bus
from ..agents.compiled import Record, Rows, compiled, entry_point, inlined
from ..agents.views import ViewType, viewer
from ..model.arrays import Floats, Ints
from ..protocols import synchroniser
from ..protocols.synchroniser import TICK
from . import turns, wire
from .blame import is_built_in
from .network import LOST, chance_of, lateness
from .store import collect

_EMPTY_BYTES, _HEAD_NUMBERS = wire.EMPTY_BYTES, wire.HEAD_NUMBERS


@inlined
def _count(traffic: Record, messages: int, numbers: int, size: int, largest: int) -> None:
    """The last three are of the content alone."""
    traffic.messages += messages
    traffic.numbers += numbers + _HEAD_NUMBERS * messages
    traffic.bytes += size + _EMPTY_BYTES * messages
    traffic.largest_bytes = max(traffic.largest_bytes, largest + _EMPTY_BYTES if messages else 0)


@entry_point
def post(buses: Rows, first: Ints, wires: Rows, traffic: Record, packets: Rows, late: Ints) -> None:
    """Write each port's packet and count it, and draw how late it is."""
    chance, messages, numbers, total, largest = chance_of(traffic), 0, 0, 0, 0
    for i in range(len(buses)):
        bus = as_bus(buses[i])
        bus._serial += bus._is_active
        for port in range(first[i], first[i + 1]):
            late[port], packet = LOST, packets[port]
            if bus._is_active:
                synchroniser.post(bus, bus.neighbours[port - first[i]], packet)
                late[port] = lateness(wires[port], chance)
                count, size = wire.size_of(packet._message, packet._letter)
                more, extra = wire.size_of(packet._earlier_message, packet._earlier_letter)
                messages, numbers, total = (
                    messages + 1,
                    numbers + count + more,
                    total + size + extra,
                )
                largest = max(largest, size + extra)
    _count(traffic, messages, numbers, total, largest)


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
    buses: Rows, neighbours: Rows, wires: Rows, traffic: Record, messages: int
) -> None:
    """What `post`, `carry` and listening come to then. The headers would hold no news."""
    numbers, size, largest, is_synchronised = 0, 0, 0, buses[0]._is_synchronised
    for port in range(len(wires)):
        row = neighbours[port]
        if row.live and wires[port].up:
            twin, message, letter = neighbours[wires[port].twin], row._message_out, row._letter_out
            twin._message_in, twin._letter_in = message, letter
            if letter:
                buses[wires[port].peer]._has_letters = True
            synchroniser.shift(row, is_synchronised)
            count, content = wire.size_of(message, letter)
            numbers, size, largest = numbers + count, size + content, max(largest, content)
    _count(traffic, messages, numbers, size, largest)


@inlined
def _tick_in_step(bus: Record) -> int:
    bus._serial += bus._is_active
    bus._tick += bus._is_active
    return TICK * bus._is_active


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
    carries: bool,
    is_booting: bool,
    last_round: int,
) -> None:
    """Runs until the last round, or all agents rest, or memory must grow.

    Unless it `carries` the messages too, it gives each agent one turn.
    """
    cursor, in_step, messages = as_bus(buses[0])._cursor[0], False, 0
    while True:
        if carries and cursor.used > cursor.tidy_at:  # noqa: SIM102
            if not collect(store, store, cursor, buses, neighbours, in_flight):
                return
        if in_step:
            _carry_in_step(buses, neighbours, wires, traffic, messages)
        elif carries:
            messages = -traffic.messages
            post(buses, first, wires, traffic, packets, late)
            carry(neighbours, wires, traffic, packets, late, in_flight)
            messages += traffic.messages
        some_rest, some_work = False, False
        for i in range(len(buses)):
            bus = as_bus(buses[i])
            turn = _tick_in_step(bus) if in_step else turns.before(bus, is_booting)
            if turn:
                _own_part(_as_me(memories[i]), bus, turn)
                _judge(bus, turn)
            if bus._is_active:
                some_rest |= bus._is_resting
                some_work |= not bus._is_resting
        traffic.round += carries
        if not (some_work and carries and traffic.round < last_round) or cursor.is_asked:
            return
        in_step = not some_rest and (in_step or _are_in_step(buses, first, neighbours, wires))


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
    run.__qualname__ = f"run_{algorithm.__name__}"
    # Only the package's own sources are watched for changes.
    return entry_point(run, cache=is_built_in(algorithm))
