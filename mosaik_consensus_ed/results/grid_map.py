"""The file `grid.json` of a result folder, from which the report draws its maps of the grid.

A *node* is a bus, several buses that closed switches join, or an inner point of a device such as a
three-winding transformer.
"""

import json
from pathlib import Path
from typing import TypedDict

import numpy as np

from ..inputs.grids.power_system import PowerSystem
from ..model.errors import clipped
from .files import changed

GRID_MAP_FILE = "grid.json"


class GridMap(TypedDict):
    """The grid's nodes and branches, as `grid.json` holds them."""

    buses: list[int | None]
    """By node: the index of one of its buses. None for an inner point."""
    places: list[list[float] | None]
    """By node: its x and y. None where the net gives no place."""
    branches: dict[str, list[int]]
    """By branch id: the nodes at its two ends."""
    bands: list[list[float | None]]
    """By node: its lowest and highest allowed voltage in p.u. None where there is no limit."""


def grid_map_of(system: PowerSystem) -> GridMap:
    """Describe a power system's grid for its maps."""
    grid = system.circuit.grid
    geo_by_bus = system.net.bus.get("geo", {})
    buses = [grid.first_bus.get(node) for node in range(grid.node_count)]
    bands_pu = np.array([grid.min_vm_pu, grid.max_vm_pu]).T.tolist()
    return GridMap(
        buses=buses,
        places=[_place(geo_by_bus.get(bus)) for bus in buses],
        branches=dict(zip(grid.branch_ids, grid.end_node.T.tolist(), strict=True)),
        bands=[[_limit_or_none(vm_pu) for vm_pu in band] for band in bands_pu],
    )


def _place(geo: object) -> list[float] | None:
    """Return x and y from the GeoJSON that pandapower keeps for a bus, if that is a point."""
    try:
        coordinates = json.loads(str(geo))["coordinates"]
        return [float(value) for value in coordinates[:2]]
    except (ValueError, KeyError, TypeError):
        return None


def _limit_or_none(vm_pu: float) -> float | None:
    """Return a voltage limit, or None for the 0 or infinity that stands for no limit."""
    return vm_pu if 0 < vm_pu < np.inf else None


def read_grid_map(folder: Path) -> GridMap:
    """Read a result folder's `grid.json`. One from an earlier release may have no bands."""
    path = folder / GRID_MAP_FILE
    try:
        content = json.loads(path.read_bytes())
        return GridMap(
            buses=content["buses"],
            places=content["places"],
            branches=content["branches"],
            bands=content.get("bands", []),
        )
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise changed(path, f"{type(error).__name__}: {clipped(error)}") from None
