"""Hands each agent its own part of the grid's model: its branches, its shunt and its held voltage.

The limits on these are constraints, and so belong to `constraints.py`. An agent of a unit or of an
area has no branches, and learns only which of its links stay within its island.

An agent's *local view* is all that it knows without a message: its row of `buses`, and its own rows
of the tables. The *roster* says who the agents are, and which units and meters each has. A *port*
is one agent's end of a link. Its *twin* is the port at the other end.
"""

import numpy as np

from ...agents.compiled import Rows
from ...model.arrays import Flags, sum_by
from ...model.grid import Grid
from ...model.roster import Roster
from ...protocols import borders
from ..network import NO_PORT, Network
from .rows import BranchRows

# In the table `branches`: no link runs along this branch.
_NO_LINK = -1


class GridHandout:
    """Writes what the `Grid` says into the agents' local views."""

    is_expected: Flags
    """By port: whether its agent, when it starts, waits to hear from that neighbour."""

    def __init__(self, buses: Rows, branch_rows: BranchRows, network: Network, is_dc: bool) -> None:
        self._buses = buses
        self._branch_rows = branch_rows
        self._network = network
        self._is_dc = is_dc
        end_agent = branch_rows.end_agent
        self._end_port = network.port_between(end_agent, end_agent[::-1]).ravel()
        """By branch end: the port of the link along that branch, or `NO_PORT`."""
        # An agent calls a link by its place among its own.
        link = self._end_port - network.first_port[end_agent.ravel()]
        branch_rows.set("link", np.where(self._end_port == NO_PORT, _NO_LINK, link))

    def hand_out_branches(self, grid: Grid) -> None:
        """Give each agent at a bus its branches' admittances, and tell it which are closed."""
        rows = self._branch_rows
        end_ids = np.arange(grid.end_node.size).reshape(2, -1)
        rows.set("id", end_ids)
        rows.set("far_id", end_ids[::-1])
        if self._is_dc:
            far_admittance = 1j * grid.dc_susceptance
            rows.set_at_both_ends("own_admittance", -far_admittance)
            rows.set_at_both_ends("far_admittance", far_admittance)
            rows.set("shift_rad", np.outer([1, -1], grid.shift_rad))
        else:
            rows.set_at_both_ends("own_admittance", grid.own_admittance)
            rows.set_at_both_ends("far_admittance", grid.far_admittance)
        joins_two_nodes = grid.end_node[0] != grid.end_node[1]
        is_closed_end = np.tile(grid.closed & joins_two_nodes, 2)
        rows.set("closed", is_closed_end)

        # An agent does not wait to hear along a branch that it knows to be open.
        ports = np.arange(len(self._network.owner))
        is_along_closed_branch = np.isin(ports, self._end_port[is_closed_end])
        is_along_branch = np.isin(ports, self._end_port)
        self.is_expected = is_along_closed_branch | ~is_along_branch

    def hand_out_buses(self, grid: Grid) -> None:
        """Give each agent at a bus its shunt and its held voltage."""
        buses = self._buses
        buses["holds_voltage"] = grid.holds_voltage
        buses["held_vm_pu"] = grid.held_vm_pu
        buses["shunt"] = grid.shunt

    def hand_out_links(self, roster: Roster) -> None:
        """Tell agents that have no branches which of their links stay within their island.

        Each also gets the sum of those links' *tags*, numbers that cancel between a link's two
        ends. By these, a group of agents finds out whether it is the whole island, as in
        `protocols/borders.py`.
        """
        network = self._network
        self.is_expected = roster.island[network.owner] == roster.island[network.peer]
        twins = network.wires["twin"].tolist()
        tags = np.array([borders.tag(port, twin) for port, twin in enumerate(twins)], float)
        self._buses["_border"] = sum_by(network.owner, tags * self.is_expected, len(roster))
