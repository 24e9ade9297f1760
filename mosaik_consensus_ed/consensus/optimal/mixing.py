"""The root's watch over the factors: when they are good, and how to hasten them."""

import numpy as np

from ..compiled import Record
from .state import COMMIT, GAINS, MEMORY

# Factors are good when a wave changes them by this share of their change since the last cycle,
# kept within the two bounds.
FACTOR_SHARE, FINEST_CHANGE, COARSEST_CHANGE = 0.1, 3e-6, 3e-4
BOLD_SAMPLES, MAX_SAMPLES = 150, 1500


class Mixer:
    def __init__(self) -> None:
        self._gram = np.zeros((MEMORY, MEMORY))
        self._first_residual = 0.0

    def factors_are_good(self, order: Record, report: Record) -> bool:
        """If they are not, order the next wave."""
        sample, change = int(order["sample"]), report["change"]
        residual = report["overlaps"][sample % MEMORY]
        if sample == 0:
            self._first_residual = residual
        wanted = min(max(FACTOR_SHARE * report["total_change"], FINEST_CHANGE), COARSEST_CHANGE)
        shrunk = sample >= 2 and residual <= 0.01 * self._first_residual
        still = sample >= 1 and change <= 0.1 * FINEST_CHANGE
        if np.isfinite(residual) and (still or (shrunk and change <= wanted)):
            return True
        lost = not residual <= 1e6 * self._first_residual + 1e-12
        if not order["cautious"] and (lost or sample >= BOLD_SAMPLES):
            order["kind"], order["cautious"] = GAINS, True
        elif sample >= MAX_SAMPLES or not np.isfinite(residual):
            order["kind"], order["failed"] = COMMIT, True
        else:
            self._choose_mix(order, report, sample)
            order["sample"] = sample + 1
        return False

    def _choose_mix(self, order: Record, report: Record, sample: int) -> None:
        """The weights, summing to 1, that make the past residuals cancel best."""
        slot, count = sample % MEMORY, min(sample + 1, MEMORY)
        self._gram[slot, :count] = self._gram[:count, slot] = report["overlaps"][:count]
        if count == 1:
            order["mix"][0] = 1.0
            return
        gram = self._gram[:count, :count].copy()
        diagonal = gram.reshape(-1)[:: count + 1]
        diagonal += 1e-12 * diagonal + 1e-60
        weights = np.linalg.solve(gram, np.ones(count))
        order["mix"][:count] = weights / weights.sum()
