"""Where the content of messages lies. It is written once, and never changed after it is sent.

A *reference* to such content says where it is and how many numbers it has. 0 is no content.
Passing a reference on is like passing on a `bytes` object, so no runtime need copy a message.
"""

from ..model.arrays import Floats
from .compiled import Record, inlined, viewing
from .records import record

COUNT_BITS = 28
CURSOR = record(used=int, tidy_at=int, end=int, half=int, reserve=int, is_asked=bool)


@inlined
def count_of(reference: int) -> int:
    return reference & ((1 << COUNT_BITS) - 1)


@inlined
def reserve(bus: Record, count: int) -> int:
    """The number before the content is left for the collector and `note_filled`."""
    cursor = bus._cursor[0]
    at = cursor.used + 1
    if at + count > cursor.end:
        raise ValueError("an agent wrote more in one round than its sizes allow")
    bus._buffer[at - 1], cursor.used = 0.0, at + count
    return (at << COUNT_BITS) | count if count else 0


@inlined
def note_filled(store: Floats, reference: int, filled: int) -> None:
    """How many of its numbers are not 0. Zeros take only a bit each to send."""
    if reference:
        store[(reference >> COUNT_BITS) - 1] = -1 - filled


@inlined
def ask_for_workspace(bus: Record, count: int) -> None:
    """From its next step on, the agent has that many numbers, and may send as many more."""
    if count > len(bus._workspace):
        bus._wanted, bus._cursor[0].is_asked = max(count, bus._wanted), True


@viewing
def content(bus: Record, reference: int) -> Floats:
    at = reference >> COUNT_BITS
    return bus._buffer[at : at + count_of(reference)]
