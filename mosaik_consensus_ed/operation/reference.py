"""Central solves that a dispatch is held against. No method ever sees them."""

import math
from dataclasses import replace

import numpy as np

from ..central.reference import reference_cost_per_h
from ..model.errors import warn
from ..model.method import Reading, Setup
from .unit_states import UnitStates

# A long run is sampled, so that these solves take no longer than they do for one day.
SAMPLES = 96
# On larger grids, one central optimum takes many times as long as the dispatch.
MAX_NODES = 4000


class Reference:
    def __init__(self, name: str, unit_states: UnitStates) -> None:
        self._name, self._unit_states = name, unit_states
        self._too_slow = name == "central-optimal" and unit_states.grid.node_count > MAX_NODES
        self.stride = 0
        self._intact_grid = unit_states.grid
        self._intact = unit_states.system.new_fleet(unit_states.fleet.units)

    def spread_over(self, intervals: int) -> None:
        self.stride = math.ceil(intervals / SAMPLES) | 1

    def is_due(self, step: int) -> bool:
        return step % self.stride == 0

    def costs_per_h(
        self, reading: Reading, setup: Setup, congested: bool, after_event: bool
    ) -> dict[str, float]:
        unit_states, fleet, grid = (
            self._unit_states,
            self._unit_states.fleet,
            self._unit_states.grid,
        )
        if self._too_slow and not setup.lossless:
            warn(f"Above {MAX_NODES} buses, the gap to the central optimum takes too long to find.")
            return {}
        cost = float(fleet.cost_per_h(unit_states.p_mw).sum())
        reference = reference_cost_per_h(self._name, grid, fleet, setup, reading, unit_states.p_mw)
        costs = {"reference_cost_per_h": reference}
        if setup.line_limits:
            free = replace(setup, line_limits=False)
            unlimited = (
                reference_cost_per_h(self._name, grid, fleet, free, reading, unit_states.p_mw)
                if congested
                else cost
            )
            costs["congestion_cost_per_h"] = cost - unlimited
        if after_event:
            costs["extra_cost_per_h"] = self._real_cost_per_h(reading, setup) - self._fault_free(
                reading, setup, reference
            )
        return costs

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
        intact.set_limits(
            np.where(same, low_mw, intact.rated_min_mw),
            np.where(same, high_mw, intact.rated_max_mw),
        )
        return reference_cost_per_h(
            self._name, unit_states.grid, intact, setup, reading, unit_states.p_mw, grid
        )
