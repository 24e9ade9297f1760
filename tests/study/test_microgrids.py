"""Series, vehicles, tariffs, shedding and islands together, against a model of their own."""

import tempfile
import tomllib
from dataclasses import replace
from pathlib import Path

import pandapower.networks as networks
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.helpers import microgrids
from tests.helpers.ac_plan import Run
from tests.helpers.paths import ROOT

SCENARIOS = ROOT / "scenarios"
SEED_WITH_A_USEFUL_STORE = 1


@pytest.mark.slow
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6))
def test_a_drawn_microgrid_has_no_fault(seed):
    case = microgrids.draw(seed)
    with tempfile.TemporaryDirectory() as folder:
        results = microgrids.run(case, Path(folder, "out"))
        assert list(microgrids.faults_of(case, results)) == []


def test_the_judge_notices_a_dispatch_that_does_not_look_ahead(tmp_path):
    case = microgrids.draw(SEED_WITH_A_USEFUL_STORE)
    shortsighted = replace(case, settings=case.settings | {"horizon": 1})
    faults = list(microgrids.faults_of(case, microgrids.run(shortsighted, tmp_path / "out")))
    assert any("the least is" in fault for fault in faults)


def model_of(scenario, units, series):
    """A scenario's grid with its loads taken out, for `Run`. `series` is in MW and MWh."""
    net = getattr(networks, scenario["grid"])()
    shape = scenario["load_scale"] * (series.Demand / series.Demand.max()).to_numpy()
    loads = {load.bus: complex(load.p_mw, load.q_mvar) * shape for load in net.load.itertuples()}
    net.load = net.load[:0]
    return Run(net, loads, units, settings=scenario)


def test_the_village_costs_the_least(study):
    path = SCENARIOS / "village_island.toml"
    scenario = tomllib.loads(path.read_text())
    series = pd.read_csv(SCENARIOS / "village_series.csv")
    _grid, solar, battery, diesel = scenario["units"]
    solar["max_p_mw"] = series["Sun [kW]"].to_numpy() / 1000
    battery["min_p_mw"] = -battery["max_p_mw"]
    results = study(path)
    assert set(results.steps.status) == {"settled"}
    is_on = results.dispatch.is_on[results.dispatch.unit == "added:2"].to_numpy()
    assert (is_on[8:15].sum(), is_on[:5].sum(), is_on[18:].sum()) == (0, 5, 6)
    cost = results.summary["totals"]["cost"]
    assert cost == pytest.approx(study(path, method="milp").summary["totals"]["cost"], rel=2e-3)

    for column in ("min_p_mw", "max_p_mw", "fixed_cost"):
        diesel[column] = diesel[column] * is_on
    model = model_of(scenario, [solar, battery, diesel], series)
    model.net.trafo["in_service"] = False
    model.net.ext_grid["bus"] = battery["bus"]
    assert cost == pytest.approx(model.least_cost() + diesel["start_cost"], rel=1e-3)
    assert results.steps.min_price.max() > 4000  # the grid's idle bus is not in the range


def test_the_street_costs_the_least(study):
    path = SCENARIOS / "street_of_vehicles.toml"
    series = pd.read_csv(SCENARIOS / "street_series.csv")
    series.columns = series.columns.str.replace(r" \[.*", "", regex=True)
    grid = {"bus": 0, "min_p_mw": -1, "max_p_mw": 1, "linear_cost": series.Price.to_numpy()}
    units = [grid]
    for _, row in pd.read_csv(SCENARIOS / "street_units.csv")[1:].iterrows():
        car = row.dropna().to_dict()
        for column in ("min_p_mw", "drain_mw", "min_mwh"):
            car[column] = series[car[f"{column}_column"]].to_numpy() / 1000
        units.append(car)
    model = model_of(tomllib.loads(path.read_text()), units, series)

    results = study(path)
    assert set(results.steps.status) == {"settled"}
    assert results.steps.missed_mwh.sum() == 0
    assert results.summary["totals"]["cost"] == pytest.approx(model.least_cost(), rel=1e-3)


def test_an_area_uses_its_forecasts_though_some_of_its_buses_have_none(tmp_path):
    case = microgrids.draw(4015)
    assert (case.is_world, case.settings["lossless"], case.settings["agents"]) == (
        True,
        True,
        "areas",
    )
    assert list(microgrids.faults_of(case, microgrids.run(case, tmp_path / "out"))) == []
