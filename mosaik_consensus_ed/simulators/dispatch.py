"""The dispatch as a mosaik simulator.

This file answers mosaik's calls, and keeps the clock: it turns mosaik's time into intervals, each
of `step_size` time steps. The work is done by the parts that it builds:

- The `Dispatcher` is the controller, which finds the setpoints.
- A `Coupling` reads the inputs, takes turns with the grid, and gives the outputs.
- The `Scorekeeper` compares the results with the grid's exact values and with a central optimum.
- The `Logbook` writes each interval's record, and gives the warnings.

The *wiring* is the code that joins the simulator to a world. Beside mosaik's own calls, it makes
those in `_CALLED_BY_THE_WIRING`. A *study* is a run whose world this package builds itself. A
*store* is a unit that holds energy, such as a battery.
"""

import math
import numbers
from collections.abc import Collection, Sequence
from enum import Enum, auto
from pathlib import Path
from typing import Any

import mosaik_api_v3
import numpy as np
from mosaik_api_v3.types import CreateResult, InputData, Meta, OutputData, OutputRequest

from ..inputs.grids.cost_table import cost_rows
from ..inputs.grids.default_costs import with_default_costs
from ..inputs.grids.elements import elements_of
from ..inputs.grids.no_grid import on_copper_plate
from ..inputs.grids.power_system import PowerSystem
from ..inputs.grids.series_columns import column_naming
from ..inputs.grids.shedding import buses_with_loads
from ..inputs.grids.sources import load_net
from ..inputs.grids.stores import warn_of_spent_storage
from ..inputs.grids.tables import Net
from ..inputs.grids.unused import warn_of_unused
from ..model.errors import InputError, noting, warn
from ..model.wording import as_typed
from ..operation.dispatcher import Dispatcher
from ..operation.events import Event, read_event
from ..results.folders import check_is_free
from ..settings import Options
from .attributes import DEVICE_ENERGY, DISPATCH, EVENTS, LINEAR_COST, metadata
from .context import Context
from .couplings.ahead import Ahead
from .couplings.base import Coupling, Surroundings
from .couplings.flow import ComingFlow
from .couplings.kinds import Kind
from .couplings.loop import Loop
from .couplings.stepped import Stepped
from .input_values import number
from .logbook import REMEDY_FOR_USED_FOLDER, Logbook, Summary
from .net_state import StartState
from .placing import placed
from .progress import Progress
from .truth.data_sheet import DataSheet
from .truth.scorekeeper import Scorekeeper
from .truth.wall import Wall

_CALLED_BY_THE_WIRING = ["_begin", "_plan", "_planned", "_before_flow", "_end"]
# Intervals count from zero, so the one before them all ends at time zero.
_BEFORE_ALL_INTERVALS = -1


class _Stage(Enum):
    """How far a simulator has come in its life."""

    WITHOUT_ENTITIES = auto()
    CREATED = auto()
    """`create` has been called. If that failed, some of the simulator's parts are missing."""
    ENDED = auto()


def time_steps(name: str, value: object) -> int:
    """A setting's value as mosaik time steps. Raises an error unless it is whole and positive."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        steps: Any = value  # the type `Real` does not declare these comparisons
        if steps >= 1 and steps % 1 == 0:
            return int(steps)
    raise InputError(f"{name} is {value!r}. Give a whole number of mosaik time steps.")


def _refuse_load_steps(events: Sequence[Event]) -> None:
    """Raise an error for a load step, which only a study's own loads can take."""
    for event in events:
        if event.kind == "load-step":
            raise InputError(
                f"{event.where} ({event.text}): the dispatch does not control this world's "
                "loads. Step them in the simulator that feeds the grid."
            )


def _refuse_named_series(system: PowerSystem) -> None:
    """Raise an error for a unit whose row names a series of a profile, which only a study reads."""
    for unit in system.units:
        for column, _title in unit.series:
            is_price = column == "linear_cost"
            naming_column = column_naming(column)
            raise InputError(
                f"{unit.label} has a {naming_column}, but only a study reads profiles. Connect "
                f"that series to its Unit's {LINEAR_COST if is_price else column} instead."
            )


class Simulator(mosaik_api_v3.Simulator):
    """Economic dispatch by any of the methods. `add_dispatch` starts and connects it."""

    def __init__(self) -> None:
        super().__init__(metadata())
        self._logbook = Logbook(is_study=False)
        self._stage = _Stage.WITHOUT_ENTITIES
        self._interval = _BEFORE_ALL_INTERVALS
        """The number of the interval that was begun last."""
        self._last_events: dict[str, object] = {}
        """By source: the last value that it gave to the input for events."""

    # Setting up.

    def init(
        self,
        sid: str,
        time_resolution: float = 1.0,
        step_size: int = 900,
        out: str | None = None,
        until: int | None = None,
        overwrite: bool = False,
        _context: dict | None = None,
        **options: Any,
    ) -> Meta:
        """Check the settings, and return the metadata that suits them.

        An interval lasts `step_size` time steps. The results go to the folder `out`. To write it,
        the simulator must learn `until`, the time at which the run ends. `options` are the
        dispatch's settings.
        """
        self._options = Options.of(options)
        self._context = Context(**(_context or {}))
        self._is_study = bool(self._context.study)
        if not self._is_study:
            self._options.check_for_a_world()
        self._step_size = time_steps("step_size", step_size)
        self._until = until
        self._out = Path(out) if out else None
        self._overwrite = overwrite
        self._first_interval = self._context.resume["step"] if self._context.resume else 0
        """The number of the interval that begins at time zero."""
        self._logbook = Logbook(self._is_study)
        self._logbook.warnings += self._context.warnings or []
        self._calendar = self._options.own_calendar(self._step_size * time_resolution)
        self._coupling_kind = self._chosen_coupling()
        self.meta = metadata(self._coupling_kind is Kind.STEPPED, meters=self._context.meters)
        self.meta["extra_methods"] = _CALLED_BY_THE_WIRING
        return self.meta

    def _chosen_coupling(self) -> Kind:
        """The coupling that the wiring has chosen, or else the one for a world wired by hand."""
        if self._context.coupling:
            return Kind(self._context.coupling)
        return Kind.STEPPED if self._options.stepped else Kind.LOOP

    def create(self, num: int, model: str, **params: Any) -> list[CreateResult]:
        """Build the dispatch for the parameter `grid`. Returns its entity, with all children."""
        grid = params.get("grid")
        if num != 1 or self._stage is not _Stage.WITHOUT_ENTITIES or grid is None:
            raise InputError("Create one Dispatch in each simulator, and give it a grid.")
        self._stage = _Stage.CREATED
        if self._out and not self._is_study:
            # This only fails early. The folder is claimed when it is first written.
            check_is_free(self._out, self._overwrite, REMEDY_FOR_USED_FOLDER)

        with noting(self._logbook.warnings):
            net = load_net(grid, self._options.encoding)
            self._build_dispatcher_and_scorekeeper(self._system_of(net))
        dispatcher = self._dispatcher
        # A study gives all forecasts itself. In a user's world, the values of the day before fill
        # any gaps in them.
        dispatcher.plant.forecasts.remembers = not self._is_study
        if not self._is_study:
            _refuse_load_steps(dispatcher.timetable.coming)
            _refuse_named_series(dispatcher.plant.system)

        if self._out and self._until:
            self._open_folder(self._until)
        if self._context.resume:
            dispatcher.continue_from(**self._context.resume)
        with noting(self._logbook.warnings):
            self._coupling = self._new_coupling()
        return [self._coupling.outputs.entities(self._coupling.in_force)]

    def _system_of(self, net: Net) -> PowerSystem:
        """The net with its true data, and with the units that the cost table gives it."""
        options = self._options
        context = self._context
        fed_buses = context.fed_buses or {}
        if options.demand_mw is None:
            rows = placed(cost_rows(options), fed_buses, net)
            rows = with_default_costs(net, rows)
        else:  # there is no grid, so all units stand at one bus
            rows = placed(on_copper_plate(cost_rows(options)), fed_buses, net)
        system = PowerSystem(
            net, rows, context.has_idle_loads, options.rates_power, options.reactive
        )
        if options.value_of_lost_load:
            system.add_shedding(options.value_of_lost_load, self._buses_that_can_shed(system))
        return system

    def _buses_that_can_shed(self, system: PowerSystem) -> Collection[int]:
        """The buses that get a unit for their shed load. It warns if there are none."""
        if self._is_study:
            return buses_with_loads(system.net, system.units)
        context = self._context
        buses = set(context.buses_with_inputs or ())
        buses &= buses_with_loads(system.net, system.units) | set(context.buses_fed_directly or ())
        if not buses:
            warn(
                f"No load of this world can be shed, so {as_typed('value_of_lost_load')} has no "
                "effect. That takes add_dispatch, and a grid simulator with inputs for P and Q at "
                "the loads' buses."
            )
        return buses

    def _build_dispatcher_and_scorekeeper(self, true_system: PowerSystem) -> None:
        """Make the controller and the scorekeeper.

        With `model_error`, the controller gets wrong data of the branches.
        """
        options = self._options
        context = self._context
        system = true_system
        data_sheet = None
        if options.model_error and options.is_ac:
            data_sheet = DataSheet(true_system, options.model_error, options.seed)
            system = data_sheet.system
        self._dispatcher = Dispatcher(system, options, self._calendar, context.switchable)

        outputs_are_exact = context.has_exact_outputs or not options.noise
        outputs_are_complete = context.has_phasors or not options.voltages
        sees_truth = outputs_are_exact and outputs_are_complete
        self._scorekeeper = Scorekeeper(self._dispatcher, data_sheet, sees_truth)
        if not self._is_study:  # a study knows its series, and has given these warnings itself
            warn_of_unused(system, options, has_several_intervals=True)

    def _new_coupling(self) -> Coupling:
        """The coupling of the chosen kind, with the `Wall` that adds noise to the grid's values."""
        context = self._context
        unmetered = context.unmetered or {}
        wall = Wall(
            self._dispatcher.plant.system,
            self._options,
            context.has_exact_outputs,
            without_voltage_meter=unmetered.get("voltage", []),
        )
        surroundings = Surroundings(
            self._is_study, context.has_grid, context.sees_net, unmetered, wall, self._scorekeeper
        )
        if self._coupling_kind is Kind.STEPPED:
            return Stepped(self._dispatcher, self._logbook, surroundings, self._step_size)
        if self._coupling_kind is Kind.AHEAD:
            return Ahead(self._dispatcher, self._logbook, surroundings)
        return Loop(self._dispatcher, self._logbook, surroundings)

    def _open_folder(self, until: int) -> None:
        """Start the result folder, for a run that lasts until this time."""
        assert self._out is not None
        plant = self._dispatcher.plant
        self._logbook.claim(self._out, self._overwrite)
        interval_count = self._first_interval_from(until)
        self._scorekeeper.plan_for(interval_count)
        plant.forecasts.intervals = interval_count
        summary = self._first_summary(until, interval_count)
        self._logbook.open_folder(self._out, plant.system, summary, self._first_interval)
        if self._context.progress:
            self._logbook.progress = Progress(self._first_interval, interval_count)

    def _first_summary(self, until: int, interval_count: int) -> Summary:
        """What the folder's summary can say of a run before it starts."""
        step_s = self._calendar.step_s
        # The world may end within the last interval.
        time_steps_of_last_interval = (until - 1) % self._step_size + 1
        summary: Summary = {
            "settings": self._options.as_json(),
            "step_s": step_s,
            "intervals_planned": interval_count,
            "last_step_s": step_s * time_steps_of_last_interval / self._step_size,
            "tolerance": self._options.meter_tolerance,
        }
        if reference := self._scorekeeper.reference:
            summary["reference_solver"] = reference.name
        if self._context.study:
            summary.update(self._context.study)
        else:
            summary["warnings"] = self._logbook.warnings
        return summary

    def _begin(self, until: int, changes: StartState | None, warnings: list[str]) -> None:
        """Get ready for a run that lasts until this time.

        `changes` are those made to the grid's net since `add_dispatch`, and `warnings` are those
        that the wiring has given.
        """
        new_warnings = [text for text in warnings if text not in self._logbook.warnings]
        self._logbook.warnings += new_warnings
        self._until = until
        interval_count = self._first_interval_from(until)
        self._dispatcher.plant.forecasts.intervals = interval_count
        if changes:
            self._dispatcher.follow(changes["entries"], changes["controlled_gens"])
        if not self._is_study:
            with noting(self._logbook.warnings):
                self._warn_of_fixed_storage(interval_count)
        if self._out and not self._logbook.has_folder:
            self._open_folder(until)
        self._coupling.begin()

    def _warn_of_fixed_storage(self, interval_count: int) -> None:
        """Warn of storage that is no unit, and would run empty or full at its power in the net."""
        system = self._dispatcher.plant.system
        net = system.net
        unit_ids = {unit.id for unit in system.units}
        summed_mw = {}
        for name, element in elements_of(net).items():
            if element.table != "storage" or name in unit_ids:
                continue
            if "profile" in net.storage:  # a profile then sets the power, and not the net
                continue
            intervals_in_service = interval_count if element.in_service else 0
            summed_mw[name] = np.array([element.own_p_mw * intervals_in_service])
        interval_h = self._calendar.step_s / 3600
        warn_of_spent_storage(net, summed_mw, interval_h)

    def setup_done(self) -> None:
        """Refuse to run if results are wanted, and nobody has said how long the run is."""
        if self._out and not self._logbook.has_folder:
            raise InputError(
                "out needs until, to tell a complete run from a broken one. "
                "Give the until of world.run."
            )

    # The clock.

    def _first_interval_from(self, time: int) -> int:
        """The number of the first interval that does not begin before this time."""
        return self._first_interval + math.ceil(time / self._step_size)

    @property
    def _interval_end(self) -> int:
        """The time at which the latest interval ends."""
        return (self._interval - self._first_interval + 1) * self._step_size

    def _advance(self, time: int, inputs: InputData) -> int | None:
        """Take new events, and move the clock. Returns the number of an interval that begins."""
        self._take_events(time, inputs)
        interval = self._first_interval + time // self._step_size
        if interval == self._interval:
            return None
        self._close_interval(time)
        self._interval = interval
        return interval

    def _close_interval(self, end: int) -> None:
        """Record the open interval, if there is one, and let the controller conclude it."""
        if self._interval == _BEFORE_ALL_INTERVALS:
            return
        stores = self._dispatcher.plant.units.stores
        if record := self._logbook.close_interval(end, stores.as_measured):
            self._dispatcher.interval.conclude(record)

    # Running.

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        """Hand the inputs to the coupling. Returns the time at which the next interval begins."""
        with noting(self._logbook.warnings):
            new_interval = self._advance(time, inputs)
            self._take_energies(time, inputs)
            self._coupling.step(time, new_interval, inputs)
            if self._is_study or self._options.stepped:  # this interval can have no later state
                self._close_interval(time + 1)
        return self._interval_end

    def get_data(self, outputs: OutputRequest) -> OutputData:
        """The setpoints and results that mosaik asks for after a step."""
        return self._coupling.data(outputs)

    def _plan(self, time: int, inputs: InputData, flow: ComingFlow) -> None:
        """Settle the dispatch ahead of the grid's step, whose inputs are in `flow`."""
        assert isinstance(self._coupling, Ahead)
        with noting(self._logbook.warnings):
            self._take_energies(time, inputs)
            new_interval = self._advance(time, inputs)
            self._coupling.plan(time, new_interval, inputs, flow)

    def _planned(self, outputs: OutputRequest) -> OutputData:
        """The setpoints and results of the plan that was made ahead of the grid's step."""
        assert isinstance(self._coupling, Ahead)
        return self._coupling.planned_data(outputs)

    def _before_flow(self, time: int, news: ComingFlow | None) -> OutputData:
        """The setpoints for the grid's coming step.

        `news` has that step's inputs. It is None if they are those that `_plan` was given.
        """
        with noting(self._logbook.warnings):
            return self._coupling.before_flow(time, news)

    def _take_events(self, time: int, inputs: InputData) -> None:
        """Add the events that other simulators have sent to the timetable."""
        for source, value in inputs.get(DISPATCH, {}).get(EVENTS, {}).items():
            # A persistent attribute repeats its last value at every step.
            if value and value != self._last_events.get(source):
                self._add_events(time, source, value)
            self._last_events[source] = value

    def _add_events(self, time: int, source: str, value: Any) -> None:
        """Read one source's value, which is an event's dict or a list of them, and schedule it."""
        next_interval = self._first_interval_from(time)
        where = f"The event from {source} at time {time}"
        system = self._dispatcher.plant.system
        descriptions = value if isinstance(value, list) else [value]
        events = [
            read_event(description, system, self._calendar, where, next_interval)
            for description in descriptions
        ]
        _refuse_load_steps(events)
        self._dispatcher.add_events(events)

    def _take_energies(self, time: int, inputs: InputData) -> None:
        """Take the energy that stores in other simulators report, for the open interval."""
        plant = self._dispatcher.plant
        stores = plant.units.stores
        if not stores.any:
            return
        for unit in np.flatnonzero(stores.is_store).tolist():
            entity = f"Unit-{plant.system.units[unit].id}"
            reports = inputs.get(entity, {}).get(DEVICE_ENERGY, {})
            for source, (energy, has_run_until) in reports.items():
                if energy is None:
                    continue
                energy_mwh = number(energy, source, f"the energy of {entity}", time)
                time_steps_left = 0 if has_run_until is None else self._interval_end - has_run_until
                stores.take_reading(unit, energy_mwh, time_steps_left / self._step_size)

    # Ending.

    def _end(self) -> None:
        """Record the last interval, and close the method and the results. It acts only once."""
        if self._stage is not _Stage.CREATED:
            return
        self._stage = _Stage.ENDED
        end = self._interval_end
        if self._until:
            end = min(end, self._until)
        try:
            with noting(self._logbook.warnings):
                self._close_interval(end)
                if self._interval != _BEFORE_ALL_INTERVALS:
                    self._dispatcher.interval.warn_if_late()
                    self._dispatcher.plant.targets.warn_of_misses()
        finally:
            if hasattr(self, "_dispatcher"):  # `create` may have failed before it made one
                self._dispatcher.close()
            self._logbook.close()

    def finalize(self) -> None:
        """End the run when mosaik shuts the world down, unless the wiring has done so."""
        self._end()


def main() -> int:
    """Run the simulator as a process of its own, as the command `mosaik-consensus-ed` does."""
    exit_code = mosaik_api_v3.start_simulation(Simulator(), "Economic dispatch for mosaik")
    return int(exit_code or 0)
