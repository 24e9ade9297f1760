"""Figures without a time axis."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .timelines import BLUE, ORANGE, RED, blank
from .view import View

SHOWN_BRANCHES, SHOWN_UNITS = 10, 25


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
