"""The compiled rounds of many agents in one process.

In a round, `post` writes a packet at each port, `carry` delivers the packets that arrive, and each
agent has a turn. An algorithm's *kernel* is the loop over such rounds, compiled together with that
algorithm's own functions. Most of a run's time is spent in it.

The arrays are those of a `Population`. A packet holds references to its content, which lies in the
message `buffer`, so no message is copied.

A *packet* is all that an agent sends to one neighbour in one round, and a *turn* is what the agent
then does; see `turns.py`. A *port* is one agent's end of a link. Its *wire* says how the link loses
and delays packets, and which port is at the far end (the *twin*). *Lockstep* is the shortcut of
`lockstep.py` for perfect links. An agent *rests* when it waits for the next *reading*, the meters'
values from one power flow.
"""

import functools
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from ..agents.algorithm import Algorithm
from ..agents.bus import as_bus
from ..agents.compiled import Record, Rows, entry_point, inlined
from ..agents.views import ViewType, viewer
from ..model.arrays import Floats, Ints
from ..protocols import synchroniser
from ..protocols.synchroniser import NOTHING, TICK
from . import lockstep, numba_guards, turns, wire
from .fingerprint import fingerprint_of
from .lockstep import NOT_IN_LOCKSTEP
from .message_buffer import collect
from .network import LOST, lateness, random_bits_of_round
from .traffic import count_algorithms_own, count_packets
from .user_errors import is_built_in
from .wire import EMPTY_BYTES


@inlined
def _count_posted(
    buffer: Floats, traffic: Record, bus: Record, packet: Record, is_paced: bool
) -> None:
    """Count a packet that an agent has posted. A link of `pacing/` does its own counting."""
    numbers, size_bytes = wire.size_of(buffer, packet._message, packet._letter)
    earlier_numbers, earlier_bytes = wire.size_of(
        buffer, packet._earlier_message, packet._earlier_letter
    )
    content_bytes = size_bytes + earlier_bytes
    traffic.largest_bytes = max(traffic.largest_bytes, content_bytes + EMPTY_BYTES)
    if not is_paced:
        count_packets(traffic, 1, numbers + earlier_numbers, content_bytes)
        count_algorithms_own(buffer, traffic, bus, packet._message, packet._letter)
        count_algorithms_own(buffer, traffic, bus, packet._earlier_message, packet._earlier_letter)


@entry_point
def post(
    buses: Rows, first_port: Ints, wires: Rows, traffic: Record, packets: Rows, late: Ints
) -> None:
    """Write each port's packet of this round, count it, and draw how `late` it is."""
    round_bits = random_bits_of_round(traffic)
    buffer = as_bus(buses[0])._buffer
    for agent in range(len(buses)):
        bus = as_bus(buses[agent])
        if bus._is_active:
            bus._serial += 1
        for port in range(first_port[agent], first_port[agent + 1]):
            if not bus._is_active:
                late[port] = LOST
                continue
            packet = packets[port]
            synchroniser.post(bus, bus.neighbours[port - first_port[agent]], packet)
            late[port] = lateness(wires[port], round_bits)
            _count_posted(buffer, traffic, bus, packet, wires[port].is_paced)


@entry_point
def carry(
    neighbours: Rows, wires: Rows, traffic: Record, packets: Rows, late: Ints, in_flight: Rows
) -> None:
    """Put the posted packets in flight, and deliver those that arrive in this round.

    `in_flight` is a ring with a slot for each round up to the longest delay. A slot has a packet
    for each receiving port, whose serial number is 0 if none is on its way.
    """
    port_count = len(wires)
    slot_count = len(in_flight) // max(port_count, 1)
    present_slot = traffic.round % max(slot_count, 1)
    for port in range(port_count):
        if late[port] != LOST:
            slot = present_slot + late[port]
            if slot >= slot_count:
                slot -= slot_count
            in_flight[slot * port_count + wires[port].twin] = packets[port]
    for port in range(port_count):
        packet = in_flight[present_slot * port_count + port]
        if packet._serial:
            synchroniser.receive(neighbours[port], packet)
            packet._serial = 0


@entry_point
def receive_all(neighbours: Rows, ports: Ints, packets: Rows) -> None:
    """Deliver packets that something else has carried, each at its receiver's port."""
    for index in range(len(ports)):
        synchroniser.receive(neighbours[ports[index]], packets[index])


def new_agenda(agent_count: int) -> Ints:
    """Make the kernel's working memory: three lists of the agents' length, end to end."""
    return np.zeros(3 * agent_count, int)


# `kernel_of` gives each algorithm's copy of `_run` its own values of these three. They are globals,
# since numba could not cache the kernel if they were in a closure.
_algorithms_turn: Any = None
_as_memory: Any = None
_check_for_end: Any = None


def _run(
    buses: Rows,
    memories: Rows,
    first_port: Ints,
    neighbours: Rows,
    buffer: Floats,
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
    """Run rounds up to the last one, or until all agents rest. This is the source of each kernel.

    It returns sooner if the buffer or a workspace must grow, or if an agent rests in lockstep. The
    caller then calls again. Unless it `carries` the packets too, it only gives each agent one turn.
    """
    cursor = as_bus(buses[0])._cursor[0]
    agent_count = len(buses)
    due = agenda[:agent_count]  # by agent, as in `lockstep.py`
    ticks_before = agenda[agent_count : 2 * agent_count]  # by agent: its tick as lockstep began
    listed = agenda[2 * agent_count :]  # the agents that get a turn, and then those that had one
    none_held = agenda[:0]
    lockstep_round = NOT_IN_LOCKSTEP
    turn_count = 0
    packet_count = 0  # of a round
    while True:
        is_full = carries and cursor.used > cursor.tidy_at
        if is_full and not collect(buffer, buffer, cursor, buses, neighbours, in_flight, none_held):
            break

        # The packets travel.
        is_in_lockstep = lockstep_round != NOT_IN_LOCKSTEP
        if is_in_lockstep:
            senders = listed[:turn_count]
            lockstep.carry(buses, first_port, neighbours, buffer, wires, traffic, due, senders)
            count_packets(traffic, packet_count, 0, 0)
        elif carries:
            packets_before = traffic.messages
            post(buses, first_port, wires, traffic, packets, late)
            carry(neighbours, wires, traffic, packets, late, in_flight)
            packet_count = traffic.messages - packets_before

        # The agents take their turns.
        some_rest = False
        some_work = False
        turn_count = 0
        due_count = lockstep.list_due(due, lockstep_round, listed)
        for agent in listed[:due_count]:
            bus = as_bus(buses[agent])
            if is_in_lockstep:
                turn = TICK
                bus._tick = ticks_before[agent] + lockstep_round
            else:
                turn = turns.choose_turn(bus, is_booting)
                ticks_before[agent] = bus._tick
            bus._is_idle = False
            if turn != NOTHING:
                turns.open_turn(bus, turn)
                _algorithms_turn(_as_memory(memories[agent]), bus, turn)
                turns.close_turn(bus)
                _check_for_end(bus, turn)
            due[agent] = lockstep.next_due(bus, lockstep_round)
            if bus._is_active:
                listed[turn_count] = agent
                turn_count += 1
                some_rest |= bus._is_resting
                some_work |= not bus._is_resting

        # The round ends. Another follows, in lockstep if that is possible.
        if not carries:
            break
        traffic.round += 1
        must_return = traffic.round >= last_round or cursor.is_asked
        if is_in_lockstep:
            lockstep_round += 1
            if must_return or some_rest:
                break
        elif must_return or not some_work:
            break
        elif not some_rest and lockstep.can_begin(buses, first_port, neighbours, wires):
            lockstep_round = 1

    if lockstep_round != NOT_IN_LOCKSTEP:
        lockstep.catch_up(buses, ticks_before, lockstep_round - 1)


def _callable_from_kernel(function: Callable) -> Callable:
    """Have numba compile one of an algorithm's functions, unless its author has done that."""
    return function if numba_guards.is_jitted(function) else inlined(function)


def _compile_kernel(name: str, own_globals: dict[str, Callable], cache: bool) -> Callable:
    """Make a copy of `_run` with these globals, which numba compiles when it is first called."""
    function = types.FunctionType(_run.__code__, globals() | own_globals)
    function.__qualname__ = name
    return entry_point(function, cache=cache)


@functools.cache
def kernel_of(algorithm: type[Algorithm]) -> Callable:
    """Make an algorithm's kernel. It is cached between runs only if that cannot go stale.

    All kernels have the same source, so only their names keep them apart in numba's cache. The name
    of a user's kernel has the algorithm's fingerprint. `entry_point` adds that of this package.
    """
    own_globals = {
        "_algorithms_turn": turns.algorithms_turn(algorithm, _callable_from_kernel),
        "_as_memory": viewer(ViewType, turns.memory_layout(algorithm)),
        "_check_for_end": turns.leave_end_open if algorithm.stops_itself else turns.check_for_end,
    }
    fingerprint = "" if is_built_in(algorithm) else fingerprint_of(algorithm)
    name = f"run_{algorithm.__name__}{fingerprint or ''}"
    if fingerprint is not None:
        kernel = _compile_kernel(name, own_globals, cache=True)
        if numba_guards.is_cached_by_name(kernel):
            return kernel
    return _compile_kernel(name, own_globals, cache=False)
