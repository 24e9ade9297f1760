"""What each bus and each branch keeps of past readings.

The equations of learning are linear, so the mean of several readings obeys them too. Readings are
therefore kept as sums over a few *blocks*, short ones for the recent past and long ones before
that. Where the blocks begin follows from the count of readings alone, so all buses agree on it.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from ...model.arrays import Flags, Floats, Ints

# A message grows with the square of this.
MOST_BLOCKS = 7
# The oldest block goes when there are more, as a block of many days shows little but a mean load.
MOST_READINGS = 500
# The variance of a drop of which nothing is known, in p.u.²
VOID = 1.0


@dataclass(frozen=True)
class Block:
    """Sums over some readings. An axis of length 2 is for the log of magnitude, and the angle."""

    readings: int
    residual: Floats
    """By (node, 2): its meter less the copy's voltage."""
    residual_variance: Floats
    residual_count: Floats
    """The readings in which there was such a meter."""
    slope: Floats
    """By (branch, 2, parameter): how its drop moves with its parameters."""
    drop: Floats
    """By (branch, 2): its drop less the copy's, if its parameters were the data sheet's."""
    drop_variance: Floats
    reach: Floats
    """By node: the size of the largest drop across a branch of its own."""

    def __add__(self, other: "Block") -> "Block":
        names = (field.name for field in fields(self))
        return Block(*(getattr(self, name) + getattr(other, name) for name in names))

    def without(self, branches: Flags) -> "Block":
        """With nothing known of the drop across these."""
        void = VOID * self.readings**2
        return replace(self, drop_variance=np.where(branches[:, None], void, self.drop_variance))


class Memory:
    def __init__(self) -> None:
        self.blocks: list[Block] = []
        """The newest first."""

    def keep(self, reading: Block) -> None:
        self.blocks.insert(0, reading)
        if len(self.blocks) > MOST_BLOCKS:
            self._join_two()
        if sum(block.readings for block in self.blocks) > MOST_READINGS:
            self.blocks.pop()

    def _join_two(self) -> None:
        """Those neighbours that are shortest for their age."""
        readings = np.array([block.readings for block in self.blocks])
        joined = readings[:-1] + readings[1:]
        age = np.cumsum(readings)[1:]
        at = int(np.argmin(joined / np.sqrt(age)))
        self.blocks[at : at + 2] = [self.blocks[at] + self.blocks[at + 1]]

    def since_changes(self, has_changed: Flags, blocks_since: Ints) -> list[Block]:
        """The blocks, with nothing of these branches but in that many of the newest."""
        return [
            block.without(has_changed & (age >= blocks_since))
            for age, block in enumerate(self.blocks)
        ]
