"""How agents whose algorithm only proposes outputs find that they are done.

The runtime calls `tick` beside such an algorithm. In each *wave*, every agent notes its proposal as
a *sample*, sums of the samples go up the tree, and the root broadcasts a *verdict*. When the
samples balance, agree on the price and stand still, each agent *commits* its own sample, which
becomes its units' setpoints. If the samples hardly differ from the setpoints in force, each agent
keeps those setpoints and is *content*.

The tree is the elected one of `tree.py`. A *tick* is a step that waits for all neighbours' last
one. A *reading* is the meters' values from one power flow. `bus` is the agent's *local view*: all
that it knows without a message.
"""

import numpy as np

from ..agents import proposals
from ..agents.compiled import Record, compiled, inlined
from ..agents.records import record
from ..agents.views import overlay
from . import tree

# What goes up the tree in a wave. The first two fields are maxima, and the others sums.
_SUMS = record(
    highest_price=float,
    negated_lowest_price=float,
    mismatch_mw=float,  # demand and losses, less the samples
    unrest_mw=float,  # how far the samples have moved since the last wave, and the residuals
    move_mw=float,  # how far committing them would move the units
    room_up_mw=float,  # how much more than the samples the units can give
    room_down_mw=float,  # how much less
    demand_mw=float,  # the sum of the agents' absolute demands
    generation_mw=float,  # the sum of their absolute outputs
)
_SUMS_TYPE = _SUMS.dtype
SUMS_NUMBERS = _SUMS.words
# For `tree.contribute`: a bit for each of the first two fields.
_PRICES_ARE_MAXIMA = 0b11

# The verdicts.
_AGAIN = 0  # go on with another wave
_COMMIT = 1  # commit the samples, and wait for a reading
_KEEP = 2  # keep the setpoints in force, and be content

# Within this share of the tolerance, samples count as balanced, agreed and still. The setpoints in
# force are kept if they are within twice this share of the samples. So both errors together stay
# below the tolerance.
_SHARE_OF_TOLERANCE = 0.25
# Tolerances are shares of the power that flows and of the price. Those two count as at least this
# much, so that no tolerance shrinks to 0.
_LEAST_THROUGHPUT_MW = 1e-3
_LEAST_PRICE = 1e-3


@compiled
def tolerance_mw(bus: Record, demand_mw: float, generation_mw: float) -> float:
    """The imbalance that counts as none, given the sums of the sizes of all demands and outputs.

    It is what `Method.tolerance_mw` finds from a whole reading.
    """
    throughput_mw = max(demand_mw, generation_mw / 2, _LEAST_THROUGHPUT_MW)
    return bus.tolerance * throughput_mw


@compiled
def _sample(bus: Record, is_first_wave: bool) -> None:
    """Note the agent's present proposal, and contribute its part of a wave's sums."""
    numbers = tree.contribute(bus, SUMS_NUMBERS, _PRICES_ARE_MAXIMA, 0)
    sums = overlay(numbers, 0, _SUMS_TYPE)
    change_mw, move_mw = proposals.take_sample(bus)
    p_mw = bus._sampled_mw
    if np.isnan(bus.price):
        sums.highest_price = -np.inf
        sums.negated_lowest_price = -np.inf
    else:
        sums.highest_price = bus.price
        sums.negated_lowest_price = -bus.price
    sums.mismatch_mw = proposals.need_mw(bus) - p_mw
    sums.unrest_mw = np.inf if is_first_wave else change_mw + bus.residual_mw
    sums.move_mw = move_mw
    sums.room_up_mw = bus.max_mw - p_mw
    sums.room_down_mw = p_mw - bus.min_mw
    sums.demand_mw = abs(bus.demand_mw)
    sums.generation_mw = abs(bus.generation_mw)

    bus._sampled_price = bus.price
    bus._is_sampling = True


@inlined
def _prices_agree(bus: Record, sums: Record) -> bool:
    """Whether the highest and the lowest price of a wave are close enough, for their size."""
    spread = sums.highest_price + sums.negated_lowest_price
    size = max(sums.highest_price, sums.negated_lowest_price, _LEAST_PRICE)
    return spread <= _SHARE_OF_TOLERANCE * bus.tolerance * size


@compiled
def _verdict(bus: Record) -> int:
    """At the root, judge the sums of a wave."""
    sums = overlay(tree.totals(bus), 0, _SUMS_TYPE)
    little_mw = _SHARE_OF_TOLERANCE * tolerance_mw(bus, sums.demand_mw, sums.generation_mw)
    coverable_mw = min(max(sums.mismatch_mw, -sums.room_down_mw), sums.room_up_mw)
    is_balanced = abs(coverable_mw) <= little_mw
    is_still = sums.unrest_mw <= little_mw
    # If a mismatch is left that no unit can cover, all are at a limit, with no price to agree on.
    has_mismatch = abs(sums.mismatch_mw) > little_mw
    if not (is_balanced and is_still and (has_mismatch or _prices_agree(bus, sums))):
        return _AGAIN
    return _KEEP if sums.move_mw <= 2 * little_mw else _COMMIT


@inlined
def _finish(bus: Record, keeps_setpoints: bool) -> None:
    """Commit the last sample or keep the setpoints in force, and wait for the next reading."""
    if not keeps_setpoints:
        proposals.commit_sample(bus)
    bus.price = bus._sampled_price
    bus._is_sampling = False
    bus.rest(keeps_setpoints)


@compiled
def tick(bus: Record) -> None:
    """Do the agent's part of the protocol in one tick, after its algorithm's step."""
    news = tree.listen(bus)
    if news == tree.RECEIVED:
        last_verdict = tree.received(bus)[0]
        if last_verdict != _AGAIN:
            _finish(bus, last_verdict == _KEEP)
            return
    # A wave begins with a new root, with the verdict to go on, or with a new reading.
    if news != tree.NOTHING or not bus._is_sampling:
        is_first_wave = news != tree.RECEIVED
        _sample(bus, is_first_wave)
    if tree.convergecast(bus):
        verdict = _verdict(bus)
        tree.broadcast(bus, 1, 0)[0] = verdict
