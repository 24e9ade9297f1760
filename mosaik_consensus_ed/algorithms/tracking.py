"""The method `gradient-tracking`: DIGing on the dual.

It is from Nedić, Olshevsky and Shi (SIAM J. Optim. 27(4), 2017). Agent i has a price λᵢ and a
mismatch dᵢ: its demand and losses, less the output that earns it most at that price. It also has an
estimate yᵢ of the mean mismatch of all agents. In each step, with sums over its neighbours j:

    λᵢ ← λᵢ + Σ wᵢⱼ·(λⱼ − λᵢ) + (step / S)·yᵢ
    yᵢ ← yᵢ + Σ wᵢⱼ·(yⱼ − yᵢ) + the change in dᵢ

The weights are Metropolis's, wᵢⱼ = 1 / (1 + the larger number of links of the two). S is the
steepest supply, in MW per unit of price, that the agent has heard of.

`step` in the formula is the step size, a parameter that a user may set. `me` is the agent's memory,
and `bus` its *local view*: what it knows of its own bus, units and branches.
"""

import math
from typing import Any, ClassVar

from mosaik_consensus_ed import Algorithm, record


class GradientTracking(Algorithm):
    """One agent of gradient tracking, with the symbols of this module's docstring."""

    State = record(
        price=float,  # λ
        mean_mw=float,  # y
        own_mw=float,  # d
        slope=float,  # S, which is 0 until the agent has heard of a unit
        degree=int,  # how many neighbours its last message went to
    )
    Message = record(price=float, mean_mw=float, slope=float, degree=int)
    parameters: ClassVar = {"step": 0.1}
    synchronised = True
    compiled = True
    most_rounds = 1_000_000
    takes_shapes = ()
    _graphs = ("changing",)
    _needs_slopes = True

    @staticmethod
    def start(me: Any, bus: Any) -> None:
        """Begin at the marginal cost of the setpoint, unless the agent has a price from before."""
        marginal_cost = bus.marginal_cost(bus.setpoint_mw)
        if me.slope == 0 and not math.isnan(marginal_cost):
            me.price = marginal_cost
        # Over all agents, y and d must have equal sums.
        me.mean_mw = 0.0
        me.own_mw = 0.0

    @staticmethod
    def send(me: Any, bus: Any, out: Any) -> None:
        """Send λ and y, and what the neighbours need for S and for the weights."""
        me.slope = max(me.slope, bus.supply_slope)
        me.degree = bus.out_degree
        out.price = me.price
        out.mean_mw = me.mean_mw
        out.slope = me.slope
        out.degree = me.degree

    @staticmethod
    def step(me: Any, bus: Any, inbox: Any) -> None:
        """Update the price λ and then the estimate y, and propose the output at the new price."""
        averaged_price = me.price
        averaged_mean_mw = me.mean_mw
        for message in inbox:
            weight = 1 / (1 + max(me.degree, message.degree))
            averaged_price += weight * (message.price - me.price)
            averaged_mean_mw += weight * (message.mean_mw - me.mean_mw)
            me.slope = max(me.slope, message.slope)
        correction = 0.0
        if me.slope > 0:
            correction = bus.parameters.step / me.slope * me.mean_mw
        me.price = averaged_price + correction

        p_mw = bus.output_mw(me.price)
        mismatch_mw = bus.demand_mw + bus.loss_mw - p_mw
        me.mean_mw = averaged_mean_mw + mismatch_mw - me.own_mw
        me.own_mw = mismatch_mw
        bus.propose(p_mw, me.price)
