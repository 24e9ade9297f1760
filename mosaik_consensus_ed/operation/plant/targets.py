"""Names the stores that have missed a target: in each interval's record, and once in a warning.

A *store* is a unit that holds energy. One with a drain, or whose `min_mwh` follows a series, has a
*target* for each interval: the least energy at its end. A vehicle misses one if it leaves with less
than its driver wants, or runs empty on the way.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from ...model.arrays import Floats
from ...model.errors import listing, warn
from ...model.record import Record
from ...model.units import Unit
from ...model.wording import as_typed
from .stores import Stores


class Targets:
    """Keeps each store's largest miss of a run."""

    def __init__(self, units: Sequence[Unit], stores: Stores, looks_ahead: bool) -> None:
        self._units = units
        self._stores = stores
        self._looks_ahead = looks_ahead
        self._worst_mwh = np.zeros(len(units))
        self._time_of_worst = [""] * len(units)
        self._has_warned_of_shedding = False
        self._has_spilled = np.zeros(len(units), dtype=bool)

    def add_figures(self, record: Record, p_mw: Floats, ends_run: bool) -> None:
        """Fill in by how much, and by which stores, targets are missed at these outputs.

        In the interval that `ends_run`, a `final_mwh` that the user has stated is a target too.
        """
        stores = self._stores
        if not (stores.any and (stores.has_targets | stores.has_stated_final).any()):
            return
        missed_mwh = stores.missed_mwh(p_mw)
        if ends_run and record.energy_mwh is not None:
            lacking_mwh = stores.lacking_mwh(record.energy_mwh) * stores.has_stated_final
            missed_mwh = np.maximum(missed_mwh, lacking_mwh)
        record.step["missed_mwh"] = float(missed_mwh.sum())
        ids = [self._units[position].id for position in np.flatnonzero(missed_mwh).tolist()]
        record.step["missed_targets"] = " ".join(ids)

    def conclude(self, p_mw: Floats, time: str) -> None:
        """Note the misses of an interval that ends with these outputs, and warn of lost energy."""
        missed_mwh = self._stores.missed_mwh(p_mw)
        for position in np.flatnonzero(missed_mwh > self._worst_mwh).tolist():
            self._worst_mwh[position] = missed_mwh[position]
            self._time_of_worst[position] = time
        starts_to_spill = (self._stores.spilled_mwh(p_mw) > 0) & ~self._has_spilled
        if starts_to_spill.any():
            self._has_spilled |= starts_to_spill
            labels = [unit.label for unit in compress(self._units, starts_to_spill)]
            warn(
                f"The capacity_mwh of {listing(labels)} falls faster than it can give its energy, "
                "so the rest is lost."
            )

    def note_shedding(self) -> None:
        """Warn, once, that load is shed while a store keeps its energy for the end of the plan."""
        if self._has_warned_of_shedding:
            return
        can_give = np.array([not unit.only_draws for unit in self._units])
        holds_back = self._stores.holds_back_by_default() & can_give
        if not holds_back.any():
            return
        self._has_warned_of_shedding = True
        labels = [unit.label for unit in compress(self._units, holds_back)]
        warn(
            f"Load is shed, while each plan leaves {listing(labels)} with its initial energy at "
            "the end. To have that energy serve the load, give its row a lower final_mwh."
        )

    def warn_of_misses(self) -> None:
        """Name each store that has missed a target so far, with its largest miss."""
        worst_first = np.argsort(-self._worst_mwh)[: np.count_nonzero(self._worst_mwh)]
        misses = [
            f"{self._units[position].label} by {self._worst_mwh[position]:.4g} MWh at "
            f"{self._time_of_worst[position]}"
            for position in worst_first.tolist()
        ]
        if not misses:
            return
        remedy = "" if self._looks_ahead else f" To charge ahead, give {as_typed('horizon')}."
        warn(
            f"A target of energy, min_mwh, was missed: {listing(misses, 3)}. The column "
            f"missed_targets names all.{remedy}"
        )
