"""The values that series or other simulators give in place of the units' stated figures.

A *figure* is a unit's number in one column of the cost table, such as its `linear_cost` or its
`drain_mw`. In a study, a column `NAME_column` names the series that gives it. In a user's world, it
comes to an input of the `Unit`. Either way it arrives here, and holds until the next value does.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from ...model.arrays import Flags, Floats
from ...model.errors import listing, warn
from ...model.figures import Figures, SeriesValues
from ...model.units import Unit


def or_else(values: Floats, fallback: Floats) -> Floats:
    """These values, with the fallback for each one that is NaN."""
    return np.where(np.isnan(values), fallback, values)


class UnitSeries:
    """Keeps the latest value of each figure that follows a series. Arrays are by unit."""

    def __init__(self, units: Sequence[Unit]) -> None:
        self._count = len(units)
        self.given: dict[str, Floats] = {}
        """By column: the latest values, with NaN for a unit that has had none."""
        self._anticipated: SeriesValues = {}
        """The values that stand before `given`, while the next interval is being prepared."""
        stated = Figures(units)
        columns = {column for unit in units for column, _title in unit.series}
        self._named_at_first = {column: stated.names_series(column) for column in columns}
        self._followers = dict(self._named_at_first)
        self.has_news = False
        """Whether any value has changed since the units last took them."""
        self._is_warned_of = np.zeros(len(units), dtype=bool)

    def put(self, column: str, positions: Sequence[int], values: Sequence[float]) -> None:
        """Take new values of one column, for the units at these positions."""
        if column not in self.given:
            self.given[column] = np.full(self._count, np.nan)
        given = self.given[column]
        if (given[positions] != values).any():
            given[positions] = values
            self.has_news = True
            self.note_followers(column, ~np.isnan(given))

    def note_followers(self, column: str, follows: Flags) -> None:
        """Note that this column follows a series for these units, if only by a forecast."""
        known = self._followers.get(column, np.zeros(self._count, dtype=bool))
        if (follows & ~known).any():
            self._followers = self._followers | {column: known | follows}
            self.has_news = True

    def anticipate(self, values: SeriesValues) -> None:
        """Let these values stand before the given ones. An empty mapping ends that."""
        self.has_news |= bool(values or self._anticipated)
        self._anticipated = values

    def figures(self, stated: Figures, later: SeriesValues | None = None) -> Figures:
        """The units' figures now, or with the forecasts `later`, those of each later interval.

        Where a forecast is NaN, the present value stays.
        """
        values = {column: given.copy() for column, given in self.given.items()}
        for layer in (self._anticipated, later or {}):
            for column, newer in layer.items():
                values[column] = or_else(newer, values[column]) if column in values else newer
        for column in values.keys() & self._named_at_first.keys():
            # An event may have put a number in place of a series that a row had named.
            has_ended = self._named_at_first[column] & ~stated.names_series(column)
            values[column] = np.where(has_ended, np.nan, values[column])
        return stated.with_series(values, self._followers)

    def warn_of_net_curves(self, units: Sequence[Unit]) -> None:
        """Warn, once for each unit, if its price adds to a piecewise cost from the net.

        That cost may be a fee, or the whole cost that the price was meant to replace.
        """
        if "linear_cost" not in self.given:
            return
        has_net_curve = np.array([unit.cost.has_net_curve for unit in units])
        needs_warning = has_net_curve & np.isfinite(self.given["linear_cost"]) & ~self._is_warned_of
        if needs_warning.any():
            self._is_warned_of |= needs_warning
            labels = [unit.label for unit in compress(units, needs_warning)]
            warn(
                f"The price for {listing(labels)} "
                "adds to its piecewise cost in the net. For the price alone, give its row in the "
                "cost table linear_cost = 0. To keep both, give the row that curve as cost_points."
            )
