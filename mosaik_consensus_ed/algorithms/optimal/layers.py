"""Where an agent's records lie in its workspace, which is one array of numbers.

Each interval of the horizon has a *layer*, and the functions here reach into the one that is
selected. A layer has the agent's *front*, its dense part of the linear system of a Newton step.
After that come these records of `state.py`:

    head        One `LAYER`.
    points      A copy of the unknowns at the far end of each link, and then the agent's own.
    equations   One for each temporal row, and then for each system row.
    variables   Those that `listing.py` lists, and then those that `unit_bounds.py` works with.
    bounds      Two for the voltage. Two for each branch's flow, and then for each one's angle, if
                these are bounded. Two for each variable. One for each unit bound.

A *link* leads to a neighbouring agent. A *temporal row* ties one unit's outputs in successive
intervals. A *system row* limits a sum over all units, such as their emissions. A *unit bound* ties
a unit's reactive power Q to its active power P. `me` is the agent's memory, and `bus` its *local
view*: what it knows of its own bus, units and branches. `me.plan` is the layout of the elimination,
not a dispatch.
"""

from ...agents.compiled import CHECKS_BOUNDS, Record, check_index, compiled, inlined
from ...agents.views import overlay
from ...protocols import elimination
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
    """Set where each part of a layer begins, once the front's size is known.

    Returns where the last layer ends.
    """
    plan = me.plan[0]
    variable_count = most_variables(me)
    if me.unit_bound_count:
        variable_count += me.unit_bound_count + 1
    bound_count = first_unit_bound(me, bus) + me.unit_bound_count
    me.points_at = plan.end + _LAYER_NUMBERS
    me.equations_at = me.points_at + (len(me.links) + 1) * _POINT_NUMBERS
    me.variables_at = me.equations_at + me.row_count * _EQUATION_NUMBERS
    me.bounds_at = me.variables_at + variable_count * _VARIABLE_NUMBERS
    plan.stride = elimination.aligned(me.bounds_at + bound_count * _BOUND_NUMBERS)
    return elimination.end_of_layers(plan)


@inlined
def select(me: Record, layer: int) -> None:
    """Have the other functions reach into the layer of this interval, where 0 is the present."""
    me.layer = layer
    elimination.select(me.plan[0], layer)


@inlined
def layer_of(me: Record, bus: Record) -> Record:
    """The head of the selected layer."""
    return overlay(bus._workspace, me.plan[0].at + me.plan[0].end, _LAYER)


@inlined
def bound_at(me: Record, bus: Record, number: int) -> Record:
    if CHECKS_BOUNDS:
        check_index(number, (me.plan[0].stride - me.bounds_at) // _BOUND_NUMBERS)
    return overlay(bus._workspace, me.plan[0].at + me.bounds_at + number * _BOUND_NUMBERS, _BOUND)


@inlined
def bound_of_variable(me: Record, bus: Record, variable: int, side: int) -> Record:
    """The `LOWER` or the `UPPER` bound on the variable of this number."""
    return bound_at(me, bus, first_variable_bound(bus) + 2 * variable + side)


@inlined
def variable_at(me: Record, bus: Record, number: int) -> Record:
    if CHECKS_BOUNDS:
        check_index(number, (me.bounds_at - me.variables_at) // _VARIABLE_NUMBERS)
    start = me.plan[0].at + me.variables_at + number * _VARIABLE_NUMBERS
    return overlay(bus._workspace, start, _VARIABLE)


@inlined
def equation_at(me: Record, bus: Record, row: int) -> Record:
    if CHECKS_BOUNDS:
        check_index(row, (me.variables_at - me.equations_at) // _EQUATION_NUMBERS)
    start = me.plan[0].at + me.equations_at + row * _EQUATION_NUMBERS
    return overlay(bus._workspace, start, _EQUATION)


@inlined
def point_at(me: Record, bus: Record, link: int) -> Record:
    """The agent's copy of the unknowns at the far end of a link that it owns."""
    if CHECKS_BOUNDS:
        check_index(link, (me.equations_at - me.points_at) // _POINT_NUMBERS)
    return overlay(bus._workspace, me.plan[0].at + me.points_at + link * _POINT_NUMBERS, _POINT)


@inlined
def own_point(me: Record, bus: Record) -> Record:
    return point_at(me, bus, len(me.links))
