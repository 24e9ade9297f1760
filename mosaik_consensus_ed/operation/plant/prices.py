"""The prices that a series or another simulator gives, and what they make of the units' costs.

A price takes the place of a unit's `linear_cost`, and so adds to any piecewise cost that it has.

A *series* is a column of the profile that gives a unit's price for each interval.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from ...model.arrays import Floats
from ...model.errors import listing, warn
from ...model.units import Unit


class Prices:
    """Keeps each unit's present price, and turns prices into linear costs. Arrays are by unit."""

    def __init__(self, units: Sequence[Unit]) -> None:
        self.offered = np.full(len(units), np.nan)
        """The present price for a MWh. NaN for a unit that has had none."""
        self._began_with_series = np.array([bool(unit.price_column) for unit in units])
        self._is_warned_of = np.zeros(len(units), dtype=bool)
        self.take_costs(units)

    def take_costs(self, units: Sequence[Unit]) -> None:
        """Take the units' costs as they are now, after any events."""
        self._units = units
        self._linear_without_price = np.array([unit.cost.linear for unit in units])
        self._curve_slope = np.array([unit.cost.curve_slope for unit in units])
        """The first slope of its piecewise cost, which a price leaves in place."""
        self._has_net_curve = np.array([unit.cost.has_net_curve for unit in units])
        has_no_series = [not unit.price_column for unit in units]
        self._has_left_series = self._began_with_series & has_no_series
        """Whether an event has given it a fixed cost in place of its series of prices."""

    def linear(self, prices: Floats) -> Floats:
        """Each unit's `Cost.linear` at these prices, which may have a row for each interval."""
        has_no_price = np.isnan(prices) | self._has_left_series
        return np.where(has_no_price, self._linear_without_price, prices + self._curve_slope)

    def linear_of(self, units: Sequence[Unit]) -> Floats:
        """Each unit's `Cost.linear` at the present prices, if it had the costs of `units`."""
        return Prices(units).linear(self.offered)

    def warn_of_net_curves(self) -> None:
        """Warn, once for each unit, if its price adds to a piecewise cost from the net.

        That cost may be a fee, or the whole cost that the price was meant to replace.
        """
        needs_warning = self._has_net_curve & np.isfinite(self.offered) & ~self._is_warned_of
        if needs_warning.any():
            self._is_warned_of |= needs_warning
            labels = [unit.label for unit in compress(self._units, needs_warning)]
            warn(
                f"The price for {listing(labels)} "
                "adds to its piecewise cost in the net. For the price alone, give its row in the "
                "cost table linear_cost = 0. To keep both, give the row that curve as cost_points."
            )
