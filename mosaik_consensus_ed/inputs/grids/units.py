"""The making of one unit, from its element in the net and its rows in the user's cost tables.

A *net* is a grid as pandapower holds it. A *unit* is anything whose output can be chosen, and its
*element* is its row in the net. The element gives the unit's limits and cost, and each row of a
cost table overrides what it states. All powers count into the grid, so a load's are negative.
`unit_selection` decides which elements become units.

A *store* is a unit that holds energy. A *device* here is a unit that is an entity of one of the
user's own simulators. A *profile* is a time series of power. A row with a *pattern*, such as
`sgen:*`, applies to several units. `owner` names a unit in messages.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from ...model.errors import InputError
from ...model.units import Cost, Unit
from .capability import capped_by_curve, has_curve, reactive_region
from .cost_table import EXTRA_COLUMNS, CostRow, CostValues
from .elements import Element
from .forming import check_forming
from .net_costs import active_power_cost
from .series_columns import COEFFICIENTS
from .stores import store_of
from .tables import STARTUP_COST, Net, TableRow


def dispatched_unit(
    unit_id: str, net: Net, element: Element, net_costs: list[TableRow], rows: list[CostRow]
) -> Unit:
    """Return the unit of an element whose active power is dispatched.

    `net_costs` are the element's rows in the net's own cost tables, and `rows` those in the user's.
    """
    rows = [_with_rating_from_net(row, unit_id, element) for row in rows]
    stated: CostValues = {}
    for row in _patterns_first(rows):
        stated |= row.values
    owner = f"{rows[-1].where}: {unit_id}" if rows else unit_id  # as messages name the unit

    if "entity" in stated and "setpoint" not in stated and stated.get("max_p_mw") == 0:
        # A device with no setpoint and a max_p_mw of 0 is a load, so it must be allowed to draw.
        element = replace(element, min_p_mw=-math.inf)
    store = store_of(owner, net, element, stated)

    has_stated_cost = any(row.cost(None) is not None for row in rows)
    cost = Cost() if has_stated_cost else active_power_cost(unit_id, net_costs)
    if cost is None:
        has_cost_series = any(f"{column}_column" in stated for column in COEFFICIENTS)
        if store is None and not has_cost_series:
            raise InputError(f"{owner} has no cost. Give its linear_cost.")
        cost = Cost()

    unit = amended(_unit_before_rows(unit_id, element, cost, stated), rows)
    if store is not None:
        if element.table == "added" and not _states(stated, "min_p_mw"):
            unit = _charging_as_it_discharges(owner, unit)
        store.check(owner, unit.only_draws)
    _check_device(owner, unit, element, is_store=store is not None)
    if unit.entity:
        unit = replace(unit, name=unit.name or unit.entity, follows_profile=not unit.setpoint)
    check_forming(owner, unit, element)
    if unit.committable:
        _check_committable(owner, unit, is_store=store is not None)
        unit = _with_start_cost_from_net(unit, net, element, stated)
    return replace(unit, store=store)


def _check_committable(owner: str, unit: Unit, is_store: bool) -> None:
    """Refuse a unit that is to be started and stopped, and cannot be."""
    if is_store:
        raise InputError(f"{owner} is a store, which can always be idle. Leave out committable.")
    if unit.follows_profile:
        raise InputError(
            f"{owner} cannot be committable with its own power as its maximum, since that is not "
            "known while it is off. Give a max_p_mw, a max_p_mw_column or a setpoint."
        )
    for column in ("min_p_mw", "max_p_mw"):
        if math.isinf(unit.figure(column)) and column not in dict(unit.series):
            raise InputError(f"{owner} is committable, and so needs limits. Give its {column}.")


def _with_start_cost_from_net(unit: Unit, net: Net, element: Element, stated: CostValues) -> Unit:
    """Return the unit with the start-up cost of its MATPOWER file, unless its rows state one."""
    table = net.get(element.table, {})  # a unit that a cost table adds has none
    start_cost = table.get(STARTUP_COST, {}).get(element.index, 0)
    if _states(stated, "start_cost") or not start_cost > 0:
        return unit
    return replace(unit, extras=(*unit.extras, ("start_cost", float(start_cost))))


def reactive_only_unit(unit_id: str, net: Net, element: Element) -> Unit | None:
    """Return a unit that keeps its element's active power, and only has its Q dispatched.

    Returns None if the element is a load, is not controllable, or has no reactive power to offer.
    """
    has_plain_limit = not (math.isnan(element.min_q_mvar) and math.isnan(element.max_q_mvar))
    has_limits = has_plain_limit or has_curve(net, element)
    has_range = has_limits and element.min_q_mvar != element.max_q_mvar
    offers_reactive_power = element.table == "gen" or has_range
    if element.is_load or not element.controllable or not offers_reactive_power:
        return None
    unit = Unit(
        id=unit_id,
        bus=element.bus,
        cost=Cost(),
        min_p_mw=-math.inf,
        max_p_mw=math.inf,
        name=element.name,
        min_q_mvar=element.min_q_mvar,
        max_q_mvar=element.max_q_mvar,
    )
    # The curve is taken over its whole range, as a profile may move the element's active power.
    unit = with_capability_curve(unit, net, element)
    return replace(
        unit,
        is_fixed=True,
        follows_profile=True,
        min_p_mw=element.own_p_mw,
        max_p_mw=element.own_p_mw,
    )


def with_capability_curve(
    unit: Unit, net: Net, element: Element, stated_columns: Collection[str] = ()
) -> Unit:
    """Return the unit with the limits of its element's capability curve, if there is a curve.

    The curve replaces the unit's limits on Q. A limit that a cost table states holds beside it;
    `stated_columns` are the columns that the unit's rows fill.
    """
    if not has_curve(net, element):
        return unit
    unit = capped_by_curve(unit, net, element)
    min_q_mvar, max_q_mvar, sides = reactive_region(unit, net, element)
    if "min_q_mvar" in stated_columns:
        min_q_mvar = max(min_q_mvar, unit.min_q_mvar)
    if "max_q_mvar" in stated_columns:
        max_q_mvar = min(max_q_mvar, unit.max_q_mvar)
    return replace(unit, min_q_mvar=min_q_mvar, max_q_mvar=max_q_mvar, capability=sides)


def amended(unit: Unit, rows: Sequence[CostRow]) -> Unit:
    """Return the unit with all that these rows of a cost table state of it.

    A later row overrides an earlier one, and a row for one unit overrides a pattern.
    """
    changes: CostValues = {}
    extras = dict(unit.extras)
    series = dict(unit.series)
    for row in _patterns_first(rows):
        extras |= {title: value for title, value in row.values.items() if title in EXTRA_COLUMNS}
        changes["cost"] = row.cost(changes.get("cost", unit.cost))
        # A number ends the series that an earlier row has named. One in the same row still holds.
        series = {column: title for column, title in series.items() if column not in row.values}
        series |= row.series
        changes |= {title: value for title, value in row.values.items() if hasattr(unit, title)}
    try:
        if changes.get("max_p_mw") == "profile":
            min_p_mw, max_p_mw = _limits_beside_profile_mw(unit, changes.get("min_p_mw"))
            changes.update(min_p_mw=min_p_mw, max_p_mw=max_p_mw, follows_profile=True)
        elif "max_p_mw" in changes and not unit.is_load:  # a load's maximum is its least draw
            changes["follows_profile"] = False
        return replace(unit, extras=tuple(extras.items()), series=tuple(series.items()), **changes)
    except InputError as error:
        raise InputError(f"{rows[-1].where}: {error}") from None


def _states(stated: CostValues, column: str) -> bool:
    """Return whether a unit's rows give this column, as a number or as a series."""
    return column in stated or f"{column}_column" in stated


def _charging_as_it_discharges(owner: str, unit: Unit) -> Unit:
    """Return a new store that has no `min_p_mw` with the default: the opposite of its maximum."""
    if "max_p_mw" in dict(unit.series):
        raise InputError(
            f"{owner} is a store whose max_p_mw follows a series. Say how fast it charges too, "
            "with a negative min_p_mw or with a min_p_mw_column."
        )
    return replace(unit, min_p_mw=-min(unit.max_p_mw, unit.max_s_mva))


def _patterns_first(rows: Sequence[CostRow]) -> list[CostRow]:
    """Put the rows with a pattern first, so that a row for one unit overrides them."""
    return sorted(rows, key=lambda row: not row.unit_pattern)


def _limits_beside_profile_mw(unit: Unit, stated_min_mw: float | None) -> tuple[float, float]:
    """Return the lower and upper limit that remain for a unit whose `max_p_mw` is `profile`.

    The profile takes the place of the most that a plant gives, or that a load draws.
    """
    if not unit.is_load:
        return stated_min_mw or 0.0, math.inf
    if stated_min_mw is None:
        return -math.inf, unit.max_p_mw
    if stated_min_mw >= 0:
        raise InputError(
            f"{unit.label} is a load, and with a min_p_mw of {stated_min_mw:g} it could draw "
            "nothing, as limits count into the grid. Leave that out, or give the most that it may "
            "draw as a negative number."
        )
    return stated_min_mw, unit.max_p_mw


def _with_rating_from_net(row: CostRow, unit_id: str, element: Element) -> CostRow:
    """Return the row with the element's `sn_mva` in place of a `max_s_mva` of `rated`."""
    if row.values.get("max_s_mva") != "rated":
        return row
    if not element.sn_mva > 0:
        raise InputError(f"{row.where}: {unit_id} has no sn_mva in the net. Give max_s_mva in MVA.")
    return replace(row, values=row.values | {"max_s_mva": element.sn_mva})


def _unit_before_rows(unit_id: str, element: Element, cost: Cost, stated: CostValues) -> Unit:
    """Return the unit as the net describes it, ready to be amended by the `stated` values.

    A limit that is about to be replaced is left open, so that it cannot make the unit invalid.
    """
    is_load = _is_load(unit_id, element, stated)
    min_p_mw, max_p_mw = _net_limits_mw(unit_id, element)
    if _states(stated, "min_p_mw"):
        min_p_mw = -math.inf
    keeps_least_draw = is_load and stated.get("max_p_mw") == "profile"
    if _states(stated, "max_p_mw") and not keeps_least_draw:
        max_p_mw = math.inf
    return Unit(
        id=unit_id,
        bus=element.bus,
        cost=cost,
        min_p_mw=min_p_mw,
        max_p_mw=max_p_mw,
        name=element.name,
        in_service=element.in_service,
        is_load=is_load,
        min_q_mvar=element.min_q_mvar,
        max_q_mvar=element.max_q_mvar,
    )


def _net_limits_mw(unit_id: str, element: Element) -> tuple[float, float]:
    """Return an element's lower and upper limit on active power, with any absent one filled in.

    An absent limit is infinite, except that a generator never draws and a load never gives.
    """
    # An external grid keeps its id when a gen replaces it, and may still draw.
    is_generator = element.table in ("gen", "sgen", "added") and not unit_id.startswith("ext_grid")
    min_p_mw = element.min_p_mw
    max_p_mw = element.max_p_mw
    if math.isnan(min_p_mw):
        min_p_mw = min(0.0, max_p_mw) if is_generator else -math.inf
    if math.isnan(max_p_mw):
        max_p_mw = max(0.0, min_p_mw) if element.is_load else math.inf
    return min_p_mw, max_p_mw


def _is_load(unit_id: str, element: Element, stated: CostValues) -> bool:
    """Return whether a unit is a flexible load: a `load`, or a unit whose limits let it only draw.

    MATPOWER's dispatchable loads are of the second kind. An external grid is never a load.
    """
    if element.is_load:
        return True
    min_p_mw, max_p_mw = _net_limits_mw(unit_id, element)
    min_p_mw = stated.get("min_p_mw", -math.inf if "min_p_mw_column" in stated else min_p_mw)
    if "max_p_mw_column" in stated:
        max_p_mw = math.inf
    if "max_p_mw" in stated and stated["max_p_mw"] != "profile":
        max_p_mw = stated["max_p_mw"]
    return min_p_mw < 0 and max_p_mw <= 0 and not unit_id.startswith("ext_grid")


def _check_device(owner: str, unit: Unit, element: Element, is_store: bool) -> None:
    """Refuse a unit whose columns `entity`, `setpoint` and `energy` do not fit together.

    These columns make the unit a *device*: an entity of one of the user's own simulators.
    """
    if unit.entity and element.table != "added":
        raise InputError(f"{owner} is in the net, so it has no entity. Leave out one.")
    if (unit.setpoint or unit.energy) and not unit.entity:
        raise InputError(f"{owner} has a setpoint or energy. Give its entity too.")
    if unit.energy and not is_store:
        raise InputError(f"{owner} has an energy but no capacity. Give capacity_mwh.")
    if unit.entity and is_store and not unit.setpoint:
        raise InputError(f"{owner} is a store, so it must take a setpoint. Give that.")
    if unit.setpoint and math.isinf(unit.max_p_mw):
        raise InputError(f"{owner} takes a setpoint. Give its max_p_mw.")
