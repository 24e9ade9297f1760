"""Turns a meter's running total of energy, a *counter*, into the mean power of each interval.

A *reading* here is the total that the counter shows at one time, and a *rise* is the increase from
one reading to the next. Readings should only rise. Three kinds of fall are understood:

    a reset      it starts again from 0, as some meters do each day
    a rollover   its register is full, and goes from 9999.9 to 0.1
    a dropout    it was misread for a while, and then leaps back to where it was

`counter_signs.py` decides which series are counters. An *instant* is a time in seconds since 1970,
in UTC.
"""

from dataclasses import dataclass

import numpy as np

from ...model.arrays import Flags, Floats, Ints
from ...model.errors import listing, warn
from ...model.wording import as_typed
from .refusals import LayoutError
from .window import TIME_TOLERANCE_S

# A fall is a reset or a rollover only if the energy that it then implies is at most this many times
# the counter's largest rise. Any other fall is unexplained, and is refused within the run.
_MOST_RISES_AFTER_RESTART = 2
# A fall is a dropout only if it is more than this many times the median rise, and the counter later
# leaps back.
_LEAST_DROPOUT_IN_RISES = 20
# A register is full at a power of ten. A fall is taken for a rollover only if that is at least this
# large, as in one from 999.9 to 0.
_SMALLEST_REGISTER = 1000


@dataclass(frozen=True)
class MeterCounter:
    """The readings of one counter that have a time and a number, in the order of time.

    The powers have the counter's own prefix: a counter in kWh gives kW.
    """

    where: str
    """The file and the column, for messages."""
    row_numbers: Ints
    """The number of each reading's row in the file."""
    instant: Floats
    readings: Floats
    usual_gap_s: Floats
    """The time from each reading to the next, if none is missing."""

    def without_dropouts(self) -> "MeterCounter":
        """The same counter without the readings that were misread."""
        is_kept = ~_find_dropouts(self.readings)
        return MeterCounter(
            self.where,
            self.row_numbers[is_kept],
            self.instant[is_kept],
            self.readings[is_kept],
            self.usual_gap_s[is_kept],
        )

    def powers_between_readings(self) -> Floats:
        """The mean power from each reading to the next. NaN across an unexplained fall."""
        return _energies(self.readings) * 3600 / np.diff(self.instant)

    def mean_powers(self, edges: Floats, may_fill: bool) -> Floats:
        """The mean power in each interval between the instants `edges`.

        With `may_fill`, the energy across missing readings is spread evenly. Otherwise such a gap
        is refused. Faults outside the intervals do not matter.
        """
        self._check_that_readings_span(edges)
        ends_after_start = self.instant[1:] > edges[0] + TIME_TOLERANCE_S
        starts_before_end = self.instant[:-1] < edges[-1] - TIME_TOLERANCE_S
        is_used = ends_after_start & starts_before_end  # for each pair of neighbouring readings
        energies = _energies(self.readings)
        self._check_falls(energies, is_used)
        self._warn_of_resets(energies, is_used)
        self._check_gaps(is_used, may_fill)

        total_at_readings = np.append(0.0, np.nancumsum(energies))
        total_at_edges = np.interp(edges, self.instant, total_at_readings)
        return np.diff(total_at_edges) * 3600 / np.diff(edges)

    def _check_that_readings_span(self, edges: Floats) -> None:
        """Refuses intervals that begin before the first reading, or end after the last."""
        has_start = (self.instant <= edges[0] + TIME_TOLERANCE_S).any()
        has_end = (self.instant >= edges[-1] - TIME_TOLERANCE_S).any()
        if has_start and has_end:
            return
        lacking = "end of the last" if has_start else "start of the first"
        raise LayoutError(
            f"{self.where} is a counter, and has no reading at the {lacking} interval. Add it, or "
            f"change {as_typed('start')} or {as_typed('steps')}."
        )

    def _check_falls(self, energies: Floats, is_used: Flags) -> None:
        """Refuses a fall that is neither a reset nor a rollover."""
        is_unexplained = np.isnan(energies) & is_used
        if not is_unexplained.any():
            return
        before = is_unexplained.argmax()
        after = before + 1
        raise LayoutError(
            f"{self.where} is a counter, but falls from {self.readings[before]:.10g} to "
            f"{self.readings[after]:.10g} in row {self.row_numbers[after]}, which is no reset. "
            f"Correct it, or if it is no counter, give its {as_typed('profile_unit')}."
        )

    def _warn_of_resets(self, energies: Floats, is_used: Flags) -> None:
        """Warns of the resets at which some energy may have gone uncounted."""
        is_reset = (np.diff(self.readings) < 0) & (energies == self.readings[1:])
        # A counter that had stood still, as a solar plant's does by midnight, has lost nothing.
        was_counting = np.append(True, energies[:-1] > 0)
        may_lose_energy = is_reset & was_counting & is_used
        if may_lose_energy.any():
            rows = listing(self.row_numbers[1:][may_lose_energy])
            warn(
                f"{self.where} counts from 0 again in row {rows}. "
                "What it counted between the reading before and the reset is missing."
            )

    def _check_gaps(self, is_used: Flags, may_fill: bool) -> None:
        """Refuses missing readings, or with `may_fill` only warns of them."""
        is_too_long = np.diff(self.instant) > self.usual_gap_s[:-1] + TIME_TOLERANCE_S
        is_gap = is_too_long & is_used
        if not is_gap.any():
            return
        rows = listing(self.row_numbers[:-1][is_gap])
        problem = f"{self.where} lacks a sound reading after row {rows}"
        if not may_fill:
            raise LayoutError(
                f"{problem}. Correct the file, choose another window, or say "
                f"{as_typed('fill', 'linear')}."
            )
        warn(f"{problem}. The energy up to the next one was spread evenly.")


def _find_dropouts(readings: Floats) -> Flags:
    """Marks the readings between a deep fall and the one leap that undoes it."""
    is_dropout = np.zeros(len(readings), bool)
    changes = np.diff(readings)
    rises = changes[changes > 0]
    usual_rise = np.median(rises) if len(rises) else 0.0
    for last_sound in np.flatnonzero(changes < -_LEAST_DROPOUT_IN_RISES * usual_rise):
        first_low = last_sound + 1
        # If the counter never recovers, this is `first_low`, and nothing is marked.
        recovered = first_low + int(np.argmax(readings[first_low:] >= readings[last_sound]))
        fall = -changes[last_sound]
        leap = changes[recovered - 1]
        # A counter that was reset climbs back slowly. A leap undoes over half of the fall at once.
        if leap > fall / 2:
            is_dropout[first_low:recovered] = True
    return is_dropout


def _energies(readings: Floats) -> Floats:
    """The energy from each reading to the next. NaN across a fall that is no reset or rollover."""
    energies = np.diff(readings)
    most_energy = _MOST_RISES_AFTER_RESTART * energies.max(initial=0.0)
    for fall in np.flatnonzero(energies < 0):
        before = readings[fall]
        after = readings[fall + 1]
        until_full = 10 ** np.ceil(np.log10(max(before, 1.0))) - before
        is_rollover = (
            before + until_full >= _SMALLEST_REGISTER and until_full + after <= most_energy
        )
        # After a reset, the counter shows no more than half of its reading before.
        is_reset = 0 <= after <= min(most_energy, before / 2)
        if is_rollover:
            energies[fall] = until_full + after
        elif is_reset:
            energies[fall] = after
        else:
            energies[fall] = np.nan
    return energies
