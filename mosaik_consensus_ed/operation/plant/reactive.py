"""The units' reactive power: what the dispatch may choose of it, and what is sent to the grid.

A *holder* is a unit that holds its bus's voltage, and gives whatever reactive power that needs. Its
setpoint is the voltage. Any other unit is *fed* its reactive power, beside what its element in the
net gives by itself, which is its *own* power. Setpoints are by node, and its units share them.

A *node* is a bus of the grid model, in which buses that closed switches join count as one. The
*fleet* has all units' costs and present limits as arrays. A load is *shed* if its setpoint has it
draw less than it wants, and *tied* if its Q then follows its P. A unit's *room* is how far its Q
can move before it meets a limit.
"""

import numpy as np

from ...inputs.grids.power_system import PowerSystem
from ...inputs.grids.tables import column
from ...inputs.grids.voltages import bands_pu
from ...model.arrays import Flags, Floats, Phasors, sum_by
from ...model.errors import InputError
from ...model.fleet import Fleet
from ...model.reactive import ReactiveRange, UnitReactiveRanges
from ...problem.capability import active_range_within, reactive_range_at
from .draws import PowerFactors

# The rows of `ReactivePower.setpoints`.
_MVAR = 0
_VM_PU = 1
# Units that have no room left share equally what is still asked of them, as if each had this much.
_LEAST_ROOM_MVAR = 1e-12
# Keeps a division by the room of a node without units from giving NaN.
_TINY = 1e-300


class ReactivePower:
    """The limits and the setpoints of reactive power and held voltages. Most arrays are by unit."""

    def __init__(self, system: PowerSystem, is_wanted: bool, sets_voltages: bool) -> None:
        """`is_wanted` is the setting `reactive`.

        `sets_voltages` is whether the grid simulator takes voltage setpoints.
        """
        self._system = system
        self.is_wanted = is_wanted
        self._may_set_voltages = is_wanted and sets_voltages
        self.own_mvar = system.own_mvar.copy()
        self._mvar_per_mw = np.array([element.mvar_per_mw for element in system.elements])
        self.setpoints = np.full((2, system.circuit.grid.node_count), np.nan)
        """A row of Mvar and a row of p.u., each by node. NaN leaves a value to the net."""
        self.tie(np.full(len(system.units), np.nan, dtype=complex))

    def tie(self, wanted: Phasors) -> None:
        """Have each load keep the power factor of this power as it is shed. NaN ties nothing."""
        self.power_factors = PowerFactors.through(wanted)

    def _by_node(self, per_unit: Floats | Flags) -> Floats:
        return sum_by(self._system.node, per_unit.astype(float), self.setpoints.shape[1])

    def _limits_mvar(self, fleet: Fleet) -> tuple[Floats, Floats]:
        """Each unit's least and most reactive power, with the limits that it lacks filled in.

        A missing limit is as wide as the unit's rating allows if the unit is a holder or has a
        `max_s_mva`. For any other unit, it is the unit's own reactive power.
        """
        system = self._system
        given_min = fleet.figures["min_q_mvar"]
        given_max = fleet.figures["max_q_mvar"]
        is_crossed = (given_min > given_max) & fleet.running
        if self.is_wanted and is_crossed.any():
            crossed = is_crossed.argmax()
            raise InputError(
                f"{fleet.units[crossed].label}: min_q_mvar is {given_min[crossed]:g} and "
                f"max_q_mvar is {given_max[crossed]:g}. Give a minimum at or below the maximum."
            )
        reach_mvar = np.where(system.is_holder | (fleet.max_s_mva < np.inf), np.inf, 0.0)
        default_min = np.fmin(system.own_mvar - reach_mvar, given_max)
        default_max = np.fmax(system.own_mvar + reach_mvar, given_min)
        min_mvar = np.where(np.isnan(given_min), default_min, given_min)
        max_mvar = np.where(np.isnan(given_max), default_max, given_max)
        most_mva = np.minimum(fleet.max_s_mva, system.cap_mw)
        return np.clip(min_mvar, -most_mva, most_mva), np.clip(max_mvar, -most_mva, most_mva)

    def _setpoint_limits(self) -> tuple[Flags, Floats, Floats]:
        """By node: whether its voltage setpoint is free, and the least and the most that it may be.

        As in `runopp`, an external grid keeps its voltage unless it is controllable.
        """
        net = self._system.net
        grid = self._system.circuit.grid
        gen_node = np.array([grid.node_of_bus.get(bus, -1) for bus in net.gen.bus], dtype=np.int64)
        gen_node = np.where(net.gen.in_service, gen_node, -1)
        min_pu, max_pu = bands_pu(net.gen, gen_node, grid.node_count)
        is_pinned = min_pu == max_pu  # a gen's own setpoint, which a band cannot overrule
        min_pu = np.where(is_pinned, min_pu, np.maximum(min_pu, grid.min_vm_pu))
        max_pu = np.where(is_pinned, max_pu, np.minimum(max_pu, grid.max_vm_pu))
        is_free = np.isfinite(max_pu) & (min_pu <= max_pu)
        is_rigid = net.ext_grid.in_service & (column(net.ext_grid, "controllable", 0) == 0)
        for bus in net.ext_grid.bus[is_rigid]:
            if bus in grid.node_of_bus:
                is_free[grid.node_of_bus[bus]] = False
        return is_free, min_pu, max_pu

    def describe(self, fleet: Fleet) -> None:
        """Take a new fleet, and tell it which reactive power and voltages may be chosen."""
        self._is_holding = self._system.is_holder & self._system.element_is_on
        self._has_shared_holding = bool((self._by_node(self._is_holding) > 1).any())
        self._is_any_rated = bool((fleet.max_s_mva < np.inf).any())
        self._sent_mw = np.zeros(len(fleet))
        min_mvar, max_mvar = self._limits_mvar(fleet)
        self._node_ranges = fleet.reactive
        self.is_dispatched = np.zeros(len(fleet), dtype=bool)
        if self.is_wanted:
            is_free, min_pu, max_pu = self._setpoint_limits()
            is_held_by_units = self._is_held_by_units_alone(fleet)
            self.could_set_voltage = is_held_by_units & is_free
            sets_voltage = self.could_set_voltage & self._may_set_voltages
            self.is_dispatched = self._dispatched_units(fleet, is_held_by_units, sets_voltage)
        curves = [unit.capability for unit in fleet.units]
        self._ranges = UnitReactiveRanges(
            self.is_dispatched, min_mvar, max_mvar, fleet.max_s_mva, curves
        )
        if not self.is_wanted:
            return
        self._node_ranges = ReactiveRange(
            is_dispatched=self._by_node(self.is_dispatched) > 0,
            min_mvar=self._by_node(min_mvar * self.is_dispatched),
            max_mvar=self._by_node(max_mvar * self.is_dispatched),
            sets_voltage=sets_voltage,
            min_vm_pu=min_pu,
            max_vm_pu=max_pu,
            of_units=self._ranges,
        )
        fleet.reactive = self._node_ranges
        self.adopt(self.setpoints[_MVAR], self.setpoints[_VM_PU])

    def _is_held_by_units_alone(self, fleet: Fleet) -> Flags:
        """By node: whether its voltage is held, and all elements that hold it are running units."""
        circuit = self._system.circuit
        has_no_other = self._by_node(self._is_holding & fleet.running) == circuit.holders
        return circuit.grid.holds_voltage & has_no_other & (circuit.holders > 0)

    def _dispatched_units(
        self, fleet: Fleet, is_held_by_units: Flags, sets_voltage: Flags
    ) -> Flags:
        """The units whose reactive power the dispatch chooses. The two masks are by node."""
        circuit = self._system.circuit
        # Where a voltage setpoint is fixed and the power flow enforces the holders' reactive
        # limits, the dispatch leaves those holders to the power flow.
        is_ours = sets_voltage | (is_held_by_units & ~circuit.may_release)
        is_open = ~circuit.grid.holds_voltage | is_ours
        has_limits = fleet.figures.has("min_q_mvar") | fleet.figures.has("max_q_mvar")
        has_limits |= (fleet.max_s_mva < np.inf) | fleet.figures.follows_series("max_s_mva")
        can_choose = self._is_holding | (has_limits & (self._mvar_per_mw == 0))
        return can_choose & fleet.running & is_open[self._system.node]

    def within_rating(self, *p_mw: Floats) -> tuple[Floats, ...]:
        """Clip outputs to what `max_s_mva` leaves beside the Q that cannot be moved."""
        if not self._is_any_rated:
            return p_mw
        ranges = self._ranges
        least_mvar = np.clip(0.0, ranges.min_mvar, ranges.max_mvar) * self.is_dispatched
        # At a fixed power factor, Q is a base and a multiple of P.
        own_base_mvar = self.own_mvar - self._mvar_per_mw * self._system.own_mw
        base_mvar = np.where(self.is_dispatched | self._is_holding, least_mvar, own_base_mvar)
        base_mvar = np.where(self.power_factors.is_tied, self.power_factors.base_mvar, base_mvar)
        mvar_per_mw = self._mvar_per_mw + self.power_factors.mvar_per_mw
        min_mw, max_mw = active_range_within(ranges.max_s_mva, base_mvar, mvar_per_mw)
        return tuple(np.clip(p_mw, min_mw, max_mw))

    def range_mvar(self) -> tuple[Floats, Floats]:
        """The least and the most Q of each unit, at the active power that was last sent."""
        return reactive_range_at(self._ranges, self._sent_mw)

    def adopt(self, q_mvar: Floats | None, vm_pu: Floats | None) -> None:
        """Take new setpoints by node, as far as they are within range. NaN leaves one as it is."""
        if not self.is_wanted or q_mvar is None or vm_pu is None:
            return
        ranges = self._node_ranges
        setpoints = np.array([q_mvar, vm_pu])
        setpoints = np.where(np.isfinite(setpoints), setpoints, self.setpoints)
        lowest = [ranges.min_mvar, ranges.min_vm_pu]
        highest = [ranges.max_mvar, ranges.max_vm_pu]
        setpoints = np.clip(setpoints, lowest, highest)
        self.setpoints = np.where([ranges.is_dispatched, ranges.sets_voltage], setpoints, np.nan)

    def _shared(self, node_mvar: Floats, sharers: Flags) -> Floats:
        """Share each node's reactive power among these of its units.

        Each unit starts from what is nearest to zero, and moves in proportion to its room.
        """
        min_mvar, max_mvar = self.range_mvar()
        node = self._system.node
        start_mvar = np.minimum(np.maximum(min_mvar, 0.0), max_mvar) * sharers
        lacking_mvar = (node_mvar - self._by_node(start_mvar))[node]
        room_mvar = np.where(lacking_mvar > 0, max_mvar - start_mvar, start_mvar - min_mvar)
        room_mvar = (np.maximum(room_mvar, 0) + _LEAST_ROOM_MVAR) * sharers
        node_room_mvar = np.maximum(self._by_node(room_mvar)[node], _TINY)
        return start_mvar + lacking_mvar * room_mvar / node_room_mvar

    def beyond_own_mvar(self, p_mw: Floats) -> Floats:
        """What to feed beside each unit's own power, as these active setpoints are sent."""
        is_tied, base_mvar, mvar_per_mw = self.power_factors
        of_loads_mvar = np.zeros(len(p_mw))
        if np.count_nonzero(is_tied):
            own_mvar = np.where(self._system.element_is_on, self.own_mvar, 0.0)
            of_loads_mvar = np.where(is_tied, base_mvar + mvar_per_mw * p_mw - own_mvar, 0.0)
        if not self.is_wanted:
            return of_loads_mvar
        self._sent_mw = p_mw
        q_mvar = self._shared(self.setpoints[_MVAR], self.is_dispatched)
        beyond_mvar = np.clip(q_mvar, *self.range_mvar()) - self.own_mvar
        return np.where(self.is_fed & np.isfinite(beyond_mvar), beyond_mvar, of_loads_mvar)

    @property
    def is_fed(self) -> Flags:
        """The units whose dispatched reactive power is fed to the grid, as they are no holders."""
        return self.is_dispatched & ~self._is_holding

    def voltages_pu(self) -> dict[str, float]:
        """The holders' voltage setpoints, by the id of their element in the net."""
        if not self.is_wanted:
            return {}
        vm_pu = np.where(self._is_holding, self.setpoints[_VM_PU, self._system.node], np.nan)
        return {
            self._system.holder_id(unit): float(vm_pu[unit])
            for unit in np.flatnonzero(np.isfinite(vm_pu)).tolist()
        }

    def expect(self, own_mvar: Floats | None) -> None:
        """Take the units' own reactive power, as far as it is known."""
        if own_mvar is not None:
            self.own_mvar = np.where(np.isfinite(own_mvar), own_mvar, self.own_mvar)

    def outputs_mvar(self, beyond_own: Phasors, own_mvar: Floats | None = None) -> Floats:
        """What each unit gives in all, with this fed beside its own power.

        Without `own_mvar`, the own power is that of the last power flow.
        """
        if own_mvar is None:
            own_mvar = self.own_mvar
        own_mvar = own_mvar * self._system.element_is_on
        held_mvar = own_mvar
        if self._has_shared_holding:
            held_mvar = self._shared(self._by_node(own_mvar * self._is_holding), self._is_holding)
        fed_mvar = beyond_own.imag + self._mvar_per_mw * beyond_own.real
        return np.where(self._is_holding, held_mvar, own_mvar + fed_mvar)

    def generation_mvar(self, beyond_own: Phasors, own_mvar: Floats | None) -> Floats | float:
        """By node: the reactive power of the units whose reactive power is dispatched."""
        if not self.is_wanted:
            return 0.0
        if own_mvar is not None:
            own_mvar = np.where(np.isfinite(own_mvar), own_mvar, self.own_mvar)
        return self._by_node(self.outputs_mvar(beyond_own, own_mvar) * self.is_dispatched)
