"""Makes the agents and their communication network from the settings.

A `Roster` says who the agents are: one for each bus, unit or area. A *graph* says who talks to
whom. It follows the grid's branches, has a shape such as a ring, or is the user's list of edges.
Several graphs take turns. Arrays of *pairs* have shape (2, edges), and hold positions in the
roster. `where` names the user's input for an error message.

An *area* is a group of buses with one agent. A *link* joins two agents that talk to each other, and
its *pace* is its bandwidth and latency. An agent's *home* is the bus at which it sits.
"""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...inputs.graphs import Edges, edges_of, edges_of_shape
from ...inputs.grids.areas import areas_of
from ...inputs.grids.elements import find_units
from ...inputs.grids.power_system import PowerSystem
from ...model.arrays import Ints
from ...model.errors import InputError, shown
from ...model.graphs import SHAPES
from ...model.grid import adjacency
from ...model.roster import Roster
from ...model.wording import as_typed
from ...runtimes.network import Network, Pace
from ...settings import Options
from ..events import node_at

Graph = Any
"""One graph as the settings have it: "grid", a shape's name, a file's, a table, or `Edges`."""


def roster_of(system: PowerSystem, options: Options) -> Roster:
    """Make an agent for each unit, area or bus, as the settings say."""
    grid = system.circuit.grid
    if options.agent_kind == "units":
        return Roster.of_units(grid, system.node, [unit.id for unit in system.units])
    if options.agent_kind == "areas":
        return Roster.of_areas(grid, system.node, areas_of(system, options.areas))
    return Roster.of_buses(grid, system.node)


def agent_named(name: object, roster: Roster, system: PowerSystem, where: str) -> int:
    """Find an agent's position by its number or its id, or by the name of its bus or its unit."""
    if isinstance(name, str) and name in roster.ids:
        return roster.ids.index(name)
    if roster.kind == "buses":
        return node_at(name, system, where)
    if type(name) is int and name in roster.numbers:
        return int(np.searchsorted(roster.numbers, name))
    if roster.kind == "units" and isinstance(name, str):
        unit_ids = find_units(name, {unit.id: unit.name for unit in system.units}, where)
        if len(unit_ids) == 1:
            return roster.ids.index(unit_ids[0])
    raise InputError(
        f"{where}: there is no agent {shown(name)}. The {roster.kind} are numbered from "
        f"{roster.numbers[0]} to {roster.numbers[-1]}."
    )


def pair_named(names: object, roster: Roster, system: PowerSystem, where: str) -> list[int]:
    """Find the positions of the two agents that a user has named as a pair."""
    if not isinstance(names, list | tuple) or len(names) != 2:
        raise InputError(
            f"{where}: {shown(names)} is not a pair of {roster.kind}. Write one such as [3, 7]."
        )
    return [agent_named(name, roster, system, where) for name in names]


def network_of(roster: Roster, system: PowerSystem, options: Options) -> Network:
    """Make the network of links between these agents, with the links' loss, delay and pace."""
    pairs_by_turn = [
        _senders_and_receivers(graph, roster, system, options) for graph in _graphs_in(options)
    ]
    all_pairs = np.hstack(pairs_by_turn)
    network = Network(len(roster), all_pairs, options.link_loss, options.link_delay, options.seed)
    network.pace = Pace(options.round_time_s, options.bandwidth_bit_s, options.latency_s)
    network.names = roster.numbers
    network.take_turns(pairs_by_turn)
    if network.turns.size:  # or else every link always works both ways
        _check_strongly_connected(all_pairs, roster)
    return network


def _graphs_in(options: Options) -> list[Graph]:
    """Return the graphs that the settings ask for, in the order in which they take turns."""
    if options.links is not None:
        entries = enumerate(options.links, 1)
        pairs = [(pair, f"links, entry {number}") for number, pair in entries]
        return [Edges(pairs, is_directed=False)]
    has_grid = options.demand_mw is None
    if not options.graph:
        return ["grid" if has_grid else "ring"]
    graphs = options.graph if isinstance(options.graph, list) else [options.graph]
    if "grid" in graphs and not has_grid:
        raise InputError(
            f"With {as_typed('demand_mw')} there is no grid to talk along. Say "
            f"{as_typed('graph', 'ring')}."
        )
    return graphs


def _senders_and_receivers(
    graph: Graph, roster: Roster, system: PowerSystem, options: Options
) -> Ints:
    """Return one graph as pairs of sender and receiver. A two-way link gives two pairs."""
    is_directed = False
    if graph == "grid":
        pairs = _pairs_along_grid(roster)
    elif graph in SHAPES:
        pairs = _pairs_in_shape(graph, roster, options.seed)
    else:
        edges = graph if isinstance(graph, Edges) else edges_of(graph, options.encoding)
        is_directed = edges.is_directed
        named = [pair_named(pair, roster, system, where) for pair, where in edges.pairs]
        pairs = np.array(named, dtype=np.int64).reshape(-1, 2).T
    all_pairs = [pairs]
    if not is_directed:
        all_pairs.append(pairs[::-1])
    if roster.kind == "buses":
        # A user cannot name a transformer's star point, so its agent talks along its windings.
        grid = roster.grid
        windings = grid.end_node[:, grid.is_inner[grid.end_node].any(axis=0)]
        all_pairs += [windings, windings[::-1]]
    return np.hstack(all_pairs)


def _pairs_along_grid(roster: Roster) -> Ints:
    """Pair the agents that read the two ends of a branch, and those whose units share a bus."""
    if roster.kind == "buses":
        return roster.grid.end_node
    at_branch_ends = roster.of_node[roster.grid.end_node]
    has_both_agents = (at_branch_ends >= 0).all(axis=0)
    # The agents at one bus form a chain.
    in_order_of_buses = np.argsort(roster.home, kind="stable")
    successive = np.array([in_order_of_buses[:-1], in_order_of_buses[1:]])
    is_at_one_bus = np.diff(roster.home[in_order_of_buses]) == 0
    return np.hstack([at_branch_ends[:, has_both_agents], successive[:, is_at_one_bus]])


def _pairs_in_shape(shape: str, roster: Roster, seed: int) -> Ints:
    """Pair the agents of each island in a shape of their own, such as a ring."""
    members = np.flatnonzero(roster.numbers >= 0)  # which leaves out agents inside a device
    edges = [np.zeros((0, 2), dtype=np.int64)]
    for island in np.unique(roster.island[members]):
        agents = members[roster.island[members] == island]
        within_island = np.array(edges_of_shape(shape, len(agents), seed), int).reshape(-1, 2)
        edges.append(agents[within_island])
    return np.vstack(edges).T


def _check_strongly_connected(pairs: Ints, roster: Roster) -> None:
    """Raise `InputError` if a sender cannot hear of its receiver, not even by way of others."""
    _, group = connected_components(adjacency(len(roster), pairs), connection="strong")
    senders, receivers = pairs
    without_way_back = np.flatnonzero(group[senders] != group[receivers])
    if len(without_way_back):
        edge = without_way_back[0]
        sender = roster.name(int(senders[edge]))
        receiver = roster.name(int(receivers[edge]))
        raise InputError(
            f"In the graph, {sender} talks to {receiver}, but no way leads back. Every method "
            "needs a strongly connected graph: add edges."
        )
