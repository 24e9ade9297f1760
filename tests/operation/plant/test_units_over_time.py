"""Units from one interval to the next: first outputs, self-discharge, outages and commitment."""

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from mosaik_consensus_ed import InputError, run_study
from tests.helpers import oracle
from tests.helpers.grids import three_units
from tests.helpers.town import of, said, series, town

pytestmark = pytest.mark.slow
METHODS = ["optimal", "ipopt"]


PLANT = {"name": "Plant", "bus": 1, "linear_cost": 10, "max_p_mw": 100, "ramp_mw_per_min": 0.5}


@pytest.mark.parametrize("method", ["optimal", "lambda-iteration", "ipopt"])
def test_a_ramp_counts_from_the_initial_output(study, method):
    units = [PLANT | {"initial_p_mw": 5}, PLANT | {"name": "Free", "max_p_mw": 20}]
    results = study(grid=town(), units=units, steps=2, step_s=3600, lossless=True, method=method)
    assert of(results, "added:0") == pytest.approx([35, 65], abs=0.01)
    assert of(results, "added:1") == pytest.approx([20, 20], abs=0.01)


def test_an_initial_output_without_a_ramp_is_named(study):
    units = [{"bus": 1, "linear_cost": 10, "max_p_mw": 9, "initial_p_mw": 5}]
    assert "initial_p_mw of added:0 has no effect" in said(study(grid=town(), units=units))


@pytest.mark.parametrize("method", METHODS)
def test_a_horizon_ramps_down_before_an_outage(fast, tmp_path, method):
    profile = series(tmp_path, Town=[100] * 5, Plant=[100, 100, 100, 0, 100])
    results = fast(grid=town(), profile=profile, units=[PLANT], horizon=5, method=method)
    assert of(results, "added:0") == pytest.approx([90, 60, 30, 0, 30], abs=0.01)
    assert set(results.steps.status) == {"settled"}


@pytest.mark.parametrize("method", METHODS)
def test_demand_goes_before_ramping_down(fast, tmp_path, method):
    profile = series(tmp_path, Town=[100, 100, 20], Plant=[100, 100, 0])
    results = fast(grid=town(most_mw=20), profile=profile, units=[PLANT], horizon=3, method=method)
    assert of(results, "added:0") == pytest.approx([100, 80, 0], abs=0.01)
    assert set(results.steps.status) == {"settled"}


@pytest.mark.parametrize("method", METHODS)
def test_a_horizon_foresees_a_commitment(fast, tmp_path, method):
    commitment = series(tmp_path, Plant=[1, 1, 1, 0, 0, 1, 1])
    units = [PLANT | {"min_p_mw": 40, "fixed_cost": 500}]
    results = fast(grid=town(), commitment=commitment, units=units, horizon=7, method=method)
    p_mw = np.array([100, 70, 40, 0, 0, 40, 70])
    assert of(results, "added:0") == pytest.approx(p_mw, abs=0.01)
    assert list(results.steps.cost_per_h) == pytest.approx(1e4 - 90 * p_mw + 500 * (p_mw > 0), 1e-4)
    assert results.events.empty


@pytest.mark.parametrize("how", [{}, {"processes": True}, {"method": "ipopt"}])
def test_a_gen_that_is_off_holds_no_voltage(study, tmp_path, how):
    results = study(
        grid=three_units(600), commitment=series(tmp_path, **{"gen:1": [1, 0, 1]}), **how
    )
    net = three_units(600)
    on = oracle.optimal_power_flow(net)
    net.gen.loc[1, "in_service"], net.poly_cost = False, net.poly_cost[:2]
    off = oracle.optimal_power_flow(net)
    assert list(results.steps.cost_per_h) == pytest.approx(
        [n.res_cost for n in (on, off, on)], 1e-5
    )
    assert results.voltages["bus:2"].iloc[1] == pytest.approx(off.res_bus.vm_pu[2], abs=1e-5)


def test_a_tripped_unit_stays_off_though_it_is_committed(fast, tmp_path):
    events = [{"step": 1, "kind": "unit-trip", "unit": "gen:1"}]
    events += [{"step": 3, "kind": "unit-return", "unit": "gen:1"}]
    commitment = series(tmp_path, **{"gen:1": [1, 0, 1, 0, 1]})
    results = fast(grid=three_units(600), commitment=commitment, events=events)
    assert [p_mw > 0 for p_mw in of(results, "gen:1")] == [True, False, False, False, True]
    assert [abs(vm_pu - 1) < 1e-9 for vm_pu in results.voltages["bus:2"]] == [1, 0, 0, 0, 1]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Plant": [1, 0.5]}, r"'Plant' is 0\.5 over the interval at .*01:00.*Give 0 or 1"),
        ({"Town": [1, 0]}, "'Town' names no unit that is dispatched"),
        ({"Plant": [1, 0], "added:0": [1, 0]}, "two series for added:0"),
    ],
)
def test_a_faulty_commitment_is_refused(study, tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        study(grid=town(), units=[PLANT], commitment=series(tmp_path, **columns))


STORE = {"bus": 1, "capacity_mwh": 10, "initial_mwh": 10, "max_p_mw": 4}


@pytest.mark.parametrize(
    ("row", "energy_mwh", "p_mw"),
    [
        ({"min_p_mw": 0}, [9, 8.1, 7.29], [0, 0, 0]),
        ({"min_p_mw": 0, "min_mwh": 8.5}, [9, 8.1, 7.29], [0, 0, 0]),
        ({"cost_points": "-4:0 0:0 4:4000", "min_mwh": 8.5}, [9, 8.5, 8.5], [0, -0.4, -0.85]),
    ],
)
def test_a_store_discharges_by_itself(study, row, energy_mwh, p_mw):
    cost = {} if "cost_points" in row else {"linear_cost": 999}
    units = [STORE | cost | row | {"self_discharge_per_h": 0.1}]
    results = study(grid=town(), units=units, steps=3, step_s=3600, lossless=True)
    assert of(results, "added:0", "energy_mwh") == pytest.approx(energy_mwh, abs=1e-3)
    assert of(results, "added:0") == pytest.approx(p_mw, abs=1e-3)


@settings(max_examples=6)
@given(
    prices=st.lists(st.integers(10, 200), min_size=6, max_size=6),
    lost=st.sampled_from([0.02, 0.2]),
    method=st.sampled_from(METHODS),
)
def test_a_horizon_allows_for_self_discharge(tmp_path_factory, prices, lost, method):
    """HiGHS chooses six outputs."""
    folder, hours = tmp_path_factory.mktemp("leak"), np.arange(6)
    drawn = np.tril((1 - lost) ** (hours[:, None] - hours))
    idle_mwh = 5 * (1 - lost) ** (hours + 1)
    least_mwh = np.append(np.zeros(5), 5)
    rows = np.vstack([drawn, -drawn]), np.append(idle_mwh - least_mwh, 10 - idle_mwh)
    best = linprog(-np.array(prices), *rows, bounds=(-4, 4))
    units = [{"unit": "ext_grid:0", "price_column": "spot"}]
    units += [STORE | {"initial_mwh": 5, "self_discharge_per_h": lost}]
    how = {"horizon": 6, "lossless": method == "optimal", "method": method, "reference": "none"}
    profile = series(folder, spot=prices)
    results = run_study(grid=town(10), profile=profile, units=units, out=folder / "out", **how)
    assert results.summary["totals"]["cost"] == pytest.approx(10 * sum(prices) + best.fun, 2e-4)


@pytest.mark.parametrize("efficiency", [0.8, 80])
def test_simbenchs_columns_are_a_stores_losses(study, efficiency):
    net = town()
    pp.create_storage(net, 1, 0, 10, soc_percent=100, min_p_mw=-0.1, max_p_mw=0)
    net.storage[["efficiency_percent", "self-discharge_percent_per_day"]] = efficiency, 10
    units = [{"unit": "storage:0", "linear_cost": 0}]
    results = study(grid=net, units=units, step_s=86_400, lossless=True)
    assert of(results, "storage:0", "energy_mwh") == pytest.approx([9 - 2.4 / 0.8], abs=1e-3)


@pytest.mark.parametrize(("steps", "is_spent"), [(2, False), (3, True)])
def test_storage_that_is_not_dispatched_is_named_once_it_is_spent(study, steps, is_spent):
    net = town()
    pp.create_storage(net, 1, p_mw=-1, max_e_mwh=1, soc_percent=50)
    results = study(grid=net, steps=steps, lossless=True)
    assert ("storage:0 is not dispatched" in said(results)) == is_spent
