"""The end of a paced link at which pieces arrive. It notes which have come, and not their bytes.

A *paced* link sends nothing twice unless it was lost. A packet is all that an agent has for one
neighbour. Its *parts*, up to four arrays of numbers that each have a *place*, come in *pieces*, and
a *brief* names the parts. The packet is delivered when all parts of the last brief are whole. A
part is *begun* when some of its pieces have come. It then has a *slot*, and in `arrived` a row of
words with a bit for each of its pieces. A *gap* is some pieces of one part that have not come.
"""

import numpy as np

from ...agents.compiled import Record, Rows, compiled
from ...agents.records import record
from ...protocols.synchroniser import PACKET
from .frames import GAP_PIECES, KEPT_PARTS, PLACES, count_pieces, is_later

# After each brief, the receiver remembers at most so many begun parts, and as many whole ones. The
# sender does not send its `KEPT_PARTS` last parts again, so this end must remember more than those.
_REMEMBERED = 2 * KEPT_PARTS
# The number of slots. If all are taken, a new part replaces the oldest.
MOST_BEGUN = 2 * _REMEMBERED
# The bits in one word of `arrived`.
WORD_BITS = 64
_ALL_BITS_SET = -1
_NO_SLOT = -1
# A slot's *rank* says in which order the parts were begun, from 1. A slot with no part has this.
_FREE = 0

RECEIVER = record(
    # The last brief: its number, and its packet, which waits until its parts are whole.
    brief=int,
    packet=PACKET,
    is_waiting=bool,
    part_numbers=(np.int32, PLACES),
    part_lengths=(int, PLACES),
    # By slot: a begun part's number, and its rank, which counts all parts that were ever begun.
    begun_numbers=(np.int32, MOST_BEGUN),
    begun_ranks=(int, MOST_BEGUN),
    last_rank=int,
    # The numbers of the parts that are whole, the oldest first.
    whole_numbers=(np.int32, _REMEMBERED + PLACES),
    whole_count=int,
)


@compiled
def _slot_of(receiver: Record, number: int) -> int:
    """Find the slot of the part of this number, or `_NO_SLOT` if that is not begun."""
    for slot in range(MOST_BEGUN):
        if receiver.begun_ranks[slot] != _FREE and receiver.begun_numbers[slot] == number:
            return slot
    return _NO_SLOT


@compiled
def _has_arrived(arrived: Rows, slot: int, piece: int) -> bool:
    """Whether this piece of the part in this slot has come."""
    word = piece // WORD_BITS
    if slot == _NO_SLOT or word >= arrived.shape[1]:
        return False
    return bool((arrived[slot, word] >> (piece % WORD_BITS)) & 1)


@compiled
def _first_lacking(arrived: Rows, slot: int) -> int:
    """Find the first piece that has not come, of the part in this slot. It may lie past the end."""
    if slot == _NO_SLOT:
        return 0
    word = 0
    while word < arrived.shape[1] and arrived[slot, word] == _ALL_BITS_SET:
        word += 1
    piece = word * WORD_BITS
    while _has_arrived(arrived, slot, piece):
        piece += 1
    return piece


@compiled
def _lacks(receiver: Record, arrived: Rows, place: int) -> bool:
    """Whether pieces of the last brief's part in this place are still to come.

    A part that turns out to be whole is noted as such, and its slot becomes free.
    """
    number = receiver.part_numbers[place]
    length = receiver.part_lengths[place]
    if length == 0:
        return False
    for index in range(receiver.whole_count):
        if receiver.whole_numbers[index] == number:
            return False
    slot = _slot_of(receiver, number)
    if _first_lacking(arrived, slot) < count_pieces(length):
        return True
    receiver.begun_ranks[slot] = _FREE
    receiver.whole_numbers[receiver.whole_count] = number
    receiver.whole_count += 1
    return False


@compiled
def has_gaps(receiver: Record, arrived: Rows) -> bool:
    """Whether any part of the last brief still lacks pieces."""
    # Every place is asked, so that each part that has become whole is noted.
    lacking_count = 0
    for place in range(PLACES):
        lacking_count += _lacks(receiver, arrived, place)
    return lacking_count > 0


@compiled
def write_answer(receiver: Record, arrived: Rows, brief: Record) -> None:
    """Write into a brief that goes the other way which brief was heard last, and what it lacks."""
    brief.heard = receiver.brief
    brief.gap_count = 0
    for place in range(PLACES):
        if not _lacks(receiver, arrived, place):
            continue
        number = receiver.part_numbers[place]
        slot = _slot_of(receiver, number)
        first_piece = _first_lacking(arrived, slot)
        piece_count = count_pieces(receiver.part_lengths[place])
        lacking_bits = 0
        for offset in range(min(GAP_PIECES, piece_count - first_piece)):
            if not _has_arrived(arrived, slot, first_piece + offset):
                lacking_bits |= 1 << offset
        gap = brief.gap_count
        brief.gap_numbers[gap] = number
        brief.gap_firsts[gap] = first_piece
        brief.gap_bits[gap] = lacking_bits
        brief.gap_count += 1


@compiled
def take_piece(receiver: Record, arrived: Rows, frame: Record) -> None:
    """Note that a piece has come. A new part gets a free slot, or else that of the oldest part."""
    slot = _slot_of(receiver, frame.number)
    if slot == _NO_SLOT:
        slot = receiver.begun_ranks.argmin()
        receiver.last_rank += 1
        receiver.begun_ranks[slot] = receiver.last_rank
        receiver.begun_numbers[slot] = frame.number
        for word in range(arrived.shape[1]):
            arrived[slot, word] = 0
    arrived[slot, frame.piece // WORD_BITS] |= 1 << (frame.piece % WORD_BITS)


@compiled
def _forget_old_parts(receiver: Record) -> None:
    """Keep only the newest `_REMEMBERED` of the whole parts, and as many of the begun ones."""
    excess = max(receiver.whole_count - _REMEMBERED, 0)
    receiver.whole_count -= excess
    for index in range(receiver.whole_count):
        receiver.whole_numbers[index] = receiver.whole_numbers[index + excess]
    for slot in range(MOST_BEGUN):
        if receiver.begun_ranks[slot] != _FREE:
            newer_count = 0
            for other in range(MOST_BEGUN):
                newer_count += receiver.begun_ranks[other] > receiver.begun_ranks[slot]
            if newer_count >= _REMEMBERED:
                receiver.begun_ranks[slot] = _FREE


@compiled
def is_new(receiver: Record, brief: Record) -> bool:
    """Whether this brief is later than the last one, and so has not been overtaken."""
    return is_later(brief.number, receiver.brief)


@compiled
def take_brief(receiver: Record, brief: Record) -> bool:
    """Make a new brief the last one.

    Returns whether it names any parts, and they differ from those that the brief before named.
    """
    has_parts = False
    has_changed = False
    for place in range(PLACES):
        number = brief.part_numbers[place]
        length = brief.part_lengths[place]
        has_parts |= length > 0
        has_changed |= number != receiver.part_numbers[place]
        has_changed |= length != receiver.part_lengths[place]
        receiver.part_numbers[place] = number
        receiver.part_lengths[place] = length
    receiver.brief = brief.number
    receiver.packet = brief.packet
    receiver.is_waiting = True
    _forget_old_parts(receiver)
    return has_parts and has_changed


def remembered_parts(receiver: Record) -> set[int]:
    """List the numbers of the parts whose pieces may still be needed."""
    begun = receiver["begun_numbers"][receiver["begun_ranks"] != _FREE]
    whole = receiver["whole_numbers"][: receiver["whole_count"]]
    return {*begun.tolist(), *whole.tolist()}
