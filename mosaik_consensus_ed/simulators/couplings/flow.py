"""What the wiring tells the dispatch of a power flow that the grid simulator is about to run.

The gate in `wiring/gate.py` gathers it from the grid's inputs, and a coupling takes it. *Others*
are the user's simulators and script. A *device* is one of their entities that is a unit. An
*element* is a row of the net's tables, such as a generator or a load. The *wiring* is the code that
joins the dispatch to a world. A *coupling* is a way in which the dispatch and the grid take turns.
"""

from typing import TypedDict

from mosaik_api_v3.types import InputData

from ...inputs.grids.entries import NetEntry


class ComingFlow(TypedDict):
    """The grid's next step as it would be without the dispatch, in types that a socket takes."""

    powers: list[NetEntry]
    """The powers that others set at elements, or draw at buses. The devices' are left out."""
    bus_loads: list[NetEntry]
    """What each source that draws power sends to a bus's input for loads."""
    negative_bus_loads: list[NetEntry]
    """The same for each source whose active power there is negative."""
    given_mw: dict[str, float]
    """The MW of each device, by its full id, and of each element that others feed, as `gen:0`."""
    settings: list[NetEntry]
    """The limits that have changed in the net, and the taps and switches that others set."""
    stopped: list[str]
    """The elements that have been switched off in the net since the last power flow."""
    profile_row: list[list]
    """The columns that the grid simulator sets itself, each as table, name, rows and values."""
    maxima: InputData
    """The units' maxima that have come for this step, in the form of the dispatch's inputs."""
