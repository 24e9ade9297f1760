"""One table of every agent, in one array."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..agents.bus import BUS
from ..model.arrays import Flags, Ints

# Those that the world fills.
TABLES = (
    *("units", "_knots", "_offers", "branches", "cost_segments", "unit_bounds"),
    *("temporal_rows", "level_bounds", "later_demand", "later_units"),
    *("_turns", "loss_row", "_inside", "_member_outputs"),
)
# Those of them that the agents write to.
WRITTEN = ("units", "_member_outputs")


class Shelf:
    """Agent i has the rows from `first[i]` to `first[i + 1]`."""

    def __init__(self, rows: np.ndarray, first: Ints) -> None:
        self.rows, self.first = rows, first

    @classmethod
    def of_lengths(cls, row: np.dtype, lengths: Sequence[int] | Ints) -> "Shelf":
        first = np.append(0, np.cumsum(lengths, dtype=np.int64))
        return cls(np.zeros(first[-1], row), first)

    def __getitem__(self, agent: int) -> np.ndarray:
        return self.rows[self.first[agent] : self.first[agent + 1]]

    def places_of(self, agents: Ints) -> Ints:
        """Of these agents' rows."""
        lengths = np.diff(self.first)[agents]
        return np.arange(lengths.sum()) + np.repeat(
            self.first[agents] - np.cumsum(lengths) + lengths, lengths
        )

    def reshaped_since(self, earlier: "Shelf") -> Flags:
        """By agent: whether it has another number of rows now, or rows of other units."""
        lengths = np.diff(self.first)
        is_reshaped = lengths != np.diff(earlier.first)
        if "unit" in (self.rows.dtype.names or ()):
            others = np.flatnonzero(~is_reshaped)
            units = self.rows["unit"][self.places_of(others)]
            earlier_units = earlier.rows["unit"][earlier.places_of(others)]
            owners = np.repeat(others, lengths[others])
            is_reshaped[owners[units != earlier_units]] = True
        return is_reshaped


def parcel_of(buses: np.ndarray, shelves: Mapping[str, Shelf], agents: Ints) -> list[np.ndarray]:
    """All that these agents know, and no more."""
    arrays = [buses[agents]]
    for shelf in map(shelves.__getitem__, TABLES):
        first = np.append(0, np.cumsum(np.diff(shelf.first)[agents]))
        arrays += [shelf.rows[shelf.places_of(agents)], first]
    return arrays


def unpacked(parcel: Sequence[bytes]) -> tuple[np.ndarray, dict[str, Shelf]]:
    shelves = {
        name: Shelf(np.frombuffer(rows, BUS.tables[name]).copy(), np.frombuffer(first, int).copy())
        for name, rows, first in zip(TABLES, parcel[1::2], parcel[2::2], strict=True)
    }
    return np.frombuffer(parcel[0], BUS.dtype).copy(), shelves
