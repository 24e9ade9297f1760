"""What the elected agent decides from the sums of each wave: how to start, and when to stop.

The *coordinator* is the elected agent at the root of the agents' tree. In a *wave*, all agents'
figures are summed up that tree. The coordinator knows only those sums, whose fields are in
`messages.py`. Each decision is written into the next *broadcast*, its order to all agents.
`step_length.py` has the one decision that is not here, the length of each step.

An *attempt* runs from a start to a solution, or until it is given up. A *warm* start is from the
last plan. A *cold* one is from flat or from measured voltages, with a large barrier μ.

A *reading* is the meters' values from one power flow. A *cycle* leads from one reading to new
setpoints, and a *plan* is a solved dispatch. The *census* is the first wave on a new tree. The
*throughput* is the size of the power that flows in the grid. The *typical price* is about the
units' mean marginal cost, and the agents count prices in multiples of it. The *top price* is the
dearest marginal cost, of which each penalty is a multiple. A bound's *reach* is the size of a slack
s that is comfortably inside it. A store's *direction* says whether it may only charge or only
discharge. W is the Hessian in equation 4 of `__init__.py`.
"""

import numpy as np

from ...agents.compiled import Record, compiled, inlined
from ...problem import penalties
from ...protocols import election, termination
from . import horizon, messages, state
from .directions import MOST_FIXINGS

# A warm or a cold attempt is given up after this many iterations, or this many stalls in a row.
WARM_ITERATIONS = 40
COLD_ITERATIONS = 200
WARM_PLAN_ITERATIONS = 100  # if it has temporal rows
WARM_STALLS = 5
COLD_STALLS = 25

# A plan is solved when the imbalance and the duality gap are within `IMBALANCE_SHARE` and
# `GAP_SHARE` of the tolerance, and no bound's residual is above `RESIDUAL_SHARE` of its reach.
IMBALANCE_SHARE = 0.02
GAP_SHARE = 0.002
RESIDUAL_SHARE = 1e-5
# The allowed gap is a share of the cost. So that it is never zero, the cost counts as at least this
# share of the throughput at the typical price. The same share of the penalties is added.
LEAST_COST_SHARE = 1e-3
# The error of a sum of floating-point numbers, as a share of its terms.
ROUNDING = 1e-15
# Once the duality gap is within this many tolerances, one whole step may end the cycle without
# another check.
LAST_STEP_GAPS = 10
# An iterate is far from the balance while its imbalance is above this share of the throughput.
FAR_SHARE = 1e-3

# The scales of power and of price are at least these, for a grid with no demand or no cost.
LEAST_THROUGHPUT_MW = 1e-3
LEAST_TOP_PRICE = 1e-3
# The typical price is at least this share of the dearest, for when free units serve all demand.
LEAST_TYPICAL_SHARE = 0.02
# The agents start from cold when the typical price has changed by this factor.
PRICE_DRIFT = 100.0
# A demand that has moved by this many tolerances is a new one.
NEW_DEMAND_TOLERANCES = 10
# A group of agents that cannot hear all of the grid is *impaired*. It has a wrong model of the
# grid, and its plans may never come to rest. After this many cycles for one demand, it only keeps
# the balance.
IMPAIRED_CYCLES = 8

# A warm start's barrier is the cold one, times the change as a share of the throughput, times a
# *warm share*. The warm share begins at `FIRST_WARM_SHARE`, grows after a start with short steps
# and shrinks after one with none. It stays between `LEAST_WARM_SHARE` and 1.
FIRST_WARM_SHARE = 1e-2
LEAST_WARM_SHARE = 1e-4
# The change counts as at least the first of these, or the second if a cost or a limit has changed.
LEAST_CHANGE = 1e-6
LEAST_CHANGE_OF_DATA = 0.01
# Where a plan reaches into new intervals, each temporal row has bounds that come to bind or cease
# to, and with a small barrier each of those cuts a step short. So the barrier is then at least the
# first of these shares of the cold one for each row, up to the second. That is multiplied by the
# square of the number of new intervals, up to the third.
LEAST_SHARE_PER_ROW = 1e-5
ROOMY_SHARE = 5e-4
MOST_ROOMY_SHARE = 0.05
# A warm start with temporal rows *crawls* if its `FIRST_STEPS` leave over `CRAWLING_WAY_LEFT` of
# the way. It then starts again with a barrier that is `BARRIER_GROWTH` times as large, up to
# `MOST_GROWN_SHARE` of the cold one. That pays only if it grows by `LEAST_BARRIER_GROWTH`.
FIRST_STEPS = 3
CRAWLING_WAY_LEFT = 0.5
BARRIER_GROWTH = 200.0
LEAST_BARRIER_GROWTH = 10.0
MOST_GROWN_SHARE = 0.2
# The barrier after the stores have been given directions, as a share of the cold one.
FIXING_BARRIER_SHARE = 1e-3
# Where a limit is far out of reach, its penalty outweighs all costs, and a barrier that fits the
# costs jams at the bounds. A *wide* start's barrier is the penalty for a breach of this many p.u.
WIDE_START_PU = 0.01

# What is added to W when the inertia is not that of a minimum, as a share of admittance. It grows
# by the factor until the inertia is right, and the attempt is given up beyond the most.
FIRST_REGULARISATION = 1e-3
LEAST_REGULARISATION = 1e-5
MOST_REGULARISATION = 1e14
REGULARISATION_GROWTH = 10
# If some was needed before in this attempt, it begins at that much divided by this.
REGULARISATION_RECALL = 3

# The stages of *repricing*, for the present demand: a plan that breaks a limit is solved again with
# raised penalties, to see whether the breach then shrinks.
NOT_REPRICED = 0
TRYING_RAISED_PENALTIES = 1
REPRICED = 2


@compiled
def take_office(me: Record, bus: Record, census: Record) -> None:
    """Take the scales of power and admittance from the census, and order what comes next."""
    broadcast = me.broadcasts[0]
    memory = me.coordinator[0]
    broadcast.throughput_mw = max(census.throughput_mw, LEAST_THROUGHPUT_MW)
    broadcast.mva_per_pu = np.exp(census.log_admittance / max(census.ends, 1.0))
    broadcast.is_self_reliant = census.border != 0 and census.slacks == 0
    memory.agents = census.agents
    memory.temporal_rows = census.temporal_rows
    memory.is_solved = False
    memory.is_impaired = bus._flows_matter and census.unseen_ends > 0
    memory.impaired_cycles = 0
    if election.may_be_lowered(bus):
        broadcast.command = messages.ELECT
    elif census.temporal_rows and me.phase != state.COUNTED:
        broadcast.command = messages.COUNT
    else:
        broadcast.command = messages.CHECK


@compiled
def _begin(me: Record, start: int, barrier: float) -> None:
    """Order a new attempt, with this command and this first barrier."""
    broadcast = me.broadcasts[0]
    broadcast.command = start
    broadcast.barrier = barrier
    broadcast.regularisation = 0.0
    broadcast.is_extrapolated = False
    memory = me.coordinator[0]
    memory.start = start
    memory.first_barrier = barrier
    memory.iterations = 0
    memory.stalls = 0
    memory.way_left = 1.0
    memory.short_steps = 0
    memory.last_regularisation = 0.0
    memory.is_hard = False
    memory.is_solved = False


@compiled
def _begin_cold(me: Record, start: int) -> None:
    """Order a cold start.

    Its barrier is the worth of one agent's share of the throughput, or more for a wide start.
    """
    broadcast = me.broadcasts[0]
    memory = me.coordinator[0]
    broadcast.cold_barrier = broadcast.throughput_mw / memory.agents
    if memory.starts_wide:
        per_mva = penalties.VOLTAGE_PENALTY * broadcast.penalty_factor * broadcast.top_price
        per_pu = per_mva * broadcast.mva_per_pu
        broadcast.cold_barrier = max(broadcast.cold_barrier, WIDE_START_PU * per_pu)
    _begin(me, start, broadcast.cold_barrier)


@compiled
def _begin_warm(me: Record, reading: Record, change_mw: float) -> None:
    """Order a warm start, with a barrier that fits the change since the last plan."""
    broadcast = me.broadcasts[0]
    memory = me.coordinator[0]
    # Short steps show that the last warm start's barrier was too small.
    if memory.start == messages.WARM_START:
        if memory.short_steps > 1:
            memory.warm_share *= 4.0
        elif memory.short_steps == 0:
            memory.warm_share *= 0.5
    memory.warm_share = min(max(memory.warm_share, LEAST_WARM_SHARE), 1.0)
    least_change = LEAST_CHANGE_OF_DATA if reading.changes else LEAST_CHANGE
    change = min(max(change_mw / broadcast.throughput_mw, least_change), 1.0)
    share = change * memory.warm_share
    if not broadcast.keeps_course:
        share /= me.layers_ahead**2  # most of a long plan is as it was, and stays at its limits
        for_one_more = min(LEAST_SHARE_PER_ROW * memory.temporal_rows, ROOMY_SHARE)
        share = max(share, min(for_one_more * horizon.new_intervals(me) ** 2, MOST_ROOMY_SHARE))
    _begin(me, messages.WARM_START, broadcast.cold_barrier * share)


@compiled
def _only_balance(me: Record, reading: Record) -> None:
    """Have all units share out the imbalance by how far each can move, regardless of cost."""
    broadcast = me.broadcasts[0]
    room_mw = reading.room_up_mw if reading.missing_mw > 0 else reading.room_down_mw
    broadcast.share = min(max(reading.missing_mw / room_mw, -1.0), 1.0)
    if min(abs(reading.missing_mw), room_mw) <= me.coordinator[0].tolerance_mw / 2:
        broadcast.command = messages.KEEP
    else:
        broadcast.command = messages.SHARE


@inlined
def _take_scales(me: Record, bus: Record, reading: Record) -> None:
    """Set the tolerance, and what follows from the size of the power that flows now."""
    broadcast = me.broadcasts[0]
    memory = me.coordinator[0]
    memory.tolerance_mw = termination.tolerance_mw(bus, reading.demand_mw, reading.generation_mw)
    flowing_mw = (reading.demand_mw + reading.generation_mw) / 2
    broadcast.throughput_mw = max(broadcast.throughput_mw, flowing_mw)
    broadcast.cold_barrier = broadcast.throughput_mw / memory.agents
    # An output within `snap_mw` of a limit is put on it. Summed over all agents, that moves at most
    # an eighth of the tolerance.
    broadcast.snap_mw = memory.tolerance_mw / (8 * memory.agents)


@inlined
def _open_cycle(me: Record, reading: Record) -> bool:
    """Reset what holds for only one cycle or one demand.

    Returns whether the last plan can serve as a warm start.
    """
    broadcast = me.broadcasts[0]
    memory = me.coordinator[0]
    memory.fixings = 0
    memory.has_switched_starts = False
    has_new_demand = reading.demand_news_mw > NEW_DEMAND_TOLERANCES * memory.tolerance_mw
    if me.is_forecast or reading.changes or has_new_demand:
        memory.impaired_cycles = 0
        memory.repricings = NOT_REPRICED
    if memory.is_impaired:
        memory.impaired_cycles += 1
    if not memory.is_solved:
        memory.repricings = NOT_REPRICED
    if memory.repricings != NOT_REPRICED:
        return True
    # The prices of a plan with raised penalties are no use as a start at the usual penalties.
    was_raised = broadcast.penalty_factor != 1
    broadcast.penalty_factor = 1.0
    return memory.is_solved and not was_raised


@inlined
def _most_repeats(memory: Record, reading: Record) -> int:
    """How often to make a plan again for the same reading, while the grid does not balance.

    The first repeat is warm. A second, cold one is for a plan that would else count as failed. The
    AC equations have other solutions, at low voltages, which the grid does not take. Where losses
    cost nothing, a plan can drift to one, and a warm start would stay there.
    """
    return 2 if reading.imbalance_mw > memory.tolerance_mw else 1


@compiled
def weigh_reading(me: Record, bus: Record, reading: Record) -> None:
    """Decide from the sums of a new reading whether to keep the plan, or to start warm or cold."""
    broadcast = me.broadcasts[0]
    memory = me.coordinator[0]
    _take_scales(me, bus, reading)
    has_start = _open_cycle(me, reading)
    broadcast.keeps_course = horizon.may_keep_course(me, bus)

    change_mw = reading.news_mw + abs(reading.drift_mw) + reading.astray_mw
    is_same = memory.is_solved and reading.changes == 0 and change_mw <= memory.tolerance_mw / 2
    # A plan that itself lacks power cannot balance, so nothing is gained by making it again.
    is_balanced = reading.imbalance_mw <= memory.tolerance_mw / 2 or reading.elastic_mw > 0
    memory.repeats = memory.repeats + 1 if is_same and not is_balanced else 0
    is_stuck = memory.repeats > _most_repeats(memory, reading)
    if memory.repeats > 1:
        has_start = False
    is_blind = memory.is_impaired and reading.unmeasured > 0

    top_price = max(reading.top_price, LEAST_TOP_PRICE)
    mean_price = reading.output_value / max(reading.output_mw, 1e-12)
    typical_price = max(mean_price, LEAST_TYPICAL_SHARE * top_price)

    if reading.reshaped:
        broadcast.command = messages.COUNT
    elif (is_same and is_balanced) or is_stuck or is_blind:
        broadcast.command = messages.KEEP
    elif memory.impaired_cycles > IMPAIRED_CYCLES:
        _only_balance(me, reading)
    elif has_start and 1 / PRICE_DRIFT < typical_price / broadcast.typical_price < PRICE_DRIFT:
        _begin_warm(me, reading, change_mw)
    else:
        memory.warm_share = FIRST_WARM_SHARE
        broadcast.typical_price = typical_price
        broadcast.top_price = top_price / typical_price
        _begin_cold(me, messages.FLAT_START)
    broadcast.top_price = top_price / broadcast.typical_price


@compiled
def _start_afresh(me: Record, bus: Record) -> None:
    """Order the next thing to try, after an attempt has been given up."""
    broadcast = me.broadcasts[0]
    memory = me.coordinator[0]
    has_raisable_penalties = bus.voltage_limits or bus.line_limits or len(bus.system_rows) > 0
    if memory.start == messages.WARM_START:
        _begin_cold(me, messages.FLAT_START)
    elif memory.start == messages.FLAT_START:
        _begin_cold(me, messages.MEASURED_START)
    elif broadcast.penalty_factor > 1:  # there was a solution at the usual penalties
        broadcast.penalty_factor = 1.0
        memory.repricings = REPRICED
        _begin_cold(me, messages.FLAT_START)
    elif memory.is_impaired:  # from the next reading on, only keep the balance
        broadcast.command = messages.SHARE
        broadcast.share = 0.0
        memory.impaired_cycles = IMPAIRED_CYCLES
    elif has_raisable_penalties and not memory.has_switched_starts:
        memory.has_switched_starts = True
        memory.starts_wide = not memory.starts_wide
        _begin_cold(me, messages.FLAT_START)
    else:
        broadcast.command = messages.FAIL


@compiled
def _reprice_breach(me: Record, breach: float) -> None:
    """Try raised penalties on a plan that breaks a limit, and go back if they are no help."""
    broadcast = me.broadcasts[0]
    memory = me.coordinator[0]
    if memory.repricings == NOT_REPRICED:
        memory.repricings = TRYING_RAISED_PENALTIES
        memory.first_breach = breach
        broadcast.penalty_factor = penalties.RAISE_FACTOR
        _begin_cold(me, messages.FLAT_START)
        return
    memory.repricings = REPRICED
    if breach > (1 - penalties.LEAST_RELIEF) * memory.first_breach:
        broadcast.penalty_factor = 1.0
        _begin_cold(me, messages.FLAT_START)


@inlined
def _must_reprice(memory: Record, errors: Record) -> bool:
    return errors.breach > 0 and memory.repricings != REPRICED and not memory.is_impaired


@inlined
def _is_solved(me: Record, errors: Record, gap: float) -> bool:
    """Whether the KKT conditions hold well enough. `gap` is the tolerance as a cost."""
    broadcast = me.broadcasts[0]
    memory = me.coordinator[0]
    is_balanced = errors.imbalance_mw <= IMBALANCE_SHARE * memory.tolerance_mw
    is_feasible = is_balanced and errors.worst_residual <= RESIDUAL_SHARE
    # Only stationarity shows a unit that an extrapolated step has wrongly left at a limit.
    allowed_error = GAP_SHARE * gap if broadcast.is_extrapolated else gap
    is_stationary = errors.stationarity <= allowed_error
    # An imbalance that no unit can meet lifts the prices to its penalty, even if it is too small
    # to count. The rounding error of such prices then exceeds the allowed gap, which is a share of
    # a much smaller cost.
    price_of_imbalance = penalties.IMBALANCE_PENALTY * broadcast.top_price
    if errors.cost < errors.penalties < price_of_imbalance * memory.tolerance_mw:
        rounding = ROUNDING * price_of_imbalance * broadcast.mva_per_pu * memory.agents
        is_stationary = is_stationary or errors.stationarity <= rounding
    return is_feasible and is_stationary and errors.complementarity <= GAP_SHARE * gap


@inlined
def _conclude(me: Record, errors: Record) -> None:
    """Commit a solved plan, unless its stores need directions or its breach a higher price."""
    broadcast = me.broadcasts[0]
    memory = me.coordinator[0]
    broadcast.command = messages.COMMIT
    memory.is_solved = True
    if errors.breach == 0:
        memory.starts_wide = False
    if errors.unfixed and memory.fixings < MOST_FIXINGS:
        _begin(me, messages.WARM_START, FIXING_BARRIER_SHARE * broadcast.cold_barrier)
        broadcast.command = messages.FIX_DIRECTIONS
        broadcast.is_first_fixing = memory.fixings == 0 and not broadcast.keeps_course
        memory.fixings += 1
    elif _must_reprice(memory, errors):
        _reprice_breach(me, errors.breach)


@inlined
def _is_one_step_away(me: Record, errors: Record, gap: float) -> bool:
    """Whether all but the complementarity is within the tolerance, and nothing else is pending."""
    memory = me.coordinator[0]
    if errors.unfixed or _must_reprice(memory, errors) or me.broadcasts[0].regularisation:
        return False
    # Where many plans cost the same, even the last step can be long enough to upset the balance.
    # So a plan that is made again because it did not balance is checked to the end.
    if memory.repeats:
        return False
    return (
        errors.imbalance_mw <= memory.tolerance_mw / 2
        and errors.worst_residual <= RESIDUAL_SHARE
        and errors.stationarity <= gap
        and errors.complementarity <= LAST_STEP_GAPS * gap
    )


@inlined
def _is_warm_plan(me: Record) -> bool:
    """Whether the present attempt is a warm start of a whole plan with temporal rows."""
    memory = me.coordinator[0]
    has_rows = memory.temporal_rows > 0 and not me.broadcasts[0].keeps_course
    return has_rows and memory.start == messages.WARM_START


@inlined
def _is_hopeless(me: Record) -> bool:
    """Whether the present attempt should be given up."""
    memory = me.coordinator[0]
    most_iterations = COLD_ITERATIONS
    most_stalls = COLD_STALLS
    if memory.start == messages.WARM_START:
        most_iterations = WARM_PLAN_ITERATIONS if _is_warm_plan(me) else WARM_ITERATIONS
        most_stalls = WARM_STALLS
    return (
        memory.iterations > most_iterations
        or memory.stalls > most_stalls
        or me.broadcasts[0].regularisation > MOST_REGULARISATION
        or not np.isfinite(memory.infeasibility + memory.stationarity + memory.mean)
    )


@inlined
def _crawls(me: Record) -> bool:
    """Whether a warm start of a plan with temporal rows has too small a barrier to get on."""
    memory = me.coordinator[0]
    if not _is_warm_plan(me) or memory.iterations != FIRST_STEPS + 1:
        return False
    most_barrier = MOST_GROWN_SHARE * me.broadcasts[0].cold_barrier
    can_grow = LEAST_BARRIER_GROWTH * memory.first_barrier < most_barrier
    return can_grow and memory.way_left > CRAWLING_WAY_LEFT


@inlined
def _begin_with_larger_barrier(me: Record) -> None:
    cold_barrier = me.broadcasts[0].cold_barrier
    share = BARRIER_GROWTH * me.coordinator[0].first_barrier / cold_barrier
    _begin(me, messages.WARM_START, cold_barrier * min(max(share, ROOMY_SHARE), MOST_GROWN_SHARE))


@inlined
def _regularise(me: Record) -> None:
    """Order a step of no length, so that the fronts are made again with more added to W."""
    broadcast = me.broadcasts[0]
    last = me.coordinator[0].last_regularisation
    broadcast.command = messages.STEP
    broadcast.primal_step = 0.0
    broadcast.dual_step = 0.0
    if broadcast.regularisation:
        broadcast.regularisation *= REGULARISATION_GROWTH
    elif last:
        broadcast.regularisation = max(last / REGULARISATION_RECALL, LEAST_REGULARISATION)
    else:
        broadcast.regularisation = FIRST_REGULARISATION


@compiled
def weigh_errors(me: Record, bus: Record, errors: Record) -> bool:
    """Decide from the errors of an iterate whether the Newton direction should go down the tree.

    If not, the next broadcast is set: to commit, to start afresh, or to regularise.
    """
    broadcast = me.broadcasts[0]
    memory = me.coordinator[0]
    cost = max(errors.cost, LEAST_COST_SHARE * broadcast.throughput_mw)
    gap = bus.tolerance * (cost + LEAST_COST_SHARE * errors.penalties)
    pairs = max(errors.pairs, 1.0)
    memory.complementarity = errors.complementarity
    memory.stationarity = errors.stationarity
    memory.infeasibility = errors.infeasibility + errors.imbalance_mw
    memory.mean = errors.complementarity / pairs
    # A barrier a little below what solves the plan is small enough.
    broadcast.least_barrier = GAP_SHARE * gap / pairs / 4
    if _is_solved(me, errors, gap):
        _conclude(me, errors)
        return False

    memory.allowed_gap = GAP_SHARE * gap if _is_one_step_away(me, errors, gap) else 0.0
    memory.iterations += 1
    memory.is_far = bus.has_voltages and errors.imbalance_mw > FAR_SHARE * broadcast.throughput_mw
    if _is_hopeless(me):
        _start_afresh(me, bus)
        return False
    if _crawls(me):
        _begin_with_larger_barrier(me)
        return False
    # At a minimum, the system has one negative pivot for each of a bus's two prices.
    if errors.negative_pivots != 2 * memory.agents * me.plan[0].layers:
        _regularise(me)
        return False
    return True
