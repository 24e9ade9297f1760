"""Decides on the unit of measure of each series of power, and warns where that is in doubt.

The first of these that gives a unit counts: the series' title, the setting `profile_unit`, a column
of text or a note in the file, and MW. `evidence.py` has gathered what the file says. A series of
energy may then still turn out to be a meter's counter, which `counter_signs.py` tells.

That order has two exceptions. If the study's only profile just scales the loads, the setting
overrules its title too. Among several profiles, the setting overrules nothing that a file states.

"Unit" here means a unit of measure, which the code calls a *measure*. A series' *interpretation* is
its measure, and the *basis* that this rests on. A *doubt* is a word in the file that may be the
series' unit, but is not taken for it. A *counter* is a meter's running total of energy.
"""

from collections.abc import Mapping

from ...model.errors import InputError, listing, warn
from ...model.wording import as_typed
from ...settings import Scenario
from .columns import Column
from .counter_signs import count_rises, with_counters_recognised
from .evidence import Evidence, evidence_in_file
from .interpretation import HOUR_S, Basis, Interpretation, list_labels, setting_agrees
from .measures import MEGAWATT, Kind, Measure, measure_named
from .refusals import LayoutError
from .series import SeriesFile


def interpretations_of(
    file: SeriesFile,
    from_titles: Mapping[Column, Evidence],
    scenario: Scenario,
    *,
    size_matters: bool,
) -> dict[Column, Interpretation]:
    """How to read each series, given what its title says of its unit.

    Unless `size_matters`, only a series' shape will be used, so a doubt such as kW or MW gets no
    warning. A file with a counter has one interval less than it has rows, so the run may shrink.
    """
    file.parse(list(from_titles))
    evidence = evidence_in_file(file.layout, from_titles)
    from_setting = measure_named(scenario.profile_unit or "")
    if from_setting is None:
        interpretations = {column: _as_file_says(stated) for column, stated in evidence.items()}
    elif len(scenario.profiles) > 1:
        interpretations = _with_setting_among_files(file, evidence, from_setting)
    elif size_matters:
        interpretations = _with_setting_for_one_file(file, evidence, from_setting)
    else:
        interpretations = dict.fromkeys(evidence, Interpretation(from_setting, Basis.SETTING))

    if size_matters:
        _question_doubts(file, evidence, interpretations)
        _question_periods(file, interpretations)
    interpretations = with_counters_recognised(file, interpretations)
    kinds = {interpretation.measure.kind for interpretation in interpretations.values()}
    if Kind.COUNTER in kinds:
        file.keep_between_readings()
    return interpretations


def _as_file_says(evidence: Evidence) -> Interpretation:
    """A series' interpretation without regard to the setting."""
    if not evidence.measure:
        return Interpretation(MEGAWATT, Basis.NOTHING)
    basis = Basis.TITLE if evidence.is_from_title else Basis.ELSEWHERE
    return Interpretation(evidence.measure, basis)


def _with_setting_for_one_file(
    file: SeriesFile, evidence: Mapping[Column, Evidence], from_setting: Measure
) -> dict[Column, Interpretation]:
    """Applies `profile_unit` to a study's only profile. It overrules all but a series' title."""
    by_setting = Interpretation(from_setting, Basis.SETTING)
    interpretations = {}
    overruled_words = {}
    for column, stated in evidence.items():
        if not stated.measure or setting_agrees(stated.measure, from_setting):
            interpretations[column] = by_setting
        elif stated.is_from_title:
            interpretations[column] = _as_file_says(stated)
        else:
            interpretations[column] = by_setting
            overruled_words[column] = stated.measure.word

    if all(interpretation.basis is Basis.TITLE for interpretation in interpretations.values()):
        first_column = next(iter(interpretations))
        raise InputError(
            f"{file.path}: the column '{first_column.label}' is not in {from_setting.word}. Leave "
            f"out {as_typed('profile_unit')}."
        )
    if overruled_words:
        warn(
            f"{file.path} gives {list_labels(overruled_words)} in {min(overruled_words.values())}, "
            f"but it is read in {from_setting.word}, as {as_typed('profile_unit')} says."
        )
    return interpretations


def _with_setting_among_files(
    file: SeriesFile, evidence: Mapping[Column, Evidence], from_setting: Measure
) -> dict[Column, Interpretation]:
    """Applies `profile_unit` to one of several profiles, which it may not be meant for.

    It holds for a file that states no unit at all, and for each series whose unit it agrees with.
    """
    by_setting = Interpretation(from_setting, Basis.SETTING)
    if not any(stated.measure for stated in evidence.values()):
        return dict.fromkeys(evidence, by_setting)

    interpretations = {}
    for column, stated in evidence.items():
        applies = stated.measure is not None and setting_agrees(stated.measure, from_setting)
        if applies and from_setting.kind is Kind.COUNTER:
            applies = count_rises(file.numbers_by_time(column)) > 0
        interpretations[column] = by_setting if applies else _as_file_says(stated)
    return interpretations


def _question_doubts(
    file: SeriesFile,
    evidence: Mapping[Column, Evidence],
    interpretations: Mapping[Column, Interpretation],
) -> None:
    """Warns of series that may be in another unit than they are read in. Refuses one in kVA."""
    doubted = []
    for column, stated in evidence.items():
        basis = interpretations[column].basis
        if basis is Basis.NOTHING and stated.is_no_power:
            raise LayoutError(
                f"{file.path}: '{column.label}' is in {stated.doubts[0]}, which is no power or "
                "energy that is known. Convert it to MW and correct its unit, or give "
                f"{as_typed('profile_unit')}."
            )
        if basis in (Basis.NOTHING, Basis.ELSEWHERE) and stated.doubts:
            doubted.append(column)
    if not doubted:
        return
    doubts = dict.fromkeys(repr(word) for column in doubted for word in evidence[column].doubts)
    units_read = dict.fromkeys(interpretations[column].measure.word for column in doubted)
    warn(
        f"{file.path} has {listing(doubts, most=4)}, which may be the unit of "
        f"{list_labels(doubted)}. That is read in {listing(units_read)}. State its unit in the "
        f"title, as in [kW], or with {as_typed('profile_unit')}."
    )


def _question_periods(file: SeriesFile, interpretations: Mapping[Column, Interpretation]) -> None:
    """Warns of the first series in a unit such as kWh/hh whose rows do not last that period.

    Rows of kWh/hh that are an hour long may be sums, or means. A kWh/h is always a kW.
    """
    for column, interpretation in interpretations.items():
        measure = interpretation.measure
        if measure.period_s in (None, HOUR_S):
            continue
        if (file.lengths_s(column) != measure.period_s).any():
            warn(
                f"{file.path}: '{column.label}' is read in {measure.word}, though not all its "
                f"rows last {measure.period_s:g} s. If each row has its own interval's energy, "
                "title it with that alone, as in [kWh]."
            )
            return
