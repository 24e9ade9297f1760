"""The ranges within which a dispatch may choose reactive power and voltage setpoints.

A *node* is a bus, several buses that closed switches join, or an inner point of a device.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .arrays import Flags, Floats

if TYPE_CHECKING:  # the command line's help must not wait for SciPy
    from .grid import Grid

CapabilityCurve = tuple[tuple[float, float, float], ...]
"""The (a, b, c) of each sloping side of a capability curve, which is a·P + b·Q ≤ c with b = ±1."""


@dataclass(frozen=True, eq=False)
class UnitReactiveRanges:
    """The reactive power that each unit can give. Each field has an entry for each unit."""

    is_dispatched: Flags
    """Whether the dispatch chooses its reactive power."""
    min_mvar: Floats
    max_mvar: Floats
    max_s_mva: Floats
    curves: Sequence[CapabilityCurve]


@dataclass(frozen=True)
class ReactiveRange:
    """What the dispatch may choose at each node. Each array has an entry for each node."""

    is_dispatched: Flags
    """Whether the dispatch chooses the reactive power. If not, a held voltage gets all it needs."""
    min_mvar: Floats
    max_mvar: Floats
    sets_voltage: Flags
    """Whether the dispatch chooses the node's held voltage, from `min_vm_pu` to `max_vm_pu`."""
    min_vm_pu: Floats
    max_vm_pu: Floats
    of_units: UnitReactiveRanges | None = None
    """The ranges that add up to those of the nodes. None if no reactive power is dispatched."""

    @classmethod
    def none(cls, node_count: int) -> "ReactiveRange":
        """The range of a dispatch that chooses active power alone."""
        nowhere = np.zeros(node_count, dtype=bool)
        zeros = np.zeros(node_count)
        return cls(nowhere, zeros, zeros, nowhere, zeros, zeros)

    def is_unlimited(self, grid: "Grid") -> Flags:
        """By node: whether it gives any reactive power that its held voltage needs."""
        return grid.holds_voltage & ~self.is_dispatched

    def limits_mvar(self, grid: "Grid", unlimited_mvar: float = np.inf) -> tuple[Floats, Floats]:
        """The least and the most reactive power of each node.

        `unlimited_mvar` stands for no limit.
        """
        reach_mvar = np.where(self.is_unlimited(grid), unlimited_mvar, 0.0)
        return self.min_mvar - reach_mvar, self.max_mvar + reach_mvar
