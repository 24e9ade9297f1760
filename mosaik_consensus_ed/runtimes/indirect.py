"""Rounds of the runtime `batched` in which packets do not go straight from agent to agent.

That is so on *paced* links, which have a bandwidth or a latency, and with a user's `Channel`. On
all other links, `Population.run` does the rounds, which is faster.

A *packet* is all that an agent sends to one neighbour in one round. A *frame* is what travels in
one go: a whole packet or a share of one, as in `pacing/`. A *port* is one agent's end of a link.
Its *twin* is the port at the other end. A *population* is the agents that one process runs. An
agent *rests* when it waits for the next *reading*, the meters' values from one power flow.
"""

from abc import ABC, abstractmethod

from ..model.errors import InputError, shown
from . import rounds
from .channel import Channel
from .network import Network
from .pacing.links import PacedLinks
from .population import Population
from .transport import IncomingFrame, Transport


class IndirectRounds(ABC):
    """Runs rounds one by one, and leaves it to a subclass how their packets travel."""

    def __init__(self, network: Network, population: Population) -> None:
        self._network = network
        self._population = population

    @abstractmethod
    def _carry(self, now: int) -> None:
        """Send the agents' packets of this round, and hand the agents what arrives in it."""

    def run(self, last_round: int) -> None:
        """Run rounds until their count reaches `last_round`, or until all agents rest."""
        for now in range(self._network.counted("round"), last_round):
            if self._population.all_rest:
                return
            self._carry(now)
            self._population.take_turns()
            self._network.traffic["round"] += 1


class PacedRounds(IndirectRounds):
    """Rounds on built-in links with a bandwidth or a latency, whose frames never become bytes."""

    def __init__(self, network: Network, population: Population) -> None:
        super().__init__(network, population)
        self._links = PacedLinks(population, network.pace, may_be_slow=False)
        self._twins = network.wires["twin"]
        self._received_packets = self._links.receivers["packet"]

    def _carry(self, now: int) -> None:
        """Move each frame that is due to its far end, and deliver the packets that are whole."""
        self._links.send(now)
        frames = self._links.unload(now)
        frames["port"] = self._twins[frames["port"]]  # from the sender's to the receiver's
        ports = self._links.take(now, frames)
        rounds.receive_all(self._population.neighbours, ports, self._received_packets[ports])


class ChannelRounds(IndirectRounds):
    """Rounds in which a user's `Channel` carries every frame as bytes."""

    def __init__(self, channel: Channel, network: Network, population: Population) -> None:
        super().__init__(network, population)
        self._channel = channel
        self._transport = Transport(population, network.pace, may_be_slow=True)
        owner_names = network.names[network.owner].tolist()
        peer_names = network.names[network.peer].tolist()
        self._names_at_port = list(zip(owner_names, peer_names, strict=True))
        """By port: what the channel calls its agent, and the one at the far end."""
        self._port_of = {names: port for port, names in enumerate(self._names_at_port)}

    def _carry(self, now: int) -> None:
        """Give the channel this round's frames, and the agents all that it delivers."""
        round_time_s = self._network.pace.round_time_s
        for _, port, data in self._transport.outgoing(now):
            sender, receiver = self._names_at_port[port]
            self._channel.send(now * round_time_s, sender, receiver, data)
        self._transport.incoming(now, self._receive((now + 1) * round_time_s))

    def _receive(self, time_s: float) -> list[IncomingFrame]:
        """Ask the channel what has arrived. What comes from no neighbour is counted as dropped."""
        arrivals = []
        for item in self._channel.receive(time_s):
            match item:
                case (sender, receiver, bytes() | bytearray() as data):
                    port = self._port_of.get((receiver, sender))
                    if port is None:
                        self._network.traffic["dropped"] += 1
                    else:
                        arrivals.append((port, bytes(data)))
                case _:
                    raise InputError(
                        f"{type(self._channel).__name__}.receive gave {shown(item)}. "
                        "Give tuples of sender, receiver and bytes."
                    )
        return arrivals
