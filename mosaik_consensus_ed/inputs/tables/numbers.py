"""Reads the numbers in a table's cells, with a point or a comma as the decimal mark.

The other mark, a space or an apostrophe may group the thousands. So `1,234` can mean two numbers,
and `decimal_mark` chooses between them from the table's other cells. A cell that is a number with
only one of the two as its decimal mark is a *vote* for that mark.
"""

import math
import re
from collections.abc import Iterable

from ...model.errors import InputError
from ...model.wording import as_typed
from .rows import Rows

# Turns the typographic minus into a hyphen, and each kind of space or apostrophe into a space.
_TO_PLAIN_SIGNS = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "'": " ", "’": " "})
# Once more cells than this show one decimal mark, the rest of a long file is not looked at.
_DECISIVE_VOTES = 1000


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    """The pattern of a number with this decimal mark and this mark between the thousands."""
    whole_part = rf"(?:[1-9]\d{{0,2}}(?:[{grouping} ]\d{{3}})+|\d+)"
    mantissa = rf"(?:{whole_part}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    exponent = r"(?:[eE][+-]?\d+)?"
    return re.compile(f"[+-]?{mantissa}{exponent}")


_PATTERN_BY_DECIMAL_MARK = {
    ".": _number_pattern(decimal=".", grouping=","),
    ",": _number_pattern(decimal=",", grouping="."),
}


def number(cell: str, decimal: str = ".") -> float:
    """The cell's number, read with this decimal mark. NaN if the cell holds no finite number."""
    cell = cell.translate(_TO_PLAIN_SIGNS)
    if not _PATTERN_BY_DECIMAL_MARK[decimal].fullmatch(cell):
        return math.nan
    grouping = "," if decimal == "." else "."
    ungrouped = cell.replace(" ", "").replace(grouping, "")
    value = float(ungrouped.replace(decimal, "."))
    return value if math.isfinite(value) else math.nan


def either_number(cell: str) -> float:
    """The cell's number, read with a decimal point or else with a decimal comma. NaN for no number.

    This is for cells whose decimal mark is in no doubt, such as hours or serial dates.
    """
    value = number(cell)
    return number(cell, ",") if math.isnan(value) else value


def is_number(cell: str) -> bool:
    """Whether the cell has the form of a number, with either decimal mark."""
    cell = cell.translate(_TO_PLAIN_SIGNS)
    return any(pattern.fullmatch(cell) for pattern in _PATTERN_BY_DECIMAL_MARK.values())


def decimal_mark(rows: Rows, cells: Iterable[str], stated: str | None, binds: bool = True) -> str:
    """The decimal mark of these cells of a table: "." or ",".

    The mark with more votes wins, and the point wins a tie. `stated` is the setting `decimal`.
    With `binds`, the setting overrules the votes. Otherwise it counts only if no cell votes.
    """
    stated_mark = None
    if stated:
        stated_mark = "," if stated == "comma" else "."
    if stated_mark and binds:
        return stated_mark

    votes, ambiguous_cells = _count_votes(cells)
    if votes[","] > votes["."]:
        return ","
    if votes["."]:
        return "."
    if stated_mark:
        return stated_mark

    # No cell has voted. 1,234 is then refused as ambiguous. 1.234 is taken to have a decimal point,
    # except in a file with semicolons between its cells, as such files often have decimal commas.
    example = ambiguous_cells.get(",")
    if not example and rows.delimiter == ";":
        example = ambiguous_cells.get(".")
    if example:
        raise InputError(
            f"{rows.path}: in numbers such as '{example}' the mark may "
            f"be a decimal mark or may group thousands. Say {as_typed('decimal', 'point')} or "
            f"{as_typed('decimal', 'comma')}."
        )
    return "."


def _count_votes(cells: Iterable[str]) -> tuple[dict[str, int], dict[str, str]]:
    """For each mark, its votes, and a cell in which it may be a decimal or a thousands mark."""
    votes = {".": 0, ",": 0}
    ambiguous_cells = {}
    for cell in cells:
        if "." not in cell and "," not in cell:
            continue
        text = cell.translate(_TO_PLAIN_SIGNS)
        possible_marks = [
            mark for mark, pattern in _PATTERN_BY_DECIMAL_MARK.items() if pattern.fullmatch(text)
        ]
        if len(possible_marks) == 2:
            written_mark = "," if "," in cell else "."
            ambiguous_cells[written_mark] = cell
        elif possible_marks:
            mark = possible_marks[0]
            votes[mark] += 1
            if votes[mark] > _DECISIVE_VOTES:
                break
    return votes, ambiguous_cells
