"""Line limits and ramp limits."""

import pandapower as pp
import pytest

from mosaik_consensus_ed import InputError
from mosaik_consensus_ed.algorithms.optimal.branch_bounds import WATCHED_LOADING
from mosaik_consensus_ed.inputs.grids.sources import load_net
from tests.helpers import oracle
from tests.helpers.grids import case, three_units, variation
from tests.helpers.paths import shared

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("method", ["optimal", "central-optimal", "opf"])
@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("case6ww", 3134.35),
        ("case5_pjm", 17704.22),
        ("case30_as", 811.66),
        ("case118_ieee", 97871.29),
    ],
)
def test_reference_costs(fast, name, cost, method):
    net = case(name) if name == "case6ww" else load_net(shared(f"pglib/pglib_opf_{name}.m"))
    results = fast(grid=net, line_limits=True, method=method)
    assert list(results.steps.status) == ["settled"]
    replayed, replayed_cost, _ = oracle.replay(net, oracle.setpoints(results))
    assert replayed_cost == pytest.approx(cost, rel=5e-4)
    assert oracle.highest_loading(replayed) <= 1.005


@pytest.mark.parametrize("seed", range(4))  # the benchmark runs 30
def test_tightened_ratings(fast, seed):
    net, least_cost = variation(seed, line_limits=True)
    results = fast(grid=net, line_limits=True)
    assert list(results.steps.status) == ["settled"]
    replayed, cost, _ = oracle.replay(net, oracle.setpoints(results))
    assert cost == pytest.approx(least_cost, rel=5e-4)
    assert oracle.highest_loading(replayed) <= 1.005


def test_prices_are_locational(study):
    net = load_net(shared("pglib/pglib_opf_case5_pjm.m"))
    results = study(grid=net, line_limits=True, reference="central-optimal")
    expected = oracle.optimal_power_flow(net, line_limits=True).res_bus.lam_p
    assert list(results.prices.iloc[0, 1:]) == pytest.approx(list(expected), rel=0.01)
    assert results.steps.congestion_cost_per_h[0] == pytest.approx(17704.22 - 15036.98, abs=0.5)


def test_congestion_with_lost_messages(fast):
    step = fast(grid=case("case6ww"), line_limits=True, link_loss=0.2).steps.iloc[0]
    assert step.status == "settled"
    assert step.cost_per_h == pytest.approx(3134.35, rel=5e-5)


def test_overloads_are_reported_without_the_flag(cli):
    status, text = cli("run", "--grid", "case6ww")
    assert status == 0
    assert "overloaded, worst line:4" in text


@pytest.mark.parametrize("method", ["optimal", "central-optimal"])
def test_an_overload_that_cannot_be_helped(fast, method):
    net = three_units()
    net.line.loc[2, "max_i_ka"] = 2.0  # the only way to the load
    net.line.loc[0, ["max_i_ka", "max_loading_percent"]] = 1.0, 80.0
    results = fast(grid=net, line_limits=True, method=method)
    assert list(results.steps.status) == ["overloaded line:2"]
    replayed, _, slack_off_mw = oracle.replay(net, oracle.setpoints(results))
    assert slack_off_mw < 0.01
    assert replayed.res_line.loading_percent[0] < 80.1


def test_congestion_comes_and_goes_over_a_day(fast):
    given = {
        "grid": case("case6ww"),
        "profile": "simbench-week",
        "column": "mv_comm",
        "start": "2016-01-18T07:00",
    }
    units = [{"unit": "ext_grid:0", "min_p_mw": 0}]
    ours, central = (
        fast(**given, steps=48, load_scale=1.2, units=units, line_limits=True, method=method).steps
        for method in ("optimal", "central-optimal")
    )
    assert set(ours.status) == {"settled"}
    assert ours.max_loading_percent.min() < 95 < 99.9 < ours.max_loading_percent.max() < 100.1
    assert list(ours.cost_per_h) == pytest.approx(list(central.cost_per_h), rel=1e-4)
    net, row = case("case6ww"), ours.max_loading_percent.argmax()
    net = oracle.scaled(net, ours.demand_mw[row] / net.load.p_mw.sum())
    net.ext_grid["min_p_mw"] = 0.0
    least_cost = oracle.optimal_power_flow(net, line_limits=True).res_cost
    assert ours.cost_per_h[row] == pytest.approx(least_cost, rel=1e-4)


def test_warm_starts_are_as_exact_as_ipopt(fast):
    given = {"grid": shared("pglib/pglib_opf_case118_ieee.m"), "line_limits": True, "steps": 40}
    given |= {"profile": shared("eia/PJM.csv"), "column": "cleaned demand (MW)"}
    ours, central = (
        fast(**given, start="2016-07-20", method=method).steps for method in ("optimal", "ipopt")
    )
    assert list(ours.cost_per_h) == pytest.approx(list(central.cost_per_h), rel=5e-7)


def test_a_line_that_was_far_from_its_limit_binds_at_once(fast):
    net, low = three_units(), 0.4
    net.line["max_i_ka"], net.line["max_loading_percent"] = [0.8, 5, 5], 100.0
    events = [{"step": 1, "kind": "load-step", "factor": 1 / low}]
    results = fast(grid=net, line_limits=True, steps=2, load_scale=low, events=events)
    steps = results.steps
    assert list(steps.status) == ["settled"] * 2
    assert steps.max_loading_percent[0] < 100 * WATCHED_LOADING
    replayed, cost, _ = oracle.replay(net, oracle.setpoints(results))
    assert oracle.highest_loading(replayed) == pytest.approx(1, abs=1e-4)
    assert cost == pytest.approx(oracle.optimal_power_flow(net, True).res_cost, rel=1e-5)


@pytest.mark.parametrize("method", ["paper", "lambda-iteration"])
def test_methods_that_cannot_keep_limits_refuse(study, method):
    with pytest.raises(InputError, match=f"'{method}' cannot keep line limits"):
        study(grid="case6ww", method=method, line_limits=True)


def test_a_transformers_limit_is_as_pandapower_measures_it(fast):
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 110), pp.create_bus(net, 20)
    pp.create_transformer_from_parameters(
        net, high, low, 10, 115, 21, 0.3, 12, 10, 0.1, parallel=2, df=0.9, max_loading_percent=70
    )
    pp.create_load(net, low, 20, 3)
    pp.create_poly_cost(net, pp.create_ext_grid(net, high), "ext_grid", 10)
    pp.create_poly_cost(
        net, pp.create_sgen(net, low, 0, max_p_mw=30, controllable=True), "sgen", 50
    )
    results = fast(grid=net, line_limits=True)
    assert list(results.steps.status) == ["settled"]
    assert oracle.replay(net, oracle.setpoints(results))[0].res_trafo.loading_percent[
        0
    ] == pytest.approx(70, abs=0.05)


@pytest.mark.parametrize(
    "method", ["optimal", "paper", "lambda-iteration", "central-optimal", "opf"]
)
def test_ramps_hold_and_an_impossible_one_says_so(fast, method):
    ramps = {"ext_grid:0": 2.0, "gen:0": 0.5, "gen:1": 1.0}
    results = fast(
        grid=three_units(700),
        method=method,
        steps=5,
        units=[{"unit": unit, "ramp_mw_per_min": ramp} for unit, ramp in ramps.items()],
        events=[
            {"step": 1, "kind": "load-step", "factor": 1.06},
            {"step": 2, "kind": "load-step", "factor": 1.1},
        ],
    )
    assert list(results.steps.status) == [
        "settled",
        "settled",
        "ramp-limited",
        "settled",
        "settled",
    ]
    moved_mw = results.dispatch.pivot(index="time", columns="unit", values="p_mw").diff()[1:]
    for unit, ramp in ramps.items():
        assert moved_mw[unit].abs().max() == pytest.approx(15 * ramp, abs=1e-6)
