"""What a dispatch may do with reactive power and voltage setpoints."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .arrays import Flags, Floats

if TYPE_CHECKING:  # the command line's help must not wait for SciPy
    from .grid import Grid


@dataclass(frozen=True)
class ReactiveRange:
    """By node."""

    is_dispatched: Flags
    """Whether the limits below count. If not, a held voltage gets whatever it needs."""
    min_mvar: Floats
    max_mvar: Floats
    sets_voltage: Flags
    """Whether the voltage that is held there is dispatched, within the limits below."""
    min_vm_pu: Floats
    max_vm_pu: Floats

    @classmethod
    def none(cls, node_count: int) -> "ReactiveRange":
        nowhere, zeros = np.zeros(node_count, dtype=bool), np.zeros(node_count)
        return cls(nowhere, zeros, zeros, nowhere, zeros, zeros)

    def is_unlimited(self, grid: "Grid") -> Flags:
        return grid.holds_voltage & ~self.is_dispatched
