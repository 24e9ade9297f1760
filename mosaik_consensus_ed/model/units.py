"""The units whose output is dispatched, and their costs. `fleet.py` has them all as arrays.

A unit's output counts into the grid, so that of a load or of a store that charges is negative.

A *store* is a unit that holds energy. A *kink* is an output at which a cost's slope rises. A
*series* gives one of a unit's numbers anew for each interval.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .errors import InputError
from .reactive import CapabilityCurve
from .stores import Store

# Published cost curves are rounded, so a slope may fall by this share and still count as convex.
ROUNDING = 1e-4
# Given as a unit's maximum, this means that a commitment schedule has switched the unit off.
OFF_MW = -math.inf
# The finite power that takes the place of a limit that a unit does not have.
NO_LIMIT_MW = 1e6
# A limit on apparent power below this is taken for 0, which no unit can keep.
_LEAST_MVA = 1e-12
# The columns of a cost table that are fields of a `Cost`.
_COST_FIELD_OF_COLUMN = {
    "fixed_cost": "fixed",
    "linear_cost": "linear",
    "quadratic_cost": "quadratic",
    "curve_slope": "curve_slope",
}


@dataclass(frozen=True)
class Cost:
    """A unit's cost per hour at p MW: fixed + linear·p + quadratic·p² + Σ rise·max(0, p − kink).

    Valve points add the ripple |valve_amplitude·sin(valve_frequency·(valve_origin_mw − p))|.
    """

    fixed: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    kinks: tuple[tuple[float, float], ...] = ()
    """The MW and the rise in slope at each kink, by ascending MW."""
    curve_slope: float = 0.0
    """The part of `linear` that is added to a price series, and not replaced by it.

    A piecewise cost's first slope is such a part.
    """
    has_net_curve: bool = False
    """Whether the piecewise cost comes from the net, and not from a cost table."""
    valve_amplitude: float = 0.0
    """This and the next two are filled in for a user's dispatcher, from the unit's figures."""
    valve_frequency: float = 0.0
    valve_origin_mw: float = 0.0

    def __call__(self, p_mw: float) -> float:
        kinked = sum(rise * max(0.0, p_mw - kink_mw) for kink_mw, rise in self.kinks)
        phase_rad = self.valve_frequency * (self.valve_origin_mw - p_mw)
        ripple = abs(self.valve_amplitude * np.sin(phase_rad))
        return self.fixed + self.linear * p_mw + self.quadratic * p_mw**2 + kinked + ripple

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            self.fixed + other.fixed,
            self.linear + other.linear,
            self.quadratic + other.quadratic,
            tuple(sorted(self.kinks + other.kinks)),
            self.curve_slope + other.curve_slope,
            self.has_net_curve or other.has_net_curve,
        )


def cost_through(points: Sequence[tuple[float, float]], owner: str) -> Cost:
    """The piecewise linear cost through (MW, cost per hour) points, extended at both ends."""
    outputs_mw = [p_mw for p_mw, _ in points]
    if len(points) < 2 or any(right <= left for left, right in pairwise(outputs_mw)):
        raise InputError(
            f"{owner}: a piecewise linear cost needs two or more points with rising MW."
        )
    slopes = [
        (right_cost - left_cost) / (right_mw - left_mw)
        for (left_mw, left_cost), (right_mw, right_cost) in pairwise(points)
    ]
    kinks = []
    steepest = slopes[0]
    for kink_mw, slope in zip(outputs_mw[1:-1], slopes[1:], strict=True):
        if slope < steepest - ROUNDING * abs(steepest):
            raise InputError(
                f"{owner}: the cost is not convex, as its slope falls from {steepest:g} to "
                f"{slope:g} at {kink_mw:g} MW. Give slopes that never fall."
            )
        if slope > steepest:
            kinks.append((kink_mw, slope - steepest))
            steepest = slope
    first_mw, first_cost = points[0]
    fixed = first_cost - slopes[0] * first_mw
    return Cost(fixed, slopes[0], 0.0, tuple(kinks), curve_slope=slopes[0])


@dataclass(frozen=True)
class Unit:
    """Anything whose output can be chosen: a generator, a store, a grid connection or a load."""

    id: str
    """The pandapower table and index, such as `gen:3`."""
    bus: int
    cost: Cost
    min_p_mw: float
    max_p_mw: float
    name: str = ""
    ramp_mw_per_min: float = math.inf
    in_service: bool = True
    follows_profile: bool = False
    """Whether its element's power in the net is the most that it can give, or as a load draw."""
    is_load: bool = False
    """Whether it is a flexible load, whose profile is the most that it draws."""
    min_q_mvar: float = math.nan
    max_q_mvar: float = math.nan
    max_s_mva: float = math.inf
    capability: CapabilityCurve = ()
    is_fixed: bool = False
    """Whether only its reactive power is dispatched, and it gives what its element would."""
    initial_p_mw: float = math.nan
    """Its output before the first interval, which its ramp then counts from."""
    store: Store | None = None
    series: tuple[tuple[str, str], ...] = ()
    """Each column of the cost table that follows a series of a profile, with that series' title."""
    grid_forming: bool | None = None
    """Whether it can be an island's slack. If that is not stated, only a `gen` can."""
    is_shedding: bool = False
    """Whether it is no plant, but stands for the load that is shed at its bus."""
    entity: str = ""
    """If the unit is a device in a user's own simulator: the full id of its mosaik entity."""
    setpoint: tuple[str, float] | None = None
    """The attribute by which that entity takes a setpoint, and the value that means 1 MW."""
    energy: tuple[str, float] | None = None
    """The attribute by which that entity tells its energy, and the value that means 1 MWh."""
    extras: tuple[tuple[str, float], ...] = ()
    """The name and the value of each further column that its rows of a cost table fill in."""
    committable: bool = False
    """Whether the dispatch chooses if it runs."""
    prohibited_mw: tuple[tuple[float, float], ...] = ()
    """The two ends of each range of output that it may not run in. The ends are allowed."""

    def __post_init__(self) -> None:
        cost = self.cost
        if not all(map(math.isfinite, (cost.fixed, cost.linear, cost.quadratic))):
            raise InputError(f"{self.label}: a cost coefficient is not a number. Give all three.")
        if cost.quadratic < 0:
            raise InputError(
                f"{self.label}: the cost is not convex, as its quadratic coefficient is "
                f"{cost.quadratic:g}. Give one of 0 or more."
            )
        if not self.min_p_mw <= self.max_p_mw:
            raise InputError(
                f"{self.label}: min_p_mw is {self.min_p_mw:g} and max_p_mw is {self.max_p_mw:g}. "
                "Give a minimum at or below the maximum."
            )
        if not self.ramp_mw_per_min >= 0:
            raise InputError(f"{self.label}: ramp_mw_per_min must be 0 or more.")
        if not max(self.min_p_mw, -self.max_p_mw, _LEAST_MVA) <= self.max_s_mva:
            raise InputError(
                f"{self.label}: max_s_mva is {self.max_s_mva:g}. Give one above 0 that allows an "
                "output between its min_p_mw and max_p_mw."
            )
        if math.isinf(self.initial_p_mw):
            raise InputError(f"{self.label}: initial_p_mw is infinite. Give a number of MW.")

    @property
    def label(self) -> str:
        """Its id, with its name if it has one, for a message."""
        return f"{self.id} ({self.name})" if self.name else self.id

    @property
    def kind(self) -> str:
        """The kind of unit that it is, as the results name it."""
        series = dict(self.series)
        if self.is_shedding:
            return "shedding"
        if self.store:
            has_drain = "drain_mw" in series or self.figure("drain_mw") > 0
            return "draining store" if has_drain else "store"
        if self.id.startswith("ext_grid"):
            return "grid"
        if self.is_load:
            return "load"
        return "variable" if self.follows_profile or "max_p_mw" in series else "generator"

    @property
    def is_free_sgen(self) -> bool:
        """Whether it is a static generator whose power costs nothing, as that of wind and sun."""
        cost = self.cost
        is_free = cost.linear <= 0 and not (cost.quadratic or cost.kinks or self.price_column)
        return self.id.startswith("sgen:") and is_free

    @property
    def only_draws(self) -> bool:
        """Whether its limits never let it give power."""
        return self.max_p_mw <= 0 and "max_p_mw" not in dict(self.series)

    @property
    def price_column(self) -> str:
        """The title of the series that gives its `linear_cost`, or empty if none does."""
        return dict(self.series).get("linear_cost", "")

    def figure(self, column: str) -> float:
        """Its number in a column of the cost table, or NaN if it has none."""
        if column in _COST_FIELD_OF_COLUMN:
            return getattr(self.cost, _COST_FIELD_OF_COLUMN[column])
        for owner in (self, self.store):
            if hasattr(owner, column):
                return getattr(owner, column)
        return dict(self.extras).get(column, math.nan)

    def within(self, cap_mw: float) -> "Unit":
        """The same unit, with neither limit further from zero than `cap_mw`."""
        min_p_mw = min(max(self.min_p_mw, -cap_mw), cap_mw)
        max_p_mw = min(max(self.max_p_mw, -cap_mw), cap_mw)
        return replace(self, min_p_mw=min_p_mw, max_p_mw=max_p_mw)
