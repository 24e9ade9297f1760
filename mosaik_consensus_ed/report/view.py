"""A result folder, reduced to what the report's figures and tables can show.

A *row* is an interval's position in steps.csv. A long run has too many to draw, so successive rows
are averaged into *points*. The larger files are read piece by piece, and reduced as they are read.
A time axis counts rows. A *stepped* run has one power flow in each interval.

A *unit* is anything whose output the dispatch chooses. A bus's *band* is the range within its
voltage limits. A *node* is a bus, several buses that closed switches join, or an inner point of a
device.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from ..model.arrays import Floats, Ints
from ..results.grid_map import read_grid_map
from ..results.reader import ResultFolder
from .conditions import is_penalty
from .kinds import SHEDDING, Kind, kinds_of
from .price_levels import ordinary_ceiling
from .time_labels import TimeLabels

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


class Outputs(NamedTuple):
    """What the units gave to the grid and what they drew from it, both as positive numbers.

    The two are kept apart before any mean is taken, in which a store's cycles would cancel.
    """

    given_mw: Floats
    """The means by (point, unit), as is the next. NaN where no interval has results."""
    drawn_mw: Floats
    given_mwh: Floats
    """By unit, over all intervals that have results, as is the next."""
    drawn_mwh: Floats


def given(p_mw: Floats) -> Floats:
    """Return the power that outputs give to the grid, which is 0 for those that draw."""
    return np.maximum(p_mw, 0)


def drawn(p_mw: Floats) -> Floats:
    """Return the power that outputs draw from the grid, which is 0 for those that give."""
    return np.maximum(-p_mw, 0)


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
        self.unit_ids = list(self.unit_names)
        self.stores: dict[str, dict[str, float]] = folder.summary.get("stores", {})
        """By unit id: the data of each unit that holds energy, such as its `capacity_mwh`."""
        self.interval_s = float(folder.summary["step_s"])
        self.interval_h = self.interval_s / 3600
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
    def time_labels(self) -> TimeLabels:
        """The dates, times and zone with which a time axis is labelled."""
        duration_s = self.interval_s * self.point_edges[-1]
        zone_name = self.settings.get("timezone")
        return TimeLabels(list(self.steps.time), self.interval_s, round(duration_s, 3), zone_name)

    @cached_property
    def row_edges(self) -> Floats:
        """Where each row begins on a time axis, and then where the run ends."""
        edges = np.arange(len(self.steps) + 1.0)
        edges[-1] = edges[-2] + self.folder.hours.iloc[-1] / self.interval_h
        return edges

    @cached_property
    def point_edges(self) -> Floats:
        """Where each point begins on a time axis, and then where the run ends."""
        return np.append(self.row_edges[: -1 : self.rows_per_point], self.row_edges[-1])

    def by_point(self, by_row: pd.Series, aggregate: Aggregate = "mean") -> Floats:
        """Reduce a value for each row, such as a column of steps.csv, to one for each point."""
        point_of_row = np.arange(len(by_row)) // self.rows_per_point
        return by_row.groupby(point_of_row).agg(aggregate).to_numpy(float)

    # The units.

    @cached_property
    def units(self) -> pd.DataFrame:
        """The table of units.csv, indexed by unit id."""
        return self.folder.units().set_index("unit")

    @cached_property
    def kinds(self) -> list[Kind]:
        """Each unit's kind."""
        return kinds_of(self.units.reindex(self.unit_ids), self.stores)

    @cached_property
    def real_units(self) -> list[int]:
        """The positions of all units but those that only stand for shed load."""
        return [unit for unit, kind in enumerate(self.kinds) if kind != SHEDDING]

    def unit_label(self, unit_id: str) -> str:
        """Return a unit's id and the beginning of its name, for a legend or an axis.

        The id of a unit that a cost table has added tells a reader nothing, so a name of its own
        stands alone.
        """
        own_name = self.unit_names[unit_id]
        name = " ".join(own_name.split())
        if len(name) > _MAX_NAME_CHARACTERS:
            return f"{unit_id} {name[:_MAX_NAME_CHARACTERS]}…"
        is_unique = list(self.unit_names.values()).count(own_name) == 1
        if unit_id.startswith("added:") and is_unique and name[:1].isalnum():
            return name
        return f"{unit_id} {name}".strip()

    def _unit_values(self, column: str) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Read a column of dispatch.csv piece by piece, as rows, units and values."""
        position_of_unit = pd.Series(np.arange(len(self.unit_ids)), self.unit_ids)
        for chunk in self.folder.chunks("dispatch"):
            units = position_of_unit[chunk.unit].to_numpy()
            yield self._rows_of(chunk.time), units, chunk[column].to_numpy(float)

    @cached_property
    def outputs(self) -> Outputs:
        """What each unit gave and drew."""
        shape = (self.point_count, len(self.unit_ids))
        given_mwh = np.zeros(shape)
        drawn_mwh = np.zeros(shape)
        known_h = np.zeros(shape)
        for rows, units, p_mw in self._unit_values("p_mw"):
            hours = self.folder.hours.to_numpy()[rows]
            places = (rows // self.rows_per_point, units)
            np.add.at(given_mwh, places, given(p_mw) * hours)
            np.add.at(drawn_mwh, places, drawn(p_mw) * hours)
            np.add.at(known_h, places, hours)
        known_h[known_h == 0] = np.nan
        return Outputs(
            given_mw=given_mwh / known_h,
            drawn_mw=drawn_mwh / known_h,
            given_mwh=np.nansum(given_mwh, axis=0),
            drawn_mwh=np.nansum(drawn_mwh, axis=0),
        )

    def sums_by_row(
        self,
        column: str,
        groups: Sequence[Sequence[int]],
        part: Callable[[Floats], Floats] = np.asarray,
    ) -> Floats:
        """Sum a column of dispatch.csv over groups of units, by (row, group). NaN without results.

        `part`, such as `drawn`, takes what is to be summed from each value.
        """
        group_of_unit = np.full(len(self.unit_ids), -1)
        for number, members in enumerate(groups):
            group_of_unit[list(members)] = number
        sums = np.zeros((len(self.steps), len(groups)))
        has_results = np.zeros(len(self.steps), bool)
        for rows, units, values in self._unit_values(column):
            is_member = group_of_unit[units] >= 0
            places = (rows[is_member], group_of_unit[units[is_member]])
            np.add.at(sums, places, part(values[is_member]))
            has_results[rows] = True
        sums[~has_results] = np.nan
        return sums

    # The prices.

    @cached_property
    def real_prices(self) -> pd.DataFrame:
        """`price`, `min_price` and `max_price` by row. Blank where they hold a solver's penalty."""
        return self.steps[["price", "min_price", "max_price"]].mask(is_penalty(self.steps))

    @cached_property
    def ordinary_price_ceiling(self) -> float:
        """The size above which a price would flatten the others. Infinite if none would."""
        extremes = self.real_prices[["min_price", "max_price"]].to_numpy().ravel()
        return ordinary_ceiling(extremes, self.settings.get("value_of_lost_load"))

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
        """The buses' prices when they differ most, or when stepped, the last ones.

        No interval with a penalty is considered, and one with extreme prices only if all have them.
        """
        prices = self.real_prices.dropna()
        is_ordinary = prices.abs().max(axis=1) <= self.ordinary_price_ceiling
        if is_ordinary.any():
            prices = prices[is_ordinary]
        spread = prices.max_price - prices.min_price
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
