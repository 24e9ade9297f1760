"""A pandas table that a user gives in place of a file of series, such as a load profile."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

PandasTable = Any
"""A DataFrame or a Series. This layer of the package does not import pandas."""


@dataclass(frozen=True, eq=False)
class GivenTable:
    """A user's DataFrame or Series, wrapped so that it can stand wherever a file's path does.

    Like a path, and unlike the bare table, it can be tested with `if`, be the key of a dict, and
    be named in a message.
    """

    table: PandasTable
    setting: str
    """The setting that the table was given for, with its place in any list: `profile[1]`."""

    def __str__(self) -> str:
        return f"the {type(self.table).__name__} for {self.setting}"


SeriesOrigin = Path | GivenTable
"""Where series are read from."""


def origin_of(given: str | GivenTable) -> SeriesOrigin:
    """Turn a setting's value, which is a file's name or a table, into a `SeriesOrigin`."""
    return Path(given) if isinstance(given, str) else given
