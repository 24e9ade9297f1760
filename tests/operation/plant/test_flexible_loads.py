"""A load's series is the most that it draws. Expected values are by hand, pandapower or HiGHS."""

import json

import numpy as np
import pandapower as pp
import pytest
import simbench
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from mosaik_consensus_ed import GridAdapter, InputError, add_dispatch, run_study
from tests.helpers.town import of, said, series
from tests.helpers.worlds import (
    PLAIN,
    SWITCHABLE,
    Tape,
    feed,
    new_world,
    run_to_the_end,
    start_grid,
)

pytestmark = pytest.mark.filterwarnings("ignore::mosaik_consensus_ed.DispatchWarning")
BARE_WORTH = {"unit": "Town", "linear_cost": 100}
WORTH = BARE_WORTH | {"max_p_mw": "profile"}
SPOT = {"unit": "ext_grid:0", "price_column": "spot"}
# The town is shed in the third hour.
DAY = {"Town": [0.5, 0.8, 0.6, 0.3], "spot": [50, 50, 200, 50]}
SERVED_MW = [-0.5, -0.8, 0, -0.3]
STEPPED = {"coupling": "stepped", "rounds_per_step": "all"}


def near(expected):
    return pytest.approx(expected, abs=3e-4)


def town(km=0.1, **load):
    """It draws 1 MW and 0.4 Mvar, beside a farm of 2 MW at another bus."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, min_p_mw=-100, max_p_mw=100)
    pp.create_lines_from_parameters(net, [0, 0], [1, 2], km, 0.4, 0.3, 0, 1.0)
    pp.create_load(net, 1, **{"p_mw": 1.0, "q_mvar": 0.4, "name": "Town"} | load)
    pp.create_load(net, 2, 2.0, name="Farm", controllable=False)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    return net


def sheddable(least_mw=0.0, most_mw=1.0):
    net = town(controllable=True, min_p_mw=least_mw, max_p_mw=most_mw)
    pp.create_poly_cost(net, 0, "load", -100)
    return net


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"lossless": True},
        {"power_flow": "dc"},
        {"grid_simulator": "fast", "horizon": 3},
        {"horizon": 3, "forecast": "day-before", "method": "ipopt"},
        {"reactive": True},
        {"agents": "areas", "areas": 2},
        {"agents": "units"},
        {"model_error": 0.05},
        *({"method": name} for name in ("admm", "lambda-iteration", "central-optimal", "opf")),
        pytest.param({"processes": True, "horizon": 2}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_load_draws_its_series_unless_the_price_is_above_its_worth(study, tmp_path, how):
    results = study(grid=sheddable(), units=[SPOT], profile=series(tmp_path, **DAY), **how)
    assert set(results.steps.status) == {"settled"}
    assert of(results, "load:0") == near(SERVED_MW)
    assert list(results.steps.cost_per_h) == pytest.approx([75, 60, 400, 85], abs=0.2)
    assert results.steps.curtailed_mw.isna().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["paper", "gradient-tracking", "push-sum", "consensus-innovations"]
)
def test_the_methods_that_need_slopes_keep_to_the_series(study, tmp_path, method):
    """At a price of 90 + 2·(2 + D) and a worth of 100 − 2·D, it would draw D = 1.5 MW."""
    units = [WORTH | {"quadratic_cost": 1}]
    units += [{"unit": "ext_grid:0", "linear_cost": 90, "quadratic_cost": 1}]
    profile = series(tmp_path, Town=[0.5, 3])
    rounds = 20_000 if method == "consensus-innovations" else None  # it never quite agrees
    how = {"method": method, "rounds": rounds, "lossless": True}
    results = study(grid=town(), units=units, profile=profile, **how)
    assert of(results, "load:0") == pytest.approx([-0.5, -1.5], abs=0.02)


@pytest.mark.parametrize(
    ("columns", "how", "drawn_mw"),
    [
        ({"Town": [0.5, 1.5]}, {}, [0.5, 1.5]),
        ({"bus:1 [MW]": [0.5, 1.5], "bus:2 [MW]": [1, 1]}, {}, [0.5, 1.5]),
        ({"area 2 [MW]": [1.5, 6], "area 1 [MW]": [1, 1]}, {}, [0.5, 2]),
        ({"demand": [20, 80]}, {}, [0.25, 1]),
        ({"demand": [20, 80]}, {"load_scale": 2}, [0.5, 2]),
        ({}, {"steps": 2}, [1, 1]),
        ({}, {"steps": 2, "events": [{"step": 1, "kind": "load-step", "factor": 3}]}, [1, 3]),
        ({}, {"events": [{"step": 0, "kind": "load-step", "factor": 3, "bus": 2}]}, [1]),
        ({}, {"start_at_minimum": True}, [1]),
    ],
    ids=str,
)
def test_whatever_gives_a_loads_power_is_the_most_that_it_draws(
    study, tmp_path, columns, how, drawn_mw
):
    net = town()
    net.bus["area"] = [1, 2, 2]
    pp.create_load(net, 0, 0.0)
    profile = series(tmp_path, **columns) if columns else None
    results = study(grid=net, units=[WORTH], profile=profile, lossless=True, **how)
    assert of(results, "load:0") == near([-mw for mw in drawn_mw])
    assert "Town" not in said(results)


def test_served_loads_leave_the_grid_as_plain_loads_do(fast):
    how = {"grid": town(km=5), "profile": "simbench-week", "steps": 3, "load_scale": 1.5}
    plain = fast(**how)
    flexible = fast(**how, units=[WORTH | {"unit": "load:*"}])
    for column in ("p_mw", "q_mvar"):
        assert of(flexible, "ext_grid:0", column) == near(of(plain, "ext_grid:0", column))


@pytest.mark.parametrize(
    ("columns", "how"),
    [
        ({"demand": [20, 80]}, {}),
        ({"area 2 [MW]": [1, 1], "area 1 [MW]": [1, 1]}, {}),
        ({}, {"load_scale": 0.5, "steps": 2}),
    ],
    ids=str,
)
def test_a_load_with_limits_of_its_own_is_not_passed_over_in_silence(study, tmp_path, columns, how):
    net = sheddable()
    net.bus["area"] = [1, 2, 2]
    pp.create_load(net, 0, 0.0)
    profile = series(tmp_path, **columns) if columns else None
    results = study(grid=net, profile=profile, lossless=True, **how)
    assert of(results, "load:0") == near([-1, -1])
    assert "reaches load:0 (Town)" in said(results)


def test_a_load_keeps_its_limits_unless_its_series_is_below_them(study, tmp_path):
    profile = series(tmp_path, Town=[1.5, 0.6, 0.1, -0.4, 0], spot=[50, 200, 200, 50, 50])
    results = study(grid=sheddable(least_mw=0.2), units=[SPOT], profile=profile)
    assert of(results, "load:0") == near([-1, -0.2, -0.1, 0.4, 0])
    assert "load:0 (Town) pass the most that they may draw" in said(results)
    assert "load:0 (Town) have negative values" in said(results)


def test_profile_replaces_the_most_that_a_load_draws_and_not_the_least(study, tmp_path):
    units = [SPOT, {"unit": "Town", "max_p_mw": "profile"}]
    profile = series(tmp_path, Town=[1.5, 1.5], spot=[50, 200])
    results = study(grid=sheddable(least_mw=0.2), units=units, profile=profile, lossless=True)
    assert of(results, "load:0") == near([-1.5, -0.2])
    assert "Town" not in said(results)


def test_a_load_that_would_vanish_is_refused_or_named(study):
    with pytest.raises(InputError, match=r"entry 1: load:0 .* could draw nothing"):
        study(grid=town(), units=[WORTH | {"min_p_mw": 0, "max_p_mw": "profile"}])
    results = study(grid=town(p_mw=0), units=[WORTH], lossless=True)
    assert "load:0 (Town) draws nothing" in said(results)
    results = study(grid=town(), units=[WORTH | {"min_p_mw": 0, "max_p_mw": 1}], lossless=True)
    assert "lets load:0 (Town) give power" in said(results)


def test_a_demand_curve_needs_no_limit(study):
    results = study(grid=town(), units=[BARE_WORTH | {"quadratic_cost": 5}], lossless=True)
    assert of(results, "load:0") == near([-5])
    assert "Town" not in said(results)


def test_a_bare_worth_is_limited_by_a_series_or_warned_of(study, tmp_path):
    results = study(grid=town(), units=[BARE_WORTH], lossless=True)
    assert of(results, "load:0") == near([-98])
    assert "Nothing limits what load:0 (Town) draws" in said(results)
    profile = series(tmp_path, Town=[0.5, 1.5])
    results = study(grid=town(), units=[BARE_WORTH], profile=profile, lossless=True)
    assert of(results, "load:0") == near([-0.5, -1.5])
    assert "Town" not in said(results)


@pytest.mark.parametrize("how", [{}, {"method": "ipopt"}, {"distributed_slack": True}], ids=str)
@pytest.mark.parametrize(
    ("columns", "drawn_mvar"),
    [
        ({"Town": [2, 2, 0]}, [0.8, 0.2, 0]),
        ({"Town P": [2, 2, 0], "Town Q": [1, -2, 0.3]}, [1, -0.5, 0.3]),
    ],
)
def test_a_load_is_shed_at_its_power_factor(study, tmp_path, how, columns, drawn_mvar):
    profile = series(tmp_path, **columns, spot=[50, 200, 50])
    units = [SPOT, WORTH | {"max_p_mw": -0.5}]
    results = study(grid=town(km=5), units=units, profile=profile, **how)
    assert of(results, "load:0", "q_mvar") == near([-mvar for mvar in drawn_mvar])
    for step, power in enumerate(zip([2, 0.5, 0], drawn_mvar, strict=True)):
        net = town(km=5, p_mw=power[0], q_mvar=power[1])
        pp.runpp(net)
        for column in ("p_mw", "q_mvar"):
            assert of(results, "ext_grid:0", column)[step] == near(net.res_ext_grid[column][0])
        kept = results.net(results.steps.time[step])
        assert list(kept.load.loc[0, ["p_mw", "q_mvar"]]) == near(power)


@pytest.mark.parametrize("method", ["optimal", "ipopt", "central-optimal"])
def test_a_line_limit_sheds_just_enough(study, tmp_path, method):
    net = town(km=5)
    net.line.loc[0, "max_i_ka"] = 0.05
    profile = series(tmp_path, **{"Town P": [1, 3, 3], "Town Q": [0.4, 3, 0.3]})
    how = {"method": method, "line_limits": True, "reference": "ipopt"}
    results = study(grid=net, units=[WORTH], profile=profile, **how)
    assert set(results.steps.status) == {"settled"}
    for p_mw, ratio in zip(of(results, "load:0")[1:], [1, 0.1], strict=True):
        net.load.loc[0, ["p_mw", "q_mvar"]] = -p_mw, -p_mw * ratio
        pp.runpp(net)
        assert net.res_line.loading_percent[0] == pytest.approx(100, abs=0.05)


@pytest.mark.parametrize("method", ["optimal", "ipopt"])
def test_a_shed_load_comes_back_when_only_its_power_factor_changes(study, tmp_path, method):
    """The farm leaves the line no room for more Q, and much room for a load that gives some."""
    net = town(km=5)
    net.load.loc[1, ["bus", "p_mw", "q_mvar"]] = 1, 0.0, 1.7
    net.line.loc[0, "max_i_ka"] = 0.05
    profile = series(tmp_path, **{"Town P": [1, 1, 1], "Town Q": [9, 9, -1]})
    results = study(grid=net, units=[WORTH], profile=profile, method=method, line_limits=True)
    assert of(results, "load:0") == pytest.approx([0, 0, -1], abs=0.005)


def test_a_power_factor_is_priced_beside_a_generators_reactive_limits(study, tmp_path):
    net = sheddable()
    pp.create_gen(net, 1, 0.0, min_p_mw=0, max_p_mw=1, min_q_mvar=-50, max_q_mvar=50)
    pp.create_poly_cost(net, 0, "gen", 70)
    given = {"grid": net, "profile": series(tmp_path, Town=[0.5, 0.8]), "reactive": True}
    results = study(**given)
    central_cost = study(**given, method="ipopt").steps.cost_per_h
    assert list(results.steps.cost_per_h) == pytest.approx(list(central_cost), rel=1e-4)
    assert "what the grid gets" not in said(results)


def test_apparent_power_limits_a_load_at_its_power_factor(study, tmp_path):
    profile = series(tmp_path, **{"Town P": [4, 4], "Town Q": [3, 0]})
    results = study(grid=town(), units=[WORTH | {"max_s_mva": 2.5}], profile=profile)
    assert of(results, "load:0") == near([-2, -2.5])


def test_a_load_that_is_off_draws_nothing(study, tmp_path):
    profile = series(tmp_path, Town=[0.5, 0.8, 0.6, -0.2, 0.3])
    commitment = series(tmp_path, "on.csv", Town=[1, 0, 1, 1, 1])
    events = [{"step": 3, "kind": "unit-trip", "unit": "Town"}]
    events += [{"step": 4, "kind": "unit-return", "unit": "Town"}]
    how = {"profile": profile, "commitment": commitment, "events": events, "horizon": 2}
    results = study(grid=town(), units=[WORTH], **how)
    assert of(results, "load:0") == near([-0.5, 0, -0.6, 0, -0.3])
    assert of(results, "load:0", "q_mvar") == near([-0.2, 0, -0.24, 0, -0.12])
    assert of(results, "ext_grid:0", "q_mvar") == pytest.approx([0.2, 0, 0.24, 0, 0.12], abs=1e-3)


def test_the_reference_keeps_to_the_series_and_the_price_after_an_event(study, tmp_path):
    """The town must now draw 0.4 MW. In the dear hour that costs 0.4·(200 − 100) more."""
    events = [{"step": 1, "kind": "unit-change", "unit": "Town", "max_p_mw": -0.4}]
    events += [{"step": 1, "kind": "unit-change", "unit": "ext_grid:0", "max_p_mw": 90}]
    how = {"profile": series(tmp_path, **DAY), "events": events, "reference": "central-optimal"}
    results = study(grid=town(), units=[SPOT, WORTH], lossless=True, **how)
    assert of(results, "load:0") == near([-0.5, -0.8, -0.4, -0.3])
    assert list(results.steps.reference_cost_per_h) == pytest.approx([75, 60, 440, 85], abs=0.01)
    assert list(results.steps.extra_cost_per_h[1:]) == pytest.approx([0, 40, 0], abs=0.05)


@pytest.mark.parametrize("how", [{}, {"horizon": 2, "forecast": "day-before"}], ids=str)
def test_when_stepped_a_load_follows_at_once_and_is_shed_an_interval_late(study, tmp_path, how):
    profile = series(tmp_path, Town=[0.5, 0.8, 0.6, 0.9, 0.3, 0.7], spot=[50, 50, 200, 50, 50, 50])
    results = study(grid=town(), units=[SPOT, WORTH], profile=profile, **STEPPED, **how)
    assert of(results, "load:0") == near([-0.5, -0.8, -0.6, 0, -0.3, -0.7])


def test_a_resumed_run_keeps_to_the_series(tmp_path):
    out = tmp_path / "out"
    how = {"grid": town(), "units": [SPOT, WORTH], "profile": series(tmp_path, **DAY), "out": out}
    run_study(**how)
    lines = (out / "steps.csv").read_text().splitlines(keepends=True)
    (out / "steps.csv").write_text("".join(lines[:2]))
    summary = json.loads((out / "summary.json").read_text())
    (out / "summary.json").write_text(json.dumps(summary | {"complete": False}))
    assert of(run_study(**how, resume=True), "load:0") == near(SERVED_MW)


def test_a_forecast_error_does_not_change_what_a_load_draws(study, tmp_path):
    how = {"profile": series(tmp_path, **DAY), "horizon": 3, "forecast_error": 0.3}
    assert of(study(grid=town(), units=[SPOT, WORTH], **how), "load:0") == near(SERVED_MW)


HOURS = 4


@pytest.mark.slow
@settings(max_examples=12)
@given(
    wanted_mw=st.lists(st.integers(0, 20).map(lambda n: n / 10), min_size=HOURS, max_size=HOURS),
    prices=st.lists(st.sampled_from([20, 70, 130, 300]), min_size=HOURS, max_size=HOURS),
    least_mw=st.sampled_from([0, 0.3]),
    most_mw=st.sampled_from([1.2, 5]),
    ramp_mw=st.sampled_from([None, 0.5]),
    method=st.sampled_from(["optimal", "ipopt"]),
)
def test_a_day_with_a_store_costs_what_a_linear_programme_finds(
    tmp_path_factory, wanted_mw, prices, least_mw, most_mw, ramp_mw, method
):
    """The import is short, so the store must be kept for the hours in which the town wants much."""
    high_mw = np.minimum(wanted_mw, most_mw)
    low_mw = np.minimum(high_mw, least_mw)
    one, none = np.eye(HOURS), np.zeros((HOURS, HOURS))
    # The variables are the town's draws and the store's outputs. The farm draws 2 MW.
    imports = np.hstack([one, -one])
    spent = np.hstack([none, np.tril(np.ones((HOURS, HOURS)))])
    rises = np.hstack([np.diff(one, axis=0), none[1:]])
    rows = np.vstack([imports, spent, -spent, rises, -rises])
    most_spent_mwh = [1] * (HOURS - 1) + [0]
    limits = [0.6] * HOURS + most_spent_mwh + [1] * HOURS + [ramp_mw or 99] * 2 * (HOURS - 1)
    bounds = [*zip(low_mw, high_mw, strict=True), *[(-1, 1)] * HOURS]
    best = linprog([*(np.array(prices) - 100), *-np.array(prices)], rows, limits, bounds=bounds)

    folder = tmp_path_factory.mktemp("day")
    units = [SPOT | {"max_p_mw": 2.6}, {"bus": 1, "capacity_mwh": 2, "max_p_mw": 1}]
    units += [{"unit": "Town", "ramp_mw_per_min": ramp_mw and ramp_mw / 60}]
    results = run_study(
        grid=sheddable(least_mw, most_mw),
        units=units,
        profile=series(folder, Town=wanted_mw, spot=prices),
        horizon=HOURS,
        method=method,
        lossless=True,
        reference="none",
        out=folder / "out",
    )
    assert results.steps.cost_per_h.sum() == pytest.approx(best.fun + 2 * sum(prices), abs=0.1)


DISPATCHABLE = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 5 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 100 0; 2 -40 -10 0 -10 1 100 1 0 -40];
mpc.branch = [1 2 0 0.01 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 50 0; 2 0 0 2 100 0];
"""


@pytest.mark.parametrize("row", [{}, {"max_p_mw": "profile"}], ids=str)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_matpower_load_takes_its_series_with_either_sign(study, tmp_path, sign, row):
    (tmp_path / "two.m").write_text(DISPATCHABLE)
    profile = series(tmp_path, **{"sgen:0": [sign * 20, sign * 30], "spot": [50, 200]})
    units = [SPOT, {"unit": "sgen:0"} | row]
    results = study(grid=tmp_path / "two.m", units=units, profile=profile)
    assert of(results, "sgen:0") == pytest.approx([-20, 0], abs=1e-3)
    assert of(results, "sgen:0", "q_mvar") == pytest.approx([-5, 0], abs=1e-3)


def with_battery(**limits):
    net = town()
    pp.create_storage(net, 1, 0, 100, name="Battery", controllable=True, **limits)
    pp.create_poly_cost(net, 0, "storage", -100)
    return net


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("min_p_mw", "given_mw"), [(-1, [-1, 0.3]), (0, [-0.5, 0])])
def test_a_series_limits_what_storage_gives_or_if_it_cannot_give_what_it_draws(
    study, tmp_path, sign, min_p_mw, given_mw
):
    profile = series(tmp_path, Battery=[sign * 0.5, sign * 0.3], spot=[50, 200])
    net = with_battery(min_p_mw=min_p_mw, max_p_mw=1)
    results = study(grid=net, units=[SPOT], profile=profile, lossless=True)
    assert of(results, "storage:0") == near(given_mw)
    assert ("does not limit its charging" in said(results)) == (sign > 0 and min_p_mw < 0)


def test_a_limit_with_both_signs_is_refused(study, tmp_path):
    profile = series(tmp_path, Battery=[0.5, -0.3])
    with pytest.raises(InputError, match=r"storage:0 \(Battery\) has positive and negative"):
        study(grid=with_battery(min_p_mw=0, max_p_mw=1), profile=profile)


def test_a_stores_series_of_both_signs_is_its_own_output(study, tmp_path):
    profile = series(tmp_path, Battery=[0.5, -0.3], spot=[200, 200])
    net = with_battery(min_p_mw=-1, max_p_mw=1)
    results = study(grid=net, units=[SPOT], profile=profile, lossless=True)
    assert of(results, "storage:0") == near([-0.5, 0.3])
    assert "gives at most what its series discharges" in said(results)


def hourly(values):
    return lambda time: values[time // 3600]


def feed_price(world, dispatch):
    unit = dispatch.children_dict["Unit-ext_grid:0"]
    feed(world, unit, "linear_cost[1/MWh]", 3600, hourly(DAY["spot"]))


@pytest.mark.coupling
@pytest.mark.parametrize("row", [{}, {"max_p_mw": "profile"}, {"min_p_mw": -1}], ids=str)
@pytest.mark.parametrize(
    ("how", "given_mw"),
    [
        ({}, SERVED_MW),
        ({"model_error": 0.05}, SERVED_MW),
        ({"horizon": 2}, SERVED_MW),
        (STEPPED, [-0.5, -0.8, -0.6, 0]),
    ],
    ids=str,
)
def test_what_another_simulator_feeds_a_load_is_the_most_that_it_draws(
    tmp_path, row, how, given_mw
):
    pytest.importorskip("midas_powergrid")
    pp.to_json(town(), tmp_path / "town.json")
    with new_world() as world:
        grid = world.start("Midas", step_size=3600).Grid(gridfile=str(tmp_path / "town.json"))
        load = next(child for child in grid.children if "-load-0" in child.eid)
        feed(world, load, "p_mw", 3600, hourly(DAY["Town"]))
        feed(world, load, "q_mvar", 3600, hourly([mw / 2 for mw in DAY["Town"]]))
        out = tmp_path / "out"
        dispatch = add_dispatch(
            world, grid, costs=[BARE_WORTH | row], out=out, step_size=3600, **how
        )
        feed_price(world, dispatch)
        slack = Tape(world, [c for c in grid.children if "ext_grid" in c.eid], "p_mw", "q_mvar")
        results, warned = run_to_the_end(world, 4 * 3600, out)
    drawn_mw = -np.array(given_mw)
    assert of(results, "load:0") == near(given_mw)
    assert of(results, "load:0", "q_mvar") == near(-drawn_mw / 2)
    assert list(slack["p_mw"].iloc[:, 0]) == pytest.approx(2 + drawn_mw, abs=1e-3)
    assert list(slack["q_mvar"].iloc[:, 0]) == pytest.approx(drawn_mw / 2, abs=1e-3)
    assert how == STEPPED or set(results.steps.status) == {"settled"}
    assert ("the most it draws" in warned) == ("max_p_mw" not in row)


@pytest.mark.coupling
@pytest.mark.parametrize("simulator", [PLAIN, SWITCHABLE])
@pytest.mark.parametrize("step_size", [3600, None])
@pytest.mark.parametrize(("maximum_mw", "given_mw"), [(9, [-1, 0]), (-0.25, [-1, -0.25])])
def test_a_loads_own_power_is_its_most_and_max_p_its_least(
    tmp_path, simulator, step_size, maximum_mw, given_mw
):
    out = tmp_path / "out"
    with new_world(simulator) as world, world.group():
        grid = world.start("Grid", step_size=step_size).Grid(net=town())
        costs = [WORTH | {"max_p_mw": "profile"}]
        dispatch = add_dispatch(world, grid, costs=costs, out=out, step_size=3600)
        feed_price(world, dispatch)
        feed(world, dispatch.children_dict["Unit-load:0"], "max_P[MW]", 3600, lambda _: maximum_mw)
        results, _ = run_to_the_end(world, 3 * 3600, out)
    assert set(results.steps.status) == {"settled"}
    assert of(results, "load:0")[1:] == near(given_mw)
    drawn_mvar = [-0.4 * mw for mw in given_mw]
    assert of(results, "ext_grid:0", "q_mvar")[1:] == pytest.approx(drawn_mvar, abs=1e-3)


@pytest.mark.coupling
@pytest.mark.parametrize(
    ("row", "given_mw"),
    [({"max_p_mw": 0}, SERVED_MW), ({}, [-mw for mw in DAY["Town"]])],
    ids=str,
)
def test_a_device_that_may_give_nothing_is_a_load(tmp_path, row, given_mw):
    out = tmp_path / "out"
    with new_world() as world:
        grid = start_grid(world, town(), 3600)
        houses = feed(world, grid.children_dict["Bus-1"], "P_load[MW]", 3600, hourly(DAY["Town"]))
        costs = [{"entity": houses, "linear_cost": 100} | row]
        feed_price(world, add_dispatch(world, grid, costs=costs, out=out))
        results, warned = run_to_the_end(world, 4 * 3600, out)
    assert of(results, "added:0") == near(given_mw)
    assert ("is never shed" in warned) == (not row)


@pytest.mark.coupling
def test_a_grid_that_takes_no_q_still_sheds_a_load_and_says_what_it_lacks(tmp_path):
    out = tmp_path / "out"
    with new_world() as world:
        adapter = GridAdapter.of(start_grid(world, town(), 3600))
        adapter.inputs = {at: port for at, port in adapter.inputs.items() if port.column == "p_mw"}
        feed_price(world, add_dispatch(world, adapter, costs=[WORTH], out=out))
        results, warned = run_to_the_end(world, 4 * 3600, out)
    assert of(results, "load:0") == near([-1, -1, 0, -1])
    assert "load:0 keeps its reactive power" in warned


SIMBENCH = "1-LV-rural1--0-sw"
SIMBENCH_UNITS = [{"unit": "ext_grid:0", "linear_cost": 50}, {"unit": "load:1", "linear_cost": 100}]


def assert_draws_its_simbench_profile(results):
    values = simbench.get_absolute_values(simbench.get_simbench_net(SIMBENCH), True)
    for column in ("p_mw", "q_mvar"):
        drawn = values["load", column][1][:3]
        assert of(results, "load:1", column) == pytest.approx(list(-drawn), abs=1e-6)


@pytest.mark.slow
def test_a_load_draws_its_simbench_profile_in_a_study(fast):
    units = [SIMBENCH_UNITS[0], SIMBENCH_UNITS[1] | {"max_p_mw": "profile"}]
    results = fast(grid=f"simbench:{SIMBENCH}", profile="simbench", units=units, steps=3)
    assert_draws_its_simbench_profile(results)


@pytest.mark.slow
@pytest.mark.parametrize("how", [{}, STEPPED], ids=str)
def test_a_load_draws_its_simbench_profile_in_a_world(tmp_path, how):
    costs = [SIMBENCH_UNITS[0], SIMBENCH_UNITS[1] | {"min_p_mw": -1}]
    with new_world() as world:
        grid = world.start("Grid", step_size=900).Grid(simbench=SIMBENCH)
        add_dispatch(world, grid, costs=costs, out=tmp_path / "out", **how)
        results, _ = run_to_the_end(world, 3 * 900, tmp_path / "out")
    assert_draws_its_simbench_profile(results)
