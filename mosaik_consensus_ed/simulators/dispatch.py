"""The dispatch as a mosaik simulator."""

import math
import numbers
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mosaik_api_v3
import numpy as np

from ..inputs.grids.cost_table import cost_rows
from ..inputs.grids.default_costs import with_default_costs
from ..inputs.grids.elements import elements_of
from ..inputs.grids.no_grid import at_its_bus
from ..inputs.grids.power_system import PowerSystem
from ..inputs.grids.sources import load_net
from ..inputs.grids.stores import warn_of_spent_storage
from ..inputs.grids.unused import warn_of_unused
from ..model.errors import InputError, noting
from ..operation.dispatcher import Dispatcher
from ..operation.events import read_event
from ..results.folders import check_is_free
from ..settings import Options
from .attributes import DEVICE_ENERGY, DISPATCH, EVENTS, LINEAR_COST, metadata
from .couplings.ahead import Ahead
from .couplings.base import Coupling, Surroundings
from .couplings.flow import ComingFlow
from .couplings.kinds import Kind
from .couplings.loop import Loop
from .couplings.stepped import Stepped
from .inputs import number
from .logbook import Logbook
from .placing import placed
from .progress import Progress
from .truth.data_sheet import DataSheet
from .truth.scorekeeper import Scorekeeper
from .truth.wall import Wall

_CALLED_BY_THE_WIRING = ["_begin", "_plan", "_planned", "_before_flow", "_end"]


@dataclass(frozen=True)
class Context:
    """What the wiring and a study tell the simulator. Not for users."""

    has_grid: bool = True
    switchable: bool = False
    has_idle_loads: bool = True
    unmetered: dict | None = None
    """The buses without a meter for their `voltage`, and for their `power`."""
    has_exact_outputs: bool = True
    """Whether the grid simulator is known to tell the truth, so that `noise` is added to that."""
    has_phasors: bool = True
    """Whether it tells each bus's voltage and angle, whatever the controller gets of them."""
    meters: dict | None = None
    """By model: the further inputs that this grid's meters need."""
    coupling: str | None = None
    """A `Kind`. A dispatch that is connected by hand has the loop, unless it is stepped."""
    sees_net: bool = True
    """Whether the grid's net is in the world's own process, so that its changes are told."""
    fed_buses: dict | None = None
    """The buses that each entity of a cost row feeds."""
    study: dict | None = None
    """What the summary says of the study, if this is one."""
    progress: bool = False
    resume: dict | None = None
    """The arguments of `Dispatcher.continue_from`."""
    warnings: list[str] | None = None
    """Those given before the simulator started."""


def time_steps(name: str, value: Any) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and value >= 1 and value % 1 == 0):
        raise InputError(f"{name} is {value!r}. Give a whole number of mosaik time steps.")
    return int(value)


class Simulator(mosaik_api_v3.Simulator):
    """Economic dispatch by any of the methods. `add_dispatch` starts and connects it."""

    def __init__(self) -> None:
        super().__init__(metadata())
        self._logbook = Logbook(is_study=False)
        self._created = self._has_ended = False
        self._step = -1
        self._last_events: dict[str, Any] = {}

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
    ) -> Any:
        self._options = Options.of(options)
        self._context = Context(**_context or {})
        if not self._context.study:
            self._options.check_for_a_world()
        self._step_size = time_steps("step_size", step_size)
        self._until = until
        self._out = Path(out) if out else None
        self._overwrite = overwrite
        self._first = self._context.resume["step"] if self._context.resume else 0
        self._logbook = Logbook(is_study=bool(self._context.study))
        self._logbook.warnings += self._context.warnings or []
        self._calendar = self._options.own_calendar(self._step_size * time_resolution)
        by_hand = Kind.STEPPED if self._options.stepped else Kind.LOOP
        self._kind = Kind(self._context.coupling or by_hand)
        self.meta = metadata(self._kind is Kind.STEPPED, meters=self._context.meters)
        self.meta["extra_methods"] = _CALLED_BY_THE_WIRING
        return self.meta

    def create(self, num: int, model: str, **params: Any) -> Any:
        grid = params.get("grid")
        if num != 1 or self._created or grid is None:
            raise InputError("Create one Dispatch in each simulator, and give it a grid.")
        options = self._options
        context = self._context
        self._created = True
        if self._out and not context.study:  # it is claimed when it is first written
            check_is_free(self._out, self._overwrite, "Choose another out, or pass overwrite=True")
        with noting(self._logbook.warnings):
            net = load_net(grid, options.encoding)
            rows = (
                cost_rows(options) if options.demand_mw is None else at_its_bus(cost_rows(options))
            )
            rows = placed(rows, context.fed_buses or {}, net)
            rows = with_default_costs(net, rows) if options.demand_mw is None else rows
            system = PowerSystem(
                net, rows, context.has_idle_loads, options.rates_power, options.reactive
            )
            sheet = None
            if options.model_error and options.is_ac:
                sheet = DataSheet(system, options.model_error, options.seed)
                system = sheet.system
            self._dispatcher = dispatcher = Dispatcher(
                system, options, self._calendar, context.switchable
            )
            is_exact = context.has_exact_outputs or not options.noise
            is_whole = context.has_phasors or not options.voltages
            self._scorekeeper = Scorekeeper(dispatcher, sheet, is_exact and is_whole)
            if not context.study:  # which knows its series, and has said so
                warn_of_unused(system, options, has_several_intervals=True)
        dispatcher.plant.forecasts.remembers = not context.study  # which gives all forecasts itself
        if not context.study:
            self._refuse_load_steps(dispatcher.timetable.coming)
            self._refuse_price_columns(system)
        if self._out and self._until:
            self._open_folder(self._until)
        if context.resume:
            dispatcher.continue_from(**context.resume)
        with noting(self._logbook.warnings):
            self._coupling = self._new_coupling()
        return [self._coupling.outputs.entities(self._coupling.in_force)]

    def _new_coupling(self) -> Coupling:
        context = self._context
        system = self._dispatcher.plant.system
        unmetered = context.unmetered or {}
        world = Surroundings(
            bool(context.study),
            context.has_grid,
            context.sees_net,
            unmetered,
            Wall(system, self._options, context.has_exact_outputs, unmetered.get("voltage", [])),
            self._scorekeeper,
        )
        if self._kind is Kind.STEPPED:
            return Stepped(self._dispatcher, self._logbook, world, self._step_size)
        if self._kind is Kind.AHEAD:
            return Ahead(self._dispatcher, self._logbook, world)
        return Loop(self._dispatcher, self._logbook, world)

    def _step_from(self, time: int) -> int:
        """The first that does not begin before this time."""
        return self._first + math.ceil(time / self._step_size)

    def _open_folder(self, until: int) -> None:
        assert self._out is not None
        self._logbook.claim(self._out, self._overwrite)
        intervals = self._step_from(until)
        self._scorekeeper.plan_for(intervals)
        self._dispatcher.plant.forecasts.intervals = intervals
        about = {
            "settings": self._options.as_json(),
            "step_s": self._calendar.step_s,
            "intervals_planned": intervals,
            "last_step_s": self._calendar.step_s
            * ((until - 1) % self._step_size + 1)
            / self._step_size,
            "tolerance": self._options.meter_tolerance,
        }
        if reference := self._scorekeeper.reference:
            about["reference_solver"] = reference.name
        about |= self._context.study or {"warnings": self._logbook.warnings}
        self._logbook.open_folder(self._out, self._dispatcher.plant.system, about, self._first)
        if self._context.progress:
            self._logbook.progress = Progress(self._first, intervals)

    def _refuse_load_steps(self, events: list) -> None:
        for event in events:
            if event.kind == "load-step":
                raise InputError(
                    f"{event.where} ({event.text}): the dispatch does not control this world's "
                    "loads. Step them in the simulator that feeds the grid."
                )

    def _refuse_price_columns(self, system: PowerSystem) -> None:
        for unit in system.units:
            if unit.price_column:
                raise InputError(
                    f"{unit.label} has a price_column, but only a study reads profiles. Connect "
                    f"the price to its Unit's {LINEAR_COST} instead."
                )

    def _begin(self, until: int, state: dict[str, Any] | None, warnings: list[str]) -> None:
        """The run is about to start. `state` is what has changed in the net since `create`."""
        self._logbook.warnings += [text for text in warnings if text not in self._logbook.warnings]
        self._until = until
        self._dispatcher.plant.forecasts.intervals = self._step_from(until)
        if state:
            self._dispatcher.follow(state["cells"], state["controlled_gens"])
        if not self._context.study:
            with noting(self._logbook.warnings):
                self._warn_of_fixed_storage(self._step_from(until))
        if self._out and not self._logbook.has_folder:
            self._open_folder(until)
        self._coupling.begin()

    def _warn_of_fixed_storage(self, intervals: int) -> None:
        """At the power that the net gives it, unless a profile sets that."""
        system = self._dispatcher.plant.system
        units = {unit.id for unit in system.units}
        net = system.net
        given_mw = {
            name: np.array([e.own_p_mw * e.in_service * intervals])
            for name, e in elements_of(net).items()
            if e.table == "storage" and name not in units and "profile" not in net.storage
        }
        warn_of_spent_storage(net, given_mw, self._calendar.step_s / 3600)

    def setup_done(self) -> None:
        if self._out and not self._logbook.has_folder:
            raise InputError(
                "out needs until, to tell a complete run from a broken one. "
                "Give the until of world.run."
            )

    def _take_events(self, time: int, inputs: Any) -> None:
        for source, value in inputs.get(DISPATCH, {}).get(EVENTS, {}).items():
            # A persistent attribute repeats its last value at every step.
            if value and value != self._last_events.get(source):
                step = self._step_from(time)
                where = f"The event from {source} at time {time}"
                system = self._dispatcher.plant.system
                entries = value if isinstance(value, list) else [value]
                events = [read_event(e, system, self._calendar, where, step) for e in entries]
                self._refuse_load_steps(events)
                self._dispatcher.add_events(events)
            self._last_events[source] = value

    @property
    def _interval_end(self) -> int:
        """The time at which the open interval ends."""
        return (self._step - self._first + 1) * self._step_size

    def _take_energies(self, time: int, inputs: Any) -> None:
        """What the devices report of their stores, for the open interval."""
        stores = self._dispatcher.plant.units.stores
        for at in np.flatnonzero(stores.is_store).tolist():
            eid = f"Unit-{self._dispatcher.plant.system.units[at].id}"
            for source, (energy, until) in inputs.get(eid, {}).get(DEVICE_ENERGY, {}).items():
                if energy is None:
                    continue
                energy_mwh = number(energy, source, f"the energy of {eid}", time)
                steps_left = 0 if until is None else self._interval_end - until
                stores.take_reading(at, energy_mwh, steps_left / self._step_size)

    def _advance(self, time: int, inputs: Any) -> int | None:
        """Returns the interval's number, if it begins."""
        self._take_events(time, inputs)
        step = self._first + time // self._step_size
        if step == self._step:
            return None
        self._close_interval(time)
        self._step = step
        return step

    def _close_interval(self, end: int) -> None:
        if self._step < 0:
            return
        stores = self._dispatcher.plant.units.stores
        if record := self._logbook.close_interval(end, stores.as_measured):
            self._dispatcher.interval.conclude(record)

    def _plan(self, time: int, inputs: Any, flow: ComingFlow) -> None:
        assert isinstance(self._coupling, Ahead)
        with noting(self._logbook.warnings):
            self._take_energies(time, inputs)
            self._coupling.plan(time, self._advance(time, inputs), inputs, flow)

    def _planned(self, outputs: Any) -> Any:
        assert isinstance(self._coupling, Ahead)
        return self._coupling.planned_data(outputs)

    def _before_flow(self, time: int, news: ComingFlow | None) -> dict[str, dict[str, Any]]:
        with noting(self._logbook.warnings):
            return self._coupling.before_flow(time, news)

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        with noting(self._logbook.warnings):
            new_interval = self._advance(time, inputs)
            self._take_energies(time, inputs)
            self._coupling.step(time, new_interval, inputs)
            if self._context.study or self._options.stepped:  # nothing can follow in this interval
                self._close_interval(time + 1)
        return self._interval_end

    def get_data(self, outputs: Any) -> Any:
        return self._coupling.data(outputs)

    def _end(self) -> None:
        if not self._created or self._has_ended:
            return
        self._has_ended = True
        end = self._interval_end
        try:
            with noting(self._logbook.warnings):
                self._close_interval(min(end, self._until or end))
                if self._step >= 0:
                    self._dispatcher.interval.warn_if_late()
        finally:
            if hasattr(self, "_dispatcher"):
                self._dispatcher.method.close()
            self._logbook.close()

    def finalize(self) -> None:
        self._end()


def main() -> int:
    return int(mosaik_api_v3.start_simulation(Simulator(), "Economic dispatch for mosaik") or 0)
