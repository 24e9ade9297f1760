"""The dispatch as a mosaik simulator."""

import datetime
import math
import numbers
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mosaik_api_v3

from ..inputs.grids.power_system import PowerSystem
from ..inputs.grids.sources import load_net
from ..model.clock import Calendar, instant_of, zone_named
from ..model.errors import InputError, noting
from ..operation.dispatcher import Dispatcher
from ..operation.events import read_event
from ..operation.options import Options
from ..results.writer import check_is_free
from .attributes import DISPATCH, EVENTS, LINEAR_COST, metadata
from .books import Books
from .couplings import Ahead, Coupling
from .progress import Progress

_CALLED_BY_THE_WIRING = ["_begin", "_plan", "_planned", "_end"]


@dataclass(frozen=True)
class Context:
    """What the wiring and a study tell the simulator. Not for users."""

    has_grid: bool = True
    switchable: bool = False
    is_ahead: bool = False
    """Whether it settles before a time-based grid's step."""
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
        self._books = Books(is_study=False)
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
        self._options, self._context = Options.of(options), Context(**_context or {})
        self._step_size, self._until = time_steps("step_size", step_size), until
        self._out, self._overwrite = Path(out) if out else None, overwrite
        self._first = self._context.resume["step"] if self._context.resume else 0
        self._books = Books(is_study=bool(self._context.study))
        self._books.warnings += self._context.warnings or []
        zone = zone_named(self._options.timezone) if self._options.timezone else datetime.UTC
        label, order = self._options.start, self._options.date_order
        start = instant_of(label, zone, "start", order) if label else 0.0
        self._calendar = Calendar(start, self._step_size * time_resolution, zone, order)
        self.meta = metadata(self._options.stepped) | {"extra_methods": _CALLED_BY_THE_WIRING}
        return self.meta

    def create(self, num: int, model: str, **params: Any) -> Any:
        grid = params.get("grid")
        if num != 1 or self._created or grid is None:
            raise InputError("Create one Dispatch in each simulator, and give it a grid.")
        options, context, self._created = self._options, self._context, True
        self._check_folder()
        with noting(self._books.warnings):
            net = load_net(grid, options.encoding)
            system = PowerSystem(
                net, options.cost_rows(), not context.switchable, options.rates_power
            )
            self._dispatcher = dispatcher = Dispatcher(
                system, options, self._calendar, context.switchable
            )
        dispatcher.forecasts.remembers = not context.study  # which gives all forecasts itself
        if not context.study:
            self._refuse_load_steps(dispatcher.timetable.coming)
            self._refuse_price_columns(system)
        if self._out and self._until:
            self._open_folder(self._until)
        if context.resume:
            dispatcher.continue_from(**context.resume)
        if options.stepped:
            dispatcher.take_events(0)
        kind = Ahead if context.is_ahead else Coupling
        self._coupling = coupling = kind(dispatcher, self._books, context.has_grid)
        return [coupling.outputs.entities(coupling.setpoints())]

    def _step_from(self, time: int) -> int:
        """The first that does not begin before this time."""
        return self._first + math.ceil(time / self._step_size)

    def _check_folder(self) -> None:
        if self._out and not self._context.study:
            check_is_free(self._out, self._overwrite, "Choose another out, or pass overwrite=True")

    def _open_folder(self, until: int) -> None:
        assert self._out is not None
        intervals = self._step_from(until)
        self._dispatcher.recorder.plan_for(intervals)
        self._dispatcher.forecasts.intervals = intervals
        about = {
            "settings": self._options.as_json(),
            "step_s": self._calendar.step_s,
            "intervals_planned": intervals,
        }
        if reference := self._dispatcher.recorder.reference:
            about["reference_solver"] = reference.name
        about |= self._context.study or {"warnings": self._books.warnings}
        self._books.open_folder(self._out, self._dispatcher.system, about, self._first)
        if self._context.progress:
            self._books.progress = Progress(self._first, intervals)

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

    def _begin(self, until: int, state: dict[str, Any] | None) -> None:
        """The run is about to start. `state` is what has changed in the net since `create`."""
        self._until = until
        self._dispatcher.forecasts.intervals = self._step_from(until)
        if state:
            self._dispatcher.follow(state["cells"], state["controlled_gens"])
        if self._out and not self._books.has_folder:
            self._check_folder()
            self._open_folder(until)
        if isinstance(self._coupling, Ahead):
            self._coupling.start()

    def setup_done(self) -> None:
        if self._out and not self._books.has_folder:
            raise InputError(
                "out needs until, to tell a complete run from a broken one. "
                "Give the until of world.run."
            )

    def _take_events(self, time: int, inputs: Any) -> None:
        for source, value in inputs.get(DISPATCH, {}).get(EVENTS, {}).items():
            # A persistent attribute repeats its last value at every step.
            if value and value != self._last_events.get(source):
                step = self._step_from(time)
                where, system = f"The event from {source} at time {time}", self._dispatcher.system
                entries = value if isinstance(value, list) else [value]
                events = [read_event(e, system, self._calendar, where, step) for e in entries]
                self._refuse_load_steps(events)
                self._dispatcher.add_events(events)
            self._last_events[source] = value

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
        if (record := self._books.close_interval(end)) and not self._options.stepped:
            self._dispatcher.conclude(record)

    def _plan(self, time: int, inputs: Any, state: dict[str, Any]) -> None:
        assert isinstance(self._coupling, Ahead)
        with noting(self._books.warnings):
            self._coupling.plan(time, self._advance(time, inputs), inputs, state)

    def _planned(self, outputs: Any) -> Any:
        assert isinstance(self._coupling, Ahead)
        return self._coupling.planned_data(outputs)

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        with noting(self._books.warnings):
            if (step := self._advance(time, inputs)) is not None:
                self._coupling.open(time, step, inputs)
            self._coupling.step(time, inputs, step is not None)
            if self._context.study or self._options.stepped:  # nothing can follow in this interval
                self._close_interval(time + 1)
        return time - time % self._step_size + self._step_size

    def get_data(self, outputs: Any) -> Any:
        return self._coupling.data(outputs)

    def _end(self) -> None:
        if not self._created or self._has_ended:
            return
        self._has_ended, end = True, (self._step - self._first + 1) * self._step_size
        try:
            with noting(self._books.warnings):
                self._close_interval(min(end, self._until or end))
                if self._step >= 0:
                    self._dispatcher.pace.at_end()
        finally:
            if hasattr(self, "_dispatcher"):
                self._dispatcher.method.close()
            self._books.close()

    def finalize(self) -> None:
        self._end()


def main() -> int:
    return int(mosaik_api_v3.start_simulation(Simulator(), "Economic dispatch for mosaik") or 0)
