"""Days on feeders with wrong data and noisy meters that give no angles."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from tests.helpers.feeders import BAND_PU, FEEDERS, plants_mw, sunny_day, write_profile
from tests.helpers.metered import run_day, with_wrong_data

from .common import SCRATCH, show, timed_run

SEEDS = range(10)
NOISE = 0.005
MODEL_ERROR = 0.1


def as_study(day, **settings):
    """The same columns as `run_day` gives of the truth, and the results."""
    profile = write_profile(day, Path(tempfile.mkdtemp(dir=SCRATCH.name), "day.csv"))
    results = timed_run(grid=day.net, profile=profile, **settings)[0]
    return results.steps.assign(plants_mw=plants_mw(results)), results.steps


def second_half(truth, steps, best):
    """Of one run, against the true optimum."""
    late = slice(len(truth) // 2, None)
    excess_pu = np.maximum(truth.max_vm_pu - BAND_PU[1], BAND_PU[0] - truth.min_vm_pu)
    return {
        "output %": 100 * truth.plants_mw[late].sum() / best.plants_mw[late].sum(),
        "excess p.u.": excess_pu[late].max(),
        "first half's excess p.u.": excess_pu[: late.start].max(),
        "not settled": (steps.status[late] != "settled").sum(),
    }


def _summary(runs):
    table = pd.DataFrame(runs)
    return {
        "mean output %": table["output %"].mean(),
        "its deviation": table["output %"].std(),
        "least output %": table["output %"].min(),
        "mean excess p.u.": table["excess p.u."].mean(),
        "most excess p.u.": table["excess p.u."].max(),
        "in the first half": table["first half's excess p.u."].max(),
        "most not settled": table["not settled"].max(),
    }


def main(given):
    rows = []
    for name in FEEDERS:
        day = sunny_day(name)
        best = as_study(day, method="ipopt", voltage_limits=True)[0]
        wrong = {"noise": NOISE, "model_error": MODEL_ERROR, "angles": False}
        runs = {"world": [], "study": []}
        for seed in SEEDS:
            sheet = with_wrong_data(day.net, MODEL_ERROR, seed)
            world = run_day(day, sheet, NOISE, seed, voltage_limits=True)
            study = as_study(day, voltage_limits=True, seed=seed, **wrong)
            runs["world"].append(second_half(*world, best))
            runs["study"].append(second_half(*study, best))
        curtailed = 100 * (1 - best.plants_mw[48:].sum() / day.available_mw[48:].sum())
        about = {"feeder": name, "buses": len(day.net.bus), "curtailed %": curtailed}
        rows += [about | {"in a": kind} | _summary(found) for kind, found in runs.items()]
    show("The second half of a day with wrong data, noise and no angles", rows)
