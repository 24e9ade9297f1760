"""The decision on how a series' numbers are read: their unit of measure, and what that rests on.

`powers.py` makes the decision. This module has its record, and relates a unit that a file states to
the values of the setting `profile_unit`. A *measure* is a unit of measure. A *counter* is a meter's
running total of energy. A `Column` is one series of a file.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto

from ...model.errors import listing
from ...settings import PROFILE_UNITS
from .columns import Column
from .measures import Kind, Measure, measure_named

HOUR_S = 3600


class Basis(Enum):
    """What a series' unit rests on."""

    SETTING = auto()
    """The setting `profile_unit`."""
    TITLE = auto()
    """The series' own title."""
    ELSEWHERE = auto()
    """A column of text or a note, which may be about something else."""
    NOTHING = auto()
    """No statement at all, so the series is taken to be in MW."""


@dataclass(frozen=True)
class Interpretation:
    """How a series' numbers are to be read."""

    measure: Measure
    basis: Basis


def setting_agrees(from_file: Measure, from_setting: Measure) -> bool:
    """Whether `profile_unit` says the same as the file, or only makes its energy a counter."""
    if from_file.kind is Kind.ENERGY and from_setting.is_energy:
        return from_file.factor == from_setting.factor
    # A user may well call kWh/15min simply kWh.
    if from_file.period_s and from_file.period_s != HOUR_S and from_setting.kind is Kind.ENERGY:
        energy_factor = from_file.factor * from_file.period_s / HOUR_S
        return math.isclose(energy_factor, from_setting.factor)
    return from_file == from_setting


def setting_for(measure: Measure) -> str | None:
    """The value of `profile_unit` that equals a measure, or else agrees with it, if any does."""
    for value in PROFILE_UNITS:
        if measure_named(value) == measure:
            return value
    for value in PROFILE_UNITS:
        from_setting = measure_named(value)
        if from_setting and setting_agrees(measure, from_setting):
            return value
    return None


def list_labels(columns: Iterable[Column]) -> str:
    """The first few of these series in quotation marks, for a message."""
    return listing((repr(column.label) for column in columns), most=3)
