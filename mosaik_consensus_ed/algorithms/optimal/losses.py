"""Kron's losses in equation 4, for a study with no grid. An agent has one unit, and its row of B.

With no voltages, the unknown u is free to stand for the unit's output P, as a share of the
throughput T. The unit's variables give P as Q too, and what the bus sends has two more terms:

    in the balance of P:  P·(Σⱼ Bⱼ·Pⱼ + B0) + its share of B00
    in the balance of Q:  T·u, so that this balance makes T·u equal to P

The elimination brings the agent the unknowns of each other unit j in its row, its *partners*.

The symbols and the equations' numbers are those of `__init__.py`. The *throughput* is the size of
the power that flows in the grid. The agent's *front* is its dense part of the linear system of a
Newton step. `me` is the agent's memory, and `bus` its *local view*: what it knows of its own bus,
units and branches.
"""

from ...agents.compiled import Record, inlined
from ...agents.on_demand import on_demand
from ...protocols import elimination, fronts
from .layers import own_point, point_at
from .state import LOG_VOLTAGE, PRICE, REACTIVE_PRICE
from .variables import add_constant


@inlined
def _add_slope(me: Record, bus: Record, place: int, balance: int, slope: float) -> None:
    """Add to J the slope of one of the agent's balances by the u at this place, and so to −Jᵀ·λ."""
    plan = me.plan[0]
    front = elimination.front(plan, bus)
    fronts.add(front, plan.size, place, LOG_VOLTAGE, plan.place, balance, slope)
    add_constant(me, bus, place, LOG_VOLTAGE, -slope * own_point(me, bus).unknowns[balance])


@on_demand
def assemble(me: Record, bus: Record) -> None:
    """Add the terms of the agent's share of the losses to its front."""
    plan = me.plan[0]
    front = elimination.front(plan, bus)
    unknowns = own_point(me, bus).unknowns
    scale_mw = me.broadcasts[0].throughput_mw
    p_mw = scale_mw * unknowns[LOG_VOLTAGE]
    loss_per_mw = bus.loss_b0
    for partner in range(len(bus.loss_row)):
        b = bus.loss_row[partner].b
        link = len(bus.neighbours) + partner
        place = me.links[link].place
        loss_per_mw += b * scale_mw * point_at(me, bus, link).unknowns[LOG_VOLTAGE]
        _add_slope(me, bus, place, PRICE, b * p_mw * scale_mw)
        # The unit is its own partner too, and the second derivative of that square is twice as
        # much.
        times = 2 if bus.loss_row[partner].name == bus.name else 1
        curvature = times * unknowns[PRICE] * b * scale_mw**2
        fronts.add(front, plan.size, plan.place, LOG_VOLTAGE, place, LOG_VOLTAGE, curvature)
    _add_slope(me, bus, plan.place, PRICE, loss_per_mw * scale_mw)
    _add_slope(me, bus, plan.place, REACTIVE_PRICE, scale_mw)
    loss_mw = loss_per_mw * p_mw + bus._loss_b00
    add_constant(me, bus, plan.place, PRICE, -loss_mw)
    add_constant(me, bus, plan.place, REACTIVE_PRICE, -p_mw)
    if me.layer == 0:
        me.loss_mw = loss_mw
