"""Takes apart dates, times of day and periods, in the many ways that people write them.

This is the lowest step in reading a time, for a setting and for a column of a load profile alike.
It knows no time zones. So its seconds since 1970 count *wall time*: what the clocks show.

A *period* is a start and an end, such as "01.07.2016 00:00 - 00:15". A *serial date* is a
spreadsheet's count of days, with the time of day as its decimals.
"""

import datetime
import functools
import math
import re
from typing import NamedTuple

HOUR_S = 3600
DAY_S = 86_400
EPOCH = datetime.datetime(1970, 1, 1)
# The serial dates of the years 1954 to 2119. Other numbers are likelier something else.
SERIAL_DAYS = (20_000, 80_000)
# The serial date of 1970-01-01.
SERIAL_OF_EPOCH = 25_569

# As in POSIX, the two-digit years 69 to 99 are in the 1900s, and the others in the 2000s.
_FIRST_SHORT_YEAR_OF_1900S = 69
# A date in any other year is taken for no date.
_PLAUSIBLE_YEARS = range(1900, 3000)
# A longer text is no time of day, and is not tried against the pattern.
_MOST_CLOCK_CHARACTERS = 60
# What a serial date's time is rounded to, with the roundest first.
_ROUND_TIMES_S = (3600, 900, 300, 60, 1)
# Serial dates are taken to have been written with a number of decimals in this range.
_FEWEST_SERIAL_DECIMALS = 2
_MOST_SERIAL_DECIMALS = 6

# By the first three letters of a month's name.
_ENGLISH = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ENGLISH_MONTHS = {name: number for number, name in enumerate(_ENGLISH, 1)}
_GERMAN_MONTHS = {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
_MONTHS = _ENGLISH_MONTHS | _GERMAN_MONTHS
_MONTH_NAME = rf"(?:{'|'.join(_MONTHS)})[a-z]*"

_DATE = re.compile(
    rf"""
    (?: (?:mon|tue|wed|thu|fri|sat|sun)[a-z]* [.,]* \s+ )?
    (?:
        # The year first: 2016-07-01 or 2016年7月1日, or 20160701 if a time follows.
        (?P<leading_year>\d{{4}})       (?: [-/.年]\ ? | (?=\d{{4}}(?:t|[\s_:]\d)) )
        (?P<month>\d\d?|{_MONTH_NAME})  (?: [-/.月]\ ? | (?=\d\d(?:t|[\s_:]\d)) )
        (?P<day>\d\d?) 日?
    |
        # The year last, after day and month in either order: 01.07.2016, 7/1/16 or Jul 1, 2016.
        (?P<first>\d\d?|{_MONTH_NAME})  (?P<separator>[-/.\ ])\ ?
        (?P<second>\d\d?|{_MONTH_NAME}) [-/.,\ ]\ ?
        (?P<trailing_year>\d{{4}}|\d\d)
    )
    (?!\d)
    """,
    re.IGNORECASE | re.VERBOSE,
)
_CLOCK = re.compile(
    r"""
    [t\s,_:.]*                                      # what parts the time from the date
    (?:
        (?P<hour_ending>he\s*)?                     # HE 07
        (?P<hour>\d\d?)
        (?: (?P<hour_letter>[ab]) (?!\w) )?         # 2A and 2B, in the hour that repeats
        (?: [:.h]? (?P<minute>\d\d) (?: [:.]? (?P<second>\d\d(?:[.,]\d+)?) )? )?
        \s* (?: (?P<am_or_pm>[ap]) \.?\ ?m\.? | uhr | h\b )?
    )?
    \s* (?P<repeat_flag> [x*] | \(?dst\)? )?        # 02X or 02:00 DST, in the hour that repeats
    \s* \(? (?P<utc>z|utc|gmt)?                     # Z, +01:00 or (UTC-5)
    (?: (?P<sign>[+-]) (?P<offset_hours>\d\d?) :? (?P<offset_minutes>\d\d)? )? \)?
    \s* (?: \(? (?P<zone_mark>[a-z]{2,3}t|mes?z|msk) \)? )?     # CEST or (MEZ)
    """,
    re.IGNORECASE | re.VERBOSE,
)
# What stands between a period's start and its end.
_UNTIL = re.compile(
    r"""
      \s(?:-|to|bis)\s
    | [–—~]
    | /(?=\d{4}-\d\d-)                          # ISO 8601's slash, before a second date
    | -(?<=:\d\d-)(?=\d+[-./]\d+[-./]\d)        # a bare hyphen, between a time and a second date
    """,
    re.IGNORECASE | re.VERBOSE,
)
# A date and perhaps a time with no separators at all, such as 201607011315.
_RUN_TOGETHER = re.compile(
    r"""
    (?P<year>(?:19|20)\d\d) (?P<month>0[1-9]|1[0-2]) (?P<day>[0-3]\d)
    (?P<time>(?:[0-2]\d(?:[0-5]\d){0,2})?)
    """,
    re.VERBOSE,
)


class TimeOfDay(NamedTuple):
    """A time of day as it is written after a date, with anything that it says of its zone."""

    seconds: int
    """Since midnight."""
    offset_s: float
    """The written offset from UTC, or NaN if none is written."""
    mark: str
    """The zone's abbreviation, such as CEST, or empty if none is written."""
    flagged: bool
    """Whether a flag tells apart the two equal times of the hour that repeats, as in 02X or DST."""
    ending: bool
    """Whether it is written as an hour ending, as in HE 07."""


def split_period(text: str) -> tuple[str, str]:
    """Split the text of a period into its start and its end. A single time has an empty end."""
    until = _UNTIL.search(text)
    if not until:
        return text, ""
    return text[: until.start()].strip(), text[until.end() :].strip()


def split_date(text: str) -> tuple[str, str]:
    """Split a text into the date that it begins with, which may be empty, and the rest."""
    date = _DATE.match(text)
    if not date:
        return "", text
    return date[0], text[date.end() :]


def date_separator(date: str) -> str:
    """Return the character between day and month in a date such as 03/04/2016.

    The result is empty if the year comes first or the month is named, since the order of day and
    month is then beyond doubt.
    """
    match = _DATE.match(date)
    if not match or not match["separator"]:
        return ""
    if match["first"].isdigit() and match["second"].isdigit():
        return match["separator"]
    return ""


def _date_parts(match: re.Match[str], day_first: bool) -> tuple[int, str, str]:
    """Return the year, the month and the day of a date that `_DATE` has matched."""
    if match["leading_year"]:
        return int(match["leading_year"]), match["month"], match["day"]

    year = int(match["trailing_year"])
    if year < _FIRST_SHORT_YEAR_OF_1900S:
        year += 2000
    elif year < 100:
        year += 1900
    first = match["first"]
    second = match["second"]
    is_month_first = first.isalpha() or (second.isdigit() and not day_first)
    if is_month_first:
        return year, first, second
    return year, second, first


def midnight_s(date: str, day_first: bool) -> float:
    """Return a date's start in seconds of wall time since 1970, or NaN if there is no such date.

    `day_first` says how to read a date such as 03/04/2016.
    """
    match = _DATE.match(f"{date}T")  # 20160701 is a date only before a time
    if not match:
        return math.nan
    year, month, day = _date_parts(match, day_first)
    try:
        month_number = _MONTHS.get(month[:3].lower()) or int(month)
        midnight = datetime.datetime(year, month_number, int(day))
    except ValueError:
        return math.nan
    if year not in _PLAUSIBLE_YEARS:
        return math.nan
    return (midnight - EPOCH).total_seconds()


def _match_clock(text: str) -> re.Match[str] | None:
    if len(text) > _MOST_CLOCK_CHARACTERS:
        return None
    return _CLOCK.fullmatch(" ".join(text.split()))


def _written_offset_s(match: re.Match[str]) -> float:
    """Return the offset from UTC in a time that `_CLOCK` has matched, or NaN if it has none."""
    if not (match["utc"] or match["sign"]):
        return math.nan
    size_s = HOUR_S * int(match["offset_hours"] or 0) + 60 * int(match["offset_minutes"] or 0)
    return -size_s if match["sign"] == "-" else size_s


@functools.lru_cache(maxsize=4096)
def read_time_of_day(text: str) -> TimeOfDay | None:
    """Read the time of day that follows a date, or return None if the text is no such time.

    An empty text is midnight, and 24:00 is the end of the day.
    """
    match = _match_clock(text)
    if not match:
        return None
    hour = int(match["hour"] or 0)
    minute = int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if am_or_pm := match["am_or_pm"]:
        hour %= 12
        if am_or_pm in "pP":
            hour += 12
    offset_s = _written_offset_s(match)

    is_past_the_day = hour * 60 + minute > 24 * 60
    if is_past_the_day or minute > 59 or second > 60 or abs(offset_s) >= DAY_S:
        return None
    return TimeOfDay(
        seconds=HOUR_S * hour + 60 * minute + round(second),
        offset_s=offset_s,
        mark=(match["zone_mark"] or "").upper(),
        flagged=bool(match["repeat_flag"]) or match["hour_letter"] in ("b", "B"),
        ending=bool(match["hour_ending"]),
    )


def is_time(text: str) -> bool:
    """Whether a text has the form of a date, a date and time, or a period that begins with one."""
    period_start, _ = split_period(text)
    date, time_of_day = split_date(period_start)
    return bool(date) and _match_clock(time_of_day) is not None


def spelled_out(digits: str) -> str | None:
    """Write digits such as 201607011315 as "2016-07-01 1315". Return None if they are no date."""
    match = _RUN_TOGETHER.fullmatch(digits)
    if not match:
        return None
    return f"{match['year']}-{match['month']}-{match['day']} {match['time']}".strip()


def wall_time(seconds: float) -> datetime.datetime:
    """Turn seconds since 1970 into a datetime with no zone."""
    return EPOCH + datetime.timedelta(seconds=float(seconds))


def _decimals_of(serials: list[float]) -> int:
    """Return the number of decimals that serial dates seem to have been rounded to."""
    for decimals in range(_FEWEST_SERIAL_DECIMALS, _MOST_SERIAL_DECIMALS):
        if all(round(serial, decimals) == serial for serial in serials):
            return decimals
    return _MOST_SERIAL_DECIMALS


def serial_seconds(serials: list[float]) -> list[int]:
    """Turn serial dates into seconds since 1970: the roundest times that their decimals allow.

    Among quarter-hours, 42552.0104 thus becomes 00:15:00, and not 00:14:59.
    """
    # A little more than half of the last decimal, and at least half a second.
    rounding_error_s = max(0.5, 0.501 * DAY_S / 10 ** _decimals_of(serials))
    unrounded_s = [(serial - SERIAL_OF_EPOCH) * DAY_S for serial in serials]

    def fits_all(grain_s: int) -> bool:
        distances_s = (abs(math.remainder(seconds, grain_s)) for seconds in unrounded_s)
        return all(distance_s <= rounding_error_s for distance_s in distances_s)

    grain_s = next(filter(fits_all, _ROUND_TIMES_S))
    return [round(seconds / grain_s) * grain_s for seconds in unrounded_s]
