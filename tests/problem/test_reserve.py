"""Spinning reserve, against arithmetic and a linear programme with a variable for each reserve."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from mosaik_consensus_ed import InputError
from tests.helpers import oracle
from tests.helpers.plates import hourly

METHODS = ["optimal", "ipopt", "milp"]
CHEAP = {"linear_cost": 10, "max_p_mw": 100}
DEAR = {"linear_cost": 30, "max_p_mw": 100, "max_reserve_mw": 10}
PLATE = {"units": [CHEAP, DEAR], "demand_mw": 110}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("reserve", "cheap_mw", "price"),
    [({"reserve_mw": 30}, 80, 20), ({"reserve_share": 0.3}, 77, 20), ({"reserve_mw": 5}, 100, 0)],
)
def test_a_cheap_unit_is_held_back(study, method, reserve, cheap_mw, price):
    results = study(**PLATE, **reserve, method=method)
    assert list(oracle.setpoints(results)) == pytest.approx([cheap_mw, 110 - cheap_mw], abs=1e-3)
    step = results.steps.iloc[0]
    assert (step.status, step.reserve_price) == ("settled", pytest.approx(price, abs=1e-3))


@pytest.mark.parametrize("method", METHODS)
def test_the_demand_goes_before_a_reserve_that_cannot_be_held(study, method):
    step = study(**PLATE, reserve_mw=95, method=method).steps.iloc[0]
    assert (step.status, step.price_is_penalty) == ("reserve-limited", 1)
    assert step.generation_mw == pytest.approx(110)
    assert np.isnan(step.reserve_price)


@pytest.mark.parametrize("method", METHODS)
def test_a_reserve_that_is_just_held_at_any_outputs_leaves_the_price_alone(study, method):
    units = [CHEAP, {"linear_cost": 30, "max_p_mw": 100}]
    step = study(units=units, demand_mw=110, reserve_mw=90, method=method).steps.iloc[0]
    assert (step.status, step.price) == ("settled", pytest.approx(30, abs=0.05))


def least_cost(linear, max_mw, most_mw, demand_mw, reserve_mw):
    count = len(linear)
    result = linprog(
        [*linear, *[0] * count],
        A_ub=[*np.tile(np.eye(count), 2), [0] * count + [-1] * count],
        b_ub=[*max_mw, -reserve_mw],
        A_eq=[[1] * count + [0] * count],
        b_eq=[demand_mw],
        bounds=[(0, None)] * count + [(0, most) for most in most_mw],
    )
    return result.fun


@pytest.mark.parametrize("method", METHODS)
def test_maxima_and_reserves_that_follow_series_over_a_horizon(study, method):
    @settings(max_examples=3)
    @given(st.integers(0, 2**16))
    def check(seed):
        random = np.random.default_rng(seed)
        linear = random.uniform(10, 50, 3).round(1)
        max_mw = random.uniform(60, 100, (3, 4)).round(1)
        most_mw = random.uniform(15, 30, (3, 4)).round(1)
        demand_mw = random.uniform(80, 130, 4).round(1)
        series = {"demand [MW]": demand_mw}
        units = []
        for n in range(3):
            series |= {f"max {n} [MW]": max_mw[n], f"most {n} [MW]": most_mw[n]}
            columns = {"max_p_mw_column": f"max {n}", "max_reserve_mw_column": f"most {n}"}
            units.append({"linear_cost": linear[n]} | columns)
        plate = {"units": units, "demand_mw": 100, "profile": hourly(**series)}
        steps = study(**plate, reserve_share=0.33, horizon=4, method=method).steps
        by_hour = zip(max_mw.T, most_mw.T, demand_mw, 0.33 * demand_mw, strict=True)
        least = [least_cost(linear, *hour) for hour in by_hour]
        assert list(steps.cost_per_h) == pytest.approx(least, rel=1e-4)

    check()


def test_an_empty_store_and_shed_load_hold_no_reserve(study):
    store = {"max_p_mw": 50, "capacity_mwh": 100, "initial_mwh": 0, "min_p_mw": 0}
    plate = {"units": [CHEAP, store], "demand_mw": 90, "reserve_mw": 30}
    assert study(**plate).steps.status[0] == "reserve-limited"
    assert study(**plate, value_of_lost_load=500).steps.unserved_mw[0] == pytest.approx(
        20, abs=0.01
    )
    store["initial_mwh"] = 100
    assert study(**plate).steps.status[0] == "settled"


def test_on_an_ac_grid_the_agents_agree_with_ipopt(fast):
    rows = [{"unit": "gen:*", "max_reserve_mw": 15}]
    results = fast(grid="case30", units=rows, reserve_mw=125, reference="ipopt")
    step = results.steps.iloc[0]
    assert step.reserve_price > 0.1
    assert step.cost_per_h == pytest.approx(step.reference_cost_per_h, rel=1e-4)
    room_mw = results.units.max_p_mw.to_numpy() - results.dispatch.p_mw.to_numpy()
    assert room_mw[0] + np.minimum(room_mw[1:], 15).sum() == pytest.approx(125, abs=0.01)


def test_what_cannot_hold_a_reserve_says_so(study):
    with pytest.raises(InputError, match=r"cannot hold a reserve.*optimal, ipopt or milp"):
        study(**PLATE, reserve_mw=5, method="admm")
    with pytest.raises(InputError, match="Keep one"):
        study(**PLATE, reserve_mw=5, reserve_share=0.1)
    results = study(units=[CHEAP, {"linear_cost": 50}], demand_mw=110, reserve_mw=5)
    assert "unit:1 holds any reserve alone" in " ".join(results.summary["warnings"])
