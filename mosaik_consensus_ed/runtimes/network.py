"""The communication network: who can reach whom, and what becomes of a packet on its way.

A link has a *port* at each of its two agents, and each port is the other's *twin*. The ports are
numbered by their agent, the *owner*, and then by the agent at the far end, the *peer*. A port's
*wire* is the direction of the link that leaves there. A *packet* is all that an agent sends to one
neighbour in one round.
"""

from typing import NamedTuple

import numpy as np

from ..agents.compiled import Record, inlined
from ..agents.records import record
from ..model.arrays import Flags, Ints

# One direction of a link, as seen from the port at which packets leave.
WIRE = record(
    twin=np.int32,
    peer=np.int32,
    up=bool,
    is_paced=bool,  # the link carries packets in pieces, which `pacing/` counts
    delay=np.int32,  # a packet is late by 0 up to this many rounds
    loss=float,  # the probability that a packet is lost
)
# The counters of traffic that add up over all links. `own_messages` and `own_bytes` count only the
# algorithm's own content, without headers and without what the protocols send.
SUMS = ("messages", "numbers", "bytes", "dropped", "own_messages", "own_bytes")
TRAFFIC = record(
    round=int,  # the number of rounds that have been run
    **dict.fromkeys(SUMS, int),
    largest_bytes=int,  # of any one packet
    seed=int,  # of the draws of loss and delay
)

NO_PORT = -1
"""In place of the port between two agents that have no link."""
LOST = -1
"""In place of the rounds by which a packet is late, if it never arrives."""
# The bits of `Network.turns`: whether a port's agent may send there, and whether it hears there.
SENDS = 1
HEARS = 2

_BITS_PER_BYTE = 8
# The size of a message by which the rounds that a slow link needs are estimated. The estimate
# scales the most rounds that agents get, and delays no packet.
_TYPICAL_MESSAGE_BYTES = 200


class Pace(NamedTuple):
    """How long a round takes, and how fast each direction of each link is."""

    round_time_s: float = 0.02
    bandwidth_bit_s: float | None = None
    latency_s: float = 0.0

    @property
    def is_limited(self) -> bool:
        """Whether links have a bandwidth or a latency, so that a packet may take many rounds."""
        return bool(self.bandwidth_bit_s or self.latency_s)

    def sending_s(self, size_bytes: int) -> float:
        """The time in which so many bytes leave a port."""
        return _BITS_PER_BYTE * size_bytes / self.bandwidth_bit_s if self.bandwidth_bit_s else 0.0


class Network:
    """The links between all agents, and the counters of their traffic."""

    def __init__(
        self, node_count: int, pairs: Ints, loss: float = 0.0, delay: int = 0, seed: int = 0
    ) -> None:
        """Link each pair of agents once, in both directions.

        `node_count` is the number of agents, and `pairs` has the shape (2, pairs). `loss` and
        `delay` are as in `WIRE`.
        """
        pairs = pairs[:, pairs[0] != pairs[1]]
        self._agent_count = node_count
        self._keys = np.unique([self._key(*pairs), self._key(*pairs[::-1])])
        """By port: one number for its owner and its peer, in rising order."""
        self.owner, self.peer = np.divmod(self._keys, node_count)
        self.first_port = np.searchsorted(self.owner, np.arange(node_count + 1))
        """Agent i has the ports from `first_port[i]` up to `first_port[i + 1]`."""
        self.wires = np.zeros(len(self._keys), WIRE.dtype)
        self.wires["peer"] = self.peer
        self.wires["twin"] = self.port_between(self.peer, self.owner)
        self.wires["up"] = True
        self.wires["loss"] = loss
        self.wires["delay"] = delay
        self.traffic = np.zeros(1, TRAFFIC.dtype)
        self.traffic["seed"] = seed
        self.names: Ints = np.arange(node_count)
        """What a user's channel calls each agent."""
        self.pace = Pace()
        self.turns = np.zeros((len(self._keys), 0), np.uint8)
        """The bits `SENDS` and `HEARS`, by port and by each of the graphs that take turns.

        It has no columns if every link always works both ways.
        """

    def _key(self, owner: Ints, peer: Ints) -> Ints:
        return owner * self._agent_count + peer

    def port_between(self, owner: Ints, peer: Ints) -> Ints:
        """Find each owner's port to its peer, or `NO_PORT` where the two have no link."""
        wanted = self._key(owner, peer)
        return np.where(np.isin(wanted, self._keys), np.searchsorted(self._keys, wanted), NO_PORT)

    def take_turns(self, graphs: list[Ints]) -> None:
        """Have the algorithm's messages follow these graphs, one after the other in each step.

        Each graph has pairs of a sender and a receiver.
        """
        ports = np.arange(len(self._keys))
        sends = np.array([np.isin(ports, self.port_between(*pairs)) for pairs in graphs]).T
        if sends.all():
            return
        in_first_graph = sends[:, :1]
        if (sends == in_first_graph).all():
            sends = in_first_graph
        hears = sends[self.wires["twin"]]
        self.turns = (np.where(sends, SENDS, 0) | np.where(hears, HEARS, 0)).astype(np.uint8)

    def counted(self, name: str) -> int:
        """Read one field of `TRAFFIC`."""
        return int(self.traffic[name][0])

    def counts(self) -> dict[str, int]:
        """Read all fields of `TRAFFIC`."""
        return dict(zip(TRAFFIC.dtype.names or (), self.traffic.item(), strict=False))

    def working(self, active: Flags) -> Flags:
        """Mark the ports whose link is up, and has an active agent at each end."""
        return self.wires["up"] & active[self.owner] & active[self.peer]

    @property
    def slowdown(self) -> float:
        """Roughly, the most rounds that a message needs on any link, for its loss and delay."""
        return float(((1 + self.wires["delay"]) / (1 - self.wires["loss"])).max(initial=1))

    @property
    def rounds_per_message(self) -> float:
        """Roughly, the most rounds that a typical message needs, with bandwidth and latency too."""
        pace = self.pace
        travel_s = pace.sending_s(_TYPICAL_MESSAGE_BYTES) + pace.latency_s
        return self.slowdown + travel_s / pace.round_time_s


# A packet's fate is a hash of the seed, the round and the link. So it is the same in every runtime,
# whichever process draws it and in whichever order.


@inlined
def _mixed(bits: np.uint64) -> np.uint64:
    """Scramble 64 bits by one step of the generator SplitMix64, whose constants these are."""
    bits += np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def random_bits_of_round(traffic: Record) -> np.uint64:
    """Draw this round's random bits, which depend on the seed and the round alone."""
    return _mixed(_mixed(np.uint64(traffic.seed)) + np.uint64(traffic.round))


@inlined
def lateness(wire: Record, round_bits: np.uint64) -> int:
    """Draw by how many rounds the packet that leaves on this wire now is late, or `LOST`."""
    bits = _mixed(round_bits + np.uint64(wire.twin))
    # Each half of the bits is a draw from 0 up to 2³².
    loss_draw = np.int64(bits >> np.uint64(32))
    delay_draw = np.int64(bits & np.uint64(0xFFFFFFFF))
    arrives = wire.up and loss_draw >= wire.loss * 2**32
    return int((delay_draw * (wire.delay + 1)) >> 32) if arrives else LOST
