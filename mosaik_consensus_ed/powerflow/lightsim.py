"""lightsim2grid's Newton method as a power-flow solver. It needs the extra `fast`.

It factors the Jacobian anew in each iteration. So it is slower than the chord method, but also
converges after a large change in the powers.

A *node* is a bus, several buses that closed switches join, or an inner point of a device. Voltages
have *collapsed* if one is very low, or the angle across a branch is past 90°.
"""

import numpy as np
from scipy import sparse

from ..model.arrays import Flags, Phasors
from ..model.errors import import_extra
from ..model.grid import Grid
from .solver import FlowProblem, Solver

# An island that has not converged after this many iterations counts as diverged.
MAX_ITERATIONS = 30


class LightsimSolver(Solver[FlowProblem]):
    """Solves power flows with lightsim2grid, one island after the other.

    Given the whole grid, lightsim2grid would share one angle reference between the islands.
    """

    def __init__(self, grid: Grid, tolerance_mva: float) -> None:
        self._grid = grid
        self._islands = [_IslandSolver(grid, island, tolerance_mva) for island in grid.islands]

    def solve(self, problem: FlowProblem) -> Phasors | None:
        """Return the voltages by node, or None if any island diverges or collapses."""
        voltage = problem.start.copy()
        for island in self._islands:
            has_converged = island.solve_in_place(voltage, problem.power)
            if not has_converged:
                return None
        if self._grid.collapsed(voltage).any():
            return None
        return voltage


class _IslandSolver:
    """lightsim2grid's solver for one island, with that island's admittances and kinds of node."""

    def __init__(self, grid: Grid, is_in_island: Flags, tolerance_mva: float) -> None:
        algorithms = import_extra("lightsim2grid.algorithm", "fast", "The grid simulator 'fast'")
        self._newton = algorithms.NR_KLU()
        self._tolerance_mva = tolerance_mva
        self._nodes = np.flatnonzero(is_in_island)
        self._admittance = sparse.csc_matrix(grid.admittance_matrix[self._nodes][:, self._nodes])

        # From here on, nodes are counted within the island.
        is_slack = grid.is_slack[is_in_island]
        holds_voltage = grid.holds_voltage[is_in_island]
        self._slack_nodes = np.flatnonzero(is_slack).astype(np.int32)
        self._pv_nodes = np.flatnonzero(holds_voltage & ~is_slack).astype(np.int32)
        self._pq_nodes = np.flatnonzero(~holds_voltage).astype(np.int32)
        self._slack_weights = is_slack / len(self._slack_nodes)

    def solve_in_place(self, voltage: Phasors, power: Phasors) -> bool:
        """Solve the island from `voltage`, and write its solution there. Return whether it has one.

        Both arrays are by node of the whole grid.
        """
        if len(self._nodes) == 1:  # a slack alone has nothing to solve
            return True
        has_converged = self._newton.compute_pf(
            self._admittance,
            voltage[self._nodes],
            power[self._nodes],
            self._slack_nodes,
            self._slack_weights,
            self._pv_nodes,
            self._pq_nodes,
            MAX_ITERATIONS,
            self._tolerance_mva,
        )
        if not has_converged:
            self._newton.reset()
            return False
        voltage[self._nodes] = self._newton.get_V()
        return True
