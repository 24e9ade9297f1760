"""The energy that the units hold, and the limits that it puts on their power."""

from collections.abc import Sequence
from dataclasses import astuple, fields

import numpy as np

from ..model.arrays import Floats
from ..model.outlook import TIE
from ..model.stores import Store
from ..model.units import Unit


class StoreStates:
    """Arrays are by unit, with NaN for one that is no store."""

    def __init__(self, units: Sequence[Unit], hours: float, looks_ahead: bool) -> None:
        self._hours, self._looks_ahead = hours, looks_ahead
        self.is_store = np.array([unit.store is not None for unit in units])
        self.any = bool(self.is_store.any())
        rows = [astuple(u.store) if u.store else [np.nan] * len(fields(Store)) for u in units]
        self._capacity_mwh, self.energy_mwh, self._min_mwh, final_mwh, *shares = np.array(rows).T
        self._charging, self._discharging = shares
        default_mwh = self.energy_mwh if looks_ahead else self._min_mwh
        self.final_mwh = np.array(np.where(np.isnan(final_mwh), default_mwh, final_mwh), float)

    def after(self, p_mw: Floats) -> Floats | None:
        """At the end of an interval with these outputs."""
        if not self.any:
            return None
        drawn_mw = np.where(p_mw > 0, p_mw / self._discharging, p_mw * self._charging)
        return np.clip(self.energy_mwh - drawn_mw * self._hours, self._min_mwh, self._capacity_mwh)

    def _output_mw(self, left_mwh: Floats) -> Floats:
        drawn_mw = (self.energy_mwh - left_mwh) / self._hours
        return np.where(drawn_mw > 0, drawn_mw * self._discharging, drawn_mw / self._charging)

    def limited(self, low_mw: Floats, high_mw: Floats) -> tuple[Floats, Floats]:
        """The energy goes before a unit's range."""
        if not self.any:
            return low_mw, high_mw
        to_full_mw, to_empty_mw = map(self._output_mw, (self._capacity_mwh, self._min_mwh))
        low_mw, high_mw = np.fmin(np.fmax([low_mw, high_mw], to_full_mw), to_empty_mw)
        if self._looks_ahead:
            return low_mw, high_mw
        return low_mw, np.maximum(np.fmin(high_mw, self._output_mw(self.final_mwh)), low_mw)

    def lacking_mwh(self, energy_mwh: Floats) -> Floats:
        """What is noticeably short of the final energy."""
        lacking_mwh = self.final_mwh - energy_mwh
        return np.where(lacking_mwh > 1e-4 * self._capacity_mwh, lacking_mwh, 0.0)

    def ties(self) -> np.ndarray:
        at = np.flatnonzero(self.is_store)
        ties = np.zeros(len(at), TIE)
        ties["unit"], ties["is_store"] = at, True
        ties["charge_efficiency"] = self._charging[at]
        ties["discharge_efficiency"] = self._discharging[at]
        for name, mwh in (
            ("low", self._min_mwh),
            ("high", self._capacity_mwh),
            ("level", self.energy_mwh),
            ("final", self.final_mwh),
        ):
            ties[name] = mwh[at] / self._hours
        return ties
