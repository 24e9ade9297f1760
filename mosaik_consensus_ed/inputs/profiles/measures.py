"""The units of measure that a series of power may have, and the words for them.

A *measure* is such a unit: one of power, of energy, of a meter's counter, or a share of a rating.
A *counter* is a running total of energy, and a *rating* is the size in MW of a load or a generator.
`mentions.py` finds the words for measures in text, `evidence.py` weighs where they stand, and
`powers.py` decides on each series' measure.
"""

import functools
import re
from dataclasses import dataclass, field
from enum import Enum, auto


class Kind(Enum):
    """What each number of a series gives."""

    POWER = auto()
    """The mean power of its row's interval."""
    ENERGY = auto()
    """The energy of its row's interval."""
    COUNTER = auto()
    """The energy so far, as a meter shows it."""
    SHARE = auto()
    """The power as a share of an element's rating."""


@dataclass(frozen=True)
class Measure:
    """A unit of measure. Two are equal if they turn the same numbers into the same powers."""

    kind: Kind
    factor: float
    """The factor from this unit to MW, to MWh, or to a share in which 1 is the whole rating."""
    word: str = field(compare=False)
    """The unit as it was written."""
    is_reactive: bool = field(default=False, compare=False)
    period_s: float | None = field(default=None, compare=False)
    """For a power that is written as an energy in a stated time, such as kWh/15min: that time."""

    @property
    def is_energy(self) -> bool:
        """Whether the numbers are energies, of each interval or as a running total."""
        return self.kind in (Kind.ENERGY, Kind.COUNTER)


MEGAWATT = Measure(Kind.POWER, 1.0, "MW")

# Letter case does not count, so m is mega. The letters к, м and г are Cyrillic.
_MEGA_PER_PREFIX = {
    "": 1e-6,
    "k": 1e-3,
    "kilo": 1e-3,
    "к": 1e-3,
    "m": 1.0,
    "mega": 1.0,
    "м": 1.0,
    "g": 1e3,
    "giga": 1e3,
    "г": 1e3,
    "t": 1e6,
    "tera": 1e6,
}
# The words for the time in a unit such as kWh/hh, each as a pattern.
_SECONDS_BY_PERIOD_WORDS = {
    "hh|half[ _-]?hour": 1800.0,
    "qh|quarter[ _-]?hour|viertelstunde": 900.0,
    "h|hr|hour|stunde": 3600.0,
    "d|day|tag": 86_400.0,
}

# The parts of a unit's pattern. Tools that turn titles into words write kWh as "K Wh" or "k_wh".
_PREFIX = "(?:(?P<prefix>kilo|mega|giga|tera|t(?=wh)|[kmgкмг])[ _-]?)?"
_WATT_OR_VAR = "(?:watts?|w|вт|(?P<reactive>var|вар))"
_HOURS = r"[ _·.*-]?(?:hours?|hrs?|stunden?|heures?|h|ч)"
_PER = r"(?: ?/ ?|[ _](?:per|pro|je)[ _])"
_PERIOD = (
    "|".join(_SECONDS_BY_PERIOD_WORDS)
    + r"|(?P<minutes>\d\d?)[ _-]?min(?:utes?|s)?"
    + "|interval|period|step"  # the row's own length, so kWh/interval is a plain energy
)
_AFTER_HOURS = rf"(?:{_PER}(?P<period>{_PERIOD})|[ _-](?P<counter>counter))"
_SHARE = (
    r"p\. ?u\.?|pu|per[ _-]unit|capacity[ _]factors?"
    r"|(?P<both>[kmg]?w)/(?P=both)p?"  # such as kW/kWp
    r"|(?P<percent>%|per ?cent|prozent)"
)

ENERGY = rf"{_PREFIX}(?:watt|w|вт){_HOURS}"
"""The pattern of a unit of energy, with the group `prefix`."""
UNIT = rf"(?:(?P<share>{_SHARE})|{_PREFIX}{_WATT_OR_VAR}(?P<hours>{_HOURS}{_AFTER_HOURS}?)?)"
"""The pattern of any unit that a series of power may have."""
OTHER_UNIT = (
    r"[kmg]?vah?|[kmg]?wp|[万千]k?wh?|[kmgt]j|joules?|k?cal|(?:mm|k)?btu|d?therms?|n?m[³3]|ccf"
    r"|amps?|amp[eè]res?|ka|kv|volts?|hp|°[cf]|m/s|pulses|impulse"
)
"""The pattern of units that cannot be converted to MW, such as kVA.

It leaves out those of a single letter, such as A and V, which are too often something else.
"""

_UNIT = re.compile(UNIT, re.IGNORECASE)


def mega_per(prefix: str | None) -> float:
    """The factor from a unit with this prefix to the same unit with M, such as 0.001 for k."""
    return _MEGA_PER_PREFIX[(prefix or "").lower()]


@functools.lru_cache(maxsize=256)
def measure_named(word: str) -> Measure | None:
    """The measure that a word such as kW, KWH/hh, p.u. or kwh-counter names. None for any other."""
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


def _period_s(unit: re.Match[str]) -> float | None:
    """The length of the time in a unit such as kWh/15min. None if the unit states no length."""
    minutes = int(unit["minutes"] or 0)
    if minutes:
        return 60.0 * minutes
    for words, seconds in _SECONDS_BY_PERIOD_WORDS.items():
        if re.fullmatch(words, unit["period"] or "", re.IGNORECASE):
            return seconds
    return None
