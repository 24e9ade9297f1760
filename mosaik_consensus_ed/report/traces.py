"""The report's figure of a trace: what each agent held in each round, beside the optimum.

A run has a trace if its setting `trace` names quantities to record, such as the price. The rounds
are counted on through all intervals, and each quantity gets a panel.

An *agent* is the decision maker at one bus. In one *round*, each agent sends one message to each
neighbour. The *optimum* is a central solver's result for the same interval.
"""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from .drawing import MAX_MARKED_EVENTS, MAX_NAMED_UNITS, add_legend, blank_figure, mark_event
from .view import View

# At most this many agents are drawn. Of more, an evenly spread choice is made.
MAX_AGENTS = 60
# Of a run with many more rounds than this, about this many are drawn, evenly spread.
_MAX_ROUNDS = 3000
# The columns of trace.csv that come before the traced quantities.
_KEY_COLUMNS = ("time", "round", "agent")
_AXIS_LABELS = {"price": "Price per MWh", "p_mw": "Output, MW"}


def of_agents(view: View) -> Figure | None:
    """Draw a curve for each agent and traced quantity. Return None if the run has no trace."""
    if not (view.folder.path / "trace.csv").exists():
        return None
    trace = _thinned_trace(view)
    if trace.empty:
        return None
    quantities = list(trace.columns[len(_KEY_COLUMNS) :])
    agents = trace.agent.unique()
    palette = colormaps["tab10"]
    colours = {agent: palette(number % palette.N) for number, agent in enumerate(agents)}
    optimum = _optimum_by_rounds(view, agents)

    figure = blank_figure(0.6 + 2.2 * len(quantities))
    panels = figure.subplots(len(quantities), sharex=True, squeeze=False)[:, 0]
    for axes, quantity in zip(panels, quantities, strict=True):
        for agent, rows in trace.groupby("agent", sort=False):
            label = view.unit_label(agent) if agent in view.unit_names else agent
            axes.plot(rows["round"], rows[quantity], color=colours[agent], linewidth=1, label=label)
        if quantity in optimum and len(optimum):
            _draw_optimum(axes, optimum, quantity, colours)
        _mark_events(view, axes)
        axes.set_ylabel(_AXIS_LABELS.get(quantity, quantity))
    panels[-1].set_xlabel("Round")
    if len(agents) <= MAX_NAMED_UNITS:
        add_legend(figure, *panels[0].get_legend_handles_labels())
    return figure


def _thinned_trace(view: View) -> pd.DataFrame:
    """Read trace.csv, keeping only as many agents and rounds as a figure can show."""
    round_stride = max(1, int(view.steps.rounds.sum()) // _MAX_ROUNDS)
    kept_agents = None
    parts = []
    for chunk in view.folder.chunks("trace"):
        if kept_agents is None:  # they are chosen from the first chunk
            agents = chunk.agent.unique()
            agent_stride = max(1, math.ceil(len(agents) / MAX_AGENTS))
            kept_agents = agents[::agent_stride]
        is_kept = chunk.agent.isin(kept_agents) & (chunk["round"] % round_stride == 0)
        parts.append(chunk[is_kept])
    return pd.concat(parts).drop_duplicates(["round", "agent"])


def _optimum_by_rounds(view: View, agents: np.ndarray) -> pd.DataFrame:
    """Read these agents' rows of optimum.csv, and add the rounds that each interval spans."""
    rounds_by_time = view.steps.rounds.set_axis(view.steps.time)
    optimum = view.folder.table("optimum")
    optimum = optimum[optimum.agent.isin(agents)]
    last_round = optimum.time.map(rounds_by_time.cumsum())
    first_round = last_round - optimum.time.map(rounds_by_time)
    return optimum.assign(first_round=first_round, last_round=last_round)


def _draw_optimum(
    axes: Axes, optimum: pd.DataFrame, quantity: str, colours: Mapping[str, ColorType]
) -> None:
    """Draw each agent's optimal value as a dashed line over the rounds of its interval."""
    line_colours = "black" if quantity == "price" else list(optimum.agent.map(colours))
    axes.hlines(
        optimum[quantity],
        optimum.first_round,
        optimum.last_round,
        line_colours,
        linewidth=0.8,
        linestyle="dashed",
    )


def _mark_events(view: View, axes: Axes) -> None:
    """Draw a line at the round at which each interval with events begins."""
    rounds_before_interval = view.steps.rounds.cumsum() - view.steps.rounds
    for row in np.unique(view.events.row)[:MAX_MARKED_EVENTS]:
        mark_event(axes, rounds_before_interval.iloc[row])
