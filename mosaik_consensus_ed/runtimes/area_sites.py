"""Hands each area what its own buses would get, were they agents."""

from typing import Any

import numpy as np

from ..agents.bus import MEMBER_OUTPUT
from ..model.arrays import Flags, Floats
from ..model.grid import Grid
from ..model.method import Reading
from ..model.roster import Roster
from ..model.units import Fleet
from ..settings import Options
from .areas import PORT, bundled
from .network import Network
from .shelves import Shelf, parcel_of
from .sites import Sites


class AreaSites(Sites):
    def __init__(
        self, roster: Roster, fleet: Fleet, options: Options, network: Network, *rest: Any
    ) -> None:
        assert roster.area is not None
        self._area, grid = roster.area, roster.grid
        self._inner = Network(grid.node_count, grid.end_node)
        self._cells = Sites(Roster.of_buses(grid, fleet.node), fleet, options, self._inner, {})
        super().__init__(roster, fleet, options, network, *rest)
        self._order = np.argsort(self._area, kind="stable")
        self.shelves["_member_outputs"] = self._shelf(MEMBER_OUTPUT.dtype, self._area)

    def describe(self, grid: Grid, fleet: Fleet) -> None:
        super().describe(grid, fleet)
        self._cells.describe(grid, fleet)

    def set_active(self, active: Flags, rebooted: Flags) -> None:
        super().set_active(active, rebooted)
        self._cells.buses["_is_active"] = self._grid.energised

    def _ports_of(self, area: int, nodes: np.ndarray) -> np.ndarray:
        inner, network = self._inner, self._network
        own = np.flatnonzero(self._area[inner.owner] == area)
        ports, far_area = np.zeros(len(own), PORT.dtype), self._area[inner.peer[own]]
        ports["cell"], ports["far_name"] = np.searchsorted(nodes, inner.owner[own]), inner.peer[own]
        link = network.port_between(np.full(len(own), area), far_area)
        ports["link"] = np.where(far_area == area, -1, link - network.first_port[area])
        ports["is_closed"] = self._cells.is_expected[own] & ((far_area == area) | (link >= 0))
        return ports

    def hand_over(self, reading: Reading, p_mw: Floats) -> None:
        super().hand_over(reading, p_mw)
        cells, insides = self._cells, []
        # An area that lies about its demand spreads the offset evenly.
        cells.feigned = (self.feigned / [np.ones(self._count), np.bincount(self._area)])[
            :, self._area
        ]
        cells.hand_over(reading, p_mw)
        for area in range(self._count):
            nodes = np.flatnonzero(self._area == area)
            units = cells.unit_order[cells.shelves["units"].places_of(nodes)]
            parcel = parcel_of(cells.buses, cells.shelves, nodes)
            insides.append(bundled([self._ports_of(area, nodes), self._unit_place[units], *parcel]))
        first = np.cumsum([0, *map(len, insides)])
        self.shelves["_inside"], self.edition = (
            Shelf(np.concatenate(insides), first),
            self.edition + 1,
        )
        self.buses["_readings"] += 1
        for name in ("_committed_mvar", "_committed_vm_pu"):
            self.shelves["_member_outputs"].rows[name] = np.nan

    def by_node(self, name: str) -> Floats:
        values = np.empty(len(self._order))
        values[self._order] = self.shelves["_member_outputs"].rows[name]
        return np.where(self.buses["_is_active"][self._area], values, np.nan)
