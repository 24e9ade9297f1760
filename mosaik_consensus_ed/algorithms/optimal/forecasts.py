"""What holds for an agent's units in one interval of a plan, looked up in its local view.

The present interval's figures lie in one table, and the forecasts in another. A *layer* is an
interval of the plan, and layer 0 is the present. `bus` is the agent's *local view*: what it knows
of its own bus, units and branches. A *segment* is a piece of a unit's cost between two kinks. A
*temporal row* defines a *level*, such as a store's energy, from one unit's outputs in successive
intervals. A *system row* limits a sum over all units.
"""

from ...agents.compiled import Record, compiled, inlined


@inlined
def _later(bus: Record, item: int, layer: int) -> int:
    """The place of an item's forecast for a layer after the first, in a table of such items."""
    return item * len(bus.later_demand) + layer - 1


@compiled
def range_mw(bus: Record, unit: int, layer: int) -> tuple[float, float]:
    """A unit's least and most output."""
    if layer == 0:
        return bus.units[unit].min_mw, bus.units[unit].max_mw
    later = bus.later_units[_later(bus, unit, layer)]
    return later.min_mw, later.max_mw


@compiled
def coefficients(bus: Record, unit: int, layer: int) -> tuple[float, float]:
    """The linear and the quadratic coefficient of a unit's cost."""
    if layer == 0:
        return bus.units[unit].linear, bus.units[unit].quadratic
    later = bus.later_units[_later(bus, unit, layer)]
    return later.linear, later.quadratic


@compiled
def gives(bus: Record, unit: int, layer: int) -> complex:
    """The P and Q that the bus gains for a MW more of a unit's output."""
    if layer == 0 or not (bus._flows_matter and bus.has_voltages):
        return bus.units[unit].gives
    return bus.units[unit].gives + 1j * bus.later_units[_later(bus, unit, layer)].more_mvar_per_mw


@inlined
def added_slope(bus: Record, segment: int, layer: int) -> float:
    """What the kinks below a segment add to its unit's linear cost."""
    if layer == 0:
        return bus.cost_segments[segment].added_slope
    return bus.later_segments[_later(bus, segment, layer)].added_slope


@compiled
def system_term(bus: Record, term: int, layer: int) -> tuple[float, float, float]:
    """The `per_mw`, the knee and the allowance of the term at this place in `bus.system_terms`."""
    if layer == 0:
        now = bus.system_terms[term]
        return now.per_mw, now.knee_mw, now.allowance
    later = bus.later_terms[_later(bus, term, layer)]
    return later.per_mw, later.knee_mw, later.allowance


@inlined
def level_bound(bus: Record, row: int, layer: int) -> Record:
    """The range of a temporal row's level, and the row's figures that change with the interval."""
    return bus.level_bounds[row * (1 + len(bus.later_demand)) + layer]
