"""Our own power-flow solver: Newton's method with shortened steps.

It needs only a `Grid`, so it also solves grids that exist as no pandapower net, such as the one
that the dispatch has learned from its meters. Its short steps reach solutions that full steps
overshoot.

A *node* is a bus, several buses that closed switches join, or an inner point of a device. Voltages
have *collapsed* if one is very low, or the angle across a branch is past 90°.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..model.arrays import Floats, Phasors
from ..model.grid import Grid
from .equations import ROUNDING, AcEquations
from .solver import FlowProblem, Solver

# A power flow that has not converged after this many iterations counts as diverged.
MAX_ITERATIONS = 40
# The mismatch that any equation may keep, as a share of the largest power of a node.
RELATIVE_TOLERANCE = 1e-8
# That power counts as at least this, so that a grid with no power has a tolerance too.
LEAST_POWER_MVA = 1.0


class NewtonSolver(Solver[FlowProblem]):
    """Solves power flows by Newton's method, with a single or a distributed slack.

    Beside the voltages, each island has one more unknown: the *balancing power* that it needs to
    meet its imbalance and its losses. Its nodes give that in proportion to `slack_share`, which is
    by node. By default, the island's slack gives all of it.
    """

    def __init__(self, grid: Grid, slack_share: Floats | None = None) -> None:
        self._grid = grid
        self._equations = AcEquations(grid)
        if slack_share is None:
            slack_share = np.isin(np.arange(grid.node_count), grid.references).astype(float)
        shares_by_island = np.array([slack_share * is_in_island for is_in_island in grid.islands])
        balancing = sparse.csr_array(shares_by_island.T)
        balancing.resize(2 * grid.node_count, len(grid.islands))  # adds the rows of reactive power
        self._balancing = balancing[self._equations.equations]
        """By equation and island: the share of the island's balancing power that enters there."""

    def solve(self, problem: FlowProblem) -> Phasors | None:
        """Return the voltages by node, or None if the iteration diverges or they collapse."""
        grid = self._grid
        equations = self._equations
        voltage_unknowns = len(equations.unknowns)
        tolerance_mva = self._tolerance_mva(problem.power)
        voltage = problem.start
        balancing_mw = np.zeros(len(grid.islands))
        for _ in range(MAX_ITERATIONS):
            missing_power = problem.power - grid.injection(voltage)
            mismatch = equations.stacked(missing_power) + self._balancing @ balancing_mw
            if abs(mismatch).max() <= tolerance_mva:
                return voltage
            step = self._newton_step(voltage, mismatch)
            if step is None:
                return None
            voltage = equations.moved(voltage, equations.shortened(step[:voltage_unknowns]))
            balancing_mw += step[voltage_unknowns:]
            if not np.isfinite(step).all() or grid.collapsed(voltage).any():
                return None
        return None

    def _tolerance_mva(self, power: Phasors) -> float:
        """Return the mismatch that counts as none. It is never finer than rounding allows."""
        largest_power_mva = max(abs(power).max(), LEAST_POWER_MVA)
        rounding_mva = ROUNDING * abs(self._grid.own_admittance).max(initial=0)
        return max(RELATIVE_TOLERANCE * largest_power_mva, rounding_mva)

    def _newton_step(self, voltage: Phasors, mismatch: Floats) -> Floats | None:
        """Return the step in the voltages and then the balancing powers, or None if singular."""
        try:
            jacobian = self._equations.jacobian(voltage)
            matrix = sparse.hstack([jacobian, -self._balancing], format="csc")
            return splu(matrix).solve(mismatch)
        except RuntimeError:
            return None
