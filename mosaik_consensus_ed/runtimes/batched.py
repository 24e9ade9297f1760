"""The default runtime, `batched`: all agents in this process, a round at a time.

The agents work on the very arrays that `LocalViews` fills, so nothing is copied to them or back.

A *runtime* calls the agents and carries their messages. In a *round*, each agent sends once to each
neighbour. A *population* is the agents that one process runs. A *port* is one agent's end of a
link. An agent *rests* when it waits for the next *reading*, the meters' values from one power flow.
An agent *commits* an output when it makes that its units' setpoints.
"""

import numpy as np

from ..agents.algorithm import Algorithm
from ..model.arrays import Flags, Floats
from .areas import population_for
from .channel import Channel
from .indirect import ChannelRounds, IndirectRounds, PacedRounds
from .local_views import LocalViews
from .network import Network
from .population import Population


class Batched:
    """Runs all agents as one population, on the built-in links or through a user's channel."""

    def __init__(
        self,
        algorithm: type[Algorithm],
        views: LocalViews,
        network: Network,
        channel: Channel | None,
    ) -> None:
        self._views = views
        self._network = network
        self._edition = views.edition
        """The `edition` of the views' tables that the population has. It rises when they change."""
        is_direct = channel is None and not network.pace.is_limited
        longest_delay = int(network.wires["delay"].max(initial=0))
        self.population = population_for(algorithm)(
            algorithm,
            views.buses,
            views.tables,
            network.first_port,
            network.wires,
            network.traffic,
            agent_count=len(views.buses),
            parameters=views.parameters,
            flight_rounds=1 + longest_delay if is_direct else 0,
        )
        self._rounds: Population | IndirectRounds
        if is_direct:
            self._rounds = self.population
        elif channel is None:
            self._rounds = PacedRounds(network, self.population)
        else:
            self._rounds = ChannelRounds(channel, network, self.population)
        self.dead = np.zeros(len(views.buses), dtype=bool)
        """By agent: whether its process has ended. In this runtime, none ever has."""

    @property
    def live(self) -> Flags:
        """By port: whether its agent takes the link to work."""
        return self.population.live

    def run(self, rounds: int) -> None:
        """Start the agents that must start, and run so many rounds or until all agents rest."""
        views = self._views
        if self._edition != views.edition:
            self._edition = views.edition
            self.population.use_tables(views.tables)
        self.population.boot(views.is_expected)
        self._rounds.run(self._network.counted("round") + rounds)

    def remembered(self, name: str) -> Floats:
        """By agent: the number of this name in its memory, or NaN if it has none."""
        return self.population.remembered(name)

    def commit_proposals(self) -> None:
        """Have each agent that is still at work commit what it proposes, as its rounds are over."""
        self.population.commit_proposals()

    def close(self) -> None:
        """Do nothing, as this runtime has no processes to end."""
