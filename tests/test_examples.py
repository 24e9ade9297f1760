"""The examples, and the code in the README and the manual, as they are written."""

import math
import re
import runpy
import warnings

import h5py
import nbclient
import nbformat
import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
import simbench
from loguru import logger

from mosaik_consensus_ed import DispatchWarning, open_results
from tests.helpers import oracle
from tests.helpers.grids import case
from tests.helpers.pages import blocks_of
from tests.helpers.paths import ROOT
from tests.helpers.textbook import SIX, least_cost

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


@pytest.mark.coupling
def test_pv_and_battery_example(example):
    example("pv_and_battery.py")
    results = open_results("results/village")
    p_mw, energy_mwh = (
        results.dispatch.pivot(index="time", columns="unit", values=name)
        for name in ("p_mw", "energy_mwh")
    )
    assert set(results.steps.status) == {"settled"}
    assert list(results.steps.demand_mw) == pytest.approx([0.015] * 24)
    assert p_mw["ext_grid:0"].min() == pytest.approx(-0.02)
    assert list(energy_mwh["added:1"]) == pytest.approx(list(-p_mw["added:1"].cumsum()), abs=1e-6)
    assert energy_mwh["added:1"].max() == pytest.approx(0.1)
    is_curtailed = results.steps.curtailed_mw.to_numpy() > 1e-6
    is_spent = (energy_mwh["added:1"] > 0.0999) | (p_mw["added:1"] < -0.0299)
    assert is_curtailed.any()
    assert is_spent[is_curtailed].all()


@pytest.mark.coupling
def test_own_grid_simulator_example(example):
    example("own_grid_simulator.py")
    results, net = open_results("results/own_grid"), pandapower.networks.create_cigre_network_mv()
    pp.create_sgen(net, 9, 2.0, controllable=False)
    engine = pp.create_sgen(net, 6, 0.0, min_p_mw=0, max_p_mw=3, controllable=True)
    pp.create_poly_cost(net, 0, "ext_grid", 50, cp2_eur_per_mw2=0.1)
    pp.create_poly_cost(net, engine, "sgen", 57, cp2_eur_per_mw2=2)
    assert list(results.steps.status) == ["settled"] * 24
    assert results.steps.cost_per_h[12] == pytest.approx(
        oracle.optimal_power_flow(net).res_cost, rel=1e-6
    )


def street_day(name):
    """What mosaik-pypower itself shows: the day's cost, and the highest voltage in p.u."""
    with h5py.File(f"{name}.hdf5") as file:
        nodes = {name.partition(".0-")[2]: group for name, group in file["Series"].items()}
        bought_mw = nodes.pop("feed")["P"][:] / 1e6
        highest_pu = max(node["Vm"][:].max() for node in nodes.values()) / 400
    results = open_results(f"results/{name}")
    battery_mw = results.dispatch.query("unit == 'added:2'").p_mw.to_numpy()
    assert len(bought_mw) == 96
    assert name == "unlimited" or battery_mw.min() < -0.01 < 0.001 < battery_mw.max()
    cost = np.where(bought_mw > 0, 300, 80) @ bought_mw + 60 * battery_mw.sum()
    return cost / 4, highest_pu, set(results.steps.status)


@pytest.mark.coupling
def test_pypower_street_example(example):
    run = example("pypower_street.py")["run"]
    with warnings.catch_warnings(action="ignore"):
        run("ipopt", voltage_limits=True, method="ipopt")
        run("unlimited")
    cost, highest_pu, statuses = street_day("street")
    assert statuses == {"settled"}
    assert cost == pytest.approx(street_day("ipopt")[0], rel=5e-4)
    assert highest_pu == pytest.approx(1.04, abs=2e-5)
    assert street_day("unlimited")[1] > 1.07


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
    blocks = [block.code for block in blocks_of(page) if block.code.startswith("import mosaik")]
    assert len(blocks) == count
    for block in blocks:
        exec(block, {})
        logger.disable("mosaik")
    folders = list((tmp_path / "results").iterdir())
    assert len(folders) == count
    for steps in (open_results(folder).steps for folder in folders):
        assert list(steps.status) == ["settled"] * 4
        assert steps.cost_per_h[0] == pytest.approx(5316.04, rel=1e-5)


def test_the_usual_figure(example):
    names = example("six_units.py")
    assert list(names["results"].steps.status) == ["settled"] * 3
    for last, units in ((250, SIX), (500, [*SIX[:3], *SIX[4:]]), (750, SIX)):
        price = (least_cost(units, np.array([1264])) - least_cost(units, np.array([1262]))) / 2
        assert list(names["prices"].loc[last]) == pytest.approx([price] * 6, rel=1e-4)
    assert (names["results"].folder / "prices.png").exists()


def test_a_thousand_units(example):
    rows = example("thousand_units.py")["rows"]
    assert len(rows) == 5
    assert all(row["gap at the end"] < 1e-3 and row["MB to 0.1%"] > 0 for row in rows.values())


def test_emissions_front_example(example, tmp_path):
    front = example("emissions_front.py")["front"]
    assert set(front.status) == {"settled"}
    # On a convex front, the slope between two points lies between their shadow prices.
    slopes = -np.diff(front.cost_per_h) / np.diff(front.co2_t_per_h)
    prices = front.co2_shadow_price.to_numpy(float)
    assert ((prices[:-1] < slopes) & (slopes < prices[1:])).all()
    assert (tmp_path / "results" / "emissions_front" / "front.png").stat().st_size > 10_000
