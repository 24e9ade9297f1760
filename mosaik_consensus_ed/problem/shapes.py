"""The shapes in which the parts of the problem state their constraints.

A *part* is one piece of the dispatch problem, such as the line limits, and a *shape* is a kind of
constraint. A *bound* limits one quantity in one interval. A *row* is a linear constraint that adds
up several outputs. A constraint belongs to one unit, bus or branch, whose agent gets it in its
*local view*, the data that this agent may read. Of a row over all units, each agent gets the limit
and its own units' terms.

The tables here are NumPy record arrays, since compiled agents read them too. Each `…_FIELDS` names
the columns of one.
"""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from ..model.arrays import Floats

Fields = dict[str, type]


class Shape(StrEnum):
    """A kind of constraint. A method lists those that it takes, and is refused any other."""

    CURRENT_BOUND = "current-bound"
    """On the current at a branch's end. In the DC model, on its flow."""
    POWER_BOUND = "power-bound"
    """On the apparent power at a branch's end."""
    ANGLE_BOUND = "angle-bound"
    """On the angle across a branch."""
    VOLTAGE_BOUND = "voltage-bound"
    """On the size of a bus's voltage."""
    REACTIVE_BOUND = "reactive-bound"
    """On reactive power and voltage setpoints, which the method then chooses."""
    TEMPORAL_ROW = "temporal-row"
    """Over one unit's outputs in successive intervals."""
    SYSTEM_ROW = "system-row"
    """Over all units' outputs in one interval."""
    RESERVE_ROW = "reserve-row"
    """A system row with knees and allowances, whose limit may follow the demand."""


SHAPES_OF_SUMS = (Shape.SYSTEM_ROW, Shape.RESERVE_ROW)
"""The shapes that limit a sum over all units. Each is stated as a `SystemRow`."""
SHAPES_OF_THE_GRID = (
    Shape.CURRENT_BOUND,
    Shape.POWER_BOUND,
    Shape.ANGLE_BOUND,
    Shape.VOLTAGE_BOUND,
    Shape.REACTIVE_BOUND,
)
"""The shapes of the AC optimal power flow.

To keep one, a method must know branches and voltages.
"""


def _record_type(fields: Fields) -> np.dtype:
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


@dataclass(frozen=True)
class UnitRanges:
    """The range and the cost of the units' active power, each by interval and unit."""

    min_mw: Floats
    max_mw: Floats
    linear: Floats
    quadratic: Floats
    added_slope: Floats
    """By interval and cost segment: what the kinks below the segment add to `linear`."""


# A *unit bound* ties one unit's reactive power Q to its active power P:
#
#     square·(P² + Q²) + per_mw·P + per_mvar·Q ≤ most
#
# It is scaled so that a breach is about in MVA.
UNIT_BOUND_FIELDS: Fields = {
    "unit": int,
    "square": float,
    "per_mw": float,
    "per_mvar": float,
    "most": float,
    # The range of the unit's Q at any P. Each of its bounds repeats this.
    "min_mvar": float,
    "max_mvar": float,
}
UNIT_BOUND = _record_type(UNIT_BOUND_FIELDS)

# A *temporal row* defines a *level* y from one unit's outputs P in successive intervals t:
#
#     y(t) = retention·y(t − 1) + per_mw·D(P(t)) + per_mw_before·P(t − 1) + added(t)
#
# D is the output with its losses of conversion: P / discharge_efficiency where the unit gives, and
# P·charge_efficiency where it draws. A store's energy is such a level, and so is a change of
# output. The retention and the efficiencies here are those of the present interval.
TEMPORAL_ROW_FIELDS: Fields = {
    "unit": int,
    "retention": float,
    "per_mw": float,
    "per_mw_before": float,
    "charge_efficiency": float,
    "discharge_efficiency": float,
    "initial_level": float,  # before the first interval
    # The level's usual range. `LEVEL_BOUND_FIELDS` has the one that holds in each interval.
    "low": float,
    "high": float,
    # The rest is for an interval between two plans, as in `algorithms/optimal/course.py`.
    "course_penalty": float,  # for leaving the plan, as a multiple of the plan's prices
    "shedding_price": float,  # which that penalty stays below. It is infinite if no load is shed
    # The present levels from which all later bounds can still be kept.
    "safe_low": float,
    "safe_high": float,
}
TEMPORAL_ROW = _record_type(TEMPORAL_ROW_FIELDS)

# The range of a temporal row's level in one interval, and the row's figures in that interval.
LEVEL_BOUND_FIELDS: Fields = {
    "applies": bool,  # if not, the row is left out in this interval
    "low": float,
    "high": float,
    # The price of a level below `low`, as in `penalties.py`. If that is less than `LEVEL_PENALTY`,
    # then `low` is only an aim, and a plan that misses it has broken no limit.
    "penalty_below": float,
    "added": float,
    "retention": float,
    "charge_efficiency": float,
    "discharge_efficiency": float,
}
LEVEL_BOUND = _record_type(LEVEL_BOUND_FIELDS)


@dataclass(frozen=True)
class SystemRow:
    """A limit on a sum over all units, which holds in each interval:

        Σ (per_mw·max(P − knee_mw, 0) − allowance) + per_demand_mw·demand ≤ most

    Only what a unit gives beyond its *knee* counts. So the cost of a unit that has a term must be
    cut into segments there, if the knee lies within its range.
    """

    price_column: str
    """The column of steps.csv for its *shadow price*: what one more unit of `most` would save."""
    per_mw: Floats
    """By interval and unit. No entry is negative, so that the row is convex."""
    most: float
    knee_mw: Floats | float = 0.0
    """By interval and unit, as is `allowance`."""
    allowance: Floats | float = 0.0
    per_demand_mw: float = 0.0


# The agents' records have room for this many system rows. It can be raised up to 4, since the rows
# share one block of four unknowns in the agents' linear system.
MOST_SYSTEM_ROWS = 2
