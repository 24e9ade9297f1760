"""The units of measure that a cost table's file states, in its titles or in a row below them.

A *cost table* is the user's table of costs and limits. Its units of measure are called *measures*
here, since a *unit* in this package is something that is dispatched, such as a generator. A cost
per kW or GW is converted to one per MW. Any other measure than the expected one is refused, so that
no number is misread. `currency_of` serves the readers of price series too.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ...model.errors import InputError
from ...problem.columns import MONEY, MW, PER_H, PER_MWH, Measure
from ...problem.parts import UNIT_COLUMNS_OF_PARTS
from ..tables.numbers import is_number


class Conversion(NamedTuple):
    """What follows from the measures that a cost table states."""

    factors: dict[str, float]
    """By column: what a stated cost must be multiplied by, to be one per MW."""
    currency: str
    """The table's currency, or empty if it states none."""


# In the spellings of a cost, the group `prefix` is the k of kW.
MEASURE_OF_COLUMN = {
    "fixed_cost": PER_H,
    "linear_cost": PER_MWH,
    "quadratic_cost": Measure(
        "€/MW²h", rf"{MONEY}(?:/(?P<prefix>[kmg])w(?:2(?:/?h)?|h2|h/(?P=prefix)w))?"
    ),
    "cost_points": Measure("MW:€/h", rf"mw|(?:mw[:,;])?{MONEY}(?:/h)?"),
    "prohibited_mw": MW,
    **{column.name: column.measure for column in UNIT_COLUMNS_OF_PARTS},
}

_CURRENCY_OF_SPELLING = {
    "eur": "€",
    "euro": "€",
    "euros": "€",
    "usd": "$",
    "us$": "$",
    "gbp": "£",
    "zł": "pln",
    "kč": "czk",
    "円": "jpy",
    "元": "cny",
}
# These name no currency, or like kr, several.
_VAGUE_MONEY = ("mu", "currency", "money", "cost", "kr")

# The power of P that each of these coefficients multiplies.
_EXPONENT_OF_COLUMN = {"linear_cost": 1, "export_price": 1, "quadratic_cost": 2}
# How many kW, MW and GW make one MW.
_PER_MW = {"k": 1e3, "m": 1.0, "g": 1e-3}

_LOOKS_LIKE_A_MEASURE = re.compile(rf"{MONEY}(?:/.*)?|.*\b[kmg]w.*|.*/h|p\.?u\.?|%")
_DASHES_OR_IN_BRACKETS = re.compile(r"[-–—]*|[(\[].*[)\]]")


def currency_of(money: str) -> str:
    """Return a currency's standard spelling, or "" for a word that names no single currency."""
    money = money.lower()
    if money in _VAGUE_MONEY:
        return ""
    return _CURRENCY_OF_SPELLING.get(money, money)


def is_row_of_measures(cells: Mapping[str, str]) -> bool:
    """Return whether the row below a table's titles gives measures, and not the first unit.

    `cells` are by column. A unit's row has no measures in its columns of numbers.
    """
    measured_cells = [cell for column, cell in cells.items() if column in MEASURE_OF_COLUMN]
    if any(is_number(cell) for cell in measured_cells):
        return False
    if "bus" in cells and is_number(cells["bus"]):
        return False
    if any(_LOOKS_LIKE_A_MEASURE.fullmatch(_normalised(cell)) for cell in measured_cells):
        return True
    return all(_DASHES_OR_IN_BRACKETS.fullmatch(cell) for cell in cells.values())


def conversion_of(measures: Mapping[str, str], where: str) -> Conversion:
    """Check the measures that a table states by column, and return its factors and its currency.

    A measure that cannot be converted is refused, and so is a mix of currencies.
    """
    factors = {}
    currencies = set()
    for column, measure in measures.items():
        if column not in MEASURE_OF_COLUMN or not _normalised(measure):
            continue
        parts = _parts_of_measure(column, measure, where)
        if column in _EXPONENT_OF_COLUMN:
            factors[column] = _PER_MW[parts["prefix"] or "m"] ** _EXPONENT_OF_COLUMN[column]
        if currency := currency_of(parts.get("money") or ""):
            currencies.add(currency)
    if len(currencies) > 1:
        raise InputError(
            f"{where} mixes the currencies {' and '.join(sorted(currencies))}. Use one."
        )
    return Conversion(factors, currency=next(iter(currencies), ""))


def _parts_of_measure(column: str, measure: str, where: str) -> dict[str, str | None]:
    """Return the `money` and the `prefix` in a column's measure, or refuse an unfit measure."""
    expected = MEASURE_OF_COLUMN[column]
    if spelling := re.fullmatch(expected.spellings, _normalised(measure)):
        return spelling.groupdict()
    alternative = " (or another whole currency)" if "€" in expected.name else ""
    raise InputError(
        f"{where}: {column} is stated in '{measure}', but is taken in {expected.name}"
        f"{alternative}. Convert the column, and correct its unit."
    )


def _normalised(measure: str) -> str:
    """Reduce a measure to one spelling, so that `[EUR per MW²·hr]` becomes `eur/mw2h`."""
    measure = measure.lower().replace("²", "2").replace("₂", "2").replace(" per ", "/")
    measure = re.sub(r"h(?:ou)?r\b", "h", measure)
    measure = re.sub(r"[\s()\[\]^*·]", "", measure)
    return measure.strip("-–—")
