"""Equations 2 to 4 of `__init__.py`: an agent's belief, its step, and the form that it sends."""

import math

from . import limits, pace, units
from .algebra import clear, dot, fill, helper, pin, solve
from .state import ANGLE, LOG_VOLTAGE, PRICE, REACTIVE_PRICE, SIZE, LocalView, Memory, Row

# α. The neighbours move at the same time, so a whole step would overshoot.
_STEP_SHARE = 0.6
# A longer step than these is shortened. The last is a share of `price_scale`.
_MOST_TURN_RAD = 0.1
_MOST_RISE_PU = 0.05
_MOST_PRICE_STEP = 0.2
# See `_balancing_gain`. More would find the balance sooner, and the penalty factors later.
_BALANCING_GAIN = 0.04
# In a feeder the voltage's size drives a flow as its angle does. So it gets that inertia too, times
# this.
_MAGNITUDE_FACTOR = 2.0
# Each bus acts as if it gave this share of `top_mw` for a price step of `price_scale`, so that its
# equations can be solved even if no unit can move. For the same reason, a voltage on a loop has
# this share of its branches' stiffness as an inertia.
_PRICE_INERTIA = 1e-4
_VOLTAGE_INERTIA = 1e-6
# The inertia of the prices beside a series capacitor, as a share of its admittance.
_CAPACITOR_INERTIA = 0.3
# The share of an agent's own unrest that counts as its residual. The rest cancels between buses.
_UNREST_SHARE = 0.01

# The right-hand sides in `me.system`: with no unit moving, for a MW more, and for a Mvar more.
_UNMOVED = SIZE
_PER_MW = SIZE + 1
_PER_MVAR = SIZE + 2


@helper
def holds_voltage(bus: LocalView) -> bool:
    """Whether the bus's voltage is given, as every bus's is in the DC model."""
    return bus.holds_voltage or bus.is_dc


@helper
def _add_own_terms(me: Memory, bus: LocalView) -> None:
    """Add to the belief the bus's shunt and fixed injection."""
    drawn = 0j if bus.is_dc else bus.shunt.conjugate() * math.exp(2 * me.point[LOG_VOLTAGE])
    prices = complex(me.point[PRICE], me.point[REACTIVE_PRICE])
    need = drawn - bus.fixed_injection
    me.need_mw += need.real
    me.gradient[LOG_VOLTAGE] += dot(prices, 2 * drawn)
    for place, value, slope in (
        (PRICE, need.real, 2 * drawn.real),
        (REACTIVE_PRICE, need.imag, 2 * drawn.imag),
    ):
        me.gradient[place] += value
        me.curvature[LOG_VOLTAGE, place] += slope
        me.curvature[place, LOG_VOLTAGE] += slope
        me.curvature[place, place] -= _PRICE_INERTIA * me.top_mw / me.price_scale


@helper
def _balancing_gain(me: Memory) -> float:
    """The share of `price_scale` by which an imbalance of `top_mw` at the bus moves its price."""
    slowest_log_pace = 0.0
    for number in range(len(me.limits)):
        slowest_log_pace = min(slowest_log_pace, me.limits[number].log_pace)
    for_swinging_limit = math.exp(-slowest_log_pace / 2)
    return _BALANCING_GAIN * for_swinging_limit * pace.caution(me)


@helper
def _choose_inertia(me: Memory, bus: LocalView) -> None:
    """Choose how much the bus's point resists a step, if the agent hears of a loop.

    The belief says which imbalance a turn of the angle takes up, and the angle's inertia makes the
    price answer that imbalance. The prices have an inertia only beside a series capacitor, which
    would else amplify each message that crosses it.
    """
    fill(me.inertia, 0.0)
    if me.loops == 0:
        return
    for branch in range(len(bus.branches)):
        end = bus.branches[branch]
        admittance = abs(end.far_admittance) if end.closed else 0.0
        for place in (ANGLE, LOG_VOLTAGE):
            me.inertia[place] += _VOLTAGE_INERTIA * admittance * me.price_scale
        if end.own_admittance.imag > 0:
            for place in (PRICE, REACTIVE_PRICE):
                me.inertia[place] -= _CAPACITOR_INERTIA * admittance / me.price_scale
    mva_per_rad = complex(me.curvature[ANGLE, PRICE], me.curvature[ANGLE, REACTIVE_PRICE])
    balancing = _balancing_gain(me) * me.price_scale * dot(mva_per_rad, mva_per_rad) / me.top_mw
    me.inertia[ANGLE] += balancing
    me.inertia[LOG_VOLTAGE] += _MAGNITUDE_FACTOR * balancing


@helper
def gather(me: Memory, bus: LocalView) -> None:
    """Add up the belief, but for the units."""
    fill(me.gradient, 0.0)
    clear(me.curvature)
    me.loops = 0
    for link in range(len(me.links)):
        side = me.links[link]
        me.loops += side.leads_to_loop
        for row in range(SIZE):
            me.gradient[row] += side.gradient[row]
            for column in range(SIZE):
                me.curvature[row, column] += side.curvature[row, column]
    _add_own_terms(me, bus)
    if bus.voltage_limits and not holds_voltage(bus):
        limits.add_band(me, bus)
    _choose_inertia(me, bus)


@helper
def _prices_in(system: Row, column: int) -> complex:
    return complex(system[PRICE, column], system[REACTIVE_PRICE, column])


@helper
def find_step(me: Memory, bus: LocalView, has_elastic: bool) -> None:
    """Find the whole Newton step and the units' answers, and complete the belief with those."""
    system = me.system
    clear(system)
    for row in range(SIZE):
        for column in range(SIZE):
            system[row, column] = me.curvature[row, column]
        system[row, row] += me.inertia[row]
        system[row, _UNMOVED] = -me.gradient[row]
    given = units.injection(me, bus)
    system[PRICE, _UNMOVED] += given.real
    system[REACTIVE_PRICE, _UNMOVED] += given.imag
    system[PRICE, _PER_MW] = 1.0
    system[REACTIVE_PRICE, _PER_MVAR] = 1.0
    if me.loops == 0:  # then no flow depends on this bus's angle, as the far points turn with it
        pin(system, ANGLE)
    solve(system, holds_voltage(bus))

    prices = complex(me.point[PRICE], me.point[REACTIVE_PRICE]) + _prices_in(system, _UNMOVED)
    per_mw = _prices_in(system, _PER_MW)
    per_mvar = _prices_in(system, _PER_MVAR)
    added = units.answer(me, bus, prices, per_mw, per_mvar, has_elastic)
    for row in range(SIZE):
        me.step[row] = system[row, _UNMOVED]
        me.step[row] += system[row, _PER_MW] * added.real + system[row, _PER_MVAR] * added.imag
    units.add_to_belief(me)

    unrest_mw = abs(me.curvature[ANGLE, PRICE] * me.step[ANGLE])
    unrest_mw += me.top_mw * abs(me.step[PRICE]) / me.price_scale
    me.residual_mw += _UNREST_SHARE * unrest_mw


@helper
def _allowed_share(me: Memory, point: Row, step: Row) -> float:
    """The share of a point's step that is short enough, up to all of it."""
    price_scale = max(me.price_scale, abs(point[PRICE]), abs(point[REACTIVE_PRICE]))
    most_price_step = _MOST_PRICE_STEP * price_scale
    length = max(
        abs(step[ANGLE]) / _MOST_TURN_RAD,
        abs(step[LOG_VOLTAGE]) / _MOST_RISE_PU,
        abs(step[PRICE]) / most_price_step,
        abs(step[REACTIVE_PRICE]) / most_price_step,
    )
    return 1 / max(length, 1.0)


@helper
def _shift(form: Row, step: Row) -> None:
    """Make a form's gradient the one at the end of a step."""
    for row in range(SIZE):
        for column in range(SIZE):
            form.gradient[row] += form.curvature[row, column] * step[column]


@helper
def _move_far_point(me: Memory, side: Row, share: float) -> None:
    """Move the copy of a neighbour's point with the agent's step, a `share` of a whole one."""
    beyond = side.far_step  # this becomes the far point's step beyond the agent's own
    for row in range(SIZE):
        beyond[row] = share * side.far_step[row] - me.step[row]
        for column in range(SIZE):
            beyond[row] += side.far_response[row, column] * me.step[column]
    allowed = _allowed_share(me, side.far_point, beyond)
    for row in range(SIZE):
        side.far_point[row] += me.step[row] + allowed * beyond[row]


@helper
def move(me: Memory) -> None:
    """Take a share of the step with the point, the units and all forms."""
    share = _STEP_SHARE * _allowed_share(me, me.point, me.step)
    for place in range(SIZE):
        me.step[place] *= share
        me.point[place] += me.step[place]
    units.move(me, share)
    _shift(me, me.step)
    for link in range(len(me.links)):
        side = me.links[link]
        _shift(side, me.step)
        if side.is_joined:
            _move_far_point(me, side, share)


@helper
def write_form(me: Memory, link: int, out: Row) -> None:
    """Write into a message the belief without what its receiver has added to it."""
    side = me.links[link]
    out.is_from_tree = me.loops == int(side.leads_to_loop)
    index = 0
    for row in range(SIZE):
        inertia = 0.0 if out.is_from_tree else me.inertia[row]
        out.gradient[row] = me.gradient[row] - side.gradient[row] + inertia * me.step[row]
        for column in range(row, SIZE):
            entry = me.curvature[row, column] - side.curvature[row, column]
            out.curvature[index] = entry + inertia if column == row else entry
            index += 1
