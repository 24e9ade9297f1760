"""Result folders that are written from given numbers, so that a report's test needs no run."""

import json

import numpy as np
import pandas as pd

from mosaik_consensus_ed.report.figures import draw_figures
from mosaik_consensus_ed.report.view import View
from mosaik_consensus_ed.results.reader import ResultFolder
from mosaik_consensus_ed.results.record import FIRST_STEP_COLUMNS, LIST_COLUMNS
from mosaik_consensus_ed.results.totals import COUNT_COLUMNS

CAPACITY_MWH = 10.0


def folder_of(
    path,
    count=4,
    *,
    start="2024-06-01",
    zone="Europe/Berlin",
    step_s=3600,
    outputs_mw=None,
    kinds=None,
    energies_mwh=None,
    settings=None,
    summary=None,
    **columns,
):
    """A folder of a grid with two buses, which have the lowest and the highest price.

    Outputs, kinds and energies are by unit id, and a unit with an energy is a store. Without
    `kinds`, units.csv lacks that column. `columns` go into steps.csv.
    """
    starts = pd.date_range(start, periods=count, freq=f"{step_s}s", tz=zone)
    times = [time.isoformat() for time in starts]
    outputs_mw = outputs_mw or {"ext_grid:0": 1.0}
    energies_mwh = energies_mwh or {}
    price = columns.get("price", 50.0)
    usual = {"time": times, "status": "settled", "demand_mw": 1.0, "cost_per_h": 50.0}
    usual |= {"price": price, "min_price": price, "max_price": price, "losses_mw": 0.0}
    blank = dict.fromkeys(FIRST_STEP_COLUMNS) | dict.fromkeys(COUNT_COLUMNS, 0)
    steps = pd.DataFrame(blank | usual | columns)

    units = pd.DataFrame({"unit": list(outputs_mw), "name": "", "bus": 0})
    units = units.assign(min_p_mw=-5, max_p_mw=5)
    if kinds:
        units["kind"] = units.unit.map(kinds)
    by_unit = [
        pd.DataFrame({"time": times, "unit": unit, "p_mw": p_mw}).assign(
            energy_mwh=energies_mwh.get(unit, np.nan)
        )
        for unit, p_mw in outputs_mw.items()
    ]
    tables = {
        "steps": steps,
        "units": units,
        "dispatch": pd.concat(by_unit).sort_index(kind="stable"),
        "prices": pd.DataFrame({"time": times, "bus:0": steps.min_price, "bus:1": steps.max_price}),
    }
    for name in ("events", "branches", "exchanges"):
        tables[name] = pd.DataFrame(columns=["time", *LIST_COLUMNS[name]])
    path.mkdir(exist_ok=True)
    for name, table in tables.items():
        table.to_csv(path / f"{name}.csv", index=False)

    grid = {"buses": [0, 1], "places": [[0, 0], [1, 0]], "branches": {"line:0": [0, 1]}}
    (path / "grid.json").write_text(json.dumps(grid))
    store = {"capacity_mwh": CAPACITY_MWH, "initial_mwh": 0.0}
    about = {
        "format_version": 1,
        "complete": True,
        "step_s": step_s,
        "intervals_planned": count,
        "settings": {"method": "optimal"} | (settings or {}),
        "unit_names": dict.fromkeys(outputs_mw, ""),
        "stores": dict.fromkeys(energies_mwh, store),
        "versions": {},
    }
    (path / "summary.json").write_text(json.dumps(about | (summary or {})))
    return ResultFolder(path)


def figures_of(folder):
    """All of a folder's figures, by name."""
    return {kind.name: figure for kind, figure in draw_figures(View(folder))}


def legend_of(figure):
    return [text.get_text() for legend in figure.legends for text in legend.get_texts()]
