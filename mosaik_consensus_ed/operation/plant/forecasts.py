"""What each bus and each unit expects of the coming intervals, for a plan that looks ahead.

Each value is taken from the forecast that was given. Without one, the value of a day before is
used, or else the present value. Nothing here mixes one bus's figures with another's.

The *horizon* is the number of intervals that a plan covers, and its *outlook* is what it expects of
those after the first. A *node* is a bus of the grid model, in which buses that closed switches join
count as one.
"""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Floats
from ...model.clock import Calendar
from ...model.outlook import Outlook
from .units import Units


class Expected(NamedTuple):
    """The figures that can be forecast, with NaN where nothing is known.

    In a forecast, each array has a row for each later interval.
    """

    added_mw: Floats
    """By node: the demand beyond the net's own, as is `added_mvar`."""
    added_mvar: Floats
    available_mw: Floats
    """By unit, as are the rest: the most that it has to give."""
    price: Floats
    wanted_mw: Floats
    """What a load gives unless it is shed, which is below zero."""

    @staticmethod
    def widths(node_count: int, unit_count: int) -> list[int]:
        """The number of columns of each field."""
        return [node_count, node_count, unit_count, unit_count, unit_count]


def _or_else(expected: Floats, present: Floats) -> Floats:
    return np.where(np.isnan(expected), present, expected)


class Forecasts:
    """Keeps the given forecast and the past day's figures, and makes an `Outlook` of them."""

    def __init__(self, units: Units, horizon: int, calendar: Calendar) -> None:
        self._units = units
        self._horizon = horizon
        self._calendar = calendar
        self._past: dict[int, Expected] = {}
        """By interval: the figures that came true."""
        self.given: Expected | None = None
        """The forecast for the intervals after the present one, if there is one."""
        self.remembers = True
        """Whether to keep past figures. A study needs none, as it gives a complete forecast."""
        self.intervals = np.inf
        """The number of intervals in the whole run, past which no plan looks."""

    def remember(self, step: int, demand_mw: Floats, added_mvar: Floats) -> None:
        """Keep this interval's figures for tomorrow, and drop those that are over a day old."""
        units = self._units
        self._past[step] = Expected(
            added_mw=demand_mw - units.system.demand_mw,
            added_mvar=added_mvar,
            available_mw=units.available_mw(),
            price=units.prices.offered.copy(),
            wanted_mw=units.wanted_mw(),
        )
        self._past.pop(step - self._calendar.steps_of_longest_day, None)

    def _expected_after(self, step: int) -> Expected:
        """The forecast from the next interval to the horizon's end, filled in from a day before."""
        count = max(int(min(self._horizon, self.intervals - step)) - 1, 0)
        widths = Expected.widths(self._units.grid.node_count, len(self._units.fleet))
        expected = Expected(*(np.full((count, width), np.nan) for width in widths))
        if self.given:
            for rows, given_rows in zip(expected, self.given, strict=True):
                rows[: len(given_rows)] = given_rows[:count]
        if not self._past:
            return expected
        for row in range(count):
            day_before = self._past.get(self._calendar.day_before(step, row + 1))
            if day_before:
                for rows, figures in zip(expected, day_before, strict=True):
                    np.copyto(rows[row], figures, where=np.isnan(rows[row]))
        return expected

    def next_prices(self, step: int) -> Floats:
        """By unit: the price that is expected in the interval after `step`, or NaN."""
        prices = self._expected_after(step).price
        if len(prices):
            return prices[0]
        return np.full(prices.shape[1], np.nan)

    def outlook(self, step: int, added_mvar: Floats, lead: int) -> Outlook:
        """The outlook of a plan made in interval `step`, which begins `lead` intervals later."""
        units = self._units
        expected = Expected(*(rows[lead:] for rows in self._expected_after(step)))
        available_mw = _or_else(expected.available_mw, units.available_mw())
        wanted_mw = _or_else(expected.wanted_mw, units.wanted_mw())
        min_mw, max_mw = units.range_mw(available_mw, wanted_mw)
        # An empty or full store must be able to stand still.
        min_mw = np.where(units.stores.is_store, np.minimum(min_mw, 0), min_mw)
        max_mw = np.where(units.stores.is_store, np.maximum(max_mw, 0), max_mw)
        energised = units.grid.energised
        return Outlook(
            interval=step + lead,
            step_s=self._calendar.step_s,
            stores=units.stores.states(),
            demand_mw=(units.system.demand_mw + expected.added_mw) * energised,
            more_mvar=np.nan_to_num(expected.added_mvar - added_mvar) * energised,
            min_mw=min_mw,
            max_mw=max_mw,
            linear=units.prices.linear(_or_else(expected.price, units.prices.offered)),
        )
