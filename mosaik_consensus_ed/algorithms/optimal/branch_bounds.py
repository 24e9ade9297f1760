"""The bounds on a branch: on the flow at each of its ends, and on the angle across it both ways.

Side 0 is the agent's end, and side 1 the neighbour's. Each g is about the MVA of a breach, and its
gradient is by the angle across the branch and by the log voltages at these two ends.

Most bounds are far from binding. So after a warm start, a bound is *watched*, or part of the
problem, only from the first iterate that comes near it.

The symbols and the equations' numbers are those of `__init__.py`. `me` is the agent's memory, and
`bus` its *local view*: what it knows of its own bus, units and branches. The agent's *front* is its
dense part of the linear system of a Newton step. A *layer* is what the agent keeps for one interval
of the horizon, and layer 0 is the present. An *attempt* is one run of the iteration, from a *warm*
start at the last solution or from a *cold* one.
"""

import numpy as np

from ...agents import blocks
from ...agents.blocks import Block
from ...agents.compiled import Record, compiled, inlined
from ...agents.on_demand import on_demand
from ...problem import penalties
from ...protocols import elimination, fronts
from . import bounds, messages
from .branch_terms import NO_ROW, add_difference, dot, outer
from .layers import (
    FIRST_BRANCH_BOUND,
    bound_at,
    first_angle_bound,
    first_variable_bound,
    has_angle_bounds,
    has_flow_bounds,
    layer_of,
    own_point,
    point_at,
)
from .state import AFFINE, ANGLE, CENTRING, RESIDUAL

# A bound is watched once this share of its limit is used.
WATCHED_LOADING = 0.6
# The local view has `_NO_LIMIT` for no limit, and any limit from `_LARGEST_LIMIT` up counts as
# none.
_LARGEST_LIMIT = 1e29
_NO_LIMIT = 1e30
# The *size* of a bound on an angle scales its first slack, and how near it must be to be watched.
# It is half of the angle's range, but within these two values.
_LEAST_SIZE_RAD = 1e-3
_MOST_SIZE_RAD = 1.0


@inlined
def count_for_a_branch(me: Record, bus: Record) -> int:
    """The number of bounds that each branch has, or 0 if none at all is watched in this layer."""
    if layer_of(me, bus).branch_bounds_on == 0:
        return 0
    return 2 * (int(has_flow_bounds(bus)) + int(has_angle_bounds(bus)))


@inlined
def bound_of(me: Record, bus: Record, branch: int, which: int) -> Record:
    """One of a branch's bounds.

    `which` counts the two sides of the flow's bound and then those of the angle's, as far as the
    problem has them.
    """
    kind = which // 2
    side = which % 2
    return bound_at(me, bus, FIRST_BRANCH_BOUND + 2 * (kind * len(bus.branches) + branch) + side)


@inlined
def _watch(me: Record, bus: Record, bound: Record, value: float, size: float, near: float) -> bool:
    """Start or drop a bound if that is due, and return whether it is watched.

    `value` is its g, `size` its limit in MVA, and `near` the g from which it must be watched.
    """
    layer = layer_of(me, bus)
    command = me.broadcasts[0].command
    was_on = layer.branch_bounds_on > 0 and bound.is_on
    if was_on and command == messages.STEP:
        return True
    is_cold = command in (messages.FLAT_START, messages.MEASURED_START)
    is_on = size < _LARGEST_LIMIT and (is_cold or value > near)
    if is_on:
        bound.penalty = bounds.raisable_penalty(me, penalties.BRANCH_PENALTY)
        bound.reach = size / 4
        bounds.start(bound, me.broadcasts[0], value, was_on)
    elif was_on:
        bound.is_on = False
    layer.branch_bounds_on += int(is_on) - int(was_on)
    return is_on


@inlined
def drop(me: Record, bus: Record, branch: int) -> None:
    """Stop watching one branch's bounds, if a new attempt is starting."""
    for which in range(count_for_a_branch(me, bus)):
        _watch(me, bus, bound_of(me, bus, branch, which), 0.0, np.inf, 0.0)


@compiled
def drop_all(me: Record, bus: Record) -> None:
    """Stop watching the bounds of all branches."""
    layer_of(me, bus).branch_bounds_on = 0
    for number in range(FIRST_BRANCH_BOUND, first_variable_bound(bus)):
        bound_at(me, bus, number).is_on = False


@inlined
def _max_flow(bus: Record, branch: int, side: int) -> float:
    return bus.branches[branch].limit_there if side else bus.branches[branch].limit


@inlined
def _flow_value(bus: Record, power: complex, limit: float, vm_pu: float) -> float:
    """g of a bound on the flow, where `power` enters a branch at the voltage `vm_pu`."""
    limit_mva = limit if bus.rates_power else limit * vm_pu
    return (dot(power, power) - limit_mva**2) / (2 * limit)


@inlined
def watch_flow(
    me: Record, bus: Record, branch: int, side: int, power: complex, vm_pu: float
) -> bool:
    """Whether the bound on the flow at one end is watched, where this power enters the branch."""
    limit = _max_flow(bus, branch, side)
    value = _flow_value(bus, power, limit, vm_pu)
    near = (WATCHED_LOADING**2 - 1) * limit / 2
    return _watch(me, bus, bound_of(me, bus, branch, side), value, limit, near)


@inlined
def _square(weight: float, across: float, here: float, there: float) -> Block:
    """weight·x·xᵀ, for an x with these three entries."""
    weighted = (weight * across, weight * here, weight * there, 0.0)
    return outer(weighted, (across, here, there, 0.0))


@inlined
def flow_terms(
    me: Record,
    bus: Record,
    branch: int,
    side: int,
    power: complex,
    vm_pu: float,
    slopes: tuple[complex, complex, complex],
    errors: Record,
) -> tuple[complex, Block, Block]:
    """Linearise a watched bound on the flow at one end. `slopes` is the gradient of its power.

    Returns z·∂g/∂S, which weights that end's ∇²S as its λ does; the rest of the bound's part of W;
    and ẑ·∇g, with a column for each right-hand side.
    """
    bound = bound_of(me, bus, branch, side)
    limit = _max_flow(bus, branch, side)
    bounds.note_breach(me, bound, errors)
    affine, centring = bounds.linearise(bound, _flow_value(bus, power, limit, vm_pu), errors)
    # A limit on the current allows more power as the voltage at its end rises.
    relief = 0.0 if bus.rates_power else limit * vm_pu**2
    relief_here = 0.0 if side else relief
    relief_there = relief if side else 0.0
    by_angle = dot(power, slopes[0]) / limit
    by_here = dot(power, slopes[1]) / limit - relief_here
    by_there = dot(power, slopes[2]) / limit - relief_there
    bound.gradient[0] = by_angle
    bound.gradient[1] = by_here
    bound.gradient[2] = by_there

    weight = bound.dual / limit
    hessian = _square(weight, slopes[0].real, slopes[1].real, slopes[2].real)
    hessian = hessian + _square(bound.hessian, by_angle, by_here, by_there)
    hessian = hessian + _square(weight, slopes[0].imag, slopes[1].imag, slopes[2].imag)
    hessian = hessian - blocks.of_rows(
        NO_ROW,
        (0.0, 2 * bound.dual * relief_here, 0.0, 0.0),
        (0.0, 0.0, 2 * bound.dual * relief_there, 0.0),
        NO_ROW,
    )
    rhs = outer((by_angle, by_here, by_there, 0.0), (affine, centring, bound.dual, 0.0))
    return power * weight, hessian, rhs


@inlined
def _max_angles(bus: Record, end: Record) -> tuple[float, float]:
    """By how much the voltage at the agent's end may lead, and that at the neighbour's.

    In the DC model, a bound on the flow is one on these angles.
    """
    ahead = end.max_angle_rad if bus.angle_limits else _NO_LIMIT
    behind = end.max_angle_rad_there if bus.angle_limits else _NO_LIMIT
    max_flow = min(end.limit, end.limit_there)
    if bus.is_dc and bus.line_limits and max_flow < _LARGEST_LIMIT:
        at_max_flow = max_flow / abs(end.far_admittance)
        ahead = min(ahead, at_max_flow + end.shift_rad)
        behind = min(behind, at_max_flow - end.shift_rad)
    return ahead, behind


@on_demand
def assemble_angle(me: Record, bus: Record, branch: int, errors: Record) -> None:
    """Add to the front the D and the ẑ·∇g of the two bounds on the angle across a branch."""
    end = bus.branches[branch]
    plan = me.plan[0]
    front = elimination.front(plan, bus)
    across_rad = own_point(me, bus).unknowns[ANGLE] - point_at(me, bus, end.link).unknowns[ANGLE]
    ahead_rad, behind_rad = _max_angles(bus, end)
    mva_per_rad = abs(end.far_admittance)
    size_rad = max(min((ahead_rad + behind_rad) / 2, _MOST_SIZE_RAD), _LEAST_SIZE_RAD)
    for side in range(2):
        most_rad = behind_rad if side else ahead_rad
        slope = -mva_per_rad if side else mva_per_rad
        size = mva_per_rad * size_rad if most_rad < _LARGEST_LIMIT else np.inf
        value = slope * across_rad - mva_per_rad * most_rad
        bound = bound_at(me, bus, first_angle_bound(bus) + 2 * branch + side)
        if not _watch(me, bus, bound, value, size, (WATCHED_LOADING - 1) * size):
            continue
        bounds.note_breach(me, bound, errors)
        affine, centring = bounds.linearise(bound, value, errors)
        bound.gradient[0] = slope
        bound.gradient[1] = 0.0
        bound.gradient[2] = 0.0
        add_difference(me, bus, end, ANGLE, bound.hessian * slope**2, 0.0)
        for place, by_its_angle in ((plan.place, slope), (me.links[end.link].place, -slope)):
            front[fronts.side_at(plan.size, place, ANGLE, AFFINE)] -= by_its_angle * affine
            front[fronts.side_at(plan.size, place, ANGLE, CENTRING)] -= by_its_angle * centring
            front[fronts.side_at(plan.size, place, ANGLE, RESIDUAL)] -= by_its_angle * bound.dual
