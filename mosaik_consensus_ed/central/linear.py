"""`central-optimal` without an AC power flow: in the DC model, or with Kron's losses.

The DC problem is one quadratic programme. With Kron's formula, the losses are linearised at the
last outputs, and the programme is solved again until those stand still. Its variables are:

    outputs    One for each cost segment that has room. It counts from the unit's *origin*, its
               output nearest to zero, so that the objective is about the real cost.
    angles     Those of the energised nodes, but for one slack in each island.
    elastic    The excess over each bound on a branch, and power both ways at each slack. These are
               dear, and are there so that the programme always has a solution.

A *segment* is a piece of a unit's cost between two kinks. A *lumped* problem balances each island's
power in one sum. The *top price* is the dearest marginal cost, of which each penalty is a multiple.
A *node* is a bus, several buses that closed switches join, or an inner point of a device.
"""

import numpy as np
from scipy import sparse

from ..model.arrays import Floats, sum_by
from ..model.quadratic import Answer, solve_quadratic
from ..problem.balance import WholeProblem
from ..problem.penalties import BRANCH_PENALTY, IMBALANCE_PENALTY, RAISE_FACTOR
from ..problem.statement import Statement
from .solver import LEAST_SCALE_MW, LEAST_TOP_PRICE, REACH, Solution, WithoutAc

# The most solves with Kron's losses. If the outputs still move after these, there is no solution.
MAX_ITERATIONS = 50
# A change or a breach counts as none below this share of the demand.
_NEGLIGIBLE_SHARE = 1e-6
# The losses' curvature is weighted by the price, but by no more than this many times the top price.
_MOST_WEIGHT = 10


def branch_bounds(statement: Statement) -> tuple[sparse.csr_array, Floats]:
    """The bounds on flows and angles, as rows over all nodes' angles and the most MW of each row.

    In the DC model, a bound on a branch's flow is one on the angle across it.
    """
    grid = statement.grid
    susceptance = abs(grid.dc_susceptance)
    most_rad = np.broadcast_to(statement.max_angle_rad, grid.end_node.shape)
    if statement.bounds_flows:
        most_mw = np.min(statement.max_flow, axis=0)
        most_rad = np.minimum(most_rad, most_mw / susceptance + np.outer([1, -1], grid.shift_rad))
    flows = sparse.diags_array(susceptance) @ grid.incidence
    bounded = np.flatnonzero(np.isfinite(most_rad) & grid.carrying)
    return sparse.vstack([flows, -flows], "csr")[bounded], (most_rad * susceptance).ravel()[bounded]


class _Programme:
    """The quadratic programme of one problem. Only the losses differ from one solve to the next."""

    def __init__(self, problem: WholeProblem) -> None:
        self._problem = problem
        self._demand_mw = -problem.fixed[0].real
        self.reach_mw = REACH * max(abs(self._demand_mw).sum(), LEAST_SCALE_MW)
        self.nodes = np.flatnonzero(problem.grid.energised)
        self._lay_out_outputs()
        self._lay_out_grid()

    def _lay_out_outputs(self) -> None:
        """Find each output's unit, range and cost, and the dearest likely marginal cost."""
        fleet = self._problem.fleet
        offers = fleet.offers
        self._origin_mw = fleet.clip(np.zeros(len(fleet)))
        segments = np.flatnonzero(offers.width_mw > 0)
        self._unit = offers.unit[segments]
        start_mw = offers.start_mw[segments]
        width_mw = offers.width_mw[segments]
        below_origin_mw = np.clip(self._origin_mw[self._unit] - start_mw, 0, width_mw)
        room_up_and_down_mw = [width_mw - below_origin_mw, below_origin_mw]
        self._room_mw = np.minimum(room_up_and_down_mw, self.reach_mw).ravel()
        self._price_slope = 2 * fleet.quadratic[self._unit]
        linear = fleet.linear[self._unit] + fleet.segments.added_slope[segments]
        self._origin_price = linear + self._price_slope * (start_mw + below_origin_mw)
        likely_mw = np.minimum(width_mw, self.reach_mw / REACH)
        far_price = self._origin_price + self._price_slope * likely_mw
        self.top_price = max(abs(far_price).max(initial=0), LEAST_TOP_PRICE)

    def _lay_out_grid(self) -> None:
        """Find the terms of the angles and of the elastic variables."""
        grid = self._problem.grid
        free_angles = np.setdiff1d(self.nodes, grid.references)
        self._angle_count = len(free_angles)
        flows = sparse.diags_array(grid.dc_susceptance) @ grid.incidence
        self._sent_by_angles = (grid.incidence.T @ flows)[self.nodes][:, free_angles]
        self._sent_by_shifts_mw = grid.incidence.T @ grid.dc_flows_mw(np.zeros(len(grid.closed)))
        bound_rows, self._most_mw = branch_bounds(self._problem.statement)
        self._bound_rows = bound_rows[:, free_angles]

        at_slacks = sparse.eye_array(grid.node_count, format="csr")[self.nodes][:, grid.references]
        bound_count = len(self._most_mw)
        # In multiples of the top price. A branch has its raised penalty from the start, and an
        # imbalance still costs more than that.
        self._elastic_prices = np.repeat(
            [RAISE_FACTOR * BRANCH_PENALTY, IMBALANCE_PENALTY / 10],
            [bound_count, 2 * len(grid.references)],
        )
        self._elastic = sparse.eye_array(len(self._elastic_prices), format="csr")
        self._given_at_slacks = sparse.hstack([at_slacks, -at_slacks]) @ self._elastic[bound_count:]

    def _cost(self, p_mw: Floats, price: float) -> tuple[sparse.sparray, Floats]:
        """The cost's Hessian and gradient, with the losses' curvature at `p_mw`."""
        hessian = sparse.diags_array(self._price_slope)
        losses = self._problem.losses
        if not losses:
            return hessian, self._origin_price
        weight = np.nan_to_num(price).clip(-self.top_price, _MOST_WEIGHT * self.top_price)
        values, vectors = np.linalg.eigh(2 * weight * losses.b)
        convex_part = (vectors * values.clip(0)) @ vectors.T
        hessian = hessian + sparse.csr_array(convex_part[self._unit][:, self._unit])
        gradient = self._origin_price + (convex_part @ (self._origin_mw - p_mw))[self._unit]
        return hessian, gradient

    def _balance(self, p_mw: Floats) -> tuple[sparse.csr_array, Floats]:
        """What each output brings to each node, and each node's surplus with all at their origin.

        The losses are linearised at `p_mw`.
        """
        fleet = self._problem.fleet
        losses = self._problem.losses
        delivered_share = np.ones(len(fleet))
        constant_loss_mw = 0.0
        if losses:
            delivered_share = 1 - losses.incremental(p_mw)
            constant_loss_mw = losses.shares_mw(p_mw).sum() - (1 - delivered_share) @ p_mw
        unit_of_output = sparse.eye_array(len(fleet), format="csr")[self._unit].T
        node_of_unit = sparse.eye_array(fleet.node_count, format="csr")[fleet.node].T
        delivered = (node_of_unit @ sparse.diags_array(delivered_share) @ unit_of_output).tocsr()
        surplus_mw = fleet.by_node(delivered_share * self._origin_mw) - self._demand_mw
        surplus_mw = surplus_mw - constant_loss_mw - self._sent_by_shifts_mw
        return delivered[self.nodes], surplus_mw[self.nodes]

    def solve(self, p_mw: Floats, price: float) -> Answer:
        """Solve with the losses linearised at these outputs, where power has this price."""
        hessian, gradient = self._cost(p_mw, price)
        delivered, surplus_mw = self._balance(p_mw)
        outputs = sparse.eye_array(len(self._unit))
        elastic_count = len(self._elastic_prices)
        matrix = [
            [-delivered, self._sent_by_angles, -self._given_at_slacks],
            [None, self._bound_rows, -self._elastic[: len(self._most_mw)]],
            [outputs, None, None],
            [-outputs, None, None],
            [None, None, -self._elastic],
        ]
        right_side = [surplus_mw, self._most_mw, self._room_mw, np.zeros(elastic_count)]
        other_count = self._angle_count + elastic_count
        no_curvature = sparse.csr_array((other_count, other_count))
        gradients = [gradient / self.top_price, np.zeros(self._angle_count), self._elastic_prices]
        return solve_quadratic(
            hessian=sparse.block_diag([hessian / self.top_price, no_curvature]),
            gradient=np.concatenate(gradients),
            matrix=sparse.block_array(matrix, format="csc"),
            right_side=np.concatenate(right_side),
            equation_count=len(self.nodes),
        )

    def outputs_mw(self, answer: Answer) -> Floats:
        """Each unit's output in this answer."""
        fleet = self._problem.fleet
        beyond_origin_mw = sum_by(self._unit, answer.variables[: len(self._unit)], len(fleet))
        return fleet.clip(self._origin_mw + beyond_origin_mw)

    def worst_breach_mw(self, answer: Answer) -> float:
        """The largest elastic variable in this answer."""
        return answer.variables[-len(self._elastic_prices) :].max()


def least_cost(problem: WholeProblem, p_mw: Floats) -> Solution | None:
    """Solve a DC or lumped problem, from these outputs. None means that the solver failed."""
    programme = _Programme(problem)
    negligible_mw = _NEGLIGIBLE_SHARE * programme.reach_mw / REACH
    price = np.full(problem.grid.node_count, np.nan)
    for _ in range(MAX_ITERATIONS):
        answer = programme.solve(p_mw, price[0])
        if answer.status not in ("Solved", "AlmostSolved"):
            return None
        price[programme.nodes] = programme.top_price * answer.multipliers[: len(programme.nodes)]
        before_mw = p_mw
        p_mw = programme.outputs_mw(answer)
        if not problem.losses or abs(p_mw - before_mw).sum() <= negligible_mw:
            keeps_limits = bool(programme.worst_breach_mw(answer) <= negligible_mw)
            price = problem.at_real_nodes(price)
            return Solution(p_mw, price, keeps_limits=keeps_limits, ending=answer.ending)
    return None


class CentralOptimalWithoutAc(WithoutAc):
    """The methods `central-optimal` and `opf`, where there is no AC power flow."""

    def solve(self, problem: WholeProblem, p_mw: Floats) -> Solution | None:
        return least_cost(problem, p_mw)
