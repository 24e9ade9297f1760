"""What a device that takes a setpoint has shown that it does."""

import numpy as np

from ...model.arrays import Flags, Floats


class Responses:
    """One that fell short of its setpoint is planned for no further than it went.

    As long as the plan would take it further, it is still asked for what it missed, so that one
    that only lags catches up, and one that was stuck is seen to recover. Arrays are by unit.
    """

    def __init__(self, is_commanded: Flags) -> None:
        self._is_commanded, count = is_commanded, len(is_commanded)
        self._low_mw, self._high_mw = np.full(count, -np.inf), np.full(count, np.inf)
        self._missed_mw, self._has_missed = np.full(count, np.nan), False

    def limited(self, low_mw: Floats, high_mw: Floats) -> tuple[Floats, Floats]:
        if not self._has_missed:
            return low_mw, high_mw
        low_mw, high_mw = np.clip([low_mw, high_mw], self._low_mw, self._high_mw)
        return low_mw, high_mw

    def to_request_mw(self, p_mw: Floats, gain: Floats, tolerance_mw: float) -> Floats:
        """`gain` is what a MW more from each would save. NaN if that is not known."""
        wants_more = (p_mw >= self._high_mw - tolerance_mw) & ~(gain <= 0)
        wants_less = (p_mw <= self._low_mw + tolerance_mw) & ~(gain >= 0)
        is_held_back = np.where(self._missed_mw > p_mw, wants_more, wants_less)
        return np.where(is_held_back & ~np.isnan(self._missed_mw), self._missed_mw, p_mw)

    def note(self, requested_mw: Floats, given_mw: Floats, tolerance_mw: float) -> None:
        is_short = self._is_commanded & (given_mw < requested_mw - tolerance_mw)
        is_over = self._is_commanded & (given_mw > requested_mw + tolerance_mw)
        self._high_mw = np.where(is_short, given_mw, np.inf)
        self._low_mw = np.where(is_over, given_mw, -np.inf)
        self._missed_mw = np.where(is_short | is_over, requested_mw, np.nan)
        self._has_missed = bool((is_short | is_over).any())
