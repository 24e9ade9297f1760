"""The energy that the units hold, and the limits that it puts on their power."""

from collections.abc import Sequence
from dataclasses import astuple, fields

import numpy as np

from ...model.arrays import Floats
from ...model.outlook import COUPLING
from ...model.stores import Store, drawn_mw
from ...model.units import Unit


class Stores:
    """Arrays are by unit, with NaN for one that is no store."""

    def __init__(self, units: Sequence[Unit], hours: float, looks_ahead: bool) -> None:
        self._hours = hours
        self._looks_ahead = looks_ahead
        self.is_store = np.array([unit.store is not None for unit in units])
        self.any = bool(self.is_store.any())
        rows = [astuple(u.store) if u.store else [np.nan] * len(fields(Store)) for u in units]
        self._capacity_mwh, self.energy_mwh, self._min_mwh, final_mwh, *shares = np.array(rows).T
        self._charging, self._discharging, lost_per_h = shares
        self._retention = (1 - lost_per_h) ** hours
        self._measured_mwh = np.full(len(units), np.nan)
        """What a device last reported, which goes before all bookkeeping."""
        self._unmeasured_h = np.zeros(len(units))
        """The part of the interval that comes after that report."""
        default_mwh = self.energy_mwh if looks_ahead else self._min_mwh
        self.final_mwh = np.array(np.where(np.isnan(final_mwh), default_mwh, final_mwh), float)

    def after(self, p_mw: Floats) -> Floats | None:
        """At the end of an interval with these outputs."""
        if not self.any:
            return None
        drawn_mwh = drawn_mw(p_mw, self._charging, self._discharging) * self._hours
        return self.as_measured(self.within_limits(self._idle_mwh - drawn_mwh), p_mw)

    @property
    def _idle_mwh(self) -> Floats:
        """At the end of an interval with no output."""
        return self._retention * self.energy_mwh

    def within_limits(self, energy_mwh: Floats) -> Floats:
        """Only self-discharge takes a store below its least energy."""
        return np.clip(energy_mwh, np.minimum(self._min_mwh, self._idle_mwh), self._capacity_mwh)

    def take_reading(self, unit: int, energy_mwh: float, share_left: float) -> None:
        """A device has reported its energy, with this share of the interval yet to come."""
        self._measured_mwh[unit] = energy_mwh
        self._unmeasured_h[unit] = share_left * self._hours

    def as_measured(self, energy_mwh: Floats, p_mw: Floats) -> Floats:
        """The energy at the interval's end, by the devices' own reports where there are any."""
        drawn_mwh = drawn_mw(p_mw, self._charging, self._discharging) * self._unmeasured_h
        return np.where(np.isnan(self._measured_mwh), energy_mwh, self._measured_mwh - drawn_mwh)

    def _output_mw(self, left_mwh: Floats) -> Floats:
        fall_mw = (self._idle_mwh - left_mwh) / self._hours
        return drawn_mw(fall_mw, 1 / self._charging, 1 / self._discharging)

    def limited(self, low_mw: Floats, high_mw: Floats) -> tuple[Floats, Floats]:
        """The energy goes before a unit's range."""
        if not self.any:
            return low_mw, high_mw
        to_full_mw, to_empty_mw = map(self._output_mw, (self._capacity_mwh, self._min_mwh))
        to_empty_mw = np.maximum(to_empty_mw, np.minimum(low_mw, 0))  # as far as it can charge
        low_mw, high_mw = np.fmin(np.fmax([low_mw, high_mw], to_full_mw), to_empty_mw)
        if self._looks_ahead:
            return low_mw, high_mw
        return low_mw, np.maximum(np.fmin(high_mw, self._output_mw(self.final_mwh)), low_mw)

    def lacking_mwh(self, energy_mwh: Floats) -> Floats:
        """What is noticeably short of the final energy."""
        lacking_mwh = self.final_mwh - energy_mwh
        return np.where(lacking_mwh > 1e-4 * self._capacity_mwh, lacking_mwh, 0.0)

    def couplings(self) -> np.ndarray:
        at = np.flatnonzero(self.is_store)
        couplings = np.zeros(len(at), COUPLING)
        couplings["unit"] = at
        couplings["is_store"] = True
        couplings["charge_efficiency"] = self._charging[at]
        couplings["discharge_efficiency"] = self._discharging[at]
        couplings["retention"] = self._retention[at]
        for name, mwh in (
            ("low", self._min_mwh),
            ("high", self._capacity_mwh),
            ("level", self.energy_mwh),
            ("final", self.final_mwh),
        ):
            couplings[name] = mwh[at] / self._hours
        return couplings
