"""Tells a lasting oscillation from a dying one."""

from collections import deque

SWINGS = 12
# The later swings must be at least this share of the earlier ones to count as lasting.
LASTING = 0.95


class OscillationWatch:
    def __init__(self) -> None:
        self._peaks_mw: deque[float] = deque(maxlen=2 * SWINGS + 1)

    def sees_oscillation(self, mismatch_mw: float, tolerance_mw: float) -> bool:
        peaks = self._peaks_mw
        if abs(mismatch_mw) <= tolerance_mw:
            return False
        if peaks and peaks[-1] * mismatch_mw > 0:
            peaks[-1] = max(peaks[-1], mismatch_mw, key=abs)
        else:
            peaks.append(mismatch_mw)
        if len(peaks) <= 2 * SWINGS:
            return False
        sizes = [abs(peak) for peak in peaks]
        earlier, later = sorted(sizes[:SWINGS]), sorted(sizes[SWINGS:-1])
        return later[SWINGS // 2] >= LASTING * earlier[SWINGS // 2]

    @property
    def extremes_mw(self) -> tuple[float, float]:
        recent = list(self._peaks_mw)[SWINGS:]
        return min(recent), max(recent)
