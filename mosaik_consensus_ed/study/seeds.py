"""Sums up a sweep over `seed`: each figure's mean and range, for each combination of the rest.

A *sweep* runs a study with every combination of some settings' values. A run that failed is counted
in its row, and is in none of its figures. A figure is blank unless every other run has it for all
of its intervals, since the mean of a cost that lacks some intervals would be too low.
"""

import pandas as pd

from ..results.totals import OF_ALL_INTERVALS, SUMS

SEEDS_TABLE_FILE = "seeds.csv"
SEEDS_FIGURE_FILES = ("seeds.svg", "seeds.png")
STATISTICS = ("mean", "min", "max")
"""The endings of a figure's three columns, as in `cost_mean`."""
_TEXT_COLUMNS = ("status", "caveats", "folder", "error")
# The figures of sweep.csv that add up intervals, by the column that counts those intervals.
_SUMS_BY_COUNT = {
    "settled": ["congestion_cost", "reactive_saving"],
    "storage_saving_intervals": ["storage_saving"],
    "cost_intervals": list(SUMS),
    "intervals_with_figures": [
        *(total + OF_ALL_INTERVALS for total in SUMS),
        "unserved_mwh",
        "shortfall_mwh",
        "overloaded_intervals",
        "out_of_band_intervals",
    ],
}


def over_seeds(sweep: pd.DataFrame, other_columns: list[str]) -> pd.DataFrame:
    """The table of seeds.csv, from that of sweep.csv, in which some run must have finished.

    `other_columns` are those of the settings that are varied beside `seed`.
    """
    figures = _whole_figures(sweep).drop(columns=["seed", *other_columns, *_TEXT_COLUMNS])
    groups = [sweep]
    if other_columns:
        groups = [runs for _, runs in sweep.groupby(other_columns, sort=False, dropna=False)]

    rows = []
    for runs in groups:
        finished = runs[runs.status != "failed"]
        row = {column: runs[column].iloc[0] for column in other_columns}
        row["seeds"] = len(finished)
        row["seeds_unsettled"] = int((finished.status == "unsettled").sum())
        row["seeds_failed"] = len(runs) - len(finished)
        for name, values in figures.loc[finished.index].items():
            row |= {f"{name}_{each}": getattr(values, each)(skipna=False) for each in STATISTICS}
        rows.append(row)
    return pd.DataFrame(rows)


def _whole_figures(sweep: pd.DataFrame) -> pd.DataFrame:
    """The sweep's table, with a blank for each sum that leaves out some of its run's intervals."""
    partial_sums = {
        name: sweep[name].where(sweep[count] == sweep.intervals)
        for count, names in _SUMS_BY_COUNT.items()
        for name in names
    }
    return sweep.assign(**partial_sums)
