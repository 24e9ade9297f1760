"""`ipopt`: the least-cost dispatch within all limits, by Ipopt, started from its last answer."""

import numpy as np

from ..model import limits
from ..model.arrays import Floats, Phasors, sum_by
from ..model.grid import Grid
from ..model.method import Proposal, Reading, Setup
from ..model.units import Fleet
from .guess import guessed_voltage
from .programme import Programme, load_casadi
from .solver import Solution, WholeGrid
from .sources import Period, penalties, period_of, sources_of, tie_constants, tie_terms, top_price
from .steering import Steering

# Keeps the search among voltages that mean something.
_LOWEST_PU, _HIGHEST_PU = 0.1, 3.0


def _side_by_side(intervals: int, *parts: Floats) -> Floats:
    """A part that has no rows is the same in each interval."""
    return np.hstack([np.broadcast_to(part, (intervals, part.shape[-1])) for part in parts])


class Solver:
    """First with all limits as they are. If that fails, with a price on breaking them."""

    def __init__(self, setup: Setup) -> None:
        load_casadi()
        self._setup, self._shape = setup, b""
        self._last: dict[str, Floats] | None = None
        self._was_broken, self._interval = False, 0

    def _build(
        self, grid: Grid, fleet: Fleet, period: Period, node: np.ndarray, top: float, flow_mw: float
    ) -> None:
        self._rated = np.isfinite(grid.limit) & grid.carrying & self._setup.line_limits
        has_band = np.greater(grid.min_vm_pu, 0) | np.isfinite(grid.max_vm_pu)
        self._banded = np.flatnonzero(has_band & grid.energised & self._setup.voltage_limits)
        parts = [node, self._rated, self._banded, grid.carrying, grid.far_admittance]
        parts += [period.ties["unit"], fleet.stretches.from_mw >= 0]
        if (shape := b"".join(part.tobytes() for part in parts)) == self._shape:
            return
        admittance = abs(grid.far_admittance[:, grid.carrying])
        self._mva_per_pu = float(np.exp(np.log(admittance).mean())) if admittance.size else flow_mw
        self._base_mva, self._base_price = min(self._mva_per_pu / 20, flow_mw), top / 100
        limited, terms = (self._rated, self._banded), tie_terms(fleet, period.ties, len(node))
        self._programme = Programme(grid, self._base_mva, node, *limited, len(period.fixed), terms)
        self._shape, self._last = shape, None

    def _voltage_bounds(self, grid: Grid, fleet: Fleet, is_soft: bool) -> tuple[Floats, Floats]:
        reactive, size = fleet.reactive, grid.node_count
        bounds = np.array([np.full(size, _LOWEST_PU), np.full(size, _HIGHEST_PU)])
        if self._setup.voltage_limits and not is_soft:
            bounds = np.clip(bounds, grid.min_vm_pu, grid.max_vm_pu)
        bounds = np.where(grid.holds_voltage, grid.held_vm_pu, bounds)
        bounds = np.where(reactive.sets_voltage, [reactive.min_vm_pu, reactive.max_vm_pu], bounds)
        low, high = np.where(grid.energised, bounds, 1.0)
        return low, high

    def _data(
        self,
        grid: Grid,
        fleet: Fleet,
        period: Period,
        sources: np.ndarray,
        top: float,
        is_soft: bool,
    ) -> dict[str, Floats]:
        base, banded, rated = self._base_mva, self._banded, self._rated
        low_pu, high_pu = self._voltage_bounds(grid, fleet, is_soft)
        turn = np.where(grid.energised, np.inf, 0.0)
        turn[grid.references] = 0.0
        is_there = is_soft | ~sources["is_stand_in"]
        high, linear = (np.where(is_there, sources[name], 0.0) for name in ("high", "linear"))
        overload, band = (
            penalties(period, now, limits.LATER_PENALTY) * is_soft * top / self._base_price
            for now in (limits.OVERLOAD_PENALTY, limits.BAND_PENALTY)
        )
        penalty = np.hstack([overload, band * self._mva_per_pu / base])
        penalty = np.repeat(penalty, [rated.sum(), 2 * len(banded)], axis=1)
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
        free, ties = (
            np.tile(np.where(grid.energised, 0.0, np.inf), 2),
            -tie_constants(period) / base,
        )
        parts = {
            "p": (*costs, sources["gives"].real, sources["gives"].imag, *powers, penalty),
            "lbx": (-turn, low_pu, sources["low"] / base, 0 * penalty),
            "ubx": (turn, high_pu, high / base, np.where(penalty, np.inf, 0.0)),
            "lbg": (-free, np.full(penalty.shape, -np.inf), ties),
            "ubg": (free, grid.limit[rated] / base / 2, bands, ties),
        }
        return {name: _side_by_side(len(sources), *each) for name, each in parts.items()}

    def _start(self, grid: Grid, voltage: Phasors, sources: np.ndarray) -> Floats:
        turn = np.ones(grid.island.max() + 1, dtype=complex)
        turn[grid.island[grid.references]] = voltage[grid.references]
        voltage = voltage * np.exp(-1j * np.angle(turn))[grid.island]
        excess = np.zeros(self._rated.sum() + 2 * len(self._banded))
        outputs = sources["start"] / self._base_mva
        return _side_by_side(len(sources), np.angle(voltage), np.abs(voltage), outputs, excess)

    def _answer(
        self,
        grid: Grid,
        fleet: Fleet,
        period: Period,
        voltage: Phasors,
        sources: np.ndarray,
        top: float,
    ) -> dict[str, Floats] | None:
        size, attempts = grid.node_count, [(False, None), (True, None)]
        for is_soft, last in [(self._was_broken, self._last)] * bool(self._last) + attempts:
            data = self._data(grid, fleet, period, sources, top, is_soft)
            if last:
                answer = self._programme.solve(last, **data)
            else:
                starts = (voltage, guessed_voltage(grid, np.zeros(size)))[: 1 + is_soft]
                points = (self._start(grid, start, sources) for start in starts)
                answers = (self._programme.solve(None, x0=point, **data) for point in points)
                answer = next(filter(None, answers), None)
            if answer:
                outputs, excess = np.hsplit(answer["x"][:, 2 * size :], [sources.shape[1]])
                breaches = np.append(outputs[sources["is_stand_in"]], excess)
                self._was_broken = is_soft and breaches.max(initial=0) > 1e-7
                self._last = answer if self._was_broken == is_soft else None
                return answer
        self._last = None
        return None

    def _move_on(self, fleet: Fleet) -> None:
        if fleet.outlook and self._last:
            count = self._setup.horizon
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
        period = period_of(fleet, fixed, demand_mw, self._setup.horizon)
        flow_mw = max(abs(period.fixed).sum(axis=1).max() + abs(p_mw).sum(), 1e-3)
        top = top_price(fleet, period, p_mw, 2 * flow_mw)
        self._move_on(fleet)
        steering = Steering(fleet, period, top)
        while True:
            period = steering.period
            sources = sources_of(grid, fleet, period, p_mw, top)
            self._build(grid, fleet, period, sources["node"][0], top, flow_mw)
            if not (answer := self._answer(grid, fleet, period, voltage, sources, top)):
                return None
            outputs = answer["x"][:, 2 * size :][:, : sources.shape[1]] * self._base_mva
            prices = answer["lam_g"][:, :size] * self._base_price
            if not steering.goes_on(outputs, prices):
                break
        planned_mw = period.origin_mw[0] + sum_by(unit, outputs[0, : len(unit)], len(fleet))
        is_reactive = (sources["gives"][0] == 1j) & ~sources["is_stand_in"][0]
        q_mvar = sum_by(sources["node"][0], outputs[0] * is_reactive, size)
        price, vm_pu = np.where(grid.energised, prices[0], np.nan), answer["x"][0, size : 2 * size]
        return Solution(fleet.clip(planned_mw), price, q_mvar, vm_pu, not self._was_broken)


class Ipopt(WholeGrid):
    solves_forecasts = True

    def __init__(self, grid: Grid, fleet: Fleet, setup: Setup) -> None:
        super().__init__(grid, fleet, setup)
        self._solver = Solver(setup)

    def solve(self, grid: Grid, voltage: Phasors, fixed: Phasors, p_mw: Floats) -> Solution | None:
        return self._solver.solve(grid, self.fleet, voltage, fixed, p_mw, self._demand_mw)

    def propose(self, reading: Reading, p_mw: Floats) -> Proposal:
        self._demand_mw = reading.demand_mw
        return super().propose(reading, p_mw)
