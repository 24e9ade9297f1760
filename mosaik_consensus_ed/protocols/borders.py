"""Tells a group of agents that can hear each other whether it has the whole of its grid.

Each end of a branch has a *tag*, a whole number that looks random and is minus that of the other
end. The agents sum the tags of their closed branches up the tree. The two tags of a branch within
the group cancel, so the sum is zero if no branch leaves the group, and almost surely not otherwise.

`bus` is the agent's *local view*: all that it knows without a message. The tree is the one that the
group has elected, as in `tree.py`.
"""

from ..agents.compiled import Record, compiled

# Two primes that scatter the tags. No tag exceeds the modulus, so floats sum them exactly.
_MULTIPLIER = 2654435761
_MODULUS = 1_000_000_007


@compiled
def tag(own_id: int, far_id: int) -> int:
    """The tag of one end of a branch or a link, from the numbers of its two ends. It is never 0."""
    lower_id = min(own_id, far_id)
    size = 1 + (lower_id + 1) ** 2 * _MULTIPLIER % _MODULUS
    return size if own_id < far_id else -size


@compiled
def tags(bus: Record) -> float:
    """The sum of the tags of the agent's closed branches.

    An agent that has no branches has such a sum for its links in `bus._border`.
    """
    total = bus._border
    for number in range(len(bus.branches)):
        branch = bus.branches[number]
        if branch.closed:
            total += tag(branch.id, branch.far_id)
    return total
