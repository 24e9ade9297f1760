"""A study with no grid, as a net of one bus with one load and all units."""

from collections.abc import Sequence
from dataclasses import replace

import pandapower as pp

from ...model.errors import InputError
from ...model.wording import as_typed
from .cost_table import CostRow
from .tables import HAS_NO_GRID, Net


def copper_plate(demand_mw: float) -> Net:
    """Its slack is there for pandapower alone, and is no unit."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 1.0))
    pp.create_load(net, 0, demand_mw, name="demand")
    net[HAS_NO_GRID] = True
    return net


def at_its_bus(rows: Sequence[CostRow]) -> list[CostRow]:
    """Each row is a unit. What stands under `unit` is its name."""
    if not rows:
        raise InputError(
            f"{as_typed('demand_mw')} needs units. Give a table of them with "
            f"{as_typed('costs', 'FILE')}, or their rows in the setting units."
        )
    units = []
    for row in rows:
        values = dict(row.values)
        if "bus" in values:
            raise InputError(
                f"{row.where} has a bus, but {as_typed('demand_mw')} has no grid. Leave out one."
            )
        values.setdefault("name", values.get("unit", ""))
        values.pop("unit", None)
        units.append(replace(row, values=values | {"bus": 0}))
    return units
