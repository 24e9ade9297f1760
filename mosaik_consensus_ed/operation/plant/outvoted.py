"""Tells the user of meters that the meters around them have outvoted.

A meter is *outvoted* if those around it contradict it, and their values are used instead. Both
`screening.py`, for exact meters, and `estimation/feedback.py`, for noisy ones, warn through this
module.

A *node* is a bus of the grid model, in which buses that closed switches join count as one.
"""

import numpy as np

from ...model.arrays import Flags
from ...model.errors import listing, warn
from ...model.grid import Grid


class OutvotedMeters:
    """Warns of each outvoted meter, once in a run. `time` names the interval in the warning."""

    def __init__(self) -> None:
        self._warned_of: set[tuple[str, str]] = set()
        """Each meter as what it measures, and its place."""

    def warn_of_nodes(self, quantity: str, grid: Grid, is_outvoted: Flags, time: str) -> None:
        """Warn of these nodes' meters for a quantity, which is "voltage" or "power"."""
        places = [grid.node_name(node) for node in np.flatnonzero(is_outvoted).tolist()]
        self._warn(f"{quantity} measured at", places, time)

    def warn_of_branches(self, grid: Grid, is_outvoted: Flags, time: str) -> None:
        """Warn of these branches' current meters."""
        places = [grid.branch_ids[branch] for branch in np.flatnonzero(is_outvoted).tolist()]
        self._warn("current measured on", places, time)

    def _warn(self, measured: str, places: list[str], time: str) -> None:
        """Give one warning for those of these places that have had none."""
        new_places = [place for place in places if (measured, place) not in self._warned_of]
        if new_places:
            self._warned_of |= {(measured, place) for place in new_places}
            warn(
                f"At {time}, the {measured} {listing(new_places)} contradicts other meters. "
                "What the meters around say is used instead."
            )
