"""Central solves that a dispatch is held against. No method ever sees them."""

import copy
import math
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

from ..central.ipopt import Solver
from ..central.programme import load_casadi
from ..central.reference import reference_cost_per_h
from ..model.errors import warn
from ..model.grid import Grid
from ..model.method import Reading, Setup
from ..model.reactive import ReactiveRange
from ..model.units import Fleet
from .options import Options
from .unit_states import UnitStates

# A long run is sampled, so that these solves take no longer than they do for one day.
SAMPLES = 96
# On larger grids, `central-optimal` takes many times as long as the dispatch.
MAX_NODES = 4000
_REMEDY = 'It needs Ipopt. In a clone of this package, run: pip install ".[ipopt]"'


def _solver_name(options: Options) -> str:
    if options.reference == "ipopt":
        load_casadi()
    takes_ipopt = options.reference == "central-optimal" and find_spec("casadi")
    return "ipopt" if takes_ipopt and not options.lossless else options.reference


class Reference:
    def __init__(self, options: Options, unit_states: UnitStates) -> None:
        self.name, self._unit_states = _solver_name(options), unit_states
        self._is_the_method = options.method in (self.name, options.reference)
        self._solvers: dict[str, Solver] = {}
        self.stride = 0
        self._intact_grid, self._intact = unit_states.grid, copy.copy(unit_states.fleet)
        self._obstacle = ""
        if self.name == "central-optimal" and not options.lossless:
            if (
                options.voltage_limits
                or options.reactive
                or (options.rates_power and options.line_limits)
            ):
                self._obstacle = "With these limits"
            elif unit_states.grid.node_count > MAX_NODES:
                self._obstacle = f"Above {MAX_NODES} buses"

    def spread_over(self, intervals: int) -> None:
        self.stride = math.ceil(intervals / SAMPLES) | 1

    def is_due(self, step: int) -> bool:
        return step % self.stride == 0

    def _least_cost_per_h(
        self, question: str, grid: Grid, fleet: Fleet, setup: Setup, reading: Reading
    ) -> float:
        """Ipopt starts from its last answer to the same question."""
        if self.name == "ipopt" and not setup.lossless and question not in self._solvers:
            self._solvers[question] = Solver(setup)
        solver, p_mw = self._solvers.get(question, self.name), self._unit_states.p_mw
        must_keep_limits = question in ("active", "idle")
        return reference_cost_per_h(solver, grid, fleet, setup, reading, p_mw, must_keep_limits)

    def storage_saving_per_h(self, reading: Reading, setup: Setup) -> float:
        """Against the least cost with idle stores and no ramps. NaN if that breaks a limit."""
        if self._obstacle:
            return math.nan
        states, setup = self._unit_states, replace(setup, horizon=1)
        idle = copy.copy(states.fleet)
        idle.outlook = None
        low_mw, high_mw = states.limits_mw()
        idle.set_limits(low_mw * ~states.stores.is_store, high_mw * ~states.stores.is_store)
        least = self._least_cost_per_h("idle", states.grid, idle, setup, reading)
        return least - float(states.fleet.cost_per_h(states.p_mw).sum())

    def costs_per_h(
        self, reading: Reading, setup: Setup, congested: bool, after_event: bool
    ) -> dict[str, float]:
        grid, fleet = self._unit_states.grid, self._unit_states.fleet
        if self._is_the_method and not setup.reactive:
            return {}
        if self._obstacle:
            warn(f"{self._obstacle}, the gap to the central optimum is left out. {_REMEDY}")
            return {}
        cost, costs = float(fleet.cost_per_h(self._unit_states.p_mw).sum()), {}
        if setup.reactive and self.name == "ipopt":
            costs["reactive_saving_per_h"] = self._with_active_power_alone(reading, setup) - cost
        if self._is_the_method:
            return costs
        reference = self._least_cost_per_h("same", grid, fleet, setup, reading)
        costs["reference_cost_per_h"] = reference
        if setup.line_limits:
            free = replace(setup, line_limits=False)
            unlimited = (
                self._least_cost_per_h("free", grid, fleet, free, reading) if congested else cost
            )
            costs["congestion_cost_per_h"] = cost - unlimited
        if after_event:
            fault_free = self._fault_free(reading, setup, reference)
            costs["extra_cost_per_h"] = self._real_cost_per_h(reading, setup) - fault_free
        return costs

    def _with_active_power_alone(self, reading: Reading, setup: Setup) -> float:
        """The least cost with the net's own Q and voltages. NaN if that breaks a limit."""
        grid, states = self._unit_states.grid, self._unit_states.reactive
        fleet = copy.copy(self._unit_states.fleet)
        fleet.reactive = ReactiveRange.none(grid.node_count)
        own_mvar = fleet.by_node(np.where(states.is_fed, states.own_mvar, 0.0))
        reading = replace(reading, fixed=reading.fixed + 1j * own_mvar)  # type: ignore[operator]
        return self._least_cost_per_h("active", grid, fleet, setup, reading)

    def _real_cost_per_h(self, reading: Reading, setup: Setup) -> float:
        """With what each slack gives beyond its setpoint, which in a fault may be much."""
        unit_states = self._unit_states
        needed_mw = reading.demand_mw if setup.lossless else reading.generation_mw
        beyond_mw = np.bincount(
            unit_states.grid.island, needed_mw - unit_states.fleet.by_node(unit_states.p_mw)
        )
        at_slack_mw = (
            beyond_mw[unit_states.grid.island[unit_states.fleet.node]] * unit_states.system.is_slack
        )
        return float(unit_states.fleet.cost_per_h(unit_states.p_mw + at_slack_mw).sum())

    def _fault_free(self, reading: Reading, setup: Setup, reference: float) -> float:
        """The least cost of the same demand, with the grid and the units as they were at first."""
        unit_states, intact, grid = self._unit_states, self._intact, self._intact_grid
        if (grid.energised != unit_states.grid.energised).any():
            return math.nan
        if (
            grid.closed == unit_states.grid.closed
        ).all() and intact.units == unit_states.fleet.units:
            return reference
        same = np.array(
            [a == b for a, b in zip(intact.units, unit_states.fleet.units, strict=True)]
        )
        low_mw, high_mw = unit_states.limits_mw()
        intact.linear = np.where(same, unit_states.fleet.linear, intact.linear)
        intact.set_limits(
            np.where(same, low_mw, intact.rated_min_mw),
            np.where(same, high_mw, intact.rated_max_mw),
        )
        return self._least_cost_per_h("intact", grid, intact, setup, reading)
