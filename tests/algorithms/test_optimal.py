"""The method `optimal` against published values and pandapower's optimal power flow."""

import itertools
import warnings

import networkx as nx
import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import InputError, open_results
from mosaik_consensus_ed.study.run import run_scenario
from mosaik_consensus_ed.study.scenario import scenario_of
from tests.helpers import oracle
from tests.helpers.grids import case, three_units, two_buses, variation
from tests.helpers.paths import shared
from tests.helpers.standard_cases import LEAST_COST

pytestmark = pytest.mark.slow


def only_step(results, status="settled"):
    assert list(results.steps.status) == [status]
    return results.steps.iloc[0]


@pytest.mark.parametrize("grid", LEAST_COST)
def test_replayed_dispatch_has_the_least_cost(study, grid):
    results = study(grid=grid)
    step = only_step(results)
    net, cost, slack_off_mw = oracle.replay(case(grid), oracle.setpoints(results))
    assert cost == pytest.approx(LEAST_COST[grid], rel=1e-4)
    assert step.cost_per_h == pytest.approx(cost, rel=2e-5)
    assert slack_off_mw < 1e-4 * step.demand_mw
    lost_mw = sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "impedance"))
    assert step.losses_mw == pytest.approx(lost_mw + net.res_shunt.p_mw.sum(), rel=1e-6)


@pytest.mark.parametrize("method", ["central-optimal", "opf"])
@pytest.mark.parametrize("grid", ["case14", "case24_ieee_rts", "case300"])
def test_central_counterparts(fast, grid, method):
    assert only_step(fast(grid=case(grid), method=method)).cost_per_h == pytest.approx(
        LEAST_COST[grid], rel=1e-5
    )


@pytest.mark.parametrize("seed", range(4))  # the benchmark runs 50
def test_variations_match_the_optimal_power_flow(fast, seed):
    net, least_cost = variation(seed)
    results = fast(grid=net)
    only_step(results)
    assert oracle.replay(net, oracle.setpoints(results))[1] == pytest.approx(least_cost, rel=1e-4)


# From Ipopt, with generator voltages held and no line limits.
PGLIB_COST = {
    "case5_pjm": 15036.98,
    "case14_ieee": 2201.32,
    "case24_ieee_rts": 63583.43,
    "case30_as": 809.69,
    "case30_ieee": 6750.00,
    "case39_epri": 133962.63,
    "case57_ieee": 37714.06,
    "case118_ieee": 97373.24,
    "case300_ieee": 522610.72,
    "case500_goc": 456972.89,
    "case1803_snem": 85895.48,
    "case1888_rte": 1267406.71,
    "case2312_goc": 431183.72,
}


@pytest.mark.parametrize(("name", "cost"), PGLIB_COST.items())
def test_pglib_with_losses(fast, name, cost):
    assert only_step(fast(grid=shared(f"pglib/pglib_opf_{name}.m"))).cost_per_h == pytest.approx(
        cost, rel=1e-4
    )


@pytest.mark.parametrize(
    ("file", "cost", "last_digit"),
    [
        ("pglib/pglib_opf_case14_ieee.m", 2051.5, 0.1),
        ("pglib/pglib_opf_case24_ieee_rts.m", 61001, 1),
        ("pglib/pglib_opf_case30_as.m", 767.60, 0.01),
        ("rts-gmlc/RTS_GMLC.m", 225806.07, 0.01),
    ],
)
def test_published_lossless_costs(study, file, cost, last_digit):
    assert only_step(study(grid=shared(file), lossless=True)).cost_per_h == pytest.approx(
        cost, abs=last_digit / 2
    )


@pytest.mark.parametrize(
    "method", ["optimal", "paper", "lambda-iteration", "central-optimal", "opf"]
)
def test_textbook_problem(study, method):
    results = study(grid=three_units(), lossless=True, method=method)
    step = only_step(results)
    assert list(results.dispatch.p_mw) == pytest.approx([393.170, 334.604, 122.226], abs=5e-3)
    assert step.price == pytest.approx(9.14826, abs=2e-5)
    assert (step.losses_mw, step.power_flows) == (0, 0)


def test_lossless_case118_takes_few_rounds(study):
    net = case("case118")
    results = study(grid=net, lossless=True)
    step, costs = only_step(results), net.poly_cost
    high_mw = [net[row.et].max_p_mw[row.element] for row in costs.itertuples()]
    exact_mw = np.clip((39.381364 - costs.cp1_eur_per_mw) / (2 * costs.cp2_eur_per_mw2), 0, high_mw)
    found_mw = oracle.setpoints(results)[costs.et + ":" + costs.element.astype(str)]
    assert list(found_mw) == pytest.approx(list(exact_mw), abs=0.01)
    assert abs(step.mismatch_mw) < 0.01
    assert step.rounds <= 70


def test_equal_linear_costs_on_a_large_grid(fast):
    results = fast(grid="case1354pegase", reference="central-optimal")
    step = only_step(results)
    replayed_cost = oracle.replay(case("case1354pegase"), oracle.setpoints(results))[1]
    assert step.cost_per_h == pytest.approx(replayed_cost, rel=2e-5)
    assert step.cost_per_h == pytest.approx(step.reference_cost_per_h, rel=1e-5)


@pytest.mark.parametrize("grid", ["case118", "case300"])
def test_a_day_takes_little_effort(fast, grid):
    steps = fast(grid=case(grid), profile="simbench-week", column="mv_urban", steps=96).steps
    assert set(steps.status) == {"settled"}
    assert steps.power_flows.mean() <= 4
    assert steps.rounds.mean() <= 300
    assert grid != "case118" or steps.rounds[0] <= 750


def test_the_coordinator_moves_to_the_middle_of_a_feeder_and_stays_there(fast):
    net, length = pp.create_empty_network(), 40
    pp.create_buses(net, length + 3, 20)
    ends = [(0, length + 1), (0, length + 2), *((bus, bus + 1) for bus in range(length))]
    pp.create_lines(net, *zip(*ends, strict=True), 0.3, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_loads(net, net.bus.index, 0.1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 10)
    events = [
        {"step": step, "kind": kind, "bus": length + 1}
        for step, kind in ((2, "agent-crash"), (3, "agent-restart"))
    ]
    steps = fast(grid=net, steps=5, events=events).steps
    assert list(steps.status[[0, 1, 3, 4]]) == ["settled"] * 4
    # With no news, an interval is two checks, each of which goes up and down the tree.
    radius = nx.radius(nx.Graph(ends))
    assert steps.rounds[[1, 4]].between(4 * radius, 4 * (radius + 1)).all()


@settings(max_examples=8)
@given(factors=st.lists(st.floats(0.2, 2.2), min_size=4, max_size=4))
def test_the_fast_simulator_follows_wild_swings(tmp_path_factory, factors):
    net, out = case("case14"), tmp_path_factory.mktemp("swings")
    events = [
        {"step": step, "kind": "load-step", "factor": factor / before}
        for step, (before, factor) in enumerate(itertools.pairwise([1, 1, *factors]), 1)
    ]
    given = {"grid": net, "grid_simulator": "fast", "steps": 6, "reference": "none"}
    with warnings.catch_warnings(record=True):
        run_scenario(scenario_of(given | {"events": events}), out)
    results = open_results(out)
    assert set(results.steps.status) == {"settled"}
    for row, factor in enumerate(factors, 2):
        replayed = oracle.replay(oracle.scaled(net, factor), oracle.setpoints(results, row))[0]
        assert results.steps.losses_mw[row] == pytest.approx(oracle.losses_mw(replayed), rel=1e-6)
        assert results.steps.min_vm_pu[row] == pytest.approx(replayed.res_bus.vm_pu.min(), abs=1e-7)


def test_what_is_learnt_does_not_go_bad_over_a_week(fast):
    steps = fast(grid=case("case118"), profile="simbench-week").steps
    assert set(steps.status) == {"settled"}
    assert steps.power_flows.max() <= 10


def test_messages_do_not_grow_with_the_grid(fast):
    small, large = (only_step(fast(grid=case(grid))) for grid in ("case30", "case300"))
    assert large.numbers_sent / large.messages < 1.5 * small.numbers_sent / small.messages


def test_bus_prices_are_the_marginal_costs(fast):
    net = case("case14")
    prices = fast(grid=net).prices.iloc[0, 1:]
    assert list(prices) == pytest.approx(
        list(oracle.optimal_power_flow(net).res_bus.lam_p), rel=2e-3
    )


def test_tied_linear_units_share_alike_in_every_interval(study):
    net = three_units(600)
    net.poly_cost[["cp1_eur_per_mw", "cp2_eur_per_mw2"]] = 10.0, 0.0
    events = [
        {"step": 1, "kind": "load-step", "factor": 1.25},
        {"step": 2, "kind": "load-step", "factor": 0.8},
    ]
    results = study(grid=net, lossless=True, steps=4, events=events)
    assert set(results.steps.status) == {"settled"}
    for row in (0, 2, 3):  # each gives its minimum and a third of its range
        assert list(oracle.setpoints(results, row)) == pytest.approx([300, 200, 100], abs=1e-3)


def test_mixed_costs_fixed_units_and_negative_output(fast):
    net = case("case9")
    net.poly_cost = net.poly_cost.iloc[:0]
    net.ext_grid["min_p_mw"] = -40.0
    pp.create_pwl_cost(net, 0, "ext_grid", [[-40, 0, 28], [0, 250, 35]])
    pp.create_pwl_cost(net, 0, "gen", [[10, 120, 10], [120, 200, 25], [200, 300, 31]])
    pp.create_poly_cost(net, 1, "gen", 20)
    net.gen.loc[1, "max_p_mw"] = 160.0
    fixed = pp.create_sgen(net, 5, 0, min_p_mw=20, max_p_mw=20, controllable=True)
    pp.create_poly_cost(net, fixed, "sgen", 90)
    pump = pp.create_load(net, 6, 0, min_p_mw=0, max_p_mw=50, controllable=True)
    pp.create_poly_cost(net, pump, "load", -29.5, cp2_eur_per_mw2=0.02)
    results = fast(grid=net)
    step, p_mw = only_step(results), oracle.setpoints(results)
    assert (p_mw["gen:0"], p_mw["gen:1"], p_mw["sgen:0"]) == pytest.approx((200, 160, 20), abs=1e-3)
    assert p_mw["ext_grid:0"] < 0
    assert p_mw["load:3"] < 0
    assert step.cost_per_h == pytest.approx(oracle.replay(net, p_mw)[1], rel=1e-6)
    assert step.cost_per_h == pytest.approx(
        only_step(fast(grid=net, method="opf")).cost_per_h, rel=1e-5
    )


def test_a_cost_that_is_not_convex_is_refused(study):
    net = three_units()
    net.poly_cost.loc[2, "cp2_eur_per_mw2"] = -0.001
    with pytest.raises(InputError, match=r"gen:1.*not convex"):
        study(grid=net)
    with pytest.raises(InputError, match=r"gen:0.*not convex"):
        study(grid=three_units(), units=[{"unit": "gen:0", "cost_points": "0:0 100:900 400:1800"}])


def test_currents_alone_balance_at_equal_incremental_cost(study):
    results = study(grid=case("case6ww"), voltages=False)
    only_step(results)
    assert list(results.dispatch.p_mw) == pytest.approx([50, 91.123, 75.585], abs=0.01)
    [warning] = results.summary["warnings"]
    assert "not minimising losses" in warning


@pytest.mark.parametrize(
    "method", ["optimal", "paper", "lambda-iteration", "central-optimal", "opf"]
)
def test_demand_out_of_range_and_back(fast, method):
    factors = {1: 1.5, 2: 0.2, 3: 1 / 0.3}
    events = [
        {"step": step, "kind": "load-step", "factor": factor} for step, factor in factors.items()
    ]
    results = fast(grid=three_units(), method=method, steps=4, events=events)
    steps = results.steps
    assert list(steps.status) == ["settled", "shortfall", "surplus", "settled"]
    assert list(oracle.setpoints(results, 1)) == pytest.approx([600, 400, 200])
    assert list(oracle.setpoints(results, 2)) == pytest.approx([150, 100, 50])
    assert steps.mismatch_mw[1] == pytest.approx(1275 + steps.losses_mw[1] - 1200)
    assert steps.price[1:3].isna().all()
    assert steps.cost_per_h[3] == pytest.approx(steps.cost_per_h[0], rel=3e-5)


def test_opf_finds_the_optimum_where_an_hour_costs_a_few_cents(fast):
    """Two units with equal linear costs share the load in inverse ratio to their quadratic ones."""
    net = two_buses()
    net.load["p_mw"] = 0.003
    units = [
        {"unit": "ext_grid:0", "linear_cost": 30, "quadratic_cost": 2000},
        {"bus": 1, "linear_cost": 30, "quadratic_cost": 1000, "max_p_mw": 0.01},
    ]
    results = fast(grid=net, units=units, method="opf")
    assert list(results.dispatch.p_mw) == pytest.approx([0.001, 0.002], rel=1e-3)
    assert results.steps.price[0] == pytest.approx(34, rel=1e-3)


@pytest.mark.parametrize("surplus_mw", [6e-10, 3e-9])
def test_a_surplus_within_the_tolerance_settles(fast, surplus_mw):
    """As at night in a house that may not export, where rounding leaves a demand below zero."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 0.4)
    pp.create_lines(net, [0] * 4, [1, 2, 3, 4], [0.01, 0.02, 0.2, 1], "NAYY 4x50 SE")
    pp.create_ext_grid(net, 4)
    pp.create_load(net, 2, -surplus_mw)
    units = [
        {"unit": "ext_grid:0", "linear_cost": 100, "min_p_mw": 0},
        {"bus": 3, "linear_cost": 0, "max_p_mw": 3.53e-4},
    ]
    results = fast(grid=net, units=units)
    assert list(results.steps.status) == ["settled"]
    assert list(results.dispatch.p_mw) == pytest.approx([0, 0], abs=1e-8)


@pytest.mark.parametrize(("grid", "seed"), [("case30", 1), ("case39", 0), ("case118", 4)])
def test_plans_settle_where_free_plants_can_serve_all_demand(fast, grid, seed):
    """Then many plans cost nothing, and nothing keeps one from long steps or low voltages."""
    net = case(grid)
    random = np.random.default_rng(seed)
    buses = random.choice(net.bus.index, 8, replace=False).tolist()
    sizes_mw = np.round(net.load.p_mw.sum() / 8 * random.uniform(0.5, 1.5, 8)).tolist()
    units = [
        {"bus": bus, "max_p_mw": size_mw, "linear_cost": 0}
        for bus, size_mw in zip(buses, sizes_mw, strict=True)
    ]
    steps = fast(grid=grid, units=units, profile="simbench-week", line_limits=True).steps
    assert (steps.price.abs() < 1e-3).sum() > 100
    assert set(steps.status) == {"settled"}
