"""A study with no grid, represented as a net of one bus that has all the demand and all units.

Such a pandapower net is called a *copper plate*: it has no branches, and so no losses or limits of
its own. With it, the textbook problem of a demand and a table of units runs through the same code
as any other study.

A *study* is a run for which this package builds the mosaik world. A *unit* is anything whose output
the dispatch chooses, and here each is a row of the user's cost table.
"""

from collections.abc import Sequence
from dataclasses import replace

import pandapower as pp

from ...model.errors import InputError
from ...model.wording import as_typed
from .cost_table import CostRow
from .tables import HAS_NO_GRID, Net

_ONLY_BUS = 0


def copper_plate(demand_mw: float) -> Net:
    """Return a net of one bus with one load. Its slack only serves pandapower, and is no unit."""
    net = pp.create_empty_network()
    bus = pp.create_bus(net, vn_kv=1.0)
    pp.create_ext_grid(net, bus)
    pp.create_load(net, bus, demand_mw, name="demand")
    net[HAS_NO_GRID] = True
    return net


def on_copper_plate(rows: Sequence[CostRow]) -> list[CostRow]:
    """Turn each row of a cost table into one that adds a unit at the copper plate's bus.

    The net has no generator that the column `unit` could name, so its text becomes the unit's name.
    """
    if not rows:
        raise InputError(
            f"{as_typed('demand_mw')} needs units. Give a table of them with "
            f"{as_typed('costs', 'FILE')}, or their rows in the setting units."
        )
    placed_rows = []
    for row in rows:
        if "bus" in row.values:
            raise InputError(
                f"{row.where} has a bus, but {as_typed('demand_mw')} has no grid. Leave out one."
            )
        values = dict(row.values)
        label = values.pop("unit", "")
        values.setdefault("name", label)
        values["bus"] = _ONLY_BUS
        placed_rows.append(replace(row, values=values))
    return placed_rows
