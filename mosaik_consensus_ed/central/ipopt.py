"""`ipopt`: the least-cost dispatch within all limits, by Ipopt, started from its last answer."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..model import limits
from ..model.arrays import Floats, Phasors, sum_by
from ..model.grid import Grid
from ..model.method import Proposal, Reading
from ..model.units import Fleet
from ..powerflow.guess import guessed_voltage
from ..settings import Options
from .directions import DirectionFixing
from .programme import Limited, Programme, load_casadi
from .solver import Solution, WholeGrid
from .sources import (
    Period,
    capability_terms,
    coupling_constants,
    coupling_terms,
    penalties,
    period_of,
    sources_of,
    top_price,
)

# Keeps the search among voltages that mean something.
_LOWEST_PU, _HIGHEST_PU = 0.1, 3.0


class _Task(NamedTuple):
    grid: Grid
    fleet: Fleet
    period: Period
    sources: np.ndarray
    top_price: float


def _side_by_side(intervals: int, *parts: Floats) -> Floats:
    """A part that has no rows is the same in each interval."""
    return np.hstack([np.broadcast_to(part, (intervals, part.shape[-1])) for part in parts])


class Solver:
    """First with all limits as they are. If that fails, with a price on breaking them."""

    def __init__(self, options: Options) -> None:
        load_casadi()
        self._options, self._shape = options, b""
        self._last: dict[str, Floats] | None = None
        self._was_broken, self._interval = False, 0

    def _build(self, task: _Task, flow_mw: float) -> None:
        grid, fleet, period, sources, top = task
        node = sources["node"][0]
        options, on = self._options, grid.carrying
        has_band = np.greater(grid.min_vm_pu, 0) | np.isfinite(grid.max_vm_pu)
        self._limited = limited = Limited(
            np.isfinite(grid.limit) & on & options.line_limits,
            np.less(grid.max_angle_rad, np.inf) & np.tile(on, (2, 1)) & options.angle_limits,
            np.flatnonzero(has_band & grid.energised & options.voltage_limits),
            fleet.reactive.capabilities,
            *capability_terms(fleet, len(period.couplings), len(node)),
        )
        parts = [node, *limited[:3], on, grid.far_admittance, grid.own_admittance]
        parts += [limited.capabilities[name] for name in ("unit", "square", "per_mw", "per_mvar")]
        parts += [period.couplings["unit"], fleet.stretches.from_mw >= 0]
        if (shape := b"".join(part.tobytes() for part in parts)) == self._shape:
            return
        admittance = abs(grid.far_admittance[:, grid.carrying])
        self._mva_per_pu = float(np.exp(np.log(admittance).mean())) if admittance.size else flow_mw
        self._base_mva, self._base_price = min(self._mva_per_pu / 20, flow_mw), top / 100
        terms = coupling_terms(fleet, period.couplings, len(node))
        unit = fleet.stretches.unit
        of_unit = sparse.csr_array(
            (np.ones(len(unit)), (unit, range(len(unit)))), (len(fleet), len(node))
        )
        formulas = options.is_dc, fleet.losses and (fleet.losses, of_unit)
        self._programme = Programme(
            grid, self._base_mva, node, limited, len(period.fixed), terms, *formulas
        )
        self._shape, self._last, self._built_limit = shape, None, grid.limit[limited.rated]

    def _voltage_bounds(self, grid: Grid, fleet: Fleet, is_soft: bool) -> tuple[Floats, Floats]:
        reactive, size = fleet.reactive, grid.node_count
        bounds = np.array([np.full(size, _LOWEST_PU), np.full(size, _HIGHEST_PU)])
        if self._options.voltage_limits and not is_soft:
            bounds = np.clip(bounds, grid.min_vm_pu, grid.max_vm_pu)
        bounds = np.where(grid.holds_voltage, grid.held_vm_pu, bounds)
        bounds = np.where(reactive.sets_voltage, [reactive.min_vm_pu, reactive.max_vm_pu], bounds)
        low, high = np.where(grid.energised, bounds, 1.0)
        return low, high

    def _data(self, task: _Task, raised: float) -> dict[str, Floats]:
        """`raised` is the factor on the price of a breach, or 0 if there may be none."""
        grid, fleet, period, sources, top = task
        base, (rated, turned, banded, rows), is_soft = self._base_mva, self._limited[:4], raised > 0
        low_pu, high_pu = self._voltage_bounds(grid, fleet, is_soft)
        turn = np.where(grid.energised, np.inf, 0.0)
        turn[grid.references] = 0.0
        is_there = is_soft | ~sources["is_stand_in"]
        high, linear = (np.where(is_there, sources[name], 0.0) for name in ("high", "linear"))
        overload, band = (
            penalties(period, now * raised, limits.LATER_PENALTY) * is_soft * top / self._base_price
            for now in (limits.OVERLOAD_PENALTY, limits.BAND_PENALTY)
        )
        penalty = np.hstack([overload, overload, band * self._mva_per_pu / base, 0 * band])
        penalty = np.repeat(penalty, self._limited.counts, axis=1)
        ends = np.broadcast_arrays(grid.max_vm_pu, np.negative(grid.min_vm_pu), turn)[:2]
        bands = np.where(is_soft, ends, np.inf)[:, banded].ravel()
        costs = linear / self._base_price, sources["quadratic"] * base / self._base_price
        fixed = period.fixed + grid.unit_yield * np.array([*map(fleet.by_node, period.origin_mw)])
        powers = (
            fixed.real / base,
            fixed.imag / base,
            grid.shunt.real / base,
            grid.shunt.imag / base,
        )
        free, couplings = (
            np.tile(np.where(grid.energised, 0.0, np.inf), 2),
            -coupling_constants(period) / base,
        )
        limit, origin = grid.limit[rated], period.origin_mw[:, rows["unit"]] / base
        if fleet.losses:
            origin = np.hstack([origin, period.origin_mw / base])
        turns = (grid.max_angle_rad * abs(grid.far_admittance))[turned] / base
        ratings = limit * (limit / self._built_limit) / base / 2
        parts = {
            "p": (*costs, sources["gives"].real, sources["gives"].imag, *powers, penalty, origin),
            "lbx": (-turn, low_pu, sources["low"] / base, 0 * penalty),
            "ubx": (turn, high_pu, high / base, np.where(penalty, np.inf, 0.0)),
            "lbg": (-free, np.full(penalty.shape, -np.inf), couplings),
            "ubg": (free, ratings, turns, bands, rows["most"] / base, couplings),
        }
        return {name: _side_by_side(len(sources), *each) for name, each in parts.items()}

    def _start(self, grid: Grid, voltage: Phasors, sources: np.ndarray) -> Floats:
        turn = np.ones(grid.island.max() + 1, dtype=complex)
        turn[grid.island[grid.references]] = voltage[grid.references]
        voltage = voltage * np.exp(-1j * np.angle(turn))[grid.island]
        excess = np.zeros(sum(self._limited.counts))
        outputs = sources["start"] / self._base_mva
        return _side_by_side(len(sources), np.angle(voltage), np.abs(voltage), outputs, excess)

    def _attempt(self, task: _Task, voltage: Phasors, raised: float, last: Any = None) -> Any:
        data = self._data(task, raised)
        if last:
            return self._programme.solve(last, **data)
        flat = guessed_voltage(task.grid, np.zeros(task.grid.node_count))
        starts = (voltage, flat) if raised else (voltage,)
        points = (self._start(task.grid, start, task.sources) for start in starts)
        return next(filter(None, (self._programme.solve(None, x0=x, **data) for x in points)), None)

    def _breaches(self, task: _Task, answer: dict[str, Floats]) -> tuple[float, float]:
        """The largest of any kind, and what those of the first interval's limits cost."""
        size, sources = task.grid.node_count, task.sources
        outputs, excess = np.hsplit(answer["x"][:, 2 * size :], [sources.shape[1]])
        prices = np.repeat([1, 1, self._band_weight, 0], self._limited.counts)
        largest = np.append(outputs[sources["is_stand_in"]], excess).max(initial=0)
        return largest, float(np.where(excess[0] > 1e-7, excess[0], 0) @ prices)

    @property
    def _band_weight(self) -> float:
        return limits.BAND_PENALTY / limits.OVERLOAD_PENALTY * self._mva_per_pu / self._base_mva

    def _answer(self, task: _Task, voltage: Phasors) -> dict[str, Floats] | None:
        attempts = [(self._was_broken, self._last)] * bool(self._last)
        attempts += [(False, None), (True, None)]
        self._last = None
        for is_soft, last in attempts:
            if not (answer := self._attempt(task, voltage, 1.0 * is_soft, last)):
                continue
            (largest, breach), self._ending = self._breaches(task, answer), self._programme.ending
            self._was_broken = is_soft and largest > 1e-7
            self._last = answer if self._was_broken == is_soft else None
            if is_soft and last and not self._was_broken:
                continue  # a warm start stops early, since the penalties dwarf the costs
            if is_soft and breach and (dearer := self._attempt(task, voltage, limits.RAISE)):
                largest, left = self._breaches(task, dearer)
                if left < (1 - limits.LEAST_RELIEF) * breach:
                    self._was_broken, self._ending = largest > 1e-7, self._programme.ending
                    self._last = self._last if self._was_broken else None
                    return dearer
            return answer
        return None

    def _move_on(self, fleet: Fleet) -> None:
        if fleet.outlook and self._last:
            count = self._options.horizon
            rows = np.minimum(np.arange(count) + fleet.outlook.interval - self._interval, count - 1)
            self._last = {name: values[rows] for name, values in self._last.items()}
        self._interval = fleet.outlook.interval if fleet.outlook else 0

    def solve(
        self,
        grid: Grid,
        fleet: Fleet,
        voltage: Phasors,
        fixed: Phasors,
        p_mw: Floats,
        demand_mw: Floats,
    ) -> Solution | None:
        size, unit = grid.node_count, fleet.stretches.unit
        period = period_of(fleet, fixed, demand_mw, self._options.horizon)
        flow_mw = max(abs(period.fixed).sum(axis=1).max() + abs(p_mw).sum(), 1e-3)
        top = top_price(fleet, period, p_mw, 2 * flow_mw)
        self._move_on(fleet)
        fixing = DirectionFixing(fleet, period, top)
        while True:
            period = fixing.period
            sources = sources_of(grid, fleet, period, p_mw, top)
            self._build(task := _Task(grid, fleet, period, sources, top), flow_mw)
            if not (answer := self._answer(task, voltage)):
                return None
            outputs = answer["x"][:, 2 * size :][:, : sources.shape[1]] * self._base_mva
            prices = answer["lam_g"][:, :size] * self._base_price
            if not fixing.goes_on(outputs, prices):
                break
        planned_mw = period.origin_mw[0] + sum_by(unit, outputs[0, : len(unit)], len(fleet))
        is_reactive = (sources["gives"][0] == 1j) & ~sources["is_stand_in"][0]
        q_mvar = sum_by(sources["node"][0], outputs[0] * is_reactive, size)
        price, vm_pu = np.where(grid.energised, prices[0], np.nan), answer["x"][0, size : 2 * size]
        ending = self._ending
        return Solution(fleet.clip(planned_mw), price, q_mvar, vm_pu, not self._was_broken, ending)


class Ipopt(WholeGrid):
    keeps = (*limits.OF_THE_GRID, "horizon")
    solves_forecasts = True

    def __init__(self, grid: Grid, fleet: Fleet, options: Options) -> None:
        super().__init__(grid, fleet, options)
        self._solver = Solver(options)

    def solve(self, grid: Grid, voltage: Phasors, fixed: Phasors, p_mw: Floats) -> Solution | None:
        return self._solver.solve(grid, self.fleet, voltage, fixed, p_mw, self._demand_mw)

    def propose(self, reading: Reading, p_mw: Floats) -> Proposal:
        self._demand_mw = reading.demand_mw
        return super().propose(reading, p_mw)
