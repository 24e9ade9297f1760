"""The stage of a distributed method: its agents choose which units run, over the same links.

Each agent has two more programs for this: the commitment itself, and `optimal` for its *trials*,
which are dispatches of one schedule on the linear model. Here each program gets its local views and
its rounds. All that passes between the two is an agent's own: its units' schedules one way, and its
bus's part of the trial the other.

An agent's *local view* is all that it knows without a message. A *schedule* says which units are on
in each interval of a plan.
"""

import numpy as np

from ...agents.algorithm import Algorithm
from ...agents.local_view.commitment import PLANNED, RULE, SLOT
from ...algorithms.commitment.leader import Committing
from ...algorithms.optimal.agent import Optimal
from ...model.arrays import Flags
from ...model.fleet import Fleet
from ...problem.commitment import CommitmentProblem, Decision
from ...runtimes.agent_tables import AgentTable
from ...runtimes.local_views import LocalViews
from ..methods.distributed import Distributed

# The tables in which a trial leaves its result.
_TRIAL_TABLES = ("_plan", "_planned_mw")
# The agents ask for fewer trials than this in one plan, unless their links keep coming and going.
_MOST_TRIALS = 100


class _Program:
    """One algorithm at all agents, with its own local views and runtime."""

    def __init__(
        self, algorithm: type[Algorithm], method: Distributed, problem: CommitmentProblem
    ) -> None:
        self._method = method
        self._most_rounds = int(algorithm.most_rounds * method.network.rounds_per_message)
        roster = method.links.roster.on(problem.grid)
        self.views = LocalViews(roster, problem.fleet, problem.options, method.network, {})
        self.views.use_every_link()
        self.runtime = method.runtime_for(algorithm, self.views, algorithm.__name__[:4].encode())
        self._restarts_seen = method.links.restart_counts.copy()

    def wake(self, problem: CommitmentProblem, fleet: Fleet) -> None:
        """Give each agent that runs its part of the problem, with its units as in `fleet`."""
        links = self._method.links
        is_active = self._method.active_agents(problem.reading) & ~self.runtime.dead
        self.views.describe(problem.grid, fleet)
        self.views.set_active(is_active, links.restart_counts != self._restarts_seen)
        self._restarts_seen = links.restart_counts.copy()
        self.views.hand_over(problem.reading, fleet.clip(problem.last_mw))

    def run(self) -> bool:
        """Run rounds until all agents rest, and return whether they have come to that."""
        self.runtime.run(self._most_rounds)
        return self.views.all_rest


class AgentStage:
    """Runs the agents' commitment, and the trials that they ask for."""

    def __init__(self, method: Distributed) -> None:
        self.method = method
        self._programs: tuple[_Program, _Program] | None = None

    def decide(self, problem: CommitmentProblem) -> Decision:
        """Have the agents keep their schedule, or find a new one."""
        if self._programs is None:
            self._programs = (
                _Program(Committing, self.method, problem),
                _Program(Optimal, self.method, problem),
            )
        commitment, trials = self._programs
        views = commitment.views
        commitment.wake(problem, problem.fleet)
        self._hand_out_rules(views, problem)
        self._make_room_for_trials(trials.views, problem)
        for _ in range(_MOST_TRIALS):
            for name in _TRIAL_TABLES:
                views.tables[name] = trials.views.tables[name]
            if not commitment.run():
                break
            schedule = self._schedule_in(views, problem)
            if not views.output("_wants_trial", silent=False).any():
                return self._decision(views, schedule)
            trials.wake(problem, problem.fleet_for(schedule))
            if not trials.run():
                trials.views.tables["_plan"].rows["is_solved"] = False
            views.wake()
        views.buses["_must_restart"] = True
        return Decision(problem.least_change(), ending="the agents did not agree")

    def _hand_out_rules(self, views: LocalViews, problem: CommitmentProblem) -> None:
        """Give each agent its own units' rules and slots."""
        fleet = problem.fleet
        units = np.arange(len(fleet))
        rules = {name: problem.rules[name][None] for name in problem.rules.dtype.names or ()}
        rules["is_store"] = fleet.figures.has("capacity_mwh")[None]
        rules["unramped_max_mw"] = fleet.unramped_max_mw[None]
        slots = {name: problem.slots[name] for name in problem.slots.dtype.names or ()}
        slots["is_on"] = problem.schedule
        views.tables["_rules"] = views.unit_rows.table_by_interval(RULE.dtype, units, rules)
        views.tables["_slots"] = views.unit_rows.table_by_interval(SLOT.dtype, units, slots)
        views.buses["_interval"] = problem.interval
        views.buses["_is_schedule_due"] = problem.is_due
        roster = self.method.links.roster
        views.buses["_is_strained"] = roster.any_of(problem.is_strained)
        views.buses["_last_output_mw"] = roster.of_its_units(problem.last_mw)
        views.buses["_planned_cost"] = 0.0
        views.buses["_dual_bound"] = 0.0
        views.buses["_wants_trial"] = False

    def _make_room_for_trials(self, views: LocalViews, problem: CommitmentProblem) -> None:
        """Give each agent its rows of `_TRIAL_TABLES`, unless those of the last plan still fit."""
        count = len(problem.slots)
        if len(views.tables["_plan"].rows) != count * len(views.buses):
            unit_counts = np.diff(views.unit_rows.table.first)
            views.tables["_plan"] = AgentTable.of_lengths(PLANNED.dtype, [count] * len(unit_counts))
            views.tables["_planned_mw"] = AgentTable.of_lengths(
                np.dtype(float), count * unit_counts
            )

    def _schedule_in(self, views: LocalViews, problem: CommitmentProblem) -> Flags:
        """The schedule that the agents have written. Where none runs, units stay as they are."""
        unit_rows = views.unit_rows
        schedule = np.empty(problem.slots.shape, dtype=bool)
        schedule[:, unit_rows.order] = (
            views.tables["_slots"].rows["is_on"].reshape(-1, len(schedule)).T
        )
        has_agent = views.buses["_is_active"][unit_rows.agent]
        return np.where(has_agent, schedule, problem.least_change())

    def _decision(self, views: LocalViews, schedule: Flags) -> Decision:
        """The schedule with its figures, which each group's root has for its own part."""
        cost = views.output("_planned_cost", silent=0.0).sum()
        bound = views.output("_dual_bound", silent=0.0).sum()
        return Decision(schedule, float(cost), float(bound))

    def close(self) -> None:
        """End the runtimes' processes, if they have any."""
        for program in self._programs or ():
            program.runtime.close()
