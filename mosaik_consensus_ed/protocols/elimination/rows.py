"""Numbers the temporal rows, and decides where they are closed. `__init__.py` explains the terms.

An agent is *crowded* if its subtree has at least a number of rows that the root chooses. So the
crowded agents, if there are any, are the root and some that hang together with it. Each has a
horizon front, and closes its own rows. Each other child of a crowded agent closes all rows of its
subtree. If no agent is crowded, the root closes all rows.
"""

import numpy as np

from ...agents.blocks import LINES
from ...agents.compiled import Record, Rows, compiled, inlined
from ...agents.on_demand import on_demand
from .layout import is_root, message_to

# The places in the message that takes the numbers down the tree.
_FIRST_ROW_AT = 0
_CROWD_AT = 1  # the number of rows that make an agent crowded
_IS_CROWDED_AT = 2  # whether the sender is
_TOTAL_AT = 3  # the number of rows in the whole tree
_DOWN_NUMBERS = 4
# To write a block of a front, send it and add it to the parent's takes as long as so many products
# of two blocks.
_PRODUCTS_PER_PASSED_BLOCK = 24
# Another root makes the tree higher, which costs rounds. That pays from so many rows on, if one
# child has more than this share of them.
_MANY_ROWS = 64
_LOPSIDED_SHARE = 2 / 3


@on_demand
def take_row_counts(links: Rows, bus: Record) -> None:
    """Note the number of temporal rows below each child that has told it."""
    for link in range(len(bus.neighbours)):
        if bus.neighbours[link]._is_child and len(bus.read(link)):
            links[link].row_count = int(bus.read(link)[0])


@compiled
def pass_row_count(bus: Record, count: float) -> None:
    """Tell the parent the number of temporal rows in the agent's whole subtree."""
    if not is_root(bus):
        message_to(bus, bus._parent, 1)[0] = count


@compiled
def rows_worth_joining(
    row_count: float, wide_count: float, layers: int, most_passed: float
) -> float:
    """The number of rows below an agent from which a horizon front is less work for it.

    It is infinite if to close all `row_count` rows at the root is less work than to join at all.
    `wide_count` of them have a block for the next layer too. No agent passes up more than
    `most_passed` blocks, beside those of rows.
    """
    border = layers * most_passed
    # The root takes layers·blocks³ products. To close a block of rows takes border²·layers/6, and
    # the horizon fronts above it about five times as many.
    if row_count / LINES <= border:
        return np.inf
    # A crowded agent passes on about 2·border² blocks and takes border²·layers products. Any other
    # passes on layers·blocks²/2.
    work = border**2 * (2 * _PRODUCTS_PER_PASSED_BLOCK + layers)
    block_count = np.sqrt(2 * work / (_PRODUCTS_PER_PASSED_BLOCK * layers))
    share_with_next_block = min(LINES * wide_count / row_count, 1.0)
    return LINES * block_count / (1 + share_with_next_block)


@inlined
def is_lopsided(plan: Record, row_count: float) -> bool:
    """At the root, after `number_rows`: whether it closes many rows that mostly come from one side.

    Each agent on their way then passes on a large front. On a radial grid that is spared if the
    agent with the fewest `most_rows_beyond` becomes the root.
    """
    if plan.is_crowded or row_count < _MANY_ROWS:
        return False
    return plan.most_rows_beyond > _LOPSIDED_SHARE * row_count


@on_demand
def number_rows(plan: Record, links: Rows, bus: Record, own_count: int, crowd: float) -> None:
    """Number the agent's temporal rows, and tell each child where the numbers of its subtree begin.

    Call it at the root, or when the parent has just sent the first number of this subtree. `crowd`
    is the number of rows that make an agent crowded. Only that of the root counts.
    """
    count = own_count
    plan.most_rows_beyond = 0
    for link in range(len(bus.neighbours)):
        if not bus.neighbours[link]._is_child:
            links[link].row_count = 0
        count += links[link].row_count
        plan.most_rows_beyond = max(plan.most_rows_beyond, links[link].row_count)

    plan.first_row = 0
    has_crowded_parent = False
    total = count
    if not is_root(bus):
        heard = bus.read(bus._parent)
        plan.first_row = int(heard[_FIRST_ROW_AT])
        crowd = heard[_CROWD_AT]
        has_crowded_parent = heard[_IS_CROWDED_AT] > 0
        total = int(heard[_TOTAL_AT])
    plan.most_rows_beyond = max(plan.most_rows_beyond, total - count)
    plan.is_crowded = count >= crowd
    plan.has_horizon_front = plan.is_crowded or (has_crowded_parent and count > 0)

    number = plan.first_row + own_count
    for link in range(len(bus.neighbours)):
        if bus.neighbours[link]._is_child:
            message = message_to(bus, link, _DOWN_NUMBERS)
            message[_FIRST_ROW_AT] = number
            message[_CROWD_AT] = crowd
            message[_IS_CROWDED_AT] = plan.is_crowded
            message[_TOTAL_AT] = total
            number += links[link].row_count
