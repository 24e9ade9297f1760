"""Finds how long each row of a file lasts, and takes the means of rows over a run's intervals.

A file's *resolution* is the length of its rows. It may change within the file, as European prices
did from hours to quarter hours, and it may differ from that of the run. An *instant* is a time in
seconds since 1970, in UTC. A *gap* is the time from one row's start to the next row's.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...model.arrays import Flags, Floats, Ints
from ...model.clock import Calendar

# A gap is taken for its row's length only within this many equal gaps in succession. With fewer,
# rows are likelier missing than of another resolution.
_LEAST_EQUAL_GAPS = 4
# The rows' spacing shows a change of resolution only if both the new gap and the usual one are at
# most this long. A longer gap leaves its row with the length of the rows before.
_LONGEST_CHANGING_S = 3600
# Gaps are rounded to microseconds, so that a rounding error does not tell equal ones apart.
_GAP_DECIMALS = 6
# An interval's edge lies on a row's edge if it is within this share of a row's length from it.
_EDGE_TOLERANCE = 1e-9


def commonest_gap(times: Floats) -> float | None:
    """The commonest distance between neighbouring times. None if there are not two times."""
    distinct_times = np.unique(times[np.isfinite(times)])
    gaps = np.diff(distinct_times).round(_GAP_DECIMALS)
    if not len(gaps):
        return None
    distinct_gaps, counts = np.unique(gaps, return_counts=True)
    return float(distinct_gaps[counts.argmax()])


def lengths_as_stated_s(instant: Floats, stated_s: Floats, usual_s: float) -> Floats:
    """Each row's length, for rows that are written with their ends."""
    known_s = np.where(stated_s > 0, stated_s, np.nan)
    return _fill_unknown_lengths(instant, known_s, usual_s)


def lengths_from_spacing_s(instant: Floats, usual_s: float) -> Floats:
    """Each row's length, for rows without ends: the gap to the next, where that gap is steady."""
    starts, start_of_row = np.unique(instant, return_inverse=True)
    gap_s = np.append(np.diff(starts).round(_GAP_DECIMALS), np.nan)

    # A streak is a sequence of equal gaps.
    begins_streak = np.diff(gap_s, prepend=np.nan) != 0
    streak = np.cumsum(begins_streak)
    streak_length = np.bincount(streak)[streak]
    may_change = np.maximum(gap_s, usual_s) <= _LONGEST_CHANGING_S
    is_steady = (streak_length >= _LEAST_EQUAL_GAPS) & may_change

    known_s = np.where(is_steady, gap_s, np.nan)[start_of_row]
    return _fill_unknown_lengths(instant, known_s, usual_s)


def _fill_unknown_lengths(instant: Floats, length_s: Floats, usual_s: float) -> Floats:
    """Replaces each NaN by the last known length before it, or the first after it, or `usual_s`."""
    by_time = np.argsort(instant, kind="stable")
    filled_s = pd.Series(length_s[by_time]).ffill().bfill().fillna(usual_s)
    length_s[by_time] = filled_s.to_numpy()
    return length_s


def have_odd_length(instant: Floats, length_s: Floats) -> Flags:
    """Whether each row lasts as long as neither neighbour, as one across a clock change does."""
    by_time = np.argsort(instant, kind="stable")
    differs = np.diff(length_s[by_time], prepend=np.nan, append=np.nan) != 0
    is_odd = np.zeros(len(instant), bool)
    is_odd[by_time] = differs[:-1] & differs[1:]
    # The first and the last row have just one neighbour, and may be all there is of a resolution.
    outer_rows = by_time[[0, -1]]
    is_odd[outer_rows] &= (length_s[outer_rows] > _LONGEST_CHANGING_S) & (len(instant) > 1)
    return is_odd


def common_step_s(length_s: Floats) -> float:
    """The longest step of which each length is a multiple, to the millisecond."""
    distinct_s = np.unique(length_s)
    if len(distinct_s) == 1:
        return float(distinct_s[0])
    distinct_ms = (1000 * distinct_s).round().astype(np.int64)
    return float(np.gcd.reduce(distinct_ms)) / 1000


class _Overlap(NamedTuple):
    """Where a run's intervals lie among values that follow a calendar of their own."""

    edges: Floats
    """The intervals' starts and the last one's end, counted in values."""
    first_value: Ints
    """By interval, as is `last_value`."""
    last_value: Ints


def _overlap(of_values: Calendar, of_run: Calendar, steps: int) -> _Overlap:
    edges_s = of_run.start - of_values.start + np.arange(steps + 1) * of_run.step_s
    edges = edges_s / of_values.step_s
    first_value = np.floor(edges[:-1] + _EDGE_TOLERANCE).astype(int)
    last_value = np.ceil(edges[1:] - _EDGE_TOLERANCE).astype(int) - 1
    return _Overlap(edges, first_value, last_value)


def interval_maxima(values: Floats, of_values: Calendar, of_run: Calendar, steps: int) -> Floats:
    """The highest in each of a run's intervals, of values that follow a calendar of their own."""
    _, first_value, last_value = _overlap(of_values, of_run, steps)
    spans = zip(first_value, last_value, strict=True)
    return np.array([values[first : last + 1].max() for first, last in spans])


def interval_means(values: Floats, of_values: Calendar, of_run: Calendar, steps: int) -> Floats:
    """The mean over each of a run's intervals, of values that follow a calendar of their own."""
    edges, first_value, last_value = _overlap(of_values, of_run, steps)
    if (first_value == last_value).all():
        return values[first_value]  # each interval lies within one value's step

    running_sum = np.append(0, values.cumsum())
    sum_at_edges = np.interp(edges, np.arange(len(values) + 1), running_sum)
    return np.diff(sum_at_edges) * of_values.step_s / of_run.step_s
