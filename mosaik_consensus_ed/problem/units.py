"""The units' active power: its range and its cost, now and in each later interval of a plan.

A unit's cost is convex. The `Fleet` cuts it into *segments* between its kinks, and a solver gives
each segment a variable. The `Fleet`, which has all units as arrays, also has the range that holds
now. That range already allows for what a plant has available, what a store holds, and how far a
ramp reaches.
"""

import numpy as np

from ..settings import Options
from .columns import MW, UnitColumn
from .part import Part, State, System
from .shapes import UnitRanges
from .statement import Statement


class Units(Part):
    """Each unit's output lies in its range. Every method keeps that, but for `none`."""

    breach_status = "p-limited"
    unit_columns = (UnitColumn("min_p_mw", MW), UnitColumn("max_p_mw", MW))

    @classmethod
    def constrain(cls, statement: Statement, options: Options) -> None:
        fleet = statement.fleet
        outlook = fleet.outlook
        present = UnitRanges(
            fleet.min_mw[None],
            fleet.max_mw[None],
            fleet.linear[None],
            fleet.quadratic[None],
            fleet.segments.added_slope[None],
        )
        if outlook is None:
            statement.ranges = present
            return
        statement.ranges = UnitRanges(
            min_mw=np.vstack([present.min_mw, outlook.min_mw]),
            max_mw=np.vstack([present.max_mw, outlook.max_mw]),
            linear=np.vstack([present.linear, outlook.linear]),
            quadratic=np.vstack([present.quadratic, outlook.quadratic]),
            added_slope=np.vstack([present.added_slope, outlook.added_slope]),
        )

    def __init__(self, system: System, options: Options) -> None:
        super().__init__(system, options)
        self.is_kept = not options.dispatches

    def breaches(self, state: State) -> list[str]:
        p_mw = self.system.setpoints_mw if state.outputs_mw is None else state.outputs_mw
        min_mw, max_mw = self.system.active_range_mw()
        excess_mw = np.maximum(p_mw - max_mw, min_mw - p_mw)
        return self.system.fleet.ids_of(excess_mw > state.tolerance_mw)
