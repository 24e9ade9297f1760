"""Worlds as people have them: without costs, with controllers, and with limits that change."""

import ast
import re

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control.controller.DERController import DERController, QModelQVCurve, QVCurve

from mosaik_consensus_ed import InputError, add_dispatch, run_study
from tests.helpers import oracle
from tests.helpers.grids import two_buses
from tests.helpers.worlds import SWITCHABLE, load, new_world, run_to_the_end, start_grid

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::mosaik_consensus_ed.DispatchWarning"),
]


def without_costs():
    net = two_buses(price=None)
    pp.create_sgen(net, 1, 0.1, min_p_mw=0, max_p_mw=0.3, controllable=True)
    pp.create_sgen(net, 1, 0.2)
    return net


def test_a_net_without_costs_imports_least_and_gives_rows_that_run(cli, tmp_path):
    with new_world() as world:
        add_dispatch(world, start_grid(world, without_costs()), out=tmp_path / "bare")
        results, said = run_to_the_end(world, 1800, tmp_path / "bare")
    assert list(results.dispatch.p_mw) == pytest.approx([0.5, 0.3] * 2, abs=1e-3)
    assert said.count("least import") == 1
    with pytest.raises(InputError, match="has no costs") as refusal:
        run_study(grid=without_costs(), out=tmp_path / "refused")
    pp.to_json(without_costs(), str(tmp_path / "net.json"))
    printed = cli("run", "--grid", "net.json")[1]
    (tmp_path / "costs.csv").write_text(printed.partition("--costs:\n")[2])
    for n, text in enumerate((said, str(refusal.value))):
        rows = ast.literal_eval(re.search(r"costs=(\[.*\])", text)[1])
        for m, costs in enumerate((rows, tmp_path / "costs.csv")):
            again = run_study(grid=without_costs(), costs=costs, out=tmp_path / f"{n}-{m}")
            assert again.steps.cost_per_h[0] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("index", [None, "unit", "unnamed"])
def test_costs_may_be_a_data_frame(study, index):
    rows = [
        {"unit": "ext_grid:0", "linear_cost": 7},
        {"unit": "sgen:0", "linear_cost": 2, "max_p_mw": 0.25},
    ]
    table = pd.DataFrame(rows)
    table = (
        table.set_index("unit").rename_axis(None if index == "unnamed" else index)
        if index
        else table
    )
    results = study(grid=without_costs(), costs=table, lossless=True)
    assert results.steps.cost_per_h[0] == pytest.approx(0.55 * 7 + 0.25 * 2)


@pytest.mark.coupling
@pytest.mark.parametrize("grid_step", [900, None])
@pytest.mark.parametrize(
    ("cell", "bought_mw"),
    [
        (("line", "max_i_ka", 0.06), 0.06 * 20 * 3**0.5),
        (("line", "max_loading_percent", 5.0), 0.05 * 20 * 3**0.5),
        (("ext_grid", "max_p_mw", 1.5), 1.5),
        (("bus", "min_vm_pu", 0.9997), 3.0),
        (("poly_cost", "cp1_eur_per_mw", 95.0), -1.0),
    ],
)
def test_a_limit_that_changes_is_followed_at_once(tmp_path, grid_step, cell, bought_mw):
    net, (table, name, value) = two_buses(4), cell

    def meddle(time):
        if time == 900:
            net[table][name] = value
        return 0.0

    with new_world() as world:
        grid = start_grid(world, net, grid_step)
        load(world, grid, 1, meddle)
        given = {"line_limits": True, "voltage_limits": True, "out": tmp_path}
        add_dispatch(world, grid, units=[{"bus": 1, "linear_cost": 90, "max_p_mw": 5}], **given)
        results, _ = run_to_the_end(world, 1800, tmp_path)
    assert set(results.steps.status) == {"settled"}
    assert list(results.dispatch.p_mw[::2]) == pytest.approx([4, bought_mw], abs=3e-3)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(bought_mw, abs=3e-3)


def test_a_rating_that_falls_within_an_interval_shows(tmp_path):
    net = two_buses(4)

    def derate(time):
        net.line["max_i_ka"] = 1.0 if time < 300 else 4 / 20 / 3**0.5 / 2
        return 0.0

    with new_world() as world:
        load(world, grid := start_grid(world, net, 300), 1, derate, 300)
        add_dispatch(world, grid, line_limits=True, step_size=900, out=tmp_path)
        step = run_to_the_end(world, 900, tmp_path)[0].steps.iloc[0]
    assert (step.status, step.max_loading_percent) == (
        "overloaded line:0",
        pytest.approx(200, 1e-3),
    )


def far_plant(controller):
    net = pp.create_empty_network()
    high, middle, far = (pp.create_bus(net, kv, max_vm_pu=1.05) for kv in (110, 20, 20))
    pp.create_poly_cost(net, pp.create_ext_grid(net, high, vm_pu=1.03), "ext_grid", 50)
    pp.create_transformer(net, high, middle, "25 MVA 110/20 kV")
    pp.create_line_from_parameters(net, middle, far, 6, 0.4, 0.3, 0, 1.0)
    plant = pp.create_sgen(net, far, 10, sn_mva=12, min_p_mw=0, max_p_mw=10, controllable=True)
    pp.create_poly_cost(net, plant, "sgen", 0)
    if controller == "tap":
        pp.control.DiscreteTapControl(net, 0, 0.97, 0.99)
    else:
        curve = QVCurve([0.9, 1.0, 1.1], [0.3, 0.0, -0.3])
        DERController(net, [plant], q_model=QModelQVCurve(curve))
    return net


def assert_as_controllers_have_it(net, results, is_curtailed):
    solved = oracle.replay(net, p_mw := oracle.setpoints(results), run_control=True)[0]
    assert results.steps.status.iloc[-1] == "settled"
    assert list(results.voltages.iloc[-1, -3:]) == pytest.approx(
        list(solved.res_bus.vm_pu), abs=1e-4
    )
    if is_curtailed:
        assert solved.res_bus.vm_pu.max() == pytest.approx(1.05, abs=1e-4)
    else:
        assert p_mw["sgen:0"] == pytest.approx(10)


@pytest.mark.parametrize("controller", ["tap", "Q(U)"])
@pytest.mark.parametrize("how", [{}, {"grid_simulator": "fast"}, {"processes": True}])
def test_a_study_runs_the_controllers(study, controller, how):
    if controller == "Q(U)" and "processes" in how:
        with pytest.raises(InputError, match="controller:0 cannot be sent"):
            study(grid=far_plant(controller), run_control=True, **how)
        return
    results = study(grid=far_plant(controller), voltage_limits=True, run_control=True, **how)
    assert_as_controllers_have_it(far_plant(controller), results, controller != "tap")


@pytest.mark.coupling
@pytest.mark.parametrize("controller", ["tap", "Q(U)"])
@pytest.mark.parametrize("grid_step", [900, None])
def test_a_world_runs_the_controllers(tmp_path, controller, grid_step):
    with new_world(SWITCHABLE) as world:
        grid = start_grid(world, far_plant(controller), grid_step)
        add_dispatch(world, grid, voltage_limits=True, run_control=True, out=tmp_path)
        results, _ = run_to_the_end(world, 1800, tmp_path)
    assert set(results.steps.status) == {"settled"}
    assert_as_controllers_have_it(far_plant(controller), results, controller != "tap")


def test_controllers_that_are_not_run_are_named(study):
    results = study(grid=far_plant("tap"), voltage_limits=True)
    assert "controller:0 is not run" in " ".join(results.summary["warnings"])
    assert oracle.setpoints(results)["sgen:0"] < 5
    with new_world() as world, pytest.raises(InputError, match="GridSimulator in its place"):
        add_dispatch(world, start_grid(world, far_plant("tap")), run_control=True)


@pytest.mark.coupling
@pytest.mark.parametrize(
    ("resolution_s", "grid_step", "until"),
    [(900, None, 4), (900, 1, 4), (60, 15, 50), (0.5, 1800, 4000), (1, 900, 1000), (1, None, 10)],
)
def test_totals_are_for_the_time_that_was_run(tmp_path, resolution_s, grid_step, until):
    with new_world(time_resolution=resolution_s) as world:
        add_dispatch(world, start_grid(world, two_buses(), grid_step), out=tmp_path)
        totals = run_to_the_end(world, until, tmp_path)[0].summary["totals"]
    hours = until * resolution_s / 3600
    assert (totals["demand_mwh"], totals["cost"]) == pytest.approx((hours, 50 * hours), rel=1e-3)


@pytest.mark.coupling
@pytest.mark.parametrize("grid_step", [900, None])
def test_a_line_keeps_its_two_neighbours_for_mosaik_web(grid_step):
    with new_world() as world:
        grid = start_grid(world, two_buses(), grid_step)
        add_dispatch(world, grid)
        world.run(900, print_progress=False)
        line, *buses = (grid.children_dict[eid].full_id for eid in ("Line-0", "Bus-0", "Bus-1"))
        assert set(world.entity_graph[line]) == set(buses)
