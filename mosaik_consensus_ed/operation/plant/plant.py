"""All that changes from one interval to the next. A resume restores this, and nothing else."""

from dataclasses import replace

import numpy as np

from ...inputs.grids.devices import has_facts
from ...inputs.grids.power_system import PowerSystem
from ...model.arrays import Floats, Phasors
from ...model.clock import Calendar
from ...model.errors import listing, warn
from ...model.grid import Grid
from ...model.method import Method, Proposal, Reading
from ...model.units import Fleet
from ...settings import Options
from ..estimation.feedback import EstimatingFeedback
from . import formulas
from .exact import ExactFeedback
from .feedback import Feedback, Readings
from .forecasts import Forecasts
from .instruments import Instruments
from .measurement import Measurement, Meters
from .meter import moved_on
from .stores import Stores
from .units import Units


class Plant:
    def __init__(
        self, system: PowerSystem, options: Options, calendar: Calendar, switchable: bool
    ) -> None:
        self.system = system
        self._options = options
        self._calendar = calendar
        self.step = 0
        stores = Stores(system.units, calendar.step_s / 3600, options.horizon > 1)
        self.units = units = Units(system, switchable, options.reactive, stores)
        self.forecasts = Forecasts(units, options.horizon, calendar)
        first = units.start(options.start_at_minimum, not options.is_ac)
        if not (switchable or options.start_at_minimum) and units.find_start():
            first = replace(first, generation_mw=units.fleet.by_node(units.p_mw))
        self._instruments = Instruments(system, options.noise, options.angles)
        kind = ExactFeedback if options.has_exact_meters else EstimatingFeedback
        self.feedback: Feedback = kind(units, options, first)
        self.has_demand = first.demand_mw != 0
        """The nodes that have ever had any."""
        self.announced = np.zeros(len(first.demand_mw), dtype=complex)
        """Each node's demand beyond the net's own, as far as it is known beforehand."""
        given_mw = np.array([unit.initial_p_mw for unit in system.units])
        self._initial_mw: Floats | None = np.where(
            np.isnan(given_mw) & options.start_at_minimum, units.p_mw, given_mw
        )
        self.has_measured = False
        # A converter's draw follows the voltages.
        self._watches_demand = not has_facts(system.net)
        self.send()

    @property
    def grid(self) -> Grid:
        return self.system.circuit.grid

    @property
    def fleet(self) -> Fleet:
        return self.units.fleet

    @property
    def time(self) -> str:
        return self._calendar.label(self.step)

    def restore(self, p_mw: list[float], energy_mwh: list[float], demand_mw: float) -> None:
        """From an earlier run's last setpoints, and their total demand."""
        units = self.units
        last = self.feedback.last
        units.stores.energy_mwh = np.array(energy_mwh, dtype=float)
        units.p_mw = np.array(p_mw)
        self._initial_mw = None
        generation_mw = self.fleet.by_node(units.p_mw)
        generation_mw[np.argmax(self.grid.is_slack)] += last.demand_mw.sum() - demand_mw
        self.feedback.last = replace(last, generation_mw=generation_mw)
        self.send()

    def open(self, step: int, announced: Phasors | None) -> Phasors:
        """Returns the change in each node's announced demand."""
        before_mw = self.units.p_mw if self._initial_mw is None else self._initial_mw
        self.count_ramps_from(before_mw)
        self.step = step
        self._initial_mw = None
        before = self.announced
        self.announced = before if announced is None else announced
        change = self.announced - before
        self.feedback.open(change, is_announced=announced is not None)
        return change

    def conclude(self, energy_mwh: Floats | None) -> None:
        """The interval is over. Without a result, the stores have followed their setpoints."""
        stores = self.units.stores
        if (
            energy_mwh := stores.after(self.units.p_mw) if energy_mwh is None else energy_mwh
        ) is None:
            return
        stores.energy_mwh = stores.within_limits(energy_mwh)
        lacking_mwh = stores.lacking_mwh(energy_mwh)
        if self.step + 1 == self.forecasts.intervals and len(short := lacking_mwh.nonzero()[0]):
            names = (f"{self.system.units[u].id} ({lacking_mwh[u]:.4g} MWh)" for u in short)
            warn(f"The run ends with less than the final energy in {listing(names)}.")

    def note_outputs(self, p_mw: Floats) -> None:
        """The next interval's ramps count from these, where the grid has departed from the plan."""
        self._initial_mw = np.where(np.isfinite(p_mw), p_mw, self.units.p_mw)

    def take_changed_system(self) -> None:
        self.units.apply_limits()
        self._instruments = Instruments(self.system, self._options.noise, self._options.angles)
        self.feedback.take_changed_system()

    def adopt(self, proposal: Proposal) -> None:
        units = self.units
        is_given = np.isfinite(proposal.p_mw)
        units.p_mw = self.fleet.clip(np.where(is_given, proposal.p_mw, units.p_mw))
        units.reactive.adopt(proposal.q_mvar, proposal.vm_pu)

    def send(self) -> None:
        """The next power flow gets the setpoints as they are now."""
        self.beyond_own = self.units.beyond_own()
        self.sent = self.units.sent(self.beyond_own)
        self.voltages_pu = self.units.reactive.voltages_pu()

    def note_sent(self, beyond_own: Phasors) -> None:
        """The last power flow had these feeds, which may differ from those that were meant."""
        if beyond_own is not self.beyond_own:
            self.beyond_own = beyond_own
            self.sent = self.units.sent(beyond_own)

    def given_mw(self) -> Floats:
        """By unit: what it gave in the last power flow. For a slack, its setpoint."""
        given_mw = self.units.own_mw * self.system.element_is_on + self.beyond_own.real
        given_mw = np.where(self.grid.energised[self.system.node], given_mw, 0.0)
        is_as_set = self.fleet.is_unfed | np.isclose(given_mw, self.units.p_mw, 1e-12, 1e-12)
        return np.where(is_as_set, self.units.p_mw, given_mw)

    def count_ramps_from(self, p_mw: Floats) -> None:
        self.units.anchor(self._calendar.step_s / 60, p_mw)

    def unsent_mw(self) -> Floats:
        """By node: how far the feed that was sent is from the one that is due."""
        is_held = self.units.reactive.voltages_pu() == self.voltages_pu
        return np.abs(self.units.sent() - self.sent) + (0.0 if is_held else np.inf)

    def expected(self, change: Phasors) -> Reading:
        return moved_on(
            self.feedback.last, change * self.grid.energised, self.grid, self.fleet.reactive
        )

    def take(self, measurement: Measurement, is_repeat: bool) -> Meters:
        """The units' limits may have to follow before these are read."""
        if not measurement.is_predicted:
            measurement = self.feedback.steadied(measurement, is_repeat)
        meters = self.meters_of(measurement, self.beyond_own)
        self.units.observe(measurement.own_mw, measurement.own_mvar, meters.released)
        self.has_demand |= abs(meters.demand.real) > 1e-9
        self.has_measured = True
        return self.with_dispatched_mvar(meters, self.beyond_own)

    def meters_of(self, measurement: Measurement, fed: Phasors) -> Meters:
        """`fed` is what was injected beside each unit's element."""
        return self._instruments.take(measurement, self.fleet.by_node(fed.real))

    def with_dispatched_mvar(
        self, meters: Meters, fed: Phasors, own_mvar: Floats | None = None
    ) -> Meters:
        """With the units' dispatched reactive power apart from the demand."""
        if not self._options.reactive:
            return meters
        given_mvar = self.units.reactive.generation_mvar(fed, own_mvar)
        return replace(meters, demand=meters.demand + 1j * given_mvar, generation_mvar=given_mvar)

    def meters_for(self, announced: Phasors) -> Meters:
        """Where no grid simulator runs, and this is the demand beyond the net's own."""
        demand_mw = (self.system.demand_mw + announced.real) * self.grid.energised
        none = np.zeros(len(demand_mw))
        return Meters(
            demand_mw.astype(complex), demand_mw, none, np.zeros(self.grid.end_node.shape)
        )

    def read(self, meters: Meters | None, method: Method, is_predicted: bool = False) -> Readings:
        """Without meters, the readings are of the announced demand."""
        if meters is None:
            judged, planned_on = self.feedback.predict(self.meters_for(self.announced))
            judged = replace(judged, end_load=None)
        elif is_predicted:
            judged, planned_on = self.feedback.predict(meters)
        else:
            judged, planned_on = self.feedback.read(meters, method, self.time)
        return Readings(self.by_formula(judged), self.by_formula(planned_on))

    @property
    def has_formula(self) -> bool:
        """Whether a reading follows the setpoints, though no grid simulator runs."""
        return self._options.is_dc or self.fleet.losses is not None

    def by_formula(self, reading: Reading) -> Reading:
        """Without an AC power flow, only its demand counts."""
        if self._options.is_ac:
            return reading
        reading = formulas.lossless(reading)
        fleet = self.fleet
        p_mw = self.units.p_mw
        if self._options.is_dc:
            return formulas.by_dc_flow(reading, self.system.circuit, fleet.by_node(p_mw))
        return formulas.by_kron(reading, fleet, p_mw) if fleet.losses else reading

    def watch_demand(self, before: Reading, reading: Reading, tolerance_mw: float) -> None:
        """For two power flows of one interval, between which no demand should move."""
        nodes = self.system.node
        dependence = self.system.circuit.dependence
        moved_mw = abs(reading.demand_mw - before.demand_mw)[nodes]
        if dependence:
            moved_mw[dependence.applies[nodes]] = 0
        if self._watches_demand and moved_mw.max() > 10 * tolerance_mw:
            self._watches_demand = False
            warn(
                f"The demand at {self.grid.node_name(nodes[np.argmax(moved_mw)])} changed between "
                f"the power flows of the interval at {self.time}. The results are for its last "
                "value. If an event feeds that bus beside a lasting value, the grid simulator has "
                "forgotten the event: feed it to another attribute."
            )
