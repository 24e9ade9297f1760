"""What a link carries, as records, and the queues in which they wait.

All queues share one *pool* of frames. Its row 0 is no frame: there, `next` is the first spare row
and `number` says how many rows are spare.
"""

import numpy as np

from ...agents.compiled import Record, Rows, compiled
from ...agents.records import record
from ...model.arrays import Floats
from ...protocols.synchroniser import PACKET
from .. import wire

WHOLE, PIECE, BRIEF = range(3)
PIECE_BYTES = 256
PLACES = len(wire.PARTS)
# A brief asks for at most so many pieces of one part.
GAP_PIECES = 64
# The sender remembers so many parts, as a packet may repeat the one of the step before.
KEPT_PARTS = 8
_COUNT_BYTES = wire.COUNT.size

FRAME = record(
    kind=np.int32,
    port=np.int32,
    next=int,
    round=int,  # at whose end it arrives
    number=int,  # of the brief, or of the piece's part
    # Of a piece: which of its part's it is, and the part's reference and length in bytes.
    piece=int,
    content=int,
    length=int,
    # Of a brief or a whole packet.
    packet=PACKET,
    # Of a brief: the last one heard, and by place each part's number and length (0 for none).
    heard=int,
    part_numbers=(np.int32, PLACES),
    part_lengths=(int, PLACES),
    # Its gaps: a part's number, the first piece that is lacking, and a bit for each from there on.
    gap_count=int,
    gap_numbers=(np.int32, PLACES),
    gap_firsts=(int, PLACES),
    gap_bits=(np.uint64, PLACES),
)
QUEUE = record(first=int, last=int, count=int)


@compiled
def is_later(number: int, other: int) -> bool:
    """Numbers of two bytes go round."""
    ahead = (np.int64(number) - np.int64(other)) % 2**16
    return bool(0 < ahead < 2**15)


@compiled
def number_after(number: int) -> int:
    return (number + 1) % 2**16


@compiled
def count_pieces(length: int) -> int:
    return (length + PIECE_BYTES - 1) // PIECE_BYTES


@compiled
def contents_of(packet: Record) -> tuple[int, int, int, int]:
    """By place: the reference of each part, or 0."""
    return packet._message, packet._letter, packet._earlier_message, packet._earlier_letter


@compiled
def length_of(store: Floats, content: int) -> int:
    """Of a part, in bytes."""
    return _COUNT_BYTES + wire.content_bytes(store, content) if content else 0


@compiled
def append(pool: Rows, queue: Record, kind: int) -> Record:
    """Returns the new frame at the queue's end, for the caller to fill in."""
    row = pool[0].next
    if row == 0:
        raise ValueError("the pool has no spare frame")
    pool[0].next = pool[row].next
    pool[0].number -= 1
    if queue.count:
        pool[queue.last].next = row
    else:
        queue.first = row
    queue.last = row
    queue.count += 1
    pool[row].kind = kind
    pool[row].next = 0
    return pool[row]


@compiled
def drop_first(pool: Rows, queue: Record) -> None:
    row = queue.first
    queue.first = pool[row].next
    queue.count -= 1
    # Row 0 holds no content, so the store can reclaim what this frame held.
    pool[row].packet = pool[0].packet
    pool[row].next = pool[0].next
    pool[0].next = row
    pool[0].number += 1


def with_spare(pool: Rows, count: int) -> Rows:
    """The pool itself if that many of its rows are spare, and else a larger copy."""
    if pool["number"][0] >= count:
        return pool
    added = np.zeros(max(count, len(pool)), FRAME.dtype)
    added["next"] = len(pool) + 1 + np.arange(len(added))
    added["next"][-1] = pool["next"][0]
    larger = np.empty(len(pool) + len(added), FRAME.dtype)
    larger[: len(pool)] = pool
    larger[len(pool) :] = added
    larger["next"][0] = len(pool)
    larger["number"][0] += len(added)
    return larger
