"""Equation 6 of `__init__.py`: how a limit of the grid pushes back, and finds its multiplier.

A limit's *excess* g is in MVA, and is negative while it is kept. Its *size* is the MVA that its
errors are shares of, such as a line's rating. A *pace* below 1 slows its multiplier, which ends a
swing. One above 1 makes it stiffer, which ends a crawl.
"""

import math

from . import pace
from .algebra import helper
from .state import LOG_VOLTAGE, LocalView, Memory, Row

# An excess of a limit's whole size adds this many times the price to its force.
_STIFFNESS = 4.0
# It adds at most this many times the price, or the multiplier would outrun the grid's prices.
_MOST_PUSH = 0.3
# β. The multiplier must move more slowly than the units that answer it.
_MULTIPLIER_STEP = 0.12
# What is left of a limit's curvature in each step after it has let go. If it went at once, the
# units would run past the limit again before word of it came back.
_FADING = 0.995
# A limit that no dispatch can keep is broken at this multiple of the dearest marginal cost. With
# more, the prices would span so wide a range that the search seldom ends.
_PENALTY = 100.0
# An error counts as none within this multiple of `tolerance`, as a share of the limit's size.
_TOLERANCES = 3.0
# For a voltage band, one p.u. counts as so many times `top_mw`, and the size is this share of it.
_BAND_MVA_PER_PU = 10.0
_BAND_SIZE = 0.25


@helper
def agree(limit: Row, message: Row) -> None:
    """Take the mean of both ends' multipliers for a link's limit, as the optimum has only one."""
    limit.multiplier = (limit.multiplier + message.multiplier) / 2
    if limit.last_change * message.multiplier_change < 0:  # a stiffer limit would keep them apart
        limit.log_pace = min(limit.log_pace, 0.0)


@helper
def press(
    me: Memory, bus: LocalView, limit: Row, excess_mva: float, size_mva: float
) -> tuple[float, float]:
    """Move a limit's multiplier. Returns the first and second derivative of its term, by g."""
    # Not the bus's own price, which many limits raise at once: they would drive each other up.
    price = me.usual_price + limit.multiplier
    speed = math.exp(limit.log_pace)
    stiffness = _STIFFNESS * max(speed, 1.0) * price / size_mva
    most_force = _PENALTY * me.top_price
    push = min(stiffness * excess_mva, _MOST_PUSH * price)
    force = min(max(limit.multiplier + push, 0.0), most_force)
    change = force - limit.multiplier
    error_mva = abs(change) / stiffness - _TOLERANCES * bus.tolerance * size_mva
    me.residual_mw += max(error_mva, 0.0)
    pace.adapt(limit, change / me.price_scale, error_mva > 0)
    limit.multiplier += _MULTIPLIER_STEP * min(speed, 1.0) * change
    limit.presence = 1.0 if 0 < force < most_force else _FADING * limit.presence
    return force, stiffness * limit.presence


@helper
def add_band(me: Memory, bus: LocalView) -> None:
    """Add both ends of the bus's voltage band to its belief."""
    vm_pu = math.exp(me.point[LOG_VOLTAGE])
    mva_per_pu = _BAND_MVA_PER_PU * me.top_mw
    for row, sign, end_pu in ((0, -1.0, bus.min_vm_pu), (1, 1.0, bus.max_vm_pu)):
        limit = me.limits[len(me.links) + row]
        limit.multiplier *= me.band_mva_per_pu / mva_per_pu  # the same price for a p.u.
        excess_mva = sign * (vm_pu - end_pu) * mva_per_pu
        force, stiffness = press(me, bus, limit, excess_mva, _BAND_SIZE * me.top_mw)
        slope = sign * vm_pu * mva_per_pu
        me.gradient[LOG_VOLTAGE] += force * slope
        me.curvature[LOG_VOLTAGE, LOG_VOLTAGE] += stiffness * slope**2
    me.band_mva_per_pu = mva_per_pu
