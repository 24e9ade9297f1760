"""A study's mosaik world."""

import asyncio
import contextlib
import copy
import shlex
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mosaik
from mosaik.scenario import Entity

from ..inputs.grids.net_text import net_as_text
from ..inputs.grids.power_system import PowerSystem
from ..inputs.grids.preparation import is_plain, prepared
from ..inputs.grids.sources import load_net
from ..inputs.names import GRIDS_OWN, WEEK
from ..inputs.profiles.schedule import LoadStep, Schedule
from ..inputs.profiles.series import Request
from ..inputs.profiles.sources import add_prices, schedule_for
from ..model.clock import zone_name
from ..model.errors import warn
from ..operation.dispatcher import Dispatcher
from ..operation.events import read_events
from ..simulators.attributes import FORECASTS, LINEAR_COST, MAXIMUM
from ..simulators.loads import DEMAND, Forecaster
from ..simulators.wiring import wire
from .scenario import Scenario

_SIMULATORS = "mosaik_consensus_ed.simulators"
_IN_PROCESS = {
    "mosaik-pandapower": f"{_SIMULATORS}.pandapower_grid:StudyGrid",
    "fast": f"{_SIMULATORS}.fast:FastGrid",
    "Dispatch": f"{_SIMULATORS}.dispatch:Simulator",
}
START_TIMEOUT_S, STOP_TIMEOUT_S = 300, 3


@dataclass(frozen=True)
class Study:
    """A scenario whose files have been read and checked."""

    scenario: Scenario
    system: PowerSystem
    schedule: Schedule
    grid_simulator: str


def load_study(scenario: Scenario) -> Study:
    net, is_fast = load_net(scenario.grid, scenario.encoding), scenario.grid_simulator == "fast"
    system = prepared(net, scenario.cost_rows(), scenario.distributed_slack, single_slack=is_fast)
    request = Request(**{name: getattr(scenario, name) for name in Request.__dataclass_fields__})
    schedule = schedule_for(
        system,
        scenario.profile,
        scenario.column,
        scenario.profile_unit,
        request,
        net.get("profiles", {}),
        scenario.prices,
    )
    add_prices(schedule, system, scenario.prices or scenario.profile, request)
    events = read_events(scenario.events, system, schedule.calendar)
    for event in events:
        if event.step >= schedule.steps:
            warn(
                f"{event.where} ({event.text}) comes after the last interval, so it never happens."
            )
    if schedule.steps > 1 and not (
        scenario.profile or scenario.prices or events or scenario.stepped
    ):
        warn(
            f"Every interval has the grid's own load. To vary it, give --profile FILE, {WEEK} or "
            f"{GRIDS_OWN}."
        )
    load_steps = [
        LoadStep(e.step, e.target, e.bus, e.fixed_generation)
        for e in events
        if e.kind == "load-step"
    ]
    schedule.add_load_steps([LoadStep(0, scenario.load_scale, None, False), *load_steps])
    if scenario.processes:
        # What another process finds wrong is only logged, so look here first.
        Dispatcher(copy.deepcopy(system), scenario, schedule.calendar, True)
    if is_fast and not (scenario.lossless or is_plain(system.net)):
        warn(
            "The grid simulator 'fast' has no voltage-dependent loads, enforce_q_lims, FACTS "
            "devices or converters, so mosaik-pandapower runs this grid."
        )
        return Study(scenario, system, schedule, "mosaik-pandapower")
    return Study(scenario, system, schedule, scenario.grid_simulator)


def _forecaster(study: Study) -> Forecaster:
    scenario, schedule = study.scenario, study.schedule
    if scenario.forecast_error:
        schedule = schedule.with_errors(scenario.forecast_error, scenario.seed)
    is_day_before = scenario.forecast == "day-before"
    return Forecaster(schedule, study.system, scenario.horizon, is_day_before)


def _starter(name: str, scratch: Path | None) -> dict[str, Any]:
    """With a scratch folder, a process that lasts no longer than that does."""
    if scratch is None:
        return {"python": _IN_PROCESS[name]}
    words = [sys.executable, "-m", f"{_SIMULATORS}.serve", _IN_PROCESS[name], str(scratch)]
    return {"cmd": shlex.join(words).replace("%", "%%") + " %(addr)s", "posix": True}


def _cancel(world: mosaik.World, prefix: str = "") -> None:
    for task in asyncio.all_tasks(world.loop):
        if task.get_name().startswith(prefix):
            task.cancel()


def _run(world: mosaik.World, until: int) -> None:
    # mosaik would wait for ever on a connection that is reset.
    for task in asyncio.all_tasks(world.loop):
        if task.get_name().startswith("Reader task"):
            task.add_done_callback(lambda _: _cancel(world, "Runner for"))
    try:
        world.run(until, print_progress=False, shutdown=False)
    except asyncio.CancelledError:
        raise ConnectionError("its process has ended") from None


def _shut_down(world: mosaik.World) -> None:
    _cancel(world, "Runner for")
    world.loop.call_later(STOP_TIMEOUT_S, _cancel, world)
    with contextlib.suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
        world.shutdown()
    world.loop.close()


def _start_grid(world: mosaik.World, study: Study, scratch: Path) -> Entity:
    scenario, net = study.scenario, copy.deepcopy(study.system.net)
    if scenario.processes:
        (scratch / "grid.json").write_text(net_as_text(net), "utf-8")
    if study.grid_simulator == "fast":
        simulator = world.start("Grid", looped=not scenario.stepped, as_lists=scenario.processes)
    else:
        simulator = world.start("Grid", step_size=1 if scenario.stepped else None)
    return simulator.Grid(net=str(scratch / "grid.json") if scenario.processes else net)


@contextlib.contextmanager
def world_of(
    study: Study, out: Path, context: dict[str, Any], scratch: Path, before_step: Callable[[], None]
) -> Iterator[Callable[[], None]]:
    """Gives the function that runs the world. One mosaik time step is one interval."""
    scenario, calendar = study.scenario, study.schedule.calendar
    first = context["resume"]["step"] if context.get("resume") else 0
    starters: Any = {
        "Loads": {"python": f"{_SIMULATORS}.loads:Loads"},
        "Grid": _starter(study.grid_simulator, scratch if scenario.processes else None),
        "Dispatch": _starter("Dispatch", scratch),
    }
    world = mosaik.World(
        starters,
        {"start_timeout": START_TIMEOUT_S},
        calendar.step_s,
        skip_greetings=True,
        configure_logging=False,
    )
    # When one simulator fails, the others' waits are dropped, which is no news.
    world.loop.set_exception_handler(lambda *_: None)
    try:
        forecaster = _forecaster(study) if scenario.horizon > 1 else None
        profile = world.start(
            "Loads",
            schedule=study.schedule,
            first=first,
            before_step=before_step,
            forecaster=forecaster,
            as_lists=scenario.processes,
        ).Profile()
        options = replace(
            scenario,
            start=calendar.label(0),
            timezone=zone_name(calendar.zone),
            date_order=calendar.date_order or scenario.date_order,
        )
        params = {"step_size": 1, "out": str(out), "until": study.schedule.steps - first}
        with world.group():
            grid = None if scenario.lossless else _start_grid(world, study, scratch)
            dispatch = wire(
                world,
                grid,
                study.system.net,
                options,
                "Dispatch" if scenario.processes else None,
                params,
                context,
            )
        varying = {
            MAXIMUM: study.schedule.maxima_mw(0),
            LINEAR_COST: study.schedule.prices(0),
            FORECASTS: forecaster,
        }
        world.connect(profile, dispatch, *DEMAND, *filter(varying.get, varying))
        if grid and grid.children:
            for demand in profile.children:
                world.connect(
                    demand,
                    grid.children_dict[f"Bus-{study.system.net.bus.index[int(demand.eid)]}"],
                    *DEMAND,
                )
        elif grid:
            world.connect(profile, grid, *DEMAND)
        yield lambda: _run(world, study.schedule.steps - first)
    finally:
        _shut_down(world)
