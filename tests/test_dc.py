"""The DC model, against pandapower's own, and an interval's way back into a net."""

import copy

import numpy as np
import pandapower as pp
import pytest

from mosaik_consensus_ed import DispatchWarning, InputError, open_results

from .grids import case
from .textbook import SIX_UNITS

DC = {"power_flow": "dc", "line_limits": True}


@pytest.mark.parametrize("method", ["optimal", "central-optimal", "opf", "ipopt"])
def test_nodal_prices_of_the_five_bus_system(study, method):
    results = study(grid="case5", method=method, reference="central-optimal", **DC)
    assert results.steps.cost_per_h[0] == pytest.approx(17_479.90, rel=1e-6)
    prices = results.prices.filter(like="bus:").iloc[0]
    assert list(prices) == pytest.approx([16.98, 26.38, 30.00, 39.94, 10.00], abs=0.01)


@pytest.mark.parametrize("method", ["optimal", "paper", "admm", "lambda-iteration"])
def test_without_limits_any_method_will_do(study, method):
    step = study(grid="case14", power_flow="dc", method=method).steps.iloc[0]
    assert (step.status, step.cost_per_h) == ("settled", pytest.approx(7642.59, rel=1e-5))


def congested(name):
    """With a phase shift, a tap, a lossy shunt, and the three most loaded lines cut down."""
    net = case(name)
    net.trafo.loc[net.trafo.index[0], "shift_degree"] = 2.0
    pp.create_shunt(net, net.load.bus.iloc[0], 0.0, p_mw=3.0)
    pp.rundcopp(net)
    busiest = net.res_line.i_ka[net.line.from_bus.isin(net.load.bus)].nlargest(3)
    net.line.loc[busiest.index, "max_i_ka"] = 0.85 * busiest
    return net


@pytest.mark.parametrize("method", ["optimal", "central-optimal", "ipopt"])
@pytest.mark.parametrize("name", ["case39", "case57", "case118"])
def test_costs_prices_and_flows_are_pandapowers(study, name, method):
    results = study(grid=(net := congested(name)), method=method, **DC)
    pp.rundcopp(net)
    assert np.ptp(net.res_bus.lam_p) > 0.1
    assert results.steps.cost_per_h[0] == pytest.approx(net.res_cost, rel=1e-5)
    assert list(results.prices.filter(like="bus:").iloc[0]) == pytest.approx(
        list(net.res_bus.lam_p), rel=1e-3
    )
    pp.rundcpp(own := results.net(results.steps.time[0]))
    for row in results.branches[results.branches.branch.str.startswith("line")].itertuples():
        index = int(row.branch[5:])
        rating_mw = 3**0.5 * own.line.max_i_ka[index] * own.bus.vn_kv[own.line.from_bus[index]]
        assert row.loading_percent == pytest.approx(
            100 * abs(own.res_line.p_from_mw[index]) / rating_mw
        )


def test_an_outage_a_horizon_and_bad_links(study):
    net, events = case("case5"), [{"step": 1, "kind": "line-open", "line": 3}]
    steps = study(grid=net, steps=2, events=events, horizon=2, link_loss=0.2, **DC).steps
    net.line.loc[3, "in_service"] = False
    pp.rundcopp(net)
    assert list(steps.cost_per_h) == pytest.approx([17_479.90, net.res_cost], rel=1e-5)


@pytest.mark.parametrize("method", ["optimal", "ipopt"])
def test_angle_limits_and_a_limit_that_cannot_be_kept(study, method):
    net = case("case5")
    net.line["min_angle_degree"], net.line["max_angle_degree"] = -3.5, 3.5
    results = study(grid=net, power_flow="dc", angle_limits=True, method=method)
    pp.rundcpp(own := results.net(results.steps.time[0]))
    assert abs(own.res_line.va_from_degree - own.res_line.va_to_degree).max() == pytest.approx(
        3.5, abs=0.01
    )
    net.line["max_i_ka"] = 0.1
    assert study(grid=net, method=method, **DC).steps.status[0].startswith("overloaded line:")


def test_the_reference_keeps_angle_limits_too(study):
    net = case("case5")
    net.line["min_angle_degree"], net.line["max_angle_degree"] = -3.5, 3.5
    step = study(
        grid=net, power_flow="dc", angle_limits=True, reference="central-optimal"
    ).steps.iloc[0]
    assert step.reference_cost_per_h == pytest.approx(step.cost_per_h, rel=1e-6)
    assert step.cost_per_h > 14_810 + 100  # that of the merit order


def test_a_lost_link_leaves_a_balanced_dispatch(study):
    cut = {"step": 1, "kind": "link-down", "buses": [0, 1]}
    step = study(grid="case5", steps=2, events=[cut], **DC).steps.iloc[1]
    assert (step.status, step.mismatch_mw) == ("degraded", pytest.approx(0, abs=0.01))


@pytest.mark.parametrize("setting", ["voltage_limits", "reactive", "lossless"])
def test_what_the_dc_model_lacks_is_refused(study, setting):
    with pytest.raises(InputError, match=f"{setting}=True"):
        study(grid="case5", power_flow="dc", **{setting: True})


def test_each_interval_comes_back_as_a_net(fast):
    events = [
        {"step": 1, "kind": "line-open", "line": 3},
        {"step": 2, "kind": "unit-trip", "unit": "gen:1"},
        {"step": 2, "kind": "load-step", "factor": 1.2, "bus": 7},
        {"step": 3, "kind": "line-close", "line": 3},
    ]
    added = {"bus": 9, "linear_cost": 1, "max_p_mw": 5, "min_q_mvar": -2, "max_q_mvar": 2}
    given = {"profile": "simbench-week", "steps": 4, "events": events, "units": [added]}
    results = fast(grid=(net := case("case30")), reactive=True, voltage_limits=True, **given)
    untouched = copy.deepcopy(net.load)
    for step, voltages in zip(results.steps.itertuples(), results.voltages.to_numpy(), strict=True):
        pp.runpp(own := results.net(step.time))
        p_mw = results.dispatch[results.dispatch.time == step.time].set_index("unit").p_mw
        assert own.res_load.p_mw.sum() == pytest.approx(step.demand_mw)
        assert own.res_ext_grid.p_mw[0] == pytest.approx(p_mw["ext_grid:0"], abs=0.005)
        assert list(own.res_bus.vm_pu) == pytest.approx(list(voltages[1:]), abs=1e-5)
    assert net.load.equals(untouched)


def test_a_time_may_be_text_in_the_runs_zone(study):
    results = study(grid="case9", lossless=True, start="2026-06-01 12:00", timezone="Europe/Berlin")
    assert results.net("2026-06-01 12:00").load.p_mw.sum() == pytest.approx(315)
    with pytest.raises(InputError, match="No interval begins at"):
        results.net("2026-06-01 12:00+00:00")


def test_no_net_is_passed_off_as_a_result(study):
    results = study(grid="case9", lossless=True, load_scale=5)
    with pytest.warns(DispatchWarning, match="is shortfall"):
        results.net(results.steps.time[0])
    (results.folder / "loads.npz").write_text("broken")
    with (
        pytest.raises(InputError, match=r"loads\.npz has been changed"),
        pytest.warns(DispatchWarning),
    ):
        open_results(results.folder).net(results.steps.time[0])
    with pytest.raises(InputError, match="Only a study with a grid"):
        (results := study(**SIX_UNITS)).net(results.steps.time[0])
