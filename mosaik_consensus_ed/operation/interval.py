"""The way from power flows to setpoints within one interval.

An *exchange* is one turn: the grid's meters come in, and the method answers them. `Interval` has
the steps that every coupling takes. `SettlingInterval`, the default, repeats exchanges until the
dispatch stands still. The other coupling, with one exchange in each interval, is in
`stepped_interval.py`.

The *method* is the rule that finds setpoints. It is given a *reading*, the meters' values from one
power flow, and answers with a *proposal* of setpoints. A *coupling* is a way for the method and the
power flow to take turns. The *plant* is the grid and its units as the controller knows them. A
*verdict* is an interval's status with its reason, and its *record* is all that the results keep of
it.

A *node* is a bus of the grid model, in which buses that closed switches join count as one. The
*announced* demand is each node's demand beyond the net's own, as far as it is known before a power
flow.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from ..model.arrays import Floats, Phasors
from ..model.method import Proposal, Reading
from ..results.record import Record
from .outcome.status import Judge, Verdict
from .plant.feedback import Readings
from .plant.measurement import DIVERGED, Measurement
from .recovery import Recovery

if TYPE_CHECKING:
    from .dispatcher import Dispatcher

# The most power flows and reopenings in one interval, which then ends as not settled. It is below
# mosaik's default max_loop_iterations, past which mosaik would abort the run.
MAX_EXCHANGES = 90
# The meters may show so often in one interval that other units must run than were chosen for it.
MOST_NEW_SCHEDULES = 4
# If what is to be fed in at a bus changes by more than this, another power flow is needed.
NOTICEABLE_MW = 1e-9
# An interval with such a status did not come to rest, so its powers and costs would mean nothing.
STATUSES_WITHOUT_FIGURES = ("not-settled", "oscillating")


class Interval(ABC):
    """Leads the open interval from its first power flow to its record.

    One object serves all intervals of a run. In its methods, `is_measured` says whether the reading
    follows the setpoints, by a power flow or a formula. If not, the reading has only the announced
    demand.
    """

    def __init__(self, dispatcher: "Dispatcher") -> None:
        self._dispatcher = dispatcher
        self._plant = dispatcher.plant
        self._options = dispatcher.options
        self._recorder = dispatcher.recorder
        self._recovery = Recovery(self._plant.units)
        self._last_measured: Reading | None = None
        self.judged = self._plant.feedback.last
        """The reading by which the last record was judged."""
        self.demand_may_have_moved = False
        """Whether there is a known reason why the demand may differ from the last power flow's."""

    def open(self, demand_change: Phasors, previous_mw: Floats) -> None:
        """Begin an interval.

        `demand_change` is the change in each node's announced demand, and `previous_mw` are the
        setpoints that the last interval left.
        """
        self._exchanges = 0
        self._divergences = 0
        self._reopenings = 0
        self._recovery.open_interval(-self._plant.announced)

    def exchange(self, measurement: Measurement | None) -> Record | None:
        """Answer one power flow. Returns the record, or None if another power flow is wanted."""
        self._exchanges += 1
        if measurement is DIVERGED:
            self._divergences += 1
            return self._retreat()
        method = self._dispatcher.method
        readings = self._read(measurement)
        self.judged = method.as_seen(readings.judged)
        judge = Judge(self._plant, method, self._recorder.parts, self.judged)
        is_measured = measurement is not None or self._plant.has_formula
        return self._answer(judge, method.as_seen(readings.planned_on), is_measured)

    @abstractmethod
    def _answer(self, judge: Judge, reading: Reading, is_measured: bool) -> Record | None:
        """Let the method answer a reading. Returns the record if that ends the interval."""

    @abstractmethod
    def _retreat(self) -> Record | None:
        """Answer a power flow that has diverged. Returns the record if that ends the interval."""

    def abandon(self) -> Record:
        """End an interval in which no power flow has converged, and leave the grid to itself."""
        self._recovery.leave_units_alone()
        self._plant.send()
        why = "the power flow diverged, also after shorter steps and from new starts"
        return self._close(Verdict("not-settled", why), is_measured=True)

    def move_on(self, record: Record) -> None:  # noqa: B027
        """Let the plant leave the state of the record that `exchange` has just returned.

        Until this call the plant stays in that state, so that the record can be scored.
        """

    def conclude(self, record: Record) -> None:  # noqa: B027
        """End the interval, with the record of how the real grid ran."""

    def warn_if_late(self) -> None:  # noqa: B027
        """Warn if the agents have not kept up with the intervals."""

    def _apply_limits(self) -> None:
        """Work out the units' limits anew, and tell the method if they have changed."""
        if self._plant.units.apply_limits():
            self._dispatcher.update_method()

    def _read(self, measurement: Measurement | None) -> Readings:
        """Turn a power flow's results, or else the announced demand, into readings."""
        plant = self._plant
        method = self._dispatcher.method
        if measurement is None:
            return plant.read(None, method)
        follows_a_power_flow = self._exchanges > 1 and self._recovery.has_converged
        expects_same_demand = follows_a_power_flow and not self.demand_may_have_moved
        meters = plant.take(measurement, is_repeat=expects_same_demand)
        self._recovery.note_convergence()
        self._apply_limits()
        readings = plant.read(meters, method, measurement.is_predicted)
        earlier = self._last_measured
        self._last_measured = readings.judged
        if earlier and expects_same_demand and method.options.voltages:
            tolerance_mw = method.meter_tolerance_mw(readings.judged)
            plant.warn_if_demand_moved(earlier, readings.judged, tolerance_mw)
        self.demand_may_have_moved = False
        return readings

    def _propose(self, reading: Reading) -> Proposal:
        """Ask the method for setpoints, and then let the buses learn from their meters."""
        proposal = self._dispatcher.method.propose(reading, self._plant.units.p_mw)
        self._recorder.note_prices(proposal)
        are_agents_at_work = proposal.is_committed and proposal.ran_out_of_rounds
        self._plant.feedback.learn(self._dispatcher.method, are_agents_at_work)
        return proposal

    def _unsent_mw(self, is_measured: bool) -> Floats:
        """How far the setpoints are from those of the last power flow, by node."""
        return self._plant.unsent_mw() if is_measured else np.zeros(1)

    def _close(self, verdict: Verdict, is_measured: bool, judge: Judge | None = None) -> Record:
        """Make the interval's record.

        It has powers, costs and prices only if a `judge` is given and the dispatch came to rest.
        """
        plant = self._plant
        power_flows = self._exchanges if is_measured else 0
        record = self._recorder.without_figures(verdict, self._dispatcher.method, power_flows)
        if self._dispatcher.stage:
            self._dispatcher.stage.add_figures(record)
        if judge and verdict.status not in STATUSES_WITHOUT_FIGURES:
            self._recorder.add_figures(record, judge)
            if self._options.horizon > 1 and plant.forecasts.remembers:
                plant.forecasts.remember(plant.step, judge.reading.demand_mw, plant.announced.imag)
        return record


class SettlingInterval(Interval):
    """An interval in which power flows and new setpoints take turns, until they stand still."""

    def open(self, demand_change: Phasors, previous_mw: Floats) -> None:
        """Begin an interval, and plan for its announced demand before any AC power flow."""
        super().open(demand_change, previous_mw)
        self._recovery.forget_last_interval()
        self._new_schedules = 0
        self._last_iterate: Proposal | None = None
        """The agents' result after a fixed number of rounds, while it waits for its power flow."""
        if self._options.is_ac:
            self._forecast(demand_change, previous_mw)
            self._plant.send()

    def _forecast(self, demand_change: Phasors, previous_mw: Floats) -> None:
        """Plan for a known change in demand or setpoints, before the first power flow.

        If the slack had to make up the whole change, that power flow might diverge.
        """
        plant = self._plant
        has_demand_changed = demand_change[plant.grid.energised].any()
        is_news = has_demand_changed or (previous_mw != plant.units.p_mw).any()
        # Only a central method can know that nothing has changed anywhere, so agents always plan.
        if is_news or not plant.has_measured or self._dispatcher.method.has_agents:
            plant.adopt(self._propose(plant.expected(demand_change)))

    def _answer(self, judge: Judge, reading: Reading, is_measured: bool) -> Record | None:
        """End the interval if there is a verdict, and else send the method's new setpoints."""
        self._recorder.note_exchange(self._exchanges, judge.missing_mw)
        proposal = self._last_iterate or self._propose(reading)
        if proposal.is_committed:
            self._plant.adopt(proposal)
            verdict = self._verdict_on_agents(judge, proposal, is_measured)
        else:
            verdict = judge.of_proposal(proposal, self._unsent_mw(is_measured).sum())
        if verdict and is_measured and self._commits_anew(reading, proposal, verdict):
            return None
        if verdict:
            record = self._close(verdict, is_measured, judge)
            if proposal.is_committed and record.p_mw is not None:
                rounds = int(record.step["rounds"])
                record.step["settling_time_s"] = rounds * self._options.round_time_s
            return record
        if self._is_out_of_exchanges:
            return self._give_up(is_measured)
        self._plant.adopt(proposal)
        self._plant.send()
        return None

    def _commits_anew(self, reading: Reading, proposal: Proposal, verdict: Verdict) -> bool:
        """Have the stage review its schedule by the meters, and return whether that has changed."""
        has_reviews_left = (
            self._new_schedules < MOST_NEW_SCHEDULES and not self._is_out_of_exchanges
        )
        is_at_rest = verdict.status not in STATUSES_WITHOUT_FIGURES
        # The DC model's reading is the one that the schedule was made for.
        if self._options.is_dc or not (has_reviews_left and is_at_rest):
            return False
        previous_mw = self._plant.units.p_mw
        if not self._dispatcher.commit_for(reading, proposal.price):
            return False
        self._new_schedules += 1
        if self._options.is_ac:
            self._forecast(0 * self._plant.announced, previous_mw)
        self._plant.send()
        return True

    def _verdict_on_agents(
        self, judge: Judge, proposal: Proposal, is_measured: bool
    ) -> Verdict | None:
        """Judge the setpoints that agents have put in force. None until they end the interval."""
        has_had_power_flow = self._unsent_mw(is_measured).max() <= NOTICEABLE_MW
        if proposal.failure:
            return judge.of_failure(proposal.failure, has_had_power_flow)
        if proposal.is_last:
            if is_measured and self._last_iterate is None:
                self._last_iterate = proposal
                return None
            self._last_iterate = None
            return judge.of_last_iterate(proposal, self._options.rounds)
        if not is_measured:  # without a grid, no further reading can come
            return judge.of_agents()
        if proposal.accepts and has_had_power_flow:
            return judge.of_agents()
        return None

    def reopen(self) -> Record | None:
        """Go on with a finished interval, because other simulators have reacted to its result.

        Returns None if it goes on, and its final record if no exchanges are left.
        """
        self._reopenings += 1
        self.demand_may_have_moved = True
        self._apply_limits()
        self._plant.send()
        return self._give_up() if self._is_out_of_exchanges else None

    def _retreat(self) -> Record | None:
        """Send other setpoints after a power flow that has diverged."""
        self._recovery.retreat()
        self._plant.send()
        return self._give_up() if self._is_out_of_exchanges else None

    @property
    def _is_out_of_exchanges(self) -> bool:
        return self._exchanges + self._reopenings >= MAX_EXCHANGES

    def _give_up(self, is_measured: bool = True) -> Record:
        """End the interval as not settled, with the likeliest reason."""
        why = f"the dispatch still moved after {self._exchanges} power flows"
        if self._divergences:
            why += f", of which {self._divergences} diverged. It may be near voltage collapse"
        elif self._reopenings:
            why += f", as others answered it {self._reopenings} times. Damp their answer"
        return self._close(Verdict("not-settled", why), is_measured)

    def conclude(self, record: Record) -> None:
        """Carry the stores' energy and the units' outputs over to the next interval."""
        self._plant.conclude(record)
        # With noise, a unit knows its setpoint better than its output.
        if record.p_mw is not None and not self._options.noise:
            self._plant.note_outputs(record.p_mw)
