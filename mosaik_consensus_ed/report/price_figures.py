"""The report's prices over time, drawn so that no outsize price flattens the others.

Prices that hold a solver's *penalty* for a broken limit are no costs. They are left out, and their
intervals are hatched. *Extreme* prices, such as the value of lost load, are real. A run that has
some gets two panels: one with all prices, and below it one with the *ordinary* ones. A *part* is an
ingredient of the dispatch problem, such as emissions.
"""

import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..problem.columns import StepColumn
from .conditions import LEAST_PRICE, is_penalty
from .drawing import BLUE, GREY, ORANGE
from .price_levels import ordinary_ceiling
from .time_figure import TimeFigure, curve, shade, widen
from .view import View

# The panel of all prices has this share of the height of that of the ordinary ones.
_HEIGHT_SHARE_OF_ALL_PRICES = 0.6
# But it has room for its title.
_LEAST_PANEL_HEIGHT_IN = 1.0


def of_buses(view: View) -> Figure | None:
    """Draw the buses' mean price, within a band from the lowest price to the highest."""
    if view.steps.price.isna().all():
        return None
    figure = TimeFigure(view)
    add_price_panels(view, figure, 2.3, BLUE)
    return figure.finish()


def add_price_panels(view: View, figure: TimeFigure, height_in: float, colour: str) -> None:
    """Add the one or two panels of the buses' prices to a figure."""
    prices = view.real_prices
    ceiling = view.ordinary_price_ceiling
    sizes = prices[["min_price", "max_price"]].abs().max(axis=1)
    panels = _add_panels(view, figure, "per MWh", height_in, sizes, ceiling)
    band_label = "Range over buses and intervals" if view.rows_per_point > 1 else "Range over buses"
    for axes, most in panels.items():
        mean = prices.price.where(prices.price.abs() <= most)
        # A band that reaches beyond the panel's prices is drawn up to them.
        has_band = (prices.min_price <= most) & (prices.max_price >= -most)
        lowest = curve(view, prices.min_price.where(has_band).clip(lower=-most), "min")
        highest = curve(view, prices.max_price.where(has_band).clip(upper=most), "max")
        axes.plot(*curve(view, mean), color=colour, linewidth=1.2, label="Mean price by demand")
        axes.fill_between(
            *lowest, highest.y, color=colour, alpha=0.2, linewidth=0, label=band_label
        )
        _set_scale(axes, prices.price)


def of_part(column: StepColumn, view: View) -> Figure | None:
    """Draw a price that a part of the problem declares, if any interval has one."""
    if view.steps[column.name].isna().all():
        return None
    prices = view.steps[column.name].mask(is_penalty(view.steps))
    ceiling = ordinary_ceiling(prices.to_numpy(), view.settings.get("value_of_lost_load"))
    figure = TimeFigure(view)
    panels = _add_panels(view, figure, column.measure, 1.7, prices.abs(), ceiling)
    for axes, most in panels.items():
        axes.plot(*curve(view, prices.where(prices.abs() <= most)), color=ORANGE)
        _set_scale(axes, prices)
    return figure.finish()


def hatch_penalties(view: View, axes: Axes) -> None:
    """Mark the intervals whose prices are left out because they hold a penalty."""
    label = "A solver's penalty, not a price"
    has_penalty = is_penalty(view.steps)
    shade(view, axes, has_penalty, facecolor="none", edgecolor=GREY, hatch="///", label=label)


def _add_panels(
    view: View,
    figure: TimeFigure,
    measure: str,
    height_in: float,
    sizes: pd.Series,
    ceiling: float,
) -> dict[Axes, float]:
    """Add empty panels for a price. Return each with the largest size of price that it shows.

    `sizes` has the size of the largest price in each interval.
    """
    if math.isinf(ceiling):
        panels = {figure.add_panel(f"Price {measure}", height_in): math.inf}
    else:
        upper_height_in = max(_HEIGHT_SHARE_OF_ALL_PRICES * height_in, _LEAST_PANEL_HEIGHT_IN)
        upper = figure.add_panel(f"All prices,\n{measure}", upper_height_in)
        lower = figure.add_panel(f"Ordinary prices,\n{measure}", height_in)
        label = "Extreme price, left out of the lower panel"
        shade(view, lower, sizes > ceiling, facecolor=ORANGE, alpha=0.2, label=label)
        panels = {upper: math.inf, lower: ceiling}
    for axes in panels:
        hatch_penalties(view, axes)
    return panels


def _set_scale(axes: Axes, prices: pd.Series) -> None:
    """Keep a residue from filling a panel, and give a panel with no price at all no numbers."""
    widen(axes, LEAST_PRICE)
    if prices.isna().all():
        axes.set_yticks([])
