"""An agent's part in the first waves of a plan, with the terms of `__init__.py`.

A group of agents that does not hear all the others is *self-reliant*: it follows its own demand,
and keeps up its last exchange with the rest. A *player* is a committable unit or a store.
`bus` is the agent's *local view*: all that it knows without a message.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats
from ...model.units import NO_LIMIT_MW
from ...problem.commitment import LOSS_WEIGHT, Expectation, costs_in, hold_now
from ...problem.shapes import MOST_SYSTEM_ROWS
from ...protocols import borders, tree
from ...protocols.waves import Wave, WaveAgent
from .cuts import Needs, Trial
from .schedules import OFF, Committable, Schedules
from .stores import Store
from .units import OwnUnit


class Survey(NamedTuple):
    """The sums of the first wave of a plan. The arrays are by interval."""

    border: float
    """0 if no branch leaves the group; see `protocols/borders.py`."""
    unheard: float
    """The ends of closed branches that no working link runs along."""
    committable: float
    players: float
    broken_rules: float
    """The units whose last schedule they can no longer keep."""
    strained: float
    """The agents that an AC dispatch has left at a limit."""
    limited_mw: float
    """The sizes of the ranges of all units that have limits."""
    demand_mw: Floats
    """Each agent adds the size of its own."""
    drift_mw: Floats
    slacks: Floats
    """The units that may run, and can be the slack."""

    @property
    def needs_slack(self) -> Flags:
        """By interval: whether one of those units must run, since there is demand."""
        return (self.slacks > 0) & (self.demand_mw > 0)


class SurveyingAgent(WaveAgent):
    """The agent of one bus, unit or area, as it takes in a plan's figures."""

    waves: ClassVar[tuple[str, ...]] = ("survey", "prepare", "find_urgency", "change_urgently")

    def __init__(self) -> None:
        self._made_for: Expectation | None = None
        """What its part of the last schedule was made for."""
        self._export_mw = np.nan
        """What it gave beyond its need, when its group was last not self-reliant."""
        self._last_need_mw = np.nan
        self._was_self_reliant = False

    def survey(self) -> Wave:
        """Take the plan's figures from the local view, and return a `Survey`."""
        bus = self.bus
        self._units = [OwnUnit(bus, number) for number in range(len(bus.units))]
        later_mw = bus.later_demand["demand_mw"]
        self._demand_mw = np.append(
            bus.demand_mw, np.where(np.isnan(later_mw), bus.demand_mw, later_mw)
        )
        self._count = len(self._demand_mw)
        self._take_committables()
        self._store_rows = np.flatnonzero(bus.temporal_rows["retention"] > 0)
        self._expectation = self._expected()
        branches = bus.branches[bus.branches["closed"]]
        is_live = np.append(bus.neighbours["live"], False)  # a branch with no link has the link −1
        sizes_mw = [max(unit.max_mw.max(), -unit.min_mw.min()) for unit in self._units]
        own = Survey(
            border=borders.tags(bus),
            unheard=np.count_nonzero(~is_live[branches["link"]]) * bus.is_dc,
            committable=len(self._committables),
            players=len(self._committables) + len(self._store_rows),
            broken_rules=sum(
                ((schedule.modes[0] != OFF) != own.unit.slots["is_on"]).any()
                for own, schedule in zip(self._committables, self._schedules, strict=True)
            ),
            strained=bus._is_strained,
            limited_mw=sum(size_mw for size_mw in sizes_mw if size_mw < NO_LIMIT_MW),
            demand_mw=abs(self._demand_mw),
            drift_mw=self._expectation.drift_mw(self._made_for, bus._is_schedule_due),
            slacks=sum(
                (unit.figures["can_be_slack"] for unit in self._units), np.zeros(self._count)
            ),
        )
        answers = yield self.ask_all("survey")
        self._has_players = [Survey(*answer).players > 0 for answer in answers]
        """By child: whether its subtree has any."""
        sums: list = [sum(parts) for parts in zip(own, *answers, strict=True)]
        return Survey(*sums)

    def _take_committables(self) -> None:
        """Lay out the committable units, each as near to its last schedule as its rules allow."""
        self._committables = [
            Committable(unit) for unit in self._units if unit.rule["is_committable"]
        ]
        self._schedules = [own.nearest(own.unit.slots["is_on"]) for own in self._committables]
        """By committable unit: the schedule that is to be tried next."""

    def _expected(self) -> Expectation:
        """What the agent's part of a schedule would now be made for."""
        powers_mw = [self._demand_mw, np.full(self._count, LOSS_WEIGHT * self.bus.loss_mw)]
        costs = [np.zeros(self._count)]
        for unit in self._units:
            if not unit.rule["is_store"]:
                powers_mw.append(np.append(unit.rule["unramped_max_mw"], unit.max_mw[1:]))
            costs += [
                unit.figures["linear"],
                unit.figures["quadratic"],
                costs_in(unit.slots[:, None]),
            ]
        return Expectation(self.bus._interval, np.column_stack(powers_mw), np.column_stack(costs))

    def prepare(
        self, is_self_reliant: bool, demand_mw: float, reach_mw: float, slacks: Flags
    ) -> Wave:
        """Set the agent's needs, and begin with no trials. Returns the dearest marginal cost."""
        bus = self.bus
        need_mw = self._demand_mw + bus.loss_mw
        if not self._was_self_reliant:
            last_need_mw = need_mw[0] if np.isnan(self._last_need_mw) else self._last_need_mw
            self._export_mw = bus._last_output_mw - last_need_mw
        self._last_need_mw = need_mw[0]
        self._was_self_reliant = bool(is_self_reliant)
        rows = np.zeros((self._count, MOST_SYSTEM_ROWS))
        at_root = float(tree.is_root(bus))
        for number, row in enumerate(bus.system_rows):
            rows[:, number] = row["per_demand_mw"] * self._demand_mw - row["most"] * at_root
        need_mw = need_mw + self._export_mw * is_self_reliant
        self._needs = Needs(need_mw, rows, np.where(slacks, at_root, 0.0))
        for unit in self._units:
            if not unit.rule["is_committable"]:
                unit.keep_within(reach_mw)
        level_bounds = bus.level_bounds.reshape(-1, self._count)
        self._stores = [
            Store(self._units[row["unit"]], row["initial_level"], level_bounds[number])
            for number, row in zip(
                self._store_rows, bus.temporal_rows[self._store_rows], strict=True
            )
        ]
        players = [own.unit for own in self._committables] + [own.unit for own in self._stores]
        self._steady_units = {
            unit: unit.reachable_mw()[:, None] for unit in self._units if unit not in players
        }
        """The units that are no players, each with its one range."""
        self._trials: list[Trial] = []
        self._tried: list[list[Schedules]] = []
        self._random = np.random.default_rng([bus.seed, bus._interval])
        answers = yield self.ask_all("prepare", is_self_reliant, demand_mw, reach_mw, slacks)
        own_prices = [unit.dearest_price(demand_mw) for unit in self._units]
        return (max([0.0, *own_prices, *(price for (price,) in answers)]),)

    def find_urgency(self) -> Wave:
        """Return the highest urgency of any unit, as `problem/commitment.py` describes it."""
        answers = yield self.ask_all("find_urgency")
        own = self.bus._rules["urgency"].max(initial=0.0)
        return (max([own, *(urgency for (urgency,) in answers)]),)

    def change_urgently(self, urgency: float) -> Wave:
        """Have the unit with this urgency start or stop now, and forget all trials without that."""
        for unit in self._units:
            if unit.rule["urgency"] == urgency:
                hold_now(unit.slots, not unit.slots["is_on"][0])
                self._take_committables()
                break
        self._trials = []
        self._tried = []
        yield self.ask_all("change_urgently", urgency)
