"""What the root decides when a wave's sums reach it. It sees sums and extremes, nothing else."""

import numpy as np

from ..compiled import Record, compiled
from .pricing import search, spread_probes
from .programme import solve
from .state import BEGIN, CENSUS, COMMIT, FACTORS, GAINS, MEMORY, NOMINEES, PAUSE, PRICES, Team

# Stiffness stands for the curvature of the losses. It is the price difference that moves a node
# across its whole range in one step. These are shares of a typical price.
FIRST_STIFFNESS = 0.3
LEAST_STIFFNESS = 1e-5
BLIND_STIFFNESS = 100.0
# A wave that passes factors lasts at least this many ticks.
SHORTEST_WAVE = 12
# Factors are good when a wave changes them by this share of their change since the last cycle,
# kept within the two bounds.
FACTOR_SHARE, FINEST_CHANGE, COARSEST_CHANGE = 0.03, 1e-6, 3e-4
BOLD_SAMPLES, MAX_SAMPLES = 150, 1500
# A branch end with no price stops being watched when it is this far below its limit.
RELEASE = -0.2


@compiled
def _take_census(team: Team, order: Record, report: Record, chair: Record) -> None:
    low, high, mean = -1.0, 1.0, 0.0
    if report.range_mw > 0:
        low, high = report.lowest_price, report.highest_price
        mean = report.range_value / report.range_mw
    chair.height, chair.first_slope = report.height, 0.0
    chair.top_price = max(abs(low), abs(high), 1e-3)
    chair.typical_price = max(abs(mean), 1e-3 * chair.top_price)
    chair.stiffness = FIRST_STIFFNESS * chair.typical_price
    order.throughput_mw = max(report.throughput_mw, 1e-3)
    order.self_reliant = report.border != 0 and report.slacks == 0
    if team.minimises_losses:
        # Without loss factors, only share out the change in demand.
        order.stiffness, order.prices[0] = BLIND_STIFFNESS * chair.top_price, mean
    else:
        order.prices[0], order.direction[0] = low, high - low
        spread_probes(order, 0.0, 1.0, (mean - low) / (high - low))
    order.kind = BEGIN


@compiled
def _watch(order: Record, report: Record, capacity: int) -> bool:
    """Give the nominated branch ends a constraint each. Returns whether any is new."""
    for k in range(1, order.constraints):
        if order.prices[k] <= 0 and report.gradient[k] < RELEASE:
            order.watched[k], order.prices[k] = -1, 0.0
    added = False
    for place in range(NOMINEES):
        if report.nominee_excess[place] <= 0:
            break
        slot, most_room = -1, 0.0
        for k in range(1, capacity):
            if k >= order.constraints or order.watched[k] < 0:
                slot = k
                break
            if order.prices[k] <= 0 and report.gradient[k] < most_room:
                slot, most_room = k, report.gradient[k]
        if slot > 0:
            order.watched[slot], order.prices[slot] = report.nominee[place], 0.0
            order.direction[slot], report.gradient[slot] = 0.0, 1.0
            order.constraints, added = max(order.constraints, slot + 1), True
    while order.constraints > 1 and order.watched[order.constraints - 1] < 0:
        order.constraints -= 1
    return added


@compiled
def _choose_mix(order: Record, report: Record, chair: Record, qp: Record) -> None:
    """The weights, summing to 1, that make the past residuals cancel best."""
    slot, count = order.sample % MEMORY, min(order.sample + 1, MEMORY)
    for past in range(count):
        chair.gram[slot, past] = chair.gram[past, slot] = report.overlaps[past]
    for row in range(count):
        for column in range(count):
            qp.matrix[row, column] = chair.gram[row, column]
        qp.matrix[row, row] += 1e-12 * chair.gram[row, row] + 1e-60
        qp.pull[row], qp.lower[row], qp.upper[row] = 1.0, -np.inf, np.inf
    solve(qp, count)
    total = 0.0
    for past in range(count):
        total += qp.solution[past]
    for past in range(count):
        order.mix[past] = qp.solution[past] / total


@compiled
def _estimate_stiffness(report: Record, chair: Record) -> None:
    """Barzilai and Borwein's estimate, from how prices bent over the last step."""
    if report.stride > 0:
        before = chair.stiffness_before
        estimate = report.bend / report.stride if report.bend > 0 else before / 2
        estimate = min(max(estimate, before / 10), before * 100, BLIND_STIFFNESS * chair.top_price)
        chair.stiffness = max(estimate, LEAST_STIFFNESS * chair.typical_price)


@compiled
def _judge_factors(order: Record, report: Record, chair: Record, qp: Record) -> bool:
    """Whether the factors are good. If they are not, order the next wave."""
    residual = report.overlaps[order.sample % MEMORY]
    if order.sample == 0:
        chair.first_residual = residual
    wanted = min(max(FACTOR_SHARE * report.total_change, FINEST_CHANGE), COARSEST_CHANGE)
    shrunk = order.sample >= 2 and residual <= 0.01 * chair.first_residual
    still = order.sample >= 1 and report.change <= 0.1 * FINEST_CHANGE
    if np.isfinite(residual) and (still or (shrunk and report.change <= wanted)):
        return True
    lost = not residual <= 1e6 * chair.first_residual + 1e-12
    if not order.cautious and (lost or order.sample >= BOLD_SAMPLES):
        order.kind, order.cautious = GAINS, True
    elif order.sample >= MAX_SAMPLES or not np.isfinite(residual):
        order.kind, order.failed = COMMIT, True
    else:
        _estimate_stiffness(report, chair)
        _choose_mix(order, report, chair, qp)
        order.stiffness = chair.stiffness
        order.sample += 1
    return False


@compiled
def decide(team: Team, i: int, now: int) -> None:
    """Rewrite the root's order. `now` is the tick of the frame that will carry it."""
    order, report, chair, qp = team.orders[i], team.reports[i], team.chairs[i], team.programme[0]
    answered = order.kind
    if answered == CENSUS:
        _take_census(team, order, report, chair)
    elif answered == GAINS:
        if not _watch(order, report, team.offsets.shape[1]):
            order.kind, order.sample = FACTORS, 0
        order.stiffness = chair.stiffness_before = chair.stiffness
    elif answered == COMMIT:
        order.kind = PAUSE
    else:
        order.throughput_mw = max(order.throughput_mw, report.throughput_mw)
        if answered == PRICES or _judge_factors(order, report, chair, qp):
            search(order, report, chair, qp)
            if answered == PRICES and team.buses[i].is_forecast:
                order.share = 1.0  # the change in demand has to be met in full
    wait = chair.height
    if order.kind == FACTORS or order.kind == GAINS:
        wait = max(wait, SHORTEST_WAVE - chair.height)
    elif order.kind == BEGIN:
        wait += 1  # agents rewrite this order as they obey it, so the last must have it by then
    if order.kind != PRICES:
        chair.waves = 0
    order.start_tick = now + wait
