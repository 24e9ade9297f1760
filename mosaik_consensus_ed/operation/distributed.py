"""A distributed algorithm as a method: readings go to the agents, and their commits come back."""

from typing import Protocol

import numpy as np

from ..agents.algorithm import Algorithm
from ..model.arrays import Flags, Floats
from ..model.grid import Grid
from ..model.method import Method, Proposal, Reading, Setup
from ..model.units import Fleet
from ..runtimes.network import Network
from ..runtimes.sites import Sites
from .monitor import Monitor
from .requirements import check_costs


class Runtime(Protocol):
    @property
    def live(self) -> Flags:
        """By port: whether its agent takes the link to work."""

    @property
    def dead(self) -> Flags:
        """The agents whose process has ended."""

    def run(self, rounds: int) -> None:
        """That many, or until all agents rest."""

    def close(self) -> object: ...


class Distributed(Method):
    def __init__(
        self,
        algorithm: type[Algorithm],
        grid: Grid,
        fleet: Fleet,
        setup: Setup,
        network: Network,
        sites: Sites,
        runtime: Runtime,
    ) -> None:
        super().__init__(grid, fleet, setup)
        self.algorithm, self.network, self.sites, self.runtime = algorithm, network, sites, runtime
        self.balances_estimated_losses = not algorithm.stops_itself
        self._most_rounds = int(algorithm.most_rounds * network.slowdown)
        self.monitor = Monitor(algorithm, sites, network, setup)

    def update(self, grid: Grid, fleet: Fleet) -> None:
        super().update(grid, fleet)
        check_costs(self.algorithm, fleet)
        self.sites.describe(grid, fleet)

    def propose(self, reading: Reading, p_mw: Floats) -> Proposal:
        sites, network, monitor = self.sites, self.network, self.monitor
        stepped_rounds, tolerance_mw = self.setup.rounds_per_step, self.tolerance_mw(reading)
        sites.hand_over(reading, p_mw)
        monitor.begin(self.fleet, reading, tolerance_mw)
        most = stepped_rounds or self._most_rounds
        last, failure = network.counted("round") + most, None
        all_rest = sites.all_rest
        while not (failure or all_rest) and (left := last - network.counted("round")):
            self.runtime.run(min(left, monitor.rounds_to_next_look()))
            failure, all_rest = monitor.look(), sites.all_rest
        committed_mw, price = sites.setpoints_mw(), sites.output("price")
        reactive = sites.output("_committed_mvar"), sites.output("_committed_vm_pu")
        if stepped_rounds and not self.algorithm.stops_itself:
            agree = monitor.prices_agree() and abs(committed_mw - p_mw).sum() <= tolerance_mw
            lags = not monitor.has_converged()
            return Proposal(committed_mw, price, bool(agree), failure, lags, *reactive)
        if not (stepped_rounds or failure or all_rest):
            failure = "not-settled", f"the agents still disagreed after {most:,} rounds"
        elif not stepped_rounds and sites.output("_has_given_up", False).any():
            failure = "not-settled", "the agents found no prices that they could agree on"
        is_content = bool(sites.output("_is_content", True).all())
        return Proposal(committed_mw, price, is_content, failure, not all_rest, *reactive)

    def unheard(self) -> Flags:
        """The ports of links that work, but which an agent has given up."""
        return self.network.working(self.sites.buses["_is_active"]) & ~self.runtime.live

    def mismatch_estimate_mw(self) -> Floats | None:
        estimate_mw = self.sites.output("estimate_mw")
        return None if np.isnan(estimate_mw).all() else estimate_mw

    def close(self) -> None:
        self.runtime.close()
