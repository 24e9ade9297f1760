"""What each load, generator and unit of a system does at each step."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model.arrays import Floats, sum_by
from ...model.clock import Calendar
from ..grids.elements import elements_of
from ..grids.flow_options import enforced_bounds
from ..grids.power_system import PowerSystem


@dataclass(frozen=True)
class Follows:
    """An element's output into the grid, as multiples of columns of the series."""

    column: int
    p_mw: float
    q_mvar: float
    q_column: int | None = None


@dataclass(frozen=True)
class LoadStep:
    step: int
    factor: float
    bus: int | None
    fixed_generation: bool


class Schedule:
    def __init__(
        self, system: PowerSystem, calendar: Calendar, series: Floats, follows: dict[str, Follows]
    ) -> None:
        """Elements that follow nothing keep their own power. A unit follows with its maximum."""
        self.calendar, self.steps = calendar, len(series)
        self._series = np.column_stack([series, np.ones(len(series))])
        unit_ids = [unit.id for unit in system.units]
        self._limited = {name: follows[name] for name in unit_ids if name in follows}
        running = {name: e for name, e in elements_of(system.net).items() if e.in_service}
        elements = {name: e for name, e in running.items() if name not in unit_ids}
        rules = [
            follows.get(name, Follows(-1, e.own_p_mw, e.own_q_mvar)) for name, e in elements.items()
        ]
        for name, rule in self._limited.items():
            if name in running and rule.q_column not in (None, -1):  # its Q is not dispatched
                elements[name] = replace(running[name], own_p_mw=0.0)
                rules.append(replace(rule, p_mw=0.0))
        self.element_ids = list(elements)
        self._bounds = enforced_bounds(system.net, list(elements.values()))
        self._column = (
            np.array(
                [[r.column, r.column if r.q_column is None else r.q_column] for r in rules], int
            )
            .reshape(-1, 2)
            .T
        )
        self._size = np.array([[rule.p_mw, rule.q_mvar] for rule in rules]).reshape(-1, 2).T
        self._own = (
            np.array([[e.own_p_mw, e.own_q_mvar] for e in elements.values()]).reshape(-1, 2).T
        )
        self._bus = np.array([element.bus for element in elements.values()], dtype=np.int64)
        self._position, self._bus_count = (
            system.net.bus.index.get_indexer(self._bus),
            len(system.net.bus),
        )
        self._is_load = np.array([element.is_load for element in elements.values()], dtype=bool)
        self._own_demand_mw = float(system.demand_mw.sum())
        self._load_steps: list[LoadStep] = []
        self._prices, self._priced = np.zeros((self.steps, 0)), dict[str, int]()

    @property
    def buses(self) -> list[int]:
        """The positions of the buses at which anything may change."""
        changing = (
            self._is_load
            | (self._column[0] >= 0)
            | any(s.fixed_generation for s in self._load_steps)
        )
        return np.unique(self._position[changing]).tolist()

    def add_prices(self, prices: Floats, column_of_unit: dict[str, int]) -> None:
        self._prices, self._priced = prices, column_of_unit

    def with_errors(self, deviation: float, seed: int) -> "Schedule":
        """Each value of each series is off by a relative normal error of its own."""
        wrong, random = copy.copy(self), np.random.default_rng(seed)
        wrong._series, wrong._prices = (
            values * random.normal(1.0, deviation, values.shape).clip(0)
            for values in (self._series, self._prices)
        )
        wrong._series[:, -1] = 1.0
        return wrong

    def add_load_steps(self, load_steps: Sequence[LoadStep]) -> None:
        self._load_steps += [change for change in load_steps if change.factor != 1]

    def outputs(self, step: int) -> Floats:
        """The active and the reactive power that each of `element_ids` gives into the grid."""
        output = self._size * self._series[step][self._column]
        for change in self._load_steps:
            if change.step <= step:
                chosen = (self._is_load | change.fixed_generation) & (
                    (change.bus is None) | (self._bus == change.bus)
                )
                output *= np.where(chosen, change.factor, 1.0)
        return np.minimum(np.maximum(output, self._bounds[0]), self._bounds[1])

    def added_demand(self, step: int) -> tuple[Floats, Floats]:
        """Each bus's active and reactive demand beyond the net's own."""
        p_mw, q_mvar = self._own - self.outputs(step)
        return sum_by(self._position, p_mw, self._bus_count), sum_by(
            self._position, q_mvar, self._bus_count
        )

    def demand_mw(self, step: int) -> float:
        return self._own_demand_mw + float(self.added_demand(step)[0].sum())

    def maxima_mw(self, step: int) -> dict[str, float]:
        row = self._series[step].tolist()
        return {name: rule.p_mw * row[rule.column] for name, rule in self._limited.items()}

    def prices(self, step: int) -> dict[str, float]:
        row = self._prices[step].tolist()
        return {name: row[column] for name, column in self._priced.items()}
