"""The export price: what a MWh earns that a unit takes from the grid, as a grid connection does.

Below 0 MW, it takes the place of the slope of the unit's cost. So the cost has a kink at 0 MW, and
is convex as long as selling earns no more than buying costs. In an interval in which it earns more,
the dispatch values an export at the price of an import, and the results have the real cost.
"""

import numpy as np

from ..model.arrays import Flags
from ..model.errors import listing, warn
from ..model.figures import Figures
from ..model.fleet import CostTerms
from ..model.record import Record
from ..settings import Options
from .columns import PER_MWH, UnitColumn
from .part import Part, State, System

EXPORT_PRICE = UnitColumn("export_price", PER_MWH)


class Exports(Part):
    """A unit with an `export_price` earns that for what it takes from the grid."""

    unit_columns = (EXPORT_PRICE,)

    @classmethod
    def kinked_at_zero(cls, figures: Figures, options: Options) -> Flags:
        return figures.has(EXPORT_PRICE.name)

    @classmethod
    def add_to_costs(cls, costs: CostTerms, figures: Figures, options: Options) -> CostTerms:
        has_price = figures.has(EXPORT_PRICE.name)
        if not has_price.any():
            return costs
        rise_below_zero = np.zeros(len(has_price))
        for position in np.flatnonzero(has_price).tolist():
            kinks = figures.units[position].cost.kinks
            rise_below_zero[position] = sum(rise for kink_mw, rise in kinks if kink_mw < 0)
        spread = np.nan_to_num(costs.linear + rise_below_zero - figures[EXPORT_PRICE.name])
        return costs._replace(
            linear=costs.linear - spread, rise_at_zero=costs.rise_at_zero + spread
        )

    def __init__(self, system: System, options: Options) -> None:
        super().__init__(system, options)
        fleet = system.fleet
        self._is_warned_of = np.zeros(len(fleet), dtype=bool)
        never_draws = fleet.figures.has(EXPORT_PRICE.name) & ~fleet.is_cut_at_zero
        if never_draws.any():
            warn(
                f"The {EXPORT_PRICE.name} of {listing(fleet.ids_of(never_draws))} is not used, "
                "since it is for what a unit takes from the grid. Give it to the grid connection, "
                "with a negative min_p_mw."
            )

    def add_figures(self, record: Record, state: State) -> None:
        """Warn, once for each unit, of an interval in which its cost is not convex."""
        fleet = self.system.fleet
        if not fleet.costs.rise_at_zero.any():
            return
        needs_warning = (fleet.fall_at_zero(fleet.costs) > 0) & ~self._is_warned_of
        if needs_warning.any():
            self._is_warned_of |= needs_warning
            warn(
                f"At {record.step['time']}, the {EXPORT_PRICE.name} of "
                f"{listing(fleet.ids_of(needs_warning))} is above its price for an import, which "
                "is not convex. In such intervals, the dispatch values an export like an import. "
                "The results have the real cost, which may be above the least."
            )
