"""Central solves that a dispatch is held against. No method ever sees them."""

import copy
import math
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from ...central.ipopt import Solver
from ...central.optimal import CentralOptimal
from ...central.programme import load_casadi, why_ipopt_fails
from ...central.reference import reference_solution
from ...central.solver import Solution
from ...model.errors import warn
from ...model.grid import Grid
from ...model.method import Reading
from ...model.reactive import ReactiveRange
from ...model.units import Fleet
from ...operation.outcome.limits import asked_of
from ...operation.plant.draws import within_wanted
from ...operation.plant.units import Units
from ...settings import Options

# A long run is sampled, so that these solves take no longer than they do for one day.
SAMPLES = 96
# On larger grids, `central-optimal` takes many times as long as the dispatch.
MAX_NODES = 4000
_LIKE_FOR_LIKE = ("same", "free", "intact")
_REMEDY = 'It needs Ipopt. In a clone of this package, run: pip install ".[ipopt]"'


def _chosen_solver(options: Options) -> tuple[str, str]:
    """Its name, and if the default cannot use an Ipopt that is installed, why not."""
    if options.reference == "ipopt":
        load_casadi()
    if not (options.reference == "central-optimal" and options.is_ac and find_spec("casadi")):
        return options.reference, ""
    fault = why_ipopt_fails()
    return options.reference if fault else "ipopt", fault


class Reference:
    def __init__(self, options: Options, units: Units) -> None:
        self.name, fault = _chosen_solver(options)
        self._units = units
        self._options = options
        self._remedy = f"It needs Ipopt: {fault}" if fault else _REMEDY
        self._is_the_method = options.method in (self.name, options.reference)
        self._solvers: dict[str, Solver] = {}
        self.stride, self.is_breach, self.ending = 0, False, ""
        """The last two are of this interval: whether it breaks a limit, and a solver's ending."""
        self._intact_grid, self._intact = units.grid, copy.copy(units.fleet)
        self.best: Solution | None = None
        """What `costs_per_h` has last held the dispatch against."""
        self._obstacle = ""
        if self.name == "central-optimal" and options.is_ac:
            if asked_of(options).keys() - CentralOptimal.keeps:
                self._obstacle = "With these limits"
            elif units.grid.node_count > MAX_NODES:
                self._obstacle = f"Above {MAX_NODES} buses"
        if fault and not self._obstacle:  # which has a warning of its own
            warn(f"The reference is solved by {self.name}, since {fault}")

    def spread_over(self, intervals: int) -> None:
        self.stride = math.ceil(intervals / SAMPLES) | 1

    def is_due(self, step: int) -> bool:
        return step % self.stride == 0

    def _least_cost_per_h(
        self, question: str, fleet: Fleet, reading: Reading, grid: Grid | None = None, **other: Any
    ) -> float:
        """With these `other` settings. Ipopt starts from its last answer to the same question."""
        options, grid = replace(self._options, **other), grid or self._units.grid
        if self.name == "ipopt" and options.is_ac and question not in self._solvers:
            self._solvers[question] = Solver(options)
        solver, p_mw = self._solvers.get(question, self.name), self._units.p_mw
        found = reference_solution(solver, grid, fleet, options, reading, p_mw)
        # Only a dispatch that breaks a limit itself is held against a solve that does.
        if not found or not (found.keeps_limits or (self.is_breach and question in _LIKE_FOR_LIKE)):
            return math.nan
        self.ending, self.best = (
            self.ending or found.ending,
            found if question == "same" else self.best,
        )
        return float(fleet.cost_per_h(found.p_mw).sum())

    def storage_saving_per_h(self, reading: Reading, cost_per_h: float) -> float:
        """Against the least cost with idle stores and no ramps. NaN if that breaks a limit."""
        if self._obstacle:
            return math.nan
        units, idle = self._units, copy.copy(self._units.fleet)
        idle.outlook = None
        low_mw, high_mw = units.limits_mw()
        idle.set_limits(low_mw * ~units.stores.is_store, high_mw * ~units.stores.is_store)
        least = self._least_cost_per_h("idle", idle, reading, horizon=1)
        return least - cost_per_h

    def costs_per_h(
        self, reading: Reading, cost: float, congested: bool, after_event: bool
    ) -> dict[str, float]:
        fleet, options, self.best = self._units.fleet, self._options, None
        if self._is_the_method and not options.reactive:
            return {}
        if self._obstacle:
            warn(f"{self._obstacle}, the gap to the central optimum is left out. {self._remedy}")
            return {}
        costs = {}
        if options.reactive and self.name == "ipopt":
            costs["reactive_saving_per_h"] = self._with_active_power_alone(reading) - cost
        if self._is_the_method:
            return costs
        costs["reference_cost_per_h"] = reference = self._least_cost_per_h("same", fleet, reading)
        if options.line_limits:
            free = congested and self._least_cost_per_h("free", fleet, reading, line_limits=False)
            costs["congestion_cost_per_h"] = cost - free if congested else 0.0
        if after_event:
            fault_free = self._fault_free(reading, reference)
            costs["extra_cost_per_h"] = self._real_cost_per_h(reading) - fault_free
        return costs

    def _with_active_power_alone(self, reading: Reading) -> float:
        """The least cost with the net's own Q and voltages. NaN if that breaks a limit."""
        reactive, fleet = self._units.reactive, copy.copy(self._units.fleet)
        fleet.reactive = ReactiveRange.none(fleet.node_count)
        own_mvar = fleet.by_node(np.where(reactive.is_fed, reactive.own_mvar, 0.0))
        reading = replace(reading, fixed=reading.fixed + 1j * own_mvar)  # type: ignore[operator]
        return self._least_cost_per_h("active", fleet, reading)

    def _real_cost_per_h(self, reading: Reading) -> float:
        """With what each slack gives beyond its setpoint, which in a fault may be much."""
        needed_mw = reading.generation_mw
        if not self._options.has_slack:
            island, units = self._units.grid.island, self._units
            given_mw = units.fleet.by_node(units.p_mw)
            needed_mw = given_mw + np.bincount(island, reading.demand_mw - given_mw)[island]
        return float(self._units.fleet.cost_per_h(self._units.outputs_mw(needed_mw)).sum())

    def _fault_free(self, reading: Reading, reference: float) -> float:
        """The least cost of the same demand, with the grid and the units as they were at first."""
        units, intact, grid = self._units, self._intact, self._intact_grid
        if (grid.energised != units.grid.energised).any():
            return math.nan
        if (grid.closed == units.grid.closed).all() and intact.units == units.fleet.units:
            return reference
        same = np.array([a == b for a, b in zip(intact.units, units.fleet.units, strict=True)])
        rated_mw = within_wanted(intact.rated_min_mw, intact.rated_max_mw, units.wanted_mw())
        intact.running = np.where(same, units.fleet.running, [u.in_service for u in intact.units])
        intact.linear = units.prices.linear_of(intact.units)
        intact.set_limits(*np.where(same, units.limits_mw(), rated_mw))
        return self._least_cost_per_h("intact", intact, reading, grid)
