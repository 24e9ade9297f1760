"""The grid runs one power flow in a step, so the dispatch settles beforehand, against a stand-in.

WAITING_FOR_INTERVAL --the planner's turn--> PLANNED --the grid steps--> FLOWING
PLANNED --others answer the plan at once, and it is made again--> PLANNED
FLOWING --the dispatch reads the meters--> CHECKED
CHECKED --the grid steps again within the interval--> FLOWING
CHECKED --the planner's turn in the next interval--> PLANNED
"""

from dataclasses import replace
from enum import Enum, auto
from typing import Any

import numpy as np

from ...inputs.grids.entries import NetEntry, controlled_entries
from ...model.arrays import Floats
from ...model.errors import InputError
from ...operation.plant.measurement import DIVERGED, Measurement
from ..outputs import Outputs
from .base import SettlingCoupling
from .flow import ComingFlow
from .stand_in import StandIn


class State(Enum):
    WAITING_FOR_INTERVAL = auto()
    PLANNED = auto()
    """The setpoints are ready, and the grid has yet to run on them."""
    FLOWING = auto()
    """The grid has its setpoints, and its meters are due."""
    CHECKED = auto()
    """The grid's last power flow is recorded."""


class Ahead(SettlingCoupling):
    _state = State.WAITING_FOR_INTERVAL

    def begin(self) -> None:
        self._stand_in = StandIn(self._plant, self._dispatcher.options)
        self._plan_outputs = Outputs(self._plant.units, self._inputs)
        self._planned_for = np.zeros(0)
        """The demand, the units' own power and the offers that the plan was made for."""

    def plan(self, time: int, new_interval: int | None, inputs: Any, flow: ComingFlow) -> None:
        """The planner's turn, which comes before each step of the grid that is known beforehand."""
        if new_interval is not None and self._state is State.CHECKED:
            self._note_responses()
        self._take_offers(time, new_interval, inputs)
        self._stand_in.declared = self._wall.declared(self._inputs.declared(time, inputs))
        self._take_flow(flow)
        if new_interval is not None or time == self._opened_at:
            self._settle(time, new_interval)
        self._adjust_feeds(flow["stopped"])

    def planned_data(self, requested: Any) -> Any:
        """The outputs of the planner."""
        return self._plan_outputs.data(requested, self._planned, self.in_force)

    def _take_flow(self, flow: ComingFlow) -> list[NetEntry]:
        flow = self._wall.coming_flow(flow)
        for column in flow["profile_row"]:
            self._stand_in.set_column(*column)
        self._stand_in.take_powers(flow["powers"])
        changed = super()._take_flow(flow)
        self._stand_in.set_entries(changed)
        return changed

    def _settle(self, time: int, new_interval: int | None) -> None:
        plant = self._plant
        stand_in = self._stand_in
        units = plant.units
        is_plant = plant.system.is_device & ~plant.system.is_commanded
        own_mw = stand_in.own_mw() + np.where(is_plant, self._given_mw, 0.0)
        demand = stand_in.added_demand()
        offers = np.nan_to_num([*units.offered_mw, *units.prices.offered])
        given = np.concatenate([demand, own_mw, offers])
        if new_interval is None:  # others have answered the plan
            if abs(given - self._planned_for).sum() <= self._audit.tolerance_mw / 4:
                return
            units.responses.trust()
            units.expect(np.where(plant.system.is_device, own_mw, np.nan))
            is_open = self._reopen()
            if not is_open:
                return
        else:
            units.responses.trust()
            units.expect(own_mw)
            self._open(time, new_interval, demand)
        self._planned_for = given
        self._come_to_rest(own_mw)
        if units.responses.are_in_doubt:
            self._plan_around_misses(own_mw)
        self._request_from_devices()
        self._put_in_force(self._setpoints_now(), own_mw)
        self._state = State.PLANNED

    def _plan_around_misses(self, own_mw: Floats) -> None:
        """Settle again if any device is expected to miss the setpoint that was just planned."""
        units = self._plant.units
        will_miss = units.responses.expect(units.p_mw)
        if not will_miss:
            return
        is_open = self._reopen()
        if is_open:
            self._come_to_rest(own_mw)

    def _come_to_rest(self, own_mw: Floats) -> None:
        """Take turns with the stand-in until the dispatch has a result."""
        plant = self._plant
        result = None
        while result is None:
            device_mw = np.where(plant.system.is_commanded, plant.units.p_mw, own_mw)
            sent = self.outputs.by_bus(plant.sent)
            self._expected = self._stand_in.solve(sent, plant.voltages_pu, device_mw)
            self._dispatcher.follow(self._stand_in.cells)
            result = self._exchange(self._expected)
        self._planned = result

    def before_flow(self, time: int, news: ComingFlow | None) -> dict[str, dict[str, Any]]:
        self._state = State.FLOWING
        return super().before_flow(time, news)

    def step(self, time: int, new_interval: int | None, inputs: Any) -> None:
        if self._state is State.PLANNED:
            raise InputError(
                f"The grid simulator does not step at time {time}. Give add_dispatch the grid's "
                "step_size, or a multiple of it."
            )
        if self._state is State.FLOWING:
            self._check(time, inputs)
            self._state = State.CHECKED

    def _check(self, time: int, inputs: Any) -> None:
        plant = self._plant
        stand_in = self._stand_in
        stand_in.set_entries(self.follow(self._inputs.changes(inputs)))
        real, shown = self._measure(inputs, stand_in.own_mw())
        assert real is not None
        real = self._with_holders_mvar(real)
        stand_in.set_entries(shown)
        if self._dispatcher.options.run_control:
            stand_in.real_cells = controlled_entries(plant.system.net)
        real = self._report(time, real)
        departs = self._changes or self._audit.departs(self._expected, real)
        plant.feedback.learn(self._dispatcher.method)
        if departs and real is not DIVERGED:
            sent = self.outputs.by_bus(plant.units.sent(self.in_force.beyond_own))
            stand_in.learn(real, sent, self._audit.tolerance_mw, self._inputs.has_feed[0])

    def _with_holders_mvar(self, real: Measurement) -> Measurement:
        """A generator without a meter gives whatever its bus draws less than was expected."""
        system = self._plant.system
        expected = self._expected
        if real.own_mvar is None or expected.own_mvar is None or real.bus_q_mvar is None:
            return real
        assert expected.bus_q_mvar is not None
        is_unknown = system.is_holder & np.isnan(real.own_mvar)
        more_mvar = system.circuit.by_node(np.nan_to_num(expected.bus_q_mvar - real.bus_q_mvar))
        more_mvar /= np.maximum(system.circuit.holders, 1)
        own_mvar = np.where(is_unknown, expected.own_mvar + more_mvar[system.node], real.own_mvar)
        return replace(real, own_mvar=own_mvar)

    def data(self, requested: Any) -> Any:
        return self.outputs.data(requested, self._logbook.latest, None)
