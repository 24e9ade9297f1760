"""The coupling of a real controller: it reads the meters once, and its setpoints hold afterwards.

The dispatch reads the meters at the start of an interval, and the setpoints that it makes from them
hold throughout the next.

    State                Event                                         Next state
    WAITING_FOR_METERS   the dispatch reads them and makes setpoints   HOLDING_SETPOINTS
    HOLDING_SETPOINTS    the next interval begins                      WAITING_FOR_METERS

A unit's *own* power is what its element or device gives without the dispatch, and its *feed* is
what the dispatch injects beyond that. A unit's *element* is its row in the net, such as a
generator. A *device* is a unit that another simulator runs, such as a battery.
"""

from dataclasses import replace
from enum import Enum, auto

import numpy as np
from mosaik_api_v3.types import InputData, OutputData, OutputRequest

from ...model.arrays import Floats, Phasors
from ...model.errors import InputError, listing, warn
from ...operation.dispatcher import Dispatcher
from ..logbook import Logbook
from .base import Coupling, Surroundings
from .flow import ComingFlow


class State(Enum):
    """Where the coupling `Stepped` stands within an interval."""

    WAITING_FOR_METERS = auto()
    """An interval has begun, and the grid runs on the setpoints that were made for it."""
    HOLDING_SETPOINTS = auto()
    """The interval is recorded, and the setpoints for the next wait until that begins."""


class Stepped(Coupling):
    """Reads the meters once in each interval, and sets the units for the next."""

    # These two have a meaning in the state HOLDING_SETPOINTS.
    _next_interval_start: int
    _next_own_mw: Floats
    """By unit: the own power for which the next setpoints' feeds were made."""

    def __init__(
        self, dispatcher: Dispatcher, logbook: Logbook, world: Surroundings, step_size: int
    ) -> None:
        """`step_size` is the length of an interval, in mosaik time steps."""
        dispatcher.open(0)  # first, since the grid needs setpoints before any meter is read
        super().__init__(dispatcher, logbook, world)
        self._step_size = step_size
        self._state = State.WAITING_FOR_METERS
        self._last_inputs: InputData = {}
        """The last value at each input, since an event-based grid tells each only once."""
        self._next_setpoints = self.in_force
        self._has_warned_of_excess = False

    def before_flow(self, time: int, news: ComingFlow | None) -> OutputData:
        """Give this interval's setpoints for the grid's coming step, cut to the units' maxima."""
        self._release_setpoints_if_due(time)
        assert news is not None  # no step is foreseen here, so each is described
        self._take_flow(news)
        self._take_loads(news)
        self._adjust_feeds(news["stopped"])
        self._inputs.put_offers(time, news["maxima"], self._plant.units)
        self._cut_feeds_to_maxima()
        return self.outputs.by_entity(self.in_force)

    def step(self, time: int, new_interval: int | None, inputs: InputData) -> None:
        """Take the inputs. If an interval begins, record it and make the setpoints for the next."""
        self._release_setpoints_if_due(time)
        self._take_offers(time, new_interval, inputs)
        for eid, attributes in inputs.items():
            self._last_inputs.setdefault(eid, {}).update(attributes)
        if new_interval is None:
            return
        self._answer_meters(time)
        self._hold_setpoints_for(new_interval + 1, self._take_announced(inputs))
        self._next_interval_start = time + self._step_size

    def data(self, requested: OutputRequest) -> OutputData:
        """The latest results, and the setpoints for the next interval."""
        return self.outputs.data(requested, self._logbook.latest, self._next_setpoints)

    def _release_setpoints_if_due(self, time: int) -> None:
        """Put the held setpoints in force, once their interval has begun."""
        if self._state is State.HOLDING_SETPOINTS and time >= self._next_interval_start:
            self._put_in_force(self._next_setpoints, self._next_own_mw)
            self._state = State.WAITING_FOR_METERS

    def _answer_meters(self, time: int) -> None:
        """Have the controller answer the interval's one power flow, and record that."""
        self._follow_net(self._inputs.changes(self._last_inputs))
        measurement, _ = self._measure(self._last_inputs)
        if measurement is None:
            raise InputError(
                f"No measurements reached the dispatch at time {time}. "
                "Connect it to the grid with add_dispatch."
            )
        self._note_responses()
        self._plant.note_sent(self.in_force.beyond_own)
        record = self._exchange(measurement)
        assert record is not None  # a stepped interval never asks for a second power flow
        self._logbook.note(time, record)
        self._warn_of_excess(time, record.p_mw)

    def _hold_setpoints_for(self, interval: int, announced: Phasors | None) -> None:
        """Open the next interval in the controller, and keep its setpoints until it begins."""
        self._changes_since_plan = []
        self._dispatcher.open(interval, announced)
        self._request_from_devices()
        self._next_setpoints = self._latest_setpoints()
        self._next_own_mw = self._plant.units.own_mw
        self._state = State.HOLDING_SETPOINTS

    def _excess_mw(self, p_mw: Floats) -> Floats:
        """By unit: how far an output is above the maximum that another simulator has set."""
        units = self._plant.units
        no_wanted_mw = np.full(len(p_mw), np.nan)
        _, max_mw = units.range_mw(units.offered_mw, no_wanted_mw)
        is_capped = np.isfinite(units.offered_mw) & units.fleet.running & ~units.fleet.is_unfed
        return np.where(is_capped, np.maximum(p_mw - max_mw, 0), 0.0)

    def _cut_feeds_to_maxima(self) -> None:
        """Lower the feeds so that no unit gives more than it has now, whatever its setpoint."""
        plant = self._plant
        feeds = self.in_force.beyond_own
        own_mw = np.where(np.isfinite(self._given_mw), self._given_mw, plant.units.own_mw)
        p_mw = own_mw * plant.system.element_is_on + feeds.real
        excess_mw = self._excess_mw(p_mw)
        excess_mw[plant.system.is_commanded] = 0  # such a device has already had its setpoint
        if excess_mw.any():
            self.in_force = replace(self.in_force, beyond_own=feeds - excess_mw)

    def _warn_of_excess(self, time: int, p_mw: Floats | None) -> None:
        """Warn, once in a run, of units that gave more than a maximum which came too late."""
        if p_mw is None or self._world.is_study or self._has_warned_of_excess:
            return
        is_above = self._excess_mw(p_mw) > self._departures.tolerance_mw
        unit_ids = [self._plant.system.units[unit].id for unit in np.flatnonzero(is_above)]
        if unit_ids:
            self._has_warned_of_excess = True
            warn(
                f"At time {time}, {listing(unit_ids)} gave more than max_P[MW], which came too "
                "late for that power flow. It holds from the next interval on. For a limit that "
                "holds at once, let the plant feed the grid, and give its row entity=plant."
            )
