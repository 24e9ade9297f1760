"""Limits on angles and on units' capability, reactive sources, and limits that are dear to keep."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import InputError, add_dispatch, run_study
from tests.helpers.grids import case
from tests.helpers.paths import shared
from tests.helpers.town import of, said, series
from tests.helpers.weak_feeder import feeder, with_curve
from tests.helpers.worlds import SWITCHABLE, new_world, run_to_the_end, start_grid

pytestmark = pytest.mark.slow
METHODS = ["optimal", "ipopt"]
ALL = {"line_limits": True, "branch_limit": "power", "voltage_limits": True, "reactive": True}
WAYS = {
    "optimal": {},
    "ipopt": {"method": "ipopt"},
    "bad links": {"link_loss": 0.3, "link_delay": 2},
    "a horizon": {"horizon": 3, "steps": 3},
    "ipopt with a horizon": {"horizon": 3, "steps": 3, "method": "ipopt"},
    "mango": {"runtime": "mango"},
}


def flow(p_mw, q_mvar=0.0):
    """The feeder with this injected at its end."""
    net = feeder()
    pp.create_sgen(net, 1, p_mw, q_mvar)
    pp.runpp(net, tolerance_mva=1e-11)
    return net


def least_on(curve, low, high, price=0.0):
    """The cheapest point of a curve of (P, Q), by plain power flows."""

    def cost(x):
        return 50 * flow(*curve(x)).res_ext_grid.p_mw[0] + price * curve(x)[0]

    found = scipy.optimize.minimize_scalar(cost, bounds=(low, high), options={"xatol": 1e-6})
    return pytest.approx(curve(found.x), abs=2e-3)


def point(results, unit="added:0"):
    return of(results, unit)[-1], of(results, unit, "q_mvar")[-1]


# Angles


def with_angle_limit(degree, is_turned=False):
    net = feeder()
    if is_turned:
        net.line[["from_bus", "to_bus", "min_angle_degree"]] = 1, 0, -degree
    else:
        net.line["max_angle_degree"] = degree
    return net


DEAR = {"bus": 1, "linear_cost": 200, "max_p_mw": 4}


@pytest.mark.parametrize("way", WAYS)
def test_an_angle_is_kept(fast, way):
    net = with_angle_limit(1.0, is_turned=way in ("ipopt", "bad links"))
    results = fast(grid=net, units=[DEAR], angle_limits=True, **WAYS[way])
    assert set(results.steps.status) == {"settled"}
    assert flow(of(results, "added:0")[-1]).res_bus.va_degree[1] == pytest.approx(-1, abs=1e-4)
    assert set(results.steps.at_angle_limit) == {"line:0"}


@pytest.mark.parametrize("method", METHODS)
def test_an_angle_that_cannot_be_kept_is_the_status(cli, tmp_path, method):
    pp.to_json(with_angle_limit(0.5), "net.json")
    (tmp_path / "costs.csv").write_text("bus,linear_cost,max_p_mw\n1,200,1\n")
    words = "--grid", "net.json", "--costs", "costs.csv", "--method", method, "--out", "out"
    status, printed = cli("run", *words, "--angle-limits")
    assert (status, "is angle-limited line:0" in printed) == (3, True)
    assert list(pd.read_csv("out/dispatch.csv").p_mw)[1] == pytest.approx(1)
    assert "<td>line:0</td><td>Angle</td>" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_angle_limits_that_cannot_count(study):
    with pytest.raises(
        InputError, match=r"'opf' cannot keep limits on angles.*optimal, ipopt, milp"
    ):
        study(grid=feeder(), angle_limits=True, method="opf")
    assert "say angle_limits=True" in said(study(grid=with_angle_limit(1.0)))
    assert "has nothing to keep" in said(study(grid=feeder(), angle_limits=True))


@pytest.mark.parametrize(
    ("name", "cost_per_h"),
    {
        "case3_lmbd__api": 11_242,
        "case5_pjm__sad": 26_109,
        "case14_ieee__sad": 2_776.8,
        "case24_ieee_rts__sad": 76_918,
        "case118_ieee__sad": 105_160,
        "case300_ieee__sad": 565_700,
        "case1888_rte": 1_402_500,
    }.items(),
)
def test_pglibs_published_costs(fast, name, cost_per_h):
    step = fast(grid=shared(f"pglib/pglib_opf_{name}.m"), angle_limits=True, **ALL).steps.iloc[0]
    assert (step.status, step.cost_per_h) == ("settled", pytest.approx(cost_per_h, rel=1e-4))
    assert step.rounds < 15_000


# Apparent power and capability curves

INVERTER = {"bus": 1, "linear_cost": 45, "max_s_mva": 2}


@pytest.fixture(scope="module")
def on_the_circle():
    return least_on(lambda angle: (2 * np.cos(angle), 2 * np.sin(angle)), 0, np.pi / 2, 45)


@pytest.mark.parametrize("way", WAYS)
def test_an_inverter_keeps_its_apparent_power(fast, on_the_circle, way):
    results = fast(grid=feeder(), units=[INVERTER], reactive=True, **WAYS[way])
    assert set(results.steps.status) == {"settled"}
    assert point(results) == on_the_circle
    assert set(results.steps.at_capability) == {"added:0"}


@pytest.mark.coupling
def test_an_inverter_in_a_world(tmp_path, on_the_circle):
    with new_world(SWITCHABLE) as world:
        grid = start_grid(world, feeder())
        add_dispatch(world, grid, units=[INVERTER], reactive=True, out=tmp_path)
        results, _ = run_to_the_end(world, 1800, tmp_path)
    assert (set(results.steps.status), point(results)) == ({"settled"}, on_the_circle)


@pytest.mark.parametrize("how", [{}, {"method": "central-optimal"}, {"lossless": True}])
def test_without_reactive_a_rating_limits_the_active_power(study, how):
    net = feeder()
    pp.create_sgen(net, 1, 0, 0.6, sn_mva=1)
    units = [{"unit": "sgen:0", "linear_cost": 0, "max_s_mva": "rated"}]
    results = study(grid=net, units=units, **how)
    assert (of(results, "sgen:0"), said(results)) == (pytest.approx([0.8], abs=1e-4), "")


def test_a_gen_whose_voltage_needs_too_much_is_the_status(study):
    net = feeder()
    pp.create_gen(net, 1, 0, 1.0)
    results = study(grid=net, units=[{"unit": "gen:0", "linear_cost": 0, "max_s_mva": 2}])
    assert list(results.steps.status) == ["s-limited gen:0"]


def test_a_rating_that_cannot_count_is_refused(study):
    with pytest.raises(InputError, match="added:0 has no sn_mva in the net"):
        study(grid=feeder(), units=[INVERTER | {"max_s_mva": "rated"}])
    with pytest.raises(InputError, match="max_s_mva is 2"):
        study(grid=feeder(), units=[INVERTER | {"min_p_mw": 3}])
    with pytest.raises(InputError, match="'opf' cannot keep the capability curve or max_s_mva"):
        study(grid=feeder(), units=[INVERTER], reactive=True, method="opf")


@pytest.mark.parametrize("way", WAYS)
def test_a_capability_curve_holds(fast, way):
    curve = [0.0, 1.0, 2.0], [2.5, 2.3, 0.2]
    results = fast(grid=with_curve(*curve), reactive=True, **WAYS[way])
    best = least_on(lambda p_mw: (p_mw, np.interp(p_mw, *curve)), 0, 2, 50)
    assert (set(results.steps.status), point(results, "sgen:0")) == ({"settled"}, best)
    assert "convex" not in said(results)


def test_of_a_curve_that_is_not_convex_a_part_is_used(fast):
    curve = [0.0, 0.2, 0.4, 2.0], [0.0, 0.0, 1.0, 1.0]
    results = fast(grid=with_curve(*curve), reactive=True)
    p_mw, q_mvar = point(results, "sgen:0")
    assert "is not convex, so only a convex part" in said(results)
    assert (p_mw, results.steps.status[0]) == (pytest.approx(2), "settled")
    assert q_mvar <= np.interp(p_mw, *curve) + 1e-6


CURVED = """function mpc = curved
mpc.version = '2';
mpc.baseMVA = 1;
mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1 1; 2 2 5 4 0 0 1 1 0 20 1 1.2 0.8];
mpc.gen = [1 0 0 99 -99 1 1 1 99 -99 0 0 0 0 0 0; 2 1 0 2.2 -2.2 1 1 1 2 0 0 2 -4 4 -0.2 0.2];
mpc.gen(:, 21) = 0;
mpc.branch = [1 2 0.01 0.015 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 50 0; 2 0 0 2 50 0];
"""


@pytest.mark.parametrize("method", METHODS)
def test_matpowers_curve_holds_beside_the_plain_limits(study, tmp_path, method):
    (tmp_path / "curved.m").write_text(CURVED)
    results = study(grid=tmp_path / "curved.m", reactive=True, method=method)
    best = least_on(lambda p_mw: (p_mw, min(4 - 1.9 * p_mw, 2.2)), 0, 2, 50)
    assert (results.steps.status[0], point(results, "gen:0")) == ("settled", best)


@settings(max_examples=8)
@given(
    sizes=st.lists(st.sampled_from([0.5, 1.0, 1.7]), min_size=3, max_size=3),
    prices=st.lists(st.integers(20, 90), min_size=4, max_size=4),
    sun=st.lists(st.sampled_from([0.0, 0.4, 1.0, 3.0]), min_size=4, max_size=4),
)
def test_units_with_ratings_share_a_bus_and_a_horizon(tmp_path_factory, sizes, prices, sun):
    """A lossy store with a ramp, a plant with kinks, a roof, and one with no rating."""
    folder = tmp_path_factory.mktemp("rated")
    store = {"capacity_mwh": 2, "charge_efficiency": 0.9, "ramp_mw_per_min": 0.02}
    rows = [store, {"cost_points": "0:0 0.3:9 0.8:34 2:130"}, {"linear_cost": 0, "name": "Roof"}]
    units = [row | {"bus": 1, "max_s_mva": mva} for row, mva in zip(rows, sizes, strict=True)]
    units += [{"bus": 1, "linear_cost": 70, "max_p_mw": 1, "min_q_mvar": 0, "max_q_mvar": 0.2}]
    units += [{"unit": "ext_grid:0", "price_column": "spot"}]
    how = {"grid": feeder(), "units": units, "profile": series(folder, spot=prices, Roof=sun)}
    how |= {"horizon": 4, "reactive": True, "grid_simulator": "fast", "reference": "none"}
    ours, central = (run_study(**how, method=name, out=folder / name) for name in METHODS)
    assert set(ours.steps.status) == set(central.steps.status) == {"settled"}
    assert ours.steps.cost_per_h.sum() == pytest.approx(central.steps.cost_per_h.sum(), rel=2e-5)
    for at, mva in enumerate(sizes):
        s_mva = np.hypot(of(ours, f"added:{at}"), of(ours, f"added:{at}", "q_mvar"))
        assert s_mva.max() <= mva * 1.0001


# Reactive power without a cost


@pytest.mark.parametrize("method", [*METHODS, "opf"])
@pytest.mark.parametrize("table", ["gen", "sgen"])
def test_a_source_without_a_cost_gives_reactive_power_as_in_runopp(study, table, method):
    net = case("case9")
    limits = {"min_p_mw": 0, "max_p_mw": 0, "min_q_mvar": -5, "max_q_mvar": 5, "controllable": True}
    index = getattr(pp, f"create_{table}")(net, 4, 0, **limits)
    results = study(grid=net, method=method, **ALL)
    pp.runopp(net)
    assert results.steps.cost_per_h[0] == pytest.approx(net.res_cost, rel=1e-5)
    assert point(results, f"{table}:{index}") == pytest.approx((0, 5), abs=0.02)


def test_such_a_source_keeps_to_its_profile(fast, tmp_path):
    net = feeder()
    pp.create_sgen(net, 1, 1, name="Wind", min_q_mvar=-1, max_q_mvar=1, controllable=True)
    net.poly_cost["cp1_eur_per_mw"], net.ext_grid["min_p_mw"] = 50.0, -9.0
    results = fast(grid=net, profile=series(tmp_path, Town=[5] * 3, Wind=[0, 7, 2]), reactive=True)
    assert of(results, "sgen:0") == pytest.approx([0, 7, 2])
    assert of(results, "sgen:0", "q_mvar") == pytest.approx([1] * 3, abs=1e-4)
    bought_mw = [flow(p_mw, 1).res_ext_grid.p_mw[0] for p_mw in (0, 7, 2)]
    assert of(results, "ext_grid:0") == pytest.approx(bought_mw, abs=1e-4)
    assert "Only reactive power is dispatched without one" in said(results)


@pytest.mark.parametrize("way", WAYS)
def test_a_dc_lines_ends_keep_their_reactive_limits(study, way):
    net = feeder()
    limits = {"min_q_from_mvar": 0, "max_q_from_mvar": 0, "min_q_to_mvar": -1, "max_q_to_mvar": 1}
    pp.create_dcline(net, 0, 1, 2, 5, 0.1, 1.0, 1.1, **limits)
    results, alike = study(grid=net, reactive=True, **WAYS[way]), flow(1.8, 1)
    step = results.steps.iloc[-1]
    assert step.status == "settled"
    assert point(results, "dcline:0:to") == pytest.approx((0, 1), abs=1e-3)
    assert step.generation_mw == pytest.approx(alike.res_ext_grid.p_mw[0] + 2, abs=1e-4)
    assert step.losses_mw == pytest.approx(alike.res_line.pl_mw[0] + 0.2, abs=1e-4)
    assert "Held at their transfer, and not dispatched: dcline:0." in said(results)


def test_rts_gmlc_costs_no_more_than_matpower_finds(fast):
    step = fast(grid=shared("rts-gmlc/RTS_GMLC.m"), **ALL).steps.iloc[0]
    assert (step.status, step.cost_per_h) == ("settled", pytest.approx(231_536.19, rel=1e-4))


# The price of a breach


def with_a_faint_lever(percent):
    """A two-thousandth of the town's import takes the way that has a limit."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 10)
    pp.create_load(net, 1, 100)
    pp.create_lines_from_parameters(net, [0, 0], [1, 1], [0.1, 200], 0.1, 0.4, 0, [9, 1])
    pp.runpp(net)
    net.line.loc[1, "max_i_ka"] = net.res_line.i_ka[1] * percent / 100
    return net


@pytest.mark.parametrize("way", WAYS)
def test_a_limit_that_is_dear_to_keep_is_kept(fast, way):
    units = [DEAR | {"max_p_mw": 80}]
    results = fast(grid=with_a_faint_lever(50), units=units, line_limits=True, **WAYS[way])
    assert set(results.steps.status) == {"settled"}
    assert of(results, "added:0")[-1] == pytest.approx(50, abs=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_a_breach_is_as_small_as_it_can_be_and_no_dearer_than_it_must(fast, method):
    how = {"line_limits": True, "method": method, "steps": 2}
    results = fast(grid=with_a_faint_lever(50), units=[DEAR | {"max_p_mw": 20}], **how)
    assert set(results.steps.status) == {"overloaded line:1"}
    assert of(results, "added:0") == pytest.approx([20, 20], abs=1e-3)
    stuck = fast(grid=with_a_faint_lever(50), **how)
    assert set(stuck.steps.status) == {"overloaded line:1"}
    assert stuck.steps.max_price.max() < 20


def test_ipopt_is_as_exact_after_an_interval_that_broke_its_limits(study):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4, min_vm_pu=0.995, max_vm_pu=1.02)
    mvar_range = {"min_q_mvar": -0.02, "max_q_mvar": 0.02}
    pp.create_ext_grid(net, 0, 1.01, min_p_mw=-0.04, max_p_mw=0.04, **mvar_range)
    pp.create_gen(net, 1, 0, 1.01, min_p_mw=0, max_p_mw=0.03, **mvar_range)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 0.2, 0.2, 0.2, 0, 1)
    pp.create_load(net, 2, 0.025, 0.008, controllable=False)
    pp.create_poly_cost(net, 0, "ext_grid", 46, cp2_eur_per_mw2=60)
    pp.create_poly_cost(net, 0, "gen", 77, cp2_eur_per_mw2=350)
    events = [
        {"step": 0, "kind": "load-step", "factor": 4},
        {"step": 1, "kind": "load-step", "factor": 0.25},
    ]
    limits = {"voltage_limits": True, "reactive": True}
    central = study(grid=net, method="ipopt", steps=2, events=events, **limits).steps
    agents = study(grid=net, **limits).steps
    assert list(central.status) == ["shortfall", "settled"]
    assert central.cost_per_h[1] == pytest.approx(agents.cost_per_h[0], rel=5e-8)
