"""A price's money and energy, wherever its file states them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from ...model.errors import InputError, warn
from ...model.names import plain
from ..grids.cost_measures import MONEY, currency_of
from .columns import Column
from .evidence import UNIT_TITLE, changing_unit, texts_beside
from .layout import Layout
from .measures import ENERGY, OTHER_UNIT, mega_per
from .mentions import CENTS, narrowed

_CURRENCY_TITLE = re.compile("currency|währung|valuta|devise")
_WORD = r"(?<![^\W\d_])(?:{})(?![^\W\d_])"
_IN_CENTS = re.compile(
    _WORD.format(rf"{CENTS}|(?:c|p|rp|ore|gr)(?=\.? ?(?:/|per |_) ?[kmg][ _]?w)")
)
_PER_ENERGY = re.compile(_WORD.format(ENERGY))
_OF_MONEY = re.compile(_WORD.format(MONEY))
_OF_POWER = re.compile(_WORD.format("[kmg]w|[kmg]?var"))
_PER = "(?:/|per |pro |je |_)"
_IS_UNIT = re.compile(rf"(?:\S+ ?{_PER} ?)?{ENERGY}|{MONEY}|{CENTS}")
_HAS_UNIT = re.compile(rf"{_PER} ?{ENERGY}")
# In capitals, CT is a time zone.
_NOTED_CENTS = re.compile(rf"(?i:\bin |units?\W+|einheit\W+|[(\[])(?:{CENTS}|Cents?)(?!\w)")
# Such as EUR/100 kWh, k€/MWh, $/MMBtu and EUR/kW.
_UNPLACED = re.compile(
    rf"{_PER} ?\d+ ?{ENERGY}|(?:\b[kmt]|[(\[] ?10+ ?|[万千])(?:eur|usd|[€$£円]) ?/"
    rf"|(?:/|per ) ?(?:{OTHER_UNIT}|kw|t|kg|l)(?![\w·-]| h)"
)
# No market's prices stay below this for a MWh, and few tariffs pass it for a kWh.
_LEAST_PER_MWH = 2.0


@dataclass(frozen=True)
class PriceUnit:
    per_mwh: float
    """What turns a number into a whole currency for each MWh."""
    currency: str
    """Empty if it is not stated."""
    states_energy: bool


def _beside(layout: Layout, column: Column) -> str:
    """What the columns of text say of the unit in this series' rows, whatever their titles."""
    texts: list[str] = []
    for position, cells in texts_beside(layout, column):
        title = plain(layout.body.title(position))
        spellings = {plain(narrowed(cell)) for cell in cells}
        is_titled = UNIT_TITLE.fullmatch(title) or _CURRENCY_TITLE.fullmatch(title)
        if is_titled or any(_IS_UNIT.fullmatch(s) or _HAS_UNIT.search(s) for s in spellings):
            if len(spellings) > 1:
                raise changing_unit(layout, column, position, cells)
            texts += spellings
    # A column of a meter's energy may stand beside that of its price.
    return " ".join([text for text in texts if _HAS_UNIT.search(text)] or texts)


def _noted(layout: Layout) -> list[str]:
    """The rows that speak of a price for an energy, then of an energy, and then of cents."""
    rows = [plain(narrowed(" ".join(row))) for row in layout.remarks]
    about_energy = [row for row in rows if _PER_ENERGY.search(row) or _UNPLACED.search(row)]
    in_cents = [plain(text) for text in map(" ".join, layout.remarks) if _NOTED_CENTS.search(text)]
    return sorted(about_energy, key=lambda row: not _HAS_UNIT.search(row)) + in_cents


def _about_price(layout: Layout, column: Column) -> Iterator[str]:
    """The nearest to the numbers first."""
    yield plain(re.sub("(?<=[a-z])(?=[A-Z]{3}|[kM]Wh)", " ", column.title))  # as in SpotPriceDKK
    yield _beside(layout, column)
    yield plain(column.zone) if "/" in column.zone else ""
    yield from _noted(layout)


def price_unit(layout: Layout, column: Column) -> PriceUnit:
    """A price is for a MWh, and in a whole currency, unless its file says otherwise."""
    texts = list(map(narrowed, _about_price(layout, column)))
    of_energy = next((t for t in texts if _PER_ENERGY.search(t) or _UNPLACED.search(t)), "")
    energy = _PER_ENERGY.search(of_energy)
    said = next((t for t in texts if _IN_CENTS.search(t) or _OF_MONEY.search(t)), "")
    in_cents = bool(_IN_CENTS.search(said))
    money = _OF_MONEY.search(said)
    is_power = _OF_POWER.search(texts[0]) and not _PER_ENERGY.search(texts[0])
    energy_mwh = mega_per(energy["prefix"]) if energy else 1.0
    where = f"{layout.body.path}, column '{column.label}'"
    if (is_power and not said) or (in_cents and not energy) or (energy_mwh != 1 and not said):
        raise InputError(
            f"{where} does not say what its price is in. State the money and the energy in its "
            "title, as in [EUR/MWh] or [ct/kWh]."
        )
    if unplaced := _UNPLACED.search(of_energy):
        warn(
            f"{where} has '{unplaced[0].strip('([')}' in its unit, which is not known, and is left "
            "out. Convert the price, and title it as in [EUR/MWh] or [ct/kWh]."
        )
    return PriceUnit(
        per_mwh=(0.01 if in_cents else 1.0) / energy_mwh,
        currency=currency_of(money["money"]) if money else "",
        states_energy=bool(energy or unplaced),
    )


def question_size(layout: Layout, column: Column, unit: PriceUnit, peak: float) -> None:
    """Warns of a price that names no energy, and is as small as a tariff for a kWh."""
    if not unit.states_energy and 0 < peak < _LEAST_PER_MWH:
        warn(
            f"{layout.body.path}, column '{column.label}' is read as a price for a MWh, but peaks "
            f"at {peak:g}, as one for a kWh would. State its unit in its title, as in [EUR/kWh] or "
            "[EUR/MWh]."
        )
