"""Figures without a time axis."""

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from ..model.arrays import Floats
from .timelines import BLUE, GREY, ORANGE, RED, blank
from .view import View

SHOWN_BRANCHES, SHOWN_UNITS = 10, 25
PIVOTS = 40


def outputs(view: View) -> Figure:
    p_mw = pd.Series(view.dispatch_mw[0], list(view.names))
    shown = p_mw[p_mw.abs().nlargest(SHOWN_UNITS).index][::-1]
    figure = blank(1.0 + 0.2 * len(shown))
    axes = figure.subplots()
    axes.barh([view.label(unit) for unit in shown.index], shown, color=BLUE)
    rest = len(p_mw) - len(shown)
    axes.set_xlabel(
        "MW" + f" ({rest} other units give {p_mw.sum() - shown.sum():,.4g} MW)" * (rest > 0)
    )
    axes.margins(y=0.01)
    return figure


def convergence(view: View) -> Figure | None:
    if view.stepped:
        return None
    time = view.steps.time[view.steps.power_flows.idxmax()]
    trace = pd.concat(chunk[chunk.time == time] for chunk in view.folder.chunks("exchanges"))
    if len(trace) < 2 or not view.steps.power_flows.any():
        return None
    figure = blank(2.8)
    left, right = figure.subplots(1, 2)
    left.plot(trace.power_flow, trace.mismatch_mw, "o-", color=ORANGE, markersize=4)
    right.plot(trace.power_flow, trace.cost_per_h, "o-", color=BLUE, markersize=4)
    right.ticklabel_format(axis="y", useOffset=False, style="plain")
    for axes, label in ((left, "Mismatch, MW"), (right, "Cost per hour")):
        axes.set(xlabel="Power flow", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.suptitle(
        f"{time}, {view.steps.rounds[view.steps.power_flows.idxmax()]:,} rounds", size=9
    )
    return figure


def branches(view: View) -> Figure | None:
    shown = view.branches[:SHOWN_BRANCHES][::-1]
    if shown.empty:
        return None
    figure = blank(1.0 + 0.22 * len(shown))
    axes = figure.subplots()
    axes.barh(
        shown.index,
        shown.loading_percent,
        color=np.select([shown.over > 0, shown.binding > 0], [RED, ORANGE], BLUE),
    )
    if shown.loading_percent.max() > 0.3 * shown.limit_percent.min():
        axes.plot(shown.limit_percent, shown.index, "|", color="black", markersize=14)
    axes.set_xlabel("Peak loading, %")
    return figure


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


def price_map(view: View) -> Figure | None:
    if view.widest_spread is None:
        return None
    time, bus_price = view.widest_spread
    grid = view.folder.grid_map()
    ends = np.array(list(grid["branches"].values()), dtype=int).reshape(-1, 2)
    places = np.array([place or [np.nan, np.nan] for place in grid["places"]])
    for near, far in (*ends, *ends[:, ::-1]):
        if grid["buses"][near] is None and np.isnan(places[near, 0]):
            places[near] = places[far]
    if np.isnan(places).any() or len(np.unique(places, axis=0)) < len(places) / 2:
        places = _laid_out(len(places), ends)
    price = bus_price.reindex([f"bus:{bus}" for bus in grid["buses"]]).to_numpy()
    strained = np.isin(list(grid["branches"]), view.branches.query("binding + over > 0").index)
    figure, large = blank(5.5), len(places) > 1000
    axes = figure.subplots()
    colours, widths = np.where(strained, RED, GREY), np.where(strained, 2.5, 0.5)
    axes.add_collection(
        LineCollection(
            list(places[ends]), colors=list(colours), linewidths=widths, rasterized=large
        )
    )
    dots = axes.scatter(
        places[:, 0],
        places[:, 1],
        c=price,
        s=np.clip(6000 / len(places), 3, 130),
        zorder=2,
        rasterized=large,
    )
    if len(places) <= 40:
        for bus, place in zip(grid["buses"], places, strict=True):
            axes.annotate(
                "" if bus is None else str(bus), place, (7, 5), textcoords="offset points", size=8
            )
    figure.colorbar(dots, label="Price per MWh", shrink=0.8).formatter.set_useOffset(False)  # type: ignore[attr-defined]
    axes.set_title(time, size=9)
    axes.set_axis_off()
    return figure
