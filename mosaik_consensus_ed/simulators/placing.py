"""Finds the bus of each unit whose row in the cost table names a mosaik entity.

Such a unit is run by another simulator, for instance a PV plant. It stands at the bus that the user
has connected it to, so its row need not name a bus.
"""

from collections.abc import Mapping, Sequence

from ..inputs.grids.buses import find_bus
from ..inputs.grids.cost_table import CostRow
from ..inputs.grids.tables import Net
from ..model.errors import InputError, listing


def placed(rows: Sequence[CostRow], fed_buses: Mapping[str, list[int]], net: Net) -> list[CostRow]:
    """The same rows, after each one that names an entity has been given that entity's bus.

    `fed_buses` has, by an entity's full id, the buses that it feeds. It is an error if two rows
    name one entity, if an entity does not feed exactly one bus, or if its row names another bus.
    """
    where_first_named: dict[str, str] = {}
    for row in rows:
        entity = row.values.get("entity")
        if entity is None:
            continue
        first_row = where_first_named.setdefault(entity, row.where)
        if first_row != row.where:
            raise InputError(f"{row.where} repeats the entity of {first_row}. Keep one.")

        buses = fed_buses.get(entity, [])
        if len(buses) != 1:
            raise _wrongly_connected(row, entity, buses)
        fed_bus = buses[0]
        named_bus = row.values.setdefault("bus", fed_bus)
        if find_bus(named_bus, net, row.where) != fed_bus:
            raise _wrongly_connected(row, entity, buses)
    return list(rows)


def _wrongly_connected(row: CostRow, entity: str, buses: list[int]) -> InputError:
    """The error for an entity that feeds these buses, and not just the one of its row."""
    fed = f"bus {listing(buses)}" if buses else "no bus"
    return InputError(
        f"{row.where}: {entity} feeds {fed}. In your own world, connect it to the grid's input "
        "for active power at its one bus before add_dispatch."
    )
