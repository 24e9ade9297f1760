"""Studies with no grid, whose right values are arithmetic, and the warnings of a call."""

import warnings

import pandas as pd

from mosaik_consensus_ed import DispatchWarning

COAL = {"name": "Coal", "linear_cost": 20, "max_p_mw": 100, "co2_t_per_mwh": 1.0}
GAS = {"name": "Gas", "linear_cost": 50, "max_p_mw": 100, "co2_t_per_mwh": 0.4}
PLATE = {"units": [COAL, GAS], "demand_mw": 150, "step_s": 3600, "reference": "none"}
"""One hour, which costs 100·20 + 50·50 = 4500 at the least."""


def hourly(**series):
    table = pd.DataFrame(series)
    return table.set_index(pd.date_range("2024-01-10", periods=len(table), freq="h", tz="UTC"))


def demanding(*demands_mw):
    """The settings of the plate, with these demands in successive hours."""
    return PLATE | {"profile": hourly(**{"demand [MW]": demands_mw})}


def with_warnings(function, *arguments, **settings):
    """What a function returns, and the texts of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **settings)
    return result, [str(each.message) for each in caught if each.category is DispatchWarning]


def in_order(*names):
    """A central dispatcher that fills the units of these names in turn, and no others."""

    def fill(problem):
        output_mw = {unit.id: 0.0 for unit in problem.units}
        for name in names:
            [unit] = [unit for unit in problem.units if unit.name == name]
            output_mw[unit.id] = min(problem.demand_mw - sum(output_mw.values()), unit.max_p_mw)
        return output_mw

    return fill
