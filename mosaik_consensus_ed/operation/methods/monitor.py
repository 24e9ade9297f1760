"""The monitor, which watches all agents of a distributed method at once.

It sees what no agent can, and is no part of the controller. It samples the agents' progress towards
the run's first result, tells whether the agents have converged, and may end a run that oscillates.
It changes no setpoint. The *mismatch* is the power that is needed, less what the agents have their
units give.

A *reading* is the meters' values from one power flow. In a *round*, every agent sends one message
to each neighbour. An agent's *need* is its demand and its losses. The *gain* is the step size of
the rule of Binetti et al., the method `paper`.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ...agents.algorithm import Algorithm
from ...algorithms.paper import Paper
from ...central.simple import LambdaIteration
from ...model.arrays import Floats, Ints, sum_by
from ...model.fleet import Fleet
from ...model.grid import Grid, components
from ...model.method import Reading
from ...model.wording import as_typed
from ...runtimes.local_views import LocalViews
from ...runtimes.network import Network
from ...settings import Options

# The monitor looks for an oscillation once in this many rounds. The number is odd, so that a
# mismatch that changes its sign in every round shows.
ROUNDS_BETWEEN_LOOKS = 11
# The way to the first result is sampled this many times for each tenfold of rounds.
SAMPLES_PER_DECADE = 40
# More rounds than any run takes.
NEVER = 2**62
# To tell an oscillation, the peaks of this many swings of the mismatch are compared with those of
# as many swings before them.
COMPARED_SWINGS = 12
# If the later swings' median peak is at least this share of the earlier ones', the oscillation is
# taken to last, and the interval ends as "oscillating".
LASTING_SHARE = 0.95
# The advice after an oscillation is to divide the gain by this.
GAIN_REDUCTION = 4
# Prices agree if their spread is a small share of their size. That size counts as at least this, so
# that prices near 0 can agree too.
LEAST_PRICE_SIZE = 1e-3


class Sample(NamedTuple):
    """One point on the agents' way to their first result: a row of convergence.csv."""

    rounds: int
    bytes_sent: int
    mismatch_mw: float
    cost_per_h: float
    algorithm_bytes: int
    """The part of `bytes_sent` that is neither a header nor a protocol's own message."""


def is_cheapest(grid: Grid, fleet: Fleet, options: Options, reading: Reading, p_mw: Floats) -> bool:
    """Whether these outputs meet the reading's need as cheaply as equal incremental cost does."""
    iteration = LambdaIteration(grid, fleet, options)
    best_mw = iteration.propose(reading, p_mw).p_mw
    mismatch_by_island_mw = sum_by(grid.island[fleet.node], best_mw - p_mw, 0)
    is_balanced = abs(mismatch_by_island_mw).sum() <= iteration.tolerance_mw(reading)
    least_cost_per_h = fleet.cost_per_h(best_mw)
    excess_cost_per_h = fleet.cost_per_h(p_mw).sum() - least_cost_per_h.sum()
    is_as_cheap = excess_cost_per_h <= options.tolerance * abs(least_cost_per_h).sum()
    return bool(is_balanced and is_as_cheap)


class OscillationWatch:
    """Tells a lasting oscillation of the mismatch from a dying one.

    A *swing* lasts while the mismatch keeps its sign.
    """

    def __init__(self) -> None:
        self._peaks_mw: deque[float] = deque(maxlen=2 * COMPARED_SWINGS + 1)
        """The peak of each recent swing. The last swing is still going on."""

    def sees_oscillation(self, mismatch_mw: float, tolerance_mw: float) -> bool:
        """Take the present mismatch, and say whether its swings have failed to die down."""
        peaks_mw = self._peaks_mw
        if abs(mismatch_mw) <= tolerance_mw:
            return False
        is_same_swing = bool(peaks_mw) and peaks_mw[-1] * mismatch_mw > 0
        if is_same_swing:
            peaks_mw[-1] = max(peaks_mw[-1], mismatch_mw, key=abs)
        else:
            peaks_mw.append(mismatch_mw)
        if len(peaks_mw) <= 2 * COMPARED_SWINGS:
            return False
        sizes_mw = [abs(peak_mw) for peak_mw in peaks_mw]
        middle = COMPARED_SWINGS // 2
        earlier_median_mw = sorted(sizes_mw[:COMPARED_SWINGS])[middle]
        later_median_mw = sorted(sizes_mw[COMPARED_SWINGS:-1])[middle]
        return later_median_mw >= LASTING_SHARE * earlier_median_mw

    @property
    def extremes_mw(self) -> tuple[float, float]:
        """The lowest and the highest mismatch of the later swings."""
        later_peaks_mw = list(self._peaks_mw)[COMPARED_SWINGS:]
        return min(later_peaks_mw), max(later_peaks_mw)


class Monitor:
    """Looks at all agents between their rounds, to record and to judge.

    Call `begin` for each reading, and then `look` whenever `rounds_to_next_look` have run.
    """

    def __init__(
        self, algorithm: type[Algorithm], views: LocalViews, network: Network, options: Options
    ) -> None:
        self._views = views
        self._network = network
        self._options = options
        # Other algorithms than the rule of Binetti et al. may swing for long, and yet converge.
        self._watches_swings = algorithm is Paper and not options.rounds
        self._oscillation_watch = OscillationWatch()
        self._watched_demand_mw = math.nan
        """The total demand when the present watch began."""
        self._counts_at_start = network.counts()
        self._samples: list[Sample] | None = None if options.stepped else []
        """None while no samples are taken."""
        self._next_sample_round = 1

    def begin(self, fleet: Fleet, tolerance_mw: float) -> None:
        """Begin to watch the rounds that answer a new reading."""
        self._fleet = fleet
        self._tolerance_mw = tolerance_mw
        if not self._watches_swings:
            return
        demand_mw = self._views.buses["demand_mw"].sum()
        is_same_demand = abs(demand_mw - self._watched_demand_mw) <= tolerance_mw
        # With a few rounds for each reading, one oscillation spans many readings.
        if not (self._options.rounds_in_a_step and is_same_demand):
            self._oscillation_watch = OscillationWatch()
            self._watched_demand_mw = demand_mw

    def _counted(self, name: str) -> int:
        """How far one of the network's counters has risen since the monitor was made."""
        return self._network.counted(name) - self._counts_at_start[name]

    def rounds_to_next_look(self) -> int:
        """How many rounds may run before the monitor must look again."""
        rounds = NEVER
        if self._watches_swings and not self._options.rounds_in_a_step:
            rounds = ROUNDS_BETWEEN_LOOKS - self._counted("round") % ROUNDS_BETWEEN_LOOKS
        if self._samples is not None:
            rounds = min(rounds, self._next_sample_round - self._counted("round"))
        return rounds

    def _mismatch_mw(self) -> Floats:
        """By agent: what it needs, less what its units give."""
        return self._views.need_mw - self._views.outputs_mw()

    def look(self) -> tuple[str, str] | None:
        """Take a sample if one is due. Returns a status and its reason if the agents oscillate."""
        rounds = self._counted("round")
        is_sampling = self._samples is not None
        if is_sampling and (rounds >= self._next_sample_round or self._views.all_rest):
            self._take_sample()
        is_due = self._options.rounds_in_a_step or rounds % ROUNDS_BETWEEN_LOOKS == 0
        if not (self._watches_swings and is_due):
            return None
        mismatch_mw = self._mismatch_mw()[self._views.buses["_is_active"]].sum()
        if self._oscillation_watch.sees_oscillation(mismatch_mw, self._tolerance_mw):
            return "oscillating", self._explain_oscillation()
        return None

    def _explain_oscillation(self) -> str:
        """Say how far the mismatch swings, and which gain to try."""
        gain = self._options.gain
        if not gain:  # the default is 1 over the number of agents
            gain = 1 / np.bincount(self._groups()).max()
        smaller_gain = float(f"{gain / GAIN_REDUCTION:.2g}")
        low_mw, high_mw = self._oscillation_watch.extremes_mw
        return (
            f"the paper's rule is in oscillation, with a mismatch between {low_mw:.4g} and "
            f"{high_mw:.4g} MW. Try a smaller gain ({as_typed('gain', smaller_gain)}) or the "
            "method 'optimal'"
        )

    def _take_sample(self) -> None:
        """Note the effort, mismatch and cost so far, and fix the round of the next sample."""
        assert self._samples is not None
        rounds = self._counted("round")
        next_on_log_scale = round(rounds * 10 ** (1 / SAMPLES_PER_DECADE))
        self._next_sample_round = max(self._next_sample_round, rounds + 1, next_on_log_scale)
        sample = Sample(
            rounds=rounds,
            bytes_sent=self._counted("bytes"),
            mismatch_mw=float(self._mismatch_mw().sum()),
            cost_per_h=float(self._fleet.cost_per_h(self._views.unit_outputs_mw()).sum()),
            algorithm_bytes=self._counted("own_bytes"),
        )
        self._samples.append(sample)

    def take_samples(self) -> list[Sample]:
        """Hand over the samples so far, and take no more."""
        samples = self._samples or []
        self._samples = None
        return samples

    def _groups(self) -> Ints:
        """By agent: the number of its *group*, which is all agents that it can reach."""
        network = self._network
        is_working = network.working(self._views.buses["_is_active"])
        pairs = np.array([network.owner[is_working], network.peer[is_working]])
        return components(len(self._views.buses), pairs)

    def agents_agree(self) -> bool:
        """Whether the agents that can reach each other have one price, and no residual is left."""
        if not self._views.output("residual_mw", silent=0.0).sum() <= self._tolerance_mw:
            return False
        price = self._views.output("price")
        group = self._groups()
        lowest = np.full(group.max() + 1, np.nan)
        highest = np.full(group.max() + 1, np.nan)
        np.fmin.at(lowest, group, price)
        np.fmax.at(highest, group, price)
        size = np.fmax(np.fmax(highest, -lowest), LEAST_PRICE_SIZE)
        return not (highest - lowest > self._options.tolerance * size).any()

    def has_converged(self) -> bool:
        """Whether each group of agents meets its need at one price, or can come no nearer to it."""
        buses = self._views.buses
        group = self._groups()
        output_mw = self._views.outputs_mw()

        def by_group(per_agent: Floats) -> Floats:
            return sum_by(group, per_agent * buses["_is_active"], 0)

        mismatch_mw = by_group(self._mismatch_mw())
        room_down_mw = by_group(buses["min_mw"] - output_mw)
        room_up_mw = by_group(buses["max_mw"] - output_mw)
        avoidable_mw = np.clip(mismatch_mw, room_down_mw, room_up_mw)
        does_what_it_can = abs(avoidable_mw).sum() <= self._tolerance_mw
        # Where the units cannot meet the need, there is no price to agree on.
        is_out_of_balance = abs(mismatch_mw).sum() > self._tolerance_mw
        return bool(does_what_it_can and (is_out_of_balance or self.agents_agree()))
