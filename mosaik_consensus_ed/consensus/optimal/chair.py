"""What the root decides when a wave's sums reach it. It sees sums and extremes, nothing else."""

import math

import numpy as np

from ..compiled import Record
from .mixing import Mixer
from .pricing import PriceSearch, spread_probes
from .state import BEGIN, BENDS, CENSUS, COMMIT, FACTORS, GAINS, MAX_CONSTRAINTS, PAUSE, PRICES

# Stiffness stands for the curvature of the losses that no bend describes. It is the difference in
# price that moves a node across its whole range in one step. These are shares of a typical price.
FIRST_STIFFNESS = 0.3
LEAST_STIFFNESS = 1e-5
BLIND_STIFFNESS = 100.0
# Damps a new bend, which a step that taught little would otherwise blow up.
BEND_DAMPING = 0.2
# Bends that foretold this multiple of the true curvature are forgotten. A new one would be built
# from their error, and make it grow.
MISLEADING = 2.0
# How far one step may move the units, as shares of the power that flows.
FIRST_REACH, LEAST_REACH = 0.05, 0.01
# Loss factors soar near voltage collapse, so no step should change one by much more than this.
SAFE_FACTOR_CHANGE = 0.1
# A wave that passes factors lasts at least this many ticks.
SHORTEST_WAVE = 12
# The gains are found anew after a cycle whose factors took more waves than this.
QUICK_SAMPLES = 6
# A branch end with no price stops being watched when it is this far below its limit.
RELEASE = -0.2


class Chair:
    """What an agent remembers while it is the root. It starts from the census."""

    def __init__(
        self, order: Record, report: Record, minimises_losses: bool, line_limits: bool
    ) -> None:
        low, high, mean = -1.0, 1.0, 0.0
        if report["range_mw"] > 0:
            low, high = report["lowest_price"], report["highest_price"]
            mean = report["range_value"] / report["range_mw"]
        top_price = max(abs(low), abs(high), 1e-3)
        present = report["output_value"] / max(report["output_mw"], 1e-12)
        self.typical_price = (
            present if present > 1e-6 * top_price else max(abs(mean), 1e-3 * top_price)
        )
        self._height, self._line_limits = int(report["height"]), line_limits
        self._stiffness, self._reach = FIRST_STIFFNESS * self.typical_price, FIRST_REACH
        self._bends_learnt = 0
        order["throughput_mw"] = max(report["throughput_mw"], 1e-3)
        order["self_reliant"] = report["border"] != 0 and report["slacks"] == 0
        self.search = PriceSearch(top_price, order["throughput_mw"] / self.typical_price)
        self._mixer, self._limits_reach = Mixer(), False
        if minimises_losses:
            # Until there are loss factors, only share out the change in demand.
            order["stiffness"], order["prices"][0] = BLIND_STIFFNESS * top_price, present
        else:
            order["prices"][0], order["direction"][0] = low, high - low
            spread_probes(order, 0.0, 1.0, (mean - low) / (high - low))

    def decide(self, order: Record, report: Record, is_forecast: bool) -> int:
        """Rewrite the order. Returns the ticks that it needs to reach everyone."""
        answered, order["learns"] = order["kind"], False
        if answered == CENSUS:
            order["kind"] = BEGIN
            return self._height + 1  # agents rewrite this order as they obey it
        if answered == COMMIT:
            order["kind"] = PAUSE
        elif answered == GAINS:
            if not _watch(order, report):
                order["kind"], order["sample"] = FACTORS, 0
            order["stiffness"] = self._stiffness
        else:
            order["throughput_mw"] = max(order["throughput_mw"], report["throughput_mw"])
            if answered == PRICES or (
                self._mixer.factors_are_good(order, report) and not self._learn(order, report)
            ):
                self.search.answer(order, report)
            if order["kind"] == COMMIT:
                reach_mw = self._reach * order["throughput_mw"]
                # A change in demand has to be met in full.
                order["share"] = (
                    1 if is_forecast else min(1, reach_mw / (report["moved_mw"] + 1e-12))
                )
        if order["kind"] in (FACTORS, GAINS):
            return max(self._height, SHORTEST_WAVE - self._height)
        return self._height

    def _learn(self, order: Record, report: Record) -> bool:
        """Learn from how prices bent over the last step. Returns whether to ask again."""
        order["keeps_gains"] = order["sample"] <= QUICK_SAMPLES and not self._line_limits
        stepped_mw, bend = report["stepped_mw"], report["bend"]
        if report["stride"] <= 0 or report["demand_moved_mw"] > 0.1 * stepped_mw:
            return False
        stepped = stepped_mw / order["throughput_mw"]
        safe = stepped * SAFE_FACTOR_CHANGE / max(report["loss_change"], 1e-12)
        self._reach = min(1.0, max(self._reach, 4 * stepped), max(safe, LEAST_REACH))
        if abs(order["prices"][0]) > self.search.scarcity_price / 2:
            return False  # prices at their cap say nothing of ordinary ones

        # A bend u adds ½·(u·step)²/give to the cost. The new one makes up what the others missed.
        give, slot = self.search.give, self._bends_learnt % BENDS
        projections = report["projections"].copy()
        projections[order["bends"] :] = 0
        unexplained = bend - projections @ projections / give
        projections[slot] = 0
        known = projections @ projections / give
        fade, weight = 0.5, 0.0
        if known > MISLEADING * bend > 0:
            fade, weight, unexplained = 0.0, math.sqrt(give / bend), bend
        elif bend > 0:
            fade = math.sqrt(min(1.0, bend / known)) if known > 0 else 1.0
            weight = math.sqrt(give / (max(bend - known, 0) + BEND_DAMPING * bend))
        estimate = max(
            unexplained / report["stride"],
            self._stiffness / 3,
            LEAST_STIFFNESS * self.typical_price,
        )
        order["stiffness"] = self._stiffness = min(
            estimate, BLIND_STIFFNESS * self.search.top_price
        )
        self._bends_learnt += 1
        order["kind"], order["learns"], order["bends"] = (
            PRICES,
            True,
            min(self._bends_learnt, BENDS),
        )
        order["slot"], order["fade"], order["weight"] = slot, fade, weight
        order["projections"] = projections * fade / give
        return True


def _watch(order: Record, report: Record) -> bool:
    """Give the nominated branch ends a constraint each. Returns whether any is new."""
    watched, prices, excess = order["watched"], order["prices"], report["gradient"]
    count, added = int(order["constraints"]), False
    released = 1 + np.flatnonzero((prices[1:count] <= 0) & (excess[1:count] < RELEASE))
    watched[released], watched[count:] = -1, -1
    for nominee in report["nominee"][report["nominee_excess"] > 0]:
        # An empty place, or else that of the unpriced end with the most room.
        room = np.where(prices[:MAX_CONSTRAINTS] <= 0, -excess[:MAX_CONSTRAINTS], 0)
        room[watched < 0] = np.inf
        slot = 1 + room[1:].argmax()
        if room[slot] > 0:
            watched[slot], prices[slot], excess[slot], added = nominee, 0, 1, True
    prices[np.flatnonzero(watched[1:] < 0) + 1] = 0
    order["constraints"] = 1 + np.flatnonzero(watched >= 0).max(initial=0)
    return added
