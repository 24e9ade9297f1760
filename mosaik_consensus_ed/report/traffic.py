"""The figure of accuracy against communication, for a run's report or a comparison of methods.

It shows the way to a run's first result, as `convergence.csv` has it. Its two rows are the *gap*,
which is the cost's distance from the least cost, and the mismatch of power. Its two columns count
rounds and bytes. All axes are logarithmic. In one *round*, each agent sends one message to each
neighbour.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ..results.reader import ResultFolder
from ..results.totals import gap_percent, least_first_cost_per_h
from .drawing import blank_figure
from .view import View

# A logarithmic axis has no zero, so any smaller gap or mismatch is drawn at these values.
_LEAST_GAP_PERCENT = 1e-6
_LEAST_MISMATCH_MW = 1e-6


def of_run(view: View) -> Figure | None:
    """Draw one run. Its gap is to the central solve, or without one, to the run's own result."""
    convergence = view.folder.table("convergence")
    recorded_steps = view.steps[view.steps.time.isin(convergence.time)]
    if recorded_steps.empty:
        return None
    least_costs_per_h = recorded_steps.reference_cost_per_h.fillna(recorded_steps.cost_per_h)
    return _of_runs({"": view.folder}, least_costs_per_h.iloc[0])


def of_comparison(runs: Mapping[str, ResultFolder]) -> Figure | None:
    """Draw several runs by label. The gap is to the cheapest that settled the first interval."""
    return _of_runs(runs, least_first_cost_per_h(runs.values()))


def _of_runs(runs: Mapping[str, ResultFolder], least_cost_per_h: float) -> Figure | None:
    """Draw the runs that had agents. Return None if none had, or if no gap can be computed."""
    tables = {label: run.table("convergence") for label, run in runs.items()}
    tables = {label: table for label, table in tables.items() if len(table)}
    if not tables or not np.isfinite(least_cost_per_h) or least_cost_per_h == 0:
        return None

    figure = blank_figure(4.8)
    panels = figure.subplots(2, 2, sharex="col", sharey="row")
    for label, convergence in tables.items():
        _draw_run(panels, convergence, least_cost_per_h, label)
    for axes in panels.flat:
        for axis in (axes.xaxis, axes.yaxis):
            # The default labels are formulas, which the report's style leaves as source text.
            axis.set_major_formatter("{x:g}")
            axis.set_minor_locator(NullLocator())
    panels[0, 0].set_ylabel("Size of the cost gap, %")
    panels[1, 0].set_ylabel("Size of the mismatch, MW")
    panels[1, 0].set_xlabel("Rounds")
    panels[1, 1].set_xlabel("Bytes sent")
    if len(runs) > 1:
        handles, labels = panels[0, 0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside upper center", ncols=3)
    return figure


def _draw_run(
    panels: np.ndarray, convergence: pd.DataFrame, least_cost_per_h: float, label: str
) -> None:
    """Draw one run's curve into each of the two by two panels."""
    gaps_percent = abs(gap_percent(convergence.cost_per_h, least_cost_per_h))
    errors = [
        gaps_percent.clip(lower=_LEAST_GAP_PERCENT),
        abs(convergence.mismatch_mw).clip(lower=_LEAST_MISMATCH_MW),
    ]
    efforts = [convergence.rounds.clip(lower=1), convergence.bytes_sent.clip(lower=1)]
    for row, error in enumerate(errors):
        for column, effort in enumerate(efforts):
            axes = panels[row, column]
            axes.loglog(effort, error, ".-", drawstyle="steps-post", markersize=3, label=label)
