"""What each bus and each branch keeps of past readings, to learn from.

The equations of learning, which head `inference.py`, are linear. So the mean of several readings
obeys them too. Readings are therefore kept as sums over a few *blocks*, short ones for the recent
past and long ones before that. Where the blocks begin follows from the count of readings alone, so
all buses agree on it.

The *copy* is the controller's own power flow. Voltages count as complex logarithms, so an axis of
length 2 is for the log of the magnitude, and the angle. A branch's *drop* is the difference of that
logarithm between its two ends. Its *parameters* are the errors of its R, X and ratio.

A *reading* is the meters' values from one power flow. A *node* is a bus of the grid model, in which
buses that closed switches join count as one.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from ...model.arrays import Flags, Floats, Ints

# The most blocks that are kept. Beyond it, two are joined, since the size of a message grows with
# the square of the number of blocks.
MOST_BLOCKS = 7
# The oldest block is dropped when all blocks together have more readings than this, as a block of
# many days shows little but a mean load.
MOST_READINGS = 500
# The variance of a drop of which nothing is known, in p.u.²
UNKNOWN_DROP_VARIANCE = 1.0


@dataclass(frozen=True)
class Block:
    """The terms of the equations, each summed over some successive readings."""

    readings: int
    residual: Floats
    """By (node, 2): its metered voltage less the copy's."""
    residual_variance: Floats
    residual_count: Floats
    """By (node, 2): the number of readings in which there was such a meter."""
    slope: Floats
    """By (branch, 2, parameter): how its drop moves with its parameters."""
    drop: Floats
    """By (branch, 2): its drop less the copy's, if its R, X and ratio were the given net's."""
    drop_variance: Floats
    largest_drop: Floats
    """By node: the size of the largest drop across a branch of its own."""

    def __add__(self, other: "Block") -> "Block":
        """Join two blocks, by adding each of their sums."""
        names = [field.name for field in fields(self)]
        return Block(**{name: getattr(self, name) + getattr(other, name) for name in names})

    def without_branches(self, branches: Flags) -> "Block":
        """This block with nothing known of the drop across these branches."""
        unknown = UNKNOWN_DROP_VARIANCE * self.readings**2  # as it is of a sum, and not of a mean
        return replace(self, drop_variance=np.where(branches[:, None], unknown, self.drop_variance))

    def without_meters(self, nodes: Flags) -> "Block":
        """This block as if these nodes had no voltage meter."""
        is_kept = ~nodes[:, None]
        return replace(
            self,
            residual=self.residual * is_kept,
            residual_variance=self.residual_variance * is_kept,
            residual_count=self.residual_count * is_kept,
        )


class Memory:
    """The past readings of all buses and branches, in at most `MOST_BLOCKS` blocks."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        """The newest first."""

    def keep(self, reading: Block) -> None:
        """Add the newest reading, and join or drop older blocks to make room for it."""
        self.blocks.insert(0, reading)
        if len(self.blocks) > MOST_BLOCKS:
            self._join_two_blocks()
        if sum(block.readings for block in self.blocks) > MOST_READINGS:
            self.blocks.pop()

    def _join_two_blocks(self) -> None:
        """Join the two successive blocks that are together the shortest for their age."""
        readings = np.array([block.readings for block in self.blocks])
        length_if_joined = readings[:-1] + readings[1:]
        age = np.cumsum(readings)[1:]
        newer = int(np.argmin(length_if_joined / np.sqrt(age)))
        older = self.blocks.pop(newer + 1)
        self.blocks[newer] = self.blocks[newer] + older

    def since_changes(self, has_changed: Flags, blocks_since: Ints) -> list[Block]:
        """Return the blocks without what they say of a branch from before it changed.

        `blocks_since` is, by branch, how many of the newest blocks came after its change.
        """
        return [
            block.without_branches(has_changed & (position >= blocks_since))
            for position, block in enumerate(self.blocks)
        ]
