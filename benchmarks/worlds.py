"""What the one line costs in a user's world, and what a study costs beside that world."""

import statistics
import tempfile
import time
import warnings

import mosaik
import mosaik_api_v3
import numpy as np
import pandapower.networks

from mosaik_consensus_ed import add_dispatch

from .common import SCRATCH, show
from .speed import per_interval

STEPS = 48
REPEATS = 41
GRID = "case118"
ATTRIBUTES = ["P_load[MW]", "Q_load[MVar]"]


class Loads(mosaik_api_v3.Simulator):
    """Each load falls by up to a third over a day. It notes when each step begins."""

    def __init__(self):
        model = {"public": True, "params": ["powers"], "attrs": ATTRIBUTES}
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {"Load": model}})
        self.powers = {}

    def init(self, sid, time_resolution=1.0, marks=None):
        self.marks = marks
        return self.meta

    def create(self, num, model, powers):
        self.powers[eid := str(len(self.powers))] = powers
        return [{"eid": eid, "type": model}]

    def step(self, now, inputs, max_advance):
        self.marks.append(time.perf_counter())
        self.share = float(np.cos(now / 86400 * 2 * np.pi) - 1) / 6
        return now + 900

    def get_data(self, outputs):
        return {
            eid: {ATTRIBUTES[0]: self.share * p_mw, ATTRIBUTES[1]: self.share * q_mvar}
            for eid, (p_mw, q_mvar) in self.powers.items()
        }


def world_step_s(has_dispatch, steps=STEPS):
    """Loads feed mosaik-pandapower-2, and nothing is recorded but the dispatch's own folder."""
    simulators = {
        "Grid": {"python": "mosaik_components.pandapower:Simulator"},
        "Loads": {"python": f"{__name__}:Loads"},
    }
    net, marks = getattr(pandapower.networks, GRID)(), []
    with mosaik.World(simulators, skip_greetings=True, configure_logging=False) as world:
        grid, loads = world.start("Grid").Grid(net=net), world.start("Loads", marks=marks)
        for row in net.load.itertuples():
            load = loads.Load(powers=(row.p_mw, row.q_mvar))
            world.connect(load, grid.children_dict[f"Bus-{row.bus}"], *ATTRIBUTES)
        if has_dispatch:
            add_dispatch(world, grid, out=tempfile.mkdtemp(dir=SCRATCH.name), reference="none")
        world.run(900 * (steps + 4), print_progress=False)
    return (marks[steps + 3] - marks[3]) / steps


def main(given):
    runs = {
        "plain world": lambda: world_step_s(False),
        "with the one line": lambda: world_step_s(True),
        "default study": lambda: per_interval(STEPS, grid=GRID, profile="simbench-week")[0],
    }
    with warnings.catch_warnings(action="ignore"):
        seconds = [[run() for run in runs.values()] for _ in range(REPEATS)]
    rows = []
    for n, name in enumerate(runs):
        ratios = [turn[n] / turn[0] for turn in seconds]
        rows.append(
            {
                "run": name,
                "ms": 1e3 * statistics.median(turn[n] for turn in seconds),
                "times the plain world": statistics.median(ratios),
                "least": min(ratios),
                "most": max(ratios),
            }
        )
    show(f"Per step, on {GRID}", rows)
