"""What the abbreviations of time zones mean, in a time or in the title of a profile's column.

A *mark* is such an abbreviation, for instance CEST. A *region* is a zone whose clocks change, and
so has one mark for standard time and one for summer time. A mark for *prevailing* time, such as
EPT, stands for whichever of the two holds on the day.
"""

import datetime
import zoneinfo
from typing import NamedTuple

from .errors import InputError
from .wording import as_typed


class _Region(NamedTuple):
    """A zone whose clocks change, with its two marks."""

    standard_mark: str
    summer_mark: str
    zone_name: str

    @property
    def marks(self) -> set[str]:
        return {self.standard_mark, self.summer_mark}

    @property
    def zone(self) -> datetime.tzinfo:
        return zoneinfo.ZoneInfo(self.zone_name)

    def offset_s(self, mark: str) -> float:
        """Return the offset from UTC that one of the region's two marks stands for."""
        return _offsets_in_year_s(self.zone, _SAMPLE_YEAR)[_in_english(mark)]


_REGIONS = (
    _Region("GMT", "BST", "Europe/London"),
    _Region("WET", "WEST", "Europe/Lisbon"),
    _Region("CET", "CEST", "Europe/Brussels"),
    _Region("MEZ", "MESZ", "Europe/Berlin"),
    _Region("EET", "EEST", "Europe/Athens"),
    _Region("AST", "ADT", "America/Halifax"),
    _Region("EST", "EDT", "America/New_York"),
    _Region("CST", "CDT", "America/Chicago"),
    _Region("MST", "MDT", "America/Denver"),
    _Region("PST", "PDT", "America/Los_Angeles"),
    _Region("ACST", "ACDT", "Australia/Adelaide"),
    _Region("AEST", "AEDT", "Australia/Sydney"),
    _Region("NZST", "NZDT", "Pacific/Auckland"),
)
MARKS = frozenset(mark for region in _REGIONS for mark in region.marks)
"""The marks of all regions, for standard and for summer time."""

_SUMMER_MARK_OF_PREVAILING = {"EPT": "EDT", "CPT": "CDT", "MPT": "MDT", "PPT": "PDT"}
_ENGLISH_OF_GERMAN = {"MEZ": "CET", "MESZ": "CEST"}
# Arabia and China have these marks too, so alone they do not tell an offset.
_ALSO_IN_ASIA = ("AST", "CST")
# Where no date is at hand, a zone's offsets are those of this year.
_SAMPLE_YEAR = 2020


def _in_english(mark: str) -> str:
    """Return a mark as the time zone database spells it."""
    return _ENGLISH_OF_GERMAN.get(mark, mark)


def _offsets_s(zone: datetime.tzinfo, walls: list[datetime.datetime]) -> dict[str | None, float]:
    """Return the offsets from UTC that a zone has at some times of its clocks, by their marks."""
    offsets_s = {}
    for wall in walls:
        offset = zone.utcoffset(wall) or datetime.timedelta()
        offsets_s[zone.tzname(wall)] = offset.total_seconds()
    return offsets_s


def _offsets_in_year_s(zone: datetime.tzinfo, year: int) -> dict[str | None, float]:
    """Return the offsets from UTC that a zone has in January and in July, by their marks."""
    return _offsets_s(zone, [datetime.datetime(year, 1, 15), datetime.datetime(year, 7, 15)])


def region_of(marks: set[str]) -> datetime.tzinfo | None:
    """Return the region whose summer or prevailing time is among the marks.

    The result is None unless there is exactly one such region.
    """
    marks = {_SUMMER_MARK_OF_PREVAILING.get(mark, mark) for mark in marks}
    regions = [region for region in _REGIONS if region.summer_mark in marks]
    return regions[0].zone if len(regions) == 1 else None


def names_a_region(marks: set[str]) -> bool:
    """Whether the marks say that clocks change, as CET with CEST does, and as EPT does."""
    has_both_of_a_region = any(region.marks <= marks for region in _REGIONS)
    has_prevailing = any(mark in _SUMMER_MARK_OF_PREVAILING for mark in marks)
    return has_both_of_a_region or has_prevailing


def zones_of_lone_mark(marks: set[str]) -> list[datetime.tzinfo]:
    """Return the two zones that a lone mark such as CET may mean, with the likelier first.

    One is the mark's region, whose clocks change. The other keeps the mark's offset all year. The
    list is empty unless there is exactly one mark, and that mark belongs to one region only. It is
    empty for GMT too.
    """
    if len(marks) != 1:
        return []
    (mark,) = marks
    if mark in _ALSO_IN_ASIA or mark == "GMT":
        return []
    for region in _REGIONS:
        if mark in region.marks:
            all_year = datetime.timezone(datetime.timedelta(seconds=region.offset_s(mark)))
            # Europe's markets write CET even in summer. Elsewhere, EST usually means a fixed
            # offset.
            if region.zone_name.startswith("Europe") or mark == region.summer_mark:
                return [region.zone, all_year]
            return [all_year, region.zone]
    return []


def is_within(zone: datetime.tzinfo, region: datetime.tzinfo) -> bool:
    """Whether every offset that `zone` has in a year is also an offset of `region`."""
    zone_offsets_s = set(_offsets_in_year_s(zone, _SAMPLE_YEAR).values())
    region_offsets_s = set(_offsets_in_year_s(region, _SAMPLE_YEAR).values())
    return zone_offsets_s <= region_offsets_s


def marked_offset_s(
    mark: str, wall: datetime.datetime, zone: datetime.tzinfo | None, what: str
) -> float:
    """Return the offset from UTC that a mark stands for, in a time whose clock shows `wall`.

    If `zone` uses the mark, the zone decides. Otherwise the mark's region does. A mark that has no
    sure region needs a `zone` with a fixed offset. `what` names the time in an error.
    """
    english_mark = _in_english(mark)
    if zone:
        # Around a change of the clocks, both marks are right.
        days_around = [wall - datetime.timedelta(days=1), wall + datetime.timedelta(days=2)]
        offsets_around_s = _offsets_s(zone, days_around)
        if english_mark in offsets_around_s:
            return offsets_around_s[english_mark]
        if english_mark in _offsets_in_year_s(zone, wall.year):
            raise InputError(
                f"{what} says {mark}, which {zone} does not keep on that day. Correct it, or if "
                "that time is kept all year, give its offset, as in "
                f"{as_typed('timezone', '+01:00')}."
            )
    if mark not in _ALSO_IN_ASIA:
        for region in _REGIONS:
            if mark in region.marks:
                return region.offset_s(mark)
    fixed_offset = zone.utcoffset(None) if zone else None
    if fixed_offset:
        return fixed_offset.total_seconds()
    raise InputError(
        f"{what} says {mark}, which may mean several offsets. Give a zone that uses it, or its "
        f"offset, as in {as_typed('timezone', 'America/Chicago')} or "
        f"{as_typed('timezone', '+08:00')}."
    )
