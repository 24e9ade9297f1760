"""Closes the loop: what a method is told follows the meters, whatever the net's data say."""

import itertools
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Phasors
from ...model.errors import listing, warn
from ...model.grid import Correction, Grid, corrected
from ...model.method import Method, Reading
from ...settings import Options
from .learning import UNKNOWN_SHARE
from .measurement import Measurement, Meters
from .meter import Reader
from .units import Units


class Readings(NamedTuple):
    """Two views of one power flow. Both follow from the meters alone."""

    judged: Reading
    """The grid as it is believed to be, which gets a status."""
    planned_on: Reading
    """What the method is told. Its limits have margins."""


class Feedback(ABC):
    """Turns meters into readings, and keeps what they have shown of the grid."""

    def __init__(self, units: Units, options: Options, first: Reading) -> None:
        grid = units.grid
        self._units = units
        self._options = options
        self._reader = Reader(units, first)
        self._branches: Correction | None = None
        """As they have been learned."""
        self.offset = np.zeros(grid.node_count, dtype=complex)
        """By node: what it sends beyond what the learned branches explain."""
        self.current_gap = np.zeros(len(grid.branch_ids))
        """By branch: the same for its current."""
        self.unknown_flows = np.zeros(len(grid.branch_ids), dtype=bool)
        """The branches whose flow no meter determines."""
        self._has_named_flows = False
        self.figures: dict[str, float] = {}
        """Columns of steps.csv."""

    @property
    def believed(self) -> Grid:
        return corrected(self._units.grid, self._branches)

    @property
    def last(self) -> Reading:
        """What the method was last told."""
        return self._reader.last

    @last.setter
    def last(self, reading: Reading) -> None:
        self._reader.last = reading

    def open(self, change: Phasors, is_announced: bool) -> None:  # noqa: B027
        """An interval begins, with this change in each node's announced demand."""

    def take_changed_system(self) -> None:  # noqa: B027
        """Something has been switched or set in the net."""

    def steadied(self, measurement: Measurement, is_repeat: bool) -> Measurement:
        """Without the noise on what the units' elements are known to give."""
        return measurement

    @abstractmethod
    def predict(self, meters: Meters) -> Readings:
        """For meters of the stand-in, or of the announced demand. Nothing is learned from them."""

    @abstractmethod
    def check(self, meters: Meters, method: Method, time: str) -> tuple[Reading, Meters]:
        """For the real grid's meters: the reading to judge, and the meters as they are believed."""

    @abstractmethod
    def read(self, meters: Meters, method: Method, time: str) -> Readings:
        """The same, where the method is to answer them."""

    @abstractmethod
    def learn(self, method: Method, is_at_work: bool = False) -> None:
        """The method has had its turn. Agents that are still `at_work` go on in the next."""

    def _note_unknown_flows(self, branches: Flags, has_voltages: bool) -> None:
        self.unknown_flows = branches
        if self._has_named_flows or not branches.any() or not self._options.is_ac:
            return
        self._has_named_flows = True
        names = listing(itertools.compress(self._units.grid.branch_ids, branches))
        effect = "the loadings leave that out"
        if has_voltages:
            effect = (
                f"the dispatch takes its loading to be up to {UNKNOWN_SHARE:.0%} above the "
                "model's, and keeps any limit for that"
            )
        warn(
            f"No meter determines the flow through {names}, so {effect}. The column "
            "unknown_flows names such branches."
        )

    def _note_currents_alone(self, meters: Meters) -> None:
        grid = self._units.grid
        lacks_meter = grid.carrying & ~grid.is_line & np.isnan(meters.branch_current[0])
        self._note_unknown_flows(lacks_meter & np.isfinite(grid.rating).any(axis=0), False)
