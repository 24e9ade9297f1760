"""A packet as bytes: little-endian numbers and a CRC. Nothing in it is ever run or unpickled.

    serial, epoch, tick (4 bytes each), flags (1), the parts, CRC-32 (4)

A *packet* is all that an agent sends to one neighbour in one round. Its *head* has three counters
of `protocols/synchroniser.py`: the *serial* counts the sender's rounds, the *epoch* rises when a
link comes or goes, and the *tick* counts the steps since then that waited for all neighbours. A
packet has up to four *parts*, each in its *place*: the algorithm's message and the *letter* of the
protocols that elect a tree and sum along it, and the same two of the tick before. A part is a count
(4) and that many doubles. A long one may be *sparse*, and leave out its zeros: the count's top bit
is then set, and a bit for each number says whether it follows.

The flags have a bit for each place that has a part. Three more say whether the sender hears the
receiver, whether it repeats the tick before, and whether it has missed the receiver's last packet.

Before they become bytes, the numbers lie in the message `buffer`, where a *reference* finds them.

Bytes are *sound* if their CRC is right. A *port* is one agent's end of a link. This file is not
about `WIRE` in `network.py`, which describes a link.
"""

import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..agents.compiled import inlined, vectorised
from ..agents.mail import COUNT_BITS, count_of, note_filled
from ..agents.records import WORD_BYTES
from ..model.arrays import Floats

PARTS = ("_message", "_letter", "_earlier_message", "_earlier_letter")
"""By place: the field of a `PACKET` that has the part's reference."""
HEAD = struct.Struct("<IIIB")
_COUNT = struct.Struct("<I")
_CRC = struct.Struct("<I")
COUNT_BYTES = _COUNT.size
CRC_BYTES = _CRC.size
EMPTY_BYTES = HEAD.size + CRC_BYTES
"""The size of a packet that has no parts."""
HEAD_NUMBERS = 3
"""What the head adds to the count of numbers that are sent: its serial, epoch and tick."""

# The flags above the bits of the places.
_HEARS_YOU = 1 << len(PARTS)
_HAS_EARLIER = 2 << len(PARTS)
_HAS_MISSED = 4 << len(PARTS)
_FLAGS_AT = HEAD.size - 1
# A part of fewer numbers is never sparse, so its zeros need not be counted.
_LEAST_SPARSE_COUNT = 32
_IS_SPARSE = 1 << 31


class Head(NamedTuple):
    """The synchroniser's counters and flags. A `PACKET` begins with them, in this order."""

    serial: int
    epoch: int
    tick: int
    hears_you: bool
    has_earlier: bool


HEAD_FIELDS = len(Head._fields)


class Decoded(NamedTuple):
    """A packet that has been read from bytes."""

    head: Head
    parts: list[bytes]
    """By place: the part's doubles, with all zeros. It is empty where the packet has no part."""


Arrival = tuple[int, Decoded]
"""The port of a receiver, and the packet that has arrived there."""


# Sizes, for counting packets that are never made into bytes.


@vectorised
def _count_filled(content: Floats) -> int:
    """Count the numbers that a sparse part must send: all but +0, and so −0 too."""
    bits = content.view(np.int64)
    filled = 0
    for index in range(len(bits)):
        filled += bits[index] != 0
    return filled


@inlined
def _mask_bytes(count: int) -> int:
    """The bytes that a bit for each of so many numbers takes."""
    return (count + 7) // 8


@inlined
def content_bytes(buffer: Floats, reference: int) -> int:
    """The size of one part without its count, in the shorter of its two forms."""
    start = reference >> COUNT_BITS
    count = count_of(reference)
    dense_bytes = WORD_BYTES * count
    if count < _LEAST_SPARSE_COUNT:
        return dense_bytes
    # The number before the content is 0 until `note_filled` makes it −1 − the count of non-zeros.
    if buffer[start - 1] == 0:
        note_filled(buffer, reference, _count_filled(buffer[start : start + count]))
    filled = int(-1 - buffer[start - 1])
    return min(dense_bytes, _mask_bytes(count) + WORD_BYTES * filled)


@inlined
def size_of(buffer: Floats, message: int, letter: int) -> tuple[int, int]:
    """What a message and a letter add to a packet, in numbers and in bytes. Either may be 0."""
    numbers = count_of(message) + count_of(letter)
    size_bytes = content_bytes(buffer, message) + content_bytes(buffer, letter)
    part_count = (message != 0) + (letter != 0)
    return numbers, size_bytes + COUNT_BYTES * part_count


def packet_bytes(numbers: int) -> int:
    """The size of a packet that has one dense part of so many numbers."""
    return EMPTY_BYTES + COUNT_BYTES + WORD_BYTES * numbers


# Parts.


def part_of(buffer: Floats, reference: int) -> bytes:
    """Encode the content at this reference as a part. The reference 0 gives no bytes."""
    if not reference:
        return b""
    start = reference >> COUNT_BITS
    count = count_of(reference)
    content = buffer[start : start + count]
    if count >= _LEAST_SPARSE_COUNT:
        is_filled = content.view(np.int64) != 0
        sparse = np.packbits(is_filled).tobytes() + content[is_filled].tobytes()
        if len(sparse) < content.nbytes:
            return _COUNT.pack(count | _IS_SPARSE) + sparse
    return _COUNT.pack(count) + content.tobytes()


def content_of(data: bytes, offset: int = 0) -> tuple[bytes, int]:
    """Decode the part that begins at the offset. Returns its doubles, and the offset of its end.

    Raises `struct.error` or `ValueError` if the part would end past the data.
    """
    (count,) = _COUNT.unpack_from(data, offset)
    offset += COUNT_BYTES
    if not count & _IS_SPARSE:
        content = np.frombuffer(data, float, count, offset)
        return content.tobytes(), offset + content.nbytes
    count &= ~_IS_SPARSE
    mask = np.frombuffer(data, np.uint8, _mask_bytes(count), offset)
    offset += len(mask)
    is_filled = np.unpackbits(mask, count=count) > 0
    filled = np.frombuffer(data, float, is_filled.sum(), offset)
    content = np.zeros(count)
    content[is_filled] = filled
    return content.tobytes(), offset + filled.nbytes


# Heads.


def packed_head(
    head: Sequence[int], parts: Sequence[bytes | int], has_missed: bool = False
) -> bytes:
    """Encode the values of a `Head`, with a flag for each place that has a part.

    `parts` has by place either the part's bytes or its length.
    """
    serial, epoch, tick, hears_you, has_earlier = head
    flags = 0
    for place, part in enumerate(parts):
        if part:
            flags |= 1 << place
    if hears_you:
        flags |= _HEARS_YOU
    if has_earlier:
        flags |= _HAS_EARLIER
    if has_missed:
        flags |= _HAS_MISSED
    return HEAD.pack(serial, epoch, tick, flags)


def head_in(data: bytes, offset: int = 0) -> tuple[Head, list[int]]:
    """Decode the head that begins at the offset. Also returns the places that have a part."""
    serial, epoch, tick, flags = HEAD.unpack_from(data, offset)
    head = Head(serial, epoch, tick, bool(flags & _HEARS_YOU), bool(flags & _HAS_EARLIER))
    return head, [place for place in range(len(PARTS)) if (flags >> place) & 1]


def has_missed(packet: bytes) -> bool:
    """Whether the sender of this sound packet got nothing from its receiver in the last round."""
    return bool(packet[_FLAGS_AT] & _HAS_MISSED)


# Whole packets.


def sealed(body: bytes, kind: int = 0) -> bytes:
    """Append the CRC. Each `kind` of frame in `pacing/` starts it from its own number."""
    return body + _CRC.pack(zlib.crc32(body, kind))


def opened(data: bytes, kind: int = 0) -> bytes:
    """Check and remove the CRC. Returns no bytes unless the data are a sound frame of this kind."""
    body = data[:-CRC_BYTES]
    is_sound = data[-CRC_BYTES:] == _CRC.pack(zlib.crc32(body, kind))
    return body if is_sound else b""


def encode(head: Sequence[int], parts: list[bytes], has_missed: bool = False) -> bytes:
    """Make a packet's bytes from the values of its `Head`, and from `part_of` for each place."""
    return sealed(b"".join([packed_head(head, parts, has_missed), *parts]))


def decode(data: bytes) -> Decoded | None:
    """Read a packet from its bytes. Returns None if they are no whole and sound packet."""
    body = opened(data)
    parts = [b""] * len(PARTS)
    offset = HEAD.size
    try:
        head, places = head_in(body)
        for place in places:
            parts[place], offset = content_of(body, offset)
    except (struct.error, ValueError):
        return None
    if offset != len(body) or head.serial == 0:  # serial numbers begin with 1
        return None
    return Decoded(head, parts)
