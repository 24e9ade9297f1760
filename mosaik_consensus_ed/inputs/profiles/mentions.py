"""Finds the words for units in free text: a title, a cell or a note."""

import re
from dataclasses import dataclass

from ..grids.cost_measures import MONEY
from .measures import OTHER_UNIT, UNIT, Measure, measure_named

CENTS = r"(?:euro? ?-?)?(?:cents?|cts?|snt)|c€|€c|¢|pence|gbx|[øö]re|rappen"
# Scripts without spaces set a unit right beside their words, so their signs are no letters here.
_LETTER = "[a-zà-öø-ɏа-я]"
_WORD = re.compile(rf"(?<!{_LETTER})(?:{OTHER_UNIT}|{UNIT})(?!{_LETTER})", re.IGNORECASE)
_NARROW = {0xFEE0 + code: code for code in range(ord("!"), ord("~") + 1)}
_RUN_ON = re.compile(r"(?<=[a-z]{2})(?=[kKM][Ww]h?H?\b|Wh\b)")
# These are also an initial, a compass point or a part of a sentence.
_COMMON_WORDS = ("w", "var", "pu", "%", "percent", "per cent", "per unit", "hp", "ka", "va", "cal")
_INTRODUCES = r"(?:[(\[]|\bin |(?:units?|uom|einheit|unit[eé]|eenheid|enhet)\W+)\s*"
_INTRODUCED = re.compile(rf"{_INTRODUCES}$", re.IGNORECASE)
_MULTIPLE = r"(?:[x×*] ?)?(?:10+|1[,. ]000|0[.,]0*1|1e\d|10\^\d|10³|'000|thousands?(?: of)?|tsd\.?)"
_MULTIPLE_BEFORE = re.compile(rf"{_INTRODUCES}({_MULTIPLE} ?)$", re.IGNORECASE)
_QUALIFIED = re.compile(r" ?/ ?(?![kmg]?var)[^\s,;)\]]+| ?[x×*] ?10[\d^³]*", re.IGNORECASE)
_PERIOD_AFTER = re.compile(r"[)\] (]+(per [\w -]+)", re.IGNORECASE)
_FIGURE_BEFORE = re.compile(r"(?<![^\s(\[=:~])\d[\d.,]*[ -]?$")
_PRICE_BEFORE = re.compile(
    rf"(?:(?<!{_LETTER})(?:{MONEY}|{CENTS}|c|p)\.? ?/ ?|[ _](?:per|pro|je)[ _])$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Mention:
    """A word for a unit."""

    word: str
    measure: Measure | None
    """None if it is no unit that a series of power can be in, such as kVA or W/m²."""


def narrowed(text: str) -> str:
    """With the full-width letters and signs of East Asian files as plain ones."""
    return text.translate(_NARROW)


def _is_marked_as_unit(before: str, after: str, is_title: bool) -> bool:
    if _INTRODUCED.search(before):
        return True
    is_last = not after.strip(" )]")
    return is_last and (is_title or not before.strip())


def _with_period(word: str, after: str) -> Measure | None:
    """For an energy whose period stands apart, as in "(kWh) per hour"."""
    period = _PERIOD_AFTER.match(after)
    return measure_named(f"{word} {period[1].strip()}") if period else None


def mentions_in(text: str, is_title: bool = False) -> list[Mention]:
    """The text's units, but for those of a price, and of a figure as in "the 30 kW roof"."""
    text = _RUN_ON.sub(" ", narrowed(text))
    mentions = []
    end = 0
    for found in _WORD.finditer(text):
        word = found[0]
        before = text[max(0, found.start() - 40) : found.start()]
        after = text[found.end() : found.end() + 40]
        if found.start() < end or _PRICE_BEFORE.search(before):
            continue
        if multiple := _MULTIPLE_BEFORE.search(before):
            mentions.append(Mention(multiple[1] + word, None))
            continue
        if _FIGURE_BEFORE.search(before) and not is_title:
            continue
        if word.lower() in _COMMON_WORDS and not _is_marked_as_unit(before, after, is_title):
            continue
        if qualified := _QUALIFIED.match(after):
            mentions.append(Mention(word + qualified[0], None))
            end = found.end() + qualified.end()
        else:
            mentions.append(Mention(word, _with_period(word, after) or measure_named(word)))
    return mentions
