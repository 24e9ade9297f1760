"""The method `admm`: consensus ADMM on the dual. No agent leads, and only prices are averaged.

This is DC-ADMM of Chang, Hong and Wang (IEEE Trans. Signal Processing 63(2), 2015). Agent i has a
price λᵢ, a cost Cᵢ, a need Dᵢ, which is its demand and losses, and a running sum qᵢ of its
disagreement with its neighbours j. In each step:

    qᵢ ← qᵢ + Σ cᵢⱼ·(λᵢ − λⱼ)
    pᵢ ← argmin Cᵢ(p) + (rᵢ − p)² / (4·Σ cᵢⱼ),  where rᵢ = Dᵢ − qᵢ + Σ cᵢⱼ·(λᵢ + λⱼ)
    λᵢ ← (rᵢ − pᵢ) / (2·Σ cᵢⱼ)

The penalty c is in MW per unit of price. It is `gain` times the largest demand, loss or setpoint
over the *top price*, which is about the largest marginal cost. A link takes the larger of each
figure that its two agents have heard of. The penalties are equal and fixed once both have spread.

A *step* is one update of an agent, which takes one round of messages on perfect links. `me` is the
agent's memory, and `bus` its *local view*: what it knows of its own bus, units and branches.
"""

import math
from typing import Any

from mosaik_consensus_ed import Algorithm, record

# The factor on the penalty, unless the setting `gain` gives one.
DEFAULT_GAIN = 0.5
# A step divides by the penalty, so these two keep the penalty finite and above 0.
LEAST_TOP_MW = 1e-6
LEAST_TOP_PRICE = 1e-9
# The top price follows a unit's marginal cost only when that is so many times as high, so that the
# penalty soon stays fixed.
TOP_PRICE_SLACK = 2.0


class Admm(Algorithm):
    """One agent of consensus ADMM, with the symbols of this module's docstring."""

    State = record(
        price=float,  # λ
        penalty=float,  # the agent's own c
        q_mw=float,  # q
        top_mw=float,  # the largest demand, loss or setpoint that it has heard of
        top_price=float,  # the largest that it has heard of, or 0 until it has started
    )
    Message = record(price=float, penalty=float, top_mw=float, top_price=float)
    synchronised = True
    compiled = True
    most_rounds = 200_000
    takes_shapes = ()
    _graphs = ()

    @staticmethod
    def start(me: Any, bus: Any) -> None:
        """Begin at the marginal cost of the setpoint, unless the agent has a price from before."""
        marginal_cost = bus.marginal_cost(bus.setpoint_mw)
        if me.top_price == 0 and not math.isnan(marginal_cost):
            me.price = marginal_cost
            me.top_price = abs(marginal_cost)
        me.top_price = max(me.top_price, LEAST_TOP_PRICE)
        me.q_mw = 0.0  # the sum over all agents must be zero

    @staticmethod
    def send(me: Any, bus: Any, out: Any) -> None:
        """Work out the penalty, and send it with the price and the figures that it comes from."""
        me.top_mw = max(
            me.top_mw, abs(bus.demand_mw), abs(bus.loss_mw), abs(bus.setpoint_mw), LEAST_TOP_MW
        )
        gain = bus.gain if bus.gain > 0 else DEFAULT_GAIN
        me.penalty = gain * me.top_mw / me.top_price
        out.price = me.price
        out.penalty = me.penalty
        out.top_mw = me.top_mw
        out.top_price = me.top_price

    @staticmethod
    def step(me: Any, bus: Any, inbox: Any) -> None:
        """Update q, the output p and the price λ, and propose the last two."""
        penalty_sum = 0.0  # Σ cᵢⱼ
        pull_mw = 0.0  # Σ cᵢⱼ·(λᵢ + λⱼ)
        sent_top_price = me.top_price
        for message in inbox:
            # Beside a unit that costs nothing, an agent's own penalty is at first all but infinite.
            link_mw = max(me.penalty * sent_top_price, message.penalty * message.top_price)
            link_penalty = link_mw / max(sent_top_price, message.top_price)
            me.q_mw += link_penalty * (me.price - message.price)
            penalty_sum += link_penalty
            pull_mw += link_penalty * (me.price + message.price)
            me.top_mw = max(me.top_mw, message.top_mw)
            me.top_price = max(me.top_price, message.top_price)
        r_mw = bus.demand_mw + bus.loss_mw - me.q_mw + pull_mw
        if len(inbox) == 0:  # an agent that is alone covers its own need
            bus.propose(r_mw, bus.marginal_cost(r_mw))
            return
        p_mw = bus.proximal_output_mw(0.0, r_mw, 1 / (2 * penalty_sum))
        me.price = (r_mw - p_mw) / (2 * penalty_sum)
        bus.propose(p_mw, me.price)
        if abs(me.price) > TOP_PRICE_SLACK * me.top_price:  # the first costs said too little
            dearest = abs(bus.marginal_cost(p_mw))
            if dearest > TOP_PRICE_SLACK * me.top_price:  # false for NaN, where no unit can move
                me.top_price = min(dearest, abs(me.price))
