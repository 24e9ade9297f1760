"""The coordinator's choice of the barrier μ and of the two step lengths in equation 5.

The *coordinator* is the elected agent at the root of the agents' tree. The agents have told it, for
each of a few barriers, how far a step can go before a slack or a dual reaches zero, and how the
complementarity would change. It takes the barrier that leaves the least error, and writes it into
the *broadcast*, its next order to all agents.

The symbols and the equations' numbers are those of `__init__.py`. A *warm* start is from the last
solution, and a *cold* one from flat or measured voltages. An *overshoot* is the factor by which a
whole step would go too far.
"""

import numpy as np

from ...agents.compiled import Record, compiled, inlined
from . import messages
from .coordinator import LEAST_REGULARISATION, WARM_ITERATIONS
from .messages import CENTRINGS

# A step goes only a share of the way to the nearest bound. That share grows from `LEAST_SHARE` to
# `MOST_SHARE` as the barrier shrinks. The start from measured voltages is the last resort, so it is
# more careful: it keeps to `CAREFUL_SHARE`, and to the first `CAREFUL_CENTRINGS` of the
# `CENTRINGS`.
CAREFUL_SHARE = 0.95
LEAST_SHARE = 0.99
MOST_SHARE = 0.99995
CAREFUL_CENTRINGS = 3
# The barrier must not run ahead of feasibility. Its floor is the mean complementarity, times
# `FLOOR_SHARE`, times the ratio of the infeasibility to the complementarity. That ratio counts as
# at most `MOST_ERROR_RATIO`.
FLOOR_SHARE = 1e-2
MOST_ERROR_RATIO = 10.0
# A short step towards a small barrier ends hard by a bound, which then blocks the next steps too.
# So a warm start's centring is at least this, times the square of what its step falls short of 1.
CENTRING_WHEN_BLOCKED = 0.2

# What a step counts as, by its primal length.
STALLED_STEP = 1e-3  # below this it has stalled
HARD_STEP = 0.1  # below this, a cold start counts as hard, and its dual steps are held back
TRUSTED_STEP = 0.3  # below this, a cold start keeps what it has added to W
SHORT_STEP = 0.5  # below this, the next warm start gets a larger barrier
WHOLE_STEP = 0.99  # above this, with its dual length too, it is a whole Newton step

# Early in a warm start few bounds are in the way, so a step may go this many times too far.
EXTRAPOLATION = 3.0
# Not so once the mean complementarity is within this many times the least barrier. To put such a
# step right would add more error than is left.
NEARLY_SOLVED = 30.0
# After each step, what is added to W is divided by this.
REGULARISATION_DECAY = 5
# Keeps a direction that no bound is in the way of from dividing by zero.
_LEAST_OVERSHOOT = 1e-9


@inlined
def _share_of_the_way(me: Record) -> float:
    """The share of the way to the nearest bound that a step may go."""
    memory = me.coordinator[0]
    if memory.start == messages.MEASURED_START:
        return CAREFUL_SHARE
    return min(max(LEAST_SHARE, 1 - memory.mean / me.broadcasts[0].cold_barrier), MOST_SHARE)


@inlined
def _error_after(
    memory: Record, steps: Record, barrier: float, primal: float, dual: float
) -> float:
    """The sum of the linearised KKT errors after a step of these lengths, with this barrier."""
    error = memory.complementarity
    error += (1 - primal) * memory.infeasibility
    error += (1 - dual) * memory.stationarity
    error += primal * (steps.by_primal[0] + barrier * steps.by_primal[1])
    error += dual * (steps.by_dual[0] + barrier * steps.by_dual[1])
    by_both = steps.by_both[0] + barrier * (steps.by_both[1] + barrier * steps.by_both[2])
    return error + primal * dual * by_both


@inlined
def _take_best_barrier(me: Record, steps: Record) -> float:
    """Put the barrier and the lengths with the least error into the broadcast.

    Returns that error.
    """
    broadcast = me.broadcasts[0]
    memory = me.coordinator[0]
    error_ratio = min(memory.infeasibility / memory.complementarity, MOST_ERROR_RATIO)
    floor = max(broadcast.least_barrier, FLOOR_SHARE * error_ratio * memory.mean)
    share = _share_of_the_way(me)
    choices = CAREFUL_CENTRINGS if memory.start == messages.MEASURED_START else len(CENTRINGS)
    is_warm = memory.start == messages.WARM_START
    broadcast.primal_step = 0.0
    broadcast.dual_step = 0.0
    least_error = np.inf
    for choice in range(choices):
        if choice > 0 and CENTRINGS[choice - 1] * memory.mean < floor:
            break
        barrier = CENTRINGS[choice] * memory.mean
        primal = min(1.0, share / max(steps.primal_overshoot[choice], _LEAST_OVERSHOOT))
        if is_warm and CENTRINGS[choice] < CENTRING_WHEN_BLOCKED * (1 - primal) ** 2:
            continue
        dual = min(1.0, share / max(steps.dual_overshoot[choice], _LEAST_OVERSHOOT))
        error = _error_after(memory, steps, barrier, primal, dual)
        if error < least_error:
            least_error = error
            broadcast.barrier = barrier
            broadcast.primal_step = primal
            broadcast.dual_step = dual
    return least_error


@inlined
def _note_progress(me: Record, is_cold: bool) -> None:
    """Count short steps, and hold back the multipliers of a cold start that has proved hard."""
    broadcast = me.broadcasts[0]
    memory = me.coordinator[0]
    if is_cold and broadcast.regularisation > 0:
        memory.is_hard = True
    if memory.is_hard and memory.is_far:  # or the prices run away, and W with them
        broadcast.dual_step = min(broadcast.dual_step, broadcast.primal_step)
    if is_cold and broadcast.primal_step < HARD_STEP:
        memory.is_hard = True
    if broadcast.primal_step < STALLED_STEP:
        memory.stalls += 1
    else:
        memory.stalls = 0
    if broadcast.primal_step < SHORT_STEP:
        memory.short_steps += 1


@compiled
def _ease_regularisation(me: Record, is_distrusted: bool) -> None:
    """Add less to W in the next iteration, unless the step was too short to trust."""
    broadcast = me.broadcasts[0]
    memory = me.coordinator[0]
    added = broadcast.regularisation
    if is_distrusted and memory.last_regularisation:
        broadcast.regularisation = max(added, LEAST_REGULARISATION)
    elif added > LEAST_REGULARISATION:
        broadcast.regularisation = added / REGULARISATION_DECAY
    else:
        broadcast.regularisation = 0.0
    if added:
        memory.last_regularisation = added


@compiled
def choose(me: Record, steps: Record) -> None:
    """Set the broadcast of the next step, from the sums of the wave `STEPS`."""
    broadcast = me.broadcasts[0]
    memory = me.coordinator[0]
    is_cold = memory.start != messages.WARM_START
    broadcast.command = messages.STEP
    error = _take_best_barrier(me, steps)
    _note_progress(me, is_cold)
    is_whole = min(broadcast.primal_step, broadcast.dual_step) > WHOLE_STEP
    is_early = not is_cold and 2 * memory.iterations <= WARM_ITERATIONS
    is_nearly_solved = memory.mean < NEARLY_SOLVED * broadcast.least_barrier
    may_go_further = is_early and not is_nearly_solved and broadcast.regularisation == 0
    broadcast.is_extrapolated = may_go_further and not is_whole
    if broadcast.is_extrapolated:
        broadcast.primal_step = min(1.0, EXTRAPOLATION * broadcast.primal_step)
        broadcast.dual_step = max(broadcast.dual_step, broadcast.primal_step)
    memory.way_left *= 1 - broadcast.primal_step
    # A whole Newton step from so near only shrinks the other errors, so it needs no check.
    if is_whole and error <= memory.allowed_gap:
        broadcast.command = messages.LAST_STEP
        memory.is_solved = True
    _ease_regularisation(me, is_cold and broadcast.primal_step < TRUSTED_STEP)
