"""Watches all agents at once. It judges, records and may end a run, but sets nothing."""

import math
from collections import deque

import numpy as np

from ...agents.algorithm import Algorithm
from ...algorithms.paper import Paper
from ...central.simple import LambdaIteration
from ...model.arrays import Floats, Ints, sum_by
from ...model.grid import Grid, components
from ...model.method import Reading
from ...model.units import Fleet
from ...model.wording import as_typed
from ...runtimes.network import Network
from ...runtimes.sites import Sites
from ...settings import Options

ROUNDS_BETWEEN_LOOKS = 11  # odd, so that a swing from one round to the next shows
# The way to the first result is sampled this many times for each tenfold of rounds.
SAMPLES_PER_DECADE = 40
NEVER = 2**62
SWINGS = 12
# The later swings must be at least this share of the earlier ones to count as lasting.
LASTING = 0.95


def is_cheapest(grid: Grid, fleet: Fleet, options: Options, reading: Reading, p_mw: Floats) -> bool:
    """Whether these outputs meet the reading's need at equal incremental cost."""
    iteration = LambdaIteration(grid, fleet, options)
    best_mw, tolerance_mw = iteration.propose(reading, p_mw).p_mw, iteration.tolerance_mw(reading)
    cost, least = fleet.cost_per_h(p_mw), fleet.cost_per_h(best_mw)
    is_met = abs(sum_by(grid.island[fleet.node], best_mw - p_mw, 0)).sum() <= tolerance_mw
    return bool(is_met and cost.sum() - least.sum() <= options.tolerance * abs(least).sum())


class OscillationWatch:
    """Tells a lasting oscillation from a dying one."""

    def __init__(self) -> None:
        self._peaks_mw: deque[float] = deque(maxlen=2 * SWINGS + 1)

    def sees_oscillation(self, mismatch_mw: float, tolerance_mw: float) -> bool:
        peaks = self._peaks_mw
        if abs(mismatch_mw) <= tolerance_mw:
            return False
        if peaks and peaks[-1] * mismatch_mw > 0:
            peaks[-1] = max(peaks[-1], mismatch_mw, key=abs)
        else:
            peaks.append(mismatch_mw)
        if len(peaks) <= 2 * SWINGS:
            return False
        sizes = [abs(peak) for peak in peaks]
        earlier, later = sorted(sizes[:SWINGS]), sorted(sizes[SWINGS:-1])
        return later[SWINGS // 2] >= LASTING * earlier[SWINGS // 2]

    @property
    def extremes_mw(self) -> tuple[float, float]:
        recent = list(self._peaks_mw)[SWINGS:]
        return min(recent), max(recent)


class Monitor:
    def __init__(
        self, algorithm: type[Algorithm], sites: Sites, network: Network, options: Options
    ) -> None:
        self._sites, self._network, self._options = sites, network, options
        # Other algorithms may swing for long, and yet converge.
        self._watches_swings = algorithm is Paper and not options.rounds
        self._watch, self._demand_mw = OscillationWatch(), math.nan
        self._first = network.counts()
        self._trace: list[tuple] | None = None if options.stepped else []
        self._next_sample = 1

    def begin(self, fleet: Fleet, tolerance_mw: float) -> None:
        self._fleet, self._tolerance_mw = fleet, tolerance_mw
        demand_mw = self._sites.buses["demand_mw"].sum()
        if not (
            self._options.rounds_in_a_step and abs(demand_mw - self._demand_mw) <= tolerance_mw
        ):
            self._watch, self._demand_mw = OscillationWatch(), demand_mw

    def _rounds(self) -> int:
        return self._network.counted("round") - self._first["round"]

    def rounds_to_next_look(self) -> int:
        rounds = NEVER
        if self._watches_swings and not self._options.rounds_in_a_step:
            rounds = ROUNDS_BETWEEN_LOOKS - self._rounds() % ROUNDS_BETWEEN_LOOKS
        return rounds if self._trace is None else min(rounds, self._next_sample - self._rounds())

    def _unmet_mw(self) -> Floats:
        return self._sites.need_mw - self._sites.outputs_mw()

    def look(self) -> tuple[str, str] | None:
        """A status and its explanation, if going on is of no use."""
        rounds = self._rounds()
        if self._trace is not None and (rounds >= self._next_sample or self._sites.all_rest):
            self._sample()
        is_due = self._options.rounds_in_a_step or rounds % ROUNDS_BETWEEN_LOOKS == 0
        if not (self._watches_swings and is_due):
            return None
        active = self._sites.buses["_is_active"]
        if not self._watch.sees_oscillation(self._unmet_mw()[active].sum(), self._tolerance_mw):
            return None
        gain = self._options.gain or 1 / np.bincount(self._groups()).max()
        smaller = float(f"{gain / 4:.2g}")
        low_mw, high_mw = self._watch.extremes_mw
        return "oscillating", (
            f"the paper's rule is in oscillation, with a mismatch between {low_mw:.4g} and "
            f"{high_mw:.4g} MW. Try a smaller gain ({as_typed('gain', smaller)}) or the method "
            "'optimal'"
        )

    def _sample(self) -> None:
        assert self._trace is not None
        rounds, sites = self._rounds(), self._sites
        later = round(rounds * 10 ** (1 / SAMPLES_PER_DECADE))
        self._next_sample = max(self._next_sample, rounds + 1, later)
        sent, own = (self._network.counted(n) - self._first[n] for n in ("bytes", "own_bytes"))
        cost_per_h = float(self._fleet.cost_per_h(sites.unit_outputs_mw()).sum())
        self._trace.append((rounds, sent, float(self._unmet_mw().sum()), cost_per_h, own))

    def take_trace(self) -> list[tuple]:
        """Rounds, bytes, mismatch and cost so far. After this, no more is sampled."""
        trace, self._trace = self._trace or [], None
        return trace

    def _groups(self) -> Ints:
        network = self._network
        working = network.working(self._sites.buses["_is_active"])
        pairs = np.array([network.owner[working], network.peer[working]])
        return components(len(self._sites.buses), pairs)

    def prices_agree(self) -> bool:
        """Within each group of agents that can reach each other."""
        price, group = self._sites.output("price"), self._groups()
        lowest, highest = np.full((2, group.max() + 1), np.nan)
        np.fmin.at(lowest, group, price)
        np.fmax.at(highest, group, price)
        size = np.fmax(np.fmax(highest, -lowest), 1e-3)
        return not (highest - lowest > self._options.tolerance * size).any()

    def has_converged(self) -> bool:
        """Whether each group agrees, and meets its need as far as it can."""
        buses, group, output_mw = self._sites.buses, self._groups(), self._sites.outputs_mw()
        unmet_mw, down_mw, up_mw = (
            np.bincount(group, values * buses["_is_active"])
            for values in (
                self._unmet_mw(),
                buses["min_mw"] - output_mw,
                buses["max_mw"] - output_mw,
            )
        )
        is_spent = abs(unmet_mw).sum() > self._tolerance_mw
        is_met = abs(np.clip(unmet_mw, down_mw, up_mw)).sum() <= self._tolerance_mw
        return bool(is_met and (is_spent or self.prices_agree()))
