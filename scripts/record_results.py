"""Records the results of many runs, to show that a change to the code has changed none of them.

    python -m scripts.record_results before            # on the old code
    python -m scripts.record_results after --against before

It runs every shipped scenario, a world in each coupling, and a short study for each method and
kind of limit. Each leaves its CSV files and its warnings in a folder of its name. Two records are
comparable only if one machine made both, with the same versions of all libraries.
"""

import argparse
import contextlib
import fnmatch
import functools
import math
import os
import shutil
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import mosaik
import pandapower as pp
import pandapower.networks as networks
import pandas as pd

from mosaik_consensus_ed import add_dispatch, open_results, run_study

ROOT = Path(__file__).parents[1]
STEP_S = 900
SIMULATORS = {
    "Grid": {"python": "mosaik_components.pandapower:Simulator"},
    "Input": {"python": "mosaik.basic_simulators:InputSimulator"},
}
ALL_LIMITS = {"line_limits": True, "voltage_limits": True, "reactive": True, "angle_limits": True}
SIX_UNITS = {"costs": str(ROOT / "examples/data/six_units.csv"), "demand_mw": 1263}
KRON = {
    "B": [[3e-5 if row == column else 4e-6 for column in range(6)] for row in range(6)],
    "B0": [-4e-4, -1e-4, 7e-4, 1e-4, 2e-4, -7e-4],
    "B00": 0.56,
}


def limited_net():
    """case30 with limits on angles that bind, and a unit with a capability curve."""
    net = networks.case30()
    net.line["min_angle_degree"] = -2.6
    net.line["max_angle_degree"] = 2.6
    net["q_capability_curve_table"] = pd.DataFrame(
        {
            "id_q_capability_curve": 0,
            "p_mw": [0.0, 30.0, 80.0],
            "q_min_mvar": [-20.0, -18.0, -5.0],
            "q_max_mvar": [40.0, 30.0, 5.0],
        }
    )
    net.gen.loc[0, "id_q_capability_characteristic"] = 0
    net.gen.loc[0, "reactive_capability_curve"] = True
    net.gen.loc[0, "curve_style"] = "straightLineYValues"
    return net


def overloaded_net():
    """case9 with ratings and a voltage band that no dispatch can keep."""
    net = networks.case9()
    net.line["max_i_ka"] *= 0.25
    net.bus.loc[8, "min_vm_pu"] = 1.08
    return net


def flexible_net():
    """case9 with a load that is a unit, and whose reactive power follows its active power."""
    net = networks.case9()
    load = pp.create_load(net, 5, 40, 12, controllable=True, min_p_mw=0, max_p_mw=40)
    pp.create_poly_cost(net, load, "load", cp1_eur_per_mw=-26)
    return net


def over_time(prices):
    """The settings of a plan with a store, ramps and a price that changes."""
    times = pd.date_range("2016-01-18", periods=len(prices), freq="15min", tz="Europe/Berlin")
    store = {"name": "Battery", "bus": 4, "capacity_mwh": 20, "initial_mwh": 10, "max_p_mw": 30}
    store |= {"linear_cost": 0, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    return {
        "grid": "case9",
        "profile": "simbench-week",
        "steps": len(prices),
        "horizon": 4,
        "prices": pd.DataFrame({"price [EUR/MWh]": prices}, index=times),
        "units": [
            store | {"max_s_mva": 32, "min_q_mvar": -20, "max_q_mvar": 20},
            {"unit": "gen:0", "ramp_mw_per_min": 0.5},
            {"unit": "gen:1", "cost_points": "0:0 60:700 150:2900 270:7000"},
            {"unit": "ext_grid:0", "price_column": "price"},
        ],
    }


def short_studies():
    """By name: the settings."""
    series = {"profile": "simbench-week", "steps": 4}
    tied = [{"unit": "gen:2", "max_s_mva": 30}]
    plan = over_time([5, 30, 8, 2, 40, 12])
    paid_to_draw = over_time([-60, -80, -70, -90, 20, -50])
    paid_to_draw["units"][-1] |= {"max_p_mw": 600, "quadratic_cost": 0}
    problems = {
        "plain": series | {"grid": "case14"},
        "lines": series | {"grid": "case30", "line_limits": True},
        "all-limits": series | ALL_LIMITS | {"grid": limited_net, "units": tied},
        "power": series | {"grid": "case30", "line_limits": True, "branch_limit": "power"},
        "overloaded": {"grid": overloaded_net, "line_limits": True},
        "out-of-band": {"grid": overloaded_net, "voltage_limits": True, "reactive": True},
        "shortfall": {"grid": "case9", "load_scale": 2.7, "lossless": True},
        "flexible": series | {"grid": flexible_net, "reactive": True, "voltage_limits": True},
        "dc": series | {"grid": "case30", "power_flow": "dc", "line_limits": True},
        "dc-angles": {"grid": limited_net, "power_flow": "dc", "angle_limits": True},
        "kron": SIX_UNITS | {"loss_coefficients": KRON},
        "no-grid": SIX_UNITS,
        "lossless": series | {"grid": "case14", "lossless": True},
        "horizon": plan | {"reactive": True, "line_limits": True},
        "horizon-dc": plan | {"power_flow": "dc", "line_limits": True},
        "horizon-lossless": plan | {"lossless": True},
        "negative-prices": paid_to_draw,
    }
    studies = {}
    for problem, settings in problems.items():
        for method in ("optimal", "ipopt"):
            studies[f"{problem}-{method}"] = settings | {"method": method}
    for problem in ("plain", "lines", "overloaded", "dc", "kron", "no-grid"):
        studies[f"{problem}-central"] = problems[problem] | {"method": "central-optimal"}
    for problem in ("plain", "lines", "power", "flexible"):
        studies[f"{problem}-opf"] = problems[problem] | {"method": "opf"}
    for problem in ("all-limits", "dc", "horizon"):
        studies[f"{problem}-areas"] = problems[problem] | {"agents": "areas", "areas": 3}
    for method in ("paper", "admm", "consensus-innovations", "gradient-tracking", "push-sum"):
        studies[f"plain-{method}"] = {"grid": "case9", "method": method, "trace": "price"}
    studies["plain-consensus-innovations"] |= {"rounds": 300}
    lines = problems["lines"]
    studies |= {
        "lambda-iteration": problems["plain"] | {"method": "lambda-iteration"},
        "kron-lambda-iteration": problems["kron"] | {"reference": "lambda-iteration"},
        "currents-alone": problems["plain"] | {"voltages": False},
        "agents-at-units": problems["plain"] | {"agents": "units"},
        "noise": lines | {"noise": 0.002, "model_error": 0.05, "seed": 3},
        "no-angles": lines | {"angles": False, "model_error": 0.05, "voltage_limits": True},
        "stepped": lines | {"coupling": "stepped", "rounds_per_step": 40, "steps": 12},
        "slow-links": lines | {"steps": 2, "bandwidth_bit_s": 1e5, "latency_s": 0.03},
        "mango": {"grid": "case9", "runtime": "mango"},
        "fast": series | {"grid": "case118", "grid_simulator": "fast", "steps": 24},
    }
    return studies


def run_short_study(name, out):
    settings = short_studies()[name]
    if callable(settings.get("grid")):
        settings["grid"] = settings["grid"]()
    run_study(out=out, **settings)


def run_scenario(path, out):
    run_study(path, out=out)


def run_world(coupling, out):
    """A user's own world, with a load that falls and rises."""
    until = 8 * STEP_S
    is_event_based = coupling == "loop"
    with mosaik.World(SIMULATORS, skip_greetings=True, configure_logging=False) as world:
        with world.group() if is_event_based else contextlib.nullcontext():
            simulator = world.start("Grid", step_size=None if is_event_based else STEP_S)
            grid = simulator.Grid(net=networks.case30())
            source = world.start("Input", step_size=STEP_S)
            load = source.Function(function=lambda time: -3 - 6 * math.sin(math.pi * time / until))
            bus = next(child for child in grid.children if child.eid == "Bus-7")
            world.connect(load, bus, ("value", "P_load[MW]"))
            settings = {"line_limits": True, "out": out, "until": until}
            if coupling == "stepped":
                settings |= {"coupling": "stepped", "rounds_per_step": "all"}
            add_dispatch(world, grid, **settings)
        world.run(until=until, print_progress=False)


def all_runs():
    """By name: a function that writes a result folder at the path that it is given."""
    runs = {}
    for path in sorted((ROOT / "scenarios").glob("*.toml")):
        runs[f"scenario-{path.stem}"] = functools.partial(run_scenario, path)
    for coupling in ("ahead", "loop", "stepped"):
        runs[f"world-{coupling}"] = functools.partial(run_world, coupling)
    for name in short_studies():
        runs[f"study-{name}"] = functools.partial(run_short_study, name)
    return runs


def record(name, folder):
    """Make one run, keep its CSV files and warnings, and return a line that tells of it."""
    started = time.perf_counter()
    target = folder / name
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(record=True):
        out = Path(scratch, "results")
        all_runs()[name](out)
        for file in out.glob("*.csv"):
            shutil.copy(file, target)
        summary = open_results(out).summary
    text = "\n".join(summary["warnings"]).replace(str(ROOT), "")
    (target / "warnings.txt").write_text(text, "utf-8")
    statuses = ", ".join(summary["totals"]["statuses"])
    return f"{name}: {time.perf_counter() - started:.0f} s, {statuses}"


def differing_files(folder, other):
    """The names of the files that only one of two folders has, or whose bytes differ."""
    ours = {file.name: file.read_bytes() for file in folder.iterdir()}
    theirs = {file.name: file.read_bytes() for file in other.iterdir()}
    return sorted(name for name in ours | theirs if ours.get(name) != theirs.get(name))


def main():
    parser = argparse.ArgumentParser(prog="python -m scripts.record_results")
    parser.add_argument("folder", type=Path, help="where the record goes")
    parser.add_argument("--against", type=Path, help="an earlier record to compare with")
    parser.add_argument("--only", nargs="+", default=["*"], help="patterns, such as 'world-*'")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    names = [
        name
        for name in all_runs()
        if any(fnmatch.fnmatch(name, pattern) for pattern in arguments.only)
    ]
    if not names:
        parser.error("no run has such a name")
    changed = 0
    with ProcessPoolExecutor(arguments.jobs) as pool:
        lines = pool.map(functools.partial(record, folder=arguments.folder), names)
        for name, line in zip(names, lines, strict=True):
            if arguments.against:
                files = differing_files(arguments.folder / name, arguments.against / name)
                changed += bool(files)
                line += f". CHANGED: {' '.join(files)}" if files else ". Same"
            print(line, flush=True)
    if arguments.against:
        print(f"{changed} of {len(names)} runs have changed.")
    return int(changed > 0)


if __name__ == "__main__":
    sys.exit(main())
