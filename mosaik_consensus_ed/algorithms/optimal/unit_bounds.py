"""The bounds that tie a unit's Q to its P, such as a limit on its apparent power.

With these, H of equation 3 is a block for the whole unit, and not one number for each variable. The
unit's agent makes it diagonal again in two steps, so that the rest of the method need not know.

1. The unit's cost segments act as one variable of P, the *whole*. It has 1/H = Σ 1/Hₖ, and the
   means of their b and t by the weights H/Hₖ. What a segment has beyond those only moves output
   among them.
2. The whole and the unit's Q have a 2×2 block, to which each bound adds D·∇g·∇gᵀ + z·∇²g. As
   L·diag·Lᵀ, that block stands for two free variables: Q, and P with l·Q given up for each MW.

`bus.unit_bounds` has each unit's bounds one after another. The units that have any are *tied*, and
`tied` counts them from 0. Each function is for the layer that is selected.

The symbols and the equations' numbers are those of `__init__.py`. A *segment* is a piece of a
unit's cost between two kinks, and has a variable of its own. The agent's *front* is its dense part
of the linear system of a Newton step. A *layer* is what the agent keeps for one interval of the
horizon, and layer 0 is the present. `me` is the agent's memory, and `bus` its *local view*: what it
knows of its own bus, units and branches.
"""

from ...agents.compiled import Record, compiled, inlined
from ...agents.on_demand import on_demand
from ...problem import penalties
from . import bounds, forecasts, variables
from .layers import bound_at, first_unit_bound, most_variables, variable_at
from .listing import planned_mw
from .state import AFFINE, CENTRING

# The H of an output that cannot move. It is so large that the step, which divides by H, is nil.
_IMMOVABLE = 1e30
# The places in a bound's gradient.
_BY_MW = 0
_BY_MVAR = 1


@inlined
def bound_of(me: Record, bus: Record, number: int) -> Record:
    """The state of the bound at this place in `bus.unit_bounds`."""
    return bound_at(me, bus, first_unit_bound(me, bus) + number)


@inlined
def _end_of_unit(me: Record, bus: Record, first: int) -> int:
    """The place in `bus.unit_bounds` after the last bound of the unit whose first is given."""
    unit = bus.unit_bounds[first].unit
    end = first
    while end < me.unit_bound_count and bus.unit_bounds[end].unit == unit:
        end += 1
    return end


@inlined
def _reactive(me: Record, bus: Record, tied: int) -> Record:
    """The variable of a tied unit's Q."""
    return variable_at(me, bus, me.segment_count + me.row_count + tied)


@inlined
def _whole(me: Record, bus: Record, tied: int) -> Record:
    """The variable that stands for a tied unit's segments together.

    Its `rise` keeps the H of step 1, and its `price` the l of step 2.
    """
    return variable_at(me, bus, most_variables(me) + tied)


@inlined
def _is_movable_segment(me: Record, bus: Record, segment: int, unit: int) -> bool:
    return bus.cost_segments[segment].unit == unit and variable_at(me, bus, segment).is_on


@compiled
def _evaluate(me: Record, bus: Record) -> None:
    """Set each bound's g and its gradient, at the present iterate."""
    tied = -1
    for number in range(me.unit_bound_count):
        given = bus.unit_bounds[number]
        if number == 0 or given.unit != bus.unit_bounds[number - 1].unit:
            tied += 1
        p_mw = planned_mw(me, bus, given.unit)
        q_mvar = _reactive(me, bus, tied).value
        times_mw = given.square * p_mw + given.per_mw
        times_mvar = given.square * q_mvar + given.per_mvar
        bound = bound_of(me, bus, number)
        bound.value = times_mw * p_mw + times_mvar * q_mvar - given.most
        bound.gradient[_BY_MW] = times_mw + given.square * p_mw
        bound.gradient[_BY_MVAR] = times_mvar + given.square * q_mvar


@on_demand
def start(me: Record, bus: Record, is_warm: bool) -> None:
    """Start all unit bounds, once the variables have been listed."""
    broadcast = me.broadcasts[0]
    _evaluate(me, bus)
    for number in range(me.unit_bound_count):
        given = bus.unit_bounds[number]
        bound = bound_of(me, bus, number)
        bound.penalty = broadcast.top_price * penalties.UNIT_BOUND_PENALTY
        bound.reach = min(given.max_mvar - given.min_mvar, broadcast.throughput_mw) / 4
        bounds.start(bound, broadcast, bound.value, is_warm)


@on_demand
def press(me: Record, bus: Record) -> None:
    """Set the `pressure` of each tied variable, which is the z·∇g in its reduced cost."""
    _evaluate(me, bus)
    first = 0
    tied = 0
    while first < me.unit_bound_count:
        end = _end_of_unit(me, bus, first)
        on_mw = 0.0
        on_mvar = 0.0
        for number in range(first, end):
            bound = bound_of(me, bus, number)
            on_mw += bound.dual * bound.gradient[_BY_MW]
            on_mvar += bound.dual * bound.gradient[_BY_MVAR]
        _reactive(me, bus, tied).pressure = on_mvar
        for segment in range(me.segment_count):
            if bus.cost_segments[segment].unit == bus.unit_bounds[first].unit:
                variable_at(me, bus, segment).pressure = on_mw
        first = end
        tied += 1


@inlined
def _clear(variable: Record) -> None:
    """Reset to zero a helper variable, which only stands for other variables."""
    variable.value = 0.0
    variable.origin = 0.0
    variable.rhs[:] = 0.0
    variable.terms[:] = 0.0
    variable.retained = 0.0


@compiled
def _join_segments(me: Record, bus: Record, unit: int, whole: Record) -> None:
    """Step 1: give the whole the H, the b and the t of the unit's segments together."""
    _clear(whole)
    whole.term_count = 0
    inverse_sum = 0.0
    for segment in range(me.segment_count):
        if _is_movable_segment(me, bus, segment, unit):
            inverse_sum += 1 / variable_at(me, bus, segment).hessian
    whole.rise = 1 / inverse_sum if inverse_sum else _IMMOVABLE
    for segment in range(me.segment_count):
        if not _is_movable_segment(me, bus, segment, unit):
            continue
        part = variable_at(me, bus, segment)
        weight = whole.rise / part.hessian
        for side in range(2):
            whole.rhs[side] += weight * part.rhs[side]
        whole.term_count = part.term_count  # all segments of a unit are in the same rows
        for term in range(part.term_count):
            whole.term_codes[term] = part.term_codes[term]
            whole.terms[term] += weight * part.terms[term]


@compiled
def _beyond_means(me: Record, bus: Record, segment: int, whole: Record) -> Record:
    """What a segment has beyond the whole, as a variable that gives no power.

    It is summed from differences between pairs of segments, which lose no digits.
    """
    part = variable_at(me, bus, segment)
    rest = _whole(me, bus, me.unit_bound_count)  # a spare one, after all real wholes
    _clear(rest)
    rest.gives = 0j
    rest.hessian = part.hessian
    rest.term_count = part.term_count
    for other_segment in range(me.segment_count):
        if not _is_movable_segment(me, bus, other_segment, bus.cost_segments[segment].unit):
            continue
        other = variable_at(me, bus, other_segment)
        weight = whole.rise / other.hessian
        for side in range(2):
            rest.rhs[side] += weight * (part.rhs[side] - other.rhs[side])
        for term in range(part.term_count):
            rest.term_codes[term] = part.term_codes[term]
            rest.terms[term] += weight * (part.terms[term] - other.terms[term])
    return rest


@compiled
def _add_bounds(
    me: Record, bus: Record, first: int, whole: Record, reactive: Record, errors: Record
) -> None:
    """Step 2: add a unit's bounds to the block of its whole and its Q, and make that diagonal.

    Each term of rank one updates the factors, so that nothing cancels.
    """
    end = _end_of_unit(me, bus, first)
    curvature = 0.0
    for number in range(first, end):
        curvature += 2 * bus.unit_bounds[number].square * bound_of(me, bus, number).dual
    whole.hessian = whole.rise + curvature
    reactive.hessian += curvature
    mvar_per_mw = 0.0  # l
    for number in range(first, end):
        bound = bound_of(me, bus, number)
        by_mw = bound.gradient[_BY_MW]
        by_mvar = bound.gradient[_BY_MVAR]
        affine, centring = bounds.linearise(bound, bound.value, errors)
        for variable, slope in ((whole, by_mw), (reactive, by_mvar)):
            variable.rhs[AFFINE] -= (affine - bound.dual) * slope  # z is in the pressure already
            variable.rhs[CENTRING] -= centring * slope
        by_free_mw = by_mw - mvar_per_mw * by_mvar
        grown = reactive.hessian + bound.hessian * by_mvar**2
        mvar_per_mw += bound.hessian * by_mvar * by_free_mw / grown
        whole.hessian += bound.hessian * reactive.hessian / grown * by_free_mw**2
        reactive.hessian = grown
    whole.gives = forecasts.gives(bus, bus.unit_bounds[first].unit, me.layer) - 1j * mvar_per_mw
    whole.price = mvar_per_mw
    for side in range(2):
        whole.rhs[side] -= mvar_per_mw * reactive.rhs[side]


@on_demand
def assemble(me: Record, bus: Record, errors: Record) -> None:
    """Add the terms of the tied variables to the front. They have their own H and b by now."""
    first = 0
    tied = 0
    while first < me.unit_bound_count:
        unit = bus.unit_bounds[first].unit
        whole = _whole(me, bus, tied)
        reactive = _reactive(me, bus, tied)
        _join_segments(me, bus, unit, whole)
        _add_bounds(me, bus, first, whole, reactive, errors)
        variables.add_to_front(me, bus, whole)
        variables.add_to_front(me, bus, reactive)
        for segment in range(me.segment_count):
            part = variable_at(me, bus, segment)
            # Moving output among the segments matters to others only through a row.
            if not (_is_movable_segment(me, bus, segment, unit) and part.term_count):
                continue
            variables.add_to_front(me, bus, _beyond_means(me, bus, segment, whole))
            for term in range(part.term_count):
                block, line = variables.place_of(me, bus, part.term_codes[term])
                present = part.terms[term] * (part.value - part.origin)
                variables.add_constant(me, bus, block, line, present)
        first = _end_of_unit(me, bus, first)
        tied += 1


@on_demand
def recover_step(me: Record, bus: Record, mean: float, steps: Record) -> None:
    """Undo the two steps, to find Δx of each tied variable, and then the steps of the bounds."""
    first = 0
    tied = 0
    while first < me.unit_bound_count:
        whole = _whole(me, bus, tied)
        reactive = _reactive(me, bus, tied)
        variables.find_step(me, bus, whole)
        variables.find_step(me, bus, reactive)
        for side in range(2):
            reactive.step[side] -= whole.price * whole.step[side]
        for segment in range(me.segment_count):
            if not _is_movable_segment(me, bus, segment, bus.unit_bounds[first].unit):
                continue
            part = variable_at(me, bus, segment)
            rest = _beyond_means(me, bus, segment, whole)
            variables.find_step(me, bus, rest)
            for side in range(2):
                part.step[side] = whole.rise / part.hessian * whole.step[side] + rest.step[side]
        end = _end_of_unit(me, bus, first)
        for number in range(first, end):
            bound = bound_of(me, bus, number)
            by_mw = bound.gradient[_BY_MW]
            by_mvar = bound.gradient[_BY_MVAR]
            affine = by_mw * whole.step[AFFINE] + by_mvar * reactive.step[AFFINE]
            centring = by_mw * whole.step[CENTRING] + by_mvar * reactive.step[CENTRING]
            bounds.recover_step(bound, affine, centring, mean, steps)
        first = end
        tied += 1
