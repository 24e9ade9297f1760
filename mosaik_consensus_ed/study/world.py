"""A study's mosaik world."""

import contextlib
import copy
import shlex
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mosaik

from ..inputs.grids.cost_table import cost_rows
from ..inputs.grids.net_text import net_as_text
from ..inputs.grids.no_grid import at_its_bus, copper_plate
from ..inputs.grids.power_system import PowerSystem
from ..inputs.grids.preparation import is_plain, prepared
from ..inputs.grids.sources import load_net
from ..inputs.grids.unused import warn_of_unused
from ..inputs.profiles.notices import warn_of_flexible_loads, warn_of_series
from ..inputs.profiles.schedule import LoadStep, Schedule
from ..inputs.profiles.sources import schedule_for
from ..model.clock import zone_name
from ..model.errors import warn
from ..model.names import GRIDS_OWN, WEEK
from ..model.wording import as_typed
from ..operation.dispatcher import Dispatcher
from ..operation.events import read_events
from ..settings import Scenario
from ..simulators.attributes import DRAWS, FORECASTS, LINEAR_COST, MAXIMUM
from ..simulators.couplings.kinds import Kind
from ..simulators.dispatch import Context
from ..simulators.grids.adapter import GridAdapter
from ..simulators.loads import DEMAND, Forecaster
from ..simulators.placing import placed
from ..simulators.wiring import private
from ..simulators.wiring.host import Host
from ..simulators.wiring.joining import Start, join_study

_SIMULATORS = "mosaik_consensus_ed.simulators"
_IN_PROCESS = {
    "entities": f"{_SIMULATORS}.grids.switchable:StudyGrid",
    "whole": f"{_SIMULATORS}.grids.whole:OneEntityGrid",
    "Dispatch": f"{_SIMULATORS}.dispatch:Simulator",
}
_NOT_IN_FAST = "voltage-dependent loads, enforce_q_lims, FACTS devices or converters"
START_TIMEOUT_S, STOP_TIMEOUT_S = 300, 3


@dataclass(frozen=True)
class Study:
    """A scenario whose files have been read and checked."""

    scenario: Scenario
    system: PowerSystem
    schedule: Schedule
    is_whole: bool
    """Whether the grid's values can pass in one attribute, and its power flows be repeated."""


def load_study(scenario: Scenario) -> Study:
    is_fast = scenario.grid_simulator == "fast"
    if scenario.demand_mw is None:
        net = load_net(scenario.grid, scenario.encoding)
        rows = placed(cost_rows(scenario), {}, net)
    else:
        net = copper_plate(scenario.demand_mw)
        rows = placed(at_its_bus(cost_rows(scenario)), {}, net)
    system = prepared(net, rows, scenario.distributed_slack, is_fast, scenario.reactive)
    schedule = schedule_for(system, scenario, net.get("profiles", {}))
    events = read_events(scenario.events, system, schedule.calendar)
    load_steps = [
        LoadStep(e.step, e.target, e.bus, e.fixed_generation)
        for e in events
        if e.kind == "load-step"
    ]
    schedule.add_load_steps([LoadStep(0, scenario.load_scale, None, False), *load_steps])
    starts = (e.target for e in events if e.kind in ("unit-join", "unit-return"))
    warn_of_series(system, schedule, [system.units[u].id for units in starts for u in units])
    warn_of_flexible_loads(system, schedule, scenario.reactive)
    warn_of_unused(system, scenario, schedule.steps > 1, schedule.commitment)
    for event in events:
        if event.step >= schedule.steps:
            warn(
                f"{event.where} ({event.text}) comes after the last interval, so it never happens."
            )
    if schedule.steps > 1 and not (
        scenario.profile or scenario.prices or scenario.commitment or events or scenario.stepped
    ):
        warn(
            f"Every interval has the grid's own load. To vary it, give {as_typed('profile')} a "
            f"file, {WEEK} or {GRIDS_OWN}."
        )
    if scenario.processes:
        # What another process finds wrong is only logged, so look here first.
        Dispatcher(copy.deepcopy(system), scenario, schedule.calendar, True)
    lacking = "" if is_plain(system.net) else _NOT_IN_FAST
    if scenario.run_control and system.net.controller.in_service.any():
        lacking = "controllers"
    if is_fast and lacking and scenario.is_ac:
        warn(f"The grid simulator 'fast' has no {lacking}, so mosaik-pandapower runs this grid.")
    return Study(scenario, system, schedule, not (lacking or system.shares_slack))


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


def _start_grid(world: mosaik.World, study: Study, scratch: Path) -> GridAdapter:
    scenario, net = study.scenario, copy.deepcopy(study.system.net)
    if scenario.processes:
        (scratch / "grid.json").write_text(net_as_text(net), "utf-8")
    if study.is_whole:
        how: Any = {"as_lists": scenario.processes, "has_newton": scenario.grid_simulator == "fast"}
        simulator = world.start("Grid", **how)
    else:
        simulator = world.start("Grid", step_size=None)
    grid = simulator.Grid(net=str(scratch / "grid.json") if scenario.processes else net)
    return GridAdapter.of(grid, net) if grid.children else GridAdapter(grid, net)


@contextlib.contextmanager
def world_of(
    study: Study, out: Path, context: dict[str, Any], scratch: Path, before_step: Callable[[], None]
) -> Iterator[Callable[[], None]]:
    """Gives the function that runs the world. One mosaik time step is one interval."""
    scenario, calendar = study.scenario, study.schedule.calendar
    first = context["resume"]["step"] if context.get("resume") else 0
    starters: Any = {
        "Loads": {"python": f"{_SIMULATORS}.loads:Loads"},
        "Grid": _starter(
            "whole" if study.is_whole else "entities", scratch if scenario.processes else None
        ),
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
            adapter = None if not scenario.is_ac else _start_grid(world, study, scratch)
            simulator, net = "Dispatch" if scenario.processes else None, study.system.net
            start = Start(net, options, simulator, params, Context(coupling=Kind.LOOP, **context))
            host = Host(world)
            dispatch = host.carry_out(join_study(host, adapter, start))
        varying = {
            MAXIMUM: study.schedule.maxima_mw(0),
            LINEAR_COST: study.schedule.prices(0),
            DRAWS: study.schedule.draws(0),
            FORECASTS: forecaster,
        }
        world.connect(profile, dispatch, *DEMAND, *filter(varying.get, varying))
        if adapter and adapter.meters:
            for demand in profile.children:
                bus = net.bus.index[int(demand.eid)]
                world.connect(demand, adapter.meters["bus", bus, "p_mw"].entity, *DEMAND)
        elif adapter:
            world.connect(profile, adapter.grid, *DEMAND)
        yield lambda: private.run_watched(world, study.schedule.steps - first)
    finally:
        private.shut_down(world, STOP_TIMEOUT_S)
