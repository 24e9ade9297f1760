"""The grid, with each bus coloured by a figure."""

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from ..model.arrays import Floats
from .timelines import GREY, RED, blank
from .view import View

PIVOTS = 40


def _laid_out(count: int, ends: np.ndarray) -> Floats:
    """Places that keep distances in hops about right (pivot multidimensional scaling)."""
    if count < 3:
        return np.column_stack([np.arange(count), np.zeros(count)]).astype(float)
    graph = sparse.csr_matrix((np.ones(len(ends)), ends.T), (count, count))
    pivots = np.unique(np.linspace(0, count - 1, PIVOTS).astype(int))
    hops = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    squared = np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 1) ** 2
    squared -= squared.mean(axis=0)
    squared -= squared.mean(axis=1, keepdims=True)
    directions, sizes, _ = np.linalg.svd(squared, full_matrices=False)
    return directions[:, :2] * np.sqrt(sizes[:2])


def _map(view: View, time: str, by_bus: pd.Series, label: str, ringed: list[str]) -> Figure:
    grid = view.folder.grid_map()
    ends = np.array(list(grid["branches"].values()), dtype=int).reshape(-1, 2)
    places = np.array([place or [np.nan, np.nan] for place in grid["places"]])
    for near, far in (*ends, *ends[:, ::-1]):
        if grid["buses"][near] is None and np.isnan(places[near, 0]):
            places[near] = places[far]
    if np.isnan(places).any() or len(np.unique(places, axis=0)) < len(places) / 2:
        places = _laid_out(len(places), ends)
    names = [f"bus:{bus}" for bus in grid["buses"]]
    strained = np.isin(list(grid["branches"]), view.branches.query("binding + over > 0").index)
    figure, large, size = blank(5.5), len(places) > 1000, np.clip(6000 / len(places), 3, 130)
    axes = figure.subplots()
    colours, widths = np.where(strained, RED, GREY), np.where(strained, 2.5, 0.5)
    axes.add_collection(
        LineCollection(
            list(places[ends]), colors=list(colours), linewidths=widths, rasterized=large
        )
    )
    values, (x, y), is_ringed = by_bus.reindex(names).to_numpy(), places.T, np.isin(names, ringed)
    dots = axes.scatter(x, y, size, values, zorder=2, rasterized=large)
    axes.scatter(x[is_ringed], y[is_ringed], 2.5 * size, "none", edgecolors=RED, rasterized=large)
    if len(places) <= 40:
        for bus, place in zip(grid["buses"], places, strict=True):
            axes.annotate(
                "" if bus is None else str(bus), place, (7, 5), textcoords="offset points", size=8
            )
    figure.colorbar(dots, label=label, shrink=0.8).formatter.set_useOffset(False)  # type: ignore[attr-defined]
    axes.set_title(time, size=9)
    axes.set_axis_off()
    return figure


def prices(view: View) -> Figure | None:
    return view.widest_spread and _map(view, *view.widest_spread, "Price per MWh", [])


def voltages(view: View) -> Figure | None:
    if view.furthest_voltages is None:
        return None
    time, vm_pu = view.furthest_voltages
    out_of_band = view.steps.out_of_band[view.steps.time == time].dropna()
    return _map(view, time, vm_pu, "Voltage, p.u.", " ".join(out_of_band).split())
