"""What each bus and unit expects of itself. Nothing here mixes one bus's figures with another's."""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Floats
from ...model.clock import Calendar
from ...model.outlook import COUPLING, Outlook
from .units import Units


class Expected(NamedTuple):
    """By node or unit, and in a forecast first by later interval. NaN where nothing is known."""

    added_mw: Floats
    """Demand beyond the net's own, as is `added_mvar`."""
    added_mvar: Floats
    available_mw: Floats
    price: Floats
    wanted_mw: Floats
    """What a load gives unless it is shed."""

    @staticmethod
    def widths(node_count: int, unit_count: int) -> list[int]:
        """The number of columns of each part."""
        return 2 * [node_count] + 3 * [unit_count]


class Forecasts:
    """What is not given is as it was a day before, or else as it is."""

    def __init__(self, units: Units, horizon: int, calendar: Calendar) -> None:
        self._units = units
        self._horizon = horizon
        self._calendar = calendar
        self._past: dict[int, Expected] = {}
        self.given: Expected | None = None
        self.remembers = True
        self.intervals = np.inf
        """Of the whole run."""

    def remember(self, step: int, demand_mw: Floats, added_mvar: Floats) -> None:
        states = self._units
        added_mw = demand_mw - states.system.demand_mw
        self._past[step] = Expected(
            added_mw,
            added_mvar,
            states.available_mw(),
            states.prices.offered.copy(),
            states.wanted_mw(),
        )
        self._past.pop(step - self._calendar.steps_of_longest_day, None)

    def _expected(self, step: int) -> Expected:
        states = self._units
        count = int(min(self._horizon, self.intervals - step)) - 1
        widths = Expected.widths(states.grid.node_count, len(states.fleet))
        parts = [np.full((max(count, 0), width), np.nan) for width in widths]
        for part, given in zip(parts, self.given or (), strict=False):
            part[: len(given)] = given[: len(part)]
        for ahead in range(1, count + 1) if self._past else ():
            earlier = self._past.get(self._calendar.day_before(step, ahead), ())
            for part, then in zip(parts, earlier, strict=False):
                np.copyto(part[ahead - 1], then, where=np.isnan(part[ahead - 1]))
        return Expected(*parts)

    def next_prices(self, step: int) -> Floats:
        """By unit: the price that is expected in the interval after `step`, or NaN."""
        later = self._expected(step).price
        return later[0] if len(later) else np.full(later.shape[1], np.nan)

    def outlook(self, step: int, added_mvar: Floats, lead: int) -> Outlook:
        """For a plan that is made in interval `step`, and begins `lead` intervals later."""
        states = self._units
        expected = Expected(*(part[lead:] for part in self._expected(step)))
        fleet = states.fleet
        stores = states.stores
        on = states.grid.energised
        available_mw, price, wanted_mw = (
            np.where(np.isnan(later), now, later)
            for later, now in (
                (expected.available_mw, states.available_mw()),
                (expected.price, states.prices.offered),
                (expected.wanted_mw, states.wanted_mw()),
            )
        )
        low_mw, high_mw = states.range_mw(available_mw, wanted_mw)
        # An empty or full store must be able to stand still.
        low_mw = np.where(stores.is_store, np.minimum(low_mw, 0), low_mw)
        high_mw = np.where(stores.is_store, np.maximum(high_mw, 0), high_mw)
        ramped = np.flatnonzero(np.isfinite(fleet.ramp_mw_per_min))
        ramps = np.zeros(len(ramped), COUPLING)
        ramps["unit"] = ramped
        ramps["high"] = fleet.ramp_mw_per_min[ramped]
        ramps["high"] *= self._calendar.step_s / 60
        ramps["low"] = -ramps["high"]
        return Outlook(
            step + lead,
            np.concatenate([stores.couplings(), ramps], dtype=COUPLING),
            (states.system.demand_mw + expected.added_mw) * on,
            np.nan_to_num(expected.added_mvar - added_mvar) * on,
            low_mw,
            high_mw,
            states.prices.linear(price),
        )
