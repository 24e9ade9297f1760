"""The form ψ of `__init__.py`: what the branches along one link add to the Lagrangian.

It is a function of the agent's point, *here*, and of its copy of the neighbour's, *there*. A figure
of a branch has three *slopes*: by the angle across the branch, and by the log voltages here and
there. The power into an end is `near`, which grows with the square of that end's voltage, plus
`cross`, which grows with both voltages and turns with the angle.

Of all limits along a link, only the tightest counts. So a link has one multiplier, however many
branches run along it, and a message has a fixed size.
"""

import cmath
import math
from typing import NamedTuple

from . import limits
from .algebra import clear, dot, fill, helper
from .state import ANGLE, FAR, LOG_VOLTAGE, PRICE, REACTIVE_PRICE, LocalView, Memory, Row

Slopes = tuple[float, float, float]

# A branch's flow resists a change as if its resistance were this share of its impedance more. This
# keeps the form convex where the branch has no losses, or where power is free.
_DAMPING_RESISTANCE = 0.15
# The local view has a limit of at least this where there is none.
_NO_LIMIT = 1e29
# A limit on an angle has the size of the flow that this angle would drive.
_ANGLE_SIZE_RAD = 0.1


class Flow(NamedTuple):
    """The complex power into one end of a branch, in MVA, and its slopes."""

    power: complex
    by_angle: complex
    by_here: complex
    by_there: complex


class Bound(NamedTuple):
    """One limit of a branch, as `limits.py` takes it."""

    excess_mva: float
    size_mva: float
    slopes: Slopes
    """Those of the excess."""
    bend: Slopes
    """Those of the flow at right angles to the present one, which add to its size in the square."""


_FLAT = (0.0, 0.0, 0.0)


@helper
def _flows(bus: LocalView, end: Row, here: Row, there: Row) -> tuple[Flow, Flow]:
    """The flows into the agent's end of a branch, and into the neighbour's."""
    across_rad = here[ANGLE] - there[ANGLE]
    if bus.is_dc:
        susceptance = complex(end.far_admittance.imag, 0.0)
        power = susceptance * (across_rad - end.shift_rad)
        return Flow(power, susceptance, 0j, 0j), Flow(-power, -susceptance, 0j, 0j)
    product = cmath.exp(complex(here[LOG_VOLTAGE] + there[LOG_VOLTAGE], across_rad))
    near = end.own_admittance.conjugate() * math.exp(2 * here[LOG_VOLTAGE])
    cross = end.far_admittance.conjugate() * product
    far_near = end.own_admittance_there.conjugate() * math.exp(2 * there[LOG_VOLTAGE])
    far_cross = (end.far_admittance_there * product).conjugate()
    own = Flow(near + cross, 1j * cross, 2 * near + cross, cross)
    far = Flow(far_near + far_cross, -1j * far_cross, far_cross, 2 * far_near + far_cross)
    return own, far


@helper
def _by_place(slopes: Slopes) -> tuple[tuple[int, float], ...]:
    """Three slopes as the derivatives by four of a link's unknowns, each with its place."""
    by_angle, by_here, by_there = slopes
    return (
        (ANGLE, by_angle),
        (FAR + ANGLE, -by_angle),
        (LOG_VOLTAGE, by_here),
        (FAR + LOG_VOLTAGE, by_there),
    )


@helper
def _along(flow: Flow, direction: complex) -> Slopes:
    """The slopes of the part of a flow that lies in one direction, such as 1 for active power."""
    return (
        dot(direction, flow.by_angle),
        dot(direction, flow.by_here),
        dot(direction, flow.by_there),
    )


@helper
def _add_priced(me: Memory, price_at: int, price: float, value: float, slopes: Slopes) -> None:
    """Add a price times a power to the link's form. `price_at` is the place of that price."""
    me.link_gradient[price_at] += value
    for place, slope in _by_place(slopes):
        me.link_gradient[place] += price * slope
        me.link_curvature[place, price_at] += slope
        me.link_curvature[price_at, place] += slope


@helper
def _add_flow(me: Memory, first: int, point: Row, flow: Flow) -> None:
    """Add Λ·S for one end of a branch, whose bus has this point at the places from `first` on."""
    _add_priced(me, first + PRICE, point[PRICE], flow.power.real, _along(flow, 1 + 0j))
    reactive_price = point[REACTIVE_PRICE]
    _add_priced(me, first + REACTIVE_PRICE, reactive_price, flow.power.imag, _along(flow, 1j))


@helper
def _add_spring(me: Memory, slopes: Slopes, force: float, stiffness: float) -> None:
    """Add a term whose first and second derivative, by a figure with these slopes, are given."""
    for row, row_slope in _by_place(slopes):
        me.link_gradient[row] += force * row_slope
        for column, column_slope in _by_place(slopes):
            me.link_curvature[row, column] += stiffness * row_slope * column_slope


@helper
def _add_loss_curvature(me: Memory, there: Row, own: Flow, far: Flow) -> None:
    """Add the main part of the curvature of Λ·S, which is that of the losses, made convex."""
    price = complex(me.point[PRICE], me.point[REACTIVE_PRICE])
    far_price = complex(there[PRICE], there[REACTIVE_PRICE])
    of_losses = abs(dot(price, own.by_there) + dot(far_price, far.by_here))
    stiffness = of_losses + _DAMPING_RESISTANCE * me.price_scale * abs(own.by_angle)
    _add_spring(me, (1.0, 0.0, 0.0), 0.0, stiffness)
    _add_spring(me, (0.0, 1.0, -1.0), 0.0, stiffness)


@helper
def _as_current(flow: Flow, log_voltage: float, is_here: bool) -> Flow:
    """A flow divided by the size of its own end's voltage, so that it has the current's size."""
    vm_pu = math.exp(log_voltage)
    by_here = flow.by_here - flow.power if is_here else flow.by_here
    by_there = flow.by_there if is_here else flow.by_there - flow.power
    return Flow(flow.power / vm_pu, flow.by_angle / vm_pu, by_here / vm_pu, by_there / vm_pu)


@helper
def _tighter(tightest: Bound, other: Bound) -> Bound:
    """Of two bounds, the one that is further past its limit, or less far within it."""
    return other if other.excess_mva > tightest.excess_mva else tightest


@helper
def _with_rating(tightest: Bound, flow: Flow, limit: float) -> Bound:
    """The tightest bound so far, after a look at one end's rating."""
    if limit >= _NO_LIMIT or flow.power == 0:
        return tightest
    load = abs(flow.power)
    direction = flow.power / load
    bound = Bound(load - limit, limit, _along(flow, direction), _along(flow, 1j * direction))
    return _tighter(tightest, bound)


@helper
def _with_angle(
    tightest: Bound, end: Row, across_rad: float, sign: float, most_rad: float
) -> Bound:
    """The tightest bound so far, after a look at the limit on `sign` times the angle across."""
    if most_rad >= _NO_LIMIT:
        return tightest
    mva_per_rad = abs(end.far_admittance)
    excess_mva = (sign * across_rad - most_rad) * mva_per_rad
    slopes = (sign * mva_per_rad, 0.0, 0.0)
    return _tighter(tightest, Bound(excess_mva, _ANGLE_SIZE_RAD * mva_per_rad, slopes, _FLAT))


@helper
def _add_bound(me: Memory, bus: LocalView, limit: Row, bound: Bound) -> None:
    """Add the term of a link's tightest limit."""
    force, stiffness = limits.press(me, bus, limit, bound.excess_mva, bound.size_mva)
    _add_spring(me, bound.slopes, force, stiffness)
    _add_spring(me, bound.bend, 0.0, force / (bound.size_mva + max(bound.excess_mva, 0.0)))


@helper
def assemble(me: Memory, bus: LocalView, link: int) -> None:
    """Write a link's form into `link_gradient` and `link_curvature`, and count half its losses."""
    here = me.point
    there = me.links[link].far_point
    fill(me.link_gradient, 0.0)
    clear(me.link_curvature)
    tightest = Bound(-math.inf, 0.0, _FLAT, _FLAT)
    for branch in range(len(bus.branches)):
        end = bus.branches[branch]
        if end.link != link or not end.closed:
            continue
        own, far = _flows(bus, end, here, there)
        me.need_mw += (own.power + far.power).real / 2
        _add_flow(me, 0, here, own)
        _add_flow(me, FAR, there, far)
        _add_loss_curvature(me, there, own, far)
        if bus.line_limits:
            if not (bus.rates_power or bus.is_dc):
                own = _as_current(own, here[LOG_VOLTAGE], True)
                far = _as_current(far, there[LOG_VOLTAGE], False)
            tightest = _with_rating(tightest, own, end.limit)
            tightest = _with_rating(tightest, far, end.limit_there)
        if bus.angle_limits:
            across_rad = here[ANGLE] - there[ANGLE]
            tightest = _with_angle(tightest, end, across_rad, 1.0, end.max_angle_rad)
            tightest = _with_angle(tightest, end, across_rad, -1.0, end.max_angle_rad_there)
    if tightest.size_mva > 0:
        _add_bound(me, bus, me.limits[link], tightest)
