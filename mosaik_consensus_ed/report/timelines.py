"""The report's figures of the whole grid over time, such as its losses and its voltages.

Each public function draws one figure from a `View`, or returns None if the run has nothing for it
to show. `figures.py` has their titles and captions. A *stepped* run has one power flow in each
interval.

A *unit* is anything whose output the dispatch chooses. An interval is *settled* if the agents
agreed and the grid balanced at their setpoints. A *part* is an ingredient of the dispatch problem,
such as emissions. A *row* is an interval's position in steps.csv.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..problem.columns import StepColumn
from ..results.totals import gap_percent
from .conditions import is_penalty
from .drawing import BLUE, GREY, MAX_NAMED_UNITS, ORANGE
from .price_figures import hatch_penalties
from .time_figure import TimeFigure, curve, staircase, widen
from .view import View

# Curtailment gets a figure only if its peak is above this share of the peak demand.
_LEAST_SHOWN_CURTAILMENT = 1e-4
# Two solves of one problem differ in their costs by well below this share of the cost.
_RESIDUE_SHARE_OF_COST = 1e-4
# The heights of a panel with one curve, and of one with several.
_LOW_PANEL_IN = 1.6
_TALL_PANEL_IN = 2.2


def _one_curve(view: View, by_row: pd.Series, y_label: str) -> Figure:
    """Draw a value that holds for each interval."""
    figure = TimeFigure(view)
    figure.add_panel(y_label, _LOW_PANEL_IN).plot(*curve(view, by_row), color=ORANGE)
    return figure.finish()


def _dots(view: View, by_row: pd.Series, y_label: str, least_span: float = 0) -> Figure | None:
    """Draw a value that only some intervals have, as a dot on a line along each of those."""
    known = by_row.dropna()
    if known.empty:
        return None
    figure = TimeFigure(view, is_averaged=False)
    axes = figure.add_panel(y_label, _LOW_PANEL_IN)
    axes.axhline(0, color=GREY, linewidth=0.8)
    starts = view.row_edges[known.index]
    ends = view.row_edges[known.index + 1]
    axes.hlines(known, starts, ends, color=BLUE, linewidth=1)
    axes.plot((starts + ends) / 2, known, "o", color=BLUE, markersize=3)
    widen(axes, least_span)
    return figure.finish()


def _cost_dots(view: View, by_row: pd.Series, y_label: str) -> Figure | None:
    """Draw a difference between two solves' costs, on a scale that their residues do not fill."""
    least_span = _RESIDUE_SHARE_OF_COST * view.steps.cost_per_h.abs().max()
    return _dots(view, by_row, y_label, least_span)


def losses(view: View) -> Figure | None:
    """Draw the grid's losses, if it has any."""
    has_losses = view.steps.losses_mw.abs().max() > 0
    if not has_losses:
        return None
    return _one_curve(view, view.steps.losses_mw, "MW")


def of_part(column: StepColumn, view: View) -> Figure | None:
    """Draw a rate that a part of the problem declares, if any interval has a value in it."""
    if view.steps[column.name].isna().all():
        return None
    return _one_curve(view, view.steps[column.name], column.measure)


def voltages(view: View) -> Figure | None:
    """Draw the highest and the lowest voltage, with the limits that most buses have."""
    if view.steps.max_vm_pu.isna().all():
        return None
    figure = TimeFigure(view)
    axes = figure.add_panel("Voltage, p.u.", _TALL_PANEL_IN)
    axes.plot(*curve(view, view.steps.max_vm_pu, "max"), color=ORANGE, label="Highest bus")
    axes.plot(*curve(view, view.steps.min_vm_pu, "min"), color=BLUE, label="Lowest bus")
    usual_band_pu = view.bands_pu.mode().head(1)  # one row, or none if no bus has a limit
    for limit_pu in usual_band_pu.melt().value.dropna():
        axes.axhline(limit_pu, color=GREY, linestyle="--", label="Usual limit")
    return figure.finish()


def curtailment(view: View) -> Figure | None:
    """Draw the power that was available from units such as solar plants, and was not used."""
    peak_demand_mw = view.steps.demand_mw.abs().max()
    is_noticeable = view.steps.curtailed_mw.max() > _LEAST_SHOWN_CURTAILMENT * peak_demand_mw
    if not is_noticeable:
        return None
    return _one_curve(view, view.steps.curtailed_mw, "MW")


def gap(view: View) -> Figure | None:
    """Draw by how much the cost is above that of a central solve, in the settled intervals."""
    # Out of balance, a dispatch can seem cheaper than the optimum.
    settled = view.steps[view.steps.status == "settled"]
    gaps_percent = gap_percent(settled.cost_per_h, settled.reference_cost_per_h)
    return _dots(view, gaps_percent, "Gap in cost, %")


def congestion(view: View) -> Figure | None:
    """Draw what it costs to keep the line limits."""
    return _cost_dots(view, view.steps.congestion_cost_per_h, "Cost per hour")


def reactive_saving(view: View) -> Figure | None:
    """Draw what it saves to dispatch reactive power too."""
    return _cost_dots(view, view.steps.reactive_saving_per_h, "Saving per hour")


def extra_cost(view: View) -> Figure | None:
    """Draw what events such as outages add to the cost."""
    return _cost_dots(view, view.steps.extra_cost_per_h, "Cost per hour")


def off_plan(view: View) -> Figure | None:
    """Draw how far the units' real outputs were from their setpoints."""
    return _dots(view, view.steps.off_plan_mw, "MW")


def model_mismatch(view: View) -> Figure | None:
    """Draw how far the meters are from the given model of the grid, and from the learned one.

    The given model is the net's own data. The learned one is that model as the dispatch has
    corrected it by the meters.
    """
    if view.steps.model_mismatch_mva.isna().all():
        return None
    figure = TimeFigure(view)
    axes = figure.add_panel("MVA, summed over the buses", _TALL_PANEL_IN)
    axes.plot(*curve(view, view.steps.model_mismatch_mva), color=ORANGE, label="The given model")
    axes.plot(*curve(view, view.steps.learned_mismatch_mva), color=BLUE, label="As learned")
    _, top = axes.get_ylim()
    axes.set_ylim(bottom=-0.03 * top)  # so that a curve at zero is not hidden by the axis
    return figure.finish()


def effort(view: View) -> Figure | None:
    """Draw the rounds of messages that each interval took."""
    if view.is_stepped or not view.steps.rounds.any():
        return None
    figure = TimeFigure(view)
    axes = figure.add_panel("Rounds", _LOW_PANEL_IN)
    axes.plot(*curve(view, view.steps.rounds), color=BLUE)
    axes.set_ylim(bottom=0)
    return figure.finish()


def transient(view: View) -> Figure:
    """Draw a stepped run's way to the optimum, as figures 1 and 2 of Binetti et al. do."""
    figure = TimeFigure(view)
    # A curve for each bus or unit of a large grid is drawn as a bitmap within the SVG.
    is_bitmap = len(view.unit_ids) > MAX_NAMED_UNITS

    axes = figure.add_panel("(a) Lagrange multiplier,\nper MWh", _LOW_PANEL_IN)
    prices = view.by_bus("prices")
    has_penalty = view.by_point(is_penalty(view.steps), "max") > 0
    real_prices = np.where(has_penalty[:, np.newaxis], np.nan, prices)
    axes.plot(*staircase(view, real_prices), linewidth=0.8, rasterized=is_bitmap)
    hatch_penalties(view, axes)

    if (view.folder.path / "estimates.csv").exists():
        axes = figure.add_panel("(b) Estimated mismatch,\nMW", _LOW_PANEL_IN)
        axes.plot(*staircase(view, view.by_bus("estimates")), linewidth=0.8, rasterized=is_bitmap)
    else:
        axes = figure.add_panel("(b) Mismatch, MW", _LOW_PANEL_IN)
        axes.plot(*curve(view, view.steps.mismatch_mw))

    _draw_balance(view, figure.add_panel("(c) Power, MW", _LOW_PANEL_IN))

    axes = figure.add_panel("(d) Output, MW", _LOW_PANEL_IN)
    p_mw = (view.outputs.given_mw - view.outputs.drawn_mw)[:, view.real_units]
    lines = axes.plot(*staircase(view, p_mw), linewidth=0.8, rasterized=is_bitmap)
    if len(lines) <= MAX_NAMED_UNITS:
        for line, unit in zip(lines, view.real_units, strict=True):
            line.set_label(f"(d) {view.unit_label(view.unit_ids[unit])}")
    return figure.finish()


def _draw_balance(view: View, axes: Axes) -> None:
    """Draw demand, generation and consumption, which is the demand that is served plus losses."""
    steps = view.steps
    consumption_mw = steps.demand_mw - steps.unserved_mw.fillna(0) + steps.losses_mw
    axes.plot(*curve(view, steps.demand_mw), color="black", label="(c) Demand")
    axes.plot(*curve(view, steps.generation_mw), color=BLUE, label="(c) Generation")
    axes.plot(*curve(view, consumption_mw), "--", color=ORANGE, label="(c) Consumption")
