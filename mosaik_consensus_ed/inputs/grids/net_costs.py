"""The costs that a net itself states, in its tables `poly_cost` and `pwl_cost`.

A row of `poly_cost` is a polynomial. A row of `pwl_cost` is piecewise linear: a list of *cost
segments*, each a range of power with a slope. Both count the power of a load or a storage unit as
a draw, whereas the model's `Cost` always counts output into the grid.

A *net* is a grid as pandapower holds it. A *unit* is anything whose output the dispatch chooses,
and its *element* is its row in the net. The *id* of both is the row's table and index, such as
`gen:3`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...model.errors import InputError
from ...model.units import Cost, cost_through
from .elements import DIRECTION
from .tables import Net, TableRow

# Two cost segments whose ends differ by less than this are joined. A wider gap is refused.
_ROUNDING_MW = 1e-9


def net_costs_by_id(net: Net) -> dict[str, list[TableRow]]:
    """Return the rows of the net's two cost tables, by the id of the element that they price."""
    rows_by_id: dict[str, list[TableRow]] = {}
    for row in (*net.poly_cost.itertuples(), *net.pwl_cost.itertuples()):
        rows_by_id.setdefault(f"{row.et}:{row.element}", []).append(row)
    return rows_by_id


def prices_active_power(row: TableRow) -> bool:
    """Return whether a row states a cost of active power, as every polynomial does."""
    return not _is_piecewise(row) or row.power_type != "q"


def prices_reactive_power(row: TableRow) -> bool:
    """Return whether a row states a cost that depends on reactive power."""
    if _is_piecewise(row):
        return bool(row.power_type == "q")
    return bool(np.nan_to_num([row.cq1_eur_per_mvar, row.cq2_eur_per_mvar2]).any())


def active_power_cost(unit_id: str, rows: Sequence[TableRow]) -> Cost | None:
    """Return the sum of a unit's costs of active power, or None if its rows state none."""
    parts = []
    for row in filter(prices_active_power, rows):
        direction = DIRECTION.get(row.et, 1)
        if _is_piecewise(row):
            parts.append(_piecewise_cost(unit_id, row.points, direction))
        else:
            parts.append(Cost(row.cp0_eur, direction * row.cp1_eur_per_mw, row.cp2_eur_per_mw2))
    return sum(parts, Cost()) if parts else None


def _is_piecewise(row: TableRow) -> bool:
    return hasattr(row, "power_type")  # only `pwl_cost` has this column


def _piecewise_cost(unit_id: str, segments: Sequence[Sequence[float]], direction: int) -> Cost:
    """Return the cost that a list of segments describes, each as its from MW, to MW and slope.

    `direction` is -1 if the segments count a draw. As in pandapower, the line of the first segment
    passes through the origin.
    """
    points: list[tuple[float, float]] = []
    for from_mw, to_mw, slope in segments:
        if not points:
            points.append((from_mw, from_mw * slope))
        last_mw, last_cost = points[-1]
        if not math.isclose(from_mw, last_mw, abs_tol=_ROUNDING_MW):
            raise InputError(
                f"{unit_id}: its pwl_cost has a gap at {from_mw:g} MW. Join the segments."
            )
        points.append((to_mw, last_cost + (to_mw - from_mw) * slope))
    if direction < 0:
        points.reverse()  # so that the output into the grid rises
    curve = cost_through([(direction * p_mw, cost) for p_mw, cost in points], unit_id)
    slopes = {slope for _, _, slope in segments}
    # With only one slope, the cost is in fact linear. It is returned as such, so that a series of
    # prices can replace that slope.
    if len(slopes) == 1:
        return Cost(curve.fixed, curve.linear)
    return replace(curve, has_net_curve=True)
