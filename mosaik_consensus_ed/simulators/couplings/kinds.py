"""The names of the couplings."""

from enum import StrEnum


class Kind(StrEnum):
    LOOP = "loop"
    """An event-based grid answers each setpoint at once, until the dispatch stands still."""
    AHEAD = "ahead"
    """The dispatch settles against a stand-in, before the grid's step."""
    STEPPED = "stepped"
    """The dispatch reads the meters of one interval, and its setpoints hold in the next."""
