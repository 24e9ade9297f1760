"""What the devices that take a setpoint have shown that they do with it.

A *device* is a unit that another simulator runs, so it may disobey. Two kinds of disobedience are
recognised. A device that *lags* gives in each interval what it was asked for in the one before. Any
other device that has *missed* its setpoint is taken to be at a limit: it is not expected to go past
its last output, in the direction of the missed setpoint.
"""

from collections.abc import Sequence

import numpy as np

from ...model.arrays import Flags, Floats
from ...model.units import Unit

# A device that is within this share of its own size has met a setpoint, rounding aside.
NEGLIGIBLE_MISS_SHARE = 1e-3


class Responses:
    """Foretells the output of a device that has missed a setpoint. Arrays are by unit.

    Such a device is still asked for what would be best if it obeyed. Its setpoint thus never
    depends on its answer, so it cannot swing. The other units are planned around what it is
    expected to give.
    """

    def __init__(self, units: Sequence[Unit], is_commanded: Flags) -> None:
        """`is_commanded` marks the units that are devices which take a setpoint."""
        count = len(is_commanded)
        limits_mw = np.array([[unit.min_p_mw, unit.max_p_mw] for unit in units]).reshape(-1, 2)
        self._size_mw = np.where(np.isfinite(limits_mw), abs(limits_mw), 0.0).max(axis=1)
        """The largest of its finite limits, and of what it has been asked for."""
        self._is_commanded = is_commanded
        self.requested_mw = np.full(count, np.nan)
        """The last setpoint to which the answer is known."""
        self._given_mw = np.full(count, np.nan)
        """The answer to that setpoint."""
        self._lags = np.zeros(count, dtype=bool)
        self._may_lag = np.zeros(count, dtype=bool)
        """Whether it has just missed its setpoint by giving the one before."""
        self._expected_mw = np.full(count, np.nan)
        """The output that is planned on. NaN for a unit that is expected to obey."""
        self._wanted_mw = np.full(count, np.nan)
        """What would be best if it obeyed."""

    def note(self, requested_mw: Floats, given_mw: Floats) -> None:
        """Take the setpoints of an interval, and what the devices gave at its end."""
        self._size_mw = np.fmax(self._size_mw, abs(requested_mw))
        gave_earlier_setpoint = abs(given_mw - self.requested_mw) <= self._tolerance_mw
        has_moved = abs(given_mw - self._given_mw) > self._tolerance_mw
        self.requested_mw = requested_mw
        self._given_mw = given_mw.copy()
        # A device that is stuck also stays at its earlier setpoint, so only a move shows a lag.
        shows_lag = has_moved & (self._has_missed | self._may_lag)
        self._lags = gave_earlier_setpoint & (self._lags | shows_lag)
        self._may_lag = gave_earlier_setpoint & self._has_missed

    @property
    def _tolerance_mw(self) -> Floats:
        return NEGLIGIBLE_MISS_SHARE * self._size_mw

    @property
    def _has_missed(self) -> Flags:
        """Whether a device's last output was not its setpoint."""
        return self._is_commanded & (abs(self._given_mw - self.requested_mw) > self._tolerance_mw)

    @property
    def are_in_doubt(self) -> bool:
        """Whether any device may miss its next setpoint."""
        return bool((self._has_missed | self._lags).any())

    def trust(self) -> None:
        """Plan as if all devices obeyed."""
        self._expected_mw = np.full(len(self._is_commanded), np.nan)

    def expect(self, wanted_mw: Floats) -> bool:
        """Plan with what the devices will make of these setpoints. Returns whether any misses."""
        fell_short = self._given_mw < self.requested_mw
        no_further_mw = np.where(
            fell_short, np.minimum(wanted_mw, self._given_mw), np.maximum(wanted_mw, self._given_mw)
        )
        expected_mw = np.where(self._has_missed, no_further_mw, wanted_mw)
        expected_mw = np.where(self._lags, self.requested_mw, expected_mw)
        will_miss = abs(expected_mw - wanted_mw) > self._tolerance_mw
        self._expected_mw = np.where(will_miss, expected_mw, np.nan)
        self._wanted_mw = wanted_mw
        return bool(will_miss.any())

    def limited(self, low_mw: Floats, high_mw: Floats) -> tuple[Floats, Floats]:
        """These limits, with each device that will miss pinned to its expected output."""
        obeys = np.isnan(self._expected_mw)
        if np.count_nonzero(obeys) == len(obeys):
            return low_mw, high_mw
        low_mw = np.where(obeys, low_mw, self._expected_mw)
        high_mw = np.where(obeys, high_mw, self._expected_mw)
        return low_mw, high_mw

    def to_request_mw(self, planned_mw: Floats) -> Floats:
        """The setpoints to send: the plan, but what is wanted of each device that will miss."""
        obeys = np.isnan(self._expected_mw)
        return np.where(obeys, planned_mw, self._wanted_mw)
