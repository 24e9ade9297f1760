"""Feedback from meters that err, or that give no angles.

No bus can then tell its branches' flows from the voltages. So the meters are held against a *copy*
of the grid: the controller's own power flow, on the branches as they have been learned and the
powers that the buses believe. The difference is averaged over buses and readings. For each reading:

1. Wrong power and current meters are outvoted, and the buses learn from the rest.
2. Each bus settles on the demand that it believes, and the copy is solved for that.
3. The method plans on the copy's state, with *margins* on its limits.
4. The interval is judged on the copy's state plus the *biases*: what the real voltages and currents
   are thought to have beyond the copy's.

What is learned of the branches takes effect when the next interval begins. Until then the margins
allow for it, and so do the *offsets*: what slacks and voltage holders give beyond the copy. The
*sheet* is the grid by its data sheet, with nothing learned.

A *reading* is the meters' values from one power flow. A meter is *outvoted* if those around it
contradict it, and their values are used instead. The *method* is the rule that finds setpoints, and
a *margin* is what its plans take off a limit. A *band* is a bus's allowed range of voltage. A
*node* is a bus of the grid model, in which buses that closed switches join count as one. The
*stand-in* is the controller's copy of a grid simulator that cannot repeat its step.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats, Phasors
from ...model.errors import warn
from ...model.grid import Correction, Grid, corrected
from ...model.margins import BAND_MARGIN_PU
from ...model.method import Method, Reading
from ...model.peeling import undetermined
from ...settings import Options
from ..plant.feedback import Feedback, Readings
from ..plant.measurement import Measurement, Meters
from ..plant.meter import after_demand_change
from ..plant.outvoted import OutvotedMeters
from ..plant.units import Units
from ..plant.unknown_flows import at_top_of_range
from .averages import contradicts
from .flows import NUMBERS_IN_A_MESSAGE, Flows
from .grid_copy import GridCopy
from .holding import HeldDemand, held
from .inference import Findings
from .learner import ANGLE, MAGNITUDE, Learner
from .margins import BandMargins, LimitMargins, angle_margins_rad
from .offsets import Offsets


class _CopyState(NamedTuple):
    """The copy at the last reading from which anything was learned."""

    sheet: Grid
    """The data sheet, with the voltages that were held then."""
    sent: Phasors
    """By node: the power that it believed it sent."""
    voltage: Phasors
    voltage_variance: Floats
    """By node: the variance of the estimate of its real voltage, in p.u.²"""
    time: str


class EstimatingFeedback(Feedback):
    """Estimates the grid's state from all meters together, trusting no single one."""

    def __init__(self, units: Units, options: Options, first: Reading) -> None:
        super().__init__(units, options, first)
        grid = units.grid
        noise = options.noise
        assert first.fixed is not None
        self._held_demand = HeldDemand(first.demand_mw - 1j * first.fixed.imag, noise)
        self._copy = GridCopy(units)
        self._learner = Learner(grid, noise, options.angles, options.rounds_in_a_step)
        self._copy_parameters = self._learner.parameters
        """The branches' parameters in the copy and the plans, which lag behind the learner's."""
        self._band_margins = BandMargins(grid, noise)
        self._limit_margins = LimitMargins(grid, noise)
        self._angle_margin_rad: Floats | float = 0.0
        self._offsets = Offsets(grid.node_count, noise)
        self._outvoted = OutvotedMeters()
        self._plan_correction: Correction | None = None
        """The branches as learned, with the margins."""
        self._unadopted: _CopyState | None = None
        """The copy's last state, while the copy lacks what has been learned since. Else None."""
        self._are_agents_at_work = False
        # With `model_error`, the user has made the data wrong on purpose.
        self._may_warn_of_wrong_data = not options.model_error

    def take_changed_system(self) -> None:
        self._copy.take_changed_system()

    def learn(self, method: Method, is_at_work: bool = False) -> None:
        """Note whether the agents go on with their plan in the next interval.

        The learning itself is done in `check`. What is learned must wait to take effect, as agents
        would never finish a plan whose branches and limits change with every interval.
        """
        self._are_agents_at_work = is_at_work and self._options.stepped

    # As an interval begins

    def open(self, demand_change: Phasors, is_announced: bool) -> None:
        """Begin an interval, and put in force what the last ones have taught."""
        grid = self._units.grid
        self._held_demand.open(demand_change * grid.energised, is_announced)
        self._offsets.open_interval()
        if self._are_agents_at_work or not self._options.flows_matter:
            return
        if self._unadopted is not None:
            self._adopt_learned_branches(self._unadopted)
            self._unadopted = None
        if self._options.angle_limits:
            self._angle_margin_rad = angle_margins_rad(
                grid, self._learner.reactance_doubt, self._options.noise
            )
        self._update_margins(None)
        earlier_offset = self.offset
        self._offsets.adopt_significant()
        self._publish_offsets()
        # The interval's first plan starts from the last reading, which must therefore fit all this.
        last = self.last
        fixed = None if last.fixed is None else last.fixed + earlier_offset - self.offset
        self.last = replace(last, correction=self._plan_correction, fixed=fixed)

    def _publish_offsets(self) -> None:
        """Set `offset` from the offsets in force, with the active ones shared as the slack is."""
        offset_mw, offset_mvar = self._offsets.in_force
        self.offset = self._copy.as_shared(offset_mw) + 1j * offset_mvar

    def _adopt_learned_branches(self, state: _CopyState) -> None:
        """Give the copy the learner's parameters, and take what they explain off the corrections.

        Nothing changes if the copy has no solution with them.
        """
        branches = self._learner.correction(state.sheet)
        old_grid = corrected(state.sheet, self._learned_branches)
        new_grid = corrected(state.sheet, branches)
        old_voltage = state.voltage
        new_voltage = self._copy.solve(new_grid, state.sent)
        if new_voltage is None:
            return
        if self._may_warn_of_wrong_data:
            self._warn_of_wrong_data(state)
        self._learned_branches = branches
        self._copy_parameters = self._learner.parameters
        self._plan_correction = None

        bands = self._band_margins
        bands.bias_pu = bands.bias_pu + abs(old_voltage) - abs(new_voltage)
        current_bias = self._limit_margins.bias
        current_fall = abs(old_grid.currents(old_voltage)) - abs(new_grid.currents(new_voltage))
        current_bias.mean += current_fall.mean(axis=0) * (current_bias.variance > 0)
        injection_fall = old_grid.injection(old_voltage) - new_grid.injection(new_voltage)
        self._offsets.follow_new_model(injection_fall)

    def _warn_of_wrong_data(self, state: _CopyState) -> None:
        """Warn, once, if the estimated voltages clearly differ from the data sheet's."""
        sheet_voltage = self._copy.solve(state.sheet, state.sent)
        if sheet_voltage is None:
            return
        gap_pu = abs(abs(state.voltage) + self._band_margins.bias_pu - abs(sheet_voltage))
        is_clear = contradicts(gap_pu, state.voltage_variance) & (gap_pu > BAND_MARGIN_PU)
        if is_clear.any():
            self._may_warn_of_wrong_data = False
            node = int((gap_pu * is_clear).argmax())
            warn(
                f"At {state.time}, the meters differ from the net that the dispatch was given, "
                f"most at {state.sheet.node_name(node)} ({gap_pu[node]:.2g} p.u.). The dispatch "
                "follows the meters."
            )

    def _update_margins(self, voltage: Phasors | None) -> None:
        """Update the plans' margins: at the copy's voltages, or with None as an interval begins."""
        grid = self._units.grid
        bands = self._band_margins
        limits = self._limit_margins
        if self._options.voltage_limits:
            bands.follow(grid, voltage)
            self.figures = {"voltage_margin_pu": float(bands.caution_pu(grid).max())}
        if self._options.line_limits:
            room = None
            if voltage is not None:
                room = grid.limit - grid.loads(voltage, self.believed.currents(voltage))
            limits.follow(grid, self.unknown_flows, room)
        if self._has_margins_in_force(self._plan_correction):
            return  # corrected grids are cached by their correction, so keep the same one
        branches = self._learned_branches
        if branches is None:
            branches = Correction(series_factor=np.ones(len(grid.branch_ids), dtype=complex))
        self._plan_correction = replace(
            branches,
            limit_margin=limits.in_force,
            band_margin_pu=bands.in_force,
            angle_margin_rad=self._angle_margin_rad,
        )

    def _has_margins_in_force(self, correction: Correction | None) -> bool:
        """Whether a correction has the present margins on the branches' limits and the bands."""
        return (
            correction is not None
            and np.array_equal(correction.limit_margin, self._limit_margins.in_force)
            and np.array_equal(correction.band_margin_pu, self._band_margins.in_force)
        )

    # For each power flow

    def steadied(self, measurement: Measurement, is_repeat: bool) -> Measurement:
        """Take the noise off the outputs that the units' elements are known to give.

        A slack's output is never known. An output that may vary, such as a wind farm's, is known
        only from an earlier power flow of the same interval, which `is_repeat` says there has been.
        """
        units = self._units
        system = units.system
        noise = self._options.noise
        may_vary = units.is_capped_by_own | system.is_device
        is_known = ~system.is_balancing & (is_repeat | ~may_vary)
        as_known_mw = held(units.own_mw, measurement.own_mw, noise)
        own_mw = np.where(is_known, as_known_mw, measurement.own_mw)
        own_mvar = measurement.own_mvar
        if own_mvar is not None:
            as_known_mvar = held(units.reactive.own_mvar, own_mvar, noise)
            own_mvar = np.where(is_known & ~system.is_holder, as_known_mvar, own_mvar)
        return replace(measurement, own_mw=own_mw, own_mvar=own_mvar)

    def predict(self, meters: Meters) -> Readings:
        """Read meters of the stand-in, or of the announced demand, as a forecast to hold to."""
        self._held_demand.take_forecast(meters.demand)
        planned_on = self._reader.read(meters, self._plan_correction)
        return Readings(self._with_biases(planned_on), planned_on)

    def read(self, meters: Meters, method: Method, time: str) -> Readings:
        judged, _ = self.check(meters, method, time)
        return Readings(judged, self._with_own_meters(self.last, meters))

    def check(self, meters: Meters, method: Method, time: str) -> tuple[Reading, Meters]:
        """Learn from the real grid's meters. Returns the reading to judge, and the believed meters.

        The reading to plan on is left in `last`.
        """
        planned_mw = self._units.fleet.by_node(self._units.p_mw)
        if meters.voltage is None or not self._options.is_ac:
            return self._check_currents_alone(meters, planned_mw)
        sheet = self._sheet_as_held(meters)
        blind = _nodes_with_failed_meters(meters, sheet)
        meters, findings = self._screen_and_learn(meters, sheet, method, time)

        believed = self._believed_powers(meters, planned_mw, sheet)
        copy_grid = corrected(sheet, self._learned_branches)
        voltage = self._copy.solve(copy_grid, believed.sent)
        if voltage is None:
            return self._read_without_copy(believed, meters), meters

        if findings:
            bias_share = np.expm1(findings.deviation[:, MAGNITUDE])
            bias_pu = np.abs(voltage) * bias_share * sheet.energised
            self._band_margins.take(bias_pu, findings.variance)
            newest_variance = findings.variance[:, 0]
            self._unadopted = _CopyState(sheet, believed.sent, voltage, newest_variance, time)
        has_current_meter = np.isfinite(meters.branch_current[0])
        is_unknown = undetermined(sheet, has_current_meter, meters.has_power_meter)
        self._note_unknown_flows(is_unknown, has_voltages=True)
        if not self._are_agents_at_work:
            self._update_margins(voltage)

        believed = self._with_state_of_copy(believed, meters, copy_grid, voltage)
        self.last = replace(self._reader.read(believed, self._plan_correction), blind=blind)
        return self._as_judged(self.last, findings), believed

    def _check_currents_alone(self, meters: Meters, planned_mw: Floats) -> tuple[Reading, Meters]:
        """Do `check` without voltages. Nothing is learned, and values are only held steady."""
        self._note_unmetered_transformers(meters)
        meters = replace(meters, voltage=None)
        believed = self._held_demand.take_currents_alone(meters, planned_mw, self._copy.balances)
        return self._reader.read(believed, None), believed

    def _sheet_as_held(self, meters: Meters) -> Grid:
        """The data sheet, with the voltages that are held in this power flow."""
        grid = self._units.grid
        set_pu = self._units.reactive.setpoints[1]
        held_pu = np.where(np.isnan(set_pu), grid.held_vm_pu, set_pu)
        if meters.released is not None:
            held_pu = np.where(meters.released, 0.0, held_pu)
        if (held_pu == grid.held_vm_pu).all():
            return grid
        return replace(grid, held_vm_pu=held_pu)

    # Step 1: screening and learning

    def _screen_and_learn(
        self, meters: Meters, sheet: Grid, method: Method, time: str
    ) -> tuple[Meters, Findings | None]:
        """Outvote wrong meters, and learn from the others.

        Returns the meters with wrong powers and currents replaced, and what was found. There are no
        findings if the copy has no solution.
        """
        copy_grid = corrected(sheet, self._learned_branches)
        talking = method.talking()
        flows = self._screened_flows(meters, copy_grid, method)
        if flows is None:
            return meters, None
        self._outvoted.warn_of_nodes("power", copy_grid, flows.power_error != 0, time)
        self._outvoted.warn_of_branches(copy_grid, flows.is_current_outvoted, time)
        meters = replace(
            meters,
            demand=meters.demand + flows.power_error,
            branch_current=np.where(flows.is_current_outvoted, np.nan, meters.branch_current),
        )
        if flows.power_error.any():  # the copy has run on a wrong power
            flows = self._compare_with_copy(meters, copy_grid, method) or flows
        findings = self._learner.learn(meters, flows, copy_grid, self._copy_parameters, talking)
        self._outvoted.warn_of_nodes("voltage", copy_grid, self._learner.outvoted, time)
        self._limit_margins.take(flows)
        for traffic in self._learner.traffic:
            method.count(traffic.messages, traffic.numbers_in_each)
        return meters, findings

    def _screened_flows(self, meters: Meters, copy_grid: Grid, method: Method) -> Flows | None:
        """Compare the meters with the copy in the way that best shows a wrong power.

        A power that is far off spoils the copy. So a suspect bus is also tried with the demand that
        it planned on, and that comparison counts if it outvotes a power.
        """
        flows = self._compare_with_copy(meters, copy_grid, method)
        suspect_demand = self._held_demand.surprise(meters)
        if flows:
            # An unexpected demand is suspect only at a bus whose meters do not add up, or at a
            # neighbour of such a bus.
            far_end_is_odd = flows.is_unexplained[copy_grid.end_node[::-1]] & method.talking()
            has_odd_neighbour = copy_grid.count_at_nodes(far_end_is_odd) > 0
            suspect_demand *= flows.is_unexplained | has_odd_neighbour
        if not suspect_demand.any():
            return flows
        as_planned = self._compare_with_copy(meters, copy_grid, method, suspect_demand)
        if as_planned and as_planned.power_error.any():
            return as_planned
        return flows

    def _compare_with_copy(
        self, meters: Meters, copy_grid: Grid, method: Method, left_out: Phasors | float = 0.0
    ) -> Flows | None:
        """Solve the copy without the demand that is `left_out`, and hold the meters against it.

        Returns None if the copy has no solution.
        """
        sent, sent_variance = self._held_demand.believed_injection(meters)
        voltage = self._copy.solve(copy_grid, sent + left_out)
        if voltage is None:
            return None
        noise = self._options.noise
        flows = Flows(meters, copy_grid, voltage, sent_variance, noise, method.talking())
        method.count(flows.messages, NUMBERS_IN_A_MESSAGE)
        return flows

    # Step 2: the state that is believed

    def _believed_powers(self, meters: Meters, planned_mw: Floats, sheet: Grid) -> Meters:
        """Weigh in the metered demand, and return the meters with the powers that the copy gets.

        The copy itself finds a slack's active power and a voltage holder's reactive power.
        """
        takes_plan = self._copy.balances | np.isnan(meters.generation_mw)
        return replace(
            meters,
            demand=self._held_demand.take(meters),
            generation_mw=np.where(takes_plan, planned_mw, meters.generation_mw),
            generation_mvar=np.nan_to_num(meters.generation_mvar) * ~sheet.holds_voltage,
        )

    def _with_state_of_copy(
        self, believed: Meters, metered: Meters, copy_grid: Grid, voltage: Phasors
    ) -> Meters:
        """Complete the believed meters with the copy's voltages, and update the offsets.

        Slacks and voltage holders give what they do in the copy, plus their offsets.
        """
        found_by_copy = copy_grid.injection(voltage) - believed.sent
        is_dispatched = self._units.fleet.reactive.is_dispatched
        is_dispatched_holder = copy_grid.holds_voltage & is_dispatched & copy_grid.energised
        # These arrays have a row for active power, and one for reactive.
        is_free = np.array([self._copy.balances, is_dispatched_holder])
        given_in_copy = np.array([believed.generation_mw + found_by_copy.real, found_by_copy.imag])
        self._offsets.take(metered, given_in_copy, is_free)
        self._publish_offsets()
        offset = np.array([self.offset.real, self.offset.imag])
        as_believed = np.broadcast_arrays(believed.generation_mw, believed.generation_mvar)
        generation_mw, generation_mvar = np.where(is_free, given_in_copy + offset, as_believed)
        # Reactive power that is not dispatched counts against the demand.
        is_other_holder = copy_grid.holds_voltage & ~is_dispatched_holder
        return replace(
            believed,
            demand=believed.demand - 1j * found_by_copy.imag * is_other_holder,
            generation_mw=generation_mw,
            generation_mvar=generation_mvar,
            voltage=voltage,
            branch_current=np.full(copy_grid.end_node.shape, np.nan),
            has_power_meter=self._copy.balances | is_dispatched_holder,
        )

    def _read_without_copy(self, believed: Meters, metered: Meters) -> Reading:
        """Move the last reading on to the believed demand, for which the copy has no solution."""
        demand_change = (believed.demand.real - self.last.demand_mw).astype(complex)
        moved_on = after_demand_change(
            self.last, demand_change, self._units.grid, self._units.fleet.reactive
        )
        self.last = replace(
            moved_on,
            generation_mw=np.nan_to_num(metered.generation_mw),
            end_load=np.nan_to_num(metered.branch_current),
            is_forecast=False,
        )
        return self.last

    # Steps 3 and 4: the reading to plan on, and the one to judge

    def _with_own_meters(self, reading: Reading, meters: Meters) -> Reading:
        """Put each agent's own metered voltage and currents into a reading of the copy's state.

        The copy's values stay for all that those meters do not show.
        """
        if reading.voltage is None or reading.current is None or meters.voltage is None:
            return reading
        grid = reading.applied_to(self._units.grid)
        has_meter = np.isfinite(meters.voltage) & ~(grid.is_inner | self._learner.outvoted)
        metered_voltage = np.where(has_meter, meters.voltage, reading.voltage)
        vm_pu = abs(np.where(grid.holds_voltage, reading.voltage, metered_voltage))
        angle_rad = np.angle(metered_voltage if self._options.angles else reading.voltage)
        with np.errstate(all="ignore"):
            metered_over_copy = (meters.branch_current / abs(reading.current)).min(axis=0)
        current = reading.current * np.where(np.isfinite(metered_over_copy), metered_over_copy, 1.0)
        return replace(reading, voltage=vm_pu * np.exp(1j * angle_rad), current=current)

    def _as_judged(self, reading: Reading, findings: Findings | None) -> Reading:
        """Turn a reading of the copy's state into the best estimate of the real one."""
        judged = self._with_biases(reading)
        if findings and judged.voltage is not None:
            angle_bias_rad = findings.deviation[:, ANGLE]
            judged = replace(judged, voltage=judged.voltage * np.exp(1j * angle_bias_rad))
        return at_top_of_range(judged, self.unknown_flows)

    def _with_biases(self, reading: Reading) -> Reading:
        """Add the biases to a reading's voltage magnitudes and loads, and drop its margins."""
        if reading.voltage is None or reading.end_load is None:
            return reading
        voltage = reading.voltage * (1 + self._band_margins.bias_pu / abs(reading.voltage))
        end_load = (reading.end_load + self._limit_margins.bias.mean).clip(0)
        return replace(
            reading,
            voltage=voltage,
            end_load=end_load * self._units.grid.carrying,
            correction=self._learned_branches,
        )


def _nodes_with_failed_meters(meters: Meters, grid: Grid) -> Flags | None:
    """The nodes that have a power or voltage meter which shows nothing. None if there are none."""
    assert meters.voltage is not None
    has_failed = np.isnan(meters.demand) & ~meters.lacks_power
    has_failed |= np.isnan(meters.voltage) & ~(meters.lacks_voltage | grid.is_inner)
    return has_failed if has_failed.any() else None
