"""Commitment: which units run. It is decided in a stage before the dispatch, which stays convex.

A *committable* unit is on or off in each interval. While it is on, it pays its `fixed_cost` and
keeps its range. While it is off, it gives and costs nothing. A start costs `start_cost`, or
`cold_start_cost` after more than `cold_after_h` hours off. Once started, the unit stays on for
`min_up_h`, and once stopped, off for `min_down_h`.

A *schedule* says which units are on in each interval of a plan. The stage finds one for a
`CommitmentProblem`, on a linear model of the grid. A *segment* is a piece of a unit's cost between
two kinks.
"""

import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..model.arrays import Flags, Floats
from ..model.errors import InputError, listing, warn
from ..model.fleet import Fleet
from ..model.grid import Grid
from ..model.method import Reading
from ..model.record import Record
from ..settings import Options
from .columns import MONEY, Measure, StepColumn, UnitColumn
from .part import Part, State, System

_HOURS = Measure("h", "h|hours?")
_MONEY = Measure("€", rf"{MONEY}(?:/start)?")
START_COST = UnitColumn("start_cost", _MONEY, least=0)
COLD_START_COST = UnitColumn("cold_start_cost", _MONEY, least=0)
COLD_AFTER = UnitColumn("cold_after_h", _HOURS, least=0)
MIN_UP = UnitColumn("min_up_h", _HOURS, least=0)
MIN_DOWN = UnitColumn("min_down_h", _HOURS, least=0)
INITIAL_ON = UnitColumn("initial_on_h", _HOURS, holds_at_start=True)
STARTS = StepColumn(
    name="start_cost_per_h",
    attribute="start_cost[1/h]",
    title="Cost of starts",
    caption="Each start is spread over its interval, and is a part of the cost.",
    measure="per h",
    total="start_cost",
)

# How one unit may start and stop. Times are counted in intervals.
RULE_FIELDS: dict[str, type] = {
    "is_committable": bool,
    "can_be_slack": bool,  # in each interval, an island with demand needs one that runs
    "was_on": bool,  # in the interval before the plan
    "min_up": int,
    "min_down": int,
    "hot_for": int,  # a start after at most so many intervals off is hot
    "hot_until": int,  # if it was off, a first start is hot up to this interval of the plan
    "ramp_mw": float,  # the most by which its output changes from one interval to the next
    # After an AC dispatch: its bus's price over its own cost for a MWh, if that calls for it to
    # start or stop now and it may. Otherwise it is 0.
    "urgency": float,
}
# One unit in one interval of the plan.
SLOT_FIELDS: dict[str, type] = {
    "may_run": bool,
    "must_run": bool,
    "fixed_cost": float,  # per hour
    # Both are divided by the interval's hours, so that they add to the costs per hour.
    "start_cost": float,
    "cold_start_cost": float,
}
RULE = np.dtype(list(RULE_FIELDS.items()))
SLOT = np.dtype(list(SLOT_FIELDS.items()))
# A schedule that can still be run is kept, if the powers are within this share of the demand of
# those that it was made for.
NEWS_SHARE = 2e-3
# The losses move with every dispatch, so a change in them counts only this much.
LOSS_WEIGHT = 0.2


@dataclass(frozen=True)
class CommitmentProblem:
    """Which units to run over one plan, on a linear model of the grid."""

    interval: int
    """The number of the plan's first interval in the run."""
    is_due: bool
    """Whether a new schedule is due. If not, the last one is kept as long as it can be run."""
    fleet: Fleet
    """The units with the ranges that they have while they run."""
    last_mw: Floats
    """By unit: its last setpoint."""
    rules: np.ndarray
    """A `RULE` for each unit."""
    slots: np.ndarray
    """A `SLOT` for each interval and unit."""
    schedule: Flags
    """By interval and unit: the last schedule, whose last interval is repeated as far as needed."""
    grid: Grid
    """The linear model."""
    reading: Reading
    """The demand of each node, and the losses that count as further demand there."""
    is_strained: Flags
    """By node: whether an AC dispatch has left it at a limit that the linear model may not see.

    If the last schedule keeps all limits of that model, the most urgent unit then starts or stops.
    """
    options: Options
    """The settings under which a dispatch is one of the linear model."""

    def fleet_for(self, schedule: Flags) -> Fleet:
        """The units with the ranges that they have by this schedule."""
        fleet = copy.copy(self.fleet)
        is_on = schedule | ~self.rules["is_committable"]
        now = is_on[0]
        fleet.set_limits(fleet.min_mw * now, fleet.max_mw * now, fleet.unramped_max_mw * now)
        if fleet.outlook:
            fleet.outlook = fleet.outlook.with_schedule(is_on[1:])
        return fleet

    def with_urgent_change(self) -> "CommitmentProblem | None":
        """The problem in which the most urgent unit starts or stops now, if one is to."""
        urgency = self.rules["urgency"]
        if not (self.is_strained.any() and urgency.any()):
            return None
        slots = self.slots.copy()
        unit = urgency.argmax()
        hold_now(slots[:, unit], not self.schedule[0, unit])
        return replace(self, slots=slots)

    def least_change(self) -> Flags:
        """The schedule in which each unit stays as it was, but for one that may no longer run."""
        return np.logical_and.accumulate(self.slots["may_run"]) & self.rules["was_on"]


class Expectation(NamedTuple):
    """What a schedule was made for, in all of the grid or at one agent. Arrays are by interval."""

    interval: int
    """The first of those intervals."""
    powers_mw: Floats
    """Demands, losses times `LOSS_WEIGHT`, and the maxima of units that are no stores."""
    costs: Floats

    @classmethod
    def of(cls, problem: CommitmentProblem) -> "Expectation":
        """That of the whole grid."""
        fleet = problem.fleet
        max_mw = fleet.unramped_max_mw[None]
        costs = np.append(fleet.linear, fleet.quadratic)[None]
        if outlook := fleet.outlook:
            max_mw = np.vstack([max_mw, outlook.max_mw])
            costs = np.vstack([costs, np.hstack([outlook.linear, outlook.quadratic])])
        demand_mw = fleet.demand_over_plan_mw(problem.reading.demand_mw)
        loss_mw = np.broadcast_to(problem.reading.loss_mw, demand_mw.shape)
        is_store = fleet.figures.has("capacity_mwh")
        powers_mw = np.hstack([demand_mw, LOSS_WEIGHT * loss_mw, max_mw[:, ~is_store]])
        return cls(problem.interval, powers_mw, np.hstack([costs, costs_in(problem.slots)]))

    def drift_mw(self, earlier: "Expectation | None", is_due: bool) -> Floats:
        """By interval: how far the powers are from those expected earlier, in sum.

        It is infinite where a cost has changed, or where nothing was expected. Unless a new
        schedule `is_due`, no change counts.
        """
        drift_mw = np.full(len(self.costs), np.inf)
        if earlier is None:
            return drift_mw
        if not is_due:
            return np.zeros(len(drift_mw))
        overlap = slice(self.interval - earlier.interval, None)
        count = len(earlier.costs[overlap][: len(drift_mw)])
        moved_mw = abs(self.powers_mw[:count] - earlier.powers_mw[overlap][:count]).sum(axis=1)
        has_same_costs = np.isclose(self.costs[:count], earlier.costs[overlap][:count]).all(axis=1)
        drift_mw[:count] = np.where(has_same_costs, moved_mw, np.inf)
        return drift_mw

    @staticmethod
    def is_news(drift_mw: Floats, demand_mw: Floats) -> bool:
        """Whether this drift calls for a new schedule. Both are by interval, for the whole grid."""
        return bool((drift_mw > NEWS_SHARE * demand_mw).any())


def hold_now(slots: np.ndarray, is_on: Flags | bool) -> None:
    """Leave no choice in the first interval of these slots, which are by interval."""
    slots["may_run"][0] = is_on
    slots["must_run"][0] = is_on


def costs_in(slots: np.ndarray) -> Floats:
    """The costs in a `SLOT` for each interval and unit, side by side for each interval."""
    return np.hstack([slots["fixed_cost"], slots["start_cost"], slots["cold_start_cost"]])


class Decision(NamedTuple):
    """A schedule, and what is known of its cost. Costs are sums of the plan's costs per hour."""

    schedule: Flags
    cost: float = np.nan
    """With its starts, on the linear model. NaN if that is unknown, or if it breaks a limit."""
    bound: float = np.nan
    """No schedule that keeps the limits costs less on that model."""
    ending: str = ""
    """If a solver stopped short of its accuracy, its own word for that."""


class Commitment(Part):
    """Checks the columns of commitment, and records the starts."""

    unit_columns = (START_COST, COLD_START_COST, COLD_AFTER, MIN_UP, MIN_DOWN, INITIAL_ON)
    step_columns = (STARTS,)

    def __init__(self, system: System, options: Options) -> None:
        super().__init__(system, options)
        fleet = system.fleet
        figures = fleet.figures
        is_committable = np.array([unit.committable for unit in fleet.units], dtype=bool)
        has_one_alone = figures.has(COLD_START_COST.name) != figures.has(COLD_AFTER.name)
        if has_one_alone.any():
            raise InputError(
                f"{listing(fleet.ids_of(has_one_alone))} has only one of {COLD_START_COST.name} "
                f"and {COLD_AFTER.name}. Give both, or neither."
            )
        is_cheaper_cold = figures.stated(COLD_START_COST.name) < figures.stated(START_COST.name)
        if is_cheaper_cold.any():
            raise InputError(
                f"The {COLD_START_COST.name} of {listing(fleet.ids_of(is_cheaper_cold))} is below "
                f"its {START_COST.name}. Give the whole cost of a cold start."
            )
        for column in (MIN_UP, MIN_DOWN):
            is_unused = (figures.stated(column.name) > 0) & ~is_committable
            if is_unused.any():
                warn(
                    f"The {column.name} of {listing(fleet.ids_of(is_unused))} is not used. To have "
                    "the dispatch choose when a unit runs, give its row committable = true."
                )
        has_start_cost = figures.has(START_COST.name) | figures.has(COLD_START_COST.name)
        self._records_starts = bool((is_committable | has_start_cost).any())

    def add_figures(self, record: Record, state: State) -> None:
        if self._records_starts and record.p_mw is not None:
            record.step[STARTS.name] = float(np.sum(self.system.fleet.start_cost_per_h))
