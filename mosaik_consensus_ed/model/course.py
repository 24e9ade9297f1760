"""The powers that a study prescribes for loads and fixed generation, interval by interval.

An *element* is a row of the net that gives or draws power. A *step* is an interval, counted from 0,
but a *load step* is an event that scales the loads. A study makes its `PrescribedPowers` from the
load profiles, and keeps it in the result folder so that any interval's net can be made again.
"""

import math
from typing import NamedTuple

import numpy as np

from .arrays import Flags, Floats, Ints


class PrescribedPowers(NamedTuple):
    """The active and reactive power of some elements in each step of a study.

    Each power is a column of `series` times a size. An axis called *power* below has two entries:
    active, then reactive. The fields' names are also the names of the arrays in `loads.npz`.
    """

    ids: np.ndarray
    """By element: its id, such as `load:3`."""
    series: Floats
    """By (step, column): the profiles' values."""
    column: Ints
    """By (power, element): the column of `series` that it follows."""
    size: Floats
    """By (power, element): the factor that turns that column into MW or Mvar."""
    bounds: Floats
    """By (lower or upper, power, element): the range that the power is clipped to."""
    is_load: Flags
    """By element: whether every load step scales it, and not only one that includes generation."""
    bus: Ints
    """By element: the bus that it is connected to."""
    load_steps: Floats
    """A row for each event that scales the loads. It has the event's first step, its factor, its
    bus or NaN for all buses, and whether it scales generation too."""

    def outputs(self, step: int) -> Floats:
        """Return what flows into the grid in a step, by (power, element), in MW and Mvar."""
        output = self.size * self.series[step][self.column]
        for first_step, factor, bus, scales_generation in self.load_steps.tolist():
            if first_step <= step:
                is_of_scaled_kind = self.is_load | bool(scales_generation)
                is_at_scaled_bus = math.isnan(bus) | (self.bus == bus)
                output *= np.where(is_of_scaled_kind & is_at_scaled_bus, factor, 1.0)
        return np.minimum(np.maximum(output, self.bounds[0]), self.bounds[1])
