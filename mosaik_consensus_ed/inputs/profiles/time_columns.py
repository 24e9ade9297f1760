"""Finds the columns of a table that are about time, and sorts them by what they hold.

A *stamp* is a written date, with or without a time of day. `written_times.py` then puts each
row's time together from these columns, and `layout.py` keeps them from being read as series.

A column's *role* is the part of a time that its title names, such as the year or the hour. A
*period* is one of a day's equal parts. A *serial date* is a spreadsheet's count of days. A
*position* is a column's index in the table.
"""

from collections import Counter
from collections.abc import Callable
from itertools import pairwise

from ...model.spelling import DAY_S, is_time
from ..tables.numbers import either_number, is_number
from .body import Body
from .distinct import map_distinct
from .long_format import is_identifier_title
from .numeric_times import numbers_as_dates, numbers_by_cell
from .time_cells import PERIOD_S_BY_COUNT, is_time_of_day, period_number, without_decimals
from .time_titles import NUMBERING_ROLES, Role, is_publication_time, role_of, time_label_of

# The largest number that a column may hold in each role. With a larger one, its title misleads, and
# it does not get the role. A minute or a second may count through the whole day.
_LARGEST_BY_ROLE = {
    Role.YEAR: 2999,
    Role.MONTH: 12,
    Role.DAY: 366,
    Role.MINUTE: 1440,
    Role.SECOND: DAY_S,
    Role.CALENDAR: 366,
}
# The largest number of a period within a day: 25 hours have this many periods of five minutes.
_LARGEST_PERIOD_NUMBER = 300
# A series may happen to be titled SP, T or Min, so of the shortest titles only these are sure.
_SURE_SHORT_TITLES = ("day", "dst", "he", "hr")
# A column *counts on*, as a step's number does, if at least this share of its changes are by the
# same amount.
_LEAST_SHARE_OF_EQUAL_CHANGES = 0.75

# This many of a column's first cells tell whether it holds dates, times of day or periods.
_CELLS_TO_TELL_FORM = 20
# This many tell whether its numbers bear out the role that its title names.
_CELLS_TO_TELL_COUNTING = 100
# Only this many of the first columns are searched for period numbers that no title announces.
_COLUMNS_TO_SEARCH_FOR_NUMBERING = 10


class TimeColumns:
    """The columns of a table that are about time, each under its position."""

    def __init__(self, body: Body) -> None:
        self.body = body
        self.stamps: dict[int, list[str]] = {}
        """The cells of the columns of dates. Dates that were bare numbers are written out."""
        self.times_of_day: dict[int, list[str]] = {}
        """The cells of the columns that have a time of day and no date."""
        self.roles: dict[int, Role] = {}
        """The other columns about time, such as a year or an hour, with what their titles say."""
        self.taken: set[int] = set()
        """The columns that `take` has given out as a part of the rows' times."""

        self._with_written_dates = [
            position
            for position in range(len(body.titles))
            if _holds_for_most(body.sample(position), is_time)
        ]
        for position, title in enumerate(body.titles):
            self._classify(position, title)
        self._drop_publication_times()

    def position_of(self, *roles: Role) -> int | None:
        """The first column with the first of these roles that any column has."""
        for wanted_role in roles:
            for position, role in self.roles.items():
                if role is wanted_role:
                    return position
        return None

    def take(self, position: int) -> list[str]:
        """A column's cells, with 7.0 as 7. The column then counts as a part of the rows' times."""
        self.taken.add(position)
        return map_distinct(self.body.column(position), without_decimals)

    def take_role(self, role: Role) -> list[str]:
        """Takes the first column with this role. The list is empty if no column has the role."""
        position = self.position_of(role)
        return [] if position is None else self.take(position)

    def find_period_numbers(self, dates: list[str]) -> int | None:
        """A column that numbers the rows of a whole day from 0 or 1, whatever its title is."""
        fullest_date, _ = Counter(dates).most_common(1)[0]
        rows_of_day = [
            row for row, date in zip(self.body.cells, dates, strict=True) if date == fullest_date
        ]
        for position, title in enumerate(self.body.titles[:_COLUMNS_TO_SEARCH_FOR_NUMBERING]):
            cells = [row[position] for row in rows_of_day if position < len(row)]
            numbers = set(numbers_by_cell(cells).values())
            count = len(numbers)
            is_consecutive = numbers in (set(range(count)), set(range(1, count + 1)))
            if count in PERIOD_S_BY_COUNT and is_consecutive and not is_identifier_title(title):
                return position
        return None

    def surely_about_time(self) -> set[int]:
        """The columns that are no series, even if they are not needed to tell the rows' times.

        A column with the hour's number is one of them, if it stands beside a column of full times.
        """
        positions = {*self.stamps, *self.times_of_day}
        for position, role in self.roles.items():
            if self._numbers_confirm(role, position):
                positions.add(position)
        return positions

    def _classify(self, position: int, title: str) -> None:
        """Enters one column among the stamps, the times of day or the roles, if it is any."""
        role = role_of(title)
        sample = self.body.sample(position)
        if position in self._with_written_dates:
            self.stamps[position] = self.body.column(position)
        elif role is not Role.TIME_ZONE and _holds_for_most(sample, is_time_of_day):
            self.times_of_day[position] = self.body.column(position)
        elif stamps := self._numeric_dates(position, title, role):
            self.stamps[position] = stamps
        elif role and sample and _cells_fit(role, sample):
            self.roles[position] = role

    def _numeric_dates(self, position: int, title: str, role: Role | None) -> list[str] | None:
        """The column's numbers written out as dates, if its title and their range allow that."""
        has_time_label = time_label_of(title) is not None
        is_start_or_end = position < 2 and title.isalpha() and has_time_label  # as in From, To
        if role not in (Role.TIME, Role.DAY, Role.PERIOD) and not is_start_or_end:
            return None
        # Demand in MW is often in the range of serial dates, so other columns of dates go first.
        may_be_serial = not self._with_written_dates and (has_time_label or not self.stamps)
        return numbers_as_dates(self.body.column(position), title, may_be_serial)

    def _drop_publication_times(self) -> None:
        """Forgets the columns that say when a row was made, unless no other gives a date."""
        other_stamps = {
            position: cells
            for position, cells in self.stamps.items()
            if not is_publication_time(self.body.titles[position])
        }
        if other_stamps or self.position_of(Role.DAY) is not None:
            self.stamps = other_stamps

    def _numbers_confirm(self, role: Role, position: int) -> bool:
        """Whether a column's numbers bear out its role: they count on, or are small enough."""
        sample = self.body.sample(position)[:_CELLS_TO_TELL_COUNTING]
        values = [either_number(cell) for cell in sample]
        if not all(value.is_integer() for value in values):
            return False
        title = self.body.titles[position].lower()
        is_sure_title = len(title) > 3 or title in _SURE_SHORT_TITLES
        largest = _LARGEST_BY_ROLE.get(role, _LARGEST_PERIOD_NUMBER)
        is_in_range = min(values) >= 0 and max(values) <= largest
        return (is_sure_title and is_in_range) or _counts_on(values)


def _holds_for_most(cells: list[str], holds: Callable[[str], bool]) -> bool:
    """Whether there are cells, and at least half of the first ones pass the test."""
    first_cells = cells[:_CELLS_TO_TELL_FORM]
    passing = sum(holds(cell) for cell in first_cells)
    return bool(first_cells) and 2 * passing >= len(first_cells)


def _may_number_a_period(cell: str) -> bool:
    return is_number(cell) or period_number(cell) is not None


def _cells_fit(role: Role, sample: list[str]) -> bool:
    """Whether a column's cells can be what its title says that they are."""
    if role is Role.TIME_ZONE:
        return True
    if role in NUMBERING_ROLES:
        return _holds_for_most(sample, _may_number_a_period)
    values = [either_number(cell) for cell in sample if is_number(cell)]
    if role is Role.DST_FLAG:
        return set(values) <= {0, 1}
    return all(value.is_integer() and 0 <= value <= _LARGEST_BY_ROLE[role] for value in values)


def _counts_on(values: list[float]) -> bool:
    """Whether more than three numbers change, and mostly by the same amount."""
    changes = Counter(later - earlier for earlier, later in pairwise(values) if earlier != later)
    if len(values) <= 3 or not changes:
        return False
    return max(changes.values()) >= _LEAST_SHARE_OF_EQUAL_CHANGES * changes.total()
