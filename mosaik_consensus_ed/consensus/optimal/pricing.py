"""The root's search for the prices that meet every constraint.

This is Newton's method on the dual of the linearised dispatch. Each query asks for the gradient
and Hessian at one favourite point of a line, and for the slope at a fixed number of probes on it.
"""

from functools import cache

import numpy as np

from ...model.arrays import Floats, Ints
from ...model.method import OVERLOAD_PENALTY
from ..compiled import Record
from .programme import minimise
from .state import COMMIT, MAX_COLUMNS, PRICES, PROBES

# The price at which the search gives up on the balance, as a multiple of the overload penalty.
SCARCITY = 100.0
PRECISION = 1e-9
# A bend only shapes the step, so it may be off by this many times as much as a constraint.
BEND_SLACK = 1e3
MAX_WAVES = 400
_EVEN = np.linspace(0.0, 1.0, PROBES)
_GEOMETRIC = np.append(0.0, 4.0 ** np.arange(2 - PROBES, 1))


@cache
def _triangle(size: int) -> Ints:
    """Where each cell of a symmetric matrix is in a report."""
    row, column = np.indices((size, size))
    larger = np.maximum(row, column)
    return larger * (larger + 1) // 2 + np.minimum(row, column)


def spread_probes(order: Record, low: float, high: float, favourite: float) -> None:
    order["kind"], order["probes"], order["favourite"] = PRICES, PROBES, favourite
    order["steps"] = low + (high - low) * _EVEN


class PriceSearch:
    def __init__(self, top_price: float, give: float) -> None:
        """`give` is the MW by which a bend yields for each unit of its price."""
        self.top_price, self.give = top_price, give
        self.overload_price = top_price * OVERLOAD_PENALTY
        self.scarcity_price = self.overload_price * SCARCITY
        self._waves, self._first_slope = 0, 0.0

    def _bounds(self, order: Record, size: int) -> tuple[Floats, Floats]:
        count = order["constraints"]
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        lower[0], upper[0] = -self.scarcity_price, self.scarcity_price
        if count > 1:
            lower[1:count], upper[1:count] = (
                0,
                self.overload_price * (order["watched"][1:count] >= 0),
            )
        return lower, upper

    def answer(self, order: Record, report: Record) -> None:
        """Turn the answer to one query into the next query, or into the order to commit."""
        self._waves += 1
        count, size = int(order["constraints"]), int(order["constraints"] + order["bends"])
        prices, direction = order["prices"][:size], order["direction"][:size]
        favourite, throughput_mw = prices + order["favourite"] * direction, order["throughput_mw"]
        gradient, hessian = report["gradient"][:size].copy(), report["hessian"][_triangle(size)]
        gradient[count:] -= self.give * favourite[count:]
        diagonal = hessian.reshape(-1)[:: size + 1]
        diagonal[count:] += self.give
        diagonal += 1e-11 * (diagonal + throughput_mw / self.top_price)
        if not np.isfinite(gradient.sum() + hessian.sum()):
            order["kind"], order["failed"], self._waves = COMMIT, True, 0
            return

        lower, upper = self._bounds(order, size)
        lower, upper = np.minimum(lower - favourite, 0), np.maximum(upper - favourite, 0)
        unmet_mw = abs(gradient) * (np.where(gradient > 0, upper, -lower) > 1e-13 * self.top_price)
        unmet_mw[count:] /= BEND_SLACK
        met = unmet_mw.max() <= PRECISION * throughput_mw
        step = np.zeros(size) if met else minimise(hessian, gradient, lower, upper)
        # If no supply curve bends within the step, the step is exact and needs no check.
        found = met or abs(step).sum() <= report["margin"]
        done = found or self._waves > MAX_WAVES
        if not done and order["probes"] and self._narrow(order, report, gradient, hessian):
            return
        if done:
            prices[:], order["direction"] = favourite + step, np.zeros(MAX_COLUMNS)
            order["kind"], order["failed"], order["probes"], order["favourite"] = (
                COMMIT,
                not found,
                0,
                0,
            )
            self._waves = 0
        else:
            prices[:], direction[:], self._first_slope = favourite, step, step @ gradient
            order["kind"], order["probes"], order["favourite"], order["steps"] = (
                PRICES,
                PROBES,
                1,
                _GEOMETRIC,
            )

    def _narrow(self, order: Record, report: Record, gradient: Floats, hessian: Floats) -> bool:
        """Close in on the best point of the line, unless the favourite is near enough to it."""
        count, size, steps = order["constraints"], len(gradient), order["steps"]
        direction = order["direction"][:size]
        slope, curvature = gradient @ direction, direction @ hessian @ direction
        if size > 1 and abs(slope) <= 0.01 * self._first_slope:
            return False
        bends = direction[count:]
        slopes = report["slopes"] - self.give * (
            order["prices"][count:size] @ bends + steps * (bends @ bends)
        )
        for probe in np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0))[:1]:
            (low, high), (before, after) = steps[probe : probe + 2], slopes[probe : probe + 2]
            if high - low > 1e-13 * high:
                best = order["favourite"] + slope / curvature
                if not low < best < high:
                    best = low + (high - low) * before / (before - after)
                spread_probes(order, low, high, best)
                return True
        return False
