"""What the wiring tells the dispatch of the net that a user's grid simulator runs.

The dispatch may be in another process, so these are dicts of types that a socket can take.
"""

from collections.abc import Mapping
from typing import NotRequired, TypedDict

from ..inputs.grids.entries import NetEntry
from ..model.arrays import Floats


class StartState(TypedDict):
    """What has changed in the running net between `add_dispatch` and the start of the run."""

    entries: list[NetEntry]
    """The entries that have changed."""
    controlled_gens: list[list[int]]
    """The index and the bus of each gen that the user has made since the grid."""


class NetState(TypedDict):
    """What the dispatch is told of the running net after a step of the grid."""

    changes: list[list]
    """The last change of each entry: a serial number, and then table, row, column and value."""
    own_mw: dict[str, float]
    """What each element without a meter gives, under an id such as `storage:0`."""
    results: NotRequired[Mapping[str, tuple[list[int], Floats]]]
    """By kind of meter: the positions of the units that it is for, if any, and its values."""
