"""Fills in the numbers of the programme in `programme.py` for one solve, and reads its answer.

Limits are *hard* if none may be broken, and *soft* if they may be at a penalty. An *excess* is the
amount by which a bound is broken, and an *elastic* variable stands for what no unit can give. The
*top price* is the dearest marginal cost, of which each penalty is a multiple. A unit's *origin* is
the output in its range that is nearest to zero. A *unit bound* ties a unit's reactive power Q to
its active power P. A *system row* limits a sum over all units, such as their emissions. A *node* is
a bus, several buses that closed switches join, or an inner point of a device.
"""

from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats, Phasors
from ..problem import penalties
from ..problem.balance import WholeProblem
from .programme import Bounds, Data, Parameters, Point
from .variables import Intervals, system_room, system_terms, temporal_constants

# The range of every free voltage, even without a band. It keeps the search among voltages that mean
# something physically.
_LOWEST_PU = 0.1
_HIGHEST_PU = 3.0
# A breach below this many base powers is only Ipopt's inaccuracy.
_NEGLIGIBLE_BREACH = 1e-7
# The factor on the penalties that stands for limits which may not be broken at all.
HARD_LIMITS = 0.0


class Scales(NamedTuple):
    """The sizes that a programme counts in. They are fixed when it is built."""

    base_mva: float
    base_price: float
    mva_per_pu: float
    """The grid's mean admittance, by which a breach of a voltage band counts as a power."""
    built_max_flow: Floats
    """Each bound on a flow as it was when the programme was built.

    Its constraint is divided by this.
    """


def _side_by_side(interval_count: int, *parts: Floats) -> Floats:
    """Join arrays into one row for each interval. A flat array is repeated in each row."""
    return np.hstack([np.broadcast_to(part, (interval_count, part.shape[-1])) for part in parts])


class Task(NamedTuple):
    """One problem, laid out for a programme that fits it."""

    problem: WholeProblem
    intervals: Intervals
    variables: np.ndarray
    """By interval: the variables that `variables.py` lists."""
    top_price: float
    bounds: Bounds
    scales: Scales

    def data(self, penalty_factor: float) -> Data:
        """The numbers for a solve in which limits may be broken at this multiple of their penalty.

        With `HARD_LIMITS`, none may be.
        """
        is_soft = penalty_factor != HARD_LIMITS
        base_mva = self.scales.base_mva
        grid = self.problem.grid
        excess_price = self._excess_prices(penalty_factor)
        min_vm_pu, max_vm_pu = self._voltage_ranges(is_soft)
        max_angle_rad = np.where(grid.energised, np.inf, 0.0)
        max_angle_rad[grid.references] = 0.0
        lowest = self.variables["low"] / base_mva
        highest = self._unless_elastic("high", is_soft) / base_mva
        max_excess = np.where(excess_price, np.inf, 0.0)
        # A node without power has no balance to keep.
        max_imbalance = np.tile(np.where(grid.energised, 0.0, np.inf), 2)
        temporal = -temporal_constants(self.problem.statement, self.intervals) / base_mva
        no_lower_bounds = np.full(excess_price.shape, -np.inf)
        count = len(self.intervals)
        return Data(
            p=_side_by_side(count, *self._parameters(is_soft, excess_price)),
            lbx=_side_by_side(count, -max_angle_rad, min_vm_pu, lowest, 0 * excess_price),
            ubx=_side_by_side(count, max_angle_rad, max_vm_pu, highest, max_excess),
            lbg=_side_by_side(count, -max_imbalance, no_lower_bounds, temporal),
            ubg=_side_by_side(count, max_imbalance, *self._upper_bounds(is_soft), temporal),
        )

    def _unless_elastic(self, field: str, is_soft: bool) -> Floats:
        """This field of the variables. Unless limits may be broken, it is 0 for elastic ones."""
        return np.where(is_soft | ~self.variables["is_elastic"], self.variables[field], 0.0)

    def _excess_prices(self, penalty_factor: float) -> Floats:
        """By interval and bound: the price of an excess, or 0 where there may be none.

        A unit bound is allowed no excess, since a unit can always keep its own bounds.
        """
        if penalty_factor == HARD_LIMITS:
            return np.zeros((len(self.intervals), sum(self.bounds.counts)))

        def price(penalty: float) -> Floats:
            multiple = self.intervals.now_and_later(
                penalty * penalty_factor, penalties.LATER_PENALTY
            )
            return multiple * self.top_price / self.scales.base_price

        of_branch = price(penalties.BRANCH_PENALTY)
        of_voltage = (
            price(penalties.VOLTAGE_PENALTY) * self.scales.mva_per_pu / self.scales.base_mva
        )
        of_unit = np.zeros_like(of_branch)
        of_system = price(penalties.SYSTEM_ROW_PENALTY)
        by_kind = np.hstack([of_branch, of_branch, of_voltage, of_unit, of_system])
        return np.repeat(by_kind, self.bounds.counts, axis=1)

    def _parameters(self, is_soft: bool, excess_price: Floats) -> Parameters:
        base_mva = self.scales.base_mva
        grid = self.problem.grid
        origin_mw = self.intervals.origin_mw
        fleet = self.problem.fleet
        at_origin = list(map(fleet.injection, origin_mw, self.intervals.unit_yield))
        fixed = self.intervals.fixed + np.array(at_origin)
        per_mw = self.problem.statement.temporal_rows["per_mw"]
        in_interval = self.intervals.level_bounds
        return Parameters(
            linear=self._unless_elastic("linear", is_soft) / self.scales.base_price,
            quadratic=self.variables["quadratic"] * base_mva / self.scales.base_price,
            gives_p=self.variables["gives"].real,
            gives_q=self.variables["gives"].imag,
            fixed_p=fixed.real / base_mva,
            fixed_q=fixed.imag / base_mva,
            shunt_g=grid.shunt.real / base_mva,
            shunt_b=grid.shunt.imag / base_mva,
            excess_price=excess_price,
            bounded_origin=origin_mw[:, self.bounds.unit_bounds["unit"]] / base_mva,
            unit_origin=origin_mw / base_mva if self.problem.losses else np.zeros(0),
            system_terms=system_terms(fleet, self.intervals).reshape(len(self.intervals), -1),
            per_given=per_mw / in_interval["discharge_efficiency"],
            per_drawn=per_mw * in_interval["charge_efficiency"],
            retention=in_interval["retention"],
        )

    def _voltage_ranges(self, is_soft: bool) -> Floats:
        """By node: a row of the lowest voltages, and one of the highest.

        A band is among these only if it is hard. Otherwise it is a constraint with an excess.
        """
        statement = self.problem.statement
        grid = statement.grid
        reactive = statement.reactive
        ranges = np.outer([_LOWEST_PU, _HIGHEST_PU], np.ones(grid.node_count))
        if not is_soft:
            ranges = np.clip(ranges, statement.min_vm_pu, statement.max_vm_pu)
        ranges = np.where(grid.holds_voltage, grid.held_vm_pu, ranges)
        ranges = np.where(reactive.sets_voltage, [reactive.min_vm_pu, reactive.max_vm_pu], ranges)
        return np.where(grid.energised, ranges, 1.0)

    def _upper_bounds(self, is_soft: bool) -> list[Floats]:
        """The right sides of the `Bounds`, scaled as the programme scales their left ones."""
        statement = self.problem.statement
        grid = statement.grid
        bounds = self.bounds
        base_mva = self.scales.base_mva
        max_flow = np.broadcast_to(statement.max_flow, grid.end_node.shape)[bounds.flow_ends]
        loads = max_flow * (max_flow / self.scales.built_max_flow) / base_mva / 2
        leads = (statement.max_angle_rad * abs(grid.far_admittance))[bounds.angle_ends] / base_mva
        voltages = np.full((2, grid.node_count), np.inf)
        if is_soft:
            voltages[0] = statement.max_vm_pu
            voltages[1] = np.negative(statement.min_vm_pu)
        bands = voltages[:, bounds.banded_nodes].ravel()
        of_units = bounds.unit_bounds["most"] / base_mva
        return [loads, leads, bands, of_units, system_room(self.intervals) / base_mva]

    def start(self, voltage: Phasors) -> Floats:
        """The variables for a cold start from these voltages, with each slack turned to 0°."""
        grid = self.problem.grid
        at_slack = np.ones(grid.island.max() + 1, dtype=complex)
        at_slack[grid.island[grid.references]] = voltage[grid.references]
        voltage = voltage * np.exp(-1j * np.angle(at_slack))[grid.island]
        values = self.variables["start"] / self.scales.base_mva
        excess = np.zeros(sum(self.bounds.counts))
        return _side_by_side(len(self.intervals), np.angle(voltage), abs(voltage), values, excess)

    def _split(self, point: Point) -> list[Floats]:
        """An answer's angles, magnitudes, variables of `variables.py`, and excesses."""
        node_count = self.problem.grid.node_count
        return np.hsplit(point.x, np.cumsum([node_count, node_count, self.variables.shape[1]]))

    def vm_pu(self, point: Point) -> Floats:
        """By interval and node: the voltage in an answer."""
        return self._split(point)[1]

    def values(self, point: Point) -> Floats:
        """By interval: the variables of `variables.py` in an answer, in MW or Mvar."""
        return self._split(point)[2] * self.scales.base_mva

    def prices(self, point: Point) -> Floats:
        """By interval and node: the price of active power in an answer."""
        return point.lam_g[:, : self.problem.grid.node_count] * self.scales.base_price

    def shadow_prices(self, point: Point) -> Floats:
        """By system row: its multiplier in the present interval, in an answer."""
        end = 2 * self.problem.grid.node_count + sum(self.bounds.counts)
        return point.lam_g[0, end - self.bounds.system_row_count : end] * self.scales.base_price

    def level_prices(self, point: Point) -> Floats:
        """By interval and temporal row: what one more of its level would save, in an answer."""
        start = 2 * self.problem.grid.node_count + sum(self.bounds.counts)
        return -point.lam_g[:, start:] * self.scales.base_price

    def is_broken(self, point: Point) -> bool:
        """Whether an answer breaks a limit of any kind, in any interval."""
        _, _, values, excess = self._split(point)
        largest = np.append(values[self.variables["is_elastic"]], excess).max(initial=0)
        return bool(largest > _NEGLIGIBLE_BREACH)

    def raisable_breach(self, point: Point) -> float:
        """The sum of the present interval's excesses, weighted by their penalties.

        These are the penalties that `RAISE_FACTOR` can raise.
        """
        excess = self._split(point)[3][0]
        per_pu = penalties.VOLTAGE_PENALTY / penalties.BRANCH_PENALTY * self.scales.mva_per_pu
        of_voltage = per_pu / self.scales.base_mva
        of_system = penalties.SYSTEM_ROW_PENALTY / penalties.BRANCH_PENALTY
        weights = np.repeat([1, 1, of_voltage, 0, of_system], self.bounds.counts)
        return float(np.where(excess > _NEGLIGIBLE_BREACH, excess, 0) @ weights)
