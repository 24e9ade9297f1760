"""The DC model, against pandapower's own."""

import numpy as np
import pandapower as pp
import pytest

from mosaik_consensus_ed import InputError
from tests.helpers.grids import case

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


def ring():
    """Three buses, with a cheap source at the first, and a town with a dear unit at the second."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 10)
    unit = pp.create_sgen(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=20)
    pp.create_poly_cost(net, unit, "sgen", 50)
    pp.create_load(net, 1, 10)
    for far in (1, 2):
        pp.create_line_from_parameters(net, 0, far, 1, 0.4, 0.3, 0, 0.2, max_loading_percent=100)
    return net


def resistive_line(net, ends=(1, 2), **more):
    return pp.create_line_from_parameters(net, *ends, 1, 0.4, 0, 0, 1, **more)


def resistive_trafo(net, **more):
    return pp.create_transformer_from_parameters(net, 1, 2, 10, 20, 20, 1, 1, 0, 0, **more)


@pytest.mark.parametrize(
    ("name", "add"),
    [
        ("line:2", resistive_line),
        ("trafo:0", resistive_trafo),
        ("impedance:0", lambda net: pp.create_impedance(net, 1, 2, 0.01, 0, 10)),
        ("xward:0", lambda net: pp.create_xward(net, 2, 0, 0, 0, 0, 1, 0, 1)),
    ],
)
def test_a_branch_with_no_reactance_is_named(study, name, add):
    add(net := ring())
    with pytest.raises(InputError, match=f"reactance of {name} is zero.*Give a small one"):
        study(grid=net, power_flow="dc")


def test_so_is_one_that_an_event_closes_or_gives_power(study):
    net = ring()
    resistive_line(net, in_service=False)
    closing = {"steps": 2, "power_flow": "dc"}
    with pytest.raises(InputError, match=r"Event 1 \(line-close 2\): The reactance of line:2"):
        study(grid=net, events=[{"step": 1, "kind": "line-close", "line": 2}], **closing)
    net.line.loc[1, "in_service"] = False
    resistive_line(net, (2, pp.create_bus(net, 20.0)))
    with pytest.raises(InputError, match="reactance of line:3"):
        study(grid=net, events=[{"step": 1, "kind": "line-close", "line": 1}], **closing)


@pytest.mark.parametrize("method", ["optimal", "central-optimal", "ipopt"])
def test_one_that_carries_nothing_is_no_fault(study, method):
    net = ring()
    resistive_line(net, in_service=False)
    pp.create_switch(net, 1, resistive_line(net), "l", closed=False)
    resistive_line(net, pp.create_buses(net, 2, 20.0))
    resistive_trafo(net, in_service=False)
    pp.create_switch(net, 2, resistive_trafo(net), "t", closed=False)
    step = study(grid=net, method=method, **DC).steps.iloc[0]
    rating_mw = 3**0.5 * 20 * 0.2
    assert step.status == "settled"
    assert step.cost_per_h == pytest.approx(10 * rating_mw + 50 * (10 - rating_mw), rel=1e-5)


@pytest.mark.parametrize("method", ["optimal", "central-optimal", "ipopt"])
@pytest.mark.parametrize("angles", [False, "auto"])
def test_phase_shifts_count_whatever_the_nets_options_say(study, angles, method):
    net = ring()
    pp.create_transformer_from_parameters(net, 2, 1, 40, 20, 20, 0.1, 4, 0, 0, shift_degree=0.1)
    pp.set_user_pf_options(net, calculate_voltage_angles=angles)
    results = study(grid=net, method=method, **DC)
    pp.rundcpp(own := results.net(results.steps.time[0]))
    assert own.res_line.loading_percent[0] == pytest.approx(100, abs=1e-2)
    cost_per_h = 10 * own.res_ext_grid.p_mw[0] + 50 * own.res_sgen.p_mw[0]
    assert results.steps.cost_per_h[0] == pytest.approx(cost_per_h, rel=1e-5)
