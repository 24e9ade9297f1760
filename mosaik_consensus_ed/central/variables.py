"""The variables that `ipopt` chooses in each interval beside the voltages, and their linear rows.

In each interval they stand in this order:

    segments   One for each cost segment of each unit. It counts from the unit's *origin*, its
               output nearest to zero, so that the objective is about the real cost.
    levels     One for each temporal row. Then for each an elastic variable that adds to the level,
               and then one that takes from it.
    reactive   The Q of each unit that has unit bounds, and then that of the rest of each node.
    elastic    Q both ways at each held voltage with limits, and P both ways at each slack.

An *elastic* variable is dear, and stands for what no unit can give. It is 0 unless the limits may
be broken.

A *segment* is a piece of a unit's cost between two kinks. A *temporal row* is a constraint that
defines a *level*, such as a store's energy, from one unit's outputs in successive intervals. A
*system row* limits a sum over all units, such as their emissions. A *unit bound* ties a unit's
reactive power Q to its active power P. A *node* is a bus, several buses that closed switches join,
or an inner point of a device. `top` is the dearest marginal cost, of which each penalty is a
multiple.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..model.arrays import Floats, Ints, Phasors, sum_by
from ..model.fleet import Fleet
from ..model.stores import drawn_mw
from ..problem import penalties
from ..problem.balance import WholeProblem
from ..problem.statement import Statement
from .solver import LEAST_TOP_PRICE

VARIABLE = np.dtype(
    [
        ("node", int),
        ("gives", complex),  # the P and Q that its node gets for each unit of it
        ("is_elastic", bool),
        ("low", float),
        ("high", float),
        ("linear", float),
        ("quadratic", float),
        ("start", float),
    ]
)
# A temporal row has its level, and two elastic variables.
_PER_TEMPORAL_ROW = 3


@dataclass(frozen=True)
class Intervals:
    """A problem's figures for each interval of the programme. Each array has a row for each.

    Near the run's end, a plan has fewer intervals than the horizon. The last one is then repeated,
    with no constraint that joins it to the others, so that the programme need not be built anew.
    """

    real_count: int
    min_mw: Floats
    max_mw: Floats
    linear: Floats
    quadratic: Floats
    unit_yield: Phasors
    added_slope: Floats
    """By cost segment."""
    system_terms: Floats
    """By system row and unit, as is `system_knees_mw`."""
    system_knees_mw: Floats
    system_limits: Floats
    """By system row: the most that its terms may add up to."""
    fixed: Phasors
    level_bounds: np.ndarray
    level_linear: Floats | float = 0.0
    """By temporal row, as is `level_quadratic`: the cost of a level that is held to a course."""
    level_quadratic: Floats | float = 0.0

    @classmethod
    def of(cls, problem: WholeProblem, count: int) -> "Intervals":
        """The problem's intervals, cut off at `count`, or with the last one repeated up to it."""
        statement = problem.statement
        real_count = min(statement.interval_count, count)
        rows = np.minimum(np.arange(count), real_count - 1)
        if len(statement.temporal_rows):
            level_bounds = statement.level_bounds[rows]
        else:
            level_bounds = np.zeros((count, 0), statement.level_bounds.dtype)
        level_bounds["applies"][real_count:] = False
        level_bounds["penalty_below"][real_count:] = penalties.LEVEL_PENALTY
        ranges = statement.ranges
        by_unit = ranges.linear.shape
        system_limits = statement.of_system_rows("allowance").sum(axis=2)
        for number, row in enumerate(statement.system_rows):
            system_limits[:, number] += row.most - row.per_demand_mw * problem.demand_mw
        return cls(
            real_count=real_count,
            min_mw=ranges.min_mw[rows],
            max_mw=ranges.max_mw[rows],
            linear=ranges.linear[rows],
            quadratic=ranges.quadratic[rows],
            unit_yield=np.broadcast_to(problem.unit_yield, by_unit)[rows].astype(complex),
            added_slope=ranges.added_slope[rows],
            system_terms=statement.of_system_rows("per_mw")[rows],
            system_knees_mw=statement.of_system_rows("knee_mw")[rows],
            system_limits=system_limits[rows],
            fixed=problem.fixed[rows],
            level_bounds=level_bounds,
        )

    def __len__(self) -> int:
        return len(self.linear)

    @property
    def origin_mw(self) -> Floats:
        """By unit: the output in its range that is nearest to zero."""
        return np.clip(0.0, self.min_mw, self.max_mw)

    def now_and_later(self, now: float, later: float) -> Floats:
        """A column with one value for the first interval, and another for all later ones."""
        return np.where(np.arange(len(self)) > 0, later, now)[:, None]


def segment_ranges_mw(fleet: Fleet, intervals: Intervals) -> tuple[Floats, Floats]:
    """By interval and cost segment: the two ends of the part of it that its unit's range covers."""
    segments = fleet.segments
    min_mw = intervals.min_mw[:, segments.unit]
    max_mw = intervals.max_mw[:, segments.unit]
    return np.clip(segments.from_mw, min_mw, max_mw), np.clip(segments.to_mw, min_mw, max_mw)


def top_price(fleet: Fleet, intervals: Intervals, p_mw: Floats, reach_mw: float) -> float:
    """The largest marginal cost in any interval, within `reach_mw` of these outputs."""
    unit = fleet.segments.unit
    low_mw, high_mw = segment_ranges_mw(fleet, intervals)
    within_reach_mw = np.array([p_mw[unit] - reach_mw, p_mw[unit] + reach_mw])
    ends_mw = np.clip(within_reach_mw[:, None], low_mw, high_mw)
    linear = intervals.linear[:, unit] + intervals.added_slope
    prices = linear + 2 * intervals.quadratic[:, unit] * ends_mw
    return max(abs(prices[:, high_mw > low_mw]).max(initial=0), LEAST_TOP_PRICE)


def _variables(intervals: Intervals, node: Ints, **fields: object) -> np.ndarray:
    """A `VARIABLE` for each interval and each of these nodes. A field that is not given is 0."""
    variables = np.zeros((len(intervals), len(node)), VARIABLE)
    variables["node"] = node
    for name, values in fields.items():
        variables[name] = values
    return variables


def _sides(fleet: Fleet) -> Floats:
    """By cost segment: 1 if it lies above 0 MW, and else -1."""
    return np.where(fleet.segments.from_mw >= 0, 1.0, -1.0)


def _segments(statement: Statement, intervals: Intervals, p_mw: Floats, top: float) -> np.ndarray:
    """The variables of the cost segments, which start from the outputs `p_mw`."""
    fleet = statement.fleet
    unit = fleet.segments.unit
    node = fleet.node[unit]
    low_mw, high_mw = segment_ranges_mw(fleet, intervals)
    origin_mw = np.clip(intervals.origin_mw[:, unit], low_mw, high_mw)
    rows = statement.temporal_rows
    holds_energy = np.isin(unit, rows["unit"][rows["retention"] > 0])
    wear = np.where(holds_energy, _sides(fleet) * penalties.WEAR * top, 0.0)
    linear = intervals.linear[:, unit] + intervals.added_slope + wear
    quadratic = intervals.quadratic[:, unit]
    return _variables(
        intervals,
        node,
        gives=intervals.unit_yield[:, unit],
        low=low_mw - origin_mw,
        high=high_mw - origin_mw,
        linear=linear + 2 * quadratic * origin_mw,
        quadratic=quadratic,
        start=np.clip(p_mw[unit], low_mw, high_mw) - origin_mw,
    )


def _levels(statement: Statement, intervals: Intervals, top: float) -> list[np.ndarray]:
    """The levels of the temporal rows, and the elastic variables that add to and take from them."""
    bounds = intervals.level_bounds
    nowhere = np.zeros(len(statement.temporal_rows), int)  # they give no power
    levels = _variables(
        intervals,
        nowhere,
        low=np.where(bounds["applies"], bounds["low"], -np.inf),
        high=np.where(bounds["applies"], bounds["high"], np.inf),
        linear=intervals.level_linear,
        quadratic=intervals.level_quadratic,
        start=statement.temporal_rows["initial_level"],
    )
    # A lower bound with a lower penalty is only an aim, so it may always be missed.
    is_limit = bounds["penalty_below"] == penalties.LEVEL_PENALTY
    adding = _variables(
        intervals, nowhere, high=np.inf, linear=top * bounds["penalty_below"], is_elastic=is_limit
    )
    taking = _variables(
        intervals, nowhere, high=np.inf, linear=top * penalties.LEVEL_PENALTY, is_elastic=True
    )
    return [levels, adding, taking]


def _reactive(statement: Statement, intervals: Intervals) -> np.ndarray:
    """The Q of each unit that has unit bounds, and then what else each node can choose of Q."""
    grid = statement.grid
    first_bounds = np.unique(statement.unit_bounds["unit"], return_index=True)[1]
    bounded = statement.unit_bounds[first_bounds]
    bounded_node = statement.fleet.node[bounded["unit"]]
    node_min_mvar, node_max_mvar = statement.reactive.limits_mvar(grid)
    rest_min_mvar = node_min_mvar - sum_by(bounded_node, bounded["min_mvar"], grid.node_count)
    rest_max_mvar = node_max_mvar - sum_by(bounded_node, bounded["max_mvar"], grid.node_count)
    nodes = np.flatnonzero(statement.reactive.is_dispatched | grid.holds_voltage)
    low = np.append(bounded["min_mvar"], rest_min_mvar[nodes])
    high = np.append(bounded["max_mvar"], rest_max_mvar[nodes])
    return _variables(
        intervals, np.append(bounded_node, nodes), gives=1j, low=low, high=np.maximum(low, high)
    )


def _elastic_both_ways(
    intervals: Intervals, nodes: Ints, gives: complex, price: Floats
) -> list[np.ndarray]:
    return [
        _variables(intervals, nodes, gives=sign * gives, high=np.inf, linear=price, is_elastic=True)
        for sign in (1, -1)
    ]


def variables_of(
    statement: Statement, intervals: Intervals, p_mw: Floats, top: float
) -> np.ndarray:
    """By interval, all variables in their order. `top` is the price that penalties multiply."""
    grid = statement.grid
    limited_holders = np.flatnonzero(statement.reactive.is_dispatched & grid.holds_voltage)
    per_mvar = intervals.now_and_later(penalties.REACTIVE_PENALTY, penalties.LATER_PENALTY)
    per_mw = intervals.now_and_later(penalties.IMBALANCE_PENALTY, penalties.LATER_IMBALANCE_PENALTY)
    return np.hstack(
        [
            _segments(statement, intervals, p_mw, top),
            *_levels(statement, intervals, top),
            _reactive(statement, intervals),
            *_elastic_both_ways(intervals, limited_holders, 1j, top * per_mvar),
            *_elastic_both_ways(intervals, np.asarray(grid.references), 1, top * per_mw),
        ]
    )


def segments_of_units(fleet: Fleet, units: Ints, variable_count: int) -> sparse.csr_array:
    """The matrix that sums the variables into the P of each of these units, beyond its origin."""
    rows, columns = np.nonzero(units[:, None] == fleet.segments.unit)
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(units), variable_count))


def reactive_of_unit_bounds(statement: Statement, variable_count: int) -> sparse.csr_array:
    """The matrix that picks from the variables the Q of each unit bound's unit."""
    units = statement.unit_bounds["unit"]
    first = len(statement.fleet.segments.unit) + _PER_TEMPORAL_ROW * len(statement.temporal_rows)
    columns = first + np.unique(units, return_inverse=True)[1]
    places = (np.arange(len(units)), columns)
    return sparse.csr_array((np.ones(len(units)), places), (len(units), variable_count))


def with_losses(rows: np.ndarray, p_mw: Floats) -> Floats:
    """These outputs with these temporal rows' losses of conversion: D(P) of `problem/shapes.py`."""
    return drawn_mw(p_mw, rows["charge_efficiency"], rows["discharge_efficiency"])


class TemporalSums(NamedTuple):
    """Matrices over one interval's variables. Each gives a number for each temporal row."""

    given: sparse.csr_array
    """The sum of its unit's segments above 0 MW, as `drawn` is that of those below."""
    drawn: sparse.csr_array
    level: sparse.csr_array
    elastic: sparse.csr_array
    """What the elastic variables add to its level."""


def temporal_sums(statement: Statement, variable_count: int) -> TemporalSums:
    """The sums of variables that the temporal rows are made of."""
    fleet = statement.fleet
    row_count = len(statement.temporal_rows)
    own_segments = segments_of_units(fleet, statement.temporal_rows["unit"], variable_count)
    is_above_zero = np.zeros(variable_count)
    is_above_zero[: len(fleet.segments.unit)] = _sides(fleet) > 0
    given = own_segments @ sparse.diags_array(is_above_zero)
    given.eliminate_zeros()
    rows = np.arange(row_count)

    def picker(place_after_segments: int) -> sparse.csr_array:
        columns = len(fleet.segments.unit) + place_after_segments * row_count + rows
        return sparse.csr_array((np.ones(row_count), (rows, columns)), (row_count, variable_count))

    return TemporalSums(given, own_segments - given, picker(0), picker(1) - picker(2))


def temporal_constants(statement: Statement, intervals: Intervals) -> Floats:
    """By interval and temporal row: what is added to it with all variables at 0."""
    rows = statement.temporal_rows
    in_interval = intervals.level_bounds
    origin_mw = intervals.origin_mw[:, rows["unit"]]
    constants = rows["per_mw"] * with_losses(in_interval, origin_mw) + in_interval["added"]
    constants[0] += in_interval["retention"][0] * rows["initial_level"]
    constants[1:] += rows["per_mw_before"] * origin_mw[:-1]
    return constants


def system_terms(fleet: Fleet, intervals: Intervals) -> Floats:
    """By interval, system row and cost segment: its term. A segment below the knee has none."""
    segments = fleet.segments
    is_above_knee = segments.to_mw > intervals.system_knees_mw[:, :, segments.unit]
    return intervals.system_terms[:, :, segments.unit] * is_above_knee


def system_room(intervals: Intervals) -> Floats:
    """By interval and system row: what is left of its limit, with all units at their origin."""
    beyond_knees_mw = np.maximum(intervals.origin_mw[:, None] - intervals.system_knees_mw, 0.0)
    return intervals.system_limits - (intervals.system_terms * beyond_knees_mw).sum(axis=2)
