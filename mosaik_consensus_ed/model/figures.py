"""The units' numbers by their column of the cost table, as they hold in one or more intervals.

A *figure* is one such number, such as a unit's `min_p_mw`. It is *stated* if the net, a cost table
or an event gives it. It *follows a series* if a study's profile or another simulator gives it anew
for each interval, and that value then takes the place of the stated one.
"""

from collections.abc import Mapping, Sequence
from copy import copy

import numpy as np

from .arrays import Flags, Floats
from .units import Unit

SeriesValues = Mapping[str, Floats]
"""By column: what the series give each unit, with NaN for a unit that gets nothing."""


class Figures:
    """Gives each column as an array by unit, with NaN for a unit that has no such figure.

    If the series have a row for each of several intervals, so has a column that follows them.
    """

    def __init__(self, units: Sequence[Unit]) -> None:
        self.units = units
        self._stated: dict[str, Floats] = {}
        self._names_series: dict[str, Flags] = {}
        self._series: SeriesValues = {}
        self._followers: Mapping[str, Flags] = {}

    def with_series(self, series: SeriesValues, followers: Mapping[str, Flags]) -> "Figures":
        """The same units' figures, with these values of the series in place of any earlier ones.

        `followers` has, by column, the units whose figure follows a series at any time.
        """
        figures = copy(self)
        figures._series = series
        figures._followers = followers
        return figures

    def stated(self, column: str) -> Floats:
        """Each unit's figure, regardless of any series."""
        if column not in self._stated:
            self._stated[column] = np.array([unit.figure(column) for unit in self.units], float)
        return self._stated[column]

    def names_series(self, column: str) -> Flags:
        """By unit: whether its rows of the cost table name a series for this column."""
        if column not in self._names_series:
            flags = [column in dict(unit.series) for unit in self.units]
            self._names_series[column] = np.array(flags, dtype=bool)
        return self._names_series[column]

    def __getitem__(self, column: str) -> Floats:
        stated = self.stated(column)
        if column not in self._series:
            return stated
        values = self._series[column]
        if column == "linear_cost":  # a price adds to a piecewise cost
            values = values + self.stated("curve_slope")
        return np.where(np.isnan(values), stated, values)

    def follows_series(self, column: str) -> Flags:
        """By unit: whether this figure follows a series, now or later."""
        if column in self._followers:
            return self._followers[column]
        return np.zeros(len(self.units), dtype=bool)

    def has(self, column: str) -> Flags:
        """By unit: whether this figure is stated, or follows a series."""
        return ~np.isnan(self.stated(column)) | self.follows_series(column)
