"""The examples, and the code in the README and the manual, as they are written."""

import math
import re
import runpy
import warnings

import h5py
import nbclient
import nbformat
import pandapower as pp
import pandas as pd
import pytest
import simbench
from loguru import logger

from mosaik_consensus_ed import DispatchWarning, open_results

from . import oracle
from .grids import ROOT, case

pytestmark = pytest.mark.slow


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Runs an example, which must not warn of more than a voltage outside its band."""
    monkeypatch.chdir(tmp_path)

    def run(name):
        logged = []
        sink = logger.add(logged.append, level="WARNING")
        with warnings.catch_warnings(record=True) as caught:
            names = runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        logger.remove(sink)
        logger.disable("mosaik")
        assert [
            text
            for text in logged
            if not re.search("DeprecationWarning|FutureWarning|voltage is outside", text)
        ] == []
        assert [
            str(w.message) for w in caught if w.category in (UserWarning, DispatchWarning)
        ] == []
        return names

    return run


@pytest.mark.coupling
def test_plain_example(example):
    records = example("plain_mosaik.py")["records"]
    values = pd.DataFrame(
        {time: {k: next(iter(v.values())) for k, v in row.items()} for time, row in records.items()}
    ).T
    assert list(values.status) == ["settled"] * 24
    net = case("case9")
    pp.create_load(net, 4, 60)
    assert list(values["cost[1/h]"][[0, 10800]]) == pytest.approx(
        [5316.04, oracle.optimal_power_flow(net).res_cost], rel=1e-5
    )


def test_csv_and_hdf5_example(example):
    example("csv_and_hdf5.py")
    factory_mw = pd.read_csv(ROOT / "examples" / "data" / "factory.csv", skiprows=1).iloc[:, 1]
    with h5py.File("dispatch.hdf5") as file:
        series = {
            name.split(".")[1]: {k: v[:] for k, v in group.items()}
            for name, group in file["Series"].items()
        }
    totals = series["Dispatch"]
    assert list(totals["demand[MW]"]) == pytest.approx(list(259 + factory_mw))
    units_mw = sum(values["P[MW]"] for name, values in series.items() if name.startswith("Unit"))
    assert list(units_mw) == pytest.approx(
        list(totals["demand[MW]"] + totals["losses[MW]"]), abs=0.003
    )


def test_households_example(example):
    example("households.py")
    results = open_results("results/households")
    watts = pd.read_csv(
        ROOT / "examples" / "data" / "households.txt", skiprows=8, header=None, index_col=0
    )[:96]
    assert results.complete
    assert set(results.steps.status) == {"settled"}
    assert list(results.steps.demand_mw) == pytest.approx(
        list(2 * watts.sum(axis=1) / 1e6), abs=1e-7
    )
    assert abs(results.summary["totals"]["gap_percent"]) < 0.01


def test_simbench_example(example):
    example("simbench_world.py")
    results = open_results("results/simbench")
    profiles = simbench.get_absolute_values(simbench.get_simbench_net("1-MV-rural--0-sw"), True)
    loads, renewables = profiles["load", "p_mw"][:48], profiles["sgen", "p_mw"][:48]
    assert set(results.steps.status) == {"settled"}
    assert list(results.steps.demand_mw) == pytest.approx(
        list(loads.sum(axis=1) - renewables.drop(columns=92).sum(axis=1)), abs=1e-5
    )
    curtailed_mw = (
        renewables[92].to_numpy() - results.dispatch.query("unit == 'sgen:92'").p_mw.to_numpy()
    )
    assert curtailed_mw.min() == pytest.approx(0, abs=1e-9)
    assert abs(results.summary["totals"]["gap_percent"]) < 0.01


@pytest.mark.coupling
def test_battery_example(example):
    names = example("price_battery.py")
    results, battery = open_results("results/battery"), names["battery"].full_id
    p_mw = pd.Series([record["P[MW]"][battery] for record in names["records"].values()])
    price_before = results.prices["bus:4"].shift()
    assert set(results.steps.status) == {"settled"}
    assert price_before[p_mw > 0].max() < 25
    assert price_before[p_mw < 0].min() > 30
    assert p_mw.cumsum().max() == 60
    net, hour = case("case9"), p_mw.idxmin()
    pp.create_load(net, 4, 50 - 90 * math.cos(math.pi * hour / 12) - 20)
    best = oracle.optimal_power_flow(net)
    assert results.steps.cost_per_h[hour] == pytest.approx(best.res_cost, rel=1e-4)


def test_the_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "compare.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 1
    opf, optimal, paper, world = (
        open_results(tmp_path / "results" / name).steps.cost_per_h
        for name in ("opf", "optimal", "paper", "world")
    )
    assert list(optimal) == pytest.approx(list(opf), rel=1e-4)
    assert (paper > opf).all()
    assert world[1] == pytest.approx(oracle.optimal_power_flow(case("case14")).res_cost, rel=1e-4)


@pytest.mark.coupling
@pytest.mark.parametrize(("page", "count"), [("README.md", 1), ("docs/mosaik.md", 2)])
def test_the_worlds_in_the_docs_run_as_written(tmp_path, monkeypatch, page, count):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(
        r"```python\n(import mosaik\n.*?)```", (ROOT / page).read_text("utf-8"), re.S
    )
    assert len(blocks) == count
    for block in blocks:
        exec(block, {})
        logger.disable("mosaik")
    folders = list((tmp_path / "results").iterdir())
    assert len(folders) == count
    for steps in (open_results(folder).steps for folder in folders):
        assert list(steps.status) == ["settled"] * 4
        assert steps.cost_per_h[0] == pytest.approx(5316.04, rel=1e-5)
