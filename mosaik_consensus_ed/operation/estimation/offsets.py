"""What slacks and voltage holders really give beyond what they give in the copy.

The *copy* is the controller's own power flow. In any power flow, a slack's active power and a
voltage holder's reactive power are *free*: they are whatever the grid needs. So an error in the
copy's losses shows there, as an *offset*, and the plans allow for it. Arrays have shape (2, nodes):
row 0 is in MW, and row 1 in Mvar.

A *voltage holder* is a generator that keeps its bus at a set voltage. A *reading* is the meters'
values from one power flow. Readings *contradict* a value if they are further from it than noise
explains. A *node* is a bus of the grid model, in which buses that closed switches join count as
one.
"""

import numpy as np

from ...model.arrays import Flags, Floats, Phasors
from ..plant.learning import DEVIATIONS_IN_TOLERANCE
from ..plant.measurement import Meters
from .averages import Average, contradicts


class Offsets:
    """Averages the offsets over the readings, and keeps those in force from chasing noise."""

    def __init__(self, node_count: int, noise: float) -> None:
        """`noise` is a meter's standard deviation, as a share of what it shows."""
        self._noise = noise
        self._average = Average((2, node_count))
        self.in_force = np.zeros((2, node_count))
        """The offsets that the plans allow for."""

    def open_interval(self) -> None:
        """Begin an interval, in which a contradiction counts at the usual threshold again."""
        self._average.open_interval()

    def adopt_significant(self) -> None:
        """Put each mean offset in force that chance cannot explain, and 0 for the others."""
        self.in_force = self._average.significant_mean

    def take(self, metered: Meters, given_in_copy: Floats, is_free: Flags) -> None:
        """Weigh in one reading. An offset in force moves only if the readings contradict it."""
        given = np.array(np.broadcast_arrays(metered.generation_mw, metered.generation_mvar))
        given_mva = np.hypot(given[0], given[1])
        power_flow_variance = np.square(metered.least_mva) / DEVIATIONS_IN_TOLERANCE**2
        variance = (self._noise * given_mva) ** 2 + power_flow_variance
        average = self._average
        offset = np.where(is_free, given - given_in_copy, np.nan)
        must_move = average.take(offset, np.tile(variance, (2, 1)))
        must_move |= contradicts(average.mean - self.in_force, average.variance + variance)
        self.in_force = np.where(must_move, average.mean, self.in_force) * is_free

    def follow_new_model(self, fall_in_copy: Phasors) -> None:
        """Raise the mean offsets by what each node sends less in a copy with new branch data.

        The estimate of the real outputs, which is the copy's plus the offsets, thus stays the same.
        """
        is_known = np.isfinite(self._average.variance)
        self._average.mean += np.array([fall_in_copy.real, fall_in_copy.imag]) * is_known
