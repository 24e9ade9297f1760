"""Stored energy in a plan over several intervals.

A *store* is a unit that holds energy. Each has one *temporal row*, a constraint that defines a
*level* from its outputs and bounds it. Here the level is the energy at an interval's end, in MW ×
intervals, and *retention* is the share that self-discharge leaves:

    level(t) = retention·level(t − 1) − what the output P(t) draws from the store

`operation/plant/stores.py` keeps the account of the energy from one real interval to the next.
"""

import numpy as np

from ..settings import Options
from .columns import MWH, PER_UNIT, Measure, UnitColumn
from .horizon import TemporalPart, usual_level_bounds
from .shapes import TEMPORAL_ROW
from .statement import Statement

# The penalty for ending a plan with less than the final energy, as a multiple of the dearest
# marginal cost. It is the lowest of all penalties, so a store gives up that aim before any limit is
# broken.
FINAL_ENERGY_PENALTY = 20.0


class Storage(TemporalPart):
    """A store's energy stays within its capacity, and is to end a plan at its final energy."""

    unit_columns = (
        UnitColumn("capacity_mwh", MWH),
        UnitColumn("initial_mwh", MWH),
        UnitColumn("final_mwh", MWH),
        UnitColumn("min_mwh", MWH),
        UnitColumn("charge_efficiency", PER_UNIT),
        UnitColumn("discharge_efficiency", PER_UNIT),
        UnitColumn("self_discharge_per_h", Measure("1/h", r"(?:1|p\.?u\.?)?/h|p\.?u\.?|1")),
    )

    @classmethod
    def constrain(cls, statement: Statement, options: Options) -> None:
        outlook = statement.fleet.outlook
        if outlook is None:
            return
        stores = outlook.stores
        rows = np.zeros(len(stores.unit), TEMPORAL_ROW)
        rows["unit"] = stores.unit
        rows["retention"] = stores.retention
        rows["per_mw"] = -1.0
        rows["charge_efficiency"] = stores.charge_efficiency
        rows["discharge_efficiency"] = stores.discharge_efficiency
        rows["initial_level"] = stores.energy_mwh / stores.interval_h
        rows["low"] = stores.min_mwh / stores.interval_h
        rows["high"] = stores.capacity_mwh / stores.interval_h
        bounds = usual_level_bounds(rows, statement.interval_count)
        bounds["low"][-1] = stores.final_mwh / stores.interval_h
        bounds["penalty_below"][-1] = FINAL_ENERGY_PENALTY
        statement.add_temporal_rows(rows, bounds)
