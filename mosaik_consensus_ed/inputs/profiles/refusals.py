"""The way out for a file whose layout is refused: a table that the user shapes with pandas."""

import contextlib
import statistics
import warnings
from collections.abc import Iterator
from pathlib import Path

from ...model.errors import InputError, noting
from ...model.given_table import Source
from ..tables.rows import is_comment, read_rows

_TITLES = {"profile": "NAME [UNIT]", "prices": "price [MONEY/ENERGY]", "commitment": "NAME"}


class LayoutError(InputError):
    """A file's rows or columns are not arranged as the series that are needed."""


def _reading_in_pandas(path: Path, encoding: str | None) -> str:
    """The call that reads the file, from the first row that is as wide as most are."""
    with warnings.catch_warnings(action="ignore"), noting([]):  # they have been given
        rows = read_rows(path, encoding)
    width = statistics.mode(map(len, rows.cells))
    numbered = zip(rows.numbers, rows.cells, strict=True)
    header = next((n for n, row in numbered if len(row) >= width and not is_comment(row)), 1)
    arguments = [repr(str(path))]
    if rows.delimiter not in ("", ","):
        arguments.append(f"sep={rows.delimiter!r}")
    if header > 1:
        arguments.append(f"skiprows={header - 1}")
    if encoding and rows.delimiter:
        arguments.append(f"encoding={encoding!r}")
    return f"pandas.{'read_csv' if rows.delimiter else 'read_excel'}({', '.join(arguments)})"


@contextlib.contextmanager
def pointing_to_pandas(setting: str, source: Source | None, encoding: str | None) -> Iterator[None]:
    """Ends a `LayoutError` about the file of this setting with the lines that get around it."""
    try:
        yield
    except LayoutError as error:
        if not isinstance(source, Path):
            raise InputError(str(error)) from None
        series = f"table.set_index(TIMES)[VALUES].rename({_TITLES[setting]!r})"
        raise InputError(
            f"{error} Or shape a Series or a DataFrame in Python, filling in the capitals:\n"
            f"  table = {_reading_in_pandas(source, encoding)}\n"
            f"  run_study(..., {setting}={series})"
        ) from None
