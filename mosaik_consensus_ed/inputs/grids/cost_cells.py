"""Readers for the single cells of a cost table: numbers, flags, buses, points and attributes.

A cell is text if it comes from a file, and may be any Python value if it comes from a scenario or
from the user's code. `cost_table` picks the reader for each column. In all of them, `decimal` is
the table's decimal mark, and `where` is the cell's place, which an InputError names.

A *cost table* is the user's table of costs and limits, with a row for each generator, store or load
that is dispatched. A *scenario* is a TOML file of settings.
"""

import math
import re
from typing import Any

from ...model.errors import InputError, shown
from ...model.names import plain
from ..tables.numbers import number

Cell = Any
"""What a user has written into one cell of a cost table."""

_FLAG_OF_WORD = {
    "true": True,
    "yes": True,
    "1": True,
    "wahr": True,
    "false": False,
    "no": False,
    "0": False,
    "falsch": False,
}
# A whole number, perhaps written as 20.0. With a leading zero, as in 007, it is a name.
_BUS_INDEX = r"\s*(0|[1-9]\d*)([.,]0*)?\s*"
_FACTOR = r"[-+]?[\d.,]+([eE][-+]?\d+)?"


def read_number(cell: Cell, decimal: str, where: str) -> float:
    """Return the number in a cell. It may be infinite, but not NaN."""
    if plain(cell) in ("inf", "+inf", "-inf"):
        return float(plain(cell))
    value = number(cell, decimal) if isinstance(cell, str) else cell
    if hasattr(value, "item"):  # a numpy scalar
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, int | float) or math.isnan(value):
        raise InputError(f"{where} is '{cell}', which is not a number. Give a number.")
    return float(value)


def read_finite_number(cell: Cell, least: float, decimal: str, where: str) -> float:
    """Return the number in a cell, which must be finite and at least `least`."""
    value = read_number(cell, decimal, where)
    if not math.isfinite(value):
        raise InputError(f"{where} is {value:g}. Give a finite number.")
    if value < least:
        raise InputError(f"{where} is {value:g}. Give a number of {least:g} or more.")
    return value


def read_flag(cell: Cell, where: str) -> bool:
    """Return the truth value in a cell, which may be written in English or German, or as 0 or 1."""
    word = plain(cell)
    if word not in _FLAG_OF_WORD:
        raise InputError(f"{where} is '{cell}'. Write true or false.")
    return _FLAG_OF_WORD[word]


def read_bus(cell: Cell, decimal: str, where: str) -> int | str:
    """Return the index or the name of the bus in a cell."""
    if isinstance(cell, str) and not re.fullmatch(_BUS_INDEX, cell):
        return str(cell)
    index = read_number(cell, decimal, where)
    if not index.is_integer():
        raise InputError(f"{where} is '{cell}'. Give the index or the name of a bus.")
    return int(index)


def read_cost_points(cell: Cell, decimal: str, where: str) -> list[tuple[float, float]]:
    """Return a piecewise linear cost's pairs of MW and cost, from a list or from `0:0 50:900`."""
    return _read_pairs(cell, decimal, where, "MW and cost, such as '0:0 50:900 80:1700'")


def read_zones(cell: Cell, decimal: str, where: str) -> tuple[tuple[float, float], ...]:
    """Return the two ends of each prohibited zone, from a list or from `210:240 350:380`."""
    zones = _read_pairs(cell, decimal, where, "a lower and a higher MW, such as '210:240 350:380'")
    for low_mw, high_mw in zones:
        if not -math.inf < low_mw < high_mw < math.inf:
            raise InputError(
                f"{where} has the zone {low_mw:g}:{high_mw:g}. Give two finite numbers, with the "
                "lower one first."
            )
    return tuple(sorted(zones))


def _read_pairs(cell: Cell, decimal: str, where: str, meaning: str) -> list[tuple[float, float]]:
    """Return the pairs of numbers in a cell. `meaning` says in a message what they should be."""
    pairs = [pair.split(":") for pair in cell.split()] if isinstance(cell, str) else cell
    if not (isinstance(pairs, list | tuple) and all(_is_pair(pair) for pair in pairs)):
        raise InputError(f"{where} must be pairs of {meaning}.")
    return [
        (read_number(first, decimal, where), read_number(second, decimal, where))
        for first, second in pairs
    ]


def read_attribute(cell: Cell, decimal: str, where: str) -> tuple[str, float]:
    """Return the name of a mosaik attribute, and the value of it that equals one MW or MWh.

    The cell holds a pair such as `("p_kw", 1000)`, text such as `p_kw 1000`, or only the name.
    """
    pair = _name_and_factor(cell) if isinstance(cell, str) else cell
    if not (_is_pair(pair) and isinstance(pair[0], str)):
        raise InputError(
            f"{where} is {shown(pair)}. Give an attribute, or a pair such as ('p_kw', 1000)."
        )
    name, written_factor = pair
    factor = read_number(written_factor, decimal, where)
    if not 0 < abs(factor) < math.inf:
        raise InputError(
            f"{where} has the factor {factor:g}. Give how many of it make one MW or MWh."
        )
    return name.strip(), factor


def _name_and_factor(text: str) -> tuple[str, str | int]:
    """Split text at its last space if a number follows. Otherwise the factor is 1."""
    name, _, last_word = text.strip().rpartition(" ")
    if name and re.fullmatch(_FACTOR, last_word):
        return name, last_word
    return text, 1


def _is_pair(value: object) -> bool:
    return isinstance(value, list | tuple) and len(value) == 2
