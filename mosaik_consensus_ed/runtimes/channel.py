"""The hook through which a network simulator carries the agents' bytes."""

import heapq
import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable

from ..model.errors import InputError
from .network import LOST, Network
from .population import Population


class Channel(ABC):
    """Carries messages between neighbours. Pass a subclass as `channel`.

    Agents are named by their bus, or by a negative number if they sit inside a device.
    Times count the rounds that were run, at `round_time_s` each.
    """

    @abstractmethod
    def send(self, time_s: float, sender: int, receiver: int, data: bytes) -> None:
        """Called for each message at the start of a round."""

    @abstractmethod
    def receive(self, time_s: float) -> Iterable[tuple[int, int, bytes]]:
        """Called at the round's end: the sender, receiver and data of all that has arrived."""


class Courier:
    """The built-in loss and delay come first, and the channel gets what they let pass."""

    def __init__(self, channel: Channel, network: Network, population: Population) -> None:
        self._channel, self._network, self._population = channel, network, population
        names = network.names
        self._ends = list(
            zip(names[network.owner].tolist(), names[network.peer].tolist(), strict=True)
        )
        self._port_of = {ends: port for port, ends in enumerate(self._ends)}
        self._waiting: list[tuple[int, int, int, bytes]] = []
        self._order = itertools.count()

    def _arrivals(self, time_s: float) -> list[tuple[int, bytes]]:
        arrivals = []
        for item in self._channel.receive(time_s):
            match item:
                case (sender, receiver, bytes() | bytearray() as data):
                    if (port := self._port_of.get((receiver, sender))) is None:
                        self._network.traffic["dropped"] += 1
                    else:
                        arrivals.append((port, bytes(data)))
                case _:
                    raise InputError(
                        f"{type(self._channel).__name__}.receive gave {item!r:.60}. "
                        "Give tuples of sender, receiver and bytes."
                    )
        return arrivals

    def run(self, last_round: int) -> None:
        network, population, waiting = self._network, self._population, self._waiting
        while (now := network.counted("round")) < last_round and not population.all_rest:
            population.post()
            for port, late in enumerate(population.late.tolist()):
                if late != LOST:
                    item = now + late, next(self._order), port, population.encoded(port)
                    heapq.heappush(waiting, item)
            while waiting and waiting[0][0] <= now:
                *_, port, data = heapq.heappop(waiting)
                self._channel.send(now * network.round_time_s, *self._ends[port], data)
            population.receive(self._arrivals((now + 1) * network.round_time_s))
            population.take_turns()
            network.traffic["round"] += 1
