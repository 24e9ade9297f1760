"""The default coupling in worlds that are built as public mosaik studies are."""

import warnings

import pandapower as pp
import pytest

from mosaik_consensus_ed import DispatchWarning, InputError, add_dispatch, open_results
from mosaik_consensus_ed.model.errors import MESSAGE_WIDTH
from tests.helpers import streets
from tests.helpers.devices import BATTERY, SETPOINT, column, device, imports, plant
from tests.helpers.grids import two_buses
from tests.helpers.worlds import SWITCHABLE, Tape, feed, load, new_world, run_to_the_end, start_grid

pytestmark = [pytest.mark.slow, pytest.mark.coupling]
ENGINE = {"bus": 1, "linear_cost": 1, "max_p_mw": 0.5}


@pytest.mark.parametrize("pick", [list, lambda parts: parts[-1], lambda parts: tuple(parts[:2])])
def test_a_grid_may_be_given_by_its_children(tmp_path, pick):
    with new_world() as world:
        grid = start_grid(world, two_buses())
        add_dispatch(world, pick(grid.children), units=[ENGINE], out=tmp_path)
        results, _ = run_to_the_end(world, 900, tmp_path)
    assert results.steps.cost_per_h[0] == pytest.approx(0.5 * 50 + 0.5, rel=1e-3)


def test_children_of_two_grids_are_refused():
    with new_world() as world:
        parts = [start_grid(world, two_buses()).children[0] for _ in range(2)]
        for grid, text in ((parts, "not of one grid"), ([], "Give the entity")):
            with pytest.raises(InputError, match=text):
                add_dispatch(world, grid)


def test_an_event_based_grid_needs_no_group(tmp_path):
    with new_world() as world:
        grid = world.start("Grid", step_size=None).Grid(net=two_buses())
        load(world, grid, 1, lambda time: time / 900)
        bought = imports(world, grid)
        add_dispatch(world, grid, units=[ENGINE], out=tmp_path)
        results, _ = run_to_the_end(world, 1800, tmp_path)
    assert bought() == [0.5, 1.5]
    assert set(results.steps.status) == {"settled"}


@pytest.mark.parametrize("grid_step", [900, None])
@pytest.mark.parametrize("is_named", [False, True])
def test_a_plant_that_feeds_a_controlled_gen_is_its_maximum(tmp_path, grid_step, is_named):
    net = two_buses()
    net.line[["length_km", "x_ohm_per_km"]] = 1, 1
    net.ext_grid["min_p_mw"] = 0.6
    with new_world() as world:
        with world.group():
            simulator = world.start("Grid", step_size=grid_step)
        grid = simulator.Grid(net=net)
        gen = simulator.ControlledGen(bus=1)
        sun = feed(world, gen, "P[MW]", 900, lambda time: [0, 0.3, 0.5][time // 900])
        row = {"entity": sun} if is_named else {"unit": "gen:0", "max_p_mw": 0.5}
        add_dispatch(world, grid, units=[row | {"linear_cost": 0}], out=tmp_path)
        results, said = run_to_the_end(world, 2700, tmp_path)
    given_mw = list(results.dispatch.query("unit != 'ext_grid:0'").p_mw)
    assert given_mw == pytest.approx([0, 0.3, 0.4], abs=1e-3)
    assert set(results.steps.status) == {"settled"}
    assert ("gen:0" in said) != is_named


@pytest.mark.parametrize("start", [streets.on_midas, streets.on_old_pandapower])
def test_a_plant_that_feeds_an_sgen_is_its_maximum(tmp_path, start):
    costs = [{"unit": "ext_grid:0", "linear_cost": 100}, {"unit": "sgen:0", "linear_cost": 0}]
    costs[1]["max_p_mw"] = 0.05
    with new_world() as world:
        street = start(world, tmp_path)
        street.draw(lambda time: (0.02, 0.03))
        [sgen] = (e for e in street.grid.children if e.type == "Sgen" and "ext_" not in e.eid)
        feed(world, sgen, "p_mw", 900, lambda time: [0, 0.02][time // 900])
        add_dispatch(world, street.grid, costs=costs, out=tmp_path / "out")
        results, said = run_to_the_end(world, 1800, tmp_path / "out")
    assert column(results, "sgen:0") == pytest.approx([0, 0.02], abs=1e-6)
    assert set(results.steps.status) == {"settled"}
    assert "Another simulator feeds sgen:0" in said


@pytest.mark.parametrize("grid_step", [900, None])
@pytest.mark.parametrize("has_battery", [False, True])
def test_a_plant_in_a_weak_loop_can_be_a_unit(tmp_path, grid_step, has_battery):
    """The plant hears the grid's voltage at once, as if it had a controller."""
    net = two_buses()
    net.ext_grid["min_p_mw"] = 0.0
    with new_world() as world:
        with world.group():
            grid = world.start("Grid", step_size=grid_step).Grid(net=net)
            controller = world.start("Controller", step_size=900)
        sun = controller.Controller(answer=lambda time, vm_pu: [0.4, 1.5, 0.7][time // 900])
        bus = grid.children_dict["Bus-1"]
        world.connect(sun, bus, ("value", "P_gen[MW]"))
        world.connect(bus, sun, ("Vm[pu]", "question"), weak=True, initial_data={"Vm[pu]": 1.0})
        units = [{"entity": sun, "linear_cost": 0}]
        if has_battery:
            units += [{"entity": device(world, grid), "max_p_mw": 0.1, "linear_cost": 1} | SETPOINT]
        add_dispatch(world, grid, units=units, out=tmp_path)
        results, _ = run_to_the_end(world, 2700, tmp_path)
    assert column(results, "added:0") == pytest.approx([0.4, 1, 0.7], abs=1e-3)
    assert set(results.steps.status) == {"settled"}


def test_the_plan_waits_for_a_loop_before_the_grid_wherever_the_dispatch_is_added(tmp_path):
    """A load of 1 MW is talked down to 0.25 MW, in three turns at each time."""
    with new_world() as world:
        grid = start_grid(world, two_buses())
        with world.group():
            house = world.start("Haggler").Haggler()
            add_dispatch(world, grid, units=[ENGINE], out=tmp_path)
        world.connect(house, house, ("p_mw", "answer"), weak=True)
        with warnings.catch_warnings(action="ignore"):
            world.connect(house, grid.children_dict["Bus-1"], ("p_mw", "P_load[MW]"))
        results, _ = run_to_the_end(world, 1800, tmp_path)
    assert list(results.steps.demand_mw) == pytest.approx([1.25] * 2)
    assert set(results.steps.status) == {"settled"}


def test_a_battery_may_step_faster_than_the_grid(tmp_path):
    with new_world() as world:
        grid = start_grid(world, two_buses())
        battery = device(world, grid, step_size=300, e_kwh=100)
        row = BATTERY | {"entity": battery, "initial_mwh": 0.1, "max_p_mw": 0.12}
        dispatch = add_dispatch(world, grid, units=[row], out=tmp_path)
        tape = Tape(world, [dispatch.children_dict["Unit-added:0"]], "E[MWh]")
        results, _ = run_to_the_end(world, 1800, tmp_path)
    assert column(results, "added:0", "energy_mwh") == pytest.approx([0.07, 0.04], abs=1e-6)
    assert list(tape["E[MWh]"]["Unit-added:0"]) == pytest.approx([0.07, 0.04], abs=1e-6)


def delayed(steps):
    asked_before = [0.0] * steps

    def law(time, asked, last):
        asked_before.append(asked)
        return asked_before.pop(0)

    return law


@pytest.mark.parametrize("how", [{}, {"coupling": "stepped", "rounds_per_step": "all"}])
@pytest.mark.parametrize(
    "law",
    [lambda: delayed(1), lambda: delayed(2), lambda: lambda _, asked, last: (3 * asked + last) / 4],
    ids=["one step late", "two steps late", "first order"],
)
def test_a_battery_that_lags_settles_beside_a_curtailable_plant(tmp_path, law, how):
    """Both cost nothing, so any split between them is optimal. The slack sells 50 / 40 MW."""
    with new_world() as world:
        grid = start_grid(world, two_buses())
        battery = device(world, grid, law=law())
        units = [
            {"unit": "ext_grid:0", "linear_cost": 50, "quadratic_cost": 20},
            {"entity": battery, "capacity_mwh": 100, "max_p_mw": 3} | SETPOINT,
            {"entity": plant(world, grid, lambda time: 3.0), "linear_cost": 0},
        ]
        tape = Tape(world, [grid.children_dict["ExternalGrid-0"]], "P[MW]")
        add_dispatch(world, grid, units=units, out=tmp_path, **how)
        run_to_the_end(world, 900 * 10, tmp_path)
    assert list(tape["P[MW]"]["ExternalGrid-0"])[-3:] == pytest.approx([-1.25] * 3, abs=2e-3)


def test_the_others_are_planned_around_a_device_that_is_always_late(tmp_path):
    net = two_buses()
    net.ext_grid[["min_p_mw", "max_p_mw"]] = 0.0
    with new_world() as world:
        grid = start_grid(world, net)
        load(world, grid, 1, lambda time: time / 9000)
        engine = device(world, grid, law=delayed(1))
        units = [{"entity": engine, "max_p_mw": 3, "linear_cost": 10} | SETPOINT]
        bought = Tape(world, [grid.children_dict["ExternalGrid-0"]], "P[MW]")
        add_dispatch(world, grid, units=[*units, ENGINE | {"linear_cost": 20}], out=tmp_path)
        results, _ = run_to_the_end(world, 4500, tmp_path)
    assert column(results, "added:0") == pytest.approx([0, 1, 1.1, 1.2, 1.3], abs=1e-3)
    assert list(bought["P[MW]"]["ExternalGrid-0"])[2:] == pytest.approx([0] * 3, abs=1e-3)


@pytest.mark.parametrize("grid_step", [900, None])
def test_set_data_reaches_a_unit(tmp_path, grid_step):
    with new_world() as world:
        grid = start_grid(world, two_buses(), grid_step)
        dispatch = add_dispatch(world, grid, units=[ENGINE], out=tmp_path)
        unit = dispatch.children_dict["Unit-added:0"]
        values = {0: 0.1, 900: 0.3}
        setter = world.start("Setter").Setter(target=unit.full_id, name="max_P[MW]", values=values)
        with warnings.catch_warnings(action="ignore"):
            world.connect(unit, setter, ("P[MW]", "seen"), async_requests=True)
        results, _ = run_to_the_end(world, 3600, tmp_path)
    assert column(results, "added:0") == pytest.approx([0.5, 0.1, 0.3, 0.3], abs=1e-4)


@pytest.mark.parametrize("grid_step", [900, None])
def test_a_maximum_that_follows_the_grid_at_once_is_planned_with_a_step_later(tmp_path, grid_step):
    with new_world() as world:
        grid = start_grid(world, two_buses(), grid_step)
        dispatch = add_dispatch(world, grid, units=[ENGINE], out=tmp_path)
        guard = world.start("Controller").Controller(answer=lambda time, vm_pu: 0.2)
        world.connect(grid.children_dict["Bus-1"], guard, ("Vm[pu]", "question"))
        with warnings.catch_warnings(action="ignore"):
            world.connect(guard, dispatch.children_dict["Unit-added:0"], ("value", "max_P[MW]"))
        results, said = run_to_the_end(world, 1800, tmp_path)
    assert column(results, "added:0") == pytest.approx([0.5, 0.2], abs=1e-4)
    assert "plans with its last value" in said


@pytest.mark.parametrize("start", [streets.on_midas, streets.on_pypower])
@pytest.mark.parametrize("how", [{}, {"coupling": "stepped", "rounds_per_step": "all"}])
def test_a_world_outlives_a_load_that_no_power_flow_can_carry(tmp_path, start, how):
    with new_world() as world:
        street = start(world, tmp_path)
        street.draw(lambda time: (30 if time == 900 else 0.02, 0.03))
        add_dispatch(world, street.grid, costs=streets.COSTS, out=tmp_path / "out", **how)
        results, _ = run_to_the_end(world, 5400, tmp_path / "out")
    assert list(results.steps.status[[1, 5]]) == ["not-settled", "settled"]
    given_mw = list(results.dispatch.p_mw)[-2:]
    assert given_mw == pytest.approx(streets.optimum([0.02, 0.03]), abs=1e-4)


def test_such_a_load_ends_a_world_as_it_ends_the_plain_one(tmp_path):
    with new_world() as world:
        street = streets.on_pandapower_2(world, tmp_path)
        street.draw(lambda time: (30, 0.03))
        add_dispatch(world, street.grid, costs=streets.COSTS)
        with pytest.raises(pp.LoadflowNotConverged):
            world.run(900, print_progress=False)


@pytest.mark.parametrize("tap_pu", [1.045, 1.05, 1.1])
def test_a_band_that_is_out_of_reach_has_a_cost_and_one_warning(tmp_path, capsys, tap_pu):
    """A few kW cannot move a stiff line, so the least breach is with the plants off."""
    net = pp.create_empty_network()
    pp.create_buses(net, 11, 10, min_vm_pu=0.96, max_vm_pu=1.04)
    pp.create_ext_grid(net, 0, tap_pu)
    pp.create_lines_from_parameters(net, range(10), range(1, 11), 0.3, 0.25, 0.08, 0, 0.24)
    pp.create_loads(net, range(1, 11), 0.0005)
    costs = [{"unit": "ext_grid:0", "linear_cost": 100}]
    costs += [{"bus": bus, "linear_cost": 0, "max_p_mw": 0.0025} for bus in (9, 10)]
    with new_world() as world, warnings.catch_warnings(record=True, action="always") as caught:
        grid = start_grid(world, net)
        load(world, grid, 5, lambda time: time / 900 * 1e-3)
        add_dispatch(world, grid, costs=costs, voltage_limits=True, out=tmp_path)
        world.run(2700, print_progress=False)
    steps = open_results(tmp_path).steps
    assert steps.status.str.startswith("out-of-band").all()
    assert list(steps.cost_per_h) == pytest.approx([0.5, 0.6, 0.7], rel=1e-3)
    said = [str(warning.message) for warning in caught if warning.category is DispatchWarning]
    [of_band] = (text for text in said if "out-of-band" in text)
    assert len(of_band) <= MESSAGE_WIDTH
    assert "The dispatch ran 3 intervals: 3 out-of-band.\n" in capsys.readouterr().err


def test_the_rounding_of_a_generators_reactive_power_is_not_off_plan(tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0, 1.01)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1, 0.1, 0.2, 0, 1)
    pp.create_load(net, 2, 0.002, 0.001)
    pp.create_gen(net, 1, 0.001, 1.01)
    engine = {"unit": "gen:0", "linear_cost": 30, "max_p_mw": 0.002}
    engine |= {"min_q_mvar": -0.003, "max_q_mvar": 0.003}
    costs = [{"unit": "ext_grid:0", "linear_cost": 50}, engine]
    with new_world(SWITCHABLE) as world:
        grid = start_grid(world, net)
        load(world, grid, 2, lambda time: time / 900 * 0.0003)
        add_dispatch(world, grid, costs=costs, reactive=True, out=tmp_path)
        results, _ = run_to_the_end(world, 7200, tmp_path)
    assert set(results.steps.status) == {"settled"}


def test_a_shortfall_stays_the_mismatch_when_a_device_misses_too(tmp_path):
    net = two_buses()
    net.ext_grid["max_p_mw"] = 0.2
    with new_world() as world:
        grid = start_grid(world, net)
        engine = device(world, grid, law=lambda time, asked, last: asked / 2)
        units = [{"entity": engine, "max_p_mw": 0.6, "linear_cost": 1} | SETPOINT]
        add_dispatch(world, grid, units=units, out=tmp_path)
        results, _ = run_to_the_end(world, 900, tmp_path)
    assert results.steps.status[0] == "shortfall"
    assert list(results.dispatch.p_mw) == pytest.approx([0.2, 0.3], abs=1e-3)
    assert results.steps.mismatch_mw[0] == pytest.approx(0.5, abs=1e-3)
