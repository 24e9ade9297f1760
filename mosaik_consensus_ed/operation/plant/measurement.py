"""From a grid simulator's outputs to what the meters at each node and branch show."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...inputs.grids.devices import has_facts
from ...inputs.grids.flow_options import flow_options
from ...inputs.grids.flows import HOLDER_ROUNDING_MVAR, TOLERANCE_PU
from ...inputs.grids.power_system import PowerSystem
from ...model.arrays import Flags, Floats, Phasors, phasors, sum_by
from ...model.grid import Grid

# A voltage this near its setpoint is held.
HELD_PU = 1e-9
# A meter and the model agree if they differ by less than this share of the power that flows there.
AGREEMENT = 1e-5


@dataclass(frozen=True)
class Measurement:
    """By position in the net's tables. NaN where a value is missing."""

    bus_p_mw: Floats
    """What the bus draws: everything connected to it, units included."""
    line_i_ka: Floats
    own_mw: Floats
    """What each unit's element injects, without what the dispatch feeds in beside it."""
    vm_pu: Floats | None = None
    va_deg: Floats | None = None
    bus_q_mvar: Floats | None = None
    own_mvar: Floats | None = None
    is_predicted: bool = False
    """Whether it comes from a stand-in, so that there is nothing to learn from it."""
    is_by_flows: Flags | bool = False
    """By node: whether its power has no meter, and was worked out from the voltages."""


DIVERGED = Measurement(np.zeros(0), np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Meters:
    """By node, but for `line_current`. NaN where a value is missing."""

    demand: Phasors
    """What all but the units draw. Shunts and the losses of devices are no part of it."""
    generation_mw: Floats
    device_loss_mw: Floats
    line_current: Floats
    """By branch end: a line's meter, which shows the larger of its two currents."""
    voltage: Phasors | None = None
    has_power_meter: Flags = field(default_factory=lambda: np.zeros(0, dtype=bool))
    """Elsewhere the simulator tells no usable power, and `demand` follows from the flows."""
    least_mva: Floats | float = 0.0
    """What the power flow itself may leave."""
    released: Flags | None = None
    generation_mvar: Floats | float = 0.0
    """Of the units whose reactive power is dispatched. That of others counts against `demand`."""

    @property
    def sent(self) -> Phasors:
        """Into each node's branches and shunt."""
        given: Any = self.generation_mw + 1j * self.generation_mvar
        return given - self.demand - self.device_loss_mw


class Comparison:
    """The meters against a model of the grid, at the measured voltages."""

    def __init__(self, meters: Meters, grid: Grid) -> None:
        assert meters.voltage is not None
        self.meters, self.grid = meters, grid
        self.voltage = voltage = with_inner_voltages(grid, meters.voltage)
        self.current = grid.currents(voltage)
        self.size = np.abs(self.current)
        self.sent = grid.injection(voltage, self.current)
        offset = meters.sent - self.sent
        self.offset = np.where(meters.has_power_meter & np.isfinite(offset), offset, 0)
        """By node: what it sends by its meters, less what the model has it send."""
        gap = meters.line_current - self.size
        self.line_gap = np.where(np.isfinite(gap[0]), np.minimum(*gap), 0.0)
        """By branch: the same for its current."""
        self.slight_mva = meters.least_mva + AGREEMENT * grid.at_ends(self.size)
        """By node: the largest offset that is no difference."""
        self.odd_nodes = abs(self.offset) > self.slight_mva
        self.odd_lines = abs(self.line_gap) > np.minimum(*self.slight_mva[grid.end_node])
        self.agrees = not (self.odd_nodes.any() or self.odd_lines.any())
        largest = np.maximum(*self.size)
        more = self.line_gap / np.where(largest > 1e-9, largest, np.inf)
        self.metered_current = self.current * (1 + more)
        """A line's meter gives the size of its current, and the voltages give the phase."""

    def real_current(self) -> Phasors:
        """Also for a branch without a meter: with the offset that both of its ends show."""
        grid, current = self.grid, self.metered_current
        if not self.odd_nodes.any():
            return current
        is_open = np.isnan(self.meters.line_current[0]) & grid.carrying
        left = (self.meters.sent - grid.injection(self.voltage, current)) / self.voltage
        share = left.conj() / np.maximum(grid.at_ends(np.tile(1.0 * is_open, (2, 1))), 1)
        here = np.nan_to_num(share)[grid.end_node]
        # What enters at one end leaves at the other, turned by the branch's ratio.
        there = here[::-1] * (grid.series_admittance / grid.far_admittance[::-1])
        is_known = self.meters.has_power_meter[grid.end_node]
        takes_far = is_known[::-1] & (~is_known | (abs(there) < abs(here)))
        return current + np.where(takes_far, there, here * is_known) * is_open


def with_inner_voltages(grid: Grid, voltage: Phasors) -> Phasors:
    if not grid.has_inner_nodes:
        return voltage
    return np.where(grid.energised, grid.with_inner_voltages(voltage), 1.0)


class Instruments:
    """For one state of the net's switches. It undoes what is peculiar to pandapower's results."""

    def __init__(self, system: PowerSystem) -> None:
        self._system, circuit = system, system.circuit
        self._grid = grid = circuit.grid
        self._has_facts = has_facts(system.net) and not circuit.dependence
        # pandapower takes its tolerance per unit.
        mismatch_pu = max(flow_options(system.net).get("tolerance_mva", 0.0), TOLERANCE_PU)
        rounding = 1e-13 * grid.at_ends(np.abs(grid.own_admittance))
        rounding += HOLDER_ROUNDING_MVAR * circuit.holders
        self._least_mva = 10 * mismatch_pu * system.net.sn_mva + rounding
        self._lines = np.flatnonzero(
            (circuit.line_branch >= 0) & np.append(grid.carrying, False)[circuit.line_branch]
        )
        self._line_branch = circuit.line_branch[self._lines]
        self._per_ka = grid.per_ka[:, self._line_branch]
        self._has_meter = grid.energised & ~grid.is_inner & ~circuit.has_device
        self._may_release = circuit.may_release.any()
        self._needs_flows = any(
            (self._has_facts, circuit.dependence, circuit.has_lossy_device.any())
        )

    def take(self, measurement: Measurement, fed_mw: Floats) -> Meters:
        grid, system, on = self._grid, self._system, self._grid.energised
        circuit, line_current = system.circuit, np.full(grid.end_node.shape, np.nan)
        line_current[:, self._line_branch] = measurement.line_i_ka[self._lines] * self._per_ka
        drawn_mw = np.where(on, circuit.by_node(measurement.bus_p_mw), 0)
        own_mw = np.where(system.element_is_on, measurement.own_mw, 0)
        generation_mw = np.where(on, sum_by(system.node, own_mw, len(on)) + fed_mw, 0)
        lost_mw = on * circuit.dc_loss_mw
        if measurement.vm_pu is None or measurement.va_deg is None:
            demand_mw = drawn_mw + on * circuit.unmetered_mw + generation_mw - lost_mw
            return Meters(demand_mw.astype(complex), generation_mw, lost_mw, line_current)
        voltage = circuit.node_voltage(phasors(measurement.vm_pu, measurement.va_deg))
        voltage = np.where(on, voltage, 1.0)
        beyond, q_mvar = circuit.told_beyond(voltage), measurement.bus_q_mvar
        drawn_mw = drawn_mw - beyond.real
        drawn_mvar = (np.nan if q_mvar is None else circuit.by_node(q_mvar)) - beyond.imag
        has_meter = (
            self._has_meter & np.isfinite(drawn_mvar) & np.logical_not(measurement.is_by_flows)
        )
        demand = drawn_mw + generation_mw - lost_mw + 1j * np.where(has_meter, drawn_mvar, 0.0)
        released = None
        if self._may_release:
            released = circuit.may_release & (abs(abs(voltage) - grid.held_vm_pu) > HELD_PU)
        known = voltage, has_meter, self._least_mva, released
        meters = Meters(demand, generation_mw, lost_mw, line_current, *known)
        if self._needs_flows or (has_meter != on).any():
            return self._with_flows(meters, drawn_mw)
        return meters

    def _with_flows(self, meters: Meters, drawn_mw: Floats) -> Meters:
        """Where the simulator tells no usable power, that which follows from the voltages."""
        grid, circuit, voltage = self._grid, self._system.circuit, meters.voltage
        assert voltage is not None
        current, generation_mw = grid.currents(voltage), meters.generation_mw
        sent, has_meter = grid.injection(voltage, current) * grid.energised, meters.has_power_meter
        is_lossy = by_flows = circuit.has_lossy_device
        if self._has_facts:
            # pandapower may sum a lone slack's power from loads and branches, without these.
            short_mw = np.nan_to_num(sent.real + drawn_mw) * (grid.is_slack & ~is_lossy)
            generation_mw, drawn_mw = generation_mw + short_mw, drawn_mw - short_mw
            has_meter = has_meter & ~grid.is_slack
        if circuit.dependence:
            # It tells slightly other powers of such loads than its flows have, and one at a dark
            # bus makes other buses' powers NaN. A wrong model's flows would be further off.
            largest = np.where(np.isnan(meters.line_current), 0, abs(current))
            gap = np.nan_to_num(meters.line_current - largest).min(axis=0)
            is_exact = abs(gap).sum() <= 10 * AGREEMENT * largest.sum()
            is_loose = (circuit.dependence.applies & is_exact) | np.isnan(drawn_mw)
            is_lossy, by_flows = is_lossy & ~is_loose, by_flows | is_loose
            has_meter = has_meter & ~is_loose
        unexplained_mw = -sent.real - drawn_mw
        lost_mw = np.where(is_lossy & np.isfinite(unexplained_mw), unexplained_mw, 0)
        lost_mw += meters.device_loss_mw
        demand_mw = np.where(by_flows, -sent.real, drawn_mw) + generation_mw - lost_mw
        demand_mvar = np.nan_to_num(np.where(has_meter, meters.demand.imag, -sent.imag))
        return replace(
            meters,
            demand=demand_mw + 1j * demand_mvar,
            generation_mw=generation_mw,
            device_loss_mw=lost_mw,
            has_power_meter=has_meter,
        )
