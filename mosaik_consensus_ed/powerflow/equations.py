"""The AC power-flow equations of the model, for solving in one place."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..model.arrays import Floats, Phasors
from ..model.grid import Grid

MAX_ITERATIONS = 40
LONGEST_TURN_RAD = 0.3
# The error of a computed power, as a share of the largest admittance.
ROUNDING = 1e-14


class AcEquations:
    """Unknowns: the angles but one per island, then the magnitudes that are not held.

    Equations: active power at every energised node, then reactive power where it is given.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, size = grid, grid.node_count
        self.references = grid.references
        self.nodes = np.flatnonzero(grid.energised)
        self._angles = np.setdiff1d(self.nodes, self.references)
        self._magnitudes = np.flatnonzero(grid.energised & ~grid.holds_voltage)
        self.unknowns = np.concatenate([self._angles, size + self._magnitudes])
        self.equations = np.concatenate([self.nodes, size + self._magnitudes])

    def stacked(self, power: Phasors) -> Floats:
        return np.concatenate([power.real, power.imag])[self.equations]

    def jacobian(self, voltage: Phasors) -> sparse.csr_array:
        matrix, size = self.grid.admittance_matrix.tocoo(), len(voltage)
        nodes, power = np.arange(size), self.grid.injection(voltage)
        terms = voltage[matrix.row] * np.conj(matrix.data * voltage[matrix.col])
        rows, columns = np.append(matrix.row, nodes), np.append(matrix.col, nodes)
        by_angle = 1j * np.append(-terms, power)
        by_magnitude = np.append(terms, power) / abs(voltage)[columns]
        values = np.concatenate(
            [by_angle.real, by_angle.imag, by_magnitude.real, by_magnitude.imag]
        )
        at = (
            np.concatenate([rows, rows + size, rows, rows + size]),
            np.concatenate([columns, columns, columns + size, columns + size]),
        )
        whole = sparse.csr_array((values, at), (2 * size, 2 * size))
        return whole[self.equations][:, self.unknowns]

    def spread(self, step: Floats) -> Floats:
        """A step in the unknowns, as (angles, magnitudes) at all nodes."""
        whole = np.zeros(2 * self.grid.node_count)
        whole[self.unknowns] = step
        return whole.reshape(2, -1)

    def moved(self, voltage: Phasors, step: Floats) -> Phasors:
        angle, magnitude = self.spread(step)
        return voltage * np.exp(1j * angle) * (1 + magnitude / abs(voltage))

    def shortened(self, step: Floats) -> Floats:
        """As much of a step as the linearised equations can be trusted for."""
        angle, magnitude = self.spread(step)
        ends = self.grid.end_node[:, self.grid.carrying]
        turn = abs(np.diff(angle[ends], axis=0)).max(initial=0)
        return step * LONGEST_TURN_RAD / max(turn, 3 * abs(magnitude).max(), LONGEST_TURN_RAD)

    def power_flow(
        self, voltage: Phasors, power: Phasors, share: Floats | None = None
    ) -> Phasors | None:
        """Newton's method from `voltage`, with shortened steps. None if it diverges.

        Each island's imbalance is met by its nodes in proportion to `share`, or by its slack.
        """
        grid, size = self.grid, self.grid.node_count
        if share is None:
            share = np.isin(np.arange(size), self.references).astype(float)
        balancing = sparse.csr_array(np.array([share * island for island in grid.islands]).T)
        balancing.resize(2 * size, len(grid.islands))
        balancing = balancing[self.equations]
        added_mw = np.zeros(len(grid.islands))
        rounding = ROUNDING * abs(grid.own_admittance).max(initial=0)
        for _ in range(MAX_ITERATIONS):
            missing = self.stacked(power - self.grid.injection(voltage)) + balancing @ added_mw
            if abs(missing).max() <= max(1e-8 * max(abs(power).max(), 1.0), rounding):
                return voltage
            try:
                matrix = sparse.hstack([self.jacobian(voltage), -balancing], format="csc")
                step = splu(matrix).solve(missing)
            except RuntimeError:  # singular
                return None
            voltage = self.moved(voltage, self.shortened(step[: len(self.unknowns)]))
            added_mw += step[len(self.unknowns) :]
            if not np.isfinite(step).all() or grid.collapsed(voltage).any():
                return None
        return None
