"""The terms of the branches that an agent owns: their flows, and the limits at both ends.

With δ the angle across it, the power into a branch is near + cross, where near grows as V² and
cross as V·V(far)·exp(jδ). In angles and log voltages, each derivative is a multiple of these two.
"""

import numpy as np

from ...agents.compiled import Record, compiled, inlined
from ...model import limits
from ...protocols import elimination, fronts
from . import bounds
from .state import (
    AFFINE,
    ANGLE,
    CENTRING,
    CENTRINGS,
    LOG_VOLTAGE,
    PRICE,
    REACTIVE_PRICE,
    RESIDUAL,
    bound_at,
    own_point,
    penalty,
    point_at,
)

# No step turns the angle across a branch by more than this.
LONGEST_TURN_RAD = 0.5
_UNRATED, _PENALTY, _LATER = 1e29, limits.OVERLOAD_PENALTY, limits.LATER_PENALTY
# How cross follows the near end's angle and log voltage, and then the far end's.
_RATES = (1j, 1 + 0j, -1j, 1 + 0j)


@inlined
def is_owned(me: Record, end: Record) -> bool:
    return end.closed and end.link >= 0 and me.links[end.link].place >= 0


@inlined
def _point(me: Record, bus: Record, end: Record, side: int) -> Record:
    """Side 0 is the agent's end of the branch, and side 1 the neighbour's."""
    return point_at(me, bus, end.link if side else len(me.links))


@inlined
def _places(me: Record, end: Record, side: int) -> tuple[int, int]:
    """In the front: of that side, and of the other."""
    own, other = me.plan[0].place, me.links[end.link].place
    return (other, own) if side else (own, other)


@compiled
def _flow(me: Record, bus: Record, end: Record, side: int) -> tuple[complex, complex, float, float]:
    """Near and cross, the limit, and the square of the apparent power that it allows."""
    here, there = _point(me, bus, end, side), _point(me, bus, end, 1 - side)
    own = end.own_admittance_there if side else end.own_admittance
    far = end.far_admittance_there if side else end.far_admittance
    limit, squared = end.limit_there if side else end.limit, np.exp(2 * here.unknowns[LOG_VOLTAGE])
    turn = here.unknowns[ANGLE] - there.unknowns[ANGLE]
    size = np.exp(here.unknowns[LOG_VOLTAGE] + there.unknowns[LOG_VOLTAGE])
    cross = far.conjugate() * complex(size * np.cos(turn), size * np.sin(turn))
    return own.conjugate() * squared, cross, limit, limit**2 * (1.0 if bus.rates_power else squared)


@inlined
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@compiled
def start(me: Record, bus: Record, is_warm: bool) -> None:
    for number in range(2 * len(bus.branches)):
        end, bound = bus.branches[number // 2], bound_at(me, bus, 2 + number)
        was_on, bound.is_on = bound.is_on, False
        if bus.line_limits and is_owned(me, end):
            near, cross, limit, allowed = _flow(me, bus, end, number % 2)
            if limit < _UNRATED:
                bound.penalty, bound.reach = penalty(me, _PENALTY, _LATER), limit / 4
                value = (_dot(near + cross, near + cross) - allowed) / (2 * limit)
                bounds.start(bound, me.told[0], value, is_warm and was_on)


@compiled
def add_spring(
    me: Record, bus: Record, end: Record, unknown: int, weight: float, rest: float
) -> None:
    """Pulls the difference across the branch towards `rest`."""
    front, size = elimination.front(me.plan[0], bus), me.plan[0].size
    here, there = _places(me, end, 0)
    fronts.add(front, size, here, unknown, there, unknown, -weight)
    for place, sign in ((here, 1.0), (there, -1.0)):
        fronts.add(front, size, place, unknown, place, unknown, weight)
        front[fronts.cell(size, place, unknown, size, AFFINE)] += sign * weight * rest


@compiled
def _assemble_end(me: Record, bus: Record, number: int, errors: Record) -> None:
    end, bound = bus.branches[number // 2], bound_at(me, bus, 2 + number)
    front, size = elimination.front(me.plan[0], bus), me.plan[0].size
    point, (here, there) = _point(me, bus, end, number % 2), _places(me, end, number % 2)
    near, cross, limit, allowed = _flow(me, bus, end, number % 2)
    power, price = near + cross, complex(point.unknowns[PRICE], point.unknowns[REACTIVE_PRICE])
    slopes, places = (1j * cross, 2 * near + cross, -1j * cross, cross), (here, here, there, there)
    affine = centring = dual = weight = 0.0
    growth = 0.0 if bus.rates_power else allowed / limit
    if bound.is_on:
        value = (_dot(power, power) - allowed) / (2 * limit)
        affine, centring = bounds.linearise(bound, value, errors)
        dual, weight = bound.dual, bound.weight
    for a in range(4):
        bound.slope[a] = (
            (_dot(power, slopes[a]) / limit - growth * (a == 1)) if bound.is_on else 0.0
        )
    worth = price + power * (dual / limit)
    for a in range(4):
        at = fronts.cell(size, places[a], a % 2, size, 0)
        front[at + AFFINE] -= _dot(price, slopes[a]) + affine * bound.slope[a]
        front[at + CENTRING] -= centring * bound.slope[a]
        front[at + RESIDUAL] -= _dot(price, slopes[a]) + dual * bound.slope[a]
        fronts.add(front, size, places[a], a % 2, here, PRICE, slopes[a].real)
        fronts.add(front, size, places[a], a % 2, here, REACTIVE_PRICE, slopes[a].imag)
        for b in range(a, 4):
            second = _dot(worth, cross * _RATES[a] * _RATES[b])
            second += (
                dual / limit * _dot(slopes[a], slopes[b]) + weight * bound.slope[a] * bound.slope[b]
            )
            if a == b == 1:
                second += 4 * _dot(worth, near) - 2 * dual * growth
            fronts.add(front, size, places[a], a % 2, places[b], b % 2, second)
    for side in (AFFINE, RESIDUAL):
        front[fronts.cell(size, here, PRICE, size, side)] -= power.real
        front[fronts.cell(size, here, REACTIVE_PRICE, size, side)] -= power.imag


@compiled
def assemble(me: Record, bus: Record, errors: Record) -> None:
    for number in range(2 * len(bus.branches)):
        end = bus.branches[number // 2]
        if is_owned(me, end):
            _assemble_end(me, bus, number, errors)
            if me.told[0].convexity:
                add_spring(
                    me, bus, end, number % 2, me.told[0].convexity * abs(end.far_admittance), 0.0
                )
        else:
            bound_at(me, bus, 2 + number).is_on = False


@compiled
def direct(me: Record, bus: Record, mean: float, steps: Record) -> None:
    for number in range(2 * len(bus.branches)):
        end, bound = bus.branches[number // 2], bound_at(me, bus, 2 + number)
        if not is_owned(me, end):
            bound.is_on = False
            continue
        here, there = _places(me, end, number % 2)
        near, far = (
            elimination.solution(me.plan[0], bus, here),
            elimination.solution(me.plan[0], bus, there),
        )
        for k in range(len(CENTRINGS) * (number % 2)):
            turn = (
                near[ANGLE] - far[ANGLE] + CENTRINGS[k] * mean * (near[4 + ANGLE] - far[4 + ANGLE])
            )
            steps.primal_overshoot[k] = max(steps.primal_overshoot[k], abs(turn) / LONGEST_TURN_RAD)
        if bound.is_on:
            affine = centring = 0.0
            for a in range(2):
                affine += bound.slope[a] * near[a] + bound.slope[2 + a] * far[a]
                centring += bound.slope[a] * near[4 + a] + bound.slope[2 + a] * far[4 + a]
            bounds.direct(bound, affine, centring, mean, steps)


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
