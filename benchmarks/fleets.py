"""A street with a battery in each home, against an earlier commit and against its own size."""

import random
import tempfile
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

from .common import SCRATCH, show
from .earlier import ROOT, in_turns, package_of, run_in

DAY = 96
BATTERY = {
    "capacity_mwh": 0.01,
    "max_p_mw": 0.005,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
}


def hourly_prices():
    """A week of made-up prices, with a peak in the morning and a higher one in the evening."""
    times = pd.date_range("2016-01-18", periods=168, freq="h", tz="+01:00", name="time")
    price = 70 + np.random.default_rng(0).normal(0, 5, len(times))
    for hour, width_h, height in ((3, 2.5, -25), (8, 2, 35), (18.5, 2.2, 60)):
        price += height * np.exp(-(((times.hour.to_numpy() - hour) / width_h) ** 2))
    return pd.Series(price.round(2), times, name="spot")


def street(stores, horizon, intervals):
    """The settings of a study whose first `intervals` all have the whole horizon."""
    random.seed(0)  # pandapower draws the cables' types
    net = pn.create_kerber_vorstadtnetz_kabel_1()
    net.bus["min_vm_pu"] = 0.95
    net.bus["max_vm_pu"] = 1.05
    folder = Path(tempfile.mkdtemp(dir=SCRATCH.name))
    pp.to_json(net, folder / "street.json")
    hourly_prices().to_csv(folder / "prices.csv")
    units = [{"unit": "ext_grid:0", "price_column": "spot", "min_p_mw": -2, "max_p_mw": 2}]
    units += [BATTERY | {"bus": bus} for bus in np.resize(net.load.bus, stores).tolist()]
    return {
        "grid": folder / "street.json",
        "profile": "simbench-week",
        "prices": folder / "prices.csv",
        "units": units,
        "horizon": horizon,
        "steps": intervals + horizon,
        "line_limits": True,
        "voltage_limits": True,
    }


def figures(run):
    """Of the intervals after the first, which starts from cold and loads the compiled code."""
    return {
        "s": run.seconds[1:].mean(),
        "worst s": run.seconds[1:].max(),
        "rounds": run.steps.rounds[1:].mean(),
        "peak MB": run.peak_mb,
        "largest MB": run.steps.max_message_bytes.max() / 1e6,
        "settled": f"{(run.steps.status == 'settled').sum()} of {len(run.steps)}",
        "most loading %": run.steps.max_loading_percent.max(),
    }


def against(before, run):
    return {
        "times faster": before.seconds[1:].sum() / run.seconds[1:].sum(),
        "cost, % more": 100 * (run.steps.cost_per_h.sum() / before.steps.cost_per_h.sum() - 1),
    }


def main(given):
    rows = []
    for stores, horizon in ((146, 24), (146, 96), (500, 24)):
        settings = street(stores, horizon, DAY)
        studies = {given.baseline: (package_of(given.baseline), settings), "now": (ROOT, settings)}
        if horizon == DAY:
            studies["replan_every=4"] = (ROOT, settings | {"replan_every": 4})
        in_turns(2, *studies.values())  # compiles what they need
        runs = in_turns(DAY, *studies.values())
        for code, run in zip(studies, runs, strict=True):
            row = {"stores": stores, "horizon": horizon, "code": code}
            rows.append(row | figures(run) | against(runs[0], run))
    show("A warm interval of the street, over a day", rows)


def growth(_):
    rows = []
    sizes = [(146, horizon) for horizon in (24, 48, 96, 192)]
    sizes += [(stores, 24) for stores in (292, 584, 1168, 2336)]
    run_in(ROOT, 2, **street(146, 24, 2))  # compiles what that needs
    runs = in_turns(DAY // 4, *((ROOT, street(*size, DAY // 4)) for size in sizes))
    for (stores, horizon), run in zip(sizes, runs, strict=True):
        per_store_us = 1e6 * run.seconds[1:].mean() / (stores * horizon)
        row = {"stores": stores, "horizon": horizon} | figures(run)
        rows.append(row | {"µs for a store and an interval ahead": per_store_us})
    show("A warm interval of the street, over six hours", rows)
