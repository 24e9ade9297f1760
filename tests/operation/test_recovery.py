"""Power flows that diverge, at the start and on the way."""

import pandapower as pp
import pytest

from mosaik_consensus_ed import open_results
from tests.helpers import oracle
from tests.helpers.worlds import PLAIN, SWITCHABLE, feed, new_world, with_dispatch

pytestmark = pytest.mark.slow
SIMULATORS = ["mosaik-pandapower", "fast"]


def long_line(own_mw=0.0, linear=60.0):
    """The line carries some 140 MW at most, so the town's unit has to give the rest."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_line_from_parameters(net, *pp.create_buses(net, 2, 110), 100, 0.1, 0.3, 0, 1)
    pp.create_load(net, 1, 400)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=900), "ext_grid", 50)
    town = pp.create_sgen(net, 1, own_mw, min_p_mw=0, max_p_mw=900, controllable=True)
    pp.create_poly_cost(net, town, "sgen", linear)
    return net


def least_cost(net):
    net.sgen["p_mw"] = net.load.p_mw.sum()  # from which runopp converges
    return oracle.optimal_power_flow(net).res_cost


def diverged(results):
    return results.steps.power_flows.sum() - len(results.exchanges)


@pytest.mark.parametrize("simulator", SIMULATORS)
@pytest.mark.parametrize("method", ["optimal", "central-optimal"])
def test_a_net_whose_own_setpoints_diverge(study, simulator, method):
    with pytest.raises(pp.LoadflowNotConverged):
        pp.runpp(long_line())
    results = study(grid=long_line(), grid_simulator=simulator, method=method)
    assert list(results.steps.status) == ["settled"]
    assert results.steps.cost_per_h[0] == pytest.approx(least_cost(long_line()), rel=1e-5)


@pytest.mark.coupling
@pytest.mark.parametrize("simulator", [PLAIN, SWITCHABLE])
def test_the_same_in_a_users_world(tmp_path, simulator):
    with new_world(simulator) as world:
        with_dispatch(world, long_line(), out=tmp_path / "out", until=900)
        world.run(900, print_progress=False)
    cost = open_results(tmp_path / "out").steps.cost_per_h[0]
    assert cost == pytest.approx(least_cost(long_line()), rel=1e-5)


@pytest.mark.parametrize("given", [{}, {"grid_simulator": "fast"}, {"processes": True}], ids=str)
def test_a_jump_in_demand_that_the_first_setpoints_cannot_carry(study, given):
    events = [{"step": 1, "kind": "load-step", "factor": 2}]
    results = study(grid=long_line(400), steps=3, events=events, method="central-optimal", **given)
    assert set(results.steps.status) == {"settled"}
    assert diverged(results) > 0
    expected = least_cost(oracle.scaled(long_line(), 2))
    assert list(results.steps.cost_per_h[1:]) == pytest.approx([expected] * 2, rel=1e-5)


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_an_optimum_near_voltage_collapse(study, simulator):
    net = long_line(400, linear=400.0)
    results = study(grid=net, grid_simulator=simulator)
    assert list(results.steps.status) == ["settled"]
    p_mw = oracle.setpoints(results)
    cost = oracle.replay(net, p_mw, max_iteration=30)[1]
    assert results.steps.cost_per_h[0] == pytest.approx(cost, rel=1e-5)
    for nudge_mw in (-0.1, 0.1):
        assert oracle.replay(net, p_mw + nudge_mw, max_iteration=30)[1] > cost


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_a_step_that_goes_too_far_is_taken_back(study, simulator):
    town_mw = iter([400, 200])  # for the forecast, and then too little

    def rash(problem):
        p_mw = next(town_mw, 320)
        return {"sgen:0": p_mw, "ext_grid:0": problem.demand_mw + problem.losses_mw - p_mw}

    results = study(grid=long_line(400), grid_simulator=simulator, method=rash)
    assert list(results.steps.status) == ["settled"]
    assert diverged(results) == 1
    halfway = oracle.replay(long_line(), {"sgen:0": 300, "ext_grid:0": 0})[0]
    assert results.exchanges.mismatch_mw[1] == pytest.approx(halfway.res_line.pl_mw[0], abs=1e-3)


@pytest.mark.parametrize("coupling", ["settled", "stepped"])
def test_a_method_that_aims_beyond_collapse_gives_no_result(fast, coupling):
    steps = 2 if coupling == "stepped" else 1
    results = fast(grid=long_line(400), method="lambda-iteration", coupling=coupling, steps=steps)
    step = results.steps.iloc[-1]
    assert results.complete
    assert step.status == "not-settled"
    assert "diverged" in step.detail
    assert step.time not in set(results.dispatch.time)


def test_without_a_dispatch_a_divergence_still_ends_the_run():
    with new_world(SWITCHABLE) as world:
        bus = world.start("Grid").Grid(net=long_line(400)).children_dict["Bus-1"]
        feed(world, bus, "P_load[MW]", 900, lambda time: 500)
        with pytest.raises(pp.LoadflowNotConverged):
            world.run(900, print_progress=False)


def turned_by_150_degrees():
    """From a flat start, Newton's method ends at a voltage near zero behind the transformer."""
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 110), pp.create_bus(net, 20)
    pp.create_transformer(net, high, low, "40 MVA 110/20 kV")
    pp.create_load(net, low, 10, 2)
    pp.create_poly_cost(net, pp.create_ext_grid(net, high), "ext_grid", 50)
    pp.set_user_pf_options(net, init="flat", max_iteration=50)
    return net


@pytest.mark.parametrize("simulator", SIMULATORS)
def test_a_collapsed_solution_is_passed_over(study, simulator):
    net = turned_by_150_degrees()
    pp.runpp(net)
    assert net.res_bus.vm_pu.min() < 0.1
    step = study(grid=net, grid_simulator=simulator).steps.iloc[0]
    net.user_pf_options = {}
    pp.runpp(net)
    assert step.status == "settled"
    assert step.losses_mw == pytest.approx(net.res_trafo.pl_mw[0])


def test_a_collapsed_solution_is_no_result_in_a_users_world(tmp_path):
    with new_world() as world:
        with_dispatch(world, turned_by_150_degrees(), out=tmp_path / "out", until=900)
        with pytest.warns(match="collapsed state, at bus 1"):
            world.run(900, print_progress=False)
    assert list(open_results(tmp_path / "out").steps.status) == ["not-settled"]


def test_warm_starts_reach_a_net_with_inner_points(study):
    net = long_line()
    pp.create_xward(net, 1, 1, 1, 1, 1, 5, 300, 1.0)
    pp.create_impedance(net, 1, pp.create_bus(net, 110), 0.01, 0.0, 100)  # no DC start
    results = study(grid=net, steps=2)
    assert set(results.steps.status) == {"settled"}
    assert oracle.replay(net, oracle.setpoints(results), init="flat")[2] < 0.01
