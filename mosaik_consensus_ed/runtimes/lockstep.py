"""The shortcut that the compiled rounds take while all agents tick together on perfect links.

A *packet* is all that an agent sends to one neighbour in one round, and a *tick* is a step that
waits for all neighbours' last one. In *lockstep*, every packet arrives at once and lets its
receiver take its next tick. The packets' headers would then hold no news, so none are made, and
content goes straight to the neighbour. An agent that has called `tree.wait` gets no turn, and its
counters catch up when the lockstep ends. Results and counts are the same as without the shortcut.

A *lockstep round* counts from 1. It is `NOT_IN_LOCKSTEP` in all other rounds. An agent is *due*
from the lockstep round in which it next needs a turn.

A *port* is one agent's end of a link. Its row of `wires` says whether the link works, which agent
is at the far end (the *peer*), and which port (the *twin*). Content, or *mail*, is the algorithm's
message and the tree's *letter*. An agent *rests* when it waits for the next *reading*, the meters'
values from one power flow.
"""

import numpy as np

from ..agents.compiled import Record, Rows, compiled, inlined
from ..model.arrays import Floats, Ints
from ..protocols.election import PENDING
from ..protocols.synchroniser import TICK
from . import wire
from .traffic import count_algorithms_own
from .wire import EMPTY_BYTES

NOT_IN_LOCKSTEP = 0
# When an agent is due: in the next round, or not until something arrives for it.
_AT_ONCE = 0
_NEVER = 2**62


@inlined
def _is_link_steady(bus: Record, peer: Record, neighbour: Record, link: Record) -> bool:
    """Whether a link is perfect or down, its agent knows which, and the peer is at the same tick.

    `neighbour` is what the agent knows of the peer, and `link` the port's `WIRE`.
    """
    if link.loss or link.delay:
        return False
    works = link.up and peer._is_active
    if works != neighbour.live or works != neighbour._is_heard:
        return False
    is_level = peer._tick == bus._tick and peer._epoch == bus._epoch
    return not works or (is_level and neighbour._mean_gap == 1)


@compiled
def can_begin(buses: Rows, first_port: Ints, neighbours: Rows, wires: Rows) -> bool:
    """Whether every packet will arrive at once and let its receiver tick, until an agent rests."""
    for agent in range(len(buses)):
        bus = buses[agent]
        if not bus._is_active:
            continue
        if bus._turn != TICK or bus._wariness or bus._is_resting:
            return False
        for port in range(first_port[agent], first_port[agent + 1]):
            peer = buses[wires[port].peer]
            if not _is_link_steady(bus, peer, neighbours[port], wires[port]):
                return False
    return True


@inlined
def carry(
    buses: Rows,
    first_port: Ints,
    neighbours: Rows,
    buffer: Floats,
    wires: Rows,
    traffic: Record,
    due: Ints,
    senders: Ints,
) -> None:
    """Hand what the `senders` wrote in their last turn to their neighbours, which become due.

    This counts the content. The caller counts the headers, which are the same in each round.
    """
    is_synchronised = buses[0]._is_synchronised
    total_numbers = 0
    total_bytes = 0
    largest_bytes = 0
    for agent in senders:  # they have read their mail
        for port in range(first_port[agent], first_port[agent + 1]):
            neighbours[port]._message_in = 0
            neighbours[port]._letter_in = 0
    for agent in senders:
        for port in range(first_port[agent], first_port[agent + 1]):
            near_end = neighbours[port]
            message = near_end._message_out
            letter = near_end._letter_out
            near_end._earlier_message_out = 0
            near_end._earlier_letter_out = 0
            if (message or letter) and near_end.live and wires[port].up:
                peer = wires[port].peer
                far_end = neighbours[wires[port].twin]
                far_end._message_in = message
                far_end._letter_in = letter
                due[peer] = _AT_ONCE
                if letter:
                    buses[peer]._has_letters = True
                near_end._letter_out = 0
                if is_synchronised:  # any other algorithm repeats its last message
                    near_end._message_out = 0
                numbers, size_bytes = wire.size_of(buffer, message, letter)
                count_algorithms_own(buffer, traffic, buses[agent], message, letter)
                total_numbers += numbers
                total_bytes += size_bytes
                largest_bytes = max(largest_bytes, size_bytes)
    traffic.numbers += total_numbers
    traffic.bytes += total_bytes
    if largest_bytes:
        traffic.largest_bytes = max(traffic.largest_bytes, largest_bytes + EMPTY_BYTES)


@inlined
def next_due(bus: Record, lockstep_round: int) -> int:
    """After an agent's turn: the lockstep round from which it is due, unless mail comes sooner."""
    if not bus._is_active:
        return _NEVER
    if not bus._is_idle:
        return _AT_ONCE
    if bus._phase == PENDING:  # it waits for the tick at which a broadcast takes effect
        return lockstep_round + bus._start_tick - np.int64(bus._tick)
    return _NEVER


@inlined
def list_due(due: Ints, lockstep_round: int, agents: Ints) -> int:
    """Write the agents that get a turn now into `agents`, and return how many they are.

    Outside lockstep, these are all agents.
    """
    latest = _NEVER if lockstep_round == NOT_IN_LOCKSTEP else lockstep_round
    # The loop has no branch, as the processor could not foresee one. Unsigned indices spare numba's
    # test for negative ones.
    count = np.uint64(0)
    for agent in range(np.uint64(len(due))):
        agents[count] = agent
        count += np.uint64(due[agent] <= latest)
    return int(count)


@inlined
def catch_up(buses: Rows, ticks_before: Ints, round_count: int) -> None:
    """After so many rounds of lockstep, set the counters as if each agent had had every turn."""
    for agent in range(len(buses)):
        bus = buses[agent]
        if bus._is_active:
            bus._tick = ticks_before[agent] + round_count
            bus._serial += round_count
