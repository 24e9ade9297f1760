"""The choice of which of a net's elements are units, with warnings for costs that go unused.

A *net* is a grid as pandapower holds it. An *element* is a row of the net that gives or draws
power. It is a *unit*, whose output the dispatch chooses, if a user's cost table names it, or if it
has a cost in the net and is controllable or a slack. Every other element counts as demand. `units`
makes each single unit.

A *cost table* is the user's table of costs and limits, unless it is called the net's own: those are
`poly_cost` and `pwl_cost`. An island is *dark* if it has no slack.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from ...model.errors import InputError, listing, warn
from ...model.units import Cost, Unit
from ...model.wording import as_typed
from .circuit import Circuit
from .cost_table import CostRow
from .default_costs import how_to_give
from .elements import DIRECTION, Element, elements_of
from .net_costs import net_costs_by_id, prices_active_power, prices_reactive_power
from .row_matching import match_rows_to_units
from .tables import HAS_NO_GRID, Net, TableRow, slack_elements
from .units import dispatched_unit, reactive_only_unit, with_capability_curve


@dataclass(frozen=True)
class _Candidate:
    """An element at a bus in service, with all that decides whether it is a unit."""

    id: str
    element: Element
    net_costs: list[TableRow]
    """Its rows in the net's own cost tables."""
    rows: list[CostRow]
    """Its rows in the user's cost tables."""
    is_slack: bool
    is_live: bool
    """Whether it is in service, in an island that has power."""

    @property
    def has_net_cost(self) -> bool:
        return any(prices_active_power(row) for row in self.net_costs)

    @property
    def is_dispatched(self) -> bool:
        """Whether the dispatch is to choose the element's active power."""
        if self.rows:
            return True
        return self.has_net_cost and (self.element.controllable or self.is_slack)

    @property
    def balances_grid(self) -> bool:
        """Whether the element is in service as a slack, or as a gen that was an external grid."""
        return self.element.in_service and (self.is_slack or self.id.startswith("ext_grid"))

    @property
    def looks_like_a_unit(self) -> bool:
        """Whether the net gives the element a cost, or lets it be controlled at other than 0 MW."""
        element = self.element
        is_pinned_to_zero = element.min_p_mw == element.max_p_mw == element.own_p_mw == 0
        return self.has_net_cost or (element.controllable and not is_pinned_to_zero)


def units_of(
    net: Net, circuit: Circuit, rows: Sequence[CostRow], reactive: bool
) -> tuple[list[Unit], list[Element]]:
    """Return the units of a net and the user's cost rows, and their elements in the same order.

    With `reactive`, capability curves hold, and an element that can give reactive power is a unit
    even if it has no cost.
    """
    elements = _possible_units(net)
    net_costs = net_costs_by_id(net)
    rows_by_unit = match_rows_to_units(rows, elements, net)
    if not net_costs and not rows:
        raise InputError(f"The grid has no costs. {how_to_give(net)}")

    units: dict[str, Unit] = {}
    passed_over_ids = []
    for candidate in _candidates(net, circuit, elements, net_costs, rows_by_unit):
        element = candidate.element
        unit = None
        if candidate.is_dispatched:
            unit = _unit_if_fit(net, candidate, reactive)
        elif candidate.is_slack and _feeds_nothing(circuit, element.bus):
            unit = Unit(
                candidate.id, element.bus, Cost(), min_p_mw=0.0, max_p_mw=0.0, name=element.name
            )
        elif candidate.balances_grid:
            remedy = how_to_give(net, candidate.id)
            raise InputError(f"{candidate.id} balances the grid, so it needs a cost. {remedy}")
        elif candidate.is_live:
            if candidate.looks_like_a_unit:
                passed_over_ids.append(candidate.id)
            if reactive:
                unit = reactive_only_unit(candidate.id, net, element)
        if unit is not None:
            units[candidate.id] = unit

    _warn_of_unused_costs(net_costs, units, elements)
    _warn_of_passed_over(passed_over_ids, units)
    units_with_rows = [units[unit_id] for unit_id in rows_by_unit if unit_id in units]
    _warn_of_loads_that_give(units_with_rows, elements)
    return list(units.values()), [elements[unit_id] for unit_id in units]


def _possible_units(net: Net) -> dict[str, Element]:
    """Return the elements, by id, of the tables that can hold units."""
    if net.get(HAS_NO_GRID):
        return {}
    return {
        element_id: element
        for element_id, element in elements_of(net).items()
        if element.table in DIRECTION
    }


def _candidates(
    net: Net,
    circuit: Circuit,
    elements: dict[str, Element],
    net_costs: dict[str, list[TableRow]],
    rows_by_unit: dict[str, list[CostRow]],
) -> list[_Candidate]:
    """Gather what is known of each element whose bus is in service."""
    grid = circuit.grid
    slacks = slack_elements(net)
    return [
        _Candidate(
            id=element_id,
            element=element,
            net_costs=net_costs.get(element_id, []),
            rows=rows_by_unit.get(element_id, []),
            is_slack=element.row_key in slacks,
            is_live=element.in_service and grid.energised[grid.node_of_bus[element.bus]],
        )
        for element_id, element in elements.items()
        if element.bus in grid.node_of_bus
    ]


def _unit_if_fit(net: Net, candidate: _Candidate, reactive: bool) -> Unit | None:
    """Return a dispatched element's unit, or None if its data are faulty but do not matter.

    Faulty data do not matter on an element that is off or dark, and that no cost table names.
    """
    element = candidate.element
    try:
        unit = dispatched_unit(candidate.id, net, element, candidate.net_costs, candidate.rows)
        if reactive:
            stated_columns = {title for row in candidate.rows for title in row.values}
            unit = with_capability_curve(unit, net, element, stated_columns)
    except InputError:
        if candidate.is_live or candidate.rows:
            raise
        return None
    return unit


def _feeds_nothing(circuit: Circuit, bus: int) -> bool:
    """Return whether a bus has no demand, shunt or branch, so that a slack there is idle."""
    grid = circuit.grid
    node = grid.node_of_bus[bus]
    return not (circuit.injection[node] or grid.shunt[node] or (grid.end_node == node).any())


def _warn_of_unused_costs(
    net_costs: dict[str, list[TableRow]], units: dict[str, Unit], elements: dict[str, Element]
) -> None:
    """Warn of the net's costs for reactive power, and of its costs for unknown elements."""
    with_reactive_cost = [
        unit_id
        for unit_id in units
        if any(prices_reactive_power(row) for row in net_costs.get(unit_id, []))
    ]
    if with_reactive_cost:
        warn(
            f"The reactive power costs of {listing(with_reactive_cost)} are left out: only active "
            "power has a cost."
        )
    unknown_ids = [
        element_id
        for element_id in net_costs
        if element_id not in elements and not element_id.startswith("dcline")
    ]
    if unknown_ids:
        warn(f"The costs for {listing(unknown_ids)} are left out, as the grid has no such unit.")


def _warn_of_passed_over(passed_over_ids: list[str], units: dict[str, Unit]) -> None:
    """Warn of the elements that look like units, but whose active power is not dispatched."""
    if not passed_over_ids:
        return
    message = (
        f"Not dispatched, and not counted in the cost: {listing(passed_over_ids)}. A unit is "
        "dispatched if it is controllable and has a cost, which may be 0, or has a row in "
        f"{as_typed('costs')}."
    )
    if any(element_id in units for element_id in passed_over_ids):
        message += " Only reactive power is dispatched without one."
    warn(message)


def _warn_of_loads_that_give(units_with_rows: list[Unit], elements: dict[str, Element]) -> None:
    """Warn of the loads that a cost table lets give power, though the net does not.

    A net's limits for a load count its draw, but a cost table's count into the grid. So the user
    has probably got the sign wrong.
    """
    labels = []
    for unit in units_with_rows:
        element = elements[unit.id]
        if element.is_load and unit.max_p_mw > 0 and not element.max_p_mw > 0:
            labels.append(unit.label)
    if labels:
        warn(
            f"The cost table lets {listing(labels)} give power, as its limits count into the grid. "
            "For a load that draws up to 1 MW, give min_p_mw = -1 and max_p_mw = 0."
        )
