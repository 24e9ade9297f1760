"""Builds a study's mosaik world, in which one time step is one interval.

The world has up to three simulators. `Loads` plays the study's profiles to the two others. `Grid`
solves the power flows, and is left out if the study has no AC power flow. `Dispatch` takes turns
with it within each time step. With the setting `processes`, those two run as processes of their
own.

A *study* is a run for which the package builds the world itself, and its *scenario* is the whole
set of its settings. A *net* is a grid as pandapower holds it. The *wiring* is the code in
`simulators/wiring/`, which starts the dispatch and connects it to the grid. It knows the grid
simulator through an *adapter*, whose *meters* are the attributes that the dispatch reads.
"""

import contextlib
import copy
import shlex
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import mosaik
from mosaik.scenario import Entity

from ..inputs.grids.net_text import net_as_text
from ..model.clock import zone_name
from ..simulators.attributes import DRAWS, FORECASTS, LOADS, MAXIMUM, SERIES
from ..simulators.context import Context
from ..simulators.couplings.kinds import Kind
from ..simulators.grids.adapter import GridAdapter
from ..simulators.loads import DEMAND, Forecaster
from ..simulators.wiring import private
from ..simulators.wiring.host import Host
from ..simulators.wiring.joining import Start, join_study
from .loading import Study

START_TIMEOUT_S = 300
"""How long mosaik waits for a simulator's process to connect, before the start fails."""
STOP_TIMEOUT_S = 3
"""How long the study waits for its simulators when it shuts the world down.

After that, it gives up on any that has not answered.
"""

_SIMULATORS = "mosaik_consensus_ed.simulators"
_LOADS = f"{_SIMULATORS}.loads:Loads"
_GRID_AS_ONE_ENTITY = f"{_SIMULATORS}.grids.one_entity:OneEntityGrid"
_GRID_OF_MANY_ENTITIES = f"{_SIMULATORS}.grids.switchable:StudyGrid"
_DISPATCH = f"{_SIMULATORS}.dispatch:Simulator"


@contextlib.contextmanager
def world_of(
    study: Study, out: Path, context: Context, scratch: Path, before_step: Callable[[], None]
) -> Iterator[Callable[[], None]]:
    """Build the study's world, give the function that runs it, and afterwards shut it down.

    The results go to the folder `out`. `scratch` is a temporary folder, and the simulators'
    processes last no longer than it does. `before_step` is called before each interval.
    """
    scenario = study.scenario
    first_step = context.resume["step"] if context.resume else 0
    steps_left = study.schedule.steps - first_step
    world = _new_world(study, scratch)
    try:
        forecaster = _forecaster(study) if scenario.horizon > 1 else None
        loads = world.start(
            "Loads",
            schedule=study.schedule,
            first_step=first_step,
            before_step=before_step,
            forecaster=forecaster,
            as_lists=scenario.processes,
        )
        profile = loads.Profile()
        start = _how_to_start_dispatch(study, out, context, steps_left)
        with world.group():  # only simulators in one group may take turns within a time step
            adapter = _start_grid(world, study, scratch) if scenario.is_ac else None
            host = Host(world)
            dispatch = host.carry_out(join_study(host, adapter, start))
        world.connect(profile, dispatch, *_outputs_for_dispatch(study, forecaster))
        if adapter:
            _connect_demand_to_grid(world, study, profile, adapter)
        yield partial(private.run_watched, world, steps_left)
    finally:
        private.shut_down(world, STOP_TIMEOUT_S)


def _command_to_serve(simulator_class: str, scratch: Path) -> str:
    """The command by which mosaik starts a simulator's process. It fills in its own address."""
    words = [sys.executable, "-m", f"{_SIMULATORS}.serve", simulator_class, str(scratch)]
    return shlex.join(words).replace("%", "%%") + " %(addr)s"


def _new_world(study: Study, scratch: Path) -> mosaik.World:
    """A world that knows how to start the study's simulators, and has started none."""
    grid_class = _GRID_AS_ONE_ENTITY if study.is_whole else _GRID_OF_MANY_ENTITIES
    config: mosaik.SimConfig = {
        "Loads": {"python": _LOADS},
        "Grid": {"python": grid_class},
        # A dispatch in this process is started by the wiring, which does not use this entry.
        "Dispatch": {"cmd": _command_to_serve(_DISPATCH, scratch), "posix": True},
    }
    if study.scenario.processes:
        config["Grid"] = {"cmd": _command_to_serve(grid_class, scratch), "posix": True}
    world = mosaik.World(
        config,
        {"start_timeout": START_TIMEOUT_S},
        study.schedule.calendar.step_s,
        skip_greetings=True,
        configure_logging=False,
    )
    # When one simulator fails, the tasks that wait for the others are dropped. Do not log that.
    world.loop.set_exception_handler(lambda *_: None)
    return world


def _forecaster(study: Study) -> Forecaster:
    """The source of the forecasts for a dispatch that looks ahead, with any errors asked for."""
    scenario = study.scenario
    schedule = study.schedule
    if scenario.forecast_error:
        schedule = schedule.with_errors(scenario.forecast_error, scenario.seed)
    is_day_before = scenario.forecast == "day-before"
    return Forecaster(schedule, study.system, scenario.horizon, is_day_before)


def _start_grid(world: mosaik.World, study: Study, scratch: Path) -> GridAdapter:
    """Start the grid simulator on a copy of the net. Returns the adapter to its entities."""
    scenario = study.scenario
    net = copy.deepcopy(study.system.net)
    net_or_file = net
    if scenario.processes:
        net_file = scratch / "grid.json"
        net_file.write_text(net_as_text(net), "utf-8")
        net_or_file = str(net_file)

    if study.is_whole:
        is_fast = scenario.grid_simulator == "fast"
        simulator = world.start("Grid", as_lists=scenario.processes, uses_lightsim=is_fast)
    else:
        simulator = world.start("Grid", step_size=None)  # which makes it event-based
    grid = simulator.Grid(net=net_or_file)
    if grid.children:
        return GridAdapter.of(grid, net)
    return GridAdapter(grid, net)


def _how_to_start_dispatch(study: Study, out: Path, context: Context, steps_left: int) -> Start:
    """All that the wiring needs to start the study's dispatch, in a loop with the grid."""
    scenario = study.scenario
    calendar = study.schedule.calendar
    # The dispatch reads no profile, so it is told the calendar that the profile has given.
    options = replace(
        scenario,
        start=calendar.label(0),
        timezone=zone_name(calendar.zone),
        date_order=calendar.date_order or scenario.date_order,
    )
    return Start(
        net=study.system.net,
        options=options,
        simulator="Dispatch" if scenario.processes else None,
        params={"step_size": 1, "out": str(out), "until": steps_left},
        context=replace(context, coupling=Kind.LOOP),
    )


def _outputs_for_dispatch(study: Study, forecaster: Forecaster | None) -> list[str]:
    """The outputs of `Loads` that the dispatch gets: the demand, and each other that has values."""
    schedule = study.schedule
    names = list(DEMAND)
    if schedule.maxima_mw(0):
        names.append(MAXIMUM)
    if schedule.figures(0):
        names.append(SERIES)
    scenario = study.scenario
    may_go_dark = scenario.events or scenario.commitment
    has_dark_bus = not study.system.circuit.grid.energised.all()
    if scenario.value_of_lost_load or may_go_dark or has_dark_bus:
        names.append(LOADS)
    if schedule.draws(0):
        names.append(DRAWS)
    if forecaster:
        names.append(FORECASTS)
    return names


def _connect_demand_to_grid(
    world: mosaik.World, study: Study, profile: Entity, adapter: GridAdapter
) -> None:
    """Connect the demand to the grid: to each bus's entity if there are such, else all at once."""
    if not adapter.meters:
        world.connect(profile, adapter.grid, *DEMAND)
        return
    for demand in profile.children:
        position = int(demand.eid)
        bus = study.system.net.bus.index[position]
        bus_entity = adapter.meters["bus", bus, "p_mw"].entity
        world.connect(demand, bus_entity, *DEMAND)
