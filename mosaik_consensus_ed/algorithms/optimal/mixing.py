"""The coordinator's watch over the factors: when they are good, and how to hasten them."""

import numpy as np

from ...agents.compiled import Record, allocating, compiled
from .programme import solve
from .state import COMMIT, GAINS, MEMORY

# Factors are good when a wave changes them by this share of their change since the last cycle,
# kept within the two bounds.
FACTOR_SHARE, FINEST_CHANGE, COARSEST_CHANGE = 0.1, 3e-6, 3e-4
BOLD_SAMPLES, MAX_SAMPLES = 150, 1500


@allocating
def _choose_mix(me: Record, total: Record) -> None:
    """The weights, summing to 1, that make the past residuals cancel best."""
    gram, sample = me.coordinator[0].gram, me.told[0].sample
    slot, count = sample % MEMORY, min(sample + 1, MEMORY)
    matrix, ones, free = np.empty((count, count)), np.empty(count), np.empty(count, np.bool_)
    for wave in range(count):
        gram[slot * MEMORY + wave] = gram[wave * MEMORY + slot] = total.overlaps[wave]
    for row in range(count):
        for column in range(count):
            matrix[row, column] = gram[row * MEMORY + column]
        matrix[row, row] += 1e-12 * matrix[row, row] + 1e-60
        ones[row], free[row] = 1.0, True
    weights, whole = solve(matrix, ones, free), 0.0
    for wave in range(count):
        whole += weights[wave]
    for wave in range(count):
        me.mix[wave] = weights[wave] / whole


@compiled
def factors_are_good(me: Record, total: Record) -> bool:
    """If they are not, ask for the next wave."""
    told, own = me.told[0], me.coordinator[0]
    residual = total.overlaps[told.sample % MEMORY]
    if told.sample == 0:
        own.first_residual = residual
    wanted = min(max(FACTOR_SHARE * total.total_change, FINEST_CHANGE), COARSEST_CHANGE)
    shrunk = told.sample >= 2 and residual <= 0.01 * own.first_residual
    still = told.sample >= 1 and total.change <= 0.1 * FINEST_CHANGE
    if np.isfinite(residual) and (still or (shrunk and total.change <= wanted)):
        return True
    lost = not residual <= 1e6 * own.first_residual + 1e-12
    if not told.cautious and (lost or told.sample >= BOLD_SAMPLES):
        told.kind, told.cautious = GAINS, True
    elif told.sample >= MAX_SAMPLES or not np.isfinite(residual):
        told.kind, told.failed = COMMIT, True
    else:
        _choose_mix(me, total)
        told.sample += 1
    return False
