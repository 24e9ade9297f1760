"""Sums over all agents, and one message to all, along an elected tree.

This public module is for an algorithm that is `synchronised` and `stops_itself`. In a
*convergecast*, each agent adds its own *contribution* to its children's sums, and passes the result
to its parent. The root then has the totals, and may answer with a *broadcast*, which takes effect
at all agents in the same step.

In each step an agent calls `listen`, then `contribute` if it is asked to, and then `convergecast`.
Where that returns true, the agent is the root, and may `broadcast`. `bus` is the agent's local
view: all that it knows without a message. The numbers travel in *letters*, beside the algorithm's
own messages. `letters.py` lays those out, and `election.py` builds the tree and names an agent's
phases.
"""

from ..agents import mail
from ..agents.compiled import Record, compiled, inlined, viewing
from ..model.arrays import Floats
from . import election, letters
from .election import ELECTING, GATHERING, IDLE, PENDING, VOTED

__all__ = [
    "ELECTION",
    "NOTHING",
    "RECEIVED",
    "broadcast",
    "contribute",
    "convergecast",
    "height",
    "is_root",
    "listen",
    "offer",
    "received",
    "totals",
]

# The news that `listen` returns.
NOTHING = 0
ELECTION = 1  # the agent has a new root, which wants a contribution
RECEIVED = 2  # a broadcast takes effect

HEAD_NUMBERS = letters.FIRST_SUMS_CONTENT_AT
"""The most numbers that a letter has before its content."""
# `maxima` is a signed integer of 64 bits, so it can mark only 63 places. These are the bits
# for all but the first.
_LATER_MAXIMA = 2**62 - 1


@compiled
def offer(leaders: Floats, value: float) -> None:
    """Insert a value into `leaders`, the largest values so far in falling order, if it belongs.

    `leaders` are the last places of a contribution; see `contribute`.
    """
    for place in range(len(leaders)):
        if value > leaders[place]:
            displaced = leaders[place]
            leaders[place] = value
            value = displaced


@compiled
def _add_child_sums(bus: Record, letter: Floats, content_at: int) -> None:
    """Merge the content of a child's letter into the agent's sums, maxima and leaders."""
    sums = totals(bus)
    values = letter[content_at:]
    count = min(len(sums), len(values))
    first_leader = len(sums) - bus._leaders
    maxima = bus._maxima
    for place in range(min(count, first_leader)):
        if maxima & 1:
            sums[place] = max(sums[place], values[place])
        else:
            sums[place] += values[place]
        maxima = (maxima >> 1) & _LATER_MAXIMA
    for place in range(first_leader, count):
        offer(sums[first_leader:], values[place])


@compiled
def _pass_down(bus: Record, reference: int) -> None:
    """Keep a broadcast until it takes effect, and send its letter on to the children."""
    bus._broadcast = reference
    bus._phase = PENDING
    bus._start_tick = int(mail.content(bus, reference)[letters.BROADCAST_TICK_AT])
    for link in range(len(bus.neighbours)):
        if bus.neighbours[link]._is_child:
            bus.neighbours[link]._letter_out = reference


@compiled
def _take_letter(bus: Record, neighbour: Record) -> None:
    """Act on a neighbour's sums or broadcast. The election reads all other letters."""
    letter = mail.content(bus, neighbour._letter_in)
    kind = letter[letters.KIND_AT]
    if kind == letters.SUMS:
        _add_child_sums(bus, letter, letters.SUMS_CONTENT_AT)
        bus._awaited -= 1
    elif kind == letters.BROADCAST:
        _pass_down(bus, neighbour._letter_in)
    elif kind == letters.FIRST_SUMS and letter[letters.FIRST_SUMS_ROOT_AT] == bus._root:
        _add_child_sums(bus, letter, letters.FIRST_SUMS_CONTENT_AT)
        neighbour._has_reported = True
        height_by_child = int(letter[letters.FIRST_SUMS_HEIGHT_AT])
        if not neighbour._is_inside:  # between buses of one area's agent, a letter takes no round
            height_by_child += 1
        bus._height = max(bus._height, height_by_child)


@compiled
def _take_letters(bus: Record) -> None:
    """Act on each letter that has come for this step."""
    bus._has_letters = False
    for link in range(len(bus.neighbours)):
        if bus.neighbours[link]._letter_in:
            _take_letter(bus, bus.neighbours[link])


@inlined
def listen(bus: Record) -> int:
    """Read this step's letters, and return the news: RECEIVED, ELECTION or NOTHING.

    RECEIVED comes when a broadcast takes effect, which it does at all agents in the same step.
    ELECTION asks for the first contribution, and comes again whenever the root changes.
    """
    if bus._phase <= VOTED and election.follow(bus):
        return ELECTION
    if bus._has_letters:
        _take_letters(bus)
    if bus._phase == PENDING and bus._tick >= bus._start_tick:
        bus._phase = IDLE
        return RECEIVED
    return NOTHING


@viewing
def received(bus: Record) -> Floats:
    """The numbers of the last broadcast."""
    return mail.content(bus, bus._broadcast)[letters.BROADCAST_CONTENT_AT :]


@viewing
def contribute(bus: Record, count: int, maxima: int, leaders: int) -> Floats:
    """Begin a convergecast, and return `count` zeros to fill with this agent's part of the sums.

    All agents must call it in the same step. The bits of `maxima` mark the places that take the
    largest value in place of the sum. The last `leaders` places take the largest few of all agents'
    values there, in falling order.
    """
    if count > len(bus._sums):
        raise ValueError("a contribution is longer than sizes() says under 'convergecast'")
    bus._summed = count
    bus._maxima = maxima
    bus._leaders = leaders
    bus._awaited = 0
    for place in range(count):
        bus._sums[place] = 0.0
    if bus._phase > VOTED:  # during an election, the children are not yet known
        bus._phase = GATHERING
        for link in range(len(bus.neighbours)):
            bus._awaited += bus.neighbours[link]._is_child
    return totals(bus)


@viewing
def totals(bus: Record) -> Floats:
    """The sums so far. At the root they are over all agents, once `convergecast` returns true."""
    return bus._sums[: bus._summed]


@inlined
def _send_sums(bus: Record, are_first: bool) -> None:
    """Write the letter that takes the sums of the agent's subtree to its parent."""
    content_at = letters.FIRST_SUMS_CONTENT_AT if are_first else letters.SUMS_CONTENT_AT
    reference = mail.reserve(bus, content_at + bus._summed)
    bus.neighbours[bus._parent]._letter_out = reference
    letter = mail.content(bus, reference)
    if are_first:
        letter[letters.KIND_AT] = letters.FIRST_SUMS
        letter[letters.FIRST_SUMS_ROOT_AT] = bus._root
        letter[letters.FIRST_SUMS_HEIGHT_AT] = bus._height
    else:
        letter[letters.KIND_AT] = letters.SUMS
    for place in range(bus._summed):
        letter[content_at + place] = bus._sums[place]


@compiled
def _pass_up(bus: Record) -> bool:
    """End the agent's part of a convergecast, and return whether it is the root."""
    if is_root(bus):
        bus._phase = IDLE
        return True
    are_first = bus._phase == ELECTING
    bus._phase = VOTED if are_first else IDLE
    _send_sums(bus, are_first)
    return False


@inlined
def has_all_sums(bus: Record) -> bool:
    """Whether `convergecast` would now pass on a contribution that a broadcast asked for."""
    return bus._phase == GATHERING and bus._awaited == 0


@inlined
def convergecast(bus: Record) -> bool:
    """Pass the sums to the parent, if all children's are in.

    Returns true only at the root, in the step in which its `totals` come to be over all agents.
    """
    if bus._phase == GATHERING:
        is_whole = bus._awaited == 0
    else:
        is_whole = bus._phase == ELECTING and election.subtree_is_complete(bus)
    if not is_whole:
        return False
    return _pass_up(bus)


@viewing
def broadcast(bus: Record, count: int, steps: int) -> Floats:
    """At the root, return `count` numbers to fill in, which go to all agents.

    They take effect in `steps` steps, or later if they need longer to reach all.
    """
    reference = mail.reserve(bus, letters.BROADCAST_CONTENT_AT + count)
    letter = mail.content(bus, reference)
    letter[letters.KIND_AT] = letters.BROADCAST
    letter[letters.BROADCAST_TICK_AT] = bus._tick + max(steps, bus._height, 1)
    _pass_down(bus, reference)
    return letter[letters.BROADCAST_CONTENT_AT :]


@compiled
def is_root(bus: Record) -> bool:
    """Whether the agent is the root. During an election, that may still change."""
    return bus._parent < 0


@compiled
def height(bus: Record) -> int:
    """The height of the agent's subtree, in hops."""
    return bus._height


@inlined
def wait(bus: Record) -> None:
    """Promise that steps do nothing until something arrives or a broadcast takes effect.

    The runtime may then skip the agent's turns.
    """
    bus._is_idle = bus._phase >= VOTED and not has_all_sums(bus)
