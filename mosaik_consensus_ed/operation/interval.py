"""The two ways from readings to setpoints within an interval."""

from abc import ABC, abstractmethod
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
from .outcome.status import Judge, Verdict
from .plant.draws import SLIGHT_SHARE
from .plant.feedback import Readings
from .plant.measurement import DIVERGED, Measurement
from .recovery import Recovery

if TYPE_CHECKING:
    from .dispatcher import Dispatcher

# Below mosaik's max_loop_iterations, past which it would abort the run.
MAX_EXCHANGES = 90
# A feed that changes by more than this needs another power flow.
NOTICEABLE_MW = 1e-9
# Agents that are still at work after a usual dispatch interval are of no use for dispatch.
PATIENCE_S = 900.0
LEAST_STEPS = 3


class Interval(ABC):
    """The one that is open."""

    def __init__(self, dispatcher: "Dispatcher") -> None:
        self._dispatcher = dispatcher
        self._plant = dispatcher.plant
        self._options = dispatcher.options
        self._recorder = dispatcher.recorder
        self._recovery = Recovery(self._plant.units)
        self._measured: Reading | None = None
        self.judged = self._plant.feedback.last
        """The reading that the last record is of."""
        self.may_move = False
        """Whether demand may have moved since the last power flow, for a known reason."""

    def open(self, change: Phasors, before_mw: Floats) -> None:
        """With the change in announced demand, and the setpoints that the last one left."""
        self._exchanges = self._divergences = self._reopenings = 0
        self._recovery.expect(-self._plant.announced)

    def exchange(self, measurement: Measurement | None) -> Record | None:
        self._exchanges += 1
        if measurement is DIVERGED:
            self._divergences += 1
            return self._retreat()
        method = self._dispatcher.method
        judged, seen = self._read(measurement)
        self.judged = method.as_seen(judged)
        judge = Judge(self._plant, method, self._recorder.limits, self.judged)
        return self._answer(
            judge, method.as_seen(seen), measurement is not None or self._plant.has_formula
        )

    @abstractmethod
    def _answer(self, judge: Judge, seen: Reading, is_measured: bool) -> Record | None: ...

    @abstractmethod
    def _retreat(self) -> Record | None:
        """The power flow has diverged."""

    def abandon(self) -> Record:
        """No setpoints were found at which the power flow converges. Leave the grid to itself."""
        self._recovery.leave_units_alone()
        self._plant.send()
        why = "the power flow diverged, also after shorter steps and from new starts"
        return self._close(Verdict("not-settled", why), is_measured=True)

    def move_on(self, record: Record) -> None:  # noqa: B027
        """`exchange` has given this record. Until now, the plant is as it was in that state."""

    def conclude(self, record: Record) -> None:  # noqa: B027
        """It is over, and this is how the grid ran."""

    def warn_if_late(self) -> None:  # noqa: B027
        """If the agents have not kept up with the intervals."""

    def _apply_limits(self) -> None:
        if self._plant.units.apply_limits():
            self._dispatcher.update_method()

    def _read(self, measurement: Measurement | None) -> Readings:
        plant = self._plant
        method = self._dispatcher.method
        if measurement is None:
            return plant.read(None, method)
        before = self._measured
        is_repeat = self._exchanges > 1 and self._recovery.sound_mw is not None
        meters = plant.take(measurement, is_repeat and not self.may_move)
        self._recovery.converged()
        self._apply_limits()
        readings = plant.read(meters, method, measurement.is_predicted)
        self._measured = now = readings.judged
        if before and is_repeat and method.options.voltages and not self.may_move:
            plant.watch_demand(before, now, method.meter_tolerance_mw(now))
        self.may_move = False
        return readings

    def _propose(self, reading: Reading) -> Proposal:
        proposal = self._dispatcher.method.propose(reading, self._plant.units.p_mw)
        self._recorder.price = proposal.price
        is_at_work = proposal.is_committed and proposal.ran_out_of_rounds
        self._plant.feedback.learn(self._dispatcher.method, is_at_work)
        return proposal

    def _unsent_mw(self, is_measured: bool) -> Floats:
        return self._plant.unsent_mw() if is_measured else np.zeros(1)

    def _close(self, outcome: Verdict, is_measured: bool, judge: Judge | None = None) -> Record:
        plant = self._plant
        flows = self._exchanges * is_measured
        record = self._recorder.without_figures(outcome, self._dispatcher.method, flows)
        if judge and outcome.status not in ("not-settled", "oscillating"):
            self._recorder.add_figures(record, judge)
            if self._options.horizon > 1 and plant.forecasts.remembers:
                plant.forecasts.remember(plant.step, judge.reading.demand_mw, plant.announced.imag)
        return record


class Settling(Interval):
    """Power flows and new setpoints take turns, until the dispatch stands still."""

    def open(self, change: Phasors, before_mw: Floats) -> None:
        super().open(change, before_mw)
        self._recovery.forget()
        self._last: Proposal | None = None
        if self._options.is_ac:
            self._forecast(change, before_mw)
            self._plant.send()

    def _forecast(self, change: Phasors, before_mw: Floats) -> None:
        """Meet a known change before the power flow, which a slack alone might not survive."""
        plant = self._plant
        is_news = change[plant.grid.energised].any() or (before_mw != plant.units.p_mw).any()
        # Only a central method can know that there is no news anywhere.
        if is_news or not plant.has_measured or self._dispatcher.method.has_agents:
            plant.adopt(self._propose(plant.expected(change)))

    def _answer(self, judge: Judge, seen: Reading, is_measured: bool) -> Record | None:
        self._recorder.note_exchange(self._exchanges, judge.missing_mw)
        proposal = self._last or self._propose(seen)
        if proposal.is_committed:
            outcome = self._after_agents(judge, proposal, is_measured)
        else:
            outcome = judge.of_proposal(proposal, self._unsent_mw(is_measured).sum())
        if outcome:
            record = self._close(outcome, is_measured, judge)
            if proposal.is_committed and record.p_mw is not None:
                record.step["settling_time_s"] = (
                    int(record.step["rounds"]) * self._options.round_time_s
                )
            return record
        if self._is_spent:
            return self._give_up(is_measured)
        self._plant.adopt(proposal)
        self._plant.send()
        return None

    def _after_agents(self, judge: Judge, proposal: Proposal, is_measured: bool) -> Verdict | None:
        """What they have committed is in force, and the interval ends when they say so."""
        self._plant.adopt(proposal)
        is_checked = self._unsent_mw(is_measured).max() <= NOTICEABLE_MW
        if proposal.failure:
            return judge.of_failure(proposal.failure, is_checked)
        if proposal.is_last:
            self._last = None if self._last or not is_measured else proposal  # yet to be measured
            return None if self._last else judge.of_last_iterate(proposal, self._options.rounds)
        # Without a grid, no further reading can come.
        return judge.of_agents() if not is_measured or (proposal.accepts and is_checked) else None

    def reopen(self) -> Record | None:
        """Go on after a result that others have answered. A record means: no more."""
        self._reopenings += 1
        self.may_move = True
        self._apply_limits()
        self._plant.send()
        return self._give_up() if self._is_spent else None

    def _retreat(self) -> Record | None:
        self._recovery.retreat()
        self._plant.send()
        return self._give_up() if self._is_spent else None

    @property
    def _is_spent(self) -> bool:
        return self._exchanges + self._reopenings >= MAX_EXCHANGES

    def _give_up(self, is_measured: bool = True) -> Record:
        why = f"the dispatch still moved after {self._exchanges} power flows"
        if self._divergences:
            why += f", of which {self._divergences} diverged. It may be near voltage collapse"
        elif self._reopenings:
            why += f", as others answered it {self._reopenings} times. Damp their answer"
        return self._close(Verdict("not-settled", why), is_measured)

    def conclude(self, record: Record) -> None:
        self._plant.conclude(record.energy_mwh)
        # With noise, a unit knows its setpoint better than its output.
        if record.p_mw is not None and not self._options.noise:
            self._plant.note_outputs(record.p_mw)


class Stepped(Interval):
    """One power flow and a few rounds. The setpoints reach the grid in the next interval."""

    _proposal: Proposal | None = None
    _late_steps = 0
    _late_at = ""
    _has_warned = False
    _is_shed: Flags | None = None
    """By unit: whether the last setpoints hold a load below what it wants."""

    def open(self, change: Phasors, before_mw: Floats) -> None:
        super().open(change, before_mw)
        self._let_loads_follow()
        self._plant.send()

    def _let_loads_follow(self) -> None:
        """A load that is neither shed nor held by a ramp needs no setpoint to follow its series."""
        units = self._plant.units
        if self._is_shed is None:  # a resumed run keeps to its last setpoints for one interval
            self._is_shed = np.full(len(units.fleet), self._plant.step > 0)
        is_free = units.draws.has_series & ~self._is_shed & np.isinf(units.fleet.ramp_mw_per_min)
        units.p_mw = np.where(is_free, units.fleet.min_mw, units.p_mw)

    def _note_shedding(self) -> None:
        """A load that has no choice now shows nothing, and stays shed if it was."""
        assert self._is_shed is not None
        fleet = self._plant.fleet
        is_short = self._plant.units.p_mw - fleet.min_mw > SLIGHT_SHARE * abs(fleet.min_mw)
        self._is_shed = np.where(fleet.min_mw < fleet.max_mw, is_short, self._is_shed)

    def _answer(self, judge: Judge, seen: Reading, is_measured: bool) -> Record:
        plant = self._plant
        units = plant.units
        given_mw = plant.given_mw() if self._options.is_ac else units.p_mw
        units.p_mw = given_mw
        plant.count_ramps_from(given_mw)
        if self._options.rounds_in_a_step is None or not units.responses.are_in_doubt:
            units.responses.trust()
        self._apply_limits()
        astray_mw = self._unsent_mw(is_measured).sum()
        with self._looking_ahead(given_mw):
            if units.responses.are_in_doubt:
                self._expect_responses(seen)
            proposal = self._propose(seen)
        units.p_mw = given_mw  # the record is of what ran, even outside a limit that came since
        outcome = judge.of_proposal(proposal, astray_mw)
        if not (outcome or self._options.has_exact_meters):
            outcome = judge.of_noisy_step(proposal, astray_mw)
        record = self._close(outcome or judge.fault() or Verdict("transient"), is_measured, judge)
        estimate_mw = self._dispatcher.method.mismatch_estimate_mw()
        if record.p_mw is not None and estimate_mw is not None:
            record.estimate_mw = plant.system.circuit.by_bus(estimate_mw, np.nan)
        self._proposal = proposal
        self._note_lateness(proposal.ran_out_of_rounds and not outcome)
        return record

    def move_on(self, record: Record) -> None:
        if self._proposal:
            self._end_step(record)
            self._plant.adopt(self._proposal)
            self._note_shedding()
            self._proposal = None

    def _expect_responses(self, seen: Reading) -> None:
        """Find the setpoints of the devices that may not obey, before those of the other units."""
        units = self._plant.units
        wanted_mw = units.responses.requested_mw  # with few rounds there is no time for two plans
        if self._options.rounds_in_a_step is None:
            proposed_mw = self._propose(seen).p_mw
            wanted_mw = np.where(np.isfinite(proposed_mw), proposed_mw, wanted_mw)
        units.responses.expect(wanted_mw)
        self._apply_limits()

    @contextmanager
    def _looking_ahead(self, given_mw: Floats) -> Iterator[None]:
        """A plan over a horizon begins with the next interval, and its energy and prices."""
        if self._options.horizon == 1:
            yield
            return
        units = self._plant.units
        energy_mwh = units.stores.energy_mwh
        offered = units.prices.offered
        if (after_mwh := units.stores.after(given_mw)) is not None:
            units.stores.energy_mwh = units.stores.within_limits(after_mwh)
        expected = self._plant.forecasts.next_prices(self._plant.step)
        units.prices.offered = np.where(np.isnan(expected), offered, expected)
        units.apply_limits()
        self._dispatcher.update_method()
        try:
            yield
        finally:
            units.stores.energy_mwh = energy_mwh
            units.prices.offered = offered
            units.apply_limits()

    def _retreat(self) -> Record:
        why = "the power flow diverged, and the units went back"
        record = self._close(Verdict("not-settled", why), is_measured=True)
        self._end_step(record)
        self._recovery.retreat()
        return record

    def _end_step(self, record: Record) -> None:
        """The next setpoints must fit the energy that this step has left."""
        if self._plant.units.stores.any:
            self._plant.conclude(record.energy_mwh)
            self._apply_limits()

    def _note_lateness(self, is_late: bool) -> None:
        self._late_steps = self._late_steps + 1 if is_late else 0
        self._late_at = self._plant.time
        if self._late_steps >= max(LEAST_STEPS, PATIENCE_S / self._dispatcher.calendar.step_s):
            self.warn_if_late()

    def warn_if_late(self) -> None:
        if self._late_steps and not self._has_warned:
            self._has_warned = True
            late_s = self._late_steps * self._dispatcher.calendar.step_s
            warn(
                f"With {as_typed('rounds_per_step', self._options.rounds_per_step)}, the agents do "
                f"not keep up: at {self._late_at} they had not agreed for {late_s:g} s, so the "
                f"units are not at the optimum. Raise it, or say "
                f"{as_typed('rounds_per_step', ALL_ROUNDS)}."
            )


COUPLINGS: dict[str, type[Interval]] = {"settled": Settling, "stepped": Stepped}
