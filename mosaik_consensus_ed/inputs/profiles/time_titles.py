"""Reads what a column's title says about time, in several languages.

A title may tell four things: the column's *role*, such as the hour or the year; its *time label*,
which is whether the times are the "start" or the "end" of their intervals; the unit in which it
counts; and a time zone. A *mark* is a time zone's abbreviation, such as CET.
"""

import contextlib
import datetime
import re
from enum import StrEnum, auto

from ...model.clock import zone_named
from ...model.errors import InputError
from ...model.zone_marks import MARKS, names_a_region, region_of


class Role(StrEnum):
    """The part of a row's time that a column holds."""

    DST_FLAG = auto()
    """Marks summer time, or the hour that repeats when the clocks go back."""
    TIME_ZONE = auto()
    YEAR = auto()
    MONTH = auto()
    DAY = auto()
    HOUR = auto()
    MINUTE = auto()
    SECOND = auto()
    PERIOD = auto()
    """The number of a period within a day or an hour, such as a settlement period."""
    STEP = auto()
    """A number that counts the rows."""
    TIME = auto()
    """A date, a time of day, both, or the time that has elapsed."""
    CALENDAR = auto()
    """A week, a weekday or a day of the year, which only says the date again."""


NUMBERING_ROLES = (Role.HOUR, Role.PERIOD, Role.TIME, Role.STEP)
"""The roles of a column that may number the rows within a day, in the order of preference."""

# HB and HE stand for "hour beginning" and "hour ending".
_START_WORDS = "start(?:ing|s)?|beg(?:in(?:ning|n|s)?)?|commencing|from|von|anfang|début|desde|hb"
_END_WORDS = "end(?:ing|e|s|ed)?|until|till|bis|fin|hasta|he"
_TIME_WORDS = "hour|hr|interval+|period|time|date|zeit"
# Words that may stand around a role's own word, as in "Delivery Hour Ending".
_FILLER_WORDS = (
    f"(?:{_START_WORDS}|{_END_WORDS}|to|delivery|oper(?:ating)?|opr|settlement|sett|trad(?:ing|e)"
    "|market|mkt|dispatch|local|utc|gmt|[ecmp][psd]t|ces?t|at|of|the|in|number|num|no|nr|index|id"
    "|code|sim)*"
)
# These are matched against a title's letters, run together. The first role that fits counts.
_WORDS_BY_ROLE = {
    Role.DST_FLAG: "(?:is)?(?:dst|repeatedhour|daylightsavings?(?:time)?|summertime)(?:flag)?",
    Role.TIME_ZONE: "timezone|tz|zeitzone|(?:utc|tz)offset",
    Role.YEAR: "year|yr|yyyy|jahr|année|año|anno",
    Role.MONTH: "month|mon?|monat|mois|mes|mese",
    Role.DAY: "day(?:ofmonth)?|dy|dd|tag|jour|d[ií]a|giorno",
    Role.HOUR: "hours?(?:of(?:the)?(?:day|year))?|hrs?|hh?|he|hb|stunde|heures?|h?ora|uur",
    Role.MINUTE: "minutes?|mins?",
    Role.SECOND: "seconds?|secs?|sekunden?",
    Role.PERIOD: (
        "(?:time)?(?:period[eo]?|intervall?|slot|block)(?:ofday)?|sp|tp|isp|ptu|mtu"
        "|position|(?:half|quarter)hour|quarter|qh|viertelstunde"
    ),
    Role.STEP: "(?:time)?steps?|(?:zeit)?schritt|tick|snapshots?|index|row|no|nr|unnamed",
    Role.TIME: (
        "(?:date|time|stamp|datum|(?:uhr)?zeit|punkt|stempel|serial|excel|unix|epoch"
        "|elapsed|interval|period)+(?:ofday)?|dt|ts?|fecha|data"
    ),
    Role.CALENDAR: "week(?:day)?|dayof(?:week|year)|do[wy]|wochentag",
}
_PATTERN_BY_ROLE = {
    role: re.compile(f"{_FILLER_WORDS}(?:{words}){_FILLER_WORDS}")
    for role, words in _WORDS_BY_ROLE.items()
}
# A title with more characters than this, outside brackets, is not matched, and so has no role.
_LONGEST_TITLE = 60

_BRACKETED = re.compile(r"[(\[].*?[)\]]")
# A unit at a title's end, as in "time [min]" or "t_s".
_TIME_UNIT = re.compile(r"[\s_(\[](ms|s|sec|seconds|min|minutes|h|hours)[)\]]?$", re.IGNORECASE)
# The seconds in each of those units, by the first two letters of its word.
_SECONDS_BY_UNIT_PREFIX = {"ms": 1e-3, "s": 1.0, "se": 1.0, "mi": 60.0, "h": 3600.0, "ho": 3600.0}
_SECONDS_BY_ROLE = {Role.HOUR: 3600.0, Role.MINUTE: 60.0, Role.SECOND: 1.0}


def _words(title: str) -> list[str]:
    """The title's runs of letters, in lower case. HourEnding is two words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def _letters(title: str) -> str:
    return "".join(_words(title))


def role_of(title: str) -> Role | None:
    """The part of a time that the title names, or None if it names anything else."""
    unbracketed = _BRACKETED.sub("", title)
    if len(unbracketed) > _LONGEST_TITLE:
        return None
    # A digit rules a title out, but for pandas' title of an index, "Unnamed: 0".
    if re.search(r"\d", unbracketed) and not unbracketed.startswith("Unnamed"):
        return None
    without_unit = _TIME_UNIT.sub("", unbracketed)
    for text in (unbracketed, without_unit):
        letters = _letters(text)
        for role, pattern in _PATTERN_BY_ROLE.items():
            if pattern.fullmatch(letters):
                return role
    return None


def time_label_of(title: str) -> str | None:
    """Which end of their intervals the title says that its times are: "start", "end" or None."""
    words = _words(title)
    if _has_label_word(words, _START_WORDS):
        return "start"
    if _has_label_word(words, _END_WORDS):
        return "end"
    # A lone "to" is too common a word to look for everywhere.
    unbracketed = _letters(_BRACKETED.sub("", title))
    if re.fullmatch(f"(?:{_TIME_WORDS}|valid)*to(?:{_TIME_WORDS})*|to(?:utc|gmt)", unbracketed):
        return "end"
    if title == "SETTLEMENTDATE":  # a market's word for interval ending
        return "end"
    return None


def _has_label_word(words: list[str], label_words: str) -> bool:
    """Whether one of the label words stands alone, or is run together with a word for time."""
    leading = f"(?:{label_words})(?:{_TIME_WORDS})*"  # as in "end" or "endtime"
    if any(re.fullmatch(leading, word) for word in words):
        return True
    trailing = rf"(?:{_TIME_WORDS})(?:{label_words})(?:$|{_TIME_WORDS}|utc|gmt)"  # "hourending"
    return bool(re.search(trailing, "".join(words)))


def is_publication_time(title: str) -> bool:
    """Whether the column says when a row was made, and not which time the row is about."""
    return bool(re.search("publi|updat|creat|issue|generated|evaluat|modif|revis", title.lower()))


def seconds_per_count(title: str) -> float | None:
    """The seconds that a count of 1 in this column stands for, such as 3600 for hours.

    None if the title does not say.
    """
    letters = _letters(title)
    if "halfhour" in letters:
        return 1800.0
    if re.search("quarterhour|^qh|viertelstunde", letters):
        return 900.0
    role = role_of(title)
    if role is None:
        return None
    unit = _TIME_UNIT.search(title)
    if role is Role.TIME and unit:
        return _SECONDS_BY_UNIT_PREFIX[unit[1].lower()[:2]]
    return _SECONDS_BY_ROLE.get(role)


def marks_in(title: str) -> set[str]:
    """The abbreviations of time zones that stand in the title, such as CET."""
    return {word.upper() for word in _words(title)} & MARKS


def time_zone_of(title: str) -> datetime.tzinfo | None:
    """The time zone that the title names beyond doubt, as CET/CEST, Europe/Berlin and UTC+1 do.

    A lone CET does not, since it often stands for summer time too.
    """
    words = {word.upper() for word in _words(title)}
    if names_a_region(words):
        return region_of(words)
    names = re.findall(r"[A-Z][a-z]+/[A-Z][a-z]+(?:_[A-Z][a-z]+)*", title)
    if words & {"UTC", "GMT"} and "LOCAL" not in words:
        offsets = re.findall(r"(?i:utc|gmt) ?([+-]\d\d?(?::?\d\d)?)", title)
        names += offsets or ["UTC"]
    for name in names:
        with contextlib.suppress(InputError):
            return zone_named(name)
    return None
