"""From a grid simulator's outputs to what the meters at each node and branch show."""

from dataclasses import replace

import numpy as np

from ...inputs.grids.branches import trafo_charging_mvar
from ...inputs.grids.devices import has_facts
from ...inputs.grids.flow_options import flow_options
from ...inputs.grids.flows import HOLDER_ROUNDING_MVAR, TOLERANCE_PU
from ...inputs.grids.power_system import PowerSystem
from ...model.arrays import Floats, phasors, sum_by
from .measurement import AGREEMENT, Measurement, Meters, with_inner_voltages

# A voltage this near its setpoint is held. With noise, one within this many deviations is.
HELD_PU = 1e-9
HELD_DEVIATIONS = 5.0


class Instruments:
    """For one state of the net's switches. It undoes what is peculiar to pandapower's results."""

    def __init__(self, system: PowerSystem, noise: float = 0.0, has_angles: bool = True) -> None:
        self._noise = noise
        self._has_angles = has_angles
        self._system = system
        circuit = system.circuit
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
        trafos = system.net.trafo
        branch_of = {name: at for at, name in enumerate(grid.branch_ids) if grid.carrying[at]}
        trafo_branch = np.array([branch_of.get(f"trafo:{row}", -1) for row in trafos.index], int)
        # A simulator's meter misses the charging that its net has in the buses' shunts.
        shows_all = ~trafo_charging_mvar(system.net).any(axis=0)
        self._trafos = np.flatnonzero((trafo_branch >= 0) & shows_all)
        self._trafo_branch = trafo_branch[self._trafos]
        rated_kv = trafos[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float).T[:, self._trafos]
        self._per_trafo_mva = grid.nominal_kv[grid.end_node[:, self._trafo_branch]] / rated_kv
        self._has_meter = grid.energised & ~grid.is_inner & ~circuit.has_device
        self._may_release = circuit.may_release.any()
        self._needs_flows = any(
            (self._has_facts, circuit.dependence, circuit.has_lossy_device.any())
        )

    def _branch_current(self, measurement: Measurement) -> Floats:
        current = np.full(self._grid.end_node.shape, np.nan)
        current[:, self._line_branch] = measurement.line_i_ka[self._lines] * self._per_ka
        if measurement.trafo_mva is not None:
            current[:, self._trafo_branch] = (
                measurement.trafo_mva[self._trafos] * self._per_trafo_mva
            )
        return current

    def take(self, measurement: Measurement, fed_mw: Floats) -> Meters:
        grid = self._grid
        system = self._system
        on = grid.energised
        circuit = system.circuit
        branch_current = self._branch_current(measurement)
        drawn_mw = np.where(on, circuit.by_node(measurement.bus_p_mw), 0)
        own_mw = np.where(system.element_is_on, measurement.own_mw, 0)
        generation_mw = np.where(on, sum_by(system.node, own_mw, len(on)) + fed_mw, 0)
        lost_mw = on * circuit.dc_loss_mw
        if measurement.vm_pu is None:
            demand_mw = drawn_mw + on * circuit.unmetered_mw + generation_mw - lost_mw
            meters = Meters(demand_mw.astype(complex), generation_mw, lost_mw, branch_current)
            return self._with_sizes(meters, measurement) if self._noise else meters
        if not measurement.is_predicted and (self._noise or not self._has_angles):
            meters = Meters(
                drawn_mw + generation_mw - lost_mw + 0j, generation_mw, lost_mw, branch_current
            )
            return self._with_sizes(self._without_phasors(meters, measurement), measurement)
        assert measurement.va_deg is not None
        voltage = circuit.node_voltage(phasors(measurement.vm_pu, measurement.va_deg))
        voltage = np.where(on, voltage, 1.0)
        beyond = circuit.told_beyond(voltage)
        q_mvar = measurement.bus_q_mvar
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
        meters = Meters(demand, generation_mw, lost_mw, branch_current, *known)
        if self._needs_flows or (has_meter != on).any():
            return self._with_flows(meters, drawn_mw)
        return meters

    def _with_sizes(self, meters: Meters, measurement: Measurement) -> Meters:
        system = self._system
        q_mvar = 0.0 if measurement.bus_q_mvar is None else np.nan_to_num(measurement.bus_q_mvar)
        squares = system.circuit.by_node(np.nan_to_num(measurement.bus_p_mw) ** 2 + q_mvar**2)
        own_mvar = 0.0 if measurement.own_mvar is None else measurement.own_mvar
        own = np.nan_to_num([measurement.own_mw * system.is_balancing, own_mvar * system.is_holder])
        squares += sum_by(system.node, (own**2).sum(axis=0), len(squares))
        return replace(meters, metered_mva=np.sqrt(squares))

    def _without_phasors(self, meters: Meters, measurement: Measurement) -> Meters:
        """For voltages from which no flow can be worked out. Without a meter, an angle is 0."""
        assert measurement.vm_pu is not None
        grid = self._grid
        circuit = self._system.circuit
        has_voltage = np.broadcast_to(
            np.logical_not(measurement.lacks_voltage), len(circuit.bus_node)
        )
        va_deg = measurement.va_deg if self._has_angles and measurement.va_deg is not None else 0.0
        count = circuit.by_node(1.0 * has_voltage)
        voltage = circuit.node_power(np.where(has_voltage, phasors(measurement.vm_pu, va_deg), 0))
        voltage = np.where(count > 0, voltage / np.maximum(count, 1), np.nan)
        voltage = np.where(grid.energised, voltage, 1.0)
        known = np.where(abs(voltage) > 0, voltage, 1.0)
        beyond = circuit.told_beyond(with_inner_voltages(grid, known))
        q_mvar = measurement.bus_q_mvar
        drawn_mvar = (np.nan if q_mvar is None else circuit.by_node(q_mvar)) - beyond.imag
        lacks_power = np.zeros(grid.node_count, dtype=bool) | measurement.is_by_flows
        has_meter = self._has_meter & np.isfinite(drawn_mvar) & ~lacks_power
        released = None
        if self._may_release:
            off_pu = abs(abs(voltage) - grid.held_vm_pu)
            released = circuit.may_release & (off_pu > HELD_PU + HELD_DEVIATIONS * self._noise)
        return replace(
            meters,
            demand=meters.demand - beyond.real + 1j * np.where(has_meter, drawn_mvar, 0.0),
            voltage=voltage,
            has_power_meter=has_meter,
            least_mva=self._least_mva,
            released=released,
            lacks_power=lacks_power,
            lacks_voltage=count == 0,
        )

    def _with_flows(self, meters: Meters, drawn_mw: Floats) -> Meters:
        """Where the simulator tells no usable power, that which follows from the voltages."""
        grid = self._grid
        circuit = self._system.circuit
        voltage = meters.voltage
        assert voltage is not None
        current = grid.currents(voltage)
        generation_mw = meters.generation_mw
        sent = grid.injection(voltage, current) * grid.energised
        has_meter = meters.has_power_meter
        is_lossy = circuit.has_lossy_device
        by_flows = circuit.has_lossy_device
        if self._has_facts:
            # pandapower may sum a lone slack's power from loads and branches, without these.
            short_mw = np.nan_to_num(sent.real + drawn_mw) * (grid.is_slack & ~is_lossy)
            generation_mw = generation_mw + short_mw
            drawn_mw = drawn_mw - short_mw
            has_meter = has_meter & ~grid.is_slack
        if circuit.dependence:
            # It tells slightly other powers of such loads than its flows have, and one at a dark
            # bus makes other buses' powers NaN. A wrong model's flows would be further off.
            largest = np.where(np.isnan(meters.branch_current), 0, abs(current))
            gap = np.nan_to_num(meters.branch_current - largest).min(axis=0)
            is_exact = abs(gap).sum() <= 10 * AGREEMENT * largest.sum()
            is_loose = (circuit.dependence.applies & is_exact) | np.isnan(drawn_mw)
            is_lossy = is_lossy & ~is_loose
            by_flows = by_flows | is_loose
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
