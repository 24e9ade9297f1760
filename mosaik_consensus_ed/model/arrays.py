"""Names for the types of arrays, and a few operations on them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Phasors = NDArray[np.complex128]


def sum_by(group: Ints, values: Floats, groups: int) -> Floats:
    """The sum of the values in each group. The result has at least `groups` entries."""
    return np.bincount(group, values, groups).astype(np.float64, copy=False)


def phasor_sum_by(group: Ints, values: Phasors, groups: int) -> Phasors:
    """The sum of the complex values in each group. The result has `groups` entries."""
    sums = np.zeros(groups, dtype=complex)
    np.add.at(sums, group, values)
    return sums


def phasors(magnitude: ArrayLike, angle_deg: ArrayLike) -> Phasors:
    """The complex numbers with these magnitudes and angles."""
    return np.asarray(magnitude) * np.exp(1j * np.radians(np.asarray(angle_deg)))


def wrapped(angle_rad: Floats, period: float = 2 * np.pi) -> Floats:
    """The same angles, brought within half a period of zero."""
    return angle_rad - period * np.round(angle_rad / period)
