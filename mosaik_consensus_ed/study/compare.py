"""One table from several methods' runs of one study."""

import numpy as np
import pandas as pd

from ..results.reader import Folder
from ..results.totals import gap_percent

_TRAFFIC = ("bytes_sent", "max_message_bytes", "max_settling_time_s")


def comparison(runs: dict[str, Folder]) -> pd.DataFrame:
    """Cost, gap and losses are over the intervals that every method settled."""
    settled = [set(run.steps.time[run.steps.status == "settled"]) for run in runs.values()]
    common, rows = set.intersection(*settled), []
    for method, run in runs.items():
        totals, hours = run.summary["totals"], run.summary["step_s"] / 3600
        shared = run.steps[run.steps.time.isin(common)]
        rows.append(
            {
                "method": method,
                "cost": shared.cost_per_h.sum(min_count=1) * hours,
                "gap_percent": np.nan,
                "losses_mwh": shared.losses_mw.sum(min_count=1) * hours,
                "worst_mismatch_mw": run.steps.mismatch_mw.abs().max(),
                "unsettled": run.summary["intervals_planned"] - totals["settled"],
                **{name: totals[name] for name in ("rounds", "messages", "power_flows")},
                "run_time_s": run.summary.get("run_time_s", np.nan),
                "intervals_compared": len(common),
                **{name: totals[name] for name in _TRAFFIC},
            }
        )
    table = pd.DataFrame(rows)
    return table.assign(gap_percent=gap_percent(table.cost, table.cost.min()))
