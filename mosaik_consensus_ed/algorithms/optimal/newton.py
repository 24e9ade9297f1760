"""One agent's share of a Newton iteration: its front of equation 4, its steps, and the update (5).

This file has the terms of the bus itself, which are its shunt and the unknowns that are given. For
the rest it calls on the files of the voltage's band, of variables, branches and unit bounds.
Each function is for the layer that is selected, and the symbols are those of `__init__.py`.

`me` is the agent's memory, and `bus` its *local view*: what it knows of its own bus, units and
branches. `me.plan` is the layout of the elimination, not a dispatch. The agent's *front* is its
dense part of the linear system of a Newton step. A *layer* is what the agent keeps for one interval
of the horizon, and layer 0 is the present. Each step has an *affine* part, for a barrier μ of 0,
and a *centring* part, for each unit of μ. A *cold* start does not begin from the last solution. An
unknown is *pinned* by a huge entry on its diagonal. An *anchor* is a bus that takes up any
imbalance: a slack, a bus with a neighbour that is no longer heard, or the tree's root if flows do
not matter.
"""

import numpy as np

from ...agents.compiled import Record, compiled, inlined
from ...protocols import elimination, fronts
from ...protocols.elimination import PINNED
from . import (
    band,
    bounds,
    branch_bounds,
    branches,
    horizon,
    listing,
    losses,
    messages,
    unit_bounds,
    variables,
)
from .branch_terms import add_difference
from .layers import (
    FIRST_BRANCH_BOUND,
    bound_at,
    first_variable_bound,
    layer_of,
    own_point,
    point_at,
    variable_at,
)
from .state import (
    AFFINE,
    ANGLE,
    LOG_VOLTAGE,
    PRICE,
    REACTIVE_PRICE,
    UNKNOWNS,
)

# The trust region of the voltages: no step changes one by more than about this share.
LONGEST_RISE = 0.2
# A residual in ∂L/∂θ = 0 or ∂L/∂u = 0 counts as what it would cost over a move of this many p.u. or
# rad.
LIKELY_MOVE = 0.02
# As shares of a branch's mean admittance: the pull that holds an anchor's angle where no slack is
# heard, and that which draws a free voltage to 1 p.u. in a flat start.
_ANCHOR_SHARE = 1e-6
_FLAT_SHARE = 1e-3
# The pivot of a price that no unit answers, as a share of the one from a unit at its limit.
_STEADYING_SHARE = 1e-2


@compiled
def _add(me: Record, bus: Record, unknown: int, diagonal: float, affine: float) -> None:
    """Add to the diagonal and to the affine right-hand side of one of the bus's own unknowns."""
    plan = me.plan[0]
    front = elimination.front(plan, bus)
    front[fronts.entry_at(plan.size, plan.place, unknown, plan.place, unknown)] += diagonal
    front[fronts.side_at(plan.size, plan.place, unknown, AFFINE)] += affine


@compiled
def assemble_guess(me: Record, bus: Record) -> None:
    """Make the front of a least-squares problem, whose solution is a cold start's unknowns.

    Each branch draws its two voltages to the ratio at which it carries nothing, or its measured
    current. Each bus draws its own to what it should be. All prices start at the typical one.
    """
    broadcast = me.broadcasts[0]
    is_measured = broadcast.command == messages.MEASURED_START and bus.voltage != 0
    fronts.clear(elimination.front(me.plan[0], bus))
    for branch in range(len(bus.branches)):
        end = bus.branches[branch]
        if bus.has_voltages and branches.is_owned(me, end):
            current = end.current / bus.voltage if is_measured else 0j
            ratio = end.far_admittance / (current - end.own_admittance)
            weight = abs(end.far_admittance)
            add_difference(me, bus, end, ANGLE, weight, np.arctan2(ratio.imag, ratio.real))
            add_difference(me, bus, end, LOG_VOLTAGE, weight, np.log(abs(ratio)))
    weight = broadcast.mva_per_pu
    if band.held_vm_pu(bus):
        vm_pu = band.held_vm_pu(bus)
        weight = PINNED
    elif band.has_band(bus) and bus.min_vm_pu > 0 and bus.max_vm_pu < np.inf:
        vm_pu = (bus.min_vm_pu + bus.max_vm_pu) / 2
    elif is_measured:
        vm_pu = abs(bus.voltage)
    else:
        vm_pu = 1.0
        weight *= _FLAT_SHARE
    _add(me, bus, LOG_VOLTAGE, weight, weight * np.log(vm_pu))
    if me.is_anchor or not bus.has_voltages:
        _add(me, bus, ANGLE, _ANCHOR_SHARE * broadcast.mva_per_pu, 0.0)
    _add(me, bus, PRICE, -1.0, -1.0)
    _add(me, bus, REACTIVE_PRICE, -1.0, 0.0)


@inlined
def _move_points(me: Record, bus: Record, is_guess: bool) -> None:
    """Move the bus's unknowns, and its copies of its neighbours' just as those move their own."""
    broadcast = me.broadcasts[0]
    for link in range(len(me.links) + 1):  # the last point is the agent's own
        place = me.links[link].place if link < len(me.links) else me.plan[0].place
        if place < 0:
            continue
        point = point_at(me, bus, link)
        change = elimination.solution(me.plan[0], bus, place)
        for unknown in range(UNKNOWNS):
            if is_guess:
                point.unknowns[unknown] = change[unknown]
            else:
                length = broadcast.primal_step if unknown < PRICE else broadcast.dual_step
                step = change[unknown] + broadcast.barrier * change[UNKNOWNS + unknown]
                point.unknowns[unknown] += length * step
        point.vm_pu = np.exp(point.unknowns[LOG_VOLTAGE])


@compiled
def move(me: Record, bus: Record, is_guess: bool) -> None:
    """Move the bus's unknowns, variables and bounds by equation 5.

    If the solution that came down is a cold start's guess, only take its unknowns.
    """
    _move_points(me, bus, is_guess)
    if is_guess:
        return
    broadcast = me.broadcasts[0]
    layer = layer_of(me, bus)
    variables.move(me, bus)
    after_branches = first_variable_bound(bus)
    for number in range(after_branches + 2 * layer.variable_count):
        is_of_a_branch = FIRST_BRANCH_BOUND <= number < after_branches
        if is_of_a_branch and not layer.branch_bounds_on:
            continue
        if bound_at(me, bus, number).is_on:
            bounds.move(bound_at(me, bus, number), broadcast)
    for number in range(me.unit_bound_count):
        bounds.move(unit_bounds.bound_of(me, bus, number), broadcast)
    if broadcast.is_extrapolated:
        variables.project(me, bus)


@compiled
def start(me: Record, bus: Record, is_warm: bool) -> None:
    """Set the first x of each variable, and the s, z, e and w of each bound but a branch's."""
    for side in range(2):
        band.start(me, bus, side, is_warm)
    if not is_warm:
        branch_bounds.drop_all(me, bus)
    listing.start(me, bus, is_warm)
    if me.unit_bound_count:
        unit_bounds.start(me, bus, is_warm)


@inlined
def _add_shunt(me: Record, bus: Record) -> None:
    """Add the shunt's terms in S, J and W, and the regularisation of the bus's own voltage.

    A branch to a silent neighbour, whose voltage is taken as fixed, draws Q as u rises, much as a
    shunt does. Its terms are here too.
    """
    plan = me.plan[0]
    broadcast = me.broadcasts[0]
    front = elimination.front(plan, bus)
    own = plan.place
    point = own_point(me, bus)
    drawn = bus.shunt.conjugate() * point.vm_pu**2 if bus.has_voltages else 0j
    slope = 2 * drawn + 1j * me.border_mvar_per_pu
    fronts.add(front, plan.size, own, LOG_VOLTAGE, own, PRICE, slope.real)
    fronts.add(front, plan.size, own, LOG_VOLTAGE, own, REACTIVE_PRICE, slope.imag)
    # The real part of this times a power is what that power is worth.
    price = complex(point.unknowns[PRICE], -point.unknowns[REACTIVE_PRICE])
    curvature = 4 * (price * drawn).real + broadcast.regularisation * broadcast.mva_per_pu
    _add(me, bus, LOG_VOLTAGE, curvature, 0.0)
    drawn += 1j * me.border_mvar_per_pu * point.unknowns[LOG_VOLTAGE]
    variables.add_constant(me, bus, own, LOG_VOLTAGE, -(price * slope).real)
    variables.add_constant(me, bus, own, PRICE, -drawn.real)
    variables.add_constant(me, bus, own, REACTIVE_PRICE, -drawn.imag)


@inlined
def _steady_price(me: Record, bus: Record) -> None:
    """Give the price a pivot at a bus whose angle is pinned, if none of its units can move.

    Otherwise that pivot is all but 0, and its inverse drowns the neighbours' terms. It becomes a
    share of what a unit at its limit would give. That vanishes with μ, and changes no solution.
    """
    for segment in range(me.segment_count):
        if variable_at(me, bus, segment).is_on:
            return
    broadcast = me.broadcasts[0]
    price = broadcast.top_price + abs(own_point(me, bus).unknowns[PRICE])
    _add(me, bus, PRICE, -_STEADYING_SHARE * broadcast.barrier / price**2, 0.0)


@inlined
def _pin(me: Record, bus: Record) -> None:
    """Pin the unknowns that are given: a held voltage, the price of unlimited Q, and one angle."""
    unknowns = own_point(me, bus).unknowns
    if not len(bus.loss_row):  # or else these two stand for the unit's output, as in `losses.py`
        vm_pu = band.held_vm_pu(bus)
        if vm_pu:
            _add(me, bus, LOG_VOLTAGE, PINNED, PINNED * (np.log(vm_pu) - unknowns[LOG_VOLTAGE]))
        if bus.max_mvar == np.inf or not bus.has_voltages:
            _add(me, bus, REACTIVE_PRICE, -PINNED, PINNED * unknowns[REACTIVE_PRICE])
    # Turning all angles alike changes nothing, so some must be held.
    is_reference = bus.is_slack if bus._flows_matter else me.is_anchor
    if is_reference:
        _add(me, bus, ANGLE, PINNED, 0.0)
        _steady_price(me, bus)
    elif me.is_anchor:
        _add(me, bus, ANGLE, _ANCHOR_SHARE * me.broadcasts[0].mva_per_pu, 0.0)


@compiled
def assemble(me: Record, bus: Record, errors: Record) -> None:
    """Make the front anew, with all that the bus adds to equation 4, and add its KKT errors."""
    fronts.clear(elimination.front(me.plan[0], bus))
    if bus._flows_matter:
        branches.assemble(me, bus, errors)
    elif (
        bus._parent >= 0
    ):  # with no grid to model, each link of the tree carries any power for free
        branches.add_linear_flow(me, bus, bus._parent, me.broadcasts[0].throughput_mw, 0.0)
    if len(bus.loss_row):
        losses.assemble(me, bus)
    if me.unit_bound_count:
        unit_bounds.press(me, bus)
    variables.assemble(me, bus, errors)
    if me.unit_bound_count:
        unit_bounds.assemble(me, bus, errors)
    for row in range(me.temporal_row_count):
        horizon.count_unfixed(me, bus, row, errors)
    _add_shunt(me, bus)
    band.assemble(me, bus, errors)
    _pin(me, bus)


@inlined
def note_residuals(plan: Record, errors: Record) -> None:
    """Add to the errors the residuals of the equations that this agent has just eliminated.

    Those of all later layers together count as much as the present one's.
    """
    for line in (ANGLE, LOG_VOLTAGE):
        residual = plan.first_residuals[line] + plan.later_residuals[line]
        errors.stationarity += residual * LIKELY_MOVE
    for line in (PRICE, REACTIVE_PRICE, elimination.OF_ROWS):
        errors.imbalance_mw += plan.first_residuals[line] + plan.later_residuals[line] / plan.layers


@compiled
def recover_step(me: Record, bus: Record, mean: float, steps: Record) -> None:
    """From Δv and Δλ, find the steps of all that the agent has eliminated, and their ratio tests.

    `mean` is the mean complementarity, of which each barrier that may be chosen is a share.
    """
    change = elimination.solution(me.plan[0], bus, me.plan[0].place)
    affine = change[LOG_VOLTAGE]
    centring = change[UNKNOWNS + LOG_VOLTAGE]
    bounds.limit_move(steps, affine, mean * centring, LONGEST_RISE)
    band.recover_step(me, bus, affine, centring, mean, steps)
    if bus._flows_matter:
        branches.recover_step(me, bus, mean, steps)
    if me.unit_bound_count:
        unit_bounds.recover_step(me, bus, mean, steps)
    variables.recover_step(me, bus, mean, steps)
