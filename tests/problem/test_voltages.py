"""Voltage limits, reactive power and limits on apparent power."""

import numpy as np
import pandapower as pp
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import DispatchWarning, InputError, add_dispatch, open_results
from mosaik_consensus_ed.inputs.grids.matpower.m_file import fields_of_m
from mosaik_consensus_ed.inputs.grids.sources import load_net
from mosaik_consensus_ed.study.run import run_scenario
from mosaik_consensus_ed.study.scenario import scenario_of
from tests.helpers import oracle
from tests.helpers.grids import case, solar_feeder, three_units
from tests.helpers.paths import ROOT, shared
from tests.helpers.standard_cases import ALL_LIMITS as ALL
from tests.helpers.worlds import PLAIN, SWITCHABLE, Tape, new_world

# By an Ipopt model that shares no code with this package: without and with reactive power.
FEEDER_COST = {False: -162.0784, True: -198.8556}
# By the same: voltages held and limits on currents. Then PGLib's published AC cost.
PGLIB = {
    "case5_pjm": (17_704.25, 17_552),
    "case14_ieee": (2_201.32, 2_178.1),
    "case24_ieee_rts": (63_583.43, 63_352),
    "case30_as": (811.66, 803.13),
    "case30_ieee": (8_571.63, 8_208.5),
    "case39_epri": (138_405.91, 138_420),
    "case57_ieee": (37_714.06, 37_589),
    "case118_ieee": (97_871.33, 97_214),
    "case300_ieee": (550_097.80, 565_220),
    "case500_goc": (457_349.83, 454_950),
    "case1803_snem": (99_905.93, 98_335),
    "case2312_goc": (442_785.44, 441_330),
}


def assert_feeder_is_optimal(results, reactive):
    assert set(results.steps.status) == {"settled"}
    replayed, cost, _ = oracle.replay_with_reactive(solar_feeder(), results)
    assert cost == pytest.approx(FEEDER_COST[reactive], rel=1e-5)
    assert results.steps.cost_per_h.iloc[-1] == pytest.approx(cost, rel=1e-5)
    assert replayed.res_bus.vm_pu.max() < 1.05001
    assert replayed.res_sgen.q_mvar.abs().max() == pytest.approx(0.5 * reactive, abs=1e-5)


@pytest.mark.parametrize("reactive", [False, True])
@pytest.mark.parametrize(
    "setting",
    [{}, {"link_loss": 0.2}, {"method": "ipopt"}, {"method": "opf"}, {"distributed_slack": True}],
    ids=str,
)
@pytest.mark.slow
def test_the_solar_feeder(study, reactive, setting):
    results = study(grid=solar_feeder(), voltage_limits=True, reactive=reactive, **setting)
    assert_feeder_is_optimal(results, reactive)


@pytest.mark.coupling
@pytest.mark.parametrize("reactive", [False, True])
def test_the_solar_feeder_in_a_time_based_world(tmp_path, reactive):
    with new_world() as world:
        grid = world.start("Grid", step_size=900).Grid(net=solar_feeder())
        add_dispatch(world, grid, out=tmp_path, voltage_limits=True, reactive=reactive)
        tape = Tape(world, [child for child in grid.children if child.type == "Bus"], "Vm[pu]")
        world.run(1800, print_progress=False)
    assert_feeder_is_optimal(open_results(tmp_path), reactive)
    assert list(tape["Vm[pu]"].max(axis=1)) == pytest.approx([1.05, 1.05], abs=1e-5)


def test_the_solar_feeder_when_stepped(fast):
    given = {"coupling": "stepped", "rounds_per_step": 200, "steps": 12}
    steps = fast(grid=solar_feeder(), voltage_limits=True, reactive=True, **given).steps
    assert steps.status.iloc[-1] == "settled"
    assert steps.cost_per_h.iloc[-1] == pytest.approx(FEEDER_COST[True], rel=1e-5)


@pytest.mark.parametrize("more", [[], pytest.param(["--processes"], marks=pytest.mark.slow)])
def test_a_breach_is_told_without_the_flag(cli, tmp_path, more):
    pp.to_json(solar_feeder(), tmp_path / "feeder.json")
    status, text = cli("run", "--grid", "feeder.json", "--out", "out", *more)
    results = open_results(tmp_path / "out")
    vm_pu = oracle.replay(solar_feeder(), oracle.setpoints(results))[0].res_bus.vm_pu
    step = results.steps.iloc[0]
    assert (status, step.status) == (0, "settled")
    assert step.cost_per_h == pytest.approx(-276.7494, rel=1e-5)
    assert (step.min_vm_pu, step.max_vm_pu) == pytest.approx((vm_pu.min(), vm_pu.max()))
    assert set(step.out_of_band.split()) == {f"bus:{bus}" for bus in vm_pu.index[vm_pu > 1.0501]}
    assert list(results.voltages.iloc[0, 1:]) == pytest.approx(list(vm_pu))
    assert text.count("the voltage is outside its limits at bus:17") == 1
    assert "outside its limits" in results.summary["warnings"][-1]
    assert "Grid by voltage" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("method", ["optimal", "ipopt"])
def test_a_band_that_no_dispatch_can_keep(fast, method):
    net = solar_feeder()
    net.load.loc[net.load.bus == 21, "p_mw"] = 3.0  # on a spur without a plant
    results = fast(grid=net, voltage_limits=True, method=method)
    replayed, _, slack_off_mw = oracle.replay(net, oracle.setpoints(results))
    assert list(results.steps.status) == ["out-of-band bus:21"]
    assert slack_off_mw < 1e-4
    assert replayed.res_bus.vm_pu.max() < 1.0501
    idle = oracle.replay(net, oracle.setpoints(results) * 0)[0]
    assert replayed.res_bus.vm_pu[21] > idle.res_bus.vm_pu[21] + 0.002


def broken_limits(path, net):
    """The worst breach in a solved net, by MATPOWER's equations and the file's own limits."""
    bus, branch = (
        np.array(fields_of_m(path.read_text(), path)[name]) for name in ("bus", "branch")
    )
    branch, solved = branch[branch[:, 10] > 0], net.res_bus
    voltage = solved.vm_pu * np.exp(1j * np.radians(solved.va_degree))
    near, far = (voltage[branch[:, end] - 1].to_numpy() for end in (0, 1))
    near = near / np.where(branch[:, 8], branch[:, 8], 1) / np.exp(1j * np.radians(branch[:, 9]))
    series = (near - far) / (branch[:, 2] + 1j * branch[:, 3])
    mva = [
        net.sn_mva * abs(at * (sign * series + 0.5j * branch[:, 4] * at))
        for at, sign in ((near, 1), (far, -1))
    ]
    vm_pu, beyond_mvar = solved.vm_pu[bus[:, 0] - 1].to_numpy(), [0.0]
    for table in ("gen", "sgen", "ext_grid"):
        units = net[table].assign(q=net[f"res_{table}"].q_mvar).query("in_service")
        beyond_mvar += [*(units.q - units.max_q_mvar), *(units.min_q_mvar - units.q)]
    return {
        "share of a rating": (np.max(mva, axis=0) / branch[:, 5]).max() - 1,
        "p.u.": np.max([vm_pu - bus[:, 11], bus[:, 12] - vm_pu]),
        "reactive p.u.": np.nanmax(beyond_mvar) / net.sn_mva,
    }


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, method) for name in list(PGLIB)[:-2] for method in ("optimal", "ipopt")),
        *((name, "opf") for name in ("case5_pjm", "case30_as")),
    ],
)
@pytest.mark.slow
def test_pglibs_published_costs(fast, name, method):
    path = shared(f"pglib/pglib_opf_{name}.m")
    results = fast(grid=path, method=method, **ALL)
    assert list(results.steps.status) == ["settled"]
    replayed, cost, _ = oracle.replay_with_reactive(load_net(path), results)
    assert cost == pytest.approx(PGLIB[name][1], rel=1e-4)
    assert max(broken_limits(path, replayed).values()) < 1e-4


@pytest.mark.parametrize("name", ["case300_ieee", "case1803_snem", "case2312_goc"])
@pytest.mark.slow
def test_any_number_of_limits_may_bind(fast, name):
    step = fast(grid=shared(f"pglib/pglib_opf_{name}.m"), line_limits=True).steps.iloc[0]
    assert step.status == "settled"
    assert step.cost_per_h == pytest.approx(PGLIB[name][0], rel=1e-4)
    step = fast(grid=shared(f"pglib/pglib_opf_{name}.m"), **ALL).steps.iloc[0]
    assert step.status == "settled"
    assert step.cost_per_h == pytest.approx(PGLIB[name][1], rel=1e-4)


@settings(max_examples=5)
@given(
    name=st.sampled_from(["case9", "case14", "case6ww"]),
    scale=st.floats(0.6, 1.0),
    top_pu=st.floats(1.03, 1.1),
    seed=st.integers(0, 999),
)
@pytest.mark.slow
def test_drawn_limits_against_runopp(tmp_path_factory, name, scale, top_pu, seed):
    net, random = oracle.scaled(case(name), scale), np.random.default_rng(seed)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, top_pu
    net.ext_grid["controllable"] = True
    net.gen["max_q_mvar"] *= random.uniform(0.3, 1, len(net.gen))
    net.poly_cost["cp1_eur_per_mw"] *= random.uniform(0.6, 1.5, len(net.poly_cost))
    given, out = (
        ALL | {"branch_limit": "current", "reference": "none"},
        tmp_path_factory.mktemp("out"),
    )
    run_scenario(scenario_of(given | {"grid": net, "grid_simulator": "fast"}), out)
    assume(oracle.solve_opf(net))
    step = open_results(out).steps.iloc[0]
    assert step.status == "settled"
    assert step.cost_per_h == pytest.approx(net.res_cost, rel=1e-5)


def test_a_rating_of_power_is_not_one_of_current(fast):
    net = three_units(500)
    net.gen["vm_pu"] = net.ext_grid["vm_pu"] = 1.05
    net.line.loc[0, "max_i_ka"] = 170 / 230 / 3**0.5
    for kind, mva in (("power", 170), ("current", 170 * 1.05)):
        results = fast(grid=net, line_limits=True, branch_limit=kind)
        flows = oracle.replay(net, oracle.setpoints(results))[0].res_line.loc[0]
        assert np.hypot(flows.p_from_mw, flows.q_from_mvar) == pytest.approx(mva, rel=1e-4)
        assert results.steps.max_loading_percent[0] == pytest.approx(100, abs=0.01)


@pytest.mark.coupling
def test_voltage_setpoints_need_the_grid_simulator_of_this_package(tmp_path, recwarn):
    net, costs = case("case9"), {}
    for simulator in (SWITCHABLE, PLAIN):
        with new_world(simulator) as world:
            grid = world.start("Grid", step_size=900).Grid(net=case("case9"))
            add_dispatch(world, grid, out=tmp_path, overwrite=True, **ALL)
            world.run(900, print_progress=False)
        results = open_results(tmp_path)
        assert list(results.steps.status) == ["settled"]
        costs[simulator] = results.steps.cost_per_h[0]
        told = [str(w.message) for w in recwarn if w.category is DispatchWarning]
        assert any("takes no voltage setpoints" in text for text in told) == (simulator == PLAIN)
    assert oracle.solve_opf(net)
    assert costs == pytest.approx({SWITCHABLE: net.res_cost, PLAIN: 5316.04}, rel=1e-5)


@pytest.mark.parametrize("method", ["paper", "admm", "lambda-iteration", "central-optimal"])
@pytest.mark.parametrize("setting", ["voltage_limits", "reactive"])
def test_methods_that_cannot_refuse(study, method, setting):
    able = "ipopt, milp" if setting == "reactive" else "ipopt, milp, nodal-consensus"
    with pytest.raises(InputError, match=f"'{method}' cannot .* use optimal, {able} or opf"):
        study(grid="case9", method=method, **{setting: True})


def test_bands_that_are_missing_or_crossed(fast):
    with pytest.raises(InputError, match="needs the columns min_vm_pu and max_vm_pu"):
        fast(grid=three_units(), voltage_limits=True)
    net = solar_feeder()
    net.bus.loc[7, "min_vm_pu"] = 1.2
    with pytest.raises(InputError, match="At bus 7, min_vm_pu is above max_vm_pu"):
        fast(grid=net, voltage_limits=True)


@pytest.mark.slow
def test_a_sunny_day(fast, cli, tmp_path):
    day = ROOT / "scenarios" / "voltage_rise.toml"
    noon = {"start": "2016-05-26T08:00", "steps": 24}
    free, ours, central = (
        fast(day, **noon, **given).summary["totals"]
        for given in ({}, {"voltage_limits": True}, {"voltage_limits": True, "method": "ipopt"})
    )
    assert free["out_of_band_intervals"] > 10
    assert free["curtailed_mwh"] < 1e-4
    assert (ours["settled"], ours["out_of_band_intervals"]) == (24, 0)
    assert ours["curtailed_mwh"] == pytest.approx(central["curtailed_mwh"], rel=1e-3)
    options = [f"--{name}={value}" for name, value in noon.items()]
    options += ["--grid-simulator=fast", "--voltage-limits", "--reactive", "--out=out"]
    assert cli("run", day, *options)[0] == 0
    totals = open_results(tmp_path / "out").summary["totals"]
    assert totals["reactive_saving"] == pytest.approx(ours["cost"] - totals["cost"], rel=1e-3)
    assert totals["curtailed_mwh"] < 0.9 * ours["curtailed_mwh"]
    assert "Saved by reactive power" in (tmp_path / "out" / "report.html").read_text()
