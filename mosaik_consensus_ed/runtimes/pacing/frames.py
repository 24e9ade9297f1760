"""What a paced link carries, as records, and the queues in which those wait.

A *paced* link sends nothing twice unless it was lost. A *frame* is what travels in one go. A packet
is all that an agent has for one neighbour. It has up to four *parts*, each an array of numbers in
its own *place*, as in `runtimes/wire.py`. A *piece* is some of a part's bytes. A *brief* is a
packet with only the numbers and the lengths of its parts. A *gap* is some pieces of one part that
have not arrived.

All queues share one *pool* of frames, and each is a linked list of the pool's rows. Row 0 is no
frame: there, `next` is the first spare row and `number` says how many rows are spare.

A *port* is one agent's end of a link. A *reference* is an integer that says where some numbers lie
in the message buffer.
"""

import numpy as np

from ...agents.compiled import Record, Rows, compiled
from ...agents.records import record
from ...model.arrays import Floats
from ...protocols.synchroniser import PACKET
from .. import wire
from ..wire import COUNT_BYTES

# The kinds of frames.
WHOLE = 0  # a whole packet, on a link that is not paced yet
PIECE = 1
BRIEF = 2

# The most bytes of a part in one piece. Each piece that arrives shows that the link is alive,
# whereas a large packet in one frame could keep a slow link silent until it counted as dead.
PIECE_BYTES = 256
PLACES = len(wire.PARTS)
# A brief asks for at most so many pieces of one part, as it has a bit for each.
GAP_PIECES = 64
# The sender remembers so many parts, as a packet may repeat the one of the step before.
KEPT_PARTS = 8
# The numbers of briefs and of parts have two bytes, and begin again after so many.
_NUMBER_COUNT = 2**16

FRAME = record(
    kind=np.int32,
    port=np.int32,
    next=int,  # the pool's row of the next frame in its queue, or 0
    round=int,  # the round at whose end it arrives
    number=int,  # of the brief, or of the piece's part
    # Of a piece: its number within its part, and the part's reference and length in bytes.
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
# The pool's rows of a queue's first and last frame, which hold only while it has any.
QUEUE = record(first=int, last=int, count=int)


@compiled
def is_later(number: int, other: int) -> bool:
    """Whether a brief's number comes after another.

    The numbers wrap around, so one is later if it is ahead by less than half of their range.
    """
    ahead = (np.int64(number) - np.int64(other)) % _NUMBER_COUNT
    return bool(0 < ahead < _NUMBER_COUNT // 2)


@compiled
def number_after(number: int) -> int:
    """The number of the next brief or part."""
    return (number + 1) % _NUMBER_COUNT


@compiled
def count_pieces(length: int) -> int:
    """The number of pieces that a part of so many bytes takes."""
    return (length + PIECE_BYTES - 1) // PIECE_BYTES


@compiled
def contents_of(packet: Record) -> tuple[int, int, int, int]:
    """By place: the reference to the content of each of a packet's parts, or 0 if it has none."""
    return packet._message, packet._letter, packet._earlier_message, packet._earlier_letter


@compiled
def length_of(buffer: Floats, content: int) -> int:
    """The length in bytes of the part with this content. It is 0 for no content."""
    return COUNT_BYTES + wire.content_bytes(buffer, content) if content else 0


@compiled
def append(pool: Rows, queue: Record, kind: int) -> Record:
    """Put a spare frame at the queue's end, and return it for the caller to fill in."""
    spares = pool[0]
    row = spares.next
    if row == 0:
        raise ValueError("the pool has no spare frame")
    spares.next = pool[row].next
    spares.number -= 1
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
    """Take the first frame out of a queue, and make its row spare."""
    spares = pool[0]
    row = queue.first
    queue.first = pool[row].next
    queue.count -= 1
    # Row 0 refers to no content, so the message buffer can reclaim what this frame held.
    pool[row].packet = spares.packet
    pool[row].next = spares.next
    spares.next = row
    spares.number += 1


def empty_pool() -> Rows:
    """Make a pool that has no frames, and no spare rows yet."""
    return np.zeros(1, FRAME.dtype)


def with_spare(pool: Rows, count: int) -> Rows:
    """Return the pool itself if that many of its rows are spare, and else a larger copy."""
    if pool["number"][0] >= count:
        return pool
    # The added rows are linked to each other, and come before the rows that were spare.
    added = np.zeros(max(count, len(pool)), FRAME.dtype)
    added["next"] = len(pool) + 1 + np.arange(len(added))
    added["next"][-1] = pool["next"][0]
    larger = np.empty(len(pool) + len(added), FRAME.dtype)
    larger[: len(pool)] = pool
    larger[len(pool) :] = added
    larger["next"][0] = len(pool)
    larger["number"][0] += len(added)
    return larger
