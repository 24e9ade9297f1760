"""The method `push-sum`: Push-DIGing on the dual, which also works on one-way links.

It is from Nedić, Olshevsky and Shi (SIAM J. Optim. 27(4), 2017). Agent i has a mass uᵢ and a weight
vᵢ, whose ratio is its price λᵢ. Its mismatch dᵢ is its demand and losses, less the output that
earns it most at that price. It also holds a share yᵢ of the sum of all agents' mismatches.

An agent j splits u, v and y equally between itself and the neighbours that hear it, so each gets
the part Cⱼ = 1 / (1 + their number). With sums over agent i and the neighbours that it hears:

    uᵢ ← Σ Cⱼ·(uⱼ + (step / S)·yⱼ),   vᵢ ← Σ Cⱼ·vⱼ,   λᵢ = uᵢ / vᵢ
    yᵢ ← Σ Cⱼ·yⱼ + the change in dᵢ

S is the steepest supply, in MW per unit of price, that the agent has heard of.

`step` is the step size, a parameter that a user may set. `me` is the agent's memory, and `bus` its
*local view*: what it knows of its own bus, units and branches.
"""

import math
from typing import Any, ClassVar

from mosaik_consensus_ed import Algorithm, record


class PushSum(Algorithm):
    """One agent of Push-DIGing, with the symbols of this module's docstring."""

    State = record(
        price=float,  # λ
        mass=float,  # u
        weight=float,  # v
        share_mw=float,  # y
        own_mw=float,  # d
        slope=float,  # S, which is 0 until the agent has heard of a unit
    )
    Message = record(mass=float, weight=float, share_mw=float, slope=float)
    parameters: ClassVar = {"step": 0.05}
    synchronised = True
    compiled = True
    most_rounds = 1_000_000
    takes_shapes = ()
    _needs_slopes = True

    @staticmethod
    def start(me: Any, bus: Any) -> None:
        """Begin at the marginal cost of the setpoint, unless the agent has a price from before."""
        marginal_cost = bus.marginal_cost(bus.setpoint_mw)
        if me.slope == 0 and not math.isnan(marginal_cost):
            me.price = marginal_cost
        me.mass = me.price
        me.weight = 1.0
        # Over all agents, y and d must have equal sums.
        me.share_mw = 0.0
        me.own_mw = 0.0

    @staticmethod
    def send(me: Any, bus: Any, out: Any) -> None:
        """Correct the mass by y. Then keep one part of u, v and y, and send each hearer another."""
        me.slope = max(me.slope, bus.supply_slope)
        correction = 0.0
        if me.slope > 0:
            correction = bus.parameters.step / me.slope * me.share_mw
        me.mass += correction

        parts = 1 + bus.out_degree
        me.mass /= parts
        me.weight /= parts
        me.share_mw /= parts
        out.mass = me.mass
        out.weight = me.weight
        out.share_mw = me.share_mw
        out.slope = me.slope

    @staticmethod
    def step(me: Any, bus: Any, inbox: Any) -> None:
        """Add the parts that have come to the one that was kept, and propose at the new price."""
        for message in inbox:
            me.mass += message.mass
            me.weight += message.weight
            me.share_mw += message.share_mw
            me.slope = max(me.slope, message.slope)
        me.price = me.mass / me.weight

        p_mw = bus.output_mw(me.price)
        mismatch_mw = bus.demand_mw + bus.loss_mw - p_mw
        me.share_mw = me.share_mw + mismatch_mw - me.own_mw
        me.own_mw = mismatch_mw
        bus.propose(p_mw, me.price)
