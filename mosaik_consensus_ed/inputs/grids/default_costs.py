"""Default costs for a net that has none, which make the dispatch seek the least import.

With these costs, a MWh from a slack costs something, and one from a controllable generator costs
nothing. A mosaik world that the user has built runs with these costs, after a warning. A *study*,
whose world this package builds, is refused instead, with a message that shows the same rows as a
start for a cost table.

A *net* is a grid as pandapower holds it. A *unit* is anything whose output the dispatch chooses,
and its *element* is its row in the net. A *row* is a row of a cost table, in which the user states
one unit's cost and limits.
"""

import math
from typing import TypedDict

from ...model.errors import listing, warn
from ...model.units import Cost
from ...model.wording import as_typed, names_flags
from .cost_table import CostRow, cost_row
from .elements import Element, elements_of, find_units
from .tables import Net, slack_elements, tidy_copy

# A message shows at most this many rows as examples, so that it stays short.
_EXAMPLE_ROWS = 3
# Beside the user's own costs, an import costs this multiple of the dearest unit's marginal cost,
# so that it is the last resort.
_IMPORT_COST_FACTOR = 2


class _DefaultRow(TypedDict):
    """A row of a cost table as a user would write it in Python. Messages show it so."""

    unit: str
    linear_cost: float


def with_default_costs(net: Net, given: list[CostRow]) -> list[CostRow]:
    """Return the user's rows, and before them the default rows that a net with no costs needs.

    If the user has given no rows, all defaults are used. Otherwise only a slack that the user's
    rows do not name gets one.
    """
    if len(net.poly_cost) or len(net.pwl_cost):
        return given
    net = tidy_copy(net)
    if given:
        defaults = _rows_for_unnamed_slacks(net, given)
    else:
        defaults = _least_import_rows(net)
        warn(
            "The grid has no costs, so the dispatch seeks the least import: a slack costs 1 for a "
            f"MWh, and a controllable generator with a max_p_mw nothing. {how_to_give(net)}"
        )
    default_rows = [
        cost_row(row, f"The default costs, row {number}")
        for number, row in enumerate(defaults, start=1)
    ]
    return [*default_rows, *given]


def how_to_give(net: Net, only: str | None = None) -> str:
    """Return advice on how to give costs, with rows that run on this net.

    With `only`, the id of a unit, the advice shows no other unit's row.
    """
    rows = [row for row in _least_import_rows(net) if only is None or row["unit"] == only]
    return _advice_with_rows("Change these figures, and give them", rows)


def _least_import_rows(net: Net) -> list[_DefaultRow]:
    """Return a cost of 1 for each slack, and of 0 for each controllable generator with a limit."""
    slacks = slack_elements(net)
    rows = []
    for unit_id, element in elements_of(net).items():
        if not element.in_service:
            continue
        is_generator = element.table in ("gen", "sgen")
        if element.row_key in slacks or unit_id.startswith("ext_grid"):
            rows.append(_DefaultRow(unit=unit_id, linear_cost=1))
        elif is_generator and element.controllable and math.isfinite(element.max_p_mw):
            rows.append(_DefaultRow(unit=unit_id, linear_cost=0))
    return rows


def _is_for_slack(row: _DefaultRow) -> bool:
    return row["linear_cost"] != 0


def _rows_for_unnamed_slacks(net: Net, user_rows: list[CostRow]) -> list[_DefaultRow]:
    """Return a row for each slack that the user's rows leave out, and warn if there is one."""
    elements = elements_of(net)
    named_ids = _ids_named_in(user_rows, elements)
    highest_costs = [_highest_marginal_cost(row, elements) for row in user_rows]
    import_cost = max(1.0, *(_IMPORT_COST_FACTOR * cost for cost in highest_costs))
    rows = [
        _DefaultRow(unit=row["unit"], linear_cost=float(import_cost))
        for row in _least_import_rows(net)
        if _is_for_slack(row) and row["unit"] not in named_ids
    ]
    if rows:
        slack_ids = listing((row["unit"] for row in rows), _EXAMPLE_ROWS)
        advice = _advice_with_rows("Change that figure, and add it to yours", rows)
        warn(
            f"{slack_ids} has no cost, so the dispatch seeks the least import: a MWh costs "
            f"{import_cost:g} there, which is more than from any unit. {advice}"
        )
    return rows


def _ids_named_in(user_rows: list[CostRow], elements: dict[str, Element]) -> set[str]:
    """Return the ids of the units that the user's rows name in their column `unit`."""
    names = {unit_id: element.name for unit_id, element in elements.items()}
    # A row may also name a unit that another row adds.
    for number, row in enumerate(user_rows):
        names[f"added:{number}"] = row.values.get("name", "")
    named_ids = set()
    for row in user_rows:
        if "unit" in row.values:
            named_ids.update(find_units(row.values["unit"], names, row.where))
    return named_ids


def _highest_marginal_cost(row: CostRow, elements: dict[str, Element]) -> float:
    """Return a row's marginal cost at its unit's maximum, as far as the row or the net has one."""
    cost = row.cost(None) or Cost()
    element = elements.get(row.values.get("unit", ""))
    max_p_mw = row.values.get("max_p_mw", element.max_p_mw if element else 0.0)
    if max_p_mw == "profile" or not math.isfinite(max_p_mw):
        max_p_mw = 0.0
    return cost.linear + 2 * cost.quadratic * max_p_mw + sum(rise for _, rise in cost.kinks)


def _advice_with_rows(advice: str, rows: list[_DefaultRow]) -> str:
    """Return the advice and example rows: as CSV for the command line, or a list for Python."""
    # A study runs without a generator's row, but not without a slack's.
    slacks_first = sorted(rows, key=lambda row: not _is_for_slack(row))
    examples = slacks_first[:_EXAMPLE_ROWS]
    other_ids = [row["unit"] for row in rows if row not in examples]
    if other_ids:
        advice += f", with such rows for {listing(other_ids, 1)},"
    if not names_flags():
        return f"{advice} as costs={examples}"
    lines = "".join(f"\n  {row['unit']},{row['linear_cost']:g}" for row in examples)
    return f"{advice} in a file for {as_typed('costs')}:\n  unit,linear_cost{lines}"
