"""Readers that turn the cells of pandapower's `to_excel` back into the values that the net had.

A cell holds only a number, a flag or text. So `to_excel` writes an infinite number, a list or a
controller as text. `reader_for` picks the *reader* for a column: a function from a cell to its
value. A reader that cannot read a cell raises a ValueError, whose text says what the cell should
hold, such as "a number". `sheet` makes a message of that.
"""

import json
import math
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from .pandapower_json import object_from_json

Cell = Any
"""What openpyxl finds in a cell: None, a flag, a number, text or a time."""
Dtype = Any
"""The numpy or pandas type of a column, or None if the workbook does not state one."""
Reader = Callable[[Cell], object]

_FLAG_OF_TEXT = {"true": True, "false": False, "1": True, "0": False}
_VALUE_OF_WORD = {"true": True, "false": False, "inf": math.inf, "-inf": -math.inf}

_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf)"
# How numpy prints a scalar, as in np.float64(1.5), and an array. The group is what lies inside.
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_NUMPY_ARRAY = re.compile(r"array\(([^()]*\])[^()]*\)")
_COST_SEGMENT = re.compile(rf"\[\s*({_NUMBER})[\s,]+({_NUMBER})[\s,]+({_NUMBER})[\s,]*\]")
# A list of cost segments, after each has been replaced by a hash sign.
_LIST_OF_HASHES = re.compile(r"\[(?:\s*#[\s,]*)+\]")
_TITLE_WITH_MEASURE = re.compile(r"_(mw|mvar|mva|pu|kv|ka|percent|degree)$")

# The columns whose cells hold an object, such as a controller, as JSON.
_JSON_COLUMNS = ("object", "recycle", "q_max_characteristic", "q_min_characteristic")
# The text in these columns is taken as it stands, even if it looks like a number or a flag.
_LABEL_COLUMNS = ("name", "std_type", "profile", "zone", "subnet", "description")


def reader_for(table: str, column: str, dtype: Dtype) -> Reader:
    """Return the reader for a column, by its type if that tells, and otherwise by its title."""
    if dtype is not None and dtype.kind in _READER_OF_NUMPY_LETTER:
        read = _READER_OF_NUMPY_LETTER[dtype.kind]
        # Only pandas' own types of flags and whole numbers can hold a blank.
        return _or_blank(read) if pd.api.types.is_extension_array_dtype(dtype) else read
    if column in _LABEL_COLUMNS:
        return _read_as_it_stands
    if column in _JSON_COLUMNS:
        return _read_json_object
    if column == "geo":
        return _read_geojson
    if (table, column) == ("pwl_cost", "points"):
        return _read_cost_segments
    if table in ("group", "controller") or table.endswith("_std_types"):
        return _read_list_or_scalar
    if _TITLE_WITH_MEASURE.search(column) and table != "user_pf_options":
        return _or_blank(read_number)
    if dtype is None and table != "parameters":  # a version such as 3.0 must stay text
        return _read_number_or_word
    return _read_word


def is_blank(cell: Cell) -> bool:
    """Return whether a cell is empty, or holds only spaces."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def read_number(cell: Cell) -> float:
    """Return the number in a cell, which may be written as text. A blank is NaN."""
    if isinstance(cell, int | float):
        return float(cell)
    if is_blank(cell):
        return math.nan
    text = str(cell).strip().lower()
    if not re.fullmatch(f"{_NUMBER}|nan", text):
        raise ValueError("a number")
    return float(text)


def _read_whole_number(cell: Cell) -> int:
    value = read_number(cell)
    if not value.is_integer():
        raise ValueError("a whole number")
    return int(value)


def _read_unsigned(cell: Cell) -> int:
    value = _read_whole_number(cell)
    if value < 0:
        raise ValueError("a whole number that is not negative")
    return value


def _read_flag(cell: Cell) -> bool:
    text = str(cell).strip().lower()
    if text not in _FLAG_OF_TEXT:
        raise ValueError("TRUE or FALSE")
    return _FLAG_OF_TEXT[text]


_READER_OF_NUMPY_LETTER: dict[str, Reader] = {
    "f": read_number,
    "i": _read_whole_number,
    "u": _read_unsigned,
    "b": _read_flag,
}


def _or_blank(read: Reader) -> Reader:
    """Return a reader that gives None for a blank cell, and leaves any other to `read`."""
    return lambda cell: None if is_blank(cell) else read(cell)


def _read_as_it_stands(cell: Cell) -> object:
    return cell


def _read_word(cell: Cell) -> object:
    """Read a cell of a column of mixed types, in which text may stand for a flag or infinity."""
    if not isinstance(cell, str):
        return cell
    text = cell.strip()
    if not text:
        return None
    return _VALUE_OF_WORD.get(text.lower(), text)


def _read_number_or_word(cell: Cell) -> object:
    """Read a cell of a column of unknown type, in which text may also stand for a number."""
    if isinstance(cell, str) and re.fullmatch(_NUMBER, cell.strip().lower()):
        return float(cell)
    return _read_word(cell)


def _read_list_or_scalar(cell: Cell) -> object:
    """Read a cell that may hold a list as Python prints it. A list that is not sound stays text."""
    if isinstance(cell, str) and cell.startswith("["):
        as_json = _NUMPY_SCALAR.sub(r"\1", cell).replace("'", '"')
        try:
            return json.loads(as_json)
        except ValueError:
            return cell
    return _read_number_or_word(cell)


def _read_cost_segments(cell: Cell) -> list[list[float]]:
    """Return the from MW, to MW and slope of each segment of a piecewise linear cost.

    They may be written as Python prints lists and tuples, or as numpy prints an array.
    """
    text = _NUMPY_SCALAR.sub(r"\1", str(cell))
    text = _NUMPY_ARRAY.sub(r"\1", text)
    text = text.lower().replace("(", "[").replace(")", "]").strip()
    if not _LIST_OF_HASHES.fullmatch(_COST_SEGMENT.sub("#", text)):
        raise ValueError("segments of from, to and slope, such as [[0, 20, 10], [20, 100, 30]]")
    return [[float(number) for number in segment] for segment in _COST_SEGMENT.findall(text)]


def _read_geojson(cell: Cell) -> str | None:
    """Return an element's place as GeoJSON text, or None if the cell holds none.

    Text that was too long for its cell is dropped, as it only serves the map.
    """
    try:
        place = json.loads(cell)
    except (TypeError, ValueError):
        return None
    if isinstance(place, dict):
        return json.dumps(place)
    if isinstance(place, str):  # the text was encoded twice
        return place
    return None


def _read_json_object(cell: Cell) -> object:
    """Return the object, such as a controller, that pandapower has written into a cell as JSON."""
    if not isinstance(cell, str):
        return cell
    try:
        return object_from_json(cell)
    except json.JSONDecodeError:
        raise ValueError("whole JSON text, of which a cell holds 32,767 characters") from None
