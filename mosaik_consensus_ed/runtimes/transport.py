"""Between the agents of a process and whatever carries their bytes."""

import functools
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from . import wire
from .network import Pace
from .pacing import encoding, receiver
from .pacing.frames import BRIEF, FRAME, PIECE
from .pacing.links import NEVER, Links
from .population import Population

Frame = tuple[int, int, bytes]
"""The round at whose end it arrives, the sender's port, and the bytes."""


class Transport:
    def __init__(self, population: Population, pace: Pace, may_be_slow: bool) -> None:
        """`may_be_slow` is for links of which only the agents can find out."""
        self._population = population
        self._may_be_slow = may_be_slow
        self._links = Links(population, pace, may_be_slow)
        self._decoders: dict[int, encoding.Decoder] = defaultdict(encoding.Decoder)
        # By port: the last round with a frame in, and the last two with a whole packet out.
        ports = len(population.wires)
        self._heard = [-2] * ports
        self._sent = [-2] * ports
        self._sent_before = [-2] * ports

    def _whole(self, now: int, port: int, head: wire.Head, parts: list[bytes]) -> bytes:
        if self._sent[port] < now:
            self._sent_before[port] = self._sent[port]
            self._sent[port] = now
        has_missed = self._may_be_slow and self._heard[port] < now - 1
        return wire.encode(head, parts, has_missed)

    def outgoing(self, now: int) -> list[Frame]:
        """At the start of a round."""
        self._links.send(now)
        frames = self._links.unload(NEVER)
        part_of = functools.cache(functools.partial(wire.part_of, self._population.store.numbers))
        encoded = []
        columns = frames[["kind", "port", "round", "content", "packet"]].tolist()
        for at, (kind, port, due, content, packet) in enumerate(columns):
            if kind == PIECE:
                data = encoding.encode_piece(frames[at], part_of(content))
            elif kind == BRIEF:
                data = encoding.encode_brief(frames[at])
            else:
                data = self._whole(now, port, packet[:5], list(map(part_of, packet[5:])))
            encoded.append((due, port, data))
        return encoded

    def _assembled(self, now: int, arrivals: list[tuple[int, bytes]]) -> list[wire.Arrival]:
        """The packets that these pieces and briefs make whole."""
        frames = np.zeros(len(arrivals), FRAME.dtype)
        frames["port"] = [port for port, _ in arrivals]
        is_sound = np.zeros(len(arrivals), bool)
        for at, (port, data) in enumerate(arrivals):
            if self._decoders[port].decode(data, frames[at]):
                is_sound[at] = True
                self._heard[port] = now
        self._population.traffic["dropped"] += (~is_sound).sum()
        packets = []
        for port in self._links.take(now, frames[is_sound]).tolist():
            decoder = self._decoders[port]
            end = self._links.receivers[port]
            if packet := decoder.packet_of(end):
                packets.append((port, packet))
            else:
                self._population.traffic["dropped"] += 1
            if len(decoder.pieces) > receiver.MOST_BEGUN:
                decoder.keep_only(receiver.remembered_parts(end))
        return packets

    def incoming(self, now: int, arrivals: Iterable[tuple[int, bytes]]) -> None:
        """At its end, by port. What is no frame is dropped and counted."""
        packets = []
        others = []
        for port, data in arrivals:
            if packet := wire.decode(data):
                packets.append((port, packet))
                self._heard[port] = now
                was_sent = now - 1 in (self._sent[port], self._sent_before[port])
                if was_sent and wire.has_missed(data):
                    self._links.is_paced[port] = True
            else:
                others.append((port, data))
        if others:
            packets += self._assembled(now, others)
        self._population.receive(packets)
