"""How a value is written as a cell of a CSV file in a result folder."""

import functools
import math
from pathlib import Path

import pandas as pd

from .folders import writing

# A spreadsheet may run a cell as a formula if it begins with one of these.
_FORMULA_SIGNS = ("=", "+", "-", "@")
_CONTROL_CHARACTERS = ("\t", "\r")


@functools.lru_cache(maxsize=1024)  # each interval has much the same texts
def text_cell(text: str) -> str:
    """Return a text as a cell, with a leading ' if a spreadsheet would take it for a formula."""
    if text.lstrip().startswith(_FORMULA_SIGNS) or text.startswith(_CONTROL_CHARACTERS):
        return f"'{text}"
    return text


def cell(value: object) -> str:
    """Return any value as a cell.

    A float has 12 significant digits. None, NaN and infinity are blank.
    """
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.12g}" if math.isfinite(value) else ""
    if isinstance(value, str):
        return text_cell(value)
    return str(value)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a whole table, such as that of a comparison or a sweep, as a CSV file."""
    with writing(path, "run the command again"):
        table.map(cell).to_csv(path, index=False, lineterminator="\n")
