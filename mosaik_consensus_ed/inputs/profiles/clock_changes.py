"""Turns the times that clocks show into instants, also on the days when the clocks are changed.

A *wall time* is what the clocks show, and an *instant* is the time in UTC. Both are in seconds
since 1970. When the clocks go forward, a wall time may have no instant. When they go back, it may
have two, and the two rows that have it are *twins*. A flag or the rows' order then tells which is
which.

A *flag* is the file's own sign on a row, such as the X of hour 02X or a yes in a column DST. A
*group* is a set of rows in which each instant should come once, such as the rows of one meter.
"""

import datetime
from collections import Counter
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats, Ints
from ...model.clock import instants
from ...model.spelling import DAY_S, wall_time
from ...model.wording import as_typed

# The offset from UTC is looked up this long before a day's start and after its end, so that a
# change of the clocks at midnight is noticed on both days.
_MARGIN_DAYS = 0.25


@dataclass(frozen=True)
class PossibleStarts:
    """The instants at which each row's interval may start. NaN if the clocks skip its time."""

    early: Floats
    late: Floats
    """Equal to `early`, except in the hour that the clocks repeat."""
    near_change: Flags
    """Whether the clocks change on or near the row's day."""


class RowStarts(NamedTuple):
    """The instant at which each row's interval starts."""

    instant: Floats
    is_doubtful: Flags
    """Whether the row is a twin, and neither a flag nor the rows' order tells which."""
    near_change: Flags
    """Whether the clocks change on or near the row's day."""


class RowOrder(Enum):
    """How the times of a file's rows follow each other."""

    RISING = auto()
    FALLING = auto()
    MIXED = auto()


class _Twins(NamedTuple):
    """What two twins have in common."""

    group: int
    wall_s: float


def hint_of_standard_time() -> str:
    """The remedy for a file that does not change its clocks, though its time zone does."""
    return (
        "If the file keeps standard time all year, give its offset, as in "
        f"{as_typed('timezone', '+01:00')}."
    )


def starting_at(wall_s: Floats, time_zone: datetime.tzinfo) -> PossibleStarts:
    """The possible starts of intervals that start at these wall times."""
    days, day_of_row = np.unique(wall_s // DAY_S, return_inverse=True)
    offset_before_s = _offsets_s(days - _MARGIN_DAYS, time_zone)[day_of_row]
    offset_after_s = _offsets_s(days + (1 + _MARGIN_DAYS), time_zone)[day_of_row]
    near_change = offset_before_s != offset_after_s

    early = wall_s - offset_before_s
    late = early.copy()
    for row in np.flatnonzero(near_change):
        row_instants = instants(wall_time(wall_s[row]), time_zone) or [np.nan]
        early[row] = row_instants[0]
        late[row] = row_instants[-1]
    return PossibleStarts(early, late, near_change)


def ending_at(
    wall_s: Floats, length_s: Floats | float, time_zone: datetime.tzinfo
) -> PossibleStarts:
    """The possible starts of intervals of this length that end at these wall times.

    Some files name the end of the hour before a change by the old clock, and others by the new.
    """
    by_old_clock = starting_at(wall_s - length_s, time_zone)
    ends_by_new_clock = starting_at(wall_s, time_zone)
    return PossibleStarts(
        early=np.fmin(by_old_clock.early, ends_by_new_clock.early - length_s),
        late=np.fmax(by_old_clock.late, ends_by_new_clock.late - length_s),
        near_change=by_old_clock.near_change | ends_by_new_clock.near_change,
    )


def row_order(times: Floats, group_of_row: Ints) -> RowOrder:
    """Whether the times rise or fall from row to row within every group. NaN is passed over."""
    rows = np.argsort(group_of_row, kind="stable")
    rows = rows[np.isfinite(times[rows])]
    is_same_group = np.diff(group_of_row[rows]) == 0
    changes = np.diff(times[rows])[is_same_group]
    if (changes >= 0).all():
        return RowOrder.RISING
    if (changes <= 0).all():
        return RowOrder.FALLING
    return RowOrder.MIXED


def choose_starts(
    possible: PossibleStarts, wall_s: Floats, is_flagged: Flags, group_of_row: Ints
) -> RowStarts:
    """Gives the first of two twins the early instant, and the second the late one."""
    instant = possible.early.copy()
    is_twin = possible.early < possible.late
    is_doubtful = np.zeros(len(instant), bool)
    if not is_twin.any():
        return RowStarts(instant, is_doubtful, possible.near_change)

    twin_rows = np.flatnonzero(is_twin)
    twins = [_Twins(int(group_of_row[row]), float(wall_s[row])) for row in twin_rows]
    order = row_order(np.where(is_twin, np.nan, instant), group_of_row)
    is_second = _are_flagged_as_second(is_flagged, is_twin, twins)

    def precedence(row: int) -> tuple[float, bool, int]:
        place_in_time = -row if order is RowOrder.FALLING else row
        return wall_s[row], is_second[row], place_in_time

    taken = set()
    for row in sorted(twin_rows.tolist(), key=precedence):
        if (group_of_row[row], instant[row]) in taken:
            instant[row] = possible.late[row]
        taken.add((group_of_row[row], instant[row]))

    rows_flagged_alike = Counter(zip(twins, is_second[twin_rows].tolist(), strict=True))
    flags_tell = max(rows_flagged_alike.values()) == 1
    if not flags_tell and order is RowOrder.MIXED:
        is_doubtful = is_twin
    return RowStarts(instant, is_doubtful, possible.near_change)


def _offsets_s(days: Floats, time_zone: datetime.tzinfo) -> Floats:
    """The time zone's offset from UTC at each of these wall times, given in days since 1970."""
    offsets = [time_zone.utcoffset(wall_time(day * DAY_S)) for day in days.tolist()]
    return np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])


def _are_flagged_as_second(is_flagged: Flags, is_twin: Flags, twins: list[_Twins]) -> Flags:
    """Whether each row's flag says that it comes after the clocks went back.

    A file flags either the second twins alone, or all of summer time, which has the first twins.
    """
    with_unflagged_row = {
        pair for pair, has_flag in zip(twins, is_flagged[is_twin], strict=True) if not has_flag
    }
    flags_only_second_twins = (
        not is_flagged[~is_twin].any()
        and not is_flagged[0]
        and all(pair in with_unflagged_row for pair in twins)
    )
    return is_flagged if flags_only_second_twins else ~is_flagged
