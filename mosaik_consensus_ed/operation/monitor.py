"""Watches all agents at once. It judges, records and may end a run, but sets nothing."""

import math

import numpy as np

from ..agents.algorithm import Algorithm
from ..algorithms.paper import Paper
from ..model.arrays import Floats, Ints
from ..model.grid import components
from ..model.method import Reading, Setup
from ..model.units import Fleet
from ..runtimes.network import Network
from ..runtimes.sites import Sites
from .oscillation import OscillationWatch

ROUNDS_BETWEEN_LOOKS = 11  # odd, so that a swing from one round to the next shows
# The way to the first result is sampled this many times for each tenfold of rounds.
SAMPLES_PER_DECADE = 40
NEVER = 2**62


class Monitor:
    def __init__(
        self, algorithm: type[Algorithm], sites: Sites, network: Network, setup: Setup
    ) -> None:
        self._sites, self._network, self._setup = sites, network, setup
        # Other algorithms may swing for long, and yet converge.
        self._watches_swings = algorithm is Paper
        self._watch, self._demand_mw = OscillationWatch(), math.nan
        self._first_round, self._first_bytes = network.counted("round"), network.counted("bytes")
        self._trace: list[tuple] | None = None if setup.rounds_per_step else []
        self._next_sample = 1

    def begin(self, fleet: Fleet, reading: Reading, tolerance_mw: float) -> None:
        self._fleet, self._reading, self._tolerance_mw = fleet, reading, tolerance_mw
        demand_mw = reading.demand_mw.sum()
        if not (self._setup.rounds_per_step and abs(demand_mw - self._demand_mw) <= tolerance_mw):
            self._watch, self._demand_mw = OscillationWatch(), demand_mw

    def _rounds(self) -> int:
        return self._network.counted("round") - self._first_round

    def rounds_to_next_look(self) -> int:
        rounds = NEVER
        if self._watches_swings and not self._setup.rounds_per_step:
            rounds = ROUNDS_BETWEEN_LOOKS - self._rounds() % ROUNDS_BETWEEN_LOOKS
        return rounds if self._trace is None else min(rounds, self._next_sample - self._rounds())

    def _outputs_mw(self) -> Floats:
        """By bus: what is proposed, or else what is committed."""
        proposed_mw = self._sites.output("_proposed_mw")
        return np.where(np.isnan(proposed_mw), self._sites.buses["setpoint_mw"], proposed_mw)

    def _unmet_mw(self) -> Floats:
        return self._reading.demand_mw + self._reading.loss_mw - self._outputs_mw()

    def look(self) -> tuple[str, str] | None:
        """A status and its explanation, if going on is of no use."""
        rounds = self._rounds()
        if self._trace is not None and (rounds >= self._next_sample or self._sites.all_rest):
            self._sample()
        is_due = self._setup.rounds_per_step or rounds % ROUNDS_BETWEEN_LOOKS == 0
        if not (self._watches_swings and is_due):
            return None
        active = self._sites.buses["_is_active"]
        if not self._watch.sees_oscillation(self._unmet_mw()[active].sum(), self._tolerance_mw):
            return None
        gain = self._setup.gain or 1 / np.bincount(self._groups()).max()
        low_mw, high_mw = self._watch.extremes_mw
        return "oscillating", (
            f"the paper's rule is in oscillation, with a mismatch between {low_mw:.4g} and "
            f"{high_mw:.4g} MW. Try a smaller gain (--gain {gain / 4:.2g}) or the method 'optimal'"
        )

    def _sample(self) -> None:
        assert self._trace is not None
        rounds, sites = self._rounds(), self._sites
        later = round(rounds * 10 ** (1 / SAMPLES_PER_DECADE))
        self._next_sample = max(self._next_sample, rounds + 1, later)
        p_mw, proposed_mw = sites.setpoints_mw(), sites.output("_proposed_mw")
        if not np.isnan(proposed_mw).all():
            unit_price = sites.marginal_costs(proposed_mw)[self._fleet.node]
            p_mw = np.where(np.isnan(unit_price), p_mw, self._fleet.output_mw(unit_price))
        sent = self._network.counted("bytes") - self._first_bytes
        cost_per_h = float(self._fleet.cost_per_h(p_mw).sum())
        self._trace.append((rounds, sent, float(self._unmet_mw().sum()), cost_per_h))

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
        return not (highest - lowest > self._setup.tolerance * size).any()

    def has_converged(self) -> bool:
        """Whether each group agrees, and meets its need as far as it can."""
        buses, group, output_mw = self._sites.buses, self._groups(), self._outputs_mw()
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
