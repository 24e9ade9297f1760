"""From the cells that pandapower's `to_excel` writes, back to the values that the net had.

Each function raises a ValueError that says what the cell should hold.
"""

import json
import math
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from .pandapower_json import object_from_json

_FLAGS = {"true": True, "false": False, "1": True, "0": False}
_WORDS = {"true": True, "false": False, "inf": math.inf, "-inf": -math.inf}
_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf)"
_NUMPY_NAME = re.compile(r"np\.\w+\(([^()]*)\)")
_JSON_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic")
# Text that is taken as it stands, whatever it looks like.
_LABELS = ("name", "std_type", "profile", "zone", "subnet", "description")
Reader = Callable[[Any], Any]


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def number(cell: Any) -> float:
    if isinstance(cell, int | float):
        return float(cell)
    if is_blank(cell):
        return math.nan
    if not re.fullmatch(f"{_NUMBER}|nan", text := str(cell).strip().lower()):
        raise ValueError("a number")
    return float(text)


def whole_number(cell: Any) -> int:
    if not (value := number(cell)).is_integer():
        raise ValueError("a whole number")
    return int(value)


def _count(cell: Any) -> int:
    if (value := whole_number(cell)) < 0:
        raise ValueError("a whole number that is not negative")
    return value


def _flag(cell: Any) -> bool:
    if (text := str(cell).strip().lower()) not in _FLAGS:
        raise ValueError("TRUE or FALSE")
    return _FLAGS[text]


def anything(cell: Any) -> Any:
    """For a column of mixed types, in which an infinite number is written as text."""
    if not isinstance(cell, str):
        return cell
    return _WORDS.get(cell.strip().lower(), cell.strip() or None)


def _number_or_anything(cell: Any) -> Any:
    is_number = isinstance(cell, str) and re.fullmatch(_NUMBER, cell.strip().lower())
    return float(cell) if is_number else anything(cell)


def _stretches(cell: Any) -> list[list[float]]:
    """As Python prints lists and tuples, or numpy an array."""
    text = re.sub(r"array\(([^()]*\])[^()]*\)", r"\1", _NUMPY_NAME.sub(r"\1", str(cell)))
    text = text.lower().replace("(", "[").replace(")", "]").strip()
    stretch = rf"\[\s*({_NUMBER})[\s,]+({_NUMBER})[\s,]+({_NUMBER})[\s,]*\]"
    if not re.fullmatch(r"\[(?:\s*#[\s,]*)+\]", re.sub(stretch, "#", text)):
        raise ValueError("stretches of from, to and slope, such as [[0, 20, 10], [20, 100, 30]]")
    return [list(map(float, found)) for found in re.findall(stretch, text)]


def list_or_anything(cell: Any) -> Any:
    if isinstance(cell, str) and cell.startswith("["):
        try:
            return json.loads(_NUMPY_NAME.sub(r"\1", cell).replace("'", '"'))
        except ValueError:
            return cell
    return _number_or_anything(cell)


def _place(cell: Any) -> str | None:
    """GeoJSON text. One that was too long for a cell is dropped, as it only serves the map."""
    try:
        place = json.loads(cell)
    except (TypeError, ValueError):
        return None
    return json.dumps(place) if isinstance(place, dict) else place if type(place) is str else None


def _object(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    try:
        return object_from_json(cell)
    except json.JSONDecodeError:
        raise ValueError("whole JSON text, of which a cell holds 32,767 characters") from None


def _or_blank(read: Reader) -> Reader:
    return lambda cell: None if is_blank(cell) else read(cell)


def reader_for(table: str, column: str, dtype: Any) -> Reader:
    """`dtype` is None where the workbook does not state it."""
    if dtype is not None and dtype.kind in "fiub":
        read: Any = {"f": number, "i": whole_number, "u": _count, "b": _flag}[dtype.kind]
        return _or_blank(read) if pd.api.types.is_extension_array_dtype(dtype) else read
    if column in _LABELS:
        return lambda cell: cell
    if column in _JSON_COLUMNS:
        return _object
    if column == "geo":
        return _place
    if (table, column) == ("pwl_cost", "points"):
        return _stretches
    if table in ("group", "controller") or table.endswith("_std_types"):
        return list_or_anything
    if re.search(r"_(mw|mvar|mva|pu|kv|ka|percent|degree)$", column) and table != "user_pf_options":
        return _or_blank(number)
    return _number_or_anything if dtype is None and table != "parameters" else anything
