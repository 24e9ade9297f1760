"""A net that has no slack at all, such as a microgrid."""

import pandapower as pp
import pytest

from mosaik_consensus_ed import InputError, add_dispatch
from tests.helpers.worlds import new_world, start_grid

MODELS = {"ac": {}, "dc": {"power_flow": "dc"}, "lossless": {"lossless": True}}


def microgrid(has_idle_ext_grid=False):
    """A town of 0.4 MW, a small cheap gen beside it, and a large dear one across a line."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.4, 0.3, 0, 1)
    pp.create_load(net, 1, 0.4)
    for bus, max_p_mw, price in (1, 0.1, 100), (0, 1, 250):
        gen = pp.create_gen(net, bus, 0.05, min_p_mw=0, max_p_mw=max_p_mw, controllable=True)
        pp.create_poly_cost(net, gen, "gen", price)
    if has_idle_ext_grid:
        pp.create_poly_cost(net, pp.create_ext_grid(net, 0, in_service=False), "ext_grid", 50)
    return net


@pytest.mark.parametrize("has_idle_ext_grid", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_the_largest_dispatched_gen_becomes_the_slack(study, model, has_idle_ext_grid):
    net = microgrid(has_idle_ext_grid)
    results = study(grid=net, **MODELS[model])
    assert not net.gen.slack.any()
    net.gen["slack"] = False, True
    net.gen["p_mw"] = 0.1
    pp.runpp(net, numba=False)
    dear_mw = net.res_gen.p_mw[1] if model == "ac" else 0.3
    assert results.steps.status[0] == "settled"
    assert results.steps.cost_per_h[0] == pytest.approx(10 + 250 * dear_mw, rel=1e-4)
    (warning,) = results.summary["warnings"]
    assert "Made the slack of an island that has none: gen:1" in warning


def test_an_external_grid_that_returns_takes_over(study):
    events = [{"step": 1, "kind": "unit-return", "unit": "ext_grid:0"}]
    steps = study(grid=microgrid(True), steps=2, events=events, lossless=True).steps
    assert list(steps.cost_per_h) == pytest.approx([85, 20])


def test_a_condenser_of_such_a_net_is_a_unit(study):
    net = microgrid()
    pp.create_sgen(net, 1, 0, controllable=True, min_q_mvar=-1, max_q_mvar=1)
    results = study(grid=net, reactive=True, steps=2, profile="simbench-week")
    assert set(results.steps.status) == {"settled"}
    assert "sgen:0" in set(results.dispatch.unit)


@pytest.mark.parametrize("has_idle_ext_grid", [False, True])
@pytest.mark.parametrize("column", ["controllable", "in_service"])
def test_without_a_dispatched_gen_it_is_refused(study, column, has_idle_ext_grid):
    net = microgrid(has_idle_ext_grid)
    net.gen[column] = False
    with pytest.raises(InputError, match=r"no slack in service\. Add an ext_grid"):
        study(grid=net)


@pytest.mark.coupling
def test_in_a_users_world_it_is_refused():
    with new_world() as world, pytest.raises(InputError, match="no slack in service"):
        add_dispatch(world, start_grid(world, microgrid()))
