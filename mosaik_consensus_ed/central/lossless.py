"""`ipopt` with a horizon and without losses: each island is one node."""

import copy
from dataclasses import replace

import numpy as np

from ..model.arrays import Floats, sum_by
from ..model.grid import Grid
from ..model.method import Method, Proposal, Reading, Setup
from ..model.reactive import ReactiveRange
from ..model.units import Fleet
from .ipopt import Solver
from .solver import Solution


def _without_branches(count: int) -> Grid:
    none = np.zeros((2, 0))
    return Grid(
        node_of_bus={node: node for node in range(count)},
        nominal_kv=np.ones(count),
        shunt=np.zeros(count, dtype=complex),
        held_vm_pu=np.ones(count),
        is_slack=np.ones(count, dtype=bool),
        branch_ids=[],
        end_node=none.astype(int),
        own_admittance=none.astype(complex),
        far_admittance=none.astype(complex),
        resistance=none[0],
        rating=none,
        max_loading=none[0],
        closed=none[0] > 0,
    )


class LosslessIpopt(Method):
    def __init__(self, grid: Grid, fleet: Fleet, setup: Setup) -> None:
        super().__init__(grid, fleet, setup)
        self._solver = Solver(setup)
        self._solved: tuple[Floats, Solution | None] | None = None

    def update(self, grid: Grid, fleet: Fleet) -> None:
        super().update(grid, fleet)
        self._solved = None

    def _solve(self, demand_mw: Floats, p_mw: Floats) -> Solution | None:
        island, fleet, outlook = self.grid.island, copy.copy(self.fleet), self.fleet.outlook
        assert outlook is not None
        fleet.node, fleet.node_count = island[fleet.node], island.max() + 1
        fleet.reactive = ReactiveRange.none(count := fleet.node_count)
        later_mw = np.where(np.isnan(outlook.demand_mw), demand_mw, outlook.demand_mw)
        later_mw = later_mw @ np.equal.outer(island, np.arange(count))
        fleet.outlook = replace(outlook, demand_mw=later_mw, more_mvar=0 * later_mw)
        now_mw, ones = sum_by(island, demand_mw, count), np.ones(count, dtype=complex)
        return self._solver.solve(
            _without_branches(count), fleet, ones, -ones * now_mw, p_mw, now_mw
        )

    def propose(self, reading: Reading, p_mw: Floats) -> Proposal:
        if self._solved is None or (self._solved[0] != reading.demand_mw).any():
            self._solved = reading.demand_mw, self._solve(reading.demand_mw, p_mw)
        if (solution := self._solved[1]) is None:
            failure = "not-settled", "the central solver did not converge"
            return Proposal(p_mw, np.full(self.grid.node_count, np.nan), False, failure)
        still = abs(solution.p_mw - p_mw).sum() <= self.tolerance_mw(reading) / 2
        return Proposal(solution.p_mw, solution.price[self.grid.island], bool(still))
