"""Calendar time."""

import contextlib
import datetime
import functools
import itertools
import math
import re
from dataclasses import dataclass

import arrow
from arrow.parser import TzinfoParser

from .errors import InputError, shown
from .spelling import (
    DAY_S,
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
from .wording import as_typed
from .zone_marks import marked_offset_s

_OFFSET = re.compile(r"(?i:utc|gmt|z)?(?:([+-])(\d\d?):?(\d\d)?)?")


def zone_named(name: str) -> datetime.tzinfo:
    text = name.strip()
    if offset := _OFFSET.fullmatch(text):
        text = f"{offset[1] or '+'}{offset[2] or '':0>2}:{offset[3] or '00'}"
    # arrow would take the machine's own zone for "local", and any digits for an offset.
    if offset or (text[:1].isalpha() and text != "local"):
        with contextlib.suppress(ValueError, OSError):
            return TzinfoParser.parse(text)
    raise InputError(
        f"The time zone '{name}' is unknown. Give one such as Europe/Berlin, UTC or +01:00."
    )


def zone_name(zone: datetime.tzinfo) -> str:
    """A name that `zone_named` takes. zoneinfo, pytz and dateutil each keep it elsewhere."""
    file_name = getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]
    for name in getattr(zone, "key", None), getattr(zone, "zone", None), file_name:
        if name and name[0].isalpha():
            return name
    winter, summer = (arrow.get(2024, month, 1).to(zone).format("ZZ") for month in (1, 7))
    if winter != summer:
        raise InputError(
            f"The time zone {shown(zone)} has summer time, and no name that tells when. Give its "
            "name, such as Europe/Berlin."
        )
    return winter


def instants(wall: datetime.datetime, zone: datetime.tzinfo) -> list[float]:
    """When clocks in the zone show this time: once, or never or twice as they are changed."""
    time = arrow.Arrow.fromdatetime(wall, zone)
    folds = range(0 if time.imaginary else 1 + time.ambiguous)
    return [time.replace(fold=fold).timestamp() for fold in folds]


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
            f"year first, or say {as_typed('date_order', 'day-first')} or "
            f"{as_typed('date_order', 'month-first')}."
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


def _at(instant: float, zone: datetime.tzinfo) -> arrow.Arrow:
    # Counted from 1970, as arrow would take a large timestamp for milliseconds.
    return arrow.Arrow.fromdatetime(wall_time(instant)).to(zone)


@functools.lru_cache(maxsize=16)
def iso(instant: float, zone: datetime.tzinfo) -> str:
    return _at(instant, zone).isoformat()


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
    def steps_of_longest_day(self) -> int:
        return math.ceil(25 * 3600 / self.step_s)

    def day_before(self, step: int, ahead: int) -> int:
        """The last step before `step` at which the clocks show the time of the one so far ahead."""
        time = _at(self.start + (step + ahead) * self.step_s, self.zone)
        for days in itertools.count(max(int(ahead * self.step_s // DAY_S), 1)):
            earlier = round((time.shift(days=-days).timestamp() - self.start) / self.step_s)
            if earlier < step:
                break
        return earlier
