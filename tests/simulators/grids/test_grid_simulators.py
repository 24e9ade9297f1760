"""The one line on every grid simulator, each the real package."""

import json
import math
import warnings

import openpyxl
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_consensus_ed import GridAdapter, InputError, add_dispatch
from tests.helpers import streets
from tests.helpers.streets import COSTS, NAMES, optimum, street, street_case, written
from tests.helpers.worlds import PLAIN, SWITCHABLE, Tape, feed, new_world, run_to_the_end

pytestmark = [pytest.mark.slow, pytest.mark.coupling]
LOADS_MW = ((0.05, 0.02), (0.02, 0.01), (0.07, 0.04))
RING = (*streets.CABLES, ("field", 1, 3, 0.4, 0.44, 0.08, 0.18))
STARTS = {
    "mosaik-pandapower-2": streets.on_pandapower_2,
    "GridSimulator": streets.on_pandapower_2,
    "mosaik-pypower": streets.on_pypower,
    "midas-powergrid": streets.on_midas,
    "mosaik-pandapower": streets.on_old_pandapower,
    "a wrapper": streets.on_a_wrapper,
}


def quiet():
    return warnings.catch_warnings(action="ignore")


def loads_mw(time):
    return LOADS_MW[time // 900]


def run(world, started, folder, *net, loads=loads_mw, steps=3, **how):
    """Gives the results, the warnings, and by step the MW really bought and the engine's."""
    bought_mw = started.draw(loads)
    with quiet():
        add_dispatch(world, started.grid, *net, **{"costs": COSTS, "out": folder / "out"} | how)
    results, said = run_to_the_end(world, 900 * steps, folder / "out")
    engine_mw = results.dispatch.query("unit != 'ext_grid:0'").p_mw
    return results, said, [list(both) for both in zip(bought_mw(), engine_mw, strict=True)]


def near(*rows):
    return [pytest.approx(row, abs=3e-6) for row in rows]


@pytest.fixture(scope="module")
def best():
    return near(*map(optimum, LOADS_MW))


@pytest.mark.parametrize("simulator", STARTS)
def test_the_same_net_and_loads_give_the_same_dispatch(tmp_path, best, simulator):
    with new_world(SWITCHABLE if simulator == "GridSimulator" else PLAIN) as world:
        results, _, real = run(world, STARTS[simulator](world, tmp_path), tmp_path)
    assert real == best
    assert list(results.steps.status) == ["settled"] * 3
    assert list(results.steps.demand_mw) == pytest.approx(list(map(sum, LOADS_MW)), abs=1e-7)


@pytest.mark.parametrize("simulator", list(STARTS)[2:])
def test_a_line_limit_holds_on_every_simulator(tmp_path, simulator):
    """Without it, the road would carry 0.29 kA."""
    with new_world() as world:
        started, costs = STARTS[simulator](world, tmp_path), [COSTS[0], dear(COSTS[1])]
        how = {"loads": lambda _: (0.17, 0.02), "steps": 1, "line_limits": True, "costs": costs}
        results, _, [(_, engine_mw)] = run(world, started, tmp_path, **how)
    net = street()
    net.load["p_mw"], net.sgen["p_mw"] = (0.17, 0.02), engine_mw
    pp.runpp(net)
    assert list(results.steps.status) == ["settled"]
    assert net.res_line.loading_percent[0] == pytest.approx(100, abs=0.02)


def dear(row):
    return row | {"linear_cost": 1000}


@pytest.mark.parametrize("simulator", list(STARTS)[2:])
def test_stepped_on_every_simulator(tmp_path, best, simulator):
    with new_world() as world:
        how = {"coupling": "stepped", "rounds_per_step": 200, "step_size": 900, "steps": 8}
        started = STARTS[simulator](world, tmp_path)
        *_, real = run(world, started, tmp_path, loads=lambda _: LOADS_MW[0], **how)
    assert real[-1] == best[0]


@pytest.mark.parametrize("simulator", ["mosaik-pypower", "midas-powergrid"])
def test_voltage_setpoints_are_never_silently_dropped(tmp_path, simulator):
    with new_world() as world:
        started = STARTS[simulator](world, tmp_path)
        started.grid = GridAdapter.of(started.grid)
        started.grid.net.ext_grid["controllable"] = True
        costs = [COSTS[0], COSTS[1] | {"min_q_mvar": -0.01, "max_q_mvar": 0.01}]
        results, said, _ = run(world, started, tmp_path, reactive=True, costs=costs, steps=1)
    assert "takes no voltage setpoints" in said
    assert list(results.steps.status) == ["settled"]
    assert list(results.dispatch.query("unit == 'ext_grid:0'").vm_pu) == pytest.approx([1])


@pytest.mark.parametrize("simulator", ["mosaik-pypower", "midas-powergrid"])
def test_a_diverged_power_flow_is_no_result(tmp_path, simulator):
    """The lane's impedance soars unseen. midas then repeats its last outputs."""
    with new_world() as world:
        started = STARTS[simulator](world, tmp_path)
        adapter = GridAdapter.of(started.grid)

        def loads(time):
            if time and simulator == "mosaik-pypower":
                adapter._case["branch"][:, 2] *= 1000
            elif time:
                adapter.running.line["length_km"] *= 1000
            return LOADS_MW[0]

        started.draw(loads)
        with quiet():
            add_dispatch(world, started.grid, costs=COSTS, out=tmp_path / "out")
        steps = run_to_the_end(world, 1800, tmp_path / "out")[0].steps
    assert list(steps.status) == ["settled", "not-settled"]
    assert math.isnan(steps.cost_per_h[1])


# mosaik-pypower


def in_the_older_format(folder):
    """Its transformer has a voltage of short circuit and a loss, on the low side's voltage."""
    case = street_case() | {"base_mva": 10}
    case["trafo"] = [["transformer", "feed", "station", 0.25, 4, 0.003, 7.2, 361]]
    case["branch"] = [
        [name, NAMES[a], NAMES[b], km, r_ohm, x_ohm, 200, 1000 * i_ka]
        for name, a, b, km, r_ohm, x_ohm, i_ka in streets.CABLES
    ]
    return written(folder, case)


def in_a_workbook(folder):
    case, book = street_case(), openpyxl.Workbook()
    [(kind, (*values, taps))] = case["trafo_types"].items()
    sheets = {
        "Nodes": case["bus"],
        "Lines": [[*row[:4], 1, 1, 0] for row in case["trafo"]]
        + [[*row[:5], 1, 0] for row in case["branch"]],
        "Line types": [[name, *values] for name, values in case["branch_types"].items()],
        "Transformer types": [[kind, *values, str({int(k): v for k, v in taps.items()})]],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in (["title"], *rows):
            sheet.append(row)
    book.save(folder / "street.xlsx")
    return str(folder / "street.xlsx")


def test_pypower_with_a_workbook(tmp_path, best):
    with new_world() as world:
        started = streets.on_pypower(world, tmp_path, in_a_workbook(tmp_path))
        assert run(world, started, tmp_path)[2] == best


def test_pypower_with_the_older_format(tmp_path):
    """It takes ohms on the high side there too, so the transformer has next to none."""
    with new_world() as world:
        started = streets.on_pypower(world, tmp_path, in_the_older_format(tmp_path))
        results, _, real = run(world, started, tmp_path)
    stiff = street()
    stiff.trafo[["vkr_percent", "vk_percent"]] = 1.2 / 2500, math.hypot(1.2, 4) / 2500
    assert list(results.steps.status) == ["settled"] * 3
    assert real[:1] == near(optimum(LOADS_MW[0], stiff))


@pytest.mark.parametrize("process", [False, True])
def test_pypower_with_negative_loads(tmp_path, best, process):
    with new_world() as world:
        path, name = written(tmp_path, street_case()), "PyPower" + "Process" * process
        started = streets.on_pypower(world, tmp_path, path, name, pos_loads=False)
        if process:
            started.grid = GridAdapter.of(started.grid, path, step_size=900, pos_loads=False)
        assert run(world, started, tmp_path)[2] == best


def test_a_wrong_sign_for_a_pypower_process_is_not_silent(tmp_path):
    with new_world() as world:
        path = written(tmp_path, street_case())
        started = streets.on_pypower(world, tmp_path, path, "PyPowerProcess", pos_loads=False)
        with pytest.raises(InputError, match=r"cannot hand over its grid. Pass its gridfile"):
            add_dispatch(world, started.grid, step_size=900)
        with pytest.raises(InputError, match="differ in 0-field"):
            add_dispatch(world, started.grid, written(tmp_path, street_case(RING), "ring.json"))
        with pytest.raises(InputError, match="does not run the net that the dispatch was given"):
            run(world, started, tmp_path, path, step_size=900)


def test_pypower_with_a_tap_that_moves_and_a_line_that_is_open(tmp_path):
    turns = (-1, 1, 0)
    with new_world() as world:
        path = written(tmp_path, street_case(RING, tap_turn=1, offline=["lane"]))
        started = streets.on_pypower(world, tmp_path, path)
        trafo = started.grid.children_dict["0-transformer"]
        feed(world, trafo, "tap_turn", 900, lambda time: turns[time // 900])
        results, _, real = run(world, started, tmp_path)
    assert list(results.steps.status) == ["settled"] * 3
    assert real == near(
        *(optimum(mw, street(RING[::2], turn)) for mw, turn in zip(LOADS_MW, turns, strict=True))
    )


def test_two_pypower_grids_in_one_simulator(tmp_path, best):
    with new_world() as world:
        simulator = world.start("PyPower", step_size=900)
        simulator.Grid(gridfile=written(tmp_path, street_case(RING), "ring.json"))
        grid = simulator.Grid(gridfile=written(tmp_path, street_case()))
        loads = [(grid.children_dict[f"1-{bus}"], "P", 1e6) for bus in NAMES[2:]]
        started = streets.Street(world, grid, loads, (grid.children_dict["1-feed"], "P", 1e6))
        assert run(world, started, tmp_path)[2] == best


@pytest.mark.parametrize("bus", ["1", 1])
def test_a_bus_that_is_named_by_a_number_is_not_the_one_at_that_place(tmp_path, best, bus):
    case = json.loads(json.dumps(street_case()).replace('"farm"', '"1"'))
    with new_world() as world:
        grid = world.start("PyPower", step_size=900).Grid(gridfile=written(tmp_path, case))
        loads = [(grid.children_dict[f"0-{name}"], "P", 1e6) for name in ("school", "1")]
        started = streets.Street(world, grid, loads, (grid.children_dict["0-feed"], "P", 1e6))
        assert run(world, started, tmp_path, costs=[COSTS[0], COSTS[1] | {"bus": bus}])[2] == best


def test_a_pypower_grid_takes_other_limits_through_its_adapter(tmp_path):
    with new_world() as world:
        started = streets.on_pypower(world, tmp_path)
        tape = Tape(world, [started.grid.children_dict["0-farm"]], "Vm")
        started.grid = GridAdapter.of(started.grid)
        started.grid.net.bus["max_vm_pu"] = 1.01
        costs = [COSTS[0], COSTS[1] | {"linear_cost": 0}]
        run(world, started, tmp_path, costs=costs, voltage_limits=True)
    assert list(tape["Vm"]["0-farm"])[:2] == pytest.approx([404] * 2, abs=0.01)


@settings(max_examples=6)
@given(
    kv=st.sampled_from([10, 20]),
    parents=st.lists(st.integers(0, 9), min_size=1, max_size=5),
    c_nf=st.integers(0, 400),
    kw=st.integers(-300, 900),
)
def test_a_drawn_pypower_grid_is_modelled_exactly(tmp_path_factory, kv, parents, c_nf, kw):
    """Its own outputs are the oracle: the first step is planned before any meter is read."""
    folder, ends = tmp_path_factory.mktemp("drawn"), range(1, len(parents) + 1)
    case = {
        "bus": [["top", "REF", 110], *([f"n{at}", "PQ", kv] for at in (0, *ends))],
        "trafo": [["trafo", "top", "n0", "TRAFO_31", True, len(parents) - 3]],
        "branch_types": {"cable": [0.2, 0.12, c_nf, 300]},
        "branch": [[f"b{n}", f"n{parents[n - 1] % n}", f"n{n}", "cable", n, True] for n in ends],
    }
    with new_world() as world:
        grid = world.start("PyPower", step_size=900).Grid(gridfile=written(folder, case))
        for at in ends:
            feed(world, grid.children_dict[f"0-n{at}"], "P", 900, lambda _: 1000 * kw)
            feed(world, grid.children_dict[f"0-n{at}"], "Q", 900, lambda _: 300 * kw)
        tape = Tape(world, [grid.children_dict["0-top"]], "P")
        costs = [{"unit": "top", "linear_cost": 2}, {"bus": "n1", "linear_cost": 1, "max_p_mw": 1}]
        add_dispatch(world, grid, costs=costs, out=folder / "out")
        results, _ = run_to_the_end(world, 900, folder / "out")
    assert list(results.steps.status) == ["settled"]
    assert list(results.dispatch.p_mw) == pytest.approx([tape["P"].iloc[0, 0] / 1e6, 1], abs=1e-5)


# midas-powergrid


def with_costs(net):
    net.sgen[["min_p_mw", "max_p_mw", "controllable"]] = 0.0, 0.08, True
    pp.create_poly_cost(net, 0, "ext_grid", 100, cp2_eur_per_mw2=300)
    pp.create_poly_cost(net, 0, "sgen", 105, cp2_eur_per_mw2=200)
    return net


@pytest.mark.parametrize("process", [False, True])
def test_inputs_to_midas_replace_the_nets_values(tmp_path, best, process):
    net = with_costs(street())
    net.load["p_mw"], net.load["scaling"], net.sgen[["p_mw", "scaling"]] = 0.03, 2.0, (0.03, 0.5)
    with new_world() as world:
        started = streets.on_midas(world, tmp_path, net, "Midas" + "Process" * process)
        started.loads = [(entity, name, 0.5) for entity, name, _ in started.loads]
        remote = (str(tmp_path / "street.json"),) * process
        results, said, real = run(world, started, tmp_path, *remote, costs=None, step_size=900)
    assert (real, list(results.steps.status)) == (best, ["settled"] * 3)
    assert "no input of its own" not in said


def test_a_unit_that_midas_lacks_is_moved_through_a_load(tmp_path, best):
    net = street()
    net.sgen = net.sgen[:0]
    with new_world() as world:
        _, said, real = run(world, streets.on_midas(world, tmp_path, net), tmp_path)
    assert real == best
    assert "added:0 has no input of its own, so it is moved through load:1" in said


def test_a_unit_with_no_input_at_its_bus_is_refused(tmp_path):
    costs = [COSTS[0], COSTS[1] | {"bus": "station"}]
    with new_world() as world, pytest.raises(InputError, match=r"at bus 1.*Put an sgen of 0 MW"):
        add_dispatch(world, streets.on_midas(world, tmp_path).grid, costs=costs)


def test_midas_with_a_switch_and_a_tap_that_move(tmp_path):
    net = street(RING)
    pp.create_switch(net, 1, 2, "l")
    taps = {"tap_side": "lv", "tap_changer_type": "Ratio", "tap_step_percent": 2.5}
    net.trafo = net.trafo.assign(tap_neutral=0.0, tap_min=-1.0, tap_max=1.0, tap_pos=0.0, **taps)
    states = ((True, 0), (False, 0), (True, 5))
    with new_world() as world:
        started = streets.on_midas(world, tmp_path, net)
        parts = streets.parts_of_midas(started.grid)
        feed(world, parts["switch:0"], "closed", 900, lambda time: states[time // 900][0])
        feed(world, parts["trafo:0"], "tap_pos", 900, lambda time: states[time // 900][1])
        results, _, real = run(world, started, tmp_path)
    assert list(results.steps.status) == ["settled"] * 3
    for mw, (closed, tap_pos), got in zip(LOADS_MW, states, real, strict=True):
        then = pp.from_json_string(pp.to_json(net))
        then.switch["closed"], then.trafo["tap_pos"] = closed, min(tap_pos, 1)
        assert [got] == near(optimum(mw, then))


def test_a_battery_of_pysimmods_on_midas(tmp_path):
    from pysimmods.buffer.batterysim import presets

    params, inits = presets.battery_preset(20, cap_kwh=10, soc_percent=100, soc_min_percent=20)
    net = street()
    pp.create_storage(net, 3, 0.0, 0.01)
    with new_world() as world:
        started = streets.on_midas(world, tmp_path, net)
        battery = world.start("Pysimmods", step_size=900).Battery(params=params, inits=inits)
        world.connect(battery, streets.parts_of_midas(started.grid)["storage:0"], "p_mw")
        tape = Tape(world, [battery], "soc_percent", "p_mw")
        row = {"entity": battery, "setpoint": ("p_set_mw", -1), "energy": ("soc_percent", 1e4)}
        row |= {"capacity_mwh": 0.01, "min_mwh": 0.002, "initial_mwh": 0.01, "max_p_mw": 0.01}
        costs = [COSTS[0], row | {"linear_cost": 1, "discharge_efficiency": 0.95}]
        results, _, real = run(world, started, tmp_path, costs=costs)
    assert list(results.steps.status) == ["settled"] * 3
    assert [mw for _, mw in real] == pytest.approx(list(-tape["p_mw"].iloc[:, 0]), abs=1e-7)
    assert [mw for _, mw in real][:2] == pytest.approx([0.01, 0.01], abs=1e-7)
    stored_mwh = results.dispatch.query("unit == 'added:0'").energy_mwh
    assert list(stored_mwh) == pytest.approx(list(tape["soc_percent"].iloc[:, 0] / 1e4))


# The old mosaik-pandapower


def test_the_time_series_mode_of_the_old_simulator_is_refused(tmp_path):
    with new_world() as world, pytest.raises(InputError, match="Start it with mode='pf'"):
        add_dispatch(world, streets.on_old_pandapower(world, tmp_path, mode="pf_timeseries").grid)


def test_the_old_simulator_with_units_and_loads_of_its_net(tmp_path, best):
    net = with_costs(street())
    net.sgen["p_mw"] = 0.03
    with new_world() as world:
        started = streets.on_old_pandapower(world, tmp_path, net)
        started.loads = [(started.grid.children_dict[f"0-{n}"], "p_mw", 1) for n in net.load.name]
        assert run(world, started, tmp_path, costs=None)[2] == best


# A wrapper of one's own


def test_an_unknown_simulator_is_pointed_to_the_example():
    message = r"a simulator of Grid, Node, Pipe.*GridAdapter.*examples/own_grid_simulator\.py"
    with new_world() as world, pytest.raises(InputError, match=message):
        add_dispatch(world, world.start("Lookalike", models=["Node", "Pipe"]).Grid())


@pytest.mark.parametrize(
    ("meters", "warning"),
    [
        ({"on_lines": ("i_from_ka", "i_to_ka")}, ""),
        ({"on_lines": ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar")}, ""),
        ({"on_lines": ("loading_percent",)}, ""),
        ({"on_lines": ()}, "no meter for the current on line 0, 1"),
        ({"at_buses": ("vm_pu", "va_degree")}, "no meter for the power at bus 0, 1, 2, 3"),
    ],
)
def test_any_meters_that_tell_the_state_will_do(tmp_path, best, meters, warning):
    with new_world() as world:
        started = streets.on_a_wrapper(world, tmp_path, **meters)
        results, said, real = run(world, started, tmp_path)
    assert (real, list(results.steps.status)) == (best, ["settled"] * 3)
    assert warning in said
    assert ("no meter" in said) == bool(warning)


def test_without_voltages_the_currents_are_used_and_limits_are_refused(tmp_path):
    with new_world() as world:
        started = streets.on_a_wrapper(world, tmp_path, at_buses=("p_mw",))
        with pytest.raises(InputError, match=r"no meter for vm_pu.*which these limits need"):
            add_dispatch(world, started.grid, costs=COSTS, voltage_limits=True)
        results, said, real = run(world, started, tmp_path)
    assert "so the dispatch uses no voltages" in said
    assert list(results.steps.generation_mw) == pytest.approx(list(map(sum, real)), abs=1e-6)


def test_too_few_meters_are_refused(tmp_path):
    with new_world() as world:
        started = streets.on_a_wrapper(world, tmp_path, at_buses=("p_mw",), on_lines=())
        with quiet(), pytest.raises(InputError, match="no meter for the current on line"):
            add_dispatch(world, started.grid, costs=COSTS)


@pytest.mark.parametrize("per_mw", [500, -1000])
def test_an_input_in_a_wrong_unit_is_not_silent(tmp_path, per_mw):
    with new_world() as world:
        started = streets.on_a_wrapper(world, tmp_path)
        started.grid.input(started.loads[1][0], "bus:3", p_mw=("draw_kw", per_mw))
        results, *_ = run(world, started, tmp_path, steps=1)
    assert list(results.steps.status) != ["settled"]


def test_an_input_that_the_adapter_lacks_is_named_and_followed(tmp_path):
    with new_world() as world:
        started = streets.on_a_wrapper(world, tmp_path, street(RING))
        line = started.grid.grid.children_dict["line:2"]
        feed(world, line, "set_in_service", 900, lambda time: time < 900)
        results, said, real = run(world, started, tmp_path)
    assert "does not know what set_in_service of line:2 does" in said
    assert list(results.steps.status) == ["settled", "off-plan", "settled"]
    assert real[2:] == near(optimum(LOADS_MW[2]))


@pytest.mark.parametrize(
    ("element", "columns", "message"),
    [
        ("bus:9", {"p_mw": "p_mw"}, "has no element 'bus:9'"),
        ("bus", {"p_mw": "p_mw"}, "such as 'bus:3'"),
        ("bus:1", {"vm": "vm_pu"}, "The vm of bus:1 is no output.*vm_pu"),
        ("bus:1", {"vm_pu": "vm_p"}, "has no output 'vm_p'.*vm_pu"),
        ("bus:1", {"p_mw": ("p_mw", 0)}, "a pair such as"),
        ("bus:1", {"p_mw": ("p_mw", abs)}, "a pair such as"),
    ],
)
def test_a_mistake_in_an_adapter_names_its_remedy(tmp_path, element, columns, message):
    with new_world() as world:
        adapter = streets.on_a_wrapper(world, tmp_path).grid
        with pytest.raises(InputError, match=message):
            adapter.meter(adapter.grid.children_dict["bus:1"], element, **columns)


def test_an_adapter_needs_the_step_size_of_a_time_based_grid(tmp_path):
    with new_world() as world, pytest.raises(InputError, match="does not tell its step size"):
        add_dispatch(world, streets.on_a_wrapper(world, tmp_path, step_size=None).grid)


def test_reactive_power_needs_an_input_for_it(tmp_path):
    costs = [COSTS[0], COSTS[1] | {"min_q_mvar": -0.01, "max_q_mvar": 0.01}]
    with new_world() as world, pytest.raises(InputError, match="no input for q_mvar at bus 3"):
        add_dispatch(world, streets.on_a_wrapper(world, tmp_path).grid, costs=costs, reactive=True)
