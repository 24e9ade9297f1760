"""The rows of mpc.gencost as a net's costs, with the values that `totcost` gives."""

import numpy as np
import pandapower as pp

from ....model.arrays import Floats
from ....model.errors import InputError, warn
from ....model.units import cost_through
from ..tables import Net
from .case import Case
from .columns import PIECEWISE, POLYNOMIAL, Gen, GenCost
from .generators import Elements

Stretches = list[list[float]]
"""From MW, to MW and slope."""


def _parameters(row: Floats, owner: str) -> Floats:
    """Those that NCOST counts. Any further ones only fill the row."""
    model, count = row[GenCost.MODEL], row[GenCost.NCOST]
    if model not in (PIECEWISE, POLYNOMIAL):
        raise InputError(
            f"{owner} has the MODEL {model:g}. Give 1 for piecewise linear or 2 for polynomial."
        )
    if not (count >= 0 and count.is_integer()):
        raise InputError(f"{owner} has the NCOST {count:g}. Give a whole number of 0 or more.")
    needed = int(count) * (2 if model == PIECEWISE else 1)
    parameters = row[GenCost.COST :][:needed]
    if np.isfinite(parameters).sum() < needed:
        raise InputError(
            f"{owner} has fewer than the {needed} finite numbers that its NCOST calls for. "
            "Give them, or correct NCOST."
        )
    return parameters


def costs_something(row: Floats) -> bool:
    """For a cost that is left out, and so need not be sound."""
    numbers, count = np.nan_to_num(row[GenCost.COST :]), row[GenCost.NCOST]
    terms = numbers[1::2] if row[GenCost.MODEL] == PIECEWISE else numbers
    return bool(terms[np.arange(len(terms)) < count].any())


def _curve(row: Floats, owner: str) -> tuple[Floats, Stretches]:
    """The fixed, linear and quadratic terms, and any stretches to add to them."""
    parameters = _parameters(row, owner)
    if row[GenCost.MODEL] == PIECEWISE and len(parameters):
        p_mw, cost = parameters.reshape(-1, 2).T
        # pandapower's curves pass through the origin, so the rest is a fixed cost.
        fixed = cost_through(list(zip(p_mw, cost, strict=True)), owner).fixed
        stretches = np.column_stack([p_mw[:-1], p_mw[1:], np.diff(cost) / np.diff(p_mw)])
        return np.array([fixed, 0, 0]), stretches.tolist()
    terms = np.append(parameters[::-1], [0, 0, 0])
    if terms[3:].any():
        raise InputError(
            f"{owner} has a cubic or higher term. Give a quadratic or a piecewise linear cost."
        )
    return terms[:3], []


def add_costs(net: Net, case: Case, elements: Elements) -> None:
    gencost, count = case.gencost, len(case.gen)
    if not len(gencost):
        return
    if len(gencost) not in (count, 2 * count):
        raise InputError(
            f"{case.path} has {count} generators but {len(gencost)} cost rows. Give one each."
        )
    polynomials, curves = [], []
    has_range = case.gen[Gen.PMIN] <= case.gen[Gen.PMAX]
    for row, (table, index) in elements.items():
        try:
            terms, stretches = _curve(
                gencost.cells[row], f"{gencost.where(row)}: the cost of {table}:{index}"
            )
        except InputError:
            if case.gen_on[row]:
                raise
            continue
        # MATPOWER never looks at a unit that is off. If it is unfit, it has no cost here.
        if case.gen_on[row] or (has_range[row] and terms[2] >= 0):
            polynomials.append((index, table, *terms))
            curves += [(index, table, stretches)] if stretches else []
    if polynomials:
        indices, tables, fixed, linear, quadratic = map(list, zip(*polynomials, strict=True))
        pp.create_poly_costs(
            net, indices, tables, linear, cp0_eur=fixed, cp2_eur_per_mw2=quadratic, check=False
        )
    if curves:
        pp.create_pwl_costs(net, *map(list, zip(*curves, strict=True)), check=False)
    if len(gencost) > count and any(map(costs_something, gencost.cells[count:][case.gen_on])):
        warn(
            f"{case.path}: the reactive power costs are left out: only active power is dispatched."
        )
