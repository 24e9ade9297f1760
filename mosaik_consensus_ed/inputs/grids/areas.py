"""The division of a grid into areas, for studies in which one agent acts for a whole area.

The areas are either those that the net's buses state, or come from cutting the grid into connected
parts with few *tie lines*, the branches between two areas. The cut is a spectral bisection: it
orders the nodes so that near ones lie together, halves that order, and repeats on each half.

An *area* is a set of nodes. A *node* is a bus, several buses that closed switches join, or an inner
point with no bus, such as a transformer's star point.

Throughout, `end_node` has the shape (2, branches) and holds the nodes at the ends of each branch.
A set of nodes is a mask over all of the grid's nodes.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import laplacian, shortest_path
from scipy.sparse.linalg import eigsh

from ...model.arrays import Flags, Ints
from ...model.errors import InputError, listing
from ...model.grid import Grid, adjacency, components
from ...model.wording import as_typed
from .power_system import PowerSystem

SKEWS = (0.0, -0.1, 0.1, -0.2, 0.2, -0.3, 0.3)
"""The shares by which the first cut is moved off the middle. The grid is divided once with each,
and the division with the least `_Effort` is taken."""

# A smaller set of nodes is too small for the sparse eigenvalue solver, and gets the dense one.
_MIN_NODES_FOR_SPARSE_SOLVER = 4
# The solver finds the eigenvalues nearest to this. It cannot be 0, as a Laplacian is singular.
_EIGENVALUE_SHIFT = -1e-6
# Entries of an eigenvector that agree to so many decimals tie, and keep the order of their nodes.
_EIGENVECTOR_DECIMALS = 9


class _Effort(NamedTuple):
    """What a division into areas costs its agents. Fewer hops go before fewer tie lines."""

    hops: int
    """The distance from the most central area to the farthest one. It costs message rounds."""
    tie_lines: int
    """The number of branches between areas, which costs bytes in the agents' messages."""


def areas_of(system: PowerSystem, count: int | None) -> Ints:
    """Return each node's area, from a cut into `count` parts, or with None, as the net states."""
    grid = system.circuit.grid
    if count is None:
        return _with_inner_nodes(grid, _stated_areas(system))
    if count > grid.node_count:
        raise InputError(
            f"{as_typed('areas')} is {count}, but the grid has {grid.node_count} nodes. Give fewer."
        )
    end_node = grid.end_node[:, grid.closed]
    all_nodes = np.ones(grid.node_count, dtype=bool)
    divisions = [_numbered(_cut(end_node, all_nodes, count, skew)) for skew in SKEWS]
    return min(divisions, key=lambda area: _effort(end_node, area))


def _remedy() -> str:
    return (
        f"Give the net's buses a column area, or have the grid cut, as in {as_typed('areas', 4)}."
    )


def _area_column(buses: pd.DataFrame) -> pd.Series:
    """Return the column `area` of the bus table, or else `zone`, if it has several values."""
    for title in ("area", "zone"):
        if title in buses and buses[title].nunique() > 1:
            return buses[title]
    raise InputError(f"The grid has only one area. {_remedy()}")


def _stated_areas(system: PowerSystem) -> Ints:
    """Return the area that the net states for each node's first bus, and 0 for inner nodes."""
    grid = system.circuit.grid
    labels = _area_column(system.net.bus).loc[list(grid.first_bus.values())]
    if labels.isna().any():
        raise InputError(
            f"Bus {listing(labels.index[labels.isna()])} has no {labels.name}. {_remedy()}"
        )
    area = np.zeros(grid.node_count, dtype=np.int64)
    area[list(grid.first_bus)] = _area_numbers(labels)
    return area


def _area_numbers(labels: pd.Series) -> Ints:
    """Return the labels if all are whole numbers, or else their ranks in alphabetical order."""
    try:
        # By way of text, so that 1.5 is refused and not cut down to 1.
        digits = labels.astype(float).astype(str).str.removesuffix(".0")
        return digits.astype(int).to_numpy()
    except ValueError:
        _, ranks = np.unique(labels.astype(str), return_inverse=True)
        return ranks


def _with_inner_nodes(grid: Grid, area: Ints) -> Ints:
    """Put each node that has no bus, such as a star point, into the area of a neighbouring bus."""
    near_node, far_node = np.hstack([grid.end_node, grid.end_node[::-1]])
    leads_inwards = grid.is_inner[far_node] & ~grid.is_inner[near_node]
    area[far_node[leads_inwards]] = area[near_node[leads_inwards]]
    return area


def _cut(end_node: Ints, nodes: Flags, count: int, skew: float = 0.0) -> list[Flags]:
    """Cut a set of nodes into `count` parts, by halving it again and again.

    The two sides of a cut get nodes in proportion to the parts that they will be cut into. `skew`
    is the share by which the first side of the first cut gets more than that.
    """
    if count == 1:
        return [nodes]
    node_count = int(nodes.sum())
    first_part_count = count // 2
    second_part_count = count - first_part_count
    # Each side needs a node for each part that it is still to be cut into.
    min_size = first_part_count
    max_size = node_count - second_part_count
    wanted_size = round(node_count * first_part_count / count * (1 + skew))
    size = min(max(wanted_size, min_size), max_size)

    first_side = np.isin(np.arange(len(nodes)), _fiedler_order(end_node, nodes)[:size])
    connected_side = _without_stranded_nodes(end_node, nodes, first_side)
    if min_size <= connected_side.sum() <= max_size:
        first_side = connected_side
    first_parts = _cut(end_node, first_side, first_part_count)
    second_parts = _cut(end_node, nodes & ~first_side, second_part_count)
    return first_parts + second_parts


def _without_stranded_nodes(end_node: Ints, nodes: Flags, first_side: Flags) -> Flags:
    """Return the first side of a cut, after moving stranded nodes to the other side.

    A node is *stranded* if no branches within its side connect it to that side's largest piece.
    """
    first_core = _largest_component(end_node, first_side)
    second_core = _largest_component(end_node, nodes & ~first_core)
    return nodes & ~second_core


def _largest_component(end_node: Ints, nodes: Flags) -> Flags:
    """Return the largest subset of the nodes that the branches among them connect."""
    is_inside = nodes[end_node].all(axis=0)
    component = components(len(nodes), end_node[:, is_inside])
    largest = np.bincount(component[nodes]).argmax()
    return nodes & (component == largest)


def _fiedler_order(end_node: Ints, nodes: Flags) -> Ints:
    """Sort nodes by the Fiedler vector, along which nodes that are near each other lie together.

    The Fiedler vector belongs to the second smallest eigenvalue of the graph's Laplacian.
    """
    members = np.flatnonzero(nodes)
    edges = adjacency(len(nodes), end_node)[members][:, members]
    matrix = sparse.csc_array(laplacian(edges + edges.T))
    if len(members) < _MIN_NODES_FOR_SPARSE_SOLVER:
        _, vectors = np.linalg.eigh(matrix.toarray())
        fiedler = vectors[:, 1]
    else:
        start = np.linspace(1, 2, len(members))  # the solver's own start would be random
        values, vectors = eigsh(matrix, 2, sigma=_EIGENVALUE_SHIFT, v0=start)
        fiedler = vectors[:, values.argmax()]
    fiedler = fiedler * np.copysign(1, fiedler[0])  # an eigenvector's sign is arbitrary
    return members[np.argsort(np.round(fiedler, _EIGENVECTOR_DECIMALS), kind="stable")]


def _numbered(parts: list[Flags]) -> Ints:
    """Return each node's part, with the parts numbered in the order of their first nodes."""
    by_first_node = sorted(parts, key=np.argmax)
    return np.argmax(by_first_node, axis=0)


def _effort(end_node: Ints, area: Ints) -> _Effort:
    """Rate a division into areas by the communication that it needs."""
    is_tie_line = area[end_node[0]] != area[end_node[1]]
    tie_line_areas = area[end_node[:, is_tie_line]]
    area_graph = adjacency(area.max() + 1, tie_line_areas)
    hops = shortest_path(area_graph, directed=False, unweighted=True)
    hops_to_farthest = np.where(np.isfinite(hops), hops, 0).max(axis=1)
    return _Effort(hops=int(hops_to_farthest.min()), tie_lines=tie_line_areas.shape[1])
