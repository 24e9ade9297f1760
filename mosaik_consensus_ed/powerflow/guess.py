"""Voltages to start a power flow from, where a flat start fails."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spsolve

from ..model.arrays import Flags, Floats, Phasors, sum_by, wrapped
from ..model.grid import Grid


def shifts_rad(grid: Grid) -> Floats:
    """Each node's angle as the phase shifts along a spanning tree alone would make it."""
    (near, far), lags = grid.end_node[:, grid.carrying], grid.lags_rad
    lag = dict(zip(zip(near, far, strict=True), lags, strict=True))
    lag |= dict(zip(zip(far, near, strict=True), -lags, strict=True))
    graph = sparse.csr_array((np.ones(len(near)), (near, far)), (grid.node_count,) * 2)
    angle = np.zeros(grid.node_count)
    for reference in grid.references:
        nodes, parent = breadth_first_order(graph, reference, directed=False)
        for node in nodes[1:]:
            angle[node] = angle[parent[node]] - lag[parent[node], node]
    return angle


def _potential(
    grid: Grid, weight: Floats, drop: Floats, source: Floats, given: Flags, value: Floats
) -> Floats:
    """x, where each branch carries weight·(x at from − x at to − drop) and x is partly given."""
    size, (near, far) = grid.node_count, grid.end_node[:, grid.carrying]
    coupling = sparse.csr_array((weight, (near, far)), (size, size))
    coupling = coupling + coupling.T
    laplacian = sparse.diags_array(coupling.sum(axis=0)).tocsr() - coupling
    pushed = source + sum_by(near, weight * drop, size) - sum_by(far, weight * drop, size)
    x, free = np.where(given, value, 0.0), np.flatnonzero(grid.energised & ~given)
    if len(free):
        x[free] = spsolve(laplacian[free][:, free].tocsc(), (pushed - laplacian @ x)[free])
    return x


def guessed_voltage(grid: Grid, power_mw: Floats) -> Phasors:
    """Angles by a DC power flow, and magnitudes spread out from those that are held.

    Each island's imbalance is spread over its nodes by their power, as it stands for the losses.
    """
    on, size, shift = grid.carrying, grid.node_count, shifts_rad(grid)
    weight, own = np.abs(grid.far_admittance[0, on]), np.abs(grid.own_admittance[:, on])
    near, far = grid.end_node[:, on]
    surplus_mw, size_mw = (sum_by(grid.island, mw, size) for mw in (power_mw, abs(power_mw)))
    balanced_mw = power_mw - abs(power_mw) * (surplus_mw / np.maximum(size_mw, 1e-12))[grid.island]
    left = wrapped(grid.lags_rad - shift[near] + shift[far])
    angle = shift + _potential(grid, weight, left, balanced_mw, grid.is_slack, np.zeros(size))
    held = np.log(np.where(grid.holds_voltage, grid.held_vm_pu, 1.0))
    taps = np.log(own[1] / own[0]) / 2
    magnitude = _potential(grid, weight, taps, np.zeros(size), grid.holds_voltage, held)
    return np.exp(magnitude + 1j * angle)
