"""The fields of the local view that hold the agent's constraints.

`problem/shapes.py` defines each shape of constraint, and the columns of its rows. The bounds on a
branch lie in its row of `branches`, in `grid.py`, and the range of a unit's active power in its row
of `units`, in `units.py`.

An agent's *local view* is all that it knows without a message. A *shape* is a kind of constraint. A
*temporal row* ties one unit's outputs in successive intervals, and a *system row* limits a sum over
all units. `writers.py` explains `Setting`, `Input` and `Output`.
"""

from ...problem import shapes
from ..records import record, table
from .writers import Input, Output, Setting, Subject

UNIT_BOUND = record(**shapes.UNIT_BOUND_FIELDS)
TEMPORAL_ROW = record(**shapes.TEMPORAL_ROW_FIELDS)
LEVEL_BOUND = record(**shapes.LEVEL_BOUND_FIELDS)
# A limit on a sum over all units, and what one of the agent's units adds to that sum. The fields
# are those of `SystemRow` in `problem/shapes.py`.
SYSTEM_ROW = record(most=float, per_demand_mw=float)
SYSTEM_TERM = record(row=int, unit=int, per_mw=float, knee_mw=float, allowance=float)
LATER_TERM = record(per_mw=float, knee_mw=float, allowance=float)

CONSTRAINTS: Subject = {
    # Which bounds the problem has. An agent sees its bus's and branches' limits in any case.
    "line_limits": Setting(bool),  # each branch must keep its `limit`
    "rates_power": Setting(bool),  # that limit is on apparent power, and not on current
    "angle_limits": Setting(bool),  # each branch must keep its `max_angle_rad`
    "voltage_limits": Setting(bool),  # each bus must keep its voltage band
    # The bounds at the agent's bus.
    "min_mvar": Input(float),  # the least reactive power of its dispatched units together
    "max_mvar": Input(float),  # the most
    "sets_voltage": Input(bool),  # the agent chooses the bus's voltage setpoint
    "min_vm_pu": Input(float),  # the lower end of that setpoint's range, or else of the band
    "max_vm_pu": Input(float),  # the upper end
    # The constraints on its units.
    "unit_bounds": Input(table(UNIT_BOUND)),  # each ties a unit's reactive to its active power
    "temporal_rows": Input(table(TEMPORAL_ROW)),  # each defines a level, such as a store's energy
    "level_bounds": Input(table(LEVEL_BOUND)),  # those levels' ranges, by row and then by interval
    # The constraints on all units together.
    "system_rows": Input(table(SYSTEM_ROW)),  # the same for every agent
    "system_terms": Input(table(SYSTEM_TERM)),  # its own units' terms in them, if ever not 0
    "later_terms": Input(table(LATER_TERM)),  # by such term, and then by later interval
    "shadow_prices": Output((float, shapes.MOST_SYSTEM_ROWS)),  # the multiplier of each row, or NaN
}
"""The constraints that belong to the agent's bus and units, and its part of those on all units."""
