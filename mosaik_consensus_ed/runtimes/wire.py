"""A packet as bytes: little-endian numbers and a CRC. Nothing in it is ever run or unpickled.

    serial, epoch, tick (4 bytes each), flags (1), the parts, CRC-32 (4)

A part is a count (4) and that many doubles. A long one may leave out its zeros: the count's top
bit is then set, and a bit for each number says whether it follows. The flags say which parts there
are, whether the sender hears the receiver, and whether it has missed it in the last round.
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
HEAD, COUNT = struct.Struct("<IIIB"), struct.Struct("<I")
EMPTY_BYTES, HEAD_NUMBERS, _COUNT_BYTES = HEAD.size + COUNT.size, 3, COUNT.size
_HEARS_YOU, _HAS_EARLIER, _HAS_MISSED = (bit << len(PARTS) for bit in (1, 2, 4))
_LONG, _IS_SPARSE = 32, 1 << 31
Head = tuple[int, int, int, bool, bool]


class Decoded(NamedTuple):
    head: Head
    parts: list[bytes]


Arrival = tuple[int, Decoded]
"""With the receiver's port."""


@vectorised
def _count_filled(content: Floats) -> int:
    bits, filled = content.view(np.int64), 0
    for at in range(len(bits)):
        filled += bits[at] != 0
    return filled


@inlined
def content_bytes(store: Floats, reference: int) -> int:
    at, count = reference >> COUNT_BITS, count_of(reference)
    if count < _LONG:
        return WORD_BYTES * count
    if store[at - 1] == 0:
        note_filled(store, reference, _count_filled(store[at : at + count]))
    return min(WORD_BYTES * count, (count + 7) // 8 + WORD_BYTES * int(-1 - store[at - 1]))


@inlined
def size_of(store: Floats, message: int, letter: int) -> tuple[int, int]:
    """In numbers and in bytes."""
    size = content_bytes(store, message) + content_bytes(store, letter)
    return count_of(message) + count_of(letter), size + _COUNT_BYTES * (
        (message != 0) + (letter != 0)
    )


def packet_bytes(numbers: int) -> int:
    """Of one with a single part."""
    return EMPTY_BYTES + _COUNT_BYTES + WORD_BYTES * numbers


def part_of(store: Floats, reference: int) -> bytes:
    """Empty if there is none."""
    if not reference:
        return b""
    content = store[(at := reference >> COUNT_BITS) : at + (count := count_of(reference))]
    if count >= _LONG:
        is_filled = content.view(np.int64) != 0
        sparse = np.packbits(is_filled).tobytes() + content[is_filled].tobytes()
        if len(sparse) < content.nbytes:
            return COUNT.pack(count | _IS_SPARSE) + sparse
    return COUNT.pack(count) + content.tobytes()


def content_of(data: bytes, at: int = 0) -> tuple[bytes, int]:
    """Of the part that begins there, and where it ends. Raises if that is past the data."""
    (count,), at = COUNT.unpack_from(data, at), at + COUNT.size
    if not count & _IS_SPARSE:
        return np.frombuffer(data, float, count, at).tobytes(), at + WORD_BYTES * count
    count &= ~_IS_SPARSE
    bits = np.frombuffer(data, np.uint8, (count + 7) // 8, at)
    is_filled, content = np.unpackbits(bits, count=count) > 0, np.zeros(count)
    content[is_filled] = filled = np.frombuffer(data, float, is_filled.sum(), at + len(bits))
    return content.tobytes(), at + len(bits) + filled.nbytes


def packed_head(head: Head, parts: Sequence[bytes | int], has_missed: bool = False) -> bytes:
    """`parts` may also be their lengths."""
    flags = sum(bool(part) << bit for bit, part in enumerate(parts)) | _HAS_MISSED * has_missed
    return HEAD.pack(*head[:3], flags | _HEARS_YOU * head[3] | _HAS_EARLIER * head[4])


def head_in(data: bytes, at: int = 0) -> tuple[Head, list[int]]:
    """With the places of the parts that there are."""
    serial, epoch, tick, flags = HEAD.unpack_from(data, at)
    head = serial, epoch, tick, bool(flags & _HEARS_YOU), bool(flags & _HAS_EARLIER)
    return head, [bit for bit in range(len(PARTS)) if flags >> bit & 1]


def has_missed(packet: bytes) -> bool:
    return bool(packet[HEAD.size - 1] & _HAS_MISSED)


def sealed(body: bytes, kind: int = 0) -> bytes:
    """Another `kind` of frame starts its CRC from that number."""
    return body + COUNT.pack(zlib.crc32(body, kind))


def opened(data: bytes, kind: int = 0) -> bytes:
    """Empty unless it is a sound frame of this kind."""
    body = data[: -COUNT.size]
    return body if data[-COUNT.size :] == COUNT.pack(zlib.crc32(body, kind)) else b""


def encode(head: Head, parts: list[bytes], has_missed: bool = False) -> bytes:
    return sealed(b"".join([packed_head(head, parts, has_missed), *parts]))


def decode(data: bytes) -> Decoded | None:
    """None if it is no whole and sound packet."""
    body, at, parts = opened(data), HEAD.size, [b""] * len(PARTS)
    try:
        head, places = head_in(body)
        for place in places:
            parts[place], at = content_of(body, at)
    except (struct.error, ValueError):
        return None
    return Decoded(head, parts) if at == len(body) and head[0] else None
