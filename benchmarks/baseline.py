"""Slow links, single intervals and compiling, each against an earlier commit."""

import os
import statistics
import tempfile
from unittest import mock

from .common import SCRATCH, show
from .earlier import ROOT, in_turns, package_of, run_in
from .speed import rows_of

REPEATS = 7  # a single run's ratio varies by a few percent


def paced(given):
    links = {"bandwidth_bit_s": 32_000, "link_loss": 0.05}
    folders = {given.baseline: package_of(given.baseline), "now": ROOT}
    rows = []
    for code, folder in folders.items():
        run_in(folder, 1, grid="case9", steps=2, **links)  # compiles what that needs
        run = run_in(folder, 1, grid="case300", steps=2, **links)
        effort = run.steps[["status", "rounds", "bytes_sent", "cost_per_h"]].iloc[0].to_dict()
        rows.append({"code": code, "s": run.seconds[0]} | effort)
        rows[-1]["times faster"] = rows[0]["s"] / rows[-1]["s"]
    show("One interval of case300 at 32 kbit/s, with 5% of messages lost", rows)


def speed(given):
    """Each run is four times as long as in that part."""
    rows = []
    for name, settings, intervals, _ in rows_of(given):
        settings = settings | {"steps": 4 * intervals}
        studies = (package_of(given.baseline), settings), (ROOT, settings)
        turns = [in_turns(settings["steps"] - 1, *studies) for _ in range(REPEATS)]
        ratios = [now.seconds[1:].sum() / before.seconds[1:].sum() for before, now in turns]
        row = {"grid": name, "simulator": settings["grid_simulator"]}
        row |= {"median": statistics.median(ratios), "least": min(ratios), "most": max(ratios)}
        rows.append(row)
    show(f"The time of an interval in the part `speed`, as a share of {given.baseline}'s", rows)


def compiling(given):
    rows = []
    stores = {"units": [{"bus": 4, "capacity_mwh": 40, "max_p_mw": 10}], "horizon": 4}
    for code, folder in {given.baseline: package_of(given.baseline), "now": ROOT}.items():
        with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=SCRATCH.name)):
            first = run_in(folder, 1, grid="case9", steps=2)
            later = run_in(folder, 2, grid="case9", steps=8, **stores)
        rows.append({"code": code, "first s": first.seconds[0], "horizon s": later.seconds.sum()})
    show("The first interval of an installation, and then the first two with a horizon", rows)
