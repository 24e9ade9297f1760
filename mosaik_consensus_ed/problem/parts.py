"""The list of the problem's parts, and the statement that they make together.

A *part* is one piece of the dispatch problem, such as the line limits (see `part.py`). The
*statement* holds all constraints of the problem. A *shape* is a kind of constraint, from
`shapes.py`.
"""

import numpy as np

from ..model.arrays import Flags, Ints
from ..model.figures import Figures
from ..model.fleet import CostTerms, Fleet
from ..model.grid import Grid
from ..settings import Options
from .angles import Angles
from .capability import Capability
from .commitment import Commitment
from .emissions import Emissions
from .exports import Exports
from .lines import ApparentPowerRatings, Lines
from .nonconvex import Nonconvex
from .part import Part
from .ramps import Ramps
from .reactive import Reactive
from .reserve import Reserve
from .shapes import SHAPES_OF_SUMS, SHAPES_OF_THE_GRID
from .statement import Statement
from .storage import Storage
from .units import Units
from .voltages import Voltages

# `Units` comes first, since others build on its ranges. A status names breaches in this order.
PARTS: tuple[type[Part], ...] = (
    Units,
    Lines,
    Voltages,
    Reactive,
    ApparentPowerRatings,
    Angles,
    Capability,
    Storage,
    Ramps,
    Exports,
    Emissions,
    Reserve,
    Commitment,
    Nonconvex,
)

UNIT_COLUMNS_OF_PARTS = tuple(column for part in PARTS for column in part.unit_columns)
STEP_COLUMNS_OF_PARTS = tuple(column for part in PARTS for column in part.step_columns)
RATES_OF_PARTS = tuple(column for column in STEP_COLUMNS_OF_PARTS if column.total)
"""The columns of steps.csv that are rates for each hour, and so have a total."""
PRICES_OF_PARTS = tuple(column.name for column in STEP_COLUMNS_OF_PARTS if not column.total)
"""The names of the parts' other columns of steps.csv, which are prices."""


def costs_by(figures: Figures, options: Options) -> CostTerms:
    """The units' costs by these figures, with all that the parts add to them."""
    costs = CostTerms.of(figures)
    for part in PARTS:
        costs = part.add_to_costs(costs, figures, options)
    return costs


def cut_at_zero(figures: Figures, options: Options) -> Flags:
    """By unit: whether a solver must tell what it draws from what it gives.

    That is so for a store, whose losses differ, and for a unit whose cost has a kink at 0 MW.
    """
    is_kinked = np.zeros(len(figures.units), dtype=bool)
    for part in PARTS:
        is_kinked |= part.kinked_at_zero(figures, options)
    may_draw = (figures.stated("min_p_mw") < 0) | figures.follows_series("min_p_mw")
    return (is_kinked & may_draw) | figures.has("capacity_mwh")


def fleet_of(figures: Figures, nodes: Ints, node_count: int, options: Options) -> Fleet:
    """The units with these figures as a `Fleet`, with the costs that a method is to get."""
    costs = costs_by(figures, options)
    return Fleet(figures, costs, cut_at_zero(figures, options), nodes, node_count)


def state_problem(grid: Grid, fleet: Fleet, options: Options) -> Statement:
    """Gather the constraints that these settings put on this grid and these units."""
    statement = Statement(grid, fleet)
    for part in PARTS:
        part.constrain(statement, options)
    return statement


def parts_asked_for(options: Options) -> list[type[Part]]:
    """The parts that the settings turn on. A method must take the shape of each."""
    return [part for part in PARTS if part.is_asked_for(options)]


def grid_parts_asked_for(options: Options) -> list[type[Part]]:
    """The parts that the settings turn on, and that constrain branches, voltages or Q."""
    return [part for part in parts_asked_for(options) if part.shape in SHAPES_OF_THE_GRID]


def has_system_rows(options: Options) -> bool:
    """Whether the settings ask for a limit on a sum over all units."""
    return any(part.shape in SHAPES_OF_SUMS for part in parts_asked_for(options))
