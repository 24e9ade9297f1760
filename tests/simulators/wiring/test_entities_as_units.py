"""Users' plant and battery simulators as units."""

import pandapower as pp
import pytest

from mosaik_consensus_ed import DispatchWarning, InputError, add_dispatch, run_study
from tests.helpers.devices import BATTERY, SETPOINT, column, device, imports, plant
from tests.helpers.grids import case, two_buses
from tests.helpers.worlds import SWITCHABLE, Tape, feed, load, new_world, run_to_the_end, start_grid

pytestmark = [pytest.mark.slow, pytest.mark.coupling]
STEPPED = {"coupling": "stepped", "rounds_per_step": 300}


def exporting_little():
    net = two_buses()
    net.ext_grid["min_p_mw"] = -0.5
    return net


@pytest.mark.parametrize(
    ("grid_step", "how"),
    [(900, {}), (None, {}), (900, {"method": "ipopt"}), (900, {"simulator": "DispatchProcess"})],
)
def test_a_plant_is_curtailed_at_its_bus(tmp_path, grid_step, how):
    with new_world() as world:
        grid = start_grid(world, exporting_little(), grid_step)
        sun = plant(world, grid, lambda time: [3.0, 0.8, -0.1, 2.0][time // 900])
        real = imports(world, grid)
        add_dispatch(world, grid, units=[{"entity": sun, "linear_cost": 0}], out=tmp_path, **how)
        results, _ = run_to_the_end(world, 3600, tmp_path)
    assert real() == [-0.5, 0.2, 1.1, -0.5]
    assert set(results.steps.status) == {"settled"}
    assert column(results, "added:0") == pytest.approx([1.5, 0.8, -0.1, 1.5], abs=1e-3)
    assert list(results.steps.demand_mw) == pytest.approx([1] * 4)
    assert list(results.steps.curtailed_mw) == pytest.approx([1.5, 0, 0, 0.5], abs=1e-3)


def test_a_curtailed_plant_stays_under_its_setpoint_within_an_interval(tmp_path):
    with new_world() as world:
        grid = start_grid(world, exporting_little(), 300)
        sun = plant(world, grid, lambda time: [3.0, 4.0, 0.6][time // 300], 300)
        real = imports(world, grid)
        units = [{"entity": sun, "linear_cost": 0, "name": "Roof"}]
        add_dispatch(world, grid, units=units, step_size=900, out=tmp_path)
        results, _ = run_to_the_end(world, 900, tmp_path)
    assert real() == [-0.5, -0.5, 0.4]
    assert (results.steps.status[0], "Roof" in results.steps.detail[0]) == ("off-plan", True)
    assert column(results, "added:0") == pytest.approx([1.2], abs=1e-3)


@pytest.mark.parametrize(("grid_step", "device_step"), [(900, 900), (None, 900), (900, 60)])
def test_measured_energy_goes_before_the_books(tmp_path, grid_step, device_step):
    """It leaks 40 kW, of which its row says nothing."""
    with new_world() as world:
        grid = start_grid(world, two_buses(), grid_step)
        battery = device(world, grid, device_step, e_kwh=100, leak_kw=40)
        real, row = imports(world, grid), {"entity": battery, "initial_mwh": 0.1, **BATTERY}
        add_dispatch(world, grid, units=[row], out=tmp_path)
        results, _ = run_to_the_end(world, 2700, tmp_path)
    assert real() == [0.8, 0.84, 1]
    assert set(results.steps.status) == {"settled"}
    assert column(results, "added:0", "energy_mwh") == pytest.approx([0.04, 0, 0], abs=1e-6)


def test_a_battery_keeps_its_least_energy(tmp_path):
    with new_world() as world:
        grid = start_grid(world, two_buses())
        row = {"entity": device(world, grid, e_kwh=100), "initial_mwh": 0.1, "min_mwh": 0.03}
        real = imports(world, grid)
        add_dispatch(world, grid, units=[row | BATTERY])
        world.run(2700, print_progress=False)
    assert real() == [0.8, 0.92, 1]


def test_devices_when_stepped(tmp_path):
    with new_world() as world:
        grid = start_grid(world, exporting_little())
        sun, battery = plant(world, grid, lambda time: 3.0), device(world, grid, e_kwh=0)
        units = [
            {"entity": sun, "linear_cost": 0},
            {"entity": battery, **BATTERY, "capacity_mwh": 9, "initial_mwh": 0, "linear_cost": 9},
        ]
        add_dispatch(world, grid, units=units, out=tmp_path, **STEPPED)
        results, _ = run_to_the_end(world, 4500, tmp_path)
    assert results.steps.status.iloc[-1] == "settled"
    assert list(results.dispatch.p_mw[-3:]) == pytest.approx([-0.5, 1.7, -0.2], abs=1e-3)


@pytest.mark.parametrize(
    ("law", "given_mw", "bought_mw", "off_plan"),
    [
        (lambda time, asked, last: min(asked, 300), [0.3] * 4, [0.5, 0.2, 0.2, 0.2], 4),
        (
            lambda time, asked, last: min(asked, last + 300),
            [0.3, 0.6, 0.6, 0.6],
            [0.5, -0.1, 0.2, 0.2],
            2,
        ),
        (
            lambda time, asked, last: asked * (time > 900),
            [0, 0, 0.6, 0.6],
            [0.8, 0.2, -0.4, 0.2],
            3,
        ),
    ],
    ids=["stuck", "lagging", "recovering"],
)
def test_the_rest_make_up_for_a_device_that_disobeys(tmp_path, law, given_mw, bought_mw, off_plan):
    net = two_buses()
    net.ext_grid["max_p_mw"] = 0.2
    with new_world() as world:
        grid = start_grid(world, net)
        engine, real = device(world, grid, law=law), imports(world, grid)
        units = [
            {"entity": engine, "name": "Engine", **SETPOINT, "max_p_mw": 0.6, "linear_cost": 10},
            {"bus": 1, "max_p_mw": 1, "linear_cost": 90},
        ]
        add_dispatch(world, grid, units=units, out=tmp_path)
        results, said = run_to_the_end(world, 3600, tmp_path)
    assert real() == bought_mw
    assert column(results, "added:0") == pytest.approx(given_mw, abs=1e-6)
    assert list(results.steps.status) == ["off-plan"] * off_plan + ["settled"] * (4 - off_plan)
    assert results.steps.detail[:off_plan].str.contains("Engine").all()
    assert "added:0 (Engine) gave" in said


def test_a_plant_in_the_simulator_of_a_battery_is_named(tmp_path):
    with new_world() as world:
        grid, both = start_grid(world, two_buses()), world.start("Device")
        battery = device(world, grid, simulator=both)
        device(world, grid, simulator=both, law=lambda *_: 300.0)
        row = {"entity": battery, **SETPOINT, "max_p_mw": 0.2, "linear_cost": 1}
        real = imports(world, grid)
        add_dispatch(world, grid, units=[row], out=tmp_path)
        results, said = run_to_the_end(world, 2700, tmp_path)
    assert real() == [0.5] * 3
    assert list(results.steps.status) == ["off-plan", "settled", "settled"]
    assert "Device-1 steps only after the setpoints" in said


def test_a_plant_that_feeds_its_bus_and_is_a_maximum_counts_once(tmp_path):
    with new_world() as world:
        grid = start_grid(world, two_buses())
        sun, real = plant(world, grid, lambda time: 0.3), imports(world, grid)
        dispatch = add_dispatch(world, grid, units=[{"bus": 1, "linear_cost": 0}], out=tmp_path)
        world.connect(sun, dispatch.children_dict["Unit-added:0"], ("value", "max_P[MW]"))
        _, said = run_to_the_end(world, 1800, tmp_path)
    assert real() == [0.7, 0.7]
    assert "counts once" in said


@pytest.mark.parametrize("factor", ["1000", "1e3", "1E3"])
def test_a_file_names_an_entity_by_its_full_id(tmp_path, factor):
    with new_world() as world:
        grid = start_grid(world, two_buses())
        engine, real = device(world, grid), imports(world, grid)
        text = f"entity,setpoint,max_p_mw,linear_cost\n{engine.full_id},p_set_kw {factor},0.4,1\n"
        (tmp_path / "costs.csv").write_text(text)
        add_dispatch(world, grid, costs=tmp_path / "costs.csv")
        world.run(900, print_progress=False)
    assert real() == [0.6]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"setpoint": "p_set", "max_p_mw": 1}, "no input 'p_set'.*Did you mean 'p_set_kw'"),
        (SETPOINT, "Give its max_p_mw"),
        ({"setpoint": ("p_set_kw", 0)}, "has the factor 0"),
        ({"setpoint": 5}, "Give an attribute"),
        ({"energy": "e_kwh"}, "no capacity"),
        ({"capacity_mwh": 1}, "must take a setpoint"),
        ({"bus": 0}, "feeds bus 1"),
        ({"entity": "Nobody-0.PV"}, "feeds no bus"),
    ],
)
def test_a_faulty_row_is_refused(row, message):
    with new_world() as world:
        grid = start_grid(world, two_buses())
        units = [{"entity": device(world, grid), "linear_cost": 1} | row]
        with pytest.raises(InputError, match=message):
            add_dispatch(world, grid, units=units)


def test_a_study_has_no_entities(tmp_path):
    with pytest.raises(InputError, match="In your own world"):
        run_study(grid="case9", units=[{"entity": "PV-0.PV_0", "linear_cost": 0}], out=tmp_path)


@pytest.mark.parametrize(
    ("names", "message"),
    [(["P[MW]"], "is no input"), (["P_own[MW]"], "is no input"), (["max_P[MW]"] * 2, "Keep one")],
)
def test_a_connection_that_would_be_ignored_is_refused(names, message):
    with new_world() as world:
        dispatch = add_dispatch(world, start_grid(world, case("case9")))
        for name in names:
            feed(world, dispatch.children_dict["Unit-gen:0"], name, 900, lambda time: 100)
        with pytest.raises(InputError, match=message):
            world.run(900, print_progress=False)


def test_a_recorder_on_an_element_gets_the_dispatched_output_or_a_warning(tmp_path):
    with new_world() as world:
        grid = start_grid(world, case("case9"))
        Tape(world, [grid.children_dict["Gen-0"]], "P[MW]")
        add_dispatch(world, grid)
        with pytest.warns(DispatchWarning, match=r"Gen-0 is that without the dispatch"):
            world.run(900, print_progress=False)
    with new_world(SWITCHABLE) as world:
        grid = start_grid(world, case("case9"))
        tape = Tape(world, [grid.children_dict["Gen-0"]], "P[MW]")
        add_dispatch(world, grid, out=tmp_path)
        results, said = run_to_the_end(world, 900, tmp_path)
    assert (list(tape["P[MW]"]["Gen-0"]), said) == (pytest.approx(column(results, "gen:0")), "")


def test_a_ramp_counts_from_what_the_unit_really_gave(tmp_path):
    """The device is stuck, so the slack first gives 0.7 MW in place of the planned 0.4."""
    with new_world() as world:
        grid = start_grid(world, two_buses())
        load(world, grid, 1, lambda time: 0.4 * (time > 0))
        stuck = device(world, grid, law=lambda time, asked, last: min(asked, 300))
        bought = imports(world, grid)
        units = [
            {"unit": "ext_grid:0", "linear_cost": 50, "ramp_mw_per_min": 0.01},
            {"entity": stuck, "max_p_mw": 0.6, "linear_cost": 1} | SETPOINT,
            {"bus": 1, "linear_cost": 90, "max_p_mw": 5},
        ]
        add_dispatch(world, grid, units=units, out=tmp_path)
        run_to_the_end(world, 2700, tmp_path)
    assert bought() == [0.7, 0.85, 1.0]


def test_a_load_that_is_cut_off_gives_nothing_and_teaches_nothing(tmp_path):
    """A device fails in the same interval, so the row and the next plan follow the meters."""
    net = two_buses()
    pp.create_bus(net, net.bus.vn_kv[1])
    pp.create_line_from_parameters(net, 1, 2, 1, 0.001, 0.001, 0, 1)
    flexible = pp.create_load(net, 2, 0.25)
    events = [
        {"step": 1, "kind": "line-open", "line": 1},
        {"step": 2, "kind": "line-close", "line": 1},
    ]
    with new_world(SWITCHABLE) as world:
        grid = start_grid(world, net)
        failing = device(world, grid, law=lambda time, asked, last: 0 if time >= 900 else asked)
        units = [
            {"unit": f"load:{flexible}", "linear_cost": 90, "min_p_mw": -0.5, "max_p_mw": 0},
            {"entity": failing, "max_p_mw": 0.6, "linear_cost": 1} | SETPOINT,
        ]
        add_dispatch(world, grid, units=units, events=events, out=tmp_path)
        results, _ = run_to_the_end(world, 2700, tmp_path)
    assert column(results, f"load:{flexible}") == pytest.approx([-0.5, 0, -0.5], abs=1e-4)
    assert results.steps.off_plan_mw.fillna(0)[2] == pytest.approx(0, abs=1e-4)
