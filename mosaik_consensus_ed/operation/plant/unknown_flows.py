"""How a branch is reported and limited if no meter determines its flow.

The balance at the buses does not tell how two unmetered transformers side by side share a flow. So
such a flow has a range. The top of that range is what is reported, and what is kept within the
branch's limit.

A *reading* is the meters' values from one power flow. A *margin* is what a plan takes off a
branch's limit.
"""

from dataclasses import replace

import numpy as np

from ...model.arrays import Flags, Floats
from ...model.grid import Grid
from ...model.method import Reading

# A flow that no meter determines may be this share above the model's. That covers any number of
# branches side by side whose impedances are each within 9%, and two within 20%.
UNKNOWN_FLOW_SHARE = 0.2


def at_top_of_range(reading: Reading, is_unknown: Flags) -> Reading:
    """Raise a reading's loads on these branches to the most that they plausibly carry."""
    if reading.end_load is None or not is_unknown.any():
        return reading
    return replace(reading, end_load=reading.end_load * (1 + UNKNOWN_FLOW_SHARE * is_unknown))


def margin_for_range(grid: Grid, is_unknown: Flags) -> Floats:
    """By branch end: the margin that puts the top of an unknown flow's range at the limit."""
    limit = np.nan_to_num(grid.limit, posinf=0)
    return is_unknown * limit * UNKNOWN_FLOW_SHARE / (1 + UNKNOWN_FLOW_SHARE)
