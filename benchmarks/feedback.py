"""Wrong data and noisy meters, judged by the real grid."""

import tempfile
from pathlib import Path

import mosaik
import numpy as np
import pandapower.networks

from mosaik_consensus_ed import add_dispatch, open_results
from mosaik_consensus_ed.study.loading import load_study
from mosaik_consensus_ed.study.scenario import scenario_of

from .common import show, timed_run

SEEDS, GRIDS = range(10), ("case14", "case118", "case300")


def _over_seeds(name, grid, wrong, **limits):
    given = {"grid": grid, "grid_simulator": "fast", **limits}
    best = timed_run(**given, method="ipopt")[0].steps.cost_per_h[0]
    steps = [timed_run(**given, **wrong, seed=seed)[0].steps.iloc[0] for seed in SEEDS]
    gaps = np.array([100 * (step.cost_per_h / best - 1) for step in steps])
    flows = [step.power_flows for step in steps]
    return {
        "grid": name,
        "what is wrong": ", ".join(f"{key} {value}" for key, value in wrong.items()),
        "settled": f"{sum(step.status == 'settled' for step in steps)} of {len(steps)}",
        "least gap %": gaps.min(),
        "mean gap %": gaps.mean(),
        "worst gap %": gaps.max(),
        "worst seed": int(gaps.argmax()),
        "readings": f"{min(flows)} to {max(flows)}",
        "loading %": max(step.max_loading_percent for step in steps),
    }


def _day(name, seed):
    """Each load follows one of the built-in profiles, in a time-based world."""
    day = {"grid": name, "profile": "simbench-week", "steps": 96}
    best = timed_run(**day, method="ipopt", grid_simulator="fast")[0].steps
    schedule, net = load_study(scenario_of(day)).schedule, getattr(pandapower.networks, name)()
    added = np.array([schedule.added_demand(step) for step in range(96)])
    simulators = {
        "Grid": {"python": "mosaik_components.pandapower:Simulator"},
        "Input": {"python": "mosaik.basic_simulators:InputSimulator"},
    }
    with tempfile.TemporaryDirectory() as out:
        with mosaik.World(simulators, skip_greetings=True, configure_logging=False) as world:
            grid, loads = world.start("Grid").Grid(net=net), world.start("Input", step_size=900)
            for part, attribute in enumerate(("P_load[MW]", "Q_load[MVar]")):
                for at in np.flatnonzero(added[:, part].any(axis=0)):
                    values = added[:, part, at].tolist()
                    load = loads.Function(function=lambda time, values=values: values[time // 900])
                    bus = grid.children_dict[f"Bus-{net.bus.index[at]}"]
                    world.connect(load, bus, ("value", attribute))
            add_dispatch(world, grid, out=out, model_error=0.1, seed=seed, reference="none")
            world.run(96 * 900, print_progress=False)
        steps = open_results(out).steps
    off_percent = 100 * steps.off_plan_mw.fillna(0) / steps.demand_mw
    return {
        "grid": name,
        "seed": seed,
        "settled": f"{(steps.status == 'settled').sum()} of 96",
        "gap of the day %": 100 * (steps.cost_per_h.sum() / best.cost_per_h.sum() - 1),
        "worst interval %": 100 * (steps.cost_per_h / best.cost_per_h - 1).max(),
        "slack off, first hour %": off_percent[:4].max(),
        "later %": off_percent[4:].max(),
    }


def main(given):
    cases = [(name, name, {}) for name in GRIDS]
    if given.pglib:
        limits = {"line_limits": True, "voltage_limits": True}
        cases.append(
            ("PGLib case118, limits", Path(given.pglib, "pglib_opf_case118_ieee.m"), limits)
        )
    wrongs = {"model_error": 0.1}, {"noise": 0.005}, {"model_error": 0.1, "noise": 0.005}
    rows = [
        _over_seeds(name, grid, wrong, **limits) for wrong in wrongs for name, grid, limits in cases
    ]
    show("One interval, over seeds", rows)
    show("A day in a time-based world", [_day(name, seed) for name in GRIDS for seed in (0, 1)])
