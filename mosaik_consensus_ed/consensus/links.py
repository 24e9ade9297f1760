"""The communication network: who hears whom, and when.

A link has a *port* at each of its two agents. The network only says which of the peer's messages,
by the round it was sent in, is the newest to have reached a port. Methods look up its content.
"""

from typing import NamedTuple

import numpy as np

from ..model.arrays import Flags, Ints
from .compiled import Record, Table, compiled, entry_point

PORT = np.dtype(
    [
        ("peer", "i4"),
        ("twin", "i4"),  # the peer's port on the same link
        ("up", "?"),
        ("live", "?"),  # the agent's belief, from silence alone
        ("newest", "i8"),
        ("heard_at", "i8"),
        ("mean_gap", "f8"),
    ],
    align=True,
)
# A peer is given up after this many of its usual gaps between messages, and as many rounds again.
PATIENCE = 16


class Wires(NamedTuple):
    first_port: Ints
    ports: Table
    in_flight: Ints
    """By (arrival round modulo the longest delay + 1, port): when the message was sent."""
    active: Flags
    loss: float
    seed: int


class Links:
    def __init__(
        self, node_count: int, pairs: Ints, loss: float = 0.0, delay: int = 0, seed: int = 0
    ) -> None:
        pairs = pairs[:, pairs[0] != pairs[1]]
        self._node_count = node_count
        self._keys = np.unique([self._key(*pairs), self._key(*pairs[::-1])])
        self.owner, self.peer = np.divmod(self._keys, node_count)
        ports = np.zeros(len(self._keys), PORT)
        ports["peer"], ports["twin"] = self.peer, self.port_between(self.peer, self.owner)
        ports["up"] = True
        self.wires = Wires(
            np.searchsorted(self.owner, np.arange(node_count + 1)),
            ports,
            np.full((delay + 1, len(ports)), -1),
            np.ones(node_count, dtype=bool),
            float(loss),
            seed,
        )
        self.delay = delay
        self.round = self.messages = self.numbers = 0
        self.forget(self.wires.active)

    def _key(self, owner: Ints, peer: Ints) -> Ints:
        return owner * self._node_count + peer

    def port_between(self, owner: Ints, peer: Ints) -> Ints:
        """The owner's port to the peer, or -1 where they have no link."""
        wanted = self._key(owner, peer)
        return np.where(np.isin(wanted, self._keys), np.searchsorted(self._keys, wanted), -1)

    def forget(self, agents: Flags) -> None:
        """These agents start afresh, expecting to hear from every peer."""
        ports, theirs = self.wires.ports, agents[self.owner]
        ports["live"][theirs] = True
        ports["newest"][theirs] = -1
        ports["heard_at"][theirs] = self.round - 1
        ports["mean_gap"][theirs] = 1.0

    def count(self, rounds: int, numbers: int) -> None:
        self.round += rounds
        self.messages += rounds * int(np.count_nonzero(self.wires.active[self.owner]))
        self.numbers += numbers

    def working(self) -> Flags:
        """The ports that messages can reach."""
        active = self.wires.active
        return self.wires.ports["up"] & active[self.owner] & active[self.peer]


@compiled
def _uniform(seed: int, port: int, now: int, draw: int) -> float:
    """A number in [0, 1) that depends on its arguments alone (SplitMix64's finaliser)."""
    bits = np.uint64(0)
    for part in (seed, port, 2 * now + draw):
        bits += np.uint64(part) + np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
    return float(bits >> np.uint64(11)) / 2.0**53


@compiled
def carry(wires: Wires, now: int) -> None:
    """Send one message to every port, and hand over those that are due."""
    slots = len(wires.in_flight)
    perfect = wires.loss == 0 and slots == 1
    for index in range(len(wires.ports)):
        port = wires.ports[index]
        sent = port.up and wires.active[port.peer]
        if perfect:
            due = now if sent else -1
        else:
            if sent and _uniform(wires.seed, index, now, 0) >= wires.loss:
                late = int(_uniform(wires.seed, index, now, 1) * slots)
                wires.in_flight[(now + late) % slots, index] = now
            due = wires.in_flight[now % slots, index]
            wires.in_flight[now % slots, index] = -1
        if due > port.newest:
            if port.live and not perfect:
                port.mean_gap += (now - port.heard_at - port.mean_gap) / 8
            elif not perfect:
                port.mean_gap *= 1.5  # it may have been given up too soon
            port.newest, port.heard_at = due, now


@compiled
def belief_changes(port: Record, now: int) -> bool:
    """Give a silent peer up, or take back one that speaks again."""
    if port.heard_at == now:
        live = True
    else:
        live = port.live and now - port.heard_at <= PATIENCE * (1 + port.mean_gap)
    changed = live != port.live
    port.live = live
    return changed


@entry_point
def beliefs_are_true(wires: Wires) -> bool:
    """For the simulator, which does not stop before the agents have noticed every fault."""
    for agent in range(len(wires.active)):
        if wires.active[agent]:
            for index in range(wires.first_port[agent], wires.first_port[agent + 1]):
                port = wires.ports[index]
                if port.live != (port.up and wires.active[port.peer]):
                    return False
    return True
