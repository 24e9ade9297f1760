"""Which units run, against arithmetic, every schedule of small systems, and published optima."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import InputError, StudyError, add_dispatch, open_results, run_study
from tests.helpers.channels import BAD_LINKS, Post
from tests.helpers.grids import two_buses
from tests.helpers.paths import shared
from tests.helpers.plates import hourly
from tests.helpers.schedules import (
    Day,
    by_unit,
    checked_cost,
    drawn_day,
    least_cost_of_all_schedules,
)
from tests.helpers.worlds import (
    PLAIN,
    SWITCHABLE,
    Tape,
    feed,
    load,
    new_world,
    run_to_the_end,
    start_grid,
)

pytestmark = pytest.mark.filterwarnings("ignore::mosaik_consensus_ed.DispatchWarning")
BOTH = pytest.mark.parametrize("method", ["optimal", "milp"])
BASE = {"linear_cost": 10, "max_p_mw": 100}
PEAKER = {"linear_cost": 30, "fixed_cost": 100, "min_p_mw": 10, "max_p_mw": 50, "committable": True}
"""An hour of idling at its minimum costs 100 + 10·(30 − 10) = 300."""
TWO_PEAKS_MW = [120, 50, 50, 120]
DIESEL = {"bus": 1, "fixed_cost": 20, "linear_cost": 200, "min_p_mw": 0.1, "max_p_mw": 1}
DIESEL |= {"committable": True, "start_cost": 5}


def peaks(demand_mw=TWO_PEAKS_MW, **peaker):
    return Day([BASE, PEAKER | peaker], np.array(demand_mw, float))


def is_on(results, unit=-1):
    return by_unit(results, "is_on")[unit].tolist()


def said(results):
    return " ".join(results.summary["warnings"])


@BOTH
@pytest.mark.parametrize(
    ("rules", "runs", "start_cost"),
    [
        ({"start_cost": 599}, [1, 0, 0, 1], 599),
        ({"start_cost": 650}, [1, 1, 1, 1], 0),
        ({"start_cost": 5, "initial_on_h": -9}, [1, 0, 0, 1], 10),
        ({"min_down_h": 2.5}, [1, 1, 1, 1], 0),
        ({"min_up_h": 3, "initial_on_h": 1}, [1, 1, 0, 1], 0),
        ({"start_cost": 5, "cold_start_cost": 900, "cold_after_h": 2}, [1, 0, 0, 1], 5),
    ],
)
def test_each_rule_by_arithmetic(study, method, rules, runs, start_cost):
    day = peaks(**rules)
    results = study(**day.settings(method=method))
    totals = results.summary["totals"]
    assert (is_on(results), totals["start_cost"]) == (runs, start_cost)
    cost = 2 * (1000 + 100 + 600) + 2 * 500 + 300 * (sum(runs) - 2) + start_cost
    assert totals["cost"] == pytest.approx(cost, rel=1e-5)
    assert results.unit_totals.cost.sum() == pytest.approx(cost, rel=1e-5)
    before = [rules.get("initial_on_h", 1) > 0, *runs[:-1]]
    assert list(results.unit_totals.starts) == [0, sum(np.greater(runs, before))]


@BOTH
def test_times_are_hours_and_a_start_costs_the_same_in_quarter_hours(study, method):
    day = peaks([120, 50, 50, 50, 50, 50, 120], min_down_h=1.25, start_cost=40)
    plate = day.settings(method=method)
    plate["profile"].index = plate["profile"].index[0] + np.arange(7) * np.timedelta64(15, "m")
    results = study(**plate)
    assert is_on(results) == [1, 0, 0, 0, 0, 0, 1]
    assert results.summary["totals"]["cost"] == pytest.approx((2 * 1700 + 5 * 500) / 4 + 40)


@BOTH
def test_a_unit_ramps_up_from_its_start_and_down_to_its_stop(study, method):
    day = peaks([50, 50, 50, 140, 50, 50, 50], ramp_mw_per_min=15 / 60, initial_on_h=-5)
    results = study(**day.settings(method=method))
    assert by_unit(results, "p_mw")[1] == pytest.approx([0, 10, 25, 40, 25, 10, 0], abs=0.01)


@BOTH
def test_a_store_saves_a_start(study, method):
    store = {"max_p_mw": 30, "capacity_mwh": 30, "initial_mwh": 0}
    store |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    day = Day([BASE, PEAKER | {"initial_on_h": -5}, store], np.array([50.0, 120, 50]))
    results = study(**day.settings(method=method))
    assert is_on(results, 1) == [0, 0, 0]
    assert checked_cost(day, results) == pytest.approx(10 * (200 + 20 / 0.81), rel=1e-4)


@BOTH
def test_small_systems_against_every_schedule(study, method):
    @settings(max_examples=6)
    @given(st.integers(0, 2**16))
    def check(seed):
        random = np.random.default_rng(seed)
        units = []
        for _ in range(3):
            drawn = random.integers([5, 40, 0, 10, 0, 1, 1, 0], [25, 80, 400, 40, 500, 4, 4, 3])
            names = "min_p_mw max_p_mw fixed_cost linear_cost start_cost"
            names += " min_up_h min_down_h cold_after_h"
            unit = dict(zip(names.split(), drawn.tolist(), strict=True))
            unit |= {"committable": True, "cold_start_cost": 2 * unit["start_cost"]}
            units.append(
                unit | {"initial_on_h": int(random.choice([-3, 1, 4])), "max_reserve_mw": 12}
            )
        capacity_mw = sum(unit["max_p_mw"] for unit in units)
        day = Day(units, (capacity_mw * random.uniform(0.35, 0.85, 5)).round(), 0.1)
        least = least_cost_of_all_schedules(day)
        results = study(**day.settings(method=method))
        if least == np.inf:
            assert set(results.steps.status) != {"settled"}
            return
        assert -1e-5 < checked_cost(day, results) / least - 1 < 2e-3
        first = results.steps.iloc[0]
        assert first.dual_bound <= least * (1 + 1e-5)
        assert first.planned_cost == pytest.approx(results.summary["totals"]["cost"], rel=1e-4)

    check()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 6, 12, 14])
def test_drawn_days_with_stores_ramps_and_reserves(study, seed):
    day = drawn_day(seed, unit_count=5)
    ours, central = (study(**day.settings(method=method)) for method in ("optimal", "milp"))
    least = checked_cost(day, central)
    assert -1e-4 < checked_cost(day, ours) / least - 1 < 5e-3
    assert ours.steps.dual_bound[0] <= least


@pytest.mark.slow
@pytest.mark.parametrize(("method", "within"), [("optimal", 2e-3), ("milp", 1e-4)])
def test_the_ten_units_of_kazarlis(study, method, within):
    files = {
        "costs": shared("units/commit-10.csv"),
        "profile": shared("units/commit-10-demand.csv"),
    }
    results = study(**files, demand_mw=1500, horizon=24, reserve_share=0.1, method=method)
    assert set(results.steps.status) == {"settled"}
    assert -1e-5 < results.summary["totals"]["cost"] / 563_937.69 - 1 < within
    assert 0.99 < results.steps.dual_bound[0] / 563_937.69 <= 1


@pytest.mark.parametrize("method", ["admm", "lambda-iteration", "ipopt"])
def test_any_method_gets_the_stage_and_states_carry_over_without_a_horizon(study, method):
    day = peaks([120, 50, 50, 50], min_up_h=3, initial_on_h=-5, start_cost=7, quadratic_cost=0.01)
    results = study(**day.settings(method=method, horizon=1))
    assert is_on(results) == [1, 1, 1, 0]
    assert "chosen for one interval alone" in said(results)


@BOTH
def test_an_outage_ends_a_least_time_on_and_counts_towards_the_time_off(study, method):
    day = peaks([120, 50, 50, 120, 120], min_up_h=4, min_down_h=3, initial_on_h=1, start_cost=9)
    events = [{"step": 1, "kind": "unit-trip"}, {"step": 2, "kind": "unit-return"}]
    events = [event | {"unit": "unit:1"} for event in events]
    results = study(**day.settings(method=method, events=events))
    assert is_on(results) == [1, 0, 0, 0, 1]
    assert list(results.steps.status) == ["settled"] * 3 + ["shortfall", "settled"]
    assert list(results.steps.start_cost_per_h) == [0, 0, 0, 0, 9]


def test_a_file_of_commitment_stops_a_unit_whose_starts_are_counted(study):
    units = [BASE, PEAKER | {"committable": False, "start_cost": 50, "name": "Peaker"}]
    plate = Day(units, np.array(TWO_PEAKS_MW)).settings(commitment=hourly(Peaker=[1, 0, 1, 1]))
    assert study(**plate).summary["totals"]["start_cost"] == 50
    units[1]["committable"] = True
    assert is_on(study(**plate)) == [1, 0, 0, 1]


def test_a_resumed_run_knows_for_how_long_each_unit_has_been_off(tmp_path):
    day = peaks([120, 50, 50, 120, 120], min_down_h=3, cold_after_h=2, cold_start_cost=70)
    calls = []

    def in_order(problem):
        calls.append(problem)
        if len(calls) == breaks_at:
            raise RuntimeError("the machine is lost")
        peak_mw = sum(unit.min_p_mw for unit in problem.units[1:])
        peak_mw = max(peak_mw, problem.demand_mw - 100) if problem.units[1:] else 0
        return dict(
            zip(
                [unit.id for unit in problem.units],
                [min(problem.demand_mw - peak_mw, 100), peak_mw],
                strict=False,
            )
        )

    plate = day.settings(horizon=1, method=in_order, reference="none")
    breaks_at = 0
    whole = run_study(**plate, out=tmp_path / "whole")
    breaks_at = (
        len(calls)
        + 1
        + next(n for n, call in enumerate(calls) if call.demand_mw == 120 and len(call.units) == 1)
    )
    with pytest.raises((StudyError, RuntimeError)):
        run_study(**plate, out=tmp_path / "broken")
    assert open_results(tmp_path / "broken").steps.cost_per_h.count() == 3
    resumed = run_study(**plate, out=tmp_path / "broken", resume=True)
    assert is_on(resumed) == is_on(whole) == [1, 0, 0, 0, 1]
    assert list(resumed.steps.start_cost_per_h) == [0, 0, 0, 0, 70]


def weak_line():
    """A line that carries 1 MW, to a load of 1.5 MW."""
    net = two_buses(load_mw=1.5)
    net.line["max_i_ka"] = 1 / net.bus.vn_kv[0] / 3**0.5
    net.line["max_loading_percent"] = 100.0
    return net


@BOTH
@pytest.mark.parametrize("power_flow", ["ac", "dc"])
@pytest.mark.parametrize(("start_cost", "runs"), [(5, [1, 0, 1]), (50, [1, 1, 1])])
def test_a_unit_behind_a_full_line_starts(fast, method, power_flow, start_cost, runs):
    """An hour of idling costs 20 + 0.1·(200 − 50) = 35."""
    diesel = DIESEL | {"start_cost": start_cost}
    grid = {"grid": weak_line(), "profile": hourly(demand=[3, 1, 3]), "power_flow": power_flow}
    results = fast(**grid, units=[diesel], horizon=3, line_limits=True, method=method)
    assert (is_on(results), set(results.steps.status)) == (runs, {"settled"})
    assert results.summary["totals"]["cost"] == pytest.approx(365 + min(start_cost, 35), rel=0.01)


@BOTH
@pytest.mark.parametrize("shedding", [{}, {"value_of_lost_load": 5000}])
def test_a_unit_starts_where_only_the_meters_show_that_the_voltage_needs_it(fast, method, shedding):
    """The line's 16 ohms drop 4% of the voltage for each MW, and the band allows 5%."""
    net = two_buses(load_mw=1.5)
    net.line["length_km"] = 40.0
    near_the_grid = DIESEL | {"bus": 0, "linear_cost": 100}
    grid = {"grid": net, "profile": hourly(demand=[3, 1, 3]), "voltage_limits": True}
    results = fast(**grid, units=[near_the_grid, DIESEL], horizon=3, method=method, **shedding)
    assert by_unit(results, "is_on")[1:3].tolist() == [[0, 0, 0], [1, 0, 1]]
    assert set(results.steps.status) == {"settled"}
    assert results.steps.min_vm_pu[0] == pytest.approx(0.95, abs=1e-4)
    assert results.steps.unserved_mw.max() == 0


@BOTH
def test_an_island_keeps_a_slack_and_a_dark_one_starts_its_own(fast, method):
    sun = {"bus": 1, "linear_cost": 0, "max_p_mw": 5}
    diesel = DIESEL | {"grid_forming": True, "initial_on_h": -5}
    events = [{"step": 1, "kind": "line-open"}, {"step": 3, "kind": "line-close"}]
    events = [event | {"line": 0} for event in events]
    results = fast(grid=two_buses(), units=[sun, diesel], steps=4, events=events, method=method)
    assert (is_on(results), set(results.steps.status)) == ([0, 1, 1, 0], {"settled"})


@pytest.mark.slow
@pytest.mark.parametrize(
    "links", [BAD_LINKS, {"channel": Post}, {"runtime": "mango"}, {"graph": "line"}]
)
def test_the_schedule_comes_by_messages_on_any_links(study, links):
    day = Day(
        [BASE, PEAKER | {"start_cost": 650}, PEAKER | {"fixed_cost": 150}],
        np.array([160.0, 50, 50, 120]),
    )
    results = study(**day.settings(**links))
    assert by_unit(results, "is_on")[1:].tolist() == [[1, 0, 0, 0], [1, 0, 0, 1]]
    assert results.steps.rounds[0] > 2 * results.steps.rounds[1]


def test_agents_that_are_cut_off_commit_for_what_they_can_know(study):
    """The peaker cannot hear that the base unit could carry all, and so keeps up its exchange."""
    events = [{"step": 1, "kind": "link-down"}, {"step": 3, "kind": "link-up"}]
    events = [event | {"buses": [0, 1]} for event in events]
    results = study(**peaks([140, 95, 95, 95]).settings(horizon=1, events=events))
    assert is_on(results) == [1, 1, 1, 0]
    assert list(results.steps.status) == ["settled", "degraded", "degraded", "settled"]
    assert results.steps.mismatch_mw.abs().max() < 1e-3


@pytest.mark.coupling
@pytest.mark.parametrize(
    ("simulator", "step_size", "how", "runs"),
    [
        (PLAIN, 3600, {}, [0, 1, 1, 0, 0]),
        (SWITCHABLE, 3600, {}, [0, 1, 1, 0, 0]),
        (PLAIN, 3600, {"coupling": "stepped", "rounds_per_step": "all"}, [0, 0, 1, 1, 0]),
    ],
)
def test_in_a_world_of_ones_own(tmp_path, simulator, step_size, how, runs):
    net = weak_line()
    net.load["p_mw"] = 0.5
    diesel = DIESEL | {"initial_on_h": -5, "min_up_h": 2}
    with new_world(simulator) as world:
        grid = start_grid(world, net, step_size)
        load(world, grid, 1, lambda time: float(time == 3600), step_size=3600)
        given = {"units": [diesel], "line_limits": True, "step_size": 3600} | how
        dispatch = add_dispatch(world, grid, out=tmp_path, **given)
        told = Tape(world, [dispatch.children_dict["Unit-added:0"]], "is_on")
        lines = Tape(world, [grid.children_dict["Line-0"]], "loading[%]")
        results, _ = run_to_the_end(world, 5 * 3600, tmp_path)
    assert is_on(results) == runs == list(told["is_on"].iloc[:, 0])
    assert results.summary["totals"]["start_cost_of_all_intervals"] == 5
    assert lines["loading[%]"].max().max() < 100.1 or how


def test_a_world_gives_forecasts_and_a_start_cost_as_inputs(tmp_path):
    with new_world() as world:
        grid = start_grid(world, weak_line(), 3600)
        load(world, grid, 1, lambda time: -float(time == 3600), step_size=3600)
        dispatch = add_dispatch(
            world, grid, units=[DIESEL], line_limits=True, horizon=3, out=tmp_path
        )
        entities = dispatch.children_dict
        feed(world, entities["Agent-1"], "P_load_forecast[MW]", 3600, lambda _: [-1.0, 0.0])
        feed(world, entities["Unit-added:0"], "start_cost", 3600, lambda _: 50.0)
        results, _ = run_to_the_end(world, 3 * 3600, tmp_path)
    assert is_on(results) == [1, 1, 1]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"committable": "maybe"}, "Write true or false"),
        ({"max_p_mw": None}, "needs limits. Give its max_p_mw"),
        ({"capacity_mwh": 5, "initial_mwh": 1}, "is a store"),
        ({"cold_start_cost": 5}, "only one of cold_start_cost and cold_after_h"),
        ({"start_cost": 9, "cold_start_cost": 5, "cold_after_h": 1}, "whole cost of a cold start"),
        ({"min_up_h": -1}, "0 or more"),
    ],
)
def test_a_wrong_row_is_refused(study, row, message):
    with pytest.raises(InputError, match=message):
        study(**peaks(**row).settings())


def test_what_is_not_used_is_named(study, fast):
    assert "min_up_h of unit:1 is not used" in said(
        study(**peaks(committable=False, min_up_h=2).settings())
    )
    net = two_buses()
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    results = fast(grid=net, units=[DIESEL], method="none")
    assert (is_on(results), "committable is not used" in said(results)) == ([1], True)
    assert "has no voltages" in said(fast(grid=net, units=[DIESEL], voltage_limits=True))


def test_milp_says_when_highs_has_run_out_of_time(study):
    plate = drawn_day(0).settings(method="milp", steps=12)
    results = study(**plate, parameters={"time_limit_s": 1e-3})
    assert "commitment: HiGHS" in results.steps.solver_ending[0]
    with pytest.raises(InputError, match="Did you mean 'time_limit_s'"):
        study(**plate, parameters={"time_limit": 1})
