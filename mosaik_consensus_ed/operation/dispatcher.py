"""One method at work on one plant, interval by interval."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..consensus.base import Distributed
from ..grids.devices import has_facts
from ..grids.flow_options import check_flow_options
from ..grids.plant import Cell, Plant
from ..model.arrays import Floats, Phasors
from ..model.clock import Calendar
from ..model.method import Proposal, Reading, Setup
from ..results.record import Record
from . import notices, recording, verdict
from .communication import Communication
from .events import Event, read_events
from .meter import DIVERGED, Measurement, Meter, with_noise
from .methods import make_method
from .options import Options
from .pace import Pace
from .recovery import Recovery
from .station import Station
from .verdict import SETTLED, Verdict
from .yardstick import Yardstick

# Below mosaik's max_loop_iterations, past which it would abort the run.
MAX_EXCHANGES = 90
# The imbalance that a slack may take into its setpoint, as a multiple of the tolerance.
TRIM = 5.0


class Dispatcher:
    """Call `open` for each interval, then `exchange` after each power flow."""

    def __init__(
        self,
        plant: Plant,
        options: Options,
        calendar: Calendar,
        switchable: bool,
    ) -> None:
        plant.check_slacks()
        if not options.lossless:
            check_flow_options(plant.net, [(e.table, e.index) for e in plant.elements])
        self.options, self.calendar, self.plant = options, calendar, plant
        self.station = station = Station(plant, switchable)
        self.communication = Communication(plant, options)
        self.schedule: list[Event] = []
        self.add_events(read_events(options.events, plant, calendar))
        self._phase_ends = {event.step - 1 for event in self.schedule}
        rounds = options.rounds_per_step if options.stepped else None
        self.setup = Setup(
            options.lossless, True, options.line_limits, options.tolerance, rounds, options.gain
        )
        if options.voltages:
            self.method = make_method(
                options.method, plant, station.fleet, self.setup, self.communication.links
            )
        else:
            self._use_currents_alone()
        wants_reference = options.reference not in ("none", options.method)
        self._yardstick = Yardstick(options.reference, station) if wants_reference else None
        self.pace = Pace(options, calendar)
        first = station.start(options.start_at_minimum, options.lossless)
        demand_mw = first.demand_mw
        if not (switchable or options.start_at_minimum) and station.find_start():
            generation_mw = station.fleet.by_node(station.p_mw)
            first = replace(first, generation_mw=generation_mw)
        self.meter = Meter(plant, self.setup, first)
        self._feed()
        self._announced_mw = np.zeros(len(demand_mw))
        self._recovery = Recovery(station)
        self._has_demand = demand_mw != 0
        self._happened: list[Event] = []
        self._last_event_step: int | None = None
        self._has_setpoints = options.start_at_minimum
        self._has_measured = self._may_move = False
        self._watches_demand = not has_facts(plant.net)  # a converter's draw follows the voltages
        notices.of_the_grid(plant, options, is_plain_simulator=not switchable)
        if not isinstance(self.method, Distributed):
            notices.of_faults_without_agents(options, self.schedule)

    def plan_for(self, intervals: int) -> None:
        """Only a run of known length is held against the reference."""
        self._phase_ends.add(intervals - 1)
        if self._yardstick:
            self._yardstick.spread_over(intervals)

    def _feed(self) -> None:
        self.beyond_own_mw, self.sent = self.station.beyond_own_mw(), self.station.sent()

    def _use_currents_alone(self) -> None:
        options = replace(self.options, voltages=False)
        self.setup = replace(self.setup, voltages=False)
        self.method = make_method(
            options.method, self.plant, self.station.fleet, self.setup, self.communication.links
        )
        if not options.lossless:
            notices.of_currents_alone(options)

    def add_events(self, events: Sequence[Event]) -> None:
        for event in events:
            self.station.check(event)
            if event.kind.startswith("link"):
                self.communication.ports_of(event)
        self.schedule = sorted([*self.schedule, *events], key=lambda event: event.step)

    def take_events(self, step: int) -> None:
        """Let all that is due by this step happen."""
        if not self.schedule or self.schedule[0].step > step:
            return
        due = [event for event in self.schedule if event.step <= step]
        del self.schedule[: len(due)]
        self._happened += due
        if any(event.kind != "load-step" for event in due):
            self._last_event_step = step
        for event in due:
            if event.kind.startswith(("link", "agent")):
                self.communication.take(event)
        physical = [event for event in due if event.kind.startswith(("unit", "line"))]
        if physical:
            self.station.take(physical)
            self._take_changed_plant()
        self.communication.follow(self.station.grid)
        self._feed()

    def _take_changed_plant(self) -> None:
        self.station.apply_limits()
        self.meter = Meter(self.plant, self.setup, self.meter.last)
        self.method.update(self.station.grid, self.station.fleet)

    def follow(self, cells: Sequence[Cell], gens: Sequence[Sequence[int]] = ()) -> list[Cell]:
        """As `Plant.amend`. What has been sent to the grid stays until the next setpoints."""
        if news := self.station.follow(cells, gens):
            self._take_changed_plant()
            self.communication.follow(self.station.grid)
            self._may_move = True
        return news

    def continue_from(self, step: int, p_mw: list[float], demand_mw: float) -> None:
        """Take up a run at `step`, from the last setpoints and their total demand."""
        self.take_events(step - 1)
        self._happened.clear()
        station, last = self.station, self.meter.last
        station.p_mw, self._has_setpoints = np.array(p_mw), True
        generation_mw = station.fleet.by_node(station.p_mw)
        generation_mw[np.argmax(station.grid.is_slack)] += last.demand_mw.sum() - demand_mw
        self.meter.last = replace(last, generation_mw=generation_mw)
        self._feed()

    def open(self, step: int, announced: Phasors | None = None) -> None:
        """`announced` is each node's demand beyond the net's own, if known beforehand."""
        station, links = self.station, self.communication.links
        self._step, self._exchanges, self._divergences, self._reopenings = step, 0, 0, 0
        self._trace: list[tuple] = []
        self._events: list[tuple] = []
        self._counts_before = links.round, links.messages, links.numbers
        self._price = np.full(station.grid.node_count, np.nan)
        if self._has_setpoints:
            station.anchor(self.calendar.step_s / 60)
        self._has_setpoints, before_mw = True, station.p_mw
        self.take_events(step)
        self._apply_limits()
        announced = self._announced_mw.astype(complex) if announced is None else announced
        change_mw, self._announced_mw = announced.real - self._announced_mw, announced.real
        self._recovery.expect(-announced, in_steps=self.options.stepped)
        if not self.options.stepped and not self.options.lossless:
            self._forecast(change_mw * station.grid.energised, before_mw)
            self._feed()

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

    def _forecast(self, change_mw: Floats, before_mw: Floats) -> None:
        """Meet a known change before the power flow, which a slack alone might not survive."""
        last, on = self.meter.last, self.station.grid.energised
        if not change_mw.any() and (before_mw == self.station.p_mw).all() and self._has_measured:
            return
        reading = replace(
            last,
            demand_mw=(last.demand_mw + change_mw) * on,
            generation_mw=(last.generation_mw + change_mw) * on,
            is_forecast=True,
        )
        self._adopt(self._propose(reading))

    def _apply_limits(self) -> None:
        if self.station.apply_limits():
            self.method.update(self.station.grid, self.station.fleet)

    def _propose(self, reading: Reading) -> Proposal:
        communication = self.communication
        if isinstance(self.method, Distributed):
            running = self.station.grid.energised & ~communication.crashed & ~self.meter.blind
            self.method.set_active(running, communication.rebooted)
            communication.rebooted[:] = False
        if self.options.noise:
            random = np.random.default_rng([self.options.seed, self._step, self._exchanges])
            reading = with_noise(reading, self.options.noise, random)
        proposal = self.method.propose(reading, self.station.p_mw)
        self._price = proposal.price
        return proposal

    def _adopt(self, proposal: Proposal) -> None:
        station = self.station
        station.p_mw = station.fleet.clip(
            np.where(np.isfinite(proposal.p_mw), proposal.p_mw, station.p_mw)
        )

    def _read(self, measurement: Measurement | None) -> Reading:
        if measurement is None:
            demand_mw = (self.plant.demand_mw + self._announced_mw) * self.station.grid.energised
            return Reading(demand_mw, demand_mw, 0 * demand_mw)
        if measurement.vm_pu is None and self.setup.voltages:
            self._use_currents_alone()
        before, self._has_measured = self.meter.last, True
        first = self._recovery.sound_mw is None
        reading = self.meter.read(measurement, self.station.fleet.by_node(self.beyond_own_mw))
        self.station.observe(measurement.own_mw, reading)
        self._recovery.converged()
        self._apply_limits()
        self._has_demand |= abs(reading.demand_mw) > 1e-9
        if self._exchanges > 1 and self._watches_demand and not (first or self._may_move):
            self._watch_demand(before, reading)
        self._may_move = False
        if self.options.lossless:
            return Reading(reading.demand_mw, reading.demand_mw, 0 * reading.demand_mw)
        if reading.voltage is None:
            return reading
        gained = self.station.feed.unit_yield(reading.voltage, self.station.fleet.range_mw)
        return reading if gained is None else replace(reading, unit_yield=gained)

    def _watch_demand(self, before: Reading, reading: Reading) -> None:
        nodes = self.plant.node
        moved_mw = abs(reading.demand_mw - before.demand_mw)[nodes]
        if dependence := self.plant.circuit.dependence:
            moved_mw[dependence.applies[nodes]] = 0
        if self.setup.voltages and moved_mw.max() > 10 * self.method.tolerance_mw(reading):
            self._watches_demand = False
            place = self.station.grid.node_name(nodes[moved_mw.argmax()])
            notices.of_moving_demand(place, self.calendar.label(self._step))

    def exchange(self, measurement: Measurement | None) -> Record | None:
        """Answer one power flow, or with None the announced demand. No record means: once more."""
        station = self.station
        self._exchanges += 1
        if measurement is DIVERGED:
            return self._retreat()
        reading = self._read(measurement)
        method, tolerance_mw = self.method, self.method.tolerance_mw(reading)
        missing = verdict.missing_mw(station, reading, method.balances_estimated_losses)
        fault = self._fault()
        if method.lets_slack_trim and not (fault or self.options.stepped or self.options.lossless):
            missing = station.trim_slacks(missing, TRIM * tolerance_mw)
        # A unit whose element has changed its own output is not yet at its setpoint.
        astray_mw = 0.0 if measurement is None else abs(station.sent() - self.sent).sum()
        balanced = abs(missing).sum() + astray_mw <= tolerance_mw
        rounds = self.communication.links.round - self._counts_before[0]
        self._trace.append(
            (self._exchanges, rounds, missing.sum(), station.fleet.cost_per_h(station.p_mw).sum())
        )
        proposal, outcome = None, None
        if (
            balanced
            and not fault
            and self._exchanges > 1
            and method.confirms(reading, station.p_mw)
        ):
            outcome = SETTLED
        else:
            proposal = self._propose(reading)
            still = abs(proposal.p_mw - station.p_mw).sum() + astray_mw <= tolerance_mw / 2
            if proposal.failure and (spent := verdict.out_of_range(station, missing, tolerance_mw)):
                outcome = fault or spent
            elif proposal.failure:
                return self._close(Verdict(*proposal.failure), None, missing, measurement)
            elif balanced and proposal.accepts:
                outcome = fault or self._congestion() or SETTLED
            elif still:
                outcome = fault or verdict.out_of_range(station, missing, tolerance_mw)
        if outcome and not fault and (unreal := verdict.unreal(station, reading)):
            return self._close(unreal, None, missing, measurement)
        if self.options.stepped:
            record = self._close(
                outcome or fault or Verdict("transient"), reading, missing, measurement
            )
            if proposal:
                self._adopt(proposal)
            self.pace.note(
                self._step, bool(proposal and proposal.ran_out_of_rounds and not outcome)
            )
            self.take_events(self._step + 1)
            self._feed()
            return record
        if outcome:
            return self._close(outcome, reading, missing, measurement)
        if self._is_spent:
            return self._give_up(measurement)
        assert proposal is not None
        self._adopt(proposal)
        self._feed()
        return None

    def _give_up(self, measurement: Measurement | None) -> Record:
        why = f"the dispatch still moved after {self._exchanges} power flows"
        if self._divergences:
            why += f", of which {self._divergences} diverged. It may be near voltage collapse"
        elif self._reopenings:
            why += f", as others answered it {self._reopenings} times. Damp their answer"
        return self._close(Verdict("not-settled", why), None, np.zeros(0), measurement)

    def _retreat(self) -> Record | None:
        self._divergences += 1
        self._recovery.retreat()
        record = None
        if self.options.stepped:
            why = "the power flow diverged, and the units went back"
            record = self._close(Verdict("not-settled", why), None, np.zeros(0), DIVERGED)
            self.take_events(self._step + 1)
        elif self._is_spent:
            record = self._give_up(DIVERGED)
        self._feed()
        return record

    def _fault(self) -> Verdict | None:
        grid = self.station.grid
        if dark := grid.listed(self._has_demand & ~grid.energised):
            return Verdict("unsupplied", f"no slack supplies {dark}")
        if blind := grid.listed(self.meter.blind):
            return Verdict("degraded", f"a measurement is missing at {blind}")
        if isinstance(self.method, Distributed):  # noqa: SIM102
            if trouble := self.communication.trouble(grid, self.method.needs_every_branch):
                return Verdict("degraded", trouble)
        return None

    def _congestion(self) -> Verdict | None:
        branches = (
            verdict.overloaded_branches(self.station, self.meter.current)
            if self.options.line_limits
            else []
        )
        return verdict.overload(branches) if branches else None

    def _close(
        self,
        outcome: Verdict,
        reading: Reading | None,
        missing: Floats,
        measurement: Measurement | None,
    ) -> Record:
        """Without a reading, the record has no figures but the effort."""
        station, links, step = self.station, self.communication.links, self._step
        rounds, messages, numbers = np.subtract(
            (links.round, links.messages, links.numbers), self._counts_before
        ).tolist()
        record = Record(
            {"time": self.calendar.label(step), "status": outcome.status, "detail": outcome.detail}
            | {"rounds": rounds, "messages": messages, "numbers_sent": numbers}
            | {"power_flows": 0 if measurement is None else self._exchanges}
        )
        self._events += [(event.text,) for event in self._happened]
        record.lists["events"], self._happened = self._events, []
        if not self.options.stepped:
            record.lists["exchanges"] = self._trace
        if reading is None:
            return record
        has_price = outcome.status not in ("shortfall", "surplus", "ramp-limited")
        price = self._price if has_price else np.full(len(self._price), np.nan)
        recording.add_powers(record, station, station.p_mw, reading, float(missing.sum()))
        recording.add_prices(record, station, reading, price)
        congested = measurement is not None and recording.add_branch_figures(
            record, station, self.meter.current
        )
        if self.options.stepped and (estimate_mw := self.method.mismatch_estimate_mw()) is not None:
            record.estimate_mw = self.plant.circuit.by_bus(estimate_mw, np.nan)
        yardstick = self._yardstick
        if (
            yardstick
            and yardstick.stride
            and has_price
            and (
                yardstick.is_due(step) or step in self._phase_ends or step == self._last_event_step
            )
        ):
            record.step |= yardstick.costs_per_h(
                reading, self.setup, congested, self._last_event_step is not None
            )
        return record
