"""The dispatch reads the meters of one interval, and its setpoints hold in the next.

WAITING_FOR_METERS --it reads them, and makes setpoints--> HOLDING_SETPOINTS
HOLDING_SETPOINTS --the next interval begins--> WAITING_FOR_METERS
"""

from enum import Enum, auto
from typing import Any

from ...model.arrays import Phasors
from ...model.errors import InputError
from ...operation.dispatcher import Dispatcher
from ..logbook import Logbook
from .base import Coupling, Surroundings
from .flow import ComingFlow


class State(Enum):
    WAITING_FOR_METERS = auto()
    """An interval has begun, and the grid runs on the setpoints that were made for it."""
    HOLDING_SETPOINTS = auto()
    """The interval is recorded, and the setpoints for the next wait until that begins."""


class Stepped(Coupling):
    def __init__(
        self, dispatcher: Dispatcher, logbook: Logbook, world: Surroundings, step_size: int
    ) -> None:
        dispatcher.open(0)
        super().__init__(dispatcher, logbook, world)
        self._step_size = step_size
        self._state = State.WAITING_FOR_METERS
        self._meters: dict[str, dict[str, Any]] = {}
        """The last value at each input, since an event-based grid tells each only once."""
        self._next = self.in_force

    def _come_to(self, time: int) -> None:
        if self._state is State.HOLDING_SETPOINTS and time >= self._due_at:
            self._put_in_force(self._next, self._next_own_mw)
            self._state = State.WAITING_FOR_METERS

    def before_flow(self, time: int, news: ComingFlow | None) -> dict[str, dict[str, Any]]:
        self._come_to(time)
        return super().before_flow(time, news)

    def step(self, time: int, new_interval: int | None, inputs: Any) -> None:
        self._come_to(time)
        self._take_offers(time, new_interval, inputs)
        for eid, attributes in inputs.items():
            self._meters.setdefault(eid, {}).update(attributes)
        if new_interval is None:
            return
        self.follow(self._inputs.changes(self._meters))
        measurement, _ = self._measure(self._meters)
        if measurement is None:
            raise InputError(
                f"No measurements reached the dispatch at time {time}. "
                "Connect it to the grid with add_dispatch."
            )
        self._note_responses()
        self._plant.note_sent(self.in_force.beyond_own)
        record = self._exchange(measurement)
        assert record is not None
        self._logbook.note(time, record)
        self._prepare(new_interval + 1, self._inputs.announced(inputs))
        self._due_at: int = time + self._step_size

    def _prepare(self, interval: int, announced: Phasors | None) -> None:
        self._changes = []
        self._dispatcher.open(interval, announced)
        self._request_from_devices()
        self._next = self._setpoints_now()
        self._next_own_mw = self._plant.units.own_mw
        self._state = State.HOLDING_SETPOINTS

    def data(self, requested: Any) -> Any:
        return self.outputs.data(requested, self._logbook.latest, self._next)
