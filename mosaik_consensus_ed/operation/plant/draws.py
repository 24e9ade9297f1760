"""What the loads among the units want to draw, and what shedding does to their reactive power.

A load that is a unit is *shed* when its setpoint has it draw less than it wants. Arrays are by
unit. Power counts into the grid, so a draw is negative, and the most that a load may draw is its
lower limit.

A *device* is a unit that another simulator runs. A load's *series* is the power that its profile
gives it in each interval.
"""

from typing import NamedTuple

import numpy as np

from ...inputs.grids.power_system import PowerSystem
from ...model.arrays import Flags, Floats, Phasors

# A load with a larger ratio of Q to P draws next to no active power, so the ratio is rounding or
# noise. Such a load keeps its Q as it is shed.
MOST_MVAR_PER_MW = 100.0
# A load that gets all but this share of what it wants is not being shed.
NEGLIGIBLE_SHED_SHARE = 1e-3


class PowerFactors(NamedTuple):
    """How each load's reactive power follows its active power P as it is shed.

    A unit that `is_tied` gives `base_mvar` + `mvar_per_mw`·P. Both are 0 for the others.
    """

    is_tied: Flags
    base_mvar: Floats
    mvar_per_mw: Floats

    @classmethod
    def through(cls, wanted: Phasors) -> "PowerFactors":
        """Tie each unit to the ratio of Q to P that it wants. A unit with NaN is not tied.

        One that wants next to no P keeps its Q instead.
        """
        is_tied = np.isfinite(wanted)
        power = np.where(is_tied, wanted, 0)
        has_ratio = abs(power.imag) < MOST_MVAR_PER_MW * abs(power.real)
        mvar_per_mw = np.divide(power.imag, power.real, out=np.zeros(power.shape), where=has_ratio)
        base_mvar = np.where(has_ratio, 0.0, power.imag)
        return cls(is_tied, base_mvar, mvar_per_mw)


class Draws:
    """Knows which units are loads, and what each wants to draw now."""

    def __init__(self, system: PowerSystem) -> None:
        self.is_load = np.array([unit.is_load for unit in system.units])
        self.any = bool(self.is_load.any())
        has_fixed_ratio = np.array([element.mvar_per_mw != 0 for element in system.elements])
        self.may_shed_mvar = self.is_load & ~(system.is_holder | system.is_device | has_fixed_ratio)
        self.may_shed_mvar |= np.array([unit.is_shedding for unit in system.units])
        """The loads, or shed loads, whose Q no held voltage, device or fixed ratio settles."""
        self.any_may_shed_mvar = bool(self.may_shed_mvar.any())
        self.series = np.full(len(system.units), np.nan, dtype=complex)
        """The P and Q that a study's schedule gives each load now. NaN where it gives none."""

    @property
    def has_series(self) -> Flags:
        return np.isfinite(self.series)

    def wanted(self, own_power: Phasors, follows_own: Flags) -> Phasors:
        """The P and Q of each load unless it is shed. NaN where only its limits count.

        A load wants what its series says. A load that has no series and `follows_own` wants the
        `own_power` that its element in the net has.
        """
        wants_own_power = self.is_load & follows_own & ~self.has_series
        return np.where(wants_own_power, own_power, self.series)


def within_wanted(low_mw: Floats, high_mw: Floats, wanted_mw: Floats) -> tuple[Floats, Floats]:
    """Narrow these limits so that no load draws more than it wants.

    That holds even if its limits would force it to draw more. A unit that cannot draw, such as one
    that is off, keeps its limits.
    """
    can_draw = low_mw < 0
    narrowed_low_mw = np.where(can_draw, np.fmax(low_mw, wanted_mw), low_mw)
    return narrowed_low_mw, np.maximum(high_mw, narrowed_low_mw)
