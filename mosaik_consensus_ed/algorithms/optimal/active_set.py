"""Which branch ends have a price. Their agents nominate them, and the coordinator chooses."""

import numpy as np

from ...agents.compiled import Record, compiled
from ...protocols import tree
from . import sums

# A branch end with no price leaves the active set when it is this far below its limit.
RELEASE = -0.2
# A nominee is one number, which sorts by its excess and has its id in the lowest bits.
_ID_BITS, _EXCESS_STEPS, _MOST_EXCESS = 26, 2**18, 500.0


@compiled
def nominate(me: Record, bus: Record) -> None:
    """Tell of own overloaded ends that have no price yet, and of the room on those that do."""
    excess, nominees = sums.loadings(me, bus)
    for at in range(len(bus.branches)):
        end, is_active = bus.branches[at], False
        share = me.ends[at].excess / end.limit
        for k in range(1, me.constraint_count):
            if me.constraints[k].end == end.id:
                excess[k], is_active = share, True
        if me.ends[at].is_worse and share > 0 and not is_active:
            rank = int(np.ceil(min(share, _MOST_EXCESS) * _EXCESS_STEPS))
            tree.offer(nominees, float(rank << _ID_BITS | end.id))


@compiled
def choose(me: Record, bus: Record) -> bool:
    """Give the nominees a constraint each. Returns whether any is new."""
    told, ends, prices = me.told[0], me.active_set, me.prices
    (excess, nominees), has_added = sums.loadings(me, bus), False
    for k in range(1, len(ends)):
        if k >= told.constraints or (prices[k] <= 0 and excess[k] < RELEASE):
            ends[k] = -1
    for nominee in nominees:
        # An empty place, or else that of the unpriced end with the most room.
        slot, most_room = 0, 0.0
        for k in range(1, len(ends)):
            is_old = k < told.constraints and prices[k] <= 0
            room = np.inf if ends[k] < 0 else -excess[k] if is_old else 0.0
            if room > most_room:
                slot, most_room = k, room
        if nominee > 0 and slot:
            ends[slot], prices[slot], has_added = int(nominee) & ((1 << _ID_BITS) - 1), 0.0, True
            if slot < told.constraints:
                excess[slot] = 1.0
    count = 1
    for k in range(1, len(ends)):
        if ends[k] < 0:
            prices[k] = 0.0
        else:
            count = k + 1
    told.constraints = count
    return has_added
