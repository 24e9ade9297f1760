"""Makes the table of a comparison from its runs' result folders.

The *compared intervals* are those in which every run has the figures of a dispatch that came to
rest, within its limits or not. A run's *caveats* say why its cost may not be like for like, such as
"overloaded in 3". The *yardstick* is the run to whose cost the *gap* of each run is taken. It is
the cheapest, among the runs that have come nearest to meeting the demand and the limits.

In one *round*, each agent sends one message to each neighbour. A *store* is a unit that holds
energy.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..model.errors import clipped, listing
from ..results.caveats import (
    UNBALANCED,
    breaks_terms,
    came_to_rest,
    caveats_of,
    has_status,
    sheds_load,
)
from ..results.reader import ResultFolder
from ..results.totals import SUMS, gap_percent, least_first_cost_per_h, shortfall_mw
from ..results.unit_totals import total_stored_mwh

EMPTIER_STORES = "emptier stores"
OTHER_DEMAND = "other demand"
# The columns of convergence.csv that count the effort so far.
_EFFORT_COLUMNS = ("rounds", "bytes_sent", "algorithm_bytes")
# Two runs' energies count as the same within this share of the demand, or of the stores' capacity.
# That is well above what the methods' tolerances leave.
_SAME_SHARE = 1e-3


class Comparison(NamedTuple):
    """The table of a comparison, and what its reader must know."""

    table: pd.DataFrame
    doubts: list[str]
    """Messages on why the costs or the gaps may mislead."""
    all_settled: bool
    """Whether every run settled every one of the compared intervals."""


class _ComparedRun:
    """One run, within the compared intervals."""

    def __init__(
        self,
        label: str,
        folder: ResultFolder,
        times: set[str],
        all_settings: Sequence[Mapping[str, Any]],
    ) -> None:
        self.label = label
        self.folder = folder
        self.steps = folder.steps[folder.steps.time.isin(times)]
        self.sums = {total: self.sum_of(self.steps[column]) for total, column in SUMS.items()}
        self.stored_mwh = total_stored_mwh(folder, self.steps.index)
        self.broken_count = int(breaks_terms(self.steps, all_settings).sum())
        """The number of intervals that did not settle, missed a target, or broke a limit."""

    def sum_of(self, per_hour: pd.Series) -> float:
        """Sum a figure such as MW over time. It is NaN if no interval has the figure."""
        return (per_hour * self.folder.hours[per_hour.index]).sum(min_count=1)

    @property
    def unbalanced_mwh(self) -> float:
        """The energy by which it was out of balance, or left islands dark."""
        unbalanced = self.steps[has_status(self.steps, UNBALANCED)]
        missed_mw = unbalanced.mismatch_mw.abs() + unbalanced.unserved_mw.fillna(0.0)
        return np.nan_to_num(self.sum_of(missed_mw))

    @property
    def taken_from_stores_mwh(self) -> float:
        """The energy by which its stores ended emptier than they began, which its cost lacks."""
        return max(-np.nan_to_num(self.stored_mwh), 0.0)

    @property
    def demand_tolerance_mwh(self) -> float:
        return _SAME_SHARE * self.sum_of(self.steps.demand_mw.abs())

    @property
    def store_tolerance_mwh(self) -> float:
        stores = self.folder.summary.get("stores", {}).values()
        return _SAME_SHARE * sum(store["capacity_mwh"] for store in stores)

    def has_other_demand_than(self, other: "_ComparedRun") -> bool:
        difference_mwh = abs(self.sums["demand_mwh"] - other.sums["demand_mwh"])
        return difference_mwh > other.demand_tolerance_mwh

    def has_emptier_stores_than(self, other: "_ComparedRun") -> bool:
        return other.stored_mwh - self.stored_mwh > self.store_tolerance_mwh


def comparison(folders: Mapping[str, ResultFolder], accuracy: float) -> Comparison:
    """Set runs side by side, in a row for each. They go by their labels.

    `accuracy` is the relative error in cost and in balance up to which the first interval counts as
    solved.
    """
    times_at_rest = [set(each.steps.time[came_to_rest(each.steps)]) for each in folders.values()]
    times = set.intersection(*times_at_rest)
    all_settings = [folder.summary["settings"] for folder in folders.values()]
    runs = [_ComparedRun(label, folder, times, all_settings) for label, folder in folders.items()]
    yardstick = _yardstick(runs) if times else None
    least_cost_per_h = least_first_cost_per_h(folders.values())

    rows = []
    for run in runs:
        row = {
            "method": run.label,
            **_cost_and_effort(run, yardstick),
            **_effort_to_accuracy(run.folder, accuracy, least_cost_per_h),
            **_energies_and_breaches(run),
            "caveats": ", ".join(_caveats(run, runs, yardstick)),
            "gap_to": yardstick.label if yardstick else "",
            "folder": run.folder.path.name,
        }
        rows.append({name: np.nan if value is None else value for name, value in row.items()})
    all_settled = all((run.steps.status == "settled").all() for run in runs)
    return Comparison(pd.DataFrame(rows), _doubts(runs, yardstick), all_settled)


def _yardstick(runs: list[_ComparedRun]) -> _ComparedRun:
    """The cheapest of the runs that are best at meeting demand, then limits, then stores' energy.

    Load that is shed does not count against a run, since its cost has the value of that load.
    """

    def best(
        candidates: list[_ComparedRun], fault: Callable[[_ComparedRun], float], tolerance: float
    ) -> list[_ComparedRun]:
        least = min(map(fault, candidates))
        return [run for run in candidates if fault(run) <= least + tolerance]

    demand_tolerance_mwh = min(run.demand_tolerance_mwh for run in runs)
    store_tolerance_mwh = max(run.store_tolerance_mwh for run in runs)
    runs = best(runs, lambda run: run.unbalanced_mwh, demand_tolerance_mwh)
    runs = best(runs, lambda run: run.broken_count, 0)
    runs = best(runs, lambda run: run.taken_from_stores_mwh, store_tolerance_mwh)
    return min(runs, key=lambda run: run.sums["cost"])


def _caveats(
    run: _ComparedRun, runs: list[_ComparedRun], yardstick: _ComparedRun | None
) -> list[str]:
    """A run's caveats: those of its own intervals, and those that show beside the other runs."""
    caveats = caveats_of(run.steps)
    if any(run.has_emptier_stores_than(other) for other in runs):
        caveats.append(EMPTIER_STORES)
    if yardstick and run.has_other_demand_than(yardstick):
        caveats.append(OTHER_DEMAND)
    return caveats


def _doubts(runs: list[_ComparedRun], yardstick: _ComparedRun | None) -> list[str]:
    """The messages on intervals that are left out, and on costs that are not like for like."""
    doubts = []
    compared_count = len(runs[0].steps)
    planned_count = max(run.folder.summary["intervals_planned"] for run in runs)
    if compared_count < planned_count:
        doubts.append(
            f"The runs are compared over only {compared_count} of {planned_count} intervals. In "
            "each other one, some run has no dispatch that came to rest. See their steps.csv."
        )
    if yardstick is None:
        return doubts
    if yardstick.broken_count or sheds_load(yardstick.steps).any():
        doubts.append(
            f"The gap is to {clipped(yardstick.label)}, although that run has caveats too: "
            f"{listing(caveats_of(yardstick.steps))}. Say so where you quote a gap."
        )
    if labels := [run.label for run in runs if EMPTIER_STORES in _caveats(run, runs, yardstick)]:
        doubts.append(
            f"The stores of {listing(labels)} end emptier than those of another run, and no cost "
            "counts the energy that is left in them. See the column stored_mwh."
        )
    if labels := [run.label for run in runs if run.has_other_demand_than(yardstick)]:
        doubts.append(
            f"The demand of {listing(labels)} is not that of {clipped(yardstick.label)}, so the "
            "gap is not due to the dispatch alone. See the column demand_mwh."
        )
    return doubts


def _cost_and_effort(run: _ComparedRun, yardstick: _ComparedRun | None) -> dict[str, float | None]:
    """A run's cost and losses in the compared intervals, and its effort in all of its own."""
    summary = run.folder.summary
    totals = summary["totals"]
    least_cost = yardstick.sums["cost"] if yardstick else np.nan
    return {
        "cost": run.sums["cost"],
        "gap_percent": gap_percent(run.sums["cost"], least_cost) if least_cost else None,
        "losses_mwh": run.sums["losses_mwh"],
        "worst_mismatch_mw": totals["worst_mismatch_mw"],
        "unsettled": summary["intervals_planned"] - totals["settled"],
        "rounds": totals["rounds"],
        "messages": totals["messages"],
        "power_flows": totals["power_flows"],
        "run_time_s": summary.get("run_time_s"),
        "intervals_compared": len(run.steps),
        "bytes_sent": totals["bytes_sent"],
        "max_message_bytes": totals["max_message_bytes"],
        "max_settling_time_s": totals["max_settling_time_s"],
    }


def _energies_and_breaches(run: _ComparedRun) -> dict[str, float]:
    """What a run has served, wasted, emitted and broken in the compared intervals."""
    return {
        **run.sums,
        "unserved_mwh": run.sum_of(run.steps.unserved_mw),
        "shortfall_mwh": run.sum_of(shortfall_mw(run.steps)),
        "stored_mwh": run.stored_mwh,
        "overloaded_intervals": run.steps.overloaded.count(),
        "out_of_band_intervals": run.steps.out_of_band.count(),
    }


def _effort_to_accuracy(
    run: ResultFolder, accuracy: float, least_cost_per_h: float
) -> dict[str, float]:
    """The rounds and bytes after which a run's first interval stays accurate to its end.

    It is accurate while its cost is within the share `accuracy` of the least cost, and its mismatch
    within that share of the demand. The figures are NaN if the interval does not end so.
    """
    columns = [*_EFFORT_COLUMNS, "mismatch_mw", "cost_per_h"]
    samples = run.table("convergence").reindex(columns=columns)
    demand_mw = abs(run.steps.demand_mw.iloc[0]) if len(run.steps) else np.nan
    is_cheap = abs(samples.cost_per_h - least_cost_per_h) <= accuracy * abs(least_cost_per_h)
    is_balanced = abs(samples.mismatch_mw) <= accuracy * demand_mw
    is_accurate = is_cheap & is_balanced
    # A running minimum from the end is true where this sample and all later ones are accurate.
    stays_accurate = is_accurate[::-1].cummin()[::-1].astype(bool)
    accurate_samples = samples[stays_accurate]
    return {
        f"{name}_to_accuracy": accurate_samples[name].iloc[0] if len(accurate_samples) else np.nan
        for name in _EFFORT_COLUMNS
    }
