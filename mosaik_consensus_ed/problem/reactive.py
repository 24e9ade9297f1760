"""Reactive power and voltage setpoints, which a method chooses if the setting `reactive` is on.

Their ranges are in `Fleet.reactive`, which `operation/plant/reactive.py` fills in. Without the
setting the ranges are empty: each unit then gives the Q that the net says, or whatever its fixed
voltage needs.
"""

import numpy as np

from ..model.margins import OVERLOAD_MARGIN
from ..model.record import Record
from ..settings import Options
from .columns import MVAR, UnitColumn
from .part import Part, State
from .shapes import Shape
from .statement import Statement


class Reactive(Part):
    """Each unit whose Q is dispatched stays within its limits. Q is recorded in any case."""

    setting = "reactive"
    shape = Shape.REACTIVE_BOUND
    task = "dispatch reactive power"
    is_in_dc = False
    breach_status = "q-limited"
    unit_columns = (UnitColumn("min_q_mvar", MVAR), UnitColumn("max_q_mvar", MVAR))

    @classmethod
    def constrain(cls, statement: Statement, options: Options) -> None:
        statement.reactive = statement.fleet.reactive

    def breaches(self, state: State) -> list[str]:
        fleet = self.system.fleet
        if fleet.reactive.of_units is None:
            return []
        min_mvar, max_mvar = self.system.reactive_range_mvar()
        excess_mvar = np.maximum(state.q_mvar - max_mvar, min_mvar - state.q_mvar)
        margin_mvar = OVERLOAD_MARGIN * abs(state.q_mvar) + state.tolerance_mw
        is_past = fleet.reactive.of_units.is_dispatched & (excess_mvar > margin_mvar)
        return fleet.ids_of(is_past)

    def add_figures(self, record: Record, state: State) -> None:
        record.q_mvar = None if state.reading.voltage is None else state.q_mvar
