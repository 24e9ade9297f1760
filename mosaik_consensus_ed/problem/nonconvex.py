"""Costs that are not convex: the ripple of valve points, and prohibited zones.

    valve points       add |valve_amplitude·sin(valve_frequency·(min_p_mw − P))| to a unit's cost
    prohibited zones   are open ranges of output in which a unit may not run

Every result is priced with the ripple, and checked against the zones. They are no part of the
*statement*, from which the convex solvers read their constraints. `algorithms/cost_tables/` solves
for them.
"""

from ..model.errors import InputError
from ..model.fleet import Fleet
from ..settings import Options
from .columns import PER_H, Measure, UnitColumn
from .part import Part, State, System

AMPLITUDE = UnitColumn("valve_amplitude", PER_H, least=0)
FREQUENCY = UnitColumn("valve_frequency", Measure("rad/MW", r"(?:rad|1)?/mw"), least=0)


def nonconvex_ids(fleet: Fleet) -> list[str]:
    """The ids of the units that have valve points or prohibited zones."""
    figures = fleet.figures
    has_ripple = (figures.stated(AMPLITUDE.name) > 0) | figures.follows_series(AMPLITUDE.name)
    return fleet.ids_of(has_ripple | [bool(unit.prohibited_mw) for unit in fleet.units])


class Nonconvex(Part):
    """A unit's output lies in none of its prohibited zones."""

    breach_status = "prohibited"
    unit_columns = (AMPLITUDE, FREQUENCY)

    def __init__(self, system: System, options: Options) -> None:
        super().__init__(system, options)
        figures = system.fleet.figures
        self.is_kept = any(unit.prohibited_mw for unit in figures.units)
        has_one_alone = figures.has(AMPLITUDE.name) != figures.has(FREQUENCY.name)
        for unit, is_faulty in zip(figures.units, has_one_alone, strict=True):
            if is_faulty:
                raise InputError(
                    f"{unit.label} has only one of {AMPLITUDE.name} and {FREQUENCY.name}. Give "
                    "both, or neither."
                )

    def breaches(self, state: State) -> list[str]:
        fleet = self.system.fleet
        p_mw = self.system.setpoints_mw if state.outputs_mw is None else state.outputs_mw
        margin_mw = state.tolerance_mw
        return [
            unit.id
            for unit, output_mw, is_running in zip(fleet.units, p_mw, fleet.running, strict=True)
            if is_running
            and any(
                low + margin_mw < output_mw < high - margin_mw for low, high in unit.prohibited_mw
            )
        ]
