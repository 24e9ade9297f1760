"""The report's figures over time.

Each public function draws one figure from a `View`, or returns None if the run has nothing for it
to show. `figures.py` has their titles and captions. A *point* is one interval, or in a long run the
mean of several. A *stepped* run has one power flow in each interval, and its axes count steps.

A *unit* is anything whose output the dispatch chooses. A *store* is a unit that keeps energy. An
interval is *settled* if the agents agreed and the grid balanced at their setpoints. A *part* is an
ingredient of the dispatch problem, such as emissions. A *row* is an interval's position in
steps.csv.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from ..model.arrays import Floats
from ..problem.columns import StepColumn
from ..results.totals import gap_percent
from .drawing import (
    BLUE,
    GREY,
    LIGHT_GREY,
    MAX_MARKED_EVENTS,
    MAX_NAMED_UNITS,
    ORANGE,
    RED,
    add_legend,
    blank_figure,
    mark_event,
)
from .view import Aggregate, View

# If more intervals than this have events, their lines are drawn without numbers.
_MAX_NUMBERED_EVENTS = 30
# Curtailment gets a figure only if its peak is above this share of the peak demand.
_LEAST_SHOWN_CURTAILMENT = 1e-4


class _Curve(NamedTuple):
    """A staircase over time, as the two arguments of matplotlib's `plot`."""

    x: np.ndarray
    y: Floats


class _Layer(NamedTuple):
    """One coloured band in the stack of outputs: a unit, or all of the smaller units together."""

    label: str
    units: list[int]
    colour: ColorType


# What the figures share.


def _set_up_time_axis(view: View, axes: Axes, y_label: str) -> None:
    """Label a panel's axes, and mark the events and the intervals that did not settle."""
    axes.set_ylabel(y_label)
    if view.is_stepped:
        axes.set_xlabel("Step")
    else:
        locator = dates.AutoDateLocator(view.zone)
        axes.xaxis.set_major_locator(locator)
        formatter = dates.ConciseDateFormatter(locator, view.zone, show_offset=False)
        axes.xaxis.set_major_formatter(formatter)
        _shade_unsettled(view, axes)
    _mark_events(view, axes)
    axes.set_xlim(view.point_edges[0], view.point_edges[-1])


def _shade_unsettled(view: View, axes: Axes) -> None:
    """Shade each span of points that hold an interval that did not settle."""
    is_unsettled = view.by_point(view.steps.status != "settled", "max") > 0
    # These are by turns the start and the end of a span.
    changes = np.flatnonzero(np.diff(is_unsettled, prepend=False, append=False))
    for start, end in view.point_edges[changes].reshape(-1, 2):
        axes.axvspan(start, end, color=RED, alpha=0.12, linewidth=0)


def _mark_events(view: View, axes: Axes) -> None:
    """Draw a line at each interval with events. If few, number them as their table does."""
    event_rows = view.events.row.unique()
    positions = view.positions(event_rows)[:MAX_MARKED_EVENTS]
    for number, position in enumerate(positions, 1):
        mark_event(axes, position)
        if len(event_rows) <= _MAX_NUMBERED_EVENTS:
            above_panel = axes.get_xaxis_transform()
            axes.text(position, 1.01, str(number), transform=above_panel, ha="center", size=8)


def _time_figure(view: View, y_label: str, height_in: float) -> tuple[Figure, Axes]:
    """Return a new figure, and its single panel with a time axis."""
    figure = blank_figure(height_in)
    axes = figure.subplots()
    _set_up_time_axis(view, axes, y_label)
    return figure, axes


def _staircase(view: View, by_point: Floats) -> _Curve:
    """Hold each value from its point's start to its end, so that a value between gaps shows too."""
    x = np.repeat(view.point_edges, 2)[1:-1]
    y = np.repeat(by_point, 2, axis=0)
    return _Curve(x, y)


def _curve(view: View, column: str, aggregate: Aggregate = "mean") -> _Curve:
    """Return a column of steps.csv as a staircase."""
    return _staircase(view, view.by_point(view.steps[column], aggregate))


def _dots(view: View, by_row: pd.Series, y_label: str) -> Figure | None:
    """Draw a value that only some intervals have, as a dot in the middle of each of those."""
    known = by_row.dropna()
    if known.empty:
        return None
    figure, axes = _time_figure(view, y_label, 2.4)
    axes.axhline(0, color=GREY, linewidth=0.8)
    middles = view.positions(known.index.to_numpy() + 0.5)
    axes.plot(middles, known, "o", color=BLUE, markersize=3)
    return figure


# The figures.


def dispatch(view: View) -> Figure:
    """Draw the units' outputs as a stack, with the demand as a line.

    What the units give is stacked upwards from zero, and what they draw is stacked downwards.
    """
    figure, axes = _time_figure(view, "MW", 3.8)
    x, p_mw = _staircase(view, view.dispatch_mw)
    layers = _layers(view, p_mw)

    base_mw = np.zeros(len(x))
    for layer in layers:
        top_mw = base_mw + np.maximum(p_mw[:, layer.units], 0).sum(axis=1)
        axes.fill_between(x, base_mw, top_mw, color=layer.colour, linewidth=0, label=layer.label)
        base_mw = top_mw

    base_mw = np.zeros(len(x))
    for layer in layers:
        bottom_mw = base_mw + np.minimum(p_mw[:, layer.units], 0).sum(axis=1)
        if np.nansum(bottom_mw - base_mw):  # most units never draw
            axes.fill_between(x, base_mw, bottom_mw, color=layer.colour, linewidth=0)
        base_mw = bottom_mw

    axes.plot(*_curve(view, "demand_mw"), color="black", linewidth=1.2, label="Demand")
    add_legend(figure)
    return figure


def _layers(view: View, p_mw: Floats) -> list[_Layer]:
    """Give the units that move the most energy a layer each, and all others one together."""
    unit_ids = list(view.unit_names)
    throughput = np.nansum(abs(p_mw), axis=0)
    largest_first = np.argsort(-throughput, kind="stable").tolist()
    layers = []
    for rank, unit in enumerate(largest_first[:MAX_NAMED_UNITS]):
        colour = colormaps["tab20"](2 * rank + 1)  # the lighter one of each of its pairs
        layers.append(_Layer(view.unit_label(unit_ids[unit]), [unit], colour))
    if others := largest_first[MAX_NAMED_UNITS:]:
        layers.append(_Layer(f"{len(others)} other units", others, LIGHT_GREY))
    return layers


def prices(view: View) -> Figure | None:
    """Draw the buses' mean price, within a band from the lowest price to the highest."""
    if view.steps.price.isna().all():
        return None
    figure, axes = _time_figure(view, "Price per MWh", 3.0)
    lowest = _curve(view, "min_price", "min")
    highest = _curve(view, "max_price", "max")
    band_label = "Range over buses"
    if view.rows_per_point > 1:
        band_label += "\nand intervals"
    axes.fill_between(
        lowest.x, lowest.y, highest.y, color=BLUE, alpha=0.2, linewidth=0, label=band_label
    )
    axes.plot(*_curve(view, "price"), color=BLUE, label="Mean by demand")
    add_legend(figure)
    return figure


def storage(view: View) -> Figure | None:
    """Draw each store's state of charge, or that of all together, with the price beside it."""
    stores = view.summary.get("stores")
    if not stores:
        return None
    figure, axes = _time_figure(view, "State of charge, %", 3.4)
    unit_ids = list(view.unit_names)
    store_units = [unit_ids.index(store_id) for store_id in stores]
    initial_mwh = [store["initial_mwh"] for store in stores.values()]
    at_point_ends_mwh = view.by_unit("energy_mwh")[:, store_units]
    energy_mwh = np.vstack([initial_mwh, at_point_ends_mwh])  # by (edge of a point, store)
    capacity_mwh = np.array([store["capacity_mwh"] for store in stores.values()])

    if len(stores) > MAX_NAMED_UNITS:
        share = energy_mwh.sum(axis=1) / capacity_mwh.sum()
        axes.plot(view.point_edges, 100 * share, linewidth=1.2, label=f"All {len(stores)} stores")
    else:
        for store_id, share in zip(stores, (energy_mwh / capacity_mwh).T, strict=True):
            axes.plot(view.point_edges, 100 * share, linewidth=1.2, label=view.unit_label(store_id))
    axes.set_ylim(-3, 103)

    price_axes = axes.twinx()
    price_axes.plot(*_curve(view, "price"), color="black", linewidth=0.7, label="Price")
    price_axes.set_ylabel("Price per MWh")
    add_legend(figure)
    return figure


def losses(view: View) -> Figure | None:
    """Draw the grid's losses, if it has any."""
    has_losses = view.steps.losses_mw.abs().max() > 0
    if not has_losses:
        return None
    figure, axes = _time_figure(view, "MW", 2.4)
    axes.plot(*_curve(view, "losses_mw"), color=ORANGE)
    return figure


def of_part(column: StepColumn, view: View) -> Figure | None:
    """Draw a column that a part of the problem declares, if any interval has a value in it."""
    if view.steps[column.name].isna().all():
        return None
    figure, axes = _time_figure(view, column.measure, 2.4)
    axes.plot(*_curve(view, column.name), color=ORANGE)
    return figure


def voltages(view: View) -> Figure | None:
    """Draw the highest and the lowest voltage, with the limits that most buses have."""
    if view.steps.max_vm_pu.isna().all():
        return None
    figure, axes = _time_figure(view, "Voltage, p.u.", 3.0)
    axes.plot(*_curve(view, "max_vm_pu", "max"), color=ORANGE, label="Highest bus")
    axes.plot(*_curve(view, "min_vm_pu", "min"), color=BLUE, label="Lowest bus")
    usual_band_pu = view.bands_pu.mode().head(1)  # one row, or none if no bus has a limit
    for low_pu in usual_band_pu["low"].dropna():
        has_upper_line = usual_band_pu["high"].notna().any()  # if so, that line has the label
        label = None if has_upper_line else "Usual limit"
        axes.axhline(low_pu, color=GREY, linestyle="--", label=label)
    for high_pu in usual_band_pu["high"].dropna():
        axes.axhline(high_pu, color=GREY, linestyle="--", label="Usual limit")
    add_legend(figure)
    return figure


def curtailment(view: View) -> Figure | None:
    """Draw the power that was available from units such as solar plants, and was not used."""
    peak_demand_mw = view.steps.demand_mw.abs().max()
    is_noticeable = view.steps.curtailed_mw.max() > _LEAST_SHOWN_CURTAILMENT * peak_demand_mw
    if not is_noticeable:
        return None
    figure, axes = _time_figure(view, "MW", 2.4)
    axes.plot(*_curve(view, "curtailed_mw"), color=ORANGE)
    return figure


def gap(view: View) -> Figure | None:
    """Draw by how much the cost is above that of a central solve, in the settled intervals."""
    # Out of balance, a dispatch can seem cheaper than the optimum.
    settled = view.steps[view.steps.status == "settled"]
    gaps_percent = gap_percent(settled.cost_per_h, settled.reference_cost_per_h)
    return _dots(view, gaps_percent, "Gap in cost, %")


def congestion(view: View) -> Figure | None:
    """Draw what it costs to keep the line limits."""
    return _dots(view, view.steps.congestion_cost_per_h, "Cost per hour")


def reactive_saving(view: View) -> Figure | None:
    """Draw what it saves to dispatch reactive power too."""
    return _dots(view, view.steps.reactive_saving_per_h, "Saving per hour")


def extra_cost(view: View) -> Figure | None:
    """Draw what events such as outages add to the cost."""
    return _dots(view, view.steps.extra_cost_per_h, "Cost per hour")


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
    figure, axes = _time_figure(view, "MVA, summed over the buses", 2.6)
    axes.plot(*_curve(view, "model_mismatch_mva"), color=ORANGE, label="The given model")
    axes.plot(*_curve(view, "learned_mismatch_mva"), color=BLUE, label="As learned")
    _, top = axes.get_ylim()
    axes.set_ylim(bottom=-0.03 * top)  # so that a curve at zero is not hidden by the axis
    add_legend(figure)
    return figure


def effort(view: View) -> Figure | None:
    """Draw the rounds of messages that each interval took."""
    if view.is_stepped or not view.steps.rounds.any():
        return None
    figure, axes = _time_figure(view, "Rounds", 2.4)
    axes.plot(*_curve(view, "rounds"), color=BLUE)
    axes.set_ylim(bottom=0)
    return figure


def transient(view: View) -> Figure:
    """Draw a stepped run's way to the optimum, as figures 1 and 2 of Binetti et al. do."""
    figure = blank_figure(6.4)
    price_axes, mismatch_axes, balance_axes, output_axes = figure.subplots(2, 2).ravel()
    x = view.point_starts
    # A curve for each bus or unit of a large grid is drawn as a bitmap within the SVG.
    is_bitmap = len(view.unit_names) > MAX_NAMED_UNITS

    _set_up_time_axis(view, price_axes, "(a) Lagrange multiplier, per MWh")
    price_axes.plot(x, view.by_bus("prices"), linewidth=0.8, rasterized=is_bitmap)

    if (view.folder.path / "estimates.csv").exists():
        _set_up_time_axis(view, mismatch_axes, "(b) Estimated mismatch, MW")
        mismatch_axes.plot(x, view.by_bus("estimates"), linewidth=0.8, rasterized=is_bitmap)
    else:
        _set_up_time_axis(view, mismatch_axes, "(b) Mismatch, MW")
        mismatch_axes.plot(x, view.by_point(view.steps.mismatch_mw))

    _set_up_time_axis(view, balance_axes, "(c) Power, MW")
    _draw_balance(view, balance_axes)

    _set_up_time_axis(view, output_axes, "(d) Output, MW")
    lines = output_axes.plot(x, view.dispatch_mw, linewidth=0.8, rasterized=is_bitmap)
    if len(lines) <= MAX_NAMED_UNITS:
        labels = [view.unit_label(unit_id) for unit_id in view.unit_names]
        output_axes.legend(lines, labels, frameon=False, fontsize=8)
    return figure


def _draw_balance(view: View, axes: Axes) -> None:
    """Draw demand, generation and consumption, which is demand plus losses."""
    steps = view.steps
    x = view.point_starts
    consumption_mw = steps.demand_mw + steps.losses_mw
    axes.plot(x, view.by_point(steps.demand_mw), color="black", label="Demand")
    axes.plot(x, view.by_point(steps.generation_mw), color=BLUE, label="Generation")
    axes.plot(x, view.by_point(consumption_mw), "--", color=ORANGE, label="Consumption")
    axes.legend(frameon=False, fontsize=8)
