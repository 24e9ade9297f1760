"""The coordinator's search for the prices that meet every constraint.

This is Newton's method on the dual of the linearised dispatch. Each wave asks for the gradient
and Hessian at one favourite point of a line, and for the slope at a fixed number of probes on it.
"""

import numpy as np

from ...agents.compiled import Record, allocating, compiled
from ...model.arrays import Floats
from . import sums
from .broadcasts import columns_of, probe
from .programme import minimise
from .state import COMMIT, PRICES, PROBES

# The price at which the search gives up on the balance, as a multiple of the overload penalty.
SCARCITY = 100.0
PRECISION = 1e-9
# An update only shapes the step, so it may be off by this many times as much as a constraint.
UPDATE_SLACK = 1e3
MAX_WAVES = 400


@compiled
def is_scarce(me: Record) -> bool:
    return abs(me.prices[0]) > SCARCITY * me.told[0].overload_price / 2


@compiled
def spread_probes(told: Record, first: float, last: float, favourite: float) -> None:
    told.kind, told.probes, told.favourite = PRICES, PROBES, favourite
    told.is_geometric, told.first_probe, told.last_probe = False, first, last


@compiled
def _bounds(me: Record, k: int) -> tuple[float, float]:
    told = me.told[0]
    if k == 0:
        return -SCARCITY * told.overload_price, SCARCITY * told.overload_price
    if k < told.constraints:
        return 0.0, told.overload_price * (me.active_set[k] >= 0)
    return -np.inf, np.inf


@compiled
def _narrow(me: Record, slopes: Floats, gradient: Floats, hessian: Floats) -> bool:
    """Close in on the best point of the line, unless the favourite is near enough to it."""
    told, own, direction = me.told[0], me.coordinator[0], me.direction
    slope, curvature, start, rate = 0.0, 0.0, 0.0, 0.0
    for k in range(len(gradient)):
        slope += gradient[k] * direction[k]
        for other in range(len(gradient)):
            curvature += direction[k] * hessian[k, other] * direction[other]
        if k >= told.constraints:
            start += own.scaling * me.prices[k] * direction[k]
            rate += own.scaling * direction[k] ** 2
    if len(gradient) > 1 and abs(slope) <= 0.01 * own.first_slope:
        return False
    for number in range(PROBES - 1):
        low, high = probe(told, number), probe(told, number + 1)
        before, after = (
            slopes[number] - start - rate * low,
            slopes[number + 1] - start - rate * high,
        )
        if before > 0 >= after:
            if high - low <= 1e-13 * high:
                return False
            best = told.favourite + slope / curvature
            if not low < best < high:
                best = low + (high - low) * before / (before - after)
            spread_probes(told, low, high, best)
            return True
    return False


@compiled
def _end_search(me: Record, has_failed: bool) -> None:
    told = me.told[0]
    told.kind, told.failed, told.probes, told.favourite = COMMIT, has_failed, 0, 0.0
    me.coordinator[0].waves = 0
    for k in range(len(me.direction)):
        me.direction[k] = 0.0


@allocating
def search(me: Record, bus: Record) -> bool:
    """Turn one wave's answer into the next question, or into a commit.

    Returns whether the answer was for the very prices that are found.
    """
    told, own, size = me.told[0], me.coordinator[0], columns_of(me.told[0])
    _, slopes, gradient, triangle = sums.vectors(me, bus)
    hessian, favourite = np.empty((size, size)), np.empty(size)
    lower, upper, unmet_mw, whole = np.empty(size), np.empty(size), 0.0, 0.0
    own.waves += 1
    for k in range(size):
        favourite[k] = me.prices[k] + told.favourite * me.direction[k]
        for other in range(k + 1):
            hessian[k, other] = hessian[other, k] = triangle[k * (k + 1) // 2 + other]
            whole += hessian[k, other]
        if k >= told.constraints:
            gradient[k] -= own.scaling * favourite[k]
            hessian[k, k] += own.scaling
        hessian[k, k] += 1e-11 * (hessian[k, k] + told.throughput_mw / own.top_price)
        lowest, highest = _bounds(me, k)
        lower[k], upper[k] = min(lowest - favourite[k], 0.0), max(highest - favourite[k], 0.0)
        if (upper[k] if gradient[k] > 0 else -lower[k]) > 1e-13 * own.top_price:
            slack = UPDATE_SLACK if k >= told.constraints else 1.0
            unmet_mw = max(unmet_mw, abs(gradient[k]) / slack)
        whole += gradient[k]
    if not np.isfinite(whole):
        _end_search(me, True)
        return False

    is_met, length, slope = unmet_mw <= PRECISION * told.throughput_mw, 0.0, 0.0
    step = minimise(hessian, gradient, lower, upper)
    for k in range(size):
        step[k] *= not is_met
        length, slope = length + abs(step[k]), slope + step[k] * gradient[k]
    # If no supply curve bends within the step, the step is exact and needs no check.
    is_found = is_met or length <= -sums.answer(me, bus).negated_margin
    is_over = is_found or own.waves > MAX_WAVES
    if not is_over and told.probes and _narrow(me, slopes, gradient, hessian):
        return False
    for k in range(size):
        me.prices[k], me.direction[k] = favourite[k] + step[k] * is_over, step[k]
    if is_over:
        _end_search(me, not is_found)
    else:
        told.kind, told.probes, told.favourite, told.is_geometric = PRICES, PROBES, 1.0, True
        own.first_slope = slope
    return is_met
