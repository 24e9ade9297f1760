"""The report's maps of the grid, on which each bus is coloured by its price or its voltage.

A map has a dot for each *node*: a bus, several buses that closed switches join, or an inner point
of a device. Nodes stand where the net places them. If the net has no usable places, they are laid
out from the branches alone. A *place* here is a node's x and y. A bus's *band* is the range within
its voltage limits, and a branch is *strained* if it was at or over its limit in any interval. A
`View` is a result folder, reduced to what the report can show.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from ..model.arrays import Floats, Ints
from ..results.grid_map import GridMap, read_grid_map
from .conditions import LEAST_PRICE
from .drawing import GREY, RED, blank_figure
from .view import BusValues, View

# A layout measures each node's distance to at most this many nodes, its *pivots*, and not to all
# others.
_PIVOT_COUNT = 40
# With more nodes than this, a map's dots and lines are drawn as a bitmap within the SVG.
_MAX_VECTOR_NODES = 1000
# With more nodes than this, the dots are not labelled with their buses' numbers.
_MAX_NUMBERED_NODES = 40
# All dots share this area, in square points, so they shrink as the grid grows.
_TOTAL_DOT_AREA = 6000
# Each dot's area is then kept within this range.
_MIN_DOT_AREA = 3
_MAX_DOT_AREA = 130
# The ring around a bus that is outside its band has this many times the area of a dot.
_RING_AREA_PER_DOT_AREA = 2.5


def prices(view: View) -> Figure | None:
    """Draw the buses' prices in the interval in which they differ most, penalties aside."""
    if view.widest_prices is None:
        return None
    return _map(view, view.widest_prices, "Price per MWh", [], least_span=LEAST_PRICE)


def voltages(view: View) -> Figure | None:
    """Draw the buses' voltages when one is furthest out, with rings on those outside their band."""
    bus_values = view.furthest_voltages
    if bus_values is None:
        return None
    out_of_band = view.steps.out_of_band[view.steps.time == bus_values.time].dropna()
    return _map(view, bus_values, "Voltage, p.u.", ringed_buses=" ".join(out_of_band).split())


def _map(
    view: View, bus_values: BusValues, label: str, ringed_buses: list[str], least_span: float = 0
) -> Figure:
    """Draw the grid with its nodes coloured by a value, which `label` names on the colour bar.

    The colours cover at least `least_span`, so that a residue does not look like a difference.
    """
    grid = read_grid_map(view.folder.path)
    branch_nodes = np.array(list(grid["branches"].values()), dtype=int).reshape(-1, 2)
    places = _node_places(grid, branch_nodes)
    is_bitmap = len(places) > _MAX_VECTOR_NODES
    figure = blank_figure(5.5)
    axes = figure.subplots()

    is_strained = np.isin(list(grid["branches"]), view.strained_branches.index)
    branch_lines = LineCollection(
        list(places[branch_nodes]),
        colors=list(np.where(is_strained, RED, GREY)),
        linewidths=np.where(is_strained, 2.5, 0.5),
        rasterized=is_bitmap,
    )
    axes.add_collection(branch_lines)

    bus_ids = [f"bus:{bus}" for bus in grid["buses"]]
    values = bus_values.by_bus.reindex(bus_ids).to_numpy()
    x, y = places.T
    dot_area = np.clip(_TOTAL_DOT_AREA / len(places), _MIN_DOT_AREA, _MAX_DOT_AREA)
    dots = axes.scatter(x, y, s=dot_area, c=values, zorder=2, rasterized=is_bitmap)
    lowest = bus_values.by_bus.min()
    if bus_values.by_bus.max() - lowest < least_span:
        dots.set_clim(lowest, lowest + least_span)
    is_ringed = np.isin(bus_ids, ringed_buses)
    ring_area = _RING_AREA_PER_DOT_AREA * dot_area
    axes.scatter(
        x[is_ringed], y[is_ringed], s=ring_area, c="none", edgecolors=RED, rasterized=is_bitmap
    )
    if len(places) <= _MAX_NUMBERED_NODES:
        _number_buses(axes, grid["buses"], places)

    colour_bar = figure.colorbar(dots, label=label, shrink=0.8)
    colour_bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]
    axes.set_title(bus_values.time, size=9)
    axes.set_axis_off()
    return figure


def _number_buses(axes: Axes, buses: list[int | None], places: Floats) -> None:
    for bus, place in zip(buses, places, strict=True):
        text = "" if bus is None else str(bus)
        axes.annotate(text, place, xytext=(7, 5), textcoords="offset points", size=8)


def _node_places(grid: GridMap, branch_nodes: Ints) -> Floats:
    """Return x and y for each node: the net's own if they are usable, and else a layout."""
    places = np.array([place or [np.nan, np.nan] for place in grid["places"]])
    # An inner point has no bus and so no place. It takes that of a neighbour.
    for node, neighbour in (*branch_nodes, *branch_nodes[:, ::-1]):
        if grid["buses"][node] is None and np.isnan(places[node, 0]):
            places[node] = places[neighbour]

    if np.isnan(places).any():
        return _laid_out(len(places), branch_nodes)
    most_nodes_coincide = len(np.unique(places, axis=0)) < len(places) / 2
    if most_nodes_coincide:
        return _laid_out(len(places), branch_nodes)
    return places


def _laid_out(node_count: int, branch_nodes: Ints) -> Floats:
    """Place the nodes so that their distances are about their numbers of hops in the grid.

    This is pivot multidimensional scaling: the squared hops to a few pivots are centred by column
    and by row, and their two main directions become x and y.
    """
    if node_count < 3:
        return np.column_stack([np.arange(node_count), np.zeros(node_count)]).astype(float)
    weights = np.ones(len(branch_nodes))
    graph = sparse.csr_matrix((weights, branch_nodes.T), (node_count, node_count))
    pivots = np.unique(np.linspace(0, node_count - 1, _PIVOT_COUNT).astype(int))
    hops = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    # A node on another island counts as one hop beyond the furthest that can be reached.
    is_reachable = np.isfinite(hops)
    hops = np.where(is_reachable, hops, hops[is_reachable].max() + 1)

    squared_hops = hops**2
    squared_hops -= squared_hops.mean(axis=0)
    squared_hops -= squared_hops.mean(axis=1, keepdims=True)
    directions, singular_values, _ = np.linalg.svd(squared_hops, full_matrices=False)
    return directions[:, :2] * np.sqrt(singular_values[:2])
