"""Sorts the columns that are about time by their kind."""

import math
import re
from collections import Counter
from collections.abc import Callable
from itertools import pairwise

from ...model.spelling import (
    DAY_S,
    SERIAL_DAYS,
    is_time,
    serial_seconds,
    spelled_out,
    wall_time,
)
from ..tables.numbers import either_number, is_number, number
from .body import Body
from .long_format import is_identifier
from .time_titles import is_publication, label_of, role_of, span_s

# A period's length by their number in a day, which may have an hour more or less.
PERIODS_PER_DAY = {
    hours * 3600 // step_s: float(step_s)
    for step_s in (3600, 1800, 900, 600, 300)
    for hours in (23, 24, 25)
}
_NUMBER = re.compile(r"(?:he?|sp)?\s*(\d{1,6})\s*(?:a|(b|x|\*|\(?dst\)?))?", re.IGNORECASE)
_MOST = {"year": 2999, "month": 12, "day": 366, "minute": 1440, "second": DAY_S, "calendar": 366}
_CLOCK = re.compile(r"\d\d?[ab]?[:h]\d\d.*|\d\d?\s*(?:[ap]m|[-–]\s*\d\d?)", re.IGNORECASE)


def mapped(cells: list[str], change: Callable[[str], str]) -> list[str]:
    changed = {cell: change(cell) for cell in set(cells)}
    return [changed[cell] for cell in cells]


def whole(cell: str) -> str:
    """7.0 as 7."""
    value = either_number(cell)
    return str(int(value)) if value.is_integer() else cell


def period_number(cell: str) -> tuple[int, bool] | None:
    """The number in a cell such as 7 or HE07, and whether it is flagged, as 02X is."""
    match = _NUMBER.fullmatch(cell)
    return (int(match[1]), bool(match[2])) if match else None


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def _mostly(cells: list[str], holds: Callable[[str], object]) -> bool:
    cells = cells[:20]
    return 2 * sum(bool(holds(cell)) for cell in cells) >= len(cells) > 0


def _numbers(cells: list[str]) -> dict[str, float]:
    values = ((cell, either_number(cell)) for cell in dict.fromkeys(cells))
    return {cell: value for cell, value in values if not math.isnan(value)}


def stamps_for(cells: list[str], title: str, may_be_serial: bool = True) -> list[str] | None:
    """Written times for digits that are run together, Unix times and serial dates."""
    if not (known := _numbers(cells)):
        return None
    low, high = min(known.values()), max(known.values())
    says_date = re.search("dat|day|tag|serial|excel", title, re.IGNORECASE)
    grouped = {cell: number(cell, ",") for cell in known} if low < 100 and says_date else {}
    if grouped and all(SERIAL_DAYS[0] <= value < SERIAL_DAYS[1] for value in grouped.values()):
        known, low, high = grouped, min(grouped.values()), max(grouped.values())
    stamps = {cell: spelled_out(whole(cell)) or "" for cell in known} if low > 1e7 else {}
    if sum(map(bool, stamps.values())) > 0.9 * len(known):
        return [stamps.get(cell) or cell for cell in cells]
    per_s = next((n for n in (1, 1e3, 1e6, 1e9) if 1e8 * n <= low and high < 1e10 * n), None)
    if per_s and title:
        stamps = {cell: f"{wall_time(round(value / per_s))}Z" for cell, value in known.items()}
    elif may_be_serial and SERIAL_DAYS[0] <= low and high < SERIAL_DAYS[1] and not span_s(title):
        are_whole = all(value.is_integer() for value in known.values())
        if not says_date and (are_whole or high - low > len(known)):
            return None  # as likely steps, or demand
        seconds = serial_seconds(list(known.values()))
        stamps = {cell: str(wall_time(s)) for cell, s in zip(known, seconds, strict=True)}
    else:
        return None
    return [stamps.get(cell, cell) for cell in cells]


def clocks_for(cells: list[str], title: str) -> list[str] | None:
    """Times of day for decimal hours, fractions of a day, and digits such as 1315."""
    known = _numbers(cells)
    values = list(known.values())
    if not values or min(values) < 0:
        return None
    if max(values) <= 24 and any(value % 1 for value in values):
        are_hours = max(values) > 1 or (span_s(title) == 3600 and len(values) <= 13)
        hours = 1 if are_hours else 24
        minutes = [round(value * hours * 60) for value in values]
    elif max(values) >= 100 and len(values) < max(values) / 2 and role_of(title) != "period":
        minutes = [round(value // 100 * 60 + value % 100) for value in values]
        if any(value % 100 >= 60 for value in values):
            return None
    else:
        return None
    clocks = {cell: f"{m // 60:02}:{m % 60:02}" for cell, m in zip(known, minutes, strict=True)}
    return [clocks.get(cell, cell) for cell in cells]


def _fits(role: str, sample: list[str]) -> bool:
    values = [either_number(cell) for cell in sample if is_number(cell)]
    if role == "flag":
        return set(values) <= {0, 1}
    if role in ("hour", "period", "step", "time"):
        return _mostly(sample, lambda cell: is_number(cell) or period_number(cell))
    return role == "zone" or all(v.is_integer() and 0 <= v <= _MOST[role] for v in values)


class TimeColumns:
    def __init__(self, body: Body) -> None:
        self.body = body
        self.stamps: dict[int, list[str]] = {}
        """Dates, with or without a time of day."""
        self.clocks: dict[int, list[str]] = {}
        self.roles: dict[int, str] = {}
        """The rest, by what their titles say."""
        self.used: set[int] = set()
        self._written = [at for at in range(len(body.titles)) if _mostly(body.sample(at), is_time)]
        for at, title in enumerate(body.titles):
            self._sort(at, title)
        own = {at: c for at, c in self.stamps.items() if not is_publication(body.titles[at])}
        if own or self.titled("day") is not None:
            self.stamps = own

    def _sort(self, at: int, title: str) -> None:
        body, role, sample = self.body, role_of(title), self.body.sample(at)
        is_bound = at < 2 and title.isalpha() and label_of(title)
        # Demand in MW is often in the range of serial dates.
        may_be_serial = not self._written and bool(label_of(title) or not self.stamps)
        if at in self._written:
            self.stamps[at] = body.column(at)
        elif role != "zone" and _mostly(sample, is_clock):
            self.clocks[at] = body.column(at)
        elif (role in ("time", "day", "period") or is_bound) and (
            stamps := stamps_for(body.column(at), title, may_be_serial)
        ):
            self.stamps[at] = stamps
        elif role and sample and _fits(role, sample):
            self.roles[at] = role

    def titled(self, *roles: str) -> int | None:
        return next((at for role in roles for at, r in self.roles.items() if r == role), None)

    def take(self, at: int | None) -> list[str]:
        if at is None:
            return []
        self.used.add(at)
        return mapped(self.body.column(at), whole)

    def take_titled(self, role: str) -> list[str]:
        return self.take(self.titled(role))

    def numbering(self, dates: list[str]) -> int | None:
        """A column that numbers the rows of a whole day, under a title that is not known."""
        fullest = Counter(dates).most_common(1)[0][0]
        rows = [row for row, date in zip(self.body.cells, dates, strict=True) if date == fullest]
        for at, title in enumerate(self.body.titles[:10]):
            found = set(_numbers([row[at] for row in rows if at < len(row)]).values())
            counts = [set(map(float, range(first, first + len(found)))) for first in (0, 1)]
            if len(found) in PERIODS_PER_DAY and found in counts and not is_identifier(title):
                return at
        return None

    def restating(self) -> set[int]:
        """Columns that only say the time again, such as an hour number beside a full time."""
        found = {*self.stamps, *self.clocks}
        for at, role in self.roles.items():
            title = self.body.titles[at].lower()
            values = [either_number(cell) for cell in self.body.sample(at)[:100]]
            if not all(value.is_integer() for value in values):
                continue
            rises = Counter(b - a for a, b in pairwise(values) if a != b)
            counts = len(values) > 3 and 4 * max(rises.values(), default=0) >= 3 * rises.total()
            # A series may happen to be titled SP, T or Min.
            is_spelled_out = len(title) > 3 or title in ("day", "dst", "he", "hr")
            is_small = min(values) >= 0 and max(values) <= _MOST.get(role, 300)
            if (is_spelled_out and is_small) or (counts and rises):
                found.add(at)
        return found
