"""The hook through which a user's network simulator carries the agents' bytes.

In a *round*, each agent sends once to each neighbour. `indirect.py` has the rounds that call the
hook.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable


class Channel(ABC):
    """Carries messages between neighbours. Pass a subclass as `channel`.

    Agents are named by their bus, or by a negative number if they sit inside a device.
    Times count the rounds that were run, at `round_time_s` each.
    """

    @abstractmethod
    def send(self, time_s: float, sender: int, receiver: int, data: bytes) -> None:
        """Take one message, or one piece of a message, at the start of a round."""

    @abstractmethod
    def receive(self, time_s: float) -> Iterable[tuple[int, int, bytes]]:
        """At the end of a round, give the sender, receiver and data of all that has arrived."""


class TaggedChannel(Channel):
    """Lets one more runtime take turns on a channel, by a tag before each of its messages.

    It drops what arrives without its tag. To the first runtime, a tagged message is unsound.
    """

    def __init__(self, channel: Channel, tag: bytes) -> None:
        self._channel = channel
        self._tag = tag

    def send(self, time_s: float, sender: int, receiver: int, data: bytes) -> None:
        self._channel.send(time_s, sender, receiver, self._tag + data)

    def receive(self, time_s: float) -> Iterable[tuple[int, int, bytes]]:
        for item in self._channel.receive(time_s):
            match item:
                case (sender, receiver, bytes() | bytearray() as data):
                    if data.startswith(self._tag):
                        yield sender, receiver, bytes(data[len(self._tag) :])
                case _:  # the runtime explains what is wrong with it
                    yield item
