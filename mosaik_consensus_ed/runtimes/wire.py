"""A packet as bytes, little-endian.

Three 32-bit counters (serial, epoch, tick) and a byte of flags come first. Each part with content
follows as a 32-bit count and that many 8-byte numbers. A CRC-32 of all that ends the packet.
"""

import struct
import zlib
from typing import NamedTuple

from ..agents.compiled import Record, inlined
from ..agents.mail import COUNT_BITS, count_of
from ..agents.records import WORD_BYTES
from ..model.arrays import Floats

PARTS = ("_message", "_letter", "_earlier_message", "_earlier_letter")
_HEAD, _COUNT = struct.Struct("<IIIB"), struct.Struct("<I")
EMPTY_BYTES, HEAD_NUMBERS, _COUNT_BYTES = _HEAD.size + _COUNT.size, 3, _COUNT.size
_HEARS_YOU, _HAS_EARLIER = 1 << len(PARTS), 2 << len(PARTS)


class Decoded(NamedTuple):
    head: tuple[int, int, int, bool, bool]
    parts: list[bytes]


@inlined
def size_of(message: int, letter: int) -> tuple[int, int]:
    """In numbers and in bytes."""
    count = count_of(message) + count_of(letter)
    return count, WORD_BYTES * count + _COUNT_BYTES * ((message != 0) + (letter != 0))


def encode(packet: Record, store: Floats) -> bytes:
    serial, epoch, tick, hears_you, has_earlier, *references = packet.item()
    flags, pieces = _HEARS_YOU * hears_you | _HAS_EARLIER * has_earlier, []
    for bit, reference in enumerate(references):
        if reference:
            at, count = reference >> COUNT_BITS, count_of(reference)
            flags |= 1 << bit
            pieces += [_COUNT.pack(count), store[at : at + count].tobytes()]
    body = b"".join([_HEAD.pack(serial, epoch, tick, flags), *pieces])
    return body + _COUNT.pack(zlib.crc32(body))


def decode(data: bytes) -> Decoded | None:
    """None if it is no whole and sound packet."""
    body, check = data[: -_COUNT.size], data[-_COUNT.size :]
    if len(data) < EMPTY_BYTES or _COUNT.unpack(check)[0] != zlib.crc32(body):
        return None
    serial, epoch, tick, flags = _HEAD.unpack_from(body)
    at, parts = _HEAD.size, [b""] * len(PARTS)
    for bit in range(len(PARTS)):
        if flags >> bit & 1:
            if at + _COUNT.size > len(body):
                return None
            start = at + _COUNT.size
            at = start + WORD_BYTES * _COUNT.unpack_from(body, at)[0]
            parts[bit] = body[start:at]
    head = serial, epoch, tick, bool(flags & _HEARS_YOU), bool(flags & _HAS_EARLIER)
    return Decoded(head, parts) if at == len(body) and serial else None
