"""The balance of power, which makes a statement of constraints into a whole problem.

There are three models of it, and each is put together here once, for all central solvers:

    AC      Each node balances P and Q, by the equations of `model/grid.py`.
    DC      Each node balances P. A branch's flow is linear in the angle across it.
    lumped  Each island balances P in one sum, with no losses or with those of Kron's formula.

The agents get no `WholeProblem`. Each takes its own node's balance from its meters.

A *node* is a bus, several buses that closed switches join, or an inner point of a device. The
*statement* holds all constraints of the problem. The *fleet* is all units whose output is
dispatched, as arrays. A *reading* is the meters' values from one power flow.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np

from ..model.arrays import Floats, Ints, Phasors, sum_by
from ..model.fleet import Fleet
from ..model.grid import Grid
from ..model.losses import LossCoefficients
from ..model.method import Reading
from ..model.reactive import ReactiveRange
from ..settings import Options
from .parts import state_problem
from .statement import Statement


@dataclass(frozen=True)
class WholeProblem:
    """All that a central solver needs: the constraints, and the power that must be balanced."""

    statement: Statement
    fixed: Phasors
    """By interval and node: what it injects without its units. Demand counts below zero."""
    demand_mw: Floats
    """By interval: the demand of all nodes together."""
    unit_yield: Phasors | complex = 1.0
    """By interval and unit: the P and Q that its node gains for a MW more of its setpoint."""
    is_dc: bool = False
    losses: LossCoefficients | None = None
    lumped_node: Ints | None = None
    """If islands are lumped: for each node of the real grid, the node that stands for it."""

    @property
    def grid(self) -> Grid:
        return self.statement.grid

    @property
    def fleet(self) -> Fleet:
        return self.statement.fleet

    def at_real_nodes(self, per_node: Floats) -> Floats:
        """Give each node of the real grid the value of the node that stands for it here."""
        if self.lumped_node is None:
            return per_node
        return per_node[self.lumped_node]


def ac_problem(grid: Grid, fleet: Fleet, options: Options, reading: Reading) -> WholeProblem:
    """The AC optimal power flow for the injections of a reading."""
    assert reading.fixed is not None
    unit_yield = np.broadcast_to(reading.unit_yield, (1, len(fleet))).astype(complex)
    if fleet.outlook:
        unit_yield = np.vstack([unit_yield, unit_yield + 1j * fleet.outlook.more_mvar_per_mw])
    fixed = _by_interval(reading.fixed, reading.demand_mw, fleet)
    demand_mw = fleet.demand_over_plan_mw(reading.demand_mw).sum(axis=1)
    return WholeProblem(state_problem(grid, fleet, options), fixed, demand_mw, unit_yield)


def problem_without_ac(
    grid: Grid, fleet: Fleet, options: Options, reading: Reading
) -> WholeProblem:
    """The problem in the DC model if the settings ask for that, and else the lumped one."""
    if options.is_dc:
        return _dc_problem(grid, fleet, options, reading)
    return _lumped_problem(grid, fleet, options, reading.demand_mw)


def _dc_problem(grid: Grid, fleet: Fleet, options: Options, reading: Reading) -> WholeProblem:
    """The DC problem.

    Every voltage is held at 1 p.u., and `reading.fixed` already has what the shunts draw at that
    voltage.
    """
    assert reading.fixed is not None
    grid = replace(
        grid, held_vm_pu=np.ones(grid.node_count), shunt=np.zeros(grid.node_count, dtype=complex)
    )
    fixed = _by_interval(reading.fixed, reading.demand_mw, fleet)
    demand_mw = fleet.demand_over_plan_mw(reading.demand_mw).sum(axis=1)
    return WholeProblem(state_problem(grid, fleet, options), fixed, demand_mw, is_dc=True)


def _lumped_problem(grid: Grid, fleet: Fleet, options: Options, demand_mw: Floats) -> WholeProblem:
    """Each island becomes one node, which has all of its units and all of its demand."""
    island = grid.island
    island_count = island.max() + 1
    fleet = copy.copy(fleet)
    fleet.node = island[fleet.node]
    fleet.node_count = island_count
    fleet.reactive = ReactiveRange.none(island_count)
    if fleet.outlook:
        later_mw = fleet.demand_over_plan_mw(demand_mw)[1:]
        later_mw = later_mw @ np.equal.outer(island, np.arange(island_count))
        fleet.outlook = replace(fleet.outlook, demand_mw=later_mw, more_mvar=0 * later_mw)
    island_mw = sum_by(island, demand_mw, island_count)
    fixed = _by_interval(-island_mw.astype(complex), island_mw, fleet)
    statement = state_problem(_grid_without_branches(island_count), fleet, options)
    total_mw = fleet.demand_over_plan_mw(island_mw).sum(axis=1)
    return WholeProblem(statement, fixed, total_mw, losses=fleet.losses, lumped_node=island)


def _by_interval(fixed: Phasors, demand_mw: Floats, fleet: Fleet) -> Phasors:
    """The present injection, and for each later interval that less the growth in demand."""
    outlook = fleet.outlook
    if outlook is None:
        return fixed[None]
    growth = np.nan_to_num(outlook.demand_mw - demand_mw) + 1j * outlook.more_mvar
    return np.vstack([fixed, fixed - growth])


def _grid_without_branches(node_count: int) -> Grid:
    """A grid in which each node is an island with a slack."""
    by_end = np.zeros((2, 0))
    by_branch = np.zeros(0)
    return Grid(
        node_of_bus={node: node for node in range(node_count)},
        nominal_kv=np.ones(node_count),
        shunt=np.zeros(node_count, dtype=complex),
        held_vm_pu=np.ones(node_count),
        is_slack=np.ones(node_count, dtype=bool),
        branch_ids=[],
        end_node=by_end.astype(int),
        own_admittance=by_end.astype(complex),
        far_admittance=by_end.astype(complex),
        resistance=by_branch,
        rating=by_end,
        max_loading=by_branch,
        closed=by_branch.astype(bool),
        dc_susceptance=by_branch,
        shift_rad=by_branch,
    )
