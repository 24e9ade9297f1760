"""The sizes of power and of price, in whose terms all constants of `nodal-consensus` are given.

An agent learns them from its neighbours, so the method needs no tuning for a grid or a currency.

    top_mw        The largest demand or output of a bus that it has heard of
    top_price     The dearest marginal cost that it has heard of
    usual_price   The highest price of late, near or far, up to `top_price`
    price_scale   That, or the size of the bus's own prices if those are higher
"""

import math

from .algebra import helper
from .state import PRICE, REACTIVE_PRICE, LocalView, Memory, Row

# A step divides by the scales, so they are at least these.
_LEAST_MW = 1e-6
_LEAST_PRICE = 1e-9
# The usual price is at least this share of the top one, as free plants may bring all prices to 0.
_LEAST_USUAL_SHARE = 1e-4
# What is left of the usual price after each step and each link. If it fell fast, the constants
# would swing with the prices, and keep those swinging.
_MEMORY = 0.998
# A planned output counts with this share, so that one overshoot does not set the scale for ever.
_PLANNED_SHARE = 0.1


@helper
def take_own(me: Memory, bus: LocalView) -> None:
    """Raise the scales to the bus's own reading and costs."""
    me.top_mw = max(me.top_mw, abs(bus.demand_mw), abs(bus.generation_mw), _LEAST_MW)
    for reach_mw in (-me.top_mw, me.top_mw):
        cost = bus.marginal_cost(bus.setpoint_mw + reach_mw)
        if not math.isnan(cost):
            me.top_price = max(me.top_price, abs(cost), _LEAST_PRICE)


@helper
def take_heard(me: Memory, message: Row) -> None:
    """Raise the scales to a neighbour's."""
    me.top_mw = max(me.top_mw, message.top_mw)
    me.top_price = max(me.top_price, message.top_price)
    me.usual_price = max(me.usual_price, message.usual_price)


@helper
def follow_plan(me: Memory) -> None:
    """Let the scales follow the agent's prices and outputs, once in each step."""
    for unit in range(len(me.units)):
        me.top_mw = max(me.top_mw, _PLANNED_SHARE * abs(me.units[unit].p_mw))
    usual_price = max(_MEMORY * me.usual_price, abs(me.point[PRICE]))
    me.usual_price = min(max(usual_price, _LEAST_USUAL_SHARE * me.top_price), me.top_price)
    me.price_scale = max(me.usual_price, abs(me.point[PRICE]), abs(me.point[REACTIVE_PRICE]))
