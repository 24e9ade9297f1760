"""What the elected agent decides from each wave's sums: the barrier, the step, and when to stop."""

import numpy as np

from ...agents.compiled import Record, compiled
from ...model import limits
from ...protocols import election, termination
from . import state
from .directions import MOST_FIXINGS
from .state import CENTRINGS

# Of each start. When they are spent, the next is tried: warm, flat, measured.
WARM_ITERATIONS, COLD_ITERATIONS = 40, 200
# What is left of the imbalance and of the duality gap, as shares of the tolerance.
IMBALANCE, GAP = 0.02, 0.002
# The agents start from cold when the typical price has changed by this factor.
PRICE_DRIFT = 100.0
# Of a sum of floating-point numbers, as a share of its terms.
ROUNDING = 1e-15
# A group that cannot hear all of the grid has a wrong model of it, and its plans may never come to
# rest. After this many for one demand, it only keeps the balance.
IMPAIRED_CYCLES = 8
# A warm start's barrier, as a share of the change. It rises after a start whose steps were short.
FIRST_WARM_SHARE, LEAST_WARM_SHARE = 1e-2, 1e-4
# Early in a warm start few bounds are in the way, so a step may go this many times too far.
EXTRAPOLATION = 3.0
# What is added to W when the inertia is not that of a minimum, as a share of admittance.
LEAST_REGULARISATION, MOST_REGULARISATION = 1e-5, 1e14
# A cold start is hard once it has needed that, or has taken a step this short. While the imbalance
# is above the second share of the throughput, its multipliers then move no further than the rest.
SHORT_STEP, FAR = 0.1, 1e-3
# After a step that is shorter than this, a cold start keeps what it has added to W.
TRUSTED_STEP = 0.3
# Where a limit is far out of reach, its penalty outweighs all costs, and a barrier that fits the
# costs jams at the bounds. A *wide* start's barrier is the penalty for a breach of this many p.u.
WIDE_START_PU = 0.01


@compiled
def take_office(me: Record, bus: Record, total: Record) -> None:
    """The scales of power and admittance, from the first wave."""
    broadcast, own = me.broadcasts[0], me.coordinator[0]
    broadcast.throughput_mw = max(total.throughput_mw, 1e-3)
    broadcast.mva_per_pu = np.exp(total.log_admittance / max(total.ends, 1.0))
    own.agents, own.is_solved, own.impaired_cycles = total.agents, False, 0
    own.is_impaired = bus._has_mesh and total.unseen_ends > 0
    broadcast.is_self_reliant = total.border != 0 and total.slacks == 0
    broadcast.kind = state.COUNT if total.couplings and me.phase != state.COUNTED else state.CHECK
    if election.may_be_lowered(bus):
        broadcast.kind = state.ELECT


@compiled
def _begin(me: Record, start: int, barrier: float) -> None:
    broadcast, own = me.broadcasts[0], me.coordinator[0]
    broadcast.kind = own.start = start
    broadcast.barrier, broadcast.regularisation, broadcast.is_extrapolated = barrier, 0.0, False
    own.short_steps, own.is_hard = 0, False
    own.iterations, own.stalls, own.last_regularisation, own.is_solved = 0, 0, 0.0, False


@compiled
def _begin_cold(me: Record, start: int) -> None:
    broadcast = me.broadcasts[0]
    own = me.coordinator[0]
    broadcast.cold_barrier = broadcast.throughput_mw / own.agents
    if own.starts_wide:
        per_pu = limits.BAND_PENALTY * broadcast.raised * broadcast.top_price * broadcast.mva_per_pu
        broadcast.cold_barrier = max(broadcast.cold_barrier, WIDE_START_PU * per_pu)
    _begin(me, start, broadcast.cold_barrier)


@compiled
def _balance(me: Record, total: Record) -> None:
    """Share out the imbalance, with no look at costs."""
    broadcast, missing_mw = me.broadcasts[0], total.missing_mw
    room_mw = total.room_up_mw if missing_mw > 0 else total.room_down_mw
    broadcast.kind = (
        state.KEEP
        if min(abs(missing_mw), room_mw) <= me.coordinator[0].tolerance_mw / 2
        else state.SHARE
    )
    broadcast.share = min(max(missing_mw / room_mw, -1.0), 1.0)


@compiled
def weigh_reading(me: Record, bus: Record, total: Record) -> None:
    """Keep the plan, or start warm or cold, with a first μ that fits the change."""
    broadcast, own = me.broadcasts[0], me.coordinator[0]
    own.tolerance_mw = termination.tolerance_mw(bus, total.demand_mw, total.generation_mw)
    broadcast.throughput_mw = max(
        broadcast.throughput_mw, (total.demand_mw + total.generation_mw) / 2
    )
    broadcast.cold_barrier = broadcast.throughput_mw / own.agents
    broadcast.snap_mw = own.tolerance_mw / (8 * own.agents)
    change_mw, own.fixings = total.news_mw + abs(total.drift_mw) + total.astray_mw, 0
    is_balanced = total.imbalance_mw <= own.tolerance_mw / 2 or total.stand_in_mw > 0
    is_same = own.is_solved and total.changes == 0 and change_mw <= own.tolerance_mw / 2
    top, present = max(total.top_price, 1e-3), total.output_value / max(total.output_mw, 1e-12)
    typical = max(present, 0.02 * top)
    is_stuck, own.is_repeat = is_same and own.is_repeat, is_same and not is_balanced
    if me.is_forecast or total.changes or total.demand_news_mw > 10 * own.tolerance_mw:
        own.impaired_cycles = own.raisings = 0
    # The prices of a plan with a raised price of a breach are no start for one without.
    has_start = own.is_solved and (broadcast.raised == 1 or own.raisings > 0)
    broadcast.raised = broadcast.raised if own.raisings and own.is_solved else 1.0
    own.raisings *= own.is_solved
    own.impaired_cycles += own.is_impaired
    own.has_switched_starts = False
    if total.reshaped:
        broadcast.kind = state.COUNT
    elif (is_same and is_balanced) or is_stuck or (own.is_impaired and total.unmeasured):
        broadcast.kind = state.KEEP
    elif own.impaired_cycles > IMPAIRED_CYCLES:
        _balance(me, total)
    elif has_start and 1 / PRICE_DRIFT < typical / broadcast.typical_price < PRICE_DRIFT:
        share = max(change_mw / broadcast.throughput_mw, 0.01 if total.changes else 1e-6)
        if own.start == state.WARM:
            own.warm_share *= 4.0 if own.short_steps > 1 else 1.0 if own.short_steps else 0.5
        own.warm_share = min(max(own.warm_share, LEAST_WARM_SHARE), 1.0)
        # Most of a long plan is as it was, and should not be pushed off its limits.
        share = min(share, 1.0) * own.warm_share / me.plan[0].layers ** 2
        _begin(me, state.WARM, broadcast.cold_barrier * share)
    else:
        broadcast.typical_price, own.warm_share = typical, FIRST_WARM_SHARE
        broadcast.top_price = top / typical
        _begin_cold(me, state.FLAT)
    broadcast.top_price = top / broadcast.typical_price


@compiled
def _start_afresh(me: Record, bus: Record) -> None:
    broadcast, own = me.broadcasts[0], me.coordinator[0]
    if own.start != state.MEASURED:
        _begin_cold(me, own.start + 1)
    elif broadcast.raised > 1:
        broadcast.raised, own.raisings = 1.0, 2
        _begin_cold(me, state.FLAT)
    elif own.is_impaired:
        broadcast.kind, broadcast.share, own.impaired_cycles = state.SHARE, 0.0, IMPAIRED_CYCLES
    elif (bus.voltage_limits or bus.line_limits) and not own.has_switched_starts:
        own.has_switched_starts = True
        own.starts_wide = not own.starts_wide
        _begin_cold(me, state.FLAT)
    else:
        broadcast.kind = state.FAIL


@compiled
def _reprice_breach(me: Record, breach: float) -> None:
    """A solved plan breaks a limit. Try a higher price for that, and go back if it is no help."""
    broadcast, own = me.broadcasts[0], me.coordinator[0]
    own.raisings += 1
    if own.raisings == 1:
        broadcast.raised, own.first_breach = limits.RAISE, breach
        _begin_cold(me, state.FLAT)
    elif own.raisings == 2 and breach > (1 - limits.LEAST_RELIEF) * own.first_breach:
        broadcast.raised = 1.0
        _begin_cold(me, state.FLAT)


@compiled
def wants_direction(me: Record, bus: Record, total: Record) -> bool:
    """Tests the KKT errors and the inertia. If no step is wanted, the next broadcast is set."""
    broadcast, own = me.broadcasts[0], me.coordinator[0]
    scale = max(total.cost, 1e-3 * broadcast.throughput_mw) + 1e-3 * total.penalties
    gap = bus.tolerance * scale
    own.complementarity, own.stationarity = total.complementarity, total.stationarity
    own.infeasibility = total.infeasibility + total.imbalance_mw
    own.mean = total.complementarity / max(total.pairs, 1.0)
    broadcast.least_barrier = GAP * gap / max(total.pairs, 1.0) / 4
    is_feasible = (
        total.imbalance_mw <= IMBALANCE * own.tolerance_mw and total.worst_residual <= 1e-5
    )
    must_reprice = total.breach > 0 and own.raisings < 2 and not own.is_impaired
    # Only stationarity shows a unit that an extrapolated step has wrongly left at a limit.
    is_stationary = total.stationarity <= (GAP * gap if broadcast.is_extrapolated else gap)
    # An imbalance that no unit can meet lifts the prices to its penalty, even if it is too small
    # to count. Their rounding is then above a gap that goes by so small a cost.
    price_of_imbalance = limits.IMBALANCE_PENALTY * broadcast.top_price
    if total.cost < total.penalties < price_of_imbalance * own.tolerance_mw:
        rounding = ROUNDING * price_of_imbalance * broadcast.mva_per_pu * own.agents
        is_stationary |= total.stationarity <= rounding
    if is_feasible and is_stationary and total.complementarity <= GAP * gap:
        broadcast.kind, own.is_solved = state.COMMIT, True
        if total.breach == 0:
            own.starts_wide = False
        if total.unfixed and own.fixings < MOST_FIXINGS:
            _begin(me, state.WARM, 1e-3 * broadcast.cold_barrier)
            broadcast.kind, broadcast.is_first_fixing = state.FIX_DIRECTIONS, own.fixings == 0
            own.fixings += 1
        elif must_reprice:
            _reprice_breach(me, total.breach)
        return False
    is_near = total.imbalance_mw <= own.tolerance_mw / 2 and total.worst_residual <= 1e-5
    is_near &= total.stationarity <= gap
    is_near &= not (total.unfixed or must_reprice or broadcast.regularisation)
    own.allowed_gap = GAP * gap * (is_near and total.complementarity <= 10 * gap)
    own.iterations += 1
    own.is_far = bus.has_voltages and total.imbalance_mw > FAR * broadcast.throughput_mw
    most = WARM_ITERATIONS if own.start == state.WARM else COLD_ITERATIONS
    is_number = np.isfinite(own.infeasibility + own.stationarity + own.mean)
    if (
        own.iterations > most
        or own.stalls > most / 8
        or broadcast.regularisation > MOST_REGULARISATION
        or not is_number
    ):
        _start_afresh(me, bus)
        return False
    if total.negative_pivots != 2 * own.agents * me.plan[0].layers:
        broadcast.kind, broadcast.primal_step, broadcast.dual_step = state.STEP, 0.0, 0.0
        first = (
            max(own.last_regularisation / 3, LEAST_REGULARISATION)
            if own.last_regularisation
            else 1e-3
        )
        broadcast.regularisation = (
            10 * broadcast.regularisation if broadcast.regularisation else first
        )
        return False
    return True


@compiled
def _ease_regularisation(me: Record, is_distrusted: bool) -> None:
    broadcast, own, added = me.broadcasts[0], me.coordinator[0], me.broadcasts[0].regularisation
    broadcast.regularisation = added / 5 if added > LEAST_REGULARISATION else 0.0
    if is_distrusted and own.last_regularisation:
        broadcast.regularisation = max(added, LEAST_REGULARISATION)
    own.last_regularisation = added or own.last_regularisation


@compiled
def choose_step(me: Record, total: Record) -> None:
    """μ, α_primal and α_dual of equation 5: those that leave the least linearised KKT error."""
    broadcast, own, least = me.broadcasts[0], me.coordinator[0], np.inf
    floor = max(
        broadcast.least_barrier,
        1e-2 * min(own.infeasibility / own.complementarity, 10.0) * own.mean,
    )
    inside = (
        0.95 if own.start == state.MEASURED else max(0.99, 1 - own.mean / broadcast.cold_barrier)
    )
    inside = min(inside, 0.99995)
    broadcast.kind, broadcast.primal_step, broadcast.dual_step = state.STEP, 0.0, 0.0
    for k in range(3 if own.start == state.MEASURED else len(CENTRINGS)):
        barrier = CENTRINGS[k] * own.mean
        if k > 0 and CENTRINGS[k - 1] * own.mean < floor:
            break
        primal = min(1.0, inside / max(total.primal_overshoot[k], 1e-9))
        dual = min(1.0, inside / max(total.dual_overshoot[k], 1e-9))
        error = (
            own.complementarity + (1 - primal) * own.infeasibility + (1 - dual) * own.stationarity
        )
        error += primal * (total.by_primal[0] + barrier * total.by_primal[1])
        error += dual * (total.by_dual[0] + barrier * total.by_dual[1])
        error += (
            primal
            * dual
            * (total.by_both[0] + barrier * (total.by_both[1] + barrier * total.by_both[2]))
        )
        if error < least:
            least, broadcast.barrier, broadcast.primal_step, broadcast.dual_step = (
                error,
                barrier,
                primal,
                dual,
            )
    is_cold = own.start != state.WARM
    own.is_hard |= is_cold and broadcast.regularisation > 0
    if own.is_hard and own.is_far:  # or prices run away, and W with them
        broadcast.dual_step = min(broadcast.dual_step, broadcast.primal_step)
    own.is_hard |= is_cold and broadcast.primal_step < SHORT_STEP
    own.stalls = own.stalls + 1 if broadcast.primal_step < 1e-3 else 0
    own.short_steps += broadcast.primal_step < 0.5
    is_whole = min(broadcast.primal_step, broadcast.dual_step) > 0.99
    is_early = own.start == state.WARM and 2 * own.iterations <= WARM_ITERATIONS
    broadcast.is_extrapolated = is_early and not (is_whole or broadcast.regularisation)
    if broadcast.is_extrapolated:
        broadcast.primal_step = min(1.0, EXTRAPOLATION * broadcast.primal_step)
        broadcast.dual_step = max(broadcast.dual_step, broadcast.primal_step)
    # A whole Newton step from so near only shrinks the other errors, so it needs no check.
    if is_whole and least <= own.allowed_gap:
        broadcast.kind, own.is_solved = state.LAST_STEP, True
    _ease_regularisation(me, is_cold and broadcast.primal_step < TRUSTED_STEP)
