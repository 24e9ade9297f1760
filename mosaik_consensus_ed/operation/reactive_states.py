"""The units' reactive power and voltage setpoints."""

import numpy as np

from ..inputs.grids.power_system import PowerSystem
from ..inputs.grids.tables import column
from ..inputs.grids.voltages import bands_pu
from ..model.arrays import Flags, Floats, Phasors, sum_by
from ..model.errors import InputError
from ..model.limits import OVERLOAD_MARGIN
from ..model.reactive import ReactiveRange
from ..model.units import Fleet


class ReactiveStates:
    """A *holder* gives whatever its voltage needs. Other units are fed their reactive power."""

    def __init__(self, system: PowerSystem, is_wanted: bool, sets_voltages: bool) -> None:
        self._system, self.is_wanted = system, is_wanted
        self._may_set_voltages = is_wanted and sets_voltages
        self.own_mvar = system.own_mvar.copy()
        """What each unit's element gives."""
        self._mvar_per_mw = np.array([element.mvar_per_mw for element in system.elements])
        self.setpoints = np.full((2, system.circuit.grid.node_count), np.nan)
        """By node: Mvar and p.u. NaN leaves either to the net."""

    def _by_node(self, per_unit: Floats | Flags) -> Floats:
        return sum_by(self._system.node, per_unit.astype(float), self.setpoints.shape[1])

    def _limits_mvar(self, fleet: Fleet) -> tuple[Floats, Floats]:
        """An absent limit is none for a holder. Any other unit goes no further than it is."""
        system = self._system
        low, high = np.array([(unit.min_q_mvar, unit.max_q_mvar) for unit in fleet.units]).T
        for u in np.flatnonzero((low > high) & fleet.running & self.is_wanted)[:1]:
            raise InputError(
                f"{fleet.units[u].label}: min_q_mvar is {low[u]:g} and max_q_mvar is {high[u]:g}. "
                "Give a minimum at or below the maximum."
            )
        reach = np.where(system.is_holder, np.inf, 0.0)
        lowest = np.where(np.isnan(low), np.fmin(system.own_mvar - reach, high), low)
        highest = np.where(np.isnan(high), np.fmax(system.own_mvar + reach, low), high)
        return tuple(np.clip([lowest, highest], -system.cap_mw, system.cap_mw))

    def _setpoint_limits(self) -> tuple[Flags, Floats, Floats]:
        """As in `runopp`, an external grid keeps its voltage unless it is controllable."""
        net, grid = self._system.net, self._system.circuit.grid
        node = np.array([grid.node_of_bus.get(bus, -1) for bus in net.gen.bus], dtype=np.int64)
        low, high = bands_pu(net.gen, np.where(net.gen.in_service, node, -1), grid.node_count)
        is_own = low == high  # a gen's own setpoint, which a band cannot overrule
        low = np.where(is_own, low, np.maximum(low, grid.min_vm_pu))
        high = np.where(is_own, high, np.minimum(high, grid.max_vm_pu))
        is_free = np.isfinite(high) & (low <= high)
        rigid = net.ext_grid.bus[
            net.ext_grid.in_service & (column(net.ext_grid, "controllable", 0) == 0)
        ]
        is_free[[grid.node_of_bus[bus] for bus in rigid if bus in grid.node_of_bus]] = False
        return is_free, low, high

    def describe(self, fleet: Fleet) -> None:
        """Tell a new fleet what it may do."""
        system, circuit = self._system, self._system.circuit
        holds, is_holding = circuit.grid.holds_voltage, system.is_holder & system.element_is_on
        self._low_mvar, self._high_mvar = self._limits_mvar(fleet)
        self._is_holding = is_holding
        self.is_dispatched = np.zeros(len(fleet), dtype=bool)
        if not self.is_wanted:
            return
        is_ours = holds & (self._by_node(is_holding & fleet.running) == circuit.holders)
        is_ours &= circuit.holders > 0
        is_free, low_pu, high_pu = self._setpoint_limits()
        self.could_set_voltage = is_ours & is_free
        sets_voltage = self.could_set_voltage & self._may_set_voltages
        # Where the power flow enforces the limits of a fixed voltage, they are left to it.
        is_open = ~holds | sets_voltage | (is_ours & ~circuit.may_release)
        has_limits = ~np.isnan([(u.min_q_mvar, u.max_q_mvar) for u in fleet.units]).all(axis=1)
        is_fit = is_holding | (has_limits & (self._mvar_per_mw == 0))
        self.is_dispatched = on = is_fit & fleet.running & is_open[system.node]
        low_mvar, high_mvar = (
            self._by_node(self._low_mvar * on),
            self._by_node(self._high_mvar * on),
        )
        fleet.reactive = self._range = ReactiveRange(
            self._by_node(on) > 0, low_mvar, high_mvar, sets_voltage, low_pu, high_pu
        )
        self.adopt(*self.setpoints)

    def adopt(self, q_mvar: Floats | None, vm_pu: Floats | None) -> None:
        if not self.is_wanted or q_mvar is None or vm_pu is None:
            return
        given, limits = np.array([q_mvar, vm_pu]), self._range
        given = np.where(np.isfinite(given), given, self.setpoints)
        given = np.clip(
            given, [limits.min_mvar, limits.min_vm_pu], [limits.max_mvar, limits.max_vm_pu]
        )
        self.setpoints = np.where([limits.is_dispatched, limits.sets_voltage], given, np.nan)

    def _shared(self, total_mvar: Floats, sharers: Flags) -> Floats:
        """Each unit starts from what is nearest to zero, and moves by the room that it has."""
        low, high, node = self._low_mvar, self._high_mvar, self._system.node
        start = np.minimum(np.maximum(low, 0.0), high) * sharers
        more = (total_mvar - self._by_node(start))[node]
        room = (np.maximum(np.where(more > 0, high - start, start - low), 0) + 1e-12) * sharers
        return start + more * room / np.maximum(self._by_node(room)[node], 1e-300)

    def beyond_own_mvar(self) -> Floats | float:
        """What to inject beside each unit's element."""
        if not self.is_wanted:
            return 0.0
        beyond_mvar = self._shared(self.setpoints[0], self.is_dispatched) - self.own_mvar
        return np.where(self.is_fed & np.isfinite(beyond_mvar), beyond_mvar, 0.0)

    @property
    def is_fed(self) -> Flags:
        return self.is_dispatched & ~self._is_holding

    def voltages_pu(self) -> dict[str, float]:
        """The setpoints, by element."""
        if not self.is_wanted:
            return {}
        vm_pu = self.setpoints[1, self._system.node] * np.where(self._is_holding, 1, np.nan)
        elements = self._system.elements
        return {
            f"{elements[u].table}:{elements[u].index}": float(vm_pu[u])
            for u in np.flatnonzero(np.isfinite(vm_pu))
        }

    def expect(self, own_mvar: Floats | None) -> None:
        if own_mvar is not None:
            self.own_mvar = np.where(np.isfinite(own_mvar), own_mvar, self.own_mvar)

    def outputs_mvar(self, beyond_own: Phasors, own_mvar: Floats | None = None) -> Floats:
        """What each unit gives with this fed beside it. By default, at the last power flow."""
        own_mvar = (self.own_mvar if own_mvar is None else own_mvar) * self._system.element_is_on
        held_mvar = self._shared(self._by_node(own_mvar * self._is_holding), self._is_holding)
        fed_mvar = beyond_own.imag + self._mvar_per_mw * beyond_own.real
        return np.where(self._is_holding, held_mvar, own_mvar + fed_mvar)

    def generation_mvar(self, beyond_own: Phasors) -> Floats | float:
        """The same by node, of the units whose reactive power is dispatched."""
        if not self.is_wanted:
            return 0.0
        return self._by_node(self.outputs_mvar(beyond_own) * self.is_dispatched)

    def beyond_limits(self, q_mvar: Floats, tolerance_mvar: float) -> Flags:
        excess_mvar = np.maximum(q_mvar - self._high_mvar, self._low_mvar - q_mvar)
        margin_mvar = OVERLOAD_MARGIN * abs(q_mvar) + tolerance_mvar
        return self.is_dispatched & (excess_mvar > margin_mvar)
