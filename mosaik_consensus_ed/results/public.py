"""`Results` and `open_results`: a result folder as users open it.

They wrap `reader.ResultFolder`, which leaves times as the text that the files have. Here the times
become timestamps in UTC.
"""

import os
from functools import cached_property

import numpy as np
import pandas as pd

from ..inputs.grids.tables import Net
from ..model.clock import instant_of, zone_named
from ..model.errors import InputError, warn
from .nets import net_at
from .reader import WRONG_PROFILES, ResultFolder
from .record import DISPATCH_COLUMNS
from .unit_totals import unit_totals_of

# A user's time names an interval if it is nearer than this to its start. That is half of the
# shortest interval that a study may have, so no time names two.
_TIME_TOLERANCE = pd.Timedelta(500, "us")


def _with_utc_times(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(time=pd.to_datetime(table.time, utc=True, format="ISO8601"))


class Results:
    """A result folder. Each table is read when it is first used, and its times are in UTC.

    Attributes:
        folder: The folder's path.
        summary: The content of `summary.json`: the settings, the warnings and the totals.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._opened = ResultFolder(folder)
        self.folder = self._opened.path
        self.summary = self._opened.summary
        if self._opened.has_wrong_profiles:
            warn(f"{folder} {WRONG_PROFILES} Run the study again.")

    @property
    def complete(self) -> bool:
        """Whether the run reached its end. That does not say that every interval settled."""
        return bool(self.summary["complete"])

    @cached_property
    def steps(self) -> pd.DataFrame:
        """A row for each interval, with its status, demand, cost, price and effort."""
        return _with_utc_times(self._opened.steps)

    @cached_property
    def dispatch(self) -> pd.DataFrame:
        """A row for each interval and unit, with the unit's powers, voltage and stored energy."""
        table = self._opened.table("dispatch")
        # An earlier release wrote fewer columns.
        blank_columns = {name: np.nan for name in DISPATCH_COLUMNS if name not in table}
        return _with_utc_times(table.assign(**blank_columns))

    @cached_property
    def voltages(self) -> pd.DataFrame:
        """The voltages in p.u., with a row for each interval and a column for each bus."""
        return _with_utc_times(self._opened.table("voltages"))

    @cached_property
    def prices(self) -> pd.DataFrame:
        """The prices per MWh, with a row for each interval and a column for each bus."""
        return _with_utc_times(self._opened.table("prices"))

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """Each agent's estimate of the mismatch in MW, with a column for each bus.

        Only a stepped run of the method `paper` has rows.
        """
        return _with_utc_times(self._opened.table("estimates"))

    @cached_property
    def branches(self) -> pd.DataFrame:
        """The loading and the limit of each interval's most loaded branches."""
        return _with_utc_times(self._opened.table("branches"))

    @cached_property
    def exchanges(self) -> pd.DataFrame:
        """The mismatch and the cost at each power flow, on an interval's way to settling."""
        return _with_utc_times(self._opened.table("exchanges"))

    @cached_property
    def convergence(self) -> pd.DataFrame:
        """The mismatch and the cost against rounds and bytes, within the run's first interval."""
        return _with_utc_times(self._opened.table("convergence"))

    @cached_property
    def trace(self) -> pd.DataFrame:
        """The values that the setting `trace` names, for each round and agent."""
        return _with_utc_times(self._opened.table("trace"))

    @cached_property
    def optimum(self) -> pd.DataFrame:
        """Each agent's price and output in the central solution, if the run has a trace."""
        return _with_utc_times(self._opened.table("optimum"))

    @cached_property
    def events(self) -> pd.DataFrame:
        """A row for each event, with the interval in which it happened."""
        return _with_utc_times(self._opened.table("events"))

    @cached_property
    def units(self) -> pd.DataFrame:
        """A row for each unit, with its name, its bus and its limits."""
        units = self._opened.units()
        # In the CSV file, a name that looks like a formula has a leading '.
        return units.assign(name=units.unit.map(self.summary["unit_names"]))

    @cached_property
    def unit_totals(self) -> pd.DataFrame:
        """A row for each unit, with the energy that it gave, drew and curtailed, its cost and CO2.

        The sums are over every interval that has figures, settled or not. A figure that does not
        apply to a unit, or that an earlier release did not write, is NaN.
        """
        return unit_totals_of(self._opened)

    def net(self, time: object) -> Net:
        """Return the pandapower net with the loads and setpoints of the interval that begins then.

        `time` is a text or a timestamp. One without an offset is in the run's own zone.
        """
        step_number = self._step_that_begins_at(time)
        step = self.steps.iloc[step_number]
        setpoints = self.dispatch[self.dispatch.time == step.time]
        setpoints = setpoints.merge(self.units[["unit", "bus"]])
        if setpoints.empty:
            raise InputError(f"The interval at {time} is {step.status}, and has no setpoints.")
        if step.status != "settled":
            warn(f"The interval at {time} is {step.status}, so its net shows no optimum.")
        return net_at(self._opened, step_number, setpoints)

    def _step_that_begins_at(self, time: object) -> int:
        """Return the position in `steps` of the interval that begins at a user's time."""
        if self._opened.steps.empty:
            raise InputError(f"{self.folder} has no interval. Run the study again.")
        instant_s = instant_of(str(time), zone_named(self._opened.zone_name), "The time")
        wanted = pd.Timestamp(instant_s, unit="s", tz="UTC")
        begins_then = abs(self.steps.time - wanted) < _TIME_TOLERANCE
        if not begins_then.any():
            raise InputError(f"No interval begins at {time}. Give one of results.steps.time.")
        return int(begins_then.argmax())


def open_results(folder: str | os.PathLike[str]) -> Results:
    """Open a result folder as pandas DataFrames."""
    return Results(folder)
