"""From the settings to the agents and their communication network."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...inputs.graphs import Edges, edges_of, shape_on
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


def roster_of(system: PowerSystem, options: Options) -> Roster:
    grid = system.circuit.grid
    if options.agent_kind == "units":
        return Roster.of_units(grid, system.node, [unit.id for unit in system.units])
    if options.agent_kind == "areas":
        return Roster.of_areas(grid, system.node, areas_of(system, options.areas))
    return Roster.of_buses(grid, system.node)


def agent_named(name: Any, roster: Roster, system: PowerSystem, where: str) -> int:
    """By its number or its id, or by the name of its bus or its unit."""
    if isinstance(name, str) and name in roster.ids:
        return roster.ids.index(name)
    if roster.kind == "buses":
        return node_at(name, system, where)
    if type(name) is int and name in roster.numbers:
        return int(np.searchsorted(roster.numbers, name))
    if roster.kind == "units" and isinstance(name, str):
        found = find_units(name, {unit.id: unit.name for unit in system.units}, where)
        if len(found) == 1:
            return roster.ids.index(found[0])
    raise InputError(
        f"{where}: there is no agent {shown(name)}. The {roster.kind} are numbered from "
        f"{roster.numbers[0]} to {roster.numbers[-1]}."
    )


def pair_named(names: Any, roster: Roster, system: PowerSystem, where: str) -> list[int]:
    if not isinstance(names, list | tuple) or len(names) != 2:
        raise InputError(
            f"{where}: {shown(names)} is not a pair of {roster.kind}. Write one such as [3, 7]."
        )
    return [agent_named(name, roster, system, where) for name in names]


def _along_the_grid(roster: Roster) -> Ints:
    """Two agents talk if a branch joins buses that they read, or if their units share a bus."""
    if roster.kind == "buses":
        return roster.grid.end_node
    pairs, order = roster.of_node[roster.grid.end_node], np.argsort(roster.home, kind="stable")
    beside = np.array([order[:-1], order[1:]])[:, np.diff(roster.home[order]) == 0]
    return np.hstack([pairs[:, (pairs >= 0).all(axis=0)], beside])


def _of_shape(shape: str, roster: Roster, seed: int) -> Ints:
    """Each island has its own."""
    named, pairs = np.flatnonzero(roster.numbers >= 0), [np.zeros((0, 2), dtype=np.int64)]
    for island in np.unique(roster.island[named]):
        agents = named[roster.island[named] == island]
        pairs.append(agents[np.array(shape_on(shape, len(agents), seed), int).reshape(-1, 2)])
    return np.vstack(pairs).T


def _senders_and_receivers(
    graph: Any, roster: Roster, system: PowerSystem, options: Options
) -> Ints:
    is_directed, grid = False, roster.grid
    if graph == "grid":
        pairs = _along_the_grid(roster)
    elif graph in SHAPES:
        pairs = _of_shape(graph, roster, options.seed)
    else:
        given, is_directed = (
            graph if isinstance(graph, Edges) else edges_of(graph, options.encoding)
        )
        named = [pair_named(pair, roster, system, where) for pair, where in given]
        pairs = np.array(named, dtype=np.int64).reshape(-1, 2).T
    # A user cannot name a transformer's star point, so its agent talks along its windings.
    inside = grid.end_node[:, grid.is_inner[grid.end_node].any(axis=0) & (roster.kind == "buses")]
    return np.hstack(
        [pairs, pairs[::-1, : pairs.shape[1] * (not is_directed)], inside, inside[::-1]]
    )


def _check_ways(pairs: Ints, roster: Roster) -> None:
    """Each agent must hear of each other one that it has links to, if only by way of others."""
    group = connected_components(adjacency(len(roster), pairs), connection="strong")[1]
    if len(lost := np.flatnonzero(group[pairs[0]] != group[pairs[1]])):
        sender, receiver = map(roster.name, pairs[:, lost[0]].tolist())
        raise InputError(
            f"In the graph, {sender} talks to {receiver}, but no way leads back. Every method "
            "needs a strongly connected graph: add edges."
        )


def network_of(roster: Roster, system: PowerSystem, options: Options) -> Network:
    graph = options.graph or ("grid" if options.demand_mw is None else "ring")
    if options.links is not None:
        graph = Edges([(p, f"links, entry {n}") for n, p in enumerate(options.links, 1)], False)
    graphs = graph if isinstance(graph, list) else [graph]
    if "grid" in graphs and options.demand_mw is not None:
        raise InputError(
            f"With {as_typed('demand_mw')} there is no grid to talk along. Say "
            f"{as_typed('graph', 'ring')}."
        )
    turns = [_senders_and_receivers(each, roster, system, options) for each in graphs]
    pairs = np.hstack(turns)
    network = Network(len(roster), pairs, options.link_loss, options.link_delay, options.seed)
    network.pace = Pace(options.round_time_s, options.bandwidth_bit_s, options.latency_s)
    network.names = roster.numbers
    network.take_turns(turns)
    if network.turns.size:
        _check_ways(pairs, roster)
    return network
