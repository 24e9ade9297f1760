"""The colours, sizes and marks that all of the report's figures share."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE = "#1f5fa8"
ORANGE = "#d9822b"
RED = "#c0392b"
GREY = "#8a8f98"
LIGHT_GREY = "#e4e6ea"

MAX_NAMED_UNITS = 10
"""The most dispatched units, or agents, that a legend names.

Any more are grouped by kind, or drawn without a legend.
"""
MAX_MARKED_EVENTS = 200
"""The most times of events, such as outages, that get a line in a figure. Later ones get none."""
FIGURE_WIDTH_IN = 9
"""The width of every figure."""
UNSERVED_STYLE: dict[str, Any] = {
    "facecolor": "#f6d5d1",
    "edgecolor": RED,
    "hatch": "xxxx",
    "linewidth": 0,
}
"""How an area of unserved demand is filled. Its hatching sets it apart from any unit's output."""


def blank_figure(height_in: float = 3.0) -> Figure:
    """Return an empty figure with the page's width, and a height in inches."""
    return Figure(figsize=(FIGURE_WIDTH_IN, height_in), layout="constrained")


def add_legend(figure: Figure, *handles_and_labels: list) -> None:
    """Put a legend to the right of a figure: of all that has a label, or of the given entries."""
    figure.legend(*handles_and_labels, loc="outside right upper", frameon=False, fontsize=8)


def mark_event(axes: Axes, position: float) -> None:
    """Draw the dotted vertical line that stands for an event."""
    axes.axvline(position, color="black", linestyle=":", linewidth=0.8)
