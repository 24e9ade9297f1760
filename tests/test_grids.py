"""Real nets, grid files and cost tables."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import scipy.io
from pandapower.toolbox import nets_equal

from mosaik_consensus_ed import InputError
from mosaik_consensus_ed.grids.sources import load_net

from . import oracle
from .grids import case, messy, three_units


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
    assert results.summary["warnings"] == [
        "No slack supplies bus 4, so the demand there is left out."
    ]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda net: pp.create_xward(net, 1, 1, 1, 1, 1, 1, 1, 1.0), "xward:0"),
        (lambda net: pp.create_dcline(net, 0, 3, 10, 1, 1, 1, 1), "dcline:0"),
        (
            lambda net: pp.create_load(net, 1, 5, const_z_p_percent=50),
            "load:1 depends on the voltage",
        ),
        (lambda net: pp.create_load(net, 1, np.nan), "bus 1"),
        (lambda net: pp.create_line_from_parameters(net, 0, 3, 1, 0, 0, 0, 1), "line:3"),
        (lambda net: net.poly_cost.drop(0, inplace=True), "ext_grid:0 balances the grid"),
        (lambda net: net.poly_cost.drop([0, 1, 2], inplace=True), "--costs"),
        (
            lambda net: net.gen.drop(columns="max_p_mw", inplace=True),
            "gen:0 has a cost but no limits",
        ),
        (lambda net: net.ext_grid.drop(0, inplace=True), "no slack"),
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


MATPOWER = {
    "baseMVA": 100.0,
    "bus": [
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9],
        [2, 2, 30, 5, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
        [7, 1, 90, 20, 2, 4, 1, 1, 0, 0, 1, 1.1, 0.9],
    ],
    "gen": [
        [1, 50, 0, 99, -99, 1.02, 100, 1, 200, 0],
        [2, 0, 0, 99, -99, 1.01, 100, 0, 60, 0],
        [2, 40, 0, 99, -99, 1.01, 100, 1, 60, 10],
    ],
    "branch": [
        [1, 2, 0.01, 0.08, 0.05, 0, 0, 0, 0.95, 2, 1, -360, 360],
        [2, 7, 0.02, 0.1, 0.04, 0, 0, 0, 0, 0, 1, -360, 360],
        [1, 7, 0.03, 0.2, 0, 0, 0, 0, 0, 0, 1, -360, 360],
        [1, 7, 0.03, 0.2, 0, 0, 0, 0, 0, 0, 0, -360, 360],
    ],
    "gencost": [
        [2, 0, 0, 3, 0.1, 20, 7, 0],
        [2, 0, 0, 2, 1, 0, 0, 0],
        [1, 0, 0, 2, 10, 500, 60, 1000],
        *[[2, 0, 0, 2, 3, 0, 0, 0]] * 3,
    ],
}


def matpower_text(case, row_end=";  % a comment\r\n", gap="\t"):
    tables = (
        f"mpc.{name} = [\n{row_end.join(gap.join(map(str, row)) for row in rows)}];"
        for name, rows in case.items()
        if name != "baseMVA"
    )
    return "function mpc = small\n% mpc.bus = [1 2];\nmpc.baseMVA = 100;\n" + "\n".join(tables)


@pytest.mark.parametrize("form", ["m", "one-line m", "mat"])
def test_matpower_files_obey_matpowers_equations(study, tmp_path, form):
    path = tmp_path / f"small.{form.split()[-1]}"
    if form == "mat":
        scipy.io.savemat(path, {"mpc": MATPOWER})
    else:
        path.write_text(
            matpower_text(MATPOWER) if form == "m" else matpower_text(MATPOWER, "; ", ", "),
            "utf-8-sig",
        )
    results = study(grid=path)
    p_mw = oracle.setpoints(results)
    assert results.steps.status[0] == "settled"
    assert results.steps.cost_per_h[0] == pytest.approx(
        1000 + 7 + 20 * p_mw.iloc[0] + 0.1 * p_mw.iloc[0] ** 2
    )
    assert "reactive" in results.summary["warnings"][0]

    with pytest.warns(match="reactive"):
        net = load_net(path)
    net.gen["p_mw"] = 60.0
    pp.runpp(net)
    voltage = dict(
        zip(
            (1, 2, 7),
            net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree)),
            strict=True,
        )
    )
    leaving = {1: 0, 2: 0, 7: (2 + 4j) / 100 * voltage[7]}
    for a, b, r, x, charging, *_, ratio, shift, on, _, _ in MATPOWER["branch"]:
        series, tap = on / (r + 1j * x), (ratio or 1) * np.exp(1j * np.radians(shift))
        leaving[a] += (series + 0.5j * charging) * voltage[a] / abs(tap) ** 2 - series * voltage[
            b
        ] / tap.conjugate()
        leaving[b] += (series + 0.5j * charging) * voltage[b] - series * voltage[a] / tap
    power = [100 * voltage[bus] * np.conj(leaving[bus]) for bus in (1, 2, 7)]
    assert [power[0].real, power[1].real, power[2]] == pytest.approx(
        [p_mw.iloc[0], 30, -90 - 20j], abs=2e-3
    )


def test_matpower_code_and_cubic_costs_are_refused(tmp_path):
    path = tmp_path / "small.m"
    path.write_text(
        matpower_text(MATPOWER) + "\nmpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;"
    )
    with pytest.raises(InputError, match="MATLAB code"):
        load_net(path)
    cubic = copy.deepcopy(MATPOWER) | {"gencost": [[2, 0, 0, 4, 1, 1, 1, 1]] * 3}
    path.write_text(matpower_text(cubic))
    with pytest.raises(InputError, match="ext_grid:0 has a cubic"):
        load_net(path)


COSTS = pd.DataFrame(
    {
        "unit": ["ext_grid:0", "gen:0", "Müller"],
        "fixed_cost": [561, 310, 78],
        "linear_cost": [7.92, 7.85, 7.97],
        "quadratic_cost": [0.001562, 0.00194, 0.00482],
    }
)
SAVINGS = {
    "plain": lambda path: COSTS.to_csv(path, index=False),
    "German": lambda path: COSTS.to_csv(path, index=False, sep=";", decimal=",", encoding="cp1252"),
    "Unicode text": lambda path: COSTS.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "titled": lambda path: path.write_text(
        "Costs,,,\n\n"
        + COSTS.rename(columns=lambda c: f" {c.title().replace('_', ' ')}").to_csv(index=False),
        "utf-8-sig",
    ),
    "with a further column": lambda path: COSTS.assign(owner="x").to_csv(path, index=False),
    "with pandas' index": lambda path: COSTS.to_csv(path),
    "workbook": lambda path: COSTS.to_excel(path.open("wb"), index=False, startrow=2, startcol=1),
}


@pytest.fixture
def costless():
    net = three_units()
    net.poly_cost = net.poly_cost.iloc[:0]
    net.gen.loc[1, "name"] = "Müller"
    return net


@pytest.mark.parametrize("saving", SAVINGS)
def test_cost_tables_as_people_save_them(study, tmp_path, costless, saving):
    SAVINGS[saving](tmp_path / "costs")
    assert study(grid=costless, costs=tmp_path / "costs", lossless=True).steps.cost_per_h[
        0
    ] == pytest.approx(8194.356, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unit,linear_cots\next_grid:0,5", "row 1.*Did you mean 'linear_cost'"),
        ("unit,linear_cost\next_grid:0,5\ngen:9,5", "row 3.*no unit 'gen:9'"),
        ("unit,linear_cost\next_grid:0,cheap", "row 2: linear_cost is 'cheap'"),
        ("unit,linear_cost\next_grid:0,5\next_grid:0,6", "row 3 repeats"),
        ("unit,linear_cost\next_grid:0,5,5", "row 2 has more cells"),
        ("unit,linear_cost,min_p_mw\next_grid:0,5,700", "row 2.*min_p_mw is 700"),
        ("unit;linear_cost\next_grid:0;1,500", "--decimal"),
        ("unit,max_p_mw\next_grid:0,5", "row 2.*has no cost"),
    ],
)
def test_faults_in_a_cost_table(study, tmp_path, costless, text, message):
    (tmp_path / "costs.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        study(grid=costless, costs=tmp_path / "costs.csv")


def test_fast_refuses_a_grid_that_it_cannot_reproduce(fast):
    net = messy()
    pp.set_user_pf_options(net, neglect_open_switch_branches=True)
    with pytest.raises(InputError, match="does not reproduce"):
        fast(grid=net)


@pytest.mark.parametrize("grid", ["case118", "case300"])
def test_both_grid_simulators_agree(study, fast, grid):
    given = {
        "grid": case(grid),
        "profile": "simbench-week",
        "column": "mv_urban",
        "start": "2016-01-18T07:00",
        "steps": 6,
    }
    ours, theirs = fast(**given), study(**given)
    assert set(ours.steps.status) == {"settled"}
    assert list(ours.dispatch.p_mw) == pytest.approx(list(theirs.dispatch.p_mw), abs=0.01)
