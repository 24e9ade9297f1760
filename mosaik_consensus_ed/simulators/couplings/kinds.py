"""The names of the couplings, by which the wiring tells the dispatch which one it has chosen."""

from enum import StrEnum


class Kind(StrEnum):
    """A way in which the dispatch and the grid take turns. As text, it can cross a socket."""

    LOOP = "loop"
    """An event-based grid answers each setpoint at once, until the dispatch stands still."""
    AHEAD = "ahead"
    """The dispatch settles against a stand-in, its own copy of the grid, before the grid's step."""
    STEPPED = "stepped"
    """The dispatch reads the meters of one interval, and its setpoints hold in the next."""
