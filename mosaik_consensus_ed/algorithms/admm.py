"""The method `admm`: consensus ADMM on the dual. No agent leads, and only prices are averaged.

This is DC-ADMM of Chang, Hong and Wang (IEEE Trans. Signal Processing 63(2), 2015). Agent i has a
price λᵢ, a need Dᵢ, and a running sum qᵢ of its disagreement with its neighbours j:

    qᵢ ← qᵢ + Σ cᵢⱼ·(λᵢ − λⱼ)
    pᵢ ← argmin Cᵢ(p) + (rᵢ − p)² / (4·Σ cᵢⱼ),  where rᵢ = Dᵢ − qᵢ + Σ cᵢⱼ·(λᵢ + λⱼ)
    λᵢ ← (rᵢ − pᵢ) / (2·Σ cᵢⱼ)

The penalty c, in MW per unit of price, is the largest demand, loss or setpoint over the largest
first price that has been heard of, times `gain`, 0.5 by default. It is fixed once these spread.
"""

import math
from typing import Any

from mosaik_consensus_ed import Algorithm, record


class Admm(Algorithm):
    State = record(price=float, penalty=float, q_mw=float, top_mw=float, top_price=float)
    Message = record(price=float, penalty=float, top_mw=float, top_price=float)
    synchronised = compiled = True
    most_rounds = 200_000
    takes_shapes = ()
    _graphs = ()

    @staticmethod
    def start(me: Any, bus: Any) -> None:
        own_price = bus.marginal_cost(bus.setpoint_mw)
        if me.top_price == 0 and not math.isnan(own_price):
            me.price, me.top_price = own_price, abs(own_price)
        me.q_mw = 0.0  # the sum over all agents must be zero

    @staticmethod
    def send(me: Any, bus: Any, out: Any) -> None:
        me.top_mw = max(me.top_mw, abs(bus.demand_mw), abs(bus.loss_mw), abs(bus.setpoint_mw), 1e-6)
        gain = bus.gain if bus.gain > 0 else 0.5
        me.penalty = gain * me.top_mw / (me.top_price or 1.0)
        out.price, out.penalty = me.price, me.penalty
        out.top_mw, out.top_price = me.top_mw, me.top_price

    @staticmethod
    def step(me: Any, bus: Any, inbox: Any) -> None:
        penalties, pull_mw = 0.0, 0.0
        for message in inbox:
            penalty = max(me.penalty, message.penalty)
            me.q_mw += penalty * (me.price - message.price)
            penalties += penalty
            pull_mw += penalty * (me.price + message.price)
            me.top_mw = max(me.top_mw, message.top_mw)
            me.top_price = max(me.top_price, message.top_price)
        r_mw = bus.demand_mw + bus.loss_mw - me.q_mw + pull_mw
        if len(inbox) == 0:
            bus.propose(r_mw, bus.marginal_cost(r_mw))
            return
        p_mw = bus.proximal_output_mw(0.0, r_mw, 1 / (2 * penalties))
        me.price = (r_mw - p_mw) / (2 * penalties)
        bus.propose(p_mw, me.price)
