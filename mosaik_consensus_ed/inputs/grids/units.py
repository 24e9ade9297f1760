"""The dispatchable units of a net: its cost tables, overlaid with the user's."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...model.errors import InputError, listing, warn
from ...model.units import Cost, Unit, cost_through
from ...model.wording import as_typed
from .buses import find_bus
from .capability import capped_by_curve, curve_of, has_curve
from .cost_table import CostRow
from .default_costs import how_to_give
from .elements import DIRECTION, Element, elements_of, find_units
from .network import Circuit
from .stores import store_of
from .tables import HAS_NO_GRID, Net, slack_elements


def _piecewise_cost(stretches: Any, direction: int, name: str) -> Cost:
    points: list[tuple[float, float]] = []
    for low_mw, high_mw, slope in stretches:
        points = points or [(low_mw, low_mw * slope)]
        if not math.isclose(low_mw, points[-1][0], abs_tol=1e-9):
            raise InputError(
                f"{name}: its pwl_cost has a gap at {low_mw:g} MW. Join the stretches."
            )
        points.append((high_mw, points[-1][1] + (high_mw - low_mw) * slope))
    curve = cost_through([(direction * p_mw, cost) for p_mw, cost in points[::direction]], name)
    slopes = {slope for _, _, slope in stretches}
    if len(slopes) == 1:  # a linear cost in another form, which a price replaces
        return Cost(curve.fixed, curve.linear)
    return replace(curve, has_net_curve=True)


def _cost_rows_in(net: Net) -> dict[str, list[Any]]:
    by_element: dict[str, list[Any]] = {}
    for row in (*net.poly_cost.itertuples(), *net.pwl_cost.itertuples()):
        by_element.setdefault(f"{row.et}:{row.element}", []).append(row)
    return by_element


def _is_reactive(row: Any) -> bool:
    if hasattr(row, "power_type"):
        return bool(row.power_type == "q")
    return bool(np.nan_to_num([row.cq1_eur_per_mvar, row.cq2_eur_per_mvar2]).any())


def _cost_of(name: str, rows: list[Any]) -> Cost | None:
    parts = []
    for row in rows:
        direction = DIRECTION.get(row.et, 1)
        if not hasattr(row, "power_type"):
            parts.append(Cost(row.cp0_eur, direction * row.cp1_eur_per_mw, row.cp2_eur_per_mw2))
        elif row.power_type != "q":
            parts.append(_piecewise_cost(row.points, direction, name))
    return sum(parts, Cost()) if parts else None


def _pattern(row: CostRow) -> str:
    return row.values.get("unit", "") * ("*" in row.values.get("unit", ""))


def _rows_by_unit(
    rows: Sequence[CostRow], elements: dict[str, Element], net: Net
) -> dict[str, list[CostRow]]:
    """Also adds an element for each new unit."""
    by_unit: dict[str, list[CostRow]] = {}
    names = {name: element.name for name, element in elements.items()}
    seen, own = dict[tuple, CostRow](), len(elements)
    for row in rows:
        if (bus := row.values.get("bus")) is not None:
            bus = row.values["bus"] = find_bus(bus, net, row.where)
        if "unit" in row.values:
            found = find_units(row.values["unit"], names, row.where)
        elif bus in net.bus.index:
            count = len(elements) - own
            found = [f"{'unit' if net.get(HAS_NO_GRID) else 'added'}:{count}"]
            elements[found[0]] = Element(
                "added", count, int(bus or 0), "", 0, 0, np.nan, np.nan, True, True
            )
            names[found[0]] = row.values.get("name", "")
        else:
            raise InputError(
                f"{row.where}: give a unit such as gen:0, or for a new unit a bus that the grid "
                "has."
            )
        # A later file may amend a unit, and a row may amend a whole table's; a repeat is a slip.
        origin = (re.sub(r"\d+$", "", row.where), *found, _pattern(row))
        if seen.setdefault(origin, row) is not row:
            raise InputError(f"{row.where} repeats the unit of {seen[origin].where}. Keep one.")
        for name in found:
            if bus is not None and bus != elements[name].bus:
                raise InputError(
                    f"{row.where}: {name} is at bus {elements[name].bus}, not {bus}. "
                    "Correct either."
                )
            by_unit.setdefault(name, []).append(row)
    return by_unit


def _weakest_first(rows: Sequence[CostRow]) -> list[CostRow]:
    return sorted(rows, key=lambda row: not _pattern(row))


def amended(unit: Unit, rows: Sequence[CostRow]) -> Unit:
    """`unit` with what the rows say of it."""
    changes: dict = {}
    for row in _weakest_first(rows):
        changes["cost"] = row.cost(changes.get("cost", unit.cost))
        if "linear_cost" in row.values:  # it overrides an earlier row's price, but not its own
            changes["price_column"] = ""
        changes |= {name: value for name, value in row.values.items() if hasattr(unit, name)}
    try:
        if changes.get("max_p_mw") == "profile":
            changes |= _limits_by_profile(unit, changes.get("min_p_mw"))
            changes["follows_profile"] = True
        elif "max_p_mw" in changes and not unit.is_load:  # a load's is its least draw
            changes["follows_profile"] = False
        return replace(unit, **changes)
    except InputError as error:
        raise InputError(f"{rows[-1].where}: {error}") from None


def _limits_by_profile(unit: Unit, given_min_mw: float | None) -> dict[str, float]:
    """The profile takes the place of the most that a plant gives, or that a load draws."""
    if not unit.is_load:
        return {"min_p_mw": given_min_mw or 0.0, "max_p_mw": math.inf}
    if given_min_mw is not None and given_min_mw >= 0:
        raise InputError(
            f"{unit.label} is a load, and with a min_p_mw of {given_min_mw:g} it could draw "
            "nothing, as limits count into the grid. Leave that out, or give the most that it may "
            "draw as a negative number."
        )
    return {"min_p_mw": given_min_mw or -math.inf, "max_p_mw": unit.max_p_mw}


def _limits_mw(name: str, element: Element) -> tuple[float, float]:
    """An absent limit is none, except that a generator never draws and a load never gives."""
    generates = element.table in ("gen", "sgen", "added") and not name.startswith("ext_grid")
    low, high = element.min_p_mw, element.max_p_mw
    if math.isnan(low):
        low = min(0.0, high) if generates else -math.inf
    if math.isnan(high):
        high = max(0.0, low) if element.is_load else math.inf
    return low, high


def _is_load(name: str, element: Element, given: dict[str, Any]) -> bool:
    """A `load`, or any unit whose limits let it only draw, as MATPOWER's dispatchable loads do."""
    if element.is_load:
        return True
    low_mw, high_mw = _limits_mw(name, element)
    if given.get("max_p_mw", "profile") != "profile":
        high_mw = given["max_p_mw"]
    return given.get("min_p_mw", low_mw) < 0 and high_mw <= 0 and not name.startswith("ext_grid")


def _with_curve(unit: Unit, net: Net, element: Element, given: Collection[str] = ()) -> Unit:
    """A limit on Q that is `given` in a cost table holds too."""
    if not has_curve(net, element):
        return unit
    unit = capped_by_curve(unit, net, element)
    low, high, sides = curve_of(unit.label, net, element, unit.min_p_mw, unit.max_p_mw)
    low = max(low, unit.min_q_mvar) if "min_q_mvar" in given else low
    high = min(high, unit.max_q_mvar) if "max_q_mvar" in given else high
    return replace(unit, min_q_mvar=low, max_q_mvar=high, capability=sides)


def _rated(name: str, element: Element, row: CostRow) -> CostRow:
    if row.values.get("max_s_mva") != "rated":
        return row
    if not element.sn_mva > 0:
        raise InputError(f"{row.where}: {name} has no sn_mva in the net. Give max_s_mva in MVA.")
    return replace(row, values=row.values | {"max_s_mva": element.sn_mva})


def _reactive_source(name: str, net: Net, element: Element) -> Unit | None:
    """An element that is controllable and has no cost, if it has any reactive power to offer."""
    limits_mvar = {"min_q_mvar": element.min_q_mvar, "max_q_mvar": element.max_q_mvar}
    has_limits = not np.isnan([*limits_mvar.values()]).all() or has_curve(net, element)
    has_room = element.table == "gen" or (has_limits and element.min_q_mvar != element.max_q_mvar)
    if element.is_load or not (element.controllable and has_room):
        return None
    unit = Unit(name, element.bus, Cost(), -math.inf, math.inf, element.name, **limits_mvar)  # type: ignore[arg-type]
    unit = _with_curve(unit, net, element)
    own_mw = dict.fromkeys(("min_p_mw", "max_p_mw"), element.own_p_mw)
    return replace(unit, is_fixed=True, follows_profile=True, **own_mw)  # type: ignore[arg-type]


def _unit(name: str, net: Net, element: Element, own_costs: list[Any], rows: list[CostRow]) -> Unit:
    rows = [_rated(name, element, row) for row in rows]
    given = {title: value for row in _weakest_first(rows) for title, value in row.values.items()}
    where = f"{rows[-1].where}: " if rows else ""
    if "entity" in given and "setpoint" not in given and given.get("max_p_mw") == 0:
        element = replace(element, min_p_mw=-math.inf)  # a device that may give nothing is a load
    store = store_of(f"{where}{name}", net, element, given)
    cost = Cost() if any(row.cost(None) for row in rows) else _cost_of(name, own_costs)
    if cost is None and not (store or "price_column" in given):
        raise InputError(f"{where}{name} has no cost. Give its linear_cost.")
    low, high = _limits_mw(name, element)
    low = -math.inf if "min_p_mw" in given else low
    is_load = _is_load(name, element, given)
    if "max_p_mw" in given and not (is_load and given["max_p_mw"] == "profile"):
        high = math.inf
    unit = Unit(
        name, element.bus, cost or Cost(), low, high, element.name, in_service=element.in_service
    )
    unit = replace(unit, min_q_mvar=element.min_q_mvar, max_q_mvar=element.max_q_mvar)
    unit = amended(replace(unit, is_load=is_load), rows)
    if store and element.table == "added" and "min_p_mw" not in given:
        unit = replace(unit, min_p_mw=-min(unit.max_p_mw, unit.max_s_mva))
    if store:
        store.check(f"{where}{name}")
    _check_device(f"{where}{name}", unit, element, bool(store))
    if unit.entity:
        unit = replace(unit, name=unit.name or unit.entity, follows_profile=not unit.setpoint)
    return replace(unit, store=store)


def _check_device(name: str, unit: Unit, element: Element, is_store: bool) -> None:
    for is_wrong, text in (
        (
            unit.entity and element.table != "added",
            "is in the net, so it has no entity. Leave out one.",
        ),
        (
            (unit.setpoint or unit.energy) and not unit.entity,
            "has a setpoint or energy. Give its entity too.",
        ),
        (unit.energy and not is_store, "has an energy but no capacity. Give capacity_mwh."),
        (
            unit.entity and is_store and not unit.setpoint,
            "is a store, so it must take a setpoint. Give that.",
        ),
        (unit.setpoint and math.isinf(unit.max_p_mw), "takes a setpoint. Give its max_p_mw."),
    ):
        if is_wrong:
            raise InputError(f"{name} {text}")


def _feeds_nothing(circuit: Circuit, bus: int) -> bool:
    grid, node = circuit.grid, circuit.grid.node_of_bus[bus]
    return not (circuit.injection[node] or grid.shunt[node] or (grid.end_node == node).any())


def units_of(
    net: Net, circuit: Circuit, rows: Sequence[CostRow], reactive: bool
) -> tuple[list[Unit], list[Element]]:
    elements = {name: e for name, e in elements_of(net).items() if e.table in DIRECTION}
    elements = {} if net.get(HAS_NO_GRID) else elements
    costs, by_unit = _cost_rows_in(net), _rows_by_unit(rows, elements, net)
    if not costs and not rows:
        raise InputError(f"The grid has no costs. {how_to_give(net)}")
    grid, slacks, units, held = circuit.grid, slack_elements(net), {}, []
    for name, element in elements.items():
        if element.bus not in grid.node_of_bus:
            continue
        is_slack = (element.table, element.index) in slacks
        is_live = element.in_service and grid.energised[grid.node_of_bus[element.bus]]
        own_costs = costs.get(name, [])
        has_cost = any(getattr(row, "power_type", "p") != "q" for row in own_costs)
        if name in by_unit or (has_cost and (element.controllable or is_slack)):
            try:
                unit = _unit(name, net, element, own_costs, own_rows := by_unit.get(name, []))
                given = {title for row in own_rows for title in row.values}
                units[name] = _with_curve(unit, net, element, given) if reactive else unit
            except InputError:
                if is_live or name in by_unit:
                    raise
        elif is_slack and _feeds_nothing(circuit, element.bus):
            units[name] = Unit(name, element.bus, Cost(), 0.0, 0.0, element.name)
        elif element.in_service and (is_slack or name.startswith("ext_grid")):
            raise InputError(
                f"{name} balances the grid, so it needs a cost. {how_to_give(net, name)}"
            )
        elif is_live:
            held += [name] * bool(has_cost or (element.controllable and _has_room(element)))
            if reactive and (source := _reactive_source(name, net, element)):
                units[name] = source
    _warn_of_unused(costs, units, elements, held)
    _warn_of_signs([units[name] for name in by_unit if name in units], elements)
    return list(units.values()), [elements[name] for name in units]


def _warn_of_signs(with_rows: list[Unit], elements: dict[str, Element]) -> None:
    """A net's limits for a load count its draw, so a row's are easily written that way too."""
    if giving := [
        unit.label
        for unit in with_rows
        if elements[unit.id].is_load and unit.max_p_mw > 0 and not elements[unit.id].max_p_mw > 0
    ]:
        warn(
            f"The cost table lets {listing(giving)} give power, as its limits count into the grid. "
            "For a load that draws up to 1 MW, give min_p_mw = -1 and max_p_mw = 0."
        )


def _has_room(element: Element) -> bool:
    return not element.min_p_mw == element.max_p_mw == element.own_p_mw == 0


def _warn_of_unused(
    costs: dict[str, list[Any]],
    units: dict[str, Unit],
    elements: dict[str, Element],
    held: list[str],
) -> None:
    if reactive := [name for name in units if any(map(_is_reactive, costs.get(name, [])))]:
        warn(
            f"The reactive power costs of {listing(reactive)} are left out: only active power has "
            "a cost."
        )
    if strays := [name for name in costs if name not in elements and not name.startswith("dcline")]:
        warn(f"The costs for {listing(strays)} are left out, as the grid has no such unit.")
    if held:
        warn(
            f"Not dispatched, and not counted in the cost: {listing(held)}. A unit is dispatched "
            "if it is controllable and has a cost, which may be 0, or has a row in "
            f"{as_typed('costs')}."
            + " Only reactive power is dispatched without one."
            * bool(units.keys() & held)
        )
