"""The units' reactive power and voltage setpoints."""

import numpy as np

from ...inputs.grids.power_system import PowerSystem
from ...inputs.grids.tables import column
from ...inputs.grids.voltages import bands_pu
from ...model.arrays import Flags, Floats, Phasors, sum_by
from ...model.errors import InputError
from ...model.limits import OVERLOAD_MARGIN
from ...model.reactive import CAPABILITY, ReactiveRange
from ...model.units import Fleet
from .draws import PowerFactors


class ReactivePower:
    """A *holder* gives whatever its voltage needs. Other units are fed their reactive power."""

    def __init__(self, system: PowerSystem, is_wanted: bool, sets_voltages: bool) -> None:
        self._system, self.is_wanted = system, is_wanted
        self._may_set_voltages = is_wanted and sets_voltages
        self.own_mvar = system.own_mvar.copy()
        """What each unit's element gives."""
        self._mvar_per_mw = np.array([element.mvar_per_mw for element in system.elements])
        self.setpoints = np.full((2, system.circuit.grid.node_count), np.nan)
        """By node: Mvar and p.u. NaN leaves either to the net."""
        self.tie(np.full(len(system.units), np.nan, dtype=complex))

    def tie(self, wanted: Phasors) -> None:
        """By unit: the power whose power factor a load keeps as it is shed. NaN for the others."""
        self.power_factors = PowerFactors.through(wanted)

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
        reach = np.where(system.is_holder | (fleet.max_s_mva < np.inf), np.inf, 0.0)
        lowest = np.where(np.isnan(low), np.fmin(system.own_mvar - reach, high), low)
        highest = np.where(np.isnan(high), np.fmax(system.own_mvar + reach, low), high)
        most = np.minimum(fleet.max_s_mva, system.cap_mw)
        return tuple(np.clip([lowest, highest], -most, most))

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
        self._is_holding, self._max_s_mva = is_holding, fleet.max_s_mva
        self._is_any_rated = bool((fleet.max_s_mva < np.inf).any())
        self._range, self._p_mw = fleet.reactive, np.zeros(len(fleet))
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
        has_limits |= fleet.max_s_mva < np.inf
        is_fit = is_holding | (has_limits & (self._mvar_per_mw == 0))
        self.is_dispatched = on = is_fit & fleet.running & is_open[system.node]
        low_mvar, high_mvar = (
            self._by_node(self._low_mvar * on),
            self._by_node(self._high_mvar * on),
        )
        is_any, rows = self._by_node(on) > 0, self._capabilities(fleet)
        fleet.reactive = self._range = ReactiveRange(
            is_any, low_mvar, high_mvar, sets_voltage, low_pu, high_pu, rows
        )
        self.adopt(*self.setpoints)

    def _capabilities(self, fleet: Fleet) -> np.ndarray:
        rows: list[tuple] = []
        for u in np.flatnonzero(self.is_dispatched & (self._low_mvar < self._high_mvar)).tolist():
            s_mva, plain = fleet.max_s_mva[u], (self._low_mvar[u], self._high_mvar[u])
            rows += [(u, 0.5 / s_mva, 0, 0, s_mva / 2, *plain)] * bool(s_mva < np.inf)
            rows += [(u, 0, *side, *plain) for side in fleet.units[u].capability]
        return np.array(rows, CAPABILITY)

    def within_rating(self, *p_mw: Floats) -> tuple[Floats, ...]:
        """Clipped to what `max_s_mva` leaves beside the reactive power that cannot be moved."""
        if not self._is_any_rated:
            return p_mw
        ratio, system = self._mvar_per_mw, self._system
        least_mvar = np.clip(0.0, self._low_mvar, self._high_mvar) * self.is_dispatched
        is_given = ~(self.is_dispatched | self._is_holding)
        # At a fixed power factor, Q is this and the ratio times P.
        q_mvar = np.where(is_given, self.own_mvar - ratio * system.own_mw, least_mvar)
        q_mvar = np.where(self.power_factors.is_tied, self.power_factors.base_mvar, q_mvar)
        ratio = ratio + self.power_factors.mvar_per_mw
        room_mw = np.sqrt(np.maximum(self._max_s_mva**2 * (1 + ratio**2) - q_mvar**2, 0))
        low_mw, high_mw = (np.outer([-1, 1], room_mw) - ratio * q_mvar) / (1 + ratio**2)
        return tuple(np.clip(p_mw, low_mw, high_mw))

    def _range_mvar(self) -> tuple[Floats, Floats]:
        """By unit, at the active power that was last sent."""
        low, high, rows = self._low_mvar, self._high_mvar, self._range.capabilities
        if not len(rows):
            return low, high
        low, high, p_mw = low.copy(), high.copy(), self._p_mw[rows["unit"]]
        # A plan is only so exact, and near full output a hair of P would cost much Q.
        room = rows["most"] * (1 + 1e-5 * (rows["square"] > 0)) - rows["per_mw"] * p_mw
        with np.errstate(all="ignore"):
            arc = np.sqrt(np.maximum(room / rows["square"] - p_mw**2, 0))
        reach = np.where(rows["square"] > 0, arc, room)
        np.minimum.at(high, rows["unit"], np.where(rows["per_mvar"] >= 0, reach, np.inf))
        np.maximum.at(low, rows["unit"], np.where(rows["per_mvar"] <= 0, -reach, -np.inf))
        return np.minimum(low, high), high

    def at_capability(self, q_mvar: Floats, tolerance_mvar: float) -> list[int]:
        """The units whose Q is as far as their active power lets it go."""
        (low, high), near = self._range_mvar(), OVERLOAD_MARGIN * abs(q_mvar) + tolerance_mvar
        is_low = (q_mvar < low + near) & (low > self._low_mvar + near)
        is_high = (q_mvar > high - near) & (high < self._high_mvar - near)
        return np.flatnonzero(is_low | is_high).tolist()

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
        (low, high), node = self._range_mvar(), self._system.node
        start = np.minimum(np.maximum(low, 0.0), high) * sharers
        more = (total_mvar - self._by_node(start))[node]
        room = (np.maximum(np.where(more > 0, high - start, start - low), 0) + 1e-12) * sharers
        return start + more * room / np.maximum(self._by_node(room)[node], 1e-300)

    def beyond_own_mvar(self, p_mw: Floats) -> Floats:
        """What to inject beside each unit's element, at these setpoints."""
        is_tied, base_mvar, mvar_per_mw = self.power_factors
        own_mvar = np.where(self._system.element_is_on, self.own_mvar, 0.0)
        of_loads_mvar = np.where(is_tied, base_mvar + mvar_per_mw * p_mw - own_mvar, 0.0)
        if not self.is_wanted:
            return of_loads_mvar
        self._p_mw = p_mw
        q_mvar = np.clip(self._shared(self.setpoints[0], self.is_dispatched), *self._range_mvar())
        beyond_mvar = q_mvar - self.own_mvar
        return np.where(self.is_fed & np.isfinite(beyond_mvar), beyond_mvar, of_loads_mvar)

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

    def generation_mvar(self, beyond_own: Phasors, own_mvar: Floats | None) -> Floats | float:
        """The same by node, of the units whose reactive power is dispatched."""
        if not self.is_wanted:
            return 0.0
        if own_mvar is not None:
            own_mvar = np.where(np.isfinite(own_mvar), own_mvar, self.own_mvar)
        return self._by_node(self.outputs_mvar(beyond_own, own_mvar) * self.is_dispatched)

    def beyond_limits(self, q_mvar: Floats, tolerance_mvar: float) -> Flags:
        low_mvar, high_mvar = self._range_mvar()
        excess_mvar = np.maximum(q_mvar - high_mvar, low_mvar - q_mvar)
        margin_mvar = OVERLOAD_MARGIN * abs(q_mvar) + tolerance_mvar
        return self.is_dispatched & (excess_mvar > margin_mvar)
