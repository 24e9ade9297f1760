"""Series that give units' linear costs, and that say when they run."""

import contextlib

import numpy as np

from ...model.arrays import Flags, Floats
from ...model.errors import InputError, listing
from ...model.given_table import GivenTable
from ...model.wording import as_typed
from ..grids.power_system import PowerSystem
from .columns import Column
from .owners import Names
from .price_units import price_unit, question_size
from .refusals import LayoutError
from .series import ProfileFile

# What a mixed-integer solver leaves of a 0 or a 1.
_INTEGRALITY = 1e-4


def price_titles(system: PowerSystem) -> list[str]:
    return list(dict.fromkeys(unit.price_column for unit in system.units if unit.price_column))


def _find(files: list[ProfileFile], title: str) -> tuple[ProfileFile, Column]:
    if not files:
        raise InputError(
            f"No file has the price_column '{title}'. Give {as_typed('prices', 'FILE')}."
        )
    found = []
    for file in files:
        with contextlib.suppress(InputError):
            found += [(file, column) for column in file.named(title)]
    if len(found) > 1:
        raise LayoutError(
            f"{found[0][0].path} has several series '{title}'. Give the price_column as one of "
            f"{listing(repr(column.label) for _, column in found)}."
        )
    return found[0] if found else (files[0], files[0].named(title)[0])


def _lone_series(
    files: list[ProfileFile], system: PowerSystem
) -> tuple[ProfileFile, Column] | None:
    """A Series that is given as the prices needs no name, if there is only one price to give."""
    source = files[0].path if files else None
    if not isinstance(source, GivenTable) or source.setting != "prices":
        return None
    columns = files[0].layout.columns
    if source.table.ndim == 1 and len(columns) == len(price_titles(system)) == 1:
        return files[0], columns[0]
    return None


def prices_in(files: list[ProfileFile], system: PowerSystem) -> dict[str, Floats]:
    """By unit: the mean price of a MWh in each interval."""
    stated = {row.currency: row.where.partition(", row")[0] for row in system.rows if row.currency}
    prices = {}
    for title in price_titles(system):
        file, column = _lone_series(files, system) or _find(files, title)
        unit = price_unit(file.layout, column)
        values, (peak,) = file.read([column], by_magnitude=True)
        question_size(file.layout, column, unit, peak)
        prices[title] = unit.per_mwh * values[:, 0]
        currency = unit.currency
        stated |= {currency: f"{file.path}, column '{column.label}'"} if currency else {}
        if currency and len(stated) > 1:
            both = " and ".join(f"{where} is in {money.upper()}" for money, where in stated.items())
            raise InputError(f"{both}. Convert them to one currency.")
    return {unit.id: prices[unit.price_column] for unit in system.units if unit.price_column}


def commitment_in(file: ProfileFile, system: PowerSystem, names: Names) -> dict[str, Flags]:
    """By unit: whether it runs in each interval."""
    units, columns = {unit.id for unit in system.units}, dict[str, Column]()
    names.warn_of_texts(file)
    for column in file.layout.columns:
        name = names.find(file, column.zone or column.title, bool(column.zone))
        name = name or names.find(file, column.name.partition(" [")[0])
        if name not in units:
            raise LayoutError(
                f"{file.path}: '{column.label}' names no unit that is dispatched. Title it with a "
                "unit's id or name, or remove it."
            )
        if columns.setdefault(name, column) is not column:
            raise InputError(f"{file.path} has two series for {name}. Keep one.")
    values = file.read(list(columns.values()))[0]
    is_on = values > 0.5
    for step, at in np.argwhere(abs(values - is_on) > _INTEGRALITY)[:1]:
        raise InputError(
            f"{file.path}: '{list(columns.values())[at].label}' is {values[step, at]:g} over the "
            f"interval at {file.calendar.label(step)}. Give 0 or 1 for each whole interval."
        )
    return dict(zip(columns, is_on.T, strict=True))
