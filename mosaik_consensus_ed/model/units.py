"""The units whose output is dispatched, their costs, and the `Fleet` that has them all as arrays.

A unit's output counts into the grid, so that of a load or of a store that charges is negative.

A *store* is a unit that holds energy. A *kink* is an output at which a cost's slope rises, and a
*segment* is a piece of a cost between kinks. An *offer* is the part of a segment that lies within
the unit's present range. A *node* is a bus, several buses that closed switches join, or an inner
point of a device.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .arrays import Flags, Floats, Ints, sum_by
from .errors import InputError
from .losses import LossCoefficients
from .offers import Offers, offers_of
from .outlook import Outlook
from .reactive import CapabilityCurve, ReactiveRange
from .stores import Store

# Published cost curves are rounded, so a slope may fall by this share and still count as convex.
ROUNDING = 1e-4
# Given as a unit's maximum, this means that a commitment schedule has switched the unit off.
OFF_MW = -math.inf
# A limit on apparent power below this is taken for 0, which no unit can keep.
_LEAST_MVA = 1e-12


@dataclass(frozen=True)
class Cost:
    """A unit's cost per hour at p MW: fixed + linear·p + quadratic·p² + Σ rise·max(0, p − kink)."""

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

    def __call__(self, p_mw: float) -> float:
        kinked = sum(rise * max(0.0, p_mw - kink_mw) for kink_mw, rise in self.kinks)
        return self.fixed + self.linear * p_mw + self.quadratic * p_mw**2 + kinked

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
    price_column: str = ""
    """The series of a profile that gives its `linear_cost`."""
    entity: str = ""
    """If the unit is a device in a user's own simulator: the full id of its mosaik entity."""
    setpoint: tuple[str, float] | None = None
    """The attribute by which that entity takes a setpoint, and the value that means 1 MW."""
    energy: tuple[str, float] | None = None
    """The attribute by which that entity tells its energy, and the value that means 1 MWh."""
    extras: tuple[tuple[str, float], ...] = ()
    """The name and the value of each further column that its rows of a cost table fill in."""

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
        if self.store:
            return "store"
        if self.id.startswith("ext_grid"):
            return "grid"
        if self.is_load:
            return "load"
        return "variable" if self.follows_profile else "generator"

    def extra(self, column: str) -> float | None:
        """Its value in one of the further columns, or None if it has none."""
        return dict(self.extras).get(column)

    def within(self, cap_mw: float) -> "Unit":
        """The same unit, with neither limit further from zero than `cap_mw`."""
        min_p_mw = min(max(self.min_p_mw, -cap_mw), cap_mw)
        max_p_mw = min(max(self.max_p_mw, -cap_mw), cap_mw)
        return replace(self, min_p_mw=min_p_mw, max_p_mw=max_p_mw)


class CostSegments(NamedTuple):
    """The pieces of the units' costs between their kinks. Each array has an entry for each piece.

    A store's cost is also cut at 0 MW, since charging and discharging have different losses.
    """

    unit: Ints
    from_mw: Floats
    """Minus infinity for a unit's first segment, as `to_mw` is infinity for its last."""
    to_mw: Floats
    added_slope: Floats
    """What the kinks below the segment add to the unit's linear cost."""


class Fleet:
    """All units as arrays, with the costs and the limits that hold now."""

    def __init__(self, units: Sequence[Unit], nodes: Ints, node_count: int) -> None:
        self.units = list(units)
        self.node = np.array(nodes, dtype=np.int64)
        self.node_count = node_count
        self.is_unfed = np.zeros(len(self.units), dtype=bool)
        """By unit: whether it is a slack that gives what the grid lacks, not its setpoint."""
        self.reactive = ReactiveRange.none(node_count)
        self.outlook: Outlook | None = None
        self.losses: LossCoefficients | None = None
        self.running = np.array([unit.in_service for unit in units], dtype=bool)
        self.rated_min_mw = np.array([unit.min_p_mw for unit in units]) * self.running
        self.rated_max_mw = np.array([unit.max_p_mw for unit in units]) * self.running
        self.ramp_mw_per_min = np.array([unit.ramp_mw_per_min for unit in units])
        self.max_s_mva = np.array([unit.max_s_mva for unit in units])
        # The three coefficients of the costs.
        self.fixed = np.array([unit.cost.fixed for unit in units])
        self.linear = np.array([unit.cost.linear for unit in units])
        self.quadratic = np.array([unit.cost.quadratic for unit in units])
        self._extras: dict[str, Floats] = {}
        self._cut_into_segments()
        self.set_limits(self.rated_min_mw, self.rated_max_mw)

    def __len__(self) -> int:
        return len(self.units)

    def _cut_into_segments(self) -> None:
        """Set `segments`, and note each kink at which a slope really rises."""
        rows = []
        for position, unit in enumerate(self.units):
            kinks = list(unit.cost.kinks)
            if unit.store:
                kinks.append((0.0, 0.0))
            starts = [(-math.inf, 0.0), *sorted(kinks)]
            ends_mw = [*(kink_mw for kink_mw, _ in starts[1:]), math.inf]
            added_slope = 0.0
            for (from_mw, rise), to_mw in zip(starts, ends_mw, strict=True):
                added_slope += rise
                rows.append((position, from_mw, to_mw, added_slope, rise))
        owners, starts_mw, stops_mw, added_slopes, rises = np.array(rows).T
        self.segments = CostSegments(owners.astype(np.int64), starts_mw, stops_mw, added_slopes)
        self._kink_unit = self.segments.unit[rises > 0]
        self._kink_mw = starts_mw[rises > 0]
        self._kink_rise = rises[rises > 0]

    def set_limits(self, min_mw: Floats, max_mw: Floats, range_mw: Floats | None = None) -> None:
        """Set the limits that hold now, and make the offers anew. Call it if `linear` changes.

        `range_mw` is how far each unit could move if it had no ramp limit.
        """
        self.min_mw = min_mw
        self.max_mw = max_mw
        self.range_mw = max_mw - min_mw if range_mw is None else range_mw
        unit, from_mw, to_mw, added_slope = self.segments
        start_mw, end_mw = np.clip([from_mw, to_mw], min_mw[unit], max_mw[unit])
        linear = self.linear[unit] + added_slope
        # `offers` has one offer for each segment. `priced_offers` has the very wide ones cut into
        # pieces, and serves to turn a price into outputs.
        self.offers: Offers
        self.priced_offers: Offers
        self.offers, self.priced_offers = offers_of(
            unit, start_mw, end_mw, linear, self.quadratic[unit]
        )

    def output_mw(self, unit_price: Floats) -> Floats:
        """Each unit's most profitable output at its own price: equation 28 of Binetti et al."""
        offers = self.priced_offers
        taken_mw = offers.taken_mw(unit_price[offers.unit])
        return self.clip(self.min_mw + sum_by(offers.unit, taken_mw, len(self)))

    def clip(self, p_mw: Floats) -> Floats:
        """Bring each unit's output within the limits that hold now."""
        return np.minimum(np.maximum(p_mw, self.min_mw), self.max_mw)

    def cost_per_h(self, p_mw: Floats) -> Floats:
        """Each unit's cost at these outputs. One that does not run costs nothing."""
        cost = self.fixed + (self.linear + self.quadratic * p_mw) * p_mw
        if len(self._kink_unit):
            beyond_mw = np.maximum(0.0, p_mw[self._kink_unit] - self._kink_mw)
            cost = cost + sum_by(self._kink_unit, beyond_mw * self._kink_rise, len(self))
        return self.running * cost

    def by_node(self, per_unit: Floats) -> Floats:
        """The sum over each node's units."""
        return sum_by(self.node, per_unit, self.node_count)

    def extra(self, column: str) -> Floats:
        """Each unit's value in one of the further columns of a cost table, or NaN."""
        if column not in self._extras:
            self._extras[column] = np.array([unit.extra(column) for unit in self.units], float)
        return self._extras[column]

    def ids_of(self, chosen: Flags) -> list[str]:
        """The ids of the chosen units."""
        return [self.units[unit].id for unit in np.flatnonzero(chosen)]
