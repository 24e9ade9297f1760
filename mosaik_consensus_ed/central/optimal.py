"""`central-optimal`: the least-cost dispatch, by sequential quadratic programming.

It shares the model with the distributed method and none of its algorithm, so each checks the other.
"""

import copy

import clarabel
import numpy as np
from scipy import sparse

from ..model.arrays import Flags, Floats, Phasors
from ..model.grid import Grid
from ..model.limits import OVERLOAD_PENALTY
from ..model.units import Fleet
from ..powerflow.equations import AcEquations
from .solver import REACH, Solution, WholeGrid

MAX_ITERATIONS = 80
ACTIVE_FROM = 0.85
JITTER = 3e-7


def _curvature(
    grid: Grid, voltage: Phasors, price: Phasors, end_weight: Floats
) -> sparse.csr_array:
    """The Lagrangian's Hessian in (angles, magnitudes), made convex branch by branch.

    A branch adds a·u² + b·w² + 2·u·w·Re(c·exp(j·δ)), with u and w its ends' voltage magnitudes
    and δ the angle between them. `end_weight` multiplies the squared current at each end.
    """
    size, on = grid.node_count, grid.carrying
    node, own, far = grid.end_node[:, on], grid.own_admittance[:, on], grid.far_admittance[:, on]
    worth, weight = price[node], end_weight[:, on]
    square = (worth * own).real + weight * abs(own) ** 2 + (weight * abs(far) ** 2)[::-1]
    cross = worth * far / 2 + weight * own.conj() * far
    u, w = abs(voltage[node])
    c = (cross[0] + cross[1].conj()) * voltage[node[1]] * voltage[node[0]].conj() / (u * w)
    blocks = 2 * np.array(
        [
            [-u * w * c.real, -w * c.imag, -u * c.imag],
            [-w * c.imag, square[0], c.real],
            [-u * c.imag, c.real, square[1]],
        ]
    )
    values, vectors = np.linalg.eigh(blocks.transpose(2, 0, 1))
    blocks = (vectors * np.maximum(values, 0)[:, None, :]) @ vectors.transpose(0, 2, 1)
    # From (δ, u, w) to (angle at from, angle at to, u, w).
    part, sign = [0, 0, 1, 2], np.array([-1.0, 1.0, 1.0, 1.0])
    blocks = blocks[:, part][:, :, part] * np.outer(sign, sign)
    at = np.concatenate([node, node + size]).T
    rows, columns = np.repeat(at, 4, axis=1).ravel(), np.tile(at, 4).ravel()
    return sparse.csr_array((blocks.ravel(), (rows, columns)), (2 * size, 2 * size))


def _current_slopes(grid: Grid, voltage: Phasors, active: Flags) -> sparse.csr_array:
    """How the size of the current at each active end follows (angles, magnitudes)."""
    current, size = grid.currents(voltage)[active], grid.node_count
    nodes = np.array([grid.end_node[active], grid.end_node[::-1][active]])
    admittance = np.array([grid.own_admittance[active], grid.far_admittance[active]])
    along = current.conj() / np.maximum(abs(current), 1e-12) * admittance * voltage[nodes]
    values = np.concatenate([-along.imag, along.real / abs(voltage[nodes])]).ravel()
    at = np.tile(np.arange(len(current)), 4), np.concatenate([nodes, nodes + size]).ravel()
    return sparse.csr_array((values, at), (len(current), 2 * size))


def least_cost(
    grid: Grid, fleet: Fleet, voltage: Phasors, fixed: Phasors, line_limits: bool
) -> Solution | None:
    """`fixed` is each node's injection without its units. None if the iteration fails."""
    network, size = AcEquations(grid), grid.node_count
    scale_mw = max(abs(grid.injection(voltage).real).sum() / 2, abs(fixed.real).sum(), 1e-3)
    # A range that stands for "no limit" would spoil the solver's scaling.
    whole, fleet, reach_mw = fleet, copy.copy(fleet), REACH * scale_mw
    fleet.set_limits(
        whole.clip(np.full(len(whole), -reach_mw)), whole.clip(np.full(len(whole), reach_mw))
    )
    offers = fleet.offers
    free = np.flatnonzero((offers.width_mw > 0) & grid.energised[fleet.node[offers.unit]])
    width_mw, first = offers.width_mw[free], offers.first_price[free]
    rise = (offers.last_price[free] - first) / width_mw
    top_price = max(abs(first).max(initial=0), abs(offers.last_price[free]).max(initial=0), 1e-3)
    penalty = OVERLOAD_PENALTY * top_price
    node = fleet.node[offers.unit[free]]
    gained = np.broadcast_to(grid.unit_yield, size)[node]
    at = np.append(node, node + size), np.tile(np.arange(len(free)), 2)
    feeds = sparse.csr_array((np.append(gained.real, gained.imag), at), (2 * size, len(free)))
    feeds.eliminate_zeros()
    feeds = feeds[network.equations]
    # Outputs count from the point nearest zero, so that the objective is about the real cost.
    origin_mw = fleet.clip(np.zeros(len(fleet)))
    below_mw = np.clip(origin_mw[offers.unit] - offers.start_mw, 0, offers.width_mw)[free]
    fixed, first = fixed + grid.unit_yield * fleet.by_node(origin_mw), first + rise * below_mw
    # Each slack can stand in, at a price above all others, so that there is always a solution.
    at_slack = sparse.eye_array(2 * size, format="csr")[network.equations][:, network.references]
    feeds = sparse.hstack([feeds, at_slack, -at_slack])
    stand_ins, unknowns = 2 * len(network.references), len(network.unknowns)
    first = np.append(first, np.full(stand_ins, 100 * penalty))
    rise = np.append(rise, np.zeros(stand_ins))

    price = np.full(size, np.median(abs(first)), dtype=complex)
    end_price, active = np.zeros(grid.end_node.shape), np.zeros(grid.end_node.shape, dtype=bool)
    last_cost = np.inf
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_rel = settings.tol_gap_abs = settings.tol_feas = 1e-10
    for _ in range(MAX_ITERATIONS):
        current = abs(grid.currents(voltage))
        if line_limits:
            loading = current / grid.limit
            active |= (loading > ACTIVE_FROM) & (loading >= loading[::-1])
        count = int(active.sum())
        weight = end_price / np.maximum(2 * current, 1e-9)
        curvature = _curvature(grid, voltage, price, weight)[network.unknowns][:, network.unknowns]
        slopes = _current_slopes(grid, voltage, active)[:, network.unknowns]
        rows = sparse.block_array(
            [
                [network.jacobian(voltage), -feeds, sparse.csr_array((feeds.shape[0], count))],
                [slopes, None, -sparse.eye_array(count)],
                [None, sparse.eye_array(len(free), len(first)), None],
                [None, -sparse.eye_array(len(first)), None],
                [None, None, -sparse.eye_array(count)],
            ],
            format="csc",
        )
        missing = network.stacked(fixed - grid.injection(voltage))
        room = grid.limit[active] - current[active]
        bounds = np.concatenate(
            [missing, room, width_mw - below_mw, below_mw, np.zeros(stand_ins + count)]
        )
        hessian = sparse.block_diag(
            [curvature, sparse.diags_array(np.append(rise, np.zeros(count)))]
        )
        answer = clarabel.DefaultSolver(
            sparse.triu(hessian, format="csc"),
            np.concatenate([np.zeros(unknowns), first, np.full(count, penalty)]),
            rows,
            bounds,
            [
                clarabel.ZeroConeT(len(missing)),
                clarabel.NonnegativeConeT(len(bounds) - len(missing)),
            ],
            settings,
        ).solve()
        primal, dual = np.array(answer.x), np.array(answer.z)
        if not np.isfinite(primal.sum() + answer.obj_val):
            return None
        step, taken_mw = primal[:unknowns], primal[unknowns : unknowns + len(free)]
        prices = np.zeros(2 * size)
        prices[network.equations] = dual[: len(missing)]
        price = prices[:size] + 1j * prices[size:]
        end_price[active] = dual[len(missing) : len(missing) + count]

        voltage = network.moved(voltage, network.shortened(step))
        # On large grids the solver ends short of its own accuracy, and its cost jitters.
        accuracy = 1e-8 if answer.status == clarabel.SolverStatus.Solved else JITTER
        size_per_h = max(abs(answer.obj_val), top_price * 1e-3)
        still = abs(answer.obj_val - last_cost) <= accuracy * size_per_h
        last_cost = answer.obj_val
        supplied = feeds @ primal[unknowns : unknowns + len(first)]
        unbalanced = abs(network.stacked(fixed - grid.injection(voltage)) + supplied).sum()
        if still and unbalanced <= 1e-7 * scale_mw:
            p_mw = origin_mw + np.bincount(offers.unit[free], taken_mw, len(fleet))
            if abs(p_mw).max() > 0.99 * reach_mw:
                return None
            breach_mw = primal[unknowns + len(free) :].max(initial=0)
            return Solution(
                fleet.clip(p_mw),
                np.where(grid.energised, price.real, np.nan),
                keeps_limits=bool(breach_mw <= 1e-6 * scale_mw),
                ending=f"Clarabel {answer.status}" * (accuracy == JITTER),
            )
    return None


class CentralOptimal(WholeGrid):
    keeps = ("line_limits",)

    def solve(self, grid: Grid, voltage: Phasors, fixed: Phasors, p_mw: Floats) -> Solution | None:
        return least_cost(grid, self.fleet, voltage, fixed, self.options.line_limits)
