"""The account of the energy in the stores, and the limits that it puts on their power now.

A *store* is a unit with a limited energy, such as a battery. Its output is positive as it
discharges. Its *final* energy is what it should have left at the end. Its *drain* leaves it other
than to the grid, as when a vehicle drives. A store that has a drain, or whose `min_mwh` follows a
series, has *targets*: it may be unable to keep its least energy. A *device* is a unit that another
simulator runs. With a *horizon*, plans look ahead over several intervals.
"""

import numpy as np

from ...model.arrays import Flags, Floats
from ...model.figures import Figures
from ...model.outlook import StoreStates
from ...model.stores import drawn_mw
from .series import or_else

# A store that misses a target by less than this share of its capacity has reached it.
_NOTICEABLE_SHARE = 1e-4


class Stores:
    """The state of all stores. Arrays are by unit, with NaN for a unit that is no store."""

    def __init__(self, figures: Figures, hours: float, looks_ahead: bool) -> None:
        """`hours` is the length of an interval, and `looks_ahead` whether there is a horizon."""
        self._hours = hours
        self._looks_ahead = looks_ahead
        self._initial_mwh = figures["initial_mwh"]
        self.is_store = ~np.isnan(self._initial_mwh)
        self.any = bool(self.is_store.any())
        self.energy_mwh = self._initial_mwh
        """At the start of the present interval."""
        self._measured_mwh = np.full(len(self.is_store), np.nan)
        """What a device last reported, which overrides the energy that is worked out here."""
        self._unmeasured_h = np.zeros(len(self.is_store))
        """The part of the interval that comes after that report."""
        self.take(figures)

    def take(self, figures: Figures) -> None:
        """Take the stores' figures for the present interval."""
        self._capacity_mwh = figures["capacity_mwh"]
        self._min_mwh = figures["min_mwh"]
        self._charge_efficiency = figures["charge_efficiency"]
        self._discharge_efficiency = figures["discharge_efficiency"]
        self._retention = (1 - figures["self_discharge_per_h"]) ** self._hours
        self._drain_mw = np.nan_to_num(figures["drain_mw"])
        has_drain = figures.follows_series("drain_mw") | (self._drain_mw > 0)
        self.any_drains = bool(has_drain.any())
        self.has_targets = self.is_store & (has_drain | figures.follows_series("min_mwh"))
        self.has_stated_final = figures.has("final_mwh")
        default_mwh = self._initial_mwh if self._looks_ahead else self._min_mwh
        self.final_mwh = or_else(figures["final_mwh"], default_mwh)

    def after(self, p_mw: Floats) -> Floats | None:
        """The energy at the end of an interval with these outputs. None if there is no store."""
        if not self.any:
            return None
        return self.as_measured(self.within_limits(self._unlimited_after(p_mw)), p_mw)

    def _unlimited_after(self, p_mw: Floats) -> Floats:
        """The energy after these outputs, if a store could be less than empty or more than full."""
        return self._idle_mwh - self._drawn_mw(p_mw) * self._hours

    def _drawn_mw(self, p_mw: Floats) -> Floats:
        return drawn_mw(p_mw, self._charge_efficiency, self._discharge_efficiency)

    @property
    def _idle_mwh(self) -> Floats:
        """The energy at the end of an interval with no output. A drain may take it below 0."""
        return self._retention * self.energy_mwh - self._drain_mw * self._hours

    def within_limits(self, energy_mwh: Floats) -> Floats:
        """Clip the energy to each store's range. No output takes one below its least energy."""
        empty_mwh = np.minimum(self._min_mwh, 0.0)
        floor_mwh = np.maximum(np.minimum(self._min_mwh, self._idle_mwh), empty_mwh)
        return np.minimum(np.maximum(energy_mwh, floor_mwh), self._capacity_mwh)

    def take_reading(self, unit: int, energy_mwh: float, share_left: float) -> None:
        """Note the energy that a device reports, with this share of the interval yet to come."""
        self._measured_mwh[unit] = energy_mwh
        self._unmeasured_h[unit] = share_left * self._hours

    def as_measured(self, energy_mwh: Floats, p_mw: Floats) -> Floats:
        """The energy at the interval's end, by the devices' own reports where there are any."""
        drawn_mwh = (self._drawn_mw(p_mw) + self._drain_mw) * self._unmeasured_h
        return or_else(self._measured_mwh - drawn_mwh, energy_mwh)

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
        to_empty_mw = self._output_to_reach_mw(np.minimum(self._min_mwh, self._capacity_mwh))
        # A store that is outside its range of energy returns only as fast as it can.
        to_full_mw = np.minimum(to_full_mw, np.maximum(high_mw, 0))
        to_empty_mw = np.maximum(to_empty_mw, np.minimum(low_mw, 0))
        if self._looks_ahead:  # the plan charges for a target, as far as the grid allows
            to_empty_mw = np.where(self.has_targets, np.maximum(to_empty_mw, 0), to_empty_mw)
        low_mw = np.fmin(np.fmax(low_mw, to_full_mw), to_empty_mw)
        high_mw = np.fmin(np.fmax(high_mw, to_full_mw), to_empty_mw)
        if self._looks_ahead:
            return low_mw, high_mw
        high_mw = np.fmin(high_mw, self._output_to_reach_mw(self.final_mwh))
        return low_mw, np.maximum(high_mw, low_mw)

    def possible_mw(self, p_mw: Floats) -> Floats:
        """These outputs, with each store's cut back to what it has energy or room for."""
        most_drawn_mw = np.minimum(self._output_to_reach_mw(self._capacity_mwh), 0)
        most_given_mw = np.maximum(self._output_to_reach_mw(self._min_mwh), 0)
        return np.fmin(np.fmax(p_mw, most_drawn_mw), most_given_mw)

    def _noticeable(self, energy_mwh: Floats) -> Floats:
        return np.where(energy_mwh > _NOTICEABLE_SHARE * self._capacity_mwh, energy_mwh, 0.0)

    def lacking_mwh(self, energy_mwh: Floats) -> Floats:
        """By how much each store is short of its final energy, or 0 if not noticeably."""
        return self._noticeable(self.final_mwh - energy_mwh)

    def holds_back_by_default(self) -> Flags:
        """Whether each store has energy that plans keep only because no `final_mwh` is stated."""
        kept_mwh = np.minimum(self.energy_mwh, self.final_mwh) - self._min_mwh
        return (self._noticeable(kept_mwh) > 0) & ~self.has_stated_final

    def missed_mwh(self, p_mw: Floats) -> Floats:
        """By how much each store misses this interval's target at these outputs, or else 0.

        That includes any drain that it has had no energy for.
        """
        energy_mwh = np.minimum(self._unlimited_after(p_mw), self._capacity_mwh)
        missed_mwh = self._min_mwh - self.as_measured(energy_mwh, p_mw)
        return self._noticeable(missed_mwh) * self.has_targets

    def spilled_mwh(self, p_mw: Floats) -> Floats:
        """What each store loses at these outputs, because its capacity has fallen, or else 0."""
        return self._noticeable(self._unlimited_after(np.maximum(p_mw, 0)) - self._capacity_mwh)

    def states(self) -> StoreStates:
        """The stores as they are now, for a plan to start from."""
        units = np.flatnonzero(self.is_store)
        return StoreStates(
            unit=units,
            energy_mwh=self.energy_mwh[units],
            default_final_mwh=self._initial_mwh[units],
            has_targets=self.has_targets[units],
        )
