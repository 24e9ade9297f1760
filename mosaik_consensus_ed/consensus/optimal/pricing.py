"""The root's search for the prices that meet every constraint.

This is Newton's method on the dual of the linearised dispatch. Each query asks for the gradient
and Hessian at one favourite point of a line, and for the slope at a fixed number of probes on it.
"""

from ...model.method import OVERLOAD_PENALTY
from ..compiled import Record, compiled
from .programme import solve
from .state import COMMIT, PRICES, PROBES

# The price at which the search gives up on the balance, as a multiple of the overload penalty.
SCARCITY = 100.0
PRECISION = 1e-9
MAX_WAVES = 400
# One step moves at most this share of the power that flows, so that the power flow can follow.
LONGEST_STEP = 0.4


@compiled
def price_cap(chair: Record, k: int) -> float:
    return chair.top_price * OVERLOAD_PENALTY * (SCARCITY if k == 0 else 1.0)


@compiled
def spread_probes(order: Record, low: float, high: float, favourite: float) -> None:
    order.kind, order.probes, order.favourite = PRICES, PROBES, favourite
    for probe in range(PROBES):
        order.steps[probe] = low + (high - low) * probe / (PROBES - 1)


@compiled
def _newton_step(order: Record, report: Record, chair: Record, qp: Record) -> float:
    """Leave the step from the favourite in `qp.solution`; return the worst unmet constraint."""
    unmet_mw = 0.0
    for k in range(order.constraints):
        price = order.prices[k] + order.favourite * order.direction[k]
        cap = price_cap(chair, k) if k == 0 or order.watched[k] >= 0 else 0.0
        qp.lower[k] = min(0.0, (-cap if k == 0 else 0.0) - price)
        qp.upper[k] = max(0.0, cap - price)
        qp.pull[k] = report.gradient[k]
        if abs(qp.upper[k] if qp.pull[k] > 0 else qp.lower[k]) > 1e-13 * chair.top_price:
            unmet_mw = max(unmet_mw, abs(qp.pull[k]))
        for other in range(k + 1):
            qp.matrix[k, other] = qp.matrix[other, k] = report.hessian[k * (k + 1) // 2 + other]
        qp.matrix[k, k] += 1e-11 * (qp.matrix[k, k] + order.throughput_mw / chair.top_price)
    solve(qp, order.constraints)
    return unmet_mw


@compiled
def _move_to_favourite(order: Record) -> None:
    for k in range(order.constraints):
        order.prices[k] += order.favourite * order.direction[k]
        order.direction[k] = 0.0
    order.probes, order.favourite = 0, 0.0


@compiled
def _narrow(order: Record, report: Record, chair: Record) -> bool:
    """Close in on the best point of the line, unless the favourite is near enough to it."""
    slope, curvature = 0.0, 0.0
    for k in range(order.constraints):
        slope += report.gradient[k] * order.direction[k]
        for other in range(k + 1):
            term = report.hessian[k * (k + 1) // 2 + other] * order.direction[other]
            curvature += term * order.direction[k] * (1 if other == k else 2)
    if order.constraints > 1 and curvature > 0 and abs(slope) <= 0.01 * chair.first_slope:
        return False
    for probe in range(1, PROBES):
        before, after = report.slopes[probe - 1], report.slopes[probe]
        if before > 0 >= after:
            low, high = order.steps[probe - 1], order.steps[probe]
            if high - low <= 1e-13 * high:
                return False
            best = order.favourite + slope / curvature if curvature > 0 else -1.0
            if not low < best < high:
                best = low + (high - low) * before / (before - after)
            spread_probes(order, low, high, best)
            return True
    return False


@compiled
def search(order: Record, report: Record, chair: Record, qp: Record) -> None:
    """Turn the answer to one query into the next query, or into the order to commit."""
    chair.waves += 1
    met = _newton_step(order, report, chair, qp) <= PRECISION * order.throughput_mw
    length = 0.0
    for k in range(order.constraints):
        length += abs(qp.solution[k])
    # If no supply curve bends within the step, the step is exact and needs no check.
    exact = length <= report.margin
    done = met or exact or chair.waves > MAX_WAVES
    if not done and order.probes > 0 and _narrow(order, report, chair):
        return
    _move_to_favourite(order)
    if done:
        order.kind, order.failed = COMMIT, not (met or exact)
        order.share = min(1.0, LONGEST_STEP * order.throughput_mw / (report.moved_mw + 1e-12))
        if exact and not met:
            for k in range(order.constraints):
                order.prices[k] += qp.solution[k]
        return
    chair.first_slope = 0.0
    for k in range(order.constraints):
        order.direction[k] = qp.solution[k]
        chair.first_slope += qp.solution[k] * report.gradient[k]
    order.kind, order.probes, order.favourite, order.steps[0] = PRICES, PROBES, 1.0, 0.0
    for probe in range(1, PROBES):
        order.steps[probe] = 4.0 ** (probe + 1 - PROBES)
