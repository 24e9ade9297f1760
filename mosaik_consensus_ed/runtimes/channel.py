"""The hook through which a network simulator carries the agents' bytes."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable

from ..model.errors import InputError, shown
from .network import Network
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


class Courier:
    """Runs rounds in which messages are bytes: for a channel, or for links that take time."""

    def __init__(self, channel: Channel | None, network: Network, population: Population) -> None:
        self._channel, self._network, self._population = channel, network, population
        self._transport = Transport(population, network.pace, may_be_slow=channel is not None)
        names = network.names
        self._ends = list(
            zip(names[network.owner].tolist(), names[network.peer].tolist(), strict=True)
        )
        self._port_of = {ends: port for port, ends in enumerate(self._ends)}
        self._twins = network.wires["twin"].tolist()
        self._in_flight: dict[int, list[tuple[int, bytes]]] = defaultdict(list)

    def _through(self, channel: Channel, now: int, frames: list[Frame]) -> list[tuple[int, bytes]]:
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

    def run(self, last_round: int) -> None:
        network, population = self._network, self._population
        while (now := network.counted("round")) < last_round and not population.all_rest:
            frames = self._transport.outgoing(now)
            if self._channel is not None:
                self._transport.incoming(now, self._through(self._channel, now, frames))
            else:
                for due, port, data in frames:
                    self._in_flight[due].append((self._twins[port], data))
                self._transport.incoming(now, self._in_flight.pop(now, []))
            population.take_turns()
            network.traffic["round"] += 1
