"""The report's figures that have no time axis: of one interval, or of the peaks of a whole run.

A function returns None if the run has nothing for its figure to show. A `View` is a result folder,
reduced to what the report can show. A *unit* is anything whose output the dispatch chooses. The
*mismatch* is demand and losses, less generation.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from . import groups
from .conditions import is_short
from .drawing import BLUE, ORANGE, RED, UNSERVED_STYLE, blank_figure
from .view import View

# Only this many of the most loaded branches get a bar.
_MAX_SHOWN_BRANCHES = 10
# At most this many units get a bar of their own. The others get one for each kind.
_MAX_SHOWN_UNITS = 25
# The limits are drawn only if the highest loading is above this share of the lowest limit.
# Otherwise they would dwarf the bars.
_SHARE_OF_LIMIT_WORTH_SHOWING = 0.3


def outputs(view: View) -> Figure:
    """Draw bars for what each unit or kind of unit gives and draws, in a run of one interval."""
    shown = groups.of_outputs(view, _MAX_SHOWN_UNITS, _MAX_SHOWN_UNITS)
    labels = [group.label for group in shown]
    given_mw = [view.outputs.given_mw[0, group.units].sum() for group in shown]
    drawn_mw = np.array([view.outputs.drawn_mw[0, group.units].sum() for group in shown])

    figure = blank_figure(1.0 + 0.2 * len(shown))
    axes = figure.subplots()
    axes.barh(labels, given_mw, color=BLUE)
    if drawn_mw.any():
        axes.barh(labels, -drawn_mw, color=ORANGE)
    if is_short(view.steps).any():
        axes.barh("Unserved", view.steps.unserved_mw, **UNSERVED_STYLE)
    axes.set_xlabel("MW drawn (−) and given (+)" if drawn_mw.any() else "MW")
    axes.margins(y=0.01)
    axes.invert_yaxis()  # bars are drawn from the bottom up
    return figure


def convergence(view: View) -> Figure | None:
    """Draw mismatch and cost at each power flow, for the interval that took the most of them."""
    if view.is_stepped:
        return None
    slowest_row = view.steps.power_flows.idxmax()
    time = view.steps.time[slowest_row]
    # exchanges.csv has a row for each power flow on an interval's way to its result.
    exchanges = pd.concat(chunk[chunk.time == time] for chunk in view.folder.chunks("exchanges"))
    if len(exchanges) < 2 or not view.steps.power_flows.any():
        return None

    figure = blank_figure(2.8)
    mismatch_axes, cost_axes = figure.subplots(1, 2)
    power_flow = exchanges.power_flow
    mismatch_axes.plot(power_flow, exchanges.mismatch_mw, "o-", color=ORANGE, markersize=4)
    mismatch_axes.set_ylabel("Mismatch, MW")
    cost_axes.plot(power_flow, exchanges.cost_per_h, "o-", color=BLUE, markersize=4)
    cost_axes.set_ylabel("Cost per hour")
    cost_axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    for axes in (mismatch_axes, cost_axes):
        axes.set_xlabel("Power flow")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    rounds = view.steps.rounds[slowest_row]
    figure.suptitle(f"{time}, {rounds:,} rounds" if rounds else time, size=9)
    return figure


def branches(view: View) -> Figure | None:
    """Draw a bar for the peak loading of each of the most loaded branches, with its limit."""
    shown = view.branches[:_MAX_SHOWN_BRANCHES][::-1]  # bars are drawn from the bottom up
    if shown.empty:
        return None
    was_over_limit = shown.intervals_over_limit > 0
    was_at_limit = shown.intervals_at_limit > 0
    colours = np.select([was_over_limit, was_at_limit], [RED, ORANGE], default=BLUE)

    figure = blank_figure(1.0 + 0.22 * len(shown))
    axes = figure.subplots()
    axes.barh(shown.index, shown.loading_percent, color=colours)
    if shown.loading_percent.max() > _SHARE_OF_LIMIT_WORTH_SHOWING * shown.limit_percent.min():
        axes.plot(shown.limit_percent, shown.index, "|", color="black", markersize=14)
    axes.set_xlabel("Peak loading, %")
    return figure
