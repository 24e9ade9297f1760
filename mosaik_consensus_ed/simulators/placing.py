"""Gives each cost row with an entity the bus that this feeds."""

from collections.abc import Mapping, Sequence

from ..inputs.grids.buses import find_bus
from ..inputs.grids.cost_table import CostRow
from ..inputs.grids.tables import Net
from ..model.errors import InputError, listing


def placed(rows: Sequence[CostRow], fed_buses: Mapping[str, list[int]], net: Net) -> list[CostRow]:
    """`fed_buses` has, by an entity's full id, the buses that it feeds."""
    seen: dict[str, str] = {}
    for row in rows:
        if (entity := row.values.get("entity")) is None:
            continue
        if seen.setdefault(entity, row.where) != row.where:
            raise InputError(f"{row.where} repeats the entity of {seen[entity]}. Keep one.")
        buses = fed_buses.get(entity, [])
        if (
            len(buses) != 1
            or find_bus(row.values.setdefault("bus", buses[0]), net, row.where) != buses[0]
        ):
            raise InputError(
                f"{row.where}: {entity} feeds {f'bus {listing(buses)}' if buses else 'no bus'}. In "
                "your own world, connect it to the grid's input for active power at its one bus "
                "before add_dispatch."
            )
    return list(rows)
