"""Finds the words for units of measure in free text: a title, a cell or a note.

Such a word is a *mention*. The words around it decide whether it can be the unit of a series: the
kWh of "ct/kWh" is a price's, and the kW of "the 30 kW roof" is a figure's. `evidence.py` then
weighs the mentions that a file has. A *figure* is a single number in a text, and a *measure* is a
unit that a series of power can be in.
"""

import re
from dataclasses import dataclass

from ..grids.cost_measures import MONEY
from .measures import OTHER_UNIT, UNIT, Measure, measure_named

CENTS = r"(?:euro? ?-?)?(?:cents?|cts?|snt)|c€|€c|¢|pence|gbx|[øö]re|rappen"
"""The pattern of the words for a hundredth of a currency."""

# A unit's word must not touch a letter. Scripts without spaces, such as Chinese, set a unit right
# beside their words, so their characters do not count as letters here.
_LETTER = "[a-zà-öø-ɏа-я]"
_UNIT_WORD = re.compile(rf"(?<!{_LETTER})(?:{OTHER_UNIT}|{UNIT})(?!{_LETTER})", re.IGNORECASE)
# Unicode has a full-width form of each printable ASCII character, at this distance from it.
_FULL_WIDTH_OFFSET = 0xFEE0
_ASCII_BY_FULL_WIDTH = {_FULL_WIDTH_OFFSET + code: code for code in range(ord("!"), ord("~") + 1)}
# The place before a unit that is run on to a word, as in ConsumptionkWh.
_BEFORE_RUN_ON_UNIT = re.compile(r"(?<=[a-z]{2})(?=[kKM][Ww]h?H?\b|Wh\b)")
# These words may also be an initial, a compass point or a part of a sentence. So they count only
# where `_stands_as_unit` holds.
_COMMON_WORDS = ("w", "var", "pu", "%", "percent", "per cent", "per unit", "hp", "ka", "va", "cal")
# The patterns below see this many characters on each side of a word.
_CONTEXT_CHARACTERS = 40

# What may stand before a unit's word. First a bracket, "in" or "Unit:", which introduce it.
_INTRODUCTION = r"(?:[(\[]|\bin |(?:units?|uom|einheit|unit[eé]|eenheid|enhet)\W+)\s*"
_INTRODUCTION_BEFORE = re.compile(rf"{_INTRODUCTION}$", re.IGNORECASE)
# A multiple, as in "[1000 kWh]".
_MULTIPLE = r"(?:[x×*] ?)?(?:10+|1[,. ]000|0[.,]0*1|1e\d|10\^\d|10³|'000|thousands?(?: of)?|tsd\.?)"
_MULTIPLE_BEFORE = re.compile(rf"{_INTRODUCTION}({_MULTIPLE} ?)$", re.IGNORECASE)
# A figure, as in "30 kW".
_FIGURE_BEFORE = re.compile(r"(?<![^\s(\[=:~])\d[\d.,]*[ -]?$")
# A price, as in "EUR/MWh" or "per kWh".
_PRICE_BEFORE = re.compile(
    rf"(?:(?<!{_LETTER})(?:{MONEY}|{CENTS}|c|p)\.? ?/ ?|[ _](?:per|pro|je)[ _])$",
    re.IGNORECASE,
)

# What may stand after it. A divisor or a factor makes another unit, as in "W/m²" or "kW x 10".
_QUALIFIER_AFTER = re.compile(r" ?/ ?(?![kmg]?var)[^\s,;)\]]+| ?[x×*] ?10[\d^³]*", re.IGNORECASE)
# A period that stands apart, as in "(kWh) per hour".
_PERIOD_AFTER = re.compile(r"[)\] (]+(per [\w -]+)", re.IGNORECASE)


@dataclass(frozen=True)
class Mention:
    """A word for a unit of measure that was found in a text."""

    word: str
    measure: Measure | None
    """None if it is no unit that a series of power can be in, such as kVA or W/m²."""


def without_full_width(text: str) -> str:
    """The text with the full-width letters and signs of East Asian files as plain ones."""
    return text.translate(_ASCII_BY_FULL_WIDTH)


def mentions_in(text: str, is_title: bool = False) -> list[Mention]:
    """The words for units in a text.

    The unit of a price is left out. So is that of a figure, as in "30 kW", unless the text is a
    title.
    """
    text = _BEFORE_RUN_ON_UNIT.sub(" ", without_full_width(text))
    mentions = []
    qualifier_end = 0
    for match in _UNIT_WORD.finditer(text):
        if match.start() < qualifier_end:
            continue  # it is a part of the last mention
        word = match[0]
        before = text[max(0, match.start() - _CONTEXT_CHARACTERS) : match.start()]
        after = text[match.end() : match.end() + _CONTEXT_CHARACTERS]
        if _PRICE_BEFORE.search(before):
            continue
        if multiple := _MULTIPLE_BEFORE.search(before):
            mentions.append(Mention(multiple[1] + word, measure=None))
            continue
        if _FIGURE_BEFORE.search(before) and not is_title:
            continue
        if word.lower() in _COMMON_WORDS and not _stands_as_unit(before, after, is_title):
            continue
        if qualifier := _QUALIFIER_AFTER.match(after):
            mentions.append(Mention(word + qualifier[0], measure=None))
            qualifier_end = match.end() + qualifier.end()
        else:
            mentions.append(Mention(word, _measure_of(word, after)))
    return mentions


def _stands_as_unit(before: str, after: str, is_title: bool) -> bool:
    """Whether a word is introduced as a unit, ends a title, or is the whole text.

    `before` and `after` are the text on either side of the word.
    """
    if _INTRODUCTION_BEFORE.search(before):
        return True
    is_last = not after.strip(" )]")
    is_first = not before.strip()
    return is_last and (is_title or is_first)


def _measure_of(word: str, after: str) -> Measure | None:
    """The measure that a word names, together with any period that follows it at a distance."""
    if period := _PERIOD_AFTER.match(after):
        return measure_named(f"{word} {period[1].strip()}") or measure_named(word)
    return measure_named(word)
