"""A meter's running total of energy, as the mean power of each interval."""

from dataclasses import dataclass

import numpy as np

from ...model.arrays import Flags, Floats, Ints
from ...model.errors import listing, warn
from ...model.wording import as_typed
from .cover import JITTER_S
from .refusals import LayoutError

# Power falls about as often as it rises. A counter that starts anew each day does so far less.
_RISES_PER_FALL = 5
# After a reset, a counter shows no more than this many of its largest steps.
_RESTART_STEPS = 2
# A counter that falls by this many of its usual steps, and leaps back, was misread meanwhile.
_DROPOUT_STEPS = 20
# Only a register of this size is taken to roll over from 999.9 to 0.
_LEAST_ROLLOVER = 1000
# An old counter stands far above its steps, and these differ. A ramp of power seldom has both.
_LEAST_LEVEL_STEPS = 30
_LEAST_STEP_RATIO = 2


def rises_of(readings: Floats) -> int:
    """How often readings in the order of time rise. 0 if they fall too often for a counter."""
    steps = np.diff(readings)
    rises = np.count_nonzero(steps > 0)
    falls = np.count_nonzero(steps < 0)
    if rises < _RISES_PER_FALL * falls or (readings < 0).any():
        return 0
    return int(rises)


def stands_far_above_its_steps(readings: Floats) -> bool:
    """Whether rising readings begin as high, and go on as unevenly, as only a counter does."""
    steps = np.diff(readings)
    usual_most = np.quantile(steps[steps > 0], 0.9)
    is_uneven = usual_most >= _LEAST_STEP_RATIO * np.quantile(steps[steps >= 0], 0.1)
    return bool(is_uneven and readings[0] >= _LEAST_LEVEL_STEPS * usual_most)


def _dropouts(readings: Floats) -> Flags:
    """The readings between a deep fall and the leap that undoes it."""
    is_dropout = np.zeros(len(readings), bool)
    steps = np.diff(readings)
    usual_step = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    for last in np.flatnonzero(steps < -_DROPOUT_STEPS * usual_step):
        back = last + 1 + int(np.argmax(readings[last + 1 :] >= readings[last]))
        if steps[back - 1] > -steps[last] / 2:
            is_dropout[last + 1 : back] = True
    return is_dropout


def _energies(readings: Floats) -> Floats:
    """From each reading to the next. NaN across a fall that is neither a reset nor a rollover."""
    energies = np.diff(readings)
    most = _RESTART_STEPS * energies.max(initial=0.0)
    for at in np.flatnonzero(energies < 0):
        before = readings[at]
        after = readings[at + 1]
        to_rollover = 10 ** np.ceil(np.log10(max(before, 1.0))) - before
        if before + to_rollover >= _LEAST_ROLLOVER and to_rollover + after <= most:
            energies[at] = to_rollover + after
        elif 0 <= after <= min(most, before / 2):
            energies[at] = after
        else:
            energies[at] = np.nan
    return energies


@dataclass(frozen=True)
class Counter:
    """The sound readings of one series, in the order of time."""

    where: str
    rows: Ints
    """Each reading's number in the file."""
    instant: Floats
    readings: Floats
    usual_gap_s: Floats
    """From each reading to the next, if none is missing."""

    def without_dropouts(self) -> "Counter":
        kept = ~_dropouts(self.readings)
        return Counter(
            self.where,
            self.rows[kept],
            self.instant[kept],
            self.readings[kept],
            self.usual_gap_s[kept],
        )

    def powers(self) -> Floats:
        """From each reading to the next, for each hour."""
        return _energies(self.readings) * 3600 / np.diff(self.instant)

    def mean_powers(self, edges: Floats, may_fill: bool) -> Floats:
        """Between these instants. With `may_fill`, a gap's energy is spread evenly over it."""
        self._check_that_it_spans(edges)
        is_used = self.instant[1:] > edges[0] + JITTER_S
        is_used &= self.instant[:-1] < edges[-1] - JITTER_S
        energies = _energies(self.readings)
        self._check_falls(energies, is_used)
        self._check_gaps(is_used, may_fill)
        totals = np.append(0.0, np.nancumsum(energies))
        return np.diff(np.interp(edges, self.instant, totals)) * 3600 / np.diff(edges)

    def _check_that_it_spans(self, edges: Floats) -> None:
        has_start = (self.instant <= edges[0] + JITTER_S).any()
        has_end = (self.instant >= edges[-1] - JITTER_S).any()
        if not (has_start and has_end):
            raise LayoutError(
                f"{self.where} is a counter, and has no reading at the "
                f"{'end of the last' if has_start else 'start of the first'} interval. Add it, or "
                f"change {as_typed('start')} or {as_typed('steps')}."
            )

    def _check_falls(self, energies: Floats, is_used: Flags) -> None:
        for at in np.flatnonzero(np.isnan(energies) & is_used)[:1]:
            raise LayoutError(
                f"{self.where} is a counter, but falls from {self.readings[at]:.10g} to "
                f"{self.readings[at + 1]:.10g} in row {self.rows[at + 1]}, which is no reset. "
                f"Correct it, or if it is no counter, give its {as_typed('profile_unit')}."
            )
        is_reset = (np.diff(self.readings) < 0) & (energies == self.readings[1:]) & is_used
        # One that had stood still, as a solar plant's does by midnight, has lost nothing.
        is_reset &= np.append(True, energies[:-1] > 0)
        if is_reset.any():
            warn(
                f"{self.where} counts from 0 again in row {listing(self.rows[1:][is_reset])}. "
                "What it counted between the reading before and the reset is missing."
            )

    def _check_gaps(self, is_used: Flags, may_fill: bool) -> None:
        is_gap = (np.diff(self.instant) > self.usual_gap_s[:-1] + JITTER_S) & is_used
        if not is_gap.any():
            return
        what = f"{self.where} lacks a sound reading after row {listing(self.rows[:-1][is_gap])}"
        if not may_fill:
            raise LayoutError(
                f"{what}. Correct the file, choose another window, or say "
                f"{as_typed('fill', 'linear')}."
            )
        warn(f"{what}. The energy up to the next one was spread evenly.")
