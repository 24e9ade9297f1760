"""Abbreviations of time zones, such as CEST."""

import datetime
import zoneinfo

from .errors import InputError
from .wording import as_typed

# A zone whose clocks change, by its marks for standard and for summer time.
_REGIONS = {
    ("GMT", "BST"): "Europe/London",
    ("WET", "WEST"): "Europe/Lisbon",
    ("CET", "CEST"): "Europe/Brussels",
    ("MEZ", "MESZ"): "Europe/Berlin",
    ("EET", "EEST"): "Europe/Athens",
    ("AST", "ADT"): "America/Halifax",
    ("EST", "EDT"): "America/New_York",
    ("CST", "CDT"): "America/Chicago",
    ("MST", "MDT"): "America/Denver",
    ("PST", "PDT"): "America/Los_Angeles",
    ("ACST", "ACDT"): "Australia/Adelaide",
    ("AEST", "AEDT"): "Australia/Sydney",
    ("NZST", "NZDT"): "Pacific/Auckland",
}
_PREVAILING = {"EPT": "EDT", "CPT": "CDT", "MPT": "MDT", "PPT": "PDT"}
_IN_ENGLISH = {"MEZ": "CET", "MESZ": "CEST"}
_ALSO_IN_ASIA = ("AST", "CST")
MARKS = frozenset(mark for marks in _REGIONS for mark in marks)


def region_of(marks: set[str]) -> datetime.tzinfo | None:
    """The one zone whose summer or prevailing time is among the marks."""
    marks = {_PREVAILING.get(mark, mark) for mark in marks}
    names = [name for (_, summer), name in _REGIONS.items() if summer in marks]
    return zoneinfo.ZoneInfo(names[0]) if len(names) == 1 else None


def readings_of(marks: set[str]) -> list[datetime.tzinfo]:
    """Of a lone mark such as CET: its region's clocks and its own offset, the likelier first."""
    for pair, name in _REGIONS.items():
        if len(marks) == 1 and (mark := min(marks)) in pair and mark not in (*_ALSO_IN_ASIA, "GMT"):
            region = zoneinfo.ZoneInfo(name)
            offset_s = _of_the_year(region, 2020)[_IN_ENGLISH.get(mark, mark)]
            both = [region, datetime.timezone(datetime.timedelta(seconds=offset_s))]
            # Europe's markets write CET all year. Others mean it when they write EST.
            return both if name.startswith("Europe") or mark == pair[1] else both[::-1]
    return []


def is_within(zone: datetime.tzinfo, region: datetime.tzinfo) -> bool:
    """Whether it keeps no other offsets than the region does."""
    return set(_of_the_year(zone, 2020).values()) <= set(_of_the_year(region, 2020).values())


def names_a_region(marks: set[str]) -> bool:
    """Whether they say that clocks change, as CET/CEST and EPT do."""
    return any(marks >= set(pair) for pair in _REGIONS) or bool(marks & _PREVAILING.keys())


def _offsets_s(zone: datetime.tzinfo, walls: list[datetime.datetime]) -> dict[str | None, float]:
    return {
        zone.tzname(wall): (zone.utcoffset(wall) or datetime.timedelta()).total_seconds()
        for wall in walls
    }


def _of_the_year(zone: datetime.tzinfo, year: int) -> dict[str | None, float]:
    return _offsets_s(zone, [datetime.datetime(year, month, 15) for month in (1, 7)])


def marked_offset_s(
    mark: str, wall: datetime.datetime, zone: datetime.tzinfo | None, what: str
) -> float:
    """The offset that the mark stands for on this day. The zone's own marks come first."""
    name = _IN_ENGLISH.get(mark, mark)
    if zone:
        near = _offsets_s(zone, [wall + datetime.timedelta(days=days) for days in (-1, 2)])
        if name in near:
            return near[name]
        if name in _of_the_year(zone, wall.year):
            raise InputError(
                f"{what} says {mark}, which {zone} does not keep on that day. Correct it, or if "
                "that time is kept all year, give its offset, as in "
                f"{as_typed('timezone', '+01:00')}."
            )
    for marks, region in _REGIONS.items():
        if mark in marks and mark not in _ALSO_IN_ASIA:
            return _of_the_year(zoneinfo.ZoneInfo(region), 2020)[name]
    if zone and (fixed := zone.utcoffset(None)):
        return fixed.total_seconds()
    raise InputError(
        f"{what} says {mark}, which may mean several offsets. Give a zone that uses it, or its "
        f"offset, as in {as_typed('timezone', 'America/Chicago')} or "
        f"{as_typed('timezone', '+08:00')}."
    )
