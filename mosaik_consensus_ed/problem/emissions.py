"""Emissions of CO2: a price on each tonne, and a limit on the tonnes in each interval.

A unit emits its `co2_t_per_mwh` for each MWh that it gives. What it draws earns it no credit.

    co2_price           adds price·rate·max(P, 0) to each unit's cost, and so works with any method
    co2_limit_t_per_h   is one system row:  Σ rate·max(P, 0) ≤ limit

A *system row* is a constraint on a sum over all units. Its *shadow price* is what one more tonne
under the limit would save.
"""

import numpy as np

from ..model.arrays import Flags, Floats
from ..model.errors import InputError, listing, warn
from ..model.figures import Figures
from ..model.fleet import CostTerms, Fleet
from ..model.margins import OVERLOAD_MARGIN
from ..model.record import Record
from ..model.wording import as_typed
from ..settings import Options
from .columns import Measure, StepColumn, UnitColumn
from .part import Part, State, System
from .shapes import Shape, SystemRow
from .statement import Statement

RATE = UnitColumn(
    "co2_t_per_mwh", Measure("t/MWh", r"(?:t|tonnes?)(?:co2e?)?/mwh|kg(?:co2e?)?/kwh"), least=0
)
TONNES = StepColumn(
    name="co2_t_per_h",
    attribute="co2[t/h]",
    title="CO2 emitted",
    caption="By all units that are dispatched.",
    measure="t/h",
    total="co2_t",
    total_measure="t",
)
SHADOW_PRICE = StepColumn(
    name="co2_shadow_price",
    attribute="co2_shadow_price[1/t]",
    title="Shadow price of CO2",
    caption="What one more tonne under the limit would save.",
    measure="per t",
)
# Lignite emits about 1.2 t for a MWh. A rate above this one is likely in kg/MWh, or g/kWh.
IMPLAUSIBLE_T_PER_MWH = 5.0


def _rates(fleet: Fleet) -> Floats:
    """Each unit's tonnes for a MWh. A unit with no rate emits nothing."""
    return np.nan_to_num(fleet.figures[RATE.name])


def _tonnes_per_h(fleet: Fleet, p_mw: Floats) -> float:
    return float(_rates(fleet) @ np.maximum(p_mw, 0.0))


def _is_priced_or_limited(options: Options) -> bool:
    return options.co2_price > 0 or options.co2_limit_t_per_h is not None


def _warn_of_high_rates(units: list[str]) -> None:
    warn(
        f"The {RATE.name} of {listing(units)} is above {IMPLAUSIBLE_T_PER_MWH:g}, and is taken in "
        "tonnes as it stands. If it is in kg/MWh or g/kWh, divide it by 1000."
    )


class Emissions(Part):
    """The tonnes are recorded whenever a unit has a rate. Settings price or limit them."""

    setting = "co2_limit_t_per_h"
    shape = Shape.SYSTEM_ROW
    task = "keep a limit on emissions"
    breach_status = "co2-limited"
    unit_columns = (RATE,)
    step_columns = (TONNES, SHADOW_PRICE)

    @classmethod
    def is_asked_for(cls, options: Options) -> bool:
        return options.co2_limit_t_per_h is not None

    @classmethod
    def typed_setting(cls) -> str:
        return as_typed(cls.setting)

    @classmethod
    def kinked_at_zero(cls, figures: Figures, options: Options) -> Flags | bool:
        # Even with no price, the system row needs the cost to be cut at 0 MW.
        emits = (figures.stated(RATE.name) > 0) | figures.follows_series(RATE.name)
        return _is_priced_or_limited(options) and emits

    @classmethod
    def add_to_costs(cls, costs: CostTerms, figures: Figures, options: Options) -> CostTerms:
        if not options.co2_price:
            return costs
        per_mwh = options.co2_price * np.nan_to_num(figures[RATE.name])
        return costs._replace(rise_at_zero=costs.rise_at_zero + per_mwh)

    @classmethod
    def constrain(cls, statement: Statement, options: Options) -> None:
        if options.co2_limit_t_per_h is not None:
            rates = np.nan_to_num(statement.fleet.over_plan(RATE.name))
            statement.add_system_row(SystemRow(SHADOW_PRICE.name, rates, options.co2_limit_t_per_h))

    def __init__(self, system: System, options: Options) -> None:
        super().__init__(system, options)
        self._may_warn_of_series = True
        if self._has_rates():
            self._warn_of_doubtful_rates()
        elif _is_priced_or_limited(options):
            setting = as_typed(self.setting if self.is_kept else "co2_price")
            raise InputError(
                f"{setting} needs the column {RATE.name} in the cost table, and no unit has it. "
                f"Give each unit's tonnes for a MWh, or leave out {setting}."
            )

    def _has_rates(self) -> bool:
        return bool(self.system.fleet.figures.has(RATE.name).any())

    def _warn_of_doubtful_rates(self) -> None:
        """Name the plants that lack a rate, and those whose rate is too high or has no effect."""
        lacking = []
        too_high = []
        idle = []
        figures = self.system.fleet.figures
        for unit, has_rate in zip(figures.units, figures.has(RATE.name), strict=True):
            rate = unit.figure(RATE.name)
            is_plant = not (unit.is_load or unit.store or unit.is_shedding) and unit.max_p_mw > 0
            if not has_rate and is_plant and not unit.is_fixed:
                lacking.append(unit.label)
            if rate > IMPLAUSIBLE_T_PER_MWH:
                too_high.append(unit.label)
            if rate > 0 and unit.is_load:
                idle.append(unit.label)
        if lacking:
            warn(
                f"The emissions of {listing(lacking)} are not known, and count as none. Give each "
                f"a {RATE.name} in the cost table, if only 0."
            )
        if too_high:
            _warn_of_high_rates(too_high)
        if idle:
            warn(
                f"The {RATE.name} of {listing(idle)} is not used, since only what a unit gives "
                "emits, and a load draws."
            )

    def _warn_of_high_series(self) -> None:
        """Warn, once, of rates from a series that are likely in another unit of measure."""
        fleet = self.system.fleet
        is_too_high = _rates(fleet) > IMPLAUSIBLE_T_PER_MWH
        is_too_high &= fleet.figures.follows_series(RATE.name)
        if is_too_high.any() and self._may_warn_of_series:
            self._may_warn_of_series = False
            _warn_of_high_rates(fleet.ids_of(is_too_high))

    def _margins_over_limit(self, p_mw: Floats, state: State) -> float:
        """By how many margins the emissions at these outputs are above the limit.

        A margin is the share `OVERLOAD_MARGIN` of the limit, plus what `state.tolerance_mw` would
        emit at the highest rate.
        """
        limit = self.options.co2_limit_t_per_h
        assert limit is not None
        fleet = self.system.fleet
        margin = OVERLOAD_MARGIN * limit + state.tolerance_mw * _rates(fleet).max()
        return (_tonnes_per_h(fleet, p_mw) - limit) / margin if margin else 0.0

    def breaches(self, state: State) -> list[str]:
        p_mw = self.system.setpoints_mw if state.outputs_mw is None else state.outputs_mw
        return ["the emissions"] if self._margins_over_limit(p_mw, state) > 1 else []

    def add_figures(self, record: Record, state: State) -> None:
        if record.p_mw is None or not self._has_rates():
            return
        record.step[TONNES.name] = _tonnes_per_h(self.system.fleet, record.p_mw)
        record.unit_co2_t_per_h = self.system.fleet.figures[RATE.name] * np.maximum(
            record.p_mw, 0.0
        )
        self._warn_of_high_series()
        if SHADOW_PRICE.name not in record.step:
            return
        margins = self._margins_over_limit(self.system.setpoints_mw, state)
        if margins > 1:  # the multiplier is then only the solver's penalty
            del record.step[SHADOW_PRICE.name]
        elif margins < -1:  # an interior-point method leaves a tiny price on a loose limit
            record.step[SHADOW_PRICE.name] = 0.0
