"""Central solves that a dispatch is held against. No method ever sees them."""

import math
from dataclasses import replace

import numpy as np

from ..central.reference import reference_cost_per_h
from ..model.errors import warn
from ..model.method import Reading, Setup
from .station import Station

# A long run is sampled, so that these solves take no longer than they do for one day.
SAMPLES = 96
# On larger grids, one central optimum takes many times as long as the dispatch.
MAX_NODES = 4000


class Yardstick:
    def __init__(self, name: str, station: Station) -> None:
        self._name, self._station = name, station
        self._too_slow = name == "central-optimal" and station.grid.node_count > MAX_NODES
        self.stride = 0
        self._intact_grid = station.grid
        self._intact = station.plant.new_fleet(station.fleet.units)

    def spread_over(self, intervals: int) -> None:
        self.stride = math.ceil(intervals / SAMPLES) | 1

    def is_due(self, step: int) -> bool:
        return step % self.stride == 0

    def costs_per_h(
        self, reading: Reading, setup: Setup, congested: bool, after_event: bool
    ) -> dict[str, float]:
        station, fleet, grid = self._station, self._station.fleet, self._station.grid
        if self._too_slow and not setup.lossless:
            warn(f"Above {MAX_NODES} buses, the gap to the central optimum takes too long to find.")
            return {}
        cost = float(fleet.cost_per_h(station.p_mw).sum())
        reference = reference_cost_per_h(self._name, grid, fleet, setup, reading, station.p_mw)
        costs = {"reference_cost_per_h": reference}
        if setup.line_limits:
            free = replace(setup, line_limits=False)
            unlimited = (
                reference_cost_per_h(self._name, grid, fleet, free, reading, station.p_mw)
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
        station = self._station
        needed_mw = reading.demand_mw if setup.lossless else reading.generation_mw
        beyond_mw = np.bincount(
            station.grid.island, needed_mw - station.fleet.by_node(station.p_mw)
        )
        at_slack_mw = beyond_mw[station.grid.island[station.fleet.node]] * station.plant.is_slack
        return float(station.fleet.cost_per_h(station.p_mw + at_slack_mw).sum())

    def _fault_free(self, reading: Reading, setup: Setup, reference: float) -> float:
        """The least cost of the same demand, with the grid and the units as they were at first."""
        station, intact, grid = self._station, self._intact, self._intact_grid
        if (grid.energised != station.grid.energised).any():
            return math.nan
        if (grid.closed == station.grid.closed).all() and intact.units == station.fleet.units:
            return reference
        same = np.array([a == b for a, b in zip(intact.units, station.fleet.units, strict=True)])
        low_mw, high_mw = station.limits_mw()
        intact.set_limits(
            np.where(same, low_mw, intact.rated_min_mw),
            np.where(same, high_mw, intact.rated_max_mw),
        )
        return reference_cost_per_h(
            self._name, station.grid, intact, setup, reading, station.p_mw, grid
        )
