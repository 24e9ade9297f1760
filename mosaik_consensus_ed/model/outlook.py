"""What is expected of the intervals after this one, for a method that plans ahead.

A *plan* is the dispatch of the present interval and of any later ones within the horizon. A *store*
is a unit that holds energy, such as a battery. A *node* is a bus, several buses that closed
switches join, or an inner point of a device. A *segment* is a piece of a unit's cost between two
kinks.
"""

from dataclasses import dataclass, replace

from .arrays import Flags, Floats, Ints
from .figures import Figures


@dataclass(frozen=True)
class StoreStates:
    """The stores as a plan begins. Each array has an entry for each store."""

    unit: Ints
    energy_mwh: Floats
    default_final_mwh: Floats
    """The least energy to hold when the plan ends, unless the store has a `final_mwh`."""
    has_targets: Flags
    """Whether its `min_mwh` is a target, which it may be unable to meet, and not a limit."""


@dataclass(frozen=True)
class Outlook:
    """The forecasts for one plan. Each array has a row for each interval after the plan's first."""

    interval: int
    """The number of the plan's first interval in the run."""
    step_s: float
    stores: StoreStates
    figures: Figures
    """The units' numbers by column of the cost table."""
    demand_mw: Floats
    """By node. It is NaN where the demand is expected to stay as it is."""
    more_mvar: Floats
    """By node: the reactive demand beyond the present one."""
    min_mw: Floats
    """By unit, as are `max_mw`, and `linear` and `quadratic`, the coefficients of its cost."""
    max_mw: Floats
    linear: Floats
    quadratic: Floats
    more_mvar_per_mw: Floats
    """By unit: the reactive power that comes with each MW, beyond what comes with it now."""
    added_slope: Floats
    """By segment: what the kinks below it add to its unit's linear cost."""

    def with_schedule(self, is_on: Flags) -> "Outlook":
        """The same outlook, in which a unit gives nothing in the intervals in which it is off."""
        return replace(self, min_mw=self.min_mw * is_on, max_mw=self.max_mw * is_on)
