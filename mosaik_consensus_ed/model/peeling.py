"""Finds the branches whose flows follow from the balance of power at the buses alone.

In this file, an *open* branch is one whose flow is not yet known. It
does not mean a branch that is switched off. A node is *balanced* if the power that enters it is
known. A balanced node with just one open branch can work out that branch's flow and tell the far
end. That may leave the far end with just one open branch, and so on: the grid is *peeled* from its
leaves inwards. An *exchange* is one such step, at all nodes at once. What stays open lies in a
mesh, or between nodes that are not balanced.

A branch end is a position in the flattened `Grid.end_node`: first all from ends, then all to ends.

A *node* is a bus, several buses that closed switches join, or an inner point of a device.
"""

import numpy as np

from .arrays import Flags, Ints
from .grid import Grid


def peeled_ends(grid: Grid, is_open: Flags, is_balanced: Flags) -> list[Ints]:
    """Return, for each exchange, the branch ends at which a node works out its last open flow.

    `is_open` is by branch, and `is_balanced` by node.
    """
    node_of_end = grid.end_node.ravel()
    branch_count = len(is_open)
    is_open = is_open.copy()
    exchanges: list[Ints] = []
    while True:
        is_open_end = np.tile(is_open, 2)
        can_work_out = is_balanced & (grid.count_at_nodes(is_open) == 1)
        ends = np.flatnonzero(is_open_end & can_work_out[node_of_end])
        if len(ends) == 0:
            return exchanges
        # If both ends of a branch can work out its flow, only the from end does.
        branches, first_positions = np.unique(ends % branch_count, return_index=True)
        exchanges.append(ends[first_positions])
        is_open[branches] = False


def left_unknown(is_open: Flags, exchanges: list[Ints]) -> Flags:
    """Mark the branches whose flows are still unknown after the exchanges of `peeled_ends`."""
    branch_count = len(is_open)
    is_still_open = is_open.copy()
    for ends in exchanges:
        is_still_open[ends % branch_count] = False
    return is_still_open


def undetermined(grid: Grid, has_meter: Flags, has_power_meter: Flags) -> Flags:
    """Mark the rated branches whose flows neither a meter nor the buses' balance determines.

    `has_meter` is by branch, and `has_power_meter` by node.
    """
    is_open = grid.carrying & ~has_meter
    # No power enters an inner point, such as a transformer's star, so it needs no meter.
    is_balanced = has_power_meter | grid.is_inner
    exchanges = peeled_ends(grid, is_open, is_balanced)
    is_rated = np.isfinite(grid.limit).any(axis=0)
    return left_unknown(is_open, exchanges) & is_rated
