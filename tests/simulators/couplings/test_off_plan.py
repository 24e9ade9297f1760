"""Worlds in which the real grid departs from what the dispatch planned."""

import copy

import numpy as np
import pandapower as pp
import pytest

from mosaik_consensus_ed import DispatchWarning, add_dispatch, open_results
from tests.helpers import oracle
from tests.helpers.grids import case, three_units
from tests.helpers.worlds import NO_WARNINGS, PLAIN, SWITCHABLE, Judge, Tape, feed, load, new_world

pytestmark = [pytest.mark.slow, pytest.mark.coupling, NO_WARNINGS]
TIMES, UNTIL = (0, 900, 1800, 2700), 3600
ONCE = ["settled", "off-plan", "settled", "settled"]


def meddle(world, grid, action, at=900):
    """As a user's simulator does that holds the net, before the grid's step."""
    load(world, grid, 0, lambda time: (action() if time == at else None) or 0)


def run_off_plan(world, cause, until=UNTIL):
    with pytest.warns(DispatchWarning, match=f"is off-plan: {cause}") as caught:
        world.run(until, print_progress=False)
    assert len([w for w in caught if "is off-plan" in str(w.message)]) == 1


def set_cell(net, table, index, name, value):
    net[table].loc[index, name] = value


def changed(net, *cell):
    set_cell(net := copy.deepcopy(net), *cell)
    return net


@pytest.mark.parametrize("simulator", [PLAIN, SWITCHABLE])
def test_a_gen_that_is_switched_off_and_on(tmp_path, simulator):
    net = case("case9")
    without = changed(net, "gen", 1, "in_service", False)
    with new_world(simulator) as world:
        grid = world.start("Grid").Grid(net=net)
        judge = Judge(world, grid, net)
        meddle(world, grid, lambda: set_cell(net, "gen", 1, "in_service", False))
        meddle(world, grid, lambda: set_cell(net, "gen", 1, "in_service", True), at=2700)
        dispatch = add_dispatch(world, grid, out=tmp_path / "out")
        tape = Tape(world, [dispatch.children_dict["Unit-gen:1"]], "P[MW]")
        run_off_plan(world, "gen:1 was switched off", 4500)
    results = open_results(tmp_path / "out")
    assert list(results.steps.status) == ["settled", "off-plan", "settled", "off-plan", "settled"]
    assert judge.drawn_mw(2)[1:3] == pytest.approx([0, 0], abs=1e-9)
    assert list(-tape["P[MW]"]["Unit-gen:1"]) == pytest.approx(judge.drawn_mw(2), abs=1e-6)
    costs = judge.assert_optimal([0, 3600])
    costs[1:1] = (
        judge.cost_per_h(900, net=without),
        *judge.assert_optimal([1800], net=without),
        judge.cost_per_h(2700),
    )
    assert list(results.steps.cost_per_h) == pytest.approx(costs, rel=2e-5)
    assert results.summary["totals"]["cost"] == pytest.approx(sum(costs) / 4, rel=2e-5)
    assert "is off-plan" in results.summary["warnings"][0]


@pytest.mark.parametrize("grid_step", [900, None])
@pytest.mark.parametrize("process", [False, True])
def test_a_gen_that_is_disabled_before_the_run_gives_nothing(tmp_path, grid_step, process):
    with new_world() as world:
        with world.group():
            adapter = world.start("GridProcess" if process else "Grid", step_size=grid_step)
        grid = adapter.Grid(network_function="case9")
        add_dispatch(world, grid, "case9", step_size=900, out=tmp_path / "out")
        adapter.disable_elements(["Gen-1"])
        tape = Tape(world, [grid.children_dict["Bus-2"]], "P[MW]")
        if process and grid_step:  # only the first step's outputs can tell
            run_off_plan(world, "gen:1 was switched off", 1800)
        else:
            world.run(1800, print_progress=False)
    results = open_results(tmp_path / "out")
    best = oracle.optimal_power_flow(changed(case("case9"), "gen", 1, "in_service", False))
    assert list(results.dispatch.query("unit == 'gen:1'").p_mw) == [0, 0]
    assert tape["P[MW]"]["Bus-2"][900] == 0
    assert results.steps.cost_per_h[1] == pytest.approx(best.res_cost, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "cell", "cause"),
    [
        ("case9", ("load", 1, "p_mw", 130.0), "bus 6 drew 30 MW more"),
        ("case9", ("load", 1, "q_mvar", 90.0), "the reactive power"),
        ("case9", ("gen", 0, "p_mw", 120.0), "bus 1 drew 43 MW more"),
        ("case9", ("load", 0, "in_service", False), "load:0 was switched off"),
        ("case9", ("line", 4, "in_service", False), "line:4 was switched off"),
        ("case9", ("gen", 0, "vm_pu", 1.04), "the vm_pu of gen:0 became 1.04"),
        ("case14", ("trafo", 0, "tap_pos", -3.0), "the tap_pos of trafo:0 became -3"),
    ],
)
def test_a_change_in_the_net_is_followed_at_the_next_step(tmp_path, name, cell, cause):
    net = case(name)
    with new_world() as world:
        grid = world.start("Grid").Grid(net=net)
        judge = Judge(world, grid, net)
        meddle(world, grid, lambda: set_cell(net, *cell))
        add_dispatch(world, grid, out=tmp_path / "out")
        run_off_plan(world, cause)
    steps, after = open_results(tmp_path / "out").steps, changed(case(name), *cell)
    assert list(steps.status) == ONCE
    costs = [judge.cost_per_h(900, net=after), *judge.assert_optimal(TIMES[2:], net=after)]
    assert list(steps.cost_per_h[1:]) == pytest.approx(costs, rel=2e-5)


def test_a_declared_feed_is_planned_for(tmp_path):
    net = case("case9")

    def set_in_the_net(time):
        net.load.loc[1, "p_mw"] = 100 + time / 90
        return time / 90

    with new_world() as world:
        grid = world.start("Grid").Grid(net=net)
        judge = Judge(world, grid, net)
        dispatch = add_dispatch(world, grid, out=tmp_path / "out")
        feed(world, dispatch.children_dict["Agent-6"], "P_load[MW]", 900, set_in_the_net)
        world.run(UNTIL, print_progress=False)
    assert judge.drawn_mw(6) == pytest.approx([100, 110, 120, 130])
    assert set(open_results(tmp_path / "out").steps.status) == {"settled"}
    judge.assert_optimal(TIMES)


def test_a_grid_and_loads_that_step_faster_than_the_dispatch(cli, tmp_path):
    with new_world() as world:
        grid = world.start("Grid", step_size=300).Grid(net=three_units())
        judge = Judge(world, grid, three_units())
        load(world, grid, 3, lambda time: 60 if time in (300, 600, 1800) else 0, 300)
        add_dispatch(world, grid, step_size=900, out=tmp_path / "out")
        run_off_plan(world, "bus 3 drew 60 MW more", 2700)
    results = open_results(tmp_path / "out")
    costs = np.array([judge.cost_per_h(time) for time in range(0, 2700, 300)])
    assert list(results.steps.status) == ["off-plan", "settled", "off-plan"]
    assert list(results.steps.demand_mw) == pytest.approx([890, 850, 870])
    assert list(results.steps.cost_per_h) == pytest.approx(costs.reshape(3, 3).mean(1), rel=1e-5)
    assert results.summary["totals"]["demand_mwh"] == pytest.approx(sum(judge.drawn_mw(3)) / 12)
    assert results.summary["totals"]["cost"] == pytest.approx(costs.sum() / 12, rel=1e-5)
    judge.assert_optimal([0, 900, 1800])
    assert cli("report", tmp_path / "out")[0] == 0
    assert "off-plan" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize("simulator", [PLAIN, SWITCHABLE])
def test_events_and_maxima_from_other_simulators(tmp_path, simulator):
    with new_world(simulator) as world:
        grid = world.start("Grid").Grid(net=three_units())
        judge = Judge(world, grid, three_units())
        dispatch = add_dispatch(world, grid, out=tmp_path / "out")
        events = world.start("Feeder").Feed(values={500: {"kind": "unit-trip", "unit": "gen:1"}})
        world.connect(events, dispatch, ("value", "events"))
        unit = dispatch.children_dict["Unit-gen:0"]
        feed(world, unit, "max_P[MW]", 900, lambda time: 300 if time else 400)
        world.run(1800, print_progress=False)
    assert list(open_results(tmp_path / "out").steps.status) == ["settled"] * 2
    judge.assert_optimal([0])
    assert (judge.drawn_mw(1)[1], judge.drawn_mw(2)[1]) == pytest.approx((-300, 0), abs=1e-6)


def test_the_stepped_coupling_says_when_it_cannot_keep_up(tmp_path):
    with new_world() as world:
        grid = world.start("Grid").Grid(net=case("case9"))
        add_dispatch(world, grid, coupling="stepped", out=tmp_path / "out")
        with pytest.warns(DispatchWarning, match="rounds_per_step=1, the agents do not keep up"):
            world.run(UNTIL, print_progress=False)
    [warning] = open_results(tmp_path / "out").summary["warnings"]
    assert "at 1970-01-01T00:30:00" in warning


def test_the_rounding_of_a_held_reactive_power_is_no_difference_from_the_net(tmp_path):
    """In a grid of a few kW, it is more than the share of the flows that the meters may differ."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    pp.create_gen(net, 1, 0.001)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 0.1, 0.2, 0.4, 0, 0.2)
    reactive_range = {"min_q_mvar": -0.002, "max_q_mvar": 0.002}
    costs = [
        {"unit": "ext_grid:0", "linear_cost": 50},
        {"unit": "gen:0", "linear_cost": 10, "max_p_mw": 0.001} | reactive_range,
    ]
    with new_world(SWITCHABLE) as world:
        grid = world.start("Grid", step_size=900).Grid(net=net)
        load(world, grid, 2, lambda time: 0.001 + time / 1e7)
        add_dispatch(world, grid, costs=costs, reactive=True, out=tmp_path)
        world.run(48 * 900, print_progress=False)
    steps = open_results(tmp_path).steps
    assert set(steps.status) == {"settled"}
    assert steps.model_mismatch_mva.isna().all()


@pytest.mark.parametrize("given", [{}, {"noise": 0.001}, {"coupling": "stepped"}], ids=str)
def test_a_device_at_a_dark_bus_gives_nothing(tmp_path, given):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_lines(net, [0, 1], [1, 2], [1, 1], "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2], [3, 0.5])
    with new_world(SWITCHABLE) as world:
        grid = world.start("Grid", step_size=900).Grid(net=net)
        plant = feed(world, grid.children_dict["Bus-2"], "P_gen[MW]", 900, lambda _: 1.0)
        costs = [{"unit": "ext_grid:0", "linear_cost": 50}, {"entity": plant, "linear_cost": 10}]
        events = [{"step": 2, "kind": "line-open", "line": 1}]
        add_dispatch(world, grid, step_size=900, costs=costs, events=events, out=tmp_path, **given)
        with pytest.warns(DispatchWarning, match="is unsupplied"):
            world.run(UNTIL, print_progress=False)
    dispatch = open_results(tmp_path).dispatch
    assert list(dispatch.p_mw[dispatch.unit != "ext_grid:0"]) == pytest.approx([1, 1, 0, 0])
