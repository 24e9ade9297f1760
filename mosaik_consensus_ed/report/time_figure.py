"""The frame that all figures over time share, so that on the page their time axes line up.

Its margins are fixed, and its legend stands above the panels. So neither a legend nor the ticks'
labels can move the plotting area. A *row* is an interval's position in steps.csv, and a time axis
counts rows. A *point* is one interval, or in a long run several. A *stepped* run has one power flow
in each interval, and its axes are labelled in steps. An interval is *settled* if the agents agreed
and the grid balanced at their setpoints.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator

from ..model.arrays import Floats
from .conditions import is_dispatched, is_in_order
from .drawing import FIGURE_WIDTH_IN, LIGHT_GREY, MAX_MARKED_EVENTS, RED, mark_event
from .time_labels import duration_text
from .view import Aggregate, View

# If more intervals than this have events, their lines are drawn without numbers.
_MAX_NUMBERED_EVENTS = 30
# The left margin holds an axis's title, and numbers of nine characters.
_LEFT_MARGIN_IN = 1.05
# The right margin holds the half of a date that stands out beyond the last tick.
_RIGHT_MARGIN_IN = 0.45
# The bottom margin holds three lines for a tick and two for the axis's title.
_BOTTOM_MARGIN_IN = 0.9
# The space above each panel holds the events' numbers, and an axis's power of ten.
_ABOVE_PANEL_IN = 0.22
_PANEL_WIDTH_IN = FIGURE_WIDTH_IN - _LEFT_MARGIN_IN - _RIGHT_MARGIN_IN
_SMALL_TEXT_PT = 8
_LEGEND_ROW_IN = 0.18
# Beside its text, an entry of a legend takes this much for its sign and the gap to the next.
_LEGEND_ENTRY_IN = 0.55
_POINTS_PER_INCH = 72
# An axis covers at least this share of its values' size. A finer one would show only rounding, and
# its numbers would not fit into the margin.
_LEAST_SPAN_SHARE = 1e-3


class Curve(NamedTuple):
    """A staircase over time, as the two arguments of matplotlib's `plot`."""

    x: Floats
    y: Floats


def staircase(view: View, by_point: Floats) -> Curve:
    """Hold each value from its point's start to its end, so that a value between gaps shows too."""
    x = np.repeat(view.point_edges, 2)[1:-1]
    y = np.repeat(by_point, 2, axis=0)
    return Curve(x, y)


def curve(view: View, by_row: pd.Series, aggregate: Aggregate = "mean") -> Curve:
    """Return a value for each row, such as a column of steps.csv, as a staircase."""
    return staircase(view, view.by_point(by_row, aggregate))


def shade(view: View, axes: Axes, is_marked: pd.Series, **style: Any) -> None:
    """Shade a panel from bottom to top, wherever a point holds one of the marked rows."""
    is_point_marked = view.by_point(is_marked, "max") > 0
    # These are by turns the start and the end of a span.
    changes = np.flatnonzero(np.diff(is_point_marked, prepend=False, append=False))
    spans = view.point_edges[changes].reshape(-1, 2)
    if len(spans):
        boxes = [[(start, 0), (start, 1), (end, 1), (end, 0)] for start, end in spans]
        full_height = axes.get_xaxis_transform()
        shading = PolyCollection(boxes, transform=full_height, linewidth=0, zorder=0, **style)
        axes.add_collection(shading, autolim=False)


def widen(axes: Axes, least_span: float) -> None:
    """Have a panel's vertical axis cover at least this much, so that a residue cannot fill it."""
    bottom, top = axes.get_ylim()
    if top - bottom < least_span:
        middle = (bottom + top) / 2
        axes.set_ylim(middle - least_span / 2, middle + least_span / 2)


class TimeFigure:
    """A figure in the making, of panels one above another. Add panels, draw, and then `finish`."""

    def __init__(self, view: View, is_averaged: bool = True) -> None:
        """`is_averaged` is False for a figure that shows single intervals even in a long run."""
        self._view = view
        self._is_averaged = is_averaged and view.rows_per_point > 1
        self._figure = Figure()
        self._figure.set_layout_engine("none")  # whatever a user's matplotlibrc says
        self._heights_in: dict[Axes, float] = {}

    def add_panel(self, y_label: str, height_in: float) -> Axes:
        """Add a panel below the others. What is drawn in it with a label goes into the legend."""
        axes = self._figure.add_axes((0, 0, 1, 1))
        axes.set_ylabel(y_label)
        self._heights_in[axes] = height_in
        return axes

    def finish(self) -> Figure:
        """Give the panels their time axis, their marks and their legend, and return the figure."""
        panels = list(self._heights_in)
        for axes in panels:
            self._set_up_axes(axes)
            self._shade_unsettled(axes)
            self._mark_events(axes, is_numbered=axes is panels[0])
            axes.tick_params("x", labelsize=_SMALL_TEXT_PT, labelbottom=axes is panels[-1])
        panels[-1].set_xlabel(self._time_title(), size=_SMALL_TEXT_PT)
        legend_height_in = self._add_legend()
        self._place_panels(legend_height_in)
        return self._figure

    def _set_up_axes(self, axes: Axes) -> None:
        view = self._view
        if view.is_stepped:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        else:
            ticks = view.time_labels.ticks()
            axes.set_xticks([tick.position for tick in ticks], [tick.label for tick in ticks])
        axes.set_xlim(view.point_edges[0], view.point_edges[-1])
        axes.grid(axis="x", color=LIGHT_GREY, linewidth=0.6)
        axes.set_axisbelow(True)
        widen(axes, _LEAST_SPAN_SHARE * max(np.abs(axes.get_ylim())))

    def _time_title(self) -> str:
        """Name the period and the zone, so that a figure that is saved by itself has them too."""
        view = self._view
        title = view.time_labels.period()
        if view.is_stepped:
            steps = f"Step, of {duration_text(view.interval_s)} each"
            title = f"{steps}, from {title}" if view.time_labels.has_dates else steps
        if self._is_averaged:
            point_s = view.rows_per_point * view.interval_s
            title += f", means and extremes over {duration_text(point_s)}"
        if view.is_stepped and not view.time_labels.has_dates:
            return title
        zone = f"Times in {view.time_labels.zone()}"
        fits_one_line = _text_width_in(f"{title}. {zone}") < _PANEL_WIDTH_IN
        return f"{title}. {zone}" if fits_one_line else f"{title}\n{zone}"

    def _shade_unsettled(self, axes: Axes) -> None:
        view = self._view
        if not view.is_stepped:
            label = "Not settled" if is_dispatched(view.folder) else "Not within limits"
            shade(view, axes, ~is_in_order(view.folder), facecolor=RED, alpha=0.12, label=label)

    def _mark_events(self, axes: Axes, is_numbered: bool) -> None:
        """Draw a line at each interval with events. If few, number them as their table does."""
        event_rows = self._view.events.row.unique()
        for number, row in enumerate(event_rows[:MAX_MARKED_EVENTS], 1):
            mark_event(axes, row)
            if is_numbered and len(event_rows) <= _MAX_NUMBERED_EVENTS:
                above = axes.get_xaxis_transform()
                axes.text(row, 1.01, str(number), transform=above, ha="center", size=_SMALL_TEXT_PT)

    def _add_legend(self) -> float:
        """Put each label once above the panels, in as many columns as fit. Return the inches."""
        handles: dict[str, Artist] = {}
        for axes in self._heights_in:
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
                handles.setdefault(label, handle)
        if not handles:
            return 0.0
        widths_in = [_text_width_in(label) + _LEGEND_ENTRY_IN for label in handles]
        row_count = 1
        while row_count < len(handles) and _width_in(widths_in, row_count) > _PANEL_WIDTH_IN:
            row_count += 1
        self._figure.legend(
            list(handles.values()),
            list(handles),
            loc="upper left",
            bbox_to_anchor=(_LEFT_MARGIN_IN / FIGURE_WIDTH_IN, 1),
            ncols=math.ceil(len(handles) / row_count),
            frameon=False,
            fontsize=_SMALL_TEXT_PT,
            borderaxespad=0,
        )
        return row_count * _LEGEND_ROW_IN

    def _place_panels(self, legend_height_in: float) -> None:
        """Make the figure as tall as its content, and put each panel in its place."""
        panels_in = sum(height_in + _ABOVE_PANEL_IN for height_in in self._heights_in.values())
        figure_height_in = legend_height_in + panels_in + _BOTTOM_MARGIN_IN
        self._figure.set_size_inches(FIGURE_WIDTH_IN, figure_height_in)
        bottom_in = figure_height_in - legend_height_in
        for axes, height_in in self._heights_in.items():
            bottom_in -= _ABOVE_PANEL_IN + height_in
            left = _LEFT_MARGIN_IN / FIGURE_WIDTH_IN
            width = _PANEL_WIDTH_IN / FIGURE_WIDTH_IN
            bottom = bottom_in / figure_height_in
            axes.set_position((left, bottom, width, height_in / figure_height_in))


def _text_width_in(text: str) -> float:
    font = FontProperties(size=_SMALL_TEXT_PT)
    width_pt, _, _ = text_to_path.get_text_width_height_descent(text, font, ismath=False)
    return width_pt / _POINTS_PER_INCH


def _width_in(entry_widths_in: list[float], row_count: int) -> float:
    """Return the width of a legend with at most so many rows, whose columns fill evenly."""
    column_count = math.ceil(len(entry_widths_in) / row_count)
    return sum(column.max() for column in np.array_split(entry_widths_in, column_count))
