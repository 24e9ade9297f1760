"""Start-up, long runs and large grids, each as a command in a process of its own."""

import statistics
import subprocess
import sys
import tempfile
import time

import numpy as np

from mosaik_consensus_ed import open_results

from .common import SCRATCH, matpower_case, show, timed_run
from .speed import stopwatch

YEAR, REPEATS = 8760, 5
COMMAND = [sys.executable, "-m", "mosaik_consensus_ed"]
# A child's peak memory starts at its parent's, so a small process goes in between.
LAUNCHER = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""
BARE = """import mosaik, pandapower, pandapower.networks
pandapower.runpp(pandapower.networks.case9(), numba=False)"""


def measured(words):
    """Seconds and peak MB."""
    started = time.perf_counter()
    peak = int(subprocess.run([sys.executable, "-c", LAUNCHER, *words], capture_output=True).stdout)
    return time.perf_counter() - started, peak / (1e6 if sys.platform == "darwin" else 1e3)


def command(**settings):
    """The results, seconds and peak MB of `consensus-ed run`, with start-up and report."""
    out = tempfile.mkdtemp(dir=SCRATCH.name)
    options = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
    figures = measured([*COMMAND, "run", f"--out={out}", *options])
    return open_results(out), *figures


def start_up(_):
    command(grid="case9")  # compiles the agents
    turns = [
        (
            measured([sys.executable, "-c", BARE])[0],
            measured([*COMMAND, "--help"])[0],
            command(grid="case9")[1],
        )
        for _ in range(REPEATS)
    ]
    seconds = list(map(statistics.median, zip(*turns, strict=True)))
    names = "imports and one power flow", "--help", "run --grid case9"
    rows = [
        {"what": n, "s": s, "ratio": s / seconds[0]} for n, s in zip(names, seconds, strict=True)
    ]
    show("Start-up", rows)


def year(given):
    if given.profile == "simbench-week":
        print("\nThe year needs a long profile. Give --profile and --column.")
        return
    rows, settings = [], {"profile": given.profile, "column": given.column}
    for steps in (YEAR // 10, YEAR):
        results, seconds, peak_mb = command(
            grid="case118", grid_simulator="fast", steps=steps, **settings
        )
        totals = results.summary["totals"]
        figures = {"settled": totals["settled"], "gap %": totals["gap_percent"], "s": seconds}
        rows.append({"steps": steps} | figures | {"peak MB": peak_mb})
    show("A long run on case118", rows)


def week(_):
    with stopwatch() as marks:
        timed_run(grid="case9", profile="simbench-week")
    first, last = np.median(np.diff(marks[:96])), np.median(np.diff(marks[-96:]))
    row = {"first day ms": 1e3 * first, "last day ms": 1e3 * last, "ratio": last / first}
    show("A week with mosaik-pandapower-2", [row])


def cold(name):
    given = {"grid": matpower_case(name), "grid_simulator": "fast", "reference": "none"}
    results, seconds, peak_mb = command(**given)
    step = results.steps.iloc[0]
    row = {"grid": name} | {n: step[n] for n in ("status", "rounds", "power_flows", "cost_per_h")}
    row |= {"largest kB": step.max_message_bytes / 1e3, "s": seconds, "peak MB": peak_mb}
    central, row["ipopt s"], _ = command(**given, method="ipopt")
    row["gap %"] = 100 * (step.cost_per_h / central.steps.cost_per_h[0] - 1)
    return row


def large(_):
    names = "case118", "case9241pegase", "case_ACTIVSg25k", "case_ACTIVSg70k"
    show("One interval from cold, the whole command", [cold(name) for name in names])
    step = timed_run(grid=matpower_case("case118"), lossless=True)[0].steps.iloc[0]
    show("Lossless case118", [{name: step[name] for name in ("status", "rounds", "cost_per_h")}])
