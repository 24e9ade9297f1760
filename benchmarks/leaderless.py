"""`nodal-consensus` on every small case of MATPOWER and PGLib, and over a day."""

import re
from pathlib import Path

import pandas as pd

from mosaik_consensus_ed import InputError
from tests.helpers.grids import case

from .common import matpower_case, show, timed_run

METHOD = "nodal-consensus"
MOST_BUSES = 500


def _is_small(path):
    """Whether a case file's table of buses has at most `MOST_BUSES` rows."""
    table = re.search(r"mpc\.bus = \[.*?\n(.*?)\];", path.read_text("latin-1"), re.S)
    return bool(table) and len(table[1].splitlines()) <= MOST_BUSES


def _beside_ipopt(path, **settings):
    row = {"case": path.stem.removeprefix("pglib_opf_")}
    try:
        central = timed_run(grid=path, method="ipopt", **settings)[0]
    except InputError:  # the case has no costs
        return row | {"status": "refused", "ipopt": "refused"}
    results = timed_run(grid=path, method=METHOD, grid_simulator="fast", **settings)[0]
    step = results.steps.iloc[0]
    price_errors = abs(results.prices.filter(like="bus:") - central.prices.filter(like="bus:"))
    return row | {
        "status": step.status.split()[0],
        "ipopt": central.steps.status[0].split()[0],
        "gap %": 100 * (step.cost_per_h / central.steps.cost_per_h[0] - 1),
        "price error %": 100 * price_errors.max(axis=None) / abs(central.steps.price[0]),
        "rounds": step.rounds,
        "largest bytes": step.max_message_bytes,
    }


def _show_cases(title, paths, **settings):
    table = pd.DataFrame([_beside_ipopt(path, **settings) for path in paths if _is_small(path)])
    show(title, table)
    solved = table[(table.status == "settled") & (table.ipopt == "settled")]
    print(table.groupby(["ipopt", "status"]).size().to_string())
    print(solved.describe(percentiles=[0.5]).loc[["min", "50%", "max"]].to_string(), flush=True)


def matpower(_):
    _show_cases("MATPOWER's cases", sorted(matpower_case("case9").parent.glob("case*.m")))


def pglib(given):
    if not given.pglib:
        print("\nThis part needs PGLib's files. Give --pglib.")
        return
    paths = sorted(Path(given.pglib).rglob("pglib_opf_*.m"))
    # Without their limits on angles, these are the typical cases again.
    paths = [path for path in paths if not path.stem.endswith("__sad")]
    _show_cases("PGLib's cases", paths)
    _show_cases("PGLib's cases, with line limits", paths, line_limits=True)


def fixed_rounds(_):
    rows = []
    least_cost = timed_run(grid=case("case118"), method="ipopt")[0].steps.cost_per_h[0]
    for rounds in (30, 100, 300, 1000, 3000):
        step = timed_run(grid=case("case118"), method=METHOD, rounds=rounds)[0].steps.iloc[0]
        rows.append(
            {
                "rounds for a reading": rounds,
                "status": step.status,
                "gap %": 100 * (step.cost_per_h / least_cost - 1),
                "mismatch MW": step.mismatch_mw,
            }
        )
    show("case118 with a fixed number of rounds", rows)


def day(given):
    rows = []
    for grid in ("case30", "case118", "case300"):
        settings = {"grid": case(grid), "steps": 24, "grid_simulator": "fast"} | given.series
        least_cost = timed_run(**settings, method="ipopt")[0].steps.cost_per_h
        for method in (METHOD, "optimal"):
            results, seconds = timed_run(**settings, method=method)
            steps = results.steps
            rows.append(
                {
                    "grid": grid,
                    "method": method,
                    "settled": f"{(steps.status == 'settled').sum()} of {len(steps)}",
                    "worst gap %": 100 * abs(steps.cost_per_h / least_cost - 1).max(),
                    "later rounds": steps.rounds[1:].mean(),
                    "at worst": steps.rounds[1:].max(),
                    "seconds": seconds,
                }
            )
    show("24 intervals", rows)
