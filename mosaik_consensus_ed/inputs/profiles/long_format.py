"""Finds the zones in a table that has a row for each zone and time, the *long format*.

    Time Stamp,Name,Load
    2016-07-01 00:00,WEST,1710
    2016-07-01 00:00,NORTH,520

A *zone* is whatever tells rows of the same time apart: an area, a meter or a load. The *key* is the
column, or the two columns, that name it. `layout.py` then makes a series for each zone. A
*position* is a column's index in the table.
"""

import itertools
import re
from collections import Counter
from typing import NamedTuple

from ...model.names import plain
from ..tables.numbers import either_number, is_number
from .body import Body

_PLACE_WORDS = (
    "zone|area|region|p?node|bus|name|element|location|site|meter|customer|feeder|station"
    "|hub|(?:settlement ?)?point"
)
# Such as "Zone", "Meter No.", "Load Zone" or "PTID".
_IDENTIFIER_TITLE = re.compile(
    rf"(?:\w+[ _])?(?:(?:{_PLACE_WORDS})[ _]?(?:id|code|no\.?|nr\.?|number|index)?"
    r"|(?:pt)?id|code|index)"
)
_ELEMENT_TABLES = ("load", "gen", "sgen", "storage", "motor", "ward")
# Zones are looked for only if at least this share of the rows repeat an earlier row's time. With
# fewer repeats, the table is read as one without zones.
_LEAST_SHARE_OF_REPEATS = 1 / 8
# Every pair of the columns that may be the key is tried, so only this many of them are considered.
_MOST_CANDIDATES = 10


class RowZones(NamedTuple):
    """The zone of each row of a table in the long format."""

    names: list[str]
    """Each row's zone."""
    positions: set[int]
    """The columns that name or number the zones, and so are no series."""


def is_identifier_title(title: str) -> bool:
    """Whether the title says that its column names or numbers things, as "Meter ID" does."""
    return bool(_IDENTIFIER_TITLE.fullmatch(plain(title)))


def find_only_zone(body: Body, positions: list[int]) -> str:
    """The one name that all rows have in a column such as "Meter". Empty if there is none."""
    for position in positions:
        if is_identifier_title(body.titles[position]) and _holds_names(body, position):
            names = set(_zone_names(body, position))
            if len(names) == 1:
                return names.pop()
    return ""


def find_zones(body: Body, times: list[str], positions: list[int]) -> RowZones | None:
    """Each row's zone, or None if the table is not in the long format.

    `times` has each row's time, and `positions` are the columns that are not about time.
    """
    repeats = len(times) - len(set(times))
    if repeats < _LEAST_SHARE_OF_REPEATS * len(times):
        return None
    most_rows_per_time = max(Counter(times).values())

    def has_one_value_per_zone(position: int) -> bool:
        return len(set(body.column(position))) <= most_rows_per_time

    name_columns = [position for position in positions if _holds_names(body, position)]
    id_columns = [
        position
        for position in positions
        if position not in name_columns
        and is_identifier_title(body.titles[position])
        and has_one_value_per_zone(position)
    ]
    # A column titled "load" may number the loads, if another column has their values.
    index_columns = []
    number_column_count = len(positions) - len(name_columns) - len(id_columns)
    if number_column_count > 1 and len(set(times)) > 1:
        index_columns = [
            position
            for position in positions
            if _may_index_elements(body, position) and has_one_value_per_zone(position)
        ]

    names_by_column = {}
    for position in (name_columns + id_columns + index_columns)[:_MOST_CANDIDATES]:
        names = _zone_names(body, position)
        # A key has several names, but no more than twice as many as any one time has rows.
        if 1 < len(set(names)) <= 2 * most_rows_per_time:
            names_by_column[position] = names
    key = _choose_key(times, names_by_column, repeats)
    if key is None:
        return None
    key_columns = [names_by_column[position] for position in key]
    zone_of_row = [" ".join(names).strip() for names in zip(*key_columns, strict=True)]
    return RowZones(zone_of_row, {*key, *id_columns})


def _choose_key(
    times: list[str], names_by_column: dict[int, list[str]], repeats: int
) -> tuple[int, ...] | None:
    """The one column, or else the two, that best tell rows of the same time apart."""

    def repeats_left(key: tuple[int, ...]) -> int:
        key_columns = [names_by_column[position] for position in key]
        return len(times) - len(set(zip(times, *key_columns, strict=True)))

    # Within a zone, only the hour that the clocks repeat may still come twice. So a key must leave
    # fewer repeats than a quarter of the rows, and than half of those that there were.
    too_many_repeats = min(len(times) / 4, repeats / 2)
    for column_count in (1, 2):
        keys = itertools.combinations(names_by_column, column_count)
        best_key = min(keys, key=repeats_left, default=None)
        if best_key and repeats_left(best_key) < too_many_repeats:
            return best_key
    return None


def _holds_names(body: Body, position: int) -> bool:
    """Whether a column holds text. Under a title such as "Meter", some cells may be numbers."""
    are_numbers = [is_number(cell) for cell in body.sample(position)]
    if not are_numbers:
        return False
    if is_identifier_title(body.titles[position]):
        return not all(are_numbers)
    return not any(are_numbers)


def _may_index_elements(body: Body, position: int) -> bool:
    """Whether a column has whole numbers under the name of a net's table, such as "load"."""
    if plain(body.titles[position]) not in _ELEMENT_TABLES:
        return False
    return all(either_number(cell).is_integer() for cell in body.sample(position))


def _zone_names(body: Body, position: int) -> list[str]:
    """A column's cells as names, each in its first spelling. Under "Meter", 7 is "Meter 7"."""
    cells = body.column(position)
    first_spellings: dict[str, str] = {}
    name_by_cell = {}
    for cell in dict.fromkeys(cells):
        value = either_number(cell)
        name = f"{body.titles[position]} {int(value)}".strip() if value.is_integer() else cell
        name_by_cell[cell] = first_spellings.setdefault(plain(name), name)
    return [name_by_cell[cell] for cell in cells]
