"""The values that a comparison or a sweep tries for its settings, and their names in its table.

From Python, a value may be an *object*, which no scenario file could hold: a pandapower net, a
pandas table of series, or a user's *code*, which is a function, a class or a channel. A table names
any other value by itself.
"""

import hashlib
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import pandapower as pp
import pandas as pd

from ..inputs.grids.net_text import net_as_text
from ..model.errors import InputError, shown
from ..model.given_table import GivenTable
from ..model.names import key
from ..setting_rules import UserValue
from ..settings import checked_sweep, varied
from .input_files import Settings

Choices = Mapping[str, list]
"""The values to try for each setting. A method's parameter is named as `parameters.NAME`."""


class Combination(NamedTuple):
    """One value for each setting that is varied."""

    values: dict[str, UserValue]
    names: dict[str, UserValue]
    """The same, with its name in place of each object."""


def checked_choices(vary: UserValue, where: str) -> dict[str, list]:
    """Check the values that a user wants to try, and return them under their proper names.

    They may be a list, a range, an array or the like. None among them stands for the setting's
    default. `where` begins the message of any error.
    """
    if not isinstance(vary, Mapping):
        raise InputError(
            f'{where}{shown(vary)} is no dict. Give values by setting, as in {{"seed": [1, 2]}}.'
        )
    choices: dict[str, list] = {}
    for name, values in _with_flat_parameters(vary).items():
        listed = _as_list(values, f"{where}{name}")
        checked = checked_sweep({name: listed}, where)  # this leaves out each None
        proper_name = next(iter(checked), key(name))
        if proper_name in choices:
            raise InputError(f"{where}'{name}' is varied twice. Keep one.")
        others = (value for value in checked.get(proper_name, ()) if value is not None)
        choices[proper_name] = [None if value is None else next(others) for value in listed]
    return choices


def _with_flat_parameters(vary: Mapping[str, UserValue]) -> dict[str, UserValue]:
    """The same, with each entry of a table `parameters` under the name `parameters.NAME`."""
    flat: dict[str, UserValue] = {}
    for name, values in vary.items():
        if name == "parameters" and isinstance(values, Mapping):
            flat |= {f"parameters.{parameter}": each for parameter, each in values.items()}
        else:
            flat[str(name)] = values
    return flat


def _as_list(values: UserValue, what: str) -> list:
    """The values as a list, with Python's numbers in place of numpy's. Refuses a single value."""
    is_single = isinstance(values, str | Mapping | pd.DataFrame) or not isinstance(values, Iterable)
    if is_single:
        raise InputError(f"{what} is {shown(values)}. Give a list of values.")
    return [value.item() if getattr(value, "ndim", None) == 0 else value for value in values]


def is_code(value: UserValue) -> bool:
    """Whether a value is a user's own function, class or channel."""
    return not _is_data(value) and (callable(value) or hasattr(value, "receive"))


def _is_data(value: UserValue) -> bool:
    return isinstance(value, pp.pandapowerNet | GivenTable)


def _is_object(value: UserValue) -> bool:
    """Whether a value is an object, or a list that holds a table of series."""
    if isinstance(value, list):
        return any(isinstance(item, GivenTable) for item in value)
    return _is_data(value) or is_code(value)


def objects_in(settings: Settings) -> dict[str, UserValue]:
    """Those of the settings whose values are objects."""
    return {name: value for name, value in settings.items() if _is_object(value)}


def digest_of_object(value: pp.pandapowerNet | GivenTable) -> str:
    """The SHA-256 of all that a net or a table of series holds."""
    if isinstance(value, GivenTable):
        frame = pd.DataFrame(value.table).reset_index(allow_duplicates=True)
        text = f"{frame.to_csv()}{list(frame.dtypes)}"  # the types have the names of time zones
    else:
        text = net_as_text(value)
    return hashlib.sha256(text.encode()).hexdigest()


def name_of(value: UserValue) -> str:
    """An object's own name, or else a word for its kind."""
    if isinstance(value, pp.pandapowerNet):
        return str(value.name or "net")
    if isinstance(value, GivenTable | list):
        table = getattr(value, "table", None)
        return str(table.name or "table") if isinstance(table, pd.Series) else "table"
    return getattr(value, "__name__", type(value).__name__)


def with_names(values: list) -> list[tuple[UserValue, UserValue]]:
    """Each value with its name in a table. Objects that would share a name are numbered."""
    own_names = [name_of(value) if _is_object(value) else value for value in values]
    counts = Counter(name for name in own_names if isinstance(name, str))
    numbers: Counter[str] = Counter()
    named = []
    for value, name in zip(values, own_names, strict=True):
        is_ambiguous = _is_object(value) and counts[name] > 1
        if is_ambiguous:
            numbers[name] += 1
        named.append((value, f"{name} {numbers[name]}" if is_ambiguous else name))
    return named


def with_chosen(settings: Settings, chosen: Mapping[str, UserValue]) -> dict[str, UserValue]:
    """The settings with one value for each that is varied. A parameter that is None is left out."""
    result = varied(settings, chosen)
    if parameters := result.get("parameters"):
        result["parameters"] = {name: each for name, each in parameters.items() if each is not None}
    return result


def combinations_of(choices: Choices) -> Iterator[Combination]:
    """Each way to choose one value for every setting. The last setting's values change fastest."""
    for named in itertools.product(*map(with_names, choices.values())):
        by_setting = dict(zip(choices, named, strict=True))
        yield Combination(
            values={setting: value for setting, (value, _) in by_setting.items()},
            names={setting: name for setting, (_, name) in by_setting.items()},
        )
