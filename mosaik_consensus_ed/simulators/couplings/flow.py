"""What the wiring tells the dispatch of a power flow that the grid simulator is about to run."""

from typing import Any, TypedDict

from ...inputs.grids.entries import NetEntry


class ComingFlow(TypedDict):
    """The grid's next step as it would be without the dispatch, in types that a socket takes."""

    powers: list[NetEntry]
    """What others set elements to, and draw at buses. The devices' power is not in it."""
    given_mw: dict[str, float]
    """What each device gives, by its full id, and each element that others feed, as `gen:0`."""
    settings: list[NetEntry]
    """The limits that have changed in the net, and the taps and switches that others set."""
    stopped: list[str]
    """The elements that have been switched off in the net since the last power flow."""
    profile_row: list[list]
    """The columns that the simulator sets itself: table, name, rows and values."""
    maxima: dict[str, dict[str, dict[str, Any]]]
    """The units' maxima that have come for this step, in the form of the dispatch's inputs."""
