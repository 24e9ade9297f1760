"""The voltages that a power flow starts from.

`guessed_voltage` makes a start from nothing, for grids on which a flat start fails. The solvers
leave held magnitudes and the slacks' angles as they find them in the start. So the functions at the
end of this file put a guess, or an earlier solution, at those setpoints. All voltages are by node
and in p.u.

A *node* is a bus, several buses that closed switches join, or an inner point of a device. A branch
is *carrying* if it is closed and has a path to a slack. A magnitude is *held* where a generator or
a slack keeps it at a setpoint.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spsolve

from ..model.arrays import Flags, Floats, Phasors, sum_by, wrapped
from ..model.grid import Grid

# An island's power counts as at least this, so that one with none causes no division by zero.
_LEAST_POWER_MW = 1e-12


def guessed_voltage(grid: Grid, power_mw: Floats) -> Phasors:
    """Guess the voltages at which the nodes inject `power_mw`, from two linear problems.

    The angles are those of a DC power flow. The magnitudes spread out from those that are held.
    """
    weight = np.abs(grid.far_admittance[0, grid.carrying])
    angle_rad = _dc_angles_rad(grid, weight, _balanced_mw(grid, power_mw))
    log_magnitude = _log_magnitudes(grid, weight)
    return np.exp(log_magnitude + 1j * angle_rad)


def shifts_rad(grid: Grid) -> Floats:
    """Return each node's angle as the phase shifts along a spanning tree alone would make it."""
    size = grid.node_count
    from_nodes, to_nodes = grid.end_node[:, grid.carrying]
    forwards = zip(from_nodes, to_nodes, strict=True)
    backwards = zip(to_nodes, from_nodes, strict=True)
    lag_rad = dict(zip(forwards, grid.lags_rad, strict=True))
    lag_rad |= dict(zip(backwards, -grid.lags_rad, strict=True))

    graph = sparse.csr_array((np.ones(len(from_nodes)), (from_nodes, to_nodes)), (size, size))
    angle_rad = np.zeros(size)
    for reference in grid.references:
        nodes_in_order, parents = breadth_first_order(graph, reference, directed=False)
        for node in nodes_in_order[1:]:
            parent = parents[node]
            angle_rad[node] = angle_rad[parent] - lag_rad[parent, node]
    return angle_rad


def _balanced_mw(grid: Grid, power_mw: Floats) -> Floats:
    """Take each island's surplus off its nodes, in proportion to the size of their power.

    The surplus stands for the losses, which arise all over the island and not at its slack.
    """
    surplus_mw = sum_by(grid.island, power_mw, grid.node_count)
    gross_mw = sum_by(grid.island, abs(power_mw), grid.node_count)
    surplus_share = surplus_mw / np.maximum(gross_mw, _LEAST_POWER_MW)
    return power_mw - abs(power_mw) * surplus_share[grid.island]


def _dc_angles_rad(grid: Grid, weight: Floats, power_mw: Floats) -> Floats:
    """Return the angles of a DC power flow in which `weight` is each branch's susceptance."""
    from_nodes, to_nodes = grid.end_node[:, grid.carrying]
    tree_angle_rad = shifts_rad(grid)
    # Only a branch that closes a loop can have a shift that the tree's angles do not explain.
    loop_shift_rad = wrapped(grid.lags_rad - tree_angle_rad[from_nodes] + tree_angle_rad[to_nodes])
    flow_angle_rad = _potentials(
        grid,
        weight,
        drop=loop_shift_rad,
        inflow=power_mw,
        is_fixed=grid.is_slack,
        fixed_potential=np.zeros(grid.node_count),
    )
    return tree_angle_rad + flow_angle_rad


def _log_magnitudes(grid: Grid, weight: Floats) -> Floats:
    """Return the logarithms of the voltage magnitudes, as the held ones and the taps make them.

    In logarithms, a transformer's ratio is a drop along its branch, as a phase shift is in angles.
    """
    # The ratio squared is that of the own admittances at the branch's two ends.
    own_admittance = np.abs(grid.own_admittance[:, grid.carrying])
    log_ratio = np.log(own_admittance[1] / own_admittance[0]) / 2
    log_held = np.log(np.where(grid.holds_voltage, grid.held_vm_pu, 1.0))
    return _potentials(
        grid,
        weight,
        drop=log_ratio,
        inflow=np.zeros(grid.node_count),
        is_fixed=grid.holds_voltage,
        fixed_potential=log_held,
    )


def _potentials(
    grid: Grid,
    weight: Floats,
    drop: Floats,
    inflow: Floats,
    is_fixed: Flags,
    fixed_potential: Floats,
) -> Floats:
    """Solve a linear network with the grid's topology for the potential x at each node.

    Each carrying branch carries weight·(x at its from end − x at its to end − drop). Where
    `is_fixed`, x is `fixed_potential`. At each other node, the branches carry away its `inflow`.
    """
    size = grid.node_count
    from_nodes, to_nodes = grid.end_node[:, grid.carrying]
    one_way = sparse.csr_array((weight, (from_nodes, to_nodes)), (size, size))
    both_ways = one_way + one_way.T
    laplacian = sparse.diags_array(both_ways.sum(axis=0)).tocsr() - both_ways

    # A drop acts like an inflow at its branch's from end, and an outflow at its to end.
    drop_flow = weight * drop
    total_inflow = inflow + sum_by(from_nodes, drop_flow, size) - sum_by(to_nodes, drop_flow, size)

    potential = np.where(is_fixed, fixed_potential, 0.0)
    free_nodes = np.flatnonzero(grid.energised & ~is_fixed)
    if len(free_nodes):
        free_laplacian = laplacian[free_nodes][:, free_nodes].tocsc()
        unmet_inflow = total_inflow - laplacian @ potential
        potential[free_nodes] = spsolve(free_laplacian, unmet_inflow[free_nodes])
    return potential


def with_held_magnitudes(grid: Grid, voltage: Phasors) -> Phasors:
    """Put each held magnitude at the grid's setpoint, and each node without a voltage at 1 p.u."""
    vm_pu = np.where(grid.holds_voltage, grid.held_vm_pu, abs(voltage))
    return np.where(vm_pu > 0, vm_pu, 1.0) * np.exp(1j * np.angle(voltage))


def with_other_setpoints(voltage: Phasors, held_vm_pu: Floats) -> Phasors:
    """Put each magnitude at `held_vm_pu`. Where that is 0, the voltage stays exactly as it is."""
    return np.where(held_vm_pu > 0, held_vm_pu * np.exp(1j * np.angle(voltage)), voltage)


def with_held_magnitudes_and_angles(
    grid: Grid, voltage: Phasors, slack_angle_rad: Floats
) -> Phasors:
    """Put each held magnitude at the grid's setpoint, and turn each island to its slack's angle.

    `slack_angle_rad` is by node. A node that is not energised gets 1 p.u.
    """
    vm_pu = np.where(grid.holds_voltage, grid.held_vm_pu, abs(voltage))
    angle_rad = np.angle(voltage)
    for is_in_island, reference in zip(grid.islands, grid.references, strict=True):
        angle_rad[is_in_island] += slack_angle_rad[reference] - angle_rad[reference]
    return np.where(grid.energised, vm_pu * np.exp(1j * angle_rad), 1.0)


def turned_to_slack_angles(grid: Grid, voltage: Phasors, island_angle_rad: Floats) -> Phasors:
    """Turn each island as a whole, until its slack has the angle that is given for that island.

    `island_angle_rad` is by the islands' labels in `grid.island`.
    """
    turn_rad = island_angle_rad.copy()
    turn_rad[grid.island[grid.references]] -= np.angle(voltage[grid.references])
    return voltage * np.exp(1j * turn_rad[grid.island])
