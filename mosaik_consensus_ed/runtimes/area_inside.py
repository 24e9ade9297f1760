"""What an area's agent knows of its own inside, and how that is packed into its local view.

An *area* is a part of the grid that has one agent, and a *member* is one of its buses. A *local
view* is all that an agent knows without a message. The area gets all that its members would know if
each were an agent. That lies in its table `_inside` as bytes, so that a runtime passes it on like
any other table. The bytes are the number of arrays, the length of each in bytes, and then the
arrays.
"""

from typing import NamedTuple

import numpy as np

from ..agents.compiled import Rows
from ..agents.records import WORD_BYTES, record
from ..model.arrays import Ints
from .agent_tables import CopiedViews, views_from_bytes

# A *port*: a member's end of a link to another bus, which may lie in another area.
MEMBER_PORT = record(
    member=int,  # its place among the area's members
    far_name=int,  # the name of the bus at the far end
    link=int,  # the area's link that leads there. It is negative if none does, as inside the area
    is_closed=bool,  # whether messages are to pass
)
NO_LINK = -1
"""The `link` of a port whose far end lies in the same area, or in one that has no link to it."""


class Inside(NamedTuple):
    """All that an area knows of its members."""

    ports: Rows
    """Rows of `MEMBER_PORT`, in the order of their members."""
    unit_places: Ints
    """For each row of the members' table `units`: that unit's place in the area's own table."""
    views: CopiedViews
    """The members' local views."""


def pack_inside(ports: Rows, unit_places: Ints, view_arrays: list[np.ndarray]) -> np.ndarray:
    """Make an area's table `_inside`. `view_arrays` come from `views_as_arrays`."""
    arrays = [ports, unit_places, *view_arrays]
    header = np.array([len(arrays), *(array.nbytes for array in arrays)])
    data = b"".join(array.tobytes() for array in (header, *arrays))
    return np.frombuffer(data, np.uint8)


def unpack_inside(table: np.ndarray) -> Inside:
    """Read an area's table `_inside`."""
    data = table.tobytes()
    array_count = np.frombuffer(data, int, count=1)[0]
    lengths = np.frombuffer(data, int, count=array_count, offset=WORD_BYTES)
    header_bytes = WORD_BYTES * (1 + array_count)
    ends = header_bytes + np.cumsum(lengths)
    blobs = [data[end - length : end] for end, length in zip(ends, lengths, strict=True)]
    port_bytes, place_bytes, *view_blobs = blobs
    return Inside(
        ports=np.frombuffer(port_bytes, MEMBER_PORT.dtype),
        unit_places=np.frombuffer(place_bytes, int),
        views=views_from_bytes(view_blobs),
    )
