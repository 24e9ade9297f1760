"""Push-sum on the dual: Push-DIGing (Nedić, Olshevsky and Shi, SIAM J. Optim. 27(4), 2017).

Agent i has a mass uᵢ, a weight vᵢ, a mismatch dᵢ = Dᵢ − Pᵢ(λᵢ), and a share yᵢ of all mismatches.
It splits each between itself and its out-neighbours, so j's part is Cⱼ = 1 / (1 + j's out-degree).
The sums are over i and its in-neighbours:

    uᵢ ← Σ Cⱼ·(uⱼ + (step / S)·yⱼ),   vᵢ ← Σ Cⱼ·vⱼ,   λᵢ = uᵢ / vᵢ
    yᵢ ← Σ Cⱼ·yⱼ + the change in dᵢ

S is the steepest supply, in MW per unit of price, that the agent has heard of.
"""

import math
from typing import Any, ClassVar

from mosaik_consensus_ed import Algorithm, record


class PushSum(Algorithm):
    State = record(price=float, mass=float, weight=float, share_mw=float, own_mw=float, slope=float)
    Message = record(mass=float, weight=float, share_mw=float, slope=float)
    parameters: ClassVar = {"step": 0.05}
    synchronised = compiled = _needs_slopes = True
    most_rounds = 1_000_000
    takes_shapes = ()

    @staticmethod
    def start(me: Any, bus: Any) -> None:
        own_price = bus.marginal_cost(bus.setpoint_mw)
        if me.slope == 0 and not math.isnan(own_price):
            me.price = own_price
        me.mass, me.weight, me.share_mw, me.own_mw = me.price, 1.0, 0.0, 0.0

    @staticmethod
    def send(me: Any, bus: Any, out: Any) -> None:
        me.slope, parts = max(me.slope, bus.supply_slope), 1 + bus.out_degree
        me.mass += bus.parameters.step / me.slope * me.share_mw if me.slope > 0 else 0.0
        me.mass, me.weight, me.share_mw = me.mass / parts, me.weight / parts, me.share_mw / parts
        out.mass, out.weight, out.share_mw, out.slope = me.mass, me.weight, me.share_mw, me.slope

    @staticmethod
    def step(me: Any, bus: Any, inbox: Any) -> None:
        for message in inbox:
            me.mass, me.weight = me.mass + message.mass, me.weight + message.weight
            me.share_mw, me.slope = me.share_mw + message.share_mw, max(me.slope, message.slope)
        me.price = me.mass / me.weight
        p_mw = bus.output_mw(me.price)
        own_mw = bus.demand_mw + bus.loss_mw - p_mw
        me.share_mw, me.own_mw = me.share_mw + own_mw - me.own_mw, own_mw
        bus.propose(p_mw, me.price)
