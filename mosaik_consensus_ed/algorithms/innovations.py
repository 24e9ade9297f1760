"""Consensus plus innovations (Kar and Hug, IEEE PES General Meeting, 2012).

Agent i has a price λᵢ, a need Dᵢ and the output Pᵢ that earns it most at that price. In step k:

    λᵢ ← λᵢ + Σ wᵢⱼ·(λⱼ − λᵢ) + αₖ·(Dᵢ − Pᵢ),  with αₖ = step / (S · (1 + k / patience))

The weights are Metropolis's, wᵢⱼ = 1 / (1 + the larger degree). S is the steepest supply, in MW
per unit of price, that the agent has heard of. The prices agree only as fast as αₖ falls.
"""

import math
from typing import Any, ClassVar

from mosaik_consensus_ed import Algorithm, record


class ConsensusInnovations(Algorithm):
    State = record(price=float, slope=float, degree=int)
    Message = record(price=float, slope=float, degree=int)
    parameters: ClassVar = {"step": 0.5, "patience": 10.0}
    synchronised = compiled = _needs_slopes = True
    most_rounds = 2_000_000
    takes_shapes = ()
    _graphs = ("changing",)

    @staticmethod
    def start(me: Any, bus: Any) -> None:
        own_price = bus.marginal_cost(bus.setpoint_mw)
        if me.slope == 0 and not math.isnan(own_price):
            me.price = own_price

    @staticmethod
    def send(me: Any, bus: Any, out: Any) -> None:
        me.slope, me.degree = max(me.slope, bus.supply_slope), bus.out_degree
        out.price, out.slope, out.degree = me.price, me.slope, me.degree

    @staticmethod
    def step(me: Any, bus: Any, inbox: Any) -> None:
        price, need_mw = me.price, bus.demand_mw + bus.loss_mw
        for message in inbox:
            price += (message.price - me.price) / (1 + max(me.degree, message.degree))
            me.slope = max(me.slope, message.slope)
        if me.slope > 0:
            alpha = bus.parameters.step / (me.slope * (1 + bus.steps / bus.parameters.patience))
            price += alpha * (need_mw - bus.output_mw(me.price))
        me.price = price
        bus.propose(bus.output_mw(price), price)
