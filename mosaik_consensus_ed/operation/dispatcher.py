"""The controller as the simulators see it: one object that takes meters and finds setpoints.

The `Dispatcher` joins the *plant*, which is the grid and its units as the controller knows them,
with the *method*, which is the rule that finds setpoints. It keeps both up to date with events and
with what other simulators do to the grid. What happens between the power flows of one interval is
left to an `Interval`.

The *coupling* is how the dispatch and the power flow take turns: until the interval has *settled*,
or *stepped*, with one power flow in each interval. A *record* is all that the results keep of one
interval. A *node* is a bus of the grid model, in which buses that closed switches join count as
one. An *entry* of the net is one cell of a pandapower table, with its value.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..inputs.grids.entries import NetEntry
from ..inputs.grids.flow_options import check_flow_options
from ..inputs.grids.power_system import PowerSystem
from ..inputs.losses import losses_of
from ..model.arrays import Floats, Phasors
from ..model.clock import Calendar
from ..model.errors import warn
from ..model.method import Reading
from ..results.record import Record
from ..settings import Options
from . import notices
from .commitment.stage import Stage
from .events import Event, Timetable, read_events
from .interval import Interval, SettlingInterval
from .methods.catalogue import make_method
from .methods.links import links_of
from .outcome.recorder import Recorder
from .plant.measurement import DIVERGED, Measurement
from .plant.plant import Plant
from .plant.reactances import check_closed_branch, check_reactances
from .stepped_interval import SteppedInterval

INTERVAL_BY_COUPLING: dict[str, type[Interval]] = {
    "settled": SettlingInterval,
    "stepped": SteppedInterval,
}


class Dispatcher:
    """Dispatches one grid through a run.

    Call `open` as each interval begins, and then `exchange` after each power flow, until that
    returns the interval's record.
    """

    def __init__(
        self, system: PowerSystem, options: Options, calendar: Calendar, switchable: bool
    ) -> None:
        """A grid simulator is `switchable` if it can switch elements and take voltage setpoints."""
        _check_power_flow_is_possible(system, options)
        self.options = options
        self.calendar = calendar
        system.losses = losses_of(options, system.units)
        self.plant = Plant(system, options, calendar, switchable)
        self.links = links_of(system, options)
        self.timetable = Timetable()
        self._make_method(options)
        self.add_events(read_events(options.events, system, calendar))
        self.stage = self._make_stage()
        """What chooses the units that run. It is None unless any is committable."""
        self.recorder = Recorder(self.plant, self.links.network, self.timetable, options)
        self.interval = INTERVAL_BY_COUPLING[options.coupling](self)
        notices.warn_of_plant(self.plant, options, is_plain_simulator=not switchable)
        self._has_had_power_factor = self.plant.units.reactive.power_factors.mvar_per_mw != 0
        """By unit: whether it is a load whose reactive power has ever followed its setpoint."""
        notices.warn_of_settings_for_agents(self.method, self.timetable.coming)

    def _make_method(self, options: Options) -> None:
        self.method = make_method(options, self.plant.system, self.plant.fleet, self.links)
        notices.warn_of_inexact_losses(options)
        notices.warn_of_nonconvex_costs(self.method)
        self._has_had_valve_points = bool(self.plant.fleet.valve_amplitude.any())

    def _make_stage(self) -> Stage | None:
        commitments = self.plant.units.commitments
        if not commitments.any:
            return None
        if self.options.dispatches:
            return Stage(self.plant, self.method, self.options)
        warn("The method 'none' starts and stops no unit, so committable is not used.")
        commitments.is_chosen = np.ones(len(commitments.is_chosen), dtype=bool)
        return None

    def close(self) -> None:
        """Release any processes, as the run is over."""
        self.method.close()
        if self.stage:
            self.stage.close()

    def add_events(self, events: Sequence[Event]) -> None:
        """Check that these events can happen in this run, and put them in the timetable."""
        for event in events:
            self.plant.units.check(event)
            if self.options.is_dc:
                check_closed_branch(self.plant.system.circuit, event)
            if event.lie:
                self.method.check_lie(event.lie.field, event.where)
            if event.acts_on_communication:
                event = replace(event, target=self.links.target_of(event, self.plant.system))
            self.timetable.add([event])

    def _take_events(self, step: int) -> None:
        """Let all events happen that are due by the interval `step`."""
        due = self.timetable.take_due(step)
        if not due:
            return
        for event in due:
            if event.acts_on_communication:
                self.links.take(event, is_overdue=event.step < step)
        plant_events = [event for event in due if event.acts_on_plant]
        if plant_events:
            self.plant.units.take(plant_events)
            self._take_changed_system()
        self.links.follow(self.plant.grid)
        self.plant.send()

    def follow(
        self, entries: Sequence[NetEntry], gens: Sequence[Sequence[int]] = ()
    ) -> list[NetEntry]:
        """Take what other simulators have changed in the net, and return the entries that are new.

        `gens` are generators that those simulators have added, each as its index and its bus. What
        has been sent to the grid stays in force until the next setpoints.
        """
        new_entries = self.plant.units.follow(entries, gens)
        if new_entries:
            self._take_changed_system()
            self.links.follow(self.plant.grid)
            self.interval.demand_may_have_moved = True
        return new_entries

    def _take_changed_system(self) -> None:
        """Bring the plant and the method up to date after a change in the net or its units."""
        if self.options.is_dc:  # an island that was dark may have power now
            check_reactances(self.plant.system.circuit)
        self.plant.take_changed_system()
        self.update_method()

    def update_method(self) -> None:
        """Tell the method the grid, the units and the forecasts as they are now."""
        plant = self.plant
        if self.options.horizon > 1 and self.options.dispatches:
            # Stepped setpoints are for the next interval.
            lead = 1 if self.options.stepped else 0
            outlook = plant.forecasts.outlook(plant.step, plant.announced.imag, lead)
            plant.fleet.outlook = plant.units.commitments.applied_to(outlook)
        self.method.update(plant.grid, plant.fleet)
        if not self._has_had_valve_points and plant.fleet.valve_amplitude.any():
            self._has_had_valve_points = True  # an event or an input has brought them
            notices.warn_of_nonconvex_costs(self.method)

    def continue_from(
        self,
        step: int,
        rounds: int,
        p_mw: list[float],
        energy_mwh: list[float],
        demand_mw: float,
        on_h: list[float],
    ) -> None:
        """Resume an earlier run at the interval `step`.

        That run took `rounds` rounds of messages in all. It left the units at `p_mw` and
        `energy_mwh`, after they had been on or off for `on_h`. Its last total demand was
        `demand_mw`.
        """
        self.method.earlier_rounds = rounds
        self._take_events(step - 1)
        self.plant.units.commitments.restore(np.array(on_h))
        self.timetable.take_happened()  # the earlier run has recorded these
        self.plant.restore(p_mw, energy_mwh, demand_mw)

    def open(self, step: int, announced: Phasors | None = None) -> None:
        """Begin the interval `step`, with its commitment, events and limits.

        `announced` is each node's demand beyond the net's own, if that is known beforehand.
        """
        self.recorder.open()
        previous_mw = self.plant.units.p_mw
        demand_change = self.plant.open(step, announced)
        with self._with_spare_slacks(step):
            self._take_events(step)
        have_limits_changed = self.plant.units.apply_limits()
        if self.stage and not self.options.stepped:
            self.commit_for(self.plant.foreseen(demand_change))
        if have_limits_changed or self.options.horizon > 1:
            self.update_method()
        self._check_new_power_factors()
        self.interval.open(demand_change, previous_mw)

    def _start_and_stop(self) -> None:
        """Switch the units that the schedule or their offered maxima start or stop."""
        has_started_or_stopped = self.plant.units.commit()
        if has_started_or_stopped:
            self._take_changed_system()
            self.links.follow(self.plant.grid)
            self.plant.send()

    @contextmanager
    def _with_spare_slacks(self, step: int) -> Iterator[None]:
        """Start and stop units around the events of an interval, so that no island stays dark.

        A committable unit that is off starts by itself if it is then its island's slack.
        """
        units = self.plant.units
        commitments = units.commitments
        chosen = commitments.is_chosen
        if self.stage:
            may_go_dark = step == 0 or any(event.step <= step for event in self.timetable.coming)
            is_needed = may_go_dark | ~self.plant.grid.energised[self.plant.system.node]
            is_able = units.can_be_slack & commitments.may_start(units.fleet.figures)
            commitments.is_chosen = chosen | (is_needed & is_able)
        self._start_and_stop()
        yield
        if self.stage:
            commitments.is_chosen = chosen | (commitments.is_chosen & self.plant.system.is_slack)
            self._start_and_stop()

    def commit_for(self, reading: Reading, price: Floats | None = None) -> bool:
        """Have the stage choose the units for this reading. Returns whether anything changed.

        `price` is by node, and is given if this interval has been dispatched already.
        """
        has_changed = self.stage is not None and self.stage.decide(reading, price)
        if has_changed:
            self._start_and_stop()
            self.update_method()
        return has_changed

    def _check_new_power_factors(self) -> None:
        """Warn if a load has now got a power factor that the method does not price.

        A load may have no power factor as the run begins. It gets one later from its time series,
        or from the power that another simulator sets for it.
        """
        has_power_factor = self.plant.units.reactive.power_factors.mvar_per_mw != 0
        if (has_power_factor & ~self._has_had_power_factor).any():
            self._has_had_power_factor |= has_power_factor
            notices.warn_of_unpriced_yields(self.plant.units, self.options)

    def exchange(self, measurement: Measurement | None) -> Record | None:
        """Answer one power flow, or the announced demand if `measurement` is None.

        Returns the interval's record, or None if the dispatch wants another power flow.
        """
        has_currents_alone = (
            measurement is not None and measurement is not DIVERGED and measurement.vm_pu is None
        )
        if has_currents_alone and self.method.options.voltages:
            # That the grid simulator gives no voltages shows only in its first measurement. The
            # method is then made anew, to work with currents alone.
            self.method.close()
            self._make_method(replace(self.options, voltages=False))
        return self.interval.exchange(measurement)


def _check_power_flow_is_possible(system: PowerSystem, options: Options) -> None:
    """Raise `InputError` if the net does not suit the kind of power flow that is asked for."""
    system.check_slacks()
    if options.is_ac:
        unit_elements = [(element.table, element.index) for element in system.elements]
        check_flow_options(system.net, unit_elements, options.rates_power)
    if options.is_dc:
        check_reactances(system.circuit)
