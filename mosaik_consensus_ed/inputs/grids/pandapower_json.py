"""The reader for nets that pandapower's `to_json` has written.

It uses pandapower's own decoding, and corrects what that gets wrong. One loss cannot always be
undone: `to_json` writes an infinite number as null. In all functions, `where` names the file or
the text in messages.
"""

import json
import math
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.file_io import from_json_dict
from pandapower.io_utils import pp_hook

from ...model.errors import InputError, listing, shown, warn
from .tables import Net, TableRow


def read_json(text: str, where: object) -> Net:
    """Return the net that JSON text holds, in the format of the installed pandapower."""
    net = in_todays_format(_as_net(object_from_json(text)), where)
    _check_tables_are_decoded(net)
    _restore_open_ends(net, where)
    _warn_of_blank_minima(net, where)
    return net


def object_from_json(text: str) -> Any:
    """Return whatever pandapower has written as JSON text: a net, a controller or any value."""
    return json.loads(text, object_hook=_decoded)


def in_todays_format(net: Net, where: object) -> Net:
    """Convert a net in place to the installed pandapower's format, and check its base values."""
    try:
        pp.convert_format(net, drop_invalid_geodata=True)
    except ValueError as error:
        if "is newer than" not in str(error):
            raise
        raise InputError(
            f"{where} was saved by pandapower {net.version}, in a format that the installed "
            f"{pp.__version__} does not know. Upgrade pandapower."
        ) from None
    for name in ("f_hz", "sn_mva"):
        value = pd.to_numeric(str(net[name]), errors="coerce")
        if not 0 < value < math.inf:
            raise InputError(f"{where}: {name} is {shown(net[name])}. Give a number above 0.")
        if isinstance(net[name], str):
            net[name] = float(value)
    return net


def _decoded(json_object: dict) -> object:
    """Turn one JSON object into the Python object that its keys `_module` and `_class` name."""
    module = json_object.get("_module")
    class_name = json_object.get("_class")
    if module == "numpy" and class_name in ("bool", "bool_"):
        # pandapower would take the text "false" for true.
        return json_object["_object"] in ("true", True)
    if class_name == "pandapowerNet" and isinstance(json_object.get("_object"), str):
        return _as_net(object_from_json(json_object["_object"]))
    dtypes = json_object.get("dtype")
    if class_name == "DataFrame" and isinstance(dtypes, dict):
        # "str" is pandas 3's type for text, with which pandas 2 turns a blank into "None".
        json_object["dtype"] = {
            title: "object" if dtype == "str" else dtype for title, dtype in dtypes.items()
        }
    # A controller of an unknown class, such as the user's own, is refused only if it is to run.
    return pp_hook(json_object, ignore_unknown_objects=True)


def _as_net(content: object) -> Net:
    """Return the net in a file's decoded content, or raise a ValueError if that holds none."""
    if isinstance(content, pp.pandapowerNet):
        return content
    if not isinstance(content, dict) or "bus" not in content:
        raise ValueError("it holds no pandapower net")
    return from_json_dict(content)  # the oldest files are bare tables


def _check_tables_are_decoded(net: Net) -> None:
    """Raise a ValueError for a table that pandapower could not decode, and so left as a dict."""
    for name, usual in pp.create_empty_network(add_stdtypes=False).items():
        if isinstance(usual, pd.DataFrame) and isinstance(net.get(name), dict):
            raise ValueError(f"its table {name} is damaged")


def _restore_open_ends(net: Net, where: object) -> None:
    """Turn a null at either end of a piecewise cost back into the infinity that it must have been.

    The cost is a list of segments, each with its from MW, its to MW and its slope.
    """
    for index, segments in net.pwl_cost.points.items():
        if segments:
            first_segment = segments[0]
            last_segment = segments[-1]
            if first_segment[0] is None:
                first_segment[0] = -math.inf
            if last_segment[1] is None:
                last_segment[1] = math.inf
        if not segments or any(value is None for segment in segments for value in segment):
            raise InputError(f"{where}: pwl_cost {index} lacks a number. Give all its points.")


def _warn_of_blank_minima(net: Net, where: object) -> None:
    """Warn of dispatched rows with a blank `min_p_mw`, which may have been minus infinity.

    A blank maximum means no limit either way, but a blank minimum is not read as minus infinity.
    """
    cost_rows = (*net.poly_cost.itertuples(), *net.pwl_cost.itertuples())
    with_cost = {(row.et, row.element) for row in cost_rows}
    unit_ids = []
    for table_name in ("gen", "sgen", "load"):
        table = net[table_name]
        if "min_p_mw" not in table:
            continue
        for index, row in table[table.min_p_mw.isna()].iterrows():
            if (table_name, index) in with_cost and _is_controllable_or_slack(row):
                unit_ids.append(f"{table_name}:{index}")
    if unit_ids:
        warn(
            f"{where} has no min_p_mw for {listing(unit_ids)}. pandapower's to_json writes an "
            "infinite limit as a missing one, so if it was infinite, that is lost. In that case "
            "save the net with a finite limit, or with to_excel."
        )


def _is_controllable_or_slack(row: TableRow) -> bool:
    return any(pd.notna(flag) and flag for flag in (row.get("controllable"), row.get("slack")))
