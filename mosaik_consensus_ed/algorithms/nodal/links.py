"""Equation 1 of `__init__.py`: what an agent of `nodal-consensus` makes of a neighbour's message.

A link is *joined* while its two agents plan its flow together. Otherwise the flow is *held* as it
was metered, so the agents go on without a neighbour that has crashed.

An agent takes a link's form about its own copy of the neighbour's point, which it moves as equation
1 says. The neighbour's own point is always a step old, and across a short cable even that small
difference would look like a huge flow.

Only differences of angles matter, so the planned angles drift from the metered ones. Two agents
that join a link may have drifted apart. So they begin a new *frame*, which spreads from neighbour
to neighbour, and in which each agent takes its angle from its meter again, and *anchors* its links.
Its prices, its outputs and its multipliers are kept.
"""

import cmath
import math

from . import branches, limits
from .algebra import clear, fill, helper, solve
from .state import ANGLE, FAR, LOG_VOLTAGE, PRICE, REACTIVE_PRICE, SIZE, LocalView, Memory, Row

# On a loop, the form m moves by only these shares of the way to its new value.
_GRADIENT_SHARE = 0.9
_CURVATURE_SHARE = 0.3
# In `me.system`: the column for the gradient, after the matrix and those for the agent's step.
_GRADIENT_AT = 2 * SIZE


@helper
def has_closed_branch(bus: LocalView, link: int) -> bool:
    """Whether any closed branch runs along a link."""
    count = 0
    for branch in range(len(bus.branches)):
        count += bus.branches[branch].link == link and bus.branches[branch].closed
    return count > 0


@helper
def hold(me: Memory, bus: LocalView, link: int) -> None:
    """Take a link's flow as metered, and the voltage at its far end as fixed."""
    side = me.links[link]
    side.is_joined = False
    side.leads_to_loop = False
    fill(side.gradient, 0.0)
    clear(side.curvature)
    rise = me.point[LOG_VOLTAGE] - math.log(abs(bus.voltage))
    for branch in range(len(bus.branches)):
        end = bus.branches[branch]
        if end.link != link or not end.closed:
            continue
        power = bus.voltage * end.current.conjugate()
        mvar_per_pu = abs(end.far_admittance)
        me.need_mw += power.real
        side.gradient[PRICE] += power.real
        side.gradient[REACTIVE_PRICE] += power.imag + mvar_per_pu * rise
        side.gradient[LOG_VOLTAGE] += mvar_per_pu * me.point[REACTIVE_PRICE]
        side.curvature[LOG_VOLTAGE, REACTIVE_PRICE] += mvar_per_pu
        side.curvature[REACTIVE_PRICE, LOG_VOLTAGE] += mvar_per_pu


@helper
def join(me: Memory, bus: LocalView, link: int) -> None:
    """Begin to plan a link's flow, from the voltage that the meters imply at its far end."""
    side = me.links[link]
    side.is_joined = True
    me.limits[link].multiplier = 0.0
    for place in range(SIZE):
        side.far_point[place] = me.point[place]
    for branch in range(len(bus.branches)):
        end = bus.branches[branch]
        if end.link != link or not end.closed:
            continue
        if bus.is_dc:
            log_ratio = -1j * (end.current.real / end.far_admittance.imag + end.shift_rad)
        else:
            admittance = end.current / bus.voltage - end.own_admittance
            log_ratio = cmath.log(admittance / end.far_admittance)
        side.far_point[ANGLE] = me.point[ANGLE] + log_ratio.imag
        side.far_point[LOG_VOLTAGE] = me.point[LOG_VOLTAGE] + log_ratio.real


@helper
def anchor(me: Memory, bus: LocalView, link: int) -> None:
    """Take a link's form m as if its far point could not move.

    That is the cautious form from which belief propagation starts. From a form that knew of no
    anchor, it would find the loops only after wild steps.
    """
    side = me.links[link]
    side.leads_to_loop = True
    branches.assemble(me, bus, link)
    fill(side.far_step, 0.0)
    clear(side.far_response)
    for row in range(SIZE):
        side.gradient[row] = me.link_gradient[row]
        for column in range(SIZE):
            side.curvature[row, column] = me.link_curvature[row, column]


@helper
def enter_frame(me: Memory, bus: LocalView, frame: int) -> None:
    """Take the angle from the meter, and turn the copies of the neighbours' angles with it."""
    me.frame = frame
    turn_rad = cmath.phase(bus.voltage) - me.point[ANGLE]
    me.point[ANGLE] += turn_rad
    for link in range(len(me.links)):
        me.links[link].far_point[ANGLE] += turn_rad


@helper
def _offsets(far_point: Row, message: Row) -> tuple[float, float, float, float]:
    """How far the agent's copy of a neighbour's point is from the neighbour's own."""
    turn_rad = far_point[ANGLE] - message.angle_rad
    if abs(turn_rad) > math.pi:
        turn_rad = (turn_rad + math.pi) % math.tau - math.pi
    return (
        turn_rad,
        far_point[LOG_VOLTAGE] - message.log_voltage,
        far_point[PRICE] - message.price,
        far_point[REACTIVE_PRICE] - message.reactive_price,
    )


@helper
def _add_message(me: Memory, far_point: Row, message: Row) -> None:
    """Add the form in a message to that of its link."""
    offsets = _offsets(far_point, message)
    index = 0
    for row in range(SIZE):
        me.link_gradient[FAR + row] += message.gradient[row]
        for column in range(row, SIZE):
            entry = message.curvature[index]
            index += 1
            me.link_curvature[FAR + row, FAR + column] += entry
            me.link_gradient[FAR + row] += entry * offsets[column]
            if column != row:
                me.link_curvature[FAR + column, FAR + row] += entry
                me.link_gradient[FAR + column] += entry * offsets[row]


@helper
def _solve_for_far_point(me: Memory, side: Row, holds_voltage: bool) -> None:
    """Find where the link's form is stationary in the far point, for any step of the agent's."""
    system = me.system
    for row in range(SIZE):
        system[row, _GRADIENT_AT] = -me.link_gradient[FAR + row]
        for column in range(SIZE):
            system[row, column] = me.link_curvature[FAR + row, FAR + column]
            system[row, SIZE + column] = -me.link_curvature[FAR + row, column]
    solve(system, holds_voltage)
    for row in range(SIZE):
        side.far_step[row] = system[row, _GRADIENT_AT]
        for column in range(SIZE):
            side.far_response[row, column] = system[row, SIZE + column]


@helper
def _update_form(me: Memory, side: Row) -> None:
    """Put the far point's solution into the link's form, and move m to what is left."""
    gradient_share = _GRADIENT_SHARE if side.leads_to_loop else 1.0
    curvature_share = _CURVATURE_SHARE if side.leads_to_loop else 1.0
    for row in range(SIZE):
        slope = me.link_gradient[row]
        for far in range(SIZE):
            slope += me.link_curvature[row, FAR + far] * side.far_step[far]
        side.gradient[row] += gradient_share * (slope - side.gradient[row])
        for column in range(SIZE):
            entry = me.link_curvature[row, column]
            for far in range(SIZE):
                entry += me.link_curvature[row, FAR + far] * side.far_response[far, column]
            side.curvature[row, column] += curvature_share * (entry - side.curvature[row, column])


@helper
def eliminate(me: Memory, bus: LocalView, message: Row) -> None:
    """Turn a neighbour's message into the form m of the agent's own point."""
    side = me.links[message.link]
    side.leads_to_loop = not message.is_from_tree
    if message.holds_voltage:
        side.far_point[LOG_VOLTAGE] = message.log_voltage
        side.far_point[REACTIVE_PRICE] = 0.0
    limits.agree(me.limits[message.link], message)
    branches.assemble(me, bus, message.link)
    _add_message(me, side.far_point, message)
    _solve_for_far_point(me, side, message.holds_voltage)
    _update_form(me, side)
