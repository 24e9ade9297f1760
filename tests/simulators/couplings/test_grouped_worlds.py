"""The dispatch in a group with an event-based grid, and stepped."""

import math
import socket
import subprocess
import warnings

import numpy as np
import pandas as pd
import psutil
import pytest

from mosaik_consensus_ed import DispatchWarning, InputError, add_dispatch, open_results
from mosaik_consensus_ed.simulators.wiring import private
from tests.helpers import oracle
from tests.helpers.grids import case, three_units
from tests.helpers.waiting import wait_until
from tests.helpers.worlds import PLAIN, SCRIPT, SWITCHABLE, feed, new_world, with_dispatch

pytestmark = pytest.mark.slow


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
        if other_step < step:
            warnings.filterwarnings("ignore", ".*is off-plan")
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
    assert set(steps.status) == {"off-plan" if other_step < step else "settled"}
    assert set(steps.time.diff()[1:]) == {pd.Timedelta(minutes=15)}
    fed_mw = 20 + 10 * (np.arange(4 * step) // other_step * other_step) / step
    assert list(steps.demand_mw) == pytest.approx(list(855 - fed_mw.reshape(4, -1).mean(axis=1)))


@pytest.mark.parametrize(("time", "demand_mw"), [(0, [810, 810]), (450, [830, 810])])
@pytest.mark.filterwarnings("ignore:.*is off-plan")
@pytest.mark.coupling
def test_an_event_based_feed_at_a_units_bus_lasts(tmp_path, time, demand_mw):
    with new_world() as world:
        grid, _ = with_dispatch(world, three_units(), out=tmp_path / "out")
        world.connect(
            world.start("Feeder").Feed(values={time: 40}),
            grid.children_dict["Bus-1"],
            ("value", "P_gen[MW]"),
        )
        world.run(1800, print_progress=False)
    assert list(open_results(tmp_path / "out").steps.demand_mw) == pytest.approx(demand_mw)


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
@pytest.mark.parametrize(("lost", "attribute"), [(None, "P[MW]"), (math.nan, "Vm[pu]")])
def test_a_missing_measurement_never_reaches_a_setpoint(tmp_path, method, lost, attribute):
    now, fed = [0], []

    def shown(eid, name, value):
        if name == "P[MW]":  # a feed that is no number would show in its bus's power
            fed.append(value)
        return lost if (eid, name, now[0]) == ("Bus-2", attribute, 900) else value

    with new_world() as world:
        with world.group():
            grid = world.start("FaultyGrid", step_size=None, fault=shown).Grid(net=three_units())
        add_dispatch(world, grid, method=method, out=tmp_path / "out", until=2700)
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
        _, dispatch = with_dispatch(world, oracle.scaled(case("case118"), 1.02), method="paper")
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
                sum(len(sim.progress._futures) for sim in private._runners(world).values())
            )
            return 0.0

        feed(world, grid.children_dict["Bus-3"], "P_load[MW]", 900, count)
        world.run(40 * 900, print_progress=False)
    assert max(waiters[20:]) <= max(waiters[:10]) + 2
