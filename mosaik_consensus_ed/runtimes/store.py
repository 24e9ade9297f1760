"""The memory that holds messages' content, and the collector that reclaims it (Cheney's)."""

import numpy as np

from ..agents.compiled import Record, Rows, entry_point, inlined
from ..agents.mail import COUNT_BITS, CURSOR, count_of
from ..model.arrays import Floats, Ints
from ..protocols.fronts import copy

# New content may take this many numbers between two collections, or a multiple of what is in use.
LEAST_ROOM, ROOM_FACTOR = 2**14, 4


@inlined
def _moved(old: Floats, new: Floats, cursor: Record, reference: int) -> int:
    if reference == 0:
        return 0
    at, count = reference >> COUNT_BITS, count_of(reference)
    if old[at - 1] <= 0:
        new[cursor.used], old[at - 1] = old[at - 1], cursor.used + 1
        copy(old[at : at + count], new[cursor.used + 1 :])
        cursor.used += 1 + count
    return (int(old[at - 1]) << COUNT_BITS) | count


@inlined
def _move_packet(old: Floats, new: Floats, cursor: Record, packet: Record) -> None:
    packet._message = _moved(old, new, cursor, packet._message)
    packet._letter = _moved(old, new, cursor, packet._letter)
    packet._earlier_message = _moved(old, new, cursor, packet._earlier_message)
    packet._earlier_letter = _moved(old, new, cursor, packet._earlier_letter)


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
    """Copy what is in use to the other half. Returns whether that leaves enough room.

    `held` are further references to keep, which are updated like all others.
    """
    start = cursor.used = cursor.half if cursor.end == cursor.half else 0
    cursor.end = start + cursor.half
    for i in range(len(buses)):
        buses[i]._broadcast = _moved(old, new, cursor, buses[i]._broadcast)
    for port in range(len(neighbours)):
        row = neighbours[port]
        _move_packet(old, new, cursor, row)
        row._message_in = _moved(old, new, cursor, row._message_in)
        row._held = _moved(old, new, cursor, row._held)
        row._letter_in = _moved(old, new, cursor, row._letter_in)
        row._message_out = _moved(old, new, cursor, row._message_out)
        row._letter_out = _moved(old, new, cursor, row._letter_out)
        row._earlier_message_out = _moved(old, new, cursor, row._earlier_message_out)
        row._earlier_letter_out = _moved(old, new, cursor, row._earlier_letter_out)
    for at in range(len(in_flight)):
        if in_flight[at]._serial:
            _move_packet(old, new, cursor, in_flight[at])
    for at in range(len(held)):
        held[at] = _moved(old, new, cursor, held[at])
    in_use = cursor.used - start + len(neighbours) + len(held)
    cursor.tidy_at = cursor.used + max(LEAST_ROOM, ROOM_FACTOR * in_use)
    return cursor.tidy_at + cursor.reserve <= cursor.end


class Store:
    def __init__(self, reserve: int, buses: Rows, neighbours: Rows, in_flight: Rows) -> None:
        """`reserve` is the most that one round can write. The rows refer to what is in use."""
        self._roots = (buses, neighbours, in_flight)
        self.cursor = np.zeros(1, CURSOR.dtype)
        half = 16 * LEAST_ROOM + reserve
        self.cursor[0] = 0, LEAST_ROOM, half, half, reserve, False
        self.numbers = np.zeros(2 * half)
        self.held: list[Ints] = []
        """The references that are kept outside the agents: those of the links."""

    def _collect(self, old: Floats) -> None:
        held = np.concatenate([np.zeros(0, int), *(references.ravel() for references in self.held)])
        collect(old, self.numbers, self.cursor[0], *self._roots, held)
        at = 0
        for references in self.held:
            references[:] = held[at : at + references.size].reshape(references.shape)
            at += references.size

    def make_room(self, count: int = 0) -> bool:
        """For a round, and `count` numbers more. Returns whether the store has moved."""
        if self.cursor["used"][0] > self.cursor["tidy_at"][0]:
            self._collect(self.numbers)
        used, tidy_at, end, half, reserve, _ = self.cursor.item()
        needed = max(tidy_at, used + count) + reserve - (end - half)
        if needed <= half:
            return False
        old = self.numbers
        self.numbers = np.zeros(4 * needed)
        self.cursor["half"], self.cursor["end"] = 2 * needed, 4 * needed
        self._collect(old)
        return True

    def get(self, reference: int) -> Floats:
        return self.numbers[(at := reference >> COUNT_BITS) : at + count_of(reference)]

    def put(self, data: bytes) -> int:
        if not data:
            return 0
        content, at = np.frombuffer(data), int(self.cursor["used"][0]) + 1
        self.numbers[at - 1], self.numbers[at : at + len(content)] = 0.0, content
        self.cursor["used"] = at + len(content)
        return (at << COUNT_BITS) | len(content)
