"""Tells whether a series is a *counter*: a meter's running total of energy.

Files seldom say so, and a counter that is read as each interval's energy is far too large. So a
series of energy is taken for a counter if it hardly ever falls, and either its title names a
counter, or it rises unevenly all day from a level far above its rises. Weaker signs only get a
warning. `counters.py` then turns a counter into powers.

A *rise* is an increase from one row to the next. A series' *measure* is its unit of measure, and
its *interpretation* is that measure together with where it was stated.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ...model.arrays import Floats
from ...model.errors import warn
from ...model.wording import as_typed
from .columns import Column
from .interpretation import HOUR_S, Basis, Interpretation, list_labels, setting_for
from .measures import Kind, Measure
from .series import SeriesFile

# The last of these is a register's OBIS code, such as 1.8.0.
_COUNTER_TITLE = re.compile(
    r"counter|[ck]umul|running.total|lifetime|z(?:ä|ae)hlerstand|meterstand|mätarställning"
    r"|register.read|meter.reading|\bindex\b|\b[12]\.8\.\d",
    re.IGNORECASE,
)
# A counter must rise at least this many times for each fall. Power falls about as often as it
# rises, whereas even a counter that starts anew each day falls far less often.
_LEAST_RISES_PER_FALL = 5
# This many rises are a sign of a counter, whatever the series' unit of measure is.
_LEAST_RISES = 12
# For a series of energy this many suffice, since it is likelier to be a counter than a power is.
_LEAST_RISES_OF_ENERGY = 3
# An energy that is the same in this many rows may be a counter that stands still.
_LEAST_ROWS_STILL = 6
# A rising series *creeps* if its whole range is less than this share of its first value. That is a
# sign of an *old* counter: one that has counted for long before the file begins.
_MOST_CREEP = 0.01
# Without a title that says so, a series is read as a counter only if it rises for this long, which
# is the shortest day. No demand does that.
_WHOLE_DAY_S = 23 * HOUR_S
# An old counter's first value is at least this many times its large rises, and these are at least
# `_LEAST_RATIO_OF_RISES` times its small ones. A ramp of power seldom has both traits.
_LEAST_LEVEL_IN_RISES = 30
_LEAST_RATIO_OF_RISES = 2


class _Finding(Enum):
    """What the signs of a counter mean for one series."""

    NO_SIGN = auto()
    """Its interpretation stays as it is, and it gets no warning."""
    TITLED = auto()
    """It is read as a counter, since its title says that it is one."""
    RECOGNISED = auto()
    """It is read as a counter because of how its numbers rise, with a warning."""
    SUSPECTED = auto()
    """It may be a counter, but is not read as one. It gets a warning."""
    OVERRULED = auto()
    """Its numbers rise as a counter's do, but `profile_unit` says otherwise. It gets a warning."""


class _Remedies(NamedTuple):
    """What a user types as `profile_unit` if a series is a counter, and if it is not."""

    if_counter: str
    if_none: str


def count_rises(numbers: Floats) -> int:
    """How often numbers in the order of time rise. It is 0 if they cannot be a counter's."""
    changes = np.diff(numbers)
    rises = np.count_nonzero(changes > 0)
    falls = np.count_nonzero(changes < 0)
    if rises < _LEAST_RISES_PER_FALL * falls or (numbers < 0).any():
        return 0
    return int(rises)


def may_be_counter(file: SeriesFile, column: Column, measure: Measure | None) -> bool:
    """Whether a series only rises, for as long or by as little as a counter does.

    A series of energy needs fewer rises, and also passes if it stands still.
    """
    numbers = file.numbers_by_time(column)
    rises = count_rises(numbers)
    if rises >= _LEAST_RISES or (rises and _COUNTER_TITLE.search(column.title)):
        return True
    creeps = rises > 0 and np.ptp(numbers) < _MOST_CREEP * numbers[0]
    if measure is None or not measure.is_energy:
        return bool(creeps and len(numbers) > 2)
    stands_still = len(numbers) >= _LEAST_ROWS_STILL and numbers[0] > 0 and np.ptp(numbers) == 0
    return bool(creeps or stands_still or rises >= _LEAST_RISES_OF_ENERGY)


def counter_setting_for(measure: Measure | None) -> str:
    """The value of `profile_unit` that makes a counter of a series. By default it is in kWh."""
    if measure and measure.is_energy:
        return setting_for(replace(measure, kind=Kind.COUNTER)) or "kwh-counter"
    return "kwh-counter"


def with_counters_recognised(
    file: SeriesFile, interpretations: Mapping[Column, Interpretation]
) -> dict[Column, Interpretation]:
    """The interpretations with each evident counter read as one. Warns of any that is in doubt."""
    revised = dict(interpretations)
    by_finding: dict[_Finding, list[Column]] = {finding: [] for finding in _Finding}
    for column, interpretation in interpretations.items():
        finding = _examine(file, column, interpretation)
        by_finding[finding].append(column)
        if finding in (_Finding.TITLED, _Finding.RECOGNISED):
            as_counter = replace(interpretation.measure, kind=Kind.COUNTER)
            revised[column] = replace(interpretation, measure=as_counter)

    if recognised := by_finding[_Finding.RECOGNISED]:
        remedies = _remedies(interpretations[recognised[0]].measure)
        warn(
            f"{file.path}: {list_labels(recognised)} only rises, so it is read as a meter's "
            f"running total. To confirm that, say {remedies.if_counter}. If it is none, say "
            f"{remedies.if_none}."
        )
    if suspected := by_finding[_Finding.SUSPECTED]:
        remedies = _remedies(interpretations[suspected[0]].measure)
        warn(
            f"{file.path}: {list_labels(suspected)} never falls, like a meter's running total, but "
            f"is not read as one. If it is one, say so, as in {remedies.if_counter}. If not, say "
            f"{remedies.if_none}."
        )
    if overruled := by_finding[_Finding.OVERRULED]:
        remedies = _remedies(interpretations[overruled[0]].measure)
        warn(
            f"{file.path}: {list_labels(overruled)} only rises, as a meter's running total does, "
            f"but {remedies.if_none} makes it each interval's energy. For a running total, say "
            f"{remedies.if_counter}."
        )
    return revised


def _examine(file: SeriesFile, column: Column, interpretation: Interpretation) -> _Finding:
    """Looks for the signs of a counter in one series."""
    kind = interpretation.measure.kind
    if kind in (Kind.COUNTER, Kind.SHARE):
        return _Finding.NO_SIGN
    numbers = file.numbers_by_time(column)
    rises = count_rises(numbers)
    is_energy = kind is Kind.ENERGY
    rises_all_day = rises >= _LEAST_RISES and file.lengths_s(column).sum() >= _WHOLE_DAY_S
    is_old_counter = is_energy and rises_all_day and _stands_far_above_its_rises(numbers)

    if interpretation.basis is Basis.SETTING:
        # The user may have named the meter's unit without knowing that it is a running total.
        return _Finding.OVERRULED if is_old_counter else _Finding.NO_SIGN
    if is_energy and rises > 0 and _COUNTER_TITLE.search(column.title):
        return _Finding.TITLED
    if is_old_counter:
        return _Finding.RECOGNISED
    if may_be_counter(file, column, interpretation.measure):
        return _Finding.SUSPECTED
    return _Finding.NO_SIGN


def _stands_far_above_its_rises(numbers: Floats) -> bool:
    """Whether rising numbers begin as high, and go on as unevenly, as only a counter does."""
    changes = np.diff(numbers)
    # A tenth of the rises are above `large_rise`. `small_rise` also counts rows with no change.
    large_rise = np.quantile(changes[changes > 0], 0.9)
    small_rise = np.quantile(changes[changes >= 0], 0.1)
    is_uneven = large_rise >= _LEAST_RATIO_OF_RISES * small_rise
    begins_high = numbers[0] >= _LEAST_LEVEL_IN_RISES * large_rise
    return bool(is_uneven and begins_high)


def _remedies(measure: Measure) -> _Remedies:
    return _Remedies(
        if_counter=as_typed("profile_unit", counter_setting_for(measure)),
        if_none=as_typed("profile_unit", setting_for(measure) or "mw"),
    )
