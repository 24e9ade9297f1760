"""Which branches' flows follow from the balance at the buses alone."""

import numpy as np

from .arrays import Flags, Ints
from .grid import Grid


def peeled_ends(grid: Grid, is_open: Flags, is_balanced: Flags) -> list[Ints]:
    """Exchange by exchange: the branch ends that are the last open one at a balanced node.

    Such a node can work out that branch's flow and tell the far end, which closes the branch. An
    end is a position in the flattened `end_node`.
    """
    owner = grid.end_node.ravel()
    is_open = is_open.copy()
    exchanges: list[Ints] = []
    while True:
        open_ends = np.tile(is_open, 2)
        is_last = is_balanced & (grid.count_at_nodes(is_open) == 1)
        ends = np.flatnonzero(open_ends & is_last[owner])
        if not len(ends):
            return exchanges
        branches, first = np.unique(ends % len(is_open), return_index=True)
        exchanges.append(ends[first])
        is_open[branches] = False


def left_open(is_open: Flags, exchanges: list[Ints]) -> Flags:
    """The branches that these exchanges have not closed."""
    is_open = is_open.copy()
    for ends in exchanges:
        is_open[ends % len(is_open)] = False
    return is_open


def undetermined(grid: Grid, has_meter: Flags, has_power_meter: Flags) -> Flags:
    """The rated branches that have no meter, and share their flow with others that have none."""
    is_open = grid.carrying & ~has_meter
    exchanges = peeled_ends(grid, is_open, has_power_meter | grid.is_inner)
    return left_open(is_open, exchanges) & np.isfinite(grid.limit).any(axis=0)
