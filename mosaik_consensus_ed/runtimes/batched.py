"""The default runtime: all agents in this process, a round at a time."""

import numpy as np

from ..agents.algorithm import Algorithm
from ..model.arrays import Flags
from .channel import Channel, Courier
from .network import Network
from .population import Population
from .sites import Sites


class Batched:
    def __init__(
        self, algorithm: type[Algorithm], sites: Sites, network: Network, channel: Channel | None
    ) -> None:
        self._sites, self._network, self._edition = sites, network, sites.edition
        self.population = Population(
            algorithm,
            sites.buses,
            sites.shelves,
            network.first_port,
            network.wires,
            network.traffic,
            len(sites.buses),
            0 if channel else 1 + int(network.wires["delay"].max(initial=0)),
        )
        self._courier = channel and Courier(channel, network, self.population)
        self.dead = np.zeros(len(sites.buses), dtype=bool)

    @property
    def live(self) -> Flags:
        return self.population.live

    def run(self, rounds: int) -> None:
        """That many, or until all agents rest."""
        sites, population = self._sites, self.population
        if self._edition != sites.edition:
            self._edition = sites.edition
            population.take(sites.shelves)
        population.boot(sites.is_expected)
        (self._courier or population).run(self._network.counted("round") + rounds)

    def close(self) -> None:
        pass
