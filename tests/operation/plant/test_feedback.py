"""Wrong data sheets, noisy meters and faulty ones. Each result is judged by the real grid."""

import copy
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import Algorithm, InputError, add_dispatch
from tests.helpers import oracle
from tests.helpers.grids import case, solar_feeder, two_buses
from tests.helpers.paths import shared
from tests.helpers.standard_cases import LEAST_COST
from tests.helpers.worlds import Judge, Tape, load, new_world, run_to_the_end, start_grid

pytestmark = pytest.mark.filterwarnings("ignore::mosaik_consensus_ed.DispatchWarning")
slow = pytest.mark.slow


def data_sheet(net, seed=1, error=0.1, columns=("r_ohm_per_km", "x_ohm_per_km")):
    sheet, shape = copy.deepcopy(net), (len(net.line), len(columns))
    sheet.line[list(columns)] *= np.random.default_rng(seed).uniform(1 - error, 1 + error, shape)
    return sheet


def assert_real(net, results, cost, rel=5e-4, row=-1):
    """The real grid balances at the setpoints, and costs what is reported."""
    solved, real_cost, off_mw = oracle.replay(net, oracle.setpoints(results, row))
    step = results.steps.iloc[row]
    assert step.status == "settled"
    assert off_mw < 2e-5 * step.demand_mw
    assert step.cost_per_h == pytest.approx(real_cost, rel=5e-5)
    assert step.losses_mw == pytest.approx(oracle.losses_mw(solved), abs=2e-5 * step.demand_mw)
    assert real_cost == pytest.approx(cost, rel=rel)
    return solved


@pytest.mark.parametrize(
    "name", ["case14", pytest.param("case118", marks=slow), pytest.param("case300", marks=slow)]
)
@pytest.mark.parametrize("seed", [0, 1])
def test_the_true_optimum_is_found_from_wrong_data(fast, name, seed):
    results = fast(grid=case(name), model_error=0.1, seed=seed)
    assert_real(case(name), results, LEAST_COST[name], rel=1e-5)
    step = results.steps.iloc[0]
    assert 1 < step.power_flows < 15
    assert step.learned_mismatch_mva < step.model_mismatch_mva / 100


@slow
@pytest.mark.parametrize(
    "method", ["ipopt", "central-optimal", "opf", "paper", "admm", "lambda-iteration"]
)
def test_every_method_gets_the_same_correction(fast, method):
    results = fast(grid=case("case14"), method=method, model_error=0.1)
    # Equal incremental cost is 1.14% dearer on this grid.
    dearer = 1.0114 if method in ("paper", "admm", "lambda-iteration") else 1
    assert_real(case("case14"), results, dearer * LEAST_COST["case14"], rel=1e-4)


@slow
@pytest.mark.parametrize("method", ["optimal", "ipopt"])
def test_limits_hold_on_the_real_grid(fast, method):
    wrong = {"method": method, "model_error": 0.1}
    results = fast(grid=case("case6ww"), line_limits=True, **wrong)
    solved = assert_real(case("case6ww"), results, 3134.35, rel=1e-4)
    assert oracle.highest_loading(solved) == pytest.approx(1, abs=1e-3)
    results = fast(grid=solar_feeder(), voltage_limits=True, **wrong)
    assert assert_real(solar_feeder(), results, -162.0784).res_bus.vm_pu.max() < 1.0501


@slow
def test_limits_hold_on_a_published_case(fast):
    path = shared("pglib/pglib_opf_case118_ieee.m")
    step = fast(grid=path, line_limits=True, model_error=0.1).steps.iloc[0]
    assert (step.status, step.cost_per_h) == ("settled", pytest.approx(97_871.33, rel=1e-4))


def test_the_error_is_in_what_the_agents_know(fast):
    seen = {}

    class Looking(Algorithm):
        stops_itself = True

        def step(me, bus, inbox):
            seen.setdefault(bus.name, -1 / bus.branches[0].far_admittance)
            bus.rest(True)

    fast(grid=two_buses(), method=Looking, model_error=0.1)
    true = 0.1 * (0.4 + 0.3j) / 20**2
    assert seen[0] == seen[1]
    assert 1e-4 < abs(seen[0].real / true.real - 1) < 0.1
    assert 1e-4 < abs(seen[0].imag / true.imag - 1) < 0.1


@slow
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.floats(0.02, 0.4))
def test_any_data_sheet_is_corrected(tmp_path_factory, seed, error):
    out, net = tmp_path_factory.mktemp("out"), case("case9")
    with new_world() as world:
        add_dispatch(world, start_grid(world, net, None), data_sheet(net, seed, error), out=out)
        results, said = run_to_the_end(world, 900, out)
    assert_real(case("case9"), results, LEAST_COST["case9"], rel=1e-5)
    assert "contradicts" not in said


def wrong_tap(net):
    (sheet := copy.deepcopy(net)).trafo["tap_pos"] = 0.0
    return sheet


@slow
@pytest.mark.coupling
@pytest.mark.parametrize(
    "wrong", [data_sheet, wrong_tap, lambda net: data_sheet(net, 1, 0.3, ("length_km",))]
)
@pytest.mark.parametrize("coupling", ["time-based", "loop", "stepped"])
def test_every_coupling_follows_the_meters(tmp_path, coupling, wrong):
    net, how = case("case14"), {"coupling": "stepped", "rounds_per_step": 500}
    with new_world() as world:
        grid = start_grid(world, net, None if coupling == "loop" else 900)
        add_dispatch(world, grid, wrong(net), out=tmp_path, **how if coupling == "stepped" else {})
        results, said = run_to_the_end(world, 900 * (2 if coupling == "loop" else 10), tmp_path)
    assert_real(case("case14"), results, LEAST_COST["case14"])
    assert "the meters differ from the net" in said


@slow
@pytest.mark.coupling
def test_what_is_learned_carries_over_to_other_loads(tmp_path):
    net = case("case6ww")
    with new_world() as world:
        grid = start_grid(world, net)
        judge = Judge(world, grid, net)
        lines = Tape(world, [line for line in grid.children if line.type == "Line"], "loading[%]")
        for bus in (3, 4, 5):
            load(world, grid, bus, lambda time, bus=bus: -8 + 8 * np.sin(time / 2000 + bus))
        add_dispatch(world, grid, model_error=0.1, line_limits=True, out=tmp_path)
        steps = run_to_the_end(world, 12 * 900, tmp_path)[0].steps
    assert steps.status[0] == "off-plan"
    assert set(steps.status[3:]) == {"settled"}
    assert lines["loading[%]"].iloc[3:].max().max() == pytest.approx(100, abs=0.1)
    judge.assert_optimal([3600, 7200, 9900], line_limits=True)


def lossless_import(max_i_ka, min_vm_pu):
    """Cheap power comes over two lines without resistance, so no wrong X moves the slack."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0, min_vm_pu=min_vm_pu, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=100)
    pp.create_line_from_parameters(net, 0, 1, 30, 0.0, 0.4, 0, max_i_ka=max_i_ka)
    pp.create_line_from_parameters(net, 0, 1, 30, 0.0, 0.4, 0, max_i_ka=10.0)
    pp.create_load(net, 1, 20.0, controllable=False)
    pp.create_sgen(net, 1, 10.0, min_p_mw=0, max_p_mw=20, controllable=True)
    pp.create_poly_cost(net, 0, "ext_grid", 10.0)
    pp.create_poly_cost(net, 0, "sgen", 50.0)
    return net


@pytest.mark.coupling
@pytest.mark.parametrize(
    ("setting", "max_i_ka", "min_vm_pu", "x_factor", "element"),
    [("line_limits", 0.15, 0.8, 0.9, "line:0"), ("voltage_limits", 10.0, 0.985, 1.1, "bus:1")],
)
def test_a_plan_that_paid_for_a_limit_with_room_is_off_plan(
    tmp_path, setting, max_i_ka, min_vm_pu, x_factor, element
):
    net = lossless_import(max_i_ka, min_vm_pu)
    sheet = copy.deepcopy(net)
    sheet.line.loc[0, "x_ohm_per_km"] *= x_factor
    with new_world() as world:
        add_dispatch(world, start_grid(world, net), sheet, out=tmp_path, **{setting: True})
        steps = run_to_the_end(world, 6 * 900, tmp_path)[0].steps
    assert steps.status[0] == "off-plan"
    assert f"held {element} at a limit" in steps.detail[0]
    assert steps.status[5] == "settled"
    assert steps.cost_per_h[5] < 0.99 * steps.cost_per_h[0]


@slow
def test_a_grid_in_another_process_shows_its_own_ratings_and_voltages(tmp_path):
    net = case("case6ww")
    pp.to_json(net, path := str(tmp_path / "true.json"))
    sheet = data_sheet(net)
    sheet.line["max_i_ka"] *= 2
    sheet.gen["vm_pu"] -= 0.02
    with new_world() as world:
        grid = world.start("GridProcess").Grid(json=path)
        add_dispatch(world, grid, sheet, step_size=900, line_limits=True, out=tmp_path / "out")
        results, _ = run_to_the_end(world, 5 * 900, tmp_path / "out")
    assert oracle.highest_loading(assert_real(net, results, 3134.35)) < 1.001
    assert results.steps.max_loading_percent.iloc[-1] == pytest.approx(100, abs=0.1)


@slow
@pytest.mark.parametrize("name", ["vk_percent", "tap_pos"])
def test_a_transformer_has_no_meter_and_yet_keeps_its_rating(tmp_path, name):
    net = pp.create_empty_network()
    pp.create_poly_cost(net, pp.create_ext_grid(net, pp.create_bus(net, 20)), "ext_grid", 50)
    pp.create_transformer(net, 0, pp.create_bus(net, 0.4), "0.25 MVA 20/0.4 kV")
    pp.create_line(net, 1, pp.create_bus(net, 0.4), 0.02, "NAYY 4x150 SE", parallel=3)
    plant = pp.create_sgen(net, 2, 0, min_p_mw=0, max_p_mw=0.4, controllable=True)
    pp.create_poly_cost(net, plant, "sgen", 0)
    (sheet := copy.deepcopy(net)).trafo[name] += 1
    with new_world() as world:
        add_dispatch(world, start_grid(world, net, None), sheet, line_limits=True, out=tmp_path)
        results, _ = run_to_the_end(world, 900, tmp_path)
    assert results.steps.status[0] == "settled"
    assert net.res_trafo.loading_percent[0] == pytest.approx(100, abs=0.1)
    assert results.steps.max_loading_percent[0] == pytest.approx(100, abs=0.1)


@slow
@pytest.mark.parametrize("grid_step", [900, None])
@pytest.mark.parametrize(
    ("entity", "attribute", "factor", "named"),
    [
        ("Line-", "I[kA]", 0.0, "current measured on line:0, line:1"),
        ("Line-4", "I[kA]", 1.1, "current measured on line:4 "),
        ("Bus-3", "Vm[pu]", 1.02, "voltage measured at bus 3 "),
        ("Bus-3", "Va[deg]", 0.0, "voltage measured at bus 3 "),
        ("Bus-4", "P[MW]", 1.5, "power measured at bus 4 "),
    ],
)
def test_a_faulty_meter_is_named_and_outvoted(
    tmp_path, grid_step, entity, attribute, factor, named
):
    def fault(eid, name, value):
        return value * factor if eid.startswith(entity) and name == attribute else value

    with new_world() as world:
        grid = start_grid(world, case("case6ww"), grid_step, "FaultyGrid", fault=fault)
        add_dispatch(world, grid, line_limits=True, out=tmp_path)
        results, said = run_to_the_end(world, 2700, tmp_path)
    assert named in said
    assert said.count("contradicts") == 1
    assert_real(case("case6ww"), results, 3134.35, rel=1e-4)
    assert list(results.steps.demand_mw) == pytest.approx([210] * 3)


def test_a_grid_that_cannot_be_the_same_stops_the_run():
    sheet = case("case9")
    sheet.line["length_km"] /= 20
    with new_world() as world:
        add_dispatch(world, start_grid(world, case("case9"), None), sheet)
        with pytest.raises(InputError, match="does not run the net"):
            world.run(900, print_progress=False)


def test_noise_is_on_each_raw_meter(fast):
    seen = []

    class Looking(Algorithm):
        stops_itself = True

        def step(me, bus, inbox):
            if bus.name == 1 and not bus.is_forecast:
                figures = abs(bus.voltage), np.angle(bus.voltage), abs(bus.branches[0].current)
                seen.append([*figures, bus.demand_mw, -bus.fixed_injection.imag])
            bus.rest(True)

    net = two_buses()
    net.load["q_mvar"] = 0.5
    fast(grid=net, method=Looking, noise=0.01, steps=200)
    true = np.array([1, 0, np.hypot(1, 0.5), 1, 0.5])
    assert list(np.mean(seen, axis=0)) == pytest.approx(list(true), abs=0.003)
    assert list(np.std(seen, axis=0)) == pytest.approx(list(0.01 * (true + (true == 0))), rel=0.2)


@slow
@pytest.mark.parametrize("method", ["optimal", "paper", "admm", "ipopt", "lambda-iteration"])
@pytest.mark.parametrize("noise", [1e-4, 0.005])
def test_noise_needs_no_tolerance_and_costs_are_the_real_ones(fast, method, noise):
    given = {"grid": case("case30"), "method": method, "noise": noise, "model_error": 0.1}
    results = fast(**given, steps=6)
    assert set(results.steps.status) == {"settled"}
    _, cost, off_mw = oracle.replay(case("case30"), oracle.setpoints(results))
    assert (off_mw, results.steps.cost_per_h[5]) == pytest.approx((0, cost), abs=1e-4)
    assert cost == pytest.approx(LEAST_COST["case30"], rel=1e-3)


@slow
@pytest.mark.parametrize("model_error", [0, 0.1])
def test_limits_hold_under_noise(fast, model_error):
    results = fast(
        grid=case("case6ww"), line_limits=True, noise=0.002, model_error=model_error, steps=8
    )
    assert set(results.steps.status) == {"settled"}
    for row in range(8):
        solved = oracle.replay(case("case6ww"), oracle.setpoints(results, row))[0]
        assert 0.97 < oracle.highest_loading(solved) < 1.001


@slow
def test_slight_noise_does_not_hide_a_wrong_model(fast):
    results = fast(grid=solar_feeder(), voltage_limits=True, noise=1e-5, model_error=0.1, steps=3)
    solved = oracle.replay(solar_feeder(), oracle.setpoints(results))[0]
    assert set(results.steps.status) == {"settled"}
    assert 1.049 < solved.res_bus.vm_pu.max() < 1.0501


@slow
def test_the_report_shows_the_model_against_the_meters(cli):
    status, text = cli("run", "--steps", 4, "--model-error", 0.1, "--out", "out")
    assert (status, "Model against meters" in text) == (0, True)
    assert cli("report", "out", "--figures", "figures", "--format", "svg")[0] == 0
    assert "model-mismatch.svg" in [path.name for path in Path("figures").iterdir()]
