"""The frames of a paced link as bytes, for a user's channel and for the runtime `mango`.

    piece:  the part's number (2 bytes), the piece's (4), up to PIECE_BYTES of the part, CRC (4)
    brief:  its own number (2), that of the last brief heard (2), the packet's head (13), each
            part's number (2) and length (4), any gaps, CRC (4)

A *gap* is a part's number (2), the first piece that the last brief heard still lacks (4), and a bit
for each of the next 64 (8). No byte says whether a frame is a piece or a brief: each kind starts
its CRC from another number. `frames.py` has the records, and `wire.py` the bytes of a whole packet.

A *paced* link sends nothing twice unless it was lost. A *frame* is what travels on it in one go. A
packet, which is all that an agent has for one neighbour, has a head and up to four *parts*, each an
array of numbers in its own *place*. A *piece* is a frame with some of a part's bytes, and a *brief*
is a frame that names a packet's parts. A *port* is one agent's end of a link. A frame is *sound* if
its CRC and its layout are right.
"""

import struct

from ...agents.compiled import Record, compiled
from ...model.arrays import Floats
from .. import wire
from ..wire import CRC_BYTES, EMPTY_BYTES
from . import frames
from .frames import BRIEF, PIECE, PIECE_BYTES, PLACES

_PIECE_HEAD = struct.Struct("<HI")
_BRIEF_NUMBERS = struct.Struct("<HH")
_NAMED_PART = struct.Struct("<HI")
_GAP = struct.Struct("<HIQ")

# Compiled code can read a module's constants, but not their attributes.
_NAMED_PART_BYTES = _NAMED_PART.size
_GAP_BYTES = _GAP.size
_EMPTY_PIECE_BYTES = _PIECE_HEAD.size + CRC_BYTES
_EMPTY_BRIEF_BYTES = _BRIEF_NUMBERS.size + EMPTY_BYTES
# A decoded brief refers to no content, as its parts are still in pieces.
_NO_CONTENTS = (0,) * PLACES


@compiled
def whole_bytes(buffer: Floats, packet: Record) -> int:
    """The size that a packet has if it is sent whole."""
    size_bytes = EMPTY_BYTES
    for content in frames.contents_of(packet):
        size_bytes += frames.length_of(buffer, content)
    return size_bytes


@compiled
def size_of(buffer: Floats, frame: Record) -> int:
    """The bytes that a frame of any kind would have if it were encoded."""
    if frame.kind == PIECE:
        remaining_bytes = max(frame.length - frame.piece * PIECE_BYTES, 0)
        return _EMPTY_PIECE_BYTES + min(remaining_bytes, PIECE_BYTES)
    if frame.kind == BRIEF:
        size_bytes = _EMPTY_BRIEF_BYTES + _GAP_BYTES * frame.gap_count
        for place in range(PLACES):
            if frame.part_lengths[place] > 0:
                size_bytes += _NAMED_PART_BYTES
        return size_bytes
    return whole_bytes(buffer, frame.packet)


def encode_piece(frame: Record, part: bytes) -> bytes:
    """Make the bytes of a piece, from those of its whole part."""
    piece = int(frame["piece"])
    data = part[piece * PIECE_BYTES : (piece + 1) * PIECE_BYTES]
    return wire.sealed(_PIECE_HEAD.pack(frame["number"], piece) + data, PIECE)


def encode_brief(frame: Record) -> bytes:
    """Make the bytes of a brief."""
    lengths = frame["part_lengths"].tolist()
    head = frame["packet"].item()[: wire.HEAD_FIELDS]
    sections = [
        _BRIEF_NUMBERS.pack(frame["number"], frame["heard"]),
        wire.packed_head(head, lengths),
    ]
    for number, length in zip(frame["part_numbers"].tolist(), lengths, strict=True):
        if length:
            sections.append(_NAMED_PART.pack(number, length))
    for gap in range(frame["gap_count"]):
        number = frame["gap_numbers"][gap]
        sections.append(_GAP.pack(number, frame["gap_firsts"][gap], frame["gap_bits"][gap]))
    return wire.sealed(b"".join(sections), BRIEF)


def _decode_brief(body: bytes, frame: Record) -> None:
    """Fill in an empty frame from a brief's bytes without their CRC.

    Raises `struct.error` if they are cut short, and `IndexError` if they have too many gaps.
    """
    frame["kind"] = BRIEF
    frame["number"], frame["heard"] = _BRIEF_NUMBERS.unpack_from(body)
    head, places = wire.head_in(body, _BRIEF_NUMBERS.size)
    frame["packet"] = (*head, *_NO_CONTENTS)
    offset = _BRIEF_NUMBERS.size + wire.HEAD.size
    for place in places:
        number, length = _NAMED_PART.unpack_from(body, offset)
        frame["part_numbers"][place] = number
        frame["part_lengths"][place] = length
        offset += _NAMED_PART.size
    for gap, (number, first_piece, bits) in enumerate(_GAP.iter_unpack(body[offset:])):
        frame["gap_numbers"][gap] = number
        frame["gap_firsts"][gap] = first_piece
        frame["gap_bits"][gap] = bits
        frame["gap_count"] = gap + 1


class Decoder:
    """Reads the pieces and briefs that arrive at one port, and keeps the pieces' bytes."""

    def __init__(self) -> None:
        self.pieces: dict[int, dict[int, bytes]] = {}
        """The bytes of each piece, by its part's number and then by its own."""

    def decode(self, data: bytes, frame: Record) -> bool:
        """Fill in an empty frame. Returns whether the data are a sound piece or brief."""
        try:
            if body := wire.opened(data, PIECE):
                self._decode_piece(body, frame)
                return True
            if body := wire.opened(data, BRIEF):
                _decode_brief(body, frame)
                return True
        except (struct.error, IndexError):
            return False
        return False

    def _decode_piece(self, body: bytes, frame: Record) -> None:
        """Keep a piece's share of its part, and fill in an empty frame with which piece it is."""
        number, piece = _PIECE_HEAD.unpack_from(body)
        self.pieces.setdefault(number, {})[piece] = body[_PIECE_HEAD.size :]
        frame["kind"] = PIECE
        frame["number"] = number
        frame["piece"] = piece

    def _content(self, number: int, length: int) -> bytes:
        """Join the pieces of one part of this length, and return the doubles that it holds."""
        if not length:
            return b""
        pieces = self.pieces[number]
        part = b"".join([pieces[piece] for piece in range(frames.count_pieces(length))])
        content, _ = wire.content_of(part)
        return content

    def packet_of(self, receiver: Record) -> wire.Decoded | None:
        """Put together the packet of the `RECEIVER`'s last brief, whose pieces have all come.

        Returns None if the pieces do not make sound parts.
        """
        numbers = receiver["part_numbers"].tolist()
        lengths = receiver["part_lengths"].tolist()
        try:
            parts = list(map(self._content, numbers, lengths))
        except (struct.error, ValueError, KeyError):
            return None
        head = wire.Head._make(receiver["packet"].item()[: wire.HEAD_FIELDS])
        return wire.Decoded(head, parts)

    def keep_only(self, numbers: set[int]) -> None:
        """Forget the pieces of all parts but those of these numbers."""
        self.pieces = {number: self.pieces[number] for number in self.pieces if number in numbers}
