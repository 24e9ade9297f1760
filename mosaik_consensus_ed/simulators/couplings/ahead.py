"""The coupling for a grid that runs one power flow in a step: the dispatch settles beforehand.

It settles against a *stand-in*, its own copy of the grid, in the turn that the *planner* gives it
before the grid's step. The result is the *plan*. After the grid's step, the dispatch checks the
plan against the meters, and corrects the stand-in.

    State                  Event                                      Next state
    WAITING_FOR_INTERVAL   the planner's turn                         PLANNED
    PLANNED                others answer the plan at once             PLANNED, with a new plan
    PLANNED                the grid steps                             FLOWING
    FLOWING                the dispatch reads the meters              CHECKED
    CHECKED                the grid steps again within the interval   FLOWING
    CHECKED                the planner's turn in the next interval    PLANNED

A unit's *own* power is what its element, which is its row in the net, or its device gives without
the dispatch. A *device* is a unit that another simulator runs, such as a battery. An *offer* is a
unit's maximum or price, as another simulator sends it. A *node* is a set of buses that closed
switches join. *Others* are the user's simulators. They *answer* a plan if they react to it at the
same time of the world, as a battery may to a price. A plan's *premises* are the demand, own powers
and offers that it was made for. The planner is a small simulator in `wiring/planner.py`.
"""

from dataclasses import replace
from enum import Enum, auto

import numpy as np
from mosaik_api_v3.types import InputData, OutputData, OutputRequest

from ...inputs.grids.entries import NetEntry, controlled_entries
from ...inputs.grids.series_columns import SERIES_COLUMNS
from ...model.arrays import Floats, Phasors
from ...model.errors import InputError
from ...operation.plant.measurement import DIVERGED, Measurement
from ..outputs import Outputs
from .flow import ComingFlow
from .settling import SettlingCoupling
from .stand_in import StandIn

_NEGLIGIBLE_SHARE = 0.25
"""The share of the tolerance by which an answer may move a plan's premises without a new plan.

It is below 1, since the grid counts as off the plan once it differs by the whole tolerance, which
is `DepartureCheck.tolerance_mw` or more.
"""


class State(Enum):
    """Where the coupling `Ahead` stands between the planner's turn and the meters."""

    WAITING_FOR_INTERVAL = auto()
    """No plan has been made yet."""
    PLANNED = auto()
    """The setpoints are ready, and the grid has yet to run on them."""
    FLOWING = auto()
    """The grid has its setpoints, and its meters are due."""
    CHECKED = auto()
    """The grid's last power flow is recorded."""


class Ahead(SettlingCoupling):
    """Settles against a stand-in before the grid's step, and checks the plan after it."""

    _state = State.WAITING_FOR_INTERVAL

    def begin(self) -> None:
        """Make the stand-in, from the net as the run finds it."""
        self._stand_in = StandIn(self._plant, self._dispatcher.options)
        self._planner_outputs = Outputs(self._plant.units, self._inputs)
        self._premises: Phasors = np.zeros(0, dtype=complex)
        """The demand, the units' own power and the offers of the plan, joined in one array."""

    # The planner's turn, which leads to PLANNED.

    def plan(
        self, time: int, new_interval: int | None, inputs: InputData, flow: ComingFlow
    ) -> None:
        """Take the planner's turn, which comes before each step of the grid that can be foreseen.

        A plan is made only at the start of an interval. Later in it, the setpoints are held.
        """
        if new_interval is not None and self._state is State.CHECKED:
            self._note_responses()
        self._take_offers(time, new_interval, inputs)
        self._stand_in.declared = self._wall.declared(self._inputs.declared(time, inputs))
        self._take_flow(flow)
        self._take_loads(flow)
        if new_interval is not None:
            self._plan_interval(time, new_interval)
        elif time == self._interval_start:
            self._plan_for_answer()
        self._adjust_feeds(flow["stopped"])

    def planned_data(self, requested: OutputRequest) -> OutputData:
        """The outputs of the planner: the plan's results and its setpoints."""
        return self._planner_outputs.data(requested, self._planned, self.in_force)

    def _take_flow(self, flow: ComingFlow) -> list[NetEntry]:
        """Take what others do to the grid in its coming step, and do the same to the stand-in."""
        flow = self._wall.coming_flow(flow)
        for table, column, rows, values in flow["profile_row"]:
            self._stand_in.set_column(table, column, rows, values)
        self._stand_in.take_powers(flow["powers"])
        changed = super()._take_flow(flow)
        self._stand_in.set_entries(changed)
        return changed

    def _plan_interval(self, time: int, interval: int) -> None:
        """Open an interval, and make its first plan."""
        units = self._plant.units
        own_mw = self._foreseen_own_mw()
        demand = self._stand_in.added_demand()
        self._premises = self._premises_of(demand, own_mw)
        units.responses.trust()
        units.expect(own_mw)
        self._open(time, interval, demand)
        self._make_plan(own_mw)

    def _plan_for_answer(self) -> None:
        """Plan again, if others have answered the plan at once by a change that matters."""
        units = self._plant.units
        own_mw = self._foreseen_own_mw()
        premises = self._premises_of(self._stand_in.added_demand(), own_mw)
        negligible_mw = self._departures.tolerance_mw * _NEGLIGIBLE_SHARE
        if abs(premises - self._premises).sum() <= negligible_mw:
            return
        units.responses.trust()
        units.expect(np.where(self._plant.system.is_device, own_mw, np.nan))
        is_open = self._reopen()
        if is_open:
            self._premises = premises
            self._make_plan(own_mw)

    def _foreseen_own_mw(self) -> Floats:
        """By unit: its own power in the coming step. A device that takes a setpoint has none."""
        system = self._plant.system
        gives_what_it_has = system.is_device & ~system.is_commanded
        return self._stand_in.own_mw() + np.where(gives_what_it_has, self._given_mw, 0.0)

    def _premises_of(self, demand: Phasors, own_mw: Floats) -> Phasors:
        """The demand, the own powers, and the offered maxima and series, joined in one array."""
        units = self._plant.units
        no_values = np.zeros(len(own_mw))
        series = [units.series.given.get(column, no_values) for column in SERIES_COLUMNS]
        return np.concatenate([demand, own_mw, *np.nan_to_num([units.offered_mw, *series])])

    def _make_plan(self, own_mw: Floats) -> None:
        """Settle the open interval against the stand-in, and put its setpoints in force."""
        self._come_to_rest(own_mw)
        if self._plant.units.responses.are_in_doubt:
            self._plan_around_misses(own_mw)
        self._request_from_devices()
        self._put_in_force(self._latest_setpoints(), own_mw)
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
            feeds_by_bus = self.outputs.by_bus(plant.sent)
            self._expected = self._stand_in.solve(feeds_by_bus, plant.voltages_pu, device_mw)
            self._dispatcher.follow(self._stand_in.controlled)  # such as the taps that it has moved
            result = self._exchange(self._expected)
        self._planned = result

    # The grid's step, which leads to FLOWING.

    def before_flow(self, time: int, news: ComingFlow | None) -> OutputData:
        """Give the setpoints for the grid's coming step, after which its meters are due."""
        self._state = State.FLOWING
        return super().before_flow(time, news)

    # The dispatch's own step, which leads to CHECKED.

    def step(self, time: int, new_interval: int | None, inputs: InputData) -> None:
        """Check the plan against the meters, if the grid has run since the last check."""
        if self._state is State.PLANNED:
            raise InputError(
                f"The grid simulator does not step at time {time}. Give add_dispatch the grid's "
                "step_size, or a multiple of it."
            )
        if self._state is State.FLOWING:
            self._check(time, inputs)
            self._state = State.CHECKED

    def data(self, requested: OutputRequest) -> OutputData:
        """The results of the real grid. The setpoints are the planner's to give."""
        return self.outputs.data(requested, self._logbook.latest, None)

    def _check(self, time: int, inputs: InputData) -> None:
        """Record the real power flow, and have the controller and the stand-in learn from it."""
        plant = self._plant
        stand_in = self._stand_in
        told_changes = self._follow_net(self._inputs.changes(inputs))
        stand_in.set_entries(told_changes)
        real, implied_changes = self._measure(inputs, stand_in.own_mw())
        assert real is not None
        real = self._with_unmetered_mvar(real)
        stand_in.set_entries(implied_changes)
        if self._dispatcher.options.run_control:
            stand_in.real_entries = controlled_entries(plant.system.net)

        believed = self._report(time, real)
        has_changed_net = bool(self._changes_since_plan)
        departs = has_changed_net or self._departures.departs(self._expected, believed)
        plant.feedback.learn(self._dispatcher.method)
        if departs and believed is not DIVERGED:
            feeds_by_bus = self.outputs.by_bus(plant.units.sent(self.in_force.beyond_own))
            is_fed_at_element, _ = self._inputs.has_feed
            stand_in.learn(believed, feeds_by_bus, self._departures.tolerance_mw, is_fed_at_element)

    def _with_unmetered_mvar(self, real: Measurement) -> Measurement:
        """A measurement, with the reactive power of the voltage-holding units that lack a meter.

        Such a unit is taken to give what was expected, plus an equal share of the reactive power
        that its node injected beyond the expectation.
        """
        system = self._plant.system
        expected = self._expected
        if real.own_mvar is None or expected.own_mvar is None or real.bus_q_mvar is None:
            return real
        assert expected.bus_q_mvar is not None
        is_unmetered = system.is_holder & np.isnan(real.own_mvar)
        extra_mvar = system.circuit.by_node(np.nan_to_num(expected.bus_q_mvar - real.bus_q_mvar))
        share_mvar = extra_mvar / np.maximum(system.circuit.holders, 1)
        inferred_mvar = expected.own_mvar + share_mvar[system.node]
        return replace(real, own_mvar=np.where(is_unmetered, inferred_mvar, real.own_mvar))
