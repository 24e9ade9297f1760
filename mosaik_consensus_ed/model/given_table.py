"""A pandas table that is given in place of a file of series."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True, eq=False)
class GivenTable:
    """A DataFrame or a Series. Unlike these, it is true or false, and a key, as a path is."""

    table: Any
    setting: str
    """The one that it was given for, with its place if that is a list."""

    def __str__(self) -> str:
        return f"the {type(self.table).__name__} for {self.setting}"


Source = Path | GivenTable
"""Where series are read from."""


def source_of(given: str | GivenTable) -> Source:
    return Path(given) if isinstance(given, str) else given
