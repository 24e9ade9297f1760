"""Merges the records of an interval in which the grid had several states.

In a mosaik world that a user has built, the grid may step more often than the dispatch. Each of its
states then has a `Record`, with its status and figures, but the result folder has only one row for
the interval.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..model.arrays import Floats
from ..problem.parts import RATES_OF_PARTS
from .record import Record

# Columns of steps.csv, by how they are merged.
_MEAN_COLUMNS = (
    "demand_mw",
    "generation_mw",
    "losses_mw",
    "mismatch_mw",
    "cost_per_h",
    "curtailed_mw",
    "unserved_mw",
)
# The arrays by unit of a `Record` that are merged as means.
_MEAN_FIELDS = ("p_mw", "energy_mwh", "unit_cost_per_h", "unit_curtailed_mw", "unit_co2_t_per_h")
_COLUMNS_OF_MOST_LOADED_STATE = ("max_loading_percent", "overloaded")
_MAXIMUM_COLUMNS = ("off_plan_mw", "model_mismatch_mva", "learned_mismatch_mva", "missed_mwh")
# Columns with these endings compare one state with a central solve, so a mean leaves them blank.
_ENDINGS_OF_DROPPED_COLUMNS = ("_cost_per_h", "_saving_per_h", "price_error")


def mean_of(records: Sequence[Record], durations: Sequence[float]) -> Record:
    """Return one record for an interval whose states lasted for these durations.

    Powers, costs and voltages are means over time. Loadings and extremes are the worst of any
    state, and the rows for files such as branches.csv are those of the most loaded state. The
    status, and all else, is that of the first state that did not settle, or else of the first
    state. If a state has no figures, the interval has none.
    """
    if len(records) == 1:
        return records[0]
    for record in records:
        if record.p_mw is None:
            return record

    unsettled = [record for record in records if record.step["status"] != "settled"]
    template = unsettled[0] if unsettled else records[0]
    most_loaded = max(records, key=lambda record: record.step.get("max_loading_percent", 0))
    merged = replace(
        template,
        step=_merged_step(records, durations, template, most_loaded),
        lists=most_loaded.lists,
    )
    for field in _MEAN_FIELDS:
        if all(getattr(record, field) is not None for record in records):
            setattr(merged, field, _mean_array(records, field, durations))
    if all(record.bus_vm_pu is not None for record in records):
        _merge_voltages(merged, records, durations)
    return merged


def _mean_array(records: Sequence[Record], field: str, durations: Sequence[float]) -> Floats:
    """Return the mean over time of one of the records' arrays, named by its field."""
    by_state = np.array([getattr(record, field) for record in records])
    return np.average(by_state, axis=0, weights=durations)


def _merged_step(
    records: Sequence[Record], durations: Sequence[float], template: Record, most_loaded: Record
) -> dict[str, str | float]:
    """Return the interval's row of steps.csv. Columns that are not merged are the template's."""
    step = {
        column: value
        for column, value in template.step.items()
        if not column.endswith(_ENDINGS_OF_DROPPED_COLUMNS)
    }
    for column in _MEAN_COLUMNS:
        values = [float(record.step[column]) for record in records]
        step[column] = float(np.average(values, weights=durations))
    for rate in RATES_OF_PARTS:
        if any(rate.name in record.step for record in records):
            values = [float(record.step.get(rate.name, 0.0)) for record in records]
            step[rate.name] = float(np.average(values, weights=durations))
    for column in _COLUMNS_OF_MOST_LOADED_STATE:
        if column in most_loaded.step:
            step[column] = most_loaded.step[column]
    for column in _MAXIMUM_COLUMNS:
        known_values = [record.step[column] for record in records if column in record.step]
        if known_values:
            step[column] = max(known_values)
    return step


def _merge_voltages(merged: Record, records: Sequence[Record], durations: Sequence[float]) -> None:
    """Give the merged record the states' voltages, reactive powers and buses out of band."""
    merged.step["min_vm_pu"] = min(record.step["min_vm_pu"] for record in records)
    merged.step["max_vm_pu"] = max(record.step["max_vm_pu"] for record in records)
    buses = [bus for record in records for bus in str(record.step["out_of_band"]).split()]
    merged.step["out_of_band"] = " ".join(dict.fromkeys(buses))  # each once, in order
    merged.q_mvar = _mean_array(records, "q_mvar", durations)
    merged.unit_vm_pu = _mean_array(records, "unit_vm_pu", durations)
    merged.bus_vm_pu = _mean_array(records, "bus_vm_pu", durations)
