"""The units' active power: its range and its cost, now and in each later interval of a plan.

A unit's cost is convex. The `Fleet` cuts it into *segments* between its kinks, and a solver gives
each segment a variable. The `Fleet`, which has all units as arrays, also has the range that holds
now. That range already allows for what a plant has available, what a store holds, and how far a
ramp reaches.
"""

import numpy as np

from ..settings import Options
from .columns import MW, UnitColumn
from .part import Part
from .shapes import UnitRanges
from .statement import Statement


class Units(Part):
    """Each unit's output lies in its range. No setting asks for that, and every method keeps it."""

    unit_columns = (UnitColumn("min_p_mw", MW), UnitColumn("max_p_mw", MW))

    @classmethod
    def constrain(cls, statement: Statement, options: Options) -> None:
        fleet = statement.fleet
        outlook = fleet.outlook
        if outlook is None:
            statement.ranges = UnitRanges(
                fleet.min_mw[None], fleet.max_mw[None], fleet.linear[None]
            )
            return
        statement.ranges = UnitRanges(
            min_mw=np.vstack([fleet.min_mw, outlook.min_mw]),
            max_mw=np.vstack([fleet.max_mw, outlook.max_mw]),
            linear=np.vstack([fleet.linear, outlook.linear]),
        )
