"""Stored energy in a plan over several intervals.

A *store* is a unit that holds energy. Each has one *temporal row*, a constraint that defines a
*level* from its outputs and bounds it. Here the level is the energy at an interval's end, in MW ×
intervals, and *retention* is the share that self-discharge leaves:

    level(t) = retention·level(t − 1) − what the output P(t) draws from the store − drain(t)

The *drain* is what leaves other than to the grid, as when a vehicle drives. A store that has one,
or whose `min_mwh` follows a series, may be unable to keep its least energy. That is then a
*target*, which gives way to the limits of the grid.

`operation/plant/stores.py` keeps the account of the energy from one real interval to the next.
"""

import numpy as np

from ..model.arrays import Floats
from ..model.stores import drawn_mw
from ..settings import Options
from .columns import MW, MWH, PER_UNIT, Measure, UnitColumn
from .horizon import TemporalPart, prepare_course, usual_level_bounds
from .penalties import STORE_COURSE_PENALTY, TARGET_PENALTY
from .shapes import TEMPORAL_ROW
from .statement import Statement

DRAIN = UnitColumn("drain_mw", MW, least=0)


def _safe_levels(bounds: np.ndarray, min_mw: Floats) -> Floats:
    """By store: the least level after the first interval, from which it can keep all later ones.

    That is if the grid lets it charge at `min_mw`, which like `bounds` is by interval and store.
    """
    most_gain = bounds["added"] - drawn_mw(
        min_mw, bounds["charge_efficiency"], bounds["discharge_efficiency"]
    )
    levels = bounds["low"][-1]
    for later in range(len(bounds) - 1, 0, -1):
        needed = (levels - most_gain[later]) / bounds["retention"][later]
        levels = np.clip(needed, bounds["low"][later - 1], bounds["high"][later - 1])
    return levels


class Storage(TemporalPart):
    """A store's energy stays within its capacity, and is to end a plan at its final energy."""

    unit_columns = (
        UnitColumn("capacity_mwh", MWH, least=0),
        UnitColumn("initial_mwh", MWH, holds_at_start=True),
        UnitColumn("final_mwh", MWH),
        UnitColumn("min_mwh", MWH),
        UnitColumn("charge_efficiency", PER_UNIT),
        UnitColumn("discharge_efficiency", PER_UNIT),
        UnitColumn("self_discharge_per_h", Measure("1/h", r"(?:1|p\.?u\.?)?/h|p\.?u\.?|1")),
        DRAIN,
    )

    @classmethod
    def constrain(cls, statement: Statement, options: Options) -> None:
        fleet = statement.fleet
        if fleet.outlook is None:
            return
        stores = fleet.outlook.stores
        hours = fleet.outlook.step_s / 3600

        def over_plan(column: str) -> np.ndarray:
            return fleet.over_plan(column)[:, stores.unit]

        capacity_mwh = over_plan("capacity_mwh")
        min_mwh = np.minimum(over_plan("min_mwh"), capacity_mwh)
        retention = (1 - over_plan("self_discharge_per_h")) ** hours
        charge_efficiency = over_plan("charge_efficiency")
        discharge_efficiency = over_plan("discharge_efficiency")

        rows = np.zeros(len(stores.unit), TEMPORAL_ROW)
        rows["unit"] = stores.unit
        rows["retention"] = retention[0]
        rows["per_mw"] = -1.0
        rows["charge_efficiency"] = charge_efficiency[0]
        rows["discharge_efficiency"] = discharge_efficiency[0]
        rows["initial_level"] = stores.energy_mwh / hours
        rows["low"] = np.where(stores.has_targets, 0.0, min_mwh[0]) / hours
        rows["high"] = capacity_mwh.max(axis=0) / hours

        bounds = usual_level_bounds(rows, statement.interval_count)
        bounds["retention"] = retention
        bounds["charge_efficiency"] = charge_efficiency
        bounds["discharge_efficiency"] = discharge_efficiency
        bounds["added"] = -np.nan_to_num(over_plan(DRAIN.name))
        bounds["low"] = min_mwh / hours
        bounds["high"] = capacity_mwh / hours
        bounds["penalty_below"][:, stores.has_targets] = TARGET_PENALTY

        final_mwh = over_plan("final_mwh")[-1]
        final_mwh = np.where(np.isnan(final_mwh), stores.default_final_mwh, final_mwh)
        bounds["low"][-1] = np.clip(final_mwh, min_mwh[-1], capacity_mwh[-1]) / hours
        bounds["penalty_below"][-1] = TARGET_PENALTY
        if options.replan_every > 1:
            prepare_course(rows, STORE_COURSE_PENALTY, options)
            rows["safe_low"] = _safe_levels(bounds, statement.ranges.min_mw[:, stores.unit])
            rows["safe_high"] = np.inf
        statement.add_temporal_rows(rows, bounds)
