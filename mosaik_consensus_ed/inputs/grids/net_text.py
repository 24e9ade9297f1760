"""A pandapower net as JSON text that restores it exactly, for sending it to another process.

pandapower's own JSON rounds numbers, and writes infinite ones as null. So this module has a format
of its own. A value is *packed* into JSON like this: None, a flag, a number or text stays as it is.
Anything else becomes a list of a *tag*, which says what it is, and its packed parts. For example,
the tuple `(1, "a")` becomes `["tuple", 1, "a"]`. An array of numbers is packed as its bytes.
"""

import base64
import importlib
import json
import re
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.io_utils import JSONSerializableClass, PPJSONEncoder

from ...model.errors import InputError
from .pandapower_json import object_from_json
from .tables import Net

Packed = None | bool | int | float | str | list
"""A value in the form that is written as JSON: a scalar, or a list of a tag and packed parts."""
_Array = Any
"""A numpy array, or one of pandas' own, such as a Categorical."""

_OPENING = '{"mosaik_consensus_ed_net": '
_IS_RESULT = re.compile("res_.*|.*converged")
_COLLECTION_OF_TAG = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}


def net_as_text(net: Net) -> str:
    """Return text that `net_from_text` turns into an equal net, less private keys like `_ppc`."""
    public_entries = {name: value for name, value in net.items() if not name.startswith("_")}
    packed_json = json.dumps(_packed(public_entries), separators=(",", ":"))
    return _OPENING + packed_json + "}"


def digest_of_net(net: Net) -> int:
    """Return a checksum of a net's data, which the results of a power flow leave unchanged."""
    data = {name: value for name, value in net.items() if not _IS_RESULT.fullmatch(name)}
    return zlib.crc32(net_as_text(data).encode())


def is_net_text(text: str) -> bool:
    """Return whether JSON text was written by `net_as_text`, and not by pandapower."""
    return text.startswith(_OPENING)


def net_from_text(text: str) -> Net:
    """Return the net that `net_as_text` has written."""
    (packed,) = json.loads(text).values()
    # Of the empty net, only its class and its private entries are kept.
    net = pp.create_empty_network(add_stdtypes=False)
    public_names = [name for name in net if not name.startswith("_")]
    for name in public_names:
        del net[name]
    net.update(_unpacked(packed))
    return net


def check_controllers_travel(net: Net) -> None:
    """Refuse a net with a controller in service that would not arrive whole in another process.

    An attribute with no tag in this format is left to pandapower's JSON, which may turn it to text.
    """
    arrived = net_from_text(net_as_text(net)).controller.object
    in_service = net.controller.object[net.controller.in_service.astype(bool)]
    for index, controller in in_service.items():
        arrived_parts = getattr(arrived[index], "__dict__", {})
        for name, part in vars(controller).items():
            if name in arrived_parts and type(arrived_parts[name]) is not type(part):
                raise InputError(
                    f"controller:{index} cannot be sent to another process. Run all in one "
                    "process, or leave out run_control."
                )


def _packed(value: Any) -> Packed:
    """Pack any value that a net may hold."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if value is pd.NA:
        return _tagged("NA")
    if value is pd.NaT:
        return _tagged("NaT")
    match value:
        case np.generic():
            return _tagged("scalar", np.asarray(value))
        case np.ndarray() | pd.api.extensions.ExtensionArray():
            return _packed_array(value)
        case pd.Index():
            return _packed_index(value)
        case pd.Series():
            return _tagged("series", _array_of(value), value.index, value.name)
        case pd.DataFrame():
            columns = [_array_of(column) for _, column in value.items()]
            return _tagged("table", columns, value.index, value.columns)
        case pd.Timestamp():
            return _tagged("time", value.isoformat())
        case dict():
            return _tagged("dict", list(value), list(value.values()))
        case JSONSerializableClass():  # such as a controller
            state = {
                name: part for name, part in vars(value).items() if name not in value.json_excludes
            }
            return _tagged("instance", type(value).__module__, type(value).__name__, state)
    for tag, collection in _COLLECTION_OF_TAG.items():
        if isinstance(value, collection):
            return _tagged(tag, *value)
    return _tagged("other", json.dumps(value, cls=PPJSONEncoder))


def _tagged(tag: str, *parts: object) -> Packed:
    return [tag, *map(_packed, parts)]


def _packed_array(values: _Array) -> Packed:
    """Pack an array: as its bytes if numpy holds it so, and otherwise value by value."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _tagged("categories", values.codes, dtype.categories, bool(dtype.ordered))
    if not isinstance(dtype, np.dtype):
        return _tagged("extension", list(values), str(dtype))
    if dtype.hasobject:
        return _tagged("objects", list(values.flat), values.shape)
    return _tagged("numbers", base64.b64encode(values.tobytes()).decode(), dtype.str, values.shape)


def _packed_index(index: pd.Index) -> Packed:
    """Pack the labels of a table's rows or columns, so that they keep their class."""
    if isinstance(index, pd.MultiIndex):
        return _tagged("levels", [index.get_level_values(level) for level in range(index.nlevels)])
    if isinstance(index, pd.RangeIndex):
        return _tagged("range", index.start, index.stop, index.step, index.name)
    return _tagged("index", _array_of(index), index.name)


def _array_of(labelled: pd.Series | pd.Index) -> _Array:
    """Return the bare values of a series or an index, in the type that they have there."""
    return labelled.to_numpy() if isinstance(labelled.dtype, np.dtype) else labelled.array


def _unpacked(packed: Packed) -> Any:
    """Return the value that `_packed` was given."""
    if not isinstance(packed, list):
        return packed
    tag = packed[0]
    parts = map(_unpacked, packed[1:])
    if tag in _COLLECTION_OF_TAG:
        return _COLLECTION_OF_TAG[tag](parts)
    return _MAKER_OF_TAG[tag](*parts)


def _make_numbers(base64_text: str, dtype: str, shape: tuple[int, ...]) -> np.ndarray:
    """Rebuild an array from its bytes. It is copied, as a view of bytes cannot be written to."""
    return np.frombuffer(base64.b64decode(base64_text), dtype).reshape(shape).copy()


def _make_table(columns: list[_Array], index: pd.Index, titles: pd.Index) -> pd.DataFrame:
    """Rebuild a table. Its labels are set last, as they may repeat and must not align anything."""
    column_at_position = {
        position: pd.Series(values, dtype=values.dtype) for position, values in enumerate(columns)
    }
    table = pd.DataFrame(column_at_position, index=pd.RangeIndex(len(index)))
    table.index = index
    table.columns = titles
    return table


def _make_instance(module: str, class_name: str, state: dict[str, object]) -> object:
    """Rebuild an object such as a controller, or return its state if its class is unknown."""
    try:
        instance_class = getattr(importlib.import_module(module), class_name)
    except (ImportError, AttributeError):
        # The class is from the user's script. Such a controller is refused only if it is to run.
        return state
    if not issubclass(instance_class, JSONSerializableClass):
        raise ValueError(f"{module}.{class_name} is no part of a net")
    return instance_class.from_dict(state)


# Each maker takes the unpacked parts, in the order in which `_packed` lists them after the tag.
_MAKER_OF_TAG: dict[str, Callable[..., object]] = {
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "scalar": lambda array: array[()],
    "numbers": _make_numbers,
    "objects": lambda values, shape: np.fromiter(values, object, len(values)).reshape(shape),
    "extension": lambda values, dtype: pd.array(values, dtype=dtype),
    "categories": pd.Categorical.from_codes,
    "levels": pd.MultiIndex.from_arrays,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "index": lambda values, name: pd.Index(values, values.dtype, name=name, tupleize_cols=False),
    "series": lambda values, index, name: pd.Series(values, index, values.dtype, name),
    "table": _make_table,
    "time": pd.Timestamp,
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "instance": _make_instance,
    "other": object_from_json,
}
