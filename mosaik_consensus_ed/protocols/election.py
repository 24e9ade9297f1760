"""Elects the root of a breadth-first tree: each agent follows the lowest rank that it hears of.

An agent knows that its subtree is complete when all neighbours follow its root, and its children
have said the same. Only the lowest rank of all ever learns that (the echo algorithm).
"""

from ..agents import mail
from ..agents.compiled import Record, compiled

# The first number of a letter.
CLAIM, FIRST_SUMS, SUMS, BROADCAST = range(4)
CLAIM_NUMBERS = 3
_NAME_BITS, _MOST_LINKS = 24, 127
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


@compiled
def _rank(bus: Record) -> int:
    """The agent with the most links tends to lie near the centre, which keeps the tree low."""
    return max(_MOST_LINKS - len(bus.neighbours), 0) << _NAME_BITS | bus.name


@compiled
def stand(bus: Record) -> None:
    bus._root, bus._parent, bus._phase, bus._broadcast = _rank(bus), -1, STANDING, 0
    for link in range(len(bus.neighbours)):
        bus.neighbours[link]._root, bus.neighbours[link]._is_child = -1, False
    _claim(bus)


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
                bus._root, bus._parent = neighbour._root, link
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
