"""The fields of the local view for the stage that chooses which units run.

In that stage an agent runs two programs in turn: that of `algorithms/commitment/`, and `optimal`
for a *trial*, which is a dispatch of one schedule over the whole plan. Each has a local view of its
own, and the tables below pass between the two. In all other local views they are empty.

An agent's *local view* is all that it knows without a message. `writers.py` explains `Input` and
`Shared`.
"""

from ...problem import commitment, shapes
from ..records import record, table
from .writers import Input, Shared, Subject

RULE = record(
    **commitment.RULE_FIELDS,
    is_store=bool,
    unramped_max_mw=float,  # in the present interval
)
SLOT = record(
    **commitment.SLOT_FIELDS,
    is_on=bool,  # by the last schedule at first, and then by the one that the agent has chosen
)
# What a trial has found at the agent's bus, in one interval.
PLANNED = record(
    is_solved=bool,
    price=float,
    row_prices=(float, shapes.MOST_SYSTEM_ROWS),
    elastic_mw=float,  # the power that no unit could give, if the bus makes up for that
    breach_mw=float,  # by which its branches' limits are broken, and at the root the system rows
    level_breach_mw=float,  # the same for the levels of its temporal rows, aims included
    overload_value=float,  # the breaches of its branches' limits, times their prices
)

COMMITMENT: Subject = {
    "_rules": Input(table(RULE)),  # by unit: how it may start and stop
    "_slots": Shared(table(SLOT)),  # by unit, and then by interval
    "_is_schedule_due": Input(bool),  # if not, the last one is kept while it can be run
    "_is_strained": Input(bool),  # as in `CommitmentProblem`
    "_last_output_mw": Input(float),  # the units' setpoints together, before any start or stop
    "_wants_trial": Shared(bool),  # of the schedule in `_slots`
    "_plan": Shared(table(PLANNED)),  # by interval: the last trial
    "_planned_mw": Shared(table(float)),  # by unit, and then by interval: its output in that
    # At the root: the cost of its group's new schedule and the dual bound, or NaN. Elsewhere 0.
    "_planned_cost": Shared(float),
    "_dual_bound": Shared(float),
}
"""What the agent is told of its units' starts and stops, and the schedule that it answers with."""
