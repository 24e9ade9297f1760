"""The conversion of a MATPOWER case's mpc.gencost into the costs of a pandapower net.

The costs have the values that MATPOWER's `totcost` gives. A polynomial becomes a row of
`poly_cost`. A piecewise linear cost becomes a row of `pwl_cost`, which is a list of *cost
segments*, and a row of `poly_cost` for its fixed part.

mpc.gencost has a row for each row of mpc.gen, and may have as many again for reactive power.

A *case* is the struct `mpc` that a MATPOWER file defines. A *unit* is a row of mpc.gen, and the
`placement` gives each unit's table and index in the net.
"""

from typing import NamedTuple

import numpy as np
import pandapower as pp

from ....model.arrays import Floats
from ....model.errors import InputError, warn
from ....model.units import cost_through
from ..tables import Net, RowKey
from .case import Case
from .columns import CostModel, Gen, GenCost
from .placement import Placement


class _Curve(NamedTuple):
    """A unit's cost per hour: fixed + linear·P + quadratic·P², plus any cost segments."""

    fixed: float
    linear: float
    quadratic: float
    segments: list[list[float]]
    """The from MW, to MW and slope of each."""


def add_costs(net: Net, case: Case, placement: Placement) -> None:
    """Give the net the cost of each of the case's units, and warn of costs of reactive power."""
    gencost = case.gencost
    unit_count = len(case.gen)
    if not len(gencost):
        return
    if len(gencost) not in (unit_count, 2 * unit_count):
        raise InputError(
            f"{case.path} has {unit_count} generators but {len(gencost)} cost rows. Give one each."
        )
    curves = _curves(case, placement)
    _add_polynomials(net, curves)
    _add_segments(net, {unit: curve for unit, curve in curves.items() if curve.segments})

    if len(gencost) > unit_count:
        reactive_rows = gencost.rows[unit_count:][case.gen_on]
        if any(costs_something(row) for row in reactive_rows):
            warn(
                f"{case.path}: the reactive power costs are left out: only active power has a cost."
            )


def costs_something(row: Floats) -> bool:
    """Return whether a row in the format of mpc.gencost states any cost other than 0.

    It serves the warnings for costs that are left out, so the row need not be sound.
    """
    parameters = np.nan_to_num(row[GenCost.COST :])
    if row[GenCost.MODEL] == CostModel.PIECEWISE:
        parameters = parameters[1::2]  # the costs, without the MW between them
    is_counted = np.arange(len(parameters)) < row[GenCost.NCOST]
    return bool(parameters[is_counted].any())


def _curves(case: Case, placement: Placement) -> dict[RowKey, _Curve]:
    """Return each unit's cost, by its table and index in the net.

    MATPOWER never looks at a unit that is off. So such a unit gets no cost, and no error, if its
    cost is faulty or concave, or if its PMIN is above its PMAX.
    """
    has_range = case.gen[Gen.PMIN] <= case.gen[Gen.PMAX]
    curves = {}
    for row, (table, index) in placement.items():
        owner = f"{case.gencost.where(row)}: the cost of {table}:{index}"
        try:
            curve = _curve(case.gencost.rows[row], owner)
        except InputError:
            if case.gen_on[row]:
                raise
            continue
        is_fit = has_range[row] and curve.quadratic >= 0
        if case.gen_on[row] or is_fit:
            curves[table, index] = curve
    return curves


def _curve(row: Floats, owner: str) -> _Curve:
    """Read one row of mpc.gencost. `owner` names that row in messages."""
    parameters = _parameters(row, owner)
    if row[GenCost.MODEL] == CostModel.PIECEWISE and len(parameters):
        p_mw, cost = parameters.reshape(-1, 2).T
        # pandapower's curves pass through the origin, so the rest is a fixed cost.
        fixed = cost_through(list(zip(p_mw, cost, strict=True)), owner).fixed
        slopes = np.diff(cost) / np.diff(p_mw)
        segments = np.column_stack([p_mw[:-1], p_mw[1:], slopes]).tolist()
        return _Curve(fixed, linear=0.0, quadratic=0.0, segments=segments)

    lowest_power_first = np.append(parameters[::-1], [0, 0, 0])  # absent terms are 0
    fixed, linear, quadratic, *higher_terms = lowest_power_first
    if any(higher_terms):
        raise InputError(
            f"{owner} has a cubic or higher term. Give a quadratic or a piecewise linear cost."
        )
    return _Curve(fixed, linear, quadratic, segments=[])


def _parameters(row: Floats, owner: str) -> Floats:
    """Return the parameters that a row's NCOST counts. Any further numbers only fill the row."""
    model = row[GenCost.MODEL]
    count = row[GenCost.NCOST]
    if model not in (CostModel.PIECEWISE, CostModel.POLYNOMIAL):
        raise InputError(
            f"{owner} has the MODEL {model:g}. Give 1 for piecewise linear or 2 for polynomial."
        )
    if not (count >= 0 and count.is_integer()):
        raise InputError(f"{owner} has the NCOST {count:g}. Give a whole number of 0 or more.")
    needed = int(count)
    if model == CostModel.PIECEWISE:
        needed *= 2  # each point is a power and a cost
    parameters = row[GenCost.COST :][:needed]
    if np.isfinite(parameters).sum() < needed:
        raise InputError(
            f"{owner} has fewer than the {needed} finite numbers that its NCOST calls for. "
            "Give them, or correct NCOST."
        )
    return parameters


def _add_polynomials(net: Net, curves: dict[RowKey, _Curve]) -> None:
    """Add a row of `poly_cost` for each of these units."""
    if not curves:
        return
    pp.create_poly_costs(
        net,
        [index for _, index in curves],
        [table for table, _ in curves],
        cp0_eur=[curve.fixed for curve in curves.values()],
        cp1_eur_per_mw=[curve.linear for curve in curves.values()],
        cp2_eur_per_mw2=[curve.quadratic for curve in curves.values()],
        check=False,
    )


def _add_segments(net: Net, curves: dict[RowKey, _Curve]) -> None:
    """Add a row of `pwl_cost` for each of these units."""
    if not curves:
        return
    pp.create_pwl_costs(
        net,
        [index for _, index in curves],
        [table for table, _ in curves],
        [curve.segments for curve in curves.values()],
        check=False,
    )
