"""From the times that clocks show to instants, through the days when they are changed."""

import datetime
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...model.arrays import Flags, Floats, Ints
from ...model.clock import instants
from ...model.spelling import DAY_S, wall_time
from ...model.wording import as_typed


def hint_of_standard_time() -> str:
    return (
        "If the file keeps standard time all year, give its offset, as in "
        f"{as_typed('timezone', '+01:00')}."
    )


@dataclass(frozen=True)
class Choices:
    """The instants that each row's label may mean. NaN if the clocks skip it."""

    early: Floats
    late: Floats
    near_change: Flags


def _offset_s(wall_s: float, zone: datetime.tzinfo) -> float:
    return (zone.utcoffset(wall_time(wall_s)) or datetime.timedelta()).total_seconds()


def starting_at(wall_s: Floats, zone: datetime.tzinfo) -> Choices:
    days, day_of = np.unique(wall_s // DAY_S, return_inverse=True)
    before, after = (
        np.array([_offset_s((day + shift) * DAY_S, zone) for day in days.tolist()])[day_of]
        for shift in (-0.25, 1.25)
    )
    early, late = wall_s - before, wall_s - before
    for at in np.flatnonzero(before != after):
        found = instants(wall_time(wall_s[at]), zone) or [np.nan]
        early[at], late[at] = found[0], found[-1]
    return Choices(early, late, before != after)


def ending_at(wall_s: Floats, step_s: Floats | float, zone: datetime.tzinfo) -> Choices:
    """The hour before a change is labelled by the old clock in some files, by the new in others."""
    old, new = starting_at(wall_s - step_s, zone), starting_at(wall_s, zone)
    return Choices(
        np.fmin(old.early, new.early - step_s),
        np.fmax(old.late, new.late - step_s),
        old.near_change | new.near_change,
    )


def direction(values: Floats, group: Ints) -> int:
    """1 if each group's values rise in the file, -1 if they fall, and otherwise 0."""
    order = np.argsort(group, kind="stable")
    order = order[np.isfinite(values[order])]
    steps = np.diff(values[order])[np.diff(group[order]) == 0]
    return 1 if (steps >= 0).all() else -1 if (steps <= 0).all() else 0


def _second_pass(flagged: Flags, twice: Flags, twins: list[tuple[int, float]]) -> Flags:
    """A flag marks either the repeated hour alone, or all of summer time."""
    plain = {twin for twin, flag in zip(twins, flagged[twice], strict=True) if not flag}
    marks_repeat = (
        not flagged[~twice].any() and not flagged[0] and all(twin in plain for twin in twins)
    )
    return flagged if marks_repeat else ~flagged


def resolved(choices: Choices, wall_s: Floats, flagged: Flags, group: Ints) -> tuple[Floats, Flags]:
    """Each row's instant, and the rows for which neither flags nor their order can tell it."""
    instant, twice = choices.early.copy(), choices.early < choices.late
    if not twice.any():
        return instant, twice
    rows = np.flatnonzero(twice)
    twins = list(zip(group[rows].tolist(), wall_s[rows].tolist(), strict=True))
    heading = direction(np.where(twice, np.nan, instant), group)
    second = _second_pass(flagged, twice, twins)
    untold = max(Counter(zip(twins, second[rows].tolist(), strict=True)).values()) > 1
    taken = set()
    for at in sorted(rows, key=lambda at: (wall_s[at], second[at], at * (heading or 1))):
        if (group[at], instant[at]) in taken:
            instant[at] = choices.late[at]
        taken.add((group[at], instant[at]))
    return instant, twice & (untold and not heading)
