"""What the loads among the units want to draw, and what shedding does to their reactive power."""

from typing import NamedTuple

import numpy as np

from ...inputs.grids.power_system import PowerSystem
from ...model.arrays import Flags, Floats, Phasors

# Beyond this, a load draws next to no active power, and its power factor is rounding or noise.
MOST_MVAR_PER_MW = 100.0
# A load that gets all but this share of what it wants is not being shed.
SLIGHT_SHARE = 1e-3


class PowerFactors(NamedTuple):
    """By unit: one that `is_tied` gives `base_mvar` + `mvar_per_mw`·P. Both are 0 for others."""

    is_tied: Flags
    base_mvar: Floats
    mvar_per_mw: Floats

    @classmethod
    def through(cls, wanted: Phasors) -> "PowerFactors":
        """Those that keep the ratio of Q to P of these powers. NaN ties nothing."""
        is_tied = np.isfinite(wanted)
        power = np.where(is_tied, wanted, 0)
        has_ratio = abs(power.imag) < MOST_MVAR_PER_MW * abs(power.real)
        ratio = np.divide(power.imag, power.real, out=np.zeros(len(power)), where=has_ratio)
        return cls(is_tied, np.where(has_ratio, 0.0, power.imag), ratio)


class Draws:
    """Arrays are by unit, and count into the grid, so a draw is negative."""

    def __init__(self, system: PowerSystem) -> None:
        self.is_load = np.array([unit.is_load for unit in system.units])
        has_own_ratio = np.array([element.mvar_per_mw != 0 for element in system.elements])
        self.may_shed_mvar = self.is_load & ~(system.is_holder | system.is_device | has_own_ratio)
        """The loads whose Q is not settled by a held voltage, a device or a fixed ratio."""
        self.series = np.full(len(system.units), np.nan, dtype=complex)
        """The P and Q that a study's schedule gives each load now. NaN where it gives none."""

    @property
    def has_series(self) -> Flags:
        return np.isfinite(self.series)

    def wanted(self, own: Phasors, follows_own: Flags) -> Phasors:
        """What each load draws unless it is shed. NaN where only its limits count."""
        return np.where(self.is_load & follows_own & ~self.has_series, own, self.series)


def within_wanted(low_mw: Floats, high_mw: Floats, wanted_mw: Floats) -> tuple[Floats, Floats]:
    """These limits, for loads that draw no more than they want, even if their least draw is more.

    A unit that cannot draw, such as one that is off, keeps its limits.
    """
    narrowed_mw = np.where(low_mw < 0, np.fmax(low_mw, wanted_mw), low_mw)
    return narrowed_mw, np.maximum(high_mw, narrowed_mw)
