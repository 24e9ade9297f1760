"""Gradient tracking on the dual: DIGing (Nedić, Olshevsky and Shi, SIAM J. Optim. 27(4), 2017).

Agent i has a price λᵢ, a mismatch dᵢ = Dᵢ − Pᵢ(λᵢ), and an estimate yᵢ of the mean mismatch:

    λᵢ ← λᵢ + Σ wᵢⱼ·(λⱼ − λᵢ) + (step / S)·yᵢ
    yᵢ ← yᵢ + Σ wᵢⱼ·(yⱼ − yᵢ) + the change in dᵢ

The weights are Metropolis's, wᵢⱼ = 1 / (1 + the larger degree). S is the steepest supply, in MW
per unit of price, that the agent has heard of.
"""

import math
from typing import Any, ClassVar

from mosaik_consensus_ed import Algorithm, record


class GradientTracking(Algorithm):
    State = record(price=float, mean_mw=float, own_mw=float, slope=float, degree=int)
    Message = record(price=float, mean_mw=float, slope=float, degree=int)
    parameters: ClassVar = {"step": 0.1}
    synchronised = compiled = _needs_slopes = True
    most_rounds = 1_000_000
    takes_shapes = ()
    _graphs = ("changing",)

    @staticmethod
    def start(me: Any, bus: Any) -> None:
        own_price = bus.marginal_cost(bus.setpoint_mw)
        if me.slope == 0 and not math.isnan(own_price):
            me.price = own_price
        me.mean_mw = me.own_mw = 0.0  # the sums of the two must be equal

    @staticmethod
    def send(me: Any, bus: Any, out: Any) -> None:
        me.slope, me.degree = max(me.slope, bus.supply_slope), bus.out_degree
        out.price, out.mean_mw, out.slope, out.degree = me.price, me.mean_mw, me.slope, me.degree

    @staticmethod
    def step(me: Any, bus: Any, inbox: Any) -> None:
        price, mean_mw = me.price, me.mean_mw
        for message in inbox:
            weight = 1 / (1 + max(me.degree, message.degree))
            price += weight * (message.price - me.price)
            mean_mw += weight * (message.mean_mw - me.mean_mw)
            me.slope = max(me.slope, message.slope)
        me.price = price + (bus.parameters.step / me.slope * me.mean_mw if me.slope > 0 else 0.0)
        p_mw = bus.output_mw(me.price)
        own_mw = bus.demand_mw + bus.loss_mw - p_mw
        me.mean_mw, me.own_mw = mean_mw + own_mw - me.own_mw, own_mw
        bus.propose(p_mw, me.price)
