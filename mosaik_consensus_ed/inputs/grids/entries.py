"""The cells of a net that others may change while it runs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .elements import DIRECTION
from .tables import Net

NetEntry = tuple[str, int, str, Any]
"""A table of the net, a row's index, a column, and the value there."""
Columns = Mapping[str, tuple[str, ...]]

# What a pandapower controller may set, beside powers.
CONTROLLED: Columns = {
    **dict.fromkeys(("trafo", "trafo3w"), ("tap_pos",)),
    "shunt": ("step",),
    "gen": ("vm_pu",),
}
# What changes a power flow, beside powers.
SETTINGS: Columns = {
    **dict.fromkeys(("load", "sgen", "storage", "line", "impedance"), ("in_service",)),
    "gen": ("in_service", "vm_pu"),
    "ext_grid": ("vm_pu",),
    "shunt": ("in_service", "step"),
    "switch": ("closed",),
    "trafo": ("in_service", "tap_pos", "sn_mva"),
    "trafo3w": ("in_service", "tap_pos"),
}
POWERS: Columns = dict.fromkeys(("load", "sgen", "storage", "gen"), ("p_mw", "q_mvar", "scaling"))
# What changes no power flow, but the best dispatch.
LIMITS: Columns = {
    "line": ("max_i_ka", "df", "max_loading_percent"),
    "trafo": ("df", "max_loading_percent"),
    **dict.fromkeys(("trafo3w", "impedance"), ("max_loading_percent",)),
    "bus": ("min_vm_pu", "max_vm_pu"),
    **dict.fromkeys(DIRECTION, ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")),
    "poly_cost": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
}


def as_entry(table: str, index: int, name: str, value: Any) -> NetEntry:
    return (
        table,
        int(index),
        name,
        bool(value) if name in ("in_service", "closed") else float(value),
    )


def is_limit(cell: NetEntry) -> bool:
    return cell[2] in LIMITS.get(cell[0], ())


def is_news(net: Net, cell: NetEntry) -> bool:
    table, index, name, value = cell
    if index not in net[table].index:
        return False
    known = net[table].at[index, name] if name in net[table] else np.nan
    return bool(known != value and (known == known or value == value))


def set_entries(net: Net, cells: Sequence[NetEntry]) -> None:
    for table, index, name, value in cells:
        rows = net[table]
        (rows.at if name in POWERS["load"] and name in rows else rows.loc)[index, name] = value


def controlled_entries(net: Net) -> list[NetEntry]:
    return [
        (table, int(index), name, float(value))
        for table, names in CONTROLLED.items()
        for name in names
        for index, value in net[table][name].dropna().items()
    ]
