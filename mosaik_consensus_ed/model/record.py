"""The record of one interval: all that is kept of it for the results.

A *stepped* run has one power flow in each interval. The *controller* is all that can change a
setpoint, and it knows the grid only from its data and its meters.
"""

from dataclasses import dataclass, field
from typing import Any

from .arrays import Floats

# With these statuses the units are at their limits, so one more MWh has no price.
_STATUSES_WITHOUT_PRICE = ("shortfall", "surplus", "ramp-limited")


@dataclass
class Record:
    """One interval's status and figures. An array is None if the interval has no such figures."""

    step: dict[str, str | float]
    """Its row of steps.csv, by column. A column that is left out is blank."""
    p_mw: Floats | None = None
    """By unit. It is None unless the dispatch came to rest, or the run is stepped."""
    bus_price: Floats | None = None
    estimate_mw: Floats | None = None
    """By bus: its agent's estimate of the total mismatch."""
    q_mvar: Floats | None = None
    """By unit, as is `unit_vm_pu`."""
    unit_vm_pu: Floats | None = None
    bus_vm_pu: Floats | None = None
    energy_mwh: Floats | None = None
    """By unit, at the interval's end."""
    unit_cost_per_h: Floats | None = None
    """By unit: its part of the interval's figure, as are the next two."""
    unit_curtailed_mw: Floats | None = None
    unit_co2_t_per_h: Floats | None = None
    is_on: Floats | None = None
    """By unit: 1 if it runs, and else 0. `is_start` is 1 if it has started in this interval."""
    is_start: Floats | None = None
    lists: dict[str, Any] = field(default_factory=dict)
    """By the name of a file with several rows for an interval: tuples, or the trace's DataFrame."""
    believed: "Record | None" = None
    """If this record has the grid's true figures: the record of what the controller believed."""

    @property
    def has_price(self) -> bool:
        """Whether its status is one that has prices."""
        return self.step["status"] not in _STATUSES_WITHOUT_PRICE
