"""A result folder, reduced to what the report's figures and tables can show.

A *row* is an interval's position in steps.csv. A long run has too many to draw, so successive rows
are averaged into *points*. The larger files are read piece by piece, and reduced as they are read.
A *stepped* run has one power flow in each interval. Its time axes count steps, and show no dates.

A *unit* is anything whose output the dispatch chooses. A bus's *band* is the range within its
voltage limits. A *node* is a bus, several buses that closed switches join, or an inner point of a
device.
"""

import datetime
import math
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ..model.arrays import Floats
from ..model.clock import zone_named
from ..results.grid_map import read_grid_map
from ..results.reader import ResultFolder

# A run with more intervals than this is averaged down to at most this many points.
_MAX_POINTS = 700
# A stepped run keeps up to this many, so that its single steps show.
_MAX_STEPPED_POINTS = 2500
# A branch counts as at its limit while its loading is between these shares of that limit. Above
# them, it counts as over its limit.
_AT_LIMIT_FROM = 0.999
_AT_LIMIT_TO = 1.001
# A unit's name is cut to this length in a legend or on an axis.
_MAX_NAME_CHARACTERS = 24

Aggregate = Literal["mean", "min", "max", "sum"]
"""How the rows of one point become one value."""


class BusValues(NamedTuple):
    """A quantity such as the price, at every bus in one interval."""

    time: str
    by_bus: pd.Series
    """Indexed by ids such as `bus:4`."""


def _rows_per_point(row_count: int, interval_h: float, is_stepped: bool) -> int:
    """Choose how many intervals are averaged into one point.

    On an axis of dates, a point covers whole days, or a part that divides a day evenly.
    """
    max_points = _MAX_STEPPED_POINTS if is_stepped else _MAX_POINTS
    fewest_rows = max(1, math.ceil(row_count / max_points))
    if fewest_rows == 1 or is_stepped:
        return fewest_rows
    rows_per_day = max(1, round(24 / interval_h))
    for rows in range(fewest_rows, rows_per_day):
        if rows_per_day % rows == 0:
            return rows
    return math.ceil(fewest_rows / rows_per_day) * rows_per_day


def _summed_up_by_branch(rows: pd.DataFrame) -> pd.DataFrame:
    """Reduce rows on branches to one for each branch, with its peaks and its summed counts."""
    aggregates = {
        "loading_percent": "max",
        "limit_percent": "max",
        "intervals_at_limit": "sum",
        "intervals_over_limit": "sum",
    }
    return rows.groupby("branch").agg(aggregates)


class View:
    """The data of one run as the report draws them: by point, by unit, by bus and by branch."""

    def __init__(self, folder: ResultFolder) -> None:
        self.folder = folder
        self.summary = folder.summary
        self.settings = folder.summary["settings"]
        self.steps = folder.steps
        self.is_stepped = folder.is_stepped
        self.unit_names: dict[str, str] = folder.summary["unit_names"]
        """By unit id, in the order that all arrays by unit have."""
        self.interval_h = folder.summary["step_s"] / 3600
        self.rows_per_point = _rows_per_point(len(self.steps), self.interval_h, self.is_stepped)
        self.point_count = math.ceil(len(self.steps) / self.rows_per_point)
        self._row_by_time = pd.Series(np.arange(len(self.steps)), self.steps.time.to_numpy())
        events = folder.table("events")
        self.events = events.assign(row=self._rows_of(events.time))
        """The table of events.csv, with the `row` in which each event happened."""

    def _rows_of(self, times: pd.Series) -> np.ndarray:
        return self._row_by_time[times].to_numpy()

    # The time axis.

    @cached_property
    def zone(self) -> datetime.tzinfo:
        """The time zone in which time axes are labelled."""
        return zone_named(self.folder.zone_name)

    def positions(self, rows: np.ndarray) -> np.ndarray:
        """Return where rows begin on a time axis: as times in UTC, or when stepped as numbers."""
        if self.is_stepped:
            return rows
        start = pd.Timestamp(self.steps.time.iloc[0]).tz_convert(None)
        return (start + pd.to_timedelta(rows * self.interval_h, "h")).to_numpy()

    @cached_property
    def point_edges(self) -> np.ndarray:
        """Where each point begins on a time axis, and then where the last one ends."""
        return self.positions(np.arange(self.point_count + 1) * self.rows_per_point)

    @property
    def point_starts(self) -> np.ndarray:
        """Where each point begins on a time axis."""
        return self.point_edges[:-1]

    def by_point(self, by_row: pd.Series, aggregate: Aggregate = "mean") -> Floats:
        """Reduce a value for each row, such as a column of steps.csv, to one for each point."""
        point_of_row = np.arange(len(by_row)) // self.rows_per_point
        return by_row.groupby(point_of_row).agg(aggregate).to_numpy(float)

    # The units.

    @cached_property
    def units(self) -> pd.DataFrame:
        """The table of units.csv, indexed by unit id."""
        return self.folder.units().set_index("unit")

    def unit_label(self, unit_id: str) -> str:
        """Return a unit's id and the beginning of its name, for a legend or an axis."""
        name = " ".join(self.unit_names[unit_id].split())
        if len(name) > _MAX_NAME_CHARACTERS:
            name = f"{name[:_MAX_NAME_CHARACTERS]}…"
        return f"{unit_id} {name}".strip()

    def by_unit(self, column: str) -> Floats:
        """Return the means of a column of dispatch.csv, by (point, unit). NaN if none is known."""
        unit_count = len(self.unit_names)
        position_of_unit = pd.Series(np.arange(unit_count), list(self.unit_names))
        sums = np.zeros((self.point_count, unit_count))
        counts = np.zeros((self.point_count, unit_count))
        for chunk in self.folder.chunks("dispatch"):
            points = self._rows_of(chunk.time) // self.rows_per_point
            units = position_of_unit[chunk.unit].to_numpy()
            np.add.at(sums, (points, units), chunk[column].to_numpy(float))
            np.add.at(counts, (points, units), 1)
        return sums / np.where(counts > 0, counts, np.nan)

    @cached_property
    def dispatch_mw(self) -> Floats:
        """The mean output, by (point, unit)."""
        return self.by_unit("p_mw")

    @cached_property
    def energy_mwh(self) -> pd.Series:
        """What each unit gave over all intervals that have results, indexed by unit id."""
        has_figures = self.steps.generation_mw.notna()
        hours_by_point = self.by_point(self.folder.hours.where(has_figures, 0.0), "sum")
        energy_mwh = np.nan_to_num(self.dispatch_mw).T @ hours_by_point
        return pd.Series(energy_mwh, list(self.unit_names))

    # The buses.

    def by_bus(self, table: str) -> Floats:
        """Return a table such as "prices" by (point, bus), from the first row of each point."""
        first_rows = []
        for chunk in self.folder.chunks(table):
            begins_point = self._rows_of(chunk.time) % self.rows_per_point == 0
            first_rows.append(chunk[begins_point])
        by_time = pd.concat(first_rows).set_index("time")
        point_times = self.steps.time[:: self.rows_per_point]
        return by_time.reindex(point_times).to_numpy(float)

    @cached_property
    def bands_pu(self) -> pd.DataFrame:
        """Each node's voltage limits, in the columns `low` and `high`. NaN where it has none."""
        bands = read_grid_map(self.folder.path)["bands"]
        return pd.DataFrame(bands, columns=["low", "high"], dtype=float)

    @cached_property
    def widest_prices(self) -> BusValues | None:
        """The buses' prices when they differ most, or when stepped, the last ones."""
        spread = (self.steps.max_price - self.steps.min_price).dropna()
        if spread.empty:
            return None
        row = spread.index[-1] if self.is_stepped else spread.idxmax()
        return self._bus_values("prices", row)

    @cached_property
    def furthest_voltages(self) -> BusValues | None:
        """The buses' voltages when one is furthest from 1 p.u., or when stepped, the last ones.

        If any interval has a bus outside its band, only such intervals are considered.
        """
        steps = self.steps.dropna(subset="max_vm_pu")
        is_out_of_band = steps.out_of_band.notna()
        if is_out_of_band.any():
            steps = steps[is_out_of_band]
        if steps.empty:
            return None
        deviation_pu = np.maximum(steps.max_vm_pu - 1, 1 - steps.min_vm_pu)
        row = deviation_pu.index[-1] if self.is_stepped else deviation_pu.idxmax()
        return self._bus_values("voltages", row)

    def _bus_values(self, table: str, row: int) -> BusValues | None:
        """Find one interval in a table that has a column for each bus."""
        time = self.steps.time[row]
        for chunk in self.folder.chunks(table):
            if (chunk.time == time).any():
                return BusValues(time, chunk.set_index("time").loc[time].astype(float))
        return None

    # The branches.

    @cached_property
    def branches(self) -> pd.DataFrame:
        """A row for each branch in branches.csv, indexed by its id, with the most loaded first.

        The columns are its peak `loading_percent`, its `limit_percent`, and its numbers of
        `intervals_at_limit` and `intervals_over_limit`.
        """
        parts = []
        for chunk in self.folder.chunks("branches"):
            share_of_limit = chunk.loading_percent / chunk.limit_percent
            counted = chunk.assign(
                intervals_at_limit=share_of_limit.between(_AT_LIMIT_FROM, _AT_LIMIT_TO),
                intervals_over_limit=share_of_limit > _AT_LIMIT_TO,
            )
            parts.append(_summed_up_by_branch(counted))
        whole = _summed_up_by_branch(pd.concat(parts).reset_index())
        return whole.sort_values("loading_percent", ascending=False)

    @property
    def strained_branches(self) -> pd.DataFrame:
        """The rows of `branches` that were at or over their limit in any interval."""
        return self.branches.query("intervals_at_limit + intervals_over_limit > 0")
