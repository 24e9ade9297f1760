"""A run's headline figures."""

from typing import Any

import numpy as np
import pandas as pd

from .record import OFF_PLAN


def kinds(steps: pd.DataFrame) -> pd.Series:
    """Each status's first word."""
    return steps.status.astype(str).str.split(" ").str[0]


def _number(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None


def _count(value: Any) -> int | None:
    return int(value) if np.isfinite(value) else None


def gap_percent(cost: Any, reference: Any) -> Any:
    with np.errstate(all="ignore"):
        return 100 * (cost - reference) / abs(reference)


def totals_of(steps: pd.DataFrame, step_s: float) -> dict[str, Any]:
    """Cost and energy count the intervals whose dispatch settled, as the grid really ran them."""
    settled, hours = steps[steps.status == "settled"], step_s / 3600
    counted = steps[steps.status.isin(["settled", OFF_PLAN])]
    checked = settled.dropna(subset="reference_cost_per_h")
    gap = 100 * (checked.cost_per_h - checked.reference_cost_per_h).sum()
    size = checked.reference_cost_per_h.abs().sum()
    return {
        "intervals": len(steps),
        "settled": len(settled),
        "statuses": {str(kind): int(count) for kind, count in kinds(steps).value_counts().items()},
        "cost": _number(counted.cost_per_h.sum(min_count=1) * hours),
        "demand_mwh": _number(counted.demand_mw.sum(min_count=1) * hours),
        "losses_mwh": _number(counted.losses_mw.sum(min_count=1) * hours),
        "worst_mismatch_mw": _number(steps.mismatch_mw.abs().max()),
        "gap_percent": float(gap / size) if size else None,
        "gap_intervals": len(checked),
        "overloaded_intervals": int(steps.overloaded.notna().sum()),
        "congestion_cost": _number(settled.congestion_cost_per_h.mean() * len(settled) * hours),
        # A folder of release 0.1.0 has none of these.
        "bytes_sent": _count(steps.bytes_sent.sum(min_count=1)),
        "max_message_bytes": _count(steps.max_message_bytes.max()),
        "messages_dropped": _count(steps.messages_dropped.sum(min_count=1)),
        "min_vm_pu": _number(steps.min_vm_pu.min()),
        "max_vm_pu": _number(steps.max_vm_pu.max()),
        "out_of_band_intervals": int(steps.out_of_band.notna().sum()),
        "curtailed_mwh": _number(counted.curtailed_mw.sum(min_count=1) * hours),
        "reactive_saving": _number(settled.reactive_saving_per_h.mean() * len(settled) * hours),
        "storage_saving": _number(settled.storage_saving_per_h.sum(min_count=1) * hours),
        "storage_saving_intervals": int(settled.storage_saving_per_h.count()),
        "max_settling_time_s": _number(steps.settling_time_s.max()),
    } | {
        name: int(steps[name].sum())
        for name in ("rounds", "power_flows", "messages", "numbers_sent")
    }
