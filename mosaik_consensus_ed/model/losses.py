"""Kron's loss formula, which stands for the grid in a study that has none."""

from typing import NamedTuple

from .arrays import Floats


class LossCoefficients(NamedTuple):
    """The coefficients of the losses Pᵀ·B·P + B0·P + B00, with P the units' outputs in MW."""

    b: Floats
    """B is symmetric."""
    b0: Floats
    b00: float

    def shares_mw(self, p_mw: Floats) -> Floats:
        """Each unit's share of the losses: its own row of B, and an equal part of B00."""
        return p_mw * (self.b @ p_mw + self.b0) + self.b00 / len(p_mw)

    def incremental(self, p_mw: Floats) -> Floats:
        """By how much the losses grow for one more MW from each unit."""
        return 2 * self.b @ p_mw + self.b0
