"""Finds what others have changed in the net that a grid simulator runs in this process.

A user's script or simulator may write straight into the net's tables: move a tap, switch a line, or
change a rating. No connection tells of that, so the tables are compared with their last values. An
*entry* is one such value, with its table, row and column. The *running* net is the simulator's. The
dispatch has a net of its own, which starts as a copy. A *setting* is here an entry such as a tap or
a switch.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...inputs.grids.entries import LIMITS, POWERS, SETTINGS, Columns, NetEntry, as_entry
from ...inputs.grids.tables import Net
from ...model.arrays import Floats

SWITCHABLE = ("gen", "sgen", "load")
"""The tables whose `in_service` may differ between the dispatch's and the running net at first."""


class _Snapshot(NamedTuple):
    """A column as it was when all its changes had been noted, in a form that compares quickly."""

    row_index: pd.Index
    content: bytes | None


def _content_of(frame: pd.DataFrame, column: str) -> bytes | None:
    """The bytes of a column's values. None if they are objects, whose bytes tell nothing."""
    if column not in frame.columns:
        return b""
    values = frame[column].values
    if isinstance(values, np.ndarray) and values.dtype != object:
        return values.tobytes()
    return None


class ChangeTracker:
    """Compares the running net's settings, powers and limits with their last noted values."""

    def __init__(self, dispatch_net: Net, running_net: Net) -> None:
        """`dispatch_net` is the net that the dispatch starts with."""
        self._running_net = running_net
        self._rows: dict[str, pd.Index] = {}
        """By table: the rows that both nets have."""
        self._noted: dict[tuple[str, str], Floats] = {}
        """By table and column: the last noted values of those rows."""
        self._snapshots: dict[tuple[str, str], _Snapshot] = {}
        for table, columns in (*SETTINGS.items(), *POWERS.items(), *LIMITS.items()):
            self._rows[table] = dispatch_net[table].index.intersection(running_net[table].index)
            for column in columns:
                # If the two nets differ in which gens, sgens or loads are on, that counts as a
                # change. A difference in their branches is a mistake, and is refused elsewhere.
                is_element_switch = column == "in_service" and table in SWITCHABLE
                first_net = dispatch_net if is_element_switch else running_net
                self._noted[table, column] = self._values(first_net, table, column)

    def changes(
        self, columns_by_table: Columns, *, may_vanish: bool = False, note: bool = True
    ) -> list[NetEntry]:
        """The entries in these columns that have changed since they were last noted.

        Args:
            may_vanish: Whether a value that has become NaN is a change, as it is for a limit.
            note: Whether to note the changes, so that no later call tells them again.
        """
        entries: list[NetEntry] = []
        for table, columns in columns_by_table.items():
            frame = self._running_net[table]
            if not len(self._rows[table]):
                continue
            for column in columns:
                content = _content_of(frame, column)
                if self._is_untouched(table, column, frame.index, content):
                    continue
                entries += self._changes_in_column(table, column, may_vanish, note)
                if note:
                    self._snapshots[table, column] = _Snapshot(frame.index, content)
        return entries

    def _is_untouched(
        self, table: str, column: str, row_index: pd.Index, content: bytes | None
    ) -> bool:
        """Whether a column is sure to be as in its snapshot, which spares a look at its values."""
        snapshot = self._snapshots.get((table, column))
        if snapshot is None or content is None:
            return False
        return snapshot.row_index is row_index and snapshot.content == content

    def _changes_in_column(
        self, table: str, column: str, may_vanish: bool, note: bool
    ) -> list[NetEntry]:
        """The entries of one column that differ from the noted values."""
        noted = self._noted[table, column]
        present = self._values(self._running_net, table, column)
        is_ignored = np.isnan(present)
        if may_vanish:
            is_ignored &= np.isnan(noted)
        entries = []
        for position in np.flatnonzero((present != noted) & ~is_ignored).tolist():
            entries.append(as_entry(table, self._rows[table][position], column, present[position]))
            if note:
                noted[position] = present[position]
        return entries

    def _values(self, net: Net, table: str, column: str) -> Floats:
        """A copy of a column's values in the tracked rows, with NaN for any that is missing."""
        rows = self._rows[table]
        frame = net[table]
        if column not in frame or not len(rows):
            return np.full(len(rows), np.nan)
        values = frame[column]
        if not frame.index.equals(rows):
            values = values.reindex(rows)
        return values.to_numpy(float, copy=True, na_value=np.nan)
