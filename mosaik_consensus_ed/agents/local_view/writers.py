"""The kinds of field in a local view, which differ in who writes them.

The *world* is the rest of the controller, which hands an agent its settings, data and readings. It
may run in another process than the agent, and the kind of a field says which way it is copied.

An agent's *local view* is all that it knows without a message. A *reading* is the meters' values
from one power flow. The world here is not mosaik's `World`.
"""

from dataclasses import dataclass

from ..records import FieldType


@dataclass(frozen=True)
class Field:
    """One field of the local view."""

    holds: FieldType
    """A type of number, or a `table`."""


class Setting(Field):
    """A field that the world writes once, before the run."""


class Input(Field):
    """A field that the world writes between rounds, such as with each reading."""


class Shared(Field):
    """A field that both the world and the agent write, and that each reads back."""


class Output(Field):
    """A field that the agent writes, and the world reads."""


class Own(Field):
    """A field that the agent and its protocols write for themselves."""


class Runtime(Field):
    """A field that the runtime writes, which hosts the agent and gives it its turns."""


Subject = dict[str, Field]
"""The fields on one subject, by name."""
