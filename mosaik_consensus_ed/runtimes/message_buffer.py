"""The memory that holds the content of messages, and the collector that reclaims it.

Agents append what they send to one array of numbers, and pass on a *reference* to it, as in
`agents/mail.py`. The array has two halves, of which one is in use. When enough has been written,
the collector copies all that is still referred to into the other half (Cheney's algorithm).

The number before each content is its *mark*. It is 0 or negative, as `mail.py` leaves it, until the
collector has copied the content. Then it says where the copy begins.

The buffer's *cursor* has these fields:

    used      Where the next content goes
    tidy_at   When `used` has passed this, a collection is due
    end       Where the half in use ends
    half      The length of a half
    reserve   The most numbers that the agents can write in one round
    is_asked  Whether an agent has asked for a larger workspace

References stand in the agents' rows `buses`, in their rows `neighbours` for each link, and in the
packets that are `in_flight`. A *packet* is all that an agent sends to one neighbour in one round.
An agent's *workspace* is an array for its own calculations.
"""

import numpy as np

from ..agents.compiled import Record, Rows, entry_point, inlined
from ..agents.mail import COUNT_BITS, CURSOR, count_of
from ..model.arrays import Floats, Ints
from ..protocols.fronts import copy

# Between two collections, new content may take this many numbers, or this multiple of what is in
# use if that is more. So the copying stays a small share of the writing.
LEAST_ROOM = 2**14
ROOM_FACTOR = 4
# A half starts with so many numbers beyond the reserve. `make_room` enlarges it if that is too few.
_FIRST_ROOM = 16 * LEAST_ROOM


@inlined
def _moved(old: Floats, new: Floats, cursor: Record, reference: int) -> int:
    """Copy one content to `new`, unless that has been done. Returns the reference to the copy."""
    if reference == 0:
        return 0
    start = reference >> COUNT_BITS
    count = count_of(reference)
    mark_at = start - 1
    if old[mark_at] <= 0:
        new_start = cursor.used + 1
        new[cursor.used] = old[mark_at]
        old[mark_at] = new_start
        copy(old[start : start + count], new[new_start:])
        cursor.used += 1 + count
    return (int(old[mark_at]) << COUNT_BITS) | count


@inlined
def _move_packet(old: Floats, new: Floats, cursor: Record, packet: Record) -> None:
    """Copy the four parts of a packet, and have it refer to the copies."""
    packet._message = _moved(old, new, cursor, packet._message)
    packet._letter = _moved(old, new, cursor, packet._letter)
    packet._earlier_message = _moved(old, new, cursor, packet._earlier_message)
    packet._earlier_letter = _moved(old, new, cursor, packet._earlier_letter)


@inlined
def _move_mail(old: Floats, new: Floats, cursor: Record, neighbour: Record) -> None:
    """Copy all that an agent has from one neighbour or for it, and refer to the copies."""
    _move_packet(old, new, cursor, neighbour)  # the row also holds the newest packet to arrive
    neighbour._message_in = _moved(old, new, cursor, neighbour._message_in)
    neighbour._held = _moved(old, new, cursor, neighbour._held)
    neighbour._letter_in = _moved(old, new, cursor, neighbour._letter_in)
    neighbour._message_out = _moved(old, new, cursor, neighbour._message_out)
    neighbour._letter_out = _moved(old, new, cursor, neighbour._letter_out)
    neighbour._earlier_message_out = _moved(old, new, cursor, neighbour._earlier_message_out)
    neighbour._earlier_letter_out = _moved(old, new, cursor, neighbour._earlier_letter_out)


@entry_point
def collect(
    old: Floats,
    new: Floats,
    cursor: Record,
    buses: Rows,
    neighbours: Rows,
    in_flight: Rows,
    held: Ints,
) -> bool:
    """Copy all content that is in use to the other half. Returns whether enough room is left.

    `old` and `new` are the same array, unless the buffer grows. `held` are further references to
    keep, which are updated like all others. There is enough room if the half can take all that may
    be written before the next collection.
    """
    was_in_first_half = cursor.end == cursor.half
    start = cursor.half if was_in_first_half else 0
    cursor.used = start
    cursor.end = start + cursor.half
    for agent in range(len(buses)):
        buses[agent]._broadcast = _moved(old, new, cursor, buses[agent]._broadcast)
    for port in range(len(neighbours)):
        _move_mail(old, new, cursor, neighbours[port])
    for slot in range(len(in_flight)):
        if in_flight[slot]._serial:  # or else the slot is empty
            _move_packet(old, new, cursor, in_flight[slot])
    for index in range(len(held)):
        held[index] = _moved(old, new, cursor, held[index])
    in_use = cursor.used - start + len(neighbours) + len(held)
    cursor.tidy_at = cursor.used + max(LEAST_ROOM, ROOM_FACTOR * in_use)
    return cursor.tidy_at + cursor.reserve <= cursor.end


class MessageBuffer:
    """Holds the content of the messages of one process's agents, and grows when it must."""

    def __init__(self, reserve: int, buses: Rows, neighbours: Rows, in_flight: Rows) -> None:
        """`reserve` is the most numbers that one round can write.

        Content is kept for as long as a row of one of the three arrays refers to it.
        """
        self._buses = buses
        self._neighbours = neighbours
        self._in_flight = in_flight
        half = _FIRST_ROOM + reserve
        self.numbers = np.zeros(2 * half)
        self.cursor = np.zeros(1, CURSOR.dtype)
        self.cursor["tidy_at"] = LEAST_ROOM
        self.cursor["end"] = half
        self.cursor["half"] = half
        self.cursor["reserve"] = reserve
        self.held: list[Ints] = []
        """Arrays of further references whose content must be kept: those of `pacing/`."""

    def _collect(self, old: Floats) -> None:
        """Copy what is in use from `old` to the free half of `numbers`, and update references."""
        held = np.concatenate([np.zeros(0, int), *(references.ravel() for references in self.held)])
        cursor = self.cursor[0]
        collect(old, self.numbers, cursor, self._buses, self._neighbours, self._in_flight, held)
        start = 0
        for references in self.held:
            end = start + references.size
            references[:] = held[start:end].reshape(references.shape)
            start = end

    def make_room(self, count: int = 0) -> bool:
        """Make sure that one round and `count` more numbers fit.

        Returns whether `numbers` is a new array now, which the agents must be told.
        """
        if self.cursor["used"][0] > self.cursor["tidy_at"][0]:
            self._collect(self.numbers)
        used, tidy_at, end, half, reserve, _ = self.cursor.item()
        start = end - half
        needed = max(tidy_at, used + count) + reserve - start
        if needed <= half:
            return False
        old = self.numbers
        # The reserve is mostly far more than is ever written, so it is given less room to grow.
        new_half = 2 * needed - 3 * reserve // 4
        self.numbers = np.zeros(2 * new_half)
        self.cursor["half"] = new_half
        self.cursor["end"] = 2 * new_half  # as if the second half were in use, to fill the first
        self._collect(old)
        return True

    def get(self, reference: int) -> Floats:
        """Return the content that a reference stands for, without a copy."""
        start = reference >> COUNT_BITS
        return self.numbers[start : start + count_of(reference)]

    def put(self, data: bytes) -> int:
        """Append the numbers in these bytes, and return their reference. Call `make_room` first."""
        if not data:
            return 0
        content = np.frombuffer(data)
        mark_at = int(self.cursor["used"][0])
        start = mark_at + 1
        end = start + len(content)
        self.numbers[mark_at] = 0.0
        self.numbers[start:end] = content
        self.cursor["used"] = end
        return (start << COUNT_BITS) | len(content)
