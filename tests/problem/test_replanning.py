"""`replan_every`: between two plans the stores keep to the last, and balance and limits hold."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import Algorithm, InputError
from tests.helpers.fleets import drawn_fleet
from tests.helpers.foresight import drawn_day

both_methods = pytest.mark.parametrize("method", ["optimal", "ipopt"])
BATTERY = {"bus": 1, "name": "Battery", "capacity_mwh": 4, "initial_mwh": 2, "max_p_mw": 1}


def surprised(study, method, load_mw, price, units=(BATTERY,), max_i_ka=10, **given):
    """A run on two buses. It expects each interval to be as the present one, and plans once."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 10)
    pp.create_line_from_parameters(net, 0, 1, 0.1, 0.01, 0.01, 0, max_i_ka)
    pp.create_ext_grid(net, 0, min_p_mw=-10, max_p_mw=10)
    pp.create_load(net, 1, 1.0)
    times = pd.date_range("2024-05-01", periods=len(price), freq="h", tz="UTC")
    series = pd.DataFrame({"load:0 P [MW]": load_mw, "spot": price}, times)
    given = {"horizon": len(price), "replan_every": len(price), "forecast": "day-before"} | given
    rows = [{"unit": "ext_grid:0", "price_column": "spot"}, *units]
    return study(grid=net, profile=series, units=rows, method=method, **given)


def output_mw(results, unit="added:0"):
    return results.dispatch.query("unit == @unit").p_mw.to_numpy()


@settings(max_examples=8)
@given(
    seed=st.integers(0, 10**6).map(lambda number: 2 * number),
    every=st.integers(2, 24),
    method=st.sampled_from(["optimal", "ipopt"]),
)
def test_with_right_forecasts_a_day_costs_its_optimum(study, tmp_path, seed, every, method):
    day = drawn_day(seed)
    given = {"horizon": 24, "replan_every": every, "lossless": True, "method": method}
    totals = study(**day.settings(tmp_path), **given, reference="ipopt").summary["totals"]
    assert totals["settled"] == 24
    assert totals["cost"] == pytest.approx(day.least_cost(), rel=2e-5)
    saving = day.least_cost(with_stores=False) - totals["cost"]
    assert totals["storage_saving"] == pytest.approx(saving, rel=1e-3)


@both_methods
@pytest.mark.parametrize("seed", [1, 3, 13])
def test_at_negative_prices_a_store_keeps_its_planned_turns(study, tmp_path, seed, method):
    day = drawn_day(seed)
    given = {"horizon": 24, "replan_every": 6, "lossless": True, "method": method}
    totals = study(**day.settings(tmp_path), **given).summary["totals"]
    idle_cost = day.least_cost(with_stores=False)
    assert totals["settled"] == 24
    assert 0.99 <= (idle_cost - totals["cost"]) / (idle_cost - day.least_cost()) <= 1.0001


@both_methods
def test_ramps_limits_and_prices_are_those_of_the_plan(study, method):
    fleet = drawn_fleet(7, [0, 1, 2, 1, 4], [2, 3, 5] * 16, 8, [3, 4], line_limits=True)
    always = study(**fleet.settings(), method=method)
    once = study(**fleet.settings(), method=method, replan_every=8)
    assert set(once.steps.status) == {"settled"}
    assert once.steps.max_loading_percent.max() == pytest.approx(100, abs=0.01)
    assert once.summary["totals"]["cost"] == pytest.approx(fleet.least_cost(), rel=1e-4)
    is_free = once.steps.max_loading_percent < 99  # or else the prices need not be unique
    planned, kept = (each.prices["bus:5"][is_free].to_numpy() for each in (always, once))
    assert kept == pytest.approx(planned, rel=1e-3)


@both_methods
@pytest.mark.parametrize("real_price", [150, 4, -50])
def test_a_store_hardly_answers_a_price_that_the_plan_did_not_expect(study, method, real_price):
    price = [100, real_price, 100, 100]
    lossy = [BATTERY | {"charge_efficiency": 0.95}]
    kept = surprised(study, method, [1] * 4, price, lossy)
    # Against ten times the planned price of 100, for the whole range of 2 MW.
    assert output_mw(kept)[1] == pytest.approx(2 * (real_price - 100) / 1000, rel=0.15)
    assert kept.dispatch.energy_mwh.dropna().iloc[2] == pytest.approx(2, abs=0.02)
    assert not kept.steps.price_is_penalty.any()


@both_methods
def test_a_store_leaves_the_plan_to_keep_a_line_and_then_returns(study, method):
    most_mw = 3**0.5 * 10 * 0.1
    results = surprised(study, method, [1, 2.3, 1, 1], [100] * 4, max_i_ka=0.1, line_limits=True)
    assert set(results.steps.status) == {"settled"}
    assert output_mw(results)[1] == pytest.approx(2.3 - most_mw, abs=1e-3)
    assert output_mw(results)[2] == pytest.approx(most_mw - 2.3, abs=1e-3)


@both_methods
@pytest.mark.parametrize(("value_of_lost_load", "own_cost"), [(3000, 0), (200, 0), (200, 60)])
def test_a_store_leaves_the_plan_before_load_is_shed(study, method, value_of_lost_load, own_cost):
    given = {"max_i_ka": 0.1, "line_limits": True, "value_of_lost_load": value_of_lost_load}
    full = BATTERY | {"linear_cost": own_cost, "capacity_mwh": 9, "initial_mwh": 9}
    results = surprised(study, method, [1, 2.7, 1, 1, 1], [50] * 5, [full], **given)
    assert set(results.steps.status) == {"settled"}
    assert results.steps.unserved_mw.max() < 1e-4
    assert results.steps.max_price[1] > 100
    assert list(results.steps.price_is_penalty[:2]) == [0, 1]


@both_methods
def test_a_unit_still_ramps_down_for_a_stop_when_the_price_jumps(study, tmp_path, method):
    engine = {"bus": 1, "name": "Engine", "linear_cost": 60, "max_p_mw": 5, "initial_p_mw": 0}
    engine |= {"ramp_mw_per_min": 1 / 60}
    times = pd.date_range("2024-05-01", periods=6, freq="h", tz="UTC", name="time")
    pd.DataFrame({"Engine": [1, 1, 1, 1, 1, 0]}, times).to_csv(tmp_path / "on.csv")
    given = {"commitment": tmp_path / "on.csv", "forecast": "given"}
    given["events"] = [{"step": 1, "kind": "unit-change", "unit": "ext_grid:0", "linear_cost": 500}]
    results = surprised(study, method, [1] * 6, [50] * 6, [engine], **given)
    assert output_mw(results) == pytest.approx([0, 1, 2, 2, 1, 0], abs=1e-3)


@both_methods
def test_an_island_is_served_now_though_its_plan_was_short_of_energy(study, method):
    """The plan spreads a shortfall over its later intervals. None is due in the present one."""
    store = BATTERY | {"grid_forming": True, "max_p_mw": 2, "initial_mwh": 3.5, "final_mwh": 0}
    events = [{"step": 0, "kind": "line-open", "line": 0}]
    results = surprised(study, method, [1] * 6, [50] * 6, [store], events=events)
    assert list(results.steps.status[:3]) == ["settled"] * 3
    assert output_mw(results)[:3] == pytest.approx(1, abs=1e-4)


@both_methods
def test_a_vehicle_reaches_its_target_though_the_price_jumps(study, method):
    car = BATTERY | {"max_p_mw": 0, "min_p_mw": -1, "initial_mwh": 0, "final_mwh": 4}
    results = surprised(study, method, [1] * 4, [100, 900, 100, 100], [car])
    assert output_mw(results) == pytest.approx(-1, abs=1e-4)


@both_methods
def test_a_plan_is_made_in_every_nth_interval_and_no_other(study, method):
    """Each plan sees the present price for ever, so only a plan can use up a full store."""
    full = BATTERY | {"initial_mwh": 4, "final_mwh": 0, "linear_cost": 100}
    price = [50, 50, 50, 50, 110, 110, 110, 110, 110]
    results = surprised(study, method, [1] * 9, price, [full], replan_every=3)
    assert output_mw(results)[:6] == pytest.approx(0, abs=0.15)
    assert output_mw(results)[6:] == pytest.approx(1, abs=0.02)


def test_a_store_that_joins_between_two_plans_waits_for_the_next(study):
    late = BATTERY | {"name": "Late", "in_service": False, "initial_mwh": 0}
    events = [{"step": 1, "kind": "unit-join", "unit": "Late"}]
    given = {"forecast": "given", "events": events, "replan_every": 2}
    results = surprised(study, "optimal", [1] * 4, [100, 100, 50, 200], [late], **given)
    assert output_mw(results)[1] == pytest.approx(0, abs=0.25)
    assert output_mw(results)[1:3].sum() == pytest.approx(-1, abs=1e-3)
    assert output_mw(results)[3] == pytest.approx(1, abs=1e-3)


def test_it_needs_a_horizon_that_long(study):
    with pytest.raises(InputError, match=r"replan_every=4.*Give horizon=4 or more"):
        study(grid="case9", horizon=3, replan_every=4)


def test_a_users_own_method_cannot_take_it(study):
    class Own(Algorithm):
        takes_shapes = ("temporal-row",)

        @staticmethod
        def step(me, bus, inbox):
            bus.propose(np.nan)

    with pytest.raises(InputError, match=r"Own.*decides for itself when to plan"):
        study(grid="case9", horizon=4, replan_every=2, method=Own)
