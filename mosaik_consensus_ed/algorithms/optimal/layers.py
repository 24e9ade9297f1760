"""Where an agent's records lie in its workspace, which is one array of numbers.

Each interval of the horizon has a *layer*, and the functions here reach into the one that is
selected. A layer has the agent's *front*, its dense part of the linear system of a Newton step.
It also has these records of `state.py`:

    head        One `LAYER`.
    points      A copy of the unknowns at the far end of each link, and then the agent's own.
    equations   One for each temporal row, and then for each system row.
    variables   Those that `listing.py` lists, and then those that `unit_bounds.py` works with.
    bounds      Two for the voltage. Two for each branch's flow, and then for each one's angle, if
                these are bounded. Two for each variable. One for each unit bound.

Each record has a ring of *slots*, one for each layer. So a pass through the layers reads memory in
order, and never meets the records that the agent has room for and does not use.

A *link* leads to a neighbouring agent. A *temporal row* ties one unit's outputs in successive
intervals. A *system row* limits a sum over all units, such as their emissions. A *unit bound* ties
a unit's reactive power Q to its active power P. `me` is the agent's memory, and `bus` its *local
view*: what it knows of its own bus, units and branches. `me.plan` is the layout of the elimination,
not a dispatch.
"""

from ...agents.compiled import CHECKS_BOUNDS, Record, check_index, compiled, inlined
from ...agents.on_demand import on_demand
from ...agents.views import overlay
from ...protocols import elimination, fronts
from . import state

# The two bounds on the voltage come first.
FIRST_BRANCH_BOUND = 2
# The variables beside those of cost segments, rows and unit bounds: one for Q, and two each for the
# P and the Q that no unit can give or take.
_OTHER_VARIABLES = 5

# Compiled code can read a module's constants, but not their attributes.
_BOUND = state.BOUND.dtype
_BOUND_NUMBERS = state.BOUND.words
_VARIABLE = state.VARIABLE.dtype
_VARIABLE_NUMBERS = state.VARIABLE.words
_POINT = state.POINT.dtype
_POINT_NUMBERS = state.POINT.words
_EQUATION = state.EQUATION.dtype
_EQUATION_NUMBERS = state.EQUATION.words
_LAYER = state.LAYER.dtype
_LAYER_NUMBERS = state.LAYER.words


@inlined
def has_flow_bounds(bus: Record) -> bool:
    """Whether branches have bounds on their current or apparent power."""
    return bus.line_limits and not bus.is_dc


@inlined
def has_angle_bounds(bus: Record) -> bool:
    """Whether branches have bounds on their angle. In the DC model, a bound on a flow is one."""
    return bus.angle_limits or (bus.line_limits and bus.is_dc)


@inlined
def first_angle_bound(bus: Record) -> int:
    if has_flow_bounds(bus):
        return FIRST_BRANCH_BOUND + 2 * len(bus.branches)
    return FIRST_BRANCH_BOUND


@inlined
def first_variable_bound(bus: Record) -> int:
    if has_angle_bounds(bus):
        return first_angle_bound(bus) + 2 * len(bus.branches)
    return first_angle_bound(bus)


@inlined
def most_variables(me: Record) -> int:
    """The most variables that `listing.py` can list for a layer."""
    return me.segment_count + me.row_count + me.unit_bound_count + _OTHER_VARIABLES


@inlined
def first_unit_bound(me: Record, bus: Record) -> int:
    return first_variable_bound(bus) + 2 * most_variables(me)


@compiled
def lay_out(me: Record, bus: Record) -> int:
    """Set where each kind of record begins, once the fronts have their room.

    Returns where the last one ends.
    """
    slots = me.plan[0].most_layers
    variable_count = most_variables(me)
    if me.unit_bound_count:
        variable_count += me.unit_bound_count + 1
    bound_count = first_unit_bound(me, bus) + me.unit_bound_count
    me.first_slot = 0
    me.heads_at = elimination.end_of_layers(me.plan[0])
    me.points_at = me.heads_at + slots * _LAYER_NUMBERS
    me.equations_at = me.points_at + slots * (len(me.links) + 1) * _POINT_NUMBERS
    me.variables_at = me.equations_at + slots * me.row_count * _EQUATION_NUMBERS
    me.bounds_at = me.variables_at + slots * variable_count * _VARIABLE_NUMBERS
    me.records_end = me.bounds_at + slots * bound_count * _BOUND_NUMBERS
    return me.records_end


@inlined
def select(me: Record, layer: int) -> None:
    """Have the other functions reach into the layer of this interval, where 0 is the present."""
    plan = me.plan[0]
    elimination.select(plan, layer)
    me.layer = layer
    me.slot = me.first_slot + layer
    if me.slot >= plan.most_layers:
        me.slot -= plan.most_layers


@inlined
def _start(me: Record, kind_at: int, kind_end: int, number: int, numbers: int) -> int:
    """Where a record begins in the selected layer. Each of its kind has so many `numbers`."""
    start = kind_at + (number * me.plan[0].most_layers + me.slot) * numbers
    if CHECKS_BOUNDS:
        check_index(start - kind_at, kind_end - kind_at)
    return start


@compiled
def _copy_kind(me: Record, bus: Record, start: int, end: int, numbers: int, from_slot: int) -> None:
    """Copy all records of one kind from another slot into that of the selected layer."""
    for ring_at in range(start, end, me.plan[0].most_layers * numbers):
        ring = bus._workspace[ring_at:]
        fronts.copy(ring[from_slot * numbers :][:numbers], ring[me.slot * numbers :])


@on_demand
def repeat_layer(me: Record, bus: Record, layer: int) -> None:
    """Copy into a layer all that the agent keeps in the one before it."""
    select(me, layer - 1)
    before = me.slot
    select(me, layer)
    _copy_kind(me, bus, me.heads_at, me.points_at, _LAYER_NUMBERS, before)
    _copy_kind(me, bus, me.points_at, me.equations_at, _POINT_NUMBERS, before)
    _copy_kind(me, bus, me.equations_at, me.variables_at, _EQUATION_NUMBERS, before)
    _copy_kind(me, bus, me.variables_at, me.bounds_at, _VARIABLE_NUMBERS, before)
    _copy_kind(me, bus, me.bounds_at, me.records_end, _BOUND_NUMBERS, before)


@inlined
def layer_of(me: Record, bus: Record) -> Record:
    """The head of the selected layer."""
    return overlay(bus._workspace, me.heads_at + me.slot * _LAYER_NUMBERS, _LAYER)


@inlined
def bound_at(me: Record, bus: Record, number: int) -> Record:
    start = _start(me, me.bounds_at, me.records_end, number, _BOUND_NUMBERS)
    return overlay(bus._workspace, start, _BOUND)


@inlined
def bound_of_variable(me: Record, bus: Record, variable: int, side: int) -> Record:
    """The `LOWER` or the `UPPER` bound on the variable of this number."""
    return bound_at(me, bus, first_variable_bound(bus) + 2 * variable + side)


@inlined
def variable_at(me: Record, bus: Record, number: int) -> Record:
    start = _start(me, me.variables_at, me.bounds_at, number, _VARIABLE_NUMBERS)
    return overlay(bus._workspace, start, _VARIABLE)


@inlined
def equation_at(me: Record, bus: Record, row: int) -> Record:
    start = _start(me, me.equations_at, me.variables_at, row, _EQUATION_NUMBERS)
    return overlay(bus._workspace, start, _EQUATION)


@inlined
def point_at(me: Record, bus: Record, link: int) -> Record:
    """The agent's copy of the unknowns at the far end of a link that it owns."""
    start = _start(me, me.points_at, me.equations_at, link, _POINT_NUMBERS)
    return overlay(bus._workspace, start, _POINT)


@inlined
def own_point(me: Record, bus: Record) -> Record:
    return point_at(me, bus, len(me.links))
