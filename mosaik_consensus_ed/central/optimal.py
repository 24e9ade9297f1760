"""`central-optimal`: the least-cost dispatch of an AC grid, by sequential quadratic programming.

It has the same model as the distributed method `optimal` but another algorithm, so each is a check
on the other. Each iteration linearises the grid at the present voltages, and solves a quadratic
programme in:

    the step   The change of the free angles and magnitudes of the voltages.
    outputs    One for each cost segment that has room. It counts from the unit's *origin*, its
               output nearest to zero, so that the objective is about the real cost.
    elastic    Power both ways at each slack, and the excess over each bound on a current. These are
               dear, and are there so that the programme always has a solution.

A *segment* is a piece of a unit's cost between two kinks. An *offer* is the part of a segment that
lies within the unit's present range. A *node* is a bus, several buses that closed switches join, or
an inner point of a device.
"""

import copy

import numpy as np
from scipy import sparse

from ..model.arrays import Floats, Phasors
from ..model.quadratic import Answer, solve_quadratic
from ..powerflow.equations import AcEquations
from ..problem.balance import WholeProblem
from ..problem.penalties import BRANCH_PENALTY
from ..problem.shapes import Shape
from .curvature import convex_hessian, current_slopes
from .solver import LEAST_SCALE_MW, LEAST_TOP_PRICE, REACH, Solution, WholeGrid

# If the search has not converged after this many quadratic programmes, there is no solution.
MAX_ITERATIONS = 80
# A bound on a current joins the programme, for good, once this share of it is used.
ACTIVE_FROM = 0.85
# The iteration ends when the cost changes by less than the share `COST_ACCURACY`. On large grids
# Clarabel ends short of its own accuracy and its cost jitters, so then the share `JITTER` counts.
COST_ACCURACY = 1e-8
JITTER = 3e-7
# As shares of the power that flows: the imbalance and the breach that count as none.
_NEGLIGIBLE_IMBALANCE = 1e-7
_NEGLIGIBLE_BREACH = 1e-6
# An imbalance costs this many times as much as an overload.
_IMBALANCE_FACTOR = 100
# A unit's *reach* is the most that it may give or draw here: `REACH` times the power that flows. A
# unit beyond this share of its reach has run away, so the cost has no minimum.
_RUNAWAY_SHARE = 0.99
# Keeps a branch with no current from causing a division by zero.
_LEAST_CURRENT = 1e-9


class _Iteration:
    """The state of one search: the voltages, the multipliers and the last answer."""

    def __init__(self, problem: WholeProblem, voltage: Phasors) -> None:
        grid = problem.grid
        self._grid = grid
        self._voltage = voltage
        self._equations = AcEquations(grid)
        self._max_current = np.broadcast_to(problem.statement.max_flow, grid.end_node.shape)
        flow_mw = abs(grid.injection(voltage).real).sum() / 2
        self._scale_mw = max(flow_mw, abs(problem.fixed[0].real).sum(), LEAST_SCALE_MW)
        self._reach_mw = REACH * self._scale_mw
        self._fleet = copy.copy(problem.fleet)
        reach_mw = np.full(len(self._fleet), self._reach_mw)
        self._fleet.set_limits(problem.fleet.clip(-reach_mw), problem.fleet.clip(reach_mw))
        self._unit_yield = np.broadcast_to(problem.unit_yield, (1, len(self._fleet)))[0]
        self._lay_out_outputs()
        self._lay_out_supply()
        self._fixed = problem.fixed[0] + self._fleet.injection(self._origin_mw, self._unit_yield)

        self._price = np.full(grid.node_count, np.median(abs(self._supply_price)), dtype=complex)
        self._end_price = np.zeros(grid.end_node.shape)
        self._is_active = np.zeros(grid.end_node.shape, dtype=bool)
        """By branch end: whether its bound is in the programme."""
        self._last_cost = np.inf

    def _lay_out_outputs(self) -> None:
        """Find each output's unit, range and cost, and the dearest marginal cost."""
        fleet = self._fleet
        offers = fleet.offers
        is_energised = self._grid.energised[fleet.node[offers.unit]]
        segments = np.flatnonzero((offers.width_mw > 0) & is_energised)
        self._unit = offers.unit[segments]
        width_mw = offers.width_mw[segments]
        first_price = offers.first_price[segments]
        last_price = offers.last_price[segments]
        self._top_price = max(
            abs(first_price).max(initial=0), abs(last_price).max(initial=0), LEAST_TOP_PRICE
        )
        self._origin_mw = fleet.clip(np.zeros(len(fleet)))
        from_start_mw = self._origin_mw[self._unit] - offers.start_mw[segments]
        self._room_down_mw = np.clip(from_start_mw, 0, width_mw)
        self._room_up_mw = width_mw - self._room_down_mw
        self._price_slope = (last_price - first_price) / width_mw
        self._origin_price = first_price + self._price_slope * self._room_down_mw

    def _lay_out_supply(self) -> None:
        """Join the outputs and the elastic power at the slacks, which together are the *supply*."""
        size = self._grid.node_count
        rows = self._equations.equations
        node = self._fleet.node[self._unit]
        unit_yield = self._unit_yield[self._unit]
        places = (np.append(node, node + size), np.tile(np.arange(len(node)), 2))
        values = np.append(unit_yield.real, unit_yield.imag)
        by_outputs = sparse.csr_array((values, places), (2 * size, len(node)))
        by_outputs.eliminate_zeros()
        at_slacks = sparse.eye_array(2 * size, format="csr")[rows][:, self._equations.references]
        self._supply = sparse.hstack([by_outputs[rows], at_slacks, -at_slacks])
        """What each variable of the supply brings to each balance."""
        self._overload_price = BRANCH_PENALTY * self._top_price
        elastic_count = 2 * len(self._equations.references)
        elastic_price = np.full(elastic_count, _IMBALANCE_FACTOR * self._overload_price)
        self._supply_price = np.append(self._origin_price, elastic_price)
        self._supply_slope = np.append(self._price_slope, np.zeros(elastic_count))

    def _surplus(self) -> Floats:
        """For each balance: its surplus at the present voltages, with all units at their origin."""
        return self._equations.stacked(self._fixed - self._grid.injection(self._voltage))

    def solve_programme(self) -> Answer:
        """Linearise the grid at the present voltages, and solve the quadratic programme."""
        grid = self._grid
        unknowns = self._equations.unknowns
        current = abs(grid.currents(self._voltage))
        loading = current / self._max_current
        self._is_active |= (loading > ACTIVE_FROM) & (loading >= loading[::-1])
        bound_count = int(self._is_active.sum())
        balance_count, supply_count = self._supply.shape
        output_count = len(self._unit)

        slopes = current_slopes(grid, self._voltage, self._is_active)[:, unknowns]
        excesses = sparse.eye_array(bound_count)
        no_excess = sparse.csr_array((balance_count, bound_count))
        matrix = [
            [self._equations.jacobian(self._voltage), -self._supply, no_excess],
            [slopes, None, -excesses],
            [None, sparse.eye_array(output_count, supply_count), None],
            [None, -sparse.eye_array(supply_count), None],
            [None, None, -excesses],
        ]
        right_side = [
            self._surplus(),
            self._max_current[self._is_active] - current[self._is_active],
            self._room_up_mw,
            self._room_down_mw,
            np.zeros(supply_count - output_count + bound_count),  # nothing elastic is negative
        ]

        end_weight = self._end_price / np.maximum(2 * current, _LEAST_CURRENT)
        of_grid = convex_hessian(grid, self._voltage, self._price, end_weight)
        of_supply = sparse.diags_array(np.append(self._supply_slope, np.zeros(bound_count)))
        overload_prices = np.full(bound_count, self._overload_price)
        return solve_quadratic(
            hessian=sparse.block_diag([of_grid[unknowns][:, unknowns], of_supply]),
            gradient=np.concatenate([np.zeros(len(unknowns)), self._supply_price, overload_prices]),
            matrix=sparse.block_array(matrix, format="csc"),
            right_side=np.concatenate(right_side),
            equation_count=balance_count,
        )

    def take_step(self, answer: Answer) -> bool:
        """Move the voltages and the multipliers as the answer says.

        Returns whether the search has converged: the cost no longer changes, and the power is
        balanced.
        """
        size = self._grid.node_count
        balance_count, supply_count = self._supply.shape
        prices = np.zeros(2 * size)
        prices[self._equations.equations] = answer.multipliers[:balance_count]
        self._price = prices[:size] + 1j * prices[size:]
        bound_count = self._is_active.sum()
        self._end_price[self._is_active] = answer.multipliers[balance_count:][:bound_count]
        step, rest = np.split(answer.variables, [len(self._equations.unknowns)])
        self._voltage = self._equations.moved(self._voltage, self._equations.shortened(step))

        accuracy = JITTER if answer.ending else COST_ACCURACY
        cost_scale = max(abs(answer.objective), self._top_price * LEAST_SCALE_MW)
        is_still = abs(answer.objective - self._last_cost) <= accuracy * cost_scale
        self._last_cost = answer.objective
        imbalance_mw = abs(self._surplus() + self._supply @ rest[:supply_count]).sum()
        return is_still and imbalance_mw <= _NEGLIGIBLE_IMBALANCE * self._scale_mw

    def solution(self, answer: Answer) -> Solution | None:
        """The dispatch in the last answer, or None if a unit without limits has run away."""
        beyond_step = answer.variables[len(self._equations.unknowns) :]
        outputs_mw, elastic_mw = np.split(beyond_step, [len(self._unit)])
        p_mw = self._origin_mw + np.bincount(self._unit, outputs_mw, len(self._fleet))
        if abs(p_mw).max() > _RUNAWAY_SHARE * self._reach_mw:
            return None
        return Solution(
            self._fleet.clip(p_mw),
            np.where(self._grid.energised, self._price.real, np.nan),
            keeps_limits=bool(elastic_mw.max(initial=0) <= _NEGLIGIBLE_BREACH * self._scale_mw),
            ending=answer.ending,
        )


def least_cost(problem: WholeProblem, voltage: Phasors) -> Solution | None:
    """Solve an AC problem, from these voltages. None means that the iteration failed."""
    iteration = _Iteration(problem, voltage)
    for _ in range(MAX_ITERATIONS):
        answer = iteration.solve_programme()
        if not np.isfinite(answer.variables.sum() + answer.objective):
            return None
        if iteration.take_step(answer):
            return iteration.solution(answer)
    return None


class CentralOptimal(WholeGrid):
    """The method `central-optimal` on an AC grid."""

    takes_shapes = (Shape.CURRENT_BOUND,)

    def solve(self, problem: WholeProblem, voltage: Phasors, p_mw: Floats) -> Solution | None:
        return least_cost(problem, voltage)
