"""A connection of a mosaik world as plain data, which is the same on every version of mosaik.

`private.py` reads a world's connections into this form, the `rewiring` modules change the list, and
`private.py` has the world run with the changed list.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from mosaik.scenario import Entity

Value = Any
"""What a connection carries, which is whatever a user's simulator gives."""
Transform = Callable[[Value], Value]
"""A function that mosaik applies to each value on a connection."""


class Ends(NamedTuple):
    """The output and the input that a connection joins, with the entities by their full ids."""

    source_id: str
    source_attr: str
    target_id: str
    target_attr: str


@dataclass(frozen=True)
class Connection:
    """One output of an entity, connected to one input of another."""

    source: Entity
    source_attr: str
    target: Entity
    target_attr: str
    shift: int = 0
    """The time steps by which a value arrives later, which is mosaik's `time_shifted`."""
    is_weak: bool = False
    """Whether a value arrives in the next pass of a loop, at the same time."""
    triggers: bool = False
    """Whether a value makes the target's simulator step."""
    initial: Value = None
    """What the target gets until the first value has arrived."""
    transform: Transform | None = None
    is_held: bool = False
    """Whether each value is sent once, and the target sees it until the next comes.

    mosaik has no such connections. `private` adds them.
    """

    @property
    def ends(self) -> Ends:
        """The output and the input, which tell this connection from others."""
        return Ends(self.source.full_id, self.source_attr, self.target.full_id, self.target_attr)
