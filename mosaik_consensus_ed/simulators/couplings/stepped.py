"""The dispatch reads the meters of one interval, and its setpoints hold in the next.

WAITING_FOR_METERS --it reads them, and makes setpoints--> HOLDING_SETPOINTS
HOLDING_SETPOINTS --the next interval begins--> WAITING_FOR_METERS
"""

from dataclasses import replace
from enum import Enum, auto
from typing import Any

import numpy as np

from ...model.arrays import Floats, Phasors
from ...model.errors import InputError, listing, warn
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
        self._has_warned_of_excess = False

    def _come_to(self, time: int) -> None:
        if self._state is State.HOLDING_SETPOINTS and time >= self._due_at:
            self._put_in_force(self._next, self._next_own_mw)
            self._state = State.WAITING_FOR_METERS

    def before_flow(self, time: int, news: ComingFlow | None) -> dict[str, dict[str, Any]]:
        self._come_to(time)
        assert news is not None  # no flow is foreseen
        self._take_flow(news)
        self._adjust_feeds(news["stopped"])
        self._inputs.put_offers(time, news["maxima"], self._plant.units)
        self._cut_feeds_to_maxima()
        return self.outputs.by_entity(self.in_force)

    def _excess_mw(self, p_mw: Floats) -> Floats:
        """By unit: how far this is above a maximum that another simulator has set."""
        units = self._plant.units
        _, most_mw = units.range_mw(units.offered_mw, np.full(len(p_mw), np.nan))
        is_capped = np.isfinite(units.offered_mw) & units.fleet.running & ~units.fleet.is_unfed
        return np.where(is_capped, np.maximum(p_mw - most_mw, 0), 0.0)

    def _cut_feeds_to_maxima(self) -> None:
        """A unit cannot give more than it has now, whatever it was told an interval ago."""
        plant = self._plant
        beyond_own = self.in_force.beyond_own
        own_mw = np.where(np.isfinite(self._given_mw), self._given_mw, plant.units.own_mw)
        excess_mw = self._excess_mw(own_mw * plant.system.element_is_on + beyond_own.real)
        excess_mw[plant.system.is_commanded] = 0  # such a device has had its setpoint
        if excess_mw.any():
            self.in_force = replace(self.in_force, beyond_own=beyond_own - excess_mw)

    def _warn_of_excess(self, time: int, p_mw: Floats | None) -> None:
        if p_mw is None or self._world.is_study or self._has_warned_of_excess:
            return
        is_above = self._excess_mw(p_mw) > self._audit.tolerance_mw
        names = [self._plant.system.units[at].id for at in np.flatnonzero(is_above)]
        if names:
            self._has_warned_of_excess = True
            warn(
                f"At time {time}, {listing(names)} gave more than max_P[MW], which came too late "
                "for that power flow. It holds from the next interval on. For a limit that holds "
                "at once, let the plant feed the grid, and give its row entity=plant."
            )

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
        self._warn_of_excess(time, record.p_mw)
        self._prepare(new_interval + 1, self._announced(inputs))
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
