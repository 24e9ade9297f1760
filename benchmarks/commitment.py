"""The agents' commitment against HiGHS: on drawn days, on 100 units, and on RTS-GMLC."""

import statistics
import time
from pathlib import Path
from unittest import mock

import pandas as pd

from mosaik_consensus_ed.operation.commitment.stage import Stage
from tests.helpers.paths import ROOT
from tests.helpers.schedules import checked_cost, drawn_day

from .common import show, timed_run

DAYS = 100
COPIES = 10
TARGET_GAP = 2e-3


def days(_):
    rows = []
    for day in map(drawn_day, range(DAYS)):
        ours, our_s = timed_run(**day.settings())
        central, central_s = timed_run(**day.settings(method="milp"))
        cost = checked_cost(day, ours)
        rows.append(
            {
                "above milp, %": 100 * (cost / checked_cost(day, central) - 1),
                "above its bound, %": 100 * (cost / central.steps.dual_bound[0] - 1),
                "above own bound, %": 100 * (cost / ours.steps.dual_bound[0] - 1),
                "time over milp's": our_s / central_s,
                "MB": ours.steps.bytes_sent.sum() / 1e6,
                "rounds": ours.steps.rounds.sum(),
                "milp timed out": float(central.steps.solver_ending.notna().any()),
            }
        )
    table = pd.DataFrame(rows).agg(["mean", "median", "max"]).rename_axis("of all")
    show(f"{DAYS} drawn days, all of which keep every rule", table.reset_index())


def run_with_choice_time(**settings):
    """The results, and the seconds that the first interval's commitment took."""
    decide = Stage.decide
    times_s = []

    def timed_decide(*arguments, **keywords):
        started = time.perf_counter()
        result = decide(*arguments, **keywords)
        times_s.append(time.perf_counter() - started)
        return result

    with mock.patch.object(Stage, "decide", timed_decide):
        results, _ = timed_run(**settings)
    return results, times_s[0]


def hundred_units(given):
    """Each run makes one schedule in the first interval, and keeps it."""
    if not given.units:
        print("\nThe part hundred-units needs --units.")
        return
    folder = Path(given.units)
    day = {
        "units": pd.read_csv(folder / "commit-10.csv").to_dict("records") * COPIES,
        "profile": str(folder / "commit-10-demand.csv"),
        "load_scale": COPIES,
        "demand_mw": 1500,
        "horizon": 24,
        "reserve_share": 0.1,
    }
    timed_run(**day | {"steps": 2})  # compiles the agents
    runs = {
        "optimal": {},
        "milp to a gap of 0.2%": {"method": "milp", "parameters": {"gap": TARGET_GAP}},
    }
    for limit_s in (2, 5, 15, 60):
        runs[f"milp for {limit_s} s"] = {"method": "milp", "parameters": {"time_limit_s": limit_s}}
    rows = []
    for name, how in runs.items():
        results, seconds = run_with_choice_time(**day, **how)
        first = results.steps.iloc[0]
        cost = results.summary["totals"]["cost_of_all_intervals"]
        row = {
            "run": name,
            "cost": f"{cost:.0f}",
            "bound": first.dual_bound,
            "first schedule, s": seconds,
        }
        row["settled"] = (results.steps.status == "settled").sum()
        rows.append(row | {"schedules": results.steps.planned_cost.count()})
    bound = max(row["bound"] for row in rows if row["bound"] == row["bound"])
    for row in rows:
        row["above the best bound, %"] = 100 * (float(row["cost"]) / bound - 1)
        row["bound"] = f"{row['bound']:.0f}"
    show("Ten copies of the ten units of Kazarlis", rows)


def rts_gmlc(given):
    if not given.rts_gmlc:
        print("\nThe part rts-gmlc needs --rts-gmlc.")
        return
    folder = Path(given.rts_gmlc)
    kinds = ("regional_Load", "wind", "pv", "rtpv", "hydro")
    weeks = {
        "grid": str(folder / "RTS_GMLC.m"),
        "profile": [str(folder / f"DAY_AHEAD_{kind}.csv") for kind in kinds],
        "line_limits": True,
        "grid_simulator": "fast",
    }
    rows = []
    for table, horizon in (("units", 1), ("committable", 1), ("committable", 24)):
        costs = str(ROOT / "scenarios" / f"rts_gmlc_{table}.csv")
        results, seconds = timed_run(**weeks, costs=costs, horizon=horizon)
        totals = results.summary["totals"]
        gaps = (100 * (results.steps.planned_cost / results.steps.dual_bound - 1)).dropna()
        rows.append(
            {
                "table": table,
                "horizon": horizon,
                "statuses": totals["statuses"],
                "cost": totals["cost_of_all_intervals"],
                "starts": results.unit_totals.starts.sum(),
                "median above bound, %": statistics.median(gaps) if len(gaps) else None,
                "lowest p.u.": totals["min_vm_pu"],
                "s": seconds,
            }
        )
    show("RTS-GMLC's two weeks", rows)
