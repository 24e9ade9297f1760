"""The hook through which a network simulator carries the agents' bytes."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

from ..model.errors import InputError, shown
from . import rounds
from .network import Network
from .pacing.links import Links
from .population import Population
from .transport import Frame, Transport


class Channel(ABC):
    """Carries messages between neighbours. Pass a subclass as `channel`.

    Agents are named by their bus, or by a negative number if they sit inside a device.
    Times count the rounds that were run, at `round_time_s` each.
    """

    @abstractmethod
    def send(self, time_s: float, sender: int, receiver: int, data: bytes) -> None:
        """Called for each message, or each piece of one, at the start of a round."""

    @abstractmethod
    def receive(self, time_s: float) -> Iterable[tuple[int, int, bytes]]:
        """Called at the round's end: the sender, receiver and data of all that has arrived."""


class Courier(ABC):
    """Runs rounds in which messages do not go straight from agent to agent."""

    def __init__(self, network: Network, population: Population) -> None:
        self._network = network
        self._population = population

    @abstractmethod
    def _carry(self, now: int) -> None:
        """Sends the agents' packets of this round, and hands them what arrives in it."""

    def run(self, last_round: int) -> None:
        network = self._network
        population = self._population
        while (now := network.counted("round")) < last_round and not population.all_rest:
            self._carry(now)
            population.take_turns()
            network.traffic["round"] += 1


class PacedCourier(Courier):
    """For built-in links with a bandwidth or a latency. Their frames never become bytes."""

    def __init__(self, network: Network, population: Population) -> None:
        super().__init__(network, population)
        self._links = Links(population, network.pace, may_be_slow=False)
        self._twins = network.wires["twin"]
        self._packets = self._links.receivers["packet"]

    def _carry(self, now: int) -> None:
        self._links.send(now)
        arrivals = self._links.unload(now)
        arrivals["port"] = self._twins[arrivals["port"]]
        served = self._links.take(now, arrivals)
        rounds.receive_all(self._population.neighbours, served, self._packets[served])


class ChannelCourier(Courier):
    def __init__(self, channel: Channel, network: Network, population: Population) -> None:
        super().__init__(network, population)
        self._channel = channel
        self._transport = Transport(population, network.pace, may_be_slow=True)
        names = network.names
        self._ends = list(
            zip(names[network.owner].tolist(), names[network.peer].tolist(), strict=True)
        )
        self._port_of = {ends: port for port, ends in enumerate(self._ends)}

    def _through(self, now: int, frames: list[Frame]) -> list[tuple[int, bytes]]:
        channel = self._channel
        round_s = self._network.pace.round_time_s
        for _, own, data in frames:
            channel.send(now * round_s, *self._ends[own], data)
        arrivals = []
        for item in channel.receive((now + 1) * round_s):
            match item:
                case (sender, receiver, bytes() | bytearray() as data):
                    if (port := self._port_of.get((receiver, sender))) is None:
                        self._network.traffic["dropped"] += 1
                    else:
                        arrivals.append((port, bytes(data)))
                case _:
                    raise InputError(
                        f"{type(channel).__name__}.receive gave {shown(item)}. "
                        "Give tuples of sender, receiver and bytes."
                    )
        return arrivals

    def _carry(self, now: int) -> None:
        frames = self._transport.outgoing(now)
        self._transport.incoming(now, self._through(now, frames))
