"""Feedback from meters that err, or that give no angles.

No bus can then tell its branches' flows from the voltages. So the meters are held against a copy of
the grid, and the difference is averaged over buses and readings. What is learned of the branches
takes effect when the next interval begins. Until then, margins and offsets stand in for it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats, Phasors
from ...model.errors import warn
from ...model.grid import Correction, Grid, corrected
from ...model.limits import BAND_MARGIN_PU
from ...model.method import Method, Reading
from ...model.peeling import undetermined
from ...settings import Options
from ..plant.feedback import Feedback, Readings
from ..plant.measurement import Measurement, Meters
from ..plant.meter import at_top_of_range, moved_on
from ..plant.screening import Outvoted
from ..plant.units import Units
from .averages import Average, contradicts
from .flows import NUMBERS_IN_A_MESSAGE, Flows
from .grid_copy import GridCopy
from .holding import Holding, held
from .inference import Findings
from .learner import Learner
from .margins import BandMargins, LimitMargins, angle_margins_rad


class _State(NamedTuple):
    """The copy at the last reading."""

    sheet: Grid
    """The data sheet, with the voltages that were held then."""
    sent: Phasors
    voltage: Phasors
    variance_pu: Floats
    """By node: of the estimate of its real voltage."""
    time: str


class EstimatingFeedback(Feedback):
    def __init__(self, units: Units, options: Options, first: Reading) -> None:
        super().__init__(units, options, first)
        grid = units.grid
        noise = options.noise
        assert first.fixed is not None
        self._holding = Holding(first.demand_mw - 1j * first.fixed.imag, noise)
        self._copy = GridCopy(units)
        self._learner = Learner(grid, noise, options.angles, options.rounds_in_a_step)
        self._parameters = self._learner.parameters
        """Those that the copy and the plans have."""
        self._bands = BandMargins(grid, noise)
        self._limits = LimitMargins(grid, noise)
        self._angle_margin_rad: Floats | float = 0.0
        self._offsets = Average((2, grid.node_count))
        """Of the slacks' active power, and the holders' reactive power."""
        self._offsets_in_force = self._offsets.mean.copy()
        self._outvoted = Outvoted()
        self._correction: Correction | None = None
        self._state: _State | None = None
        self._is_at_work = False
        self._has_warned = bool(options.model_error)

    def take_changed_system(self) -> None:
        self._copy.take_changed_system()

    def open(self, change: Phasors, is_announced: bool) -> None:
        self._holding.open(change * self._units.grid.energised, is_announced)
        self._offsets.open_interval()
        if self._is_at_work or not self._options.has_mesh:
            return
        if self._state is not None:
            self._adopt_learning(self._state)
            self._state = None
        if self._options.angle_limits:
            self._angle_margin_rad = angle_margins_rad(
                self._units.grid, self._learner.reactance_doubt, self._options.noise
            )
        self._follow_margins(None)
        before = self.offset
        self._put_in_force(self._offsets.clear_mean)
        last = self.last
        fixed = None if last.fixed is None else last.fixed + before - self.offset
        self.last = replace(last, correction=self._correction, fixed=fixed)

    def _put_in_force(self, offsets: Floats) -> None:
        self._offsets_in_force = offsets
        self.offset = self._copy.as_shared(offsets[0]) + 1j * offsets[1]

    def learn(self, method: Method, is_at_work: bool = False) -> None:
        """Agents would never finish a plan whose branches and limits change with every step."""
        self._is_at_work = is_at_work and self._options.stepped

    def _adopt_learning(self, state: _State) -> None:
        """What the new parameters explain is taken off the biases and offsets."""
        branches = self._learner.correction(state.sheet)
        before = corrected(state.sheet, self._branches)
        after = corrected(state.sheet, branches)
        voltage = self._copy.solve(after, state.sent)
        if voltage is None:
            return
        self._warn_of_wrong_data(state)
        self._branches = branches
        self._parameters = self._learner.parameters
        self._correction = None
        self._bands.bias_pu = self._bands.bias_pu + abs(state.voltage) - abs(voltage)
        fall = abs(before.currents(state.voltage)) - abs(after.currents(voltage))
        self._limits.bias.mean += fall.mean(axis=0) * (self._limits.bias.variance > 0)
        less = before.injection(state.voltage) - after.injection(voltage)
        self._offsets.mean += np.array([less.real, less.imag]) * np.isfinite(self._offsets.variance)

    def _warn_of_wrong_data(self, state: _State) -> None:
        by_sheet = None if self._has_warned else self._copy.solve(state.sheet, state.sent)
        if by_sheet is None:
            return
        gap_pu = abs(abs(state.voltage) + self._bands.bias_pu - abs(by_sheet))
        is_clear = contradicts(gap_pu, state.variance_pu) & (gap_pu > BAND_MARGIN_PU)
        if is_clear.any():
            self._has_warned = True
            node = int((gap_pu * is_clear).argmax())
            warn(
                f"At {state.time}, the meters differ from the net that the dispatch was given, "
                f"most at {state.sheet.node_name(node)} ({gap_pu[node]:.2g} p.u.). The dispatch "
                "follows the meters."
            )

    def _follow_margins(self, voltage: Phasors | None) -> None:
        """With the copy's voltages for a reading, or with None as an interval begins."""
        grid = self._units.grid
        if self._options.voltage_limits:
            self._bands.follow(grid, voltage)
            self.figures = {"voltage_margin_pu": float(self._bands.caution_pu(grid).max())}
        if self._options.line_limits:
            room = None
            if voltage is not None:
                room = grid.limit - grid.loads(voltage, self.believed.currents(voltage))
            self._limits.follow(grid, self.unknown_flows, room)
        known = self._correction
        is_same = known and np.array_equal(known.limit_margin, self._limits.in_force)
        if is_same and known and np.array_equal(known.band_margin_pu, self._bands.in_force):
            return
        self._correction = replace(
            self._branches or Correction(np.ones(len(grid.branch_ids), dtype=complex)),
            limit_margin=self._limits.in_force,
            band_margin_pu=self._bands.in_force,
            angle_margin_rad=self._angle_margin_rad,
        )

    def steadied(self, measurement: Measurement, is_repeat: bool) -> Measurement:
        units = self._units
        system = units.system
        noise = self._options.noise
        is_known = ~system.is_balancing & (is_repeat | ~(units.is_capped_by_own | system.is_device))
        own_mw = np.where(
            is_known, held(units.own_mw, measurement.own_mw, noise), measurement.own_mw
        )
        own_mvar = measurement.own_mvar
        if own_mvar is not None:
            as_known = held(units.reactive.own_mvar, own_mvar, noise)
            own_mvar = np.where(is_known & ~system.is_holder, as_known, own_mvar)
        return replace(measurement, own_mw=own_mw, own_mvar=own_mvar)

    def predict(self, meters: Meters) -> Readings:
        self._holding.foresee(meters.demand)
        planned_on = self._reader.read(meters, self._correction)
        return Readings(self._with_biases(planned_on), planned_on)

    def _with_biases(self, reading: Reading) -> Reading:
        """From the copy's state to the real one, as far as that is known."""
        if reading.voltage is None or reading.end_load is None:
            return reading
        voltage = reading.voltage * (1 + self._bands.bias_pu / abs(reading.voltage))
        end_load = (reading.end_load + self._limits.bias.mean).clip(0) * self._units.grid.carrying
        return replace(reading, voltage=voltage, end_load=end_load, correction=self._branches)

    def check(self, meters: Meters, method: Method, time: str) -> tuple[Reading, Meters]:
        units = self._units
        planned_mw = units.fleet.by_node(units.p_mw)
        if meters.voltage is None or not self._options.is_ac:
            self._note_currents_alone(meters)
            meters = replace(meters, voltage=None)
            believed = self._holding.without_voltages(meters, planned_mw, self._copy.balances)
            return self._reader.read(believed, None), believed
        sheet = self._sheet_now(meters)
        blind = _blind(meters, sheet)
        meters, findings = self._learn(meters, sheet, method, time)
        believed = replace(
            meters,
            demand=self._holding.demand(meters),
            generation_mw=np.where(
                self._copy.balances | np.isnan(meters.generation_mw),
                planned_mw,
                meters.generation_mw,
            ),
            generation_mvar=np.nan_to_num(meters.generation_mvar) * ~sheet.holds_voltage,
        )
        grid = corrected(sheet, self._branches)
        voltage = self._copy.solve(grid, believed.sent)
        if voltage is None:
            return self._without_copy(believed, meters), meters
        if findings:
            bias_pu = np.abs(voltage) * np.expm1(findings.deviation[:, 0]) * sheet.energised
            self._bands.take(bias_pu, findings.variance)
            self._state = _State(sheet, believed.sent, voltage, findings.variance[:, 0], time)
        has_meter = np.isfinite(meters.branch_current[0])
        is_unknown = undetermined(sheet, has_meter, meters.has_power_meter)
        self._note_unknown_flows(is_unknown, has_voltages=True)
        if not self._is_at_work:
            self._follow_margins(voltage)
        believed = self._as_in_copy(believed, meters, grid, voltage)
        self.last = replace(self._reader.read(believed, self._correction), blind=blind)
        judged = self._with_biases(self.last)
        if findings and judged.voltage is not None:
            judged = replace(judged, voltage=judged.voltage * np.exp(1j * findings.deviation[:, 1]))
        return at_top_of_range(judged, self.unknown_flows), believed

    def read(self, meters: Meters, method: Method, time: str) -> Readings:
        judged, _ = self.check(meters, method, time)
        return Readings(judged, self._as_metered(self.last, meters))

    def _sheet_now(self, meters: Meters) -> Grid:
        """The data sheet, with the voltages that are held in this power flow."""
        grid = self._units.grid
        set_pu = self._units.reactive.setpoints[1]
        held_pu = np.where(np.isnan(set_pu), grid.held_vm_pu, set_pu)
        if meters.released is not None:
            held_pu = np.where(meters.released, 0.0, held_pu)
        return grid if (held_pu == grid.held_vm_pu).all() else replace(grid, held_vm_pu=held_pu)

    def _learn(
        self, meters: Meters, sheet: Grid, method: Method, time: str
    ) -> tuple[Meters, Findings | None]:
        """Returns the meters without those that were outvoted. No findings if the copy fails."""
        grid = corrected(sheet, self._branches)
        talking = method.talking()
        screened = self._screened(meters, grid, method)
        if screened is None:
            return meters, None
        self._outvoted.name_nodes("power", grid, screened.excess != 0, time)
        self._outvoted.name_branches(grid, screened.outvoted, time)
        meters = replace(
            meters,
            demand=meters.demand + screened.excess,
            branch_current=np.where(screened.outvoted, np.nan, meters.branch_current),
        )
        flows = screened
        if screened.excess.any():
            flows = self._flows(meters, grid, method) or screened
        findings = self._learner.learn(meters, flows, grid, self._parameters, talking)
        self._outvoted.name_nodes("voltage", grid, self._learner.outvoted, time)
        self._limits.take(flows)
        for messages, numbers in self._learner.traffic:
            method.count(messages, numbers)
        return meters, findings

    def _flows(
        self, meters: Meters, grid: Grid, method: Method, doubted: Phasors | float = 0.0
    ) -> Flows | None:
        """The meters against the copy, in which the nodes do not draw what is `doubted`."""
        sent, variance = self._holding.believed(meters)
        voltage = self._copy.solve(grid, sent + doubted)
        if voltage is None:
            return None
        flows = Flows(meters, grid, voltage, variance, self._options.noise, method.talking())
        method.count(flows.messages, NUMBERS_IN_A_MESSAGE)
        return flows

    def _screened(self, meters: Meters, grid: Grid, method: Method) -> Flows | None:
        """A power that is far off spoils the copy, so a suspect bus is also tried as planned."""
        flows = self._flows(meters, grid, method)
        surprise = self._holding.surprise(meters)
        if flows:
            far_end_is_odd = flows.is_unexplained[grid.end_node[::-1]] & method.talking()
            surprise *= flows.is_unexplained | (grid.count_at_nodes(far_end_is_odd) > 0)
        if not surprise.any():
            return flows
        as_planned = self._flows(meters, grid, method, surprise)
        return as_planned if as_planned and as_planned.excess.any() else flows

    def _as_in_copy(
        self, believed: Meters, metered: Meters, grid: Grid, voltage: Phasors
    ) -> Meters:
        """With the copy's voltages, and what slacks and holders give there, offsets included."""
        beyond = grid.injection(voltage) - believed.sent
        is_ours = grid.holds_voltage & self._units.fleet.reactive.is_dispatched & grid.energised
        is_free = np.array([self._copy.balances, is_ours])
        given = np.array([believed.generation_mw + beyond.real, beyond.imag])
        told = np.array(np.broadcast_arrays(metered.generation_mw, metered.generation_mvar))
        variance = (self._options.noise * np.hypot(*told)) ** 2 + np.square(metered.least_mva) / 100
        residual = np.where(is_free, told - given, np.nan)
        is_new = self._offsets.take(residual, np.tile(variance, (2, 1)))
        in_force = self._offsets_in_force
        is_new |= contradicts(self._offsets.mean - in_force, self._offsets.variance + variance)
        self._put_in_force(np.where(is_new, self._offsets.mean, in_force) * is_free)
        offset = np.array([self.offset.real, self.offset.imag])
        as_set = np.broadcast_arrays(believed.generation_mw, believed.generation_mvar)
        generation_mw, generation_mvar = np.where(is_free, given + offset, as_set)
        return replace(
            believed,
            demand=believed.demand - 1j * beyond.imag * (grid.holds_voltage & ~is_ours),
            generation_mw=generation_mw,
            generation_mvar=generation_mvar,
            voltage=voltage,
            branch_current=np.full(grid.end_node.shape, np.nan),
            has_power_meter=self._copy.balances | is_ours,
        )

    def _without_copy(self, believed: Meters, metered: Meters) -> Reading:
        """The copy has no state for these powers, so the last reading is moved on by them."""
        grid = self._units.grid
        last = self.last
        change = (believed.demand.real - last.demand_mw).astype(complex)
        self.last = replace(
            moved_on(last, change, grid, self._units.fleet.reactive),
            generation_mw=np.nan_to_num(metered.generation_mw),
            end_load=np.nan_to_num(metered.branch_current),
            is_forecast=False,
        )
        return self.last

    def _as_metered(self, reading: Reading, meters: Meters) -> Reading:
        """An agent reads its own meters. The copy adds what they do not show."""
        if reading.voltage is None or reading.current is None or meters.voltage is None:
            return reading
        grid = reading.applied_to(self._units.grid)
        has_meter = np.isfinite(meters.voltage) & ~(grid.is_inner | self._learner.outvoted)
        metered = np.where(has_meter, meters.voltage, reading.voltage)
        vm_pu = abs(np.where(grid.holds_voltage, reading.voltage, metered))
        angle_rad = np.angle(metered if self._options.angles else reading.voltage)
        with np.errstate(all="ignore"):
            scale = (meters.branch_current / abs(reading.current)).min(axis=0)
        current = reading.current * np.where(np.isfinite(scale), scale, 1.0)
        return replace(reading, voltage=vm_pu * np.exp(1j * angle_rad), current=current)


def _blind(meters: Meters, grid: Grid) -> Flags | None:
    """The nodes at which a meter has failed, if there are any."""
    assert meters.voltage is not None
    is_blind = np.isnan(meters.demand) & ~meters.lacks_power
    is_blind |= np.isnan(meters.voltage) & ~(meters.lacks_voltage | grid.is_inner)
    return is_blind if is_blind.any() else None
