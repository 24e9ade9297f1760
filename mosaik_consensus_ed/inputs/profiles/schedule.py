"""What each load, generator and unit of a system does at each step."""

import copy
import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from ...model.arrays import Flags, Floats, sum_by
from ...model.clock import Calendar
from ...model.course import Course
from ...model.errors import InputError
from ...model.units import OFF_MW, Unit
from ..grids.elements import Element, elements_of
from ..grids.flow_options import enforced_bounds
from ..grids.power_system import PowerSystem

# A value below this share of a series' peak is a meter's error, and says nothing of its sign.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Follows:
    """An element's output into the grid, as multiples of columns of the series."""

    column: int
    p_mw: float
    q_mvar: float
    q_column: int | None = None
    is_own: bool = False
    """Whether the net itself states the series, so that its sign is beyond doubt."""

    @property
    def has_q_series(self) -> bool:
        return self.q_column not in (None, -1)

    def moved_by(self, count: int) -> "Follows":
        """For a series that has so many more columns in front. Column -1 is a constant 1."""
        p, q = (at if at in (None, -1) else at + count for at in (self.column, self.q_column))
        return replace(self, column=p or 0, q_column=q)


@dataclass(frozen=True)
class LoadStep:
    step: int
    factor: float
    bus: int | None
    fixed_generation: bool


def _directions(rule: Follows, series: Floats) -> tuple[bool, bool]:
    """Whether it ever gives, and whether it ever draws."""
    values_mw = rule.p_mw * series[:, rule.column]
    slight_mw = _NEGLIGIBLE * abs(values_mw).max()
    return bool(values_mw.max() > slight_mw), bool(values_mw.min() < -slight_mw)


def _as_limit(rule: Follows, series: Floats, unit: Unit, element: Element) -> Follows:
    """The rule with the sign of the limit that it sets, where files differ in that sign.

    A draw is positive for storage, and negative for a load that stands as a generator.
    """
    if rule.is_own or element.is_load or not (unit.is_load or element.table == "storage"):
        return rule
    if unit.is_fixed or rule.column < 0:
        return rule
    gives, draws = _directions(rule, series)
    if gives and draws:
        if not unit.is_load:
            return rule  # a store's own output
        raise InputError(
            f"The series for {unit.label} has positive and negative values, but for this unit it "
            "is the most that it draws. Give values of one sign. To have it keep to the series, "
            "leave out its cost and its row in the cost table."
        )
    if unit.is_load and gives:
        q_mvar = -rule.q_mvar if rule.has_q_series else rule.q_mvar
        return replace(rule, p_mw=-rule.p_mw, q_mvar=q_mvar)
    if not unit.is_load and draws:
        return replace(rule, p_mw=-rule.p_mw)
    return rule


def _course(
    series: Floats,
    elements: dict[str, Element],
    rules: Sequence[Follows],
    bounds: Floats,
    is_scaled: Sequence[bool],
) -> Course:
    """`is_scaled` marks the elements that load steps reach."""
    columns = [[r.column, r.column if r.q_column is None else r.q_column] for r in rules]
    return Course(
        np.array(list(elements), dtype=str),
        series,
        np.array(columns, int).reshape(-1, 2).T,
        np.array([[rule.p_mw, rule.q_mvar] for rule in rules]).reshape(-1, 2).T,
        bounds,
        np.array(is_scaled, dtype=bool),
        np.array([element.bus for element in elements.values()], dtype=np.int64),
        np.zeros((0, 4)),
    )


def _course_of_draws(system: PowerSystem, series: Floats, follows: dict[str, Follows]) -> Course:
    """Of the loads among the units that have a series, or whose own power is the most they draw."""
    loads = {
        unit.id: element
        for unit, element in zip(system.units, system.elements, strict=True)
        if unit.is_load and (unit.id in follows or unit.follows_profile)
    }
    rules = [follows.get(name, Follows(-1, e.own_p_mw, e.own_q_mvar)) for name, e in loads.items()]
    no_bounds = np.multiply.outer([-np.inf, np.inf], np.ones((2, len(loads))))
    return _course(series, loads, rules, no_bounds, [e.table != "storage" for e in loads.values()])


class Schedule:
    def __init__(
        self,
        system: PowerSystem,
        calendar: Calendar,
        series: Floats,
        follows: dict[str, Follows],
        prices: dict[str, Floats],
        commitment: dict[str, Flags],
    ) -> None:
        """Elements that follow nothing keep their own power.

        A unit follows with the most that it gives, or as a load with the most that it draws.
        """
        self.calendar, self.steps = calendar, len(series)
        unit_ids = [unit.id for unit in system.units]
        limits = {
            unit.id: _as_limit(follows[unit.id], series, unit, element)
            for unit, element in zip(system.units, system.elements, strict=True)
            if unit.id in follows
        }
        self.turned = [name for name, rule in limits.items() if rule != follows[name]]
        """The units whose series is read with the opposite of their element's sign."""
        self.two_way = [
            unit.id
            for unit, element in zip(system.units, system.elements, strict=True)
            if element.table == "storage"
            and not unit.follows_profile
            and unit.id in limits
            and limits[unit.id].column >= 0
            and all(_directions(limits[unit.id], series))
        ]
        """The stores whose limit is a series of both signs, though no row says `profile`."""
        self.with_q_series = {name for name, rule in limits.items() if rule.has_q_series}
        """The units that have a series for their reactive power."""
        series = np.column_stack([series, np.ones(len(series))])
        self._draws = _course_of_draws(system, series, limits)
        self.load_ids: list[str] = self._draws.ids.tolist()
        """The units that `draws` tells of."""
        self._limited = {name: rule for name, rule in limits.items() if name not in self.load_ids}
        running = {name: e for name, e in elements_of(system.net).items() if e.in_service}
        elements = {name: e for name, e in running.items() if name not in unit_ids}
        rules = [
            follows.get(name, Follows(-1, e.own_p_mw, e.own_q_mvar)) for name, e in elements.items()
        ]
        for name, rule in self._limited.items():
            if name in running and rule.has_q_series:  # its Q is not dispatched
                elements[name] = replace(running[name], own_p_mw=0.0)
                rules.append(replace(rule, p_mw=0.0))
        self.element_ids = list(elements)
        bounds = enforced_bounds(system.net, list(elements.values()))
        is_load = [element.is_load for element in elements.values()]
        self.course = _course(series, elements, rules, bounds, is_load)
        own = [[e.own_p_mw, e.own_q_mvar] for e in elements.values()]
        self._own = np.array(own).reshape(-1, 2).T
        self._position = system.net.bus.index.get_indexer(self.course.bus)
        self._bus_count, self._own_demand_mw = len(system.net.bus), float(system.demand_mw.sum())
        self._prices = np.reshape(list(prices.values()), (len(prices), self.steps)).T
        self._priced, self.commitment = list(prices), commitment
        self.named: set[str] = set()
        """The elements that a file has a series for, by their own name or their place's."""

    @property
    def buses(self) -> list[int]:
        """The positions of the buses at which anything may change."""
        course = self.course
        changing = course.is_load | (course.column[0] >= 0) | course.load_steps[:, 3].any()
        return np.unique(self._position[changing]).tolist()

    def with_errors(self, deviation: float, seed: int) -> "Schedule":
        """Each value of each series is off by a relative normal error of its own."""
        wrong, random = copy.copy(self), np.random.default_rng(seed)
        series, wrong._prices = (
            values * random.normal(1.0, deviation, values.shape).clip(0)
            for values in (self.course.series, self._prices)
        )
        series[:, -1] = 1.0
        wrong.course = self.course._replace(series=series)
        wrong._draws = self._draws._replace(series=series)
        return wrong

    def add_load_steps(self, load_steps: Sequence[LoadStep]) -> None:
        rows = np.array([astuple(s) for s in load_steps if s.factor != 1], float).reshape(-1, 4)
        self.course = self.course._replace(load_steps=np.vstack([self.course.load_steps, rows]))
        self._draws = self._draws._replace(load_steps=self.course.load_steps)

    def outputs(self, step: int) -> Floats:
        """The active and the reactive power that each of `element_ids` gives into the grid."""
        return self.course.outputs(step)

    def added_demand(self, step: int) -> tuple[Floats, Floats]:
        """Each bus's active and reactive demand beyond the net's own."""
        p_mw, q_mvar = self._own - self.outputs(step)
        return sum_by(self._position, p_mw, self._bus_count), sum_by(
            self._position, q_mvar, self._bus_count
        )

    def demand_mw(self, step: int) -> float:
        return self._own_demand_mw + float(self.added_demand(step)[0].sum())

    def maxima_mw(self, step: int) -> dict[str, float]:
        row = self.course.series[step].tolist()
        maxima = {name: rule.p_mw * row[rule.column] for name, rule in self._limited.items()}
        for name, is_on in self.commitment.items():
            maxima[name] = maxima.get(name, math.inf) if is_on[step] else OFF_MW
        return maxima

    def draws(self, step: int) -> dict[str, list[float]]:
        """By load that is a unit: the MW and Mvar that it gives unless it is shed."""
        if not self.load_ids:
            return {}
        return dict(zip(self.load_ids, self._draws.outputs(step).T.tolist(), strict=True))

    def drawn_mw(self) -> Floats:
        """By step and each of `load_ids`: what it draws unless it is shed."""
        return -np.array([self._draws.outputs(step)[0] for step in range(self.steps)])

    def course_mw(self, name: str) -> Floats:
        """By step, but for load steps: what an element gives, or a unit's maximum."""
        if rule := self._limited.get(name):
            return rule.p_mw * self.course.series[:, rule.column]
        at = self.element_ids.index(name)
        return self.course.size[0, at] * self.course.series[:, self.course.column[0, at]]

    def prices(self, step: int) -> dict[str, float]:
        return dict(zip(self._priced, self._prices[step].tolist(), strict=True))
