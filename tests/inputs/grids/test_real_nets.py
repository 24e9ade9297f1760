"""Real nets and grid files."""

import numpy as np
import pandapower as pp
import pytest
from pandapower.toolbox import nets_equal

from mosaik_consensus_ed import InputError
from tests.helpers import oracle
from tests.helpers.grids import case, messy, three_units

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("simulator", ["mosaik-pandapower", "fast"])
@pytest.mark.parametrize("method", ["optimal", "paper", "central-optimal", "opf"])
def test_a_messy_net_balances_in_plain_pandapower(study, method, simulator):
    net = messy()
    results = study(grid=net, method=method, grid_simulator=simulator, gain=0.05)
    step = results.steps.iloc[0]
    assert step.status == "settled"
    assert nets_equal(net, messy())
    replayed, cost, slack_off_mw = oracle.replay(net, oracle.setpoints(results))
    assert slack_off_mw < 1e-4 * step.demand_mw
    assert step.cost_per_h == pytest.approx(cost, rel=2e-5)
    assert step.demand_mw == pytest.approx(0.9 * 68 + 3 - 2 + 1.5)
    loading = results.branches.set_index("branch").loading_percent
    for name, percent in loading.groupby(lambda name: ":".join(name.split(":")[:2])).max().items():
        table, index = name.split(":")
        assert percent == pytest.approx(
            replayed[f"res_{table}"].loading_percent[int(index)], rel=1e-5
        )


def test_no_nudge_improves_the_messy_nets_dispatch(fast):
    p_mw = oracle.setpoints(fast(grid=messy()))
    cost = oracle.replay(messy(), p_mw)[1]
    for unit in ("gen:7", "sgen:1", "sgen:3", "sgen:4"):
        for nudge_mw in (-0.3, 0.3):
            assert oracle.replay(messy(), p_mw + nudge_mw * (p_mw.index == unit))[1] > cost


def test_closing_a_line_closes_its_switch(study):
    net = messy()
    net.trafo["shift_degree"] = 0.0
    results = study(grid=net, steps=2, events=[{"step": 1, "kind": "line-close", "line": 11}])
    assert set(results.steps.status) == {"settled"}
    net.switch.loc[net.switch.et == "l", "closed"] = True
    assert oracle.replay(net, oracle.setpoints(results))[2] < 1e-3


def test_several_external_grids_are_all_dispatched(study):
    net = three_units()
    second = pp.create_ext_grid(net, 3, min_p_mw=0, max_p_mw=70)
    pp.create_poly_cost(net, second, "ext_grid", 1)
    results = study(grid=net)
    assert results.steps.status[0] == "settled"
    assert oracle.setpoints(results)["ext_grid:1"] == pytest.approx(70)
    assert "ext_grid:1" in results.summary["warnings"][0]


def test_an_island_without_a_slack(study):
    net = three_units(400)
    pp.create_load(net, 0, 200)
    pp.create_load(net, pp.create_bus(net, 230), 9)
    net.line.loc[0, "in_service"] = False
    results = study(grid=net)
    assert results.steps.status[0] == "settled"
    assert results.steps.demand_mw[0] == pytest.approx(600)
    promoted, dark = results.summary["warnings"]
    assert promoted.startswith("Made the slack of an island that has none: gen:0.")
    assert dark == "No slack supplies bus 4, so the demand there is left out, as unserved_mw."


def test_what_is_off_or_cut_off_changes_nothing(study):
    net = three_units()
    spare = pp.create_bus(net, 230)
    pp.create_line_from_parameters(net, 0, 3, 1, 0, 0, 0, 1, in_service=False)
    pp.create_ext_grid(net, pp.create_bus(net, 230))
    pp.create_ext_grid(net, pp.create_bus(net, 230, in_service=False))
    lonely = pp.create_gen(net, spare, 20, min_p_mw=10, max_p_mw=30)
    pp.create_poly_cost(net, lonely, "gen", 1, cp0_eur=500)
    pp.create_gen(net, spare, 5)
    concave = pp.create_gen(net, 1, 20, max_p_mw=30, in_service=False)
    pp.create_poly_cost(net, concave, "gen", 1, cp2_eur_per_mw2=-1)
    results = study(grid=net)
    assert results.summary["warnings"] == []
    assert list(results.steps.status) == ["settled"]
    least_cost = oracle.optimal_power_flow(three_units()).res_cost
    assert results.steps.cost_per_h[0] == pytest.approx(least_cost, rel=1e-5)


def test_islands_keep_their_slacks_until_a_line_joins_them(study):
    net = three_units(400)
    pp.create_load(net, 0, 200)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 3, min_p_mw=0, max_p_mw=70), "ext_grid", 1)
    net.line.loc[0, "in_service"] = False
    events = [
        {"step": 1, "kind": "line-close", "line": 0},
        {"step": 2, "kind": "line-open", "line": 0},
    ]
    results = study(grid=net, steps=3, events=events)
    assert results.summary["warnings"] == []
    assert set(results.steps.status) == {"settled"}
    for row in (0, 2):
        assert oracle.replay(net, oracle.setpoints(results, row))[2] < 0.02
    net.line["in_service"] = True
    net.ext_grid.loc[1, "in_service"] = False
    pp.create_poly_cost(net, pp.create_gen(net, 3, 70, min_p_mw=0, max_p_mw=70), "gen", 1)
    net.poly_cost = net.poly_cost.drop(3)
    least_cost = oracle.optimal_power_flow(net).res_cost
    assert results.steps.cost_per_h[1] == pytest.approx(least_cost, rel=1e-5)


def test_an_absent_limit_is_none(study):
    net = three_units(1400)
    net.gen = net.gen.drop(columns="max_p_mw")
    pp.create_poly_cost(
        net,
        pp.create_storage(net, 3, 0, 1, controllable=True),
        "storage",
        -9.5,
        cp2_eur_per_mw2=0.01,
    )
    # With no limit in force, all marginal costs are equal.
    linear, quadratic = np.array([[7.92, 7.85, 7.97, 9.5], [0.001562, 0.00194, 0.00482, 0.01]])
    price = (1400 - 600 + (linear / 2 / quadratic)[1:].sum()) / (0.5 / quadratic)[1:].sum()
    expected_mw = np.minimum((price - linear) / 2 / quadratic, [600, np.inf, np.inf, np.inf])
    found_mw = oracle.setpoints(study(grid=net, lossless=True))
    assert list(found_mw) == pytest.approx(list(expected_mw), abs=0.01)


@pytest.mark.parametrize("method", ["optimal", "lambda-iteration"])
def test_a_cost_that_falls_without_end_is_no_result(study, method):
    net = three_units()
    net.poly_cost["cp2_eur_per_mw2"] = 0.0
    net.ext_grid["min_p_mw"] = net.gen["max_p_mw"] = np.nan
    step = study(grid=net, lossless=True, method=method).steps.iloc[0]
    assert step.status == "not-settled"
    assert "falls without end" in step.detail


@pytest.mark.parametrize("limit_mw", [np.nan, 1e3, 4e4, 1e9])
@pytest.mark.parametrize("method", ["optimal", "lambda-iteration"])
@pytest.mark.parametrize("lossless", [True, False])
def test_a_few_kilowatts_from_a_vast_range(fast, limit_mw, method, lossless):
    net = pp.create_empty_network()
    pp.create_line(net, *pp.create_buses(net, 2, 0.4), 0.0001, "NAYY 4x150 SE")
    pp.create_poly_cost(
        net, pp.create_ext_grid(net, 0, min_p_mw=-limit_mw, max_p_mw=limit_mw), "ext_grid", 50
    )
    pp.create_load(net, 1, 0.002)
    steps = fast(grid=net, method=method, lossless=lossless, profile="simbench-week", steps=8).steps
    assert set(steps.status) == {"settled"}
    assert list(steps.generation_mw) == pytest.approx(list(steps.demand_mw), abs=2e-8)


@pytest.mark.parametrize("own_mw", [0, 30])
def test_a_controllable_element_without_a_cost_is_named(study, own_mw):
    net = three_units()
    pp.create_sgen(net, 3, own_mw, min_p_mw=0, max_p_mw=80, controllable=True)
    pp.create_gen(net, 2, 0, min_p_mw=0, max_p_mw=0)  # a condenser has nothing to dispatch
    results = study(grid=net, lossless=True)
    assert results.steps.demand_mw[0] == 850 - own_mw
    assert [text.split(".")[0] for text in results.summary["warnings"]] == [
        "Not dispatched, and not counted in the cost: sgen:0"
    ]


def test_a_loads_cost_is_that_of_its_own_power(study):
    net = three_units()
    index = pp.create_load(net, 3, 0, min_p_mw=0, max_p_mw=500, controllable=True)
    pp.create_poly_cost(net, index, "load", -10, cp0_eur=7, cp2_eur_per_mw2=0.01)
    step = (results := study(grid=net, lossless=True)).steps.iloc[0]
    p_mw = oracle.setpoints(results)
    assert -p_mw["load:1"] == pytest.approx((10 - step.price) / 0.02, abs=0.01)
    costs, own_mw = net.poly_cost, p_mw.abs().to_numpy()
    cost = (costs.cp0_eur + costs.cp1_eur_per_mw * own_mw + costs.cp2_eur_per_mw2 * own_mw**2).sum()
    assert step.cost_per_h == pytest.approx(cost)


@pytest.mark.parametrize("simulator", ["mosaik-pandapower", "fast"])
def test_every_kind_of_load_is_scaled(study, simulator):
    def with_loads(factor):
        net = oracle.scaled(three_units(500), factor)
        pp.create_motor(net, 3, 20, 0.8, 90, loading_percent=60, scaling=factor)
        pp.create_asymmetric_load(net, 2, 5, 6, 7, 1, 2, 3, scaling=factor)
        pp.create_asymmetric_sgen(net, 2, 1, 2, 3)
        pp.create_ward(net, 3, 9 * factor, 4 * factor, 2, 1)
        pp.create_xward(net, 3, 8 * factor, 3 * factor, 2, 1, 5, 50, 1.0)
        return net

    events = [{"step": 1, "kind": "load-step", "factor": 0.5}]
    results = study(
        grid=with_loads(1), load_scale=1.6, steps=2, events=events, grid_simulator=simulator
    )
    for row, factor in enumerate((1.6, 0.8)):
        step = results.steps.iloc[row]
        replayed, _, off_mw = oracle.replay(with_loads(factor), oracle.setpoints(results, row))
        assert step.demand_mw == pytest.approx(factor * (500 + 20 * 0.6 / 0.9 + 18 + 9 + 8) - 6)
        assert step.losses_mw == pytest.approx(oracle.losses_mw(replayed), rel=1e-6)
        assert off_mw < 0.01


def test_a_profile_is_clipped_where_the_net_enforces_limits(study, tmp_path):
    net = three_units()
    pp.create_sgen(net, 3, 90, max_p_mw=40, scaling=0.5)
    pp.set_user_pf_options(net, enforce_p_lims=True)
    assert study(grid=net).steps.demand_mw[0] == pytest.approx(850 - 20)
    (tmp_path / "sun.csv").write_text("time,sgen:0\n2016-01-01 00:00,5\n2016-01-01 01:00,70")
    steps = study(grid=net, profile=tmp_path / "sun.csv").steps
    assert list(steps.demand_mw) == pytest.approx([845, 830])


def heat(net):
    net.line["tdpf"] = True
    pp.set_user_pf_options(net, tdpf=True)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda net: pp.set_user_pf_options(net, ac=False), "ac=False"),
        (heat, "line:0, line:1, line:2 changes with the current"),
        (lambda net: net.update(load=net.load.assign(p_mw="much")), "load:0 has the p_mw 'much'"),
        (lambda net: net.update(gen=net.gen.assign(slack="no?")), "gen:0 has the slack 'no.'"),
        (lambda net: pp.create_load(net, 1, np.nan), "bus 1"),
        (lambda net: pp.create_line_from_parameters(net, 0, 3, 1, 0, 0, 0, 1), "line:3"),
        (lambda net: net.poly_cost.drop(0, inplace=True), "ext_grid:0 balances the grid"),
        (lambda net: net.poly_cost.drop([0, 1, 2], inplace=True), "costs="),
        (lambda net: net.update(ext_grid=net.ext_grid[:0], gen=net.gen[:0]), "no slack"),
    ],
)
def test_what_cannot_be_modelled_is_named(study, spoil, message):
    net = three_units()
    spoil(net)
    with pytest.raises(InputError, match=message):
        study(grid=net)


@pytest.mark.parametrize(("name", "save"), [("grid.json", pp.to_json), ("grid.xlsx", pp.to_excel)])
def test_pandapower_files(study, tmp_path, name, save):
    save(case("case9"), str(tmp_path / name))
    assert study(grid=tmp_path / name).steps.cost_per_h[0] == pytest.approx(5316.04, rel=1e-5)


@pytest.mark.parametrize("name", ["grid.json", "grid.xlsx", "grid.m", "grid.mat"])
def test_a_file_that_is_no_grid(cli, tmp_path, name):
    (tmp_path / name).write_text("[1, 2]")
    status, text = cli("run", "--grid", name)
    assert status == 2
    assert name in text
