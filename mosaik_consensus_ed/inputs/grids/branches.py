"""The names, ratings, charging and switch states of a net's branches."""

import numpy as np

from ...model.arrays import Flags, Floats
from ...model.errors import InputError
from .flow_options import flow_options
from .tables import ANGLE_LIMITS, CHARGING, Net, column


def describe_branches(
    work: Net, end_kv: Floats, rates_power: bool
) -> tuple[list[str], Floats, Floats]:
    """Each branch's id, its rating at both ends as pandapower takes it, and its limit."""
    ids, rating, max_loading = [], np.full(end_kv.shape, np.inf), np.ones(end_kv.shape[1])
    for name, (first, last) in sorted(work._pd2ppc_lookups["branch"].items(), key=lambda i: i[1]):
        table, kv, rated = work[name], end_kv[:, first:last], rating[:, first:last]
        if name == "switch":
            table = table[work._impedance_bb_switches]
        sides = (":hv", ":mv", ":lv") if name == "trafo3w" else ("",)
        ids += [f"{name}:{index}{side}" for side in sides for index in table.index]
        max_loading[first:last] = (
            np.tile(column(table, "max_loading_percent", 100), len(sides)) / 100
        )
        share = column(table, "df", 1) * column(table, "parallel", 1)
        if name == "line":
            rated[:] = column(table, "max_i_ka", np.inf) * share * np.sqrt(3) * kv
        elif name == "trafo":
            ratio = 1 if rates_power else kv / table[["vn_hv_kv", "vn_lv_kv"]].to_numpy().T
            rated[:] = table.sn_mva.to_numpy() * share * ratio
        elif name == "trafo3w":
            for part, (side, end) in enumerate((("hv", 0), ("mv", 1), ("lv", 1))):
                rows = slice(part * len(table), (part + 1) * len(table))
                ratio = 1 if rates_power else kv[end, rows] / table[f"vn_{side}_kv"]
                rated[end, rows] = table[f"sn_{side}_mva"] * ratio
        elif name == "impedance" and "max_loading_percent" in table:
            rated[:] = np.where(table.max_loading_percent.notna(), table.sn_mva, np.inf)
    # To pandapower, a rating or a limit of 0 means none.
    return ids, np.where(rating > 0, rating, np.inf), np.where(max_loading > 0, max_loading, np.inf)


def max_angles_rad(net: Net, ids: list[str]) -> Floats:
    """By end: how far its angle may be ahead of the other's."""
    limits: dict[str, tuple[float, float]] = {}
    for name in ("line", "trafo", "impedance"):
        if set(ANGLE_LIMITS) & set(table := net[name]):
            low, high = map(column, [table] * 2, ANGLE_LIMITS, (-np.inf, np.inf))
            for row in table.index[low > high][:1]:
                raise InputError(
                    f"{name}:{row} has a min_angle_degree above its max_angle_degree. Correct it."
                )
            limits |= {
                f"{name}:{i}": (a, -b) for i, a, b in zip(table.index, high, low, strict=True)
            }
    return np.radians([limits.get(name, (np.inf, np.inf)) for name in ids]).reshape(-1, 2).T


def trafo_charging_mvar(net: Net) -> Floats:
    """By (high or low voltage, transformer): the part of that bus's shunt that is its charging."""
    return np.array([column(net.trafo, title, 0.0) for title in CHARGING])


def charging_in_shunts_mvar(net: Net, ids: list[str]) -> Floats:
    """By end of these branches: its charging, where the net has that in its bus's shunt."""
    names = [f"trafo:{index}" for index in net.trafo.index]
    by_name = dict(zip(names, trafo_charging_mvar(net).T, strict=True))
    return np.array([by_name.get(name, (0.0, 0.0)) for name in ids]).reshape(-1, 2).T


def line_ends_joined(net: Net) -> Flags:
    opened = net.switch[(net.switch.et == "l") & ~net.switch.closed.astype(bool)]
    apart = set(zip(opened.element, opened.bus, strict=True))
    joined = [
        [(line, bus) not in apart for line, bus in net.line[side].items()]
        for side in ("from_bus", "to_bus")
    ]
    ends = np.array(joined, dtype=bool).reshape(2, -1) & net.line.in_service.to_numpy(bool)
    return ends & ends[::-1] if flow_options(net).get("neglect_open_switch_branches") else ends
