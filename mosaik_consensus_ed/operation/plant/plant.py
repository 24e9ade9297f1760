"""The controlled system's state: all that changes from one interval to the next.

The `Plant` stands between the method and the grid. On the way out, it `adopt`s a method's proposal
and `send`s it. On the way in, it `take`s a grid simulator's `Measurement`, which gives `Meters`,
and `read`s those, which gives readings for the method. A resumed run restores the plant, and
nothing else.

A unit's *element* is its row in the net, and *own* power is what that gives by itself. The dispatch
reaches a setpoint by *feeding* the difference in at the unit's bus.

The *method* is the rule that finds setpoints. A *reading* is what it is told of one power flow, and
a *proposal* is its answer. A *node* is a bus of the grid model, in which buses that closed switches
join count as one. The *data sheet* is the grid as the given net describes it, with nothing learned.
The *stand-in* is the controller's copy of a grid simulator that cannot repeat its step.
"""

from dataclasses import replace

import numpy as np

from ...inputs.grids.devices import has_facts
from ...inputs.grids.power_system import PowerSystem
from ...model.arrays import Floats, Phasors
from ...model.clock import Calendar
from ...model.errors import listing, warn
from ...model.fleet import Fleet
from ...model.grid import Grid
from ...model.method import Method, Proposal, Reading
from ...model.record import Record
from ...settings import Options
from ..estimation.feedback import EstimatingFeedback
from . import formulas
from .exact import ExactFeedback
from .feedback import Feedback, Readings
from .forecasts import Forecasts
from .instruments import Instruments
from .measurement import Measurement, Meters
from .meter import after_demand_change
from .targets import Targets
from .units import Units

# A node that draws no more than this has no demand, but for rounding.
LEAST_DEMAND_MW = 1e-9
# A unit whose own power and feed add up to within this of its setpoint, as a share and in MW, has
# given exactly that setpoint. The difference is rounding.
SETPOINT_ROUNDING = 1e-12
# The user is warned if the demand at a unit's bus changes between two power flows of an interval by
# more than this many times the meters' tolerance.
MOVED_DEMAND_TOLERANCES = 10


class Plant:
    """The grid and its units: their setpoints, what was sent, and what the meters have shown."""

    def __init__(
        self, system: PowerSystem, options: Options, calendar: Calendar, switchable: bool
    ) -> None:
        """A grid simulator is `switchable` if it can switch elements and take voltage setpoints."""
        self.system = system
        self._options = options
        self._calendar = calendar
        self.step = 0
        """The number of the open interval."""
        self.units = Units(system, switchable, options, calendar.step_s / 3600)
        self.targets = Targets(system.units, self.units.stores, options.horizon > 1)
        self.forecasts = Forecasts(self.units, options.horizon, calendar)
        first_reading = self._start_units(switchable)
        self._instruments = Instruments(system, options.noise, options.angles)
        feedback_class = ExactFeedback if options.has_exact_meters else EstimatingFeedback
        self.feedback: Feedback = feedback_class(self.units, options, first_reading)
        self.has_demand = first_reading.demand_mw != 0
        """By node: whether it has ever had any demand."""
        self.announced = np.zeros(len(first_reading.demand_mw), dtype=complex)
        """Each node's demand beyond the net's own, as far as it is known beforehand."""
        initial_mw = np.array([unit.initial_p_mw for unit in system.units])
        commitments = self.units.commitments
        initial_mw[commitments.is_committable & ~commitments.was_on] = 0.0
        self._has_opened = False
        starts_at_minimum = np.isnan(initial_mw) & options.start_at_minimum
        self._ramp_start_mw: Floats | None = np.where(
            starts_at_minimum, self.units.p_mw, initial_mw
        )
        """What the next interval's ramps count from. None stands for the setpoints."""
        self.has_measured = False
        """Whether any power flow has been taken yet."""
        # A converter's draw follows the voltages, so it rightly moves within an interval.
        self._may_warn_of_moved_demand = not has_facts(system.net)
        self.send()

    def _start_units(self, switchable: bool) -> Reading:
        """Give the units their first setpoints, and return the reading that is expected of them."""
        units = self.units
        options = self._options
        reading = units.start(options.start_at_minimum, has_no_flow=not options.is_ac)
        if switchable or options.start_at_minimum:
            return reading
        # Other grid simulators than this package's cannot go back after a diverged power flow.
        have_setpoints_moved = units.move_to_convergent_start()
        if have_setpoints_moved:
            return replace(reading, generation_mw=units.fleet.by_node(units.p_mw))
        return reading

    @property
    def grid(self) -> Grid:
        """The grid by its data sheet, as it is switched now."""
        return self.system.circuit.grid

    @property
    def fleet(self) -> Fleet:
        """The units' costs and present limits, as arrays."""
        return self.units.fleet

    @property
    def time(self) -> str:
        """The open interval's start, as results and messages write it."""
        return self._calendar.label(self.step)

    # From one interval to the next

    def restore(self, p_mw: list[float], energy_mwh: list[float], demand_mw: float) -> None:
        """Take up an earlier run's last setpoints and stored energy, which met this demand."""
        units = self.units
        last = self.feedback.last
        units.stores.energy_mwh = np.array(energy_mwh, dtype=float)
        units.p_mw = np.array(p_mw)
        self._ramp_start_mw = None
        # The last reading still has the net's own demand, so a slack makes up the difference.
        generation_mw = self.fleet.by_node(units.p_mw)
        first_slack = np.argmax(self.grid.is_slack)
        generation_mw[first_slack] += last.demand_mw.sum() - demand_mw
        self.feedback.last = replace(last, generation_mw=generation_mw)
        self.send()

    def open(self, step: int, announced: Phasors | None) -> Phasors:
        """Begin the interval `step`, and return the change in each node's announced demand.

        If `announced` is None, the last announced demand stands.
        """
        if self._has_opened:
            self.units.commitments.on_h = self.units.commitments.on_h_after(self.fleet.running)
        self._has_opened = True
        ramp_start_mw = self.units.p_mw if self._ramp_start_mw is None else self._ramp_start_mw
        self.count_ramps_from(ramp_start_mw)
        self._ramp_start_mw = None
        self.step = step
        previously_announced = self.announced
        if announced is not None:
            self.announced = announced
        demand_change = self.announced - previously_announced
        self.feedback.open(demand_change, is_announced=announced is not None)
        return demand_change

    def conclude(self, record: Record) -> None:
        """End the interval with the energy that its record has in the stores.

        If the interval has no result, the stores are taken to have followed their setpoints.
        """
        stores = self.units.stores
        p_mw = self.units.p_mw if record.p_mw is None else record.p_mw
        energy_mwh = stores.after(p_mw) if record.energy_mwh is None else record.energy_mwh
        if energy_mwh is None:  # there are no stores
            return
        self.targets.conclude(p_mw, self.time)
        stores.energy_mwh = stores.within_limits(energy_mwh)
        if self.units.shedding.any and self._options.dispatches and record.step.get("unserved_mw"):
            self.targets.note_shedding()
        if self.is_last_interval:
            is_to_be_kept = stores.has_stated_final | self._options.dispatches
            self._warn_of_lacking_energy(stores.lacking_mwh(energy_mwh) * is_to_be_kept)

    @property
    def is_last_interval(self) -> bool:
        return self.step + 1 == self.forecasts.intervals

    def _warn_of_lacking_energy(self, lacking_mwh: Floats) -> None:
        """Warn of the stores that end the run this far short of their final energy."""
        names = [
            f"{self.system.units[position].id} ({lacking_mwh[position]:.4g} MWh)"
            for position in np.flatnonzero(lacking_mwh)
        ]
        if names:
            warn(f"The run ends with less than the final energy in {listing(names)}.")

    def note_outputs(self, p_mw: Floats) -> None:
        """Have the next interval's ramps count from these outputs, which may be off the plan."""
        self._ramp_start_mw = np.where(np.isfinite(p_mw), p_mw, self.units.p_mw)

    def count_ramps_from(self, p_mw: Floats) -> None:
        """Limit the next setpoints to what the units can reach from these in one interval."""
        self.units.count_ramps_from(p_mw, minutes=self._calendar.step_s / 60)

    def take_changed_system(self) -> None:
        """Bring limits, meters and feedback up to date after a change in the net or its units."""
        self.units.apply_limits()
        self._instruments = Instruments(self.system, self._options.noise, self._options.angles)
        self.feedback.take_changed_system()

    # From the method to the grid

    def adopt(self, proposal: Proposal) -> None:
        """Make a method's proposal the setpoints. A unit with NaN there keeps its setpoint."""
        units = self.units
        is_proposed = np.isfinite(proposal.p_mw)
        units.p_mw = self.fleet.clip(np.where(is_proposed, proposal.p_mw, units.p_mw))
        units.reactive.adopt(proposal.q_mvar, proposal.vm_pu)

    def send(self) -> None:
        """Fix what the next power flow gets, from the setpoints as they are now."""
        self.beyond_own = self.units.beyond_own()
        """By unit: the power that is to be added to its element's."""
        self.sent = self.units.sent(self.beyond_own)
        """By node: the power that the grid simulator is told to feed in for that."""
        self.voltages_pu = self.units.reactive.voltages_pu()
        """By element: its voltage setpoint."""

    def note_sent(self, beyond_own: Phasors) -> None:
        """Note the feeds that the last power flow really had, if they are not those of `send`."""
        if beyond_own is not self.beyond_own:
            self.beyond_own = beyond_own
            self.sent = self.units.sent(beyond_own)

    def given_mw(self) -> Floats:
        """By unit: what it gave in the last power flow. For a slack, its setpoint."""
        units = self.units
        given_mw = units.own_mw * self.system.element_is_on + self.beyond_own.real
        given_mw = np.where(self.grid.energised[self.system.node], given_mw, 0.0)
        is_at_setpoint = np.isclose(
            given_mw, units.p_mw, rtol=SETPOINT_ROUNDING, atol=SETPOINT_ROUNDING
        )
        return np.where(self.fleet.is_unfed | is_at_setpoint, units.p_mw, given_mw)

    def unsent_mw(self) -> Floats:
        """By node: how far the feed that was sent is from the one that the setpoints now need.

        It is infinite everywhere if a voltage setpoint has changed.
        """
        are_voltages_sent = self.units.reactive.voltages_pu() == self.voltages_pu
        unsent_mw = np.abs(self.units.sent() - self.sent)
        return unsent_mw if are_voltages_sent else unsent_mw + np.inf

    # From the grid to the method

    def expected(self, change: Phasors) -> Reading:
        """The reading that is expected after this change in each node's demand."""
        supplied_change = change * self.grid.energised
        last = self.feedback.last
        if last.voltage is not None:  # the loads' power factors may be new
            unit_yield = self.units.unit_yield(last.voltage)
            if unit_yield is not last.unit_yield:
                last = replace(last, unit_yield=unit_yield)
        return after_demand_change(last, supplied_change, self.grid, self.fleet.reactive)

    def foreseen(self, change: Phasors) -> Reading:
        """The reading that is expected after this change, with or without an AC power flow."""
        if self._options.is_ac:
            return self.expected(change)
        demand_mw = (self.system.demand_mw + self.announced.real) * self.grid.energised
        if self.has_measured and not change.any():  # only the meters tell a world's demand
            demand_mw = self.feedback.last.demand_mw
        return self.with_formula_flows(Reading(demand_mw, demand_mw, 0 * demand_mw))

    def take(self, measurement: Measurement, is_repeat: bool) -> Meters:
        """Turn a power flow's results into meters, and note what the units' elements gave.

        The units' limits may depend on what their elements gave, so apply the limits before the
        meters are `read`. `is_repeat` says that the interval has had a power flow with the same
        demand.
        """
        if not measurement.is_predicted:
            measurement = self.feedback.steadied(measurement, is_repeat)
        meters = self.meters_of(measurement, self.beyond_own)
        self.units.observe(measurement.own_mw, measurement.own_mvar, meters.released)
        self.has_demand |= abs(meters.demand.real) > LEAST_DEMAND_MW
        self.has_measured = True
        return self.with_dispatched_mvar(meters, self.beyond_own)

    def meters_of(self, measurement: Measurement, fed: Phasors) -> Meters:
        """The meters of a power flow in which `fed` was injected beside each unit's element."""
        return self._instruments.take(measurement, fed.real)

    def with_dispatched_mvar(
        self, meters: Meters, fed: Phasors, own_mvar: Floats | None = None
    ) -> Meters:
        """These meters with the dispatched reactive power as generation, and not in the demand."""
        if not self._options.reactive:
            return meters
        given_mvar = self.units.reactive.generation_mvar(fed, own_mvar)
        return replace(meters, demand=meters.demand + 1j * given_mvar, generation_mvar=given_mvar)

    def lossless_meters(self, announced: Phasors) -> Meters:
        """Make up lossless meters for this demand beyond the net's own, without a power flow."""
        demand_mw = (self.system.demand_mw + announced.real) * self.grid.energised
        return Meters(
            demand=demand_mw.astype(complex),
            generation_mw=demand_mw,
            device_loss_mw=np.zeros(len(demand_mw)),
            branch_current=np.zeros(self.grid.end_node.shape),
        )

    def read(self, meters: Meters | None, method: Method, is_predicted: bool = False) -> Readings:
        """Turn meters, or else the announced demand, into readings.

        With `is_predicted`, the meters come from the stand-in, so nothing is learned from them.
        """
        if meters is None:
            judged, planned_on = self.feedback.predict(self.lossless_meters(self.announced))
            judged = replace(judged, end_load=None)
        elif is_predicted:
            judged, planned_on = self.feedback.predict(meters)
        else:
            judged, planned_on = self.feedback.read(meters, method, self.time)
        return Readings(self.with_formula_flows(judged), self.with_formula_flows(planned_on))

    @property
    def has_formula(self) -> bool:
        """Whether a reading follows the setpoints, though no grid simulator runs."""
        return self._options.is_dc or self.fleet.losses is not None

    def with_formula_flows(self, reading: Reading) -> Reading:
        """Work out a reading's losses and flows from its demand, unless the dispatch is AC."""
        if self._options.is_ac:
            return reading
        reading = formulas.lossless(reading)
        fleet = self.fleet
        p_mw = self.units.p_mw
        if self._options.is_dc:
            return formulas.with_dc_flows(reading, self.system.circuit, fleet.by_node(p_mw))
        if fleet.losses:
            return formulas.with_kron_losses(reading, fleet, p_mw)
        return reading

    def warn_if_demand_moved(self, earlier: Reading, later: Reading, tolerance_mw: float) -> None:
        """Warn, once, if the demand at a unit's bus differs between two readings of an interval."""
        unit_nodes = self.system.node
        moved_mw = abs(later.demand_mw - earlier.demand_mw)[unit_nodes]
        if dependence := self.system.circuit.dependence:
            moved_mw[dependence.applies[unit_nodes]] = 0  # such a demand follows the setpoints
        most_mw = MOVED_DEMAND_TOLERANCES * tolerance_mw
        if self._may_warn_of_moved_demand and moved_mw.max() > most_mw:
            self._may_warn_of_moved_demand = False
            place = self.grid.node_name(unit_nodes[np.argmax(moved_mw)])
            warn(
                f"The demand at {place} changed between "
                f"the power flows of the interval at {self.time}. The results are for its last "
                "value. If an event feeds that bus beside a lasting value, the grid simulator has "
                "forgotten the event: feed it to another attribute."
            )
