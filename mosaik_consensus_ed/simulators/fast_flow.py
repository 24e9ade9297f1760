"""Power flows on pandapower's own admittances, by the chord method or lightsim2grid's solver."""

import contextlib
import copy
from collections.abc import Mapping

import numpy as np
import pandapower as pp
from scipy import sparse

from ..central.network import ROUNDING
from ..inputs.grids.flows import DOUBTFUL_PU, solve_patiently, solved_voltage
from ..inputs.grids.network import circuit_of
from ..inputs.grids.tables import Net, slack_elements
from ..inputs.grids.voltages import holding
from ..model.arrays import Flags, Phasors
from ..model.errors import InputError, import_extra
from ..model.grid import Grid
from .chord import Chord

TOLERANCE_PU = 1e-9
MAX_ITERATIONS = 30
# How closely the voltages must match pandapower's, whose own tolerance is coarser.
AGREEMENT_PU = 1e-6


class _Island:
    """lightsim2grid would share one angle reference between islands, so each has its own solver."""

    def __init__(self, grid: Grid, nodes: Flags, tolerance_mva: float) -> None:
        algorithms = import_extra("lightsim2grid.algorithm", "fast", "The grid simulator 'fast'")
        self._solver, self.nodes = algorithms.NR_KLU(), np.flatnonzero(nodes)
        self._matrix = sparse.csc_matrix(grid.admittance_matrix[self.nodes][:, self.nodes])
        slack, held = grid.is_slack[nodes], grid.holds_voltage[nodes]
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


class FastFlow:
    """For one topology. The first solve is checked against pandapower, and starts the rest."""

    def __init__(self, net: Net) -> None:
        self._net, self.circuit = net, circuit_of(net)
        grid = self.circuit.grid
        self._tolerance_mva = max(
            TOLERANCE_PU * net.sn_mva, ROUNDING * abs(grid.admittance_matrix.data).max(initial=0)
        )
        self._islands = [_Island(grid, nodes, self._tolerance_mva) for nodes in grid.islands]
        self._chord: Chord | None = None
        self._slack_nodes = {
            f"{table}:{index}": grid.node_of_bus[net[table].bus[index]]
            for table, index in slack_elements(net)
        }
        self._holder_nodes = {
            f"{table}:{index}": grid.node_of_bus.get(bus, -1)
            for table in ("gen", "ext_grid")
            for index, bus in net[table].bus.items()
        }
        self._per_ka = np.sqrt(3) * grid.nominal_kv[grid.end_node]
        self._voltage: Phasors | None = None
        self._has_set_voltages = False

    def _by_pandapower(self, added: Phasors, voltages_pu: Mapping[str, float]) -> Phasors:
        net = copy.deepcopy(self._net)
        pp.create_sgens(net, net.bus.index, added.real, added.imag)
        with holding(net, voltages_pu):
            solve_patiently(net)
        return solved_voltage(net, self.circuit)

    def _newton(self, voltage: Phasors, power: Phasors) -> bool:
        solved = all(island.solve(voltage, power) for island in self._islands)
        return solved and not self.circuit.grid.collapsed(voltage).any()

    def _from_last(self, start: Phasors, power: Phasors) -> Phasors | None:
        """None if nothing sound is found from there."""
        grid = self.circuit.grid
        voltage = self._chord.solve(start, power) if self._chord else None
        if voltage is None or grid.collapsed(voltage).any():
            self._chord, voltage = None, start.copy()
            if not self._newton(voltage, power):
                return None
            with contextlib.suppress(RuntimeError):
                self._chord = Chord(grid, voltage, self._tolerance_mva)
        return voltage if abs(voltage[grid.energised]).min() >= DOUBTFUL_PU else None

    def solve(self, added: Phasors, voltages_pu: Mapping[str, float]) -> dict:
        """`added` is injected at each bus, beside the net's own elements."""
        circuit, voltage = self.circuit, self._voltage
        power = circuit.injection + circuit.node_power(added)
        if voltage is not None and (voltages_pu or self._has_set_voltages):
            held_pu = circuit.grid.held_vm_pu.copy()
            held_pu[[self._holder_nodes[name] for name in voltages_pu]] = [*voltages_pu.values()]
            voltage = np.where(held_pu > 0, held_pu * np.exp(1j * np.angle(voltage)), voltage)
        self._has_set_voltages = bool(voltages_pu)
        if voltage is None or (voltage := self._from_last(voltage, power)) is None:
            expected = self._by_pandapower(added, voltages_pu)
            voltage = expected.copy()
            if not self._newton(voltage, power) or abs(voltage - expected).max() > AGREEMENT_PU:
                raise InputError(
                    "The grid simulator 'fast' does not reproduce pandapower's voltages on this "
                    "grid. Use --grid-simulator mosaik-pandapower."
                )
        self._voltage = voltage
        return self._outputs(voltage, power)

    def _outputs(self, voltage: Phasors, power: Phasors) -> dict:
        circuit, grid = self.circuit, self.circuit.grid
        sent = voltage * (grid.admittance_matrix @ voltage).conj()
        sent_mw, held_mvar = sent.real, (sent - power).imag * grid.holds_voltage
        current = grid.currents(voltage)
        drawn_mw = circuit.at_first_buses(circuit.told_beyond_mw(voltage, current) - sent_mw)
        current_ka = np.append((abs(current) / self._per_ka).max(axis=0), 0)
        at_bus = circuit.by_bus(voltage, 0.0)
        return {
            "P[MW]": drawn_mw,
            "Vm[pu]": abs(at_bus),
            "Va[deg]": np.angle(at_bus, deg=True),
            "I[kA]": current_ka[circuit.line_branch],
            "Q_held[MVar]": circuit.at_first_buses(held_mvar),
            "P_slack[MW]": {
                name: float(sent_mw[n] - power[n].real) for name, n in self._slack_nodes.items()
            },
        }
