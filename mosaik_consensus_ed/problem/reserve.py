"""Spinning reserve: how much more the running units could give at once, in each interval.

A unit's *room* is its maximum less its output. Its reserve is that room, up to its
`max_reserve_mw`. So it holds its whole reserve up to an output called its *knee*, and loses a MW of
it for each MW beyond. All units together must hold what the settings ask:

    Σ (whole reserve − max(P − knee, 0)) ≥ reserve_mw + reserve_share·demand

That is one *system row*, a constraint on a sum over all units. Its *shadow price* is what one more
MW of reserve would cost for an hour. Ramps do not limit the room, and shed load is no reserve.
"""

import numpy as np

from ..model.arrays import Floats
from ..model.errors import listing, warn
from ..model.fleet import Fleet
from ..model.record import Record
from ..model.units import NO_LIMIT_MW
from ..model.wording import as_typed
from ..settings import Options
from .columns import MW, StepColumn, UnitColumn
from .part import Part, State, System
from .shapes import Shape, SystemRow
from .statement import Statement

MAX_RESERVE = UnitColumn("max_reserve_mw", MW, least=0)
PRICE = StepColumn(
    name="reserve_price",
    attribute="reserve_price[1/MWh]",
    title="Price of reserve",
    caption="What one more MW of spinning reserve would cost for an hour.",
    measure="per MW and hour",
)
# The row asks for this share of the tolerance less than the settings do. Where the running units
# hold exactly the reserve at any outputs, the row's multiplier would else be arbitrary.
_EASED_TOLERANCES = 0.25


def _most_mw(fleet: Fleet) -> Floats:
    """By interval of the plan and unit: the most reserve that it may hold."""
    most_mw = np.nan_to_num(fleet.over_plan(MAX_RESERVE.name), nan=np.inf)
    return np.where([unit.is_shedding for unit in fleet.units], 0.0, most_mw)


class Reserve(Part):
    """With `reserve_mw` or `reserve_share`, the running units keep so much room."""

    setting = "reserve_mw"
    shape = Shape.RESERVE_ROW
    task = "hold a reserve"
    breach_status = "reserve-limited"
    unit_columns = (MAX_RESERVE,)
    step_columns = (PRICE,)

    @classmethod
    def is_asked_for(cls, options: Options) -> bool:
        return bool(options.reserve_mw or options.reserve_share)

    @classmethod
    def typed_setting(cls) -> str:
        return f"{as_typed('reserve_mw')} or {as_typed('reserve_share')}"

    @classmethod
    def constrain(cls, statement: Statement, options: Options) -> None:
        if not cls.is_asked_for(options):
            return
        ranges = statement.ranges
        top_mw = np.vstack([statement.fleet.unramped_max_mw, ranges.max_mw[1:]])
        most_mw = _most_mw(statement.fleet)
        knee_mw = np.maximum(top_mw - most_mw, ranges.min_mw)
        row = SystemRow(
            price_column=PRICE.name,
            per_mw=(most_mw > 0).astype(float),
            most=-options.reserve_mw,
            knee_mw=knee_mw,
            allowance=np.maximum(top_mw - knee_mw, 0.0),
            per_demand_mw=options.reserve_share - _EASED_TOLERANCES * options.tolerance,
        )
        statement.add_system_row(row)
        statement.cut_costs_at(np.where(most_mw > 0, knee_mw, ranges.min_mw))

    def __init__(self, system: System, options: Options) -> None:
        super().__init__(system, options)
        if not self.is_kept:
            return
        fleet = system.fleet
        is_limited = fleet.figures.has(MAX_RESERVE.name)
        holds_all = (fleet.unramped_max_mw >= NO_LIMIT_MW) & ~is_limited
        holds_all &= ~fleet.figures.follows_series("max_p_mw")
        holds_all &= [not (unit.follows_profile or unit.store) for unit in fleet.units]
        if holds_all.any():
            warn(
                f"With no maximum, {listing(fleet.ids_of(holds_all))} holds any reserve alone, and "
                f"at no cost. Give it a max_p_mw or a {MAX_RESERVE.name}."
            )

    def _spare_mw(self, p_mw: Floats, state: State) -> float:
        """The reserve that the units hold at these outputs, less the one that is asked for."""
        _, top_mw = self.system.active_range_mw()
        held_mw = np.clip(top_mw - p_mw, 0.0, _most_mw(self.system.fleet)[0]).sum()
        demand_mw = state.reading.demand_mw.sum()
        return held_mw - self.options.reserve_mw - self.options.reserve_share * demand_mw

    def breaches(self, state: State) -> list[str]:
        p_mw = self.system.setpoints_mw if state.outputs_mw is None else state.outputs_mw
        return ["the reserve"] if self._spare_mw(p_mw, state) < -state.tolerance_mw else []

    def add_figures(self, record: Record, state: State) -> None:
        if PRICE.name not in record.step:
            return
        spare_mw = self._spare_mw(self.system.setpoints_mw, state)
        if spare_mw < -state.tolerance_mw:  # the multiplier is then only the solver's penalty
            del record.step[PRICE.name]
        elif spare_mw > state.tolerance_mw:  # an interior-point method leaves a tiny price
            record.step[PRICE.name] = 0.0
