"""How the dispatch and the grid take turns within an interval."""

from typing import Any

import numpy as np

from ..inputs.grids.power_system import Cell
from ..model.errors import InputError
from ..operation.audit import Audit
from ..operation.dispatcher import Dispatcher
from ..operation.meter import DIVERGED, Measurement
from ..operation.stand_in import StandIn
from ..results.record import Record
from .books import Books
from .forecast_inputs import ForecastInputs
from .inputs import Inputs
from .outputs import Outputs


class Coupling:
    """The grid answers each setpoint: in a loop at one time, or when stepped, a step later."""

    def __init__(self, dispatcher: Dispatcher, books: Books, has_grid: bool) -> None:
        self._dispatcher, self._books, self._has_grid = dispatcher, books, has_grid
        self.inputs = Inputs(dispatcher.system)
        self.outputs = Outputs(dispatcher.unit_states, self.inputs)
        self._forecast_inputs = ForecastInputs(
            dispatcher.system, self.inputs, dispatcher.options.horizon
        )
        self._audit = Audit(dispatcher)
        self._planned: Record | None = Record({})
        """None while the dispatch has not come to rest."""
        self._expected = self._seen = DIVERGED
        self._changes: list[Cell] = []
        self._opened_at = -1
        self._sends = False

    def _send(self) -> None:
        self._beyond_own, self._sends = self._dispatcher.beyond_own, True

    def setpoints(self) -> dict[str, Any]:
        dispatcher = self._dispatcher
        return self.outputs.setpoints(
            dispatcher.sent, dispatcher.beyond_own, dispatcher.voltages_pu
        )

    def open(self, time: int, step: int, inputs: Any) -> None:
        if self._planned is None:
            raise InputError(
                f"No measurements reached the dispatch before time {time}. "
                "Connect it to the grid with add_dispatch."
            )
        self._take_offers(time, step, inputs)
        self._open(time, step, self.inputs.announced(inputs))

    def _take_offers(self, time: int, step: int | None, inputs: Any) -> None:
        """And if an interval begins, the forecasts."""
        dispatcher, options = self._dispatcher, self._dispatcher.options
        self.inputs.put_offers(time, inputs, dispatcher.unit_states)
        is_wanted = options.forecast == "given" or not dispatcher.forecasts.remembers
        if step is not None and options.horizon > 1 and is_wanted:
            dispatcher.forecasts.given = self._forecast_inputs.at(time, step, inputs)

    def _open(self, time: int, step: int, announced: Any) -> None:
        self._opened_at, self._planned, self._changes = time, None, []
        self._dispatcher.open(step, announced)
        self._send()

    def follow(self, cells: list[Cell]) -> list[Cell]:
        changed = self._dispatcher.follow(cells)
        self._changes += changed
        return changed

    def step(self, time: int, inputs: Any, has_opened: bool) -> None:
        changed = self.follow(self.inputs.changes(inputs))
        measurement, self._sends = self.inputs.measurement(inputs), has_opened
        if self._planned is not None:
            if measurement is None or self._dispatcher.options.stepped:
                return
            if not (changed or self._audit.departs(self._seen, measurement)):
                return
            if time > self._opened_at:
                self._report(time, measurement)
                return
            if not self._reopen():
                self._books.note(time, self._planned)
                return
        elif measurement is None and self._has_grid:
            return
        self._planned = self._dispatcher.exchange(measurement)
        while self._planned is None and not self._has_grid:
            self._planned = self._dispatcher.exchange(None)
        if self._planned is None:
            self._send()
        else:
            self._expected = self._seen = measurement or DIVERGED
            self._changes, self._sends = [], False
            self._books.note(time, self._planned)

    def _reopen(self) -> bool:
        """Another simulator has answered the result at once. Returns whether to go on."""
        assert self._planned is not None
        if self._planned.p_mw is not None:
            self._planned = self._dispatcher.reopen()
        return self._planned is None

    def _report(self, time: int, real: Measurement) -> bool:
        """Returns whether the grid has left the plan."""
        assert self._planned is not None
        self._seen, audit = real, self._audit
        departs = bool(self._changes) or audit.departs(self._expected, real)
        if departs:
            args = self._expected, real, self._beyond_own, self._changes
            self._books.note(time, audit.actual(self._planned, *args))
        else:
            self._books.note(time, audit.confirmed(self._planned, real, self._beyond_own))
        return departs

    def data(self, requested: Any) -> Any:
        sends = self._sends or self._dispatcher.options.stepped
        return self.outputs.data(requested, self._books.latest, self.setpoints() if sends else None)


class Ahead(Coupling):
    """A time-based grid steps once, so the dispatch settles beforehand, against a stand-in."""

    def start(self) -> None:
        self._stand_in = StandIn(self._dispatcher.system, self._dispatcher.options.voltages)
        self._plan_outputs = Outputs(self._dispatcher.unit_states, self.inputs)
        self._fed_at = -1
        self._given: np.ndarray = np.zeros(0)

    def plan(self, time: int, step: int | None, inputs: Any, state: dict[str, Any]) -> None:
        """`step` is given if an interval begins."""
        stand_in = self._stand_in
        for column in state["profile_row"]:
            stand_in.set_column(*column)
        stand_in.fed, cells = self.inputs.feeds(time, inputs)
        stand_in.set_cells(cells)
        self._fed_at = time
        if time == self._opened_at or step is not None:
            self._take_offers(time, step, inputs)
            self._settle(time, step)
        # A unit that was switched off since the last step takes its feed with it.
        elements = self._dispatcher.system.elements
        is_off = np.array([f"{e.table}:{e.index}" in state["stopped"] for e in elements])
        self._beyond_own = np.where(is_off, 0.0, self._beyond_own)
        self._sent = self._dispatcher.unit_states.sent(self._beyond_own)

    def _settle(self, time: int, step: int | None) -> None:
        dispatcher, stand_in = self._dispatcher, self._stand_in
        unit_states, own_mw = dispatcher.unit_states, stand_in.own_mw()
        demand = stand_in.added_demand()
        offers = np.nan_to_num([*unit_states.offered_mw, *unit_states.offered_linear])
        given = np.concatenate([demand, own_mw, offers])
        if step is not None:
            unit_states.expect(own_mw)
            self._open(time, step, demand)
        elif abs(given - self._given).sum() <= self._audit.tolerance_mw / 4 or not self._reopen():
            return
        self._given = given
        while self._planned is None:
            self._expected = stand_in.solve(
                self.outputs.by_bus(dispatcher.sent), dispatcher.voltages_pu
            )
            self._planned = dispatcher.exchange(self._expected)
        self._send()

    def planned_data(self, requested: Any) -> Any:
        voltages_pu = self._dispatcher.voltages_pu
        setpoints = self.outputs.setpoints(self._sent, self._beyond_own, voltages_pu)
        assert self._planned is not None
        return self._plan_outputs.data(requested, self._planned, setpoints)

    def step(self, time: int, inputs: Any, has_opened: bool) -> None:
        self._stand_in.set_cells(self.follow(self.inputs.changes(inputs)))
        real = self.inputs.measurement(inputs, self._stand_in.own_mw())
        assert real is not None
        if self._report(time, real) and time == self._fed_at and real is not DIVERGED:
            self._stand_in.learn(real, self.outputs.by_bus(self._sent), self._audit.tolerance_mw)

    def data(self, requested: Any) -> Any:
        return self.outputs.data(requested, self._books.latest, None)
