"""The interface that closes the loop: what a method is told follows the meters, not the net's data.

The net's data are the *data sheet*, which is only a first guess. A `Feedback` holds each power
flow's meters against it, and learns how the branches differ. There are two kinds: `ExactFeedback`
in `exact.py`, and `EstimatingFeedback` in `estimation/feedback.py` for meters that err or give no
angles.

The *method* is the rule that finds setpoints, and a *reading* is what it is told of one power flow.
A *margin* is what a plan takes off a limit, to allow for the model's error. To *screen* meters is
to replace those that the meters around them contradict. The *stand-in* is the controller's copy of
a grid simulator that cannot repeat its step. A *node* is a bus of the grid model, in which buses
that closed switches join count as one. The *announced* demand is each node's demand beyond the
net's own, as far as it is known before a power flow.
"""

import itertools
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Phasors
from ...model.errors import listing, warn
from ...model.grid import Correction, Grid, corrected
from ...model.method import Method, Reading
from ...settings import Options
from .measurement import Measurement, Meters
from .meter import Reader
from .units import Units
from .unknown_flows import UNKNOWN_FLOW_SHARE


class Readings(NamedTuple):
    """Two views of one power flow. Both follow from the meters alone."""

    judged: Reading
    """The grid as it is believed to be, which gets a status."""
    planned_on: Reading
    """What the method is told. Its limits have margins."""


class Feedback(ABC):
    """Turns meters into readings, and keeps what they have shown of the grid.

    Some functions take the `method`, because it tells which links work and counts the messages that
    the buses send. `time` names the interval in warnings.
    """

    def __init__(self, units: Units, options: Options, first: Reading) -> None:
        """`first` stands for the last reading until there has been one."""
        grid = units.grid
        self._units = units
        self._options = options
        self._reader = Reader(units, first)
        self._learned_branches: Correction | None = None
        """How the branches differ from the data sheet. None until anything is learned."""
        self.offset = np.zeros(grid.node_count, dtype=complex)
        """By node: the power that it sends beyond what the learned branches explain."""
        self.current_gap = np.zeros(len(grid.branch_ids))
        """By branch: the current that it carries beyond what the learned branches explain."""
        self.unknown_flows = np.zeros(len(grid.branch_ids), dtype=bool)
        """The branches whose flow no meter determines."""
        self._has_warned_of_unknown_flows = False
        self.figures: dict[str, float] = {}
        """The values that this feedback adds to the interval's row of steps.csv, by column."""

    @property
    def believed(self) -> Grid:
        """The grid with its branches as they have been learned."""
        return corrected(self._units.grid, self._learned_branches)

    @property
    def last(self) -> Reading:
        """The reading that the method was last told."""
        return self._reader.last

    @last.setter
    def last(self, reading: Reading) -> None:
        self._reader.last = reading

    def open(self, demand_change: Phasors, is_announced: bool) -> None:  # noqa: B027
        """Begin an interval, with this change in each node's demand if that `is_announced`."""

    def take_changed_system(self) -> None:  # noqa: B027
        """Catch up with the net, after something in it has been switched or set."""

    def steadied(self, measurement: Measurement, is_repeat: bool) -> Measurement:
        """Take the noise off the outputs that the units' elements are known to give.

        `is_repeat` says that the interval has had a power flow with the same demand.
        """
        return measurement

    @abstractmethod
    def predict(self, meters: Meters) -> Readings:
        """Read meters of the stand-in, or of the announced demand. Nothing is learned from them."""

    @abstractmethod
    def check(self, meters: Meters, method: Method, time: str) -> tuple[Reading, Meters]:
        """Screen the real grid's meters. Returns the reading to judge, and the believed meters."""

    @abstractmethod
    def read(self, meters: Meters, method: Method, time: str) -> Readings:
        """Screen the real grid's meters, and make readings of them for the method to answer."""

    @abstractmethod
    def learn(self, method: Method, is_at_work: bool = False) -> None:
        """Learn what is left to learn from the last meters, now that the method has had its turn.

        `is_at_work` says that the method's agents have not finished, and go on in their next turn.
        """

    def _note_unknown_flows(self, is_unknown: Flags, has_voltages: bool) -> None:
        """Note the branches whose flow no meter determines, and warn once if there are any."""
        self.unknown_flows = is_unknown
        if self._has_warned_of_unknown_flows or not is_unknown.any() or not self._options.is_ac:
            return
        self._has_warned_of_unknown_flows = True
        names = listing(itertools.compress(self._units.grid.branch_ids, is_unknown))
        effect = "the loadings leave that out"
        if has_voltages:
            effect = (
                f"the dispatch takes its loading to be up to {UNKNOWN_FLOW_SHARE:.0%} above the "
                "model's, and keeps any limit for that"
            )
        warn(
            f"No meter determines the flow through {names}, so {effect}. The column "
            "unknown_flows names such branches."
        )

    def _note_unmetered_transformers(self, meters: Meters) -> None:
        """Note each rated transformer without a meter as unknown, for meters with no voltages."""
        grid = self._units.grid
        lacks_meter = grid.carrying & ~grid.is_line & np.isnan(meters.branch_current[0])
        is_rated = np.isfinite(grid.rating).any(axis=0)
        self._note_unknown_flows(lacks_meter & is_rated, has_voltages=False)
