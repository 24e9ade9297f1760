"""The agents' AC equations: what the branches that one agent owns add to equation 4.

A *link* joins two neighbouring agents. One end of each link *owns* the branches between them, and
keeps a copy of the other end's unknowns. The power into a branch is S = near + cross. With δ as the
angle across it, `near` grows as V², and `cross` as V·V(far)·exp(jδ). In angles and log voltages,
each derivative is a multiple of these two.

Derivatives are by three things: the angle across the branch, the log voltage *here* at the agent's
bus, and the log voltage *there* at the neighbour's. `branch_bounds.py` has the limits on a branch.

The symbols and the equations' numbers are those of `__init__.py`. The agent's *front* is its dense
part of the linear system of a Newton step. Each step has an *affine* part, for a barrier μ of 0,
and a *centring* part, for each unit of μ. `me` is the agent's memory, and `bus` its *local view*:
what it knows of its own bus, units and branches. `me.plan` is the layout of the elimination, not a
dispatch.
"""

import numpy as np

from ...agents import blocks
from ...agents.blocks import Block
from ...agents.compiled import Record, compiled, inlined
from ...agents.on_demand import on_demand
from ...protocols import elimination, fronts
from . import bounds, branch_bounds
from .branch_terms import NO_ROW, Row, add_difference, dot
from .layers import has_angle_bounds, own_point, point_at
from .state import AFFINE, ANGLE, LOG_VOLTAGE, PRICE, REACTIVE_PRICE, RESIDUAL, UNKNOWNS

# The trust region of the angles: a step is shortened so that it turns the angle across no branch by
# more than this.
LONGEST_TURN_RAD = 0.5
# The rows and columns of a block of derivatives.
_ACROSS = 0
_HERE = 1
_THERE = 2


@inlined
def is_owned(me: Record, end: Record) -> bool:
    """Whether the agent adds the terms of this one of its branches."""
    return end.closed and end.link >= 0 and me.links[end.link].place >= 0


@inlined
def _flows(here: Record, there: Record, end: Record) -> tuple[complex, complex, complex, complex]:
    """`near` and `cross` of the power into the agent's end, and then into the neighbour's."""
    across_rad = here.unknowns[ANGLE] - there.unknowns[ANGLE]
    size = here.vm_pu * there.vm_pu
    product = complex(size * np.cos(across_rad), size * np.sin(across_rad))
    return (
        end.own_admittance.conjugate() * here.vm_pu**2,
        end.far_admittance.conjugate() * product,
        end.own_admittance_there.conjugate() * there.vm_pu**2,
        (end.far_admittance_there * product).conjugate(),
    )


@inlined
def _entry(block: Block, row: int, column: int) -> float:
    return blocks.entry(block, 4 * row + column)


@inlined
def _diagonal_block(
    angle_angle: float,
    angle_voltage: float,
    voltage_voltage: float,
    by_angle: complex,
    by_voltage: complex,
) -> Block:
    """One bus's own block of equation 4, from three entries of W and two columns of J."""
    return blocks.of_rows(
        (angle_angle, angle_voltage, by_angle.real, by_angle.imag),
        (angle_voltage, voltage_voltage, by_voltage.real, by_voltage.imag),
        (by_angle.real, by_voltage.real, 0.0, 0.0),
        (by_angle.imag, by_voltage.imag, 0.0, 0.0),
    )


@inlined
def _rhs_row(of_bounds: Block, row: int, priced_slope: float) -> Row:
    """−Jᵀ·λ − ẑ·∇g for one unknown, on each right-hand side. `priced_slope` is its Jᵀ·λ."""
    affine = -priced_slope - _entry(of_bounds, row, 0)
    centring = -_entry(of_bounds, row, 1)
    residual = -priced_slope - _entry(of_bounds, row, 2)
    return affine, centring, residual, 0.0


@inlined
def _rhs_block(by_angle: Row, by_voltage: Row, power: complex) -> Block:
    """One bus's right-hand sides, for a branch that this power enters there."""
    active = (-power.real, 0.0, -power.real, 0.0)
    reactive = (-power.imag, 0.0, -power.imag, 0.0)
    return blocks.of_rows(by_angle, by_voltage, active, reactive)


@compiled
def _assemble_ac(me: Record, bus: Record, branch: int, errors: Record) -> None:
    """Add one branch's terms to the front, with those of the bounds on its flow."""
    end = bus.branches[branch]
    here = own_point(me, bus)
    there = point_at(me, bus, end.link)
    price = complex(here.unknowns[PRICE], here.unknowns[REACTIVE_PRICE])
    far_price = complex(there.unknowns[PRICE], there.unknowns[REACTIVE_PRICE])

    # S and its row of J, for each end.
    near, cross, far_near, far_cross = _flows(here, there, end)
    power = near + cross
    far_power = far_near + far_cross
    slopes = (complex(-cross.imag, cross.real), 2 * near + cross, cross)
    far_slopes = (complex(far_cross.imag, -far_cross.real), far_cross, 2 * far_near + far_cross)

    # A bound on an end's flow adds to the weight of that end's ∇²S, and has terms of its own.
    weight = price
    far_weight = far_price
    bound_hessian = blocks.of_rows(NO_ROW, NO_ROW, NO_ROW, NO_ROW)
    bound_rhs = bound_hessian
    if bus.line_limits:
        for side in range(2):
            is_far = side == 1
            flow = far_power if is_far else power
            vm_pu = there.vm_pu if is_far else here.vm_pu
            if not branch_bounds.watch_flow(me, bus, branch, side, flow, vm_pu):
                continue
            added_weight, hessian, rhs = branch_bounds.flow_terms(
                me, bus, branch, side, flow, vm_pu, far_slopes if is_far else slopes, errors
            )
            bound_hessian = bound_hessian + hessian
            bound_rhs = bound_rhs + rhs
            if is_far:
                far_weight += added_weight
            else:
                weight += added_weight

    # W.
    of_cross = dot(weight, cross) + dot(far_weight, far_cross)
    of_turning = dot(weight, slopes[_ACROSS]) + dot(far_weight, far_slopes[_ACROSS])
    across_across = _entry(bound_hessian, _ACROSS, _ACROSS) - of_cross
    across_here = _entry(bound_hessian, _ACROSS, _HERE) + of_turning
    across_there = _entry(bound_hessian, _ACROSS, _THERE) + of_turning
    here_here = _entry(bound_hessian, _HERE, _HERE) + of_cross + 4 * dot(weight, near)
    here_there = _entry(bound_hessian, _HERE, _THERE) + of_cross
    there_there = _entry(bound_hessian, _THERE, _THERE) + of_cross + 4 * dot(far_weight, far_near)

    # The matrix. The neighbour's angle counts against the angle across the branch.
    plan = me.plan[0]
    front = elimination.front(plan, bus)
    far_place = me.links[end.link].place
    own_block = _diagonal_block(
        across_across, across_here, here_here, slopes[_ACROSS], slopes[_HERE]
    )
    far_block = _diagonal_block(
        across_across, -across_there, there_there, -far_slopes[_ACROSS], far_slopes[_THERE]
    )
    mixed_block = blocks.of_rows(
        (-across_across, across_there, far_slopes[_ACROSS].real, far_slopes[_ACROSS].imag),
        (-across_here, here_there, far_slopes[_HERE].real, far_slopes[_HERE].imag),
        (-slopes[_ACROSS].real, slopes[_THERE].real, 0.0, 0.0),
        (-slopes[_ACROSS].imag, slopes[_THERE].imag, 0.0, 0.0),
    )
    fronts.add_block(front, plan.size, plan.place, plan.place, own_block)
    fronts.add_block(front, plan.size, far_place, far_place, far_block)
    fronts.add_block(front, plan.size, plan.place, far_place, mixed_block)

    # The right-hand sides.
    priced_across = dot(price, slopes[_ACROSS]) + dot(far_price, far_slopes[_ACROSS])
    priced_here = dot(price, slopes[_HERE]) + dot(far_price, far_slopes[_HERE])
    priced_there = dot(price, slopes[_THERE]) + dot(far_price, far_slopes[_THERE])
    by_angle = _rhs_row(bound_rhs, _ACROSS, priced_across)
    by_far_angle = (-by_angle[0], -by_angle[1], -by_angle[2], 0.0)
    own_rhs = _rhs_block(by_angle, _rhs_row(bound_rhs, _HERE, priced_here), power)
    far_rhs = _rhs_block(by_far_angle, _rhs_row(bound_rhs, _THERE, priced_there), far_power)
    fronts.add_block(front, plan.size, plan.place, plan.size, own_rhs)
    fronts.add_block(front, plan.size, far_place, plan.size, far_rhs)


@on_demand
def add_linear_flow(me: Record, bus: Record, link: int, susceptance: float, shift: float) -> None:
    """Add the terms of a flow of susceptance·(δ − shift) with no losses, as in the DC model."""
    plan = me.plan[0]
    front = elimination.front(plan, bus)
    here = own_point(me, bus).unknowns
    there = point_at(me, bus, link).unknowns
    # Each end's place in the front, and the slope of the flow into it by δ.
    ends = ((plan.place, susceptance), (me.links[link].place, -susceptance))
    for place, slope in ends:
        flow = slope * (here[ANGLE] - there[ANGLE] - shift)
        priced_slope = slope * (here[PRICE] - there[PRICE])
        for side in (AFFINE, RESIDUAL):
            front[fronts.side_at(plan.size, place, PRICE, side)] -= flow
            front[fronts.side_at(plan.size, place, ANGLE, side)] -= priced_slope
        for other_place, other_slope in ends:
            derivative = slope * other_slope / susceptance
            fronts.add(front, plan.size, place, ANGLE, other_place, PRICE, derivative)


@compiled
def assemble(me: Record, bus: Record, errors: Record) -> None:
    """Add the terms of all branches that the agent owns, with their bounds and regularisation."""
    regularisation = me.broadcasts[0].regularisation
    for branch in range(len(bus.branches)):
        end = bus.branches[branch]
        if not is_owned(me, end):
            branch_bounds.drop(me, bus, branch)  # it may have opened
            continue
        if bus.is_dc:
            add_linear_flow(me, bus, end.link, end.far_admittance.imag, end.shift_rad)
        else:
            _assemble_ac(me, bus, branch, errors)
        if has_angle_bounds(bus):
            branch_bounds.assemble_angle(me, bus, branch, errors)
        if regularisation > 0:
            for unknown in (ANGLE, LOG_VOLTAGE):
                add_difference(me, bus, end, unknown, regularisation * abs(end.far_admittance), 0.0)


@compiled
def recover_step(me: Record, bus: Record, mean: float, steps: Record) -> None:
    """Find the steps of the owned branches' bounds, and keep each angle's turn short."""
    here = elimination.solution(me.plan[0], bus, me.plan[0].place)
    for branch in range(len(bus.branches)):
        end = bus.branches[branch]
        if not is_owned(me, end):
            continue
        there = elimination.solution(me.plan[0], bus, me.links[end.link].place)
        # A solution has the affine parts of the unknowns, and then their centring parts.
        affine_turn = here[ANGLE] - there[ANGLE]
        centring_turn = here[UNKNOWNS + ANGLE] - there[UNKNOWNS + ANGLE]
        if not bus.is_dc:
            bounds.limit_move(steps, affine_turn, centring_turn * mean, LONGEST_TURN_RAD)
        for which in range(branch_bounds.count_for_a_branch(me, bus)):
            bound = branch_bounds.bound_of(me, bus, branch, which)
            if not bound.is_on:
                continue
            affine = bound.gradient[_ACROSS] * affine_turn
            affine += bound.gradient[_HERE] * here[LOG_VOLTAGE]
            affine += bound.gradient[_THERE] * there[LOG_VOLTAGE]
            centring = bound.gradient[_ACROSS] * centring_turn
            centring += bound.gradient[_HERE] * here[UNKNOWNS + LOG_VOLTAGE]
            centring += bound.gradient[_THERE] * there[UNKNOWNS + LOG_VOLTAGE]
            bounds.recover_step(bound, affine, centring, mean, steps)
