"""Counts what compiled rounds send, as if each packet had been made into bytes.

The counters are a record of `TRAFFIC` in `network.py`, and the sizes are those of `wire.py`. A
*packet* is all that an agent sends to one neighbour in one round. Its *content* is all of it but
the header and the checksum: the algorithm's *message*, and the *letter* of the protocols that elect
a tree and sum along it. A *reference* is an integer that says where some numbers lie in the message
buffer.
"""

from ..agents.compiled import Record, inlined
from ..model.arrays import Floats
from . import wire
from .wire import EMPTY_BYTES, HEAD_NUMBERS


@inlined
def count_packets(
    traffic: Record, packet_count: int, content_numbers: int, content_bytes: int
) -> None:
    """Count so many packets, which together have so much content."""
    traffic.messages += packet_count
    traffic.numbers += content_numbers + HEAD_NUMBERS * packet_count
    traffic.bytes += content_bytes + EMPTY_BYTES * packet_count


@inlined
def count_algorithms_own(
    buffer: Floats, traffic: Record, bus: Record, message: int, letter: int
) -> None:
    """Count the algorithm's own share of a message and a letter, which are given by reference.

    The tree's letters are the algorithm's if it stops itself. If not, they belong to the protocol
    that stops it.
    """
    own_bytes = wire.content_bytes(buffer, message)
    if bus._stops_itself:
        own_bytes += wire.content_bytes(buffer, letter)
    traffic.own_messages += own_bytes > 0
    traffic.own_bytes += own_bytes
