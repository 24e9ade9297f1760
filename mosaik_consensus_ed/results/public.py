"""A result folder as users open it."""

import os
from functools import cached_property

import numpy as np
import pandas as pd

from ..model.errors import warn
from .files import read_chunks
from .reader import WRONG_PROFILES, Folder
from .record import DISPATCH_COLUMNS


def _with_times(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(time=pd.to_datetime(table.time, utc=True, format="ISO8601"))


class Results:
    """A result folder. Each table is read when it is first used, and its times are in UTC."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._opened = Folder(folder)
        self.folder, self.summary = self._opened.path, self._opened.summary
        if self._opened.has_wrong_profiles:
            warn(f"{folder} {WRONG_PROFILES} Run the study again.")

    @property
    def complete(self) -> bool:
        """Whether the run reached its end. That does not say that every interval settled."""
        return bool(self.summary["complete"])

    @cached_property
    def steps(self) -> pd.DataFrame:
        return _with_times(self._opened.steps)

    @cached_property
    def dispatch(self) -> pd.DataFrame:
        table = self._opened.table("dispatch")
        return _with_times(table.assign(**{n: np.nan for n in DISPATCH_COLUMNS if n not in table}))

    @cached_property
    def voltages(self) -> pd.DataFrame:
        return _with_times(self._opened.table("voltages"))

    @cached_property
    def prices(self) -> pd.DataFrame:
        return _with_times(self._opened.table("prices"))

    @cached_property
    def branches(self) -> pd.DataFrame:
        return _with_times(self._opened.table("branches"))

    @cached_property
    def exchanges(self) -> pd.DataFrame:
        return _with_times(self._opened.table("exchanges"))

    @cached_property
    def convergence(self) -> pd.DataFrame:
        return _with_times(self._opened.table("convergence"))

    @cached_property
    def events(self) -> pd.DataFrame:
        return _with_times(self._opened.table("events"))

    @cached_property
    def units(self) -> pd.DataFrame:
        units = pd.concat(read_chunks(self.folder / "units.csv"), ignore_index=True)
        return units.assign(name=units.unit.map(self.summary["unit_names"]))


def open_results(folder: str | os.PathLike[str]) -> Results:
    """Open a result folder as pandas DataFrames."""
    return Results(folder)
