"""The rows that let a plan choose which units run.

A committable unit has three variables in each interval: *on*, *start* and *stop*. Its least times
are the rows of Rajan and Takriti: it is on if it has started within `min_up` intervals, and off if
it has stopped within `min_down`. A start pays the cold cost, less a rebate if it is *hot*.
"""

import numpy as np

from ...model.arrays import Ints
from ...problem.commitment import CommitmentProblem
from .plan import Plan


def _add_recent(plan: Plan, rows: Ints, sign: float, events: Ints, first: int, last: Ints) -> None:
    """Add to each row its unit's events from `first` up to `last` intervals before it."""
    count = len(rows)
    for ago in range(first, min(last.max(initial=0) + 1, count)):
        units = last >= ago
        plan.matrices.add_to(rows[ago:, units], sign, events[: count - ago, units])


def add_commitment(plan: Plan, problem: CommitmentProblem) -> None:
    """Free the variables *on* of the committable units, and add their rules and their costs."""
    matrices = plan.matrices
    matrices.variables["cost"][plan.on] += problem.slots["fixed_cost"] * problem.slots["may_run"]
    units = np.flatnonzero(problem.rules["is_committable"])
    rules = problem.rules[units]
    slots = problem.slots[:, units]
    on = plan.on[:, units]
    matrices.variables["low"][on] = slots["must_run"]
    matrices.variables["high"][on] = slots["may_run"]
    matrices.variables["is_integer"][on] = True

    starts = matrices.add_variables(on.shape, 0, 1, size=1, cost=slots["cold_start_cost"])
    stops = matrices.add_variables(on.shape, 0, 1, size=1)
    before = np.zeros(on.shape)
    before[0] = rules["was_on"]
    changes = matrices.add_rows(before, before, (1, on), (-1, starts), (1, stops))
    matrices.add_to(changes[1:], -1, on[:-1])
    _add_recent(plan, matrices.add_rows(-np.inf, 0, (-1, on)), 1, starts, 0, rules["min_up"] - 1)
    _add_recent(plan, matrices.add_rows(-np.inf, 1, (1, on)), 1, stops, 0, rules["min_down"] - 1)

    rebate = slots["cold_start_cost"] - slots["start_cost"]
    hot = matrices.add_variables(on.shape, 0, rebate > 0, size=1, cost=-rebate)
    matrices.add_rows(-np.inf, 0, (1, hot), (-1, starts))
    is_still_hot = np.arange(len(on))[:, None] <= rules["hot_until"]
    hot_for = rules["hot_for"] * rebate.any(axis=0)
    _add_recent(plan, matrices.add_rows(-np.inf, is_still_hot, (1, hot)), -1, stops, 1, hot_for)

    _scale_ranges(plan, units)
    _widen_ramps(plan, units, starts, stops)
    _keep_a_slack(plan, problem)


def _scale_ranges(plan: Plan, units: Ints) -> None:
    """Give the cost segments of these units no room while they are off."""
    unit = plan.problem.fleet.segments.unit
    for room_mw, sign in ((plan.room_up_mw, 1), (plan.room_down_mw, -1)):
        has_room = np.isin(unit, units) & (room_mw != 0)
        on = plan.on[:, unit][has_room]
        plan.matrices.add_rows(
            -np.inf, 0, (sign, plan.segments[has_room]), (-sign * room_mw[has_room], on)
        )


def _widen_ramps(plan: Plan, units: Ints, starts: Ints, stops: Ints) -> None:
    """Let a unit start at its origin, and stop from there, even if that is beyond its ramp."""
    row_units = plan.problem.statement.temporal_rows["unit"]
    rows = np.flatnonzero(np.isin(row_units, units))
    places = np.searchsorted(units, row_units[rows])
    bounds = plan.intervals.level_bounds[1:, rows]
    origin_mw = plan.intervals.origin_mw[:, row_units[rows]]
    for events, change_mw in ((starts, origin_mw[1:]), (stops, -origin_mw[:-1])):
        beyond_ramp_mw = change_mw - np.clip(change_mw, bounds["low"], bounds["high"])
        plan.matrices.add_to(plan.level_rows[1:, rows], -beyond_ramp_mw, events[1:, places])


def _keep_a_slack(plan: Plan, problem: CommitmentProblem) -> None:
    """In each island with any demand, keep a unit running that can be its slack, if one may run."""
    has_demand = problem.fleet.demand_over_plan_mw(problem.reading.demand_mw) != 0
    may_be_slack = problem.rules["can_be_slack"] & problem.slots["may_run"]
    for island in problem.grid.islands:
        counts = may_be_slack & island[problem.fleet.node]
        rows = plan.matrices.add_rows(
            counts.any(axis=1) & has_demand[:, island].any(axis=1), np.inf
        )
        plan.matrices.add_to(rows[:, None], counts, plan.on)
