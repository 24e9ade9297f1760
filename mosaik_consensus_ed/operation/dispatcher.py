"""The order of things within an interval: readings go to the method, and setpoints come back."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..inputs.grids.flow_options import check_flow_options
from ..inputs.grids.power_system import Cell, PowerSystem
from ..model.arrays import Floats, Phasors
from ..model.clock import Calendar
from ..model.method import Proposal, Reading, Setup
from ..results.record import Record
from . import notices
from .communication import Communication
from .demand_watch import DemandWatch
from .distributed import Distributed
from .events import Event, read_events
from .forecasts import Forecasts
from .judge import Judge
from .meter import DIVERGED, Measurement, Meter, moved_on, with_fixed_injection, with_noise
from .methods import make_method
from .options import Options
from .pace import Pace
from .recorder import Recorder
from .recovery import Recovery
from .requirements import check_bands
from .store_states import StoreStates
from .timetable import Timetable
from .unit_states import UnitStates
from .verdict import Verdict

# Below mosaik's max_loop_iterations, past which it would abort the run.
MAX_EXCHANGES = 90
# A feed that changes by more than this needs another power flow.
NOTICEABLE_MW = 1e-9


class Dispatcher:
    """Call `open` for each interval, then `exchange` after each power flow."""

    def __init__(
        self, system: PowerSystem, options: Options, calendar: Calendar, switchable: bool
    ) -> None:
        system.check_slacks()
        if not options.lossless:
            elements = [(element.table, element.index) for element in system.elements]
            check_flow_options(system.net, elements, options.rates_power)
        check_bands(system.circuit.grid, options)
        self.options, self.calendar, self.system = options, calendar, system
        stores = StoreStates(system.units, calendar.step_s / 3600, options.horizon > 1)
        self.unit_states = unit_states = UnitStates(system, switchable, options.reactive, stores)
        self.forecasts = Forecasts(unit_states, options.horizon, calendar)
        self.communication, self.timetable = Communication(system, options), Timetable()
        self.add_events(read_events(options.events, system, calendar))
        self._make_method(options.voltages)
        network = self.communication.network
        self.recorder = Recorder(unit_states, network, self.timetable, options, calendar)
        self.pace, self._recovery = Pace(options, calendar), Recovery(unit_states)
        first = unit_states.start(options.start_at_minimum, options.lossless)
        if not (switchable or options.start_at_minimum) and unit_states.find_start():
            first = replace(first, generation_mw=unit_states.fleet.by_node(unit_states.p_mw))
        self.meter, self._demand_watch = (
            Meter(system, self.setup, first),
            DemandWatch(system, first),
        )
        self._feed()
        self._announced = np.zeros(len(first.demand_mw), dtype=complex)
        self._has_setpoints = options.start_at_minimum
        self._has_measured = self._may_move = False
        self._step = 0
        notices.of_the_grid(system, options, is_plain_simulator=not switchable)
        notices.of_storage(system)
        notices.of_reactive_power(unit_states, options)
        if not isinstance(self.method, Distributed):
            notices.of_faults_without_agents(options, self.timetable.coming)

    def _make_method(self, voltages: bool) -> None:
        options = replace(self.options, voltages=voltages)
        rounds = options.rounds_per_step if options.stepped else None
        names = Setup.__dataclass_fields__.keys() - {"rounds_per_step"}
        self.setup = Setup(**{n: getattr(options, n) for n in names}, rounds_per_step=rounds)
        network = self.communication.network
        self.method = make_method(options, self.system, self.unit_states.fleet, self.setup, network)
        if not (voltages or options.lossless):
            notices.of_currents_alone(options)

    def _feed(self) -> None:
        self.beyond_own = self.unit_states.beyond_own()
        self.sent = self.unit_states.sent(self.beyond_own)
        self.voltages_pu = self.unit_states.reactive.voltages_pu()

    def add_events(self, events: Sequence[Event]) -> None:
        for event in events:
            self.unit_states.check(event)
            if event.kind.startswith("link"):
                self.communication.ports_of(event)
        self.timetable.add(events)

    def take_events(self, step: int) -> None:
        """Let all that is due by this step happen."""
        if not (due := self.timetable.take_due(step)):
            return
        for event in due:
            if event.kind.startswith(("link", "agent")):
                self.communication.take(event)
        if physical := [event for event in due if event.kind.startswith(("unit", "line"))]:
            self.unit_states.take(physical)
            self._take_changed_system()
        self.communication.follow(self.unit_states.grid)
        self._feed()

    def _take_changed_system(self) -> None:
        self.unit_states.apply_limits()
        self.meter = Meter(self.system, self.setup, self.meter.last)
        self._update_method()

    def _update_method(self) -> None:
        fleet = self.unit_states.fleet
        if self.setup.horizon > 1:
            fleet.outlook = self.forecasts.outlook(self._step, self._announced.imag)
        self.method.update(self.unit_states.grid, fleet)

    def follow(self, cells: Sequence[Cell], gens: Sequence[Sequence[int]] = ()) -> list[Cell]:
        """As `PowerSystem.amend`. What has been sent to the grid stays until the next setpoints."""
        if news := self.unit_states.follow(cells, gens):
            self._take_changed_system()
            self.communication.follow(self.unit_states.grid)
            self._may_move = True
        return news

    def continue_from(
        self, step: int, p_mw: list[float], energy_mwh: list[float], demand_mw: float
    ) -> None:
        """Take up a run at `step`, from the last setpoints and their total demand."""
        self.unit_states.stores.energy_mwh = np.array(energy_mwh, dtype=float)
        self.take_events(step - 1)
        self.timetable.take_happened()
        unit_states, last = self.unit_states, self.meter.last
        unit_states.p_mw, self._has_setpoints = np.array(p_mw), True
        generation_mw = unit_states.fleet.by_node(unit_states.p_mw)
        generation_mw[np.argmax(unit_states.grid.is_slack)] += last.demand_mw.sum() - demand_mw
        self.meter.last = replace(last, generation_mw=generation_mw)
        self._feed()

    def open(self, step: int, announced: Phasors | None = None) -> None:
        """`announced` is each node's demand beyond the net's own, if known beforehand."""
        unit_states = self.unit_states
        self._step, self._exchanges, self._divergences, self._reopenings = step, 0, 0, 0
        self.recorder.open(step)
        if self._has_setpoints:
            unit_states.anchor(self.calendar.step_s / 60)
        self._has_setpoints, before_mw = True, unit_states.p_mw
        announced = self._announced if announced is None else announced
        change, self._announced = announced - self._announced, announced
        self.take_events(step)
        self._apply_limits(is_news=self.setup.horizon > 1)
        self._recovery.expect(-announced, in_steps=self.options.stepped)
        if not self.options.stepped and not self.options.lossless:
            self._forecast(change * unit_states.grid.energised, before_mw)
            self._feed()

    def conclude(self, record: Record) -> None:
        """The interval is over. Without a result, the stores have followed their setpoints."""
        stores, energy_mwh = self.unit_states.stores, record.energy_mwh
        energy_mwh = stores.after(self.unit_states.p_mw) if energy_mwh is None else energy_mwh
        if energy_mwh is not None:
            stores.energy_mwh = energy_mwh
            if self._step + 1 == self.forecasts.intervals:
                notices.of_final_energy(self.system, stores.lacking_mwh(energy_mwh))

    def reopen(self) -> Record | None:
        """Go on after a result that others have answered. A record means: no more."""
        self._reopenings += 1
        self._may_move = True
        self._apply_limits()
        self._feed()
        return self._give_up(DIVERGED) if self._is_spent else None

    @property
    def _is_spent(self) -> bool:
        return self._exchanges + self._reopenings >= MAX_EXCHANGES

    def _forecast(self, change: Phasors, before_mw: Floats) -> None:
        """Meet a known change before the power flow, which a slack alone might not survive."""
        last, states = self.meter.last, self.unit_states
        is_news = change.any() or (before_mw != states.p_mw).any()
        # Only a central method can know that there is no news anywhere.
        if is_news or not self._has_measured or isinstance(self.method, Distributed):
            self._adopt(self._propose(moved_on(last, change, states.grid, states.fleet.reactive)))

    def _apply_limits(self, is_news: bool = False) -> None:
        if self.unit_states.apply_limits() or is_news:
            self._update_method()

    def _propose(self, reading: Reading) -> Proposal:
        if isinstance(self.method, Distributed):
            self.communication.wake(
                self.method, self.unit_states.grid.energised & ~self.meter.blind
            )
        if self.options.noise:
            random = np.random.default_rng([self.options.seed, self._step, self._exchanges])
            reading = with_noise(reading, self.options.noise, random)
        proposal = self.method.propose(reading, self.unit_states.p_mw)
        self.recorder.price = proposal.price
        return proposal

    def _adopt(self, proposal: Proposal) -> None:
        unit_states = self.unit_states
        unit_states.p_mw = unit_states.fleet.clip(
            np.where(np.isfinite(proposal.p_mw), proposal.p_mw, unit_states.p_mw)
        )
        unit_states.reactive.adopt(proposal.q_mvar, proposal.vm_pu)

    def _read(self, measurement: Measurement | None) -> Reading:
        if measurement is None:
            demand_mw = (
                self.system.demand_mw + self._announced.real
            ) * self.unit_states.grid.energised
            return Reading(demand_mw, demand_mw, 0 * demand_mw)
        if measurement.vm_pu is None and self.setup.voltages:
            self.method.close()
            self._make_method(voltages=False)
        before, self._has_measured = self.meter.last, True
        is_repeat = self._exchanges > 1 and self._recovery.sound_mw is not None
        reading = self.meter.read(measurement, self.unit_states.fleet.by_node(self.beyond_own.real))
        self.unit_states.observe(measurement.own_mw, measurement.own_mvar, reading)
        self._recovery.converged()
        self._apply_limits()
        self._demand_watch.note(reading)
        if is_repeat and self.setup.voltages and not self._may_move:
            tolerance_mw, time = self.method.tolerance_mw(reading), self.calendar.label(self._step)
            self._demand_watch.compare(before, reading, tolerance_mw, time)
        self._may_move = False
        if self.options.lossless:
            return Reading(reading.demand_mw, reading.demand_mw, 0 * reading.demand_mw)
        if reading.voltage is None:
            return reading
        unit_states, fleet = self.unit_states, self.unit_states.fleet
        reading = replace(
            reading,
            unit_yield=unit_states.feed.unit_yield(reading.voltage, fleet.range_mw),
            generation_mvar=unit_states.reactive.generation_mvar(self.beyond_own),
        )
        self.meter.last = with_fixed_injection(reading, unit_states.grid, fleet.reactive)
        fixed = self.meter.last.fixed
        if fixed is None or isinstance(self.method, Distributed) or not self.meter.blind.any():
            return self.meter.last
        # The currents around a blind bus are old, and a central model would count them.
        return replace(self.meter.last, fixed=fixed - fixed.real - reading.demand_mw)

    def exchange(self, measurement: Measurement | None) -> Record | None:
        """Answer one power flow, or with None the announced demand. No record means: once more."""
        self._exchanges += 1
        if measurement is DIVERGED:
            return self._retreat()
        reading = self._read(measurement)
        judge = self._judge(reading)
        self.recorder.note_exchange(self._exchanges, judge.missing_mw)
        proposal = self._propose(reading)
        if self.options.stepped:
            return self._step_on(judge, proposal, measurement)
        if isinstance(self.method, Distributed):
            outcome = self._after_agents(judge, proposal, measurement)
        else:
            outcome = judge.of_proposal(proposal, self._astray_mw(measurement).sum())
        if outcome:
            return self._close(outcome, measurement, judge)
        if self._is_spent:
            return self._give_up(measurement)
        self._adopt(proposal)
        self._feed()
        return None

    def _judge(self, reading: Reading) -> Judge:
        has_demand = self._demand_watch.has_demand
        return Judge(
            self.unit_states,
            self.method,
            self.meter,
            self.communication,
            has_demand,
            reading,
            self.unit_states.reactive.outputs_mvar(self.beyond_own),
        )

    def _astray_mw(self, measurement: Measurement | None) -> Floats:
        """By node: how far the feed that the power flow had is from the one that is due."""
        is_held = self.unit_states.reactive.voltages_pu() == self.voltages_pu
        astray_mw = abs(self.unit_states.sent() - self.sent) + (0.0 if is_held else np.inf)
        return np.where(measurement is None, 0.0, astray_mw)

    def _after_agents(
        self, judge: Judge, proposal: Proposal, measurement: Measurement | None
    ) -> Verdict | None:
        """What they have committed is in force, and the interval ends when they say so."""
        self._adopt(proposal)
        is_measured = self._astray_mw(measurement).max() <= NOTICEABLE_MW
        if proposal.failure:
            return judge.of_failure(proposal.failure, is_measured)
        # Without a grid, no further reading can come.
        is_over = measurement is None or (proposal.accepts and is_measured)
        return judge.of_agents() if is_over else None

    def _step_on(self, judge: Judge, proposal: Proposal, measurement: Measurement | None) -> Record:
        outcome = judge.of_proposal(proposal, self._astray_mw(measurement).sum())
        record = self._close(outcome or judge.fault() or Verdict("transient"), measurement, judge)
        self._end_step(record)
        self._adopt(proposal)
        self.pace.note(self._step, proposal.ran_out_of_rounds and not outcome)
        self.take_events(self._step + 1)
        self._feed()
        return record

    def _end_step(self, record: Record) -> None:
        """The next step's setpoints are sent before it opens, so they must fit its energy."""
        if self.unit_states.stores.any:
            self.conclude(record)
            self._apply_limits()

    def _give_up(self, measurement: Measurement | None) -> Record:
        why = f"the dispatch still moved after {self._exchanges} power flows"
        if self._divergences:
            why += f", of which {self._divergences} diverged. It may be near voltage collapse"
        elif self._reopenings:
            why += f", as others answered it {self._reopenings} times. Damp their answer"
        return self._close(Verdict("not-settled", why), measurement)

    def _retreat(self) -> Record | None:
        self._divergences += 1
        record = None
        if self.options.stepped:
            why = "the power flow diverged, and the units went back"
            record = self._close(Verdict("not-settled", why), DIVERGED)
            self._end_step(record)
        self._recovery.retreat()
        if self.options.stepped:
            self.take_events(self._step + 1)
        elif self._is_spent:
            record = self._give_up(DIVERGED)
        self._feed()
        return record

    def _close(
        self, outcome: Verdict, measurement: Measurement | None, judge: Judge | None = None
    ) -> Record:
        flows = 0 if measurement is None else self._exchanges
        record = self.recorder.without_figures(outcome, self.method, flows)
        if judge and outcome.status not in ("not-settled", "oscillating"):
            current = None if measurement is None else self.meter.current
            self.recorder.add_figures(record, judge, current)
            if self.setup.horizon > 1 and self.forecasts.remembers:
                self.forecasts.remember(self._step, judge.reading.demand_mw, self._announced.imag)
        return record
