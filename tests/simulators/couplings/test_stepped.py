"""The stepped coupling, which must work in every world, and the fallback to it."""

import subprocess
import sys
import warnings

import numpy as np
import pandapower as pp
import pytest

from mosaik_consensus_ed import DispatchWarning, InputError, add_dispatch, open_results
from mosaik_consensus_ed.simulators.wiring import private
from tests.helpers import streets
from tests.helpers.devices import BATTERY, SETPOINT, column, device, imports, plant
from tests.helpers.grids import two_buses
from tests.helpers.paths import ROOT
from tests.helpers.worlds import SWITCHABLE, feed, load, new_world, run_to_the_end, start_grid

pytestmark = [pytest.mark.slow, pytest.mark.coupling]
ALL = {"coupling": "stepped", "rounds_per_step": "all"}
ENGINE = {"bus": 1, "linear_cost": 1, "max_p_mw": 5}


def without_export():
    """A load of 1 MW at bus 1, and import at 50."""
    net = two_buses()
    net.ext_grid["min_p_mw"] = 0.0
    return net


def rising(time):
    return 0.5 * (time // 1800)


@pytest.fixture
def unknown_mosaik(monkeypatch):
    monkeypatch.setattr(private, "VERSION", "3.99.0")


@pytest.fixture
def public_only(monkeypatch, unknown_mosaik):
    """No private attribute is found, since all are reached by way of an entity's factory."""
    monkeypatch.setattr(private, "_factory", lambda entity: None)


@pytest.mark.parametrize("grid_step", [900, 300, None])
def test_setpoints_hold_throughout_the_next_interval(tmp_path, grid_step):
    with new_world() as world:
        grid = start_grid(world, without_export(), grid_step)
        load(world, grid, 1, rising)
        bought = imports(world, grid)
        add_dispatch(world, grid, units=[ENGINE], out=tmp_path, **ALL)
        results, _ = run_to_the_end(world, 3600, tmp_path)
    assert bought() == list(np.repeat([1, 0, 0.5, 0], 900 // (grid_step or 900)))
    assert column(results, "added:0") == pytest.approx([0, 1, 1, 1.5], abs=1e-3)
    assert list(results.steps.status) == ["transient", "settled"] * 2


def test_it_needs_nothing_private(tmp_path, public_only):
    with new_world() as world:
        grid = start_grid(world, without_export())
        load(world, grid, 1, rising)
        bought = imports(world, grid)
        with pytest.raises(InputError, match=r"mosaik 3\.99\.0.*Pass the net"):
            add_dispatch(world, grid, **ALL)
        add_dispatch(world, grid, without_export(), units=[ENGINE], out=tmp_path, **ALL)
        results, said = run_to_the_end(world, 3600, tmp_path)
    assert bought() == [1, 0, 0.5, 0]
    assert list(results.steps.status) == ["transient", "settled"] * 2
    assert "cannot see what others send to Bus-1" in said


def test_an_element_keeps_its_own_power_with_nothing_private(tmp_path, public_only):
    net = streets.street()
    net.load["p_mw"] = [0.02, 0.01]
    costs = [streets.COSTS[0], {"bus": "school", "linear_cost": 1, "max_p_mw": 0.005}]
    with new_world() as world, warnings.catch_warnings(action="ignore"):
        street = streets.on_midas(world, tmp_path, net)
        add_dispatch(world, street.grid, net, costs=costs, out=tmp_path / "out", **ALL)
        results, _ = run_to_the_end(world, 1800, tmp_path / "out")
    assert list(results.steps.demand_mw) == pytest.approx([0.03, 0.03], abs=1e-6)
    assert column(results, "added:0") == pytest.approx([0, 0.005], abs=1e-6)


@pytest.mark.parametrize("grid_step", [900, None])
def test_the_default_falls_back_on_an_unknown_mosaik(tmp_path, unknown_mosaik, grid_step):
    with new_world() as world:
        grid = start_grid(world, without_export(), grid_step)
        sun = plant(world, grid, lambda time: 0.25)
        battery = device(world, grid, e_kwh=100)
        bought = imports(world, grid)
        units = [
            {"entity": sun, "linear_cost": 0},
            {"entity": battery, "initial_mwh": 0.1} | BATTERY,
        ]
        with pytest.warns(DispatchWarning, match=r"mosaik 3\.99\.0.*stepped") as caught:
            add_dispatch(world, grid, units=units, out=tmp_path)
        results, _ = run_to_the_end(world, 3600, tmp_path)
    assert sum(warning.category is DispatchWarning for warning in caught) == 1
    assert bought() == [0.75, 0.55, 0.55, 0.75]
    assert column(results, "added:1", "energy_mwh") == pytest.approx([0.1, 0.05, 0, 0], abs=1e-5)
    assert results.summary["settings"]["coupling"] == "stepped"


def test_a_study_needs_nothing_private(study, public_only):
    results = study(grid=without_export(), units=[ENGINE], steps=2)
    assert list(results.steps.status) == ["settled"] * 2
    assert column(results, "added:0") == pytest.approx([1, 1], abs=1e-4)


def test_the_package_needs_no_help_from_these_tests(tmp_path):
    """On mosaik 3.5, conftest gives entities the `children_dict` of later versions."""
    program = (
        "import mosaik, mosaik_consensus_ed as ed\n"
        "world = mosaik.World({'Grid': {'python': 'mosaik_components.pandapower:Simulator'}})\n"
        "for how in ({}, {'coupling': 'stepped', 'rounds_per_step': 'all'}):\n"
        "    grid = world.start('Grid', step_size=900).Grid(network_function='case9').children\n"
        "    ed.add_dispatch(world, grid, **how)\n"
        "world.run(4500, print_progress=False)\n"
    )
    command = [sys.executable, "-W", "ignore::UserWarning", "-c", program]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stderr
    counts = [line for line in said.splitlines() if line.startswith("The dispatch ran")]
    assert counts[0] == "The dispatch ran 5 intervals: 5 settled."
    assert len(counts) == 2
    assert "transient" in counts[1]


def test_a_curtailed_plant_never_gives_less_than_nothing(tmp_path):
    with new_world() as world:
        grid = start_grid(world, without_export())
        sun = plant(world, grid, lambda time: [3.0, 4.0, 0.25, 0.5][time // 900])
        bought = imports(world, grid)
        add_dispatch(world, grid, units=[{"entity": sun, "linear_cost": 0}], out=tmp_path, **ALL)
        results, _ = run_to_the_end(world, 3600, tmp_path)
    assert column(results, "added:0") == pytest.approx([3, 1, 0.25, 0.5], abs=1e-3)
    assert bought() == [-2, 0, 0.75, 0.5]


def sunset(time):
    return [0.8, 0.8, 0.25, 0.0, 0.5, 0.5][time // 900]


def connect_sunset(world, unit, way):
    if way == "lasting":
        feed(world, unit, "max_P[MW]", 900, sunset)
        return
    if way == "shifted":
        first = {"time_shifted": 900, "initial_data": {"value": sunset(0)}}
        feed(world, unit, "max_P[MW]", 900, lambda time: sunset(min(time + 900, 4500)), **first)
        return
    values = {time: sunset(time + 900) for time in range(0, 4500, 900)}
    setter = world.start("Setter").Setter(target=unit.full_id, name="max_P[MW]", values=values)
    with warnings.catch_warnings(action="ignore"):
        world.connect(unit, setter, ("P[MW]", "seen"), async_requests=True)


@pytest.mark.parametrize("way", ["lasting", "shifted", "set_data"])
@pytest.mark.parametrize("grid_step", [900, None])
def test_a_maximum_that_falls_holds_at_once(tmp_path, grid_step, way):
    with new_world() as world:
        grid = start_grid(world, without_export(), grid_step)
        bought = imports(world, grid)
        dispatch = add_dispatch(world, grid, units=[ENGINE], out=tmp_path, **ALL)
        connect_sunset(world, dispatch.children_dict["Unit-added:0"], way)
        results, said = run_to_the_end(world, 5400, tmp_path)
    assert bought() == [1, 0.2, 0.75, 1, 1, 0.5]
    assert column(results, "added:0") == pytest.approx([0, 0.8, 0.25, 0, 0, 0.5], abs=1e-4)
    assert "gave more" not in said


def test_a_maximum_cuts_an_element_and_a_plant_within_an_interval(tmp_path):
    net = without_export()
    pp.create_sgen(net, 1, 0.5)
    with new_world() as world:
        grid = start_grid(world, net, 300)
        sun = plant(world, grid, lambda time: 0.25)
        bought = imports(world, grid)
        units = [
            {"unit": "sgen:0", "linear_cost": 0, "max_p_mw": 0.5},
            {"entity": sun, "linear_cost": 0},
        ]
        dispatch = add_dispatch(world, grid, units=units, out=tmp_path, **ALL)
        element, sunny = (dispatch.children_dict[f"Unit-{id}"] for id in ("sgen:0", "added:0"))
        feed(world, element, "max_P[MW]", 300, lambda time: 0.5 if time < 1200 else 0.1)
        feed(world, sunny, "max_P[MW]", 300, lambda time: 0.5 if time < 1500 else 0.05)
        run_to_the_end(world, 2700, tmp_path)
    assert bought() == [0.25] * 4 + [0.65] + [0.85] * 4


@pytest.mark.parametrize("reason", ["answer", "request", "version"])
def test_a_maximum_that_comes_too_late_is_named(tmp_path, monkeypatch, reason):
    if reason == "version":
        monkeypatch.setattr(private, "VERSION", "3.99.0")
    with new_world() as world:
        grid = start_grid(world, without_export())
        dispatch = add_dispatch(world, grid, units=[ENGINE], out=tmp_path, **ALL)
        unit = dispatch.children_dict["Unit-added:0"]
        with warnings.catch_warnings(action="ignore"):
            if reason == "answer":
                guard = world.start("Controller").Controller(answer=lambda time, _: sunset(time))
                world.connect(grid.children_dict["Bus-1"], guard, ("Vm[pu]", "question"))
            else:
                guard = world.start("Input", step_size=900).Function(function=sunset)
            if reason == "request":
                world.connect(grid, guard, async_requests=True)
            world.connect(guard, unit, ("value", "max_P[MW]"))
        results, said = run_to_the_end(world, 3600, tmp_path)
    assert column(results, "added:0") == pytest.approx([0, 0.8, 0.8, 0.25], abs=1e-4)
    assert said.count("added:0 gave more than max_P[MW]") == 1


def test_a_unit_that_is_cut_off_gives_nothing(tmp_path):
    net = without_export()
    pp.create_sgen(net, 1, 0.25)
    pp.create_load(net, 0, 0.5)
    units = [{"unit": "sgen:0", "linear_cost": 1, "max_p_mw": 0.4}]
    events = [
        {"step": 2, "kind": "line-open", "line": 0},
        {"step": 4, "kind": "line-close", "line": 0},
    ]
    with new_world(SWITCHABLE) as world:
        grid = start_grid(world, net)
        add_dispatch(world, grid, units=units, events=events, out=tmp_path, **ALL)
        results, _ = run_to_the_end(world, 5400, tmp_path)
    assert column(results, "sgen:0") == pytest.approx([0.25, 0.4, 0, 0, 0, 0.4], abs=1e-4)
    assert list(results.steps.losses_mw[2:4]) == pytest.approx([0, 0], abs=1e-6)


def test_the_others_make_up_for_a_device_that_is_stuck(tmp_path):
    with new_world() as world:
        grid = start_grid(world, without_export())
        engine = device(world, grid, law=lambda time, asked, last: min(asked, 300))
        bought = imports(world, grid)
        units = [{"entity": engine, "max_p_mw": 0.6, "linear_cost": 0.5} | SETPOINT, ENGINE]
        add_dispatch(world, grid, units=units, out=tmp_path, **ALL)
        run_to_the_end(world, 3600, tmp_path)
    assert bought() == [1, 0.3, 0, 0]


def test_a_horizon_charges_in_the_cheap_interval_and_not_a_step_later(tmp_path):
    prices = [50, 50, 10, 50, 90, 50]
    with new_world() as world:
        grid = start_grid(world, two_buses())
        battery = device(world, grid, e_kwh=0)
        row = BATTERY | {"entity": battery, "capacity_mwh": 0.05, "initial_mwh": 0}
        dispatch = add_dispatch(world, grid, units=[row], horizon=6, out=tmp_path, **ALL)
        slack = dispatch.children_dict["Unit-ext_grid:0"]
        feed(world, slack, "linear_cost[1/MWh]", 900, lambda time: prices[time // 900])
        later = "linear_cost_forecast[1/MWh]"
        feed(world, slack, later, 900, lambda time: prices[time // 900 + 1 :])
        results, _ = run_to_the_end(world, 5400, tmp_path)
    given_mw = column(results, "added:0")
    assert (given_mw[2], given_mw[4]) == pytest.approx((-0.2, 0.2), abs=1e-3)
    assert column(results, "added:0", "energy_mwh")[2:5] == pytest.approx([0.05, 0.05, 0], abs=1e-4)


def test_a_ramp_holds_from_the_first_interval_on(tmp_path, study):
    engine = ENGINE | {"ramp_mw_per_min": 0.01}
    with new_world() as world:
        add_dispatch(
            world, start_grid(world, two_buses()), units=[engine], out=tmp_path / "a", **ALL
        )
        world.run(2700, print_progress=False)
    for results in (
        open_results(tmp_path / "a"),
        study(grid=two_buses(), units=[engine], steps=3, **ALL),
    ):
        assert column(results, "added:0") == pytest.approx([0, 0.15, 0.3], abs=1e-5)


def test_a_commitment_holds_in_its_own_interval(tmp_path, study):
    net = two_buses()
    pp.create_gen(net, 1, 0.4, name="Engine")
    rows = [f"2024-01-10T0{hour}:00Z,{is_on}" for hour, is_on in enumerate([1, 1, 0, 1, 1])]
    (tmp_path / "runs.csv").write_text("\n".join(["time,Engine", *rows]))
    engine = {"unit": "gen:0", "linear_cost": 10, "min_p_mw": 0.1, "max_p_mw": 0.4}
    results = study(grid=net, units=[engine], commitment=tmp_path / "runs.csv", **ALL)
    assert list(results.steps.demand_mw) == pytest.approx([1] * 5, abs=1e-6)
    assert column(results, "gen:0") == pytest.approx([0.4, 0.4, 0, 0.1, 0.4], abs=1e-4)


@pytest.mark.parametrize("method", ["optimal", "admm", "lambda-iteration"])
def test_with_all_rounds_each_method_comes_to_the_settled_cost(study, method):
    settled = study(grid="case9", method=method).steps.cost_per_h[0]
    steps = study(grid="case9", method=method, steps=12, **ALL).steps
    assert steps.status.iloc[-1] == "settled"
    assert steps.cost_per_h.iloc[-1] == pytest.approx(settled, rel=1e-4)


def test_rounds_per_step_is_a_number_or_all(cli):
    arguments = "run", "--grid", "case9", "--coupling", "stepped", "--steps", 4, "--rounds-per-step"
    assert cli(*arguments, "all")[0] == 0
    status, said = cli(*arguments, "many")
    assert status == 2
    assert "a whole number, or 'all'" in said
