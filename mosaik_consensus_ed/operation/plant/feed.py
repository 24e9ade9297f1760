"""What must be fed in at the buses, for the grid to get the units' setpoints."""

import numpy as np

from ...inputs.grids.power_system import PowerSystem
from ...model.arrays import Flags, Floats, Phasors, sum_by
from .draws import PowerFactors


class Feed:
    """pandapower scales all at a bus with its loads, but for gens that hold their voltage."""

    def __init__(self, system: PowerSystem) -> None:
        self._system = system
        self._mvar_per_mw = np.array([element.mvar_per_mw for element in system.elements])
        self._is_unscaled = system.is_holder

    def note_released(self, released: Flags) -> None:
        self._is_unscaled = self._system.is_holder & ~released[self._system.node]

    def _by_node(self, per_unit: Floats) -> Floats:
        return sum_by(self._system.node, per_unit, self._system.circuit.grid.node_count)

    @property
    def is_reactive(self) -> Flags:
        """By node. At a slack, reactive power changes nothing."""
        return (self._by_node(abs(self._mvar_per_mw)) > 0) & ~self._system.circuit.grid.is_slack

    def _scaling(self, vm_pu: Floats) -> Floats:
        """By (active or reactive, unit): what becomes of a power that is fed at its bus."""
        circuit, node = self._system.circuit, self._system.node
        if circuit.dependence is None:
            return np.ones((2, len(node)))
        return np.where(circuit.grid.is_slack, 1.0, circuit.dependence.factor(vm_pu))[:, node]

    def power(self, beyond_own: Phasors, set_vm_pu: Floats) -> Phasors:
        """By unit: what acts as if each unit's element gave this much more."""
        circuit, p_mw = self._system.circuit, beyond_own.real
        if circuit.dependence:
            vm_pu = np.where(circuit.grid.holds_voltage, circuit.grid.held_vm_pu, 1.0)
            vm_pu = np.where(np.isnan(set_vm_pu), vm_pu, set_vm_pu)
            p_mw = p_mw / np.where(self._is_unscaled, self._scaling(vm_pu)[0], 1)
        return p_mw + 1j * (p_mw * self._mvar_per_mw + beyond_own.imag)

    def unit_yield(
        self, voltage: Phasors, range_mw: Floats, of_loads: PowerFactors
    ) -> Phasors | None:
        """What each node gains for a MW more from its units, by range. None if always 1 MW."""
        mvar_per_mw = self._mvar_per_mw + of_loads.mvar_per_mw
        # A tied load counts even at a ratio of 0, or the agents would keep its last one.
        if not (self._system.circuit.dependence or mvar_per_mw.any() or of_loads.is_tied.any()):
            return None
        active, reactive = np.where(self._is_unscaled, 1.0, self._scaling(np.abs(voltage)))
        weight = range_mw + 1e-12
        weight /= self._by_node(weight)[self._system.node]
        more_mvar = self._by_node(weight * reactive * mvar_per_mw)
        return 1 + self._by_node(weight * (active - 1)) + 1j * more_mvar
