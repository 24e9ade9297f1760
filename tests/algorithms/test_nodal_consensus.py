"""The method `nodal-consensus`. Right values are pandapower's, or Ipopt's on another model."""

import ast

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import DispatchWarning, InputError, run_study
from mosaik_consensus_ed.runtimes import wire
from tests.helpers import oracle
from tests.helpers.grids import case, solar_feeder, variation
from tests.helpers.paths import ROOT
from tests.helpers.standard_cases import LEAST_COST
from tests.helpers.textbook import SIX_LOSSES, SIX_UNITS

pytestmark = pytest.mark.slow

METHOD = "nodal-consensus"
PGLIB = ROOT.parent / "shared" / "data" / "pglib"


@pytest.fixture
def nodal(fast):
    return lambda **given: fast(method=METHOD, **given)


def assert_settled_at(results, cost_per_h, rel=2e-5):
    step = results.steps.iloc[-1]
    assert (step.status, step.cost_per_h) == ("settled", pytest.approx(cost_per_h, rel=rel))


def bus_prices(results):
    return results.prices.iloc[-1].filter(like="bus:").to_numpy(float)


# The optimum.


@pytest.mark.parametrize(
    ("name", "most_rounds"),
    [("case6ww", 100), ("case14", 200), ("case118", 1500), ("case300", 3500)],
)
def test_losses_are_minimised_with_small_messages(nodal, name, most_rounds):
    results = nodal(grid=case(name))
    assert_settled_at(results, LEAST_COST[name])
    assert results.steps.rounds[0] <= most_rounds
    assert results.steps.max_message_bytes[0] < 400


def test_each_bus_has_the_price_of_an_optimal_power_flow(study):
    solved = oracle.optimal_power_flow(case("case14"))
    results = study(grid=case("case14"), method=METHOD)
    assert np.ptp(solved.res_bus.lam_p) > 4
    assert bus_prices(results) == pytest.approx(solved.res_bus.lam_p.to_numpy(), rel=1e-3)


@pytest.mark.parametrize("line_limits", [False, True])
@settings(max_examples=5)
@given(seed=st.integers(0, 10_000))
def test_drawn_costs_and_ratings(nodal, line_limits, seed):
    net, least_cost = variation(seed, line_limits)
    assert_settled_at(nodal(grid=net, line_limits=line_limits), least_cost, rel=1e-4)


def test_a_cost_with_kinks(nodal):
    net = case("case9")
    net.poly_cost = net.poly_cost[:0]
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 80, 20], [80, 250, 31]])
    pp.create_pwl_cost(net, 0, "gen", [[0, 100, 18], [100, 300, 30]])
    pp.create_pwl_cost(net, 1, "gen", [[0, 60, 22], [60, 270, 30.2]])
    assert_settled_at(nodal(grid=net), oracle.optimal_power_flow(net).res_cost, rel=1e-4)


def test_series_capacitors_on_a_loop(nodal):
    net = case("case14")
    for line in (0, 2, 4):
        middle = pp.create_bus(net, 135.0)
        far_end = net.line.to_bus[line]
        net.line.loc[line, "to_bus"] = middle
        x_ohm = -0.7 * net.line.x_ohm_per_km[line] * net.line.length_km[line]
        pp.create_line_from_parameters(net, middle, far_end, 1, 0, x_ohm, 0, max_i_ka=99)
    assert_settled_at(nodal(grid=net), oracle.optimal_power_flow(net).res_cost, rel=1e-4)


@pytest.mark.skipif(not PGLIB.is_dir(), reason="PGLib's files are not in ../shared")
@pytest.mark.parametrize(
    ("name", "line_limits", "least_cost"),
    [("case118_ieee", False, 97_373.24), ("case118_ieee", True, 97_871.33)],
)
def test_linear_costs_of_pglib(nodal, name, line_limits, least_cost):
    results = nodal(grid=PGLIB / f"pglib_opf_{name}.m", line_limits=line_limits)
    assert_settled_at(results, least_cost)


# Limits.


def test_a_feeders_voltages_are_kept(nodal):
    results = nodal(grid=solar_feeder(), voltage_limits=True)
    assert_settled_at(results, -162.0784, rel=1e-4)
    solved, *_ = oracle.replay(solar_feeder(), oracle.setpoints(results))
    assert solved.res_bus.vm_pu.max() == pytest.approx(1.05, abs=2e-5)


@pytest.mark.parametrize("branch_limit", ["current", "power"])
@pytest.mark.parametrize("closed_ties", [0, 5])
def test_a_feeders_lines_are_kept(fast, nodal, closed_ties, branch_limit):
    net = solar_feeder()
    net.line.loc[32 : 31 + closed_ties, "in_service"] = True
    net.line["max_i_ka"] = 0.07
    given = {"grid": net, "line_limits": True, "branch_limit": branch_limit}
    central = fast(method="ipopt", **given).steps.iloc[0]
    assert central.max_loading_percent == pytest.approx(100, abs=0.01)
    assert_settled_at(nodal(**given), central.cost_per_h, rel=1e-4)


def test_shed_loads_of_two_power_factors_at_one_bus(fast, nodal):
    """Only their reactive power tells which of the two is the better one to shed."""
    net = solar_feeder()
    net.sgen["max_p_mw"] = 0.0
    pp.create_load(net, 17, 0.4, q_mvar=0.0)
    pp.create_load(net, 17, 0.4, q_mvar=0.4)
    given = {"grid": net, "voltage_limits": True, "value_of_lost_load": 3000}
    central = fast(method="ipopt", **given).steps.iloc[0]
    assert central.unserved_mw > 0.1
    assert_settled_at(nodal(**given), central.cost_per_h, rel=1e-4)


@pytest.mark.parametrize(("line", "column", "degrees"), [(1, "max", 6.0), (5, "min", -0.5)])
def test_angles_are_kept(fast, nodal, line, column, degrees):
    net = case("case14")
    net.line.loc[line, f"{column}_angle_degree"] = degrees
    central = fast(grid=net, method="ipopt", angle_limits=True).steps.iloc[0]
    assert central.at_angle_limit == f"line:{line}"
    assert_settled_at(nodal(grid=net, angle_limits=True), central.cost_per_h)


def test_many_free_plants_behind_one_transformer(fast, nodal):
    """They all answer the same limit from afar, and so overshoot together."""
    units = [
        {"unit": "ext_grid:0", "linear_cost": 60, "min_p_mw": -500, "max_p_mw": 500},
        {"unit": "sgen:*", "linear_cost": 0},
    ]
    given = {"grid": "simbench:1-LV-semiurb5--2-sw", "profile": "simbench", "units": units}
    given |= {"start": "2016-05-26 10:00", "steps": 1, "line_limits": True, "voltage_limits": True}
    central = fast(method="ipopt", **given).steps.iloc[0]
    assert_settled_at(nodal(**given), central.cost_per_h, rel=1e-4)


def test_a_sunny_morning_on_a_rural_grid(fast, nodal):
    """In two of these intervals, curtailed plants jump between their limits at first."""
    units = [
        {"unit": "ext_grid:*", "linear_cost": 60, "min_p_mw": -500, "max_p_mw": 500},
        {"unit": "sgen:*", "linear_cost": 0, "max_p_mw": "profile"},
    ]
    given = {"grid": "simbench:1-MV-rural--2-sw", "profile": "simbench", "units": units}
    given |= {"start": "2016-05-26 10:00", "steps": 6, "line_limits": True, "voltage_limits": True}
    steps = nodal(**given).steps
    assert set(steps.status) == {"settled"}
    central = fast(method="ipopt", **given).steps
    assert list(steps.cost_per_h) == pytest.approx(list(central.cost_per_h), rel=1e-4)


def test_the_nodal_prices_of_the_dc_model(study):
    results = study(grid="case5", power_flow="dc", line_limits=True, method=METHOD)
    assert_settled_at(results, 17_479.90)
    assert bus_prices(results) == pytest.approx([16.98, 26.38, 30.00, 39.94, 10.00], abs=0.01)


def test_a_limit_that_cannot_be_kept_is_named(nodal):
    net = solar_feeder()
    net.line.loc[20, "max_i_ka"] = 1e-3  # only a load lies behind it
    assert nodal(grid=net, line_limits=True).steps.status[0] == "overloaded line:20"


def test_after_a_shortfall_the_optimum_returns(nodal):
    net = case("case14")
    net.gen["max_p_mw"] = 40.0
    net.ext_grid["max_p_mw"] = 200.0
    events = [
        {"step": 1, "kind": "load-step", "factor": 1.6},
        {"step": 2, "kind": "load-step", "factor": 0.6},
    ]
    results = nodal(grid=net, steps=3, events=events)
    assert list(results.steps.status[:2]) == ["settled", "shortfall"]
    factor = results.steps.demand_mw[2] / results.steps.demand_mw[0]
    least_cost = oracle.optimal_power_flow(oracle.scaled(net, factor)).res_cost
    assert_settled_at(results, least_cost, rel=1e-4)


# No leader.


def test_with_rounds_there_is_no_election(nodal):
    step = nodal(grid=case("case118"), rounds=300).steps.iloc[0]
    assert step.cost_per_h == pytest.approx(LEAST_COST["case118"], rel=1e-4)
    headers = wire.EMPTY_BYTES * step.messages + wire.COUNT_BYTES * step.algorithm_messages
    assert step.bytes_sent == step.algorithm_bytes + headers


def test_the_tree_that_says_when_to_stop_changes_no_output(nodal):
    """Both runs have the same first power flow, and as many steps on it as each of them gets."""
    with_tree = nodal(grid=case("case14"), trace=["price", "p_mw", "steps"]).trace
    idle_rounds = with_tree["round"][with_tree.steps == 1].min() - 2
    without = nodal(grid=case("case14"), rounds=int(idle_rounds), trace=["price", "p_mw"]).trace
    rows = 14 * (2 * idle_rounds + 1)
    assert without.p_mw[:rows].nunique() > 2 * idle_rounds
    assert without[:rows][["price", "p_mw"]].equals(with_tree[:rows][["price", "p_mw"]])


@pytest.mark.parametrize("bus", range(14))
def test_when_one_agent_crashes_the_others_keep_what_they_have(nodal, bus):
    events = [
        {"step": 1, "kind": "agent-crash", "bus": bus},
        {"step": 2, "kind": "agent-restart", "bus": bus},
    ]
    results = nodal(grid=case("case14"), steps=3, events=events, trace=["frame", "has_begun"])
    assert list(results.steps.status[:2]) == ["settled", "degraded"]
    assert_settled_at(results, LEAST_COST["case14"])
    trace = results.trace[results.trace.agent != f"bus:{bus}"]
    later = trace[trace.time > results.steps.time[0]]
    assert later.has_begun.all()
    # They do not even take their angles anew, until the agent is back.
    frames = later.groupby("time").frame.max()
    assert list(frames) == [1, 2]
    assert results.steps.cost_per_h[1] == pytest.approx(LEAST_COST["case14"], rel=5e-4)


def test_a_price_that_has_held_a_penalty_comes_back(fast, nodal):
    """Behind the crashed agent, a unit must give more than its bus's metered export."""
    change = {"step": 1, "kind": "unit-change", "unit": "gen:3", "min_p_mw": 30}
    events = [
        change,
        {"step": 1, "kind": "agent-crash", "bus": 6},
        {"step": 2, "kind": "agent-restart", "bus": 6},
    ]
    results = nodal(grid=case("case14"), steps=3, events=events, trace="price")
    assert results.trace.price.min() < -1e5
    central = fast(grid=case("case14"), steps=2, events=[change], method="ipopt")
    assert_settled_at(results, central.steps.cost_per_h[1])
    assert results.steps.rounds[2] < 3000


def test_a_line_that_parts_two_islands_opens_and_closes(nodal):
    net = case("case9")
    net.gen["min_p_mw"] = 0.0  # the one that is cut off has no load
    events = [
        {"step": 1, "kind": "line-open", "line": 3},
        {"step": 2, "kind": "line-close", "line": 3},
    ]
    results = nodal(grid=net, steps=3, events=events)
    assert set(results.steps.status) == {"settled"}
    assert results.steps.cost_per_h[1] > 1.05 * LEAST_COST["case9"]
    assert_settled_at(results, LEAST_COST["case9"])


@pytest.mark.parametrize("links", [{"link_loss": 0.3, "link_delay": 2}, {"runtime": "mango"}])
def test_bad_links_and_other_processes_change_no_setpoint(nodal, links):
    perfect = nodal(grid=case("case9"))
    assert list(nodal(grid=case("case9"), **links).dispatch.p_mw) == list(perfect.dispatch.p_mw)


def test_with_wrong_data_it_comes_near_the_true_optimum(nodal):
    results = nodal(grid=case("case30"), model_error=0.1, steps=4)
    assert_settled_at(results, LEAST_COST["case30"], rel=1e-4)


def test_stepped_it_tracks_the_optimum(nodal):
    results = nodal(grid=case("case14"), coupling="stepped", rounds_per_step=5, steps=60)
    assert results.steps.status[0] == "transient"
    assert_settled_at(results, LEAST_COST["case14"])


def test_a_lie_is_not_taken_for_the_optimum(nodal):
    lie = {"step": 0, "kind": "agent-lie", "bus": 1, "factor": 1.05}
    step = nodal(grid=case("case14"), rounds=300, events=[lie]).steps.iloc[0]
    assert step.status == "degraded"
    assert step.cost_per_h != pytest.approx(LEAST_COST["case14"], rel=1e-4)


# What it cannot do.


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"reactive": True}, "cannot dispatch reactive power"),
        ({"horizon": 2}, "cannot look ahead"),
        ({"graph": "ring"}, "'nodal-consensus' needs a link between the two ends of every branch"),
        ({"agents": "units", "line_limits": True}, "knows no branch"),
    ],
)
def test_what_it_cannot_do_is_refused(nodal, given, words):
    with pytest.raises(InputError, match=words):
        nodal(grid=case("case14"), **given)


@pytest.mark.parametrize(
    "given",
    [
        {"grid": "case9", "agents": "units"},
        {"grid": "case9", "agents": "areas", "areas": 2},
        {"grid": "case9", "voltages": False},
        SIX_UNITS | {"loss_coefficients": SIX_LOSSES},
    ],
)
def test_it_says_when_it_cannot_minimise_losses(tmp_path, given):
    with pytest.warns(DispatchWarning, match="not minimising"):
        run_study(method=METHOD, out=tmp_path / "out", reference="none", **given)


def test_it_uses_only_the_public_interface():
    for path in (ROOT / "mosaik_consensus_ed" / "algorithms" / "nodal").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level <= 1, path
                assert not (node.module or "").startswith("mosaik_consensus_ed."), path
            if isinstance(node, ast.Attribute):
                assert not node.attr.startswith("_"), path
