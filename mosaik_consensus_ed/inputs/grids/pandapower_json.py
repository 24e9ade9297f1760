"""Nets as pandapower's `to_json` writes them."""

import json
import math
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.file_io import from_json_dict
from pandapower.io_utils import pp_hook

from ...model.errors import InputError, listing, shown, warn
from .tables import Net


def _decoded(entry: dict) -> Any:
    """pandapower's own decoding, but for what that gets wrong."""
    module, kind = entry.get("_module"), entry.get("_class")
    if module == "numpy" and kind in ("bool", "bool_"):
        return entry["_object"] in ("true", True)  # it would take the text "false" for true
    if kind == "pandapowerNet" and isinstance(entry.get("_object"), str):
        return _as_net(object_from_json(entry["_object"]))
    if kind == "DataFrame" and isinstance(dtypes := entry.get("dtype"), dict):
        # pandas 3's type for text, with which pandas 2 turns a blank into "None".
        entry["dtype"] = {name: "object" if t == "str" else t for name, t in dtypes.items()}
    # A controller of the user's own class is no reason to refuse, unless it is to run.
    return pp_hook(entry, ignore_unknown_objects=True)


def object_from_json(text: str) -> Any:
    return json.loads(text, object_hook=_decoded)


def _as_net(content: Any) -> Net:
    if isinstance(content, pp.pandapowerNet):
        return content
    if not isinstance(content, dict) or "bus" not in content:
        raise ValueError("it holds no pandapower net")
    return from_json_dict(content)  # the oldest files are bare tables


def in_todays_format(net: Net, where: object) -> Net:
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


def _restore_open_ends(net: Net, where: object) -> None:
    """A null at either end of a piecewise cost can only have been infinite."""
    for index, points in net.pwl_cost.points.items():
        if points and points[0][0] is None:
            points[0][0] = -math.inf
        if points and points[-1][1] is None:
            points[-1][1] = math.inf
        if not points or any(value is None for stretch in points for value in stretch):
            raise InputError(f"{where}: pwl_cost {index} lacks a number. Give all its points.")


def _warn_of_blank_minima(net: Net, where: object) -> None:
    """A blank maximum is no limit either way, but a blank minimum is not minus infinity."""
    priced = {
        (row.et, row.element)
        for name in ("poly_cost", "pwl_cost")
        for row in net[name].itertuples()
    }
    blank = [
        f"{table}:{index}"
        for table in ("gen", "sgen", "load")
        if "min_p_mw" in net[table]
        for index, row in net[table][net[table].min_p_mw.isna()].iterrows()
        if (table, index) in priced
        and any(pd.notna(flag) and flag for flag in (row.get("controllable"), row.get("slack")))
    ]
    if blank:
        warn(
            f"{where} has no min_p_mw for {listing(blank)}. pandapower's to_json writes an "
            "infinite limit as a missing one, so if it was infinite, that is lost. In that case "
            "save the net with a finite limit, or with to_excel."
        )


def read_json(text: str, where: object) -> Net:
    net = in_todays_format(_as_net(object_from_json(text)), where)
    for name, empty in pp.create_empty_network(add_stdtypes=False).items():
        # pandapower hands back the raw entry of a table that it cannot decode.
        if isinstance(empty, pd.DataFrame) and isinstance(net.get(name), dict):
            raise ValueError(f"its table {name} is damaged")
    _restore_open_ends(net, where)
    _warn_of_blank_minima(net, where)
    return net
