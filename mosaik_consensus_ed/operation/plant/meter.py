"""Makes the `Reading` that a method is told, from the meters and the model of the branches.

Each bus uses only its own meters and its own branches. With voltages, the losses follow from the AC
equations. With currents alone, each line loses R·I². A node whose measurement is missing is
*blind*, and keeps its last values.

A *reading* is what the *method*, the rule that finds setpoints, is told of one power flow. A *node*
is a bus of the grid model, in which buses that closed switches join count as one. A *correction* is
what has been learned of the branches, with any margins on their limits. A node's *fixed* injection
is what it injects apart from what is dispatched. Arrays by *branch end* have shape (2, branches),
with the from ends in row 0.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats, Phasors
from ...model.grid import Correction, Grid, corrected
from ...model.method import Reading
from ...model.reactive import ReactiveRange
from .measurement import Comparison, Meters
from .units import Units


class _Losses(NamedTuple):
    """The losses and loads that follow from the meters. NaN where a meter's value is missing."""

    branch_mw: Floats
    node_mw: Floats
    """What is lost at the nodes themselves."""
    end_load: Floats
    """By branch end: its current or its apparent power, whichever its rating limits."""
    nan_if_blind: Floats
    """By node: NaN if a measurement that its losses need is missing. Its size means nothing."""


class Reader:
    """Turns one set of meters after another into readings, and fills gaps from the last one."""

    def __init__(self, units: Units, last: Reading) -> None:
        self._units = units
        self.last = last
        self._last_branch_loss_mw = np.zeros(len(units.grid.branch_ids))

    def read(
        self, meters: Meters, correction: Correction | None, compared: Comparison | None = None
    ) -> Reading:
        """Make the reading of these meters, for the grid with this correction.

        A caller that has already compared the two may pass that as `compared`, to save the work.
        """
        grid = corrected(self._units.grid, correction)
        if meters.voltage is None:
            losses = _losses_by_currents(meters, grid)
            self.last = self._read_powers(meters, losses, grid, correction)
            return self.last
        compared = compared or Comparison(meters, grid)
        losses = _losses_by_voltages(compared, grid)
        reading = self._read_powers(meters, losses, grid, correction)
        voltage = compared.voltage
        current = compared.metered_current
        sent = compared.sent
        if reading.blind is not None:
            last = self.last
            voltage = _or_else(voltage, 1.0 if last.voltage is None else last.voltage)
            current = _or_else(current, 0.0 if last.current is None else last.current)
            sent = _or_else(sent, grid.injection(voltage, current))
        self.last = self._with_phasors(reading, meters, voltage, current, sent)
        return self.last

    def _read_powers(
        self, meters: Meters, losses: _Losses, grid: Grid, correction: Correction | None
    ) -> Reading:
        """Make a reading of demand, generation and losses, with the last values at blind nodes."""
        demand_mw = meters.demand.real
        generation_mw = meters.generation_mw
        branch_loss_mw = losses.branch_mw
        node_loss_mw = losses.node_mw
        end_load = losses.end_load
        is_measured = np.isfinite(demand_mw + losses.nan_if_blind)
        blind: Flags | None = None
        if not is_measured.all():
            blind = ~is_measured
            demand_mw = np.where(blind, self.last.demand_mw, demand_mw)
            generation_mw = _or_else(generation_mw, self.last.generation_mw)
            branch_loss_mw = _or_else(branch_loss_mw, self._last_branch_loss_mw)
            node_loss_mw = _or_else(node_loss_mw, 0.0)
            end_load = _or_else(end_load, 0.0)
        self._last_branch_loss_mw = branch_loss_mw
        loss_mw = grid.shared_between_ends(branch_loss_mw) + node_loss_mw + meters.device_loss_mw
        return Reading(
            demand_mw, generation_mw, loss_mw, blind=blind, end_load=end_load, correction=correction
        )

    def _with_phasors(
        self, reading: Reading, meters: Meters, voltage: Phasors, current: Phasors, sent: Phasors
    ) -> Reading:
        """Add the voltages and currents to a reading, and what follows from them.

        `sent` is what the model has each node send at these voltages. That, less what the units
        give, is the node's fixed injection. So this covers any device, and any error of the model.
        """
        units = self._units
        reactive = units.fleet.reactive
        load_admittance = None
        if dependence := units.system.circuit.dependence:
            # Demand that depends on the voltage counts as a shunt with the same slope dS/dV.
            vm_pu = np.abs(voltage)
            active_slope, reactive_slope = dependence.relative_slope(vm_pu) / (2 * vm_pu)
            load_admittance = np.nan_to_num(
                -active_slope * meters.sent.real + 1j * reactive_slope * meters.sent.imag
            )
            sent = sent + load_admittance.conj() * vm_pu**2
        released = None if meters.released is None else meters.released & ~reactive.sets_voltage
        reading = replace(
            reading,
            voltage=voltage,
            current=current,
            generation_mvar=meters.generation_mvar,
            released=released,
            load_admittance=load_admittance,
            unit_yield=units.unit_yield(voltage),
        )
        grid = reading.applied_to(units.grid)
        given_by_units = reading.generation_mw + 1j * reading.generation_mvar
        if np.ndim(reading.unit_yield):
            unit_mw = _or_else(np.asarray(meters.unit_mw), units.p_mw)
            given_by_units += units.fleet.injection(unit_mw, reading.unit_yield - 1)
        fixed = (sent - given_by_units) * grid.energised
        return replace(reading, fixed=_without_free_mvar(fixed, grid, reactive))


def _losses_by_voltages(compared: Comparison, grid: Grid) -> _Losses:
    """Work out the losses from the AC equations at the measured voltages.

    A node's own loss is that of its shunt, plus the power that its meters show it to send beyond
    the model. So all losses add up to the measured losses.
    """
    model = compared.grid
    voltage = compared.voltage
    shunt_mw = model.energised * model.shunt.real * (voltage * voltage.conj()).real
    entering_mw = model.end_powers(voltage, compared.current).real
    return _Losses(
        branch_mw=entering_mw.sum(axis=0),
        node_mw=shunt_mw + compared.offset.real,
        end_load=grid.loads(voltage, compared.real_current()),
        nan_if_blind=np.abs(voltage),
    )


def _losses_by_currents(meters: Meters, grid: Grid) -> _Losses:
    """Work out each line's loss as R·I², which is equation 27 of Binetti et al."""
    # A line always has a meter, so NaN there is a fault. A transformer may have none.
    has_meter = grid.is_line | np.isfinite(meters.branch_current)
    current = np.where(has_meter & grid.carrying, meters.branch_current, 0.0)
    branch_loss_mw = grid.resistance * current[0] ** 2 * grid.is_line
    return _Losses(
        branch_mw=branch_loss_mw,
        node_mw=0 * meters.generation_mw,
        end_load=current,
        nan_if_blind=grid.shared_between_ends(branch_loss_mw),
    )


def _or_else(values: np.ndarray, fallback: np.ndarray | float) -> np.ndarray:
    """These values, with the fallback for each one that is not finite."""
    return np.where(np.isfinite(values), values, fallback)


def _without_free_mvar(fixed: Phasors, grid: Grid, reactive: ReactiveRange) -> Phasors:
    """Drop a fixed injection's reactive power where a generator gives whatever is needed."""
    return np.where(reactive.is_unlimited(grid), fixed.real, fixed)


def after_demand_change(
    last: Reading, demand_change: Phasors, grid: Grid, reactive: ReactiveRange
) -> Reading:
    """What each node expects to read after this change in its own demand, losses unchanged."""
    energised = grid.energised
    fixed = None
    if last.fixed is not None:
        changed = last.fixed - demand_change
        fixed = _without_free_mvar(changed, last.applied_to(grid), reactive) * energised
    return replace(
        last,
        demand_mw=(last.demand_mw + demand_change.real) * energised,
        generation_mw=(last.generation_mw + demand_change.real) * energised,
        fixed=fixed,
        is_forecast=True,
    )
