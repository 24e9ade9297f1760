"""Turns the packets of one process's agents into bytes, and bytes that arrive into packets.

It stands between a `Population` and whatever carries bytes: a user's channel, or the sockets of
`mango`. A *frame* is what travels in one go: a whole packet as in `wire.py`, or on a paced link a
piece or a brief.

A *packet* is all that an agent sends to one neighbour in one round. A *paced* link sends each
*part* of a packet only once, in *pieces*, and then a *brief* that names the parts; see `pacing/`. A
frame is *sound* if its checksum and its layout are right. A *port* is one agent's end of a link.
"""

import functools
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from . import wire
from .network import Pace
from .pacing import encoding, receiver
from .pacing.frames import BRIEF, FRAME, PIECE
from .pacing.links import LONG_AGO, NEVER, PacedLinks
from .population import Population

OutgoingFrame = tuple[int, int, bytes]
"""The round at whose end a frame arrives, the sender's port, and the frame's bytes."""
IncomingFrame = tuple[int, bytes]
"""The receiver's port, and the bytes that have arrived there."""


class Transport:
    """Encodes and decodes all frames at the ports of one population.

    In each round, call `outgoing` and then `incoming`.
    """

    def __init__(self, population: Population, pace: Pace, may_be_slow: bool) -> None:
        """With `may_be_slow`, the links' speed is unknown, and one that proves slow is paced."""
        self._population = population
        self._may_be_slow = may_be_slow
        self._links = PacedLinks(population, pace, may_be_slow)
        self._decoders: dict[int, encoding.Decoder] = defaultdict(encoding.Decoder)
        """By port."""
        port_count = len(population.wires)
        self._heard_round = [LONG_AGO] * port_count
        """By port: the last round in which a sound frame came in."""
        self._sent_round = [LONG_AGO] * port_count
        """By port: the last round in which a whole packet went out."""
        self._earlier_sent_round = [LONG_AGO] * port_count
        """By port: the last such round before that one."""

    def outgoing(self, now: int) -> list[OutgoingFrame]:
        """At the start of a round: post the agents' packets, and encode the frames that leave."""
        self._links.send(now)
        frames = self._links.unload(NEVER)
        # Many frames have the same part, which is then encoded only once.
        part_of = functools.cache(functools.partial(wire.part_of, self._population.buffer.numbers))
        encoded = []
        columns = frames[["kind", "port", "round", "content", "packet"]].tolist()
        for index, (kind, port, due_round, content, packet) in enumerate(columns):
            if kind == PIECE:
                data = encoding.encode_piece(frames[index], part_of(content))
            elif kind == BRIEF:
                data = encoding.encode_brief(frames[index])
            else:
                parts = list(map(part_of, packet[wire.HEAD_FIELDS :]))
                data = self._encode_whole(now, port, packet[: wire.HEAD_FIELDS], parts)
            encoded.append((due_round, port, data))
        return encoded

    def _encode_whole(self, now: int, port: int, head: Sequence[int], parts: list[bytes]) -> bytes:
        """Encode a whole packet, with a flag if the last round brought nothing from the far end."""
        if self._sent_round[port] < now:
            self._earlier_sent_round[port] = self._sent_round[port]
            self._sent_round[port] = now
        has_missed = self._may_be_slow and self._heard_round[port] < now - 1
        return wire.encode(head, parts, has_missed)

    def incoming(self, now: int, arrivals: Iterable[IncomingFrame]) -> None:
        """At the end of a round: give the agents what has arrived, and count what is unsound."""
        packets = []
        others = []
        for port, data in arrivals:
            if packet := wire.decode(data):
                packets.append((port, packet))
                self._heard_round[port] = now
                sent_rounds = (self._sent_round[port], self._earlier_sent_round[port])
                # A packet that the last round sent and did not deliver shows that the link is slow.
                if now - 1 in sent_rounds and wire.has_missed(data):
                    self._links.is_paced[port] = True
            else:
                others.append((port, data))
        if others:
            packets += self._assemble(now, others)
        self._population.receive(packets)

    def _decode_frames(self, now: int, arrivals: list[IncomingFrame]) -> np.ndarray:
        """Read pieces and briefs into `FRAME`s. Whatever is neither is counted as dropped."""
        frames = np.zeros(len(arrivals), FRAME.dtype)
        frames["port"] = [port for port, _ in arrivals]
        is_sound = np.zeros(len(arrivals), bool)
        for index, (port, data) in enumerate(arrivals):
            if self._decoders[port].decode(data, frames[index]):
                is_sound[index] = True
                self._heard_round[port] = now
        self._population.traffic["dropped"] += (~is_sound).sum()
        return frames[is_sound]

    def _assemble(self, now: int, arrivals: list[IncomingFrame]) -> list[wire.Arrival]:
        """Take pieces and briefs, and return the packets that they make whole."""
        frames = self._decode_frames(now, arrivals)
        packets = []
        for port in self._links.take(now, frames).tolist():
            decoder = self._decoders[port]
            receiving_end = self._links.receivers[port]
            if packet := decoder.packet_of(receiving_end):
                packets.append((port, packet))
            else:
                self._population.traffic["dropped"] += 1
            if len(decoder.pieces) > receiver.MOST_BEGUN:
                decoder.keep_only(receiver.remembered_parts(receiving_end))
        return packets
