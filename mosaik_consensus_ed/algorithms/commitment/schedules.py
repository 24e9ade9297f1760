"""The best schedule of one committable unit, by dynamic programming over its runs.

In each interval the unit is in a *mode*, which says what range it has:

    0               It is off.
    1 + level       It is in a *run* that starts within the plan. The *level* is the number of
                    intervals since the start or until the stop, whichever is less. Its ramp gives
                    it more range at each level, up to the *top* one, at which it has all.
    2 + top + level It still runs from before the plan, so that its ramp also counts from its last
                    output. A unit whose top level is 0 needs no such modes.

Given what each mode costs in each interval, the programme finds for each interval the cheapest way
to start in it and to stop before it. A *cut* is a set of prices, as in `__init__.py`.
"""

from typing import NamedTuple

import numpy as np

from ...agents.compiled import Record, Rows, entry_point, inlined
from ...model.arrays import Flags, Floats, Ints
from .units import OwnUnit, Terms

OFF = 0
# In place of the interval at which a run has begun, or at which the one before it has ended.
_BEFORE_THE_PLAN = -1


class Schedules(NamedTuple):
    """Several schedules of one unit. Both arrays are by schedule and interval."""

    modes: Ints
    start_costs: Floats


@inlined
def _mode(first: int, end: int, interval: int, count: int, top: int) -> int:
    """The mode in one interval of the run from `first` up to `end`, in a plan of `count`."""
    level = top if end == count else min(end - 1 - interval, top)
    if first != _BEFORE_THE_PLAN:
        return 1 + min(level, interval - first)
    return 2 + top + level if top else 1


@inlined
def _offer_runs(
    costs: Floats, first: int, cost: float, least_end: int, top: int, stops: Floats, firsts: Ints
) -> None:
    """For each end, note the run from `first` if it is the cheapest way to stop there so far.

    `cost` is that of all before the run.
    """
    count = costs.shape[1]
    paid_until = max(first, 0)
    for end in range(max(first, 0) + 1, count + 1):
        # Only the last intervals of a run depend on where it ends.
        while paid_until < end - top:
            cost += costs[_mode(first, count, paid_until, count, top), paid_until]
            paid_until += 1
        whole = cost
        for interval in range(paid_until, end):
            whole += costs[_mode(first, end, interval, count, top), interval]
        if whole < stops[end] and (end >= least_end or end == count):
            stops[end] = whole
            firsts[end] = first


@inlined
def _start_cost(rule: Record, slot: Record, start: int, stop: int) -> float:
    """What a start costs, if the unit has been off since the interval `stop`."""
    is_hot = start <= rule.hot_until if stop == _BEFORE_THE_PLAN else start - stop <= rule.hot_for
    return slot.start_cost if is_hot else slot.cold_start_cost


@inlined
def _best_stop(
    costs: Floats, rule: Record, slots: Rows, stops: Floats, start: int
) -> tuple[float, int]:
    """The least cost up to a start in this interval, and the stop before it.

    The interval after the plan's last stands for staying off to the end.
    """
    is_start = start < len(slots)
    least = np.inf
    best_stop = _BEFORE_THE_PLAN
    off_cost = 0.0
    for stop in range(start, _BEFORE_THE_PLAN - 1, -1):
        if stop == _BEFORE_THE_PLAN:
            cost = np.inf if rule.was_on else off_cost
        elif is_start and start - stop < rule.min_down:
            cost = np.inf
        else:
            cost = stops[stop] + off_cost
        if is_start:
            cost += _start_cost(rule, slots[start], start, stop)
        if cost < least:
            least = cost
            best_stop = stop
        if stop > 0:
            off_cost += costs[OFF, stop - 1]
    return least, best_stop


@entry_point
def _fill_schedules(
    all_costs: Floats,
    rules: Rows,
    slots: Rows,
    top: int,
    stops: Floats,
    traces: Ints,
    modes: Ints,
    start_costs: Floats,
) -> None:
    """Write the best schedule for each set of costs, unless all its schedules cost infinitely much.

    `stops` and the two rows of `traces` are room to work in, with a place for each end of a run.
    """
    rule = rules[0]
    count = len(slots)
    firsts = traces[0]
    stops_before = traces[1]
    for number in range(len(all_costs)):
        costs = all_costs[number]
        for end in range(count + 1):
            stops[end] = np.inf
        if rule.was_on:
            stops[0] = 0.0
            firsts[0] = _BEFORE_THE_PLAN
            _offer_runs(costs, _BEFORE_THE_PLAN, 0.0, 0, top, stops, firsts)
        for start in range(count):
            cost, stops_before[start] = _best_stop(costs, rule, slots, stops, start)
            if cost < np.inf:
                _offer_runs(costs, start, cost, start + rule.min_up, top, stops, firsts)

        cost, end = _best_stop(costs, rule, slots, stops, count)
        if not cost < np.inf:
            continue
        for interval in range(count):
            modes[number, interval] = OFF
            start_costs[number, interval] = 0.0
        while end != _BEFORE_THE_PLAN:
            first = firsts[end]
            for interval in range(max(first, 0), end):
                modes[number, interval] = _mode(first, end, interval, count, top)
            if first == _BEFORE_THE_PLAN:
                break
            end = stops_before[first]
            start_costs[number, first] = _start_cost(rule, slots[first], first, end)


class Committable:
    """A unit that may start and stop, with its modes."""

    def __init__(self, unit: OwnUnit) -> None:
        self.unit = unit
        self._count = len(unit.slots)
        self._rules = np.array([unit.rule])
        self._lay_out_modes()
        is_barred = np.empty((self.ranges_mw.shape[1], self._count), dtype=bool)
        is_barred[:] = ~unit.slots["may_run"]
        is_barred[OFF] = unit.slots["must_run"]
        self._barred_costs = np.where(is_barred, np.inf, 0.0)

    def _lay_out_modes(self) -> None:
        """Find the top level, and `ranges_mw`: the lows and the highs, by mode and interval."""
        unit = self.unit
        ramp_mw = unit.rule["ramp_mw"]
        first_step_mw = max(
            abs(np.clip(0.0, unit.min_mw[1:], unit.max_mw[1:])).max(initial=0), ramp_mw
        )
        beyond_mw = max(unit.max_mw.max(), -unit.min_mw.min()) - first_step_mw
        self._top = 0
        if beyond_mw > 0 and self._count > 1:
            self._top = (
                int(min(np.ceil(beyond_mw / ramp_mw), self._count)) if ramp_mw else self._count
            )
        reach_mw = np.full((self._top + 1, 1), np.inf)
        if self._top:
            reach_mw[:-1, 0] = first_step_mw + ramp_mw * np.arange(self._top)
        within_reach_mw = np.array([-reach_mw, reach_mw])
        ranges_mw = [np.zeros((2, 1, self._count)), within_reach_mw.clip(unit.min_mw, unit.max_mw)]
        if self._top:
            ranges_mw.append(within_reach_mw.clip(*unit.reachable_mw()))
        self.ranges_mw = np.concatenate(ranges_mw, axis=1)

    def terms(self, cuts: Rows, narrow_mw: Floats | None = None) -> Terms:
        """Its terms in these cuts, by mode, interval and cut."""
        terms = self.unit.terms(cuts, self.ranges_mw, narrow_mw)
        terms.values[OFF] = 0.0
        return terms

    def best(self, costs: Floats, otherwise: Schedules | None = None) -> Schedules:
        """The best schedule for each set of costs by mode and interval.

        Where infinite costs bar every schedule, it is that of `otherwise`.
        """
        shape = (len(costs), self._count)
        schedules = Schedules(np.zeros(shape, np.int64), np.zeros(shape))
        if otherwise:
            schedules = Schedules(otherwise.modes.copy(), otherwise.start_costs.copy())
        _fill_schedules(
            np.add(costs, self._barred_costs, order="C"),
            self._rules,
            self.unit.slots,
            self._top,
            np.empty(self._count + 1),
            np.empty((2, self._count + 1), np.int64),
            *schedules,
        )
        return schedules

    def nearest(self, is_on: Flags) -> Schedules:
        """The one schedule that keeps the rules, and differs from this in the fewest intervals."""
        above_all_starts = 1 + self.unit.slots["cold_start_cost"].sum()
        costs = np.empty((1, *self._barred_costs.shape))
        costs[0] = above_all_starts * ~is_on
        costs[0, OFF] = above_all_starts * is_on
        return self.best(costs)
