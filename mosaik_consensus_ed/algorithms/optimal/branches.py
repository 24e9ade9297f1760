"""The terms of the branches that an agent owns: their flows, and the limits at both ends.

With δ the angle across it, the power into a branch is near + cross, where near grows as V² and
cross as V·V(far)·exp(jδ). In angles and log voltages, each derivative is a multiple of these two.
"""

import numpy as np

from ...agents import blocks
from ...agents.blocks import Block
from ...agents.compiled import Record, compiled, inlined
from ...model import limits
from ...protocols import elimination, fronts
from . import bounds
from .state import (
    AFFINE,
    ANGLE,
    FLAT,
    LOG_VOLTAGE,
    MEASURED,
    PRICE,
    REACTIVE_PRICE,
    RESIDUAL,
    STEP,
    bound_at,
    first_source_bound,
    layer_of,
    own_point,
    penalty,
    point_at,
)

# No step turns the angle across a branch by more than this.
LONGEST_TURN_RAD = 0.5
# A warm start leaves out a limit while less than this share of it is used.
WATCHED_LOADING = 0.6
_UNRATED, _PENALTY, _LATER = 1e29, limits.OVERLOAD_PENALTY, limits.LATER_PENALTY
Row = tuple[float, float, float, float]
_ZEROS = (0.0, 0.0, 0.0, 0.0)


@inlined
def is_owned(me: Record, end: Record) -> bool:
    return end.closed and end.link >= 0 and me.links[end.link].place >= 0


@inlined
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@inlined
def _flows(here: Record, there: Record, end: Record) -> tuple[complex, complex, complex, complex]:
    """Near and cross at the agent's end, and at the neighbour's."""
    turn, size = here.unknowns[ANGLE] - there.unknowns[ANGLE], here.vm_pu * there.vm_pu
    both = complex(size * np.cos(turn), size * np.sin(turn))
    return (
        end.own_admittance.conjugate() * here.vm_pu**2,
        end.far_admittance.conjugate() * both,
        end.own_admittance_there.conjugate() * there.vm_pu**2,
        (end.far_admittance_there * both).conjugate(),
    )


@inlined
def _excess(bus: Record, power: complex, limit: float, vm_pu: float) -> float:
    """About the MVA over the limit, and smooth."""
    return (_dot(power, power) - (limit * (1.0 if bus.rates_power else vm_pu)) ** 2) / (2 * limit)


@inlined
def _watch(me: Record, layer: Record, bound: Record, limit: float, value: float) -> bool:
    """Starts or drops the bound if that is due. Returns whether it is on."""
    kind, was_on = me.told[0].kind, layer.line_bounds > 0 and bound.is_on
    if was_on and kind == STEP:
        return True
    is_near = kind in (FLAT, MEASURED) or value > (WATCHED_LOADING**2 - 1) * limit / 2
    is_on = limit < _UNRATED and is_near
    if is_on:
        bound.penalty, bound.reach = penalty(me, _PENALTY, _LATER), limit / 4
        bounds.start(bound, me.told[0], value, was_on)
    elif was_on:
        bound.is_on = False
    layer.line_bounds += int(is_on) - int(was_on)
    return is_on


@compiled
def drop_bounds(me: Record, bus: Record) -> None:
    layer_of(me, bus).line_bounds = 0
    for number in range(2, first_source_bound(bus)):
        bound_at(me, bus, number).is_on = False


@compiled
def add_spring(
    me: Record, bus: Record, end: Record, unknown: int, weight: float, rest: float
) -> None:
    """Pulls the difference across the branch towards `rest`."""
    front, size = elimination.front(me.plan[0], bus), me.plan[0].size
    here, there = me.plan[0].place, me.links[end.link].place
    fronts.add(front, size, here, unknown, there, unknown, -weight)
    for place, sign in ((here, 1.0), (there, -1.0)):
        fronts.add(front, size, place, unknown, place, unknown, weight)
        front[fronts.cell(size, place, unknown, size, AFFINE)] += sign * weight * rest


@inlined
def _outer(weight: float, a: float, b: float, c: float) -> Block:
    left = (weight * a, weight * b, weight * c, 0.0)
    right = (a, b, c, 0.0)
    columns = blocks.transposed(blocks.of_rows(left, left, left, left))
    return columns * blocks.of_rows(right, right, right, right)


@inlined
def _limit_terms(
    bus: Record,
    bound: Record,
    limit: float,
    vm_pu: float,
    side: int,
    power: complex,
    slopes: tuple[complex, complex, complex],
    errors: Record,
) -> tuple[complex, Block, Block]:
    """What a limit adds to the worth of an end's power, the curvature and the right-hand sides."""
    affine, centring = bounds.linearise(bound, _excess(bus, power, limit, vm_pu), errors)
    growth, pull = 0.0 if bus.rates_power else limit * vm_pu**2, bound.dual / limit
    here, there = growth * (side == 0), growth * side
    a = bound.slope[0] = _dot(power, slopes[0]) / limit
    b = bound.slope[1] = _dot(power, slopes[1]) / limit - here
    c = bound.slope[2] = _dot(power, slopes[2]) / limit - there
    terms = _outer(bound.weight, a, b, c) + _outer(
        pull, slopes[0].real, slopes[1].real, slopes[2].real
    )
    terms = terms + _outer(pull, slopes[0].imag, slopes[1].imag, slopes[2].imag)
    second = terms - blocks.of_rows(
        _ZEROS,
        (0.0, 2 * bound.dual * here, 0.0, 0.0),
        (0.0, 0.0, 2 * bound.dual * there, 0.0),
        _ZEROS,
    )
    slope, duals = (a, b, c, 0.0), (affine, centring, bound.dual, 0.0)
    columns = blocks.transposed(blocks.of_rows(slope, slope, slope, slope))
    return power * pull, second, columns * blocks.of_rows(duals, duals, duals, duals)


@inlined
def _own_block(aa: float, av: float, vv: float, by_angle: complex, by_voltage: complex) -> Block:
    return blocks.of_rows(
        (aa, av, by_angle.real, by_angle.imag),
        (av, vv, by_voltage.real, by_voltage.imag),
        (by_angle.real, by_voltage.real, 0.0, 0.0),
        (by_angle.imag, by_voltage.imag, 0.0, 0.0),
    )


@inlined
def _side(of_limits: Block, row: int, slope: float) -> Row:
    """The right-hand sides of one derivative."""
    affine, centring = blocks.entry(of_limits, 4 * row), blocks.entry(of_limits, 4 * row + 1)
    return -slope - affine, -centring, -slope - blocks.entry(of_limits, 4 * row + 2), 0.0


@inlined
def _sides(by_angle: Row, by_voltage: Row, power: complex) -> Block:
    active, reactive = (-power.real, 0.0, -power.real, 0.0), (-power.imag, 0.0, -power.imag, 0.0)
    return blocks.of_rows(by_angle, by_voltage, active, reactive)


@compiled
def _assemble(me: Record, bus: Record, at: int, errors: Record) -> None:
    """Derivatives are by the angle across the branch, and the log voltages here and there."""
    end, plan = bus.branches[at], me.plan[0]
    here, there = own_point(me, bus), point_at(me, bus, end.link)
    near, cross, far_near, far_cross = _flows(here, there, end)
    price = complex(here.unknowns[PRICE], here.unknowns[REACTIVE_PRICE])
    far_price = complex(there.unknowns[PRICE], there.unknowns[REACTIVE_PRICE])
    power, far_power = near + cross, far_near + far_cross
    s = complex(-cross.imag, cross.real), 2 * near + cross, cross
    f = complex(far_cross.imag, -far_cross.real), far_cross, 2 * far_near + far_cross
    worth, far_worth = price, far_price
    second = sides = blocks.of_rows(_ZEROS, _ZEROS, _ZEROS, _ZEROS)
    for side in range(2 * bus.line_limits):
        limit, vm_pu = (end.limit_there, there.vm_pu) if side else (end.limit, here.vm_pu)
        bound, flow = bound_at(me, bus, 2 + 2 * at + side), far_power if side else power
        if _watch(me, layer_of(me, bus), bound, limit, _excess(bus, flow, limit, vm_pu)):
            more, curvature, pulls = _limit_terms(
                bus, bound, limit, vm_pu, side, flow, f if side else s, errors
            )
            worth, far_worth = (worth, far_worth + more) if side else (worth + more, far_worth)
            second, sides = second + curvature, sides + pulls
    both = _dot(worth, cross) + _dot(far_worth, far_cross)
    turning = _dot(worth, s[0]) + _dot(far_worth, f[0])
    aa, ab, ac = (
        blocks.entry(second, 0) - both,
        blocks.entry(second, 1) + turning,
        blocks.entry(second, 2) + turning,
    )
    bb = blocks.entry(second, 5) + both + 4 * _dot(worth, near)
    bc, cc = (
        blocks.entry(second, 6) + both,
        blocks.entry(second, 10) + both + 4 * _dot(far_worth, far_near),
    )
    front, size, own, other = (
        elimination.front(plan, bus),
        plan.size,
        plan.place,
        me.links[end.link].place,
    )
    fronts.add_block(front, size, own, own, _own_block(aa, ab, bb, s[0], s[1]))
    fronts.add_block(front, size, other, other, _own_block(aa, -ac, cc, -f[0], f[2]))
    across = blocks.of_rows(
        (-aa, ac, f[0].real, f[0].imag),
        (-ab, bc, f[1].real, f[1].imag),
        (-s[0].real, s[2].real, 0.0, 0.0),
        (-s[0].imag, s[2].imag, 0.0, 0.0),
    )
    fronts.add_block(front, size, own, other, across)
    by_angle = _side(sides, 0, _dot(price, s[0]) + _dot(far_price, f[0]))
    by_here = _side(sides, 1, _dot(price, s[1]) + _dot(far_price, f[1]))
    by_there = _side(sides, 2, _dot(price, s[2]) + _dot(far_price, f[2]))
    turned = -by_angle[0], -by_angle[1], -by_angle[2], 0.0
    fronts.add_block(front, size, own, size, _sides(by_angle, by_here, power))
    fronts.add_block(front, size, other, size, _sides(turned, by_there, far_power))


@compiled
def assemble(me: Record, bus: Record, errors: Record) -> None:
    for at in range(len(bus.branches)):
        end = bus.branches[at]
        if is_owned(me, end):
            _assemble(me, bus, at, errors)
            for unknown in range(2 * (me.told[0].convexity > 0)):
                add_spring(
                    me, bus, end, unknown, me.told[0].convexity * abs(end.far_admittance), 0.0
                )
        elif layer_of(me, bus).line_bounds:
            for side in range(2):  # the branch has opened
                _watch(me, layer_of(me, bus), bound_at(me, bus, 2 + 2 * at + side), np.inf, 0.0)


@compiled
def direct(me: Record, bus: Record, mean: float, steps: Record) -> None:
    near = elimination.solution(me.plan[0], bus, me.plan[0].place)
    for at in range(len(bus.branches)):
        if not is_owned(me, bus.branches[at]):
            continue
        far = elimination.solution(me.plan[0], bus, me.links[bus.branches[at].link].place)
        affine, centring = near[ANGLE] - far[ANGLE], near[4 + ANGLE] - far[4 + ANGLE]
        bounds.limit_move(steps, affine, centring * mean, LONGEST_TURN_RAD)
        for side in range(2 * (layer_of(me, bus).line_bounds > 0)):
            bound = bound_at(me, bus, 2 + 2 * at + side)
            if bound.is_on:
                a, b, c = bound.slope[0], bound.slope[1], bound.slope[2]
                first = a * affine + b * near[LOG_VOLTAGE] + c * far[LOG_VOLTAGE]
                second = a * centring + b * near[4 + LOG_VOLTAGE] + c * far[4 + LOG_VOLTAGE]
                bounds.direct(bound, first, second, mean, steps)


@compiled
def assemble_plate(me: Record, bus: Record) -> None:
    """Without voltages, each link of the tree carries any power for free."""
    plan, weight = me.plan[0], me.told[0].throughput_mw
    front, size = elimination.front(plan, bus), plan.size
    own, far = own_point(me, bus).unknowns, point_at(me, bus, bus._parent).unknowns
    ends = (plan.place, weight), (me.links[bus._parent].place, -weight)
    for place, slope in ends:
        for side in (AFFINE, RESIDUAL):
            front[fronts.cell(size, place, PRICE, size, side)] -= slope * (own[ANGLE] - far[ANGLE])
            front[fronts.cell(size, place, ANGLE, size, side)] -= slope * (own[PRICE] - far[PRICE])
        for other, other_slope in ends:
            fronts.add(front, size, place, ANGLE, other, PRICE, slope * other_slope / weight)
