"""The list of the report's figures, in the page's order, with their titles and captions.

To add a figure, write a function that draws it from a `View`, and add a `FigureKind` here. A `View`
is a result folder, reduced to what the report can show. A *part* is an ingredient of the dispatch
problem, such as emissions. Each column that a part adds to steps.csv gets a figure without an entry
here.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure

from ..problem.columns import StepColumn
from ..problem.parts import STEP_COLUMNS_OF_PARTS
from . import maps, price_figures, snapshots, timelines, traces, traffic, unit_figures
from .conditions import is_dispatched
from .view import View

Drawing = Callable[[View], Figure | None]
"""A function that draws a figure, or returns None if the run has nothing for it to show."""


class FigureKind(NamedTuple):
    """One of the figures that a report may have."""

    name: str
    """The name of its file, without the ending, when it is saved."""
    title: str
    caption: str
    draw_series: Drawing
    """Draws it for a run of several intervals."""
    draw_single: Drawing | None = None
    """Draws it for a run of one interval. None if such a run does not get this figure."""


def _of_part(column: StepColumn) -> FigureKind:
    """Return the figure for a part's column: a rate if it has a total, and else a price."""
    draw = timelines.of_part if column.total else price_figures.of_part
    return FigureKind(column.name, column.title, column.caption, partial(draw, column))


# A stepped run, which has one power flow in each interval, gets this figure before the others.
_TRANSIENT = FigureKind(
    name="transient",
    title="The transient",
    caption="Consumption is the demand that is served, plus losses.",
    draw_series=timelines.transient,
)
_FIGURES = (
    FigureKind(
        name="dispatch",
        title="Demand and dispatch",
        caption="Above zero is what units give, imports included. Below zero is what they draw: "
        "exports, charging and flexible loads. Demand is net of fixed generation.",
        draw_series=unit_figures.dispatch,
        draw_single=snapshots.outputs,
    ),
    FigureKind(
        name="commitment",
        title="Which units run",
        caption="A bar shows when a unit is on. Units that never start or stop are left out.",
        draw_series=unit_figures.commitment,
    ),
    FigureKind(
        name="trace",
        title="The agents, round by round",
        caption=f"Dashed lines are the central optimum. At most {traces.MAX_AGENTS} "
        "agents are drawn.",
        draw_series=traces.of_agents,
        draw_single=traces.of_agents,
    ),
    FigureKind(
        name="prices",
        title="Prices",
        caption="What one more MWh of demand would cost at a bus. Losses and congestion "
        "spread them.",
        draw_series=price_figures.of_buses,
    ),
    FigureKind(
        name="storage",
        title="State of charge and price",
        caption="The energy that is held, as a share of the capacity in the legend.",
        draw_series=unit_figures.storage,
    ),
    FigureKind(
        name="losses",
        title="Losses",
        caption="In all branches and shunts.",
        draw_series=timelines.losses,
    ),
    *map(_of_part, STEP_COLUMNS_OF_PARTS),
    FigureKind(
        name="voltages",
        title="Voltages",
        caption="The extremes over all buses.",
        draw_series=timelines.voltages,
    ),
    FigureKind(
        name="curtailment",
        title="Curtailment",
        caption="What the units whose maximum varies could have given more.",
        draw_series=timelines.curtailment,
    ),
    FigureKind(
        name="reactive-saving",
        title="Saved by reactive power",
        caption="Against a central solve with the same limits that dispatches active power "
        "alone. There is no point where that solve cannot keep the limits.",
        draw_series=timelines.reactive_saving,
    ),
    FigureKind(
        name="gap",
        title="Gap to central dispatch",
        caption="The cost above that of a central solve of the same interval.",
        draw_series=timelines.gap,
    ),
    FigureKind(
        name="model-mismatch",
        title="Model against meters",
        caption="How far the buses' metered power is from what a model gives at the "
        "metered voltages.",
        draw_series=timelines.model_mismatch,
    ),
    FigureKind(
        name="off-plan",
        title="Outputs against the plan",
        caption="How far the units' real outputs were from their planned ones, in sum.",
        draw_series=timelines.off_plan,
    ),
    FigureKind(
        name="congestion",
        title="Cost of congestion",
        caption="The cost above that of a central solve without line limits.",
        draw_series=timelines.congestion,
    ),
    FigureKind(
        name="extra-cost",
        title="Extra cost of the events",
        caption="The cost above the least for the same demand on the intact system.",
        draw_series=timelines.extra_cost,
    ),
    FigureKind(
        name="convergence",
        title="Convergence within an interval",
        caption="The interval that took the most power flows.",
        draw_series=snapshots.convergence,
        draw_single=snapshots.convergence,
    ),
    FigureKind(
        name="traffic",
        title="Convergence against communication",
        caption="The first interval, from cold. The gap is to the central solve, or without one, "
        "to the run's own result.",
        draw_series=traffic.of_run,
        draw_single=traffic.of_run,
    ),
    FigureKind(
        name="rounds",
        title="Rounds per interval",
        caption="In one round, each agent sends one message to each neighbour.",
        draw_series=timelines.effort,
    ),
    FigureKind(
        name="branches",
        title="Most loaded branches",
        caption="Orange is at its limit and red is over it.",
        draw_series=snapshots.branches,
        draw_single=snapshots.branches,
    ),
    FigureKind(
        name="map",
        title="Grid by price",
        caption="When prices were furthest apart, leaving out penalties, and extreme prices if "
        "there are others. Red branches reached their limit during the run.",
        draw_series=maps.prices,
        draw_single=maps.prices,
    ),
    FigureKind(
        name="voltage-map",
        title="Grid by voltage",
        caption="When a voltage was furthest out. Buses in red rings are outside their limits.",
        draw_series=maps.voltages,
        draw_single=maps.voltages,
    ),
)
# By a figure's name: its title in a run with no dispatch, and so with no prices.
_TITLES_WITHOUT_DISPATCH = {"dispatch": "Demand and outputs", "storage": "State of charge"}


def draw_figures(view: View) -> Iterator[tuple[FigureKind, Figure]]:
    """Draw, one after another, the figures for which a run has something to show."""
    has_any_results = view.steps.demand_mw.notna().any()
    if not has_any_results:
        return
    for kind in _kinds_for(view):
        draw = kind.draw_series if len(view.steps) > 1 else kind.draw_single
        if draw is None:
            continue
        if figure := draw(view):
            yield kind, figure


def _kinds_for(view: View) -> list[FigureKind]:
    """Return the figures that a run of this sort may have."""
    if not is_dispatched(view.folder):
        titles = _TITLES_WITHOUT_DISPATCH
        kinds = [kind for kind in _FIGURES if kind.name != "convergence"]
        return [kind._replace(title=titles.get(kind.name, kind.title)) for kind in kinds]
    return [_TRANSIENT, *_FIGURES] if view.is_stepped else list(_FIGURES)
