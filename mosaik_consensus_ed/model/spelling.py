"""Dates, times of day and periods as people write them."""

import datetime
import functools
import math
import re
from typing import NamedTuple

DAY_S = 86_400
EPOCH = datetime.datetime(1970, 1, 1)
# A spreadsheet's count of days, for the years 1954 to 2119. Others are likelier something else.
SERIAL_DAYS = (20_000, 80_000)
SERIAL_OF_EPOCH = 25_569

_ENGLISH = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHS = {name: n for n, name in enumerate(_ENGLISH, 1)}
_MONTHS |= {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE = re.compile(
    rf"""(?: (?:mon|tue|wed|thu|fri|sat|sun)[a-z]* [.,]* \s+ )?
        (?: (?P<y>\d{{4}}) (?:[-/.年]\ ?|(?=\d{{4}}(?:t|[\s_:]\d)))
            (?P<m>\d\d?|{_MONTH}) (?:[-/.月]\ ?|(?=\d\d(?:t|[\s_:]\d))) (?P<d>\d\d?) 日?
          | (?P<a>\d\d?|{_MONTH}) (?P<mark>[-/.\ ])\ ? (?P<b>\d\d?|{_MONTH})
            [-/.,\ ]\ ? (?P<year>\d{{4}}|\d\d) ) (?!\d)""",
    re.IGNORECASE | re.VERBOSE,
)
_CLOCK = re.compile(
    r"""[t\s,_:.]*
        (?: (?P<ending>he\s*)? (?P<hour>\d\d?) (?:(?P<pass>[ab])(?!\w))?
            (?: [:.h]? (?P<minute>\d\d) (?: [:.]? (?P<second>\d\d(?:[.,]\d+)?) )? )?
            \s* (?: (?P<half>[ap]) \.?\ ?m\.? | uhr | h\b )? )?
        \s* (?P<flag> [x*] | \(?dst\)? )?
        \s* \(? (?P<utc>z|utc|gmt)? (?: (?P<sign>[+-]) (?P<hours>\d\d?) :? (?P<minutes>\d\d)? )? \)?
        \s* (?: \(? (?P<mark>[a-z]{2,3}t|mes?z|msk) \)? )?""",
    re.IGNORECASE | re.VERBOSE,
)
_UNTIL = re.compile(
    r"\s(?:-|to|bis)\s|[–—~]|/(?=\d{4}-\d\d-)|-(?<=:\d\d-)(?=\d+[-./]\d+[-./]\d)", re.IGNORECASE
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)((?:[0-2]\d(?:[0-5]\d){0,2})?)")


class Clock(NamedTuple):
    """What follows a date."""

    seconds: int
    offset_s: float
    """NaN if none is written."""
    mark: str
    """A zone's abbreviation, such as CEST."""
    flagged: bool
    """Set apart from its twin in the hour that repeats, as in 02:00 DST or 02X."""
    ending: bool
    """Written as an hour ending, as in HE 07."""


def split_period(text: str) -> tuple[str, str]:
    """The start and the end. A single time has an empty end."""
    until = _UNTIL.search(text)
    return (text[: until.start()].strip(), text[until.end() :].strip()) if until else (text, "")


def split_date(text: str) -> tuple[str, str]:
    """The date, which is empty if the text begins with none, and the rest."""
    date = _DATE.match(text)
    return (date[0], text[date.end() :]) if date else ("", text)


def date_separator(date: str) -> str:
    """Empty if the year comes first or the month is named, which leaves no doubt of the order."""
    match = _DATE.match(date)
    return match["mark"] if match and match["mark"] and (match["a"] + match["b"]).isdigit() else ""


def midnight_s(date: str, day_first: bool) -> float:
    """The date's start in seconds since 1970, as clocks show it. NaN if there is no such date."""
    if not (match := _DATE.match(f"{date}T")):  # 20160701 is a date only before a time
        return math.nan
    if match["y"]:
        year, month, day = int(match["y"]), match["m"], match["d"]
    else:
        year, month, day = int(match["year"]), match["b"], match["a"]
        if year < 100:
            year += 2000 if year < 69 else 1900
        if day.isalpha() or (month.isdigit() and not day_first):
            day, month = month, day
    try:
        midnight = datetime.datetime(year, _MONTHS.get(month[:3].lower()) or int(month), int(day))
    except ValueError:
        return math.nan
    return (midnight - EPOCH).total_seconds() if 1900 <= year < 3000 else math.nan


@functools.lru_cache(maxsize=4096)
def clock_of(text: str) -> Clock | None:
    """An empty text is midnight."""
    if len(text) > 60 or not (match := _CLOCK.fullmatch(" ".join(text.split()))):
        return None
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] in "pP")
    offset_s = math.nan
    if match["utc"] or match["sign"]:
        offset_s = 3600 * int(match["hours"] or 0) + 60 * int(match["minutes"] or 0)
    if hour * 60 + minute > 24 * 60 or minute > 59 or second > 60 or offset_s >= DAY_S:
        return None
    return Clock(
        3600 * hour + 60 * minute + round(second),
        -offset_s if match["sign"] == "-" else offset_s,
        (match["mark"] or "").upper(),
        bool(match["flag"]) or match["pass"] in ("b", "B"),
        bool(match["ending"]),
    )


def is_time(text: str) -> bool:
    """Whether it has the form of a date, a date and time, or a period that begins with one."""
    date, rest = split_date(split_period(text)[0])
    return bool(date) and len(rest) <= 60 and bool(_CLOCK.fullmatch(" ".join(rest.split())))


def spelled_out(digits: str) -> str | None:
    """201607011315 as 2016-07-01 1315."""
    match = _COMPACT.fullmatch(digits)
    return "{}-{}-{} {}".format(*match.groups()).strip() if match else None


def wall_time(seconds: float) -> datetime.datetime:
    return EPOCH + datetime.timedelta(seconds=float(seconds))


def serial_seconds(serials: list[float]) -> list[int]:
    """Serial dates as seconds since 1970: the roundest times that their decimals allow."""
    decimals = next((n for n in range(2, 6) if all(round(s, n) == s for s in serials)), 6)
    slack_s = max(0.5, 0.501 * DAY_S / 10**decimals)
    exact = [(serial - SERIAL_OF_EPOCH) * DAY_S for serial in serials]
    grain_s = next(
        grain_s
        for grain_s in (3600, 900, 300, 60, 1)
        if all(abs(math.remainder(seconds, grain_s)) <= slack_s for seconds in exact)
    )
    return [round(seconds / grain_s) * grain_s for seconds in exact]
