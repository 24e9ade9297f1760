"""What a study's series prescribe for each load, generator and unit at each step.

`sources.py` builds the schedule from the study's files, and the simulator `Loads` asks it in every
interval. A series means one of three things, by what it is for:

    an element that is no unit   its output
    a unit that gives power      its maximum
    a load that is a unit        its *draw*: what it takes unless the dispatch sheds it

All powers count output into the grid, so those of a load are negative. An element's *own power* is
the one that the net gives it.

An *element* is a row of one of the pandapower net's tables, and a *unit* is an element whose output
the dispatch chooses. A *store* is a unit that keeps energy. An element's *rule* says which series
its power follows, and by what factor. A *course* is some elements' powers at every step. A unit
*follows a profile* if its own power, as a profile varies it, is its limit. The user asks for that
with `max_p_mw = profile` in the cost table.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import NamedTuple

import numpy as np

from ...model.arrays import Flags, Floats, sum_by
from ...model.clock import Calendar
from ...model.course import PrescribedPowers
from ...model.errors import InputError
from ...model.units import OFF_MW, Unit
from ..grids.elements import Element, elements_of
from ..grids.flow_options import enforced_bounds
from ..grids.power_system import PowerSystem
from .rules import CONSTANT_COLUMN, PowerRule
from .unit_series import NamedSeries

# When it is judged whether a series gives or draws power, a value below this share of its peak is
# ignored as a meter's error.
_NEGLIGIBLE_SHARE = 1e-3

# The columns of a cost table whose series err in a faulty forecast. The others are a store's data
# and its owner's wishes, which are known.
_UNCERTAIN_COLUMNS = (
    "linear_cost",
    "export_price",
    "quadratic_cost",
    "min_p_mw",
    "max_p_mw",
    "drain_mw",
    "co2_t_per_mwh",
)

# A `PrescribedPowers` has its powers in pairs. This is the index of P in a pair.
_ACTIVE = 0
# Its `load_steps` have a row for each load step, with the fields of `LoadStep` as columns.
_LOAD_STEP_COLUMNS = 4
_BUS_OF_LOAD_STEP = 2
_GENERATION_OF_LOAD_STEP = 3


@dataclass(frozen=True)
class LoadStep:
    """A lasting change of the demand by a factor, from an event or from `load_scale`."""

    step: int
    """The first step at which it holds."""
    factor: float
    bus: int | None
    """The bus whose loads it scales, or None for all buses."""
    fixed_generation: bool
    """Whether it also scales the generation that is not dispatched."""


class _Directions(NamedTuple):
    """The ways in which power flows at some step, by one rule."""

    gives: bool
    draws: bool


class _ByUnit(NamedTuple):
    """The series that give one column of the cost table."""

    unit_ids: list[str]
    values: Floats
    """By step and unit."""


class Schedule:
    """The powers, limits, prices and commitment of a system at each step of a study."""

    def __init__(
        self,
        system: PowerSystem,
        calendar: Calendar,
        series: Floats,
        rules: dict[str, PowerRule],
        named: NamedSeries,
        commitment: dict[str, Flags],
        is_dispatched: bool,
    ) -> None:
        """`series` is by step and column, and `rules` say how the elements follow its columns.

        An element without a rule keeps its own power. `named` are the series that the cost table
        names, and `commitment` has each step's value under a unit's id. Unless the run
        `is_dispatched`, a store's series is its power and no limit.
        """
        self.calendar = calendar
        self.steps = len(series)
        self.commitment = commitment
        self.named_ids: set[str] = set()
        """The elements that a file has a series for, by their own name or their place's."""

        unit_rules = {
            unit.id: _with_sign_of_limit(rules[unit.id], series, unit, element, is_dispatched)
            for unit, element in zip(system.units, system.elements, strict=True)
            if unit.id in rules
        }
        self.sign_changed_ids = [
            unit_id for unit_id, rule in unit_rules.items() if rule != rules[unit_id]
        ]
        """The units whose series is read with the opposite of their element's sign."""
        self.two_way_store_ids = _find_two_way_stores(system, series, unit_rules)
        """The stores whose limit is a series of both signs, though they follow no profile."""
        self.ids_with_q_series = {
            unit_id for unit_id, rule in unit_rules.items() if rule.has_q_series
        }
        """The units that have a series for their reactive power."""

        series = np.column_stack([series, np.ones(len(series))])  # the last is CONSTANT_COLUMN
        self._draws = _course_of_draws(system, series, unit_rules)
        self.drawing_unit_ids: list[str] = self._draws.ids.tolist()
        """The loads among the units that have a draw."""
        self._rules_of_maxima = {
            unit_id: rule
            for unit_id, rule in unit_rules.items()
            if unit_id not in self.drawing_unit_ids
        }

        elements, output_rules = _undispatched_outputs(system, rules, self._rules_of_maxima)
        self.element_ids = list(elements)
        """The elements whose output the schedule sets."""
        bounds = enforced_bounds(system.net, list(elements.values()))
        is_load = [element.is_load for element in elements.values()]
        self.course = _course(series, elements, output_rules, bounds, is_load)
        """The outputs of `element_ids` at every step, in the form that a result folder keeps."""

        own_outputs = [[element.own_p_mw, element.own_q_mvar] for element in elements.values()]
        self._own_outputs = np.array(own_outputs).reshape(-1, 2).T
        self._bus_position = system.net.bus.index.get_indexer(self.course.bus)
        self._bus_count = len(system.net.bus)
        self._own_demand_mw = float(system.demand_mw.sum())
        # Prices come first, so that their errors of forecast depend on no other series.
        self._named = {
            name: _ByUnit(list(named[name]), np.transpose(list(named[name].values())))
            for name in sorted(named, key=lambda name: name != "linear_cost")
        }

    @property
    def buses(self) -> list[int]:
        """The positions of the buses at which the demand or the fixed generation may change."""
        course = self.course
        has_series = course.column[_ACTIVE] != CONSTANT_COLUMN
        generation_is_scaled = course.load_steps[:, _GENERATION_OF_LOAD_STEP].any()
        may_change = course.is_load | has_series | generation_is_scaled
        return np.unique(self._bus_position[may_change]).tolist()

    @property
    def has_power_series(self) -> bool:
        """Whether any profile gives a series of power, besides the constant column."""
        return self.course.series.shape[1] > 1

    def has_load_step_at(self, bus: int) -> bool:
        """Whether any load step is for this bus, or for all buses."""
        buses = self.course.load_steps[:, _BUS_OF_LOAD_STEP]
        return bool((np.isnan(buses) | (buses == bus)).any())

    def with_errors(self, deviation: float, seed: int) -> "Schedule":
        """A faulty forecast, in which each value of each series has its own relative error.

        The errors are normal with this standard deviation, but never change a value's sign.
        """
        random = np.random.default_rng(seed)

        def with_error(values: Floats) -> Floats:
            return values * random.normal(1.0, deviation, values.shape).clip(0)

        series = with_error(self.course.series)
        series[:, CONSTANT_COLUMN] = 1.0
        forecast = copy.copy(self)
        forecast.course = self.course._replace(series=series)
        forecast._draws = self._draws._replace(series=series)
        forecast._named = self._named | {
            name: by_unit._replace(values=with_error(by_unit.values))
            for name, by_unit in self._named.items()
            if name in _UNCERTAIN_COLUMNS
        }
        return forecast

    def add_load_steps(self, load_steps: Sequence[LoadStep]) -> None:
        """Has these changes of the demand apply, on top of the series."""
        rows = [astuple(load_step) for load_step in load_steps if load_step.factor != 1]
        new_rows = np.array(rows, float).reshape(-1, _LOAD_STEP_COLUMNS)  # a bus of None is NaN
        all_rows = np.vstack([self.course.load_steps, new_rows])
        self.course = self.course._replace(load_steps=all_rows)
        self._draws = self._draws._replace(load_steps=all_rows)

    def outputs(self, step: int) -> Floats:
        """The active and the reactive power that each of `element_ids` gives into the grid."""
        return self.course.outputs(step)

    def added_demand(self, step: int) -> tuple[Floats, Floats]:
        """Each bus's active and reactive demand beyond the net's own."""
        p_mw, q_mvar = self._own_outputs - self.outputs(step)
        bus_p_mw = sum_by(self._bus_position, p_mw, self._bus_count)
        bus_q_mvar = sum_by(self._bus_position, q_mvar, self._bus_count)
        return bus_p_mw, bus_q_mvar

    def loads(self, step: int) -> tuple[Floats, Floats]:
        """The MW and the Mvar that each bus's loads draw, but for those that are units."""
        p_mw, q_mvar = -self.outputs(step)
        is_drawing = self.course.is_load & (p_mw > 0)
        bus_p_mw = sum_by(self._bus_position, p_mw * is_drawing, self._bus_count)
        bus_q_mvar = sum_by(self._bus_position, q_mvar * is_drawing, self._bus_count)
        return bus_p_mw, bus_q_mvar

    def demand_mw(self, step: int) -> float:
        """The whole grid's demand, less the generation that is not dispatched."""
        added_mw, _ = self.added_demand(step)
        return self._own_demand_mw + float(added_mw.sum())

    def maxima_mw(self, step: int) -> dict[str, float]:
        """The most that each unit with a series or a commitment may give. `OFF_MW` stops a unit."""
        values = self.course.series[step].tolist()
        maxima_mw = {
            unit_id: rule.p_mw * values[rule.p_column]
            for unit_id, rule in self._rules_of_maxima.items()
        }
        for unit_id, is_on in self.commitment.items():
            maxima_mw[unit_id] = maxima_mw.get(unit_id, math.inf) if is_on[step] else OFF_MW
        return maxima_mw

    def draws(self, step: int) -> dict[str, list[float]]:
        """The MW and the Mvar that each of `drawing_unit_ids` gives into the grid unless shed."""
        if not self.drawing_unit_ids:
            return {}
        p_and_q_by_unit = self._draws.outputs(step).T.tolist()
        return dict(zip(self.drawing_unit_ids, p_and_q_by_unit, strict=True))

    def figures(self, step: int) -> dict[str, dict[str, float]]:
        """What the series that the cost table names give, by that table's column and by unit."""
        return {
            name: dict(zip(by_unit.unit_ids, by_unit.values[step].tolist(), strict=True))
            for name, by_unit in self._named.items()
        }

    def drawn_mw(self) -> Floats:
        """What each of `drawing_unit_ids` takes unless it is shed, by step and unit."""
        return -np.array([self._draws.outputs(step)[_ACTIVE] for step in range(self.steps)])

    def course_mw(self, name: str) -> Floats:
        """An element's output, or a unit's maximum, at every step and without the load steps."""
        if rule := self._rules_of_maxima.get(name):
            return rule.p_mw * self.course.series[:, rule.p_column]
        element = self.element_ids.index(name)
        column = self.course.column[_ACTIVE, element]
        return self.course.size[_ACTIVE, element] * self.course.series[:, column]


def _directions(rule: PowerRule, series: Floats) -> _Directions:
    """Whether an element that follows this rule ever gives power, and whether it ever draws any."""
    output_mw = rule.p_mw * series[:, rule.p_column]
    negligible_mw = _NEGLIGIBLE_SHARE * abs(output_mw).max()
    return _Directions(
        gives=bool(output_mw.max() > negligible_mw), draws=bool(output_mw.min() < -negligible_mw)
    )


def _with_sign_of_limit(
    rule: PowerRule, series: Floats, unit: Unit, element: Element, is_dispatched: bool
) -> PowerRule:
    """A unit's rule, with its sign changed if the series is written with the opposite one.

    Files differ in the sign that they use for a store, and for a load that stands in the net as a
    generator or as storage. A series of one sign is then the most that the store gives, or the most
    that the load draws.
    """
    files_differ = not element.is_load and (unit.is_load or element.table == "storage")
    if not files_differ or rule.is_from_net or unit.is_fixed or not rule.has_p_series:
        return rule
    gives, draws = _directions(rule, series)

    if not unit.is_load:
        # A series of both signs is the store's own output, whose sign is meant as it stands.
        is_most_that_it_gives = is_dispatched and draws and not gives
        return replace(rule, p_mw=-rule.p_mw) if is_most_that_it_gives else rule
    if gives and draws:
        raise InputError(
            f"The series for {unit.label} has positive and negative values, but for this unit it "
            "is the most that it draws. Give values of one sign. To have it keep to the series, "
            "leave out its cost and its row in the cost table."
        )
    if gives:
        q_mvar = -rule.q_mvar if rule.has_q_series else rule.q_mvar
        return replace(rule, p_mw=-rule.p_mw, q_mvar=q_mvar)
    return rule


def _find_two_way_stores(
    system: PowerSystem, series: Floats, unit_rules: dict[str, PowerRule]
) -> list[str]:
    """The stores whose series both charges and discharges, and that follow no profile."""
    store_ids = []
    for unit, element in zip(system.units, system.elements, strict=True):
        rule = unit_rules.get(unit.id)
        if element.table != "storage" or unit.follows_profile or not (rule and rule.has_p_series):
            continue
        gives, draws = _directions(rule, series)
        if gives and draws:
            store_ids.append(unit.id)
    return store_ids


def _undispatched_outputs(
    system: PowerSystem, rules: dict[str, PowerRule], rules_of_maxima: dict[str, PowerRule]
) -> tuple[dict[str, Element], list[PowerRule]]:
    """The elements in service whose output is set by the schedule, and the rule of each.

    A unit with a series of Q is among them for its Q alone, since its Q is not dispatched.
    """
    unit_ids = {unit.id for unit in system.units}
    in_service = {
        element_id: element
        for element_id, element in elements_of(system.net).items()
        if element.in_service
    }
    elements = {}
    output_rules = []
    for element_id, element in in_service.items():
        if element_id not in unit_ids:
            elements[element_id] = element
            output_rules.append(rules.get(element_id, PowerRule.constant(element)))
    for unit_id, rule in rules_of_maxima.items():
        if unit_id in in_service and rule.has_q_series:
            elements[unit_id] = replace(in_service[unit_id], own_p_mw=0.0)
            output_rules.append(replace(rule, p_mw=0.0))
    return elements, output_rules


def _course_of_draws(
    system: PowerSystem, series: Floats, unit_rules: dict[str, PowerRule]
) -> PrescribedPowers:
    """The draws of the loads among the units that have a series, or that draw their own power."""
    loads = {
        unit.id: element
        for unit, element in zip(system.units, system.elements, strict=True)
        if unit.is_load and (unit.id in unit_rules or unit.follows_profile)
    }
    rules = [unit_rules.get(unit_id, PowerRule.constant(load)) for unit_id, load in loads.items()]
    no_bounds = np.multiply.outer([-np.inf, np.inf], np.ones((2, len(loads))))
    takes_load_steps = [load.table != "storage" for load in loads.values()]
    return _course(series, loads, rules, no_bounds, takes_load_steps)


def _course(
    series: Floats,
    elements: dict[str, Element],
    rules: Sequence[PowerRule],
    bounds: Floats,
    takes_load_steps: Sequence[bool],
) -> PrescribedPowers:
    """Packs the elements and their rules into `PrescribedPowers`, without load steps."""
    columns = []
    for rule in rules:
        q_column = rule.p_column if rule.q_column is None else rule.q_column
        columns.append([rule.p_column, q_column])
    sizes = [[rule.p_mw, rule.q_mvar] for rule in rules]
    return PrescribedPowers(
        ids=np.array(list(elements), dtype=str),
        series=series,
        column=np.array(columns, int).reshape(-1, 2).T,
        size=np.array(sizes).reshape(-1, 2).T,
        bounds=bounds,
        is_load=np.array(takes_load_steps, dtype=bool),
        bus=np.array([element.bus for element in elements.values()], dtype=np.int64),
        load_steps=np.zeros((0, _LOAD_STEP_COLUMNS)),
    )
