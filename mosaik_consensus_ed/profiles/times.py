"""Timestamps as people write them."""

import datetime
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..model.arrays import Flags, Floats
from ..model.clock import instants
from ..model.errors import InputError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d)?\s*(?:[ap]m)?", re.IGNORECASE)
TIME = re.compile(
    rf"""(?: (?P<y>\d{{4}}) (?:[-/.]|(?=\d{{4}}t)) (?P<m>\d\d?) (?:[-/.]|(?=\d\dt)) (?P<d>\d\d?)
           | (?P<a>\d\d?|{_MONTH}) (?P<mark>[-/.\ ])\ ? (?P<b>\d\d?|{_MONTH})
             [-/.,\ ]\ ? (?P<year>\d{{4}}|\d\d) )
        (?: [t\s,_]+ (?P<hour>\d\d?) :? (?P<minute>\d\d) (?: :? (?P<second>\d\d(?:[.,]\d+)?) )?
            \s* (?: (?P<half>[ap]) \.?m\.? )? )?
        \s* (?P<utc>z|utc|gmt)? (?: (?P<sign>[+-]) (?P<hours>\d\d) :? (?P<minutes>\d\d)? )?""",
    re.IGNORECASE | re.VERBOSE,
)


@dataclass(frozen=True)
class Times:
    instant: Floats
    """Seconds since 1970; NaN for a time that the zone's clocks skip."""
    doubtful: Flags
    """Rows in the hour that repeats, where the file's order does not say which is which."""
    offsets: list[datetime.datetime]
    """The times that came with an offset."""


def _built(match: re.Match[str], day_first: bool) -> datetime.datetime | None:
    if match["y"]:
        year, month, day = int(match["y"]), int(match["m"]), int(match["d"])
    else:
        a, b, year = match["a"], match["b"], int(match["year"])
        if year < 100:
            year += 2000 if year < 69 else 1900
        if a.isalpha() or (b.isdigit() and not day_first):
            a, b = b, a
        if a.isalpha():
            return None
        day, month = int(a), int(b) if b.isdigit() else _MONTHS.index(b[:3].lower()) + 1
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] in "pP")
    if hour * 60 + minute > 24 * 60 or minute > 59 or second > 60:
        return None
    try:
        zone = None
        if match["utc"] or match["sign"]:
            offset = datetime.timedelta(
                hours=int(match["hours"] or 0), minutes=int(match["minutes"] or 0)
            )
            zone = datetime.timezone(-offset if match["sign"] == "-" else offset)
        date = datetime.datetime(year, month, day, tzinfo=zone)
        return (
            date + datetime.timedelta(seconds=3600 * hour + 60 * minute + round(second))
            if 1900 <= year < 3000
            else None
        )
    except ValueError:
        return None


def _irregularity(times: list[datetime.datetime]) -> int:
    walls = sorted(time.replace(tzinfo=None) for time in times)
    gaps = Counter(b - a for a, b in pairwise(walls))
    return gaps.total() - max(gaps.values(), default=0)


def _parsed(
    cells: list[str], rows: list[int], path: Path, order: str | None
) -> list[datetime.datetime]:
    matches = [TIME.fullmatch(cell) for cell in cells]
    marks = {match["mark"] for match in matches if match and match["mark"]}
    orders = [order == "day-first"] if order or not marks else [True, False]
    readings = [[match and _built(match, day_first) for match in matches] for day_first in orders]
    sound = [[time for time in reading if time] for reading in readings if all(reading)]
    if not sound:
        at = min(readings, key=lambda reading: reading.count(None)).index(None)
        raise InputError(
            f"{path}, row {rows[at]}: '{cells[at]}' is not a time. "
            "Write it like the others, or as 2016-07-01 13:15."
        )
    if len(sound) == 1 or sound[0] == sound[1] or marks == {"."}:  # nobody writes month.day.year
        return sound[0]
    uneven = [_irregularity(reading) for reading in sound]
    if min(uneven) > 0 or uneven[0] == uneven[1] or len({time.time() for time in sound[0]}) == 1:
        at = next(at for at, (a, b) in enumerate(zip(*sound, strict=True)) if a != b)
        raise InputError(
            f"{path}, row {rows[at]}: in '{cells[at]}' either the day or the month may come first. "
            "Say --date-order day-first or --date-order month-first."
        )
    return sound[uneven.index(0)]


def read_times(
    cells: list[str], rows: list[int], path: Path, zone: datetime.tzinfo | None, order: str | None
) -> Times:
    times = _parsed(cells, rows, path, order)
    aware = [time for time in times if time.tzinfo]
    if 0 < len(aware) < len(times) and zone is None:
        at = next(at for at, time in enumerate(times) if not time.tzinfo)
        raise InputError(
            f"{path}, row {rows[at]}: '{cells[at]}' has no offset, though other rows do. "
            "Give --timezone."
        )
    choices = [
        [time.timestamp()] if time.tzinfo else instants(time, zone or datetime.UTC)
        for time in times
    ]
    instant = np.array([found[0] if found else np.nan for found in choices])
    twice = np.array([len(found) == 2 for found in choices])
    steps = np.diff(instant[~twice & np.isfinite(instant)])
    rising, falling = bool((steps >= 0).all()), bool((steps <= 0).all())
    seen = set()
    for at in np.flatnonzero(twice)[:: 1 if rising else -1]:
        instant[at] = choices[at][times[at] in seen]
        seen.add(times[at])
    return Times(instant, twice & (not (rising or falling)), aware)
