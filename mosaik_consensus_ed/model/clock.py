"""Calendar time."""

import datetime
import re
import zoneinfo
from dataclasses import dataclass
from typing import cast

import arrow

from .errors import InputError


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


def parse_time(value: object, what: str) -> datetime.datetime:
    try:
        return datetime.datetime.fromisoformat(str(value).strip())
    except ValueError:
        raise InputError(
            f"{what} is '{value}'. Write a time as 2016-07-01 or 2016-07-01T13:15."
        ) from None


def instant_of(value: object, zone: datetime.tzinfo, what: str) -> float:
    """Seconds since 1970. A time without an offset is taken to be in `zone`."""
    time = parse_time(value, what)
    found = [time.timestamp()] if time.tzinfo else instants(time, zone)
    if len(found) != 1:
        raise InputError(
            f"{what} is '{value}', when the clocks change. Add an offset such as +01:00."
        )
    return found[0]


def iso(instant: float, zone: datetime.tzinfo) -> str:
    return cast(str, arrow.Arrow.fromtimestamp(instant, zone).isoformat())


@dataclass(frozen=True)
class Calendar:
    start: float
    step_s: float
    zone: datetime.tzinfo

    def label(self, step: int) -> str:
        return iso(self.start + step * self.step_s, self.zone)
