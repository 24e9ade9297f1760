"""What each bus and each unit expects of the coming intervals, for a plan that looks ahead.

Each value is taken from the forecast that was given. Without one, the value of a day before is
used, or else the present value. Nothing here mixes one bus's figures with another's.

The *horizon* is the number of intervals that a plan covers, and its *outlook* is what it expects of
those after the first. A *node* is a bus of the grid model, in which buses that closed switches join
count as one. A *figure* is a unit's number in one column of the cost table.
"""

from collections.abc import Mapping

import numpy as np

from ...inputs.grids.series_columns import REACTIVE_COLUMNS, SERIES_COLUMNS
from ...model.arrays import Floats, Phasors
from ...model.clock import Calendar
from ...model.errors import warn
from ...model.figures import Figures, SeriesValues
from ...model.outlook import Outlook
from .draws import PowerFactors
from .series import or_else
from .units import Units

Expected = Mapping[str, Floats]
"""What is expected, by name: each of those below, and any of `SERIES_COLUMNS`, which are by unit.

A value is NaN where nothing is known, and a name may be missing. In a forecast, each array has a
row for each later interval.
"""
ADDED_MW = "added_mw"
"""By node: the demand beyond the net's own, as is `ADDED_MVAR`."""
ADDED_MVAR = "added_mvar"
LOAD_MW = "load_mw"
"""By node: the load that could be shed, as is `LOAD_MVAR`."""
LOAD_MVAR = "load_mvar"
BY_NODE = (ADDED_MW, ADDED_MVAR, LOAD_MW, LOAD_MVAR)
AVAILABLE_MW = "available_mw"
"""By unit: the most that it has to give."""
WANTED_MW = "wanted_mw"
"""By unit: what a load gives unless it is shed, which is below zero, as is `WANTED_MVAR`."""
WANTED_MVAR = "wanted_mvar"


def _series_in(expected: Expected) -> SeriesValues:
    return {name: values for name, values in expected.items() if name in SERIES_COLUMNS}


class Forecasts:
    """Keeps the given forecast and the past day's figures, and makes an `Outlook` of them."""

    def __init__(self, units: Units, horizon: int, calendar: Calendar) -> None:
        self._units = units
        self._horizon = horizon
        self._calendar = calendar
        self._past: dict[int, Expected] = {}
        """By interval: what came true."""
        self._given: Expected = {}
        self._unwarned_columns = set(REACTIVE_COLUMNS)
        self.remembers = True
        """Whether to keep past figures. A study needs none, as it gives a complete forecast."""
        self.intervals = np.inf
        """The number of intervals in the whole run, past which no plan looks."""

    def take(self, given: Expected) -> None:
        """Take the forecast for the intervals after the present one."""
        for column, values in _series_in(given).items():
            self._units.series.note_followers(column, np.isfinite(values).sum(axis=0) > 0)
        if self._units.shedding.any and LOAD_MW not in given and ADDED_MW in given:
            # All that a bus will draw beyond the net's own is taken to be load.
            in_net = self._units.shedding.load_in_net
            given = {**given, LOAD_MW: in_net.real + given[ADDED_MW]}
            if ADDED_MVAR in given:
                given[LOAD_MVAR] = in_net.imag + given[ADDED_MVAR]
        self._given = given

    def remember(self, step: int, demand_mw: Floats, added_mvar: Floats) -> None:
        """Keep this interval's figures for tomorrow, and drop those that are over a day old."""
        units = self._units
        wanted = units.wanted()
        self._past[step] = {
            ADDED_MW: demand_mw - units.system.demand_mw,
            ADDED_MVAR: added_mvar,
            LOAD_MW: units.shedding.load.real,
            LOAD_MVAR: units.shedding.load.imag,
            AVAILABLE_MW: units.available_mw(),
            WANTED_MW: wanted.real,
            WANTED_MVAR: wanted.imag,
            **{column: values.copy() for column, values in units.series.given.items()},
        }
        self._past.pop(step - self._calendar.steps_of_longest_day, None)

    def _later_count(self, step: int) -> int:
        return max(int(min(self._horizon, self.intervals - step)) - 1, 0)

    def _unknown(self, name: str, count: int) -> Floats:
        """A forecast of this name for so many intervals, of which nothing is known."""
        width = self._units.grid.node_count if name in BY_NODE else len(self._units.fleet)
        return np.full((count, width), np.nan)

    def _expected_after(self, step: int) -> Expected:
        """The forecast from the next interval to the horizon's end, filled in from a day before."""
        count = self._later_count(step)
        expected = {}
        for name, given_rows in self._given.items():
            expected[name] = self._unknown(name, count)
            expected[name][: len(given_rows)] = given_rows[:count]
        if not self._past:
            return expected
        for row in range(count):
            day_before = self._past.get(self._calendar.day_before(step, row + 1), {})
            for name, values in day_before.items():
                if name not in expected:
                    expected[name] = self._unknown(name, count)
                np.copyto(expected[name][row], values, where=np.isnan(expected[name][row]))
        return expected

    def next_series(self, step: int) -> SeriesValues:
        """What the series are expected to give in the interval after `step`."""
        later = _series_in(self._expected_after(step))
        return {column: rows[0] for column, rows in later.items() if len(rows)}

    def outlook(self, step: int, added_mvar: Floats, lead: int) -> Outlook:
        """The outlook of a plan made in interval `step`, which begins `lead` intervals later."""
        units = self._units
        fleet = units.fleet
        count = max(self._later_count(step) - lead, 0)
        expected = {name: rows[lead:] for name, rows in self._expected_after(step).items()}

        def later(name: str, present: Floats | float = np.nan) -> Floats:
            return or_else(expected.get(name, self._unknown(name, count)), np.asarray(present))

        def later_power(of_mw: str, of_mvar: str, present: Phasors) -> Phasors:
            """Without a forecast of its Q, a power keeps its present power factor."""
            p_mw = later(of_mw, present.real)
            factors = PowerFactors.through(present)
            q_mvar = later(of_mvar, factors.base_mvar + factors.mvar_per_mw * p_mw)
            return p_mw + 1j * q_mvar

        figures = units.figures_with(_series_in(expected))
        self._warn_of_reactive_series(figures)
        available_mw = later(AVAILABLE_MW, units.available_mw())
        wanted = later_power(WANTED_MW, WANTED_MVAR, units.wanted())
        tied_to = wanted
        if units.shedding.any:
            load = later_power(LOAD_MW, LOAD_MVAR, units.shedding.load)
            sheddable = units.shedding.sheddable(load)
            available_mw = or_else(sheddable.real, available_mw)
            tied_to = np.where(units.shedding.is_shedding, sheddable, wanted)
        now = units.reactive.power_factors
        more_mvar_per_mw = PowerFactors.through(tied_to).mvar_per_mw - now.mvar_per_mw

        min_mw, max_mw = units.range_mw(available_mw, wanted.real, figures)
        # An empty or full store must be able to stand still.
        min_mw = np.where(units.stores.is_store, np.minimum(min_mw, 0), min_mw)
        max_mw = np.where(units.stores.is_store, np.maximum(max_mw, 0), max_mw)
        costs = units.costs_by(figures)
        linear, added_slope = fleet.slopes(costs)
        energised = units.grid.energised
        return Outlook(
            interval=step + lead,
            step_s=self._calendar.step_s,
            stores=units.stores.states(),
            figures=figures,
            demand_mw=(units.system.demand_mw + later(ADDED_MW)) * energised,
            more_mvar=np.nan_to_num(later(ADDED_MVAR) - added_mvar) * energised,
            min_mw=min_mw,
            max_mw=max_mw,
            linear=np.broadcast_to(linear, min_mw.shape),
            quadratic=np.broadcast_to(costs.quadratic, min_mw.shape),
            more_mvar_per_mw=more_mvar_per_mw * now.is_tied,
            added_slope=np.broadcast_to(added_slope, (count, len(fleet.segments.unit))),
        )

    def _warn_of_reactive_series(self, later: Figures) -> None:
        """Warn if a limit on reactive or apparent power is expected to change within a plan."""
        present = self._units.fleet.figures
        for column in sorted(self._unwarned_columns):
            follows = later.follows_series(column)
            if follows.any() and (later[column] != present[column])[..., follows].any():
                self._unwarned_columns.remove(column)
                warn(
                    f"The series for {column} holds in each interval, but a plan does not foresee "
                    "it: its later intervals have the present value."
                )
