"""Warns of series that do less than they seem to, or ask more than their elements can do.

A study calls these once, when its schedule is complete. The *schedule* holds what the series
prescribe at each step. An *element* is a row of one of the pandapower net's tables, and a *unit* is
an element whose output the dispatch chooses. A *store* is a unit that keeps energy, as a battery
does. The *cost table* is the user's table of the units' costs and limits.

For a unit, a series is only a limit: the most that it gives, or for a *flexible load* (a load that
is a unit) the most that it draws, which is its *draw*. A flexible load's *worth* is the value to it
of the power that it draws. A *load step* is a lasting change of the demand by a factor.
"""

from collections.abc import Collection

import numpy as np

from ...model.errors import listing, warn
from ...model.units import NO_LIMIT_MW, Unit
from ...model.wording import as_typed
from ..grids.elements import Element, elements_of
from ..grids.power_system import PowerSystem
from ..grids.stores import warn_of_spent_storage
from .schedule import Schedule

# A series may pass a limit by this factor without a warning, since published figures are rounded.
_ROUNDING_MARGIN = 1.001


def warn_of_series(system: PowerSystem, schedule: Schedule, started: Collection[str]) -> None:
    """Warns of series for elements that are off, that pass a limit, or that are for stores.

    `started` has the ids of the units that an event starts.
    """
    units = {unit.id: unit for unit in system.units}
    running_ids = _running_ids(system) | set(started)
    _warn_of_elements_that_are_off(units, schedule, running_ids)
    _warn_of_passed_maxima(units, schedule, running_ids)
    _warn_of_dispatched_stores(units, schedule)

    undispatched_storage_mw = {
        element_id: schedule.course_mw(element_id)
        for element_id in schedule.element_ids
        if element_id not in units and element_id.startswith("storage")
    }
    step_h = schedule.calendar.step_s / 3600
    warn_of_spent_storage(system.net, undispatched_storage_mw, step_h)


def warn_of_flexible_loads(system: PowerSystem, schedule: Schedule, reactive: bool) -> None:
    """Warns of flexible loads that no series applies to, or whose series act unexpectedly.

    `reactive` says that the dispatch also sets the units' reactive power.
    """
    passed_over = []
    boundless = []
    with_unused_q = []
    for unit, element in zip(system.units, system.elements, strict=True):
        if not unit.is_load or unit.store or "min_p_mw" in dict(unit.series):
            continue  # a store has its energy to follow, and the last a series of its own
        if _is_passed_over(unit, element, schedule):
            passed_over.append(unit.label)
        if _is_boundless(unit, schedule):
            boundless.append(unit.label)
        has_q_series = unit.id in schedule.ids_with_q_series and unit.id in schedule.named_ids
        if has_q_series and (element.mvar_per_mw or (reactive and _has_reactive_limits(unit))):
            with_unused_q.append(unit.label)

    if passed_over:
        warn(
            f"No profile, load step or {as_typed('load_scale')} reaches {listing(passed_over)}, "
            "which the dispatch sets anywhere within its limits, beside the other demand. To have "
            "it follow, give it a series of its own, or as a `load` a row with max_p_mw = profile."
        )
    if boundless:
        warn(
            f"Nothing limits what {listing(boundless)} draws, so it takes all that costs less than "
            "its worth. To have it draw at most its own power, give its row max_p_mw = profile."
        )
    if with_unused_q:
        warn(
            f"The Q series for {listing(with_unused_q)} is not used, as its reactive power is "
            "dispatched or has a fixed ratio to its active power."
        )
    if schedule.drawing_unit_ids:
        _warn_of_draws(system, schedule)


def _running_ids(system: PowerSystem) -> set[str]:
    """The elements that are in service at first. For a unit, the cost table has the last word."""
    in_service = {
        element_id: element.in_service for element_id, element in elements_of(system.net).items()
    }
    for unit in system.units:
        in_service[unit.id] = unit.in_service
    return {element_id for element_id, is_running in in_service.items() if is_running}


def _warn_of_elements_that_are_off(
    units: dict[str, Unit], schedule: Schedule, running_ids: set[str]
) -> None:
    """Warns of elements that never run, though a series gives their power or commits them."""
    committed_ids = {unit_id for unit_id, is_on in schedule.commitment.items() if is_on.any()}
    off_ids = sorted((schedule.named_ids | committed_ids) - running_ids)
    if off_ids:
        labels = [units[off_id].label if off_id in units else off_id for off_id in off_ids]
        warn(
            f"The series for {listing(labels)} have no effect, as "
            "these are off. To start a unit, give it in_service = true in the cost table."
        )


def _warn_of_passed_maxima(
    units: dict[str, Unit], schedule: Schedule, running_ids: set[str]
) -> None:
    """Warns of running generators whose series is above their `max_p_mw` at some step."""
    capped = []
    for unit in units.values():
        follows_series = unit.id in schedule.named_ids and unit.id in running_ids
        if not follows_series or unit.is_fixed or unit.is_load:
            continue
        if schedule.course_mw(unit.id).max() > _ROUNDING_MARGIN * max(unit.max_p_mw, 0):
            capped.append(unit.label)
    if capped:
        warn(
            f"The series for {listing(capped)} pass their max_p_mw, which still holds. If that is "
            "not meant, check the series' unit, or give another max_p_mw in the cost table."
        )


def _warn_of_dispatched_stores(units: dict[str, Unit], schedule: Schedule) -> None:
    """Warns of stores whose series looks like a plan to keep to, but is only a limit."""
    two_way = [units[unit_id].label for unit_id in schedule.two_way_store_ids]
    if two_way:
        warn(
            f"{listing(two_way)} is dispatched, so it gives at most what its series discharges, "
            "and charges at least what that charges. To confirm that, give its row max_p_mw = "
            "profile. To have it keep to the series, leave out its cost and its row."
        )
    with_changed_sign = [units[unit_id] for unit_id in schedule.sign_changed_ids]
    only_charging = [unit.label for unit in with_changed_sign if not unit.is_load]
    if only_charging:
        warn(
            f"{listing(only_charging)} is dispatched, so its series is the most that it gives, and "
            "does not limit its charging. To have it charge by the series, leave out its cost and "
            "its row in the cost table."
        )


def _is_passed_over(unit: Unit, element: Element, schedule: Schedule) -> bool:
    """Whether a profile or a load step varies the other demand, but not this flexible load."""
    if not unit.in_service or element.table == "storage" or unit.id in schedule.named_ids:
        return False
    if unit.follows_profile:
        return schedule.has_power_series and not element.is_load
    return schedule.has_power_series or schedule.has_load_step_at(unit.bus)


def _is_boundless(unit: Unit, schedule: Schedule) -> bool:
    """Whether a flexible load has no limit, no series, and no worth that falls as it draws more."""
    has_falling_worth = bool(unit.cost.quadratic or unit.cost.kinks)
    has_limit = min(-unit.min_p_mw, unit.max_s_mva) < NO_LIMIT_MW
    has_draw = unit.id in schedule.drawing_unit_ids
    return unit.in_service and not (has_falling_worth or has_limit or has_draw)


def _has_reactive_limits(unit: Unit) -> bool:
    has_q_limit = not np.isnan([unit.min_q_mvar, unit.max_q_mvar]).all()
    return has_q_limit or unit.max_s_mva < np.inf


def _warn_of_draws(system: PowerSystem, schedule: Schedule) -> None:
    """Warns of flexible loads whose draw passes their limit, is negative, or is always 0."""
    units = {unit.id: unit for unit in system.units}
    capped = []
    giving = []
    idle = []
    for unit_id, drawn_mw in zip(schedule.drawing_unit_ids, schedule.drawn_mw().T, strict=True):
        unit = units[unit_id]
        if not unit.in_service:
            continue
        if drawn_mw.max() > _ROUNDING_MARGIN * max(-unit.min_p_mw, 0):
            capped.append(unit.label)
        if drawn_mw.min() < 0:
            giving.append(unit.label)
        if unit_id not in schedule.named_ids and not drawn_mw.any():
            idle.append(unit.label)

    if capped:
        warn(
            f"The series for {listing(capped)} pass the most that they may draw, which still "
            "holds. If that is not meant, check the series' unit, or give a lower min_p_mw in the "
            "cost table, where a draw is negative."
        )
    if giving:
        warn(
            f"The series for {listing(giving)} have negative values. Such a load then gives that "
            "power, which cannot be shed, and counts in the cost at its worth."
        )
    if idle:
        warn(
            f"{listing(idle)} draws nothing, as its own power is the most that it draws, and that "
            "is 0. Give it a series, or a negative min_p_mw in the cost table."
        )
