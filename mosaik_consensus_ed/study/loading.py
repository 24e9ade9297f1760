"""Reads and checks all that a study's world is made of: its grid, units, profiles and events.

`load_study` does this before any simulator starts, so that a wrong input is refused at once, and an
input that has no effect gets a warning. `world.py` then builds the mosaik world from the
result.

A *study* is a run for which the package builds the mosaik world itself, and its *scenario* is the
whole set of its settings. A *net* is a grid as pandapower holds it. A *unit* is anything whose
output the dispatch chooses, and the *cost table* has the units' costs and limits. An *event* is a
change at a set time, such as an outage. A *stepped* run has only one power flow in each interval.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

from ..inputs.grids.cost_table import CostRow, cost_rows
from ..inputs.grids.no_grid import copper_plate, on_copper_plate
from ..inputs.grids.power_system import PowerSystem
from ..inputs.grids.preparation import is_plain, prepared
from ..inputs.grids.shedding import buses_with_loads
from ..inputs.grids.sources import load_net
from ..inputs.grids.tables import Net
from ..inputs.grids.unused import warn_of_unused
from ..inputs.profiles.notices import warn_of_flexible_loads, warn_of_series
from ..inputs.profiles.schedule import LoadStep, Schedule
from ..inputs.profiles.sources import schedule_for
from ..model.errors import warn
from ..model.names import BUILT_IN_PROFILE, SIMBENCH_PROFILE
from ..model.wording import as_typed
from ..operation.dispatcher import Dispatcher
from ..operation.events import Event, read_events
from ..settings import Scenario
from ..simulators.placing import placed


@dataclass(frozen=True)
class Study:
    """A scenario whose files have been read and checked."""

    scenario: Scenario
    system: PowerSystem
    """The net, with its units."""
    schedule: Schedule
    """The demand, and the units' maxima and prices, in each interval."""
    is_whole: bool
    """Whether the grid can be one mosaik entity, which holds all its values and runs faster."""


def load_study(scenario: Scenario) -> Study:
    """Read the files that a scenario names, check them, and warn of all that has no effect."""
    wants_fast_grid = scenario.grid_simulator == "fast"
    net, rows = _net_and_cost_rows(scenario)
    system = prepared(net, rows, scenario.distributed_slack, wants_fast_grid, scenario.reactive)
    if scenario.value_of_lost_load:
        system.add_shedding(scenario.value_of_lost_load, buses_with_loads(system.net, system.units))
    schedule = schedule_for(system, scenario, net.get("profiles", {}))
    events = read_events(scenario.events, system, schedule.calendar)
    schedule.add_load_steps(_load_steps(scenario, events))

    if scenario.dispatches:
        warn_of_series(system, schedule, _units_that_start_later(system, events))
        warn_of_flexible_loads(system, schedule, scenario.reactive)
    warn_of_unused(system, scenario, schedule.steps > 1, schedule.commitment)
    _warn_of_events_after_the_end(events, schedule)
    _warn_if_nothing_varies(scenario, schedule, events)
    if scenario.processes:
        # mosaik only logs an error of another process. So a dispatcher is built here too, only to
        # raise any error in the inputs.
        Dispatcher(copy.deepcopy(system), scenario, schedule.calendar, switchable=True)

    unsupported = _beyond_the_fast_grid(scenario, system.net)
    if unsupported and wants_fast_grid and scenario.is_ac:
        warn(
            f"The grid simulator 'fast' has no {unsupported}, so mosaik-pandapower runs this grid."
        )
    return Study(scenario, system, schedule, is_whole=not (unsupported or system.shares_slack))


def _net_and_cost_rows(scenario: Scenario) -> tuple[Net, list[CostRow]]:
    """The scenario's net and cost table. With a demand in place of a grid, the net is one bus."""
    if scenario.demand_mw is None:
        net = load_net(scenario.grid, scenario.encoding)
        rows = cost_rows(scenario)
    else:
        net = copper_plate(scenario.demand_mw)
        rows = on_copper_plate(cost_rows(scenario))
    # `placed` refuses a row that names a mosaik entity, as a study has no simulators of a user's.
    return net, placed(rows, fed_buses={}, net=net)


def _load_steps(scenario: Scenario, events: Sequence[Event]) -> list[LoadStep]:
    """The factors on the demand: the setting `load_scale` from the start, then those of events."""
    load_steps = [LoadStep(step=0, factor=scenario.load_scale, bus=None, fixed_generation=False)]
    for event in events:
        if event.kind == "load-step":
            factor = event.target
            load_steps.append(LoadStep(event.step, factor, event.bus, event.fixed_generation))
    return load_steps


def _units_that_start_later(system: PowerSystem, events: Sequence[Event]) -> list[str]:
    """The ids of the units that an event puts into service."""
    unit_ids = []
    for event in events:
        if event.kind in ("unit-join", "unit-return"):
            unit_ids += [system.units[position].id for position in event.target]
    return unit_ids


def _warn_of_events_after_the_end(events: Sequence[Event], schedule: Schedule) -> None:
    """Warn of each event that is due only after the run's last interval."""
    for event in events:
        if event.step >= schedule.steps:
            warn(
                f"{event.where} ({event.text}) comes after the last interval, so it never happens."
            )


def _warn_if_nothing_varies(
    scenario: Scenario, schedule: Schedule, events: Sequence[Event]
) -> None:
    """Warn of a run of several intervals that would all be the same."""
    has_series = scenario.profile or scenario.prices or scenario.commitment
    # With the same load, stepped intervals still differ: they show the way to the optimum.
    if schedule.steps > 1 and not (has_series or events or scenario.stepped):
        warn(
            f"Every interval has the grid's own load. To vary it, give {as_typed('profile')} a "
            f"file, {BUILT_IN_PROFILE} or {SIMBENCH_PROFILE}."
        )


def _beyond_the_fast_grid(scenario: Scenario, net: Net) -> str | None:
    """What the net has that the grid simulator `fast` cannot model, in words. None if nothing."""
    if scenario.run_control and net.controller.in_service.any():
        return "controllers"
    if not is_plain(net):
        return "voltage-dependent loads, enforce_q_lims, FACTS devices or converters"
    return None
