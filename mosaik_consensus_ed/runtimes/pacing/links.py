"""The links of one process, a round at a time: what leaves, when it arrives, and what is whole.

A link carries whole packets until one is too large, or its far end has missed one. From then on it
is *paced*, and sends nothing twice unless it was lost. It then carries *pieces* of a packet's
parts, and *briefs* that name those parts. Whole packets, pieces and briefs are all *frames*. With a
bandwidth or a latency, a link is paced from the start. A packet first meets the simulated loss and
delay of `runtimes/network.py`, and a link gets only what those let pass.

A *port* is one agent's end of a link. Each port has a record with the `sender` of one direction and
the `receiver` of the other. Frames wait in queues whose rows come from the `pool`, as in
`frames.py`. `arrived` has each receiver's bits, as in `receiver.py`, and `buffer` the content of
all messages.

A *packet* is all that an agent has for one neighbour in one round, and the agent *posts* it by
handing it to the link. Its *parts*, each in its *place*, are the algorithm's message and the tree's
*letter*, and the same two of the step before. A *population* is the agents that one process runs.
"""

import math

import numpy as np

from ...agents.compiled import Record, Rows, compiled, entry_point, inlined
from ...agents.mail import count_of
from ...agents.records import record
from ...model.arrays import Floats, Ints
from ...protocols.synchroniser import PACKET
from .. import wire
from ..network import LOST, Pace
from ..population import Population
from ..wire import HEAD_NUMBERS
from . import encoding, frames, receiver, sender
from .frames import FRAME, PIECE, PLACES, QUEUE, WHOLE

# The largest packet that Ethernet takes. A larger one has its link paced.
LARGEST_PACKET_BYTES = 1500
NEVER = 2**62
"""A round that never comes."""
LONG_AGO = -2
"""In place of the last round of something that has never happened.

It is not −1, which would count as the round before round 0.
"""
# After so many rounds without a whole packet, any frame that arrives ends the neighbour's silence.
# The failure detector in `protocols/liveness.py` would else give up a link that is only slow.
_LONG_WAIT_ROUNDS = 8
# A frame that arrives just as a round ends must not slip into the next by a rounding error.
_ROUNDING = 1e-9
_BITS_PER_BYTE = 8
_ALL_PLACES = 2**PLACES - 1
# Whether content is added to the count of traffic, or taken back from it.
_ADD = 1
_TAKE_BACK = -1

_LINK = record(
    is_paced=bool,
    sender=sender.SENDER,
    receiver=receiver.RECEIVER,
    in_flight=QUEUE,
    free_s=float,  # when all that is in flight has been sent
    posted_round=int,  # the round in which the last packet to leave was posted
    heard_round=int,  # the last round in which a frame came in
    served_round=int,  # the last round in which a packet became whole
)
# A packet that the built-in delay holds back.
_DELAYED = record(packet=PACKET, posted_round=int, due_round=int, was_paced=bool)
_SETTINGS = record(
    round_time_s=float,
    bandwidth_bit_s=float,
    latency_s=float,
    largest_whole_bytes=int,
    owns_letters=bool,  # whether the tree's letters count as the algorithm's own traffic
)


@compiled
def _count_content(
    traffic: Record, settings: Record, buffer: Floats, packet: Record, places: int, sign: int
) -> None:
    """Count a packet's numbers and the algorithm's own share, for the parts with a bit in `places`.

    This matches what `rounds.post` counts for a whole packet.
    """
    contents = frames.contents_of(packet)
    traffic.numbers += sign * HEAD_NUMBERS
    for message_place in range(0, PLACES, 2):  # each message is followed by its letter
        own_bytes = 0
        for place in range(message_place, message_place + 2):
            if (places >> place) & 1:
                traffic.numbers += sign * count_of(contents[place])
                if place == message_place or settings.owns_letters:
                    own_bytes += wire.content_bytes(buffer, contents[place])
        if own_bytes > 0:
            traffic.own_messages += sign
            traffic.own_bytes += sign * own_bytes


@compiled
def _arrival_round(link: Record, settings: Record, size_bytes: int, now: int) -> int:
    """Book the link for a frame, after all that are in flight. Returns when the frame arrives."""
    link.free_s = max(now * settings.round_time_s, link.free_s)
    link.free_s += _BITS_PER_BYTE * size_bytes / settings.bandwidth_bit_s
    arrival_s = link.free_s + settings.latency_s
    rounds_begun = math.ceil(arrival_s / settings.round_time_s - _ROUNDING)
    return max(rounds_begun - 1, now)


@inlined
def _time_frames(
    link: Record, pool: Rows, first_row: int, buffer: Floats, settings: Record, traffic: Record
) -> None:
    """Count the frames in flight from this row of the pool on, and fix when each arrives."""
    row = first_row
    while row:
        frame = pool[row]
        size_bytes = encoding.size_of(buffer, frame)
        traffic.messages += 1
        traffic.bytes += size_bytes
        frame.round = _arrival_round(link, settings, size_bytes, traffic.round)
        row = frame.next


@compiled
def _send(
    link: Record,
    arrived: Rows,
    pool: Rows,
    buffer: Floats,
    settings: Record,
    traffic: Record,
    delayed: Record,
) -> None:
    """Put in flight what one packet calls for: itself, or on a paced link pieces and a brief."""
    now = traffic.round
    packet = delayed.packet
    queue = link.in_flight
    if not delayed.was_paced:
        size_bytes = encoding.whole_bytes(buffer, packet)
        link.is_paced |= size_bytes > settings.largest_whole_bytes
        if not link.is_paced:
            whole = frames.append(pool, queue, WHOLE)
            whole.packet = packet
            whole.round = now
            return
        # It was counted as a whole packet when it was posted.
        traffic.messages -= 1
        traffic.bytes -= size_bytes
        _count_content(traffic, settings, buffer, packet, _ALL_PLACES, _TAKE_BACK)
    if delayed.posted_round < link.posted_round:  # it was overtaken
        return
    link.posted_round = delayed.posted_round
    count_before = queue.count
    last_before = queue.last
    new_places = sender.send(link.sender, buffer, packet, now, pool, queue)
    if queue.count == count_before:
        return
    brief = pool[queue.last]
    receiver.write_answer(link.receiver, arrived, brief)
    _count_content(traffic, settings, buffer, packet, new_places, _ADD)
    first_new_row = pool[last_before].next if count_before else queue.first
    _time_frames(link, pool, first_new_row, buffer, settings, traffic)


@entry_point
def _delay(links: Rows, delayed: Rows, buffer: Floats, packets: Rows, late: Ints, now: int) -> int:
    """Hold this round's packets for their delay. Returns the most frames that may leave now.

    `delayed` is a ring with a slot for each round of posting, and in that an entry for each port.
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
                most_frames += sender.most_frames(links[port].sender, buffer, packet)
    return most_frames


@entry_point
def _send_all(
    links: Rows,
    arrived: Rows,
    pool: Rows,
    delayed: Rows,
    buffer: Floats,
    settings: Record,
    traffic: Record,
) -> None:
    """At each port, send the packets whose delay is over, the oldest first."""
    oldest_slot = traffic.round + 1
    for port in range(len(links)):
        for offset in range(len(delayed)):
            posted = delayed[(oldest_slot + offset) % len(delayed), port]
            if posted.due_round <= traffic.round:
                posted.due_round = NEVER
                _send(links[port], arrived[port], pool, buffer, settings, traffic, posted)


@entry_point
def _unload(links: Rows, pool: Rows, last_round: int, unloaded: Rows) -> int:
    """Move the frames that arrive by `last_round` into `unloaded`. Returns how many they are."""
    count = 0
    for port in range(len(links)):
        queue = links[port].in_flight
        while queue.count and pool[queue.first].round <= last_round:
            unloaded[count] = pool[queue.first]
            unloaded[count].port = port
            count += 1
            frames.drop_first(pool, queue)
    return count


@inlined
def _take_frame(link: Record, arrived: Rows, pool: Rows, frame: Record, now: int) -> None:
    """Take one piece or brief at its receiver's port, whose own direction is paced from now on."""
    link.is_paced = True
    link.heard_round = now
    if frame.kind == PIECE:
        receiver.take_piece(link.receiver, arrived, frame)
    elif receiver.is_new(link.receiver, frame):
        has_news = receiver.take_brief(link.receiver, frame)
        sender.take_answer(link.sender, frame, now, pool)
        if has_news or receiver.has_gaps(link.receiver, arrived):
            link.sender.due = now  # the far end waits for an answer


@entry_point
def _take_all(
    links: Rows, arrived: Rows, pool: Rows, neighbours: Rows, now: int, arrivals: Rows, served: Ints
) -> int:
    """Take this round's frames. List the ports with a whole packet in `served`, and count them."""
    for index in range(len(arrivals)):
        frame = arrivals[index]
        _take_frame(links[frame.port], arrived[frame.port], pool, frame, now)
    served_count = 0
    for port in range(len(links)):
        link = links[port]
        if link.heard_round != now:
            continue
        if link.receiver.is_waiting and not receiver.has_gaps(link.receiver, arrived[port]):
            link.receiver.is_waiting = False
            link.served_round = now
            served[served_count] = port
            served_count += 1
        elif now - link.served_round >= _LONG_WAIT_ROUNDS:
            neighbours[port]._silence = 0
    return served_count


def _new_links(port_count: int, are_paced: bool) -> Rows:
    """Make the record of each port, as it is before the first round."""
    links = np.zeros(port_count, _LINK.dtype)
    links["is_paced"] = are_paced
    links["heard_round"] = LONG_AGO
    links["served_round"] = LONG_AGO
    links["sender"]["wait_rounds"] = sender.IDLE_ROUNDS
    links["sender"]["quickest_rounds"] = sender.NOT_MEASURED
    return links


def _settings_of(pace: Pace, may_be_slow: bool, owns_letters: bool) -> Record:
    """Put what holds for all links into one record, which compiled code can read."""
    settings = np.zeros(1, _SETTINGS.dtype)
    settings["round_time_s"] = pace.round_time_s
    settings["bandwidth_bit_s"] = pace.bandwidth_bit_s or np.inf
    settings["latency_s"] = pace.latency_s
    settings["largest_whole_bytes"] = LARGEST_PACKET_BYTES if may_be_slow else NEVER
    settings["owns_letters"] = owns_letters
    return settings[0]


class PacedLinks:
    """Both directions of the link at each port of a population, paced where that is needed.

    In each round, call `send` and `unload`, and then `take` with the pieces and briefs that arrive.
    """

    def __init__(self, population: Population, pace: Pace, may_be_slow: bool) -> None:
        """With `may_be_slow`, the links' speed is unknown, so a large packet has its link paced."""
        self._population = population
        port_count = len(population.wires)
        self._links = _new_links(port_count, pace.is_limited)
        self.is_paced = self._links["is_paced"]
        """By port. A caller may set it for a link that it has found to be slow."""
        self.receivers = self._links["receiver"]
        self._settings = _settings_of(pace, may_be_slow, population.owns_letters)
        longest_delay = int(population.wires["delay"].max(initial=0))
        self._delayed = np.zeros((longest_delay + 1, port_count), _DELAYED.dtype)
        self._delayed["due_round"] = NEVER
        self._arrived = np.zeros((port_count, receiver.MOST_BEGUN, 1), np.int64)
        """The bits of `receiver.py`, by port, slot and word. Longer parts add more words."""
        self._served = np.zeros(port_count, int)
        self._use_pool(frames.empty_pool())

    def _use_pool(self, pool: Rows) -> None:
        """Take a new pool, and have the message buffer keep all content that the links refer to."""
        self._pool = pool
        self._unloaded = np.zeros(len(pool), FRAME.dtype)
        senders = self._links["sender"]
        holders = (pool, self._delayed, senders, self.receivers)
        references = [holder["packet"][part] for holder in holders for part in wire.PARTS]
        self._population.buffer.held = [*references, senders["kept_contents"]]

    def send(self, now: int) -> None:
        """At the start of a round: post the agents' packets, and put their frames in flight."""
        population = self._population
        links = self._links
        delayed = self._delayed
        population.wires["is_paced"] = self.is_paced
        population.post()
        buffer = population.buffer.numbers
        most_frames = _delay(links, delayed, buffer, population.packets, population.late, now)
        pool = frames.with_spare(self._pool, most_frames)
        if pool is not self._pool:
            self._use_pool(pool)
        traffic = population.traffic[0]
        _send_all(links, self._arrived, pool, delayed, buffer, self._settings, traffic)

    def unload(self, last_round: int) -> Rows:
        """Take out of flight the frames that arrive by `last_round`. Each has its sender's port.

        They are valid until the next call, or until the message buffer makes room.
        """
        count = _unload(self._links, self._pool, last_round, self._unloaded)
        return self._unloaded[:count]

    def take(self, now: int, arrivals: Rows) -> Ints:
        """Take pieces and briefs, each with its receiver's port.

        Returns the ports at which the packet in `receivers` has become whole.
        """
        word_count = 1 + int(arrivals["piece"].max(initial=0)) // receiver.WORD_BITS
        if word_count > self._arrived.shape[2]:
            self._arrived = np.pad(self._arrived, ((0, 0), (0, 0), (0, word_count)))
        neighbours = self._population.neighbours
        served_count = _take_all(
            self._links, self._arrived, self._pool, neighbours, now, arrivals, self._served
        )
        return self._served[:served_count]
