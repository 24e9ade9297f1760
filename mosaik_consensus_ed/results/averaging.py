"""One record for an interval in which the grid had several states."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .record import Record

_MEANS = ("demand_mw", "generation_mw", "losses_mw", "mismatch_mw", "cost_per_h")


def mean_of(records: Sequence[Record], durations: Sequence[float]) -> Record:
    """Powers and costs are means over time. The loadings are those of the worst state."""
    if len(records) == 1:
        return records[0]
    if blank := next((record for record in records if record.p_mw is None), None):
        return blank
    odd = next((r for r in records if r.step["status"] != "settled"), records[0])
    worst = max(records, key=lambda record: record.step.get("max_loading_percent", 0))
    step = {name: value for name, value in odd.step.items() if not name.endswith("_cost_per_h")}
    for name in _MEANS:
        step[name] = float(np.average([float(r.step[name]) for r in records], weights=durations))
    step |= {n: worst.step[n] for n in ("max_loading_percent", "overloaded") if n in worst.step}
    p_mw = np.average(np.array([record.p_mw for record in records]), axis=0, weights=durations)
    return replace(odd, step=step, p_mw=p_mw, lists=worst.lists)
