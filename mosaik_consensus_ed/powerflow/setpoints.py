"""Setpoints for the units at which the power flow may converge, when it does not at their own.

They stand for the state in which the agents find the grid, and are no dispatch: they are found
centrally, and without a look at any cost. Arrays of setpoints are by unit. `fixed` is always what
each node injects without its units.

A *node* is a bus, several buses that closed switches join, or an inner point of a device. A unit's
*room* is how far it can move before it reaches a limit. The *fleet* is all units whose output is
dispatched, as arrays.
"""

from collections.abc import Iterator

import clarabel
import numpy as np
from scipy import sparse

from ..model.arrays import Floats, Phasors, sum_by
from ..model.fleet import Fleet
from ..model.grid import Grid
from .newton import NewtonSolver
from .solver import FlowProblem
from .starts import guessed_voltage

# The number of power flows in `_balanced`. The first finds the losses. These may turn a surplus
# into a lack, which needs a second pass.
_PASSES = 2
# Each running unit counts as having this much more room, so that units with none still share.
_EXTRA_ROOM_MW = 1e-9
# An island's room counts as at least this, so that one with none causes no division by zero.
_LEAST_ISLAND_ROOM_MW = 1e-300
# The least weight of a slack's elastic power, in p.u. of impedance. A grid may have no branch.
_LEAST_ELASTIC_WEIGHT = 1e-3


def fallback_setpoints(grid: Grid, fleet: Fleet, fixed: Phasors, p_mw: Floats) -> Iterator[Floats]:
    """Yield up to two sets of setpoints to try, the one that is nearer to `p_mw` first.

    The first is `p_mw` with the imbalance and the losses shared out. The second is made in the same
    way from the setpoints that strain the grid least.
    """
    fixed = fixed * grid.energised
    nearest_mw = _balanced(grid, fleet, fixed, p_mw)
    if nearest_mw is not None:
        yield nearest_mw

    easiest_mw = _with_least_flows(grid, fleet, fixed.real)
    balanced_mw = _balanced(grid, fleet, fixed, easiest_mw)
    if balanced_mw is not None:
        yield balanced_mw
    else:
        # The grid simulator knows devices that this model does not, so it may yet converge.
        yield easiest_mw


def _balanced(grid: Grid, fleet: Fleet, fixed: Phasors, p_mw: Floats) -> Floats | None:
    """Move the units to meet each island's imbalance and losses, in proportion to their room.

    Returns None if the power flow diverges.
    """
    size = grid.node_count
    unit_island = grid.island[fleet.node]
    # By unit: what its whole island lacks.
    missing_mw = -sum_by(grid.island, fixed.real + fleet.by_node(p_mw), size)[unit_island]
    voltage = None
    for _ in range(_PASSES):
        share = _shares_of_room(grid, fleet, fixed, p_mw, missing_mw)
        p_mw = p_mw + share * missing_mw
        power = fixed + fleet.by_node(p_mw)
        if voltage is None:
            voltage = guessed_voltage(grid, power.real)
        voltage = NewtonSolver(grid, fleet.by_node(share)).solve(FlowProblem(voltage, power))
        if voltage is None:
            return None

        # An island now lacks what the power flow had to add, and what its units cannot give.
        balancing_mw = (grid.injection(voltage) - power).real * grid.energised
        beyond_limits_mw = p_mw - fleet.clip(p_mw)
        missing_mw = sum_by(grid.island, balancing_mw, size)[unit_island]
        missing_mw += sum_by(unit_island, beyond_limits_mw, size)[unit_island]
        p_mw = fleet.clip(p_mw)
    return fleet.clip(p_mw + share * missing_mw)


def _shares_of_room(
    grid: Grid, fleet: Fleet, fixed: Phasors, p_mw: Floats, missing_mw: Floats
) -> Floats:
    """Return each unit's share of its island's room: upwards if that lacks power, else downwards.

    No unit's room counts for more than all fixed power together, however wide its limits are.
    """
    unit_island = grid.island[fleet.node]
    room_mw = np.where(missing_mw >= 0, fleet.max_mw - p_mw, p_mw - fleet.min_mw)
    room_mw = np.minimum(room_mw, abs(fixed.real).sum()) + _EXTRA_ROOM_MW * fleet.running
    island_room_mw = sum_by(unit_island, room_mw, grid.node_count)[unit_island]
    return room_mw / np.maximum(island_room_mw, _LEAST_ISLAND_ROOM_MW)


def _with_least_flows(grid: Grid, fleet: Fleet, fixed_mw: Floats) -> Floats:
    """Return the setpoints that strain the grid least: those with the least Σ |impedance|·flow².

    The variables of this quadratic programme are the branches' lossless flows, the units' outputs,
    and an elastic power at each island's slack. That supplies what the units cannot, and is weighed
    like a flow over the weakest branch.
    """
    unit_count = len(fleet)
    impedance = 1 / np.abs(grid.far_admittance[0, grid.carrying])
    elastic_weight = impedance.max(initial=_LEAST_ELASTIC_WEIGHT)
    weights = np.concatenate(
        [impedance, np.zeros(unit_count), np.full(len(grid.references), elastic_weight)]
    )
    variable_count = len(weights)
    select_outputs = sparse.eye_array(unit_count, variable_count, k=len(impedance))

    # No unit need give or take more than all fixed power together.
    gross_fixed_mw = abs(fixed_mw).sum()
    low_mw = fleet.clip(np.full(unit_count, -gross_fixed_mw))
    high_mw = fleet.clip(np.full(unit_count, gross_fixed_mw))

    # Each node's balance is an equation. The units' upper and lower limits are inequalities.
    rows = [_node_balance_rows(grid, fleet), select_outputs, -select_outputs]
    right_sides = [-fixed_mw, high_mw, -low_mw]
    cones = [clarabel.ZeroConeT(grid.node_count), clarabel.NonnegativeConeT(2 * unit_count)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solver = clarabel.DefaultSolver(
        sparse.diags_array(weights, format="csc"),
        np.zeros(variable_count),
        sparse.vstack(rows, format="csc"),
        np.concatenate(right_sides),
        cones,
        settings,
    )
    variables = np.array(solver.solve().x)
    return fleet.clip(np.nan_to_num(select_outputs @ variables))


def _node_balance_rows(grid: Grid, fleet: Fleet) -> sparse.sparray:
    """Return the matrix from flows, outputs and elastic powers to what arrives at each node."""
    size = grid.node_count
    end_nodes = grid.end_node[:, grid.carrying]
    branch_count = end_nodes.shape[1]
    unit_count = len(fleet)

    # A flow leaves its from end, and arrives at its to end.
    signs = np.repeat([-1.0, 1.0], branch_count)
    end_branches = np.tile(np.arange(branch_count), 2)
    from_flows = sparse.csc_array((signs, (end_nodes.ravel(), end_branches)), (size, branch_count))
    unit_places = (fleet.node, np.arange(unit_count))
    from_units = sparse.csc_array((np.ones(unit_count), unit_places), (size, unit_count))
    from_slacks = sparse.eye_array(size, format="csc")[:, grid.references]
    return sparse.hstack([from_flows, from_units, from_slacks])
