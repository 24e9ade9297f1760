"""Power flows on pandapower's own admittances, where only injections and held voltages change.

Nearly all of `runpp`'s time goes into its tables. So it solves the first, the model is checked
against that, and the next ones start from there.
"""

import contextlib
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from ..inputs.grids.network import Circuit
from ..inputs.grids.tables import Net, slack_elements
from ..model.arrays import Flags, Phasors
from ..model.errors import import_extra
from ..model.grid import Grid
from .chord import Chord
from .equations import ROUNDING
from .patient import DOUBTFUL_PU

TOLERANCE_PU = 1e-9
MAX_ITERATIONS = 30
# How closely the voltages must match pandapower's, whose own tolerance is coarser.
AGREEMENT_PU = 1e-6


class _Island:
    """lightsim2grid would share one angle reference between islands, so each has its own solver."""

    def __init__(self, grid: Grid, nodes: Flags, tolerance_mva: float) -> None:
        algorithms = import_extra("lightsim2grid.algorithm", "fast", "The grid simulator 'fast'")
        self._solver = algorithms.NR_KLU()
        self.nodes = np.flatnonzero(nodes)
        self._matrix = sparse.csc_matrix(grid.admittance_matrix[self.nodes][:, self.nodes])
        slack = grid.is_slack[nodes]
        held = grid.holds_voltage[nodes]
        slacks, pv, pq = (
            np.flatnonzero(kind).astype(np.int32) for kind in (slack, held & ~slack, ~held)
        )
        self._problem = slacks, slack / len(slacks), pv, pq, MAX_ITERATIONS, tolerance_mva

    def solve(self, voltage: Phasors, power: Phasors) -> bool:
        """Updates `voltage`, if Newton's method converges from it."""
        if len(self.nodes) == 1:
            return True
        if self._solver.compute_pf(
            self._matrix, voltage[self.nodes], power[self.nodes], *self._problem
        ):
            voltage[self.nodes] = self._solver.get_V()
            return True
        self._solver.reset()
        return False


class RepeatedFlow:
    """For one topology. Where the chord method fails, lightsim2grid's Newton solver may step in."""

    def __init__(self, net: Net, circuit: Circuit, has_newton: bool = False) -> None:
        self.circuit = circuit
        grid = circuit.grid
        self._tolerance_mva = max(
            TOLERANCE_PU * net.sn_mva, ROUNDING * abs(grid.admittance_matrix.data).max(initial=0)
        )
        self._islands = [_Island(grid, n, self._tolerance_mva) for n in grid.islands * has_newton]
        self._slack_nodes = {
            f"{table}:{index}": grid.node_of_bus[net[table].bus[index]]
            for table, index in slack_elements(net)
        }
        self._holder_nodes = {
            f"{table}:{index}": grid.node_of_bus.get(bus, -1)
            for table in ("gen", "ext_grid")
            for index, bus in net[table].bus.items()
        }
        self._chord: Chord | None = None
        self._voltage: Phasors | None = None
        self._has_set_voltages = False

    def _factor(self, voltage: Phasors) -> None:
        self._chord = None
        with contextlib.suppress(RuntimeError):
            self._chord = Chord(
                self.circuit.grid, np.where(voltage, voltage, 1), self._tolerance_mva
            )

    def _from(self, start: Phasors, power: Phasors) -> Phasors | None:
        grid = self.circuit.grid
        voltage = self._chord.solve(start, power) if self._chord else None
        if voltage is not None and not grid.collapsed(voltage).any():
            return voltage
        voltage = start.copy()
        solved = self._islands and all(island.solve(voltage, power) for island in self._islands)
        if not solved or grid.collapsed(voltage).any():
            return None
        self._factor(voltage)
        return voltage

    def adopt(
        self, solved: Phasors, power: Phasors, voltages_pu: Mapping[str, float]
    ) -> dict | None:
        """Takes pandapower's voltages, and gives the outputs. None if the model has others."""
        self._factor(solved)
        voltage = self._from(solved, power)
        self._has_set_voltages = bool(voltages_pu)
        agrees = voltage is not None and abs(voltage - solved).max() <= AGREEMENT_PU
        self._voltage = voltage if agrees else None
        return None if self._voltage is None else self._outputs(self._voltage, power)

    def solve(self, power: Phasors, voltages_pu: Mapping[str, float]) -> dict | None:
        """For each node's injection. None if pandapower must solve this one."""
        grid = self.circuit.grid
        voltage = self._voltage
        if voltage is None:
            return None
        if voltages_pu or self._has_set_voltages:
            held_pu = grid.held_vm_pu.copy()
            held_pu[[self._holder_nodes[name] for name in voltages_pu]] = [*voltages_pu.values()]
            voltage = np.where(held_pu > 0, held_pu * np.exp(1j * np.angle(voltage)), voltage)
        voltage = self._from(voltage, power)
        if voltage is None or abs(voltage[grid.energised]).min() < DOUBTFUL_PU:
            return None
        self._voltage = voltage
        self._has_set_voltages = bool(voltages_pu)
        return self._outputs(voltage, power)

    def _outputs(self, voltage: Phasors, power: Phasors) -> dict:
        circuit = self.circuit
        grid = self.circuit.grid
        current = grid.currents(voltage)
        sent = grid.injection(voltage, current)
        sent_mw = sent.real
        held_mvar = (sent - power).imag * grid.holds_voltage
        drawn = circuit.at_first_buses(circuit.told_beyond(voltage) - sent)
        current_ka = np.concatenate((np.maximum(*abs(current) / grid.per_ka), (0.0,)))
        at_bus = circuit.by_bus(voltage, 0.0)
        return {
            "P[MW]": drawn.real,
            "Q[MVar]": drawn.imag,
            "Vm[pu]": abs(at_bus),
            "Va[deg]": np.angle(at_bus, deg=True),
            "I[kA]": current_ka[circuit.line_branch],
            "Q_held[MVar]": circuit.at_first_buses(held_mvar),
            "P_slack[MW]": {
                name: float(sent_mw[n] - power[n].real) for name, n in self._slack_nodes.items()
            },
        }
