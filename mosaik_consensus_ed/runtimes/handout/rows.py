"""Sorts the units and the ends of branches by their agents, as the agents' tables need them.

The model has arrays by unit and by branch end. A table has each agent's rows side by side. Which
agent has which unit and which end stays the same for a whole run.

The *roster* says who the agents are, and which units and meters each has.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ...agents.bus import BRANCH, UNIT
from ...model.arrays import Ints
from ...model.roster import Roster
from ..agent_tables import AgentTable

Columns = np.ndarray | Mapping[str, np.ndarray]
"""Arrays of one length by name, as a record array or a dict."""

# An agent gets this in place of a branch's infinite limit. No flow or angle comes near it.
_NO_LIMIT = 1e30


class UnitRows:
    """The agents' table `units`, and where each unit lies in it."""

    def __init__(self, roster: Roster) -> None:
        self._agent_count = len(roster)
        self.table = AgentTable.of_owners(UNIT.dtype, roster.of_unit, len(roster))
        self.agent = roster.of_unit
        """By unit: its agent."""
        self.order = np.argsort(roster.of_unit, kind="stable")
        """By row: its unit. So `by_unit[order]` is a column of the table."""
        self._row_of_unit = np.argsort(self.order)
        self.place = self._row_of_unit - self.table.first[roster.of_unit]
        """By unit: its place among its agent's units, which is what that agent calls it."""

    def order_of(self, units: Ints) -> Ints:
        """Sort items that belong to these units as the units are sorted. Returns their indices."""
        return np.argsort(self._row_of_unit[units], kind="stable")

    def table_of(self, row_type: np.dtype, columns: Columns) -> AgentTable:
        """Make a table in which each row goes to the agent of the unit in its column `unit`.

        In the table, that column has the unit's place among its agent's units.
        """
        units = columns["unit"]
        order = self.order_of(units)
        table = AgentTable.of_owners(row_type, self.agent[units], self._agent_count)
        for name in row_type.names or ():
            table.rows[name] = columns[name][order]
        table.rows["unit"] = self.place[units[order]]
        return table

    def table_by_interval(self, row_type: np.dtype, units: Ints, columns: Columns) -> AgentTable:
        """Make a table with a row for each item and interval, in which each item is of one unit.

        `units` has each item's unit, and `columns` are by interval and item. The items come in the
        order that `table_of` gives them, and each has its intervals side by side.
        """
        order = self.order_of(units)
        names = row_type.names or ()
        interval_count = len(columns[names[0]])
        item_counts = np.bincount(self.agent[units], minlength=self._agent_count)
        table = AgentTable.of_lengths(row_type, item_counts * interval_count)
        for name in names:
            table.rows[name] = columns[name].T[order].ravel()
        return table


class BranchRows:
    """The agents' table `branches`, which has a row for each end of each branch."""

    def __init__(self, roster: Roster) -> None:
        self.end_agent = roster.grid.end_node
        """By branch end: its agent. The shape is (2, branches)."""
        if roster.kind != "buses":  # only an agent at a bus has branches
            self.end_agent = self.end_agent[:, :0]
        self.table = AgentTable.of_owners(BRANCH.dtype, self.end_agent.ravel(), len(roster))
        self._order = np.argsort(self.end_agent.ravel(), kind="stable")

    def set(self, name: str, by_end: np.ndarray) -> None:
        """Fill a column from values for all from ends, and then for all to ends."""
        self.table.rows[name] = by_end.ravel()[self._order]

    def set_at_both_ends(self, name: str, by_end: ArrayLike) -> None:
        """Fill the column `name` for each row's own end, and `name_there` for its far end."""
        values = np.broadcast_to(by_end, self.end_agent.shape)
        values = np.nan_to_num(values, posinf=_NO_LIMIT)
        self.set(name, values)
        self.set(f"{name}_there", values[::-1])
