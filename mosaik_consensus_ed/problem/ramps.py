"""Ramp limits: how far a unit's output may change from one interval to the next.

For the present interval, a ramp narrows the unit's range around its last output. In a plan over
several intervals, each unit with a ramp limit also has one *temporal row*. That is a constraint
which defines a *level* from the unit's outputs, and bounds it. Here the level is the change in MW:

    level(t) = P(t) − P(t − 1)

A unit's range always goes before its ramp, as when it starts or stops at its minimum.
"""

import numpy as np

from ..model.arrays import Floats
from ..settings import Options
from .columns import MW, Measure, UnitColumn
from .horizon import TemporalPart, prepare_course, usual_level_bounds
from .penalties import RAMP_COURSE_PENALTY
from .shapes import TEMPORAL_ROW
from .statement import Statement

# The penalty for not having ramped down in time to a maximum that falls, as a multiple of the
# dearest marginal cost. It is below the penalty for a later imbalance, so that meeting the demand
# goes first.
OUTAGE_PENALTY = 60.0


def within_ramps(
    min_mw: Floats, max_mw: Floats, last_mw: Floats, ramp_mw_per_min: Floats, minutes: float
) -> tuple[Floats, Floats]:
    """The part of each unit's range that it can reach within `minutes` of its last output.

    A unit whose last output is NaN may start anywhere.
    """
    reach_mw = np.where(np.isnan(last_mw), np.inf, ramp_mw_per_min) * minutes
    last_mw = np.nan_to_num(last_mw)
    return np.clip(last_mw - reach_mw, min_mw, max_mw), np.clip(last_mw + reach_mw, min_mw, max_mw)


def _safe_outputs_mw(bounds: np.ndarray, min_mw: Floats, max_mw: Floats) -> tuple[Floats, Floats]:
    """By unit: the least and the most present output from which it can ramp to its later ranges.

    The arguments are by interval and unit.
    """
    most_rise_mw = np.where(bounds["applies"], bounds["high"], np.inf)
    most_fall_mw = np.where(bounds["applies"], -bounds["low"], np.inf)
    low_mw = min_mw[-1]
    high_mw = max_mw[-1]
    for later in range(len(bounds) - 1, 0, -1):
        low_mw = np.maximum(low_mw - most_rise_mw[later], min_mw[later - 1])
        high_mw = np.minimum(high_mw + most_fall_mw[later], max_mw[later - 1])
    return low_mw, high_mw


class Ramps(TemporalPart):
    """Between the intervals of a plan, each unit's output changes by no more than its ramp."""

    unit_columns = (
        UnitColumn("ramp_mw_per_min", Measure("MW/min", "mw/min(?:ute)?"), least=0),
        UnitColumn("initial_p_mw", MW, holds_at_start=True),
    )

    @classmethod
    def constrain(cls, statement: Statement, options: Options) -> None:
        fleet = statement.fleet
        if fleet.outlook is None:
            return
        ramp_mw = fleet.over_plan("ramp_mw_per_min") * (fleet.outlook.step_s / 60)
        units = np.flatnonzero(np.isfinite(ramp_mw).any(axis=0))
        has_limit = np.isfinite(ramp_mw[:, units])
        ramp_mw = np.where(has_limit, ramp_mw[:, units], 0.0)
        rows = np.zeros(len(units), TEMPORAL_ROW)
        rows["unit"] = units
        rows["per_mw"] = 1.0
        rows["per_mw_before"] = -1.0
        rows["charge_efficiency"] = 1.0
        rows["discharge_efficiency"] = 1.0
        rows["high"] = ramp_mw.max(axis=0)
        rows["low"] = -rows["high"]

        bounds = usual_level_bounds(rows, statement.interval_count)
        bounds["applies"] = has_limit
        bounds["applies"][0] = False  # the present range already allows for the ramp
        min_mw = statement.ranges.min_mw[:, units]
        max_mw = statement.ranges.max_mw[:, units]
        bounds["low"][1:] = np.minimum(-ramp_mw[1:], max_mw[1:] - min_mw[:-1])
        bounds["high"][1:] = np.maximum(ramp_mw[1:], min_mw[1:] - max_mw[:-1])
        is_outage = np.diff(max_mw, axis=0) < -ramp_mw[1:]
        bounds["penalty_below"][1:][is_outage] = OUTAGE_PENALTY
        if options.replan_every > 1:
            prepare_course(rows, RAMP_COURSE_PENALTY, options)
            rows["safe_low"], rows["safe_high"] = _safe_outputs_mw(bounds, min_mw, max_mw)
        statement.add_temporal_rows(rows, bounds)
