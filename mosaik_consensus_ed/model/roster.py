"""Who the agents are, and which units and which buses' meters each of them has.

By the setting `agents`, there is an agent for each node of the grid, for each unit, or for each
area. A *node* is a bus, several buses that closed switches join, or an inner point of a device
such as a three-winding transformer. An *area* is a set of nodes that share one agent. The `Roster`
is the list of the agents, and converts values between nodes, units and agents. An agent *reads* a
node if it gets that node's meter values.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from .arrays import Flags, Floats, Ints, sum_by
from .errors import listing
from .grid import Grid, adjacency, components

_NO_AGENT = -1


def nearest(grid: Grid, candidates: Ints) -> Ints:
    """Return, for each node, the candidate node that is the fewest closed branches away.

    The result is negative for a node that can reach no candidate.
    """
    edges = adjacency(grid.node_count, grid.end_node[:, grid.closed])
    _, _, nearest_candidate = dijkstra(
        edges,
        directed=False,
        indices=np.unique(candidates),
        unweighted=True,
        min_only=True,
        return_predecessors=True,
    )
    return nearest_candidate.astype(np.int64)


@dataclass(frozen=True, eq=False)
class Roster:
    """The agents of a run and their places in the grid, for one state of the grid's switches."""

    kind: str
    """What has an agent: "buses", "units" or "areas"."""
    grid: Grid
    ids: list[str]
    """By agent: its id, such as `bus:3`, `gen:0` or `area:1`."""
    numbers: Ints
    """By agent: the number by which a graph, an event and a channel call it."""
    of_unit: Ints
    """By unit: its agent."""
    home: Ints
    """By agent: its node, or for an area the first of its nodes."""
    area: Ints | None = None
    """By node: the agent of its area. None unless the agents are areas."""

    @classmethod
    def of_buses(cls, grid: Grid, unit_node: Ints) -> "Roster":
        """Place an agent at each node. Its number is its bus, or negative at an inner point."""
        nodes = np.arange(grid.node_count)
        numbers = np.array([grid.first_bus.get(node, -1 - node) for node in nodes.tolist()])
        ids = [f"bus:{number}" for number in numbers]
        return cls("buses", grid, ids, numbers, of_unit=unit_node, home=nodes)

    @classmethod
    def of_units(cls, grid: Grid, unit_node: Ints, ids: list[str]) -> "Roster":
        """Give each unit an agent, which has the unit's id."""
        count = len(ids)
        return cls("units", grid, ids, np.arange(count), of_unit=np.arange(count), home=unit_node)

    @classmethod
    def of_areas(cls, grid: Grid, unit_node: Ints, number: Ints) -> "Roster":
        """Give each area an agent. `number` has the number of each node's area."""
        numbers, home, area = np.unique(number, return_index=True, return_inverse=True)
        ids = [f"area:{area_number}" for area_number in numbers]
        return cls("areas", grid, ids, numbers, of_unit=area[unit_node], home=home, area=area)

    def __len__(self) -> int:
        return len(self.ids)

    def on(self, grid: Grid) -> "Roster":
        """Return the same agents on a grid whose switches may have changed."""
        return self if grid is self.grid else replace(self, grid=grid)

    @cached_property
    def shares(self) -> sparse.csr_array:
        """The share of each node's meter values that each agent reads, by (agent, node).

        An area's agent reads all of its nodes. If the agents are units, a node reports to the
        nearest node that has units, and those units share its values equally.
        """
        if self.area is not None:
            agent_identity = sparse.eye_array(len(self), format="csr")
            return agent_identity[self.area].T.tocsr()

        # A node that reaches no unit reports to a spare last row, which is no agent's home.
        node_identity = sparse.eye_array(self.grid.node_count + 1, format="csr")
        spare_row = -1
        receiver = np.maximum(nearest(self.grid, self.home), spare_row)
        by_receiver = node_identity[receiver].T.tocsr()
        agents_at_home = np.bincount(self.home)[self.home]
        return sparse.diags_array(1 / agents_at_home) @ by_receiver[self.home]

    def by_agent(self, per_node: Floats) -> Floats:
        """Sum the nodes' values, such as their demand, for the agents that read them."""
        return per_node if self.kind == "buses" else self.shares @ per_node

    def of_its_units(self, per_unit: Floats) -> Floats:
        """Sum the units' values, such as their output, for each agent."""
        return sum_by(self.of_unit, per_unit, len(self))

    def any_of(self, nodes: Flags) -> Flags:
        """Mark the agents that read at least one of the marked nodes."""
        if self.kind == "buses":
            return nodes
        return self.shares @ nodes.astype(float) > 0

    def by_node(self, per_agent: Floats) -> Floats:
        """Give each node the mean value of the agents that read it and have a value, or NaN."""
        if self.kind == "buses":
            return per_agent
        weight = self.shares.T @ np.isfinite(per_agent).astype(float)
        weighted_sum = self.shares.T @ np.nan_to_num(per_agent)
        return weighted_sum / np.where(weight, weight, np.nan)

    @cached_property
    def of_node(self) -> Ints:
        """The first agent that reads each node, or -1 if no agent does."""
        agents, nodes = self.shares.nonzero()
        first_agent = np.full(self.grid.node_count, _NO_AGENT)
        # Backwards, since the last assignment to a node is the one that stays.
        first_agent[nodes[::-1]] = agents[::-1]
        return first_agent

    @cached_property
    def energised(self) -> Flags:
        """Whether each agent reads a node that has a path to a slack."""
        return self.any_of(self.grid.energised)

    @cached_property
    def island(self) -> Ints:
        """A label for each agent's island. Areas that closed branches join have the same label."""
        if self.area is None:
            return self.grid.island[self.home]
        joined_areas = self.area[self.grid.end_node[:, self.grid.closed]]
        return components(len(self), joined_areas)

    @cached_property
    def in_several_islands(self) -> Flags:
        """Whether each agent has nodes in more than one energised island. Only an area can."""
        if self.area is None:
            return np.zeros(len(self), dtype=bool)
        is_energised = self.grid.energised
        area_and_island = [self.area[is_energised], self.grid.island[is_energised]]
        distinct_pairs = np.unique(area_and_island, axis=1)
        island_count = np.bincount(distinct_pairs[0], minlength=len(self))
        return island_count > 1

    def name(self, agent: int) -> str:
        """Return what a message calls an agent."""
        return self.grid.node_name(agent) if self.kind == "buses" else self.ids[agent]

    def listed(self, agents: Flags) -> str:
        """List the marked agents' names for a message. The text is empty if none is marked."""
        if not agents.any():
            return ""
        return listing(self.name(agent) for agent in np.flatnonzero(agents).tolist())
