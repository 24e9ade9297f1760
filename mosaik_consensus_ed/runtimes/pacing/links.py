"""The links of one process, a round at a time: what leaves, when it arrives, and what is whole.

A link carries whole packets until one is too large, or its far end has missed one. From then on it
is paced. The built-in loss and delay come first, and a link gets what they let pass.
"""

import math

import numpy as np

from ...agents.compiled import Record, Rows, compiled, entry_point
from ...agents.mail import count_of
from ...agents.records import record
from ...model.arrays import Floats, Ints
from ...protocols.synchroniser import PACKET
from .. import wire
from ..network import LOST, Pace
from ..population import Population
from . import encoding, frames, receiver, sender
from .frames import FRAME, PIECE, PLACES, QUEUE, WHOLE

# As Ethernet takes.
LARGEST_PACKET_BYTES = 1500
# After so many rounds without a whole packet, a piece tells the agent that its link is alive.
_LONG_WAIT = 8
_HEAD_NUMBERS = wire.HEAD_NUMBERS
NEVER = 2**62

_LINK = record(
    is_paced=bool,
    sender=sender.SENDER,
    receiver=receiver.RECEIVER,
    in_flight=QUEUE,
    free_s=float,  # when all that is in flight has been sent
    # When the last packet that left was posted, and the last rounds with a frame and a packet in.
    posted_round=int,
    heard_round=int,
    served_round=int,
)
# A packet that the built-in delay holds back.
_DELAYED = record(packet=PACKET, posted_round=int, due_round=int, was_paced=bool)
_SETTINGS = record(
    round_time_s=float,
    bandwidth_bit_s=float,
    latency_s=float,
    largest_whole_bytes=int,
    owns_letters=bool,
)


@compiled
def _count_content(
    traffic: Record, settings: Record, store: Floats, packet: Record, places: int, sign: int
) -> None:
    """As `rounds.post` does, for the parts whose bits are set in `places`."""
    contents = frames.contents_of(packet)
    traffic.numbers += sign * _HEAD_NUMBERS
    for message in range(0, PLACES, 2):  # each message is followed by its letter
        own_bytes = 0
        for place in range(message, message + 2):
            if places >> place & 1:
                traffic.numbers += sign * count_of(contents[place])
                if place == message or settings.owns_letters:
                    own_bytes += wire.content_bytes(store, contents[place])
        traffic.own_messages += sign * (own_bytes > 0)
        traffic.own_bytes += sign * own_bytes


@compiled
def _arrival_round(link: Record, settings: Record, size: int, now: int) -> int:
    """Of a frame of that many bytes, which is sent after all that are in flight."""
    link.free_s = max(now * settings.round_time_s, link.free_s)
    link.free_s += 8 * size / settings.bandwidth_bit_s
    arrival_s = link.free_s + settings.latency_s
    return max(math.ceil(arrival_s / settings.round_time_s - 1e-9) - 1, now)


@compiled
def _send(
    link: Record,
    arrived: Rows,
    pool: Rows,
    store: Floats,
    settings: Record,
    traffic: Record,
    delayed: Record,
) -> None:
    now = traffic.round
    packet = delayed.packet
    queue = link.in_flight
    if not delayed.was_paced:
        size = encoding.whole_bytes(store, packet)
        link.is_paced |= size > settings.largest_whole_bytes
        if not link.is_paced:
            whole = frames.append(pool, queue, WHOLE)
            whole.packet = packet
            whole.round = now
            return
        # It was counted as a whole packet when it was posted.
        traffic.messages -= 1
        traffic.bytes -= size
        _count_content(traffic, settings, store, packet, 2**PLACES - 1, -1)
    if delayed.posted_round < link.posted_round:  # it was overtaken
        return
    link.posted_round = delayed.posted_round
    count_before = queue.count
    last_before = queue.last
    new_places = sender.send(link.sender, store, packet, now, pool, queue)
    if queue.count == count_before:
        return
    receiver.write_answer(link.receiver, arrived, pool[queue.last])
    _count_content(traffic, settings, store, packet, new_places, 1)
    row = pool[last_before].next if count_before else queue.first
    while row:
        size = encoding.size_of(store, pool[row])
        traffic.messages += 1
        traffic.bytes += size
        pool[row].round = _arrival_round(link, settings, size, now)
        row = pool[row].next


@entry_point
def _delay(links: Rows, delayed: Rows, store: Floats, packets: Rows, late: Ints, now: int) -> int:
    """Takes in this round's packets. Returns the most frames that may leave in it.

    `delayed` is by the round of posting, modulo the longest delay + 1, and then by port.
    """
    most_frames = 0
    for port in range(len(links)):
        if late[port] != LOST:
            posted = delayed[now % len(delayed), port]
            posted.packet = packets[port]
            posted.posted_round = now
            posted.due_round = now + late[port]
            posted.was_paced = links[port].is_paced
        for slot in range(len(delayed)):
            if delayed[slot, port].due_round <= now:
                packet = delayed[slot, port].packet
                most_frames += sender.most_frames(links[port].sender, store, packet)
    return most_frames


@entry_point
def _send_all(
    links: Rows,
    arrived: Rows,
    pool: Rows,
    delayed: Rows,
    store: Floats,
    settings: Record,
    traffic: Record,
) -> None:
    for port in range(len(links)):
        for turn in range(len(delayed)):  # the oldest first
            posted = delayed[(traffic.round + 1 + turn) % len(delayed), port]
            if posted.due_round <= traffic.round:
                posted.due_round = NEVER
                _send(links[port], arrived[port], pool, store, settings, traffic, posted)


@entry_point
def _unload(links: Rows, pool: Rows, last_round: int, unloaded: Rows) -> int:
    count = 0
    for port in range(len(links)):
        queue = links[port].in_flight
        while queue.count and pool[queue.first].round <= last_round:
            unloaded[count] = pool[queue.first]
            unloaded[count].port = port
            count += 1
            frames.drop_first(pool, queue)
    return count


@entry_point
def _take_all(
    links: Rows, arrived: Rows, pool: Rows, neighbours: Rows, now: int, arrivals: Rows, served: Ints
) -> int:
    for at in range(len(arrivals)):
        frame = arrivals[at]
        link = links[frame.port]
        bits = arrived[frame.port]
        link.is_paced = True
        link.heard_round = now
        if frame.kind == PIECE:
            receiver.take_piece(link.receiver, bits, frame)
        elif receiver.is_new(link.receiver, frame):
            has_news = receiver.take_brief(link.receiver, frame)
            sender.take_answer(link.sender, frame, now, pool)
            if has_news or receiver.has_gaps(link.receiver, bits):
                link.sender.due = now
    count = 0
    for port in range(len(links)):
        link = links[port]
        if link.heard_round != now:
            continue
        if link.receiver.is_waiting and not receiver.has_gaps(link.receiver, arrived[port]):
            link.receiver.is_waiting = False
            link.served_round = now
            served[count] = port
            count += 1
        elif now - link.served_round >= _LONG_WAIT:
            neighbours[port]._silence = 0
    return count


class Links:
    """Both directions of the link at each port of a population."""

    def __init__(self, population: Population, pace: Pace, may_be_slow: bool) -> None:
        """`may_be_slow` is for links of which only the agents can find out."""
        self._population = population
        ports = len(population.wires)
        links = np.zeros(ports, _LINK.dtype)
        self._links = links
        links["is_paced"] = pace.is_limited
        links["heard_round"] = -2
        links["served_round"] = -2
        links["sender"]["wait_rounds"] = sender.IDLE_ROUNDS
        links["sender"]["quickest_rounds"] = sender.NOT_MEASURED
        self.is_paced = links["is_paced"]
        self.receivers = links["receiver"]
        longest_delay = int(population.wires["delay"].max(initial=0))
        self._delayed = np.zeros((longest_delay + 1, ports), _DELAYED.dtype)
        self._delayed["due_round"] = NEVER
        settings = np.zeros(1, _SETTINGS.dtype)
        self._settings = settings
        settings["round_time_s"] = pace.round_time_s
        settings["bandwidth_bit_s"] = pace.bandwidth_bit_s or np.inf
        settings["latency_s"] = pace.latency_s
        settings["largest_whole_bytes"] = LARGEST_PACKET_BYTES if may_be_slow else NEVER
        settings["owns_letters"] = population.owns_letters
        self._arrived = np.zeros((ports, receiver.MOST_BEGUN, 1), np.int64)
        self._served = np.zeros(ports, int)
        self._use_pool(np.zeros(1, FRAME.dtype))

    def _use_pool(self, pool: Rows) -> None:
        self._pool = pool
        self._unloaded = np.zeros(len(pool), FRAME.dtype)
        senders = self._links["sender"]
        holders = pool, self._delayed, senders, self.receivers
        contents = [holder["packet"][part] for holder in holders for part in wire.PARTS]
        self._population.store.held = [*contents, senders["kept_contents"]]

    def send(self, now: int) -> None:
        """At the start of a round: put in flight what the agents' packets call for."""
        population = self._population
        links = self._links
        delayed = self._delayed
        population.wires["is_paced"] = self.is_paced
        population.post()
        store = population.store.numbers
        most_frames = _delay(links, delayed, store, population.packets, population.late, now)
        pool = frames.with_spare(self._pool, most_frames)
        if pool is not self._pool:
            self._use_pool(pool)
        traffic = population.traffic[0]
        _send_all(links, self._arrived, pool, delayed, store, self._settings[0], traffic)

    def unload(self, last_round: int) -> Rows:
        """Takes out of flight the frames that arrive by then. Each has its sender's port.

        They are valid until the next call, or until the store makes room.
        """
        return self._unloaded[: _unload(self._links, self._pool, last_round, self._unloaded)]

    def take(self, now: int, arrivals: Rows) -> Ints:
        """Pieces and briefs, with their receivers' ports. Returns the ports with a whole packet."""
        words = 1 + int(arrivals["piece"].max(initial=0)) // receiver.WORD_BITS
        if words > self._arrived.shape[2]:
            self._arrived = np.pad(self._arrived, ((0, 0), (0, 0), (0, words)))
        state = self._links, self._arrived, self._pool, self._population.neighbours
        return self._served[: _take_all(*state, now, arrivals, self._served)]
