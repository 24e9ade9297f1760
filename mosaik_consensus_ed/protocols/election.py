"""Elects the root of a breadth-first tree: each agent follows the lowest rank that it hears of.

An agent knows that its subtree is complete when all neighbours follow its root, and its children
have said the same. Only the lowest rank of all ever learns that (the echo algorithm).

A high tree can be lowered. Two more elections, each of the agent that lies farthest from the last
root, find the ends of the grid. The agent that is nearest to all three roots wins the last.
"""

from ..agents import mail
from ..agents.compiled import Record, compiled

# The first number of a letter.
CLAIM, FIRST_SUMS, SUMS, BROADCAST = range(4)
CLAIM_NUMBERS = 4
_NAME_BITS, _LINK_BITS, _UNKNOWN = 24, 7, 2**21
# A tree of this height is not worth three more elections.
_LOW_ENOUGH, _SWEEPS = 6, 3
# Where an agent is. While ELECTING or VOTED, a lower rank may still turn up.
STANDING, ELECTING, VOTED, IDLE, PENDING, GATHERING = range(6)


@compiled
def _claim(bus: Record) -> None:
    bus._height = 0
    for link in range(len(bus.neighbours)):
        neighbour = bus.neighbours[link]
        neighbour._has_reported = False
        if neighbour.live:
            neighbour._letter_out = mail.reserve(bus, CLAIM_NUMBERS)
            letter = mail.content(bus, neighbour._letter_out)
            letter[0], letter[1], letter[2] = CLAIM, bus._root, link == bus._parent
            letter[3] = bus._depth


@compiled
def _stand_with(bus: Record, handicap: int) -> None:
    """Among equals, the agent with the most links tends to lie nearest to the centre."""
    fewness = max(2**_LINK_BITS - 1 - len(bus.neighbours), 0)
    bus._root = (handicap << _LINK_BITS | fewness) << _NAME_BITS | bus.name
    bus._parent, bus._depth, bus._phase, bus._broadcast = -1, 0, STANDING, 0
    for link in range(len(bus.neighbours)):
        bus.neighbours[link]._root, bus.neighbours[link]._is_child = -1, False
    _claim(bus)


@compiled
def stand(bus: Record) -> None:
    """After a fault, what the agent has learnt of its remoteness mostly still holds."""
    bus._sweeps = bus._farthest = 0
    _stand_with(bus, int(bus._remoteness) if bus._remoteness else _UNKNOWN)


@compiled
def may_be_lowered(bus: Record) -> bool:
    """At the root: whether all should `stand_again`."""
    if bus._sweeps:
        return bus._sweeps < _SWEEPS
    return bus._remoteness == 0 and bus._height > _LOW_ENOUGH


@compiled
def stand_again(bus: Record) -> None:
    """All agents must call it in the same step."""
    bus._sweeps, bus._farthest = bus._sweeps + 1, max(bus._farthest, bus._depth)
    if bus._sweeps == _SWEEPS:
        bus._remoteness = bus._farthest
    _stand_with(bus, int(bus._farthest) if bus._sweeps == _SWEEPS else _UNKNOWN - bus._depth)


@compiled
def follow(bus: Record) -> bool:
    """Returns whether the agent has a new root."""
    before = bus._root
    for link in range(len(bus.neighbours)):
        neighbour = bus.neighbours[link]
        letter = mail.content(bus, neighbour._letter_in)
        if len(letter) and letter[0] == CLAIM:
            neighbour._root, neighbour._is_child = int(letter[1]), letter[2] > 0
            if neighbour._root < bus._root:
                bus._root, bus._parent, bus._depth = neighbour._root, link, letter[3] + 1
    if bus._root != before:
        _claim(bus)
    is_new = bus._root != before or bus._phase == STANDING
    if is_new:
        bus._phase = ELECTING
    return is_new


@compiled
def subtree_is_complete(bus: Record) -> bool:
    for link in range(len(bus.neighbours)):
        neighbour = bus.neighbours[link]
        is_open = neighbour._root != bus._root or neighbour._letter_out != 0
        if neighbour.live and (is_open or (neighbour._is_child and not neighbour._has_reported)):
            return False
    return True
