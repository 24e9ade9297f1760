"""Elects the root of a breadth-first tree. `tree.listen` runs the election for an algorithm.

Each agent *stands* with a *rank* of its own, and then follows the lowest rank that it hears of. It
tells its neighbours whom it follows in a *claim*, and its parent is the neighbour that brought the
news. An agent knows that its subtree is complete when all neighbours follow its root, and its
children have said the same. Only the agent with the lowest rank of all ever sees its own tree
complete (the echo algorithm).

A high tree can be lowered by three more elections, called *sweeps*. The first two each elect the
agent that lies farthest from the last root, and so find the ends of the grid. An agent's
*remoteness* is its greatest distance from the three roots so far. The least remote agent wins the
last sweep.

`bus` is the agent's *local view*: all that it knows without a message. A *letter* is a message of
the election or the tree; see `letters.py`. A *tick* is a step that waits for all neighbours' last
one, and an *epoch* lasts until a link comes or goes; see `synchroniser.py`.
"""

from ..agents import mail
from ..agents.compiled import Record, compiled, inlined
from . import letters
from .letters import CLAIM, CLAIM_NUMBERS

# An agent's phases in the election and the tree. Up to VOTED, a lower rank may still turn up.
STANDING = 0  # it has just stood, and its algorithm has not been told
ELECTING = 1  # it waits for its subtree to be complete
VOTED = 2  # it has sent its first sums to its parent
IDLE = 3  # it has nothing to pass on
PENDING = 4  # a broadcast has come, and is yet to take effect
GATHERING = 5  # it waits for its children's sums

# A rank's bits are, from the highest: a handicap, how few links the agent has, and its name. The
# handicap is how a sweep favours some agents over others. It has 22 bits, which makes 53 in all, so
# a letter's float holds a rank exactly. Names must be below 2**24, and more links than 127 count as
# 127.
_LINK_BITS = 7
_NAME_BITS = 24
_MOST_LINKS = 2**_LINK_BITS - 1
_LARGEST_HANDICAP = 2**21

_NO_PARENT = -1
_NO_RANK = -1

# Two sweeps find the ends of the grid, and the third elects the least remote agent.
_SWEEPS = 3
# A tree of at most this height is kept without sweeps. A higher one is lowered, since the rounds
# that sums and broadcasts take grow with the height.
_LOW_ENOUGH = 6


@compiled
def _send_claims(bus: Record) -> None:
    """Tell all live neighbours which root the agent now follows, and forget what they reported."""
    bus._height = 0
    for link in range(len(bus.neighbours)):
        neighbour = bus.neighbours[link]
        neighbour._has_reported = False
        if neighbour.live:
            neighbour._letter_out = mail.reserve(bus, CLAIM_NUMBERS)
            letter = mail.content(bus, neighbour._letter_out)
            letter[letters.KIND_AT] = CLAIM
            letter[letters.CLAIM_ROOT_AT] = bus._root
            letter[letters.CLAIM_IS_CHILD_AT] = link == bus._parent
            letter[letters.CLAIM_DEPTH_AT] = bus._depth


@inlined
def _rank(bus: Record, handicap: int) -> int:
    """The agent's rank, in which the handicap counts most.

    Among equals the agent with the most links wins, as it tends to lie nearest to the centre.
    """
    links_lacking = max(_MOST_LINKS - len(bus.neighbours), 0)
    rank = handicap << _LINK_BITS | links_lacking
    return rank << _NAME_BITS | bus.name


@compiled
def _stand_with(bus: Record, handicap: int) -> None:
    """Leave the old tree, and claim to be the root of a new one."""
    bus._root = _rank(bus, handicap)
    bus._parent = _NO_PARENT
    bus._depth = 0
    bus._phase = STANDING
    bus._broadcast = 0
    for link in range(len(bus.neighbours)):
        neighbour = bus.neighbours[link]
        neighbour._root = _NO_RANK
        neighbour._is_child = False
    _send_claims(bus)


@compiled
def stand(bus: Record) -> None:
    """Begin the first election of an epoch.

    After a fault, what the agent has learnt of its remoteness mostly still holds. So its remoteness
    is its handicap, if it is known.
    """
    bus._sweeps = 0
    bus._farthest = 0
    handicap = int(bus._remoteness) if bus._remoteness else _LARGEST_HANDICAP
    _stand_with(bus, handicap)


@compiled
def may_be_lowered(bus: Record) -> bool:
    """Whether all agents should `stand_again`. Only the root can tell."""
    if bus._sweeps:
        return bus._sweeps < _SWEEPS
    return bus._remoteness == 0 and bus._height > _LOW_ENOUGH


@compiled
def stand_again(bus: Record) -> None:
    """Begin the next sweep. All agents must call this in the same step."""
    bus._sweeps += 1
    bus._farthest = max(bus._farthest, bus._depth)
    if bus._sweeps == _SWEEPS:
        bus._remoteness = bus._farthest
        handicap = int(bus._farthest)
    else:
        handicap = _LARGEST_HANDICAP - bus._depth
    _stand_with(bus, handicap)


@compiled
def stand_finally(bus: Record, handicap: int) -> None:
    """Begin an election that the least handicap wins, and after which no sweep follows.

    All agents must call this in the same step.
    """
    bus._sweeps = _SWEEPS
    _stand_with(bus, handicap)


@inlined
def _take_claim(bus: Record, link: int) -> None:
    """Note whom a neighbour follows, if it has sent a claim. Join it if that root ranks lower."""
    neighbour = bus.neighbours[link]
    letter = mail.content(bus, neighbour._letter_in)
    if len(letter) == 0 or letter[letters.KIND_AT] != CLAIM:
        return
    neighbour._root = int(letter[letters.CLAIM_ROOT_AT])
    neighbour._is_child = letter[letters.CLAIM_IS_CHILD_AT] > 0
    if neighbour._root < bus._root:
        bus._root = neighbour._root
        bus._parent = link
        bus._depth = letter[letters.CLAIM_DEPTH_AT] + 1


@compiled
def follow(bus: Record) -> bool:
    """Read this step's claims, and follow the lowest rank.

    Returns whether the agent has a new root, which it also has if it has just stood.
    """
    earlier_root = bus._root
    for link in range(len(bus.neighbours)):
        _take_claim(bus, link)
    if bus._root != earlier_root:
        _send_claims(bus)
    has_new_root = bus._root != earlier_root or bus._phase == STANDING
    if has_new_root:
        bus._phase = ELECTING
    return has_new_root


@compiled
def subtree_is_complete(bus: Record) -> bool:
    """Whether all live neighbours follow the agent's root, and all its children have reported."""
    for link in range(len(bus.neighbours)):
        neighbour = bus.neighbours[link]
        if not neighbour.live:
            continue
        # A link carries one letter in a tick, so the agent's own claim must have left.
        if neighbour._root != bus._root or neighbour._letter_out != 0:
            return False
        if neighbour._is_child and not neighbour._has_reported:
            return False
    return True
