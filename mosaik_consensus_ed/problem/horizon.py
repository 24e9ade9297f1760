"""What the parts that join one interval to the next have in common.

A *part* is one piece of the dispatch problem, such as the line limits (see `part.py`). A *temporal
row* is a constraint that defines a *level*, such as a store's energy, from one unit's outputs in
successive intervals. A *plan* is the dispatch of the present interval and of any later ones within
the horizon.
"""

import numpy as np

from ..model.wording import as_typed
from ..settings import Options
from .part import Part
from .penalties import LEVEL_PENALTY
from .shapes import LEVEL_BOUND, Shape


class TemporalPart(Part):
    """A part whose temporal rows hold in a plan over several intervals.

    With a horizon of one interval it adds no rows. It then only narrows the units' present ranges.
    """

    setting = "horizon"
    shape = Shape.TEMPORAL_ROW
    task = "look ahead"

    @classmethod
    def is_asked_for(cls, options: Options) -> bool:
        return options.horizon > 1

    @classmethod
    def typed_setting(cls) -> str:
        return as_typed("horizon")


def usual_level_bounds(rows: np.ndarray, interval_count: int) -> np.ndarray:
    """By interval and temporal row: the row's usual range of its level, and its usual figures."""
    bounds = np.zeros((interval_count, len(rows)), LEVEL_BOUND)
    bounds["applies"] = True
    for name in ("low", "high", "retention", "charge_efficiency", "discharge_efficiency"):
        bounds[name] = rows[name]
    bounds["penalty_below"] = LEVEL_PENALTY
    return bounds


def prepare_course(rows: np.ndarray, penalty: float, options: Options) -> None:
    """Say how firmly these temporal rows are held to a plan, until the next one is made."""
    rows["course_penalty"] = penalty
    may_shed = options.value_of_lost_load is not None
    rows["shedding_price"] = options.value_of_lost_load if may_shed else np.inf
