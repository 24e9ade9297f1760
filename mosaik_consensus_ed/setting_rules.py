"""Checks a user's value for one setting, and converts it to the setting's type.

`settings.py` declares each setting as a field of a dataclass. The field's annotation gives the
setting's *kind*, such as `float`, and its metadata are its `Rules`. Values come from the command
line, a scenario file, Python or mosaik, and all of them pass through `checked_value`.

The command line loads this module before it reads its arguments. So it knows the objects of
pandas, numpy and pandapower by their attributes, and imports none of these libraries.

`spec` is always a setting's field. `what` is the beginning of an error's message, which names the
setting.
"""

import datetime
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import Field
from typing import Any, TypedDict, cast, get_args

from .model.clock import zone_name
from .model.errors import InputError, shown, suggestion
from .model.given_table import GivenTable, PandasTable
from .model.names import plain

UserValue = Any
"""Whatever a user has given for a setting."""

_FILE_OR_TABLE = "a file's name, or a pandas DataFrame or Series with the times as its index"
_KIND_IN_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    list: "a list",
    dict: "a table",
}


class Rules(TypedDict, total=False):
    """What a setting accepts beyond, or within, the values of its kind. Each rule is optional."""

    choices: Sequence[str]
    """The only words that it takes."""
    least: float
    """The smallest number that it takes."""
    above: float
    """A number that it must exceed."""
    below: float
    """A number that it must stay under."""
    or_word: str
    """One word that it takes in place of a number."""
    or_number: bool
    """It takes a number in place of text."""
    or_rows: bool
    """It takes a list of rows, or a DataFrame, in place of a file's name."""
    or_table: bool
    """It takes a DataFrame or Series over time in place of a file's name."""
    or_several: bool
    """It takes a list of values, and its option on the command line may be repeated."""
    as_plain: Callable[[UserValue, str], object]
    """A function that replaces all other checks. It gets the value and the setting's name for
    errors, and returns a value that JSON can hold."""
    metavar: str
    """What stands for the value in the command line's help."""


def rules_of(spec: Field) -> Rules:
    """Return the rules that a setting was declared with."""
    return cast(Rules, spec.metadata)


def kind_of(spec: Field) -> type:
    """Return a setting's kind: its annotated type, or the first of several.

    A setting that may be any object in Python is text in a file and on the command line.
    """
    if spec.type is Any:
        return str
    alternatives = get_args(spec.type) or (spec.type,)
    return alternatives[0]


def checked_value(spec: Field, value: UserValue, where: str, position: str = "") -> UserValue:
    """Return a user's value in the form that the setting keeps, or raise an `InputError`.

    `where` begins the error's message, as a scenario file's name does. `position` is such as "[1]"
    if the value is one of a list.
    """
    rules = rules_of(spec)
    kind = kind_of(spec)
    what = f"{where}{spec.name} is {shown(value)}"

    if "as_plain" in rules:
        return rules["as_plain"](value, f"{where}{spec.name}")
    if spec.type is Any and _is_python_object(value):
        return value
    if rules.get("or_table"):
        if isinstance(value, GivenTable):
            return value
        if hasattr(value, "iloc"):  # a DataFrame or a Series
            return GivenTable(value, f"{spec.name}{position}")
    if "or_word" in rules and isinstance(value, str):
        if plain(value) != rules["or_word"]:
            raise InputError(f"{what}. Give {_KIND_IN_WORDS[kind]}, or '{rules['or_word']}'.")
        return rules["or_word"]
    if rules.get("or_several") and isinstance(value, list | tuple):
        return _checked_several(spec, value, where, what)
    if kind is list or rules.get("or_rows"):
        if hasattr(value, "to_dict"):  # a DataFrame or a Series
            return _rows_of(value)
        if isinstance(value, list | tuple):
            return list(value)
    return _checked_single(spec, value, what)


def _is_python_object(value: UserValue) -> bool:
    """Whether a value is a user's own class or function, a pandapower net, or a channel.

    A *channel* is a user's network simulator, which carries the agents' messages.
    """
    return callable(value) or hasattr(value, "bus") or hasattr(value, "receive")


def _checked_several(spec: Field, values: Sequence[UserValue], where: str, what: str) -> UserValue:
    """Check each file or table in a list. From a list of one, return the item and not a list."""
    has_numbers = any(isinstance(value, int | float) for value in values)
    if has_numbers and rules_of(spec).get("or_table"):
        raise InputError(f"{what}. Give {_FILE_OR_TABLE}.")
    checked = [
        checked_value(spec, value, where, f"[{index}]") for index, value in enumerate(values)
    ]
    if not checked or any(isinstance(value, list) for value in checked):
        raise InputError(f"{what}. Give a file, or a list of files.")
    return checked if len(checked) > 1 else checked[0]


def _checked_single(spec: Field, value: UserValue, what: str) -> UserValue:
    """Check that a value is of the setting's kind, and among its choices or within its range."""
    rules = rules_of(spec)
    kind = kind_of(spec)
    value = _converted(value, kind, rules)
    if not _is_of_kind(value, kind):
        wanted = _FILE_OR_TABLE if rules.get("or_table") else _KIND_IN_WORDS[kind]
        raise InputError(f"{what}. Give {wanted}.")

    names_own_code = spec.type is Any and ":" in value  # FILE.py:NAME or MODULE:NAME
    if "choices" in rules and not names_own_code:
        if plain(value) not in rules["choices"]:
            raise InputError(f"{what}. {suggestion(value, rules['choices'])}")
        return plain(value)

    if "least" in rules and value < rules["least"]:
        raise InputError(f"{what}. It must be at least {rules['least']:,}.")
    if "above" in rules and value <= rules["above"]:
        raise InputError(f"{what}. It must be above {rules['above']:,}.")
    if "below" in rules and value >= rules["below"]:
        raise InputError(f"{what}. It must be below {rules['below']:,}.")
    return value


def _is_of_kind(value: UserValue, kind: type) -> bool:
    """Whether a value has exactly this type. So True is no whole number, and NaN is no number."""
    if kind is float:
        return type(value) is float and math.isfinite(value)
    return type(value) is kind


def _converted(value: UserValue, kind: type, rules: Rules) -> UserValue:
    """Convert a value to a setting's kind where nothing is lost, and else leave it as it is."""
    if isinstance(value, datetime.tzinfo):
        value = zone_name(value)

    if kind is str:
        is_path_or_time = isinstance(value, os.PathLike) or hasattr(value, "isoformat")
        is_allowed_number = rules.get("or_number") and type(value) in (int, float)
        if is_path_or_time or is_allowed_number:
            return str(value)
    elif kind in (int, float):
        if hasattr(value, "item") and getattr(value, "size", 1) == 1:  # one number of numpy's
            value = value.item()
        if kind is float and type(value) is int:
            return float(value)
        if kind is int and type(value) is float and value.is_integer():
            return int(value)
    return value


def _rows_of(table: PandasTable) -> list[dict[str, UserValue]]:
    """Return a table's rows as dicts, without their blank cells.

    An index that has a name, or that holds text, becomes a column. Without a name it is `unit`.
    """
    if table.ndim == 1:
        table = table.to_frame()
    if table.index.name is not None or table.index.inferred_type == "string":
        index_name = table.index.name or "unit"
        if index_name not in table:
            table = table.rename_axis(index_name).reset_index()
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    return [{column: cell for column, cell in row.items() if cell is not None} for row in rows]


def plain_values(value: UserValue, what: str) -> dict[str, UserValue]:
    """Check a table of names and values, and turn its arrays into lists. A rule for `as_plain`."""
    if not isinstance(value, Mapping):
        raise InputError(f"{what} is {shown(value)}. Give a table of names and values.")
    return {
        str(name): item.tolist() if hasattr(item, "tolist") else item
        for name, item in value.items()
    }


def file_or_plain_values(value: UserValue, what: str) -> str | dict[str, UserValue]:
    """Check a file's name, or else a table of names and values. A rule for `as_plain`."""
    if isinstance(value, str | os.PathLike):
        return str(value)
    return plain_values(value, what)


def plain_names(value: UserValue, what: str) -> list[str]:
    """Return the distinct names in a list, or in text with commas. A rule for `as_plain`."""
    texts = value if isinstance(value, list | tuple) else [value]
    if not texts or not all(isinstance(text, str) for text in texts):
        raise InputError(f"{what} is {shown(value)}. Give names, such as ['price', 'p_mw'].")
    names = [name.strip() for text in texts for name in text.split(",")]
    return list(dict.fromkeys(names))
