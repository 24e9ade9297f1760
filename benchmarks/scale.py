"""Long runs and large grids, each as a command in a process of its own."""

import subprocess
import sys
import tempfile
import time
from unittest import mock

import numpy as np
import pandas as pd

from mosaik_consensus_ed import open_results
from mosaik_consensus_ed.runtimes.batched import Batched
from tests.grids import case

from .common import SCRATCH, show, timed_run
from .speed import stopwatch

YEAR = 8760
# A child's peak memory starts at its parent's, so a small process goes in between.
LAUNCHER = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def command(**settings):
    """The results, seconds and peak MB of `consensus-ed run`, with start-up and report."""
    out, started = tempfile.mkdtemp(dir=SCRATCH.name), time.perf_counter()
    options = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
    words = [
        sys.executable,
        "-m",
        "mosaik_consensus_ed",
        "run",
        "--grid-simulator=fast",
        f"--out={out}",
        *options,
    ]
    peak = int(subprocess.run([sys.executable, "-c", LAUNCHER, *words], capture_output=True).stdout)
    return (
        open_results(out),
        time.perf_counter() - started,
        peak / (1e6 if sys.platform == "darwin" else 1e3),
    )


def year(given):
    profile = given.series
    if profile["profile"] == "simbench-week":
        print("\nThe year needs a long profile. Give --profile and --column.")
        return
    rows = []
    for steps in (YEAR // 10, YEAR):
        results, seconds, peak_mb = command(grid="case118", steps=steps, **profile)
        totals = results.summary["totals"]
        rows.append(
            {
                "steps": steps,
                "settled": totals["settled"],
                "gap %": totals["gap_percent"],
                "s": seconds,
                "peak MB": peak_mb,
            }
        )
        rows[-1]["memory ratio"] = peak_mb / rows[0]["peak MB"]
    show("A long run on case118", rows)


def week(_):
    with stopwatch() as marks:
        timed_run(grid=case("case9"), profile="simbench-week")
    seconds = np.diff([when for when, _ in marks])
    first, last = np.median(seconds[:96]), np.median(seconds[-96:])
    show(
        "A week with mosaik-pandapower-2",
        [{"first day ms": 1e3 * first, "last day ms": 1e3 * last, "ratio": last / first}],
    )


def per_round(grid):
    """Microseconds per round and branch, over one interval from cold."""
    net, spent, run = case(grid), [], Batched.run

    def watched(self, most):
        started = time.perf_counter()
        run(self, most)
        spent.append(time.perf_counter() - started)

    with mock.patch.object(Batched, "run", watched):
        step = timed_run(grid=net, grid_simulator="fast")[0].steps.iloc[0]
    branches, micros = len(net.line) + len(net.trafo), 1e6 * sum(spent) / step.rounds
    return {
        "grid": grid,
        "status": step.status,
        "branches": branches,
        "rounds": step.rounds,
        "µs per round": micros,
        "per branch": micros / branches,
    }


def large(_):
    per_round("case30")  # loads the compiled code
    rows = pd.DataFrame(
        map(per_round, ("case300", "case1354pegase", "case2869pegase", "case9241pegase"))
    )
    show("Time per round", rows.assign(ratio=rows["per branch"] / rows["per branch"][0]))
    results, seconds, peak_mb = command(grid="case9241pegase")
    step = results.steps.iloc[0]
    whole = {
        "status": step.status,
        "cost": step.cost_per_h,
        "power flows": step.power_flows,
    }
    show(
        "case9241pegase from cold, the whole command", [whole | {"s": seconds, "peak MB": peak_mb}]
    )
