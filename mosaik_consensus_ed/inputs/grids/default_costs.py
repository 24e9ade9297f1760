"""Costs for a net that has none: those of the least import."""

import math
from typing import Any

from ...model.errors import listing, warn
from ...model.units import Cost
from ...model.wording import as_typed, names_flags
from .cost_table import CostRow, cost_row
from .elements import Element, elements_of, find_units
from .tables import Net, slack_elements, tidy_copy

_EXAMPLE_ROWS = 3
"""As many as fit in a message."""


def _rows(net: Net) -> list[dict[str, Any]]:
    slacks, rows = slack_elements(net), []
    for name, e in elements_of(net).items():
        if e.in_service and ((e.table, e.index) in slacks or name.startswith("ext_grid")):
            rows.append({"unit": name, "linear_cost": 1})
        elif e.table in ("gen", "sgen") and e.controllable and math.isfinite(e.max_p_mw):
            rows += [{"unit": name, "linear_cost": 0}] * e.in_service
    return rows


def has_costs(net: Net) -> bool:
    return bool(len(net.poly_cost) or len(net.pwl_cost))


def _remedy(advice: str, rows: list[dict[str, Any]]) -> str:
    """The advice, and the first of these rows in the form in which its reader gives costs."""
    # A study runs without a generator's row, but not without a slack's.
    first = sorted(rows, key=lambda row: not row["linear_cost"])[:_EXAMPLE_ROWS]
    others = [row["unit"] for row in rows if row not in first]
    more = f", with such rows for {listing(others, 1)}," if others else ""
    if not names_flags():
        return f"{advice}{more} as costs={first}"
    lines = "".join(f"\n  {row['unit']},{row['linear_cost']:g}" for row in first)
    return f"{advice}{more} in a file for {as_typed('costs')}:\n  unit,linear_cost{lines}"


def how_to_give(net: Net, only: str | None = None) -> str:
    """With rows that run on this net."""
    rows = [row for row in _rows(net) if only in (None, row["unit"])]
    return _remedy("Change these figures, and give them", rows)


def _dearest(row: CostRow, elements: dict[str, Element]) -> float:
    """Its highest marginal cost, as far as the row and the net tell a maximum."""
    cost, own = row.cost(None) or Cost(), elements.get(row.values.get("unit", ""))
    p_mw = row.values.get("max_p_mw", own.max_p_mw if own else 0.0)
    p_mw = p_mw if p_mw != "profile" and math.isfinite(p_mw) else 0.0
    return cost.linear + 2 * cost.quadratic * p_mw + sum(rise for _, rise in cost.kinks)


def with_default_costs(net: Net, given: list[CostRow]) -> list[CostRow]:
    """`given`, and for a net without costs what these rows lack of the least import."""
    if has_costs(net):
        return given
    net = tidy_copy(net)
    rows, elements = _rows(net), elements_of(net)
    if not given:
        warn(
            "The grid has no costs, so the dispatch seeks the least import: a slack costs 1 for a "
            f"MWh, and a controllable generator with a max_p_mw nothing. {how_to_give(net)}"
        )
    else:
        names = {name: element.name for name, element in elements.items()}
        names |= {f"added:{n}": row.values.get("name", "") for n, row in enumerate(given)}
        named = [(row.values["unit"], names, row.where) for row in given if "unit" in row.values]
        priced = {name for row in named for name in find_units(*row)}
        price = max(1.0, *(2 * _dearest(row, elements) for row in given))
        rows = [row | {"linear_cost": float(price)} for row in rows if row["linear_cost"]]
        if rows := [row for row in rows if row["unit"] not in priced]:
            warn(
                f"{listing((row['unit'] for row in rows), _EXAMPLE_ROWS)} has no cost, so the "
                f"dispatch seeks the least import: a MWh costs {price:g} there, which is more than "
                "from any unit. " + _remedy("Change that figure, and add it to yours", rows)
            )
    defaults = (cost_row(row, f"The default costs, row {n}") for n, row in enumerate(rows, 1))
    return [*defaults, *given]
