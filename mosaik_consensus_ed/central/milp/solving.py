"""The central stage of commitment, and the dispatch of the method `milp`.

HiGHS makes the discrete choices, with tangents for the quadratic costs. With those choices fixed,
Clarabel finds the exact dispatch and its prices. Limits are *hard* at first, and if that has no
solution they are *soft*: they may be broken at a penalty.

A *schedule* says which units are on in each interval of a plan. A store's *direction* says whether
it gives or draws.
"""

from dataclasses import replace

import numpy as np

from ...model.arrays import Flags, Floats, sum_by
from ...model.errors import InputError, shown, suggestion
from ...model.fleet import Fleet
from ...problem.balance import WholeProblem, problem_without_ac
from ...problem.commitment import CommitmentProblem, Decision, Expectation
from ...problem.penalties import RAISE_FACTOR
from ...problem.shapes import Shape
from ...settings import Options
from ..solver import Solution, WithoutAc
from .matrices import Limits, Solved
from .plan import Plan
from .starts import add_commitment


def limits_of(options: Options) -> Limits:
    """When HiGHS is to stop, by the setting `parameters`. Raises `InputError` for a wrong one."""
    parameters = options.parameters or {}
    for name, value in parameters.items():
        if name not in Limits._fields:
            raise InputError(
                f"The method 'milp' has no parameter '{name}'. {suggestion(name, Limits._fields)}"
            )
        if type(value) not in (int, float) or not value > 0:
            raise InputError(f"The parameter {name} is {shown(value)}. Give a number above 0.")
    return Limits(**parameters)


def _dispatched(plan: Plan, limits: Limits) -> Solved | None:
    """The exact dispatch of a plan whose schedule is fixed. None if it has no solution."""
    solved = plan.matrices.solve_continuous()
    if solved is None or not plan.wastes_energy(solved.values):
        return solved
    gives = plan.add_directions()
    exact = plan.matrices.copy()
    plan.add_tangents()
    directed = plan.matrices.solve_mixed(limits)
    if directed is None:
        return None
    exact.fix(gives, directed.values[gives].round())
    return exact.solve_continuous()


class MilpWithoutAc(WithoutAc):
    """The dispatch of the method `milp`, in the DC model or with no losses."""

    takes_shapes = tuple(Shape)
    needs_voltages = True  # on an AC grid, where another central method dispatches in its place

    def solve(self, problem: WholeProblem, p_mw: Floats) -> Solution | None:
        for is_soft in (False, True):
            plan = Plan(problem, is_soft)
            if solved := _dispatched(plan, limits_of(self.options)):
                price = np.where(problem.grid.energised, solved.prices[plan.balances[0]], np.nan)
                shadow_prices = -solved.prices[plan.system_rows[0]]
                return Solution(
                    p_mw=problem.fleet.clip(plan.outputs_mw(solved.values)[0]),
                    price=problem.at_real_nodes(price),
                    keeps_limits=not is_soft,
                    ending=solved.ending,
                    shadow_prices=problem.statement.named_shadow_prices(shadow_prices),
                )
        return None


def _whole_problem(problem: CommitmentProblem, fleet: Fleet) -> WholeProblem:
    """The dispatch of these units on the linear model, in which the losses are further demand."""
    whole = problem_without_ac(problem.grid, fleet, problem.options, problem.reading)
    if whole.lumped_node is None:
        return whole
    loss_mw = sum_by(whole.lumped_node, problem.reading.loss_mw, whole.grid.node_count)
    return replace(whole, fixed=whole.fixed - loss_mw)


class CentralStage:
    """Chooses which units run, for every central method."""

    def __init__(self, options: Options) -> None:
        self._limits = limits_of(options)
        self._expectation: Expectation | None = None
        """What the last schedule was made for."""

    def decide(self, problem: CommitmentProblem) -> Decision:
        """Keep the last schedule if nothing is new and it can be run, and else find the best."""
        expectation = Expectation.of(problem)
        demand_mw = abs(problem.fleet.demand_over_plan_mw(problem.reading.demand_mw)).sum(axis=1)
        drift_mw = expectation.drift_mw(self._expectation, problem.is_due)
        urgent = problem.with_urgent_change()
        if urgent or not Expectation.is_news(drift_mw, demand_mw):
            is_runnable = self._cost_of(problem, problem.schedule) < np.inf
            if is_runnable and not urgent:
                return Decision(problem.schedule)
            if is_runnable and urgent:
                problem = urgent
        self._expectation = expectation
        for is_soft in (False, True):
            if decision := self._best(problem, is_soft):
                return decision
        return Decision(problem.least_change(), ending="HiGHS found no schedule")

    def _cost_of(self, problem: CommitmentProblem, schedule: Flags) -> float:
        """The exact cost of a schedule. It is infinite if that breaks a limit or misses an aim."""
        plan = Plan(_whole_problem(problem, problem.fleet), is_soft=False)
        add_commitment(plan, problem)
        is_committable = problem.rules["is_committable"]
        on = plan.on[:, is_committable]
        is_on = schedule[:, is_committable]
        ranges = plan.matrices.variables[on]
        if ((is_on < ranges["low"]) | (is_on > ranges["high"])).any():
            return np.inf
        plan.matrices.fix(on, is_on)
        plan.matrices.fix(plan.missed_aims, 0.0)
        solved = _dispatched(plan, self._limits)
        return solved.cost if solved else np.inf

    def _best(self, problem: CommitmentProblem, is_soft: bool) -> Decision | None:
        """The cheapest schedule, or None if HiGHS finds none."""
        # A start may cost more than the usual penalty on a small breach, so all are raised.
        plan = Plan(_whole_problem(problem, problem.fleet), is_soft, later_factor=RAISE_FACTOR)
        add_commitment(plan, problem)
        plan.add_tangents()
        solved = plan.matrices.solve_mixed(self._limits)
        if solved and plan.wastes_energy(solved.values):
            plan.add_directions()
            solved = plan.matrices.solve_mixed(self._limits)
        if solved is None:
            return None
        schedule = solved.values[plan.on].round() > 0
        cost = np.inf if is_soft else self._cost_of(problem, schedule)
        if cost == np.inf:
            return Decision(schedule, ending=solved.ending)
        return Decision(schedule, cost, min(solved.bound, cost), solved.ending)

    def close(self) -> None:
        """Do nothing, as there are no processes to end."""
