"""The variables and rows of a dispatch over a plan, in the DC model or with one sum in each island.

Each unit has a variable *on* in each interval, which scales its range, its tangents and its terms
in the system rows. It is 1 unless `starts.py` lets it be chosen.

A *segment* is a piece of a unit's cost between two kinks. It counts from the unit's *origin*, its
output nearest to zero. A *temporal row* defines a *level*, such as a store's energy, from one
unit's outputs in successive intervals. A *system row* limits a sum over all units. An *elastic*
variable breaks a limit at a penalty, which is a multiple of the dearest marginal cost, `top`.
"""

import numpy as np

from ...model.arrays import Floats, Ints
from ...problem import penalties
from ...problem.balance import WholeProblem
from ..linear import branch_bounds
from ..solver import LEAST_SCALE_MW, REACH
from ..variables import Intervals, segment_ranges_mw, system_terms, top_price, with_losses
from .matrices import Matrices

# Tangents stand for a quadratic cost in the mixed-integer programme. They are spaced so that they
# miss at most this share of the unit's cost, but there are no more than so many.
_TANGENT_ERROR = 1e-5
_MOST_TANGENTS = 48
# A store that gives and draws more than this share of the demand at once wastes energy.
_NOTICEABLE_SHARE = 1e-6
# In the present interval, an imbalance costs this many times the raised penalty of a branch.
_IMBALANCE_FACTOR = 10


class Plan:
    """The programme of one problem. Its arrays of variables and rows are by interval."""

    def __init__(self, problem: WholeProblem, is_soft: bool, later_factor: float = 1.0) -> None:
        """If it `is_soft`, limits may be broken. `later_factor` raises the later penalties."""
        self.problem = problem
        self._is_soft = is_soft
        self._later_factor = later_factor
        self.intervals = Intervals.of(problem, problem.statement.interval_count)
        self._count = len(self.intervals)
        self._flow_mw = max(abs(problem.fixed.real).sum(axis=1).max(), LEAST_SCALE_MW)
        self._top = top_price(
            problem.fleet, self.intervals, self.intervals.origin_mw[0], self._flow_mw
        )
        self.matrices = Matrices(self._flow_mw / len(problem.fleet), self._top)
        self._add_units()
        self._add_balances()
        self._add_system_rows()
        self._add_temporal_rows()

    def _add_units(self) -> None:
        """Add whether each unit is on, its segments, and its output as their sum."""
        matrices = self.matrices
        intervals = self.intervals
        origin_mw = intervals.origin_mw
        unit = self.problem.fleet.segments.unit
        origin_cost = (intervals.linear + intervals.quadratic * origin_mw) * origin_mw
        origin_cost += self._cost_of_kinks(origin_mw)
        self.on = matrices.add_variables(origin_mw.shape, 1, 1, size=1, cost=origin_cost)

        low_mw, high_mw = segment_ranges_mw(self.problem.fleet, intervals)
        segment_origin_mw = np.clip(origin_mw[:, unit], low_mw, high_mw)
        reach_mw = REACH * self._flow_mw
        self.room_down_mw = np.maximum(low_mw - segment_origin_mw, -reach_mw)
        self.room_up_mw = np.minimum(high_mw - segment_origin_mw, reach_mw)
        slope = intervals.linear + 2 * intervals.quadratic * origin_mw
        self.segments = matrices.add_variables(
            low_mw.shape,
            self.room_down_mw,
            self.room_up_mw,
            cost=slope[:, unit] + intervals.added_slope,
        )
        self.beyond_origin = matrices.add_variables(
            origin_mw.shape, -np.inf, np.inf, square_cost=intervals.quadratic
        )
        sums = matrices.add_rows(0, 0, (-1, self.beyond_origin))
        matrices.add_to(sums[:, unit], 1, self.segments)

    def _cost_of_kinks(self, p_mw: Floats) -> Floats:
        """By interval and unit: what the kinks of its cost add at these outputs."""
        segments = self.problem.fleet.segments
        within_mw = np.clip(p_mw[:, segments.unit], segments.from_mw, segments.to_mw)
        start_mw = np.where(np.isfinite(segments.from_mw), segments.from_mw, 0.0)
        costs = self.intervals.added_slope * (within_mw - start_mw)
        return costs @ np.equal.outer(segments.unit, np.arange(p_mw.shape[1]))

    def _add_outputs_to(
        self, rows: Ints, coefficients: Floats | float, units: Ints, at: slice
    ) -> None:
        """Add a multiple of these units' outputs, in the intervals `at`, to these rows."""
        self.matrices.add_to(rows, coefficients, self.beyond_origin[at, units])
        at_origin = coefficients * self.intervals.origin_mw[at, units]
        self.matrices.add_to(rows, at_origin, self.on[at, units])

    def _soften(self, rows: Ints, sign: float, now: float, later: float) -> None:
        """If limits may be broken, add an elastic variable with this sign to each of these rows."""
        if self._is_soft:
            multiple = self.intervals.now_and_later(now, later * self._later_factor)
            elastic = self.matrices.add_variables(rows.shape, 0, np.inf, cost=multiple * self._top)
            self.matrices.add_to(rows, sign, elastic)

    def _add_balances(self) -> None:
        """Balance each node, with the flows that the angles drive, and bound those flows."""
        matrices = self.matrices
        grid = self.problem.grid
        fleet = self.problem.fleet
        shifted_mw = grid.incidence.T @ grid.dc_flows_mw(np.zeros(len(grid.closed)))
        need_mw = shifted_mw - self.problem.fixed.real
        slack_mw = np.where(grid.energised, 0.0, np.inf)
        self.balances = matrices.add_rows(need_mw - slack_mw, need_mw + slack_mw)
        self._add_outputs_to(self.balances[:, fleet.node], 1.0, np.arange(len(fleet)), slice(None))
        raised = penalties.RAISE_FACTOR * penalties.BRANCH_PENALTY
        for sign in (1, -1):
            at_slacks = self.balances[:, grid.references]
            self._soften(
                at_slacks, sign, _IMBALANCE_FACTOR * raised, penalties.LATER_IMBALANCE_PENALTY
            )
        if not len(grid.closed):
            return

        most_rad = np.where(grid.energised, np.inf, 0.0)
        most_rad[grid.references] = 0.0
        susceptance = grid.dc_susceptance * grid.carrying
        size_rad = self._flow_mw / len(fleet) / max(np.median(abs(susceptance)), self._flow_mw)
        angles = matrices.add_variables(need_mw.shape, -most_rad, most_rad, size=size_rad)
        sent = (grid.incidence.T @ grid.incidence.multiply(susceptance[:, None])).tocoo()
        matrices.add_to(self.balances[:, sent.row], -sent.data, angles[:, sent.col])
        by_angles, most_mw = branch_bounds(self.problem.statement)
        flows = by_angles.tocoo()
        bounds = matrices.add_rows(-np.inf, np.tile(most_mw, (self._count, 1)))
        matrices.add_to(bounds[:, flows.row], flows.data, angles[:, flows.col])
        self._soften(bounds, -1, raised, penalties.LATER_PENALTY)

    def _add_system_rows(self) -> None:
        intervals = self.intervals
        allowance = self.problem.statement.of_system_rows("allowance")
        beyond_knees_mw = np.maximum(intervals.origin_mw[:, None] - intervals.system_knees_mw, 0.0)
        self.system_rows = self.matrices.add_rows(
            -np.inf, intervals.system_limits - allowance.sum(axis=2)
        )
        rows = self.system_rows[:, :, None]
        at_origin = intervals.system_terms * beyond_knees_mw - allowance
        self.matrices.add_to(rows, at_origin, self.on[:, None])
        terms = system_terms(self.problem.fleet, intervals)
        self.matrices.add_to(rows, terms, self.segments[:, None])
        raised = penalties.RAISE_FACTOR * penalties.SYSTEM_ROW_PENALTY
        self._soften(self.system_rows, -1, raised, penalties.LATER_PENALTY)

    def _add_temporal_rows(self) -> None:
        """Define each level, and keep it in its range. A mere aim may always be missed."""
        matrices = self.matrices
        rows = self.problem.statement.temporal_rows
        bounds = self.intervals.level_bounds
        levels = matrices.add_variables(
            bounds.shape,
            np.where(bounds["applies"], bounds["low"], -np.inf),
            np.where(bounds["applies"], bounds["high"], np.inf),
        )
        added = bounds["added"].copy()
        added[0] += bounds["retention"][0] * rows["initial_level"]
        self.level_rows = matrices.add_rows(-added, -added, (-1, levels))
        matrices.add_to(self.level_rows[1:], bounds["retention"][1:], levels[:-1])
        self._add_outputs_to(self.level_rows[1:], rows["per_mw_before"], rows["unit"], slice(-1))
        at_origin = with_losses(bounds, self.intervals.origin_mw[:, rows["unit"]])
        matrices.add_to(self.level_rows, rows["per_mw"] * at_origin, self.on[:, rows["unit"]])

        segments = self.problem.fleet.segments
        row, segment = np.nonzero(rows["unit"][:, None] == segments.unit)
        side = np.where(segments.from_mw[segment] >= 0, 1.0, -1.0)
        per_mw = rows["per_mw"][row] * side * with_losses(bounds[:, row], side)
        matrices.add_to(self.level_rows[:, row], per_mw, self.segments[:, segment])
        is_of_store = rows["retention"][row] > 0
        self._store_segments = segment[is_of_store]
        wear = side[is_of_store] * penalties.WEAR * self._top
        matrices.variables["cost"][self.segments[:, self._store_segments]] += wear

        is_aim = bounds["penalty_below"] < penalties.LEVEL_PENALTY
        aim_costs = bounds["penalty_below"][is_aim] * self._top * self._later_factor
        self.missed_aims = matrices.add_variables(aim_costs.shape, 0, np.inf, cost=aim_costs)
        matrices.add_to(self.level_rows[is_aim], 1, self.missed_aims)
        raised = penalties.RAISE_FACTOR * penalties.LEVEL_PENALTY
        for sign in (1, -1):
            self._soften(self.level_rows, sign, raised, penalties.LEVEL_PENALTY)

    def add_tangents(self) -> None:
        """Put tangents in the place of each quadratic cost, which HiGHS cannot take."""
        intervals = self.intervals
        unit_of_segment = self.problem.fleet.segments.unit
        for unit in np.flatnonzero(intervals.quadratic.any(axis=0)).tolist():
            is_own = unit_of_segment == unit
            # No unit is likely to move further than the power that flows.
            low_mw = max(self.room_down_mw[:, is_own].sum(axis=1).min(), -2 * self._flow_mw)
            high_mw = min(self.room_up_mw[:, is_own].sum(axis=1).max(), 2 * self._flow_mw)
            quadratic = intervals.quadratic[:, unit, None]
            size_mw = abs(intervals.origin_mw[:, unit]).max() + high_mw - low_mw
            price = abs(intervals.linear[:, unit]).mean() + quadratic.max() * size_mw
            spacing_mw = 2 * np.sqrt(_TANGENT_ERROR * price * size_mw / quadratic.max())
            count = int(min((high_mw - low_mw) / spacing_mw + 2, _MOST_TANGENTS)) if size_mw else 0
            at_mw = np.linspace(low_mw, high_mw, count)
            # This variable is the square's cost as a power at the dearest price.
            square = self.matrices.add_variables((self._count, 1), 0, np.inf, cost=self._top)
            self.matrices.add_rows(
                0,
                np.full((self._count, count), np.inf),
                (self._top, square),
                (-2 * quadratic * at_mw, self.beyond_origin[:, unit, None]),
                (quadratic * at_mw**2, self.on[:, unit, None]),
            )

    def wastes_energy(self, values: Floats) -> bool:
        """Whether a store gives and draws at once in this solution, which no real one can."""
        segment_mw = values[self.segments[:, self._store_segments]]
        unit = self.problem.fleet.segments.unit[self._store_segments]
        by_unit = np.equal.outer(unit, np.unique(unit))
        both_ways_mw = abs(segment_mw) @ by_unit - abs(segment_mw @ by_unit)
        return bool(both_ways_mw.max(initial=0) > _NOTICEABLE_SHARE * self._flow_mw)

    def add_directions(self) -> Ints:
        """Let each store only give or only draw. Returns the variables that are 1 if it gives."""
        chosen = self._store_segments
        stores, store = np.unique(self.problem.fleet.segments.unit[chosen], return_inverse=True)
        gives = self.matrices.add_variables(
            (self._count, len(stores)), 0, 1, size=1, is_integer=True
        )
        segments = self.segments[:, chosen]
        room_down_mw = self.room_down_mw[:, chosen]
        self.matrices.add_rows(
            -np.inf, 0, (1, segments), (-self.room_up_mw[:, chosen], gives[:, store])
        )
        self.matrices.add_rows(room_down_mw, np.inf, (1, segments), (room_down_mw, gives[:, store]))
        return gives

    def outputs_mw(self, values: Floats) -> Floats:
        """By interval and unit: its output in a solution."""
        return self.intervals.origin_mw * values[self.on] + values[self.beyond_origin]
