"""An agent's plan over several intervals: how it moves on with time, and its stores' directions.

A *plan* is the dispatch of the present interval and of any later ones within the horizon. It has a
*layer* of the agent's memory for each interval, and layer 0 is the present. The layers lie in a
ring buffer, so that as time passes the layers that are still to come stay where they are, and are a
warm start for the next plan. With `replan_every`, the intervals between two whole plans are solved
in layer 0 alone, and *keep the course* of the last plan, as in `course.py`.

A store's *direction* says whether it may only charge or only discharge. A *temporal row* is a
constraint that defines a *level*, such as a store's energy, from one unit's outputs in successive
intervals. Its multiplier is ν. An *attempt* is one run of the iteration, from a *warm* start at the
last solution or from a *cold* one. `me` is the agent's memory, and `bus` its *local view*: what it
knows of its own bus, units and branches. `me.plan` is the layout of the layers and of the
elimination.
"""

import numpy as np

from ...agents.compiled import Record, compiled, inlined
from ...agents.on_demand import on_demand
from . import course, directions, forecasts, listing
from .directions import INTERVAL_NUMBERS, holds_energy, with_losses
from .layers import equation_at, layer_of, own_point, repeat_layer, select, variable_at
from .state import NEXT_LAYER, PRICE, THIS_LAYER


@compiled
def scratch_numbers(me: Record, bus: Record) -> int:
    """The length of the workspace that `fix_directions` needs after the layers."""
    return bus.horizon * INTERVAL_NUMBERS if me.temporal_row_count else 0


@inlined
def _take_interval(me: Record, bus: Record) -> None:
    me.interval = bus._interval
    me.layers_ahead = 1 + len(bus.later_demand)


@inlined
def begin(me: Record, bus: Record) -> None:
    """Start from the present interval, with no earlier plan."""
    _take_interval(me, bus)
    me.planned_until = 0


@compiled
def move_on(me: Record, bus: Record) -> None:
    """Drop the layers of the intervals that are past. Each new one starts as the one before it."""
    past = min(bus._interval - me.interval, me.layers_ahead - 1)
    kept = me.layers_ahead - past
    me.first_slot = (me.first_slot + past) % me.plan[0].most_layers
    _take_interval(me, bus)
    for layer in range(kept, me.layers_ahead):
        repeat_layer(me, bus, layer)


@inlined
def may_keep_course(me: Record, bus: Record) -> bool:
    """Whether no whole plan is due in this interval, and the last one has covered it."""
    is_due = me.interval % bus._replan_every == 0 or me.layers_ahead == 1
    return not is_due and me.planned_from < me.interval < me.planned_until


@inlined
def new_intervals(me: Record) -> int:
    """How many intervals a whole plan now covers beyond the end of the last one."""
    return min(me.interval + me.layers_ahead - me.planned_until, me.layers_ahead)


@inlined
def cover(me: Record) -> None:
    """Have the next attempt cover all intervals ahead or only the present, by the broadcast."""
    if me.broadcasts[0].keeps_course:
        me.plan[0].layers = 1
    else:
        me.plan[0].layers = me.layers_ahead
        me.planned_until = 0


@on_demand
def _note_course(me: Record, bus: Record, row_number: int) -> None:
    """Keep a temporal row's level in the selected layer, and what that is worth later."""
    row = bus.temporal_rows[row_number]
    equation = equation_at(me, bus, row_number)
    level = variable_at(me, bus, me.segment_count + row_number)
    per_level = level.retained + row.per_mw_before / row.per_mw
    worth = equation.multipliers[NEXT_LAYER] * per_level
    if holds_energy(row):
        equation.course_level = level.value
        if me.layer == me.plan[0].layers - 1:  # it is worth what its final energy has cost
            worth = equation.multipliers[THIS_LAYER]
    else:
        equation.course_level = row.per_mw * listing.planned_mw(me, bus, row.unit)
    equation.course_worth = worth * me.broadcasts[0].typical_price


@compiled
def conclude(me: Record, bus: Record) -> None:
    """If a whole plan has been solved, keep its course for the intervals before the next one."""
    if me.broadcasts[0].keeps_course:
        return
    me.planned_from = me.interval
    me.planned_until = me.interval + me.plan[0].layers
    if bus._replan_every == 1:
        return
    highest_price = 0.0
    for layer in range(me.plan[0].layers):
        select(me, layer)
        highest_price = max(highest_price, abs(own_point(me, bus).unknowns[PRICE]))
    scale = course.price_scale(highest_price, me.broadcasts[0].top_price)
    me.planned_price_scale = scale * me.broadcasts[0].typical_price
    for layer in range(1, min(me.plan[0].layers, bus._replan_every)):
        select(me, layer)
        for row in range(me.temporal_row_count):
            _note_course(me, bus, row)


@compiled
def prepare(me: Record, bus: Record, keeps_directions: bool) -> None:
    """As an attempt starts, give each layer its fixed injection, and the next layer's ν."""
    for layer in range(me.plan[0].layers):
        select(me, layer)
        fixed = me.fixed
        if layer:
            later = bus.later_demand[layer - 1]
            more_mw = later.demand_mw - me.demand_mw
            if np.isnan(more_mw):  # the demand is expected to stay
                more_mw = 0.0
            fixed -= complex(more_mw, later.more_mvar)
        layer_of(me, bus).fixed = fixed
    for row in range(me.temporal_row_count):
        next_multiplier = 0.0
        for layer in range(me.plan[0].layers - 1, -1, -1):
            select(me, layer)
            equation = equation_at(me, bus, row)
            equation.multipliers[NEXT_LAYER] = next_multiplier
            next_multiplier = equation.multipliers[THIS_LAYER]
            if not keeps_directions:
                equation.direction = 0.0


@compiled
def _outcome(me: Record, bus: Record, row_number: int) -> tuple[float, float, float]:
    """A store's output in the selected layer, what it loses by going both ways, and its margin.

    The margin is what one more MW would earn, in the user's money.
    """
    unit = bus.temporal_rows[row_number].unit
    in_interval = forecasts.level_bound(bus, row_number, me.layer)
    p_mw = 0.0
    drawn_mw = 0.0
    for segment in range(me.segment_count):
        if bus.cost_segments[segment].unit == unit:
            variable = variable_at(me, bus, segment)
            segment_mw = variable.value - variable.origin
            p_mw += segment_mw
            drawn_mw += with_losses(in_interval, segment_mw)
    price = own_point(me, bus).unknowns[PRICE] * me.broadcasts[0].typical_price
    linear, _ = forecasts.coefficients(bus, unit, me.layer)
    return p_mw, drawn_mw - with_losses(in_interval, p_mw), price - linear


@on_demand
def count_unfixed(me: Record, bus: Record, row_number: int, errors: Record) -> None:
    """Count a temporal row among the errors, if its store needs a new direction in this layer."""
    row = bus.temporal_rows[row_number]
    if not holds_energy(row):
        return
    direction = equation_at(me, bus, row_number).direction
    p_mw, lost, margin = _outcome(me, bus, row_number)
    if directions.next_direction(row, direction, p_mw, lost, margin) != direction:
        errors.unfixed += 1


@on_demand
def fix_directions(me: Record, bus: Record) -> None:
    """Give each of the bus's stores its directions, from the plan that has been solved."""
    broadcast = me.broadcasts[0]
    layer_count = me.plan[0].layers
    scratch = bus._workspace[me.records_end :][: layer_count * INTERVAL_NUMBERS]
    top_price = broadcast.top_price * broadcast.typical_price
    for row_number in range(me.temporal_row_count):
        row = bus.temporal_rows[row_number]
        if not holds_energy(row):
            continue
        for layer in range(layer_count):
            select(me, layer)
            low_mw, high_mw = forecasts.range_mw(bus, row.unit, layer)
            _, quadratic = forecasts.coefficients(bus, row.unit, layer)
            p_mw, lost, margin = _outcome(me, bus, row_number)
            interval = scratch[layer * INTERVAL_NUMBERS :]
            interval[directions.LOW] = low_mw
            interval[directions.HIGH] = high_mw
            interval[directions.OUTPUT] = p_mw
            interval[directions.LOST] = lost
            interval[directions.MARGIN] = margin
            interval[directions.QUADRATIC] = quadratic
            interval[directions.DIRECTION] = equation_at(me, bus, row_number).direction
        by_interval = bus.level_bounds[row_number * layer_count : (row_number + 1) * layer_count]
        is_first = broadcast.is_first_fixing
        directions.fix_directions(row, by_interval, top_price, is_first, scratch)
        for layer in range(layer_count):
            select(me, layer)
            direction = scratch[layer * INTERVAL_NUMBERS + directions.DIRECTION]
            equation_at(me, bus, row_number).direction = direction
