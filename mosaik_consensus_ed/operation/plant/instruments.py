"""Turns a grid simulator's outputs into what the meters at each node and branch show.

The outputs are by bus, line and transformer, and have pandapower's peculiarities: a bus's power
includes its shunt's, and leaves out what some devices draw. The `Meters` are by node and branch of
the grid model, and free of those. There are three kinds:

- *currents alone*, if the simulator gives no voltages;
- *rough voltages*, which have noise or lack angles, so that no flow can be worked out from them;
- *exact phasors*. With these, the flows make up for each power that the simulator does not tell.

A *node* is a bus, several buses that closed switches join, or an inner point of a device such as a
three-winding transformer. A unit's *own* power is what its row in the net gives, and the dispatch
*feeds* the rest of its setpoint in at its bus. Arrays by *branch end* have shape (2, branches),
with the from ends in row 0.
"""

from dataclasses import replace

import numpy as np

from ...inputs.grids.branches import trafo_charging_mvar
from ...inputs.grids.devices import has_facts
from ...inputs.grids.flow_options import flow_options
from ...inputs.grids.flows import HOLDER_ROUNDING_MVAR, TOLERANCE_PU
from ...inputs.grids.power_system import PowerSystem
from ...model.arrays import Flags, Floats, Phasors, phasors, sum_by
from .measurement import AGREEMENT, Measurement, Meters, with_inner_voltages

# A generator whose voltage is this near its setpoint still holds it. One that is further off is
# taken to be at a reactive limit.
HELD_PU = 1e-9
# With noisy meters, a held voltage may read this many standard deviations further off.
HELD_DEVIATIONS = 5.0
# The rounding error in a node's power, as a share of the summed admittance of its branches.
ADMITTANCE_ROUNDING = 1e-13
# A node's power may be off by this many times the power flow's tolerance, before that counts as a
# difference between the meters and the model.
FLOW_TOLERANCES = 10
# The model is taken for exact if the metered currents differ from the model's by at most this share
# in sum. The model's flows then replace the powers that pandapower gives for voltage-dependent
# loads.
EXACT_MODEL_SHARE = 10 * AGREEMENT


class Instruments:
    """The meters of a net in one state of its switches. Make new ones when that changes."""

    def __init__(self, system: PowerSystem, noise: float = 0.0, has_angles: bool = True) -> None:
        """`noise` is the meters' relative standard deviation. This class adds no noise itself."""
        circuit = system.circuit
        grid = circuit.grid
        self._noise = noise
        self._has_angles = has_angles
        self._system = system
        self._grid = grid
        self._has_facts = has_facts(system.net) and not circuit.dependence
        self._least_mva = _power_flow_accuracy_mva(system)
        self._find_line_meters()
        self._find_transformer_meters()
        self._has_power_meter = grid.energised & ~grid.is_inner & ~circuit.has_device
        """By node: whether the simulator's power there is usable, if it tells any."""
        self._may_release = circuit.may_release.any()
        self._has_untold_powers = bool(
            self._has_facts or circuit.dependence or circuit.has_lossy_device.any()
        )
        """Whether the net has elements whose power the simulator does not tell exactly."""

    def _find_line_meters(self) -> None:
        """Note each branch's row among the lines, or -1 unless it is a line that carries power."""
        line_branch = self._system.circuit.line_branch
        is_in_model = line_branch >= 0
        is_carrying = np.append(self._grid.carrying, False)[line_branch]
        rows = np.flatnonzero(is_in_model & is_carrying)
        self._line_row = np.full(len(self._grid.carrying), -1)
        self._line_row[line_branch[rows]] = rows

    def _find_transformer_meters(self) -> None:
        """Note the transformers with a usable meter: row, branch, and p.u. of current per MVA."""
        grid = self._grid
        net = self._system.net
        carrying_branches = {
            name: branch for branch, name in enumerate(grid.branch_ids) if grid.carrying[branch]
        }
        trafo_branch = np.array(
            [carrying_branches.get(f"trafo:{index}", -1) for index in net.trafo.index], int
        )
        # A simulator's meter misses the charging that its net has in the buses' shunts.
        shows_whole_current = ~trafo_charging_mvar(net).any(axis=0)
        self._trafo_rows = np.flatnonzero((trafo_branch >= 0) & shows_whole_current)
        self._trafo_branches = trafo_branch[self._trafo_rows]
        rated_kv = net.trafo[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float).T[:, self._trafo_rows]
        nominal_kv = grid.nominal_kv[grid.end_node[:, self._trafo_branches]]
        self._current_per_trafo_mva = nominal_kv / rated_kv

    def take(self, measurement: Measurement, fed_mw: Floats) -> Meters:
        """Make the meters of a power flow in which the dispatch fed `fed_mw` in for each unit."""
        system = self._system
        own_mw = np.where(system.element_is_on, measurement.own_mw, 0.0)
        unit_mw = own_mw + fed_mw
        circuit = system.circuit
        energised = self._grid.energised
        generation_mw = np.where(energised, sum_by(system.node, unit_mw, len(energised)), 0.0)
        branch_current = self._branch_current(measurement)
        drawn_mw = np.where(energised, circuit.by_node(measurement.bus_p_mw), 0.0)
        dc_loss_mw = energised * circuit.dc_loss_mw

        if measurement.vm_pu is None:
            demand_mw = drawn_mw + energised * circuit.unmetered_mw + generation_mw - dc_loss_mw
            demand = demand_mw.astype(complex)
            meters = Meters(demand, generation_mw, dc_loss_mw, branch_current, unit_mw)
            return self._with_metered_sizes(meters, measurement) if self._noise else meters

        are_voltages_rough = self._noise or not self._has_angles
        if are_voltages_rough and not measurement.is_predicted:
            demand = (drawn_mw + generation_mw - dc_loss_mw).astype(complex)
            meters = Meters(demand, generation_mw, dc_loss_mw, branch_current, unit_mw)
            meters = self._with_rough_voltages(meters, measurement)
            return self._with_metered_sizes(meters, measurement)

        return self._exact_meters(
            measurement, drawn_mw, generation_mw, dc_loss_mw, branch_current, unit_mw
        )

    def _branch_current(self, measurement: Measurement) -> Floats:
        """By branch end: what its branch's meter shows, per unit. NaN where there is no meter."""
        # A branch with the row -1 reads the NaN that is appended.
        line_i_ka = np.concatenate((measurement.line_i_ka, (np.nan,)))
        current = line_i_ka[self._line_row] * self._grid.per_ka
        if measurement.trafo_mva is not None:
            trafo_mva = measurement.trafo_mva[self._trafo_rows]
            current[:, self._trafo_branches] = trafo_mva * self._current_per_trafo_mva
        return current

    def _told_mvar(self, measurement: Measurement) -> Floats | float:
        """By node: the reactive power that the simulator says it draws. NaN if it tells none."""
        if measurement.bus_q_mvar is None:
            return np.nan
        return self._system.circuit.by_node(measurement.bus_q_mvar)

    def _released(self, voltage: Phasors, tolerance_pu: float) -> Flags | None:
        """The nodes whose generators no longer hold their voltage, being at a reactive limit.

        Returns None if the power flow enforces no such limit.
        """
        if not self._may_release:
            return None
        off_setpoint_pu = abs(abs(voltage) - self._grid.held_vm_pu)
        return self._system.circuit.may_release & (off_setpoint_pu > tolerance_pu)

    # Meters that err, or give no angles

    def _with_metered_sizes(self, meters: Meters, measurement: Measurement) -> Meters:
        """Add each node's `metered_mva`: the root of the sum of squares of its metered powers.

        Those are its buses' powers, and the outputs that the power flow chooses for its units.
        """
        system = self._system
        bus_mw = np.nan_to_num(measurement.bus_p_mw)
        bus_mvar = 0.0 if measurement.bus_q_mvar is None else np.nan_to_num(measurement.bus_q_mvar)
        squares = system.circuit.by_node(bus_mw**2 + bus_mvar**2)
        own_mvar = 0.0 if measurement.own_mvar is None else measurement.own_mvar
        slack_mw = np.nan_to_num(measurement.own_mw * system.is_balancing)
        holder_mvar = np.nan_to_num(own_mvar * system.is_holder)
        squares += sum_by(system.node, slack_mw**2 + holder_mvar**2, len(squares))
        return replace(meters, metered_mva=np.sqrt(squares))

    def _with_rough_voltages(self, meters: Meters, measurement: Measurement) -> Meters:
        """Add voltages that have noise or lack angles, and the reactive demand.

        A node's voltage is the mean over its buses' meters. An angle without a meter is 0.
        """
        assert measurement.vm_pu is not None
        grid = self._grid
        circuit = self._system.circuit
        bus_has_meter = np.broadcast_to(
            np.logical_not(measurement.lacks_voltage), len(circuit.bus_node)
        )
        va_deg = measurement.va_deg if self._has_angles and measurement.va_deg is not None else 0.0
        bus_voltage = np.where(bus_has_meter, phasors(measurement.vm_pu, va_deg), 0)
        meter_count = circuit.by_node(bus_has_meter.astype(float))
        voltage_sum = circuit.node_power(bus_voltage)
        voltage = np.where(meter_count > 0, voltage_sum / np.maximum(meter_count, 1), np.nan)
        voltage = np.where(grid.energised, voltage, 1.0)

        nominal_if_missing = np.where(abs(voltage) > 0, voltage, 1.0)
        bus_power_excess = circuit.bus_power_excess(with_inner_voltages(grid, nominal_if_missing))
        drawn_mvar = self._told_mvar(measurement) - bus_power_excess.imag
        lacks_power = np.zeros(grid.node_count, dtype=bool) | measurement.lacks_power_meter
        has_power_meter = self._has_power_meter & np.isfinite(drawn_mvar) & ~lacks_power
        demand_mvar = np.where(has_power_meter, drawn_mvar, 0.0)
        return replace(
            meters,
            demand=meters.demand - bus_power_excess.real + 1j * demand_mvar,
            voltage=voltage,
            has_power_meter=has_power_meter,
            least_mva=self._least_mva,
            released=self._released(voltage, HELD_PU + HELD_DEVIATIONS * self._noise),
            lacks_power=lacks_power,
            lacks_voltage=meter_count == 0,
        )

    # Exact phasors

    def _exact_meters(
        self,
        measurement: Measurement,
        told_mw: Floats,
        generation_mw: Floats,
        dc_loss_mw: Floats,
        branch_current: Floats,
        unit_mw: Floats,
    ) -> Meters:
        """Make meters with exact phasors. `told_mw` is what the simulator says each node draws."""
        assert measurement.vm_pu is not None
        assert measurement.va_deg is not None
        circuit = self._system.circuit
        energised = self._grid.energised
        voltage = circuit.node_voltage(phasors(measurement.vm_pu, measurement.va_deg))
        voltage = np.where(energised, voltage, 1.0)
        bus_power_excess = circuit.bus_power_excess(voltage)
        drawn_mw = told_mw - bus_power_excess.real
        drawn_mvar = self._told_mvar(measurement) - bus_power_excess.imag
        is_told = np.isfinite(drawn_mvar) & np.logical_not(measurement.lacks_power_meter)
        has_power_meter = self._has_power_meter & is_told
        demand_mw = drawn_mw + generation_mw - dc_loss_mw
        demand_mvar = np.where(has_power_meter, drawn_mvar, 0.0)
        meters = Meters(
            demand=demand_mw + 1j * demand_mvar,
            generation_mw=generation_mw,
            device_loss_mw=dc_loss_mw,
            branch_current=branch_current,
            unit_mw=unit_mw,
            voltage=voltage,
            has_power_meter=has_power_meter,
            least_mva=self._least_mva,
            released=self._released(voltage, HELD_PU),
        )
        if self._has_untold_powers or (has_power_meter != energised).any():
            return self._completed_by_flows(meters, drawn_mw)
        return meters

    def _completed_by_flows(self, meters: Meters, drawn_mw: Floats) -> Meters:
        """Where the simulator tells no usable power, put in that which follows from the voltages.

        `drawn_mw` is what each node draws by the simulator, its units included.
        """
        assert meters.voltage is not None
        grid = self._grid
        circuit = self._system.circuit
        current = grid.currents(meters.voltage)
        sent = grid.injection(meters.voltage, current) * grid.energised
        generation_mw = meters.generation_mw
        has_power_meter = meters.has_power_meter
        has_untold_loss = circuit.has_lossy_device
        draws_by_flows = circuit.has_lossy_device
        if self._has_facts:
            # pandapower may sum a lone slack's power from loads and branches, without such devices.
            is_plain_slack = grid.is_slack & ~circuit.has_lossy_device
            untold_mw = np.nan_to_num(sent.real + drawn_mw) * is_plain_slack
            generation_mw = generation_mw + untold_mw
            drawn_mw = drawn_mw - untold_mw
            has_power_meter = has_power_meter & ~grid.is_slack
        if circuit.dependence:
            # pandapower tells slightly other powers of such loads than its flows have, and one at a
            # dark bus makes other buses' powers NaN. A wrong model's flows would be further off.
            is_model_exact = _bears_out_currents(meters, current)
            is_told_badly = (circuit.dependence.applies & is_model_exact) | np.isnan(drawn_mw)
            has_untold_loss = has_untold_loss & ~is_told_badly
            draws_by_flows = draws_by_flows | is_told_badly
            has_power_meter = has_power_meter & ~is_told_badly
        unexplained_mw = -sent.real - drawn_mw
        loss_mw = np.where(has_untold_loss & np.isfinite(unexplained_mw), unexplained_mw, 0)
        loss_mw += meters.device_loss_mw
        demand_mw = np.where(draws_by_flows, -sent.real, drawn_mw) + generation_mw - loss_mw
        demand_mvar = np.nan_to_num(np.where(has_power_meter, meters.demand.imag, -sent.imag))
        return replace(
            meters,
            demand=demand_mw + 1j * demand_mvar,
            generation_mw=generation_mw,
            device_loss_mw=loss_mw,
            has_power_meter=has_power_meter,
        )


def _power_flow_accuracy_mva(system: PowerSystem) -> Floats:
    """By node: the imbalance that a converged power flow may leave, by tolerance and rounding."""
    grid = system.circuit.grid
    # In spite of its name, pandapower takes this tolerance per unit.
    tolerance_pu = max(flow_options(system.net).get("tolerance_mva", 0.0), TOLERANCE_PU)
    rounding_mva = ADMITTANCE_ROUNDING * grid.at_ends(np.abs(grid.own_admittance))
    rounding_mva += HOLDER_ROUNDING_MVAR * system.circuit.holders
    return FLOW_TOLERANCES * tolerance_pu * system.net.sn_mva + rounding_mva


def _bears_out_currents(meters: Meters, model_current: Phasors) -> np.bool_:
    """Whether the branches' meters, taken together, show the model's currents."""
    model_size = np.where(np.isnan(meters.branch_current), 0, abs(model_current))
    gap = np.nan_to_num(meters.branch_current - model_size).min(axis=0)
    return abs(gap).sum() <= EXACT_MODEL_SHARE * model_size.sum()
