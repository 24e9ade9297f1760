"""What the wiring tells the dispatch of the net that a user's grid simulator runs.

The dispatch may be in another process, so these are dicts of types that a socket can take.

The *wiring* is the code that joins the dispatch to a world. The *running* net is the one that the
grid simulator computes with. An *entry* is one value of the net, with its table, row and column. An
*element* is a row of the net's tables, such as a generator or a load.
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
    """The last change of each entry: a serial number, and then table, row, column and value.

    The serial numbers rise, so the dispatch can skip the changes that it has already taken.
    """
    own_mw: dict[str, float]
    """What each element without a meter gives, under an id such as `storage:0`."""
    results: NotRequired[Mapping[str, tuple[list[int], Floats]]]
    """The meters that are read straight from the net's result tables, by their name.

    Each has the positions of its units, which mean something only for units' meters, and its
    values.
    """
