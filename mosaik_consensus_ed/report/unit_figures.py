"""The report's figures of the units over time: their outputs, when they run, and their energy.

A *unit* is anything whose output the dispatch chooses. It *gives* power to the grid, or *draws* it.
A *store* is a unit that keeps energy. A *point* is one interval, or in a long run the mean of
several. `groups.py` decides which units are shown together.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from . import groups
from .conditions import is_short
from .drawing import BLUE, RED, UNSERVED_STYLE
from .headlines import figure_text
from .price_figures import add_price_panels
from .time_figure import TimeFigure, curve, staircase
from .view import View

# The figure of commitment has rows of this height, of which a bar fills this share. With more rows
# than so many, they are thinner and have no names.
_ROW_HEIGHT_IN = 0.2
_BAR_SHARE = 0.7
_MAX_NAMED_ROWS = 40
_MAX_LABEL_CHARACTERS = 13


def dispatch(view: View) -> Figure:
    """Draw the units' outputs as a stack, with the demand as a line.

    What they give is stacked upwards from zero, and what they draw downwards. Unserved demand lies
    on top. It also gets a panel of its own, since a little of it would not show there.
    """
    figure = TimeFigure(view)
    any_draws = view.outputs.drawn_mwh.any()
    axes = figure.add_panel("MW drawn (−) and given (+)" if any_draws else "MW", 3.1)
    x, given_mw = staircase(view, view.outputs.given_mw)
    _, drawn_mw = staircase(view, view.outputs.drawn_mw)

    top_mw = np.zeros(len(x))
    bottom_mw = np.zeros(len(x))
    for label, units, colour in groups.of_outputs(view):
        next_top_mw = top_mw + given_mw[:, units].sum(axis=1)
        axes.fill_between(x, top_mw, next_top_mw, color=colour, linewidth=0, label=label)
        top_mw = next_top_mw
        if view.outputs.drawn_mwh[units].any():  # most units never draw
            next_bottom_mw = bottom_mw - drawn_mw[:, units].sum(axis=1)
            axes.fill_between(x, bottom_mw, next_bottom_mw, color=colour, linewidth=0)
            bottom_mw = next_bottom_mw
    if any_draws:
        axes.axhline(0, color="white", linewidth=0.8)

    if is_short(view.steps).any():
        # A blank beside a known demand means that all was served, and must count in a mean.
        by_row_mw = view.steps.unserved_mw.fillna(0).where(view.steps.demand_mw.notna())
        _, unserved_mw = curve(view, by_row_mw)
        axes.fill_between(x, top_mw, top_mw + unserved_mw, label="Unserved", **UNSERVED_STYLE)
        own_axes = figure.add_panel("Unserved, MW", 1.0)
        own_axes.fill_between(x, 0, unserved_mw, **UNSERVED_STYLE)
        worst = curve(view, by_row_mw, "max")
        worst_label = "Unserved, at worst" if view.rows_per_point > 1 else None
        own_axes.plot(*worst, color=RED, linewidth=0.8, label=worst_label)

    axes.plot(*curve(view, view.steps.demand_mw), color="black", linewidth=1.2, label="Demand")
    return figure.finish()


def commitment(view: View) -> Figure | None:
    """Draw a row for each unit that starts or stops, which is filled while the unit runs."""
    may_start = view.steps.start_cost_per_h.notna().any() or view.settings.get("commitment")
    if not (may_start and "is_on" in next(view.folder.chunks("dispatch"))):
        return None
    is_on = view.sums_by_row("is_on", [[unit] for unit in range(len(view.unit_ids))])
    changes = np.nanmax(is_on, axis=0) > np.nanmin(is_on, axis=0)
    units = sorted(np.flatnonzero(changes).tolist(), key=lambda unit: -np.nanmean(is_on[:, unit]))
    if not units:
        return None
    figure = TimeFigure(view)
    are_named = len(units) <= _MAX_NAMED_ROWS
    height_in = _ROW_HEIGHT_IN * min(len(units) + 1, _MAX_NAMED_ROWS)
    axes = figure.add_panel("" if are_named else f"{len(units)} units", height_in)
    for row, unit in enumerate(units):
        x, share = curve(view, pd.Series(is_on[:, unit]))
        half_height = _BAR_SHARE * share / 2
        axes.fill_between(x, row - half_height, row + half_height, color=BLUE, linewidth=0)
    labels = [_short_label(view, unit) for unit in units] if are_named else []
    axes.set_yticks(range(len(labels)), labels, fontsize=7)
    axes.set_ylim(len(units) - 0.4, -0.6)
    return figure.finish()


def _short_label(view: View, unit: int) -> str:
    """Return a unit's name if that fits into the margin, and else its id."""
    unit_id = view.unit_ids[unit]
    name = " ".join(view.unit_names[unit_id].split())
    return name if 0 < len(name) <= _MAX_LABEL_CHARACTERS else unit_id


def storage(view: View) -> Figure | None:
    """Draw the state of charge of each store or each kind of store, with any prices below."""
    store_groups = groups.of_stores(view)
    if not store_groups:
        return None
    figure = TimeFigure(view)
    axes = figure.add_panel("State of charge, %", 2.2)
    energies_mwh = view.sums_by_row("energy_mwh", [group.units for group in store_groups])
    for group, energy_mwh in zip(store_groups, energies_mwh.T, strict=True):
        _draw_state_of_charge(view, axes, group, pd.Series(energy_mwh))
    # A capacity that follows a series may rise above the one that is stated.
    axes.set_ylim(-3, max(100, axes.dataLim.y1) + 3)
    if view.steps.price.notna().any():
        add_price_panels(view, figure, 1.3, "black")
    return figure.finish()


def _draw_state_of_charge(
    view: View, axes: Axes, group: groups.Group, energy_mwh: pd.Series
) -> None:
    """Draw a group's energy, which is given for each interval's end, as a share of its capacity.

    In a long run, a mean would hide each day's cycle. So a band shows each point's range.
    """
    stores = [view.stores[view.unit_ids[unit]] for unit in group.units]
    capacity_mwh = sum(store["capacity_mwh"] for store in stores)
    percent = 100 * energy_mwh / capacity_mwh
    label = f"{group.label}, {figure_text(capacity_mwh, 3)} MWh"
    if view.rows_per_point == 1:
        initial_percent = 100 * sum(store["initial_mwh"] for store in stores) / capacity_mwh
        at_edges = [initial_percent, *percent]
        axes.plot(view.point_edges, at_edges, color=group.colour, linewidth=1.2, label=label)
        return
    lowest = curve(view, percent, "min")
    highest = curve(view, percent, "max")
    axes.fill_between(*lowest, highest.y, color=group.colour, alpha=0.2, linewidth=0)
    label += ": mean and range"
    axes.plot(*curve(view, percent), color=group.colour, linewidth=1.2, label=label)
