"""Calendar time."""

import contextlib
import datetime
import math
import re
import zoneinfo
from dataclasses import dataclass

from .errors import InputError
from .spelling import (
    SERIAL_DAYS,
    clock_of,
    date_separator,
    midnight_s,
    serial_seconds,
    spelled_out,
    split_date,
    split_period,
    wall_time,
)
from .zone_marks import marked_offset_s

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


def zone_named(name: str) -> datetime.tzinfo:
    try:
        if offset := re.fullmatch(r"(?i:utc|gmt|z)?(?:([+-])(\d\d?):?(\d\d)?)?", name.strip()):
            minutes = 60 * int(offset[2] or 0) + int(offset[3] or 0)
            return datetime.timezone(
                datetime.timedelta(minutes=-minutes if offset[1] == "-" else minutes)
            )
        return zoneinfo.ZoneInfo(name.strip())
    except (ValueError, OSError, KeyError):
        raise InputError(
            f"The time zone '{name}' is unknown. Give one such as Europe/Berlin, UTC or +01:00."
        ) from None


def zone_name(zone: datetime.tzinfo) -> str:
    """A name that `zone_named` takes."""
    if isinstance(zone, zoneinfo.ZoneInfo):
        return zone.key
    return iso(0, zone)[-6:]


def instants(wall: datetime.datetime, zone: datetime.tzinfo) -> list[float]:
    """When clocks in the zone show this time: once, or never or twice as they are changed."""
    first, second = (wall.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    if first == second:
        shown = datetime.datetime.fromtimestamp(first, zone).replace(tzinfo=None)
        return [first] if shown == wall else []
    return [first, second] if first < second else []


def fixed_zone(offset_s: float) -> datetime.tzinfo:
    return datetime.timezone(datetime.timedelta(seconds=float(offset_s)))


def _written_out(text: str) -> str:
    """A time that is a bare number: its digits run together, a serial date or Unix time."""
    if not re.fullmatch(r"\d{5,14}(?:[.,]\d+)?", text):
        return text
    number = float(text.replace(",", "."))
    if SERIAL_DAYS[0] <= number < SERIAL_DAYS[1]:
        return str(wall_time(serial_seconds([number])[0]))
    return spelled_out(text) or (f"{wall_time(number)}Z" if 1e8 <= number < 1e10 else text)


def parse_time(
    value: object, what: str, date_order: str | None = None, zone: datetime.tzinfo | None = None
) -> datetime.datetime:
    """A time in any spelling that a profile may have. Of a period, its start."""
    text = _written_out(str(value).strip())
    with contextlib.suppress(ValueError):
        return datetime.datetime.fromisoformat(text)
    date, rest = split_date(split_period(text)[0])
    orders = [date_order == "day-first"] if date_order else [True, False]
    days_s = [day_s for first in orders if not math.isnan(day_s := midnight_s(date, first))]
    if not days_s or not (clock := clock_of(rest)):
        order = f" Dates are read {date_order}." if date_order and date_separator(date) else ""
        raise InputError(
            f"{what} is '{value}'. Write a time as 2016-07-01 or 2016-07-01T13:15.{order}"
        )
    if days_s[0] != days_s[-1] and date_separator(date) != ".":  # nobody writes month.day.year
        raise InputError(
            f"{what} is '{value}', where either the day or the month may come first. Write the "
            "year first, or say --date-order day-first or --date-order month-first."
        )
    wall = wall_time(days_s[0] + clock.seconds - 3600 * clock.ending)
    offset_s = clock.offset_s
    if clock.mark and math.isnan(offset_s):
        offset_s = marked_offset_s(clock.mark, wall, zone, f"{what} '{value}'")
    return wall if math.isnan(offset_s) else wall.replace(tzinfo=fixed_zone(offset_s))


def instant_of(
    value: object, zone: datetime.tzinfo, what: str, date_order: str | None = None
) -> float:
    """Seconds since 1970. A time without an offset is taken to be in `zone`."""
    time = parse_time(value, what, date_order, zone)
    found = [time.timestamp()] if time.tzinfo else instants(time, zone)
    if len(found) != 1:
        raise InputError(
            f"{what} is '{value}', when the clocks change. Add an offset such as +01:00."
        )
    return found[0]


def iso(instant: float, zone: datetime.tzinfo) -> str:
    return (_EPOCH + datetime.timedelta(seconds=instant)).astimezone(zone).isoformat()


@dataclass(frozen=True)
class Calendar:
    start: float
    step_s: float
    zone: datetime.tzinfo
    date_order: str | None = None
    """How to read a time such as 03/04/2016 that refers to this calendar."""

    def label(self, step: int) -> str:
        return iso(self.start + step * self.step_s, self.zone)

    @property
    def steps_per_day(self) -> int:
        return max(round(86_400 / self.step_s), 1)

    def day_before(self, step: int, ahead: int) -> int:
        """The last step before `step` that has the time of day of the one so far ahead."""
        return step + ahead % self.steps_per_day - self.steps_per_day
