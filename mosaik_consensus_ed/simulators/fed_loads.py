"""Keeps track of the load at each node of a user's world, from what reaches the grid simulator.

A node's *load* is what its loads draw that are no units: the net's, as others may have set them,
and whatever others draw at its buses. It bounds what can be shed, and is unserved in a dark island.
*Others* are the user's simulators. A *node* is a set of buses that closed switches join.
"""

import numpy as np

from ..inputs.grids.circuit import Circuit
from ..inputs.grids.entries import NetEntry
from ..inputs.grids.power_system import PowerSystem
from ..inputs.grids.shedding import fixed_loads
from ..model.arrays import Flags, Phasors, phasor_sum_by
from ..model.errors import warn
from .couplings.flow import ComingFlow

_ROW_OF_COLUMN = {"p_mw": 0, "q_mvar": 1}


class FedLoads:
    """Remembers what others have set each load of the net to."""

    def __init__(self, system: PowerSystem) -> None:
        self._system = system
        self._set_by_others: dict[tuple[int, str], float] = {}
        """By a load's index and column: its latest value, before its `scaling`."""
        self._read_circuit: Circuit | None = None
        self._may_warn = any(unit.is_shedding for unit in system.units)

    def _read_net(self) -> None:
        """Read the net's loads anew, if the net has changed since they were last read."""
        system = self._system
        if system.circuit is self._read_circuit:
            return
        self._read_circuit = system.circuit
        loads = fixed_loads(system.net, system.units)
        node_of_bus = system.circuit.grid.node_of_bus
        self._node = np.array([node_of_bus[load.bus] for load in loads], dtype=np.int64)
        drawn = [[-load.own_p_mw, -load.own_q_mvar] for load in loads]
        self._drawn_in_net = np.reshape(drawn, (-1, len(_ROW_OF_COLUMN))).T
        self._place = {load.index: n for n, load in enumerate(loads) if load.table == "load"}
        self._scaling = system.net.load.scaling.to_dict()

    def load_in(self, flow: ComingFlow) -> Phasors:
        """By node: the MW and Mvar of its load in this coming power flow."""
        self._read_net()
        for table, column, rows, values in flow["profile_row"]:
            if table == "load" and column in _ROW_OF_COLUMN:
                self._set_by_others.update(
                    zip([(row, column) for row in rows], values, strict=True)
                )
        for table, index, column, value in flow["powers"]:
            if table == "load":
                self._set_by_others[index, column] = value
        drawn = self._drawn_in_net.copy()
        for (index, column), value in self._set_by_others.items():
            if index in self._place:
                drawn[_ROW_OF_COLUMN[column], self._place[index]] = value * self._scaling[index]

        grid = self._system.circuit.grid
        p_mw, q_mvar = drawn
        load = phasor_sum_by(self._node, _if_drawing(p_mw + 1j * q_mvar), grid.node_count)
        # A negative load lowers the net's own loads. Beyond those it is generation.
        negative = self._by_node(flow["negative_bus_loads"])
        self._warn_of_lowered((negative.real < 0) & (load.real > 0))
        return _if_drawing(_if_drawing(load + negative) + self._by_node(flow["bus_loads"]))

    def _by_node(self, entries: list[NetEntry]) -> Phasors:
        """The sum of the powers that these entries of buses have at each node."""
        grid = self._system.circuit.grid
        power = np.zeros(grid.node_count, dtype=complex)
        for _table, bus, column, value in entries:
            if bus in grid.node_of_bus:
                power[grid.node_of_bus[bus]] += value if column == "p_mw" else 1j * value
        return power

    def _warn_of_lowered(self, is_lowered: Flags) -> None:
        """Warn once if loads can be shed, and a negative load lowers the net's at these nodes."""
        if self._may_warn and is_lowered.any():
            self._may_warn = False
            warn(
                f"A negative load at {self._system.circuit.grid.listed(is_lowered)} lowers what "
                "can be shed of the net's own load there. If it is a plant, connect it to an "
                "input for generation, or make it a device."
            )


def _if_drawing(power: Phasors) -> Phasors:
    """These complex draws, with 0 for each that draws no active power."""
    return power * (power.real > 0)
