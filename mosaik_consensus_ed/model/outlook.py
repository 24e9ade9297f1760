"""What is expected of the intervals after this one, for a method that plans ahead.

A *plan* is the dispatch of the present interval and of any later ones within the horizon. A *store*
is a unit that holds energy, such as a battery. A *node* is a bus, several buses that closed
switches join, or an inner point of a device.
"""

from dataclasses import dataclass

from .arrays import Floats, Ints


@dataclass(frozen=True)
class StoreStates:
    """The stores as a plan begins. Each array has an entry for each store."""

    unit: Ints
    energy_mwh: Floats
    min_mwh: Floats
    capacity_mwh: Floats
    final_mwh: Floats
    """The least energy that the store should hold when the plan ends."""
    charge_efficiency: Floats
    discharge_efficiency: Floats
    retention: Floats
    """The share of its energy that self-discharge leaves after an interval."""
    interval_h: float


@dataclass(frozen=True)
class Outlook:
    """The forecasts for one plan. Each array has a row for each interval after the plan's first."""

    interval: int
    """The number of the plan's first interval in the run."""
    step_s: float
    stores: StoreStates
    demand_mw: Floats
    """By node. It is NaN where the demand is expected to stay as it is."""
    more_mvar: Floats
    """By node: the reactive demand beyond the present one."""
    min_mw: Floats
    """By unit, as are `max_mw` and `linear`, the linear coefficient of its cost."""
    max_mw: Floats
    linear: Floats
