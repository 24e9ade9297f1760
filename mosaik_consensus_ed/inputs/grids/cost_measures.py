"""The units of measure that a cost table states, in its titles or in a row below them."""

import re
from collections.abc import Mapping

from ...model.errors import InputError
from ..tables.numbers import is_number

MONEY = (
    r"(?P<money>(?:us|a|c|ca|nz|r)?\$|[€£¥₹]|euros?|eur|usd|gbp|chf|aud|cad|nzd|jpy|cny|inr|sek"
    r"|nok|dkk|pln|czk|brl|zar|rs|huf|krw|mxn|kr|zł|kč|円|元|mu|currency|money|cost)"
)
# By column: the unit that it is taken in, and the spellings of that, as `_tidy` leaves them.
_MEASURES = {
    "fixed_cost": ("€/h", rf"{MONEY}(?:/h)?"),
    "linear_cost": ("€/MWh", rf"{MONEY}(?:/(?P<prefix>[kmg])w(?:/?h)?)?"),
    "quadratic_cost": (
        "€/MW²h",
        rf"{MONEY}(?:/(?P<prefix>[kmg])w(?:2(?:/?h)?|h2|h/(?P=prefix)w))?",
    ),
    "cost_points": ("MW:€/h", rf"mw|(?:mw[:,;])?{MONEY}(?:/h)?"),
    "min_p_mw": ("MW", "mw"),
    "max_p_mw": ("MW", "mw"),
    "max_s_mva": ("MVA", "mva"),
    "initial_p_mw": ("MW", "mw"),
    "self_discharge_per_h": ("1/h", r"(?:1|p\.?u\.?)?/h|p\.?u\.?|1"),
    "min_q_mvar": ("Mvar", "mvar"),
    "max_q_mvar": ("Mvar", "mvar"),
    **dict.fromkeys(("capacity_mwh", "initial_mwh", "final_mwh", "min_mwh"), ("MWh", "mwh")),
    **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), ("p.u.", r"p\.?u\.?|1")),
    "ramp_mw_per_min": ("MW/min", "mw/min(?:ute)?"),
}
_SYMBOLS = {"eur": "€", "euro": "€", "euros": "€", "usd": "$", "us$": "$", "gbp": "£"}
_SYMBOLS |= {"zł": "pln", "kč": "czk", "円": "jpy", "元": "cny"}
_POWER_OF_P = {"linear_cost": 1, "quadratic_cost": 2}
PER_MW = {"k": 1e3, "m": 1.0, "g": 1e-3}
_LOOKS_LIKE_ONE = re.compile(rf"{MONEY}(?:/.*)?|.*\b[kmg]w.*|.*/h|p\.?u\.?|%")


def _tidy(unit: str) -> str:
    unit = unit.lower().replace("²", "2").replace(" per ", "/")
    return re.sub(r"[\s()\[\]^*·]", "", re.sub(r"h(?:ou)?r\b", "h", unit)).strip("-–—")


def is_unit_row(cells: Mapping[str, str]) -> bool:
    """Whether the first row gives measures. No unit's row has those in its columns of numbers."""
    measures = [cell for name, cell in cells.items() if name in _MEASURES and cell]
    if any(is_number(cell) for name, cell in cells.items() if name in (*_MEASURES, "bus")):
        return False
    return any(_LOOKS_LIKE_ONE.fullmatch(_tidy(cell)) for cell in measures) or all(
        re.fullmatch(r"[-–—]*|[(\[].*[)\]]", cell) for cell in cells.values()
    )


def currency_of(money: str) -> str:
    """One spelling for each. Empty for a word that names none, or several as kr does."""
    money = money.lower()
    if money in ("mu", "currency", "money", "cost", "kr"):
        return ""
    return _SYMBOLS.get(money, money)


def factors_for(units: Mapping[str, str], where: str) -> tuple[dict[str, float], str]:
    """What turns a cost per kW or GW into one per MW, and the currency. Others are refused."""
    factors, currencies = {}, set()
    for name, unit in units.items():
        if name not in _MEASURES or not _tidy(unit):
            continue
        expected, spellings = _MEASURES[name]
        if not (found := re.fullmatch(spellings, _tidy(unit))):
            raise InputError(
                f"{where}: {name} is stated in '{unit}', but is taken in {expected}"
                f"{' (or another whole currency)' * ('€' in expected)}. Convert the column, and "
                "correct its unit."
            )
        if name in _POWER_OF_P:
            factors[name] = PER_MW[found["prefix"] or "m"] ** _POWER_OF_P[name]
        if money := currency_of(found.groupdict().get("money") or ""):
            currencies.add(money)
    if len(currencies) > 1:
        raise InputError(
            f"{where} mixes the currencies {' and '.join(sorted(currencies))}. Use one."
        )
    return factors, "".join(currencies)
