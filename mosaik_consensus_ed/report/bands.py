"""The figure of a sweep over seeds: each mean as a line, in a band from the least to the most.

It is drawn from the table of `seeds.csv`, which has a row for each combination of the other varied
settings. One of these settings goes along the x axis, and each combination of the rest is a
*curve*. There is a *panel* for the cost, and for each other main figure that differs between runs.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, LogLocator, NullLocator

from ..results.folders import writing
from .page import report_style

MAX_CURVES = 10
"""The most curves that can be told apart. A sweep with more gets no figure."""


class _Panel(NamedTuple):
    """A figure of the sweep that may get a panel."""

    column: str
    label: str
    least_span: float
    """A smaller difference between the runs is only what the solvers' tolerances leave."""
    is_effort: bool = False
    """Whether it counts effort, in which methods may differ by orders of magnitude."""


_COST = _Panel("cost_of_all_intervals", "Cost", 0.0)
_OTHER_PANELS = (
    _Panel("gap_percent", "Gap in cost, %", 0.01),
    _Panel("unserved_mwh", "Unserved, MWh", 1e-6),
    _Panel("shortfall_mwh", "Shortfall, MWh", 1e-6),
    _Panel("overloaded_intervals", "Intervals with an overload", 0.0),
    _Panel("out_of_band_intervals", "Intervals out of band", 0.0),
    _Panel("curtailed_mwh_of_all_intervals", "Curtailed, MWh", 1e-4),
    _Panel("co2_t_of_all_intervals", "CO2, t", 1e-6),
    _Panel("rounds", "Rounds", 0.0, is_effort=True),
    _Panel("bytes_sent", "Bytes sent", 0.0, is_effort=True),
)
# The least span of a panel as a share of its values, for the same reason as `least_span`.
_LEAST_SPAN_SHARE = 1e-3
# The width of a journal's page, and the height of a row of panels.
_WIDTH_IN = 7.2
_ROW_HEIGHT_IN = 2.2
_LEGEND_HEIGHT_IN = 0.6
_MOST_PANELS_IN_A_ROW = 3
# The room above and below the data, as a share of their range. A ring around a point fits into it.
_Y_MARGIN = 0.08
# Positive values get a logarithmic axis if the largest is so many times the smallest.
_LOGARITHMIC_RATIO = 30
# The most values of a setting that each get a tick.
_MOST_TICKS = 6
# A longer value, such as a list of events, is shown by its number among the setting's values.
_MOST_LABEL_CHARACTERS = 28
# The share of the room between two names on the x axis over which their curves are spread.
_SPREAD = 0.5
# The curves differ in their markers too, so that they can be told apart in print without colour.
_MARKERS = "os^Dv<>ph*"
_Style = dict[str, Any]
_RING: _Style = {
    "marker": "o",
    "markersize": 11,
    "color": "black",
    "fillstyle": "none",
    "linestyle": "",
}
_CROSS: _Style = {"marker": "x", "markersize": 6, "linestyle": ""}


def write_bands(table: pd.DataFrame, settings: list[str], paths: Sequence[Path]) -> bool:
    """Save the figure under each path, in the format of its ending. Return whether there is one.

    `settings` are the table's columns of varied settings. There is no figure of too many curves.
    """
    with report_style():
        figure = of_seeds(table, settings)
        if figure is None:
            return False
        for path in paths:
            with writing(path, "run the sweep again"):
                figure.savefig(path, metadata={"Date": None})
    return True


def of_seeds(table: pd.DataFrame, settings: list[str]) -> Figure | None:
    """Draw the table of seeds.csv, unless it has too many curves."""
    settings = [name for name in settings if table[name].nunique(dropna=False) > 1]
    x_axis = _XAxis(table, settings)
    curve_labels = pd.Series("", table.index)
    for name in settings:
        if name != x_axis.setting:
            curve_labels += f"{name} = " + _texts(table[name]) + ", "
    curves = dict(list(table.groupby(curve_labels.str.removesuffix(", "), sort=False)))
    if len(curves) > MAX_CURVES:
        return None

    panels = [_COST, *(panel for panel in _OTHER_PANELS if _differs(table, panel))]
    row_count = math.ceil(len(panels) / _MOST_PANELS_IN_A_ROW)
    column_count = math.ceil(len(panels) / row_count)
    height_in = row_count * _ROW_HEIGHT_IN + _LEGEND_HEIGHT_IN
    figure = Figure(figsize=(_WIDTH_IN, height_in), layout="constrained")
    for position, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(row_count, column_count, position)
        for number, rows in enumerate(curves.values()):
            offset = _SPREAD * ((number + 0.5) / len(curves) - 0.5)
            _draw_curve(axes, x_axis.placed(rows, offset), panel, number, x_axis.is_numeric)
        x_axis.label(axes)
        _label_y_axis(axes, table, panel)
    _add_legend(figure, table, list(curves), panels)
    return figure


class _XAxis:
    """The setting along the x axis: of those with numbers if any, the one with the most values."""

    def __init__(self, table: pd.DataFrame, settings: list[str]) -> None:
        numeric = [
            name for name in settings if table[name].dtype.kind in "if" and not table[name].hasnans
        ]
        self.setting = max(numeric or settings, key=lambda name: table[name].nunique(), default="")
        self.is_numeric = bool(numeric)
        self._values = table[self.setting] if settings else pd.Series("", table.index)

    def placed(self, rows: pd.DataFrame, offset: float) -> pd.DataFrame:
        """The rows from left to right, with a column `x`. Beside names, it is moved by `offset`."""
        x = self._values
        if not self.is_numeric:
            x = _numbers(x) + offset
        return rows.assign(x=x).sort_values("x")

    def label(self, axes: Axes) -> None:
        """Give a panel's x axis its title, its scale and its ticks."""
        axes.set_xlabel(self.setting)
        if not self.is_numeric:
            texts = _texts(self._values)[~self._values.duplicated()]
            axes.set_xticks(range(len(texts)), texts, rotation=30, ha="right")
            axes.set_xlim(-0.5, len(texts) - 0.5)
            return
        values = np.unique(self._values)
        if _is_wide(values[0], values[-1]):
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
        elif len(values) <= _MOST_TICKS and np.diff(values).min() >= np.ptp(values) / _MOST_TICKS:
            axes.set_xticks(values)
        axes.xaxis.set_major_formatter("{x:g}")


def _numbers(values: pd.Series) -> pd.Series:
    """Number a setting's values from 0, in the order in which they first appear."""
    return pd.Series(values.factorize(use_na_sentinel=False)[0], values.index)


def _texts(values: pd.Series) -> pd.Series:
    """A setting's values as short texts."""

    def text_of(value: object, number: int) -> str:
        if pd.isna(value):
            return "default"
        text = f"{value:.10g}" if isinstance(value, float) else str(value)
        return text if len(text) <= _MOST_LABEL_CHARACTERS else f"value {number + 1}"

    return pd.Series(map(text_of, values, _numbers(values)), values.index)


def _range_of(table: pd.DataFrame, panel: _Panel) -> tuple[float, float, float]:
    """The least and the most of a figure over all runs, and the least span of its panel."""
    least = table[f"{panel.column}_min"].min()
    most = table[f"{panel.column}_max"].max()
    return least, most, max(panel.least_span, _LEAST_SPAN_SHARE * max(abs(least), abs(most)))


def _differs(table: pd.DataFrame, panel: _Panel) -> bool:
    least, most, least_span = _range_of(table, panel)
    return most - least > least_span


def _label_y_axis(axes: Axes, table: pd.DataFrame, panel: _Panel) -> None:
    """Give a panel's y axis its title, and a scale that does not magnify solvers' tolerances."""
    axes.set_ylabel(panel.label)
    axes.margins(y=_Y_MARGIN)
    least, most, least_span = _range_of(table, panel)
    if most - least < least_span:
        middle = (least + most) / 2
        axes.set_ylim(middle - least_span, middle + least_span)
    if panel.is_effort:
        if _is_wide(least, most):
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.yaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(EngFormatter())


def _is_wide(least: float, most: float) -> bool:
    """Whether values in this range call for a logarithmic axis."""
    return 0 < least <= most / _LOGARITHMIC_RATIO


def _is_doubtful(rows: pd.DataFrame) -> pd.Series:
    """By row: whether any of its seeds failed or did not settle."""
    return rows.seeds_failed + rows.seeds_unsettled > 0


def _style_of_curve(number: int) -> _Style:
    """A curve's colour and marker. That is hollow, so that curves which coincide all show."""
    marker = {"marker": _MARKERS[number], "markersize": 4.5, "fillstyle": "none"}
    return {"color": f"C{number}", "linewidth": 1.2, **marker}


def _draw_curve(
    axes: Axes, rows: pd.DataFrame, panel: _Panel, number: int, is_joined: bool
) -> None:
    """Draw one curve's means and ranges, and mark the rows that a reader must not trust."""
    mean = rows[f"{panel.column}_mean"]
    least = rows[f"{panel.column}_min"]
    most = rows[f"{panel.column}_max"]
    style = _style_of_curve(number)
    colour = style["color"]
    if is_joined:
        axes.fill_between(rows.x, least, most, color=colour, alpha=0.2, linewidth=0)
    axes.vlines(rows.x, least, most, color=colour, linewidth=0.8)  # a lone point has no band
    axes.plot(rows.x, mean, linestyle="-" if is_joined else "", **style)

    is_doubtful = _is_doubtful(rows)
    axes.plot(rows.x[is_doubtful], mean[is_doubtful], **_RING)
    blank_x = rows.x[is_doubtful & mean.isna()]
    if len(blank_x):
        on_x_axis = axes.get_xaxis_transform()
        heights = np.zeros(len(blank_x))
        axes.plot(blank_x, heights, color=colour, transform=on_x_axis, clip_on=False, **_CROSS)


def _add_legend(
    figure: Figure, table: pd.DataFrame, curve_labels: list[str], panels: list[_Panel]
) -> None:
    """Name the curves and the marks above the panels, and say how many seeds a point is of."""
    handles = [
        Line2D([], [], label=label, **_style_of_curve(number))
        for number, label in enumerate(curve_labels)
        if label
    ]
    lacks_mean = table.loc[_is_doubtful(table), [f"{panel.column}_mean" for panel in panels]].isna()
    if not lacks_mean.all(axis=None):
        handles.append(Line2D([], [], label="some seeds failed or did not settle", **_RING))
    if lacks_mean.any(axis=None):
        handles.append(
            Line2D([], [], label="no mean: seeds failed or did not settle", color="black", **_CROSS)
        )

    counts = table.seeds[table.seeds > 0]
    count = f"{counts.min()}" if counts.nunique() == 1 else f"{counts.min()} to {counts.max()}"
    title = f"Mean and range over {count} {'seed' if count == '1' else 'seeds'}"
    if not handles:
        figure.suptitle(title, fontsize="medium")
        return
    figure.legend(handles=handles, title=title, loc="outside upper center", ncols=2, frameon=False)
