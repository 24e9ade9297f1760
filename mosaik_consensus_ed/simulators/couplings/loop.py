"""The coupling for an event-based grid, which answers each setpoint at once.

The dispatch and the grid take turns at one time of the world, until the dispatch stands still.

    State                  Event                                       Next state
    WAITING_FOR_INTERVAL   an interval begins                          SENDING
    SENDING                the dispatch's next step begins             SETTLING
    SETTLING               the meters call for new setpoints           SENDING
    SETTLING               the meters show that it stands still        AT_REST
    AT_REST                others answer the result at once            SETTLING
    AT_REST                an interval begins                          SENDING

A study runs in this way too. In a stepped study, each interval has only one power flow. A study
without a grid waits for no meters, and goes from SENDING to AT_REST within one step.

A *study* is a run whose world this package builds itself. *Others* are the user's simulators. They
*answer* a result if they react to it at the same time of the world, as a battery may to a price.
"""

from enum import Enum, auto

from mosaik_api_v3.types import InputData, OutputData, OutputRequest

from ...inputs.grids.entries import NetEntry
from ...model.errors import InputError
from ...operation.plant.measurement import DIVERGED, Measurement
from .flow import ComingFlow
from .settling import SettlingCoupling


class State(Enum):
    """Where the coupling `Loop` stands in its turns with the grid."""

    WAITING_FOR_INTERVAL = auto()
    """The first interval has yet to begin."""
    SENDING = auto()
    """This step has made new setpoints. They go out as its outputs, which wakes the grid."""
    SETTLING = auto()
    """The setpoints have gone out, and the grid's answer is due."""
    AT_REST = auto()
    """The interval has its result. The grid may still run for others, which is recorded."""


class Loop(SettlingCoupling):
    """Takes turns with an event-based grid until the interval has settled."""

    _state = State.WAITING_FOR_INTERVAL
    _has_changed_net = False
    """Whether others have changed the net since the meters were last read."""
    _last_recorded: Measurement
    """The power flow that the interval's latest record is of."""

    def step(self, time: int, new_interval: int | None, inputs: InputData) -> None:
        """Begin an interval if one is due, and answer the meters if any have come."""
        if self._state is State.SENDING:
            self._state = State.SETTLING
        self._take_offers(time, new_interval, inputs)
        if new_interval is not None:
            self._begin_interval(time, new_interval, inputs)

        told_changes = self._follow_net(self._inputs.changes(inputs))
        measurement, implied_changes = self._measure(inputs)
        if told_changes or implied_changes:
            self._has_changed_net = True
        if measurement is None and self._world.has_grid:
            return

        if self._state is State.AT_REST and measurement is not None:
            self._take_flow_at_rest(time, measurement)
        if self._state in (State.SENDING, State.SETTLING):
            self._settle(time, measurement)
        self._has_changed_net = False

    def data(self, requested: OutputRequest) -> OutputData:
        """The latest results, and the setpoints only if they are new, since they wake the grid."""
        setpoints = self.in_force if self._state is State.SENDING else None
        return self.outputs.data(requested, self._logbook.latest, setpoints)

    def _take_flow(self, flow: ComingFlow) -> list[NetEntry]:
        """Take what others do to the grid in its coming step, and note if that changes the net."""
        changed = super()._take_flow(flow)
        if changed:
            self._has_changed_net = True
        return changed

    def _begin_interval(self, time: int, interval: int, inputs: InputData) -> None:
        """Open an interval, and send its first setpoints. The interval before must be at rest."""
        if self._state is State.SETTLING:
            raise InputError(
                f"No measurements reached the dispatch before time {time}. "
                "Connect it to the grid with add_dispatch."
            )
        self._open(time, interval, self._take_announced(inputs))
        self._send_new_setpoints()

    def _send_new_setpoints(self) -> None:
        """Put the controller's latest setpoints in force, to go out after this step."""
        self._send()
        self._state = State.SENDING

    def _take_flow_at_rest(self, time: int, measurement: Measurement) -> None:
        """Deal with a power flow that the grid has run after the interval's result.

        A power flow that is like the last recorded one is ignored. One that differs reopens the
        interval if it comes at the interval's start. Later in the interval, it is only recorded.
        """
        differs = self._has_changed_net or self._departures.departs(
            self._last_recorded, measurement
        )
        if not differs:
            return
        if time != self._interval_start:
            self._last_recorded = measurement
            self._report(time, measurement)
            return
        is_open = self._reopen()
        if is_open:
            self._state = State.SETTLING
        else:
            self._logbook.note(time, self._planned)

    def _settle(self, time: int, measurement: Measurement | None) -> None:
        """Answer one power flow, by new setpoints or by the interval's result."""
        self._plant.note_sent(self.in_force.beyond_own)
        result = self._exchange(measurement)
        while result is None and not self._world.has_grid:
            result = self._exchange(None)
        if result is None:
            self._send_new_setpoints()
            return
        self._state = State.AT_REST
        self._planned = result
        # Without a grid there is no power flow, and DIVERGED is the measurement with no values.
        self._expected = measurement or DIVERGED
        self._last_recorded = self._expected
        self._changes_since_plan = []
        self._logbook.note(time, result)
