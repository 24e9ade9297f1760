"""Where the content of messages lies, and how an agent writes and reads it.

All agents of a process share one array of numbers, the *message buffer*. Content is written there
once, and never changed after it is sent. A *reference* is one integer that says where some content
begins and how many numbers it has. The reference 0 is no content. Passing a reference on is like
passing on a `bytes` object, so no runtime need copy a message.

The number before each content is its *mark*. It is 0 at first, and negative after `note_filled`.
The runtime's collector, which reclaims the buffer, writes into the mark where it has moved the
content to.

`bus` is the agent's *local view*: all that it knows without a message. Its *workspace* is an array
for its own calculations, which the runtime enlarges on request.
"""

from ..model.arrays import Floats
from .compiled import Record, inlined, viewing
from .records import record

# So many of a reference's low bits are the count of numbers, and the other bits are their place. So
# one content must have fewer than 2**28 numbers.
COUNT_BITS = 28

# How full the buffer is. It has two halves, and the collector copies from one into the other.
CURSOR = record(
    used=int,  # the place of the first free number
    tidy_at=int,  # once that is past this place, the collector is due
    end=int,  # of the half that is in use
    half=int,  # the length of each half
    reserve=int,  # the most numbers that all agents can write in one round
    is_asked=bool,  # an agent has asked for more workspace, or to send more
)


@inlined
def count_of(reference: int) -> int:
    """How many numbers the content has that a reference stands for."""
    return reference & ((1 << COUNT_BITS) - 1)


@inlined
def reserve(bus: Record, count: int) -> int:
    """Take room in the buffer for so many numbers and their mark, and return their reference."""
    cursor = bus._cursor[0]
    start = cursor.used + 1
    if start + count > cursor.end:
        raise ValueError("an agent wrote more in one round than its sizes allow")
    bus._buffer[start - 1] = 0.0
    cursor.used = start + count
    if count == 0:
        return 0
    return (start << COUNT_BITS) | count


@viewing
def content(bus: Record, reference: int) -> Floats:
    """The numbers that a reference stands for, without a copy."""
    start = reference >> COUNT_BITS
    return bus._buffer[start : start + count_of(reference)]


@inlined
def note_filled(buffer: Floats, reference: int, filled: int) -> None:
    """Note in a content's mark how many of its numbers are not 0.

    That gives its size as bytes, since a zero takes only a bit to send.
    """
    if reference:
        start = reference >> COUNT_BITS
        buffer[start - 1] = -1 - filled


@inlined
def ask_for_workspace(bus: Record, count: int) -> None:
    """Ask the runtime for a `_workspace` of at least so many numbers, from the next step on."""
    if count > len(bus._workspace):
        bus._wanted = max(count, bus._wanted)
        bus._cursor[0].is_asked = True


@inlined
def ask_to_send(bus: Record, count: int) -> None:
    """Ask for room to send so many numbers in a round beyond the `sizes`, from the next step on."""
    if count > bus._most_sent:
        bus._most_sent = count
        bus._cursor[0].is_asked = True
