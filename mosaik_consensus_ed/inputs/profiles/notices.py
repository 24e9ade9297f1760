"""Warnings about series that do less than they seem to, or more than their elements can."""

from collections.abc import Collection

import numpy as np

from ...model.errors import listing, warn
from ...model.units import Unit
from ...model.wording import as_typed
from ..grids.elements import Element, elements_of
from ..grids.power_system import NO_LIMIT_MW, PowerSystem
from ..grids.stores import warn_of_spent_storage
from .schedule import Schedule

# Published figures are rounded.
_MARGIN = 1.001


def warn_of_series(system: PowerSystem, schedule: Schedule, started: Collection[str]) -> None:
    """`started` are the units that an event starts."""
    units = {unit.id: unit for unit in system.units}
    running = {name for name, e in elements_of(system.net).items() if e.in_service} - units.keys()
    running |= {name for name, unit in units.items() if unit.in_service} | set(started)
    labels = {name: unit.label for name, unit in units.items()}
    told = schedule.named | {name for name, is_on in schedule.commitment.items() if is_on.any()}
    if off := sorted(told - running):
        warn(
            f"The series for {listing(labels.get(name, name) for name in off)} have no effect, as "
            "these are off. To start a unit, give it in_service = true in the cost table."
        )
    if capped := [
        unit.label
        for name, unit in units.items()
        if name in schedule.named & running
        and not (unit.is_fixed or unit.is_load)
        and schedule.course_mw(name).max() > _MARGIN * max(unit.max_p_mw, 0)
    ]:
        warn(
            f"The series for {listing(capped)} pass their max_p_mw, which still holds. If that is "
            "not meant, check the series' unit, or give another max_p_mw in the cost table."
        )
    if two_way := [units[name].label for name in schedule.two_way]:
        warn(
            f"{listing(two_way)} is dispatched, so it gives at most what its series discharges, "
            "and charges at least what that charges. To confirm that, give its row max_p_mw = "
            "profile. To have it keep to the series, leave out its cost and its row."
        )
    if turned := [units[name].label for name in schedule.turned if not units[name].is_load]:
        warn(
            f"{listing(turned)} is dispatched, so its series is the most that it gives, and does "
            "not limit its charging. To have it charge by the series, leave out its cost and its "
            "row in the cost table."
        )
    fixed = (name for name in schedule.element_ids if name not in units)
    given_mw = {name: schedule.course_mw(name) for name in fixed if name.startswith("storage")}
    warn_of_spent_storage(system.net, given_mw, schedule.calendar.step_s / 3600)


def warn_of_flexible_loads(system: PowerSystem, schedule: Schedule, reactive: bool) -> None:
    """Of the loads that are units."""
    loads = [(u, e) for u, e in zip(system.units, system.elements, strict=True) if u.is_load]
    if passed_over := [u.label for u, e in loads if _is_passed_over(u, e, schedule)]:
        warn(
            f"No profile, load step or {as_typed('load_scale')} reaches {listing(passed_over)}, "
            "which the dispatch sets anywhere within its limits, beside the other demand. To have "
            "it follow, give it a series of its own, or as a `load` a row with max_p_mw = profile."
        )
    if boundless := [u.label for u, _ in loads if _is_boundless(u, schedule)]:
        warn(
            f"Nothing limits what {listing(boundless)} draws, so it takes all that costs less than "
            "its worth. To have it draw at most its own power, give its row max_p_mw = profile."
        )
    if unused := [
        unit.label
        for unit, element in loads
        if unit.id in schedule.with_q_series & schedule.named
        and (element.mvar_per_mw or (reactive and _has_reactive_limits(unit)))
    ]:
        warn(
            f"The Q series for {listing(unused)} is not used, as its reactive power is dispatched "
            "or has a fixed ratio to its active power."
        )
    if schedule.load_ids:
        _warn_of_draws({unit.id: unit for unit, _ in loads}, schedule)


def _is_boundless(unit: Unit, schedule: Schedule) -> bool:
    """Whether it has no limit, no series, and no worth that falls as it draws more."""
    has_curve = bool(unit.cost.quadratic or unit.cost.kinks)
    has_limit = min(-unit.min_p_mw, unit.max_s_mva) < NO_LIMIT_MW or bool(unit.store)
    return unit.in_service and not (has_curve or has_limit or unit.id in schedule.load_ids)


def _has_reactive_limits(unit: Unit) -> bool:
    return not np.isnan([unit.min_q_mvar, unit.max_q_mvar]).all() or unit.max_s_mva < np.inf


def _is_passed_over(unit: Unit, element: Element, schedule: Schedule) -> bool:
    """Whether other demand varies in a way that leaves this load out."""
    if not unit.in_service or element.table == "storage" or unit.id in schedule.named:
        return False
    has_profile = schedule.course.series.shape[1] > 1
    if unit.follows_profile:
        return has_profile and not element.is_load
    buses = schedule.course.load_steps[:, 2]
    return has_profile or bool((np.isnan(buses) | (buses == unit.bus)).any())


def _warn_of_draws(units: dict[str, Unit], schedule: Schedule) -> None:
    columns = zip(schedule.load_ids, schedule.drawn_mw().T, strict=True)
    loads = [(units[name], drawn_mw) for name, drawn_mw in columns if units[name].in_service]
    if capped := [u.label for u, mw in loads if mw.max() > _MARGIN * max(-u.min_p_mw, 0)]:
        warn(
            f"The series for {listing(capped)} pass the most that they may draw, which still "
            "holds. If that is not meant, check the series' unit, or give a lower min_p_mw in the "
            "cost table, where a draw is negative."
        )
    if giving := [unit.label for unit, drawn_mw in loads if drawn_mw.min() < 0]:
        warn(
            f"The series for {listing(giving)} have negative values. Such a load then gives that "
            "power, which cannot be shed, and counts in the cost at its worth."
        )
    if idle := [u.label for u, mw in loads if u.id not in schedule.named and not mw.any()]:
        warn(
            f"{listing(idle)} draws nothing, as its own power is the most that it draws, and that "
            "is 0. Give it a series, or a negative min_p_mw in the cost table."
        )
