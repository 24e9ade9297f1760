"""Reads the series that are about units: those that a cost table names, and commitment.

A unit whose row in the cost table has a `NAME_column` takes its NAME from the series with that
title. A file of commitment has a series for each unit that it stops at times: 1 while the unit
runs, and 0 while it is off.

A *unit* here is anything whose output the dispatch chooses, though `price_unit` finds a unit of
measure. The *cost table* is the user's table of the units' costs and limits. A `Column` is one
series of a file.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats
from ...model.errors import InputError, listing, warn
from ...model.given_table import GivenTable
from ...model.wording import as_typed
from ...settings import Scenario
from ..grids.power_system import PowerSystem
from ..grids.series_columns import column_naming, fault_in
from .column_measures import measure_for, states_its_measure
from .columns import Column
from .owners import GridNames
from .price_units import price_unit, question_price_size
from .refusals import LayoutError
from .series import SeriesFile

# A commitment may differ from 0 or 1 by this much, as the result of a mixed-integer solver does. A
# larger difference is refused.
_INTEGRALITY_TOLERANCE = 1e-4


_PRICE_COLUMNS = ("linear_cost", "export_price")
# A target must not be watered down, so an interval with several rows of one gets their highest.
_POWER_COLUMNS = ("min_p_mw", "max_p_mw", "drain_mw")
# A unit's power is doubtful above this multiple of the net's whole load.
_MOST_TIMES_THE_LOAD = 20
_TARGET_COLUMNS = ("min_mwh", "final_mwh")

NamedSeries = dict[str, dict[str, Floats]]
"""By a column of the cost table and then by a unit's id: the value in each interval."""


class _FoundSeries(NamedTuple):
    """A series, with the file that has it."""

    file: SeriesFile
    column: Column

    @property
    def where(self) -> str:
        return f"{self.file.path}, column '{self.column.label}'"


def series_titles(system: PowerSystem) -> list[str]:
    """The distinct titles of the series that the units' rows name."""
    return list(dict.fromkeys(title for unit in system.units for _name, title in unit.series))


def named_series_in(
    files: list[SeriesFile], system: PowerSystem, scenario: Scenario
) -> NamedSeries:
    """Each series that a unit's row names, from these files. Any price file must come first."""
    origin_by_currency = {}
    for row in system.rows:
        if row.currency:
            cost_table, _, _ = row.where.partition(", row")
            origin_by_currency[row.currency] = cost_table

    read: dict[tuple[str, str], tuple[_FoundSeries, Floats]] = {}
    named: NamedSeries = {}
    for unit in system.units:
        for name, title in unit.series:
            if (name, title) not in read:
                found = _only_given_series(files, system) or _find_series(
                    files, name, title, prefers_first=bool(scenario.prices)
                )
                values = _values_of(found, name, scenario, origin_by_currency)
                _question_size(found, name, values, system)
                read[name, title] = (found, values)
            found, values = read[name, title]
            if fault := fault_in(values, name, unit):
                raise InputError(
                    f"{found.where} gives {unit.label} a {name} of {values[fault.position]:g} at "
                    f"{found.file.calendar.label(fault.position)}. {fault.remedy}"
                )
            named.setdefault(name, {})[unit.id] = values
    return named


def _question_size(found: _FoundSeries, name: str, values: Floats, system: PowerSystem) -> None:
    """Warn of a series of power that is so large for this grid that it may be in kW."""
    if name not in _POWER_COLUMNS or states_its_measure(*found):
        return
    load_mw = system.demand_mw.clip(0).sum()
    peak_mw = abs(values).max(initial=0.0)
    if 0 < _MOST_TIMES_THE_LOAD * load_mw < peak_mw:
        warn(
            f"{found.where} gives a {name} of up to {peak_mw:g} MW, and the grid's whole load is "
            f"{load_mw:.3g} MW. If the series is in kW, say so in its title, as in [kW]."
        )


def _values_of(
    found: _FoundSeries, name: str, scenario: Scenario, origin_by_currency: dict[str, str]
) -> Floats:
    """A series' value in each interval, in the measure of the cost table's column `name`.

    A price's currency is added to `origin_by_currency`, and refused unless it is the only one.
    """
    file, column = found
    if name not in _PRICE_COLUMNS:
        measure = measure_for(name, file, column, scenario)
        if name in _TARGET_COLUMNS:
            return measure.factor * file.highest(column)
        return file.read([column], [measure]).means[:, 0]

    stated_unit = price_unit(file.layout, column)
    means, peaks = file.read([column], by_magnitude=True)
    question_price_size(file.layout, column, stated_unit, peaks[0])
    if stated_unit.currency:
        origin_by_currency[stated_unit.currency] = found.where
        _check_one_currency(origin_by_currency)
    return stated_unit.factor * means[:, 0]


def commitment_in(file: SeriesFile, system: PowerSystem, names: GridNames) -> dict[str, Flags]:
    """Whether each unit that the file names runs in each interval."""
    names.warn_of_columns_without_numbers(file)
    column_by_unit = _columns_of_units(file, system, names)
    columns = list(column_by_unit.values())
    means = file.read(columns).means
    is_on = means > 0.5
    is_fractional = abs(means - is_on) > _INTEGRALITY_TOLERANCE
    if is_fractional.any():
        step, index = np.argwhere(is_fractional)[0]
        raise InputError(
            f"{file.path}: '{columns[index].label}' is {means[step, index]:g} over the "
            f"interval at {file.calendar.label(step)}. Give 0 or 1 for each whole interval."
        )
    return dict(zip(column_by_unit, is_on.T, strict=True))


def _only_given_series(files: list[SeriesFile], system: PowerSystem) -> _FoundSeries | None:
    """The pandas Series that is given as `prices`, whatever its name, if one series is needed."""
    if not files:
        return None
    file = files[0]
    if not isinstance(file.path, GivenTable) or file.path.setting != "prices":
        return None
    is_series = file.path.table.ndim == 1
    if is_series and len(file.layout.columns) == 1 and len(series_titles(system)) == 1:
        return _FoundSeries(file, file.layout.columns[0])
    return None


def _find_series(
    files: list[SeriesFile], name: str, title: str, prefers_first: bool
) -> _FoundSeries:
    """The one series in these files that has this title, which is to give the column `name`.

    With `prefers_first`, the other files count only if the first has none.
    """
    naming_column = column_naming(name)
    if not files:
        setting = "prices" if name in _PRICE_COLUMNS else "profile"
        raise InputError(
            f"No file has the {naming_column} '{title}'. Give {as_typed(setting, 'FILE')}."
        )
    matches: list[_FoundSeries] = []
    for file in files:
        with contextlib.suppress(InputError):
            matches += [_FoundSeries(file, column) for column in file.named(title)]
        if matches and prefers_first and file is files[0]:
            break
    if not matches:
        files[0].named(title)  # raises its error again, which lists the titles that there are
    if len(matches) > 1:
        labels = listing(repr(match.column.label) for match in matches)
        raise LayoutError(
            f"{matches[0].file.path} has several series '{title}'. Give the {naming_column} as one "
            f"of {labels}."
        )
    return matches[0]


def _check_one_currency(origin_by_currency: dict[str, str]) -> None:
    """Refuses prices and costs in several currencies, and says where each is stated."""
    if len(origin_by_currency) > 1:
        statements = [
            f"{origin} is in {currency.upper()}" for currency, origin in origin_by_currency.items()
        ]
        raise InputError(f"{' and '.join(statements)}. Convert them to one currency.")


def _columns_of_units(file: SeriesFile, system: PowerSystem, names: GridNames) -> dict[str, Column]:
    """Each series of a commitment under the id of the unit that it is named after."""
    unit_ids = {unit.id for unit in system.units}
    column_by_unit: dict[str, Column] = {}
    for column in file.layout.columns:
        unit_id = names.element_id(file, column.zone or column.title, is_zone=bool(column.zone))
        if not unit_id:
            name_before_brackets, _, _ = column.name.partition(" [")
            unit_id = names.element_id(file, name_before_brackets)
        if unit_id not in unit_ids:
            raise LayoutError(
                f"{file.path}: '{column.label}' names no unit that is dispatched. Title it with a "
                "unit's id or name, or remove it."
            )
        if unit_id in column_by_unit:
            raise InputError(f"{file.path} has two series for {unit_id}. Keep one.")
        column_by_unit[unit_id] = column
    return column_by_unit
