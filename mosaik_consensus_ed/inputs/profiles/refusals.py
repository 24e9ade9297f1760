"""The way out for a file whose layout is refused: a table that the user shapes with pandas."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from ...model.errors import InputError
from ...model.given_table import Source


class LayoutError(InputError):
    """A file's rows or columns are not arranged as the series that are needed."""


@contextlib.contextmanager
def pointing_to_pandas(setting: str, source: Source | None) -> Iterator[None]:
    """Ends a `LayoutError` about the file of this setting with the lines that get around it."""
    try:
        yield
    except LayoutError as error:
        if not isinstance(source, Path):
            raise InputError(str(error)) from None
        reader = "read_excel" if source.suffix.lower() == ".xlsx" else "read_csv"
        raise InputError(
            f"{error} Or make a DataFrame with a row for each time and a column for each series:\n"
            f"  table = pandas.{reader}({source.name!r}, index_col=0, parse_dates=True)\n"
            f"  run_study(..., {setting}=table)"
        ) from None
