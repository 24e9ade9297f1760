"""Tells what each column of a profile holds: a part of the time, a zone, a series, or text.

This is the first stage of reading a file of series. All cells are still text afterwards. A *zone*
is the area or the meter that a row is about, in a file with several rows for each time. A *series*
is a column of numbers over time, or one zone's rows of it. The *body* is the table without the text
around it. A *position* is a column's index in the table.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...model.arrays import Flags, Ints
from ...model.errors import listing
from ...model.spelling import split_period
from ...settings import Scenario
from ..tables.numbers import is_number
from ..tables.rows import Rows, cell_at
from .body import Body, body_of
from .columns import Column
from .distinct import distinct_texts, map_distinct
from .hours_across import with_date_from_caption, with_hours_down
from .long_format import RowZones, find_only_zone, find_zones, is_identifier_title
from .refusals import LayoutError
from .time_columns import TimeColumns
from .written_times import WrittenTimes, written_times_of

_TITLE_OF_CODE = re.compile(r"(?i)(?:id|code|no\.?|nr\.?|number)$")


@dataclass(frozen=True)
class Layout:
    """A file's table, with its times, its zones and its series. Rows are indexed as in `body`."""

    body: Body
    written_times: WrittenTimes
    time_texts: list[str]
    """Each row's whole time as one text, for messages."""
    columns: list[Column]
    """The series."""
    spare_columns: list[Column]
    """Numbers that seem to be a time or a code, and are series only if they are asked for."""
    zones: list[str]
    """The zones' names. A file without a row for each zone has one zone, with an empty name."""
    zone_of_row: Ints
    """Each row's index in `zones`."""
    only_zone: str
    """The name that every row has in a column such as "Meter". Empty if there is no such name."""
    text_positions: list[int]
    """The columns that are neither times, zones nor numbers. They may tell a series' unit."""
    time_label_setting: str
    """The setting that says which end of their intervals this file's times name, for messages."""

    @property
    def has_dates(self) -> bool:
        """Whether the rows have dates, and do not merely count steps."""
        return bool(self.written_times.stamps)

    @property
    def has_zones(self) -> bool:
        """Whether the file has a row for each zone and time."""
        return bool(self.zones[0])

    @property
    def remarks(self) -> list[list[str]]:
        """The rows of text around the data, and a row for each title that names no series."""
        series_positions = {column.position for column in self.columns}
        other_titles = [
            [title]
            for position, title in enumerate(self.body.titles)
            if position not in series_positions
        ]
        return [*self.body.remarks, *other_titles]

    def rows_of(self, zone: str) -> Ints:
        """The indices of a zone's rows."""
        return np.flatnonzero(self.zone_of_row == self.zones.index(zone))

    def cells_of(self, column: Column) -> list[str]:
        """A series' cell in each row of its zone."""
        if not column.zone:
            return self.body.column(column.position)
        rows = self.rows_of(column.zone).tolist()
        return [cell_at(self.body.cells[row], column.position) for row in rows]

    def are_blank(self, rows: Ints) -> Flags:
        """For each of these rows, whether it has no number in any series."""
        positions = {column.position for column in self.columns}
        are_blank = []
        for row in rows.tolist():
            cells = self.body.cells[row]
            has_number = any(is_number(cell_at(cells, position)) for position in positions)
            are_blank.append(not has_number)
        return np.array(are_blank, bool)

    @property
    def where_times(self) -> str:
        """The file and the title of its times, for messages."""
        title = self.written_times.title
        return f"{self.body.path}, column '{title}'" if title else str(self.body.path)

    def where(self, row: int) -> str:
        """The file, and the number and the time of the row with this index, for messages."""
        return f"{self.body.where(row)}: '{self.time_texts[row]}'"


def layout_of(
    rows: Rows, scenario: Scenario, is_series: Callable[[str], bool], time_label_setting: str
) -> Layout:
    """Finds the times, the zones and the series in a file's rows.

    `is_series` tells a title such as 7 that names a series from one that names an hour.
    """
    body = body_of(with_date_from_caption(rows))
    body = with_hours_down(body, is_series)

    time_columns = TimeColumns(body)
    written_times = written_times_of(time_columns, scenario)
    time_texts = written_times.as_texts()
    time_positions = time_columns.taken | time_columns.surely_about_time()
    other_positions = _positions_beside_times(time_columns, time_positions)

    row_zones = _zones_of_rows(body, time_texts, other_positions)
    zones, zone_of_row = distinct_texts(row_zones.names)
    code_positions = {position for position in other_positions if _is_code(body, position)}
    no_series = time_positions | row_zones.positions | code_positions

    series_positions = [position for position in other_positions if position not in no_series]
    columns = _series_at(body, series_positions, zones)
    if not columns:
        raise _no_series_error(body, time_positions)
    spare_positions = sorted((time_positions | code_positions) - time_columns.taken)
    no_text = no_series | {column.position for column in columns}
    width = max(map(len, body.cells))
    return Layout(
        body=body,
        written_times=written_times,
        time_texts=time_texts,
        columns=columns,
        spare_columns=_series_at(body, spare_positions, zones),
        zones=zones,
        zone_of_row=zone_of_row,
        only_zone=find_only_zone(body, other_positions),
        text_positions=[position for position in range(width) if position not in no_text],
        time_label_setting=time_label_setting,
    )


def _positions_beside_times(time_columns: TimeColumns, time_positions: set[int]) -> list[int]:
    """The columns that are not about time. An untitled one before the times only counts rows."""
    first_time_position = min(
        {*time_columns.taken, *time_columns.stamps, *time_columns.times_of_day}
    )
    return [
        position
        for position, title in enumerate(time_columns.body.titles)
        if position not in time_positions and (title or position > first_time_position)
    ]


def _zones_of_rows(body: Body, time_texts: list[str], positions: list[int]) -> RowZones:
    """Each row's zone, which is the empty name in a file that has no zones."""
    # Only the starts are compared, since zones may differ in the length of their periods.
    starts = map_distinct(time_texts, lambda text: split_period(text)[0])
    row_zones = find_zones(body, starts, positions)
    if row_zones is None:
        return RowZones(names=[""] * len(time_texts), positions=set())
    if "" in row_zones.names:
        row = row_zones.names.index("")
        raise LayoutError(f"{body.where(row)} names no zone, though other rows do. Fill it in.")
    return row_zones


def _is_code(body: Body, position: int) -> bool:
    """Whether a column has the number of the one zone or meter that the file is about."""
    title = body.titles[position]
    if not is_identifier_title(title) or not _TITLE_OF_CODE.search(title):
        return False
    return len(set(body.sample(position))) == 1


def _series_at(body: Body, positions: list[int], zones: list[str]) -> list[Column]:
    """A series for each zone, in each of these columns that has numbers."""
    numeric = [position for position in positions if any(map(is_number, body.sample(position)))]
    return [
        Column(position, body.titles[position] or f"column {position + 1}", zone)
        for zone in zones
        for position in numeric
    ]


def _no_series_error(body: Body, time_positions: set[int]) -> LayoutError:
    """The error for a file without a series. It names the columns that were taken for times."""
    time_titles = [body.titles[position] for position in sorted(time_positions)]
    listed = listing(repr(title) for title in time_titles if title)
    in_brackets = f" ({listed})" if listed else ""
    return LayoutError(
        f"{body.path} has no column of numbers beside its times{in_brackets}. "
        "Add one, without units in the cells."
    )
