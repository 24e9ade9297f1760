"""Solves a symmetric system that has the grid's pattern, by elimination along the tree.

The tree is the one that the agents have elected, and `bus` is an agent's local view: all that it
knows without a message. Each agent has a *block* of four unknowns, and each unknown has a *line*, a
row and column of the matrix. One end of each link *owns* the link, and adds the terms of the
branches along it. An agent's *front*, a dense matrix as in `fronts.py`, has the blocks that its
subtree has terms for. The agent eliminates those that no agent outside has any for, and passes the
rest up. The solution comes back down the same way.

The system may have several *layers*, one for each interval that is planned. Only *temporal rows*
join them, which are constraints on one unit's outputs in successive intervals. Such a row has one
more unknown in each layer, and these lie four to a block. A row's unknown may have a *tie*, a term
with the same row's unknown in the next layer. If a layer has any other terms on that next unknown,
its front has a block for it too.

The agent that eliminates a row, layer by layer, *closes* it. With few rows, that is the root, and
all fronts stay apart by layer. But such a front grows with the square of the rows below it. So with
many rows, they are closed near their own buses. That joins the layers: from there up, each agent
has one *horizon front*, with its blocks of all layers. It grows with the square of the layers, and
not with the rows.

Each layer may also have one *shared* block, on whose unknowns any agent may have terms. It stays in
all fronts, and the root eliminates it. And an agent may have terms on the unknowns of *partners*,
to which it needs no link. Those are the agents in its row of Kron's loss coefficients. A partner is
*out of reach* if it is not in the same tree.

For each new tree, the agents go through these steps once:

1. `greet` and `take_greetings` tell each agent its neighbours' names.
2. If there are temporal rows, their counts go up the tree, and `number_rows` numbers them.
3. `prepare`, `begin_plan`, `take_plans` and `end_plan` find each front's blocks, leaves first.

In each solve, an agent then waits for its children in `take_fronts`. Between `begin_pass` and
`end_pass`, it puts its own terms into each layer's front and calls `eliminate_layer`. The solution
comes back by `pass_down`. In all of these, `plan` is the agent's `PLAN`, and `links` its `LINK` for
each neighbour and then for each partner.

    layout     Where the fronts and the solution lie
    rows       Step 2, which also decides where the rows are closed
    planning   Steps 1 and 3
    solving    A solve, as far as it keeps the layers apart
    closing    The elimination of temporal rows
    joining    The horizon front
"""

from .layout import (
    LINK,
    OF_ROWS,
    PINNED,
    PLAN,
    RESIDUAL,
    TIE,
    aligned,
    end_of_layers,
    front,
    has_heard_parent,
    row_place,
    select,
    solution,
    solution_in,
)
from .planning import begin_plan, end_plan, greet, prepare, take_greetings, take_plans
from .rows import is_lopsided, number_rows, pass_row_count, rows_worth_joining, take_row_counts
from .solving import begin_pass, eliminate_layer, end_pass, pass_down, take_fronts

__all__ = [
    "LINK",
    "OF_ROWS",
    "PINNED",
    "PLAN",
    "RESIDUAL",
    "TIE",
    "aligned",
    "begin_pass",
    "begin_plan",
    "eliminate_layer",
    "end_of_layers",
    "end_pass",
    "end_plan",
    "front",
    "greet",
    "has_heard_parent",
    "is_lopsided",
    "number_rows",
    "pass_down",
    "pass_row_count",
    "prepare",
    "row_place",
    "rows_worth_joining",
    "select",
    "solution",
    "solution_in",
    "take_fronts",
    "take_greetings",
    "take_plans",
    "take_row_counts",
]
