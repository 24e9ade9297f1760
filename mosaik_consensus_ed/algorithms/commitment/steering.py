"""How the root steers the chains of one search, with the terms of `__init__.py` and `chains.py`.

A chain goes through these stages, one or more waves each:

    KICK      It is a copy of the best chain, or goes on from itself, and gets one or two kicks.
    ANSWER    The other units answer, while the penalty on a breach rises from a drawn one.
    IMPROVE   All units may move, under the full penalty, until none gains.
"""

from typing import NamedTuple

import numpy as np

from ...model.arrays import Floats
from .chains import ANSWER, BEST, CHAINS, IMPROVE, KICK, Order

# A kick is followed by a second one with this probability.
_SECOND_KICK_SHARE = 0.3
# The others answer a kick for so many waves.
_ANSWER_WAVES = 2
# A chain's first penalty is the typical price times 10 to a power between these. In each wave it
# grows by this factor, and after the answers it is the full one.
_FIRST_PENALTY_POWERS = (-0.7, 2.0)
_PENALTY_GROWTH = 4.0
# A chain that ends within this share of the temperature above the best one goes on from itself.
_WANDERING_SHARE = 0.25
# A schedule whose cost is within this share of the bound is good enough. The cuts understate a
# cost, so a chain must come within the second share of that gap.
ENOUGH_GAP = 2e-3
_MODEL_SHARE = 0.75
# A kick has found nothing unless the best chain gains this share of the cost by it.
_FRUITFUL_SHARE = 5e-5
# A gain below this share of the cost is none.
_LEAST_GAIN_SHARE = 1e-6
# The temperature is this share of the gap between the best cost and the bound, and at least this
# share of the cost.
_TEMPERATURE_SHARE = 0.25
_LEAST_TEMPERATURE_SHARE = 1e-5


def is_near_bound(cost: float, bound: float, share: float = 1.0) -> bool:
    """Whether a schedule's cost is good enough, or within a share of what would be."""
    return cost - bound <= share * ENOUGH_GAP * abs(bound)


class Sizes(NamedTuple):
    """The sizes that a search counts in."""

    typical_price: float
    cost: float
    """The size of a plan's cost."""
    full_penalty: float
    """For a MW of breach. The least breach that counts then outweighs any cost."""
    bound: float


class Steering:
    """The root's state of each chain. It makes each order from the result of the last."""

    def __init__(
        self, sums: Floats, sizes: Sizes, repair_waves: int, random: np.random.Generator
    ) -> None:
        """`sums` are those that the chains begin with. Their penalty rises for `repair_waves`."""
        self._sizes = sizes
        self._random = random
        self._best_score = np.inf
        self._fruitless = -CHAINS
        """How many kicks in a row have led to no better chain."""
        self._waves_left = np.full(CHAINS, repair_waves)
        """By chain: the waves until it gets the full penalty."""
        self._actions = np.full(CHAINS, ANSWER if repair_waves else IMPROVE)
        self._penalties = np.full(CHAINS, sizes.full_penalty)
        if repair_waves:
            self._penalties = self._first_penalties(CHAINS) / _PENALTY_GROWTH ** (
                repair_waves - _ANSWER_WAVES
            )
        self._has_begun = np.zeros(CHAINS, dtype=bool)
        """By chain: whether it has been improved to its end at least once."""
        self.order = self._order(sums, np.arange(CHAINS + 1))

    def is_done(self, patience: float) -> bool:
        """Whether each chain has been repaired, and so many kicks in a row have found nothing."""
        is_good_enough = is_near_bound(self._best_score, self._sizes.bound, _MODEL_SHARE)
        is_exhausted = self._fruitless >= patience or not patience
        return bool(self._has_begun.all() and (is_exhausted or is_good_enough))

    def _first_penalties(self, count: int) -> Floats:
        return self._sizes.typical_price * 10 ** self._random.uniform(*_FIRST_PENALTY_POWERS, count)

    @property
    def _temperature(self) -> float:
        gap = min(self._best_score - self._sizes.bound, self._sizes.cost)
        return max(_TEMPERATURE_SHARE * gap, _LEAST_TEMPERATURE_SHARE * self._sizes.cost)

    def _order(self, change: Floats, sources: np.ndarray) -> Order:
        least_gain = np.array(_LEAST_GAIN_SHARE * self._sizes.cost)
        return Order(
            change,
            sources,
            self._actions.copy(),
            self._penalties.copy(),
            least_gain,
            np.array(self._temperature),
        )

    def take(self, change: Floats, merits: Floats, scores: Floats) -> None:
        """Make the next order, from a wave's proposals and the cost and breach after them."""
        is_kicked = self._actions == KICK
        is_at_end = (self._actions == IMPROVE) & (merits <= 0)
        is_answering = self._actions == ANSWER
        self._waves_left -= is_answering
        self._penalties[is_answering] *= _PENALTY_GROWTH
        is_answered = is_answering & (self._waves_left == 0)
        self._actions[is_answered] = IMPROVE
        self._penalties[is_answered] = self._sizes.full_penalty

        is_kicked &= self._random.random(CHAINS) >= _SECOND_KICK_SHARE
        self._actions[is_kicked] = ANSWER
        self._waves_left[is_kicked] = _ANSWER_WAVES
        self._penalties[is_kicked] = self._first_penalties(is_kicked.sum())

        sources = np.arange(CHAINS + 1)
        if is_at_end.any():
            cost, breach_mw = scores
            self._conclude(is_at_end, cost + self._sizes.full_penalty * breach_mw, sources)
        self.order = self._order(change, sources)

    def _conclude(self, is_at_end: np.ndarray, scores: Floats, sources: np.ndarray) -> None:
        """Keep the best of the chains that have ended, and have each begin again with a kick."""
        self._has_begun |= is_at_end
        self._fruitless += is_at_end.sum()
        best = np.where(is_at_end, scores, np.inf).argmin()
        if scores[best] < self._best_score - _LEAST_GAIN_SHARE * self._sizes.cost:
            if scores[best] < self._best_score - _FRUITFUL_SHARE * self._sizes.cost:
                self._fruitless = min(self._fruitless, 0)
            self._best_score = scores[best]
            sources[BEST] = best
        leeway = _WANDERING_SHARE * self._temperature * self._random.exponential(size=CHAINS)
        is_dropped = is_at_end & (scores > self._best_score + leeway)
        sources[:CHAINS][is_dropped] = sources[BEST]
        self._actions[is_at_end] = KICK
