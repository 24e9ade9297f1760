"""Calendar time: time zones, a time that a user has written, and the times of a run's intervals.

Two kinds of time occur here. A *wall time* is what the clocks of a place show, as a datetime with
no zone. An *instant* is a moment in seconds since 1970 in UTC. When clocks are changed for summer
time, one wall time may stand for two instants, or for none.

`spelling.py` takes the text of a time apart, and `zone_marks.py` knows abbreviations such as CEST.
"""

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
    HOUR_S,
    SERIAL_DAYS,
    date_separator,
    midnight_s,
    read_time_of_day,
    serial_seconds,
    spelled_out,
    split_date,
    split_period,
    wall_time,
)
from .wording import as_typed
from .zone_marks import marked_offset_s

# A zone that is given as its offset, such as UTC, +01:00, GMT-5 or +0530.
_OFFSET = re.compile(r"(?i:utc|gmt|z)?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?")
# From the 5 digits of a spreadsheet's count of days to the 14 of a date and time run together.
_BARE_NUMBER = re.compile(r"\d{5,14}(?:[.,]\d+)?")
# A bare number in this range is taken for Unix time. It covers the years 1973 to 2286.
_EARLIEST_UNIX_TIME_S = 1e8
_LATEST_UNIX_TIME_S = 1e10
# The day on which summer time ends has an hour twice.
_LONGEST_DAY_S = 25 * HOUR_S


def zone_named(name: str) -> datetime.tzinfo:
    """Return the time zone for a name such as Europe/Berlin, or for an offset such as +01:00."""
    text = name.strip()
    if offset := _OFFSET.fullmatch(text):
        sign = offset["sign"] or "+"
        hours = offset["hours"] or "00"
        minutes = offset["minutes"] or "00"
        text = f"{sign}{hours:0>2}:{minutes}"
    # arrow would take the machine's own zone for "local", and any digits for an offset.
    looks_like_a_name = text[:1].isalpha() and text != "local"
    if offset or looks_like_a_name:
        with contextlib.suppress(ValueError, OSError):
            return TzinfoParser.parse(text)
    raise InputError(
        f"The time zone '{name}' is unknown. Give one such as Europe/Berlin, UTC or +01:00."
    )


def zone_name(zone: datetime.tzinfo) -> str:
    """Return a name or an offset from which `zone_named` makes this time zone again."""
    # Each library keeps a zone's name in a place of its own.
    zoneinfo_name = getattr(zone, "key", None)
    pytz_name = getattr(zone, "zone", None)
    dateutil_name = getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]
    for name in (zoneinfo_name, pytz_name, dateutil_name):
        if name and name[0].isalpha():
            return name

    january_offset = arrow.get(2024, 1, 1).to(zone).format("ZZ")
    july_offset = arrow.get(2024, 7, 1).to(zone).format("ZZ")
    if january_offset != july_offset:
        raise InputError(
            f"The time zone {shown(zone)} has summer time, and no name that tells when. Give its "
            "name, such as Europe/Berlin."
        )
    return january_offset


def fixed_zone(offset_s: float) -> datetime.tzinfo:
    """Return the time zone that is this far ahead of UTC all year."""
    return datetime.timezone(datetime.timedelta(seconds=float(offset_s)))


def instants(wall: datetime.datetime, zone: datetime.tzinfo) -> list[float]:
    """Return the instants at which the zone's clocks show a wall time.

    That is usually one instant. The hour that is skipped in spring has none, and the hour that
    repeats in autumn has two.
    """
    time = arrow.Arrow.fromdatetime(wall, zone)
    if time.imaginary:
        return []
    folds = (0, 1) if time.ambiguous else (0,)
    return [time.replace(fold=fold).timestamp() for fold in folds]


def _number_as_date(text: str) -> str:
    """Write out a time that is a bare number, and return any other text as it is.

    The number may be a spreadsheet's count of days, a date's digits run together, or Unix time.
    """
    if not _BARE_NUMBER.fullmatch(text):
        return text
    number = float(text.replace(",", "."))
    first_day, last_day = SERIAL_DAYS
    if first_day <= number < last_day:
        wall_s = serial_seconds([number])[0]
        return str(wall_time(wall_s))
    if date := spelled_out(text):
        return date
    if _EARLIEST_UNIX_TIME_S <= number < _LATEST_UNIX_TIME_S:
        return f"{wall_time(number)}Z"
    return text


def _possible_midnights_s(date: str, date_order: str | None) -> list[float]:
    """Return the start of each day that a date may mean. The day-first meaning comes first."""
    if date_order:
        readings_s = [midnight_s(date, day_first=date_order == "day-first")]
    else:
        readings_s = [midnight_s(date, day_first=True), midnight_s(date, day_first=False)]
    return [seconds for seconds in readings_s if not math.isnan(seconds)]


def parse_time(
    value: object, what: str, date_order: str | None = None, zone: datetime.tzinfo | None = None
) -> datetime.datetime:
    """Read a time in any spelling that a load profile may have. Of a period, read its start.

    The result has a zone only if the text has an offset or an abbreviation such as CEST. `zone`
    serves only to tell what that abbreviation means. `what` names the value in an error.
    """
    text = _number_as_date(str(value).strip())
    with contextlib.suppress(ValueError):
        return datetime.datetime.fromisoformat(text)

    period_start, _ = split_period(text)
    date, time_of_day = split_date(period_start)
    midnights_s = _possible_midnights_s(date, date_order)
    clock = read_time_of_day(time_of_day)
    if not midnights_s or clock is None:
        message = f"{what} is '{value}'. Write a time as 2016-07-01 or 2016-07-01T13:15."
        if date_order and date_separator(date):
            message += f" Dates are read {date_order}."
        raise InputError(message)
    # Dots leave no doubt, since nobody writes month.day.year.
    if midnights_s[0] != midnights_s[-1] and date_separator(date) != ".":
        raise InputError(
            f"{what} is '{value}', where either the day or the month may come first. Write the "
            f"year first, or say {as_typed('date_order', 'day-first')} or "
            f"{as_typed('date_order', 'month-first')}."
        )

    wall_s = midnights_s[0] + clock.seconds
    if clock.ending:  # "HE 07" is the hour that begins at 06:00
        wall_s -= HOUR_S
    wall = wall_time(wall_s)
    offset_s = clock.offset_s
    if clock.mark and math.isnan(offset_s):
        offset_s = marked_offset_s(clock.mark, wall, zone, f"{what} '{value}'")
    if math.isnan(offset_s):
        return wall
    return wall.replace(tzinfo=fixed_zone(offset_s))


def instant_of(
    value: object, zone: datetime.tzinfo, what: str, date_order: str | None = None
) -> float:
    """Read a written time as seconds since 1970. A time without an offset is one in `zone`."""
    time = parse_time(value, what, date_order, zone)
    if time.tzinfo:
        return time.timestamp()
    candidates = instants(time, zone)
    if len(candidates) != 1:
        raise InputError(
            f"{what} is '{value}', when the clocks change. Add an offset such as +01:00."
        )
    return candidates[0]


def _time_in_zone(instant: float, zone: datetime.tzinfo) -> arrow.Arrow:
    # Counted from 1970, as arrow would take a large timestamp for milliseconds.
    return arrow.Arrow.fromdatetime(wall_time(instant)).to(zone)


@functools.lru_cache(maxsize=16)
def iso(instant: float, zone: datetime.tzinfo) -> str:
    """Write an instant in ISO 8601, with the offset that the zone has at that instant."""
    # Each interval needs this, and arrow takes several times as long.
    return wall_time(instant).replace(tzinfo=datetime.UTC).astimezone(zone).isoformat()


@dataclass(frozen=True)
class Calendar:
    """The dates and times of a run's intervals, which are called steps and counted from 0."""

    start: float
    """The instant at which step 0 begins."""
    step_s: float
    zone: datetime.tzinfo
    date_order: str | None = None
    """How to read a time such as 03/04/2016 that refers to this calendar."""

    def label(self, step: int) -> str:
        """Return a step's start as the results write it."""
        return iso(self.start + step * self.step_s, self.zone)

    @property
    def steps_of_longest_day(self) -> int:
        """The number of steps that cover any day, also the one on which summer time ends."""
        return math.ceil(_LONGEST_DAY_S / self.step_s)

    def day_before(self, step: int, ahead: int) -> int:
        """Return the last step before `step` that has the time of day of step `step + ahead`.

        A forecast from the day before takes its values from that step. The result is negative if
        the step lies before the run's start.
        """
        target = _time_in_zone(self.start + (step + ahead) * self.step_s, self.zone)
        whole_days_ahead = int(ahead * self.step_s // DAY_S)
        for days_back in itertools.count(max(whole_days_ahead, 1)):
            earlier_instant = target.shift(days=-days_back).timestamp()
            earlier_step = round((earlier_instant - self.start) / self.step_s)
            if earlier_step < step:
                break
        return earlier_step
