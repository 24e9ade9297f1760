"""Numbers with either decimal mark, and with or without grouped thousands."""

import math
import re
from collections.abc import Iterable

from ...model.errors import InputError
from ...model.wording import as_typed
from .rows import Rows

_SPACING = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "'": " ", "’": " "})


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+|\d+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_FORMS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def number(cell: str, decimal: str = ".") -> float:
    """NaN if the cell holds no finite number."""
    cell = cell.translate(_SPACING)
    if not _FORMS[decimal].fullmatch(cell):
        return math.nan
    group = "," if decimal == "." else "."
    value = float(cell.replace(" ", "").replace(group, "").replace(decimal, "."))
    return value if math.isfinite(value) else math.nan


def either_number(cell: str) -> float:
    """For cells in which the decimal mark is in no doubt, such as hours or serial dates."""
    value = number(cell)
    return number(cell, ",") if math.isnan(value) else value


def is_number(cell: str) -> bool:
    return any(form.fullmatch(cell.translate(_SPACING)) for form in _FORMS.values())


def decimal_mark(rows: Rows, cells: Iterable[str], stated: str | None, binds: bool = True) -> str:
    """The mark that most of the telling cells use. `1,234` alone does not tell.

    Unless it `binds`, the `stated` one counts only where no cell tells.
    """
    given = stated and ("," if stated == "comma" else ".")
    if given and binds:
        return given
    votes, doubtful = {".": 0, ",": 0}, {}
    for cell in cells:
        if "." in cell or "," in cell:
            fits = [
                mark for mark, form in _FORMS.items() if form.fullmatch(cell.translate(_SPACING))
            ]
            if len(fits) == 2:
                doubtful["," if "," in cell else "."] = cell
            elif fits:
                votes[fits[0]] += 1
                if votes[fits[0]] > 1000:
                    break
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if given:
        return given
    if "," in doubtful or (doubtful and rows.delimiter == ";"):
        raise InputError(
            f"{rows.path}: in numbers such as '{doubtful.get(',') or doubtful['.']}' the mark may "
            f"be a decimal mark or may group thousands. Say {as_typed('decimal', 'point')} or "
            f"{as_typed('decimal', 'comma')}."
        )
    return "."
