"""The method `consensus-innovations`: a variant of Kar and Hug (IEEE PES General Meeting, 2012).

Agent i has a price λᵢ, a need Dᵢ, which is its demand and losses, and the output Pᵢ that earns it
most at its price. In step k it moves towards the prices of its neighbours j, which is the
*consensus*, and answers its own mismatch, which is the *innovation*:

    λᵢ ← λᵢ + Σ wᵢⱼ·(λⱼ − λᵢ) + αₖ·(Dᵢ − Pᵢ),  with αₖ = step / (S · (1 + k / patience))

The weights are Metropolis's, wᵢⱼ = 1 / (1 + the larger number of links of the two). S is the
steepest supply, in MW per unit of price, that the agent has heard of. The prices agree only as fast
as αₖ falls. These weights and this αₖ are the package's own choice, and not those of the source.

`step` and `patience` are parameters that a user may set: the size of the first innovations, and the
number of steps after which α has halved. `me` is the agent's memory, and `bus` its *local view*:
what it knows of its own bus, units and branches.
"""

import math
from typing import Any, ClassVar

from mosaik_consensus_ed import Algorithm, record


class ConsensusInnovations(Algorithm):
    """One agent of consensus plus innovations, with the symbols of this module's docstring."""

    State = record(
        price=float,  # λ
        slope=float,  # S, which is 0 until the agent has heard of a unit
        degree=int,  # how many neighbours its last message went to
    )
    Message = record(price=float, slope=float, degree=int)
    parameters: ClassVar = {"step": 0.5, "patience": 10.0}
    synchronised = True
    compiled = True
    most_rounds = 2_000_000
    takes_shapes = ()
    _graphs = ("changing",)
    _needs_slopes = True

    @staticmethod
    def start(me: Any, bus: Any) -> None:
        """Begin at the marginal cost of the setpoint, unless the agent has a price from before."""
        marginal_cost = bus.marginal_cost(bus.setpoint_mw)
        if me.slope == 0 and not math.isnan(marginal_cost):
            me.price = marginal_cost

    @staticmethod
    def send(me: Any, bus: Any, out: Any) -> None:
        """Send the price, and what the neighbours need for S and for the weights."""
        me.slope = max(me.slope, bus.supply_slope)
        me.degree = bus.out_degree
        out.price = me.price
        out.slope = me.slope
        out.degree = me.degree

    @staticmethod
    def step(me: Any, bus: Any, inbox: Any) -> None:
        """Add the consensus and the innovation to the price, and propose the output at that."""
        new_price = me.price
        for message in inbox:
            new_price += (message.price - me.price) / (1 + max(me.degree, message.degree))
            me.slope = max(me.slope, message.slope)
        if me.slope > 0:
            decay = 1 + bus.steps / bus.parameters.patience
            alpha = bus.parameters.step / (me.slope * decay)
            mismatch_mw = bus.demand_mw + bus.loss_mw - bus.output_mw(me.price)
            new_price += alpha * mismatch_mw
        me.price = new_price
        bus.propose(bus.output_mw(new_price), new_price)
