"""The end of a paced link at which pieces arrive. It notes which have come, not their bytes.

`arrived` has a row of bits for each part that is *begun*: some of its pieces have come.
"""

import numpy as np

from ...agents.compiled import Record, Rows, compiled
from ...agents.records import record
from ...protocols.synchroniser import PACKET
from .frames import GAP_PIECES, KEPT_PARTS, PLACES, count_pieces, is_later

# Each brief leaves so many begun parts in memory, and as many whole ones.
_REMEMBERED = 2 * KEPT_PARTS
MOST_BEGUN = 2 * _REMEMBERED
WORD_BITS = 64
_NONE = -1

RECEIVER = record(
    # The last brief: its number, and its packet, which waits until its parts are whole.
    brief=int,
    packet=PACKET,
    is_waiting=bool,
    part_numbers=(np.int32, PLACES),
    part_lengths=(int, PLACES),
    # By slot: a begun part's number, and its rank among all ever begun (0 if the slot is free).
    begun_numbers=(np.int32, MOST_BEGUN),
    begun_ranks=(int, MOST_BEGUN),
    last_rank=int,
    # The oldest comes first.
    whole_numbers=(np.int32, _REMEMBERED + PLACES),
    whole_count=int,
)


@compiled
def _slot_of(receiver: Record, number: int) -> int:
    for slot in range(MOST_BEGUN):
        if receiver.begun_ranks[slot] and receiver.begun_numbers[slot] == number:
            return slot
    return _NONE


@compiled
def _has_arrived(arrived: Rows, slot: int, piece: int) -> bool:
    word = piece // WORD_BITS
    if slot == _NONE or word >= arrived.shape[1]:
        return False
    return bool(arrived[slot, word] >> (piece % WORD_BITS) & 1)


@compiled
def _first_lacking(arrived: Rows, slot: int) -> int:
    if slot == _NONE:
        return 0
    word = 0
    while word < arrived.shape[1] and arrived[slot, word] == -1:
        word += 1
    piece = word * WORD_BITS
    while _has_arrived(arrived, slot, piece):
        piece += 1
    return piece


@compiled
def _lacks(receiver: Record, arrived: Rows, place: int) -> bool:
    """Whether pieces of the last brief's part are still to come. If not, it is noted as whole."""
    number = receiver.part_numbers[place]
    length = receiver.part_lengths[place]
    if length == 0:
        return False
    for at in range(receiver.whole_count):
        if receiver.whole_numbers[at] == number:
            return False
    slot = _slot_of(receiver, number)
    if _first_lacking(arrived, slot) < count_pieces(length):
        return True
    receiver.begun_ranks[slot] = 0
    receiver.whole_numbers[receiver.whole_count] = number
    receiver.whole_count += 1
    return False


@compiled
def has_gaps(receiver: Record, arrived: Rows) -> bool:
    lacking = 0
    for place in range(PLACES):
        lacking += _lacks(receiver, arrived, place)
    return lacking > 0


@compiled
def write_answer(receiver: Record, arrived: Rows, brief: Record) -> None:
    """Into a brief that goes the other way: what was heard, and what is lacking."""
    brief.heard = receiver.brief
    brief.gap_count = 0
    for place in range(PLACES):
        if not _lacks(receiver, arrived, place):
            continue
        slot = _slot_of(receiver, receiver.part_numbers[place])
        first = _first_lacking(arrived, slot)
        bits = 0
        for offset in range(min(GAP_PIECES, count_pieces(receiver.part_lengths[place]) - first)):
            if not _has_arrived(arrived, slot, first + offset):
                bits |= 1 << offset
        brief.gap_numbers[brief.gap_count] = receiver.part_numbers[place]
        brief.gap_firsts[brief.gap_count] = first
        brief.gap_bits[brief.gap_count] = bits
        brief.gap_count += 1


@compiled
def take_piece(receiver: Record, arrived: Rows, frame: Record) -> None:
    slot = _slot_of(receiver, frame.number)
    if slot == _NONE:
        slot = receiver.begun_ranks.argmin()
        receiver.last_rank += 1
        receiver.begun_ranks[slot] = receiver.last_rank
        receiver.begun_numbers[slot] = frame.number
        for word in range(arrived.shape[1]):
            arrived[slot, word] = 0
    arrived[slot, frame.piece // WORD_BITS] |= 1 << (frame.piece % WORD_BITS)


@compiled
def _forget_old_parts(receiver: Record) -> None:
    excess = max(receiver.whole_count - _REMEMBERED, 0)
    receiver.whole_count -= excess
    for at in range(receiver.whole_count):
        receiver.whole_numbers[at] = receiver.whole_numbers[at + excess]
    for slot in range(MOST_BEGUN):
        if receiver.begun_ranks[slot]:
            newer = 0
            for other in range(MOST_BEGUN):
                newer += receiver.begun_ranks[other] > receiver.begun_ranks[slot]
            if newer >= _REMEMBERED:
                receiver.begun_ranks[slot] = 0


@compiled
def is_new(receiver: Record, brief: Record) -> bool:
    return is_later(brief.number, receiver.brief)


@compiled
def take_brief(receiver: Record, brief: Record) -> bool:
    """Returns whether it names parts, and others than the brief before."""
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
    """The numbers of the parts whose pieces may still be needed."""
    begun = receiver["begun_numbers"][receiver["begun_ranks"] > 0]
    whole = receiver["whole_numbers"][: receiver["whole_count"]]
    return {*begun.tolist(), *whole.tolist()}
