"""What a bus's units give at a price, and how they share a total at the least cost.

`bus` is the agent's *local view*: all that it knows without a message. Its methods call these
functions, which read two of its tables:

- The *knots* are the corners of the supply curve of all its units together. Each is a marginal cost
  and an output, and straight lines join them.
- An *offer* is a part of one unit's range, over which its marginal cost rises linearly.
"""

import numpy as np

from .compiled import Record, compiled, inlined


@inlined
def respond(bus: Record, price: float, centre_mw: float, weight: float) -> float:
    """The units' output p at which marginal cost(p) + weight·(p − centre) = price.

    Beyond the ends of the supply curve, it is the output at the nearer end.
    """
    knots = bus._knots
    if len(knots) == 0:  # no unit can move
        return bus.setpoint_mw
    below_price = -np.inf
    below_mw = knots[0].p_mw
    for knot in range(len(knots)):
        above_mw = knots[knot].p_mw
        above_price = knots[knot].price + weight * (above_mw - centre_mw)
        if price < above_price:
            if knot == 0:
                return above_mw
            slope = (above_mw - below_mw) / (above_price - below_price)
            return below_mw + slope * (price - below_price)
        below_price = above_price
        below_mw = above_mw
    return below_mw


@compiled
def _place_on_curve(bus: Record, p_mw: float) -> tuple[float, float, float]:
    """Find the two knots around an output.

    Returns their prices, and the output's share of the way from the lower to the higher. The prices
    are NaN if no unit can move.
    """
    knots = bus._knots
    for knot in range(1, len(knots)):
        below = knots[knot - 1]
        above = knots[knot]
        if p_mw < above.p_mw and above.p_mw > below.p_mw:
            share = max(p_mw - below.p_mw, 0.0) / (above.p_mw - below.p_mw)
            return below.price, above.price, share
    last_price = knots[len(knots) - 1].price if len(knots) else np.nan
    return last_price, last_price, 0.0


@compiled
def marginal_cost(bus: Record, p_mw: float) -> float:
    """The price at which the units give this output, or come nearest. NaN if none can move."""
    low_price, high_price, share = _place_on_curve(bus, p_mw)
    return low_price + share * (high_price - low_price)


@compiled
def _taken_mw(offer: Record, price: float) -> float:
    """The MW of an offer whose marginal cost is at most this price."""
    share = (price - offer.first_price) / (offer.last_price - offer.first_price)
    return offer.width_mw * min(1.0, max(0.0, share))


@compiled
def _unit_output_mw(
    bus: Record, unit: int, low_price: float, high_price: float, share: float
) -> float:
    """One unit's output, `share` of the way from that at the low price to that at the high one.

    Interpolating the price instead would be too coarse. On a nearly flat cost, a change in the
    price's last bit may move more power than a small grid draws.
    """
    p_mw = bus.units[unit].min_mw
    for number in range(len(bus._offers)):
        offer = bus._offers[number]
        if offer.unit == unit:
            low_mw = _taken_mw(offer, low_price)
            high_mw = _taken_mw(offer, high_price)
            p_mw += low_mw + share * (high_mw - low_mw)
    return min(p_mw, bus.units[unit].max_mw)


@compiled
def share_out(bus: Record, p_mw: float) -> None:
    """Set the units' setpoints so that together they give this, at the least cost."""
    low_price, high_price, share = _place_on_curve(bus, p_mw)
    bus.setpoint_mw = 0.0
    for unit in range(len(bus.units)):
        unit_mw = _unit_output_mw(bus, unit, low_price, high_price, share)
        bus.units[unit].setpoint_mw = unit_mw
        bus.setpoint_mw += unit_mw


@compiled
def move_mw(bus: Record, p_mw: float) -> float:
    """How far `share_out` would move the units' setpoints, as the sum of the moves' sizes."""
    low_price, high_price, share = _place_on_curve(bus, p_mw)
    total_mw = 0.0
    for unit in range(len(bus.units)):
        unit_mw = _unit_output_mw(bus, unit, low_price, high_price, share)
        total_mw += abs(unit_mw - bus.units[unit].setpoint_mw)
    return total_mw
