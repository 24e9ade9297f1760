"""From what a bus's own meters show, and its model of its own branches, to its reading."""

from dataclasses import replace

import numpy as np

from ...model.arrays import Flags, Floats, Phasors
from ...model.grid import Correction, Grid, corrected
from ...model.method import Reading
from ...model.reactive import ReactiveRange
from .learning import UNKNOWN_SHARE
from .measurement import Comparison, Meters
from .units import Units


class Reader:
    """A node with a missing measurement keeps its last values, and is marked blind."""

    def __init__(self, units: Units, last: Reading) -> None:
        self._units = units
        self.last = last
        self._branch_loss_mw = np.zeros(len(units.grid.branch_ids))

    def read(
        self, meters: Meters, correction: Correction | None, known: Comparison | None = None
    ) -> Reading:
        """`known` may be these meters against the grid with this correction."""
        grid, last = corrected(self._units.grid, correction), self.last
        compared = None if meters.voltage is None else known or Comparison(meters, grid)
        if compared:
            voltage, current = compared.voltage, compared.metered_current
            branch_loss_mw, other_loss_mw = _losses_mw(compared)
            end_load, unknown = grid.loads(voltage, compared.real_current()), abs(voltage)
        else:
            # Equation 27.
            is_told = grid.is_line | np.isfinite(meters.branch_current)
            end_load = np.where(is_told & grid.carrying, meters.branch_current, 0.0)
            branch_loss_mw = grid.resistance * end_load[0] ** 2 * grid.is_line
            other_loss_mw = 0 * meters.generation_mw
            unknown = grid.shared_between_ends(branch_loss_mw)
        demand_mw, generation_mw = meters.demand.real, meters.generation_mw
        is_seen = np.isfinite(demand_mw + unknown)
        if (blind := None if is_seen.all() else ~is_seen) is not None:
            demand_mw = np.where(blind, last.demand_mw, demand_mw)
            generation_mw = _or_else(generation_mw, last.generation_mw)
            branch_loss_mw = _or_else(branch_loss_mw, self._branch_loss_mw)
            end_load, other_loss_mw = _or_else(end_load, 0.0), _or_else(other_loss_mw, 0.0)
        self._branch_loss_mw = branch_loss_mw
        self.last = Reading(
            demand_mw,
            generation_mw,
            grid.shared_between_ends(branch_loss_mw) + other_loss_mw + meters.device_loss_mw,
            blind=blind,
            end_load=end_load,
            correction=correction,
        )
        if compared:
            sent = compared.sent
            if blind is not None:
                voltage = _or_else(voltage, 1.0 if last.voltage is None else last.voltage)
                current = _or_else(current, 0.0 if last.current is None else last.current)
                sent = _or_else(sent, grid.injection(voltage, current))
            self.last = self._with_flows(meters, voltage, current, sent)
        return self.last

    def _with_flows(
        self, meters: Meters, voltage: Phasors, current: Phasors, sent: Phasors
    ) -> Reading:
        """`sent` less the units is the fixed injection, so that covers any device and offset."""
        units, reactive, vm_pu = self._units, self._units.fleet.reactive, np.abs(voltage)
        load_admittance = None
        if dependence := units.system.circuit.dependence:
            by_p, by_q = dependence.relative_slope(vm_pu) / (2 * vm_pu)
            load_admittance = -by_p * meters.sent.real + 1j * by_q * meters.sent.imag
            load_admittance = np.nan_to_num(load_admittance)
            sent = sent + load_admittance.conj() * vm_pu**2
        reading = replace(
            self.last,
            voltage=voltage,
            current=current,
            generation_mvar=meters.generation_mvar,
            released=None if meters.released is None else meters.released & ~reactive.sets_voltage,
            load_admittance=load_admittance,
            unit_yield=units.feed.unit_yield(
                voltage, units.fleet.range_mw, units.reactive.power_factors
            ),
        )
        grid = reading.applied_to(units.grid)
        given = grid.unit_yield * reading.generation_mw + 1j * reading.generation_mvar
        fixed = (sent - given) * grid.energised
        return replace(reading, fixed=np.where(reactive.is_unlimited(grid), fixed.real, fixed))


def _losses_mw(compared: Comparison) -> tuple[Floats, Floats]:
    """By branch, and by node. With the offsets, they add up to the measured losses."""
    grid = compared.grid
    voltage = compared.voltage
    shunt_mw = grid.energised * grid.shunt.real * (voltage * voltage.conj()).real
    entering_mw = grid.end_powers(voltage, compared.current).real
    return entering_mw.sum(axis=0), shunt_mw + compared.offset.real


def at_top_of_range(reading: Reading, unknown_flows: Flags) -> Reading:
    """With the most that these branches plausibly carry."""
    if reading.end_load is None or not unknown_flows.any():
        return reading
    return replace(reading, end_load=reading.end_load * (1 + UNKNOWN_SHARE * unknown_flows))


def room_for_range(grid: Grid, unknown_flows: Flags) -> Floats:
    """By branch end: the margin with which the top of that range is at the limit."""
    limit = np.nan_to_num(grid.limit, posinf=0)
    return unknown_flows * limit * UNKNOWN_SHARE / (1 + UNKNOWN_SHARE)


def _or_else(values: np.ndarray | float, fallback: np.ndarray | float) -> np.ndarray:
    return np.where(np.isfinite(values), values, fallback)


def moved_on(last: Reading, change: Phasors, grid: Grid, reactive: ReactiveRange) -> Reading:
    """What each node expects to read, after this change in its own demand."""
    on, fixed = grid.energised, last.fixed
    if fixed is not None:
        fixed = fixed - change
        fixed = np.where(reactive.is_unlimited(last.applied_to(grid)), fixed.real, fixed) * on
    return replace(
        last,
        demand_mw=(last.demand_mw + change.real) * on,
        generation_mw=(last.generation_mw + change.real) * on,
        fixed=fixed,
        is_forecast=True,
    )
