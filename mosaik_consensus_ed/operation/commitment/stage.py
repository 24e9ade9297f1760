"""Has the agents or a central solver choose which units run, and keeps what they find.

A *schedule* says which units are on in each interval of a plan. A *reading* is the meters' values
from one power flow. The *plant* is the grid and its units as the controller knows them.
"""

import math

import numpy as np

from ...central.milp.solving import CentralStage
from ...model.arrays import Floats
from ...model.errors import listing, warn
from ...model.method import Method, Reading
from ...model.record import Record
from ...model.wording import as_typed
from ...problem.commitment import Decision
from ...results.record import note_ending
from ...settings import Options
from ..methods.distributed import Distributed
from ..plant.plant import Plant
from .agents import AgentStage
from .stating import Review, commitment_problem, linear_options


class Stage:
    """The commitment of one run. Call `decide` as each interval begins, and to review it."""

    def __init__(self, plant: Plant, method: Method, options: Options) -> None:
        self._plant = plant
        self._options = options
        self._linear = linear_options(options, not method.has_agents or options.agents_see_flows)
        self._decider: AgentStage | CentralStage
        if isinstance(method, Distributed):
            self._decider = AgentStage(method)
        else:
            self._decider = CentralStage(options)
        self._decisions: dict[int, Decision] = {}
        """By its plan's first interval: the last new schedule, until that interval is recorded."""
        self._warn_of_what_it_leaves_out()

    def _warn_of_what_it_leaves_out(self) -> None:
        options = self._options
        fleet = self._plant.fleet
        if options.method == "nodal-consensus":
            warn("The agents commit units along an elected tree, so that stage is not leaderless.")
        if isinstance(self._decider, AgentStage) and (options.rounds or options.rounds_in_a_step):
            warn("The commitment of units takes all the rounds that it needs, beyond those set.")
        if options.voltage_limits:
            warn(
                "Units are committed on a linear model, which has no voltages. One starts or stops "
                "for a voltage's sake only after a power flow has shown the need, and never when "
                "stepped."
            )
        if (options.line_limits or options.angle_limits) and not self._linear.is_dc:
            warn(
                "Only agents at buses commit units with regard to the limits of branches. For "
                f"that, leave out {as_typed('agents', options.agent_kind)}."
            )
        ties_intervals = np.zeros(len(fleet), dtype=bool)
        for column in ("start_cost", "min_up_h", "min_down_h"):
            ties_intervals |= fleet.figures[column] > 0
        ties_intervals &= self._plant.units.commitments.is_committable
        if options.horizon == 1 and ties_intervals.any():
            warn(
                f"Each start and stop of {listing(fleet.ids_of(ties_intervals))} is chosen for one "
                f"interval alone. To weigh it against later ones, give {as_typed('horizon')}."
            )

    def decide(self, reading: Reading, price: Floats | None = None) -> bool:
        """Choose the units that are to run at this reading's demand.

        `price` is by node, and is given if this interval has been dispatched already.
        Returns whether the schedule or the choice has changed.
        """
        commitments = self._plant.units.commitments
        if price is None:
            self._is_held = np.zeros(len(commitments.is_chosen), dtype=bool)
        review = None if price is None else Review(price, self._is_held)
        problem = commitment_problem(self._plant, self._options, self._linear, reading, review)
        decision = self._decider.decide(problem)
        schedule = decision.schedule | ~commitments.is_committable
        may_be_slack = problem.rules["can_be_slack"] & problem.slots["may_run"][0]
        if not (schedule[0] & may_be_slack).any():  # a power flow needs one, even with no demand
            schedule[0] |= may_be_slack & self._plant.system.is_slack
        has_new_schedule = bool((schedule != problem.schedule).any())
        if has_new_schedule or not math.isnan(decision.cost) or decision.ending:
            self._decisions[problem.interval] = decision
        has_changed = has_new_schedule or bool((schedule[0] != commitments.is_chosen).any())
        self._is_held |= (problem.rules["urgency"] > 0) & (schedule[0] != commitments.is_chosen)
        commitments.take(schedule, problem.interval)
        commitments.is_chosen = schedule[0]
        return has_changed

    def add_figures(self, record: Record) -> None:
        """Give a record the cost and the bound of the schedule that was made for its interval."""
        step = self._plant.step
        self._decisions = {first: made for first, made in self._decisions.items() if first >= step}
        if decision := self._decisions.get(step):
            hours = self._plant.units.commitments.hours
            record.step["planned_cost"] = decision.cost * hours
            record.step["dual_bound"] = decision.bound * hours
            note_ending(record.step, "commitment", decision.ending)

    def close(self) -> None:
        """End any processes of agents."""
        self._decider.close()
