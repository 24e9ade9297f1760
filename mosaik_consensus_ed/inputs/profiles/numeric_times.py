"""Writes out times that a file gives as bare numbers, so that they are read like any others.

A date may be digits run together (201607011315), a Unix time, or a *serial date*, which is a
spreadsheet's count of days. A time of day may be decimal hours, a fraction of a day, or digits run
together (1315). The range of a column's numbers, and its title, tell which it is.
"""

import math
import re

from ...model.spelling import SERIAL_DAYS, serial_seconds, spelled_out, wall_time
from ..tables.numbers import either_number, number
from .time_cells import without_decimals
from .time_titles import Role, role_of, seconds_per_count

_DATE_TITLE = re.compile("dat|day|tag|serial|excel", re.IGNORECASE)
# All numbers of a column must be above this to be dates with their digits run together, since such
# a date has at least eight digits.
_LEAST_RUN_TOGETHER = 1e7
# More than this share of a column's distinct numbers must be valid dates of that form. The others
# are refused later, by row.
_LEAST_SHARE_RUN_TOGETHER = 0.9
# Numbers are Unix times only within this range, which is the years 1973 to 2286.
_LEAST_UNIX_S = 1e8
_MOST_UNIX_S = 1e10
# A Unix time may count seconds, ms, µs or ns.
_UNIX_TICKS_PER_S = (1, 1e3, 1e6, 1e9)
# Numbers from 0 to 1 are read as fractions of a day. But under a title of hours, up to this many
# distinct ones are read as decimal hours. One hour in steps of five minutes has 13.
_MOST_ROWS_IN_FIRST_HOUR = 13


def numbers_by_cell(cells: list[str]) -> dict[str, float]:
    """The value of each distinct cell that is a number, in the order of the rows."""
    values = {cell: either_number(cell) for cell in dict.fromkeys(cells)}
    return {cell: value for cell, value in values.items() if not math.isnan(value)}


def numbers_as_dates(cells: list[str], title: str, may_be_serial: bool = True) -> list[str] | None:
    """The column with its numbers written out as dates and times. None if they are no dates."""
    values = numbers_by_cell(cells)
    if not values:
        return None
    title_says_date = bool(_DATE_TITLE.search(title))
    if title_says_date:
        values = _grouped_serial_dates(values) or values

    dates = _run_together_dates(values)
    if not dates and title:
        dates = _unix_dates(values)
    if not dates and may_be_serial and not seconds_per_count(title):
        dates = _serial_dates(values, title_says_date)
    if not dates:
        return None
    return [dates.get(cell, cell) for cell in cells]


def _is_serial_date(value: float) -> bool:
    first_day, end_day = SERIAL_DAYS
    return first_day <= value < end_day


def _grouped_serial_dates(values: dict[str, float]) -> dict[str, float]:
    """The values as serial dates, if they are written as 42.552 for 42552. Otherwise empty."""
    # A serial date has five digits, so it is below 100 if its point is read as a decimal mark.
    if min(values.values()) >= 100:
        return {}
    regrouped = {cell: number(cell, decimal=",") for cell in values}
    return regrouped if all(map(_is_serial_date, regrouped.values())) else {}


def _run_together_dates(values: dict[str, float]) -> dict[str, str]:
    """The written date for each cell such as 201607011315. Empty unless nearly all are such."""
    if min(values.values()) <= _LEAST_RUN_TOGETHER:
        return {}
    dates = {}
    for cell in values:
        if date := spelled_out(without_decimals(cell)):
            dates[cell] = date
    return dates if len(dates) > _LEAST_SHARE_RUN_TOGETHER * len(values) else {}


def _unix_dates(values: dict[str, float]) -> dict[str, str]:
    """The written time in UTC for each cell. Empty unless all are Unix times in one unit."""
    lowest = min(values.values())
    highest = max(values.values())
    for ticks_per_s in _UNIX_TICKS_PER_S:
        if _LEAST_UNIX_S * ticks_per_s <= lowest and highest < _MOST_UNIX_S * ticks_per_s:
            return {
                cell: f"{wall_time(round(ticks / ticks_per_s))}Z" for cell, ticks in values.items()
            }
    return {}


def _serial_dates(values: dict[str, float], title_says_date: bool) -> dict[str, str]:
    """The written time for each cell. Empty unless the numbers are likely to be serial dates."""
    days = list(values.values())
    if not all(map(_is_serial_date, days)):
        return {}
    are_whole = all(day.is_integer() for day in days)
    are_sparse = max(days) - min(days) > len(days)
    if not title_says_date and (are_whole or are_sparse):
        return {}  # they are as likely to be steps, or demand
    walls_s = serial_seconds(days)
    return {cell: str(wall_time(wall_s)) for cell, wall_s in zip(values, walls_s, strict=True)}


def numbers_as_times_of_day(cells: list[str], title: str) -> list[str] | None:
    """The column with its numbers written as hh:mm. None if they may as well number periods."""
    values = numbers_by_cell(cells)
    minutes = _minutes_since_midnight(list(values.values()), title)
    if minutes is None:
        return None
    times_of_day = {
        cell: f"{minute // 60:02}:{minute % 60:02}"
        for cell, minute in zip(values, minutes, strict=True)
    }
    return [times_of_day.get(cell, cell) for cell in cells]


def _minutes_since_midnight(values: list[float], title: str) -> list[int] | None:
    """Reads distinct numbers as decimal hours, as fractions of a day, or as hhmm, if any fits."""
    if not values or min(values) < 0:
        return None
    highest = max(values)

    if highest <= 24 and any(value % 1 for value in values):
        fits_first_hour = (
            seconds_per_count(title) == 3600 and len(values) <= _MOST_ROWS_IN_FIRST_HOUR
        )
        hours_per_unit = 1 if highest > 1 or fits_first_hour else 24
        return [round(value * hours_per_unit * 60) for value in values]

    # The numbers of periods leave no gaps, whereas hhmm skips most numbers.
    has_gaps = len(values) < highest / 2
    has_sound_minutes = all(value % 100 < 60 for value in values)
    if highest >= 100 and has_gaps and has_sound_minutes and role_of(title) is not Role.PERIOD:
        return [round(value // 100 * 60 + value % 100) for value in values]
    return None
