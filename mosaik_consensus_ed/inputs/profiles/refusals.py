"""The error for a file whose layout is not understood, and the way out that its message offers.

Any layout can be given as a pandas table in place of the file. So the message ends with lines of
Python that read the file and shape such a table. A file's *layout* is how its rows and columns are
arranged.
"""

import contextlib
import statistics
import warnings
from collections.abc import Iterator
from pathlib import Path

from ...model.errors import InputError, noting
from ...model.given_table import SeriesOrigin
from ..tables.rows import Rows, is_comment, read_rows

# The title that a series needs, with capitals for what the user fills in.
_TITLE_BY_SETTING = {
    "profile": "NAME [UNIT]",
    "prices": "price [MONEY/ENERGY]",
    "commitment": "NAME",
}


class LayoutError(InputError):
    """A file's rows or columns are not arranged as the series that are needed."""


def no_times_error(path: SeriesOrigin) -> LayoutError:
    """The error for a file in which no column of times is found."""
    return LayoutError(
        f"{path} has no column of times. Give a header row, and below it a time such as "
        "2016-07-01 13:15, or a step number, and the values in each row, separated by commas, "
        "semicolons or tabs."
    )


@contextlib.contextmanager
def pointing_to_pandas(
    setting: str, source: SeriesOrigin | None, encoding: str | None
) -> Iterator[None]:
    """Turns a `LayoutError` about this setting's file into an `InputError` that shows the way out.

    If the source is a pandas table already, the message stays as it is.
    """
    try:
        yield
    except LayoutError as error:
        if not isinstance(source, Path):
            raise InputError(str(error)) from None
        series = f"table.set_index(TIMES)[VALUES].rename({_TITLE_BY_SETTING[setting]!r})"
        raise InputError(
            f"{error} Or shape a Series or a DataFrame in Python, filling in the capitals:\n"
            f"  table = {_pandas_call(source, encoding)}\n"
            f"  run_study(..., {setting}={series})"
        ) from None


def _pandas_call(path: Path, encoding: str | None) -> str:
    """The call of pandas that reads this file, as text."""
    # The file has been read before, so its warnings have been given.
    with warnings.catch_warnings(action="ignore"), noting([]):
        rows = read_rows(path, encoding)
    is_text_file = bool(rows.delimiter)
    header_number = _header_number(rows)

    arguments = [repr(str(path))]
    if is_text_file and rows.delimiter != ",":
        arguments.append(f"sep={rows.delimiter!r}")
    if header_number > 1:
        arguments.append(f"skiprows={header_number - 1}")
    if is_text_file and encoding:
        arguments.append(f"encoding={encoding!r}")
    function = "read_csv" if is_text_file else "read_excel"
    return f"pandas.{function}({', '.join(arguments)})"


def _header_number(rows: Rows) -> int:
    """The number of the likely header: the first row that is as wide as most, and no comment."""
    usual_width = statistics.mode(len(cells) for cells in rows.cells)
    for number, cells in rows.numbered():
        if len(cells) >= usual_width and not is_comment(cells):
            return number
    return 1
