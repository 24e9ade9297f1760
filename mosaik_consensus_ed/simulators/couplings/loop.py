"""An event-based grid answers each setpoint at once, so it and the dispatch take turns.

    WAITING_FOR_INTERVAL --an interval begins--> SETTLING --it stands still--> AT_REST
    AT_REST --others answer the result at once, or an interval begins--> SETTLING

A study runs in this way too. When that is stepped, each interval has one power flow.
"""

from enum import Enum, auto
from typing import Any

from ...inputs.grids.entries import NetEntry
from ...model.errors import InputError
from ...operation.plant.measurement import DIVERGED, Measurement
from .base import SettlingCoupling
from .flow import ComingFlow


class State(Enum):
    WAITING_FOR_INTERVAL = auto()
    SETTLING = auto()
    """Setpoints have gone out, and the grid's answer is due."""
    AT_REST = auto()
    """The interval has its result. The grid may still run for others, which is recorded."""


class Loop(SettlingCoupling):
    _state = State.WAITING_FOR_INTERVAL
    _has_setpoints = False
    """Whether the last step made new ones, which wake the grid."""
    _has_changed_net = False
    """Whether others have changed the net since the meters were last read."""
    _last_seen: Measurement

    def step(self, time: int, new_interval: int | None, inputs: Any) -> None:
        self._has_setpoints = False
        self._take_offers(time, new_interval, inputs)
        if new_interval is not None:
            self._begin_interval(time, new_interval, inputs)
        changed = self.follow(self._inputs.changes(inputs))
        measurement, shown = self._measure(inputs)
        self._has_changed_net |= bool(changed or shown)
        if measurement is None and self._world.has_grid:
            return
        if self._state is State.AT_REST and measurement is not None:
            self._watch(time, measurement)
        if self._state is State.SETTLING:
            self._settle(time, measurement)
        self._has_changed_net = False

    def _take_flow(self, flow: ComingFlow) -> list[NetEntry]:
        changed = super()._take_flow(flow)
        self._has_changed_net |= bool(changed)
        return changed

    def _begin_interval(self, time: int, interval: int, inputs: Any) -> None:
        if self._state is State.SETTLING:
            raise InputError(
                f"No measurements reached the dispatch before time {time}. "
                "Connect it to the grid with add_dispatch."
            )
        self._open(time, interval, self._announced(inputs))
        self._state = State.SETTLING
        self._send_again()

    def _send_again(self) -> None:
        self._send()
        self._has_setpoints = True

    def _watch(self, time: int, measurement: Measurement) -> None:
        """The grid has run again after the result."""
        if not (self._has_changed_net or self._audit.departs(self._last_seen, measurement)):
            return
        if time > self._opened_at:
            self._last_seen = measurement
            self._report(time, measurement)
            return
        is_open = self._reopen()
        if is_open:
            self._state = State.SETTLING
        else:
            self._logbook.note(time, self._planned)

    def _settle(self, time: int, measurement: Measurement | None) -> None:
        self._plant.note_sent(self.in_force.beyond_own)
        result = self._exchange(measurement)
        while result is None and not self._world.has_grid:
            result = self._exchange(None)
        if result is None:
            self._send_again()
            return
        self._state = State.AT_REST
        self._planned = result
        self._expected = self._last_seen = measurement or DIVERGED
        self._changes = []
        self._has_setpoints = False
        self._logbook.note(time, result)

    def data(self, requested: Any) -> Any:
        setpoints = self.in_force if self._has_setpoints else None
        return self.outputs.data(requested, self._logbook.latest, setpoints)
