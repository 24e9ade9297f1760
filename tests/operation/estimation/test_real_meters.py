"""Feeders' meters as they are: noisy, without angles, few, and now and then broken.

Each world's grid simulator keeps the truth to itself, and the tests judge by that.
"""

import copy
import functools
import warnings

import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import minimize

from tests.helpers import oracle
from tests.helpers.feeders import BAND_PU, FEEDERS, plants_mw, sunny_day, write_profile
from tests.helpers.grids import case
from tests.helpers.metered import Day, of_a_feeder, run_day, with_wrong_data

pytestmark = pytest.mark.filterwarnings("ignore::mosaik_consensus_ed.DispatchWarning")
slow = pytest.mark.slow

OVERHEAD_LINE, _, CIGRE, _ = FEEDERS
NOISE = 0.005


def steady_noon(name, intervals):
    return sunny_day(name, [52] * intervals)


@functools.cache
def best_mw(name, tap_pos=0):
    """What the plants give at noon at the least import, by SLSQP around pandapower."""
    day = steady_noon(name, 1)
    net = with_taps(day.net, tap_pos)
    net.load["q_mvar"] *= day.load_mw[0] / net.load.p_mw
    net.load["p_mw"] = day.load_mw[0]
    most_mw = day.available_mw[0]

    @functools.cache
    def solved(shares):
        net.sgen["p_mw"] = most_mw * shares
        pp.runpp(net, numba=False, tolerance_mva=1e-10)
        return net.res_ext_grid.p_mw[0] / most_mw.sum(), 50 * (BAND_PU[1] - net.res_bus.vm_pu)

    found = minimize(
        lambda shares: solved(tuple(shares))[0],
        np.full(len(most_mw), 0.5),
        method="SLSQP",
        bounds=[(0, 1)] * len(most_mw),
        constraints={"type": "ineq", "fun": lambda shares: solved(tuple(shares))[1]},
        options={"eps": 1e-5},
    )
    assert found.success
    return found.x @ most_mw


def with_taps(net, tap_pos):
    net.trafo[["tap_side", "tap_changer_type"]] = "hv", "Ratio"
    net.trafo[["tap_neutral", "tap_min", "tap_max", "tap_step_percent"]] = 0.0, -9.0, 9.0, 1.5
    net.trafo["tap_pos"] = float(tap_pos)
    return net


def run(day, noise=NOISE, sheet=None, **given):
    """The truth, the results, and all warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as said:
        truth, steps = run_day(day, sheet or with_wrong_data(day.net, 0.1, 1), noise, 1, **given)
    return truth, steps, "\n".join(str(warning.message) for warning in said)


def assert_near_optimum(truth, name, share=0.03, over_pu=0.002, tap_pos=0):
    late = truth[-4:]
    assert late.max_vm_pu.max() < BAND_PU[1] + over_pu
    assert late.plants_mw.mean() > (1 - share) * best_mw(name, tap_pos)


@pytest.mark.parametrize("name", [OVERHEAD_LINE, pytest.param(CIGRE, marks=slow)])
def test_exact_magnitudes_are_enough(name):
    truth, steps, _ = run(steady_noon(name, 8), noise=0.0, voltage_limits=True)
    assert_near_optimum(truth, name, share=0.001, over_pu=1e-4)
    assert steps.status.iloc[-1] == "settled"


def test_margins_shrink_as_noisy_readings_come():
    truth, steps, said = run(steady_noon(OVERHEAD_LINE, 32), voltage_limits=True)
    assert_near_optimum(truth, OVERHEAD_LINE, share=0.02)
    assert steps.voltage_margin_pu.iloc[-1] < 0.6 * steps.voltage_margin_pu[1]
    assert "contradicts" not in said


@slow
@pytest.mark.parametrize("name", FEEDERS)
def test_a_sunny_day_loses_little(study, tmp_path, name):
    day = sunny_day(name)
    given = {"grid": day.net, "profile": write_profile(day, tmp_path / "day.csv")}
    given["voltage_limits"] = True
    best = study(**given, method="ipopt")
    results = study(**given, noise=NOISE, model_error=0.1, angles=False)
    assert plants_mw(results)[48:].sum() > 0.97 * plants_mw(best)[48:].sum()
    assert results.steps.max_vm_pu[48:].max() < BAND_PU[1] + 0.002


@slow
def test_a_study_has_the_statistics_of_a_world_whose_meters_really_err(study):
    day = steady_noon(CIGRE, 6)
    net = copy.deepcopy(day.net)
    net.load["q_mvar"] *= day.load_mw[0] / net.load.p_mw
    net.load["p_mw"] = day.load_mw[0]
    net.sgen["max_p_mw"] = day.available_mw[0]
    wrong = {"noise": NOISE, "model_error": 0.1, "angles": False, "voltage_limits": True}
    seeds = range(16)
    in_studies = [study(grid=net, steps=6, seed=seed, **wrong).steps for seed in seeds]
    in_worlds = [
        run_day(day, with_wrong_data(day.net, 0.1, seed), NOISE, seed, voltage_limits=True)[0]
        for seed in seeds
    ]
    one, other = (np.array([run.max_vm_pu[5] for run in runs]) for runs in (in_studies, in_worlds))
    assert abs(one.mean() - other.mean()) < 3 * np.hypot(one.std(), other.std()) / 4
    assert 0.5 < one.std() / other.std() < 2
    assert one.std() > 3e-4


@slow
@pytest.mark.parametrize("noise", [0.0, NOISE])
@pytest.mark.parametrize("name", [OVERHEAD_LINE, CIGRE])
def test_a_tap_that_moves_unannounced_is_learned(name, noise):
    day = steady_noon(name, 24)
    with_taps(day.net, 0)
    day.meddle = lambda interval, net: with_taps(net, -1 * (interval >= 8))
    truth, steps, said = run(day, noise, voltage_limits=True)
    assert truth.max_vm_pu[8] > 1.06
    assert steps.status[8] != "settled"
    assert truth.max_vm_pu[10:].max() < BAND_PU[1] + 0.003
    assert_near_optimum(truth, name, share=0.12 if noise else 0.002, tap_pos=-1)
    assert "contradicts" not in said


def test_a_wrong_tap_is_not_blamed_on_a_good_phasor():
    day = steady_noon(CIGRE, 8)
    sheet = with_taps(copy.deepcopy(with_taps(day.net, 0)), 1)
    truth, _, said = run(day, 0.0, sheet, lacking=lambda *_: False, voltage_limits=True)
    assert_near_optimum(truth, CIGRE, share=0.002, over_pu=1e-4)
    assert "contradicts" not in said


FAULTS = {
    "a high voltage": ("bus:14", "vm_pu", lambda value: 1.1 * value, "voltage measured at bus 14"),
    "no voltage": ("bus:14", "vm_pu", lambda value: 0.0, "voltage measured at bus 14"),
    "no slack voltage": ("bus:0", "vm_pu", lambda value: 0.0, "voltage measured at bus 0"),
    "volts": ("bus:14", "vm_pu", lambda value: 400 * value, "voltage measured at bus 14"),
    "no current": ("line:5", "i_ka", lambda value: 0.0, "current measured on line:5"),
    "a code": ("line:5", "i_ka", lambda value: 9999.0, "current measured on line:5"),
    "a wrong sign": ("bus:14", "p_mw", lambda value: -value, "power measured at bus 14"),
    "kilowatts": ("bus:14", "p_mw", lambda value: 1000 * value, "power measured at bus 14"),
}


def breaking(part, name, spoil):
    return lambda at, *meter: spoil(meter[2]) if at > 3 and meter[:2] == (part, name) else meter[2]


@slow
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_meter_among_noisy_ones_is_the_only_one_named(fault):
    *meter, named = FAULTS[fault]
    day = steady_noon(OVERHEAD_LINE, 16)
    truth, steps, said = run(day, fault=breaking(*meter), voltage_limits=True)
    assert f"the {named} contradicts" in said
    assert said.count("contradicts") == 1
    assert set(steps.status[4:]) == {"settled"}
    assert_near_optimum(truth, OVERHEAD_LINE)


@slow
@pytest.mark.parametrize("value", [np.nan, np.inf, -1e300])
@pytest.mark.parametrize(
    ("part", "name", "status"),
    [
        ("bus:14", "vm_pu", "degraded"),
        ("bus:14", "p_mw", "degraded"),
        ("line:5", "i_ka", "settled"),
    ],
)
def test_what_no_meter_can_show_counts_as_missing(part, name, status, value):
    fault = breaking(part, name, lambda _: value)
    truth, steps, _ = run(steady_noon(OVERHEAD_LINE, 12), fault=fault, voltage_limits=True)
    assert set(steps.status[4:]) == {status}
    assert_near_optimum(truth, OVERHEAD_LINE)


@slow
@pytest.mark.parametrize(
    "lacks",
    [
        lambda part, name: name == "vm_pu" and int(part.partition(":")[2]) % 3 != 2,
        lambda part, name: part in ("bus:4", "bus:7") and name != "vm_pu",
        lambda part, name: name == "i_ka",
    ],
    ids=["most voltages", "two powers", "all currents"],
)
def test_fewer_meters_will_do(lacks):
    def lacking(*meter):
        return of_a_feeder(*meter) or lacks(*meter)

    truth, _, said = run(steady_noon(OVERHEAD_LINE, 24), lacking=lacking, voltage_limits=True)
    assert_near_optimum(truth, OVERHEAD_LINE)
    assert "has no meter" in said
    assert "may not err at all" not in said


def test_noise_adds_nothing_to_a_simulator_of_ones_own_and_says_so():
    day = steady_noon(OVERHEAD_LINE, 2)
    with pytest.warns(match="adds nothing to them"):
        run_day(day, day.net, 0.0, noise=NOISE)


@slow
@pytest.mark.parametrize("name", [OVERHEAD_LINE, CIGRE])
def test_ratings_hold_without_angles(name):
    day = steady_noon(name, 12)
    day.net.line["max_loading_percent"] = 60.0
    day.net.trafo["max_loading_percent"] = 60.0
    truth, _, _ = run(day, line_limits=True)
    assert 58.5 < truth.max_loading_percent[4:].min() <= truth.max_loading_percent.max() < 60.06


def station(*vk_percent):
    """Transformers of 250 kVA side by side, and behind them a plant of 700 kW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [20, 0.4, 0.4])
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=-9, max_p_mw=9), "ext_grid", 50)
    for percent in vk_percent:
        pp.create_transformer_from_parameters(net, 0, 1, 0.25, 20, 0.4, 1.2, percent, 0.5, 0.2)
    net.trafo["max_loading_percent"] = 100.0
    pp.create_line(net, 1, 2, 0.02, "NAYY 4x150 SE", parallel=4)
    pp.create_load(net, 2, 0.05, 0.01, controllable=False)
    plant = pp.create_sgen(net, 2, 0, min_p_mw=0, max_p_mw=0.7, controllable=True)
    pp.create_poly_cost(net, plant, "sgen", 0)
    return net


def ring_behind_a_small_transformer():
    """A plant feeds 1.8 MW of load, and can export only 0.25 MVA."""
    net = pp.create_empty_network()
    pp.create_buses(net, 13, [110] + [10] * 12)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=-9, max_p_mw=9), "ext_grid", 50)
    pp.create_transformer_from_parameters(net, 0, 1, 0.25, 110, 10, 1.2, 4.0, 0.5, 0.2)
    net.trafo["max_loading_percent"] = 100.0
    for bus in range(1, 13):
        pp.create_line(net, bus, bus % 12 + 1, 0.4, "NA2XS2Y 1x95 RM/25 6/10 kV")
        pp.create_load(net, bus, 0.15, 0.0, controllable=False)
    plant = pp.create_sgen(net, 7, 1.8, min_p_mw=0, max_p_mw=4, controllable=True)
    pp.create_poly_cost(net, plant, "sgen", 0)
    return net


@slow
@pytest.mark.parametrize("seed", range(3))
def test_a_small_branch_keeps_a_margin_for_the_errors_of_large_flows_behind_it(fast, seed):
    wrong = {"noise": NOISE, "model_error": 0.1, "angles": False, "seed": seed}
    given = {"profile": "simbench-week", "steps": 48, "line_limits": True}
    results = fast(grid=ring_behind_a_small_transformer(), **given, **wrong)
    loadings = results.steps.max_loading_percent[12:]
    assert (loadings > 100.1).sum() <= 1
    assert loadings.mean() > 95
    assert not any("contradicts" in text for text in results.summary["warnings"])


def side_by_side(noise, has_angles, has_meters):
    def lacking(part, name):
        return (name == "va_degree" and not has_angles) or ("trafo" in part and not has_meters)

    day = Day(station(4.0, 4.4), np.full((8, 1), 0.05))
    return run(day, noise, station(4.2, 4.2), lacking=lacking, line_limits=True)


METERS = [(0.0, True), (0.0, False), (NOISE, False)]


@pytest.mark.parametrize(("noise", "has_angles"), METERS)
def test_transformers_side_by_side_follow_their_own_meters(noise, has_angles):
    truth, steps, said = side_by_side(noise, has_angles, has_meters=True)
    assert steps.status[0] != "settled"
    assert 100 - 600 * noise - 0.1 < truth.max_loading_percent.iloc[-1] < 100.1
    assert "No meter determines" not in said


@pytest.mark.parametrize(("noise", "has_angles"), METERS)
def test_without_meters_they_are_named_and_kept_for_their_whole_range(noise, has_angles):
    truth, steps, said = side_by_side(noise, has_angles, has_meters=False)
    assert "No meter determines the flow through trafo:0, trafo:1" in said
    assert set(steps.unknown_flows) == {"trafo:0 trafo:1"}
    assert steps.status[0] != "settled"
    assert 84 < truth.max_loading_percent.iloc[-1] < 88  # 4.4/4.2 of 1/1.2, less any margin
    assert (steps.max_loading_percent >= truth.max_loading_percent).all()


def test_with_currents_alone_a_loading_says_that_it_leaves_a_transformer_out(study):
    results = study(grid=station(4.0), voltages=False)
    assert any("the loadings leave that out" in text for text in results.summary["warnings"])
    assert results.steps.unknown_flows[0] == "trafo:0"


@slow
def test_a_shared_slack_settles_under_noise(study):
    net = case("case14")
    net.gen["slack_weight"] = 1.0
    pp.set_user_pf_options(net, distributed_slack=True)
    wrong = {"noise": NOISE, "model_error": 0.1}
    results = study(grid=net, profile="simbench-week", steps=5, **wrong)
    assert set(results.steps.status) == {"settled"}


def with_angle_limit(degrees):
    net = station(4.0)
    net.trafo[["min_angle_degree", "max_angle_degree"]] = -degrees, degrees
    return net


@slow
@pytest.mark.parametrize("seed", range(4))
def test_an_angle_keeps_a_margin_for_its_doubtful_reactance(study, seed):
    wrong = {"noise": NOISE, "model_error": 0.1, "seed": seed}
    results = study(grid=with_angle_limit(2.0), angle_limits=True, steps=3, **wrong)
    assert set(results.steps.status) == {"settled"}
    solved = oracle.replay(with_angle_limit(2.0), oracle.setpoints(results))[0]
    assert 1.6 < solved.res_bus.va_degree[1] < 2.0


def test_a_small_limit_on_an_angle_is_judged_by_its_own_size(study):
    """No unit can ease it, and the load passes it by 3%, which is 0.00007 rad."""
    net = station(4.0)
    net.sgen["max_p_mw"] = 0.0
    net.load[["p_mw", "q_mvar"]] = 0.015, 0.0
    pp.runpp(net)
    net.trafo["max_angle_degree"] = -net.res_bus.va_degree[1] / 1.03
    assert study(grid=net, angle_limits=True).steps.status[0] == "angle-limited trafo:0"
