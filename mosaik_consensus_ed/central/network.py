"""The AC power-flow equations of the model, for solving in one place."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..model.arrays import Floats, Phasors
from ..model.grid import Grid


class Network:
    """Unknowns: the angles but one per island, then the magnitudes that are not held.

    Equations: active power at every energised node, then reactive power where it is given.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, size = grid, grid.node_count
        self.references = [np.flatnonzero(island & grid.is_slack)[0] for island in grid.islands]
        self.nodes = np.flatnonzero(grid.energised)
        self._angles = np.setdiff1d(self.nodes, self.references)
        self._magnitudes = np.flatnonzero(grid.energised & ~grid.holds_voltage)
        self.unknowns = np.concatenate([self._angles, size + self._magnitudes])
        self.equations = np.concatenate([self.nodes, size + self._magnitudes])

    def injection(self, voltage: Phasors) -> Phasors:
        return voltage * np.conj(self.grid.admittance_matrix @ voltage)

    def stacked(self, power: Phasors) -> Floats:
        return np.concatenate([power.real, power.imag])[self.equations]

    def jacobian(self, voltage: Phasors) -> sparse.csr_array:
        matrix, size = self.grid.admittance_matrix.tocoo(), len(voltage)
        nodes, power = np.arange(size), self.injection(voltage)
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

    def power_flow(self, voltage: Phasors, power: Phasors) -> Phasors | None:
        """Newton's method from `voltage`. None if it diverges."""
        kept = np.flatnonzero(~np.isin(self.equations, self.references))
        for _ in range(15):
            missing = self.stacked(power - self.injection(voltage))[kept]
            if abs(missing).max(initial=0) <= 1e-8 * max(abs(power).max(), 1.0):
                return voltage
            voltage = self.moved(voltage, spsolve(self.jacobian(voltage)[kept].tocsc(), missing))
        return None
