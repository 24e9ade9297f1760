"""The central solves that the results compare a dispatch with. No method ever sees them.

Each solve answers one `Question` about an interval: what the least cost is, with the problem as it
stands or with one thing changed. The central solver is called the *reference*. A *reading* is what
the meters show of one power flow, in the form that a method takes. A *fleet* is the units with
their costs and limits, as arrays. A *store* is a unit that holds energy.
"""

import copy
import math
from dataclasses import replace
from enum import Enum, auto
from importlib.util import find_spec

import numpy as np

from ...central.casadi_loading import load_casadi, why_ipopt_fails
from ...central.ipopt import Solver
from ...central.optimal import CentralOptimal
from ...central.reference import reference_solution
from ...central.solver import Solution
from ...model.errors import warn
from ...model.fleet import Fleet
from ...model.grid import Grid
from ...model.method import Reading
from ...model.reactive import ReactiveRange
from ...model.wording import as_typed
from ...operation.plant.draws import within_wanted
from ...operation.plant.units import Units
from ...problem.nonconvex import nonconvex_ids
from ...problem.parts import fleet_of, grid_parts_asked_for, has_system_rows
from ...settings import Options

# At most this many intervals of a run are solved at even spacing. A longer run is sampled, so that
# these solves take no longer than they do for one day of quarter hours.
SAMPLES = 96
# The most nodes for which `central-optimal` serves as the AC reference. On larger grids it takes
# many times as long as the dispatch, so the comparison is left out with a warning. A node is a set
# of buses that closed switches join.
MAX_NODES = 4000
_REMEDY = 'It needs Ipopt. In a clone of this package, run: pip install ".[ipopt]"'


class Question(Enum):
    """Which variant of an interval's problem a central solve is for."""

    SAME = auto()
    """The problem that the dispatch had."""
    NO_LINE_LIMITS = auto()
    NO_FAULTS = auto()
    """The same demand, with the grid and the units as they were before any event."""
    IDLE_STORES = auto()
    ACTIVE_POWER_ALONE = auto()
    """The reactive powers and the voltage setpoints stay as the net has them."""


# For these questions, a solve that breaks a limit still counts if the dispatch breaks one too.
_LIKE_FOR_LIKE = (Question.SAME, Question.NO_LINE_LIMITS, Question.NO_FAULTS)


def _has_use_for_ipopt(options: Options) -> bool:
    """Whether the problem calls for Ipopt: it is AC, or it limits a sum over all units."""
    return options.is_ac or has_system_rows(options)


def _chosen_solver(options: Options) -> tuple[str, str]:
    """The name of the reference's solver, and the reason if Ipopt was passed over for failing.

    The default, `central-optimal`, gives way to Ipopt if the problem calls for that and casadi is
    installed. The reason is empty unless Ipopt then fails to work.
    """
    if options.reference == "ipopt":
        load_casadi()
    is_default = options.reference == "central-optimal"
    if not (is_default and _has_use_for_ipopt(options) and find_spec("casadi")):
        return options.reference, ""
    if fault := why_ipopt_fails():
        return options.reference, fault
    return "ipopt", ""


class Reference:
    """Makes the central solves of one run, and gives the columns of steps.csv that they yield."""

    def __init__(self, options: Options, units: Units) -> None:
        self.name, fault = _chosen_solver(options)
        self._units = units
        self._options = options
        self._remedy = f"It needs Ipopt: {fault}" if fault else _REMEDY
        if self.name == "lambda-iteration":
            self._remedy = f"Leave out {as_typed('reference', self.name)}."
        self._is_the_method = options.method in (self.name, options.reference)
        self._solvers: dict[Question, Solver] = {}
        """By question: its own Ipopt solver, which starts from its last solution."""
        self.stride = 0
        """Every `stride`-th interval is solved. It is 0 until the run's length is known."""
        self.is_breach = False
        """Whether the dispatch of this interval breaks a limit."""
        self.ending = ""
        """If a solve of this interval stopped short of its accuracy, the solver's word for that."""
        self.best: Solution | None = None
        """The optimum that the last call of `costs_per_h` found for `Question.SAME`, if any."""
        self._intact_grid = units.grid
        self._intact_fleet = copy.copy(units.fleet)
        self._obstacle = self._find_obstacle()
        if fault and not self._obstacle:  # an obstacle has a warning of its own
            warn(f"The reference is solved by {self.name}, since {fault}")

    def _find_obstacle(self) -> str:
        """Why the solver cannot take this run's problem, as the start of a sentence.

        It is empty if the solver can take the problem.
        """
        if nonconvex_ids(self._units.fleet):
            self._remedy = "The central solvers take only convex costs."
            return "With valve points or prohibited zones"
        if self.name != "ipopt" and has_system_rows(self._options):
            return "With these limits"
        if self.name != "central-optimal" or not self._options.is_ac:
            return ""
        parts = grid_parts_asked_for(self._options)
        if any(part.shape not in CentralOptimal.takes_shapes for part in parts):
            return "With these limits"
        if self._units.grid.node_count > MAX_NODES:
            return f"Above {MAX_NODES} buses"
        return ""

    def spread_over(self, intervals: int) -> None:
        """Space the solves over a run of this length.

        The stride is made odd, to spread the solves over the times of day.
        """
        self.stride = math.ceil(intervals / SAMPLES) | 1

    def is_due(self, step: int) -> bool:
        return step % self.stride == 0

    def _least_cost_per_h(
        self,
        question: Question,
        fleet: Fleet,
        reading: Reading,
        options: Options,
        grid: Grid | None = None,
    ) -> float:
        """Solve one question, by default on the present grid. NaN if no solution counts."""
        if self.name == "ipopt" and _has_use_for_ipopt(options) and question not in self._solvers:
            self._solvers[question] = Solver(options)
        solver = self._solvers.get(question, self.name)
        grid = grid or self._units.grid
        solution = reference_solution(solver, grid, fleet, options, reading, self._units.p_mw)
        if solution is None:
            return math.nan
        may_break_limits = self.is_breach and question in _LIKE_FOR_LIKE
        if not (solution.keeps_limits or may_break_limits):
            return math.nan
        self.ending = self.ending or solution.ending
        if question is Question.SAME:
            self.best = solution
        return float(fleet.cost_per_h(solution.p_mw).sum() + self._units.dark_cost_per_h().sum())

    def storage_saving_per_h(self, reading: Reading, cost_per_h: float) -> float:
        """How far `cost_per_h` is below the least cost with idle stores and no limits on ramps.

        It is NaN if the solver cannot take the problem, or finds no such dispatch within the
        limits. It is NaN with a store that drains too, since that cannot stay idle, and with
        committable units, since others of those would run beside idle stores.
        """
        if self._obstacle or self._units.stores.any_drains or self._units.commitments.any:
            return math.nan
        fleet = copy.copy(self._units.fleet)
        fleet.outlook = None
        min_mw, max_mw = self._units.limits_mw()
        may_run = ~self._units.stores.is_store
        fleet.set_limits(min_mw * may_run, max_mw * may_run)
        options = replace(self._options, horizon=1, replan_every=1)
        return self._least_cost_per_h(Question.IDLE_STORES, fleet, reading, options) - cost_per_h

    def costs_per_h(
        self, reading: Reading, cost: float, congested: bool, after_event: bool
    ) -> dict[str, float]:
        """By column of steps.csv: how a dispatch of this cost compares with central solves."""
        fleet = self._units.fleet
        options = self._options
        self.best = None
        if self._is_the_method and not options.reactive:
            return {}
        if self._obstacle:
            warn(f"{self._obstacle}, the gap to the central optimum is left out. {self._remedy}")
            return {}
        figures = {}
        if options.reactive and self.name == "ipopt":
            figures["reactive_saving_per_h"] = self._with_active_power_alone(reading) - cost
        if self._is_the_method:
            return figures
        least = self._least_cost_per_h(Question.SAME, fleet, reading, options)
        figures["reference_cost_per_h"] = least
        if options.line_limits and congested:
            unlimited = replace(options, line_limits=False)
            uncongested = self._least_cost_per_h(Question.NO_LINE_LIMITS, fleet, reading, unlimited)
            figures["congestion_cost_per_h"] = cost - uncongested
        elif options.line_limits:
            figures["congestion_cost_per_h"] = 0.0
        if after_event:
            fault_free = self._without_faults(reading, least)
            figures["extra_cost_per_h"] = self._real_cost_per_h(reading) - fault_free
        return figures

    def _with_active_power_alone(self, reading: Reading) -> float:
        """The least cost with the net's own Q and voltages. NaN if that breaks a limit."""
        reactive = self._units.reactive
        fleet = copy.copy(self._units.fleet)
        fleet.reactive = ReactiveRange.none(fleet.node_count)
        own_mvar = fleet.by_node(np.where(reactive.is_fed, reactive.own_mvar, 0.0))
        assert reading.fixed is not None
        reading = replace(reading, fixed=reading.fixed + 1j * own_mvar)
        return self._least_cost_per_h(Question.ACTIVE_POWER_ALONE, fleet, reading, self._options)

    def _real_cost_per_h(self, reading: Reading) -> float:
        """The cost of the real outputs. In a fault, a slack may give far more than its setpoint."""
        units = self._units
        needed_mw = reading.generation_mw
        if not self._options.has_slack:
            island = units.grid.island
            given_mw = units.fleet.by_node(units.p_mw)
            needed_mw = given_mw + np.bincount(island, reading.demand_mw - given_mw)[island]
        return float(units.fleet.cost_per_h(units.outputs_mw(needed_mw)).sum())

    def _intact_fleet_now(self) -> Fleet:
        """The units as they were before any event, with the present values of their series."""
        at_first = self._intact_fleet
        figures = self._units.series.figures(at_first.figures)
        fleet = fleet_of(figures, at_first.node, at_first.node_count, self._options)
        fleet.is_unfed = at_first.is_unfed
        fleet.reactive = at_first.reactive
        fleet.losses = at_first.losses
        fleet.start_cost_per_h = self._units.fleet.start_cost_per_h
        return fleet

    def _without_faults(self, reading: Reading, least_cost_per_h: float) -> float:
        """The least cost of the same demand, with the grid and the units as they were at first.

        If nothing has changed since, that is `least_cost_per_h`. It is NaN if the buses that have
        supply are not those that had it at first.
        """
        units = self._units
        fleet = self._intact_fleet
        grid = self._intact_grid
        if (grid.energised != units.grid.energised).any():
            return math.nan
        if (grid.closed == units.grid.closed).all() and fleet.units == units.fleet.units:
            return least_cost_per_h
        # A unit that no event has touched has the limits that hold now.
        pairs = zip(fleet.units, units.fleet.units, strict=True)
        is_untouched = np.array([first == now for first, now in pairs])
        was_in_service = [unit.in_service for unit in fleet.units]
        fleet = self._intact_fleet_now()
        rated_mw = within_wanted(fleet.rated_min_mw, fleet.rated_max_mw, units.wanted_mw())
        fleet.running = np.where(is_untouched, units.fleet.running, was_in_service)
        fleet.set_limits(*np.where(is_untouched, units.limits_mw(), rated_mw))
        return self._least_cost_per_h(Question.NO_FAULTS, fleet, reading, self._options, grid)
