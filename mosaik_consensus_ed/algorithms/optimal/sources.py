"""What a bus can choose to inject. Its agent eliminates these before any other hears of them."""

import numpy as np

from ...agents.compiled import Record, compiled, inlined
from ...protocols import elimination, fronts
from . import bounds
from .state import (
    AFFINE,
    CENTRING,
    PRICE,
    REACTIVE_PRICE,
    RESIDUAL,
    bound_at,
    equation_at,
    first_source_bound,
    layer_of,
    own_point,
    source_at,
)

# These keep a source with a flat cost from making the system singular. They change no solution.
_LEAST_CURVATURE, _LEAST_TIED_CURVATURE = 1e-9, 1e-6


@inlined
def loss(me: Record, bus: Record, source: Record) -> float:
    """Its marginal cost, less what it earns."""
    unknowns = own_point(me, bus).unknowns
    worth = source.gives.real * unknowns[PRICE] + source.gives.imag * unknowns[REACTIVE_PRICE]
    for k in range(source.tied):
        worth += (
            source.terms[k] * equation_at(me, bus, source.ties[k] >> 1).prices[source.ties[k] & 1]
        )
    return source.price + source.rise * source.output - worth


@inlined
def _place(me: Record, bus: Record, source: Record, k: int) -> tuple[int, int]:
    return elimination.tie_place(me.plan[0], bus, source.ties[k] >> 1, source.ties[k] & 1)


@compiled
def given(me: Record, bus: Record) -> tuple[float, float, float]:
    """The units' MW and Mvar, and the MW that they lack."""
    layer = layer_of(me, bus)
    p_mw, q_mvar, lacking_mw = layer.base_mw, 0.0, 0.0
    if bus.min_mvar == bus.max_mvar:
        q_mvar = bus.min_mvar
    for k in range(layer.sources):
        source = source_at(me, bus, k)
        if k < me.stretches:
            p_mw += source.output - source.origin
        else:
            q_mvar += source.gives.imag * source.output
            lacking_mw += source.gives.real * source.output
    return p_mw, q_mvar, lacking_mw


@compiled
def _assemble_ties(me: Record, bus: Record, source: Record) -> None:
    plan = me.plan[0]
    front, size = elimination.front(plan, bus), plan.size
    for k in range(source.tied):
        (block, row), share = _place(me, bus, source, k), source.terms[k] / source.curvature
        at, amount = fronts.cell(size, block, row, size, 0), source.output - source.origin
        front[at + AFFINE] += share * source.pull[AFFINE] + source.terms[k] * amount
        front[at + CENTRING] += share * source.pull[CENTRING]
        front[at + RESIDUAL] += source.terms[k] * amount
        fronts.add(front, size, plan.place, PRICE, block, row, -share * source.gives.real)
        fronts.add(front, size, plan.place, REACTIVE_PRICE, block, row, -share * source.gives.imag)
        for other in range(k, source.tied):
            far_block, column = _place(me, bus, source, other)
            fronts.add(front, size, block, row, far_block, column, -share * source.terms[other])


@inlined
def _linearise(me: Record, bus: Record, k: int, errors: Record) -> None:
    source, first = source_at(me, bus, k), first_source_bound(bus) + 2 * k
    residual, least = (
        loss(me, bus, source),
        _LEAST_TIED_CURVATURE if source.tied else _LEAST_CURVATURE,
    )
    source.curvature = source.rise + least / me.told[0].throughput_mw
    source.pull[AFFINE], source.pull[CENTRING] = -residual, 0.0
    for side in range(2):
        bound, sign = bound_at(me, bus, first + side), 2.0 * side - 1
        if bound.is_on:
            value = sign * (source.output - (source.high if side else source.low))
            affine, centring = bounds.linearise(bound, value, errors)
            source.pull[AFFINE] -= sign * affine
            source.pull[CENTRING] -= sign * centring
            source.curvature += bound.weight
            residual += sign * bound.dual
    if source.high < np.inf:
        errors.stationarity += abs(residual) * bound_at(me, bus, first).reach
    else:
        errors.penalties += source.price * abs(source.output)


@compiled
def assemble(me: Record, bus: Record, errors: Record) -> None:
    plan, layer = me.plan[0], layer_of(me, bus)
    front, size, own = elimination.front(plan, bus), plan.size, plan.place
    for k in range(layer.sources):
        source = source_at(me, bus, k)
        if not source.is_on:
            continue
        _linearise(me, bus, k, errors)
        gives = source.gives.real, source.gives.imag
        for row in range(2):
            share = gives[row] / source.curvature
            for column in range(2):
                front[fronts.cell(size, own, PRICE + row, own, PRICE + column)] -= (
                    share * gives[column]
                )
                front[fronts.cell(size, own, PRICE + row, size, column)] += (
                    share * source.pull[column]
                )
        if source.tied:
            _assemble_ties(me, bus, source)
    for tie in range(2 * me.ties):
        block, row = elimination.tie_place(plan, bus, tie >> 1, tie & 1)
        for side in (AFFINE, RESIDUAL):
            constant = equation_at(me, bus, tie >> 1).constants[tie & 1]
            front[fronts.cell(size, block, row, size, side)] += constant
    p_mw, layer.planned_mvar, layer.stand_in_mw = given(me, bus)
    errors.cost += min(abs(own_point(me, bus).unknowns[PRICE]), me.told[0].top_price) * abs(p_mw)
    if me.layer == 0:
        bus._proposed_mw = p_mw
    injection = layer.fixed + bus.unit_yield * p_mw + complex(layer.stand_in_mw, layer.planned_mvar)
    for side in (AFFINE, RESIDUAL):
        front[fronts.cell(size, own, PRICE, size, side)] += injection.real
        front[fronts.cell(size, own, REACTIVE_PRICE, size, side)] += injection.imag


@compiled
def direct(me: Record, bus: Record, mean: float, steps: Record) -> None:
    change = elimination.solution(me.plan[0], bus, me.plan[0].place)
    for k in range(layer_of(me, bus).sources):
        source = source_at(me, bus, k)
        if not source.is_on:
            continue
        for side in range(2):
            pull = source.pull[side] + source.gives.real * change[4 * side + PRICE]
            pull += source.gives.imag * change[4 * side + REACTIVE_PRICE]
            for tie in range(source.tied):
                block, row = _place(me, bus, source, tie)
                pull += (
                    source.terms[tie] * elimination.solution(me.plan[0], bus, block)[4 * side + row]
                )
            source.step[side] = pull / source.curvature
        for side in range(2):
            bound, sign = bound_at(me, bus, first_source_bound(bus) + 2 * k + side), 2.0 * side - 1
            if bound.is_on:
                bounds.direct(bound, sign * source.step[0], sign * source.step[1], mean, steps)


@compiled
def move(me: Record, bus: Record) -> None:
    told = me.told[0]
    for k in range(layer_of(me, bus).sources):
        source = source_at(me, bus, k)
        if source.is_on:
            source.output += told.primal_step * (source.step[0] + told.barrier * source.step[1])
    for tie in range(2 * me.ties):
        block, row = elimination.tie_place(me.plan[0], bus, tie >> 1, tie & 1)
        change = elimination.solution(me.plan[0], bus, block)
        step = told.dual_step * (change[row] + told.barrier * change[4 + row])
        equation_at(me, bus, tie >> 1).prices[tie & 1] += step


@compiled
def land(me: Record, bus: Record) -> None:
    """After a leap, an output stops at a limit that it passed, and leaves one that does not pay."""
    barrier = me.told[0].barrier
    for k in range(layer_of(me, bus).sources):
        source = source_at(me, bus, k)
        for side in range(2 * (source.is_on and not source.tied)):
            bound, sign = bound_at(me, bus, first_source_bound(bus) + 2 * k + side), 2.0 * side - 1
            limit = source.high if side else source.low
            if bound.is_on and sign * (source.output - limit) >= 0:
                source.output = limit
                bound.dual = max(-sign * loss(me, bus, source), bound.dual)
                bound.slack = min(bound.slack, barrier / bound.dual)
                source.output = limit - sign * bound.slack
            elif bound.is_on and bound.dual > bound.slack * source.rise > 0:
                away = min(sign * loss(me, bus, source) / source.rise, bound.reach - bound.slack)
                if away > 0:
                    source.output, bound.slack = source.output - sign * away, bound.slack + away
                    bound.dual = barrier / bound.slack


@compiled
def snap(me: Record, bus: Record) -> None:
    """The barrier leaves an output a hair's breadth from the limit that it is at."""
    count = layer_of(me, bus).sources
    near_mw = me.told[0].snap_mw / max(count, 1)
    for k in range(count):
        source = source_at(me, bus, k)
        if source.output < source.low + near_mw:
            source.output = source.low
        elif source.output > source.high - near_mw:
            source.output = source.high
