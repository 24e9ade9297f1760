"""Settles each series' unit, from what its file says, from `profile_unit` and from its course."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ...model.errors import InputError, listing, warn
from ...model.wording import as_typed
from ...settings import PROFILE_UNITS, Scenario
from .columns import Column
from .counters import rises_of, stands_far_above_its_steps
from .evidence import Evidence, evidence_for
from .measures import MEGAWATT, Kind, Measure, measure_named
from .refusals import LayoutError
from .series import ProfileFile

_COUNTER_TITLE = re.compile(
    r"counter|[ck]umul|running.total|lifetime|z(?:ä|ae)hlerstand|meterstand|mätarställning"
    r"|register.read|meter.reading|\bindex\b|\b[12]\.8\.\d",
    re.IGNORECASE,
)
_HOUR_S = 3600
# Fewer rises in a row are no sign of a counter. An energy is likelier to be one than a power.
_LEAST_RISES = 12
_LEAST_RISES_OF_ENERGY = 3
_LEAST_ROWS_STILL = 6
# Over a few rows, an old counter gains less than this share of its reading.
_MOST_CREEP = 0.01
# No demand rises for as long as this, the shortest day.
_WHOLE_DAY_S = 23 * _HOUR_S


class Basis(Enum):
    """What a series' unit rests on."""

    GIVEN = auto()
    TITLE = auto()
    ELSEWHERE = auto()
    """A column or a note, which may be about something else."""
    NOTHING = auto()


@dataclass(frozen=True)
class Interpretation:
    """How a series' numbers are to be read."""

    measure: Measure
    basis: Basis


def _fits(stated: Measure, given: Measure) -> bool:
    """Whether the given unit says the same, or only adds to it: that an energy is counted on."""
    if stated.kind is Kind.ENERGY and given.is_energy:
        return stated.factor == given.factor
    if stated.period_s and stated.period_s != _HOUR_S and given.kind is Kind.ENERGY:
        return math.isclose(stated.factor * stated.period_s / _HOUR_S, given.factor)
    return stated == given


def choice_for(measure: Measure) -> str | None:
    """The value of `profile_unit` that says the same, if there is one."""
    choices = {choice: measure_named(choice) for choice in PROFILE_UNITS}
    same = [choice for choice, named in choices.items() if named == measure]
    fitting = [choice for choice, named in choices.items() if named and _fits(measure, named)]
    return next(iter(same + fitting), None)


def _as_stated(evidence: Evidence) -> Interpretation:
    if not evidence.measure:
        return Interpretation(MEGAWATT, Basis.NOTHING)
    return Interpretation(evidence.measure, Basis.TITLE if evidence.is_titled else Basis.ELSEWHERE)


def _with_given_for_one_file(
    file: ProfileFile, evidence: Mapping[Column, Evidence], given: Measure
) -> dict[Column, Interpretation]:
    """A title goes before the setting, and that before what stands elsewhere in the file."""
    interpretations = {}
    overruled = {}
    for column, own in evidence.items():
        interpretations[column] = Interpretation(given, Basis.GIVEN)
        if not own.measure or _fits(own.measure, given):
            continue
        if own.is_titled:
            interpretations[column] = _as_stated(own)
        else:
            overruled[column] = own.measure.word
    if all(interpretation.basis is Basis.TITLE for interpretation in interpretations.values()):
        first = next(iter(interpretations))
        raise InputError(
            f"{file.path}: the column '{first.label}' is not in {given.word}. Leave out "
            f"{as_typed('profile_unit')}."
        )
    if overruled:
        warn(
            f"{file.path} gives {_labels(overruled)} in {min(overruled.values())}, but it is read "
            f"in {given.word}, as {as_typed('profile_unit')} says."
        )
    return interpretations


def _with_given_among_files(
    file: ProfileFile, evidence: Mapping[Column, Evidence], given: Measure
) -> dict[Column, Interpretation]:
    """The setting is for the files that state no unit, and for the energies that it fits."""
    if not any(own.measure for own in evidence.values()):
        return dict.fromkeys(evidence, Interpretation(given, Basis.GIVEN))
    interpretations = {}
    for column, own in evidence.items():
        interpretations[column] = _as_stated(own)
        if own.measure and _fits(own.measure, given):
            may_count = bool(rises_of(file.in_order(column)))
            if given.kind is not Kind.COUNTER or may_count:
                interpretations[column] = Interpretation(given, Basis.GIVEN)
    return interpretations


def _labels(columns: Mapping[Column, object] | list[Column]) -> str:
    return listing((repr(column.label) for column in columns), 3)


def _question_doubts(
    file: ProfileFile,
    evidence: Mapping[Column, Evidence],
    interpretations: Mapping[Column, Interpretation],
) -> None:
    """Of the series that may be in another unit than they are read in."""
    doubted: dict[Column, tuple[str, ...]] = {}
    for column, own in evidence.items():
        basis = interpretations[column].basis
        if basis is Basis.NOTHING and own.is_no_power:
            raise LayoutError(
                f"{file.path}: '{column.label}' is in {own.doubts[0]}, which is no power or energy "
                f"that is known. Convert it to MW and correct its unit, or give "
                f"{as_typed('profile_unit')}."
            )
        if basis in (Basis.NOTHING, Basis.ELSEWHERE) and own.doubts:
            doubted[column] = own.doubts
    if doubted:
        words = dict.fromkeys(repr(word) for own in doubted.values() for word in own)
        read_as = dict.fromkeys(interpretations[column].measure.word for column in doubted)
        warn(
            f"{file.path} has {listing(words, 4)}, which may be the unit of {_labels(doubted)}. "
            f"That is read in {listing(read_as)}. State its unit in the title, as in [kW], or "
            f"with {as_typed('profile_unit')}."
        )


def _question_periods(file: ProfileFile, interpretations: Mapping[Column, Interpretation]) -> None:
    """Rows of kWh/hh that are an hour long may be sums, or means. A kWh/h is always a kW."""
    for column, interpretation in interpretations.items():
        measure = interpretation.measure
        period_s = measure.period_s
        if period_s not in (None, _HOUR_S) and (file.lengths_s(column) != period_s).any():
            warn(
                f"{file.path}: '{column.label}' is read in {measure.word}, though not all "
                f"its rows last {period_s:g} s. If each row has its own interval's energy, title "
                "it with that alone, as in [kWh]."
            )
            return


def may_be_counter(file: ProfileFile, column: Column, measure: Measure | None) -> bool:
    """Whether it only rises, for as long or by as little as a counter does.

    Less is asked of an energy, which may also stand still.
    """
    numbers = file.in_order(column)
    rises = rises_of(numbers)
    creeps = rises > 0 and np.ptp(numbers) < _MOST_CREEP * numbers[0]
    if rises >= _LEAST_RISES or (rises and _COUNTER_TITLE.search(column.title)):
        return True
    if not (measure and measure.is_energy):
        return bool(creeps and len(numbers) > 2)
    stands_still = len(numbers) >= _LEAST_ROWS_STILL and numbers[0] > 0 and not np.ptp(numbers)
    return bool(creeps or stands_still or rises >= _LEAST_RISES_OF_ENERGY)


def counter_choice(measure: Measure | None) -> str:
    """The value of `profile_unit` that makes a counter of a series in this unit, or of any."""
    if measure and measure.is_energy:
        return choice_for(replace(measure, kind=Kind.COUNTER)) or "kwh-counter"
    return "kwh-counter"


def _counter_choices(measure: Measure) -> tuple[str, str]:
    """The settings that make it a counter, and that say that it is none."""
    return (
        as_typed("profile_unit", counter_choice(measure)),
        as_typed("profile_unit", choice_for(measure) or "mw"),
    )


def _with_counters(
    file: ProfileFile, interpretations: Mapping[Column, Interpretation]
) -> dict[Column, Interpretation]:
    """An energy is read as a counter where its title or its whole course shows one."""
    settled = dict(interpretations)
    recognised = []
    questioned = []
    unheeded = []
    for column, interpretation in interpretations.items():
        kind = interpretation.measure.kind
        if kind in (Kind.COUNTER, Kind.SHARE):
            continue
        numbers = file.in_order(column)
        rises = rises_of(numbers)
        is_energy = kind is Kind.ENERGY
        is_titled = rises > 0 and bool(_COUNTER_TITLE.search(column.title))
        is_long = rises >= _LEAST_RISES and file.lengths_s(column).sum() >= _WHOLE_DAY_S
        is_old_counter = is_long and stands_far_above_its_steps(numbers)
        if interpretation.basis is Basis.GIVEN:
            # The user may have named the meter's unit without knowing that it counts on.
            if is_energy and is_old_counter:
                unheeded.append(column)
        elif is_energy and (is_titled or is_old_counter):
            settled[column] = replace(
                interpretation, measure=replace(interpretation.measure, kind=Kind.COUNTER)
            )
            if not is_titled:
                recognised.append(column)
        elif may_be_counter(file, column, interpretation.measure):
            questioned.append(column)
    if recognised:
        counter, plain = _counter_choices(interpretations[recognised[0]].measure)
        warn(
            f"{file.path}: {_labels(recognised)} only rises, so it is read as a meter's running "
            f"total. To confirm that, say {counter}. If it is none, say {plain}."
        )
    if questioned:
        counter, plain = _counter_choices(interpretations[questioned[0]].measure)
        warn(
            f"{file.path}: {_labels(questioned)} never falls, like a meter's running total, but "
            f"is not read as one. If it is one, say so, as in {counter}. If not, say {plain}."
        )
    if unheeded:
        counter, plain = _counter_choices(interpretations[unheeded[0]].measure)
        warn(
            f"{file.path}: {_labels(unheeded)} only rises, as a meter's running total does, but "
            f"{plain} makes it each interval's energy. For a running total, say {counter}."
        )
    return settled


def interpretations_of(
    file: ProfileFile, titled: Mapping[Column, Evidence], request: Scenario, is_sized: bool
) -> dict[Column, Interpretation]:
    """How to read each series, given what its title says.

    Unless it `is_sized`, only a series' shape counts, and its prefix is not questioned. A file with
    a counter has one interval less than it has rows, so its window may shrink.
    """
    file.parse(list(titled))
    evidence = evidence_for(file.layout, titled)
    given = measure_named(request.profile_unit or "")
    if given is None:
        interpretations = {column: _as_stated(own) for column, own in evidence.items()}
    elif len(request.profiles) > 1:
        interpretations = _with_given_among_files(file, evidence, given)
    elif is_sized:
        interpretations = _with_given_for_one_file(file, evidence, given)
    else:
        interpretations = dict.fromkeys(evidence, Interpretation(given, Basis.GIVEN))
    if is_sized:
        _question_doubts(file, evidence, interpretations)
        _question_periods(file, interpretations)
    interpretations = _with_counters(file, interpretations)
    if any(
        interpretation.measure.kind is Kind.COUNTER for interpretation in interpretations.values()
    ):
        file.keep_between_readings()
    return interpretations
