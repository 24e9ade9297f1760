"""What must be fed in at the buses, for the grid to get the units' setpoints.

The dispatch moves a unit by a *feed*: power that the grid simulator injects at its bus, beside the
unit's element in the net. A MW of feed is not always a MW of that element. An element may have a
fixed power factor. And where loads depend on the voltage, pandapower scales all power at their bus
with them, feeds included, but for that of generators which hold their voltage.

A unit's *element* is its row in the net, and its *own* power is what that row gives by itself. A
*node* is a bus of the grid model, in which buses that closed switches join count as one.
"""

import numpy as np

from ...inputs.grids.power_system import PowerSystem
from ...model.arrays import Flags, Floats, Phasors, sum_by
from .draws import PowerFactors


class Feed:
    """Converts between a change in a unit's output and the feed that has the same effect."""

    def __init__(self, system: PowerSystem) -> None:
        self._system = system
        self._mvar_per_mw = np.array([element.mvar_per_mw for element in system.elements])
        self._is_released = np.zeros(len(system.units), dtype=bool)

    def note_released(self, released: Flags) -> None:
        """Note the nodes whose generators are at a reactive limit, and so are scaled like loads."""
        self._is_released = released[self._system.node]

    @property
    def _is_unscaled(self) -> Flags:
        """By unit: whether its element's power is the same at any voltage."""
        return self._system.is_holder & ~self._is_released

    def _by_node(self, per_unit: Floats) -> Floats:
        return sum_by(self._system.node, per_unit, self._system.circuit.grid.node_count)

    @property
    def is_reactive(self) -> Flags:
        """By node: whether its feed has reactive power. At a slack that would change nothing."""
        has_power_factor = self._by_node(abs(self._mvar_per_mw)) > 0
        return has_power_factor & ~self._system.circuit.grid.is_slack

    def _scaling(self, vm_pu: Floats) -> Floats:
        """By (active or reactive, unit): the factor on a feed at its bus, at these voltages."""
        circuit = self._system.circuit
        unit_nodes = self._system.node
        if circuit.dependence is None:
            return np.ones((2, len(unit_nodes)))
        by_node = np.where(circuit.grid.is_slack, 1.0, circuit.dependence.factor(vm_pu))
        return by_node[:, unit_nodes]

    def power(self, beyond_own: Phasors, set_vm_pu: Floats) -> Phasors:
        """By unit: the feed that acts as if its element gave `beyond_own` more.

        `set_vm_pu` is each node's dispatched voltage, or NaN where the net's own holds.
        """
        circuit = self._system.circuit
        p_mw = beyond_own.real
        if circuit.dependence:
            # A generator's feed is scaled though the generator is not, so undo that beforehand.
            nets_vm_pu = np.where(circuit.grid.holds_voltage, circuit.grid.held_vm_pu, 1.0)
            vm_pu = np.where(np.isnan(set_vm_pu), nets_vm_pu, set_vm_pu)
            active_scaling, _ = self._scaling(vm_pu)
            p_mw = p_mw / np.where(self._is_unscaled, active_scaling, 1)
        q_mvar = p_mw * self._mvar_per_mw + beyond_own.imag
        return p_mw + 1j * q_mvar

    def unit_yield(
        self, voltage: Phasors | None, of_loads: PowerFactors, is_unfed: Flags
    ) -> Phasors | complex:
        """By unit: the P and Q that its node gains for a MW more of its setpoint.

        `is_unfed` marks the slacks. It is just 1 if every unit's MW is no more than that.
        """
        mvar_per_mw = (self._mvar_per_mw + of_loads.mvar_per_mw) * ~is_unfed
        if self._system.circuit.dependence and voltage is not None:
            scaling = np.where(self._is_unscaled, 1.0, self._scaling(np.abs(voltage)))
            active_scaling, reactive_scaling = scaling
            return active_scaling + 1j * reactive_scaling * mvar_per_mw
        return 1 + 1j * mvar_per_mw if np.count_nonzero(mvar_per_mw) else 1.0
