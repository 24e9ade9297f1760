"""One unit as its agent knows it over a plan, and its term in each cut.

A *cut* has a price for the unit's bus and one for each *system row*, which is a limit on a sum over
all units. The unit's *term* is its least cost less income at those prices, within a range of
output. A *segment* is a piece of its cost between two kinks. `bus` is the agent's *local view*: all
that it knows without a message.
"""

from typing import NamedTuple

import numpy as np

from ...agents.algorithm import LocalView
from ...agents.compiled import Record, Rows, entry_point, inlined
from ...model.arrays import Floats
from ...problem.shapes import MOST_SYSTEM_ROWS

CUT = np.dtype(
    [
        ("price", float),
        ("row_prices", float, MOST_SYSTEM_ROWS),
        ("cost_weight", float),  # 1, or about 0 in a cut that tells a breach in MW
        ("slack_price", float),  # what a unit earns for running, if it can be its island's slack
    ]
)
# A unit in one interval. The last three fields are those of `SystemRow`, for each such row.
_FIGURES = np.dtype(
    [
        ("fixed", float),
        ("linear", float),
        ("quadratic", float),
        ("can_be_slack", float),
        ("per_mw", float, MOST_SYSTEM_ROWS),
        ("knee_mw", float, MOST_SYSTEM_ROWS),
        ("allowance", float, MOST_SYSTEM_ROWS),
    ]
)
_SEGMENT = np.dtype([("from_mw", float), ("to_mw", float), ("added_slope", float)])


class Terms(NamedTuple):
    """A unit's terms and the outputs that give them, each by range, interval and cut."""

    values: Floats
    p_mw: Floats


@inlined
def _best_mw(now: Record, segments: Rows, cut: Record, low_mw: float, high_mw: float) -> float:
    """The output within this range at which a unit's cost less its income is least."""
    origin_mw = min(max(0.0, low_mw), high_mw)
    curvature = 2 * cut.cost_weight * now.quadratic
    p_mw = origin_mw
    for number in range(len(segments)):
        segment = segments[number]
        slope = cut.cost_weight * (now.linear + segment.added_slope) - cut.price
        for row in range(MOST_SYSTEM_ROWS):
            if segment.to_mw > now.knee_mw[row]:
                slope += cut.row_prices[row] * now.per_mw[row]
        start_mw = min(max(segment.from_mw, low_mw), high_mw)
        end_mw = min(max(segment.to_mw, low_mw), high_mw)
        best_mw = end_mw if slope < 0 else start_mw
        if curvature > 0:
            best_mw = min(max(-slope / curvature, start_mw), end_mw)
        p_mw += best_mw - min(max(origin_mw, start_mw), end_mw)
    return p_mw


@inlined
def _term(now: Record, segments: Rows, cut: Record, p_mw: float) -> float:
    """A running unit's cost less its income, at this output."""
    cost = now.fixed + (now.linear + now.quadratic * p_mw) * p_mw
    for number in range(1, len(segments)):
        rise = segments[number].added_slope - segments[number - 1].added_slope
        cost += rise * max(p_mw - segments[number].from_mw, 0.0)
    term = cut.cost_weight * cost - cut.price * p_mw - cut.slack_price * now.can_be_slack
    for row in range(MOST_SYSTEM_ROWS):
        used = now.per_mw[row] * max(p_mw - now.knee_mw[row], 0.0) - now.allowance[row]
        term += cut.row_prices[row] * used
    return term


@entry_point
def _fill_terms(
    figures: Rows, segments: Rows, cuts: Rows, ranges_mw: Floats, terms: Floats
) -> None:
    """Write the two arrays of `Terms`. `ranges_mw` has the lows and the highs in their shape."""
    for number in range(terms.shape[1]):
        for interval in range(terms.shape[2]):
            now = figures[interval]
            for column in range(terms.shape[3]):
                cut = cuts[interval, column]
                low_mw = ranges_mw[0, number, interval, column]
                high_mw = ranges_mw[1, number, interval, column]
                p_mw = _best_mw(now, segments[interval], cut, low_mw, high_mw)
                terms[0, number, interval, column] = _term(now, segments[interval], cut, p_mw)
                terms[1, number, interval, column] = p_mw


def _over_plan(present: Rows, later: Rows, name: str) -> Floats:
    """One field by item and interval, from a table of items and one of their later intervals."""
    later_values = later[name].reshape(len(present), len(later) // max(len(present), 1))
    return np.column_stack([present[name], later_values])


class OwnUnit:
    """One of the agent's units, with its range while it runs. Arrays are by interval."""

    def __init__(self, bus: LocalView, number: int) -> None:
        self.number = number
        self.rule = bus._rules[number].copy()
        self.slots = bus._slots.reshape(len(bus.units), -1)[number].copy()
        self.min_mw = _over_plan(bus.units, bus.later_units, "min_mw")[number]
        self.max_mw = _over_plan(bus.units, bus.later_units, "max_mw")[number]
        self.figures = np.zeros(len(self.slots), _FIGURES)
        self.figures["fixed"] = self.slots["fixed_cost"] * self.slots["may_run"]
        self.figures["can_be_slack"] = self.rule["can_be_slack"] & self.slots["may_run"]
        for name in ("linear", "quadratic"):
            self.figures[name] = _over_plan(bus.units, bus.later_units, name)[number]
        is_own_term = bus.system_terms["unit"] == number
        rows = bus.system_terms["row"][is_own_term]
        if len(rows):
            for name in ("per_mw", "knee_mw", "allowance"):
                by_term = _over_plan(bus.system_terms, bus.later_terms, name)
                self.figures[name][:, rows] = by_term[is_own_term].T

        is_own = bus.cost_segments["unit"] == number
        self.segments = np.zeros((len(self.slots), is_own.sum()), _SEGMENT)
        self.segments["from_mw"] = bus.cost_segments["from_mw"][is_own]
        self.segments["to_mw"] = bus.cost_segments["to_mw"][is_own]
        added_slope = _over_plan(bus.cost_segments, bus.later_segments, "added_slope")
        self.segments["added_slope"] = added_slope[is_own].T

    def keep_within(self, reach_mw: float) -> None:
        """Cut off the part of its range that is further from 0 MW than any dispatch needs."""
        self.min_mw = np.clip(-reach_mw, self.min_mw, self.max_mw)
        self.max_mw = np.clip(reach_mw, self.min_mw, self.max_mw)

    def dearest_price(self, reach_mw: float) -> float:
        """The largest size of its marginal cost, within this distance of 0 MW."""
        ends_mw = np.clip([[-reach_mw], [reach_mw]], self.min_mw, self.max_mw)
        slopes = self.figures["linear"] + self.segments["added_slope"][:, [0, -1]].T
        prices = abs(slopes + 2 * self.figures["quadratic"] * ends_mw)
        return prices[:, self.slots["may_run"]].max(initial=0.0)

    def reachable_mw(self) -> Floats:
        """The lows and the highs that its ramp can reach, if it runs on from the present."""
        ranges_mw = np.array([self.min_mw, self.max_mw])
        if self.rule["ramp_mw"] < np.inf:
            step_mw = self.rule["ramp_mw"] * np.array([-1, 1])
            for later in range(1, len(self.slots)):
                reached_mw = ranges_mw[:, later - 1] + step_mw
                ranges_mw[:, later] = reached_mw.clip(self.min_mw[later], self.max_mw[later])
        return ranges_mw

    def terms(self, cuts: Rows, ranges_mw: Floats, narrow_mw: Floats | None = None) -> Terms:
        """Its terms in these cuts, which are by interval, for each of several ranges.

        `ranges_mw` has the lows and the highs, by range and interval. `narrow_mw` may have lows and
        highs by interval and cut, which narrow those.
        """
        by_cut_mw = np.empty((*ranges_mw.shape, cuts.shape[1]))
        by_cut_mw[:] = ranges_mw[..., None]
        if narrow_mw is not None:
            by_cut_mw = np.clip(narrow_mw[:, None], by_cut_mw[0], by_cut_mw[1])
        terms = np.empty(by_cut_mw.shape)
        _fill_terms(self.figures, self.segments, cuts, by_cut_mw, terms)
        return Terms(*terms)

    def terms_at(self, cuts: Rows, p_mw: Floats) -> Floats:
        """Its terms at these outputs, which like the result begin with an axis of their own."""
        return self.terms(cuts, np.array([p_mw, p_mw])).values

    def row_terms(self, p_mw: Floats) -> Floats:
        """What it adds to each system row at these outputs, whose last axis is the interval."""
        figures = self.figures
        beyond_knee_mw = np.maximum(p_mw[..., None] - figures["knee_mw"], 0.0)
        return figures["per_mw"] * beyond_knee_mw - figures["allowance"]
