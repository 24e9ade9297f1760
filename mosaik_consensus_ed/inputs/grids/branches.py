"""The ids, ratings, angle limits, charging and switch states of a net's branches.

`circuit` needs these for the electrical model, and pandapower's own matrices do not hold them.
A branch's *id* is its table and index, such as `line:3`. A three-winding transformer is three
branches, such as `trafo3w:0:hv`, that meet in its star point. An array *by end* has the shape
(2, branches): row 0 is the from or high-voltage end, and row 1 is the other end.

A *net* is a grid as pandapower holds it. *Charging* is the reactive power that a branch's shunt
capacitance gives. pandapower's transformers can give none, so the MATPOWER reader puts theirs into
the buses' shunts, and notes the amounts in the columns `CHARGING`.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...model.arrays import Flags, Floats
from ...model.errors import InputError
from .flow_options import flow_options
from .tables import ANGLE_LIMITS, CHARGING, Net, column

# The windings of a three-winding transformer, in pandapower's order, each with the end of its
# branch that lies at a bus. The other end is the star point, which has no rating.
_BUS_END_OF_WINDING = {"hv": 0, "mv": 1, "lv": 1}
SWITCH_TYPE_OF_TABLE = {"line": "l", "trafo": "t"}
"""The tables of the branches that can be opened during a run, with the `et` of their switches."""
_BUS_COLUMNS_OF_TABLE = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus")}


class BranchRatings(NamedTuple):
    """The ids and ratings of a net's branches, in the order of pandapower's branch matrix."""

    ids: list[str]
    rating_mva: Floats
    """By end: the flow at 100% loading, or infinity. A current counts at nominal voltage."""
    max_loading: Floats
    """The share of its rating that each branch may carry, or infinity."""


def describe_branches(converted_net: Net, end_kv: Floats, rates_power: bool) -> BranchRatings:
    """Return the id, the ratings and the loading limit of each branch, as pandapower takes them.

    pandapower must have built its matrices on `converted_net`. `end_kv` is the nominal voltage by
    end. With `rates_power`, a transformer's rating limits its apparent power and not its current.
    """
    ids: list[str] = []
    rating_mva = np.full(end_kv.shape, np.inf)
    max_loading = np.ones(end_kv.shape[1])
    rows_of_table = converted_net._pd2ppc_lookups["branch"]
    for table_name in sorted(rows_of_table, key=rows_of_table.get):
        rows = slice(*rows_of_table[table_name])
        table = converted_net[table_name]
        if table_name == "switch":
            table = table[converted_net._impedance_bb_switches]
        suffixes = [""]
        if table_name == "trafo3w":
            suffixes = [f":{winding}" for winding in _BUS_END_OF_WINDING]
        ids += [f"{table_name}:{index}{suffix}" for suffix in suffixes for index in table.index]
        max_loading_percent = column(table, "max_loading_percent", 100)
        max_loading[rows] = np.tile(max_loading_percent, len(suffixes)) / 100
        rating_mva[:, rows] = _ratings_mva(table_name, table, end_kv[:, rows], rates_power)
    # To pandapower, a rating or a limit of 0 means none.
    return BranchRatings(
        ids=ids,
        rating_mva=np.where(rating_mva > 0, rating_mva, np.inf),
        max_loading=np.where(max_loading > 0, max_loading, np.inf),
    )


def _ratings_mva(table_name: str, table: pd.DataFrame, end_kv: Floats, rates_power: bool) -> Floats:
    """Return the ratings of one table's branches, by end or as one row that holds for both."""
    factor = column(table, "df", 1) * column(table, "parallel", 1)  # df is a derating factor
    if table_name == "line":
        return column(table, "max_i_ka", np.inf) * factor * np.sqrt(3) * end_kv
    if table_name == "trafo":
        rating_mva = table.sn_mva.to_numpy() * factor
        if rates_power:
            return rating_mva
        # The rated current holds at the winding's own voltage, which may not be its bus's.
        winding_kv = table[["vn_hv_kv", "vn_lv_kv"]].to_numpy().T
        return rating_mva * (end_kv / winding_kv)
    if table_name == "trafo3w":
        return _three_winding_ratings_mva(table, end_kv, rates_power)
    if table_name == "impedance" and "max_loading_percent" in table:
        return np.where(table.max_loading_percent.notna(), table.sn_mva, np.inf)
    return np.full(end_kv.shape, np.inf)


def _three_winding_ratings_mva(trafos: pd.DataFrame, end_kv: Floats, rates_power: bool) -> Floats:
    """Return the ratings by end of all high-voltage windings, then all medium, then all low."""
    rating_mva = np.full(end_kv.shape, np.inf)
    for position, (winding, end) in enumerate(_BUS_END_OF_WINDING.items()):
        branches = slice(position * len(trafos), (position + 1) * len(trafos))
        winding_mva = trafos[f"sn_{winding}_mva"]
        if not rates_power:
            winding_mva = winding_mva * (end_kv[end, branches] / trafos[f"vn_{winding}_kv"])
        rating_mva[end, branches] = winding_mva
    return rating_mva


def max_angles_rad(net: Net, ids: list[str]) -> Floats:
    """Return, by end of these branches, how far its voltage's angle may lead the other end's."""
    min_title, max_title = ANGLE_LIMITS
    max_leads_degree: dict[str, tuple[float, float]] = {}
    for table_name in ("line", "trafo", "impedance"):
        table = net[table_name]
        if min_title not in table and max_title not in table:
            continue
        min_degree = column(table, min_title, -np.inf)
        max_degree = column(table, max_title, np.inf)
        crossed = table.index[min_degree > max_degree]
        if len(crossed):
            raise InputError(
                f"{table_name}:{crossed[0]} has a min_angle_degree above its max_angle_degree. "
                "Correct it."
            )
        for index, lowest, highest in zip(table.index, min_degree, max_degree, strict=True):
            max_leads_degree[f"{table_name}:{index}"] = (highest, -lowest)
    by_branch = [max_leads_degree.get(branch_id, (np.inf, np.inf)) for branch_id in ids]
    return np.radians(by_branch).reshape(-1, 2).T


def trafo_charging_mvar(net: Net) -> Floats:
    """Return, by end of each transformer, the part of that bus's shunt that is its charging."""
    return np.array([column(net.trafo, title, 0.0) for title in CHARGING])


def charging_in_shunts_mvar(net: Net, ids: list[str]) -> Floats:
    """Return, by end of these branches, the charging that the net holds in a bus's shunt."""
    trafo_ids = [f"trafo:{index}" for index in net.trafo.index]
    charging_mvar = dict(zip(trafo_ids, trafo_charging_mvar(net).T, strict=True))
    by_branch = [charging_mvar.get(branch_id, (0.0, 0.0)) for branch_id in ids]
    return np.array(by_branch).reshape(-1, 2).T


def ends_joined(net: Net, table_name: str) -> Flags:
    """Return, by end of each line or transformer, whether it is in service and not open there."""
    table = net[table_name]
    is_its_switch = net.switch.et == SWITCH_TYPE_OF_TABLE[table_name]
    open_switches = net.switch[is_its_switch & ~net.switch.closed.astype(bool)]
    open_ends = set(zip(open_switches.element, open_switches.bus, strict=True))
    is_closed = [
        [(index, bus) not in open_ends for index, bus in table[end].items()]
        for end in _BUS_COLUMNS_OF_TABLE[table_name]
    ]
    is_joined = np.array(is_closed, dtype=bool).reshape(2, -1) & table.in_service.to_numpy(bool)
    if flow_options(net).get("neglect_open_switch_branches"):
        # With this option, a branch that is open at one end is left out altogether.
        return is_joined & is_joined[::-1]
    return is_joined
