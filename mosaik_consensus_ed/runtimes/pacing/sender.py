"""The end of a paced link from which pieces and briefs leave."""

import numpy as np

from ...agents.compiled import Record, Rows, compiled
from ...agents.mail import COUNT_BITS, count_of
from ...agents.records import record
from ...model.arrays import Floats
from ...protocols.synchroniser import PACKET
from . import frames
from .frames import BRIEF, GAP_PIECES, KEPT_PARTS, PIECE, PLACES, QUEUE

# Rounds between two briefs that have no news: on an idle link, and at most on a busy one.
IDLE_ROUNDS = 4
BUSY_ROUNDS = 12
NOT_MEASURED = 2**31
_NONE = -1

SENDER = record(
    due=int,  # the round from which it has something to send, even if the packet stays the same
    wait_rounds=int,
    quickest_rounds=int,  # that an answer has ever taken
    has_gaps=bool,
    # The last brief's number, its packet, and by place the numbers of that packet's parts.
    brief=int,
    packet=PACKET,
    part_numbers=(np.int32, PLACES),
    unanswered=QUEUE,  # the briefs that had new parts, each with the round in which it left
    # By slot: the parts that were sent last, and the brief that followed each one's last pieces.
    kept_contents=(int, KEPT_PARTS),
    kept_numbers=(np.int32, KEPT_PARTS),
    kept_briefs=(np.int32, KEPT_PARTS),
    kept_uses=(int, KEPT_PARTS),  # the higher, the more recently it was named
    last_use=int,
    last_part_number=int,
    # The gaps that the far end has asked to be filled.
    repeat_count=int,
    repeat_slots=(int, KEPT_PARTS),
    repeat_firsts=(int, KEPT_PARTS),
    repeat_bits=(np.uint64, KEPT_PARTS),
)


@compiled
def _are_equal(store: Floats, content: int, other: int) -> bool:
    """Bit for bit, so that a NaN equals itself."""
    if content == other:
        return True
    if count_of(content) != count_of(other):
        return False
    bits = store.view(np.int64)
    for at in range(count_of(content)):
        if bits[(content >> COUNT_BITS) + at] != bits[(other >> COUNT_BITS) + at]:
            return False
    return True


@compiled
def _slot_of(sender: Record, store: Floats, content: int) -> int:
    for slot in range(KEPT_PARTS):
        if _are_equal(store, sender.kept_contents[slot], content):
            # The next search for it need not read the content.
            sender.kept_contents[slot] = content
            return slot
    return _NONE


@compiled
def _differs(store: Floats, packet: Record, other: Record) -> bool:
    """In more than its serial number."""
    if packet._epoch != other._epoch or packet._tick != other._tick:
        return True
    if packet._hears_you != other._hears_you or packet._has_earlier != other._has_earlier:
        return True
    contents = frames.contents_of(packet)
    others = frames.contents_of(other)
    for place in range(PLACES):  # noqa: SIM110
        if not _are_equal(store, contents[place], others[place]):
            return True
    return False


@compiled
def _is_clear(sender: Record, pool: Rows, now: int) -> bool:
    """For new parts. Past the first two, they wait as soon as a queue shows."""
    if sender.has_gaps:
        return False
    if sender.unanswered.count < 2:
        return True
    waited_rounds = now - pool[sender.unanswered.first].round
    return waited_rounds <= sender.quickest_rounds < NOT_MEASURED


@compiled
def _send_piece(
    sender: Record, store: Floats, slot: int, piece: int, pool: Rows, queue: Record
) -> None:
    frame = frames.append(pool, queue, PIECE)
    frame.number = sender.kept_numbers[slot]
    frame.piece = piece
    frame.content = sender.kept_contents[slot]
    frame.length = frames.length_of(store, frame.content)


@compiled
def _send_repeats(sender: Record, store: Floats, pool: Rows, queue: Record) -> None:
    for gap in range(sender.repeat_count):
        slot = sender.repeat_slots[gap]
        for offset in range(GAP_PIECES):
            if np.int64(sender.repeat_bits[gap]) >> offset & 1:
                _send_piece(sender, store, slot, sender.repeat_firsts[gap] + offset, pool, queue)
    sender.repeat_count = 0


@compiled
def _send_part(sender: Record, store: Floats, content: int, pool: Rows, queue: Record) -> int:
    """Sends its pieces, unless it is one of the kept parts. Returns its number."""
    slot = _slot_of(sender, store, content)
    if slot == _NONE:
        slot = sender.kept_uses.argmin()
        sender.last_part_number = frames.number_after(sender.last_part_number)
        sender.kept_contents[slot] = content
        sender.kept_numbers[slot] = sender.last_part_number
        sender.kept_briefs[slot] = sender.brief
        for piece in range(frames.count_pieces(frames.length_of(store, content))):
            _send_piece(sender, store, slot, piece, pool, queue)
    sender.last_use += 1
    sender.kept_uses[slot] = sender.last_use
    return sender.kept_numbers[slot]


@compiled
def _send_packet(sender: Record, store: Floats, pool: Rows, queue: Record) -> None:
    """The pieces that the far end lacks, and then the brief."""
    sender.brief = frames.number_after(sender.brief)
    _send_repeats(sender, store, pool, queue)
    contents = frames.contents_of(sender.packet)
    for place in range(PLACES):
        sender.part_numbers[place] = 0
        if contents[place]:
            sender.part_numbers[place] = _send_part(sender, store, contents[place], pool, queue)
    brief = frames.append(pool, queue, BRIEF)
    brief.number = sender.brief
    brief.packet = sender.packet
    for place in range(PLACES):
        brief.part_numbers[place] = sender.part_numbers[place]
        brief.part_lengths[place] = frames.length_of(store, contents[place])


@compiled
def most_frames(sender: Record, store: Floats, packet: Record) -> int:
    """How many rows of the pool `send` may take."""
    count = 2 + GAP_PIECES * sender.repeat_count
    for content in frames.contents_of(packet):
        count += frames.count_pieces(frames.length_of(store, content))
    return count


@compiled
def send(sender: Record, store: Floats, packet: Record, now: int, pool: Rows, queue: Record) -> int:
    """Append to the queue what this round's packet calls for: nothing, or pieces and a brief.

    Returns a bit for each place whose part goes for the first time.
    """
    new_places = 0
    contents = frames.contents_of(packet)
    for place in range(PLACES):
        if contents[place] and _slot_of(sender, store, contents[place]) == _NONE:
            new_places |= 1 << place
    is_held = new_places != 0 and not _is_clear(sender, pool, now)
    has_news = not is_held and _differs(store, packet, sender.packet)
    if not has_news and now < sender.due:
        return 0
    if is_held:
        new_places = 0
        sender.packet._serial = packet._serial
    else:
        sender.packet = packet
    _send_packet(sender, store, pool, queue)
    if new_places:
        unanswered = frames.append(pool, sender.unanswered, BRIEF)
        unanswered.number = sender.brief
        unanswered.round = now
    is_busy = sender.unanswered.count > 0 or sender.has_gaps or is_held
    if is_busy and not has_news:
        sender.wait_rounds = min(2 * sender.wait_rounds, BUSY_ROUNDS)
    else:
        sender.wait_rounds = IDLE_ROUNDS
    sender.due = now + sender.wait_rounds
    return new_places


@compiled
def take_answer(sender: Record, brief: Record, now: int, pool: Rows) -> None:
    """What a brief from the far end says of this direction."""
    unanswered = sender.unanswered
    while unanswered.count and not frames.is_later(pool[unanswered.first].number, brief.heard):
        sender.quickest_rounds = min(sender.quickest_rounds, now - pool[unanswered.first].round)
        frames.drop_first(pool, unanswered)
    sender.has_gaps = brief.gap_count > 0
    for gap in range(brief.gap_count):
        for slot in range(KEPT_PARTS):
            if (
                not sender.kept_contents[slot]
                or sender.kept_numbers[slot] != brief.gap_numbers[gap]
            ):
                continue
            # Pieces that left after the last brief heard may still be on their way.
            is_on_its_way = frames.is_later(sender.kept_briefs[slot], brief.heard)
            if is_on_its_way or sender.repeat_count == KEPT_PARTS:
                continue
            sender.repeat_slots[sender.repeat_count] = slot
            sender.repeat_firsts[sender.repeat_count] = brief.gap_firsts[gap]
            sender.repeat_bits[sender.repeat_count] = brief.gap_bits[gap]
            sender.repeat_count += 1
            sender.kept_briefs[slot] = frames.number_after(sender.brief)
            sender.due = now
