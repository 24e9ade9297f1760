"""What a column's title says about time."""

import contextlib
import datetime
import re

from ...model.clock import zone_named
from ...model.errors import InputError
from ...model.zone_marks import MARKS, names_a_region, region_of

_START = "start(?:ing|s)?|beg(?:in(?:ning|n|s)?)?|commencing|from|von|anfang|début|desde|hb"
_END = "end(?:ing|e|s|ed)?|until|till|bis|fin|hasta|he"
_FILLER = (
    f"(?:{_START}|{_END}|to|delivery|oper(?:ating)?|opr|settlement|sett|trad(?:ing|e)|market|mkt"
    "|dispatch|local|utc|gmt|[ecmp][psd]t|ces?t|at|of|the|in|number|num|no|nr|index|id|code|sim)*"
)
_ROLES = {
    role: re.compile(f"{_FILLER}(?:{words}){_FILLER}")
    for role, words in {
        "flag": "(?:is)?(?:dst|repeatedhour|daylightsavings?(?:time)?|summertime)(?:flag)?",
        "zone": "timezone|tz|zeitzone|(?:utc|tz)offset",
        "year": "year|yr|yyyy|jahr|année|año|anno",
        "month": "month|mon?|monat|mois|mes|mese",
        "day": "day(?:ofmonth)?|dy|dd|tag|jour|d[ií]a|giorno",
        "hour": "hours?(?:of(?:the)?(?:day|year))?|hrs?|hh?|he|hb|stunde|heures?|h?ora|uur",
        "minute": "minutes?|mins?",
        "second": "seconds?|secs?|sekunden?",
        "period": "(?:time)?(?:period[eo]?|intervall?|slot|block)(?:ofday)?|sp|tp|isp|ptu|mtu"
        "|position|(?:half|quarter)hour|quarter|qh|viertelstunde",
        "step": "(?:time)?steps?|(?:zeit)?schritt|tick|snapshots?|index|row|no|nr|unnamed",
        "time": "(?:date|time|stamp|datum|(?:uhr)?zeit|punkt|stempel|serial|excel|unix|epoch"
        "|elapsed|interval|period)+(?:ofday)?|dt|ts?|fecha|data",
        "calendar": "week(?:day)?|dayof(?:week|year)|do[wy]|wochentag",
    }.items()
}
_BRACKETS = re.compile(r"[(\[].*?[)\]]")
_SPAN = re.compile(r"[\s_(\[](ms|s|sec|seconds|min|minutes|h|hours)[)\]]?$", re.IGNORECASE)
_SPAN_S = {"ms": 1e-3, "s": 1.0, "se": 1.0, "mi": 60.0, "h": 3600.0, "ho": 3600.0}
_TIME_WORD = "hour|hr|interval+|period|time|date|zeit"


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).casefold())


def role_of(title: str) -> str | None:
    """Which part of a time the title names, if it names nothing else."""
    bare = _BRACKETS.sub("", title)
    if len(bare) > 60 or (re.search(r"\d", bare) and not bare.startswith("Unnamed")):
        return None
    for text in bare, _SPAN.sub("", bare):
        letters = "".join(_words(text))
        for role, pattern in _ROLES.items():
            if pattern.fullmatch(letters):
                return role
    return None


def label_of(title: str) -> str | None:
    """Whether the title says that its times are the `start` or the `end` of their intervals."""
    words = _words(title)
    letters = "".join(words)
    for label, pattern in ("start", _START), ("end", _END):
        run_together = rf"(?:{_TIME_WORD})(?:{pattern})(?:$|{_TIME_WORD}|utc|gmt)"
        if any(
            re.fullmatch(f"(?:{pattern})(?:{_TIME_WORD})*", word) for word in words
        ) or re.search(run_together, letters):
            return label
    # A lone "to" is too common a word to look for everywhere.
    outside = "".join(_words(_BRACKETS.sub("", title)))
    if re.fullmatch(f"(?:{_TIME_WORD}|valid)*to(?:{_TIME_WORD})*|to(?:utc|gmt)", outside):
        return "end"
    return "end" if title == "SETTLEMENTDATE" else None  # a market's word for interval ending


def is_publication(title: str) -> bool:
    """Whether it is the time at which the row was made, and not the time that it is about."""
    return bool(re.search("publi|updat|creat|issue|generated|evaluat|modif|revis", title.lower()))


def span_s(title: str) -> float | None:
    """How long one of what the column counts is, if the title says."""
    letters, role = "".join(_words(title)), role_of(title)
    for pattern, seconds in ("halfhour", 1800.0), ("quarterhour|^qh|viertelstunde", 900.0):
        if re.search(pattern, letters):
            return seconds
    if role == "time" and (unit := _SPAN.search(title)):
        return _SPAN_S[unit[1].lower()[:2]]
    return {"hour": 3600.0, "minute": 60.0, "second": 1.0}.get(role or "")


def marks_in(title: str) -> set[str]:
    return {word.upper() for word in _words(title)} & MARKS


def zone_of(title: str) -> datetime.tzinfo | None:
    """The zone that the title names beyond doubt. A lone CET often stands for summer time too."""
    words = {word.upper() for word in _words(title)}
    if names_a_region(words):
        return region_of(words)
    names = re.findall(r"[A-Z][a-z]+/[A-Z][a-z]+(?:_[A-Z][a-z]+)*", title)
    if words & {"UTC", "GMT"} and "LOCAL" not in words:
        names += re.findall(r"(?i:utc|gmt) ?([+-]\d\d?(?::?\d\d)?)", title) or ["UTC"]
    for name in names:
        with contextlib.suppress(InputError):
            return zone_named(name)
    return None
