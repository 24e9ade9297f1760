"""The end of a paced link from which pieces and briefs leave.

A *paced* link sends nothing twice unless it was lost. In each round the sender is given the agent's
*packet*, which is all that the agent has for this neighbour, and mostly sends nothing. A packet has
up to four *parts*, each an array of numbers in its own *place*. If the packet has changed, it sends
the *pieces* of each new part, and then a *brief* that names the parts. It *keeps* the last few
parts, each in a *slot*, so that it need not send one twice and can repeat pieces that were lost.
The far end's briefs are its *answers*: they say which brief was heard, and list the *gaps*, the
pieces that have not arrived.

A `content` is a reference to a part's numbers in the message `buffer`. Pieces and briefs are
*frames*. They go into a `queue`, whose rows come from the `pool`, as in `frames.py`.
"""

import numpy as np

from ...agents.compiled import Record, Rows, compiled, inlined
from ...agents.mail import COUNT_BITS, count_of
from ...agents.records import record
from ...model.arrays import Floats
from ...protocols.synchroniser import PACKET
from . import frames
from .frames import BRIEF, GAP_PIECES, KEPT_PARTS, PIECE, PLACES, QUEUE

# Rounds between two briefs that have no news: on an idle link, and at most on a busy one. Such
# briefs show that the link is alive, so they come well before `protocols/liveness.py` gives it up.
IDLE_ROUNDS = 4
BUSY_ROUNDS = 12
NOT_MEASURED = 2**31
"""In place of `quickest_rounds`, until the first answer has come."""
# While fewer briefs with new parts than this are unanswered, more new parts may leave however long
# the answers take. See `_is_clear`.
_FREE_BRIEFS = 2
# Beside its pieces, a packet takes a row of the pool for its brief, and one in `unanswered`.
_ROWS_FOR_A_BRIEF = 2
_NO_SLOT = -1

SENDER = record(
    due=int,  # the round from which it has something to send, even if the packet stays the same
    wait_rounds=int,  # the rounds from the last brief until `due`
    quickest_rounds=int,  # the fewest rounds that an answer has ever taken
    has_gaps=bool,  # whether the last answer listed any
    # The last brief's number, its packet, and by place the numbers of that packet's parts.
    brief=int,
    packet=PACKET,
    part_numbers=(np.int32, PLACES),
    unanswered=QUEUE,  # the briefs that had new parts, each with the round in which it left
    # By slot: the parts that were sent last, and the brief that followed each one's last pieces.
    kept_contents=(int, KEPT_PARTS),
    kept_numbers=(np.int32, KEPT_PARTS),
    kept_briefs=(np.int32, KEPT_PARTS),
    kept_uses=(int, KEPT_PARTS),  # the higher, the more recently a brief has named it
    last_use=int,
    last_part_number=int,
    # The gaps that the far end has asked to be filled: a slot, a first piece, and a bit for each.
    repeat_count=int,
    repeat_slots=(int, KEPT_PARTS),
    repeat_firsts=(int, KEPT_PARTS),
    repeat_bits=(np.uint64, KEPT_PARTS),
)


@compiled
def _are_equal(buffer: Floats, content: int, other: int) -> bool:
    """Whether two contents are the same bit for bit, so that a NaN equals itself."""
    if content == other:
        return True
    if count_of(content) != count_of(other):
        return False
    bits = buffer.view(np.int64)
    start = content >> COUNT_BITS
    other_start = other >> COUNT_BITS
    for index in range(count_of(content)):
        if bits[start + index] != bits[other_start + index]:
            return False
    return True


@compiled
def _slot_of(sender: Record, buffer: Floats, content: int) -> int:
    """Find the slot of the kept part that has these numbers, or `_NO_SLOT` if none has."""
    for slot in range(KEPT_PARTS):
        if _are_equal(buffer, sender.kept_contents[slot], content):
            # The next search for it need not read the content.
            sender.kept_contents[slot] = content
            return slot
    return _NO_SLOT


@compiled
def _differs(buffer: Floats, packet: Record, other: Record) -> bool:
    """Whether two packets differ in more than their serial numbers."""
    if packet._epoch != other._epoch or packet._tick != other._tick:
        return True
    if packet._hears_you != other._hears_you or packet._has_earlier != other._has_earlier:
        return True
    contents = frames.contents_of(packet)
    other_contents = frames.contents_of(other)
    for place in range(PLACES):
        if not _are_equal(buffer, contents[place], other_contents[place]):
            return True
    return False


@compiled
def _is_clear(sender: Record, pool: Rows, now: int) -> bool:
    """Whether new parts may leave now.

    They wait while the far end has gaps. With `_FREE_BRIEFS` or more briefs unanswered, they also
    wait if no answer has come yet, or if one takes longer than the quickest did. A slow answer
    shows a queue on the link.
    """
    if sender.has_gaps:
        return False
    if sender.unanswered.count < _FREE_BRIEFS:
        return True
    waited_rounds = now - pool[sender.unanswered.first].round
    return waited_rounds <= sender.quickest_rounds < NOT_MEASURED


@compiled
def _send_piece(
    sender: Record, buffer: Floats, slot: int, piece: int, pool: Rows, queue: Record
) -> None:
    """Send one piece of the part in this slot."""
    frame = frames.append(pool, queue, PIECE)
    frame.number = sender.kept_numbers[slot]
    frame.piece = piece
    frame.content = sender.kept_contents[slot]
    frame.length = frames.length_of(buffer, frame.content)


@compiled
def _send_repeats(sender: Record, buffer: Floats, pool: Rows, queue: Record) -> None:
    """Send again each piece that the far end has asked for."""
    for gap in range(sender.repeat_count):
        slot = sender.repeat_slots[gap]
        for offset in range(GAP_PIECES):
            if (np.int64(sender.repeat_bits[gap]) >> offset) & 1:
                _send_piece(sender, buffer, slot, sender.repeat_firsts[gap] + offset, pool, queue)
    sender.repeat_count = 0


@compiled
def _send_part(sender: Record, buffer: Floats, content: int, pool: Rows, queue: Record) -> int:
    """Send a part's pieces, unless it is one of the kept parts. Returns the part's number.

    A new part takes the slot of the one that has not been named for the longest.
    """
    slot = _slot_of(sender, buffer, content)
    if slot == _NO_SLOT:
        slot = sender.kept_uses.argmin()
        sender.last_part_number = frames.number_after(sender.last_part_number)
        sender.kept_contents[slot] = content
        sender.kept_numbers[slot] = sender.last_part_number
        sender.kept_briefs[slot] = sender.brief
        for piece in range(frames.count_pieces(frames.length_of(buffer, content))):
            _send_piece(sender, buffer, slot, piece, pool, queue)
    sender.last_use += 1
    sender.kept_uses[slot] = sender.last_use
    return sender.kept_numbers[slot]


@compiled
def _send_packet(sender: Record, buffer: Floats, pool: Rows, queue: Record) -> None:
    """Send the pieces that the far end lacks of `sender.packet`, and then a brief for it."""
    sender.brief = frames.number_after(sender.brief)
    _send_repeats(sender, buffer, pool, queue)
    contents = frames.contents_of(sender.packet)
    for place in range(PLACES):
        sender.part_numbers[place] = 0
        if contents[place]:
            sender.part_numbers[place] = _send_part(sender, buffer, contents[place], pool, queue)
    brief = frames.append(pool, queue, BRIEF)
    brief.number = sender.brief
    brief.packet = sender.packet
    for place in range(PLACES):
        brief.part_numbers[place] = sender.part_numbers[place]
        brief.part_lengths[place] = frames.length_of(buffer, contents[place])


@compiled
def most_frames(sender: Record, buffer: Floats, packet: Record) -> int:
    """The most rows of the pool that `send` may take for this packet."""
    count = _ROWS_FOR_A_BRIEF + GAP_PIECES * sender.repeat_count
    for content in frames.contents_of(packet):
        count += frames.count_pieces(frames.length_of(buffer, content))
    return count


@inlined
def _new_places(sender: Record, buffer: Floats, packet: Record) -> int:
    """Set a bit for each place in which the packet has a part that is not kept."""
    places = 0
    contents = frames.contents_of(packet)
    for place in range(PLACES):
        if contents[place] and _slot_of(sender, buffer, contents[place]) == _NO_SLOT:
            places |= 1 << place
    return places


@inlined
def _plan_next_brief(sender: Record, now: int, has_news: bool, is_held_back: bool) -> None:
    """Fix when a brief goes even without news. On a busy link, each such wait is twice the last."""
    is_busy = sender.unanswered.count > 0 or sender.has_gaps or is_held_back
    if is_busy and not has_news:
        sender.wait_rounds = min(2 * sender.wait_rounds, BUSY_ROUNDS)
    else:
        sender.wait_rounds = IDLE_ROUNDS
    sender.due = now + sender.wait_rounds


@compiled
def send(
    sender: Record, buffer: Floats, packet: Record, now: int, pool: Rows, queue: Record
) -> int:
    """Append to the queue what this round's packet calls for: nothing, or pieces and a brief.

    Returns a bit for each place whose part goes for the first time.
    """
    new_places = _new_places(sender, buffer, packet)
    is_held_back = new_places != 0 and not _is_clear(sender, pool, now)
    has_news = not is_held_back and _differs(buffer, packet, sender.packet)
    if not has_news and now < sender.due:
        return 0
    if is_held_back:  # the last packet goes again, which shows that the link is alive
        new_places = 0
        sender.packet._serial = packet._serial
    else:
        sender.packet = packet
    _send_packet(sender, buffer, pool, queue)
    if new_places:
        unanswered = frames.append(pool, sender.unanswered, BRIEF)
        unanswered.number = sender.brief
        unanswered.round = now
    _plan_next_brief(sender, now, has_news, is_held_back)
    return new_places


@inlined
def _take_gap(sender: Record, answer: Record, gap: int, now: int) -> None:
    """Note that the pieces of one of an answer's gaps must go again, if their part is kept."""
    for slot in range(KEPT_PARTS):
        if not sender.kept_contents[slot] or sender.kept_numbers[slot] != answer.gap_numbers[gap]:
            continue
        # Pieces that left after the last brief heard may still be on their way.
        is_on_its_way = frames.is_later(sender.kept_briefs[slot], answer.heard)
        if is_on_its_way or sender.repeat_count == KEPT_PARTS:
            continue
        repeat = sender.repeat_count
        sender.repeat_slots[repeat] = slot
        sender.repeat_firsts[repeat] = answer.gap_firsts[gap]
        sender.repeat_bits[repeat] = answer.gap_bits[gap]
        sender.repeat_count += 1
        sender.kept_briefs[slot] = frames.number_after(sender.brief)
        sender.due = now


@compiled
def take_answer(sender: Record, answer: Record, now: int, pool: Rows) -> None:
    """Learn from a brief of the far end which briefs it has heard, and which pieces it lacks."""
    unanswered = sender.unanswered
    while unanswered.count:
        oldest = pool[unanswered.first]
        if frames.is_later(oldest.number, answer.heard):
            break
        sender.quickest_rounds = min(sender.quickest_rounds, now - oldest.round)
        frames.drop_first(pool, unanswered)
    sender.has_gaps = answer.gap_count > 0
    for gap in range(answer.gap_count):
        _take_gap(sender, answer, gap, now)
