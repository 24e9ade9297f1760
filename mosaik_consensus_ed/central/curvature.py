"""The derivatives of the AC problem that `central-optimal` needs beyond the power flow's Jacobian.

Columns are by the voltage angles of all nodes, and then by their magnitudes.

A *node* is a bus, several buses that closed switches join, or an inner point of a device. A branch
is *carrying* if it is closed and has a path to a slack.
"""

import numpy as np
from scipy import sparse

from ..model.arrays import Flags, Floats, Phasors
from ..model.grid import Grid

# Keeps the direction of a current of zero from being NaN.
_LEAST_CURRENT = 1e-12


def convex_hessian(
    grid: Grid, voltage: Phasors, price: Phasors, end_weight: Floats
) -> sparse.csr_array:
    """The Hessian of the Lagrangian, made convex branch by branch.

    `price` is each node's multiplier of P, with that of Q as its imaginary part. `end_weight`
    multiplies the squared current at each branch end.

    A branch adds a·u² + b·w² + 2·u·w·Re(c) to the Lagrangian. There u and w are the voltage
    magnitudes at its from and its to end, and c turns with the angle δ between them.
    """
    node = grid.end_node[:, grid.carrying]
    own = grid.own_admittance[:, grid.carrying]
    far = grid.far_admittance[:, grid.carrying]
    end_price = price[node]
    weight = end_weight[:, grid.carrying]
    a, b = (end_price * own).real + weight * abs(own) ** 2 + (weight * abs(far) ** 2)[::-1]
    cross = end_price * far / 2 + weight * own.conj() * far
    u, w = abs(voltage[node])
    c = (cross[0] + cross[1].conj()) * voltage[node[1]] * voltage[node[0]].conj() / (u * w)
    # For each branch, by (δ, u, w).
    blocks = 2 * np.array(
        [
            [-u * w * c.real, -w * c.imag, -u * c.imag],
            [-w * c.imag, a, c.real],
            [-u * c.imag, c.real, b],
        ]
    )
    values, vectors = np.linalg.eigh(blocks.transpose(2, 0, 1))
    blocks = (vectors * np.maximum(values, 0)[:, None, :]) @ vectors.transpose(0, 2, 1)
    # From (δ, u, w) to (angle at the from end, angle at the to end, u, w).
    taken_from = [0, 0, 1, 2]
    sign = np.array([-1.0, 1.0, 1.0, 1.0])
    blocks = blocks[:, taken_from][:, :, taken_from] * np.outer(sign, sign)
    size = 2 * grid.node_count
    places = np.concatenate([node, node + grid.node_count]).T
    rows = np.repeat(places, 4, axis=1).ravel()
    columns = np.tile(places, 4).ravel()
    return sparse.csr_array((blocks.ravel(), (rows, columns)), (size, size))


def current_slopes(grid: Grid, voltage: Phasors, ends: Flags) -> sparse.csr_array:
    """The derivatives of the size of the current, with a row for each of the chosen branch ends."""
    current = grid.currents(voltage)[ends]
    nodes = np.array([grid.end_node[ends], grid.end_node[::-1][ends]])
    admittance = np.array([grid.own_admittance[ends], grid.far_admittance[ends]])
    # What each of the two voltages adds to the current, turned so that the current is real.
    along = current.conj() / np.maximum(abs(current), _LEAST_CURRENT) * admittance * voltage[nodes]
    values = np.concatenate([-along.imag, along.real / abs(voltage[nodes])]).ravel()
    rows = np.tile(np.arange(len(current)), 4)
    columns = np.concatenate([nodes, nodes + grid.node_count]).ravel()
    return sparse.csr_array((values, (rows, columns)), (len(current), 2 * grid.node_count))
