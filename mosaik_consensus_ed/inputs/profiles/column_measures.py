"""Finds the unit of measure of a series that gives a column of the cost table, other than a price.

A series of power or energy may state any prefix, as in [kW] or [kWh], and is converted. An
efficiency may be in percent. Any other series must be in its column's own unit, if it states one.

"Unit" here means a unit of measure, which the code calls a *measure*. The *cost table* is the
user's table of the dispatched units' costs and limits. A `Column` is one series of a file.
"""

import re

from ...model.errors import InputError, warn
from ...model.wording import as_typed
from ...problem.columns import MVAR, MW, MWH, PER_UNIT
from ...settings import Scenario
from ..grids.cost_measures import MEASURE_OF_COLUMN, conversion_of
from .columns import Column
from .evidence import Evidence, evidence_in_file, evidence_in_title
from .measures import MEGAWATT, Kind, Measure, measure_named
from .series import SeriesFile

_IN_BRACKETS = re.compile(r"[(\[][^()\[\]]+[)\]]\s*$")
# The kinds of measure that a series may state, by the measure of the column that it gives. An
# energy for a column of power is that of each row, as a vehicle's trips are often written.
_FITTING_KINDS = {
    MW: (Kind.POWER, Kind.ENERGY),
    MVAR: (Kind.POWER,),
    MWH: (Kind.ENERGY,),
    PER_UNIT: (Kind.SHARE,),
}


def measure_for(name: str, file: SeriesFile, column: Column, scenario: Scenario) -> Measure:
    """The measure in which to read a series that gives the cost table's column `name`."""
    where = f"{file.path}, column '{column.label}'"
    expected = MEASURE_OF_COLUMN[name]
    if expected not in _FITTING_KINDS:
        brackets = _IN_BRACKETS.search(column.title)
        factors, _ = conversion_of({name: brackets[0] if brackets else ""}, where)
        return _scaled_by(factors.get(name, 1.0))

    evidence = evidence_in_title(column.label)
    if expected is not PER_UNIT:  # a note such as "values in kW" is not about an efficiency
        evidence = evidence_in_file(file.layout, {column: evidence})[column]
    measure = evidence.measure or _without_a_stated_one(name, evidence, where, scenario)
    fits = measure.kind in _FITTING_KINDS[expected]
    if measure is not MEGAWATT and not fits:
        raise InputError(
            f"{where} is read in {measure.word}, but gives {name}, which is in {expected.name}. "
            f"State its unit in its title, as in [{expected.name}]."
        )
    return measure if expected is MW else _scaled_by(measure.factor)


def states_its_measure(file: SeriesFile, column: Column) -> bool:
    """Whether a series' title, or anything else in its file, says what its numbers measure."""
    evidence = evidence_in_file(file.layout, {column: evidence_in_title(column.label)})[column]
    return evidence.measure is not None


def _scaled_by(factor: float) -> Measure:
    """A measure that only multiplies the numbers, whatever time their rows last."""
    return Measure(Kind.POWER, factor, word="")


def _without_a_stated_one(name: str, evidence: Evidence, where: str, scenario: Scenario) -> Measure:
    """The measure of a series for which its file states none: the setting's, or its column's."""
    expected = MEASURE_OF_COLUMN[name]
    from_setting = measure_named(scenario.profile_unit or "")
    if from_setting and from_setting != MEGAWATT and expected is not PER_UNIT:
        return from_setting
    if evidence.is_no_power:
        raise InputError(
            f"{where} is in {evidence.doubts[0]}, but gives {name}, which is in {expected.name}. "
            "Convert it, and correct its unit."
        )
    if evidence.doubts:
        warn(
            f"{where} is read in {expected.name}, though '{evidence.doubts[0]}' may be its unit. "
            f"State the unit in its title, or give {as_typed('profile_unit')}."
        )
    return MEGAWATT
