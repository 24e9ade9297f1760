"""The words for what a series measures: a power, an energy, a counter or a share of a rating."""

import functools
import re
from dataclasses import dataclass, field
from enum import Enum, auto


class Kind(Enum):
    POWER = auto()
    ENERGY = auto()
    """Of each row's interval."""
    COUNTER = auto()
    """The energy so far, as a meter shows it."""
    SHARE = auto()
    """Of an element's rating."""


@dataclass(frozen=True)
class Measure:
    """A unit of measure. Two are equal if they turn the same numbers into the same powers."""

    kind: Kind
    factor: float
    """One of it in MW, in MWh or in whole ratings."""
    word: str = field(compare=False)
    """As it was written."""
    is_reactive: bool = field(default=False, compare=False)
    period_s: float | None = field(default=None, compare=False)
    """For a power that is written as an energy in a stated time, such as kWh/15min."""

    @property
    def is_energy(self) -> bool:
        return self.kind in (Kind.ENERGY, Kind.COUNTER)


MEGAWATT = Measure(Kind.POWER, 1.0, "MW")

_MEGA_PER_PREFIX = {
    "": 1e-6,
    **dict.fromkeys(("k", "kilo", "к"), 1e-3),
    **dict.fromkeys(("m", "mega", "м"), 1.0),
    **dict.fromkeys(("g", "giga", "г"), 1e3),
    **dict.fromkeys(("t", "tera"), 1e6),
}
_SECONDS_IN = {
    "hh|half[ _-]?hour": 1800.0,
    "qh|quarter[ _-]?hour|viertelstunde": 900.0,
    "h|hr|hour|stunde": 3600.0,
    "d|day|tag": 86_400.0,
}
# Tools that turn titles into words write kWh as "K Wh" or "k_wh".
_PREFIX = "(?:(?P<prefix>kilo|mega|giga|tera|t(?=wh)|[kmgкмг])[ _-]?)?"
_HOURS = r"[ _·.*-]?(?:hours?|hrs?|stunden?|heures?|h|ч)"
_PER = r"(?: ?/ ?|[ _](?:per|pro|je)[ _])"
_PERIOD = rf"{'|'.join(_SECONDS_IN)}|(?P<minutes>\d\d?)[ _-]?min(?:utes?|s)?|interval|period|step"
_SHARE = (
    r"p\. ?u\.?|pu|per[ _-]unit|capacity[ _]factors?|(?P<both>[kmg]?w)/(?P=both)p?"
    r"|(?P<percent>%|per ?cent|prozent)"
)
ENERGY = rf"{_PREFIX}(?:watt|w|вт){_HOURS}"
"""The pattern of an energy's unit."""
UNIT = (
    rf"(?:(?P<share>{_SHARE})"
    rf"|{_PREFIX}(?:watts?|w|вт|(?P<reactive>var|вар))"
    rf"(?P<hours>{_HOURS}(?:{_PER}(?P<period>{_PERIOD})|[ _-](?P<counter>counter))?)?)"
)
"""The pattern of any unit that a series of power may have."""
_UNIT = re.compile(UNIT, re.IGNORECASE)

# Units of other quantities. Single letters are too often something else.
OTHER_UNIT = (
    r"[kmg]?vah?|[kmg]?wp|[万千]k?wh?|[kmgt]j|joules?|k?cal|(?:mm|k)?btu|d?therms?|n?m[³3]|ccf"
    r"|amps?|amp[eè]res?|ka|kv|volts?|hp|°[cf]|m/s|pulses|impulse"
)


def mega_per(prefix: str | None) -> float:
    """One of a unit with this prefix, such as k, in the same unit with the prefix M."""
    return _MEGA_PER_PREFIX[(prefix or "").lower()]


def _period_s(unit: re.Match[str]) -> float | None:
    if unit["minutes"] and int(unit["minutes"]):
        return 60.0 * int(unit["minutes"])
    for words, seconds in _SECONDS_IN.items():
        if re.fullmatch(words, unit["period"] or "", re.IGNORECASE):
            return seconds
    return None


@functools.lru_cache(maxsize=256)
def measure_named(word: str) -> Measure | None:
    """None unless the whole word is a unit, such as kW, KWH/hh, p.u. or kwh-counter."""
    unit = _UNIT.fullmatch(word)
    if not unit:
        return None
    if unit["share"]:
        return Measure(Kind.SHARE, 0.01 if unit["percent"] else 1.0, word)
    factor = mega_per(unit["prefix"])
    is_reactive = bool(unit["reactive"])
    if period_s := _period_s(unit):
        return Measure(Kind.POWER, factor * 3600 / period_s, word, is_reactive, period_s)
    if unit["counter"]:
        return Measure(Kind.COUNTER, factor, word, is_reactive)
    if unit["hours"]:
        return Measure(Kind.ENERGY, factor, word, is_reactive)
    return Measure(Kind.POWER, factor, word, is_reactive)
