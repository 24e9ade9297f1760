"""The default runtime: all agents in this process, a round at a time."""

import numpy as np

from ..agents.algorithm import Algorithm
from ..model.arrays import Flags, Floats
from .areas import population_for
from .channel import Channel, ChannelCourier, Courier, PacedCourier
from .network import Network
from .sites import Sites


class Batched:
    def __init__(
        self, algorithm: type[Algorithm], sites: Sites, network: Network, channel: Channel | None
    ) -> None:
        self._sites, self._network, self._edition = sites, network, sites.edition
        is_direct = channel is None and not network.pace.is_limited
        self.population = population_for(algorithm)(
            algorithm,
            sites.buses,
            sites.shelves,
            network.first_port,
            network.wires,
            network.traffic,
            len(sites.buses),
            sites.parameters,
            1 + int(network.wires["delay"].max(initial=0)) if is_direct else 0,
        )
        self._courier: Courier | None = None
        if channel is not None:
            self._courier = ChannelCourier(channel, network, self.population)
        elif network.pace.is_limited:
            self._courier = PacedCourier(network, self.population)
        self.dead = np.zeros(len(sites.buses), dtype=bool)
        """The agents whose process has ended."""

    @property
    def live(self) -> Flags:
        """By port: whether its agent takes the link to work."""
        return self.population.live

    def run(self, rounds: int) -> None:
        """That many, or until all agents rest."""
        sites, population = self._sites, self.population
        if self._edition != sites.edition:
            self._edition = sites.edition
            population.take(sites.shelves)
        population.boot(sites.is_expected)
        (self._courier or population).run(self._network.counted("round") + rounds)

    def remembered(self, name: str) -> Floats:
        return self.population.remembered(name)

    def commit_proposals(self) -> None:
        self.population.commit_proposals()

    def close(self) -> None:
        pass
