"""What each agent tells with its vote, so that the coordinator knows the scale of things."""

import numpy as np

from ...agents.compiled import Record, compiled
from . import sums


@compiled
def rounded(price: float, outwards: float) -> float:
    """The next power of √2, or its negative, in the given direction."""
    if price == 0:
        return 0.0
    exponent = 2 * np.log2(abs(price))
    exponent = np.ceil(exponent) if price * outwards > 0 else np.floor(exponent)
    return np.sign(price) * 2 ** (exponent / 2)


@compiled
def count_in(bus: Record) -> None:
    sums.open_census(bus)
    part = sums.census(bus)
    part.slacks = 1.0 if bus.is_slack else 0.0
    part.throughput_mw = (abs(bus.generation_mw) + abs(bus.demand_mw)) / 2
    part.highest_price = part.negated_lowest_price = -np.inf
    if bus.max_mw > bus.min_mw:
        lowest = rounded(bus.marginal_cost(bus.min_mw), -1.0)
        part.negated_lowest_price = -lowest
        part.highest_price = rounded(bus.marginal_cost(bus.max_mw), 1.0)
        part.range_mw = bus.max_mw - bus.min_mw
        part.range_value = part.range_mw * (lowest + part.highest_price) / 2
        part.output_mw = abs(bus.setpoint_mw)
        part.output_value = part.output_mw * rounded(abs(bus.marginal_cost(bus.setpoint_mw)), 1.0)
    for at in range(len(bus.branches)):
        end = bus.branches[at]
        if end.closed:
            # A branch's two tags cancel, so the sum is zero only if no branch leaves the group.
            tag = 1 + (min(end.id, end.far_id) + 1) ** 2 * 2654435761 % 1_000_000_007
            part.border += tag if end.id < end.far_id else -tag
            if end.link >= 0 and not bus.neighbours[end.link].live:
                part.unseen_ends += 1
