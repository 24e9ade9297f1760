"""Reads the series that are about the dispatched units, and are no powers: prices and commitment.

A unit whose row in the cost table has a `price_column` takes its linear cost from the series with
that title. A file of commitment has a series for each unit that it stops at times: 1 while the unit
runs, and 0 while it is off.

A *unit* here is anything whose output the dispatch chooses, though `price_unit` finds a unit of
measure. The *cost table* is the user's table of the units' costs and limits. A `Column` is one
series of a file.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats
from ...model.errors import InputError, listing
from ...model.given_table import GivenTable
from ...model.wording import as_typed
from ..grids.power_system import PowerSystem
from .columns import Column
from .owners import GridNames
from .price_units import price_unit, question_price_size
from .refusals import LayoutError
from .series import SeriesFile

# A commitment may differ from 0 or 1 by this much, as the result of a mixed-integer solver does. A
# larger difference is refused.
_INTEGRALITY_TOLERANCE = 1e-4


class _PriceSeries(NamedTuple):
    """A series of prices, with the file that has it."""

    file: SeriesFile
    column: Column


def price_titles(system: PowerSystem) -> list[str]:
    """The distinct titles of the series from which the units take their prices."""
    return list(dict.fromkeys(unit.price_column for unit in system.units if unit.price_column))


def prices_in(files: list[SeriesFile], system: PowerSystem) -> dict[str, Floats]:
    """The mean price of a MWh in each interval, for each unit that has a `price_column`."""
    origin_by_currency = {}
    for row in system.rows:
        if row.currency:
            cost_table, _, _ = row.where.partition(", row")
            origin_by_currency[row.currency] = cost_table

    prices_by_title = {}
    for title in price_titles(system):
        file, column = _only_given_series(files, system) or _find_prices(files, title)
        stated_unit = price_unit(file.layout, column)
        means, peaks = file.read([column], by_magnitude=True)
        question_price_size(file.layout, column, stated_unit, peaks[0])
        prices_by_title[title] = stated_unit.factor * means[:, 0]
        if stated_unit.currency:
            origin_by_currency[stated_unit.currency] = f"{file.path}, column '{column.label}'"
            _check_one_currency(origin_by_currency)
    return {
        unit.id: prices_by_title[unit.price_column] for unit in system.units if unit.price_column
    }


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


def _only_given_series(files: list[SeriesFile], system: PowerSystem) -> _PriceSeries | None:
    """The pandas Series that is given as `prices`, whatever its name, if one price is needed."""
    if not files:
        return None
    file = files[0]
    if not isinstance(file.path, GivenTable) or file.path.setting != "prices":
        return None
    is_series = file.path.table.ndim == 1
    if is_series and len(file.layout.columns) == 1 and len(price_titles(system)) == 1:
        return _PriceSeries(file, file.layout.columns[0])
    return None


def _find_prices(files: list[SeriesFile], title: str) -> _PriceSeries:
    """The one series in these files that has this title."""
    if not files:
        raise InputError(
            f"No file has the price_column '{title}'. Give {as_typed('prices', 'FILE')}."
        )
    matches = []
    for file in files:
        with contextlib.suppress(InputError):
            matches += [_PriceSeries(file, column) for column in file.named(title)]
    if not matches:
        files[0].named(title)  # raises its error again, which lists the titles that there are
    if len(matches) > 1:
        labels = listing(repr(match.column.label) for match in matches)
        raise LayoutError(
            f"{matches[0].file.path} has several series '{title}'. Give the price_column as one of "
            f"{labels}."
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
