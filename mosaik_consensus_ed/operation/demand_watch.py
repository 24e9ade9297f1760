"""Notices demand that moves between the power flows of one interval."""

import numpy as np

from ..inputs.grids.devices import has_facts
from ..inputs.grids.power_system import PowerSystem
from ..model.method import Reading
from . import notices


class DemandWatch:
    def __init__(self, system: PowerSystem, first: Reading) -> None:
        self._system = system
        self._is_on = not has_facts(system.net)  # a converter's draw follows the voltages
        self.has_demand = first.demand_mw != 0
        """The nodes that have ever had any."""

    def note(self, reading: Reading) -> None:
        self.has_demand |= abs(reading.demand_mw) > 1e-9

    def compare(self, before: Reading, reading: Reading, tolerance_mw: float, time: str) -> None:
        nodes, circuit = self._system.node, self._system.circuit
        moved_mw = abs(reading.demand_mw - before.demand_mw)[nodes]
        if circuit.dependence:
            moved_mw[circuit.dependence.applies[nodes]] = 0
        if self._is_on and moved_mw.max() > 10 * tolerance_mw:
            self._is_on = False
            notices.of_moving_demand(circuit.grid.node_name(nodes[np.argmax(moved_mw)]), time)
