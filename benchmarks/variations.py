"""Seeded variations of grids, costs, limits and load, replayed and held against `runopp`."""

import pandas as pd

from tests.helpers import oracle
from tests.helpers.grids import variation

from .common import show, timed_run

COUNTS = {False: 50, True: 30}


def outcome(seed, line_limits):
    net, least_cost = variation(seed, line_limits)
    results, _ = timed_run(grid=net, line_limits=line_limits, grid_simulator="fast")
    if results.steps.status[0] != "settled":
        return {"settled": False}
    replayed, cost, _ = oracle.replay(net, oracle.setpoints(results))
    loading = 100 * oracle.highest_loading(replayed) if line_limits else float("nan")
    return {"settled": True, "gap": 100 * abs(cost / least_cost - 1), "loading": loading}


def main(_):
    rows = []
    for line_limits, count in COUNTS.items():
        runs = pd.DataFrame(outcome(seed, line_limits) for seed in range(count))
        worst = {"worst gap %": runs.gap.max(), "highest loading %": runs.loading.max()}
        rows.append(
            {"line limits": line_limits, "runs": count, "settled": runs.settled.sum()} | worst
        )
    show("Seeded variations", rows)
