"""Power flows by lightsim2grid's Newton solver, on pandapower's own admittances."""

import copy

import numpy as np
import pandapower as pp
from scipy import sparse

from ..grids.network import Net, circuit_of, slack_elements
from ..model.arrays import Floats, Phasors, sum_by
from ..model.errors import InputError, import_extra

TOLERANCE_PU = 1e-9
MAX_ITERATIONS = 30
# How closely the voltages must match pandapower's, whose own tolerance is coarser.
AGREEMENT_PU = 1e-6


class FastFlow:
    """For one topology. The first solve is checked against pandapower, and starts the rest."""

    def __init__(self, net: Net) -> None:
        algorithms = import_extra("lightsim2grid.algorithm", "fast", "The grid simulator 'fast'")
        self._solver, self._net = algorithms.NR_KLU(), net
        self.circuit = circuit = circuit_of(net)
        grid = circuit.grid
        self._on = on = np.flatnonzero(grid.energised)
        self._matrix = sparse.csc_matrix(grid.admittance_matrix[on][:, on])
        self._slack = np.flatnonzero(grid.is_slack[on]).astype(np.int32)
        self._weights = grid.is_slack[on] / len(self._slack)
        self._pv = np.flatnonzero((grid.holds_voltage & ~grid.is_slack)[on]).astype(np.int32)
        self._pq = np.flatnonzero(~grid.holds_voltage[on]).astype(np.int32)
        self._slack_nodes = {
            f"{table}:{index}": grid.node_of_bus[net[table].bus[index]]
            for table, index in slack_elements(net)
        }
        self._per_ka = np.sqrt(3) * grid.nominal_kv[grid.end_node]
        self._is_first_bus = np.zeros(len(net.bus), dtype=bool)
        self._is_first_bus[np.unique(circuit.bus_node, return_index=True)[1]] = True
        self._voltage: Phasors | None = None

    def _by_pandapower(self, added: Phasors) -> Phasors:
        net, circuit = copy.deepcopy(self._net), self.circuit
        pp.create_sgens(net, net.bus.index, added.real, added.imag)
        pp.runpp(net, numba=False, lightsim2grid=False)
        voltage, buses = np.zeros(circuit.grid.node_count, dtype=complex), circuit.bus_node >= 0
        result = net.res_bus.loc[net.bus.index[buses]]
        voltage[circuit.bus_node[buses]] = np.nan_to_num(
            result.vm_pu * np.exp(1j * np.radians(result.va_degree))
        )
        return circuit.grid.with_inner_voltages(voltage)[self._on]

    def _newton(self, start: Phasors, power: Phasors) -> Phasors | None:
        solved = self._solver.compute_pf(
            self._matrix,
            start,
            power,
            self._slack,
            self._weights,
            self._pv,
            self._pq,
            MAX_ITERATIONS,
            self._tolerance,
        )
        return self._solver.get_V().copy() if solved else None

    def solve(self, added: Phasors) -> dict:
        """`added` is injected at each bus, beside the net's own elements."""
        circuit, grid, on = self.circuit, self.circuit.grid, self._on
        at = circuit.bus_node + 1, grid.node_count + 1
        power = (
            circuit.injection
            + (sum_by(at[0], added.real, at[1]) + 1j * sum_by(at[0], added.imag, at[1]))[1:]
        )
        voltage = None if self._voltage is None else self._newton(self._voltage, power[on])
        if voltage is None:
            self._tolerance = max(
                TOLERANCE_PU * self._net.sn_mva, 1e-14 * abs(self._matrix.data).max(initial=0)
            )
            expected = self._by_pandapower(added)
            self._solver.reset()
            voltage = self._newton(expected, power[on])
            if voltage is None or abs(voltage - expected).max() > AGREEMENT_PU:
                raise InputError(
                    "The grid simulator 'fast' does not reproduce pandapower's voltages on this "
                    "grid. Use --grid-simulator mosaik-pandapower."
                )
        self._voltage = voltage
        return self._outputs(voltage, power)

    def _outputs(self, solved: Phasors, power: Phasors) -> dict:
        circuit, grid = self.circuit, self.circuit.grid
        voltage = np.zeros(grid.node_count + 1, dtype=complex)
        voltage[self._on] = solved
        sent_mw = np.zeros(grid.node_count)
        sent_mw[self._on] = (solved * (self._matrix @ solved).conj()).real
        drawn_mw: Floats = np.append(circuit.bus_shunt_mw * abs(voltage[:-1]) ** 2 - sent_mw, 0)
        current_ka = np.append((abs(grid.currents(voltage)) / self._per_ka).max(axis=0), 0)
        at_bus = voltage[circuit.bus_node]
        return {
            # Buses that switches join are one node, whose power is told at the first of them.
            "P[MW]": (drawn_mw[circuit.bus_node] * self._is_first_bus).tolist(),
            "Vm[pu]": abs(at_bus).tolist(),
            "Va[deg]": np.angle(at_bus, deg=True).tolist(),
            "I[kA]": current_ka[circuit.line_branch].tolist(),
            "P_slack[MW]": {
                name: float(sent_mw[n] - power[n].real) for name, n in self._slack_nodes.items()
            },
        }
