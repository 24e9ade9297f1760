"""Sums up a run's `dispatch.csv`: for each unit over time, and for all stores in each interval.

That file has rows for every interval that has figures, settled or not. It is read piece by piece,
since a long run's need not fit into memory. A *store* is a unit that holds energy.
"""

import numpy as np
import pandas as pd

from .reader import ResultFolder

# The columns of dispatch.csv that are a figure per hour, by the name of their sum over time.
# A difference of stored energies has only rounding errors beyond this many decimals of a MWh.
_ENERGY_DECIMALS = 9
_RATE_OF_TOTAL = {"curtailed_mwh": "curtailed_mw", "cost": "cost_per_h", "co2_t": "co2_t_per_h"}


def unit_totals_of(folder: ResultFolder) -> pd.DataFrame:
    """Return a row of totals for each unit. One that the folder has no figures for is NaN."""
    hours_at_time = dict(zip(folder.steps.time, folder.hours, strict=True))
    sums = [_sums_by_unit(rows, rows.time.map(hours_at_time)) for rows in folder.chunks("dispatch")]
    totals = pd.concat(sums).groupby("unit").sum(min_count=1)
    return totals.reindex(folder.units().unit).reset_index()


def _sums_by_unit(rows: pd.DataFrame, hours: pd.Series) -> pd.DataFrame:
    """Sum up some rows of dispatch.csv, which each last for so many `hours`."""
    # An earlier release wrote only the first of these columns.
    figures = rows.reindex(columns=["p_mw", "is_start", *_RATE_OF_TOTAL.values()]).astype(float)
    per_hour = pd.DataFrame(
        {
            "given_mwh": np.maximum(figures.p_mw, 0.0),
            "drawn_mwh": np.maximum(-figures.p_mw, 0.0),
            **{total: figures[rate] for total, rate in _RATE_OF_TOTAL.items()},
        }
    )
    per_interval = per_hour.mul(hours.astype(float), axis="index")
    per_interval["starts"] = figures.is_start
    return per_interval.groupby(rows.unit).sum(min_count=1)


def total_stored_mwh(folder: ResultFolder, intervals: pd.Index) -> float:
    """Return how much the energy in all stores rose in these intervals, or NaN without stores."""
    stores = folder.summary.get("stores")
    if not stores:
        return np.nan
    sums = [
        rows.energy_mwh.astype(float).groupby(rows.time).sum() for rows in folder.chunks("dispatch")
    ]
    energy_at_time = pd.concat(sums).groupby("time").sum()
    energy_mwh = folder.steps.time.map(energy_at_time).dropna()
    initial_mwh = sum(store["initial_mwh"] for store in stores.values())
    rise_mwh = energy_mwh - energy_mwh.shift(fill_value=initial_mwh)
    total_mwh = rise_mwh.reindex(intervals).sum(min_count=1)
    return float(np.round(total_mwh, _ENERGY_DECIMALS)) + 0.0  # so that there is no −0
