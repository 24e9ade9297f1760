"""The plugin in users' own mosaik worlds."""

import contextlib
import math
import runpy
import socket
import subprocess
import sys
import warnings
from pathlib import Path

import h5py
import mosaik
import pandapower as pp
import pandas as pd
import psutil
import pytest
import simbench
from loguru import logger

from mosaik_consensus_ed import DispatchWarning, InputError, add_dispatch, open_results

from . import oracle
from .grids import ROOT, case, three_units
from .test_studies import wait_until

SCRIPT = Path(sys.executable).with_name("mosaik-consensus-ed")
PLAIN, SWITCHABLE = "mosaik_components.pandapower:Simulator", "mosaik_consensus_ed:GridSimulator"


@contextlib.contextmanager
def new_world(grid=PLAIN, dispatch=None, **options):
    simulators = {
        "Grid": {"python": grid},
        "Dispatch": dispatch or {"python": "mosaik_consensus_ed:Simulator"},
        "Input": {"python": "mosaik.basic_simulators:InputSimulator"},
        "Output": {"python": "mosaik.basic_simulators:OutputSimulator"},
        "Feeder": {"python": "tests.feeder:Feeder"},
    }
    config = {"start_timeout": 120}
    with mosaik.World(
        simulators, config, skip_greetings=True, configure_logging=False, **options
    ) as world:
        yield world


def with_dispatch(world, net, grid_step=None, **options):
    with world.group():
        grid = world.start("Grid", step_size=grid_step).Grid(net=net)
        return grid, add_dispatch(world, grid, net, **options)


def feed(world, target, name, step_size, function):
    world.connect(
        world.start("Input", step_size=step_size).Function(function=function),
        target,
        ("value", name),
    )


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Runs an example, which must not warn."""
    monkeypatch.chdir(tmp_path)

    def run(name):
        logged = []
        sink = logger.add(logged.append, level="WARNING")
        with warnings.catch_warnings(record=True) as caught:
            names = runpy.run_path(str(ROOT / "examples" / name))
        logger.remove(sink)
        logger.disable("mosaik")
        assert [
            text
            for text in logged
            if "DeprecationWarning" not in text and "FutureWarning" not in text
        ] == []
        assert [
            str(w.message) for w in caught if w.category in (UserWarning, DispatchWarning)
        ] == []
        return names

    return run


@pytest.mark.coupling
def test_plain_example(example):
    records = example("plain_mosaik.py")["records"]
    values = pd.DataFrame(
        {time: {k: next(iter(v.values())) for k, v in row.items()} for time, row in records.items()}
    ).T
    assert list(values.status) == ["settled"] * 24
    net = case("case9")
    pp.create_load(net, 4, 60)
    assert list(values["cost[1/h]"][[0, 10800]]) == pytest.approx(
        [5316.04, oracle.optimal_power_flow(net).res_cost], rel=1e-5
    )


def test_csv_and_hdf5_example(example):
    example("csv_and_hdf5.py")
    factory_mw = pd.read_csv(ROOT / "examples" / "data" / "factory.csv", skiprows=1).iloc[:, 1]
    with h5py.File("dispatch.hdf5") as file:
        series = {
            name.split(".")[1]: {k: v[:] for k, v in group.items()}
            for name, group in file["Series"].items()
        }
    totals = series["Dispatch"]
    assert list(totals["demand[MW]"]) == pytest.approx(list(259 + factory_mw))
    units_mw = sum(values["P[MW]"] for name, values in series.items() if name.startswith("Unit"))
    assert list(units_mw) == pytest.approx(
        list(totals["demand[MW]"] + totals["losses[MW]"]), abs=0.003
    )


def test_households_example(example):
    example("households.py")
    results = open_results("results/households")
    watts = pd.read_csv(
        ROOT / "examples" / "data" / "households.txt", skiprows=8, header=None, index_col=0
    )[:96]
    assert results.complete
    assert set(results.steps.status) == {"settled"}
    assert list(results.steps.demand_mw) == pytest.approx(
        list(2 * watts.sum(axis=1) / 1e6), abs=1e-7
    )
    assert abs(results.summary["totals"]["gap_percent"]) < 0.01


def test_simbench_example(example):
    example("simbench_world.py")
    results = open_results("results/simbench")
    profiles = simbench.get_absolute_values(simbench.get_simbench_net("1-MV-rural--0-sw"), True)
    loads, renewables = profiles["load", "p_mw"][:48], profiles["sgen", "p_mw"][:48]
    assert set(results.steps.status) == {"settled"}
    assert list(results.steps.demand_mw) == pytest.approx(
        list(loads.sum(axis=1) - renewables.drop(columns=92).sum(axis=1)), abs=1e-5
    )
    curtailed_mw = (
        renewables[92].to_numpy() - results.dispatch.query("unit == 'sgen:92'").p_mw.to_numpy()
    )
    assert curtailed_mw.min() == pytest.approx(0, abs=1e-9)
    assert abs(results.summary["totals"]["gap_percent"]) < 0.01


@pytest.mark.parametrize("method", ["optimal", "central-optimal"])
@pytest.mark.parametrize(
    ("resolution", "step", "other_step", "cache"), [(60, 15, 5, True), (0.5, 1800, 5400, False)]
)
@pytest.mark.coupling
def test_other_clocks_and_feeds_at_a_units_bus(
    tmp_path, method, resolution, step, other_step, cache
):
    with new_world(time_resolution=resolution, cache=cache) as world, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        grid, _ = with_dispatch(
            world,
            three_units(),
            step_size=step,
            method=method,
            out=tmp_path / "out",
            until=4 * step,
        )
        feed(
            world,
            grid.children_dict["Bus-1"],
            "P_gen[MW]",
            other_step,
            lambda time: 20 + 10 * time / step,
        )
        feed(world, grid.children_dict["Bus-0"], "P_load[MW]", step, lambda time: 5)
        world.run(4 * step, print_progress=False)
    steps = open_results(tmp_path / "out").steps
    assert set(steps.status) == {"settled"}
    assert set(steps.time.diff()[1:]) == {pd.Timedelta(minutes=15)}
    assert list(steps.demand_mw) == pytest.approx(
        [835 - 10 * (n * step // other_step * other_step) / step for n in range(4)]
    )


def test_an_event_based_feed_that_a_setpoint_replaces_is_noticed():
    with new_world() as world:
        grid, _ = with_dispatch(world, three_units())
        world.connect(
            world.start("Feeder").Feed(values={0: 40}),
            grid.children_dict["Bus-1"],
            ("value", "P_gen[MW]"),
        )
        with pytest.warns(DispatchWarning, match="demand at bus 1 changed"):
            world.run(900, print_progress=False)


@pytest.mark.parametrize("grid_simulator", [PLAIN, SWITCHABLE])
@pytest.mark.coupling
def test_another_simulator_causes_events(tmp_path, grid_simulator):
    events = {
        500: {"kind": "unit-trip", "unit": "gen:1"},
        1800: [{"kind": "unit-return", "unit": "gen:1"}, {"kind": "agent-crash", "bus": 3}],
    }
    with new_world(grid_simulator) as world:
        _, dispatch = with_dispatch(world, three_units(), out=tmp_path / "out", until=2700)
        world.connect(world.start("Feeder").Feed(values=events), dispatch, ("value", "events"))
        feed(
            world,
            dispatch.children_dict["Unit-gen:0"],
            "max_P[MW]",
            900,
            lambda time: 300 if time else math.nan,
        )
        with pytest.warns(DispatchWarning, match="00:30:00.* is degraded"):
            world.run(2700, print_progress=False)
    results = open_results(tmp_path / "out")
    assert list(results.steps.status) == ["settled", "settled", "degraded"]
    assert oracle.setpoints(results, 0)["gen:0"] > 330
    assert list(oracle.setpoints(results, 1)[1:]) == pytest.approx([300, 0])


@pytest.mark.parametrize("method", ["optimal", "paper", "central-optimal"])
@pytest.mark.parametrize("lost", [math.nan, None])
@pytest.mark.parametrize("attribute", ["P[MW]", "Vm[pu]"])
def test_a_missing_measurement_never_reaches_a_setpoint(tmp_path, method, lost, attribute):
    now, fed = [0], []

    class Spoiling:
        """The world, with a faulty meter at bus 2."""

        def __getattr__(self, name):
            return getattr(world, name)

        def connect(self, source, target, *names, **how):
            for name in names:
                if (source.eid, name) == ("Bus-2", attribute):
                    how_now = how | {"transform": lambda value: lost if now[0] == 900 else value}
                elif name == "P_gen[MW]":
                    how_now = how | {"transform": lambda value: fed.append(value) or value}
                else:
                    how_now = how
                world.connect(source, target, name, **how_now)

    with new_world() as world:
        grid, _ = with_dispatch(
            Spoiling(), three_units(), method=method, out=tmp_path / "out", until=2700
        )
        feed(
            world,
            grid.children_dict["Bus-3"],
            "P_load[MW]",
            900,
            lambda time: now.insert(0, time) or time / 90,
        )
        with pytest.warns(DispatchWarning, match="missing at bus 2"):
            world.run(2700, print_progress=False)
    assert list(open_results(tmp_path / "out").steps.status) == ["settled", "degraded", "settled"]
    assert fed
    assert all(map(math.isfinite, fed))


def test_an_unsettled_interval_gives_no_numbers_to_other_simulators():
    with new_world() as world:
        _, dispatch = with_dispatch(world, case("case118"), method="paper")
        output = world.start("Output")
        monitor = output.Dict()
        world.connect(dispatch, monitor, "status", "cost[1/h]")
        world.connect(dispatch.children_dict["Unit-gen:3"], monitor, "P[MW]")
        with pytest.warns(DispatchWarning, match="oscillation"):
            world.run(900, print_progress=False)
        seen = {
            name: next(iter(sources.values()))
            for name, sources in output.get_dict(monitor.eid)[0].items()
        }
    assert seen == {
        "status": "oscillating",
        "cost[1/h]": pytest.approx(math.nan, nan_ok=True),
        "P[MW]": pytest.approx(math.nan, nan_ok=True),
    }


@pytest.mark.parametrize("method", ["optimal", "paper", "lambda-iteration"])
@pytest.mark.coupling
def test_stepped_in_a_users_world(tmp_path, method):
    with new_world() as world, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        with_dispatch(
            world,
            case("case6ww"),
            10,
            step_size=10,
            coupling="stepped",
            rounds_per_step=20,
            method=method,
            out=tmp_path / "out",
            until=400,
        )
        world.run(400, print_progress=False)
    steps = open_results(tmp_path / "out").steps
    assert (steps.status.iloc[0], steps.status.iloc[-1]) == ("transient", "settled")
    assert steps.cost_per_h.iloc[-1] == pytest.approx(
        3126.36 if method == "optimal" else 3126.41, rel=1e-5
    )


@pytest.mark.parametrize("how", ["cmd", "connect"])
@pytest.mark.coupling
def test_the_simulator_as_its_own_process(tmp_path, how):
    def run(out, **starter):
        with new_world(dispatch=starter) as world:
            grid, _ = with_dispatch(world, case("case9"), simulator="Dispatch", out=out, until=2700)
            feed(world, grid.children_dict["Bus-4"], "P_load[MW]", 900, lambda time: time / 90)
            world.run(2700, print_progress=False)
        return open_results(out)

    if how == "cmd":
        remote = run(tmp_path / "remote", cmd=f'"{SCRIPT.as_posix()}" %(addr)s', posix=True)
    else:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        with subprocess.Popen([SCRIPT, "--remote", "--timeout", "120", address]) as process:
            wait_until(psutil.Process(process.pid).net_connections)
            remote = run(tmp_path / "remote", connect=address)
    assert set(remote.steps.status) == {"settled"}
    assert list(remote.dispatch.p_mw) == pytest.approx(
        list(run(tmp_path / "local").dispatch.p_mw), abs=1e-7
    )


@pytest.mark.coupling
def test_wiring_mistakes_name_their_remedy():
    with new_world() as world, pytest.raises(InputError, match="step_size=None"):
        with_dispatch(world, three_units(), 900)
    with new_world() as world, pytest.raises(InputError, match=r"world\.group"):
        add_dispatch(
            world, world.start("Grid", step_size=None).Grid(net=three_units()), three_units()
        )
    with new_world() as world, pytest.raises(InputError, match="Did you mean 'line_limits'"):
        with_dispatch(world, three_units(), line_limit=True)
    with new_world() as world, pytest.raises(InputError, match="GridSimulator"):
        with_dispatch(world, three_units(), events=[{"step": 1, "kind": "line-open", "line": 0}])


def test_a_grid_that_differs_from_the_net_is_noticed():
    running = case("case9")
    running.line.loc[2, "in_service"] = False
    with new_world() as world:
        with world.group():
            add_dispatch(world, world.start("Grid", step_size=None).Grid(net=running), "case9")
        with pytest.raises(InputError, match="does not run the net"):
            world.run(900, print_progress=False)


@pytest.mark.coupling
def test_a_long_loop_leaves_no_waiters_to_slow_it_down():
    waiters = []
    with new_world() as world:
        grid, _ = with_dispatch(world, three_units(), method="lambda-iteration")

        def count(time):
            waiters.append(
                sum(len(sim.progress._futures) for sim in world._get_sim_runners().values())
            )
            return 0.0

        feed(world, grid.children_dict["Bus-3"], "P_load[MW]", 900, count)
        world.run(40 * 900, print_progress=False)
    assert max(waiters[20:]) <= max(waiters[:10]) + 2
