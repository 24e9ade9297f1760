"""The prices that a series or another simulator gives, and what they make of the units' costs."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from ...model.arrays import Floats
from ...model.errors import listing, warn
from ...model.units import Unit


class Prices:
    """A price takes the place of `linear_cost`, and so adds to a piecewise cost.

    Arrays are by unit.
    """

    def __init__(self, units: Sequence[Unit]) -> None:
        self.offered = np.full(len(units), np.nan)
        """NaN for a unit that has had no price."""
        self._had_column = np.array([bool(unit.price_column) for unit in units])
        self._is_warned_of = np.zeros(len(units), dtype=bool)
        self.take_costs(units)

    def take_costs(self, units: Sequence[Unit]) -> None:
        """These are the units as they are now, after any events."""
        self._units = units
        self._own_linear = np.array([unit.cost.linear for unit in units])
        self._curve_slope = np.array([unit.cost.curve_slope for unit in units])
        self._has_net_curve = np.array([unit.cost.has_net_curve for unit in units])
        self._has_left_column = self._had_column & [not unit.price_column for unit in units]

    def linear(self, prices: Floats) -> Floats:
        """Each unit's `Cost.linear` at these prices, which may have a row for each interval."""
        keeps_own = np.isnan(prices) | self._has_left_column
        return np.where(keeps_own, self._own_linear, prices + self._curve_slope)

    def linear_of(self, units: Sequence[Unit]) -> Floats:
        """The same at the present prices, if the units had these costs."""
        return Prices(units).linear(self.offered)

    def warn_of_net_curves(self) -> None:
        """A net's piecewise cost may be a fee, or the whole cost that the price was to replace."""
        is_news = self._has_net_curve & np.isfinite(self.offered) & ~self._is_warned_of
        if is_news.any():
            self._is_warned_of |= is_news
            warn(
                f"The price for {listing(unit.label for unit in compress(self._units, is_news))} "
                "adds to its piecewise cost in the net. For the price alone, give its row in the "
                "cost table linear_cost = 0. To keep both, give the row that curve as cost_points."
            )
