"""The `Fleet`, which has all units as arrays, with the costs and the limits that hold now.

A *kink* is an output at which a cost's slope rises, and a *segment* is a piece of a cost between
kinks. An *offer* is the part of a segment that lies within the unit's present range. A *figure* is
a unit's number in a column of the cost table. A *store* is a unit that holds energy. A *node* is a
bus, several buses that closed switches join, or an inner point of a device. A *plan* is the
dispatch of the present interval and of any later ones within the horizon.
"""

import copy
import math
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .arrays import Flags, Floats, Ints, Phasors, phasor_sum_by, sum_by
from .figures import Figures
from .losses import LossCoefficients
from .offers import Offers, offers_of
from .outlook import Outlook
from .reactive import ReactiveRange
from .units import Unit


class CostTerms(NamedTuple):
    """The terms of the units' costs that may change from one interval to the next.

    A unit costs fixed + linear·p + quadratic·p² + rise_at_zero·max(p, 0) for an hour at p MW, and
    what the kinks of its own `Cost` add. Each array is by unit, or by interval and unit.
    """

    fixed: Floats
    linear: Floats
    quadratic: Floats
    rise_at_zero: Floats

    @classmethod
    def of(cls, figures: Figures) -> "CostTerms":
        """The costs by these figures, before any part of the problem has added to them."""
        return cls(
            fixed=figures["fixed_cost"],
            linear=figures["linear_cost"],
            quadratic=figures["quadratic_cost"],
            rise_at_zero=np.zeros(len(figures.units)),
        )


class CostSegments(NamedTuple):
    """The pieces of the units' costs between their kinks. Each array has an entry for each."""

    unit: Ints
    from_mw: Floats
    """Minus infinity for a unit's first segment, as `to_mw` is infinity for its last."""
    to_mw: Floats
    added_slope: Floats
    """What the kinks below the segment add to the unit's linear cost."""


class Fleet:
    """All units as arrays. Call `take` when their figures change, and then `set_limits`."""

    def __init__(
        self,
        figures: Figures,
        costs: CostTerms,
        is_cut_at_zero: Flags,
        nodes: Ints,
        node_count: int,
    ) -> None:
        """`is_cut_at_zero` marks the units whose drawing and giving need segments of their own."""
        self.units = list(figures.units)
        self.node = np.array(nodes, dtype=np.int64)
        self.node_count = node_count
        self.is_cut_at_zero = is_cut_at_zero
        self.is_unfed = np.zeros(len(self.units), dtype=bool)
        """By unit: whether it is a slack that gives what the grid lacks, not its setpoint."""
        self.reactive = ReactiveRange.none(node_count)
        self.outlook: Outlook | None = None
        self.losses: LossCoefficients | None = None
        self._in_service = np.array([unit.in_service for unit in self.units], dtype=bool)
        self.running = self._in_service.copy()
        self.start_cost_per_h: Floats | float = 0.0
        """By unit: the cost of a start in this interval, spread over the interval's length."""
        self._cut_into_segments()
        self.take(figures, costs)
        self.set_limits(self.rated_min_mw, self.rated_max_mw)

    def __len__(self) -> int:
        return len(self.units)

    def _cut_into_segments(self) -> None:
        """Set `segments` by the units' own kinks, and note each at which a slope really rises."""
        rows = []
        for position, unit in enumerate(self.units):
            kinks = list(unit.cost.kinks)
            if self.is_cut_at_zero[position] and 0.0 not in dict(kinks):
                kinks.append((0.0, 0.0))
            starts = [(-math.inf, 0.0), *sorted(kinks)]
            ends_mw = [*(kink_mw for kink_mw, _ in starts[1:]), math.inf]
            added_slope = 0.0
            for (from_mw, rise), to_mw in zip(starts, ends_mw, strict=True):
                added_slope += rise
                rows.append((position, from_mw, to_mw, added_slope, rise))
        owners, starts_mw, stops_mw, added_slopes, rises = np.array(rows).T
        unit_of_segment = owners.astype(np.int64)
        self._own_segments = CostSegments(unit_of_segment, starts_mw, stops_mw, added_slopes)
        self._own_rise_at_zero = sum_by(unit_of_segment, rises * (starts_mw == 0), len(self))
        self._kink_unit = unit_of_segment[rises > 0]
        self._kink_mw = starts_mw[rises > 0]
        self._kink_rise = rises[rises > 0]

    def take(self, figures: Figures, costs: CostTerms) -> None:
        """Take the figures and the costs that hold now."""
        self.figures = figures
        self.costs = costs
        """The real costs. `linear` and `segments` are those to dispatch by, which are convex."""
        self.rated_min_mw, self.rated_max_mw = self.rated_range_mw(figures)
        self.ramp_mw_per_min = figures["ramp_mw_per_min"]
        self.has_ramps = bool((self.ramp_mw_per_min < np.inf).any())
        self.max_s_mva = figures["max_s_mva"]
        self.valve_amplitude = np.nan_to_num(figures["valve_amplitude"])
        self.valve_frequency = np.nan_to_num(figures["valve_frequency"])
        self.quadratic = costs.quadratic
        self.linear, added_slope = self.slopes(costs)
        self.segments = self._own_segments
        if costs.rise_at_zero.any():
            self.segments = self.segments._replace(added_slope=added_slope)

    def rated_range_mw(self, figures: Figures) -> tuple[Floats, Floats]:
        """Each unit's least and most output by these figures, or 0 if it is not in service."""
        return figures["min_p_mw"] * self._in_service, figures["max_p_mw"] * self._in_service

    def fall_at_zero(self, costs: CostTerms) -> Floats:
        """By how much each unit's slope falls at 0 MW, which is 0 if its cost is convex."""
        fall = np.maximum(-costs.rise_at_zero - self._own_rise_at_zero, 0.0)
        return fall * self.is_cut_at_zero

    def slopes(self, costs: CostTerms) -> tuple[Floats, Floats]:
        """The linear cost of each unit, and what each segment adds to that, for the dispatch.

        Where a slope falls at 0 MW, the one above that counts below it too.
        """
        segments = self._own_segments
        if not costs.rise_at_zero.any():
            return costs.linear, segments.added_slope
        # A unit that is not cut at 0 MW never draws.
        rise = (costs.rise_at_zero + self.fall_at_zero(costs)) * self.is_cut_at_zero
        linear = costs.linear + (costs.rise_at_zero - rise)
        return linear, segments.added_slope + rise[..., segments.unit] * (segments.from_mw >= 0)

    def cut_at(self, cuts: Iterable[tuple[int, float]]) -> tuple["Fleet", Ints]:
        """A copy in which a new segment begins at each of these pairs of a unit and its MW.

        Also returns, for each of the copy's segments, the one of this fleet that it is a part of.
        """
        segments = self.segments
        own_starts = list(zip(segments.unit.tolist(), segments.from_mw.tolist(), strict=True))
        starts = sorted({*own_starts, *cuts})
        whole = np.array([bisect_right(own_starts, start) - 1 for start in starts])
        from_mw = np.array([start_mw for _, start_mw in starts])
        is_last_part = np.append(np.diff(whole) > 0, True)
        to_mw = np.where(is_last_part, segments.to_mw[whole], np.roll(from_mw, -1))
        fleet = copy.copy(self)
        fleet.segments = CostSegments(
            segments.unit[whole], from_mw, to_mw, segments.added_slope[whole]
        )
        if self.outlook:
            fleet.outlook = replace(self.outlook, added_slope=self.outlook.added_slope[:, whole])
        fleet.set_limits(self.min_mw, self.max_mw, self.unramped_max_mw)
        return fleet, whole

    def set_limits(
        self, min_mw: Floats, max_mw: Floats, unramped_max_mw: Floats | None = None
    ) -> None:
        """Set the limits that hold now, and make the offers anew.

        `unramped_max_mw` are the maxima before ramps have narrowed them, if those differ.
        """
        self.min_mw = min_mw
        self.max_mw = max_mw
        self.unramped_max_mw = max_mw if unramped_max_mw is None else unramped_max_mw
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
        """Each unit's real cost at these outputs. One that does not run costs nothing."""
        fixed, linear, quadratic, rise_at_zero = self.costs
        cost = fixed + (linear + quadratic * p_mw) * p_mw + rise_at_zero * np.maximum(p_mw, 0.0)
        if len(self._kink_unit):
            beyond_mw = np.maximum(0.0, p_mw[self._kink_unit] - self._kink_mw)
            cost = cost + sum_by(self._kink_unit, beyond_mw * self._kink_rise, len(self))
        if self.valve_amplitude.any():
            phase_rad = self.valve_frequency * (self.rated_min_mw - p_mw)
            cost = cost + abs(self.valve_amplitude * np.sin(phase_rad))
        return self.running * cost + self.start_cost_per_h

    def dearest_marginal_costs(self, p_mw: Floats) -> Floats:
        """By segment: the largest size of its marginal cost at these outputs, now or in a plan."""
        unit = self.segments.unit
        linear = self.linear[unit] + self.segments.added_slope
        if self.outlook:
            linear = np.vstack([linear, self.outlook.linear[:, unit] + self.outlook.added_slope])
        return abs(np.atleast_2d(linear) + 2 * (self.quadratic * p_mw)[unit]).max(axis=0)

    def unit_now(self, position: int) -> Unit:
        """The unit at this position, with the cost and the limits that it is dispatched by now."""
        unit = self.units[position]
        is_own = self.segments.unit == position
        kinks_mw = self.segments.from_mw[is_own][1:].tolist()
        rises = np.diff(self.segments.added_slope[is_own]).tolist()
        cost = replace(
            unit.cost,
            fixed=float(self.costs.fixed[position]),
            linear=float(self.linear[position]),
            quadratic=float(self.quadratic[position]),
            kinks=tuple(kink for kink in zip(kinks_mw, rises, strict=True) if kink[1] > 0),
            valve_amplitude=float(self.valve_amplitude[position]),
            valve_frequency=float(self.valve_frequency[position]),
            valve_origin_mw=float(self.rated_min_mw[position]),
        )
        min_p_mw = float(self.min_mw[position])
        return replace(unit, cost=cost, min_p_mw=min_p_mw, max_p_mw=float(self.max_mw[position]))

    def over_plan(self, column: str) -> Floats:
        """One column's figures by interval of the plan, and by unit."""
        present = self.figures[column]
        if self.outlook is None:
            return present[None]
        later = np.broadcast_to(self.outlook.figures[column], self.outlook.min_mw.shape)
        return np.vstack([present, later])

    def demand_over_plan_mw(self, demand_mw: Floats) -> Floats:
        """By interval of the plan and node: this present demand, and then the expected one."""
        if self.outlook is None:
            return demand_mw[None]
        later_mw = self.outlook.demand_mw
        return np.vstack([demand_mw, np.where(np.isnan(later_mw), demand_mw, later_mw)])

    def by_node(self, per_unit: Floats) -> Floats:
        """The sum over each node's units."""
        return sum_by(self.node, per_unit, self.node_count)

    def injection(self, p_mw: Floats, unit_yield: Phasors | complex) -> Phasors:
        """The P and Q that each node gets from these outputs, if a MW of each brings this yield."""
        return phasor_sum_by(self.node, np.asarray(unit_yield * p_mw, complex), self.node_count)

    def ids_of(self, chosen: Flags) -> list[str]:
        """The ids of the chosen units."""
        return [self.units[unit].id for unit in np.flatnonzero(chosen)]
