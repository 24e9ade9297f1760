"""Equation 3: how an agent eliminates its own variables, before any other agent hears of them.

A variable is something that the bus can choose, such as the output of one cost segment. It has two
bounds, it gives the bus some P or Q, and it may have terms in rows. `listing.py` lists them. Each
function is for the layer that is selected, and the symbols are those of `__init__.py`.

A *row* is a linear constraint: a *temporal* one on one unit's outputs in successive intervals, or a
*system* one on a sum over all units. A variable is *tied* if a *unit bound* links its unit's Q to
its P. An *elastic* variable stands for power that no unit can give. The agent's *front* is its
dense part of the linear system of a Newton step. A *layer* is what the agent keeps for one interval
of the horizon, and layer 0 is the present. An *extrapolated* step is one that is allowed to pass
bounds, and is put right afterwards. `me` is the agent's memory, and `bus` its *local view*: what it
knows of its own bus, units and branches. `me.plan` is the layout of the elimination, not a
dispatch.
"""

import numpy as np

from ...agents.compiled import Record, compiled, inlined
from ...agents.on_demand import on_demand
from ...protocols import elimination, fronts
from . import bounds
from .layers import bound_of_variable, equation_at, layer_of, own_point, select, variable_at
from .state import (
    AFFINE,
    CENTRING,
    LOWER,
    NEXT_LAYER,
    PRICE,
    REACTIVE_PRICE,
    RESIDUAL,
    THIS_LAYER,
    UNKNOWNS,
    UPPER,
)

# These, divided by the power that flows, are added to H. They keep a variable with a flat cost from
# making the system singular, and change no solution. The second is for a variable that has a term
# in a row.
_LEAST_HESSIAN = 1e-9
_LEAST_HESSIAN_IN_A_ROW = 1e-6
# If a store's level is free and its output is not, the elimination of one layer cancels nearly all
# that the level adds to the next. This share more keeps rounding from turning that pivot's sign.
_ROUNDING_MARGIN = 2e-15


@inlined
def term_code(row: int, which_layer: int) -> int:
    """One number for a row's equation in `THIS_LAYER` or in the `NEXT_LAYER`."""
    return 2 * row + which_layer


@inlined
def _decoded(code: int) -> tuple[int, int]:
    """The row and the layer that a `term_code` stands for."""
    return code >> 1, code & 1


@inlined
def place_of(me: Record, bus: Record, code: int) -> tuple[int, int]:
    """The block of the front, and the line in it, of the equation with this `term_code`."""
    row, which_layer = _decoded(code)
    if row >= me.temporal_row_count:  # the system rows are the lines of the shared block
        return me.plan[0].shared_place, row - me.temporal_row_count
    return elimination.row_place(me.plan[0], bus, row, which_layer)


@inlined
def _has_equation(me: Record, code: int) -> bool:
    """Whether the front has the equation with this `term_code`. Few rows need the next layer's."""
    row, which_layer = _decoded(code)
    return which_layer == THIS_LAYER or (row < me.temporal_row_count and not me.has_only_ties)


@inlined
def limit_of(variable: Record, side: int) -> float:
    return variable.high if side == UPPER else variable.low


@inlined
def reduced_cost(me: Record, bus: Record, variable: Record) -> float:
    """r: the variable's marginal cost, less what it earns at the multipliers."""
    unknowns = own_point(me, bus).unknowns
    earned = variable.gives.real * unknowns[PRICE] + variable.gives.imag * unknowns[REACTIVE_PRICE]
    for term in range(variable.term_count):
        row, which_layer = _decoded(variable.term_codes[term])
        earned += variable.terms[term] * equation_at(me, bus, row).multipliers[which_layer]
    if variable.retained:
        row, _ = _decoded(variable.term_codes[0])
        earned += variable.retained * equation_at(me, bus, row).multipliers[NEXT_LAYER]
    return variable.price + variable.rise * variable.value + variable.pressure - earned


@compiled
def totals(me: Record, bus: Record) -> tuple[float, float, float]:
    """The MW of the units, the Mvar of the bus, and the MW of its elastic variables."""
    layer = layer_of(me, bus)
    p_mw = layer.base_mw
    q_mvar = layer.base_mvar
    elastic_mw = 0.0
    for number in range(layer.variable_count):
        variable = variable_at(me, bus, number)
        if number < me.segment_count:
            p_mw += variable.value - variable.origin
        else:
            q_mvar += variable.gives.imag * variable.value
            elastic_mw += variable.gives.real * variable.value
    return p_mw, q_mvar, elastic_mw


@inlined
def _linearise(me: Record, bus: Record, number: int, errors: Record) -> None:
    """Set a variable's H and b. Adds its bounds' errors, and the residual of its ∂L/∂x = 0."""
    variable = variable_at(me, bus, number)
    residual = reduced_cost(me, bus, variable)
    least = _LEAST_HESSIAN_IN_A_ROW if variable.term_count else _LEAST_HESSIAN
    variable.hessian = variable.rise + least / me.broadcasts[0].throughput_mw
    variable.rhs[AFFINE] = -residual
    variable.rhs[CENTRING] = 0.0
    for side in range(2):
        bound = bound_of_variable(me, bus, number, side)
        if bound.is_on:
            sign = bounds.sign_of(side)
            value = sign * (variable.value - limit_of(variable, side))
            affine, centring = bounds.linearise(bound, value, errors)
            variable.rhs[AFFINE] -= sign * affine
            variable.rhs[CENTRING] -= sign * centring
            variable.hessian += bound.hessian
            residual += sign * bound.dual
    if variable.high < np.inf:
        errors.stationarity += abs(residual) * bound_of_variable(me, bus, number, LOWER).reach
    else:  # it is elastic, or the free Q of a held voltage, which has no price
        errors.penalties += variable.price * abs(variable.value)
        # A warm start may find it in use at a price that has risen since.
        errors.stationarity += max(residual * variable.value, 0.0)


@on_demand
def _add_to_rows(me: Record, bus: Record, variable: Record) -> None:
    """Add a variable to the equations of ν: −t·tᵀ/H, −t·aᵀ/H, and t·(x + b/H) on the right."""
    plan = me.plan[0]
    front = elimination.front(plan, bus)
    size = plan.size
    for term in range(variable.term_count):
        block, line = place_of(me, bus, variable.term_codes[term])
        share = variable.terms[term] / variable.hessian
        present = variable.terms[term] * (variable.value - variable.origin)
        front[fronts.side_at(size, block, line, AFFINE)] += share * variable.rhs[AFFINE] + present
        front[fronts.side_at(size, block, line, CENTRING)] += share * variable.rhs[CENTRING]
        front[fronts.side_at(size, block, line, RESIDUAL)] += present
        gives = variable.gives
        fronts.add(front, size, plan.place, PRICE, block, line, -share * gives.real)
        fronts.add(front, size, plan.place, REACTIVE_PRICE, block, line, -share * gives.imag)
        for other in range(term, variable.term_count):
            other_block, other_line = place_of(me, bus, variable.term_codes[other])
            entry = -share * variable.terms[other]
            fronts.add(front, size, block, line, other_block, other_line, entry)


@inlined
def add_to_front(me: Record, bus: Record, variable: Record) -> None:
    """Add a variable's terms in the equations of λ, −a·aᵀ/H and a·b/H on the right, and of ν."""
    plan = me.plan[0]
    front = elimination.front(plan, bus)
    size = plan.size
    own = plan.place
    gives = (variable.gives.real, variable.gives.imag)
    for power in range(2):  # P, and then Q
        share = gives[power] / variable.hessian
        line = PRICE + power
        for other in range(2):
            front[fronts.entry_at(size, own, line, own, PRICE + other)] -= share * gives[other]
        for side in range(2):  # AFFINE and CENTRING
            front[fronts.side_at(size, own, line, side)] += share * variable.rhs[side]
    if variable.term_count:
        _add_to_rows(me, bus, variable)


@inlined
def add_constant(me: Record, bus: Record, block: int, line: int, value: float) -> None:
    """Add a number that does not depend on μ to the right of one equation of the front."""
    plan = me.plan[0]
    front = elimination.front(plan, bus)
    front[fronts.side_at(plan.size, block, line, AFFINE)] += value
    front[fronts.side_at(plan.size, block, line, RESIDUAL)] += value


@on_demand
def _tie_to_next_layer(me: Record, bus: Record, row: int) -> None:
    """Add the terms that a row's levels have through what is retained from layer to layer.

    This layer's level gives the tie, and that of the layer before adds to this layer's equation.
    """
    plan = me.plan[0]
    front = elimination.front(plan, bus)
    block, line = place_of(me, bus, term_code(row, THIS_LAYER))
    level = variable_at(me, bus, me.segment_count + row)
    if level.is_on:
        tie = -level.terms[0] * level.retained / level.hessian
        front[fronts.side_at(plan.size, block, line, elimination.TIE)] += tie
    if me.layer == 0:
        return
    select(me, me.layer - 1)
    before = variable_at(me, bus, me.segment_count + row)
    select(me, me.layer + 1)
    if before.is_on:
        share = before.retained / before.hessian
        diagonal = share * before.retained * (1 + _ROUNDING_MARGIN)
        front[fronts.entry_at(plan.size, block, line, block, line)] -= diagonal
        for side in range(2):  # AFFINE and CENTRING
            front[fronts.side_at(plan.size, block, line, side)] += share * before.rhs[side]
        add_constant(me, bus, block, line, before.retained * before.value)


@compiled
def assemble(me: Record, bus: Record, errors: Record) -> None:
    """Add the variables' terms, the rows' constants and the bus's injection to the front.

    A variable that is tied by a unit bound is only linearised here. `unit_bounds.py` adds it.
    """
    layer = layer_of(me, bus)
    for number in range(layer.variable_count):
        variable = variable_at(me, bus, number)
        if variable.is_on:
            _linearise(me, bus, number, errors)
            if not variable.is_tied:
                add_to_front(me, bus, variable)
    for row in range(me.temporal_row_count):
        _tie_to_next_layer(me, bus, row)
    for row in range(me.temporal_row_count, me.row_count):
        limit = bound_of_variable(me, bus, me.segment_count + row, UPPER)
        if limit.is_on:
            bounds.note_breach(me, limit, errors)
    for code in range(2 * me.row_count):
        if not _has_equation(me, code):
            continue
        row, which_layer = _decoded(code)
        block, line = place_of(me, bus, code)
        add_constant(me, bus, block, line, equation_at(me, bus, row).constants[which_layer])

    p_mw, q_mvar, elastic_mw = totals(me, bus)
    layer.planned_mvar = q_mvar
    layer.elastic_mw = elastic_mw
    price = min(abs(own_point(me, bus).unknowns[PRICE]), me.broadcasts[0].top_price)
    errors.cost += price * abs(p_mw)
    if me.layer == 0:
        bus._proposed_mw = p_mw
    injection = layer.fixed + layer.base_power + complex(elastic_mw, q_mvar)
    for number in range(me.segment_count):
        variable = variable_at(me, bus, number)
        injection += variable.gives * (variable.value - variable.origin)
    add_constant(me, bus, me.plan[0].place, PRICE, injection.real)
    add_constant(me, bus, me.plan[0].place, REACTIVE_PRICE, injection.imag)


@inlined
def _next_change(me: Record, bus: Record, row: int, side: int) -> float:
    """One part of a temporal row's Δν in the layer after the selected one, which must exist."""
    block, line = place_of(me, bus, term_code(row, THIS_LAYER))
    return elimination.solution_in(me.plan[0], bus, me.layer + 1, block)[UNKNOWNS * side + line]


@inlined
def find_step(me: Record, bus: Record, variable: Record) -> None:
    """Equation 3: set Δx from the Δλ and the Δν that have come down the tree."""
    change = elimination.solution(me.plan[0], bus, me.plan[0].place)
    for side in range(2):  # AFFINE and CENTRING
        first = UNKNOWNS * side
        rhs = variable.rhs[side] + variable.gives.real * change[first + PRICE]
        rhs += variable.gives.imag * change[first + REACTIVE_PRICE]
        for term in range(variable.term_count):
            block, line = place_of(me, bus, variable.term_codes[term])
            rhs += variable.terms[term] * elimination.solution(me.plan[0], bus, block)[first + line]
        if variable.retained:
            row, _ = _decoded(variable.term_codes[0])
            rhs += variable.retained * _next_change(me, bus, row, side)
        variable.step[side] = rhs / variable.hessian


@compiled
def recover_step(me: Record, bus: Record, mean: float, steps: Record) -> None:
    """Find each variable's step, unless `unit_bounds.py` has, and then the steps of its bounds."""
    for number in range(layer_of(me, bus).variable_count):
        variable = variable_at(me, bus, number)
        if not variable.is_on:
            continue
        if not variable.is_tied:
            find_step(me, bus, variable)
        for side in range(2):
            bound = bound_of_variable(me, bus, number, side)
            if bound.is_on:
                affine = bounds.sign_of(side) * variable.step[AFFINE]
                centring = bounds.sign_of(side) * variable.step[CENTRING]
                bounds.recover_step(bound, affine, centring, mean, steps)


@compiled
def move(me: Record, bus: Record) -> None:
    """Equation 5, for x and ν."""
    broadcast = me.broadcasts[0]
    for number in range(layer_of(me, bus).variable_count):
        variable = variable_at(me, bus, number)
        if variable.is_on:
            variable.value += broadcast.primal_step * bounds.whole_step(variable.step, broadcast)
    for row in range(me.row_count):
        multipliers = equation_at(me, bus, row).multipliers
        block, line = place_of(me, bus, term_code(row, THIS_LAYER))
        change = elimination.solution(me.plan[0], bus, block)
        step = change[line] + broadcast.barrier * change[UNKNOWNS + line]
        multipliers[THIS_LAYER] += broadcast.dual_step * step
        if row < me.temporal_row_count and me.layer + 1 < me.plan[0].layers:
            step = _next_change(me, bus, row, AFFINE)
            step += broadcast.barrier * _next_change(me, bus, row, CENTRING)
            multipliers[NEXT_LAYER] += broadcast.dual_step * step


@inlined
def _project(me: Record, bus: Record, variable: Record, bound: Record, side: int) -> None:
    """Stop a variable at a limit that it has passed, or let it leave one that does not pay."""
    barrier = me.broadcasts[0].barrier
    sign = bounds.sign_of(side)
    limit = limit_of(variable, side)
    if sign * (variable.value - limit) >= 0:
        variable.value = limit
        bound.dual = max(-sign * reduced_cost(me, bus, variable), bound.dual)
        bound.slack = min(bound.slack, barrier / bound.dual)
        variable.value = limit - sign * bound.slack
    elif bound.dual > bound.slack * variable.rise > 0:
        to_best = sign * reduced_cost(me, bus, variable) / variable.rise
        away = min(to_best, bound.reach - bound.slack)
        if away > 0:
            variable.value -= sign * away
            bound.slack += away
            bound.dual = barrier / bound.slack


@compiled
def project(me: Record, bus: Record) -> None:
    """Correct the variables after an extrapolated step, except levels, sums and tied ones."""
    for number in range(layer_of(me, bus).variable_count):
        variable = variable_at(me, bus, number)
        is_of_a_row = me.segment_count <= number < me.segment_count + me.row_count
        if not variable.is_on or is_of_a_row or variable.is_tied:
            continue
        for side in range(2):
            bound = bound_of_variable(me, bus, number, side)
            if bound.is_on:
                _project(me, bus, variable, bound, side)


@compiled
def snap(me: Record, bus: Record) -> None:
    """Put each variable exactly on its limit, if the barrier has left it very near that limit."""
    count = layer_of(me, bus).variable_count
    near_mw = me.broadcasts[0].snap_mw / max(count, 1)
    for number in range(count):
        variable = variable_at(me, bus, number)
        if variable.is_tied:  # near full output, a tiny rise of P would take away much Q
            continue
        if variable.value < variable.low + near_mw:
            variable.value = variable.low
        elif variable.value > variable.high - near_mw:
            variable.value = variable.high
