"""The frames of a paced link as bytes.

    piece:  the part's number (2 bytes), the piece's (4), up to PIECE_BYTES, CRC (4)
    brief:  its own number (2), that of the last brief heard (2), the packet's head (13), each
            part's number (2) and length (4), any gaps, CRC (4)

A gap is a part's number (2), the first piece that the last brief heard still lacks (4), and a bit
for each of the next 64.
"""

import struct

from ...agents.compiled import Record, compiled
from ...model.arrays import Floats
from .. import wire
from . import frames
from .frames import BRIEF, PIECE, PIECE_BYTES, PLACES

_NUMBERS = struct.Struct("<HH")
_PART = struct.Struct("<HI")
_GAP = struct.Struct("<HIQ")
_PART_BYTES = _PART.size
_GAP_BYTES = _GAP.size
_WHOLE_BYTES = wire.EMPTY_BYTES
_EMPTY_PIECE_BYTES = _PART.size + wire.COUNT.size
_EMPTY_BRIEF_BYTES = _NUMBERS.size + wire.EMPTY_BYTES


@compiled
def whole_bytes(store: Floats, packet: Record) -> int:
    size = _WHOLE_BYTES
    for content in frames.contents_of(packet):
        size += frames.length_of(store, content)
    return size


@compiled
def size_of(store: Floats, frame: Record) -> int:
    """In bytes, as it would be encoded."""
    if frame.kind == PIECE:
        rest = max(frame.length - frame.piece * PIECE_BYTES, 0)
        return _EMPTY_PIECE_BYTES + min(rest, PIECE_BYTES)
    if frame.kind == BRIEF:
        size = _EMPTY_BRIEF_BYTES + _GAP_BYTES * frame.gap_count
        for place in range(PLACES):
            size += _PART_BYTES * (frame.part_lengths[place] > 0)
        return size
    return whole_bytes(store, frame.packet)


def encode_piece(frame: Record, part: bytes) -> bytes:
    piece = int(frame["piece"])
    data = part[piece * PIECE_BYTES : (piece + 1) * PIECE_BYTES]
    return wire.sealed(_PART.pack(frame["number"], piece) + data, PIECE)


def encode_brief(frame: Record) -> bytes:
    lengths = frame["part_lengths"].tolist()
    fields = [
        _NUMBERS.pack(frame["number"], frame["heard"]),
        wire.packed_head(frame["packet"].item()[:5], lengths),
    ]
    for number, length in zip(frame["part_numbers"].tolist(), lengths, strict=True):
        if length:
            fields.append(_PART.pack(number, length))
    for gap in range(frame["gap_count"]):
        about = frame["gap_numbers"][gap], frame["gap_firsts"][gap], frame["gap_bits"][gap]
        fields.append(_GAP.pack(*about))
    return wire.sealed(b"".join(fields), BRIEF)


def _decode_brief(body: bytes, frame: Record) -> None:
    frame["number"], frame["heard"] = _NUMBERS.unpack_from(body)
    head, places = wire.head_in(body, _NUMBERS.size)
    frame["packet"] = (*head, *[0] * PLACES)
    at = _NUMBERS.size + wire.HEAD.size
    for place in places:
        frame["part_numbers"][place], frame["part_lengths"][place] = _PART.unpack_from(body, at)
        at += _PART.size
    for gap, about in enumerate(_GAP.iter_unpack(body[at:])):
        frame["gap_numbers"][gap], frame["gap_firsts"][gap], frame["gap_bits"][gap] = about
        frame["gap_count"] = gap + 1


class Decoder:
    """Reads what arrives at one port, and keeps the bytes of its pieces."""

    def __init__(self) -> None:
        self.pieces: dict[int, dict[int, bytes]] = {}
        """By the part's number, and then by the piece's."""

    def decode(self, data: bytes, frame: Record) -> bool:
        """Fills in an empty frame. Returns whether the data are a sound piece or brief."""
        try:
            if body := wire.opened(data, PIECE):
                number, piece = _PART.unpack_from(body)
                self.pieces.setdefault(number, {})[piece] = body[_PART.size :]
                frame["kind"] = PIECE
                frame["number"] = number
                frame["piece"] = piece
            elif body := wire.opened(data, BRIEF):
                frame["kind"] = BRIEF
                _decode_brief(body, frame)
        except (struct.error, IndexError):
            return False
        return bool(body)

    def _content(self, number: int, length: int) -> bytes:
        if not length:
            return b""
        pieces = self.pieces[number]
        data = b"".join([pieces[piece] for piece in range(frames.count_pieces(length))])
        return wire.content_of(data)[0]

    def packet_of(self, receiver: Record) -> wire.Decoded | None:
        """That of the last brief, whose pieces have all come. None if they are unsound."""
        numbers = receiver["part_numbers"].tolist()
        lengths = receiver["part_lengths"].tolist()
        try:
            parts = list(map(self._content, numbers, lengths))
        except (struct.error, ValueError, KeyError):
            return None
        return wire.Decoded(receiver["packet"].item()[:5], parts)

    def keep_only(self, numbers: set[int]) -> None:
        self.pieces = {number: self.pieces[number] for number in self.pieces if number in numbers}
