"""What the elected agent decides from each wave's sums: the barrier, the step, and when to stop."""

import numpy as np

from ...agents.compiled import Record, compiled
from ...protocols import election, termination
from .directions import MOST_STEERINGS
from .state import (
    CENTRINGS,
    CHECK,
    COMMIT,
    COUNT,
    COUNTED,
    ELECT,
    FAIL,
    FLAT,
    KEEP,
    LAST_STEP,
    MEASURED,
    SHARE,
    STEER,
    STEP,
    WARM,
)

# Of each start. When they are spent, the next is tried: warm, flat, measured.
WARM_ITERATIONS, COLD_ITERATIONS = 40, 200
# What is left of the imbalance and of the duality gap, as shares of the tolerance.
IMBALANCE, GAP = 0.02, 0.002
# The agents start from cold when the typical price has changed by this factor.
PRICE_DRIFT = 100.0
# A group that cannot hear all of the grid has a wrong model of it, and its plans may never come to
# rest. After this many for one demand, it only keeps the balance.
IMPAIRED_CYCLES = 8
# A warm start's barrier, as a share of the change. It rises after a start whose steps were short.
FIRST_WARM_SHARE, LEAST_WARM_SHARE = 1e-2, 1e-4
# Early in a warm start few bounds are in the way, so a step may go this many times too far.
LEAP = 3.0
# The curvature that is added when the system is not that of a minimum, as a share of admittance.
LEAST_CONVEXITY, MOST_CONVEXITY = 1e-5, 1e14


@compiled
def take_office(me: Record, bus: Record, total: Record) -> None:
    told, own = me.told[0], me.coordinator[0]
    told.throughput_mw = max(total.throughput_mw, 1e-3)
    told.mva_per_pu = np.exp(total.log_admittance / max(total.ends, 1.0))
    own.agents, own.is_solved, own.impaired_cycles = total.agents, False, 0
    own.is_impaired = bus.has_voltages and total.unseen_ends > 0
    told.is_self_reliant = total.border != 0 and total.slacks == 0
    told.kind = COUNT if total.ties and me.phase != COUNTED else CHECK
    if election.may_be_lowered(bus):
        told.kind = ELECT


@compiled
def _begin(me: Record, start: int, barrier: float) -> None:
    told, own = me.told[0], me.coordinator[0]
    told.kind = own.start = start
    told.barrier, told.convexity, told.is_leap = barrier, 0.0, False
    own.short_steps = 0
    own.iterations, own.stalls, own.last_convexity, own.is_solved = 0, 0, 0.0, False


@compiled
def _balance(me: Record, total: Record) -> None:
    told, missing_mw = me.told[0], total.missing_mw
    room_mw = total.room_up_mw if missing_mw > 0 else total.room_down_mw
    told.kind = (
        KEEP if min(abs(missing_mw), room_mw) <= me.coordinator[0].tolerance_mw / 2 else SHARE
    )
    told.share = min(max(missing_mw / room_mw, -1.0), 1.0)


@compiled
def weigh_reading(me: Record, bus: Record, total: Record) -> None:
    told, own = me.told[0], me.coordinator[0]
    own.tolerance_mw = termination.tolerance_mw(bus, total.demand_mw, total.generation_mw)
    told.throughput_mw = max(told.throughput_mw, (total.demand_mw + total.generation_mw) / 2)
    told.cold_barrier = told.throughput_mw / own.agents
    told.snap_mw = own.tolerance_mw / (8 * own.agents)
    change_mw, own.steerings = total.news_mw + abs(total.drift_mw) + total.astray_mw, 0
    is_balanced = total.imbalance_mw <= own.tolerance_mw / 2 or total.stand_in_mw > 0
    is_same = own.is_solved and total.changes == 0 and change_mw <= own.tolerance_mw / 2
    top, present = max(total.top_price, 1e-3), total.output_value / max(total.output_mw, 1e-12)
    typical = max(present, 0.02 * top)
    is_stuck, own.is_repeat = is_same and own.is_repeat, is_same and not is_balanced
    if me.is_forecast or total.changes or total.demand_news_mw > 10 * own.tolerance_mw:
        own.impaired_cycles = 0
    own.impaired_cycles += own.is_impaired
    if total.reshaped:
        told.kind = COUNT
    elif (is_same and is_balanced) or is_stuck or (own.is_impaired and total.unmeasured):
        told.kind = KEEP
    elif own.impaired_cycles > IMPAIRED_CYCLES:
        _balance(me, total)
    elif own.is_solved and 1 / PRICE_DRIFT < typical / told.typical_price < PRICE_DRIFT:
        share = max(change_mw / told.throughput_mw, 0.01 if total.changes else 1e-6)
        if own.start == WARM:
            own.warm_share *= 4.0 if own.short_steps > 1 else 1.0 if own.short_steps else 0.5
        own.warm_share = min(max(own.warm_share, LEAST_WARM_SHARE), 1.0)
        # Most of a long plan is as it was, and should not be pushed off its limits.
        share = min(share, 1.0) * own.warm_share / me.plan[0].layers ** 2
        _begin(me, WARM, told.cold_barrier * share)
    else:
        told.typical_price, own.warm_share = typical, FIRST_WARM_SHARE
        _begin(me, FLAT, told.cold_barrier)
    told.top_price = top / told.typical_price


@compiled
def _start_afresh(me: Record) -> None:
    told, own = me.told[0], me.coordinator[0]
    if own.start != MEASURED:
        _begin(me, own.start + 1, told.cold_barrier)
    elif own.is_impaired:
        told.kind, told.share, own.impaired_cycles = SHARE, 0.0, IMPAIRED_CYCLES
    else:
        told.kind = FAIL


@compiled
def wants_direction(me: Record, bus: Record, total: Record) -> bool:
    """If not, the next broadcast is set."""
    told, own = me.told[0], me.coordinator[0]
    scale = max(total.cost, 1e-3 * told.throughput_mw) + 1e-3 * total.penalties
    gap = bus.tolerance * scale
    own.complementarity, own.stationarity = total.complementarity, total.stationarity
    own.infeasibility = total.infeasibility + total.imbalance_mw
    own.mean = total.complementarity / max(total.products, 1.0)
    told.least_barrier = GAP * gap / max(total.products, 1.0) / 4
    is_feasible = (
        total.imbalance_mw <= IMBALANCE * own.tolerance_mw and total.worst_residual <= 1e-5
    )
    # A leap may have left a unit at a limit that it should leave, which only stationarity shows.
    is_stationary = total.stationarity <= (GAP * gap if told.is_leap else gap)
    if is_feasible and is_stationary and total.complementarity <= GAP * gap:
        told.kind, own.is_solved = COMMIT, True
        if total.unsteered and own.steerings < MOST_STEERINGS:
            _begin(me, WARM, 1e-3 * told.cold_barrier)
            told.kind, told.is_first_steering = STEER, own.steerings == 0
            own.steerings += 1
        return False
    is_near = total.imbalance_mw <= own.tolerance_mw / 2 and total.worst_residual <= 1e-5
    is_near = is_near and total.stationarity <= gap and not (total.unsteered or told.convexity)
    own.allowed_gap = GAP * gap * (is_near and total.complementarity <= 10 * gap)
    own.iterations += 1
    most = WARM_ITERATIONS if own.start == WARM else COLD_ITERATIONS
    is_number = np.isfinite(own.infeasibility + own.stationarity + own.mean)
    if (
        own.iterations > most
        or own.stalls > most / 8
        or told.convexity > MOST_CONVEXITY
        or not is_number
    ):
        _start_afresh(me)
        return False
    if total.negatives != 2 * own.agents * me.plan[0].layers:
        told.kind, told.primal_step, told.dual_step = STEP, 0.0, 0.0
        first = max(own.last_convexity / 3, LEAST_CONVEXITY) if own.last_convexity else 1e-3
        told.convexity = 10 * told.convexity if told.convexity else first
        return False
    return True


@compiled
def choose_step(me: Record, total: Record) -> None:
    """Take the barrier that leaves the least error, by the linearised equations."""
    told, own, least = me.told[0], me.coordinator[0], np.inf
    floor = max(
        told.least_barrier, 1e-2 * min(own.infeasibility / own.complementarity, 10.0) * own.mean
    )
    inside = 0.95 if own.start == MEASURED else max(0.99, 1 - own.mean / told.cold_barrier)
    inside = min(inside, 0.99995)
    told.kind, told.primal_step, told.dual_step = STEP, 0.0, 0.0
    for k in range(3 if own.start == MEASURED else len(CENTRINGS)):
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
            least, told.barrier, told.primal_step, told.dual_step = error, barrier, primal, dual
    own.stalls = own.stalls + 1 if told.primal_step < 1e-3 else 0
    own.short_steps += told.primal_step < 0.5
    is_whole = min(told.primal_step, told.dual_step) > 0.99
    is_early = own.start == WARM and 2 * own.iterations <= WARM_ITERATIONS
    told.is_leap = is_early and not (is_whole or told.convexity)
    if told.is_leap:
        told.primal_step = min(1.0, LEAP * told.primal_step)
        told.dual_step = max(told.dual_step, told.primal_step)
    # A whole Newton step from so near only shrinks the other errors, so it needs no check.
    if is_whole and least <= own.allowed_gap:
        told.kind, own.is_solved = LAST_STEP, True
    if told.convexity:
        own.last_convexity = told.convexity
    told.convexity = told.convexity / 5 if told.convexity > LEAST_CONVEXITY else 0.0
