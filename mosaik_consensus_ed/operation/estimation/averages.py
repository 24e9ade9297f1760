"""Running means that know their own uncertainty. No element depends on another."""

import numpy as np

from ...model.arrays import Flags, Floats

# A reading contradicts what was known if it is this many deviations off. Chance does that to
# one in two million, so even a grid with thousands of meters comes to rest.
CONTRADICTION = 5.0


def contradicts(difference: np.ndarray, variance: Floats | float) -> Flags:
    """Whether chance cannot explain a difference that has this variance."""
    return np.abs(difference) ** 2 > CONTRADICTION**2 * variance


class Average:
    """A Kalman filter for each element of an array. One that is contradicted starts anew."""

    def __init__(self, shape: int | tuple[int, ...]) -> None:
        self.mean = np.zeros(shape)
        self.variance = np.full(shape, np.inf)
        self._restarts = np.zeros(shape)

    def open_interval(self) -> None:
        self._restarts = np.zeros(self.mean.shape)

    def restart(self, mean: Floats, variance: Floats | float) -> None:
        self.mean = mean
        self.variance = np.broadcast_to(variance, mean.shape)

    def take(self, reading: Floats, variance: Floats) -> Flags:
        """Weigh in a reading, which is NaN where there is none. Returns where it started anew."""
        has_reading = np.isfinite(reading + variance)
        is_known = np.isfinite(self.variance)
        known_variance = np.where(is_known, self.variance, 0.0)
        difference = np.where(has_reading, reading - self.mean, 0.0)
        total = np.where(has_reading, known_variance + variance, 1.0)
        # A meter that is worse than it is said to be must not keep an interval from ending.
        patience = 4.0**self._restarts
        is_new = contradicts(difference, patience * total)
        self._restarts += is_new
        is_alone = has_reading & (is_new | ~is_known)
        gain = np.where(has_reading, known_variance / total, 0.0)
        self.mean = self.mean + np.where(is_alone, 1.0, gain) * difference
        self.variance = np.where(is_alone, variance, (1 - gain) * self.variance)
        return is_new

    @property
    def clear_mean(self) -> Floats:
        """The mean where chance cannot explain it, and elsewhere 0."""
        return np.where(contradicts(self.mean, self.variance), self.mean, 0.0)
