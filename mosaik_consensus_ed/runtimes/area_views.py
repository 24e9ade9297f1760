"""The local views of areas that run `optimal` for each of their buses, their *members*.

Such an area gets what any area gets: its units and the sums of its meters. It also gets the local
view that each of its members would have as an agent, packed as in `area_inside.py`. It answers with
each member's outputs in its table `_member_outputs`.

An *area* is a part of the grid that has one agent. A *local view* is all that an agent knows
without a message. The *roster* says who the agents are, and which units and meters each has. A
*node* is a bus of the grid's model, in which buses that closed switches join count as one. Each
node is one member. A *port* is one agent's end of a link. A *reading* is the meters' values from
one power flow.
"""

import numpy as np

from ..agents.bus import MEMBER_OUTPUT
from ..agents.compiled import Rows
from ..model.arrays import Flags, Floats, Ints
from ..model.fleet import Fleet
from ..model.grid import Grid
from ..model.method import Reading
from ..model.roster import Roster
from ..settings import Options
from .agent_tables import AgentTable, views_as_arrays
from .area_inside import MEMBER_PORT, NO_LINK, pack_inside
from .handout.meters import DemandLie, DemandLies
from .local_views import CLEARED_OUTPUTS, LocalViews
from .network import NO_PORT, Network
from .turns import Parameters


class AreaViews(LocalViews):
    """Fills the local views of areas, each with those of its members inside."""

    def __init__(
        self,
        roster: Roster,
        fleet: Fleet,
        options: Options,
        network: Network,
        parameters: Parameters,
    ) -> None:
        assert roster.area is not None
        grid = roster.grid
        self._area_of_node = roster.area
        self._area_network = network
        self._member_network = Network(grid.node_count, grid.end_node)
        """A link along every branch of the grid. It carries nothing, and only numbers the ports."""
        member_roster = Roster.of_buses(grid, fleet.node)
        self._members = LocalViews(member_roster, fleet, options, self._member_network, {})
        """The views of the members of all areas. `describe` needs them from its first call."""
        super().__init__(roster, fleet, options, network, parameters)
        self._node_order = np.argsort(roster.area, kind="stable")
        """By row of `_member_outputs`: its node."""
        self.tables["_member_outputs"] = AgentTable.of_owners(
            MEMBER_OUTPUT.dtype, roster.area, len(roster)
        )

    def describe(self, grid: Grid, fleet: Fleet) -> None:
        """Give the areas and their members the present grid, units and constraints."""
        super().describe(grid, fleet)
        self._members.describe(grid, fleet)

    def set_active(self, active: Flags, rebooted: Flags) -> None:
        """Say which areas run. Within an area, each member runs if its bus has power."""
        super().set_active(active, rebooted)
        self._members.buses["_is_active"] = self._grid.energised

    def hand_over(self, reading: Reading, p_mw: Floats) -> None:
        """Wake the areas with a new reading, and give each the local views of its members."""
        super().hand_over(reading, p_mw)
        self._members.demand_lies = self._lies_of_members()
        self._members.hand_over(reading, p_mw)
        insides = [self._inside_of(area) for area in range(len(self.buses))]
        first = np.cumsum([0, *map(len, insides)])
        self.tables["_inside"] = AgentTable(np.concatenate(insides), first)
        self.edition += 1
        self.buses["_readings"] += 1  # by which an area sees that it must unpack its inside again
        member_outputs = self.tables["_member_outputs"].rows
        for name in CLEARED_OUTPUTS:
            if name in member_outputs.dtype.names:
                member_outputs[name] = np.nan

    def _lies_of_members(self) -> DemandLies:
        """Pass an area's lie about its demand on to its members, which share the offset evenly."""
        area = self._area_of_node
        lies: DemandLies = {}
        for liar, (factor, offset_mw) in self.demand_lies.items():
            members = np.flatnonzero(area == liar).tolist()
            lies |= dict.fromkeys(members, DemandLie(factor, offset_mw / len(members)))
        return lies

    def _inside_of(self, area: int) -> np.ndarray:
        """Pack all that one area knows of its members."""
        members = self._members
        nodes = np.flatnonzero(self._area_of_node == area)
        units = members.unit_rows.order[members.tables["units"].indices_of(nodes)]
        view_arrays = views_as_arrays(members.buses, members.tables, nodes)
        return pack_inside(self._ports_of(area, nodes), self.unit_rows.place[units], view_arrays)

    def _ports_of(self, area: int, nodes: Ints) -> Rows:
        """List the ports of an area's members, which are at these nodes, as `MEMBER_PORT`s."""
        member_network = self._member_network
        member_ports = np.flatnonzero(self._area_of_node[member_network.owner] == area)
        far_node = member_network.peer[member_ports]
        far_area = self._area_of_node[far_node]
        is_inside = far_area == area
        area_port = self._area_network.port_between(np.full(len(member_ports), area), far_area)
        area_link = area_port - self._area_network.first_port[area]
        has_way = is_inside | (area_port != NO_PORT)

        ports = np.zeros(len(member_ports), MEMBER_PORT.dtype)
        ports["member"] = np.searchsorted(nodes, member_network.owner[member_ports])
        ports["far_name"] = far_node
        ports["link"] = np.where(is_inside | (area_port == NO_PORT), NO_LINK, area_link)
        ports["is_closed"] = self._members.is_expected[member_ports] & has_way
        return ports

    def node_prices(self) -> Floats:
        """By node: the price that its area has found for it."""
        return self.by_node("price")

    def by_node(self, name: str) -> Floats:
        """Read one output of `MEMBER_OUTPUT` by node. It is NaN where the area does not run."""
        values = np.empty(len(self._node_order))
        values[self._node_order] = self.tables["_member_outputs"].rows[name]
        return np.where(self.buses["_is_active"][self._area_of_node], values, np.nan)
