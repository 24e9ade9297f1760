"""The stepped coupling's interval: one power flow, whose answer reaches the grid an interval later.

A real controller works in this way. An interval's *record*, which is all that the results keep of
it, shows the setpoints that were found in the interval before. With only a few rounds of messages
in each interval, the records show the way to the optimum.

The *method* is the rule that finds setpoints. It answers a *reading*, the meters' values from one
power flow, with a *proposal* of setpoints. The *plant* is the grid and its units as the controller
knows them. A *device* is a unit that another simulator runs, so it may not obey its setpoint. A
load is *shed* if its setpoint has it draw less than its time series says.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from ..model.arrays import Flags, Floats, Phasors
from ..model.errors import warn
from ..model.method import Proposal, Reading
from ..model.wording import as_typed
from ..results.record import Record
from ..settings import ALL_ROUNDS
from .interval import Interval
from .outcome.status import Judge, Verdict
from .plant.draws import NEGLIGIBLE_SHED_SHARE

if TYPE_CHECKING:
    from .dispatcher import Dispatcher

# The user is warned once the agents have not agreed for this long. It is a usual dispatch interval,
# and agents that need longer are of no use for dispatch.
PATIENCE_S = 900.0
# However long the intervals are, the agents get this many before the user is warned.
PATIENCE_INTERVALS = 3


class SteppedInterval(Interval):
    """An interval with one power flow. The setpoints that answer it hold in the next interval."""

    def __init__(self, dispatcher: "Dispatcher") -> None:
        super().__init__(dispatcher)
        self._next_proposal: Proposal | None = None
        """The method's answer, from when it is made until `move_on` adopts it."""
        self._is_shed: Flags | None = None
        """By unit: whether the last setpoints hold a load below what it wants."""
        self._late_intervals = 0
        """For how many intervals in a row the agents have run out of rounds."""
        self._last_answered_at = ""
        self._has_warned_of_lateness = False

    def open(self, demand_change: Phasors, previous_mw: Floats) -> None:
        """Begin an interval, and send the setpoints that the last one has found."""
        super().open(demand_change, previous_mw)
        self._let_loads_follow_series()
        self._plant.send()

    def _let_loads_follow_series(self) -> None:
        """Set each load that is neither shed nor held by a ramp to what it wants now.

        Such a load needs no setpoint to follow its series, so it is not an interval late.
        """
        units = self._plant.units
        if self._is_shed is None:
            is_resumed = self._plant.step > 0  # such a run keeps its last setpoints for an interval
            self._is_shed = np.full(len(units.fleet), is_resumed)
        has_no_ramp = np.isinf(units.fleet.ramp_mw_per_min)
        follows_series = units.draws.has_series & ~self._is_shed & has_no_ramp
        # A draw is negative, so all that a load wants is its lower limit.
        units.p_mw = np.where(follows_series, units.fleet.min_mw, units.p_mw)

    def _note_shedding(self) -> None:
        """Note which loads the new setpoints shed. A load with equal limits keeps its old flag."""
        assert self._is_shed is not None
        fleet = self._plant.fleet
        shed_mw = self._plant.units.p_mw - fleet.min_mw
        is_shed = shed_mw > NEGLIGIBLE_SHED_SHARE * abs(fleet.min_mw)
        has_choice = fleet.min_mw < fleet.max_mw
        self._is_shed = np.where(has_choice, is_shed, self._is_shed)

    def _answer(self, judge: Judge, reading: Reading, is_measured: bool) -> Record:
        """Plan the next interval, and return the record of this one."""
        plant = self._plant
        units = plant.units
        given_mw = plant.given_mw() if self._options.is_ac else units.p_mw
        if not self._options.dispatches:  # a slack then has no setpoint to lag behind
            given_mw = np.where(plant.system.is_slack, judge.outputs_mw, given_mw)
        self._start_from(given_mw)
        unsent_mw = self._unsent_mw(is_measured).sum()
        with self._as_in_next_interval(given_mw):
            self._choose_next_units(reading)
            if units.responses.are_in_doubt:
                self._plan_doubtful_devices(reading)
            proposal = self._propose(reading)
        self._choose(self._chosen_now)
        units.p_mw = given_mw  # the record is of what ran, even outside a limit that came since

        verdict = judge.of_proposal(proposal, unsent_mw)
        if verdict is None and not self._options.has_exact_meters:
            verdict = judge.of_noisy_step(proposal, unsent_mw)
        is_late = proposal.ran_out_of_rounds and verdict is None
        if verdict is None:
            verdict = judge.fault() or Verdict("transient")
        record = self._close(verdict, is_measured, judge)
        self._add_mismatch_estimates(record)
        self._next_proposal = proposal
        self._note_lateness(is_late)
        return record

    def _start_from(self, given_mw: Floats) -> None:
        """Make what the units gave in this interval the start of the next plan and of its ramps."""
        units = self._plant.units
        units.p_mw = given_mw
        self._plant.count_ramps_from(given_mw)
        has_time_for_two_plans = self._options.rounds_in_a_step is None
        if has_time_for_two_plans or not units.responses.are_in_doubt:
            units.responses.trust()
        self._apply_limits()

    def _choose_next_units(self, reading: Reading) -> None:
        """Have any stage choose the next interval's units. They are switched as that opens."""
        self._chosen_now = self._plant.units.commitments.is_chosen
        if self._dispatcher.stage:
            self._dispatcher.stage.decide(reading)
            self._plant.units.apply_limits()
            self._dispatcher.update_method()
        self._chosen_next = self._plant.units.commitments.is_chosen

    def _choose(self, is_chosen: Flags) -> None:
        """Give the units the limits that they have if these are chosen to run."""
        if self._dispatcher.stage:
            self._plant.units.commitments.is_chosen = is_chosen
            self._apply_limits()

    def _plan_doubtful_devices(self, reading: Reading) -> None:
        """Find the setpoints of the devices that may not obey, before those of the other units."""
        units = self._plant.units
        wanted_mw = units.responses.requested_mw
        has_time_for_two_plans = self._options.rounds_in_a_step is None
        if has_time_for_two_plans:
            proposed_mw = self._propose(reading).p_mw
            wanted_mw = np.where(np.isfinite(proposed_mw), proposed_mw, wanted_mw)
        units.responses.expect(wanted_mw)
        self._apply_limits()

    @contextmanager
    def _as_in_next_interval(self, given_mw: Floats) -> Iterator[None]:
        """Within this context, give the units the next interval's stored energy and series.

        A plan that looks ahead begins with that interval. With a horizon of 1, nothing changes.
        """
        if self._options.horizon == 1:
            yield
            return
        units = self._plant.units
        present_energy_mwh = units.stores.energy_mwh
        next_energy_mwh = units.stores.after(given_mw)
        if next_energy_mwh is not None:
            units.stores.energy_mwh = units.stores.within_limits(next_energy_mwh)
        self._anticipate_series()
        units.apply_limits()
        self._dispatcher.update_method()
        try:
            yield
        finally:
            units.stores.energy_mwh = present_energy_mwh
            units.series.anticipate({})
            units.apply_limits()

    def _anticipate_series(self) -> None:
        """Give the units' series the values that are expected in the next interval."""
        plant = self._plant
        plant.units.series.anticipate(plant.forecasts.next_series(plant.step))

    def _add_mismatch_estimates(self, record: Record) -> None:
        """Record each agent's estimate of the total mismatch, if the method keeps one."""
        estimate_mw = self._dispatcher.method.mismatch_estimate_mw()
        if record.p_mw is not None and estimate_mw is not None:
            record.estimate_mw = self._plant.system.circuit.by_bus(estimate_mw, np.nan)

    def move_on(self, record: Record) -> None:
        """Adopt the setpoints for the next interval, now that this one's record is scored."""
        if self._next_proposal:
            self._carry_energy_over(record)
            if self._options.horizon > 1:
                self._anticipate_series()
                self._plant.units.apply_limits()
            self._choose(self._chosen_next)
            self._plant.adopt(self._next_proposal)
            self._note_shedding()
            self._next_proposal = None

    def _retreat(self) -> Record:
        """End an interval whose power flow has diverged, with other setpoints for the next."""
        why = "the power flow diverged, and the units went back"
        record = self._close(Verdict("not-settled", why), is_measured=True)
        self._carry_energy_over(record)
        self._recovery.retreat()
        return record

    def _carry_energy_over(self, record: Record) -> None:
        """Limit the next setpoints by the energy that this interval has left in the stores."""
        if self._plant.units.stores.any:
            self._plant.conclude(record)
            self._apply_limits()

    def _note_lateness(self, is_late: bool) -> None:
        """Count the intervals in a row in which the agents did not agree, and warn of too many."""
        self._late_intervals = self._late_intervals + 1 if is_late else 0
        self._last_answered_at = self._plant.time
        patience = max(PATIENCE_INTERVALS, PATIENCE_S / self._dispatcher.calendar.step_s)
        if self._late_intervals >= patience:
            self.warn_if_late()

    def warn_if_late(self) -> None:
        """Warn, once in a run, if the agents had not agreed by the end of the last interval."""
        if not self._late_intervals or self._has_warned_of_lateness:
            return
        self._has_warned_of_lateness = True
        late_s = self._late_intervals * self._dispatcher.calendar.step_s
        warn(
            f"With {as_typed('rounds_per_step', self._options.rounds_per_step)}, the agents do "
            f"not keep up: at {self._last_answered_at} they had not agreed for {late_s:g} s, so "
            f"the units are not at the optimum. Raise it, or say "
            f"{as_typed('rounds_per_step', ALL_ROUNDS)}."
        )
