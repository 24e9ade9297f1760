"""A column of written times as arrays."""

import math
import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from ...model.arrays import Floats, Ints
from ...model.spelling import (
    DAY_S,
    Clock,
    clock_of,
    date_separator,
    midnight_s,
    split_date,
    split_period,
)

_NO_CLOCK = Clock(0, math.nan, "", False, False)
_DASHED = re.compile(r"(.*\s)(\d\d?(?::\d\d){0,2})-(\d\d?(?::\d\d){0,2})")


def coded(texts: Iterable[str]) -> tuple[list[str], Ints]:
    """The distinct texts, and each one's place among them."""
    places: dict[str, int] = {}
    codes = [places.setdefault(text, len(places)) for text in texts]
    return list(places), np.array(codes, np.int64)


class Stamps:
    """Each distinct date and time of day is parsed once."""

    def __init__(self, texts: list[str], row_to_text: Ints) -> None:
        halves = [split_date(text) for text in texts]
        self._dates, date_of = coded(date for date, _ in halves)
        rests, clock_at = coded(rest for _, rest in halves)
        self._date_of, clock_at = date_of[row_to_text], clock_at[row_to_text]
        read = [clock_of(rest) for rest in rests]
        seconds, offset_s, marks, flagged, ending = zip(
            *(c or _NO_CLOCK for c in read), strict=True
        )
        self.clock_s: Floats = np.where([c is None for c in read], np.nan, seconds)[clock_at]
        self.offset_s: Floats = np.array(offset_s, float)[clock_at]
        self.marks = np.array(marks)[clock_at]
        self.flagged = np.array(flagged)[clock_at]
        self.says_ending = any(ending)
        self.is_empty = np.array([not text for text in texts])[row_to_text]
        self.separators = {date_separator(date) for date in self._dates} - {""}

    def wall_s(self, day_first: bool) -> Floats:
        """Seconds since 1970 as clocks show them. NaN for what is no time."""
        days_s = np.array([midnight_s(date, day_first) for date in self._dates])
        return days_s[self._date_of] + self.clock_s


def _dashes_are_periods(texts: list[str]) -> bool:
    """01:00-02:00 may be a time with an offset. But an offset does not move with the clock."""
    found = {match.groups()[1:] for text in texts[:500] if (match := _DASHED.fullmatch(text))}
    pairs = [(a, b) for start, end in found if (a := clock_of(start)) and (b := clock_of(end))]
    lengths = Counter((b.seconds - a.seconds) % DAY_S for a, b in pairs)
    return len(pairs) > 1 and 2 * max(lengths.values()) > len(pairs)


def starts_and_ends(cells: list[str]) -> tuple[Stamps, Stamps | None]:
    texts, row_to_text = coded(cells)
    if _dashes_are_periods(texts):
        texts = [_DASHED.sub(r"\1\2 - \3", text) for text in texts]
    starts, ends = zip(*map(split_period, texts), strict=True)
    return Stamps(list(starts), row_to_text), Stamps(list(ends), row_to_text) if any(ends) else None


def lengths_s(starts: Stamps, ends: Stamps, day_first: bool, usual_s: float) -> Floats:
    """Each period's length, by the clock unless it has offsets. NaN where it has no end."""
    length_s = ends.wall_s(day_first) - starts.wall_s(day_first)
    # An end without a date may be on the next day, and so may one at 00:00 of the same date.
    by_clock_s = (ends.clock_s - starts.clock_s) % DAY_S
    wraps = np.isnan(length_s) | ((ends.clock_s == 0) & (length_s == by_clock_s - DAY_S))
    length_s = np.where(wraps, by_clock_s, length_s)
    length_s -= np.nan_to_num(ends.offset_s - starts.offset_s)
    # Some files end a period with its last second or minute.
    length_s += length_s % 60 == 59
    length_s += 60 * (length_s % 300 == 240) * (length_s != usual_s)
    return np.where(ends.is_empty, np.nan, length_s)


def commonest_gap(values: Floats) -> float | None:
    gaps = np.diff(np.unique(values[np.isfinite(values)])).round(6)
    distinct, counts = np.unique(gaps, return_counts=True)
    return float(distinct[counts.argmax()]) if len(gaps) else None
