"""Grids that respond to the voltage, against a search over plain power flows."""

import copy

import pandapower as pp
import pytest
import scipy.optimize

from mosaik_consensus_ed import DispatchWarning, InputError, open_results
from tests.helpers import oracle
from tests.helpers.worlds import PLAIN, SWITCHABLE, new_world, with_dispatch

pytestmark = pytest.mark.slow


def weak_grid():
    """Losses decide how much the far unit gives."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 4, 110)
    for a, b, km in ((0, 1, 50), (1, 2, 40), (2, 3, 30), (0, 3, 140)):
        pp.create_line_from_parameters(net, a, b, km, 0.2, 0.4, 9, 1)
    pp.create_load(net, 1, 45, 20)
    pp.create_load(net, 3, 25, 12)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 40, cp2_eur_per_mw2=0.01)
    far = pp.create_sgen(net, 2, 20, min_p_mw=0, max_p_mw=70, controllable=True)
    pp.create_poly_cost(net, far, "sgen", 43, cp2_eur_per_mw2=0.01)
    return net


def dependent_loads(net):
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = 20.0, 15.0, 100.0


def dependent_load_at_the_unit(net):
    pp.create_load(net, 2, 8, 3, const_i_p_percent=60)


def reactive_limit(net):
    pp.create_gen(net, 3, 0, 1.0, min_q_mvar=-5, max_q_mvar=5, controllable=False)
    pp.set_user_pf_options(net, enforce_q_lims=True)


def power_factor(net):
    net.sgen[["mvar_per_mw", "q_mvar"]] = 0.4, 8.0


CHANGES = {
    "dependent loads": dependent_loads,
    "dependent load at the unit": dependent_load_at_the_unit,
    "reactive limit": reactive_limit,
    "power factor": power_factor,
    "xward": lambda net: pp.create_xward(net, 3, 2, 1, 1, 1, 15, 40, 1.02),
    "dcline": lambda net: pp.create_dcline(net, 0, 3, 15, 3, 0.2, 1.0, 0.99),
    # From a firing angle far from this, pandapower's own search wanders as the processor rounds.
    "svc": lambda net: pp.create_svc(net, 3, 100, -1000, 0.99, 210),
    "fixed ssc": lambda net: pp.create_ssc(net, 3, 2, 40, 1.0, 1.02, controllable=False),
}


def at_output(net, p_mw):
    net = copy.deepcopy(net)
    net.sgen["q_mvar"] += net.sgen.get("mvar_per_mw", 0) * (p_mw - net.sgen.p_mw)
    # With numba, pandapower leaves a compensator's losses out of a lone slack's power.
    return oracle.replay(net, {"sgen:0": p_mw, "ext_grid:0": 0.0}, max_iteration=50, numba=False)[
        :2
    ]


def least_cost(net):
    found = scipy.optimize.minimize_scalar(
        lambda p_mw: at_output(net, p_mw)[1], bounds=(0, 70), options={"xatol": 0.01}
    )
    assert 1 < found.x < 69
    return found.x, found.fun


@pytest.mark.parametrize("change", CHANGES)
def test_every_method_finds_the_least_cost(study, change):
    net = weak_grid()
    CHANGES[change](net)
    best_mw, cost = least_cost(net)
    for method in ("optimal", "central-optimal", "opf"):
        results = study(grid=net, method=method, tolerance=1e-6, reference="central-optimal")
        step, p_mw = results.steps.iloc[0], oracle.setpoints(results)
        replayed, replayed_cost = at_output(net, p_mw["sgen:0"])
        assert step.status == "settled", method
        assert step.cost_per_h == pytest.approx(replayed_cost, rel=1e-5), method
        if change != "fixed ssc":  # whose losses pandapower does not tell
            assert step.losses_mw == pytest.approx(oracle.losses_mw(replayed), rel=1e-5), method
        if method == "opf" and change in ("power factor", "dependent load at the unit"):
            assert "'opf' does not price exactly" in " ".join(results.summary["warnings"])
            continue
        assert p_mw["sgen:0"] == pytest.approx(best_mw, abs=0.25), method
        if method != "central-optimal":
            assert step.reference_cost_per_h == pytest.approx(cost, rel=1e-5)


def test_the_price_beside_a_fixed_power_factor_is_that_of_active_power(fast):
    net = weak_grid()
    power_factor(net)
    results = fast(grid=net, tolerance=1e-6)
    p_mw, more = oracle.setpoints(results)["sgen:0"], copy.deepcopy(net)
    pp.create_load(more, 2, 0.01)
    marginal_cost = (at_output(more, p_mw)[1] - at_output(net, p_mw)[1]) / 0.01
    assert results.prices["bus:2"][0] == pytest.approx(marginal_cost, rel=3e-4)


def test_profiles_keep_the_loads_voltage_dependence(fast):
    net = weak_grid()
    dependent_loads(net)
    results = fast(grid=net, load_scale=1.2)
    replayed = at_output(oracle.scaled(net, 1.2), oracle.setpoints(results)["sgen:0"])[0]
    assert results.steps.demand_mw[0] == pytest.approx(replayed.res_load.p_mw.sum())
    assert results.summary["warnings"] == [
        "The grid simulator 'fast' has no voltage-dependent loads, enforce_q_lims, FACTS "
        "devices or converters, so mosaik-pandapower runs this grid."
    ]


@pytest.mark.parametrize("simulator", [PLAIN, SWITCHABLE])
def test_voltage_dependent_loads_in_a_users_world(tmp_path, recwarn, simulator):
    net = weak_grid()
    dependent_loads(net)
    running = copy.deepcopy(net)
    with new_world(simulator) as world:
        with_dispatch(world, copy.deepcopy(net), out=tmp_path / "out", until=900, tolerance=1e-6)
        world.run(900, print_progress=False)
    if simulator == PLAIN:
        pp.create_loads(running, running.bus.index, 0.0)
    told = [str(w.message) for w in recwarn if w.category is DispatchWarning]
    assert ["weakens" in text for text in told] == [True] * (simulator == PLAIN)
    step = open_results(tmp_path / "out").steps.iloc[0]
    assert step.status == "settled"
    assert step.cost_per_h == pytest.approx(least_cost(running)[1], rel=1e-5)


def test_a_dc_line_between_islands_moves_demand(study):
    net = weak_grid()
    far = pp.create_bus(net, 110)
    pp.create_load(net, far, 30)
    pp.create_poly_cost(net, pp.create_ext_grid(net, far), "ext_grid", 90)
    pp.create_dcline(net, far, 0, -20, 5, 0.5, 1.0, 1.0)
    results, lossless = study(grid=net), study(grid=net, lossless=True)
    assert oracle.setpoints(results)["ext_grid:1"] == pytest.approx(30 - 18.5)
    assert oracle.setpoints(lossless)["ext_grid:1"] == pytest.approx(30 - 20)
    assert results.steps.demand_mw[0] == lossless.steps.demand_mw[0] == pytest.approx(100)
    assert results.summary["warnings"] == ["Held at their transfer, and not dispatched: dcline:0."]


def test_a_converter_that_is_a_slack_is_named(study):
    net = weak_grid()
    ends = pp.create_buses_dc(net, 2, 110)
    pp.create_line_dc_from_parameters(net, *ends, 30, 0.05, 1)
    pp.create_vsc(net, 1, ends[0], 0.1, 5, 0.15, 0, "q_mvar", 2, "vm_pu", 1.02)
    pp.create_vsc(net, pp.create_bus(net, 110), ends[1], 0.1, 5, 0.15, 0, "slack", 1, "p_mw", 5)
    with pytest.raises(InputError, match="vsc:1 is the slack"):
        study(grid=net)
