"""Opens intervals, and takes events and what others do to the grid."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..inputs.grids.entries import NetEntry
from ..inputs.grids.flow_options import check_flow_options
from ..inputs.grids.power_system import PowerSystem
from ..inputs.losses import losses_of
from ..model.arrays import Phasors
from ..model.clock import Calendar
from ..results.record import Record
from ..settings import Options
from . import notices
from .events import Event, Timetable, read_events
from .interval import COUPLINGS
from .methods.catalogue import make_method
from .methods.links import links_of
from .outcome.recorder import Recorder
from .plant.measurement import DIVERGED, Measurement
from .plant.plant import Plant
from .plant.reactances import check_closed_line, check_reactances


class Dispatcher:
    """Call `open` for each interval, then `exchange` after each power flow."""

    def __init__(
        self, system: PowerSystem, options: Options, calendar: Calendar, switchable: bool
    ) -> None:
        system.check_slacks()
        if options.is_ac:
            elements = [(element.table, element.index) for element in system.elements]
            check_flow_options(system.net, elements, options.rates_power)
        if options.is_dc:
            check_reactances(system.circuit)
        self.options = options
        self.calendar = calendar
        system.losses = losses_of(options, system.units)
        self.plant = Plant(system, options, calendar, switchable)
        self.links = links_of(system, options)
        self.timetable = Timetable()
        self._make_method(options)
        self.add_events(read_events(options.events, system, calendar))
        self.recorder = Recorder(self.plant, self.links.network, self.timetable, options)
        self.interval = COUPLINGS[options.coupling](self)
        notices.of_the_plant(self.plant, options, is_plain_simulator=not switchable)
        self._has_power_factor = self.plant.units.reactive.power_factors.mvar_per_mw != 0
        notices.of_faults(self.method, self.timetable.coming)

    def _make_method(self, options: Options) -> None:
        self.method = make_method(options, self.plant.system, self.plant.fleet, self.links)
        notices.of_currents_alone(options)

    def add_events(self, events: Sequence[Event]) -> None:
        for event in events:
            self.plant.units.check(event)
            if self.options.is_dc:
                check_closed_line(self.plant.system.circuit, event)
            if event.lie:
                self.method.check_lie(event.lie.field, event.where)
            if event.kind.startswith(("link", "agent")):
                event = replace(event, target=self.links.target_of(event, self.plant.system))
            self.timetable.add([event])

    def take_events(self, step: int) -> None:
        """Let all that is due by this step happen."""
        if not (due := self.timetable.take_due(step)):
            return
        for event in due:
            if event.kind.startswith(("link", "agent")):
                self.links.take(event)
        if physical := [event for event in due if event.kind.startswith(("unit", "line"))]:
            self.plant.units.take(physical)
            self._take_changed_system()
        self.links.follow(self.plant.grid)
        self.plant.send()

    def follow(
        self, cells: Sequence[NetEntry], gens: Sequence[Sequence[int]] = ()
    ) -> list[NetEntry]:
        """As `PowerSystem.amend`. What has been sent to the grid stays until the next setpoints."""
        if news := self.plant.units.follow(cells, gens):
            self._take_changed_system()
            self.links.follow(self.plant.grid)
            self.interval.may_move = True
        return news

    def _take_changed_system(self) -> None:
        if self.options.is_dc:  # an island that was dark may have power now
            check_reactances(self.plant.system.circuit)
        self.plant.take_changed_system()
        self.update_method()

    def update_method(self) -> None:
        """Tell it the grid and the units as they are now."""
        plant = self.plant
        if self.options.horizon > 1:
            # Stepped setpoints are for the next interval.
            lead = int(self.options.stepped)
            plant.fleet.outlook = plant.forecasts.outlook(plant.step, plant.announced.imag, lead)
        self.method.update(plant.grid, plant.fleet)

    def continue_from(self, step: int, rounds: int, **state: Any) -> None:
        """Take up a run at `step`, after so many rounds. `state` is for `Plant.restore`."""
        self.method.earlier_rounds = rounds
        self.take_events(step - 1)
        self.timetable.take_happened()
        self.plant.restore(**state)

    def open(self, step: int, announced: Phasors | None = None) -> None:
        """`announced` is each node's demand beyond the net's own, if known beforehand."""
        self.recorder.open()
        before_mw = self.plant.units.p_mw
        change = self.plant.open(step, announced)
        if self.plant.units.commit():
            self._take_changed_system()
            self.links.follow(self.plant.grid)
            self.plant.send()
        self.take_events(step)
        if self.plant.units.apply_limits() or self.options.horizon > 1:
            self.update_method()
        self._note_power_factors()
        self.interval.open(change, before_mw)

    def _note_power_factors(self) -> None:
        """A load may get its power factor only with its series, or with what others feed it."""
        has_one = self.plant.units.reactive.power_factors.mvar_per_mw != 0
        if (has_one & ~self._has_power_factor).any():
            self._has_power_factor |= has_one
            notices.of_unit_yields(self.plant.units, self.options)

    def exchange(self, measurement: Measurement | None) -> Record | None:
        """Answer one power flow, or with None the announced demand. No record means: once more."""
        has_no_voltages = measurement and measurement is not DIVERGED and measurement.vm_pu is None
        if has_no_voltages and self.method.options.voltages:
            self.method.close()
            self._make_method(replace(self.options, voltages=False))
        return self.interval.exchange(measurement)
