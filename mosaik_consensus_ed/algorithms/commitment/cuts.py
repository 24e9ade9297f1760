"""The cuts at one agent: their prices at its bus, and its own constant in each.

`__init__.py` explains a *cut*, a *trial* and the *rent*. In each interval, the cuts that tell the
cost come first, and then those that tell a breach in MW. A *system row* is a limit on a sum over
all units. Arrays are by interval, and then by cut.
"""

from typing import NamedTuple

import numpy as np

from ...agents.compiled import Rows
from ...model.arrays import Flags, Floats
from ...problem.shapes import MOST_SYSTEM_ROWS
from .units import CUT

# So many cuts lie above the centre's prices, and as many below. The nearest is this share of the
# typical price away, and the farthest this multiple of the dearest marginal cost.
_SHIFTS = 15
_NEAREST_SHARE = 4e-3
_FARTHEST_MULTIPLE = 2.0
# These shares of the typical price shift further cuts, which have one price for all buses and none
# on the system rows. They hold where another schedule relieves a limit.
_FLAT_SHARES = np.array([-0.2, -0.05, 0.0, 0.05, 0.2])
# A MW of imbalance counts as so many of any other breach.
_IMBALANCE_WEIGHT = 3.0
# A trial's prices above this multiple of the dearest marginal cost hold a penalty.
PENALTY_MULTIPLE = 8.0


class Prices(NamedTuple):
    """The prices of one cut in each interval, at one agent."""

    mean: Floats
    """The grid's mean price, which is the same at all agents."""
    offset: Floats
    """What the agent's bus pays beyond that."""
    rent: Floats
    """The agent's part of the rent."""
    rows: Floats
    """By interval and system row."""

    @classmethod
    def flat(cls, price: Floats) -> "Prices":
        """One price for all buses, and none on the rows."""
        return cls(price, 0 * price, 0 * price, np.zeros((len(price), MOST_SYSTEM_ROWS)))

    def scaled(self, factor: Floats) -> "Prices":
        """The same prices times a factor for each interval, which leaves a cut valid."""
        mean, offset, rent, rows = self
        return Prices(mean * factor, offset * factor, rent * factor, rows * factor[:, None])

    def plus(self, price: Floats | float) -> "Prices":
        """The same prices, with this much more at every bus."""
        return self._replace(mean=self.mean + price)


class Trial(NamedTuple):
    """What one agent keeps of a trial."""

    prices: Prices
    largest_price: Floats
    """The largest size of any bus's or row's price."""
    is_unbalanced: Flags
    is_broken: Flags
    """Whether it is unbalanced, or breaks the limit of a line or of a system row."""
    cost: Floats
    """That of the agent's own units, without their starts."""
    is_on: Flags
    """By unit and interval, as is `p_mw`."""
    p_mw: Floats


class Needs(NamedTuple):
    """What one agent adds to the right sides of the balance and of the system rows."""

    need_mw: Floats
    rows: Floats
    """By interval and system row: its demand's term, and at the root less the row's limit."""
    slacks: Floats
    """At the root, 1 where a unit must run that can be the slack, and else 0."""


class Cuts:
    """A set of cuts that is put together one by one. Call `close` after the last."""

    def __init__(self, needs: Needs) -> None:
        self._needs = needs
        self._columns: list[tuple[Prices, Floats, float]] = []
        self._zeros = np.zeros(len(needs.need_mw))
        self._ones = np.ones(len(needs.need_mw))
        self.cost_count = 0
        self.ramp_trials: dict[int, Trial] = {}
        """By cut: the trial from whose outputs the units' ramps count, where it was unbalanced."""

    def add_cost(self, prices: Prices) -> None:
        self._columns.append((prices, self._ones, 0.0))
        self.cost_count += 1

    def add_breach(self, prices: Prices, slack_price: float = 0.0) -> None:
        self._columns.append((prices, self._zeros, slack_price))

    def add_breach_of(self, trial: Trial) -> None:
        """Add a cut for the intervals in which a trial has broken a limit.

        It is the cut at that trial's prices, which hold a penalty, less the trial's own cost. Over
        the largest price, that is about the breach in MW.
        """
        if trial.is_unbalanced.any():
            self.ramp_trials[len(self._columns)] = trial
        factor = trial.is_broken / np.where(trial.is_broken, trial.largest_price, 1.0)
        prices = trial.prices._replace(rent=trial.prices.rent + trial.cost)
        self._columns.append((prices.scaled(factor), factor, 0.0))

    def close(self) -> "Cuts":
        """Make `rows`, which has a `CUT` for each, and `constants`."""
        needs = self._needs
        all_prices, cost_weights, slack_prices = zip(*self._columns, strict=True)
        # Each of these is by cut, and then by interval.
        mean, offset, rent, row_prices = map(np.array, zip(*all_prices, strict=True))
        price = mean + offset
        constants = price * needs.need_mw - rent
        constants += np.einsum("cir,ir->ci", row_prices, needs.rows)
        constants += np.array(slack_prices)[:, None] * needs.slacks
        self.constants = np.ascontiguousarray(constants.T)
        self.rows: Rows = np.empty(self.constants.shape, CUT)
        by_cut = self.rows.T
        by_cut["price"] = price
        by_cut["row_prices"] = row_prices
        by_cut["cost_weight"] = cost_weights
        self.rows["slack_price"] = slack_prices
        return self

    def narrow_mw(self, unit: int, ramp_mw: float) -> Floats | None:
        """The lows and the highs that a unit's ramp leaves it in each cut. None if it has no ramp.

        Where a trial was unbalanced, its outputs in the interval before were as helpful as they
        could be. So in that trial's cut, a unit that ran in both can move only a ramp from there.
        """
        if ramp_mw == np.inf or not self.ramp_trials:
            return None
        narrow_mw = np.multiply.outer([-np.inf, np.inf], np.ones(self.rows.shape))
        for cut, trial in self.ramp_trials.items():
            is_on = trial.is_on[unit]
            intervals = 1 + np.flatnonzero(trial.is_unbalanced[1:] & is_on[1:] & is_on[:-1])
            narrow_mw[:, intervals, cut] = trial.p_mw[unit, intervals - 1] + [[-ramp_mw], [ramp_mw]]
        return narrow_mw


class Scales(NamedTuple):
    """The sizes of the grid's figures, which the root tells all agents."""

    typical_price: float
    top_price: float
    """The dearest marginal cost."""
    demand_mw: float


def cuts_around(
    centre: Prices, trials: list[Trial], needs: Needs, scales: Scales, row_count: int
) -> Cuts:
    """The cuts for a search near the schedule that has the prices `centre`."""
    cuts = Cuts(needs)
    nearest = _NEAREST_SHARE * scales.typical_price
    distances = np.geomspace(nearest, _FARTHEST_MULTIPLE * scales.top_price, _SHIFTS)
    for shift in (0.0, *distances, *-distances):
        cuts.add_cost(centre.plus(shift))
    for shift in _FLAT_SHARES * scales.typical_price:
        cuts.add_cost(Prices.flat(centre.mean + shift))
    most_price = PENALTY_MULTIPLE * scales.top_price
    for trial in trials:
        cuts.add_cost(trial.prices.scaled(most_price / np.maximum(trial.largest_price, most_price)))

    nothing = Prices.flat(np.zeros(len(centre.mean)))
    cuts.add_breach(nothing)
    cuts.add_breach(nothing, slack_price=_IMBALANCE_WEIGHT * scales.demand_mw)
    for sign in (1, -1):
        cuts.add_breach(nothing.plus(sign * _IMBALANCE_WEIGHT))
    for row in np.eye(MOST_SYSTEM_ROWS)[:row_count]:
        # The row at the units' lowest outputs, and the row if each MW of demand counts in it.
        for price in (0.0, 1.0):
            cuts.add_breach(nothing._replace(rows=nothing.rows + row).plus(price))
    for trial in trials:
        if trial.is_broken.any():
            cuts.add_breach_of(trial)
    return cuts.close()
