"""`ipopt`: the least-cost dispatch within all limits, by Ipopt, started from its last answer."""

import numpy as np

from ..model import limits
from ..model.arrays import Floats, Phasors, sum_by
from ..model.grid import Grid
from ..model.method import Setup
from ..model.units import Fleet
from .guess import guessed_voltage
from .programme import Programme, load_casadi
from .solver import Solution, WholeGrid

# A source is a stretch of a unit's cost, a node's reactive power, or a stand-in for either.
SOURCE = np.dtype(
    [("node", int), ("gives", complex)]
    + [(name, float) for name in ("low", "high", "linear", "quadratic", "start")]
)
# Keeps the search among voltages that mean something.
_LOWEST_PU, _HIGHEST_PU = 0.1, 3.0


def _rows(node: np.ndarray, **columns: object) -> np.ndarray:
    rows = np.zeros(len(node), SOURCE)
    for name, values in {"node": node, **columns}.items():
        rows[name] = values
    return rows


def _top_price(fleet: Fleet, p_mw: Floats, reach_mw: float) -> float:
    """The largest marginal cost within reach of these outputs."""
    offers = fleet.offers
    ends_mw = p_mw[offers.unit] - offers.start_mw + [[-reach_mw], [reach_mw]]
    shares = np.clip(ends_mw / np.maximum(offers.width_mw, 1e-12), 0, 1)
    prices = offers.first_price + shares * (offers.last_price - offers.first_price)
    return max(abs(prices[:, offers.width_mw > 0]).max(initial=0), 1e-3)


def _sources(grid: Grid, fleet: Fleet, p_mw: Floats, top: float) -> tuple[np.ndarray, int, Floats]:
    """Also returns how many are stand-ins, which come last, and what the outputs count from."""
    offers, reactive = fleet.offers, fleet.reactive
    # Outputs count from the point nearest zero, so that the objective is about the real cost.
    origin_mw = fleet.clip(np.zeros(len(fleet)))
    below_mw, taken_mw = (
        np.clip(mw[offers.unit] - offers.start_mw, 0, offers.width_mw) for mw in (origin_mw, p_mw)
    )
    node, quadratic = fleet.node[offers.unit], fleet.quadratic[offers.unit]
    middle = (offers.first_price + offers.last_price) / 2
    active = _rows(
        node,
        gives=np.broadcast_to(grid.unit_yield, grid.node_count)[node],
        low=-below_mw,
        high=offers.width_mw - below_mw,
        linear=middle + quadratic * (2 * below_mw - offers.width_mw),
        quadratic=quadratic,
        start=taken_mw - below_mw,
    )
    node = np.flatnonzero(reactive.is_dispatched | grid.holds_voltage)
    reach = np.where(reactive.is_unlimited(grid), np.inf, 0.0)[node]
    given = _rows(node, gives=1j, low=reactive.min_mvar[node] - reach)
    given["high"] = reactive.max_mvar[node] + reach
    held = np.flatnonzero(reactive.is_dispatched & grid.holds_voltage)
    stand_ins = [
        _rows(np.asarray(at), gives=sign * gives, high=np.inf, linear=top * penalty)
        for at, gives, penalty in (
            (held, 1j, limits.REACTIVE_PENALTY),
            (grid.references, 1, limits.IMBALANCE_PENALTY),
        )
        for sign in (1, -1)
    ]
    return np.concatenate([active, given, *stand_ins]), sum(map(len, stand_ins)), origin_mw


class Solver:
    """First with all limits as they are. If that fails, with a price on breaking them."""

    def __init__(self, setup: Setup) -> None:
        load_casadi()
        self._setup, self._shape = setup, b""
        self._last: dict[str, Floats] | None = None
        self._was_broken = False

    def _build(
        self, grid: Grid, fleet: Fleet, source_node: np.ndarray, top: float, flow_mw: float
    ) -> None:
        self._rated = np.isfinite(grid.limit) & grid.carrying & self._setup.line_limits
        has_band = np.greater(grid.min_vm_pu, 0) | np.isfinite(grid.max_vm_pu)
        self._banded = np.flatnonzero(has_band & grid.energised & self._setup.voltage_limits)
        parts = source_node, self._rated, self._banded, grid.carrying, grid.far_admittance
        if (shape := b"".join(part.tobytes() for part in parts)) == self._shape:
            return
        admittance = abs(grid.far_admittance[:, grid.carrying])
        self._mva_per_pu = float(np.exp(np.log(admittance).mean())) if admittance.size else 1.0
        self._base_mva, self._base_price = min(self._mva_per_pu / 20, flow_mw), top / 100
        self._programme = Programme(grid, self._base_mva, source_node, self._rated, self._banded)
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
        fixed: Phasors,
        sources: np.ndarray,
        stand_ins: int,
        top: float,
        is_soft: bool,
    ) -> dict[str, Floats]:
        base, banded, rated = self._base_mva, self._banded, self._rated
        low_pu, high_pu = self._voltage_bounds(grid, fleet, is_soft)
        turn = np.where(grid.energised, np.inf, 0.0)
        turn[grid.references] = 0.0
        high, linear = sources["high"].copy(), sources["linear"].copy()
        if not is_soft:
            high[len(high) - stand_ins :] = linear[len(high) - stand_ins :] = 0.0
        penalty = np.repeat(
            [limits.OVERLOAD_PENALTY, limits.BAND_PENALTY * self._mva_per_pu / base],
            [rated.sum(), 2 * len(banded)],
        )
        ends = np.broadcast_arrays(grid.max_vm_pu, np.negative(grid.min_vm_pu), turn)[:2]
        bands = np.where(is_soft, ends, np.inf)[:, banded].ravel()
        costs = np.concatenate([linear, sources["quadratic"] * base]) / self._base_price
        powers = np.array([fixed.real, fixed.imag, grid.shunt.real, grid.shunt.imag]) / base
        penalty = is_soft * penalty * top / self._base_price
        free = np.tile(np.where(grid.energised, 0.0, np.inf), 2)
        gives = sources["gives"]
        return {
            "p": np.concatenate([costs, gives.real, gives.imag, powers.ravel(), penalty]),
            "lbx": np.concatenate([-turn, low_pu, sources["low"] / base, 0 * penalty]),
            "ubx": np.concatenate([turn, high_pu, high / base, np.where(penalty, np.inf, 0.0)]),
            "lbg": np.concatenate([-free, np.full(len(penalty), -np.inf)]),
            "ubg": np.concatenate([free, grid.limit[rated] / base / 2, bands]),
        }

    def _start(self, grid: Grid, voltage: Phasors, sources: np.ndarray, count: int) -> Floats:
        turn = np.ones(grid.island.max() + 1, dtype=complex)
        turn[grid.island[grid.references]] = voltage[grid.references]
        voltage = voltage * np.exp(-1j * np.angle(turn))[grid.island]
        start = np.concatenate([np.angle(voltage), abs(voltage), sources["start"] / self._base_mva])
        return np.append(start, np.zeros(count - len(start)))

    def solve(
        self, grid: Grid, fleet: Fleet, voltage: Phasors, fixed: Phasors, p_mw: Floats
    ) -> Solution | None:
        offers, size = fleet.offers, grid.node_count
        flow_mw = max(abs(fixed).sum() + abs(p_mw).sum(), 1e-3)
        top = _top_price(fleet, p_mw, 2 * flow_mw)
        sources, stand_ins, origin_mw = _sources(grid, fleet, p_mw, top)
        self._build(grid, fleet, sources["node"], top, flow_mw)
        fixed = fixed + grid.unit_yield * fleet.by_node(origin_mw)
        attempts = [(self._was_broken, self._last)] * bool(self._last) + [
            (False, None),
            (True, None),
        ]
        for is_soft, last in attempts:
            data = self._data(grid, fleet, fixed, sources, stand_ins, top, is_soft)
            if last:
                answer = self._programme.solve(last, **data)
            else:
                starts = (voltage, guessed_voltage(grid, np.zeros(size)))[: 1 + is_soft]
                points = (self._start(grid, start, sources, len(data["lbx"])) for start in starts)
                answers = (self._programme.solve(None, x0=point, **data) for point in points)
                answer = next(filter(None, answers), None)
            if answer:
                break
        self._last = answer
        if not answer:
            return None
        output = answer["x"][2 * size :][: len(sources)] * self._base_mva
        vm_pu, excess = (
            answer["x"][size : 2 * size],
            answer["x"][2 * size + len(sources) - stand_ins :],
        )
        self._was_broken = is_soft and excess.max(initial=0) > 1e-7
        self._last = answer if self._was_broken == is_soft else None
        moved_mw = sum_by(offers.unit, output[: len(offers.unit)], len(fleet))
        own = slice(len(offers.unit), len(sources) - stand_ins)
        q_mvar = sum_by(sources["node"][own], output[own], size)
        price = np.where(grid.energised, answer["lam_g"][:size] * self._base_price, np.nan)
        return Solution(
            fleet.clip(origin_mw + moved_mw), price, q_mvar, vm_pu, not self._was_broken
        )


class Ipopt(WholeGrid):
    solves_forecasts = True

    def __init__(self, grid: Grid, fleet: Fleet, setup: Setup) -> None:
        super().__init__(grid, fleet, setup)
        self._solver = Solver(setup)

    def solve(self, grid: Grid, voltage: Phasors, fixed: Phasors, p_mw: Floats) -> Solution | None:
        return self._solver.solve(grid, self.fleet, voltage, fixed, p_mw)
