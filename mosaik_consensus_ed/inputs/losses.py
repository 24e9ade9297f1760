"""Reads and checks Kron's loss coefficients, from the setting `loss_coefficients`.

A *unit* is anything whose output the dispatch chooses. A study without a grid gets its losses from
the units' outputs P, in MW:

    losses = Pᵀ·B·P + B0ᵀ·P + B00

The setting holds the three coefficients by name, or the path of a file. A JSON or TOML file has
them by name too. Any other file is a table: a row of B for each unit, and then perhaps B0 and B00.
"""

import json
import math
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..model.arrays import Floats
from ..model.errors import InputError, clipped, listing, warn
from ..model.losses import LossCoefficients
from ..model.names import plain
from ..model.units import Unit
from ..settings import Options
from .tables.numbers import decimal_mark, is_number, number
from .tables.rows import is_comment, read_rows
from .tables.text import read_text

# A larger JSON or TOML file is refused. A table has the limits of `tables/rows.py`.
MAX_FILE_MB = 50
_COEFFICIENT_NAMES = ("b", "b0", "b00")
# Losses above this share of the demand suggest coefficients that are per unit, and not in MW.
_MOST_LOSS_SHARE = 0.25
# An asymmetry, or a negative eigenvalue, counts only beyond these shares of B's largest entry.
_ASYMMETRY_TOLERANCE = 1e-6
_EIGENVALUE_TOLERANCE = 1e-9
# The least divisor, which prevents a division by zero when there is no demand.
_TINY_MW = 1e-9

UncheckedValue = Any
"""What the user gave, or what a JSON or TOML file holds. It may be anything."""


class _NumberRow(NamedTuple):
    """A row of numbers in a table of coefficients."""

    label: str
    """The text in its first cell, such as a unit's name or B0. Empty if it starts with a number."""
    values: list[float]


def losses_of(options: Options, units: Sequence[Unit]) -> LossCoefficients | None:
    """The checked loss coefficients of these units, or None if the setting is not given."""
    stated = options.loss_coefficients
    if stated is None:
        return None
    # The coefficients are for the plants. Shed load comes after them, and changes no losses itself.
    padding = (0, sum(unit.is_shedding for unit in units))
    units = [unit for unit in units if not unit.is_shedding]
    where = "loss_coefficients"
    if isinstance(stated, str):
        where = stated
        stated = _read_file(Path(stated), options, units)

    by_name = _coefficients_by_name(stated, where)
    b = _coefficient(by_name, "b", (len(units), len(units)), where)
    b0 = _coefficient(by_name, "b0", (len(units),), where)
    b00 = _coefficient(by_name, "b00", (), where)

    _warn_if_asymmetric(b, where)
    losses = LossCoefficients((b + b.T) / 2, b0, float(b00))
    _warn_if_too_large(losses, units, options.demand_mw or 0.0, where)
    _warn_if_not_convex(losses, where)
    return LossCoefficients(np.pad(losses.b, padding), np.pad(b0, padding), losses.b00)


def _read_file(path: Path, options: Options, units: Sequence[Unit]) -> UncheckedValue:
    """The content of a JSON file, a TOML file or a table, which should be coefficients by name."""
    suffix = path.suffix.lower()
    if suffix not in (".json", ".toml"):
        return _read_table(path, options, units)
    text = read_text(path, MAX_FILE_MB, options.encoding)
    try:
        return json.loads(text) if suffix == ".json" else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} cannot be read ({clipped(error)}). Give B, B0 and B00 in it."
        ) from None


def _read_table(path: Path, options: Options, units: Sequence[Unit]) -> dict[str, object]:
    """The coefficients by name, from a row of B for each unit and any rows for B0 and B00."""
    rows = _read_number_rows(path, options, units)
    _check_order_of_units([row.label for row in rows], units, str(path))
    b = [row.values for row in rows[: len(units)]]
    rows_after_b = rows[len(units) :]
    if len(rows_after_b) > 2:
        raise InputError(f"{path} has {len(rows)} rows. Give one for each unit, then B0 and B00.")
    if not rows_after_b:
        return {"b": b}
    if len(rows_after_b) == 2:
        return {"b": b, "b0": rows_after_b[0].values, "b00": rows_after_b[1].values}

    last = rows_after_b[0]
    is_too_short_for_b0 = len(last.values) == 1 and len(units) > 1
    if plain(last.label) == "b00" or is_too_short_for_b0:
        return {"b": b, "b00": last.values}
    return {"b": b, "b0": last.values}


def _read_number_rows(path: Path, options: Options, units: Sequence[Unit]) -> list[_NumberRow]:
    """The table's rows of numbers. Titles and comments are only checked for the units' order."""
    rows = read_rows(path, options.encoding)
    all_cells = (cell for cells in rows.cells for cell in cells)
    decimal = decimal_mark(rows, all_cells, options.decimal)

    number_rows: list[_NumberRow] = []
    for row_number, cells in rows.numbered():
        where = f"{path}, row {row_number}"
        is_title_row = not number_rows and not any(map(is_number, cells))
        if is_comment(cells) or is_title_row:
            _check_order_of_units(cells[-len(units) :], units, where)
            continue
        row = _number_row(cells, decimal)
        is_row_of_b = len(number_rows) < len(units)
        if is_row_of_b and len(row.values) != len(units):
            raise InputError(
                f"{where} has {len(row.values)} numbers. Give one for each of the "
                f"{len(units)} units, and 0 for none."
            )
        if any(map(math.isnan, row.values)):
            raise InputError(f"{where} has a cell that is no number. Write 0 for none.")
        number_rows.append(row)
    return number_rows


def _number_row(cells: list[str], decimal: str) -> _NumberRow:
    if is_number(cells[0]):
        return _NumberRow("", [number(cell, decimal) for cell in cells])
    return _NumberRow(cells[0], [number(cell, decimal) for cell in cells[1:]])


def _check_order_of_units(labels: list[str], units: Sequence[Unit], where: str) -> None:
    """Refuses a label that names a unit, but stands in the place of another unit."""
    names_by_unit = [{plain(unit.name), unit.id} for unit in units]
    for label, expected_names in zip(map(plain, labels), names_by_unit, strict=False):
        names_a_unit = any(label in names for names in names_by_unit)
        if label and names_a_unit and label not in expected_names:
            raise InputError(f"{where}: '{label}' is out of place. Keep the order of the units.")


def _coefficients_by_name(stated: UncheckedValue, where: str) -> dict[str, UncheckedValue]:
    """The stated values under their names in lower case. B must be among them."""
    by_name = {}
    if isinstance(stated, dict):
        by_name = {plain(name): value for name, value in stated.items()}
    unknown_names = by_name.keys() - set(_COEFFICIENT_NAMES)
    if "b" not in by_name or unknown_names:
        names = listing(by_name) or "no names"
        raise InputError(f"{where} has {names}. Give B, and any B0 and B00.")
    return by_name


def _coefficient(
    by_name: dict[str, UncheckedValue], name: str, shape: tuple[int, ...], where: str
) -> Floats:
    """One coefficient as an array of finite numbers in this shape. It is 0 if it is not given."""
    zeros = np.zeros(shape)
    try:
        values = np.array(by_name.get(name, zeros), dtype=float)
        if values.squeeze().shape == zeros.squeeze().shape and np.isfinite(values).all():
            return values.reshape(shape)
    except (TypeError, ValueError):
        pass  # refused below, as a wrong shape is
    wanted = " rows of ".join(map(str, shape)) + " numbers" if shape else "one number"
    raise InputError(f"{where}: {name.upper()} must be {wanted}, for these units. Give that.")


def _warn_if_asymmetric(b: Floats, where: str) -> None:
    """Warns of a B that differs from its transpose. Only its symmetric part affects the losses."""
    asymmetry = abs(b - b.T)
    if asymmetry.max() > _ASYMMETRY_TOLERANCE * abs(b).max():
        row, column = np.unravel_index(asymmetry.argmax(), b.shape)
        warn(
            f"{where}: B is not symmetric, most in row {row + 1}, column {column + 1}. "
            "Is that meant?"
        )


def _warn_if_too_large(
    losses: LossCoefficients, units: Sequence[Unit], demand_mw: float, where: str
) -> None:
    """Warns if much of the demand is lost when the units share it by their capacities."""
    capacity_mw = np.array([min(max(unit.max_p_mw, 0), demand_mw) for unit in units])
    p_mw = capacity_mw * demand_mw / max(capacity_mw.sum(), demand_mw, _TINY_MW)
    lost_mw = losses.shares_mw(p_mw).sum()
    if lost_mw > _MOST_LOSS_SHARE * demand_mw > 0:
        warn(
            f"{where} loses {lost_mw:.4g} of {demand_mw:g} MW. B must be in 1/MW and B00 in MW. If "
            "they are per unit, divide B by the base MVA, and multiply B00 by it."
        )


def _warn_if_not_convex(losses: LossCoefficients, where: str) -> None:
    """Warns of a B that is not positive semidefinite."""
    lowest_eigenvalue = np.linalg.eigvalsh(losses.b)[0]
    if lowest_eigenvalue < -_EIGENVALUE_TOLERANCE * abs(losses.b).max():
        warn(
            f"{where}: B has an eigenvalue of {lowest_eigenvalue:.3g}, so the losses are not "
            "convex, and an optimum may be a local one."
        )
