"""The kinds of unit by which the report groups a run that has many, with their names and colours.

A *unit* is anything whose output the dispatch chooses. units.csv names each unit's kind.
"""

from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from .drawing import RED


class Kind(NamedTuple):
    """A kind of unit, as figures and tables show it."""

    title: str
    colour: str


GENERATOR = Kind("Generators", "#b08968")
# Only a folder of an earlier release has this kind. It does not say which of them follow a profile.
_STATIC_GENERATOR = Kind("Static generators", "#e9a94f")
_VARIABLE = Kind("Solar, wind and other variable plants", "#f2cb4e")
_LOAD = Kind("Flexible loads", "#6cc3d5")
_DRAINING_STORE = Kind("Vehicles and other draining stores", "#9a7bc8")
_STORE = Kind("Stores", "#4fa66a")
_GRID = Kind("Grid connection", "#a9b8cc")
SHEDDING = Kind("Shed load", RED)
"""Not a real unit: its output is the load that is shed at its bus, and is part of `unserved_mw`."""

KINDS = (GENERATOR, _STATIC_GENERATOR, _VARIABLE, _LOAD, _DRAINING_STORE, _STORE, _GRID)
"""The kinds of real unit, in the order in which they are stacked outwards from zero."""

_BY_WORD = {
    "grid": _GRID,
    "generator": GENERATOR,
    "variable": _VARIABLE,
    "store": _STORE,
    "draining store": _DRAINING_STORE,
    "load": _LOAD,
    "shedding": SHEDDING,
}
# By the net's table that a unit's id begins with.
_BY_TABLE = {"ext_grid": _GRID, "sgen": _STATIC_GENERATOR, "storage": _STORE, "load": _LOAD}


def kinds_of(units: pd.DataFrame, store_ids: Collection[str]) -> list[Kind]:
    """Return the kind of each row of units.csv, which must be indexed by unit id.

    Where the file names no kind, as in an earlier release, the unit's id and limits decide.
    """
    kinds = []
    for unit_id, unit in units.iterrows():
        can_only_draw = unit.min_p_mw < 0 and unit.max_p_mw <= 0
        table = str(unit_id).partition(":")[0]
        if unit.get("kind") in _BY_WORD:
            kinds.append(_BY_WORD[unit["kind"]])
        elif unit_id in store_ids:
            kinds.append(_STORE)
        elif can_only_draw and table != "ext_grid":
            kinds.append(_LOAD)
        else:
            kinds.append(_BY_TABLE.get(table, GENERATOR))
    return kinds
