"""An agent's part of one Newton step: its terms, the direction that comes back, and the move.

Each function is for the layer that is selected.
"""

import numpy as np

from ...agents.compiled import Record, compiled, inlined
from ...model import limits
from ...protocols import elimination, fronts
from . import bounds, branches, horizon, offers, sources
from .state import (
    AFFINE,
    ANGLE,
    CENTRING,
    LOG_VOLTAGE,
    MEASURED,
    PINNED,
    PRICE,
    REACTIVE_PRICE,
    RESIDUAL,
    bound_at,
    first_source_bound,
    layer_of,
    own_point,
    penalty,
    point_at,
)

# No step changes a voltage by more than about this share.
LONGEST_RISE = 0.2
# The error in a price balance counts as what it would cost over a move of this many p.u. or rad.
LIKELY_MOVE = 0.02
_BAND, _SETPOINT, _LATER = limits.BAND_PENALTY, limits.SETPOINT_PENALTY, limits.LATER_PENALTY


@inlined
def _held_vm_pu(bus: Record) -> float:
    """0 if the voltage is free."""
    if not bus.has_voltages:
        return 1.0
    if bus.sets_voltage:
        return bus.min_vm_pu if bus.min_vm_pu == bus.max_vm_pu else 0.0
    return bus.held_vm_pu


@inlined
def _band_value(me: Record, bus: Record, side: int) -> float:
    log_voltage = own_point(me, bus).unknowns[LOG_VOLTAGE]
    return log_voltage - np.log(bus.max_vm_pu) if side else np.log(bus.min_vm_pu) - log_voltage


@compiled
def _add(me: Record, bus: Record, unknown: int, weight: float, pull: float) -> None:
    """To the diagonal and the right-hand side of one of the agent's own rows."""
    plan = me.plan[0]
    front = elimination.front(plan, bus)
    front[fronts.cell(plan.size, plan.place, unknown, plan.place, unknown)] += weight
    front[fronts.cell(plan.size, plan.place, unknown, plan.size, AFFINE)] += pull


@compiled
def assemble_guess(me: Record, bus: Record) -> None:
    """Voltages to start from: those at which hardly anything flows, or else the measured ones."""
    told, is_measured = me.told[0], me.told[0].kind == MEASURED and bus.voltage != 0
    fronts.clear(elimination.front(me.plan[0], bus))
    for at in range(len(bus.branches) * bus.has_voltages):
        end = bus.branches[at]
        if branches.is_owned(me, end):
            current = end.current / bus.voltage if is_measured else 0j
            ratio = end.far_admittance / (current - end.own_admittance)
            weight = abs(end.far_admittance)
            branches.add_spring(me, bus, end, ANGLE, weight, np.arctan2(ratio.imag, ratio.real))
            branches.add_spring(me, bus, end, LOG_VOLTAGE, weight, np.log(abs(ratio)))
    vm_pu, weight = abs(bus.voltage) if is_measured else 1.0, told.mva_per_pu
    if _held_vm_pu(bus):
        vm_pu, weight = _held_vm_pu(bus), PINNED
    elif (bus.sets_voltage or bus.voltage_limits) and bus.min_vm_pu > 0 and bus.max_vm_pu < np.inf:
        vm_pu = (bus.min_vm_pu + bus.max_vm_pu) / 2
    elif not is_measured:
        weight *= 1e-3
    _add(me, bus, LOG_VOLTAGE, weight, weight * np.log(vm_pu))
    _add(me, bus, ANGLE, 1e-6 * told.mva_per_pu * (me.is_anchor or not bus.has_voltages), 0.0)
    _add(me, bus, PRICE, -1.0, -1.0)
    _add(me, bus, REACTIVE_PRICE, -1.0, 0.0)


@compiled
def move(me: Record, bus: Record, is_guess: bool) -> None:
    """The owner of a link moves its copy of the far end's unknowns just as that end does."""
    told = me.told[0]
    for link in range(len(me.links) + 1):
        place = me.links[link].place if link < len(me.links) else me.plan[0].place
        if place >= 0:
            unknowns, change = (
                point_at(me, bus, link).unknowns,
                elimination.solution(me.plan[0], bus, place),
            )
            for k in range(4):
                length = told.primal_step if k < PRICE else told.dual_step
                moved = unknowns[k] + length * (change[k] + told.barrier * change[4 + k])
                unknowns[k] = change[k] if is_guess else moved
            point_at(me, bus, link).vm_pu = np.exp(unknowns[LOG_VOLTAGE])
    if not is_guess:
        sources.move(me, bus)
        layer, first = layer_of(me, bus), first_source_bound(bus)
        for number in range(first + 2 * layer.sources):
            if (layer.line_bounds or not 2 <= number < first) and bound_at(me, bus, number).is_on:
                bounds.move(bound_at(me, bus, number), told)
        if told.is_leap:
            sources.land(me, bus)


@compiled
def start(me: Record, bus: Record, is_warm: bool) -> None:
    told = me.told[0]
    for side in range(2):
        bound, has_band = bound_at(me, bus, side), bus.sets_voltage or bus.voltage_limits
        value = _band_value(me, bus, side) if has_band and not _held_vm_pu(bus) else -np.inf
        was_on, bound.is_on = bound.is_on, False
        if value > -np.inf:
            bound.penalty = (
                penalty(me, _SETPOINT if bus.sets_voltage else _BAND, _LATER) * told.mva_per_pu
            )
            bound.reach = min(max((bus.max_vm_pu - bus.min_vm_pu) / 4, 1e-3), 0.05)
            bounds.start(bound, told, value, is_warm and was_on)
    if not is_warm:
        branches.drop_bounds(me, bus)
    offers.start(me, bus, is_warm)


@compiled
def assemble(me: Record, bus: Record, errors: Record) -> None:
    plan, told, unknowns = me.plan[0], me.told[0], own_point(me, bus).unknowns
    front, size, own = elimination.front(plan, bus), plan.size, plan.place
    fronts.clear(front)
    if bus.has_voltages:
        branches.assemble(me, bus, errors)
    elif bus._parent >= 0:
        branches.assemble_plate(me, bus)
    sources.assemble(me, bus, errors)
    for tie in range(me.ties):
        errors.unsteered += horizon.needs_steering(me, bus, tie)
    drawn = bus.has_voltages * bus.shunt.conjugate() * own_point(me, bus).vm_pu ** 2
    slope = 2 * drawn + 1j * me.border_mvar_per_pu
    fronts.add(front, size, own, LOG_VOLTAGE, own, PRICE, slope.real)
    fronts.add(front, size, own, LOG_VOLTAGE, own, REACTIVE_PRICE, slope.imag)
    price = complex(unknowns[PRICE], -unknowns[REACTIVE_PRICE])
    _add(me, bus, LOG_VOLTAGE, 4 * (price * drawn).real + told.convexity * told.mva_per_pu, 0.0)
    drawn += 1j * me.border_mvar_per_pu * unknowns[LOG_VOLTAGE]
    at = fronts.cell(size, own, LOG_VOLTAGE, size, 0)
    for side in (AFFINE, RESIDUAL):
        front[at + side] -= (price * slope).real
        front[fronts.cell(size, own, PRICE, size, side)] -= drawn.real
        front[fronts.cell(size, own, REACTIVE_PRICE, size, side)] -= drawn.imag
    for side in range(2):
        bound, sign = bound_at(me, bus, side), 2.0 * side - 1
        if bound.is_on:
            affine, centring = bounds.linearise(bound, _band_value(me, bus, side), errors)
            _add(me, bus, LOG_VOLTAGE, bound.weight, -sign * affine)
            front[at + CENTRING] -= sign * centring
            front[at + RESIDUAL] -= sign * bound.dual
    if _held_vm_pu(bus):
        _add(
            me,
            bus,
            LOG_VOLTAGE,
            PINNED,
            PINNED * (np.log(_held_vm_pu(bus)) - unknowns[LOG_VOLTAGE]),
        )
    if bus.max_mvar == np.inf or not bus.has_voltages:
        _add(me, bus, REACTIVE_PRICE, -PINNED, PINNED * unknowns[REACTIVE_PRICE])
    # Turning all angles alike changes nothing, so some must be tied down.
    is_reference = bus.is_slack if bus.has_voltages else me.is_anchor
    _add(me, bus, ANGLE, PINNED if is_reference else 1e-6 * told.mva_per_pu * me.is_anchor, 0.0)


@compiled
def note_residuals(me: Record, bus: Record, errors: Record) -> None:
    """Of the rows that are whole here. Later layers together count as much as the first."""
    plan = me.plan[0]
    front, size, weight = (
        elimination.front(plan, bus),
        plan.size,
        1 / plan.layers if me.layer else 1,
    )
    for block in range(plan.eliminated):
        is_tie = block >= plan.eliminated - plan.tie_blocks
        for row in range(4):
            if not abs(front[fronts.cell(size, block, row, block, row)]) < 2 / PINNED:
                residual = abs(front[fronts.cell(size, block, row, size, RESIDUAL)])
                if is_tie or row >= PRICE:
                    errors.imbalance_mw += residual * weight
                else:
                    errors.stationarity += residual * LIKELY_MOVE


@compiled
def direct(me: Record, bus: Record, mean: float, steps: Record) -> None:
    change = elimination.solution(me.plan[0], bus, me.plan[0].place)
    affine, centring = change[LOG_VOLTAGE], change[4 + LOG_VOLTAGE]
    bounds.limit_move(steps, affine, mean * centring, LONGEST_RISE)
    for side in range(2):
        if bound_at(me, bus, side).is_on:
            sign = 2.0 * side - 1
            bounds.direct(bound_at(me, bus, side), sign * affine, sign * centring, mean, steps)
    if bus.has_voltages:
        branches.direct(me, bus, mean, steps)
    sources.direct(me, bus, mean, steps)
