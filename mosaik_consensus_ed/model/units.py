"""Dispatchable units and their costs. Output is positive into the grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from .arrays import Flags, Floats, Ints, sum_by
from .errors import InputError
from .losses import LossCoefficients
from .outlook import Outlook
from .reactive import ReactiveRange
from .stores import Store

# Published cost curves are rounded, so a slope may fall by this share and still count as convex.
ROUNDING = 1e-4
# A flat stretch of marginal cost is tilted by this share, so that tied units share pro rata.
TIE_BREAK = 1e-6
# Across a very wide flat stretch, a price's last bit would be more power than a small grid draws.
# Such a stretch is cut here, and each piece gets an equal part of the tilt.
_WIDE_MW = 1e5
_CUTS_MW = np.array([-np.inf, -1e4, -1e2, -1, -1e-2, 1e-2, 1, 1e2, 1e4, np.inf])
# Stands for the maximum of a unit that a commitment has off.
OFF_MW = -math.inf


@dataclass(frozen=True)
class Cost:
    """Cost per hour at p MW: fixed + linear·p + quadratic·p² + Σ rise·max(0, p − kink)."""

    fixed: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    kinks: tuple[tuple[float, float], ...] = ()
    """(MW, rise in slope), by ascending MW."""
    curve_slope: float = 0.0
    """The part of `linear` that is the first slope of a piecewise cost. A price leaves it be."""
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
    if len(points) < 2 or any(b[0] <= a[0] for a, b in pairwise(points)):
        raise InputError(
            f"{owner}: a piecewise linear cost needs two or more points with rising MW."
        )
    slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(points)]
    kinks, steepest = [], slopes[0]
    for (kink_mw, _), slope in zip(points[1:], slopes[1:], strict=False):
        if slope < steepest - ROUNDING * abs(steepest):
            raise InputError(
                f"{owner}: the cost is not convex, as its slope falls from {steepest:g} to "
                f"{slope:g} at {kink_mw:g} MW. Give slopes that never fall."
            )
        if slope > steepest:
            kinks.append((kink_mw, slope - steepest))
            steepest = slope
    fixed = points[0][1] - slopes[0] * points[0][0]
    return Cost(fixed, slopes[0], 0.0, tuple(kinks), curve_slope=slopes[0])


@dataclass(frozen=True)
class Unit:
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
    """Whether the element's own power is the most that the unit can give, or a load draw."""
    is_load: bool = False
    """Whether it is there to draw, so that its series is the most that it draws."""
    min_q_mvar: float = math.nan
    max_q_mvar: float = math.nan
    max_s_mva: float = math.inf
    capability: tuple[tuple[float, float, float], ...] = ()
    """Its capability curve, as the (a, b, c) of each side: a·P + b·Q ≤ c, where b is ±1."""
    is_fixed: bool = False
    """Whether only its reactive power is dispatched, and it gives what its element would."""
    initial_p_mw: float = math.nan
    """Before the first interval, which its ramp then counts from."""
    store: Store | None = None
    price_column: str = ""
    """The series of a profile that gives its `linear_cost`."""
    entity: str = ""
    """The full id of the mosaik entity that it is, if it is a user's device."""
    setpoint: tuple[str, float] | None = None
    """That entity's attribute, and how many of it make one MW. `energy` is the same for a MWh."""
    energy: tuple[str, float] | None = None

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
        if not max(self.min_p_mw, -self.max_p_mw, 1e-12) <= self.max_s_mva:
            raise InputError(
                f"{self.label}: max_s_mva is {self.max_s_mva:g}. Give one above 0 that allows an "
                "output between its min_p_mw and max_p_mw."
            )
        if math.isinf(self.initial_p_mw):
            raise InputError(f"{self.label}: initial_p_mw is infinite. Give a number of MW.")

    @property
    def label(self) -> str:
        return f"{self.id} ({self.name})" if self.name else self.id

    def within(self, cap_mw: float) -> "Unit":
        low_mw, high_mw = (min(max(p, -cap_mw), cap_mw) for p in (self.min_p_mw, self.max_p_mw))
        return replace(self, min_p_mw=low_mw, max_p_mw=high_mw)


class Stretches(NamedTuple):
    """The parts of the units' costs between kinks. A store's are also cut at 0 MW."""

    unit: Ints
    from_mw: Floats
    to_mw: Floats
    extra: Floats
    """What the kinks below add to the linear cost."""


@dataclass(frozen=True)
class Offers:
    """The units' free ranges, cut into stretches over which marginal cost rises linearly."""

    unit: np.ndarray
    width_mw: Floats
    start_mw: Floats
    first_price: Floats
    last_price: Floats

    def taken_mw(self, price: Floats | float) -> Floats:
        share = (price - self.first_price) / (self.last_price - self.first_price)
        return self.width_mw * np.clip(share, 0.0, 1.0)

    def cut(self, chosen: Flags) -> "Offers":
        """The same offers, with the chosen ones in pieces that are narrow near 0 MW."""
        start_mw, first = self.start_mw[chosen, None], self.first_price[chosen, None]
        edges_mw = np.clip(_CUTS_MW, start_mw, start_mw + self.width_mw[chosen, None])
        prices = first + (self.last_price[chosen, None] - first) * np.linspace(0, 1, len(_CUTS_MW))
        unit = np.repeat(self.unit[chosen], len(_CUTS_MW) - 1)
        pieces = unit, np.diff(edges_mw), edges_mw[:, :-1], prices[:, :-1], prices[:, 1:]
        wholes = self.unit, self.width_mw, self.start_mw, self.first_price, self.last_price
        return Offers(*(np.append(a[~chosen], b) for a, b in zip(wholes, pieces, strict=True)))


class Fleet:
    """All units as arrays, with the limits that hold now."""

    def __init__(self, units: Sequence[Unit], nodes: Ints, node_count: int) -> None:
        self.units = list(units)
        self.node = np.array(nodes, dtype=np.int64)
        self.node_count = node_count
        self.is_unfed = np.zeros(len(self.units), dtype=bool)
        """The slacks that give whatever the grid lacks, whatever their setpoint."""
        self.reactive = ReactiveRange.none(node_count)
        self.outlook: Outlook | None = None
        self.losses: LossCoefficients | None = None
        self.running = np.array([unit.in_service for unit in units], dtype=bool)
        self.rated_min_mw = np.array([unit.min_p_mw for unit in units]) * self.running
        self.rated_max_mw = np.array([unit.max_p_mw for unit in units]) * self.running
        self.ramp_mw_per_min = np.array([unit.ramp_mw_per_min for unit in units])
        self.max_s_mva = np.array([unit.max_s_mva for unit in units])
        self.fixed = np.array([unit.cost.fixed for unit in units])
        self.linear = np.array([unit.cost.linear for unit in units])
        self.quadratic = np.array([unit.cost.quadratic for unit in units])
        self._cut_into_stretches()
        self.set_limits(self.rated_min_mw, self.rated_max_mw)

    def __len__(self) -> int:
        return len(self.units)

    def _cut_into_stretches(self) -> None:
        rows = []
        for position, unit in enumerate(self.units):
            kinks = sorted([*unit.cost.kinks, *[(0.0, 0.0)] * bool(unit.store)])
            edges = [-math.inf, *(kink_mw for kink_mw, _ in kinks), math.inf]
            rises = [0.0, *(rise for _, rise in kinks)]
            for stretch in zip(edges, edges[1:], accumulate(rises), rises, strict=False):
                rows.append((position, *stretch))
        owner, from_mw, to_mw, extra, rise = np.array(rows).T
        self.stretches = Stretches(owner.astype(np.int64), from_mw, to_mw, extra)
        self._kinks = tuple(part[rise > 0] for part in (self.stretches.unit, from_mw, rise))

    def set_limits(self, min_mw: Floats, max_mw: Floats, range_mw: Floats | None = None) -> None:
        """Also after a change of `linear`. `range_mw` is how far each could move without ramps."""
        self.min_mw, self.max_mw = min_mw, max_mw
        self.range_mw = max_mw - min_mw if range_mw is None else range_mw
        owner, from_mw, to_mw, extra = self.stretches
        start_mw, end_mw = np.clip([from_mw, to_mw], min_mw[owner], max_mw[owner])
        slope = self.linear[owner] + extra
        tilt = TIE_BREAK * (np.abs(slope) + 1e-3)
        rising = 2 * self.quadratic[owner]
        flat = rising * (end_mw - start_mw) < tilt
        self.offers = Offers(
            owner,
            end_mw - start_mw,
            start_mw,
            slope + rising * start_mw - tilt * flat,
            slope + rising * end_mw + tilt * flat,
        )
        wide = flat & (self.offers.width_mw > _WIDE_MW)
        self.priced_offers = self.offers.cut(wide) if wide.any() else self.offers
        """For turning a price into outputs."""

    def output_mw(self, unit_price: Floats) -> Floats:
        """Equation 28: each unit's most profitable output at its price."""
        offers = self.priced_offers
        taken_mw = offers.taken_mw(unit_price[offers.unit])
        return self.clip(self.min_mw + sum_by(offers.unit, taken_mw, len(self)))

    def clip(self, p_mw: Floats) -> Floats:
        return np.minimum(np.maximum(p_mw, self.min_mw), self.max_mw)

    def cost_per_h(self, p_mw: Floats) -> Floats:
        cost = self.fixed + (self.linear + self.quadratic * p_mw) * p_mw
        owner, kink_mw, rise = self._kinks
        if len(owner):
            cost = cost + sum_by(owner, np.maximum(0.0, p_mw[owner] - kink_mw) * rise, len(self))
        return self.running * cost

    def by_node(self, per_unit: Floats) -> Floats:
        return sum_by(self.node, per_unit, self.node_count)
