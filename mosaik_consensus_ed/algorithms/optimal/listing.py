"""Lists the variables of one layer from the local view, as an attempt starts.

They stand in this order:

    segments   One for each cost segment of the bus's units. It counts from the unit's *origin*, its
               output nearest to zero.
    levels     One for each temporal row.
    sums       One for each system row, which is the sum over all units and has the row's limit. It
               is on only at the coordinator. Every other agent adds just its own units' terms.
    reactive   The Q of each unit that has unit bounds, and then that of the rest of the bus.
    elastic    Q both ways at a held voltage with limits, and P both ways at an anchor, such as a
               slack. Their price is above all others, so that there is always a solution.

Each gets its a, c, q and t of the problem in `__init__.py`. At a warm start, a variable
keeps the value that it had.

`me` is the agent's memory, and `bus` its *local view*: what it knows of its own bus, units and
branches. A *layer* is what the agent keeps for one interval of the horizon, and layer 0 is the
present. An *attempt* is one run of the iteration, from a *warm* start at the last solution or from
a *cold* one. The *coordinator* is the elected agent at the root of the agents' tree.

A *segment* is a piece of a unit's cost between two kinks. A *temporal row* is a constraint that
defines a *level*, such as a store's energy, from one unit's outputs in successive intervals. A
*system row* limits a sum over all units, such as their emissions. A *unit bound* ties a unit's
reactive power Q to its active power P. An *anchor* is a bus that takes up any imbalance. A bound's
*reach* is the size of a slack s that is comfortably inside it. The *throughput* is the size of the
power that flows in the grid.
"""

import numpy as np

from ...agents.compiled import Record, compiled, inlined
from ...agents.on_demand import on_demand
from ...problem import penalties
from ...protocols import tree
from . import bounds, course, forecasts, variables
from .directions import holds_energy, with_losses
from .forecasts import level_bound
from .layers import bound_of_variable, equation_at, layer_of, variable_at
from .state import MOST_TERMS, NEXT_LAYER, THIS_LAYER, UPPER

# A bound's first dual is at most this share of its penalty, so that the excess's dual is positive.
_MOST_DUAL_SHARE = 0.999
# A bound that is further away than this share of its reach is taken not to bind.
_LOOSE_SHARE = 1e-3
# What is left of the bus's range of Q, once its units' own ranges are taken off, is only rounding
# if it is below this share of that range. It then gets no variable.
_ROUNDING_SHARE = 1e-12
# The size of a system row's sum is its limit. As that may be 0, it is at least this share of the
# throughput.
_LEAST_SUM_SHARE = 0.01


@compiled
def _range_mw(me: Record, bus: Record, unit: int) -> tuple[float, float, float]:
    """A unit's lowest output, its origin and its highest, within any direction that it has.

    A store with a *direction* may only charge, or only discharge.
    """
    low, high = forecasts.range_mw(bus, unit, me.layer)
    origin = min(max(0.0, low), high)
    for row in range(me.temporal_row_count):
        if bus.temporal_rows[row].unit == unit and holds_energy(bus.temporal_rows[row]):
            direction = equation_at(me, bus, row).direction
            if direction > 0:
                low = origin
            elif direction < 0:
                high = origin
    return low, origin, high


@compiled
def _add(me: Record, bus: Record, gives: complex, low: float, high: float, price: float) -> Record:
    """Add a variable with a linear cost and no terms to the layer, and return it."""
    layer = layer_of(me, bus)
    variable = variable_at(me, bus, layer.variable_count)
    layer.variable_count += 1
    variable.gives = gives
    variable.low = low
    variable.high = high
    variable.price = price
    variable.is_on = low < high
    variable.is_tied = False
    variable.term_count = 0
    variable.retained = 0.0
    variable.rise = 0.0
    variable.origin = 0.0
    return variable


@inlined
def _add_term(me: Record, variable: Record, row: int, which_layer: int, term: float) -> None:
    """Give a variable a term in a row's equation, unless that is of a layer past the plan's end."""
    if me.layer + which_layer >= me.plan[0].layers:
        return
    if variable.term_count == MOST_TERMS:
        raise ValueError("a unit has terms in more rows than MOST_TERMS allows")
    variable.term_codes[variable.term_count] = variables.term_code(row, which_layer)
    variable.terms[variable.term_count] = term
    variable.term_count += 1


@compiled
def _add_segment(me: Record, bus: Record, segment_number: int, is_warm: bool) -> None:
    """Add the variable of a cost segment, with its terms in its unit's rows."""
    broadcast = me.broadcasts[0]
    segment = bus.cost_segments[segment_number]
    unit = bus.units[segment.unit]
    unit_low, unit_origin, unit_high = _range_mw(me, bus, segment.unit)
    low = min(max(segment.from_mw, unit_low), unit_high)
    high = min(max(segment.to_mw, unit_low), unit_high)
    linear, quadratic = forecasts.coefficients(bus, segment.unit, me.layer)
    slope = linear + forecasts.added_slope(bus, segment_number, me.layer)
    gives = forecasts.gives(bus, segment.unit, me.layer)
    position = layer_of(me, bus).variable_count
    variable = _add(me, bus, gives, low, high, slope / broadcast.typical_price)
    variable.rise = 2 * quadratic / broadcast.typical_price
    variable.origin = min(max(unit_origin, low), high)
    if not is_warm:
        variable.value = unit.setpoint_mw
    elif not me.temporal_row_count:
        # A unit that was at its maximum most likely follows it.
        upper = bound_of_variable(me, bus, position, UPPER)
        if upper.is_on and -upper.value < broadcast.snap_mw:
            variable.value = high
    sign = 1.0 if segment.from_mw >= 0 else -1.0
    for row_number in range(me.temporal_row_count):
        row = bus.temporal_rows[row_number]
        if row.unit != segment.unit:
            continue
        if holds_energy(row):
            variable.price += sign * penalties.WEAR
        if row.per_mw_before:
            _add_term(me, variable, row_number, NEXT_LAYER, row.per_mw_before)
        in_interval = level_bound(bus, row_number, me.layer)
        if in_interval.applies or broadcast.keeps_course:
            per_mw = row.per_mw * sign * with_losses(in_interval, sign)
            _add_term(me, variable, row_number, THIS_LAYER, per_mw)
    for number in range(len(bus.system_terms)):
        term = bus.system_terms[number]
        if term.unit == segment.unit:
            per_mw, knee_mw, _ = forecasts.system_term(bus, number, me.layer)
            if segment.to_mw <= knee_mw:
                per_mw = 0.0
            _add_term(me, variable, me.temporal_row_count + term.row, THIS_LAYER, per_mw)


@on_demand
def _hold_to_course(me: Record, bus: Record, row_number: int, variable: Record) -> None:
    """Give a temporal row's level its cost and its range in an interval between two plans."""
    row = bus.temporal_rows[row_number]
    equation = equation_at(me, bus, row_number)
    held = course.held_level(
        row,
        level_bound(bus, row_number, 0),
        forecasts.range_mw(bus, row.unit, 0),
        bus.units[row.unit].linear,
        course.Course(equation.course_level, equation.course_worth, me.planned_price_scale),
    )
    variable.price = held.linear / me.broadcasts[0].typical_price
    variable.rise = held.rise / me.broadcasts[0].typical_price
    variable.low = held.low
    variable.high = held.high
    equation.penalty_below = held.penalty_below
    if not holds_energy(row):  # in the plan, this level was the change of the output
        variable.value = row.per_mw * planned_mw(me, bus, row.unit)
        equation.multipliers[THIS_LAYER] = -variable.price - variable.rise * variable.value


@on_demand
def _add_level(me: Record, bus: Record, row_number: int, is_warm: bool) -> None:
    """Add the variable of a temporal row's level at the layer's end, and the row's constants."""
    row = bus.temporal_rows[row_number]
    allowed = level_bound(bus, row_number, me.layer)
    variable = _add(me, bus, 0j, allowed.low, allowed.high, 0.0)
    keeps_course = me.broadcasts[0].keeps_course
    variable.is_on = allowed.applies or keeps_course
    if holds_energy(row) and me.layer + 1 < me.plan[0].layers:
        variable.retained = level_bound(bus, row_number, me.layer + 1).retention
    _add_term(me, variable, row_number, THIS_LAYER, -1.0)

    equation = equation_at(me, bus, row_number)
    _, origin, _ = _range_mw(me, bus, row.unit)
    retained = 0.0 if me.layer else row.retention * row.initial_level
    constant = retained + row.per_mw * with_losses(allowed, origin) + allowed.added
    equation.constants[THIS_LAYER] = constant if variable.is_on else 0.0
    equation.constants[NEXT_LAYER] = row.per_mw_before * origin
    equation.penalty_below = allowed.penalty_below
    if not is_warm:
        variable.value = row.initial_level
        equation.direction = 0.0
        # Stored energy is first taken to be worth the typical price.
        multiplier = 1.0 if holds_energy(row) else 0.0
        equation.multipliers[THIS_LAYER] = multiplier
        equation.multipliers[NEXT_LAYER] = multiplier
    if keeps_course:
        _hold_to_course(me, bus, row_number, variable)


@on_demand
def _add_sum(me: Record, bus: Record, system_row: int, is_warm: bool) -> None:
    """Add the variable of a system row's sum, and what the units add to it at their origin."""
    row_number = me.temporal_row_count + system_row
    most = bus.system_rows[system_row].most
    variable = _add(me, bus, 0j, -np.inf, most, 0.0)
    variable.is_on = tree.is_root(bus)
    _add_term(me, variable, row_number, THIS_LAYER, -1.0)

    equation = equation_at(me, bus, row_number)
    demand_mw = me.demand_mw + (me.fixed - layer_of(me, bus).fixed).real
    equation.constants[THIS_LAYER] = bus.system_rows[system_row].per_demand_mw * demand_mw
    for number in range(len(bus.system_terms)):
        term = bus.system_terms[number]
        if term.row == system_row:
            _, origin, _ = _range_mw(me, bus, term.unit)
            per_mw, knee_mw, allowance = forecasts.system_term(bus, number, me.layer)
            equation.constants[THIS_LAYER] += per_mw * max(origin - knee_mw, 0.0) - allowance
    if not is_warm:
        variable.value = most
        equation.multipliers[THIS_LAYER] = 0.0


@compiled
def _add_reactive_power(me: Record, bus: Record, is_warm: bool) -> None:
    """Add a variable for the Q of each unit that has unit bounds, and one for all the rest."""
    layer = layer_of(me, bus)
    rest_low = bus.min_mvar
    rest_high = bus.max_mvar
    rest_mvar = layer.planned_mvar
    for number in range(me.unit_bound_count):
        bound = bus.unit_bounds[number]
        if number > 0 and bound.unit == bus.unit_bounds[number - 1].unit:
            continue
        variable = _add(me, bus, 1j, bound.min_mvar, bound.max_mvar, 0.0)
        variable.is_tied = True
        if not is_warm:
            variable.value = 0.0
        rest_low -= variable.low
        rest_high -= variable.high
        rest_mvar -= variable.value
        for segment in range(me.segment_count):
            if bus.cost_segments[segment].unit == bound.unit:
                variable_at(me, bus, segment).is_tied = True
    has_room = rest_high - rest_low > _ROUNDING_SHARE * (bus.max_mvar - bus.min_mvar)
    # Unlimited Q needs no variable. Its price is pinned at 0 instead.
    layer.base_mvar = 0.0 if has_room or rest_high == np.inf else rest_low
    if bus.has_voltages and has_room:
        variable = _add(me, bus, 1j, rest_low, rest_high, 0.0)
        variable.value = rest_mvar


@inlined
def _add_elastic(me: Record, bus: Record) -> None:
    """Add the variables for the Q and the P that no unit can give or take."""
    holds_with_limits = bus.has_voltages and bus.holds_voltage and bus.max_mvar < np.inf
    for sign in (1.0, -1.0):
        if holds_with_limits:
            price = bounds.penalty(me, penalties.REACTIVE_PENALTY, penalties.LATER_PENALTY)
            variable = _add(me, bus, sign * 1j, 0.0, np.inf, price)
            variable.value = 0.0
        if me.is_anchor:
            later = penalties.LATER_IMBALANCE_PENALTY
            price = bounds.penalty(me, penalties.IMBALANCE_PENALTY, later)
            variable = _add(me, bus, sign + 0j, 0.0, np.inf, price)
            variable.value = sign * layer_of(me, bus).elastic_mw


@compiled
def _start_bounds(me: Record, bus: Record, number: int, is_warm: bool) -> None:
    """Bring a variable within its range, and start its two bounds.

    Each bound's dual starts from the reduced cost that presses on it. A unit's range is hard.
    """
    broadcast = me.broadcasts[0]
    variable = variable_at(me, bus, number)
    is_elastic = variable.high == np.inf
    width = variable.high - variable.low
    penalty_below = np.inf
    penalty_above = np.inf
    row = number - me.segment_count
    if 0 <= row < me.temporal_row_count:
        width = max(bus.temporal_rows[row].high - bus.temporal_rows[row].low, broadcast.snap_mw)
        penalty_below = broadcast.top_price * equation_at(me, bus, row).penalty_below
        penalty_above = broadcast.top_price * penalties.LEVEL_PENALTY
    elif 0 <= row < me.row_count:
        width = max(abs(variable.high), _LEAST_SUM_SHARE * broadcast.throughput_mw)
        penalty_above = bounds.raisable_penalty(me, penalties.SYSTEM_ROW_PENALTY)
    reach = min(width, broadcast.throughput_mw) / 4
    margin = 0.0 if is_warm or is_elastic else min(reach, (variable.high - variable.low) / 2)
    variable.value = min(max(variable.value, variable.low + margin), variable.high - margin)
    if not (is_warm and variable.is_tied):
        variable.pressure = 0.0
    reduced_cost = variables.reduced_cost(me, bus, variable)
    for side in range(2):
        bound = bound_of_variable(me, bus, number, side)
        bound.is_on = False
        bound.penalty = penalty_above if side == UPPER else penalty_below
        bound.reach = reach
        value = variable.value - variable.high if side == UPPER else variable.low - variable.value
        if not (variable.is_on and value > -np.inf):
            continue
        # Adding 0 turns −0 into 0, so that a division by it gives a positive infinity.
        pressing = max(-bounds.sign_of(side) * reduced_cost, 0.0) + 0.0
        bound.dual = min(pressing, _MOST_DUAL_SHARE * bound.penalty)
        if is_warm and -value > _LOOSE_SHARE * reach:
            bound.dual = min(bound.dual, broadcast.barrier / -value)
        bound.excess_dual = bound.penalty - bound.dual
        bounds.start(bound, broadcast, value, is_warm or is_elastic)


@compiled
def start(me: Record, bus: Record, is_warm: bool) -> None:
    """List all variables of the selected layer, and start their bounds."""
    layer = layer_of(me, bus)
    layer.variable_count = 0
    layer.base_mw = 0.0
    layer.base_power = 0j
    if not is_warm:
        layer.planned_mvar = 0.0
        layer.elastic_mw = 0.0
    for unit in range(len(bus.units)):
        _, origin, _ = _range_mw(me, bus, unit)
        layer.base_mw += origin
        layer.base_power += origin * forecasts.gives(bus, unit, me.layer)
    for segment in range(me.segment_count):
        _add_segment(me, bus, segment, is_warm)
    for row in range(me.temporal_row_count):
        _add_level(me, bus, row, is_warm)
    for row in range(len(bus.system_rows)):
        _add_sum(me, bus, row, is_warm)
    _add_reactive_power(me, bus, is_warm)
    _add_elastic(me, bus)
    for number in range(layer.variable_count):
        _start_bounds(me, bus, number, is_warm)


@compiled
def planned_mw(me: Record, bus: Record, unit: int) -> float:
    """A unit's output at the present iterate, in the selected layer."""
    _, p_mw, _ = _range_mw(me, bus, unit)
    for segment in range(me.segment_count):
        if bus.cost_segments[segment].unit == unit:
            variable = variable_at(me, bus, segment)
            p_mw += variable.value - variable.origin
    return p_mw


@compiled
def setpoint_mw(me: Record, bus: Record, unit: int) -> float:
    """A unit's planned output in the selected layer, brought within its range."""
    low, _, high = _range_mw(me, bus, unit)
    return min(max(planned_mw(me, bus, unit), low), high)
