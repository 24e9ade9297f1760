"""Finds the unit of measure of a series of prices: money per energy, such as ct/kWh.

The money and the energy may stand in different places. For each, the statement that is nearest to
the numbers counts: the series' title, a column of text beside it, its zone's name, or a note around
the table. A price is in a *whole currency*, such as euros and not cents, for a MWh, unless its file
says otherwise.

A *zone* is the area or the meter that a row is about, in a file with several rows for each time. An
*amount* is what a price is for: an energy, or something that cannot be converted, such as MMBtu.
"""

import re
from dataclasses import dataclass

from ...model.errors import InputError, warn
from ...model.names import plain
from ...problem.columns import MONEY
from ..grids.cost_measures import currency_of
from .columns import Column
from .evidence import UNIT_TITLE, changing_unit_error, texts_beside
from .layout import Layout
from .measures import ENERGY, OTHER_UNIT, mega_per
from .mentions import CENTS, without_full_width

# A price that names no energy gets a warning if it peaks below this. No market's prices stay below
# it for a MWh, and few tariffs pass it for a kWh.
_LEAST_PEAK_PER_MWH = 2.0


def _as_whole_word(pattern: str) -> re.Pattern[str]:
    """Compiles a pattern so that it matches only where no letter stands directly beside it."""
    return re.compile(rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])")


# These patterns are for text in lower case.
_CURRENCY_TITLE = re.compile("currency|währung|valuta|devise")
# The shortest words for cents count only before an energy, as in p/kWh.
_CENTS_WORD = _as_whole_word(rf"{CENTS}|(?:c|p|rp|ore|gr)(?=\.? ?(?:/|per |_) ?[kmg][ _]?w)")
_ENERGY_WORD = _as_whole_word(ENERGY)
_MONEY_WORD = _as_whole_word(MONEY)
_POWER_WORD = _as_whole_word("[kmg]w|[kmg]?var")
_PER = "(?:/|per |pro |je |_)"
_PER_ENERGY = re.compile(rf"{_PER} ?{ENERGY}")
# A cell that is a price's unit, or either half of one.
_UNIT_CELL = re.compile(rf"(?:\S+ ?{_PER} ?)?{ENERGY}|{MONEY}|{CENTS}")
# A unit that cannot be converted.
_UNKNOWN_UNIT = re.compile(
    rf"{_PER} ?\d+ ?{ENERGY}"  # EUR/100 kWh
    r"|(?:\b[kmt]|[(\[] ?10+ ?|[万千])(?:eur|usd|[€$£円]) ?/"  # k€/MWh
    rf"|(?:/|per ) ?(?:{OTHER_UNIT}|kw|t|kg|l)(?![\w·-]| h)"  # $/MMBtu or EUR/kW
)

# These are for text as it was written. In capitals, CT is a time zone.
_CENTS_IN_NOTE = re.compile(rf"(?i:\bin |units?\W+|einheit\W+|[(\[])(?:{CENTS}|Cents?)(?!\w)")
# The place before a unit that is run on to a word, as in SpotPriceDKK.
_BEFORE_RUN_ON_UNIT = re.compile("(?<=[a-z])(?=[A-Z]{3}|[kM]Wh)")


@dataclass(frozen=True)
class PriceUnit:
    """The unit of a series of prices."""

    factor: float
    """What turns a number of the series into a whole currency for each MWh."""
    currency: str
    """The currency's code, which is empty if the file does not state one."""
    states_energy: bool
    """Whether the file says which amount the price is for."""


def price_unit(layout: Layout, column: Column) -> PriceUnit:
    """The unit of a series of prices.

    Cents without an energy are refused. So is a series without a money, if it is titled as a power
    or names an energy other than MWh.
    """
    texts = [without_full_width(text) for text in _texts_nearest_first(layout, column)]
    title = texts[0]
    about_energy = next((text for text in texts if _speaks_of_amount(text)), "")
    about_money = next((text for text in texts if _speaks_of_money(text)), "")
    energy = _ENERGY_WORD.search(about_energy)
    energy_mwh = mega_per(energy["prefix"]) if energy else 1.0
    is_in_cents = bool(_CENTS_WORD.search(about_money))
    money = _MONEY_WORD.search(about_money)

    where = f"{layout.body.path}, column '{column.label}'"
    is_titled_as_power = _POWER_WORD.search(title) and not _ENERGY_WORD.search(title)
    lacks_money = not about_money and (is_titled_as_power or energy_mwh != 1)
    lacks_energy = is_in_cents and not energy
    if lacks_money or lacks_energy:
        raise InputError(
            f"{where} does not say what its price is in. State the money and the energy in its "
            "title, as in [EUR/MWh] or [ct/kWh]."
        )
    unknown_unit = _UNKNOWN_UNIT.search(about_energy)
    if unknown_unit:
        warn(
            f"{where} has '{unknown_unit[0].strip('([')}' in its unit, which is not known, and is "
            "left out. Convert the price, and title it as in [EUR/MWh] or [ct/kWh]."
        )
    whole_currency = 0.01 if is_in_cents else 1.0
    return PriceUnit(
        factor=whole_currency / energy_mwh,
        currency=currency_of(money["money"]) if money else "",
        states_energy=bool(energy or unknown_unit),
    )


def question_price_size(layout: Layout, column: Column, unit: PriceUnit, peak: float) -> None:
    """Warns of a price that names no energy, and is as small as a tariff for a kWh."""
    if not unit.states_energy and 0 < peak < _LEAST_PEAK_PER_MWH:
        warn(
            f"{layout.body.path}, column '{column.label}' is read as a price for a MWh, but peaks "
            f"at {peak:g}, as one for a kWh would. State its unit in its title, as in [EUR/kWh] or "
            "[EUR/MWh]."
        )


def _speaks_of_amount(text: str) -> bool:
    return bool(_ENERGY_WORD.search(text) or _UNKNOWN_UNIT.search(text))


def _speaks_of_money(text: str) -> bool:
    return bool(_CENTS_WORD.search(text) or _MONEY_WORD.search(text))


def _texts_nearest_first(layout: Layout, column: Column) -> list[str]:
    """The texts that may state a price's unit, in lower case. The first is the series' title."""
    title = _BEFORE_RUN_ON_UNIT.sub(" ", column.title)
    texts = [plain(title), _units_in_text_columns(layout, column)]
    if "/" in column.zone:
        texts.append(plain(column.zone))
    return texts + _notes_on_units(layout)


def _units_in_text_columns(layout: Layout, column: Column) -> str:
    """The moneys and energies that columns of text have in a series' rows, as one text."""
    units: list[str] = []
    for position, cells in texts_beside(layout, column).items():
        title = plain(layout.body.title(position))
        spellings = {plain(without_full_width(cell)) for cell in cells}
        is_titled_for_units = UNIT_TITLE.fullmatch(title) or _CURRENCY_TITLE.fullmatch(title)
        holds_units = any(
            _UNIT_CELL.fullmatch(spelling) or _PER_ENERGY.search(spelling) for spelling in spellings
        )
        if not is_titled_for_units and not holds_units:
            continue
        if len(spellings) > 1:
            raise changing_unit_error(layout, column, position, cells)
        units += spellings
    # A column with the unit of a meter's energy may stand beside that with the unit of its price.
    whole_price_units = [unit for unit in units if _PER_ENERGY.search(unit)]
    return " ".join(whole_price_units or units)


def _notes_on_units(layout: Layout) -> list[str]:
    """The remarks that speak of a price for an energy, then of any amount, and then of cents."""
    notes = [" ".join(row) for row in layout.remarks]
    plain_notes = [plain(without_full_width(note)) for note in notes]
    on_amounts = [note for note in plain_notes if _speaks_of_amount(note)]
    on_prices = [note for note in on_amounts if _PER_ENERGY.search(note)]
    on_other_amounts = [note for note in on_amounts if not _PER_ENERGY.search(note)]
    on_cents = [plain(note) for note in notes if _CENTS_IN_NOTE.search(note)]
    return on_prices + on_other_amounts + on_cents
