"""The account of the energy in the stores, and the limits that it puts on their power now.

A *store* is a unit with a limited energy, such as a battery. Its output is positive as it
discharges. Its *final* energy is what it should have left at the end. A *device* is a unit that
another simulator runs. With a *horizon*, plans look ahead over several intervals.
"""

from collections.abc import Sequence

import numpy as np

from ...model.arrays import Floats
from ...model.outlook import StoreStates
from ...model.stores import drawn_mw
from ...model.units import Unit

# A store that misses its final energy by less than this share of its capacity has reached it.
_NOTICEABLE_SHARE = 1e-4


def _figures(units: Sequence[Unit], name: str) -> Floats:
    """This field of each unit's `Store`, or NaN if the unit is no store."""
    return np.array([getattr(unit.store, name) if unit.store else np.nan for unit in units], float)


class Stores:
    """The state of all stores. Arrays are by unit, with NaN for a unit that is no store."""

    def __init__(self, units: Sequence[Unit], hours: float, looks_ahead: bool) -> None:
        """`hours` is the length of an interval, and `looks_ahead` whether there is a horizon."""
        self._hours = hours
        self._looks_ahead = looks_ahead
        self.is_store = np.array([unit.store is not None for unit in units])
        self.any = bool(self.is_store.any())
        self.energy_mwh = _figures(units, "initial_mwh")
        """At the start of the present interval."""
        self._capacity_mwh = _figures(units, "capacity_mwh")
        self._min_mwh = _figures(units, "min_mwh")
        self._charge_efficiency = _figures(units, "charge_efficiency")
        self._discharge_efficiency = _figures(units, "discharge_efficiency")
        self._retention = (1 - _figures(units, "self_discharge_per_h")) ** hours
        self._measured_mwh = np.full(len(units), np.nan)
        """What a device last reported, which overrides the energy that is worked out here."""
        self._unmeasured_h = np.zeros(len(units))
        """The part of the interval that comes after that report."""
        final_mwh = _figures(units, "final_mwh")
        default_mwh = self.energy_mwh if looks_ahead else self._min_mwh
        self.final_mwh = np.where(np.isnan(final_mwh), default_mwh, final_mwh)

    def after(self, p_mw: Floats) -> Floats | None:
        """The energy at the end of an interval with these outputs. None if there is no store."""
        if not self.any:
            return None
        drawn_mwh = self._drawn_mw(p_mw) * self._hours
        return self.as_measured(self.within_limits(self._idle_mwh - drawn_mwh), p_mw)

    def _drawn_mw(self, p_mw: Floats) -> Floats:
        return drawn_mw(p_mw, self._charge_efficiency, self._discharge_efficiency)

    @property
    def _idle_mwh(self) -> Floats:
        """The energy at the end of an interval with no output."""
        return self._retention * self.energy_mwh

    def within_limits(self, energy_mwh: Floats) -> Floats:
        """Clip the energy to each store's range. Only self-discharge takes one below its least."""
        return np.clip(energy_mwh, np.minimum(self._min_mwh, self._idle_mwh), self._capacity_mwh)

    def take_reading(self, unit: int, energy_mwh: float, share_left: float) -> None:
        """Note the energy that a device reports, with this share of the interval yet to come."""
        self._measured_mwh[unit] = energy_mwh
        self._unmeasured_h[unit] = share_left * self._hours

    def as_measured(self, energy_mwh: Floats, p_mw: Floats) -> Floats:
        """The energy at the interval's end, by the devices' own reports where there are any."""
        drawn_mwh = self._drawn_mw(p_mw) * self._unmeasured_h
        return np.where(np.isnan(self._measured_mwh), energy_mwh, self._measured_mwh - drawn_mwh)

    def _output_to_reach_mw(self, energy_mwh: Floats) -> Floats:
        """The output with which each store ends the interval at this energy."""
        fall_mw = (self._idle_mwh - energy_mwh) / self._hours
        return drawn_mw(fall_mw, 1 / self._charge_efficiency, 1 / self._discharge_efficiency)

    def limited(self, low_mw: Floats, high_mw: Floats) -> tuple[Floats, Floats]:
        """Narrow the units' ranges to what their energy allows. In a conflict, the energy wins.

        With no horizon, a store also gives nothing that would take it below its final energy.
        """
        if not self.any:
            return low_mw, high_mw
        to_full_mw = self._output_to_reach_mw(self._capacity_mwh)
        to_empty_mw = self._output_to_reach_mw(self._min_mwh)
        # A store that is below its least energy charges only as fast as it can.
        to_empty_mw = np.maximum(to_empty_mw, np.minimum(low_mw, 0))
        low_mw = np.fmin(np.fmax(low_mw, to_full_mw), to_empty_mw)
        high_mw = np.fmin(np.fmax(high_mw, to_full_mw), to_empty_mw)
        if self._looks_ahead:
            return low_mw, high_mw
        high_mw = np.fmin(high_mw, self._output_to_reach_mw(self.final_mwh))
        return low_mw, np.maximum(high_mw, low_mw)

    def lacking_mwh(self, energy_mwh: Floats) -> Floats:
        """By how much each store is short of its final energy, or 0 if not noticeably."""
        lacking_mwh = self.final_mwh - energy_mwh
        return np.where(lacking_mwh > _NOTICEABLE_SHARE * self._capacity_mwh, lacking_mwh, 0.0)

    def states(self) -> StoreStates:
        """The stores as they are now, for a plan to start from."""
        units = np.flatnonzero(self.is_store)
        return StoreStates(
            unit=units,
            energy_mwh=self.energy_mwh[units],
            min_mwh=self._min_mwh[units],
            capacity_mwh=self._capacity_mwh[units],
            final_mwh=self.final_mwh[units],
            charge_efficiency=self._charge_efficiency[units],
            discharge_efficiency=self._discharge_efficiency[units],
            retention=self._retention[units],
            interval_h=self._hours,
        )
