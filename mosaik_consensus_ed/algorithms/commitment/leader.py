"""What the root of the tree decides in the commitment, with the terms of `__init__.py`.

The root knows only its own units, and the sums that the waves bring it.
"""

from typing import NamedTuple

import numpy as np

from ...agents.algorithm import LocalView, Memory
from ...model.arrays import Flags, Floats
from ...problem.commitment import Expectation
from ...problem.shapes import MOST_SYSTEM_ROWS
from ...protocols.waves import Rest, Wave, WaveAlgorithm, start_agent
from .bundle import Bundle
from .chains import CHAINS
from .cuts import PENALTY_MULTIPLE, Scales
from .search import SearchingAgent
from .steering import ENOUGH_GAP, Sizes, Steering, is_near_bound
from .survey import Survey
from .trials import NO_TRIAL, TrialSums

# The relaxation ends after so many waves, or when it promises less than this share of the bound.
MOST_RELAXATIONS = 40
LEAST_PROMISE_SHARE = ENOUGH_GAP / 10
# Its prices have no end if the demand cannot be met, so it also ends at this multiple of the
# dearest marginal cost.
UNBOUNDED_MULTIPLE = 1e4
# The repair raises its penalty for so many waves.
REPAIR_WAVES = 3
# The most searches for one plan, each of which ends with a trial.
MOST_SEARCHES = 8
# A search ends after so many kicks in a row that have found nothing, its *patience*. That is this
# many for each interval that is new or broken, since the others have been searched for an earlier
# plan. It lies within the two limits. A later search of the same plan has this share of it.
KICKS_PER_INTERVAL = 6
PATIENCE_RANGE = (24, 180)
LATER_PATIENCE_SHARE = 1 / 3
# An interval counts as new if its powers are this share of the demand from those expected.
LARGE_DRIFT_SHARE = 0.03
# A search also ends after so many waves.
MOST_SEARCH_WAVES = 400
# The sizes of prices and of the demand are at least these. The typical price is also at least this
# share of the dearest marginal cost.
LEAST_PRICE = 1e-3
LEAST_DEMAND_MW = 1e-3
LEAST_TYPICAL_SHARE = 0.01


class Outcome(NamedTuple):
    """What the root keeps of a trial."""

    number: int
    breach_mw: float
    """Summed over the plan. It is 0 if it is within the tolerance."""
    cost: float
    is_broken: Flags
    """By interval."""
    mean_price: Floats
    """By interval. It is NaN where the prices hold a penalty."""


class Leader(SearchingAgent):
    """An agent that can also lead, if it is elected."""

    def __init__(self) -> None:
        super().__init__()
        self._last_point = np.zeros((0, 1 + MOST_SYSTEM_ROWS))
        """By interval: the best prices of the last relaxation, of the balance and of each row."""
        self._last_interval = 0

    def lead(self) -> Wave:
        while True:
            survey = yield from self.survey()
            if survey.committable:
                yield from self._plan(survey)
            yield Rest(is_content=True)

    def _plan(self, survey: Survey) -> Wave:
        """Keep the last schedule, or find a new one."""
        self.bus._planned_cost = np.nan
        self.bus._dual_bound = np.nan
        self._survey = survey
        self._has_trials = not (survey.border or survey.unheard)
        self._size_mw = max(survey.demand_mw.max(), LEAST_DEMAND_MW)
        self._tolerance_mw = self.bus.tolerance * self._size_mw / 2
        reach_mw = 2 * self._size_mw + survey.limited_mw
        (top_price,) = yield from self.prepare(
            survey.border != 0, self._size_mw, reach_mw, survey.needs_slack
        )
        self._top_price = max(float(top_price), LEAST_PRICE)
        self._outcomes: list[Outcome] = []

        last = yield from self._try()
        has_news = survey.broken_rules or Expectation.is_news(survey.drift_mw, survey.demand_mw)
        if survey.strained and last and not last.is_broken[0]:
            (urgency,) = yield from self.find_urgency()
            if urgency:
                yield from self.change_urgently(urgency)
                self._outcomes = []
                last = yield from self._try()
                has_news = True
        if last and not (has_news or last.breach_mw):
            yield from self.conclude(NO_TRIAL, False)
            return
        bound = yield from self._relax(last)
        best = yield from self._improve(last, bound)
        if best and not best.breach_mw:
            if self.bus.is_dc and best is not last:  # its prices tell better which lines bind
                bound = max(bound, (yield from self._relax(best)))
            self.bus._planned_cost = best.cost
            self.bus._dual_bound = min(bound, best.cost)
        yield from self.conclude(best.number if best else NO_TRIAL, True)

    def _try(self) -> Wave:
        """Have the agents dispatch their schedules. Returns the `Outcome`, or None if it fails."""
        if not self._has_trials:
            return None
        yield from self.propose_trial()
        yield Rest(is_content=False)
        *sums, largest_price = yield from self.report_trial()
        trial = TrialSums(*sums)
        if trial.unsolved:
            return None
        mean_price = trial.price_sum / trial.agents
        is_unbalanced = trial.elastic_mw > self._tolerance_mw
        is_broken = is_unbalanced | (trial.breach_mw > self._tolerance_mw)
        yield from self.keep_trial(mean_price, largest_price, is_unbalanced, is_broken)
        lacks_slack = self._survey.needs_slack & (trial.slacks == 0)
        breach_mw = trial.elastic_mw + trial.breach_mw + trial.level_breach_mw
        breach_mw += lacks_slack * self._size_mw
        outcome = Outcome(
            number=len(self._outcomes),
            breach_mw=breach_mw[breach_mw > self._tolerance_mw].sum(),
            cost=trial.cost,
            is_broken=is_broken,
            mean_price=np.where(
                largest_price > PENALTY_MULTIPLE * self._top_price, np.nan, mean_price
            ),
        )
        self._outcomes.append(outcome)
        return outcome

    def _is_better(self, outcome: Outcome, other: Outcome | None) -> bool:
        """Whether a schedule breaks less than another, or as little and costs less."""
        if other is None:
            return True
        if abs(outcome.breach_mw - other.breach_mw) > self._tolerance_mw:
            return outcome.breach_mw < other.breach_mw
        return outcome.cost < other.cost

    # The relaxation.

    def _first_point(self, trial: Outcome | None) -> Floats:
        """The prices to begin with: the last ones, or else a trial's, or else the dearest cost."""
        point = np.zeros((self._count, 1 + MOST_SYSTEM_ROWS))
        passed = self.bus._interval - self._last_interval
        if passed < len(self._last_point):
            return self._last_point[
                np.minimum(np.arange(self._count) + passed, len(self._last_point) - 1)
            ]
        prices = trial.mean_price if trial else np.full(self._count, np.nan)
        is_known = np.isfinite(prices)
        point[:, 0] = np.where(
            is_known, prices, prices[is_known].max() if is_known.any() else self._top_price / 2
        )
        return point

    def _relax(self, trial: Outcome | None) -> Wave:
        """Raise the dual bound, with the buses' prices apart as in a trial. Returns that bound."""
        yield from self.choose_offsets(trial.number if trial else NO_TRIAL, self._top_price)
        width = 1 + len(self.bus.system_rows)
        first_point = self._first_point(trial)
        self._typical_price = self._typical(first_point)
        bundle = Bundle(
            first_point[:, :width].T.ravel(), (width - 1) * self._count, self._typical_price
        )
        points = bundle.centre[None]
        answer_count = 0
        for _ in range(MOST_RELAXATIONS):
            by_interval = self._by_interval(points)
            bounds, lacking_mw, row_sums = yield from self.relax(
                by_interval[..., 0], by_interval[..., 1:]
            )
            slopes = np.concatenate([lacking_mw[:, None], row_sums.transpose(0, 2, 1)], axis=1)
            bundle.take(points, bounds, slopes[:, :width].reshape(points.shape))
            answer_count += len(points)
            points = bundle.next_points()
            is_unbounded = abs(bundle.centre).max() > UNBOUNDED_MULTIPLE * self._top_price
            if bundle.promised_gain < LEAST_PROMISE_SHARE * abs(bundle.bound) or is_unbounded:
                break
        self._point = self._by_interval(bundle.centre[None])[0]
        self._last_point = self._point.clip(
            -PENALTY_MULTIPLE * self._top_price, PENALTY_MULTIPLE * self._top_price
        )
        self._last_interval = self.bus._interval
        self._typical_price = self._typical(self._last_point)
        self._weights = (
            np.bincount(bundle.answers, bundle.weights, answer_count) + np.finfo(float).tiny
        )
        self._weights /= self._weights.sum()
        return bundle.bound

    def _by_interval(self, points: Floats) -> Floats:
        """The bundle's points, each by interval, with the balance's price and then every row's."""
        given = points.reshape(len(points), -1, self._count).transpose(0, 2, 1)
        return np.pad(given, [(0, 0), (0, 0), (0, 1 + MOST_SYSTEM_ROWS - given.shape[2])])

    def _typical(self, point: Floats) -> float:
        mean_price = min(abs(point[:, 0]).mean(), self._top_price)
        return max(mean_price, LEAST_TYPICAL_SHARE * self._top_price)

    # The repair and the search.

    def _improve(self, last: Outcome | None, bound: float) -> Wave:
        """Search and try in turn. Returns the best outcome, or None if no trial has had one."""
        best = last
        is_new = self._survey.drift_mw > LARGE_DRIFT_SHARE * self._survey.demand_mw
        new_count = (is_new | (last.is_broken if last else True)).sum()
        patience = np.clip(KICKS_PER_INTERVAL * new_count, *PATIENCE_RANGE)
        origins = np.full(CHAINS, NO_TRIAL)
        if last:
            origins[0] = last.number
        # A repair alone comes first, so that the search has a good schedule's prices.
        patiences = [0, patience] + [LATER_PATIENCE_SHARE * patience] * (MOST_SEARCHES - 2)
        for kicks in patiences if self._has_trials else [patience]:
            differences = yield from self._search(best, origins, kicks, bound)
            if differences.all():
                last = yield from self._try()
                if last and self._is_better(last, best):
                    best = last
            elif kicks:
                break
            if best is None or last is None:
                continue
            if not best.breach_mw and is_near_bound(best.cost, bound):
                break
            origins = np.resize([best.number, last.number], CHAINS)
        return best

    def _search(
        self, centre: Outcome | None, origins: Floats, patience: float, bound: float
    ) -> Wave:
        """Run the chains, and have the agents take the best one.

        Returns, for each trial so far, how many agents' schedules differ from it.
        """
        scales = Scales(self._typical_price, self._top_price, self._size_mw)
        prices = self._last_point
        (sums,) = yield from self.open_chains(
            np.array(scales),
            centre.number if centre else NO_TRIAL,
            origins,
            prices[:, 0],
            prices[:, 1:],
            self._weights,
        )
        cost = max(
            abs(bound),
            self._typical_price * self._survey.demand_mw.sum(),
            LEAST_PRICE * LEAST_DEMAND_MW,
        )
        sizes = Sizes(self._typical_price, cost, cost / self._tolerance_mw, bound)
        repair_waves = REPAIR_WAVES if NO_TRIAL in origins else 0
        steering = Steering(sums, sizes, repair_waves, self._random)
        everywhere = np.ones(CHAINS)
        for _ in range(MOST_SEARCH_WAVES):
            change, merits = yield from self.search(everywhere, *steering.order)
            steering.take(change, merits, self._chains.scores(change))
            if steering.is_done(patience):
                break
        (differences,) = yield from self.take_best(everywhere, *steering.order)
        return differences


class Committing(WaveAlgorithm):
    """The agents' choice of which units run."""

    @staticmethod
    def start(me: Memory, bus: LocalView) -> None:
        start_agent(me, Leader)
