"""Tells a group of agents whether it has the whole of its grid."""

from ..agents.compiled import Record, compiled


@compiled
def tags(bus: Record) -> float:
    """A branch's two tags cancel, so a group's sum is zero only if no branch leaves it."""
    total = 0.0
    for at in range(len(bus.branches)):
        end = bus.branches[at]
        tag = end.closed * (1 + (min(end.id, end.far_id) + 1) ** 2 * 2654435761 % 1_000_000_007)
        total += tag if end.id < end.far_id else -tag
    return total
