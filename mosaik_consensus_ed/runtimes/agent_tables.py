"""The tables of the agents' local views, such as their units and their branches.

An agent's *local view* is all that it knows without a message. It is the agent's row of the array
`buses`, and its own rows of each table. The rows of all agents lie in one array for each table, so
that they can be filled without a loop.

The tables are declared once, as fields of the record `BUS` in `agents/local_view/`. One that is
added there starts empty. With no change here, it also reaches the buses inside an area's agent, and
the processes of the runtime `mango`.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..agents.bus import BUS, WORLD_TABLES
from ..agents.compiled import Rows
from ..model.arrays import Flags, Ints


class AgentTable:
    """One table of all agents. Agent i has the rows from `first[i]` up to `first[i + 1]`."""

    def __init__(self, rows: Rows, first: Ints) -> None:
        self.rows = rows
        self.first = first

    @classmethod
    def of_lengths(cls, row_type: np.dtype, lengths: Sequence[int] | Ints) -> "AgentTable":
        """Make a table of zeros, in which each agent has so many rows."""
        first = np.append(0, np.cumsum(lengths, dtype=np.int64))
        return cls(np.zeros(first[-1], row_type), first)

    @classmethod
    def of_owners(cls, row_type: np.dtype, owners: Ints, agent_count: int) -> "AgentTable":
        """Make a table of zeros, in which an agent has a row for each time that `owners` has it."""
        return cls.of_lengths(row_type, np.bincount(owners, minlength=agent_count))

    def __getitem__(self, agent: int) -> Rows:
        """One agent's rows, without a copy."""
        return self.rows[self.first[agent] : self.first[agent + 1]]

    def indices_of(self, agents: Ints) -> Ints:
        """Find where the rows of these agents lie in `rows`, agent after agent."""
        lengths = np.diff(self.first)[agents]
        first_in_result = np.cumsum(lengths) - lengths
        shift = np.repeat(self.first[agents] - first_in_result, lengths)
        return np.arange(lengths.sum()) + shift

    def reshaped_since(self, earlier: "AgentTable") -> Flags:
        """Mark the agents that now have another number of rows, or rows of other units."""
        lengths = np.diff(self.first)
        is_reshaped = lengths != np.diff(earlier.first)
        if "unit" in (self.rows.dtype.names or ()):
            same_length = np.flatnonzero(~is_reshaped)
            units = self.rows["unit"][self.indices_of(same_length)]
            earlier_units = earlier.rows["unit"][earlier.indices_of(same_length)]
            owners = np.repeat(same_length, lengths[same_length])
            is_reshaped[owners[units != earlier_units]] = True
        return is_reshaped


Tables = dict[str, AgentTable]
"""Tables by their names in the local view."""


class CopiedViews(NamedTuple):
    """A copy of some agents' local views, for an area or a process that runs only these."""

    buses: Rows
    tables: Tables


def empty_tables(agent_count: int) -> Tables:
    """Make each table that is handed out, with no rows yet."""
    no_rows = np.zeros(agent_count, int)
    return {name: AgentTable.of_lengths(BUS.tables[name], no_rows) for name in WORLD_TABLES}


def views_as_arrays(
    buses: Rows, tables: Mapping[str, AgentTable], agents: Ints
) -> list[np.ndarray]:
    """Copy out all that these agents know, and nothing of any other agent.

    The first array has their rows of `buses`. For each of `WORLD_TABLES`, `rows` and `first`
    follow.
    """
    arrays = [buses[agents]]
    for name in WORLD_TABLES:
        table = tables[name]
        lengths = np.diff(table.first)[agents]
        arrays.append(table.rows[table.indices_of(agents)])
        arrays.append(np.append(0, np.cumsum(lengths)))
    return arrays


def views_from_bytes(blobs: Sequence[bytes]) -> CopiedViews:
    """Rebuild local views from the bytes of each array that `views_as_arrays` has made."""
    buses = np.frombuffer(blobs[0], BUS.dtype).copy()
    tables = {}
    for name, row_bytes, first_bytes in zip(WORLD_TABLES, blobs[1::2], blobs[2::2], strict=True):
        rows = np.frombuffer(row_bytes, BUS.tables[name]).copy()
        first = np.frombuffer(first_bytes, int).copy()
        tables[name] = AgentTable(rows, first)
    return CopiedViews(buses, tables)
