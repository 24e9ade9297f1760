"""Time per interval against the horizon, and the saving against perfect foresight."""

import itertools
import statistics
import tempfile
from pathlib import Path

from tests.helpers.foresight import drawn_day
from tests.helpers.grids import case

from .common import SCRATCH, show, timed_run
from .speed import per_interval

HORIZONS, REPEATS, DAYS, INTERVALS = (1, 24, 96), 3, 100, 48
STORE = {
    "capacity_mwh": 40,
    "max_p_mw": 15,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
}


def times(given):
    rows = []
    for grid, simulator in itertools.product(("case30", "case118"), ("mosaik-pandapower", "fast")):
        settings = given.series | {"grid": case(grid), "grid_simulator": simulator}
        settings |= {"units": [STORE | {"bus": bus} for bus in (7, 20, 28)], "line_limits": True}
        # Further intervals keep the horizon at its full length.
        turns = [
            [per_interval(INTERVALS, n, **settings, horizon=n) for n in HORIZONS]
            for _ in range(REPEATS)
        ]
        before = float("nan")
        for horizon, runs in zip(HORIZONS, zip(*turns, strict=True), strict=True):
            seconds, steps = statistics.median(run[0] for run in runs), runs[0][1]
            figures = {"ms": 1e3 * seconds, "times the one before": seconds / before}
            figures |= {"rounds": steps.rounds.mean(), "unsettled": sum(steps.status != "settled")}
            rows.append({"grid": grid, "simulator": simulator, "horizon": horizon} | figures)
            before = seconds
    show("Per interval, with three stores and line limits", rows)


def savings(_):
    shares = []
    for day in map(drawn_day, range(DAYS)):
        given = day.settings(Path(tempfile.mkdtemp(dir=SCRATCH.name)))
        cost = timed_run(**given, horizon=24, lossless=True)[0].summary["totals"]["cost"]
        idle = day.least_cost(with_stores=False)
        shares.append(100 * (idle - cost) / (idle - day.least_cost()))
    row = {"days": DAYS, "mean %": statistics.mean(shares), "worst %": min(shares)}
    show("The share of the saving of a mixed-integer programme with perfect foresight", [row])
