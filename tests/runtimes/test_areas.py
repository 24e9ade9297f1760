"""One agent for each area."""

import networkx as nx
import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.topology import create_nxgraph

from mosaik_consensus_ed import InputError, add_dispatch, open_results
from mosaik_consensus_ed.inputs.grids.areas import areas_of
from mosaik_consensus_ed.study.loading import load_study
from mosaik_consensus_ed.study.scenario import scenario_of
from tests.helpers import oracle
from tests.helpers.channels import BAD_LINKS, COUNTS, Radio
from tests.helpers.grids import case, messy, three_units
from tests.helpers.paths import shared
from tests.helpers.standard_cases import ALL_LIMITS, LEAST_COST
from tests.helpers.worlds import load, new_world

slow = pytest.mark.slow


@pytest.fixture
def areas(fast):
    return lambda **given: fast(agents="areas", **given)


def in_zones(net, *zones):
    net.bus["zone"] = zones
    return net


@settings(max_examples=12)
@given(st.sampled_from(["case14", "case33bw", "case57"]), st.integers(2, 9))
def test_a_cut_gives_connected_areas(name, count):
    net = case(name)
    system = load_study(scenario_of({"grid": net})).system
    area = system.circuit.by_bus(areas_of(system, count), 0)
    assert set(area) == set(range(count))
    graph = create_nxgraph(net)
    assert all(nx.is_connected(graph.subgraph(net.bus.index[area == a])) for a in range(count))


@pytest.mark.parametrize(("name", "count"), [("case9", 1), ("case9", 9), ("case30", None)])
def test_areas_find_the_least_cost(areas, name, count):
    results = areas(grid=case(name), areas=count)
    _, cost, off_mw = oracle.replay(case(name), oracle.setpoints(results))
    assert list(results.steps.status) == ["settled"]
    assert (cost, off_mw) == (pytest.approx(LEAST_COST[name], rel=1e-5), pytest.approx(0, abs=3e-3))


@slow
@pytest.mark.parametrize(
    ("name", "count", "cost", "most_rounds"),
    [("case300_ieee", 4, 565_220, 150), ("case500_goc", 8, 454_950, 300)],
)
def test_pglib_with_all_limits(areas, name, count, cost, most_rounds):
    grid = shared(f"pglib/pglib_opf_{name}.m")
    step = areas(grid=grid, areas=count, angle_limits=True, **ALL_LIMITS).steps.iloc[0]
    assert (step.status, step.cost_per_h) == ("settled", pytest.approx(cost, rel=1e-4))
    assert step.rounds <= most_rounds


STORE = {"bus": 4, "capacity_mwh": 9, "max_p_mw": 5}


@slow
@pytest.mark.parametrize(
    "given",
    [
        {"grid": "case30", **ALL_LIMITS},
        {"grid": "case30", "power_flow": "dc", "line_limits": True},
        {"grid": "case30", "lossless": True},
        {"grid": "case30", "profile": "simbench-week", "steps": 4, "horizon": 4, "units": [STORE]},
        {"grid": "case14", "model_error": 0.1},
        {"grid": "case14", "bandwidth_bit_s": 64_000, **BAD_LINKS},
        {"grid": "messy"},
    ],
    ids=str,
)
def test_areas_do_what_ipopt_does(areas, fast, given):
    given = given | {"grid": messy() if given["grid"] == "messy" else case(given["grid"])}
    ours, central = areas(areas=3, **given), fast(method="ipopt", **given)
    assert set(ours.steps.status) == {"settled"}
    assert ours.steps.cost_per_h.sum() == pytest.approx(central.steps.cost_per_h.sum(), rel=2e-5)
    prices = (each.prices.drop(columns="time").to_numpy() for each in (ours, central))
    np.testing.assert_allclose(*prices, rtol=5e-3)


def test_only_areas_with_a_tie_line_talk(areas):
    net = in_zones(three_units(), 7, 7, 2, 5)
    step = areas(grid=net, channel=(radio := Radio(1e9))).steps.iloc[0]
    assert set(radio.bytes) == {(7, 2), (2, 7), (2, 5), (5, 2)}
    assert step.cost_per_h == pytest.approx(oracle.optimal_power_flow(net).res_cost, rel=1e-5)


def test_the_inside_of_an_area_makes_no_message_longer(areas):
    def with_spurs(count):
        net = in_zones(three_units(), 0, 0, 1, 1)
        for bus in [0, 3] * count:
            end = pp.create_bus(net, 230, zone=net.bus.zone[bus])
            pp.create_line_from_parameters(net, bus, end, 1, 0.05, 0.3, 0, 5)
            pp.create_load(net, end, 1)
        return areas(grid=net).steps.iloc[0]

    few, many = with_spurs(1), with_spurs(20)
    assert (few.status, many.status) == ("settled", "settled")
    assert many.max_message_bytes == few.max_message_bytes


@slow
@pytest.mark.parametrize(
    ("there", "back", "keys", "status"),
    [
        ("agent-crash", "agent-restart", {"agent": 3}, "degraded"),
        ("link-down", "link-up", {"agents": [1, 2]}, "degraded"),
        ("line-open", "line-close", {"line": 1}, "settled"),  # inside an area
        ("line-open", "line-close", {"line": 11}, "settled"),  # a tie line
        ("line-open", "line-close", {"line": 15}, "settled"),  # a gen becomes an island
        ("unit-trip", "unit-return", {"unit": "gen:1"}, "settled"),
    ],
    ids=str,
)
def test_faults(areas, fast, there, back, keys, status):
    events = [{"step": 1, "kind": there, **keys}, {"step": 2, "kind": back, **keys}]
    given = {"grid": case("case30"), "steps": 3, "events": events}
    steps = areas(**given).steps
    assert list(steps.status) == ["settled", status, "settled"]
    assert steps.cost_per_h[2] == pytest.approx(LEAST_COST["case30"], rel=1e-5)
    assert abs(steps.mismatch_mw[1]) < 0.01
    if status == "settled":
        least = fast(**given, method="ipopt").steps.cost_per_h[1]
        assert steps.cost_per_h[1] == pytest.approx(least, rel=1e-5)


@slow
def test_both_runtimes_give_the_same(areas):
    given = {"grid": case("case30"), **ALL_LIMITS, **BAD_LINKS}
    batched, mango = areas(**given), areas(**given, runtime="mango")
    assert list(mango.steps.status) == ["settled"]
    assert mango.dispatch.equals(batched.dispatch)
    assert mango.steps[COUNTS].equals(batched.steps[COUNTS])


@pytest.mark.parametrize("method", ["admm", "push-sum"])
def test_a_leaderless_method_sees_each_area_as_one_bus(areas, method):
    """Wood and Wollenberg's solution."""
    results = areas(grid=three_units(), areas=2, method=method, lossless=True)
    assert list(results.dispatch.p_mw) == pytest.approx([393.2, 334.6, 122.2], abs=0.1)


@slow
def test_in_a_world(tmp_path):
    with new_world() as world:
        grid = world.start("Grid").Grid(net=case("case30"))
        load(world, grid, 4, lambda time: time / 90)
        add_dispatch(world, grid, out=tmp_path, agents="areas")
        world.run(1800, print_progress=False)
    steps, net = open_results(tmp_path).steps, case("case30")
    pp.create_load(net, 4, 10)
    assert list(steps.status) == ["settled"] * 2
    assert steps.cost_per_h[1] == pytest.approx(oracle.optimal_power_flow(net).res_cost, rel=1e-5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "only one area.*areas=4"),
        ({"grid": in_zones(three_units(), 1, 2, None, 2)}, "Bus 2 has no zone"),
        ({"areas": 5}, "the grid has 4 nodes"),
        (
            {"areas": 2, "events": [{"step": 0, "kind": "agent-crash", "agent": 3}]},
            "there is no agent 3",
        ),
    ],
)
def test_bad_input(areas, given, message):
    with pytest.raises(InputError, match=message):
        areas(**{"grid": three_units()} | given)


def test_an_open_tie_line_may_join_areas_that_have_no_link(areas):
    net = case("case9")
    net.bus["area"] = [0, 2, 1, 0, 0, 1, 1, 2, 2]
    net.line.loc[(net.line.from_bus == 8) & (net.line.to_bus == 3), "in_service"] = False
    net.load[["p_mw", "q_mvar"]] *= 0.5
    step = areas(grid=net, links=[[0, 1], [1, 2]]).steps.iloc[0]
    assert step.status == "settled"
    assert step.cost_per_h == pytest.approx(oracle.optimal_power_flow(net).res_cost, rel=1e-4)
