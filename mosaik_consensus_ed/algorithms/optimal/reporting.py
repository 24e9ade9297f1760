"""Writes an agent's whole plan into its local view, where the commitment of its units reads it.

A *layer* is what the agent keeps for one interval of the plan. `me` is the agent's memory, and
`bus` its *local view*: what it knows of its own bus, units and branches. A bound's *excess* is the
amount by which it is broken.
"""

from ...agents.compiled import Record
from ...agents.on_demand import on_demand
from . import listing, variables
from .layers import (
    bound_at,
    bound_of_variable,
    equation_at,
    first_angle_bound,
    first_variable_bound,
    own_point,
    select,
)
from .state import PRICE, THIS_LAYER


@on_demand
def report_plan(me: Record, bus: Record, is_solved: bool) -> None:
    """Fill in the tables `_plan` and `_planned_mw`, for a plan without an AC power flow."""
    typical_price = me.broadcasts[0].typical_price
    for layer in range(len(bus._plan)):
        planned = bus._plan[layer]
        planned.is_solved = is_solved
        if not is_solved:
            continue
        select(me, layer)
        planned.price = own_point(me, bus).unknowns[PRICE] * typical_price
        for row in range(len(bus.system_rows)):
            multipliers = equation_at(me, bus, me.temporal_row_count + row).multipliers
            planned.row_prices[row] = -multipliers[THIS_LAYER] * typical_price
        _, _, planned.elastic_mw = variables.totals(me, bus)
        for unit in range(len(bus.units)):
            bus._planned_mw[unit * len(bus._plan) + layer] = listing.setpoint_mw(me, bus, unit)

        planned.breach_mw = 0.0
        planned.level_breach_mw = 0.0
        planned.overload_value = 0.0
        for number in range(first_angle_bound(bus), first_variable_bound(bus)):
            bound = bound_at(me, bus, number)
            if bound.is_on:
                planned.breach_mw += bound.excess
                planned.overload_value += bound.excess * bound.dual * typical_price
        for row in range(me.row_count):
            for side in range(2):
                bound = bound_of_variable(me, bus, me.segment_count + row, side)
                if bound.is_on and row < me.temporal_row_count:
                    planned.level_breach_mw += bound.excess
                elif bound.is_on:
                    planned.breach_mw += bound.excess
