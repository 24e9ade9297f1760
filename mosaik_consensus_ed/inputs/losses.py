"""Kron's loss coefficients, from a table of values or a file."""

import json
import math
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..model.errors import InputError, clipped, listing, warn
from ..model.losses import LossCoefficients
from ..model.names import plain
from ..model.units import Unit
from ..settings import Options
from .tables.numbers import decimal_mark, is_number, number
from .tables.rows import is_comment, read_rows
from .tables.text import read_text

MAX_FILE_MB = 50
_PARTS = ("b", "b0", "b00")


def _check_order(labels: list[str], units: Sequence[Unit], where: str) -> None:
    """Labels that are the units' names must stand in their order."""
    names = [{plain(unit.name), unit.id} for unit in units]
    for label, own in zip(map(plain, labels), names, strict=False):
        if label and label not in own and any(label in other for other in names):
            raise InputError(f"{where}: '{label}' is out of place. Keep the order of the units.")


def _from_rows(path: Path, options: Options, units: Sequence[Unit]) -> dict[str, Any]:
    """A row of B for each unit. B0 and B00 may follow."""
    rows = read_rows(path, options.encoding)
    decimal = decimal_mark(rows, (cell for row in rows.cells for cell in row), options.decimal)
    numbers, labels = list[list[float]](), []
    for row, cells in zip(rows.numbers, rows.cells, strict=True):
        if is_comment(cells) or not (numbers or any(map(is_number, cells))):
            _check_order(cells[-len(units) :], units, f"{path}, row {row}")
            continue
        labels.append("" if is_number(cells[0]) else cells[0])
        numbers.append([number(cell, decimal) for cell in cells[not is_number(cells[0]) :]])
        if len(numbers) <= len(units) and len(numbers[-1]) != len(units):
            raise InputError(
                f"{path}, row {row} has {len(numbers[-1])} numbers. Give one for each of the "
                f"{len(units)} units, and 0 for none."
            )
        if any(map(math.isnan, numbers[-1])):
            raise InputError(f"{path}, row {row} has a cell that is no number. Write 0 for none.")
    _check_order(labels, units, str(path))
    rest = numbers[len(units) :]
    if len(rest) == 1 and (plain(labels[-1]) == "b00" or len(rest[0]) == 1 < len(units)):
        rest.insert(0, [0.0] * len(units))
    if len(rest) > 2:
        raise InputError(
            f"{path} has {len(numbers)} rows. Give one for each unit, then B0 and B00."
        )
    return dict(zip(_PARTS, [numbers[: len(units)], *rest], strict=False))


def _from_file(path: Path, options: Options, units: Sequence[Unit]) -> Any:
    if (suffix := path.suffix.lower()) not in (".json", ".toml"):
        return _from_rows(path, options, units)
    text = read_text(path, MAX_FILE_MB, options.encoding)
    try:
        return json.loads(text) if suffix == ".json" else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} cannot be read ({clipped(error)}). Give B, B0 and B00 in it."
        ) from None


def _array(given: Any, name: str, shape: tuple[int, ...], where: str) -> np.ndarray:
    try:
        values = np.array(given, dtype=float)
        if values.squeeze().shape == np.zeros(shape).squeeze().shape and np.isfinite(values).all():
            return values.reshape(shape)
    except (TypeError, ValueError):
        pass
    wanted = " rows of ".join(map(str, shape)) + " numbers" if shape else "one number"
    raise InputError(f"{where}: {name.upper()} must be {wanted}, for these units. Give that.")


def _check_size(
    losses: LossCoefficients, units: Sequence[Unit], demand_mw: float, where: str
) -> None:
    room_mw = np.array([min(max(unit.max_p_mw, 0), demand_mw) for unit in units])
    p_mw = room_mw * demand_mw / max(room_mw.sum(), demand_mw, 1e-9)
    if (lost_mw := losses.shares_mw(p_mw).sum()) > 0.25 * demand_mw > 0:
        warn(
            f"{where} loses {lost_mw:.4g} of {demand_mw:g} MW. B must be in 1/MW and B00 in MW. If "
            "they are per unit, divide B by the base MVA, and multiply B00 by it."
        )
    if (lowest := np.linalg.eigvalsh(losses.b)[0]) < -1e-9 * abs(losses.b).max():
        warn(
            f"{where}: B has an eigenvalue of {lowest:.3g}, so the losses are not convex, and an "
            "optimum may be a local one."
        )


def losses_of(options: Options, units: Sequence[Unit]) -> LossCoefficients | None:
    if (given := options.loss_coefficients) is None:
        return None
    where = given if isinstance(given, str) else "loss_coefficients"
    given = _from_file(Path(given), options, units) if isinstance(given, str) else given
    given = {plain(n): value for n, value in given.items()} if isinstance(given, dict) else {}
    if "b" not in given or given.keys() - set(_PARTS):
        raise InputError(f"{where} has {listing(given) or 'no names'}. Give B, and any B0 and B00.")
    shapes = (len(units), len(units)), (len(units),), ()
    b, b0, b00 = (
        _array(given.get(name, np.zeros(shape)), name, shape, where)
        for name, shape in zip(_PARTS, shapes, strict=True)
    )
    if abs(b - b.T).max() > 1e-6 * abs(b).max():
        row, column = np.unravel_index(abs(b - b.T).argmax(), b.shape)
        warn(
            f"{where}: B is not symmetric, most in row {row + 1}, column {column + 1}. "
            "Is that meant?"
        )
    losses = LossCoefficients((b + b.T) / 2, b0, float(b00))
    _check_size(losses, units, options.demand_mw or 0.0, where)
    return losses
