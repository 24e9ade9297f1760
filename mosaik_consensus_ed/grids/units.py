"""The dispatchable units of a net: its cost tables, overlaid with the user's."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.errors import InputError, listing, suggestion, warn
from ..model.units import Cost, Unit, cost_through
from ..tables.text import plain
from .cost_table import HOW_TO_WRITE, CostRow
from .elements import DIRECTION, Element, elements_of
from .network import Circuit, Net, slack_elements


def _costs_in_net(net: Net) -> dict[str, Cost]:
    costs: dict[str, Cost] = {}
    reactive = []
    for row in net.poly_cost.itertuples():
        name = f"{row.et}:{row.element}"
        linear = DIRECTION.get(row.et, 1) * row.cp1_eur_per_mw
        costs[name] = costs.get(name, Cost()) + Cost(row.cp0_eur, linear, row.cp2_eur_per_mw2)
        if row.cq1_eur_per_mvar or row.cq2_eur_per_mvar2:
            reactive.append(name)
    for row in net.pwl_cost.itertuples():
        name, direction = f"{row.et}:{row.element}", DIRECTION.get(row.et, 1)
        if row.power_type == "q":
            reactive.append(name)
            continue
        points: list[tuple[float, float]] = []
        for low_mw, high_mw, slope in row.points:
            points = points or [(low_mw, low_mw * slope)]
            if not math.isclose(low_mw, points[-1][0], abs_tol=1e-9):
                raise InputError(
                    f"{name}: its pwl_cost has a gap at {low_mw:g} MW. Join the stretches."
                )
            points.append((high_mw, points[-1][1] + (high_mw - low_mw) * slope))
        points = [(direction * p_mw, cost) for p_mw, cost in points[::direction]]
        costs[name] = costs.get(name, Cost()) + cost_through(points, name)
    if reactive:
        warn(
            f"The reactive power costs of {listing(reactive)} are left out: only active power is "
            "dispatched."
        )
    return costs


def find_units(text: str, names: dict[str, str], where: str) -> list[str]:
    """The ids meant by an id, a name, or a whole table such as `sgen:*`."""
    compact = re.sub(r"\s", "", plain(text))
    if compact in names:
        return [compact]
    if compact.endswith(":*"):
        found = [name for name in names if name.startswith(compact[:-1])]
    else:
        found = [name for name, label in names.items() if plain(label) == plain(text)]
        if len(found) > 1:
            raise InputError(f"{where}: {listing(found)} are all named '{text}'. Give the id.")
    if not found:
        choices = [*names, *filter(None, names.values())]
        raise InputError(f"{where}: the grid has no unit '{text}'. {suggestion(text, choices)}")
    return found


def _rows_by_unit(
    rows: Sequence[CostRow], elements: dict[str, Element], net: Net
) -> dict[str, list[CostRow]]:
    """Also adds an element for each new unit."""
    by_unit: dict[str, list[CostRow]] = {}
    names = {name: element.name for name, element in elements.items()}
    seen: dict[tuple, CostRow] = {}
    for row in rows:
        bus: Any = row.values.get("bus")
        if "unit" in row.values:
            found = find_units(row.values["unit"], names, row.where)
        elif bus in net.bus.index:
            count = sum(element.table == "added" for element in elements.values())
            found = [f"added:{count}"]
            elements[found[0]] = Element(
                "added", count, int(bus), "", 0, 0, np.nan, np.nan, True, True
            )
            names[found[0]] = row.values.get("name", "")
        else:
            raise InputError(
                f"{row.where}: give a unit such as gen:0, or for a new unit a bus that the grid "
                "has."
            )
        # A later file may amend a unit, and a row may amend a whole table's; a repeat is a slip.
        origin = (re.sub(r"\d+$", "", row.where), *found, "*" in row.values.get("unit", ""))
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


def amended(unit: Unit, rows: Sequence[CostRow]) -> Unit:
    """`unit` with what the rows say of it."""
    changes: dict = {}
    for row in sorted(rows, key=lambda row: "*" not in row.values.get("unit", "")):
        changes["cost"] = row.cost(changes.get("cost", unit.cost))
        changes |= {name: value for name, value in row.values.items() if hasattr(unit, name)}
    if "max_p_mw" in changes:
        changes["follows_profile"] = changes["max_p_mw"] == "profile"
        if changes["follows_profile"]:
            changes |= {"max_p_mw": math.inf, "min_p_mw": changes.get("min_p_mw", 0.0)}
    try:
        return replace(unit, **changes)
    except InputError as error:
        raise InputError(f"{rows[-1].where}: {error}") from None


def _unit(name: str, element: Element, cost: Cost | None, rows: list[CostRow]) -> Unit:
    given = {name for row in rows for name in row.values}
    where = f"{rows[-1].where}: " if rows else ""
    if cost is None and all(row.cost(None) is None for row in rows):
        raise InputError(f"{where}{name} has no cost. Give its linear_cost.")
    low, high = element.min_p_mw, element.max_p_mw
    if name.startswith("ext_grid"):
        low, high = (
            (-math.inf if math.isnan(low) else low),
            (math.inf if math.isnan(high) else high),
        )
    elif DIRECTION.get(element.table, 1) > 0:
        low = 0.0 if math.isnan(low) else low
    elif element.table == "load" and math.isnan(high):
        high = 0.0
    low = -math.inf if "min_p_mw" in given else low
    high = math.inf if "max_p_mw" in given else high
    if math.isnan(low) or math.isnan(high):
        raise InputError(f"{where}{name} has a cost but no limits. Give its min_p_mw and max_p_mw.")
    if any(row.cost(None) for row in rows):
        cost = None
    unit = Unit(
        name, element.bus, cost or Cost(), low, high, element.name, in_service=element.in_service
    )
    return amended(unit, rows)


def units_of(
    net: Net, circuit: Circuit, rows: Sequence[CostRow]
) -> tuple[list[Unit], list[Element]]:
    elements, costs = elements_of(net), _costs_in_net(net)
    by_unit = _rows_by_unit(rows, elements, net)
    if not costs and not rows:
        raise InputError(f"The grid has no costs. {HOW_TO_WRITE}")
    if strays := [name for name in costs if name not in elements and not name.startswith("dcline")]:
        raise InputError(
            f"The grid has costs for {listing(strays)}, which it lacks. Drop those rows."
        )
    slacks, units, held = slack_elements(net), {}, []
    for name, element in elements.items():
        is_slack = (element.table, element.index) in slacks
        if name in by_unit or (name in costs and (element.controllable or is_slack)):
            if element.bus in circuit.grid.node_of_bus:
                units[name] = _unit(name, element, costs.get(name), by_unit.get(name, []))
        elif element.in_service and (is_slack or name.startswith("ext_grid")):
            raise InputError(f"{name} balances the grid, so it needs a cost. {HOW_TO_WRITE}")
        elif element.in_service and (name in costs or (element.controllable and element.own_p_mw)):
            held.append(name)
    if held:
        warn(
            f"Held at their own output, and not counted in the cost: {listing(held)}. "
            "A unit is dispatched if it is controllable and has a cost, or has a row in --costs."
        )
    return list(units.values()), [elements[name] for name in units]
