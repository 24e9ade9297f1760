"""Each node's area: the net's own, or a cut into connected parts with few tie lines."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import laplacian, shortest_path
from scipy.sparse.linalg import eigsh

from ...model.arrays import Flags, Ints
from ...model.errors import InputError, listing
from ...model.grid import Grid, adjacency, components
from ...model.wording import as_typed
from .power_system import PowerSystem

# The first cut is tried this far from the middle, and the best of these is taken.
SKEWS = (0.0, -0.1, 0.1, -0.2, 0.2, -0.3, 0.3)


def _remedy() -> str:
    return (
        f"Give the net's buses a column area, or have the grid cut, as in {as_typed('areas', 4)}."
    )


def _own_areas(system: PowerSystem) -> Ints:
    """Names that are not whole numbers are numbered in the order of the alphabet."""
    buses, grid = system.net.bus, system.circuit.grid
    named = next(
        (buses[n] for n in ("area", "zone") if n in buses and buses[n].nunique() > 1), None
    )
    if named is None:
        raise InputError(f"The grid has only one area. {_remedy()}")
    named = named.loc[list(grid.first_bus.values())]
    if named.isna().any():
        raise InputError(
            f"Bus {listing(named.index[named.isna()])} has no {named.name}. {_remedy()}"
        )
    try:
        numbers = named.astype(float).astype(str).str.removesuffix(".0").astype(int).to_numpy()
    except ValueError:
        numbers = np.unique(named.astype(str), return_inverse=True)[1]
    area = np.zeros(grid.node_count, dtype=np.int64)
    area[list(grid.first_bus)] = numbers
    return area


def _parts(ends: Ints, nodes: Flags) -> Ints:
    return components(len(nodes), ends[:, nodes[ends].all(axis=0)])


def _largest_part(ends: Ints, nodes: Flags) -> Flags:
    part = _parts(ends, nodes)
    return nodes & (part == np.bincount(part[nodes]).argmax())


def _fiedler_order(ends: Ints, nodes: Flags) -> Ints:
    """The nodes by the Laplacian's second eigenvector, along which near ones lie together."""
    at = np.flatnonzero(nodes)
    edges = adjacency(len(nodes), ends)[at][:, at]
    matrix = sparse.csc_array(laplacian(edges + edges.T))
    if len(at) < 4:
        vector = np.linalg.eigh(matrix.toarray())[1][:, 1]
    else:
        values, vectors = eigsh(matrix, 2, sigma=-1e-6, v0=np.linspace(1, 2, len(at)))
        vector = vectors[:, values.argmax()]
    return at[np.argsort(np.round(vector * np.copysign(1, vector[0]), 9), kind="stable")]


def _cut(ends: Ints, nodes: Flags, count: int, skew: float = 0.0) -> list[Flags]:
    """By spectral bisection. What a cut strands goes to the other side."""
    if count == 1:
        return [nodes]
    size, first = int(nodes.sum()), count // 2
    taken = min(max(round(size * first / count * (1 + skew)), first), size - count + first)
    side = np.isin(np.arange(len(nodes)), _fiedler_order(ends, nodes)[:taken])
    whole = nodes & ~_largest_part(ends, nodes & ~_largest_part(ends, side))
    side = whole if first <= whole.sum() <= size - count + first else side
    return [*_cut(ends, side, first), *_cut(ends, nodes & ~side, count - first)]


def _effort(ends: Ints, area: Ints) -> tuple[int, int]:
    """The hops from the most central area, which cost rounds, and the ties, which cost bytes."""
    ties, count = area[ends[:, area[ends[0]] != area[ends[1]]]], area.max() + 1
    hops = shortest_path(adjacency(count, ties), directed=False, unweighted=True)
    return int(np.where(np.isfinite(hops), hops, 0).max(axis=1).min()), ties.shape[1]


def _with_inner_nodes(grid: Grid, area: Ints) -> Ints:
    """Each lies in the area of one of its buses."""
    near, far = np.hstack([grid.end_node, grid.end_node[::-1]])
    at = grid.is_inner[far] & ~grid.is_inner[near]
    area[far[at]] = area[near[at]]
    return area


def areas_of(system: PowerSystem, count: int | None) -> Ints:
    grid = system.circuit.grid
    if count is None:
        return _with_inner_nodes(grid, _own_areas(system))
    if count > grid.node_count:
        raise InputError(
            f"{as_typed('areas')} is {count}, but the grid has {grid.node_count} nodes. Give fewer."
        )
    ends = grid.end_node[:, grid.closed]
    cuts = (_cut(ends, np.ones(grid.node_count, dtype=bool), count, skew) for skew in SKEWS)
    areas = (np.argmax(sorted(parts, key=np.argmax), axis=0) for parts in cuts)
    return min(areas, key=lambda area: _effort(ends, area))
