"""Recognises the cells that give a time within a day: a time of day, or a period's number.

A *period* is one of a day's equal parts, such as an hour or a quarter of an hour. Whole dates and
times are recognised by `model/spelling.py`.
"""

import re
from typing import NamedTuple

from ..tables.numbers import either_number

PERIOD_S_BY_COUNT = {
    hours_in_day * 3600 // period_s: float(period_s)
    for period_s in (3600, 1800, 900, 600, 300)
    for hours_in_day in (23, 24, 25)
}
"""A period's length by the number of periods in a day.

A day has 24 hours, or 23 or 25 when the clocks change.
"""

# Such as 7, H7, HE07 or SP 14. In the hour that repeats, 2A is the first, and 2B, 02X, 2* or
# 2 (DST) is flagged.
_PERIOD_NUMBER = re.compile(r"(?:he?|sp)?\s*(\d{1,6})\s*(?:a|(b|x|\*|\(?dst\)?))?", re.IGNORECASE)
# Such as 13:15, 13h15, 1 pm or 13-14.
_TIME_OF_DAY = re.compile(r"\d\d?[ab]?[:h]\d\d.*|\d\d?\s*(?:[ap]m|[-–]\s*\d\d?)", re.IGNORECASE)


class PeriodNumber(NamedTuple):
    """The number of an hour or a period, as one cell gives it."""

    number: int
    is_flagged: bool
    """Whether it has a sign, as 02X does, for one pass of the hour that the clocks repeat."""


def period_number(cell: str) -> PeriodNumber | None:
    """The number in a cell such as 7 or HE07, or None if the cell has another form."""
    match = _PERIOD_NUMBER.fullmatch(cell)
    if not match:
        return None
    return PeriodNumber(int(match[1]), is_flagged=bool(match[2]))


def is_time_of_day(cell: str) -> bool:
    """Whether the cell has the form of a time of day without a date, or of a range of hours."""
    return bool(_TIME_OF_DAY.fullmatch(cell))


def without_decimals(cell: str) -> str:
    """Writes a whole number without decimals, so that 7.0 becomes 7. Any other cell is kept."""
    value = either_number(cell)
    return str(int(value)) if value.is_integer() else cell
