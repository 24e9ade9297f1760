"""A profile's rows as times, zones and series."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...model.arrays import Flags, Ints
from ...model.errors import listing
from ...model.spelling import split_period
from ...settings import Scenario
from ..tables.numbers import is_number
from ..tables.rows import Rows
from .body import Body, body_of
from .columns import Column
from .hours_across import with_hours_down, with_their_date
from .labels import Labels, labels_of
from .long_format import is_identifier, only_zone, zones_of
from .refusals import LayoutError
from .stamps import coded
from .time_columns import TimeColumns, mapped


@dataclass(frozen=True)
class Layout:
    body: Body
    labels: Labels
    times: list[str]
    columns: list[Column]
    """The series."""
    spare: list[Column]
    """Numbers that seem to say the time again, and are series only if they are asked for."""
    zones: list[str]
    """A file without a row for each zone has one with no name."""
    group: Ints
    """Each row's place in `zones`."""
    only_zone: str
    texts: list[int]
    """The positions of the columns that are neither times, zones nor numbers."""
    label_setting: str = "time_label"
    """The one that says which end of their intervals this file's times name."""

    @property
    def remarks(self) -> list[list[str]]:
        """The body's, and the titles of all columns but the series."""
        series = {column.position for column in self.columns}
        titles = ([title] for at, title in enumerate(self.body.titles) if at not in series)
        return [*self.body.remarks, *titles]

    def rows_of(self, zone: str) -> Ints:
        return np.flatnonzero(self.group == self.zones.index(zone))

    def cells_of(self, column: Column) -> list[str]:
        if not column.zone:
            return self.body.column(column.position)
        rows = (self.body.cells[at] for at in self.rows_of(column.zone).tolist())
        return [row[column.position] if column.position < len(row) else "" for row in rows]

    def blank(self, rows: Ints) -> Flags:
        """Which of these rows have no value at all."""
        positions = {column.position for column in self.columns}
        cells = (self.body.cells[at] for at in rows.tolist())
        return np.array(
            [not any(is_number(row[n]) for n in positions if n < len(row)) for row in cells], bool
        )

    @property
    def time_column(self) -> str:
        title = self.labels.title
        return f"{self.body.path}, column '{title}'" if title else str(self.body.path)

    def where(self, at: int) -> str:
        return f"{self.body.where(at)}: '{self.times[at]}'"


def _is_code(body: Body, position: int) -> bool:
    """Whether it is the number of the one zone or meter that the file is about."""
    title = body.titles[position]
    return (
        is_identifier(title)
        and bool(re.search(r"(?i)(?:id|code|no\.?|nr\.?|number)$", title))
        and len(set(body.sample(position))) == 1
    )


def _columns(body: Body, positions: list[int], zones: list[str]) -> list[Column]:
    numeric = [at for at in positions if any(map(is_number, body.sample(at)))]
    return [
        Column(at, body.titles[at] or f"column {at + 1}", zone) for zone in zones for at in numeric
    ]


def layout_of(rows: Rows, request: Scenario, is_series: Callable[[str], bool]) -> Layout:
    body = with_hours_down(body_of(with_their_date(rows)), is_series)
    found = TimeColumns(body)
    labels = labels_of(found, request)
    times, timing = labels.texts(), found.used | found.restating()
    # An untitled column before the times is a row counter.
    first = min(found.used | {*found.stamps, *found.clocks})
    free = [
        at for at, title in enumerate(body.titles) if at not in timing and (title or at > first)
    ]
    # Zones may differ in the length of their periods.
    starts = mapped(times, lambda time: split_period(time)[0])
    names, keys = zones_of(body, starts, free)
    zones, group = coded(names or [""] * len(times))
    if names and "" in zones:
        at = names.index("")
        raise LayoutError(f"{body.where(at)} names no zone, though other rows do. Fill it in.")
    codes = [at for at in free if _is_code(body, at)]
    columns = _columns(body, [at for at in free if at not in keys and at not in codes], zones)
    if not columns:
        titles = listing(repr(body.titles[at]) for at in sorted(timing) if body.titles[at])
        raise LayoutError(
            f"{rows.path} has no column of numbers beside its times{titles and f' ({titles})'}. "
            "Add one, without units in the cells."
        )
    spare = _columns(body, sorted({*timing, *codes} - found.used), zones)
    taken = {*timing, *keys, *codes, *(column.position for column in columns)}
    texts = [at for at in range(max(map(len, body.cells))) if at not in taken]
    return Layout(body, labels, times, columns, spare, zones, group, only_zone(body, free), texts)
