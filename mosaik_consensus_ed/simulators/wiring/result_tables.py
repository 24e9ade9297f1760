"""Reads meters straight from the result tables of a grid simulator's net.

This is a shortcut for a grid and a dispatch that both run in the world's own process. To ask mosaik
for the meters one by one would take half as long as the power flow itself.

A *meter* is an output of the grid simulator that tells one result of its power flow. Its `Port`
gives the table, row and column of that result.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...inputs.grids.tables import Net
from ...model.arrays import Floats
from ..grids.adapter import Port


class MeterValues(NamedTuple):
    """The values of all meters that the dispatch knows by one name, such as `P[MW]`."""

    unit_positions: list[int]
    """For units' meters, each one's unit by its position. For others, these have no meaning."""
    values: Floats


@dataclass
class _ColumnMeters:
    """The meters that are read from one column of one result table."""

    table: str
    column: str
    rows: list[int] = field(default_factory=list)
    unit_positions: list[int] = field(default_factory=list)
    _row_index: pd.Index | None = None
    """The index of the result table for which `_row_positions` were looked up."""
    _row_positions: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def read(self, net: Net) -> Floats:
        """The meters' values in the last power flow, with NaN for a row that has no result."""
        frame = net[f"res_{self.table}"]
        if self._row_index is not frame.index and not frame.index.equals(self._row_index):
            self._row_positions = frame.index.get_indexer(self.rows)
            self._row_index = frame.index
        is_missing = self._row_positions < 0
        return np.where(is_missing, np.nan, frame[self.column].values[self._row_positions])


class ResultReader:
    """Reads a chosen set of meters from a net's result tables, a whole column at a time."""

    def __init__(self) -> None:
        self._meters: dict[str, dict[tuple[str, str], _ColumnMeters]] = {}
        """By the name that the dispatch knows the meters by, and then by table and column."""

    @property
    def has_meters(self) -> bool:
        """Whether any meter is to be read in this way."""
        return bool(self._meters)

    def add(self, name: str, meter: Port, unit_position: int) -> None:
        """Read this meter too, after the others of that name which are in the same table."""
        by_column = self._meters.setdefault(name, {})
        key = (meter.table, meter.column)
        if key not in by_column:
            by_column[key] = _ColumnMeters(meter.table, meter.column)
        by_column[key].unit_positions.append(unit_position)
        by_column[key].rows.append(meter.row)

    def read(self, net: Net) -> dict[str, MeterValues]:
        """The values of all chosen meters in the net's last power flow, by their names."""
        results = {}
        for name, by_column in self._meters.items():
            unit_positions = []
            values = []
            for meters in by_column.values():
                unit_positions += meters.unit_positions
                values.append(meters.read(net))
            results[name] = MeterValues(unit_positions, np.concatenate(values))
        return results
