"""The AC power-flow equations of a `Grid` in polar form, and their Jacobian.

Newton's method, the chord method and the central optimiser all work on these. Nothing here solves
them.

A *full vector* has two places for each node. Its first half has every node's angle or active
power, and its second half every node's voltage magnitude or reactive power. The unknowns and the
equations are each a selection from such a vector. A *step* is a change of the unknowns.

A *node* is a bus, several buses that closed switches join, or an inner point of a device. It is
*energised* if closed branches join it to a slack.
"""

import numpy as np
from scipy import sparse

from ..model.arrays import Floats, Phasors
from ..model.grid import Grid

# The linearised equations are trusted for a step that turns no branch's angle by more than this.
LONGEST_TURN_RAD = 0.3
# A change of 1 p.u. in a magnitude counts as a turn of this many rad, so a step changes none by
# more than 0.1 p.u.
TURN_RAD_PER_PU = 3
# The rounding error of a computed power, as a share of the largest admittance.
ROUNDING = 1e-14


class AcEquations:
    """The power balance at a grid's energised nodes, as a function of their voltages.

    The unknowns are the angles, but for one reference in each island, and then the magnitudes that
    no generator holds. The equations are the active power at every energised node, and then the
    reactive power at the nodes whose magnitude is unknown. So each island has one equation more
    than it has unknowns, and a solver must add an unknown for the power that balances it.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.references = grid.references
        """One slack node of each island, whose angle is fixed."""
        self.nodes = np.flatnonzero(grid.energised)
        """The energised nodes."""
        angle_places = np.setdiff1d(self.nodes, self.references)
        pq_nodes = np.flatnonzero(grid.energised & ~grid.holds_voltage)
        magnitude_places = grid.node_count + pq_nodes
        self.unknowns = np.concatenate([angle_places, magnitude_places])
        """The place of each unknown in a full vector."""
        self.equations = np.concatenate([self.nodes, magnitude_places])
        """The place of each equation in a full vector."""

    def stacked(self, power: Phasors) -> Floats:
        """Arrange the nodes' complex powers as one real value for each equation."""
        return np.concatenate([power.real, power.imag])[self.equations]

    def jacobian(self, voltage: Phasors) -> sparse.csr_array:
        """Return the derivatives of the injected powers, by equation and unknown.

        Node i injects S_i = Σ_k T_ik, where T_ik = V_i·conj(Y_ik·V_k). So ∂S_i/∂θ_k = −j·T_ik and
        ∂S_i/∂|V_k| = T_ik/|V_k|. On the diagonal, j·S_i and S_i/|V_i| are added to these.
        """
        size = len(voltage)
        nodes = np.arange(size)
        admittance = self.grid.admittance_matrix.tocoo()
        power = self.grid.injection(voltage)
        terms = voltage[admittance.row] * np.conj(admittance.data * voltage[admittance.col])

        # The diagonal's additions follow the terms. A sparse array sums values at the same place.
        rows = np.append(admittance.row, nodes)
        columns = np.append(admittance.col, nodes)
        by_angle = 1j * np.append(-terms, power)
        by_magnitude = np.append(terms, power) / abs(voltage)[columns]

        # The four blocks are ∂P/∂θ, ∂Q/∂θ, ∂P/∂|V| and ∂Q/∂|V|.
        values = np.concatenate(
            [by_angle.real, by_angle.imag, by_magnitude.real, by_magnitude.imag]
        )
        full_rows = np.concatenate([rows, rows + size, rows, rows + size])
        full_columns = np.concatenate([columns, columns, columns + size, columns + size])
        full_jacobian = sparse.csr_array((values, (full_rows, full_columns)), (2 * size, 2 * size))
        return full_jacobian[self.equations][:, self.unknowns]

    def _by_node(self, step: Floats) -> Floats:
        """Spread a step over all nodes, as one row of angles and one of magnitudes."""
        full_vector = np.zeros(2 * self.grid.node_count)
        full_vector[self.unknowns] = step
        return full_vector.reshape(2, -1)

    def moved(self, voltage: Phasors, step: Floats) -> Phasors:
        """Return the voltages after a step."""
        angle_step_rad, magnitude_step_pu = self._by_node(step)
        return voltage * np.exp(1j * angle_step_rad) * (1 + magnitude_step_pu / abs(voltage))

    def shortened(self, step: Floats) -> Floats:
        """Scale a step down to the length for which the linearised equations can be trusted."""
        angle_step_rad, magnitude_step_pu = self._by_node(step)
        end_nodes = self.grid.end_node[:, self.grid.carrying]
        branch_turn_rad = abs(np.diff(angle_step_rad[end_nodes], axis=0)).max(initial=0)
        magnitude_turn_rad = TURN_RAD_PER_PU * abs(magnitude_step_pu).max()
        return step * LONGEST_TURN_RAD / max(branch_turn_rad, magnitude_turn_rad, LONGEST_TURN_RAD)
