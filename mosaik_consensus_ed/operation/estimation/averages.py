"""Running means of noisy readings, and the test of whether a reading contradicts what is known.

All of the estimation uses this one test. Everything here works element by element, so a bus that
keeps one element learns nothing of another's.

A *reading* here is one measured value for each element of an array.
"""

import numpy as np

from ...model.arrays import Flags, Floats

# A reading contradicts what was known if it is this many standard deviations off. Chance does that
# to one in two million, so even a grid with thousands of meters comes to rest.
CONTRADICTION_SIGMAS = 5.0
# Each time that an element is contradicted within an interval, the variance in its next test is
# multiplied by this, which doubles the threshold. A meter that is worse than it is said to be must
# not keep an interval from ending.
PATIENCE_GROWTH = 4.0


def contradicts(difference: np.ndarray, variance: Floats | float) -> Flags:
    """Whether chance cannot explain a difference that has this variance."""
    return np.abs(difference) ** 2 > CONTRADICTION_SIGMAS**2 * variance


class Average:
    """A Kalman filter for each element of an array, which starts anew when it is contradicted."""

    def __init__(self, shape: int | tuple[int, ...]) -> None:
        self.mean = np.zeros(shape)
        self.variance = np.full(shape, np.inf)
        """The variance of the mean. It is infinite while nothing is known."""
        self._restarts = np.zeros(shape)
        """How often each element has been contradicted in this interval."""

    def open_interval(self) -> None:
        """Begin an interval, in which a contradiction counts at the usual threshold again."""
        self._restarts = np.zeros(self.mean.shape)

    def restart(self, mean: Floats, variance: Floats | float) -> None:
        """Forget all readings, and start from this mean and its variance."""
        self.mean = mean
        self.variance = np.broadcast_to(variance, mean.shape)

    def take(self, reading: Floats, variance: Floats) -> Flags:
        """Weigh in a reading, which is NaN where there is none. Returns where it contradicts."""
        has_reading = np.isfinite(reading + variance)
        is_known = np.isfinite(self.variance)
        known_variance = np.where(is_known, self.variance, 0.0)
        difference = np.where(has_reading, reading - self.mean, 0.0)
        difference_variance = np.where(has_reading, known_variance + variance, 1.0)

        patience = PATIENCE_GROWTH**self._restarts
        is_contradicted = contradicts(difference, patience * difference_variance)
        self._restarts += is_contradicted

        starts_anew = has_reading & (is_contradicted | ~is_known)
        gain = np.where(has_reading, known_variance / difference_variance, 0.0)
        self.mean = self.mean + np.where(starts_anew, 1.0, gain) * difference
        self.variance = np.where(starts_anew, variance, (1 - gain) * self.variance)
        return is_contradicted

    @property
    def significant_mean(self) -> Floats:
        """The mean where chance cannot explain it, and elsewhere 0."""
        return np.where(contradicts(self.mean, self.variance), self.mean, 0.0)
