"""The entries of a net that other simulators or controllers may change while a world runs.

A *net* is a grid as pandapower holds it. An *entry* is one value in one of the net's tables, such
as the tap position of a transformer. Changes travel between the grid simulator, the dispatch and
its stand-in as lists of entries. The *stand-in* is the dispatch's own copy of the grid, on which it
tries out its setpoints. This module says which columns can change, and reads and writes their
entries.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .elements import DIRECTION
from .tables import Net

NetEntry = tuple[str, int, str, Any]
"""A table of the net, a row's index, a column, and the number or flag that stands there."""
Columns = Mapping[str, tuple[str, ...]]
"""The titles of some columns, by the name of their table."""

_POWER_COLUMNS = ("p_mw", "q_mvar", "scaling")
_FLAG_COLUMNS = ("in_service", "closed")

POWERS: Columns = dict.fromkeys(("load", "sgen", "storage", "gen"), _POWER_COLUMNS)
"""The columns that give an element's power."""

CONTROLLED: Columns = {
    "trafo": ("tap_pos",),
    "trafo3w": ("tap_pos",),
    "shunt": ("step",),
    "gen": ("vm_pu",),
}
"""The columns that a pandapower controller may set, beside powers."""

SETTINGS: Columns = {
    "load": ("in_service",),
    "sgen": ("in_service",),
    "storage": ("in_service",),
    "line": ("in_service",),
    "impedance": ("in_service",),
    "gen": ("in_service", "vm_pu"),
    "ext_grid": ("vm_pu",),
    "shunt": ("in_service", "step"),
    "switch": ("closed",),
    "trafo": ("in_service", "tap_pos", "sn_mva"),
    "trafo3w": ("in_service", "tap_pos"),
}
"""The columns that change a power flow, beside powers."""

LIMITS: Columns = {
    "line": ("max_i_ka", "df", "max_loading_percent"),
    "trafo": ("df", "max_loading_percent"),
    "trafo3w": ("max_loading_percent",),
    "impedance": ("max_loading_percent",),
    "bus": ("min_vm_pu", "max_vm_pu"),
    **dict.fromkeys(DIRECTION, ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")),
    "poly_cost": ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"),
}
"""The columns that change the best dispatch but no power flow: limits and costs."""


def as_entry(table: str, index: int, name: str, value: Any) -> NetEntry:
    """Return an entry of plain Python types, from a value that a simulator gave for a column."""
    plain_value = bool(value) if name in _FLAG_COLUMNS else float(value)
    return table, int(index), name, plain_value


def is_limit(entry: NetEntry) -> bool:
    """Return whether an entry is a limit or a cost, and so changes no power flow."""
    table, _, title, _ = entry
    return title in LIMITS.get(table, ())


def is_news(net: Net, entry: NetEntry) -> bool:
    """Return whether the net has the entry's row, and its value there differs from the entry's."""
    table, index, title, value = entry
    rows = net[table]
    if index not in rows.index:
        return False
    known = rows.at[index, title] if title in rows else np.nan
    are_both_nan = known != known and value != value  # only NaN differs from itself
    return bool(known != value and not are_both_nan)


def set_entries(net: Net, entries: Sequence[NetEntry]) -> None:
    """Write entries into the net, and add any column that it lacks."""
    for table, index, title, value in entries:
        rows = net[table]
        if title in _POWER_COLUMNS and title in rows:
            rows.at[index, title] = value  # quicker than `loc`, and powers change in each interval
        else:
            rows.loc[index, title] = value


def controlled_entries(net: Net) -> list[NetEntry]:
    """Return the net's tap positions, shunt steps and voltage setpoints, except blank ones."""
    return [
        (table, int(index), title, float(value))
        for table, titles in CONTROLLED.items()
        for title in titles
        for index, value in net[table][title].dropna().items()
    ]
