"""The lower and the upper bound on a bus's voltage, as its *band* or as the range of its setpoint.

Most bands are far from binding. So after a warm start, a band's end in a later layer is *watched*,
or part of the problem, only from the first iterate that comes near it.

Each function is for the layer that is selected, and the symbols are those of `__init__.py`. A
*layer* is what the agent keeps for one interval of the horizon, and layer 0 is the present. A
*warm* start is from the last solution. The agent's *front* is its dense part of the linear system
of a Newton step. `me` is the agent's memory, and `bus` its *local view*: what it knows of its own
bus, units and branches.
"""

import numpy as np

from ...agents.compiled import Record, compiled, inlined
from ...problem import penalties
from ...protocols import elimination, fronts
from . import bounds
from .layers import bound_at, own_point
from .state import AFFINE, CENTRING, LOG_VOLTAGE, RESIDUAL, UPPER

# A bound's *reach* is the size of a slack s that is comfortably inside it, and a voltage within
# that is near. It is a quarter of the band, but within these two values.
_LEAST_REACH_PU = 1e-3
_MOST_REACH_PU = 0.05


@inlined
def held_vm_pu(bus: Record) -> float:
    """The voltage that is given at the bus, or 0 if it is free."""
    if not bus.has_voltages:
        return 1.0
    if bus.sets_voltage:
        return bus.min_vm_pu if bus.min_vm_pu == bus.max_vm_pu else 0.0
    return bus.held_vm_pu


@inlined
def has_band(bus: Record) -> bool:
    """Whether the view's limits on the voltage count, as those of a setpoint or as bounds."""
    return bus.sets_voltage or bus.voltage_limits


@inlined
def _value(me: Record, bus: Record, side: int) -> float:
    """g of the lower or the upper bound on u."""
    log_voltage = own_point(me, bus).unknowns[LOG_VOLTAGE]
    if side == UPPER:
        return log_voltage - np.log(bus.max_vm_pu)
    return np.log(bus.min_vm_pu) - log_voltage


@inlined
def _reach_pu(bus: Record) -> float:
    return min(max((bus.max_vm_pu - bus.min_vm_pu) / 4, _LEAST_REACH_PU), _MOST_REACH_PU)


@inlined
def _is_watched(me: Record, bus: Record, side: int, is_warm: bool) -> bool:
    """Whether the bus has a bound on this side, and that must be part of the problem now."""
    if not has_band(bus) or held_vm_pu(bus):
        return False
    vm_pu = own_point(me, bus).vm_pu
    if side == UPPER:
        room_pu = bus.max_vm_pu - vm_pu
    else:
        room_pu = vm_pu - bus.min_vm_pu if bus.min_vm_pu > 0 else np.inf
    if is_warm and me.layer and not bus.sets_voltage:
        return room_pu < _reach_pu(bus)
    return room_pu < np.inf


@compiled
def start(me: Record, bus: Record, side: int, is_warm: bool) -> None:
    """Start the `LOWER` or the `UPPER` bound, if it is watched."""
    broadcast = me.broadcasts[0]
    bound = bound_at(me, bus, side)
    was_on = bound.is_on
    bound.is_on = False
    if not _is_watched(me, bus, side, is_warm):
        return
    if bus.sets_voltage:
        per_mva = bounds.penalty(me, penalties.SETPOINT_PENALTY, penalties.LATER_PENALTY)
    else:
        per_mva = bounds.raisable_penalty(me, penalties.VOLTAGE_PENALTY)
    bound.penalty = per_mva * broadcast.mva_per_pu
    bound.reach = _reach_pu(bus)
    bounds.start(bound, broadcast, _value(me, bus, side), is_warm and was_on)


@inlined
def assemble(me: Record, bus: Record, errors: Record) -> None:
    """Add to the front the D and the ẑ·∇g of the bounds that are watched by now."""
    plan = me.plan[0]
    front = elimination.front(plan, bus)
    own = plan.place
    for side in range(2):
        bound = bound_at(me, bus, side)
        if me.layer and not bound.is_on and _is_watched(me, bus, side, True):
            start(me, bus, side, True)
        if not bound.is_on:
            continue
        sign = bounds.sign_of(side)
        bounds.note_breach(me, bound, errors)
        affine, centring = bounds.linearise(bound, _value(me, bus, side), errors)
        front[fronts.entry_at(plan.size, own, LOG_VOLTAGE, own, LOG_VOLTAGE)] += bound.hessian
        front[fronts.side_at(plan.size, own, LOG_VOLTAGE, AFFINE)] -= sign * affine
        front[fronts.side_at(plan.size, own, LOG_VOLTAGE, CENTRING)] -= sign * centring
        front[fronts.side_at(plan.size, own, LOG_VOLTAGE, RESIDUAL)] -= sign * bound.dual


@inlined
def recover_step(
    me: Record, bus: Record, affine: float, centring: float, mean: float, steps: Record
) -> None:
    """Find the steps of the two bounds, from the two parts of Δu."""
    for side in range(2):
        bound = bound_at(me, bus, side)
        if bound.is_on:
            sign = bounds.sign_of(side)
            bounds.recover_step(bound, sign * affine, sign * centring, mean, steps)
