"""Compares methods on one study, for the command `consensus-ed compare`.

`entries_of` lists the runs to make. An *entry* is a method, with one choice for each setting that
is varied. Once those have run, `comparison` makes one table of their result folders.

A *study* is a run for which the package builds the mosaik world itself. A *method* is a rule by
which the setpoints are found. In one *round*, each agent sends one message to each neighbour. An
interval is *settled* if the agents agreed and the grid balanced at their setpoints. A *part* is an
ingredient of the dispatch problem, such as emissions, which may add a rate per hour to the results.
"""

import itertools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..model.errors import InputError, listing
from ..operation.methods.catalogue import kind_of_method
from ..problem.parts import RATES_OF_PARTS
from ..results.reader import ResultFolder
from ..results.totals import gap_percent, least_first_cost_per_h
from ..settings import Options, varied
from .input_files import Settings

Choices = Mapping[str, list]
"""The values to try for each setting. A method's parameter is named as `parameters.NAME`."""
Entries = dict[str, dict[str, Any]]
"""The settings of each run, by a label such as `paper gain=0.5`."""

# The columns of convergence.csv that count the effort so far.
_EFFORT_COLUMNS = ("rounds", "bytes_sent", "algorithm_bytes")


def _parameter_in(choice_name: str) -> str:
    """The NAME in `parameters.NAME`. It is empty for the name of an ordinary setting."""
    return choice_name.partition(".")[2]


def _parameters_of(method: str) -> Collection[str]:
    """The names of the parameters that a method declares."""
    checked_method = Options.check({"method": method})["method"]
    return getattr(kind_of_method(checked_method), "parameters", {})


def _choices_for_method(choices: Choices, its_parameters: Collection[str]) -> Choices:
    """The choices that apply to one method: those of settings, and of its own parameters."""
    applicable = {}
    for name, values in choices.items():
        parameter = _parameter_in(name)
        if name != "method" and (not parameter or parameter in its_parameters):
            applicable[name] = values
    return applicable


def _entries_of_method(
    method: str, its_parameters: Collection[str], settings: Settings, choices: Choices
) -> Entries:
    """One method's entries: one for each combination of the choices that apply to it."""
    all_parameters = settings.get("parameters") or {}
    parameters = {name: value for name, value in all_parameters.items() if name in its_parameters}
    common_settings = {**settings, "method": method, "parameters": parameters}
    its_choices = _choices_for_method(choices, its_parameters)
    entries = {}
    for combination in itertools.product(*its_choices.values()):
        chosen = dict(zip(its_choices, combination, strict=True))
        words = [f"{name.removeprefix('parameters.')}={value}" for name, value in chosen.items()]
        label = " ".join([method, *words])
        entries[label] = varied(common_settings, chosen)
    return entries


def entries_of(values: Settings, methods: list[str], choices: Choices) -> Entries:
    """The runs of a comparison: each method with each combination of the choices.

    `values` are the settings that all runs share. Choices for `method` take the place of `methods`.
    Each method gets only its own parameters, and it is an error if none takes one that is named.
    """
    named_parameters = set(values.get("parameters") or {})
    named_parameters.update(_parameter_in(name) for name in choices if "." in name)

    entries: Entries = {}
    for method in choices.get("method", methods):
        its_parameters = _parameters_of(method) if named_parameters else ()
        entries |= _entries_of_method(method, its_parameters, values, choices)

    taken_parameters = {name for settings in entries.values() for name in settings["parameters"]}
    if unused := named_parameters - taken_parameters:
        raise InputError(
            f"None of these methods has the parameter {listing(sorted(unused))}. Leave it out."
        )
    return {
        label: settings | {"parameters": settings["parameters"] or None}
        for label, settings in entries.items()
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


def _figures(run: ResultFolder, compared_times: set[str]) -> dict[str, float]:
    """A run's figures for the table. Its cost and losses are those of the compared intervals."""
    summary = run.summary
    totals = summary["totals"]
    interval_h = summary["step_s"] / 3600
    compared = run.steps[run.steps.time.isin(compared_times)]
    figures = {
        "cost": compared.cost_per_h.sum(min_count=1) * interval_h,
        "gap_percent": np.nan,  # this holds the column's place until all costs are known
        "losses_mwh": compared.losses_mw.sum(min_count=1) * interval_h,
        "worst_mismatch_mw": run.steps.mismatch_mw.abs().max(),
        "unsettled": summary["intervals_planned"] - totals["settled"],
        "rounds": totals["rounds"],
        "messages": totals["messages"],
        "power_flows": totals["power_flows"],
        "run_time_s": summary.get("run_time_s", np.nan),
        "intervals_compared": len(compared_times),
        "bytes_sent": totals["bytes_sent"],
        "max_message_bytes": totals["max_message_bytes"],
        "max_settling_time_s": totals["max_settling_time_s"],
    }
    for rate in RATES_OF_PARTS:
        if run.steps[rate.name].notna().any():
            figures[rate.total] = compared[rate.name].sum(min_count=1) * interval_h
    return figures


def comparison(runs: dict[str, ResultFolder], accuracy: float) -> pd.DataFrame:
    """The table of a comparison, with a row for each of the runs, which go by their labels.

    Cost, gap and losses are over the intervals that every run settled. The gap is the cost above
    that of the cheapest run, in percent. `accuracy` is the relative error in cost and in balance up
    to which the first interval counts as solved.
    """
    settled_times = [set(run.steps.time[run.steps.status == "settled"]) for run in runs.values()]
    compared_times = set.intersection(*settled_times)
    least_cost_per_h = least_first_cost_per_h(runs.values())
    rows = []
    for label, run in runs.items():
        figures = _figures(run, compared_times)
        effort = _effort_to_accuracy(run, accuracy, least_cost_per_h)
        rows.append({"method": label, **figures, **effort})
    table = pd.DataFrame(rows)
    return table.assign(gap_percent=gap_percent(table.cost, table.cost.min()))
