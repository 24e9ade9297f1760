"""Sums up a run's table of intervals into the totals of its `summary.json`.

The *reference* is a central solve that the run's cost is held against, and the *gap* is the cost
above the reference's. Central solves are made only for a sample of a long run's intervals.

An interval is *settled* if the dispatch came to rest, and the grid balanced within its limits. A
*part* is one piece of the dispatch problem, such as line limits or emissions. It may declare a
*rate*, which is a figure per hour that is summed over the run.
"""

from collections.abc import Iterable
from typing import Any, Protocol, TypedDict, TypeVar, cast

import numpy as np
import pandas as pd

from ..problem.parts import RATES_OF_PARTS
from .caveats import breaks_terms, has_status
from .record import OFF_PLAN

COUNT_COLUMNS = ("rounds", "power_flows", "messages", "numbers_sent")
"""The columns of steps.csv that hold a whole number for every interval, in every release."""
SUMS = {
    "cost": "cost_per_h",
    "demand_mwh": "demand_mw",
    "losses_mwh": "losses_mw",
    "curtailed_mwh": "curtailed_mw",
    **{rate.total: rate.name for rate in RATES_OF_PARTS},
}
"""The totals that leave out intervals which did not settle, and the column that each one sums."""
OF_ALL_INTERVALS = "_of_all_intervals"
"""With this ending, each of the `SUMS` is over every interval that has figures."""

Cost = TypeVar("Cost", float, pd.Series)


class Totals(TypedDict):
    """A run's totals. A figure that no interval has is None.

    `docs/reference/results.md` says what each one means. Beside these keys, the dictionary has the
    total of each rate that a part of the problem declares, and each of the `SUMS` over all
    intervals.
    """

    intervals: int
    settled: int
    statuses: dict[str, int]
    cost: float | None
    demand_mwh: float | None
    losses_mwh: float | None
    worst_mismatch_mw: float | None
    gap_percent: float | None
    gap_intervals: int
    overloaded_intervals: int
    congestion_cost: float | None
    bytes_sent: int | None
    algorithm_messages: int | None
    algorithm_bytes: int | None
    max_message_bytes: int | None
    messages_dropped: int | None
    min_vm_pu: float | None
    max_vm_pu: float | None
    out_of_band_intervals: int
    curtailed_mwh: float | None
    reactive_saving: float | None
    storage_saving: float | None
    storage_saving_intervals: int
    max_model_mismatch_mva: float | None
    max_off_plan_mw: float | None
    max_settling_time_s: float | None
    rounds: int
    power_flows: int
    messages: int
    numbers_sent: int
    unserved_mwh: float | None
    shortfall_mwh: float | None
    cost_intervals: int
    intervals_with_figures: int
    max_price_error: float | None
    max_duality_gap_percent: float | None


def totals_of(steps: pd.DataFrame, hours: pd.Series) -> Totals:
    """Compute a run's totals from its steps.csv and the length of each interval.

    Cost and energy count the intervals whose dispatch settled, as the grid really ran them. So they
    include those in which the grid departed from the plan.
    """
    settled = steps[steps.status == "settled"]
    counted = steps[steps.status.isin(["settled", OFF_PLAN])]
    with_reference = settled.dropna(subset="reference_cost_per_h")
    totals = Totals(
        intervals=len(steps),
        settled=len(settled),
        statuses=_status_counts(steps),
        cost=_integral(counted.cost_per_h, hours),
        demand_mwh=_integral(counted.demand_mw, hours),
        losses_mwh=_integral(counted.losses_mw, hours),
        worst_mismatch_mw=_float_or_none(steps.mismatch_mw.abs().max()),
        gap_percent=_total_gap_percent(with_reference, hours),
        gap_intervals=len(with_reference),
        overloaded_intervals=int(steps.overloaded.notna().sum()),
        congestion_cost=_integral_from_sample(settled.congestion_cost_per_h, hours),
        # From here to the counts at the end, a folder of release 0.1.0 has none of the columns.
        bytes_sent=_sum_of_counts(steps.bytes_sent),
        algorithm_messages=_sum_of_counts(steps.algorithm_messages),
        algorithm_bytes=_sum_of_counts(steps.algorithm_bytes),
        max_message_bytes=_int_or_none(steps.max_message_bytes.max()),
        messages_dropped=_sum_of_counts(steps.messages_dropped),
        min_vm_pu=_float_or_none(steps.min_vm_pu.min()),
        max_vm_pu=_float_or_none(steps.max_vm_pu.max()),
        out_of_band_intervals=int(steps.out_of_band.notna().sum()),
        curtailed_mwh=_integral(counted.curtailed_mw, hours),
        reactive_saving=_integral_from_sample(settled.reactive_saving_per_h, hours),
        storage_saving=_integral(settled.storage_saving_per_h, hours),
        storage_saving_intervals=int(settled.storage_saving_per_h.count()),
        max_model_mismatch_mva=_float_or_none(steps.model_mismatch_mva.max()),
        max_off_plan_mw=_float_or_none(steps.off_plan_mw.max()),
        max_settling_time_s=_float_or_none(steps.settling_time_s.max()),
        rounds=int(steps.rounds.sum()),
        power_flows=int(steps.power_flows.sum()),
        messages=int(steps.messages.sum()),
        numbers_sent=int(steps.numbers_sent.sum()),
        unserved_mwh=_integral(steps.unserved_mw, hours),
        shortfall_mwh=_integral(shortfall_mw(steps), hours),
        cost_intervals=len(counted),
        intervals_with_figures=int(steps.cost_per_h.count()),
        max_price_error=_float_or_none(steps.price_error.max()),
        max_duality_gap_percent=_float_or_none(
            gap_percent(steps.planned_cost, steps.dual_bound).max()
        ),
    )
    of_parts = {rate.total: _integral(counted[rate.name], hours) for rate in RATES_OF_PARTS}
    of_all_intervals = {
        total + OF_ALL_INTERVALS: _integral(steps[column], hours) for total, column in SUMS.items()
    }
    return cast(Totals, totals | of_parts | of_all_intervals)


def shortfall_mw(steps: pd.DataFrame) -> pd.Series:
    """Return by interval the demand and losses that were above what the units could give."""
    is_at_limits = has_status(steps, ["shortfall", "ramp-limited"])
    return steps.mismatch_mw.clip(lower=0) * is_at_limits


def _float_or_none(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _int_or_none(value: float) -> int | None:
    return int(value) if np.isfinite(value) else None


def _sum_of_counts(counts: pd.Series) -> int | None:
    return _int_or_none(counts.sum(min_count=1))


def _integral(per_hour: pd.Series, hours: pd.Series) -> float | None:
    """Sum a figure such as MW or cost per hour over the time of the intervals that have it."""
    per_interval = per_hour * hours[per_hour.index]
    return _float_or_none(per_interval.sum(min_count=1))


def _integral_from_sample(per_hour: pd.Series, hours: pd.Series) -> float | None:
    """Estimate a figure's sum over time, taking the mean of the sample for the blank intervals."""
    return _float_or_none(per_hour.mean() * hours[per_hour.index].sum())


def _status_counts(steps: pd.DataFrame) -> dict[str, int]:
    """Count the intervals by their status's first word, such as "overloaded"."""
    first_words = steps.status.astype(str).str.split(" ").str[0]
    return {str(word): int(count) for word, count in first_words.value_counts().items()}


def _total_gap_percent(steps: pd.DataFrame, hours: pd.Series) -> float | None:
    """Return the gap in cost over some intervals that all have a reference cost."""
    excess = _integral(steps.cost_per_h - steps.reference_cost_per_h, hours)
    reference_size = _integral(steps.reference_cost_per_h.abs(), hours)
    if excess is None or not reference_size:
        return None
    return 100 * excess / reference_size


def gap_percent(cost: Cost, reference: Cost | float) -> Cost:
    """Return how far a cost is above a reference cost, in percent of that. It may be negative."""
    with np.errstate(all="ignore"):
        return 100 * (cost - reference) / abs(reference)


class Run(Protocol):
    """Anything that has a run's summary and its table of intervals, as a result folder does."""

    summary: dict[str, Any]

    @property
    def steps(self) -> pd.DataFrame: ...


def least_first_cost_per_h(runs: Iterable[Run]) -> float:
    """Return the lowest cost of the first interval among the runs that solved it, or NaN.

    A run has solved it if it settled, within each limit that any of the runs had to keep. The
    method `none` solves nothing: it is cheap in an interval in which a plan would charge a store.
    """
    all_runs = list(runs)
    all_settings = [run.summary["settings"] for run in all_runs]
    costs_per_h = []
    for run, settings in zip(all_runs, all_settings, strict=True):
        first_step = run.steps.head(1)
        if settings["method"] != "none":
            costs_per_h += list(first_step.cost_per_h[~breaks_terms(first_step, all_settings)])
    return min(costs_per_h, default=np.nan)
