"""Ordinary time-based worlds, with one line added. The grid's own outputs are judged."""

import asyncio
import time as clock

import h5py
import mosaik
import pandapower as pp
import pandas as pd
import pytest
import simbench
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import InputError, add_dispatch, open_results, run_study
from tests.helpers import oracle
from tests.helpers.grids import case, three_units
from tests.helpers.paths import ROOT
from tests.helpers.worlds import (
    NO_WARNINGS,
    PLAIN,
    QUIET,
    SIMULATORS,
    SWITCHABLE,
    Judge,
    Tape,
    feed,
    load,
    new_world,
)

pytestmark = [pytest.mark.slow, pytest.mark.coupling, NO_WARNINGS]
TIMES, UNTIL = (0, 900, 1800), 2700
DATA = ROOT / "examples" / "data"


def rising(time):
    return 20 + time / 30


def start(world, net, simulator="Grid", step_size=900):
    grid = world.start(simulator, step_size=step_size).Grid(net=net)
    return grid, Judge(world, grid, net)


def assert_reports(folder, costs):
    results = open_results(folder)
    assert results.complete
    assert list(results.steps.status) == ["settled"] * len(costs)
    assert list(results.steps.cost_per_h) == pytest.approx(costs, rel=2e-5)


@pytest.mark.parametrize("method", ["optimal", "central-optimal", "opf"])
def test_mosaik_csv(tmp_path, method):
    times = range(0, 4 * 1800, 1800)
    with new_world() as world:
        grid, judge = start(world, case("case14"), step_size=1800)
        csv = world.start(
            "CSV", sim_start="2024-03-04 00:00:00", datafile=str(DATA / "factory.csv")
        )
        bus = grid.children_dict["Bus-6"]
        world.connect(csv.Factory(), bus, ("P", "P_load[MW]"), ("Q", "Q_load[MVar]"))
        add_dispatch(world, grid, method=method, out=tmp_path / "out")
        world.run(times.stop, print_progress=False)
    assert judge.drawn_mw(6) == pytest.approx([6.0, 6.4, 6.8, 7.1])
    assert_reports(tmp_path / "out", judge.assert_optimal(times))


def test_mosaik_householdsim():
    net = case("create_kerber_landnetz_freileitung_1")
    net.load["in_service"] = False
    net.trafo["shift_degree"] = 0.0  # which runopp cannot solve
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = -1.0, 1.0
    pp.create_sgen(net, 12, 0.0, controllable=True, min_p_mw=0, max_p_mw=0.02)
    pp.create_poly_cost(net, 0, "ext_grid", 2e4, cp2_eur_per_mw2=2e6)
    pp.create_poly_cost(net, 0, "sgen", 2.3e4, cp2_eur_per_mw2=1.5e6)
    with new_world() as world:
        grid, judge = start(world, net)
        village = world.start("Houses").ResidentialLoads(
            sim_start="2024-03-04 06:00:00",
            profile_file=str(DATA / "households.txt"),
            grid_name="village",
        )
        for house, bus in zip(village.children, (3, 5, 7, 9, 11, 13), strict=True):
            target = grid.children_dict[f"Bus-{bus}"]
            world.connect(house, target, ("P_out", "P_load[MW]"), transform=lambda w: w / 1e6)
        add_dispatch(world, grid)
        world.run(UNTIL, print_progress=False)
    watts = pd.read_csv(DATA / "households.txt", skiprows=8, header=None, index_col=0)
    assert judge.drawn_mw(3) == pytest.approx(list(watts.iloc[24:27, 0] / 1e6))
    assert len(set(judge.assert_optimal(TIMES))) == 3


@pytest.mark.parametrize("bus", [4, 1], ids=["at a free bus", "at a unit's bus"])
def test_mosaik_pv(bus):
    with new_world() as world:
        grid, judge = start(world, case("case9"))
        panels = world.start("PV", start_date="2024-06-21 11:00:00", step_size=900)
        plant = panels.PV(latitude=53, area=3e5, efficiency=0.2, el_tilt=32, az_tilt=0)
        feed(world, plant, "DNI[W/m2]", 900, lambda time: 900 - time / 4)
        world.connect(plant, grid.children_dict[f"Bus-{bus}"], ("P[MW]", "P_gen[MW]"))
        tape = Tape(world, [plant], "P[MW]")
        add_dispatch(world, grid)
        world.run(UNTIL, print_progress=False)
    solar_mw = tape["P[MW]"][plant.eid]
    assert solar_mw.min() > 15
    judge.assert_optimal(TIMES, lambda time: {bus: -solar_mw[time]})


@pytest.mark.parametrize("cache", [True, False])
@pytest.mark.parametrize("simulator", [PLAIN, SWITCHABLE])
def test_lasting_and_event_based_feeds_at_units_buses(tmp_path, cache, simulator):
    with new_world(simulator, cache=cache) as world:
        grid, judge = start(world, three_units())
        buses = grid.children_dict
        feed(world, buses["Bus-1"], "P_gen[MW]", 900, rising)
        feed(world, buses["Bus-1"], "P_gen[MW]", 1800, lambda time: 5 + time / 900)
        load(world, grid, 0, lambda time: 7)
        once = world.start("Feeder").Feed(values={450: 40})
        world.connect(once, buses["Bus-2"], ("value", "P_gen[MW]"))
        add_dispatch(world, grid, out=tmp_path / "out")
        world.run(UNTIL, print_progress=False)

    def others(time):
        return {0: 7, 1: -rising(time) - 5 - time // 1800 * 2, 2: -40 * (time > 0)}

    assert_reports(tmp_path / "out", judge.assert_optimal(TIMES, others))


@pytest.mark.parametrize("shift", [True, 900, 1800])
@pytest.mark.parametrize("cache", [True, False])
def test_a_time_shifted_load(shift, cache):
    with new_world(cache=cache) as world:
        grid, judge = start(world, case("case9"))
        load(world, grid, 3, rising, time_shifted=shift, initial_data={"value": 70})
        add_dispatch(world, grid)
        world.run(UNTIL, print_progress=False)
    assert judge.drawn_mw(3) == pytest.approx([70, 70, 20] if shift == 1800 else [70, 20, 50])
    judge.assert_optimal(TIMES)


def test_a_faster_mosaik_hdf5_recorder(tmp_path):
    with new_world() as world:
        grid, judge = start(world, case("case9"))
        load(world, grid, 3, rising)
        recorder = world.start("HDF5", step_size=300, duration=UNTIL)
        database = recorder.Database(filename=str(tmp_path / "out.hdf5"))
        world.connect(grid.children_dict["Bus-1"], database, "P[MW]")
        dispatch = add_dispatch(world, grid)
        world.connect(dispatch, database, ("cost[1/h]", "cost"))
        world.run(UNTIL, print_progress=False)
    with h5py.File(tmp_path / "out.hdf5") as file:
        series = {name: v[:] for group in file["Series"].values() for name, v in group.items()}
    thrice = [value for value in judge.assert_optimal(TIMES) for _ in range(3)]
    assert list(series["cost"]) == pytest.approx(thrice, rel=2e-5)
    assert list(series["P[MW]"]) == [mw for mw in judge.drawn_mw(1) for _ in range(3)]


def test_rt_factor():
    asked_at = []
    with new_world() as world:
        grid, judge = start(world, case("case9"), step_size=2)
        load(world, grid, 3, lambda time: asked_at.append(clock.monotonic()) or 10 * time, 2)
        add_dispatch(world, grid)
        began = clock.monotonic()
        world.run(6, rt_factor=0.5, print_progress=False)
    assert asked_at[-1] - began > 1.4
    assert judge.drawn_mw(3) == pytest.approx([0, 20, 40])
    judge.assert_optimal((0, 2, 4))


def test_two_grids_of_which_one_draws_from_the_other():
    with new_world() as world:
        upper, upper_judge = start(world, case("case9"))
        lower, lower_judge = start(world, case("case6ww"), step_size=450)
        load(world, lower, 3, rising, 450)
        tie = lower.children_dict["ExternalGrid-0"], upper.children_dict["Bus-3"]
        world.connect(*tie, ("P[MW]", "P_load[MW]"))
        add_dispatch(world, upper)
        add_dispatch(world, lower)
        world.run(UNTIL, print_progress=False)
    assert upper_judge.drawn_mw(3) == pytest.approx([-mw for mw in lower_judge.drawn_mw(0)[::2]])
    upper_judge.assert_optimal(TIMES)
    lower_judge.assert_optimal(range(0, UNTIL, 450))


def test_the_grid_as_its_own_process(tmp_path):
    with new_world() as world:
        simulator = world.start("GridProcess", step_size=900)
        grid = simulator.Grid(network_function="case9")
        judge = Judge(world, grid, case("case9"))
        load(world, grid, 3, rising)
        with pytest.raises(InputError, match=r"another process.*Pass the net"):
            add_dispatch(world, grid)
        with pytest.raises(InputError, match="Pass the step_size that it was started with"):
            add_dispatch(world, grid, "case9")
        add_dispatch(world, grid, "case9", step_size=900.0, out=tmp_path / "out")
        world.run(UNTIL, print_progress=False)
    assert_reports(tmp_path / "out", judge.assert_optimal(TIMES))


def test_the_dispatch_as_its_own_process(tmp_path):
    with new_world() as world:
        grid, judge = start(world, case("case9"))
        load(world, grid, 3, rising)
        add_dispatch(world, grid, simulator="DispatchProcess", out=tmp_path / "out")
        world.run(UNTIL, print_progress=False)
        costs = judge.assert_optimal(TIMES)
        assert_reports(tmp_path / "out", costs)


@pytest.mark.parametrize("source", ["json", "xlsx", "network_function"])
def test_the_net_is_found_however_the_grid_was_made(tmp_path, source):
    named = str(tmp_path / f"net.{source}")
    pp.to_json(case("case9"), tmp_path / "net.json")
    pp.to_excel(case("case9"), tmp_path / "net.xlsx")
    with new_world() as world:
        grid = world.start("Grid").Grid(**{source: "case9" if "function" in source else named})
        judge = Judge(world, grid, case("case9"))
        load(world, grid, 3, rising)
        add_dispatch(world, grid)
        world.run(1800, print_progress=False)
    judge.assert_optimal(TIMES[:2])


def test_a_simbench_grid_with_its_storage_as_a_unit(tmp_path):
    code, step, costs = "1-LV-rural1--2-sw", 6 * 3600, {"linear_cost": 60, "quadratic_cost": 300}
    units = [
        {"unit": "ext_grid:0", **costs},
        {"unit": "storage:0", "min_p_mw": -0.05, "max_p_mw": 0.05, **costs},
    ]
    units[1] |= {"capacity_mwh": 10, "initial_mwh": 5}
    with new_world() as world:
        grid = world.start("Grid", step_size=step).Grid(simbench=code)
        tape = Tape(world, [grid.children_dict["ExternalGrid-0"]], "P[MW]")
        add_dispatch(world, grid, units=units, out=tmp_path / "out")
        world.run(4 * step, print_progress=False)
    net, results = simbench.get_simbench_net(code), open_results(tmp_path / "out")
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    assert list(results.steps.status) == ["settled"] * 4
    for row, slack_mw in enumerate(tape["P[MW]"]["ExternalGrid-0"]):
        for (table, name), values in profiles.items():
            if len(net[table]):
                net[table][name] = values.loc[row * step // 900]
        p_mw = oracle.setpoints(results, row)
        assert oracle.replay(net, p_mw)[0].res_ext_grid.p_mw[0] == pytest.approx(slack_mw, abs=1e-7)
        assert p_mw["storage:0"] == pytest.approx(slack_mw, abs=1e-3)  # at equal costs


@pytest.mark.parametrize("is_made_later", [False, True])
def test_a_controlled_gen_as_a_unit(tmp_path, is_made_later):
    net = case("case9")
    pp.create_gen(net, 3, 0.0, min_p_mw=0, max_p_mw=50, controllable=True)
    pp.create_poly_cost(net, 2, "gen", 20, cp2_eur_per_mw2=0.05)
    unit = {"unit": "gen:2", "linear_cost": 20, "quadratic_cost": 0.05, "max_p_mw": 50}
    with new_world() as world:
        simulator = world.start("Grid")
        grid = simulator.Grid(net=case("case9"))
        gen = simulator.ControlledGen(bus=3)
        judge = Judge(world, grid, net)
        feed(world, gen, "P[MW]", 900, rising)
        # Its own maximum goes before what its plant feeds.
        most = world.start("Input", step_size=900).Constant(constant=50.0)
        dispatch = add_dispatch(world, grid, units=[unit], out=tmp_path / "out")
        world.connect(most, dispatch.children_dict["Unit-gen:2"], ("value", "max_P[MW]"))
        if is_made_later:
            feed(world, simulator.ControlledGen(bus=5), "P[MW]", 900, lambda time: time / 90)
            pp.create_gen(net, 5, 0.0, controllable=False)
        world.run(UNTIL, print_progress=False)
    costs = []
    for time in TIMES:
        net.gen.loc[3:, ["p_mw", "min_p_mw", "max_p_mw"]] = time / 90
        costs += judge.assert_optimal([time], net=net)
    assert_reports(tmp_path / "out", costs)


def test_line_limits():
    net = case("case9")
    net.line.loc[6, "max_i_ka"] = 0.2
    with new_world() as world:
        grid, judge = start(world, net)
        load(world, grid, 3, rising)
        tape = Tape(world, [grid.children_dict["Line-6"]], "loading[%]")
        add_dispatch(world, grid, line_limits=True)
        world.run(UNTIL, print_progress=False)
    assert list(tape["loading[%]"]["Line-6"]) == pytest.approx([100] * 3, abs=0.1)
    judge.assert_optimal(TIMES, line_limits=True)


@pytest.mark.parametrize("grid_step", [900, None])
def test_on_grid_simulator_a_gen_shows_its_dispatched_output(grid_step):
    with new_world(SWITCHABLE) as world:
        with world.group():
            grid = world.start("Grid", step_size=grid_step).Grid(net=case("case9"))
        add_dispatch(world, grid)
        tape = Tape(world, [child for child in grid.children if child.type == "Gen"], "P[MW]")
        world.run(1800, print_progress=False)
    best = oracle.optimal_power_flow(case("case9")).res_gen.p_mw
    for time in (0, 900):
        assert list(tape["P[MW]"].loc[time, ["Gen-0", "Gen-1"]]) == pytest.approx(best, abs=0.1)


_FEED = st.tuples(
    st.integers(0, 8),
    st.sampled_from(["P_load[MW]", "P_gen[MW]"]),
    st.sampled_from([300, 900, 1350]),
    st.lists(st.floats(0, 30), min_size=9, max_size=9),
    st.booleans(),
)


@settings(max_examples=8)
@given(st.lists(_FEED, min_size=1, max_size=4), st.booleans(), st.booleans())
def test_any_feeds_in_any_order(feeds, cache, is_added_first):
    with new_world(cache=cache) as world:
        grid, judge = start(world, case("case9"))
        if is_added_first:
            add_dispatch(world, grid)
        for bus, name, step, values, is_late in feeds:
            how = {"time_shifted": True, "initial_data": {"value": 3}} if is_late else {}
            target = grid.children_dict[f"Bus-{bus}"]
            feed(world, target, name, step, lambda t, v=values, s=step: v[t // s], **how)
        if not is_added_first:
            add_dispatch(world, grid)
        world.run(UNTIL, print_progress=False)

    def others(time):
        drawn_mw = dict.fromkeys(range(9), 0.0)
        for bus, name, step, values, is_late in feeds:
            p_mw = 3 if time < is_late else values[(time - is_late) // step]
            drawn_mw[bus] += p_mw if "load" in name else -p_mw
        return drawn_mw

    assert judge.drawn_mw(3) == pytest.approx([others(time)[3] for time in TIMES], abs=1e-6)
    judge.assert_optimal(TIMES, others)


@pytest.mark.parametrize("grid_step", [900, None])
def test_an_async_world(tmp_path, grid_step):
    async def study():
        world = mosaik.AsyncWorld(SIMULATORS, **QUIET)
        try:
            with world.group():
                grid = await (await world.start("Grid", step_size=grid_step)).Grid(
                    net=case("case9")
                )
            dispatch = await add_dispatch(world, grid, out=tmp_path / "out")
            await world.run(until=1800, print_progress=False)
        finally:
            await world.shutdown()
        return dispatch

    assert asyncio.run(study()).type == "Dispatch"
    assert_reports(tmp_path / "out", [oracle.optimal_power_flow(case("case9")).res_cost] * 2)


def test_run_study_while_an_event_loop_runs(tmp_path):
    async def cell():
        return run_study(grid="case9", out=tmp_path / "out")

    asyncio.run(cell())
    assert_reports(tmp_path / "out", [oracle.optimal_power_flow(case("case9")).res_cost])


def test_a_folder_is_replaced_only_on_request(tmp_path):
    def run(until, **more):
        with new_world() as world:
            grid = world.start("Grid").Grid(net=three_units())
            add_dispatch(world, grid, out=tmp_path / "out", **more)
            world.run(until, print_progress=False)
        return open_results(tmp_path / "out")

    run(1800)
    with pytest.raises(InputError, match="overwrite=True"):
        run(900)
    assert len(open_results(tmp_path / "out").steps) == 2
    again = run(900, overwrite=True)
    assert (len(again.steps), again.complete, again.summary["warnings"]) == (1, True, [])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"step_size": 600}, "the grid steps every 900"),
        ({"step_size": 900.5}, "whole number"),
        ({"net": 9}, "Give a pandapower net"),
        ({"net": "case14"}, "has no Bus-9"),
    ],
)
def test_a_mistake_names_its_remedy(given, message):
    with new_world() as world, pytest.raises(InputError, match=message):
        add_dispatch(world, world.start("Grid").Grid(net=case("case9")), **given)


def test_a_feed_that_is_no_number_is_named():
    with new_world() as world:
        grid = world.start("Grid").Grid(net=case("case9"))
        load(world, grid, 3, lambda time: float("nan") if time else 1)
        add_dispatch(world, grid)
        with pytest.raises(InputError, match=r"At time 900, Input-0.* nan to P_load.* of bus 3"):
            world.run(UNTIL, print_progress=False)


def test_a_distributed_slack_that_would_pass_for_demand_is_refused():
    net = case("case9")
    net.load["const_z_p_percent"] = 50.0
    pp.set_user_pf_options(net, distributed_slack=True)
    with new_world() as world, pytest.raises(InputError, match=r"distributed_slack.*Remove"):
        add_dispatch(world, world.start("Grid").Grid(net=net))


def test_a_scaled_gen_and_a_slack_gen(tmp_path):
    net = case("case9")
    net.gen["scaling"] = 0.5
    pp.toolbox.replace_ext_grid_by_gen(net, slack=True)
    with new_world() as world:
        add_dispatch(world, world.start("Grid").Grid(net=net), out=tmp_path / "out")
        world.run(900, print_progress=False)
    assert_reports(tmp_path / "out", [oracle.optimal_power_flow(case("case9")).res_cost])
