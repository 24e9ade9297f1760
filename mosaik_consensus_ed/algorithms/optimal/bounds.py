"""One inequality g ≤ 0, written as g + s − e = 0, with a logarithmic barrier on s and on e.

The slack s has the dual z, and the excess e the dual w = ρ − z, where ρ is the penalty for a
breach. A hard bound has an infinite ρ, and so no excess. This file has equations 1 and 2 of
`__init__.py`, for a `BOUND` of any kind. The caller works out g and its gradient.

A bound's *reach* is the size of a slack s that is comfortably inside it. Each step has an *affine*
part, for a barrier μ of 0, and a *centring* part, for each unit of μ. An *extrapolated* step is one
that is allowed to pass bounds, and is put right afterwards. A *layer* is what the agent keeps for
one interval of the horizon, and layer 0 is the present. `broadcast` is the last order of the
coordinator, the agent that leads, and `errors` and `steps` are the sums that go up to it, as in
`messages.py`.
"""

import numpy as np

from ...agents.compiled import Record, compiled, inlined
from ...model.arrays import Floats
from ...problem import penalties
from .messages import CENTRINGS
from .state import AFFINE, CENTRING, UPPER

# If an extrapolated step would take a dual below zero, the dual keeps this share of its value.
_KEPT_SHARE = 0.01
# An excess counts as a breach above this share of the bound's reach.
_NOTICEABLE_SHARE = 1e-4


@inlined
def sign_of(side: int) -> float:
    """∂g/∂x of the `LOWER` or the `UPPER` bound on some x."""
    return 1.0 if side == UPPER else -1.0


@inlined
def penalty(me: Record, now: float, later: float) -> float:
    """ρ in the selected layer, from multiples of the dearest marginal cost, for now and later."""
    return me.broadcasts[0].top_price * (later if me.layer else now)


@inlined
def raisable_penalty(me: Record, now: float) -> float:
    """ρ of a branch, a voltage or a system row, which the coordinator may raise in layer 0."""
    return penalty(me, now * me.broadcasts[0].penalty_factor, penalties.LATER_PENALTY)


@inlined
def note_breach(me: Record, bound: Record, errors: Record) -> None:
    """Add to the errors what a bound with a raisable penalty is broken by, in the present layer."""
    is_broken = bound.excess > _NOTICEABLE_SHARE * bound.reach and bound.dual > bound.penalty / 2
    if me.layer == 0 and is_broken:
        errors.breach += bound.excess * bound.penalty / me.broadcasts[0].penalty_factor


@inlined
def near_slack(bound: Record, broadcast: Record) -> float:
    """The slack of a bound that may be about to bind. It shrinks with the barrier."""
    return bound.reach * np.sqrt(broadcast.barrier / broadcast.cold_barrier)


@compiled
def start(bound: Record, broadcast: Record, value: float, is_warm: bool) -> None:
    """Turn the bound on, where g has this value.

    s, z, e and w start near the central path, and as near to g and to the last z as that allows.
    """
    barrier = broadcast.barrier
    least = near_slack(bound, broadcast)
    was_broken = is_warm and bound.dual > bound.penalty / 2
    if was_broken:
        bound.excess = max(value, min(barrier / bound.excess_dual, least))
        bound.excess_dual = min(max(bound.excess_dual, barrier / bound.excess), bound.penalty / 2)
        bound.dual = bound.penalty - bound.excess_dual
        bound.slack = barrier / bound.dual
    else:
        last_dual = bound.dual if is_warm else 0.0
        bound.slack = max(-value, min(barrier / last_dual, least))
        bound.dual = min(max(last_dual, barrier / bound.slack), bound.penalty / 2)
        bound.excess_dual = bound.penalty - bound.dual
        bound.excess = barrier / bound.excess_dual
    bound.is_on = True


@compiled
def linearise(bound: Record, value: float, errors: Record) -> tuple[float, float]:
    """Equation 1, where g has this value. Sets D, and adds the bound's KKT errors.

    Returns the affine and the centring part of ẑ.
    """
    bound.value = value
    bound.hessian = 1 / (bound.slack / bound.dual + bound.excess / bound.excess_dual)
    errors.worst_residual = max(errors.worst_residual, (value - bound.excess) / bound.reach)
    errors.infeasibility += abs(value + bound.slack - bound.excess) * bound.dual
    errors.complementarity += bound.slack * bound.dual
    errors.pairs += 1
    if bound.excess > 0:
        errors.complementarity += bound.excess * bound.excess_dual
        errors.pairs += 1
        errors.penalties += bound.excess * bound.penalty
    affine = bound.dual + bound.hessian * value
    centring = bound.hessian * (1 / bound.dual - 1 / bound.excess_dual)
    return affine, centring


@inlined
def _note_fall(overshoots: Floats, step: Floats, per_step: float, mean: float) -> None:
    """The ratio test of a positive number, which falls by `per_step` of itself in a step of 1."""
    affine_fall = step[AFFINE] * per_step
    centring_fall = step[CENTRING] * per_step * mean
    for choice in range(len(CENTRINGS)):
        fall = affine_fall + CENTRINGS[choice] * centring_fall
        overshoots[choice] = max(overshoots[choice], fall)


@inlined
def _add_pair(
    steps: Record,
    mean: float,
    primal: float,
    primal_step: Record,
    dual: float,
    dual_step: Record,
    sign: float,
) -> None:
    """Add a complementary pair to the `STEPS`: its ratio tests, and its product after a step.

    The dual moves by `sign` times `dual_step`. `mean` is the mean complementarity.
    """
    _note_fall(steps.primal_overshoot, primal_step, -1 / primal, mean)
    _note_fall(steps.dual_overshoot, dual_step, -sign / dual, mean)
    for power in range(2):  # of μ
        steps.by_primal[power] += dual * primal_step[power]
        steps.by_dual[power] += primal * sign * dual_step[power]
        steps.by_both[power] += sign * primal_step[AFFINE] * dual_step[power]
        steps.by_both[power + 1] += sign * primal_step[CENTRING] * dual_step[power]


@inlined
def limit_move(steps: Record, affine: float, centring: float, longest: float) -> None:
    """Keep a change within `longest`, as one more ratio test in the `STEPS`: a trust region.

    `centring` is the change's centring part for a μ of the mean complementarity.
    """
    if abs(affine) + abs(centring) > longest / 2:
        for choice in range(len(CENTRINGS)):
            overshoot = abs(affine + CENTRINGS[choice] * centring) / longest
            steps.primal_overshoot[choice] = max(steps.primal_overshoot[choice], overshoot)


@compiled
def recover_step(bound: Record, affine: float, centring: float, mean: float, steps: Record) -> None:
    """Equations 1 and 2: find Δz, Δs and Δe from the two parts of ∇g·Δ, with their ratio tests."""
    slack = bound.slack
    dual = bound.dual
    excess = bound.excess
    excess_dual = bound.excess_dual
    dual_affine = bound.hessian * (affine + bound.value)
    dual_centring = bound.hessian * (centring + 1 / dual - 1 / excess_dual)
    bound.dual_step[AFFINE] = dual_affine
    bound.dual_step[CENTRING] = dual_centring
    bound.slack_step[AFFINE] = -slack * (1 + dual_affine / dual)
    bound.slack_step[CENTRING] = (1 - slack * dual_centring) / dual
    bound.excess_step[AFFINE] = excess * (dual_affine / excess_dual - 1)
    bound.excess_step[CENTRING] = (1 + excess * dual_centring) / excess_dual
    _add_pair(steps, mean, slack, bound.slack_step, dual, bound.dual_step, 1.0)
    if excess > 0:
        _add_pair(steps, mean, excess, bound.excess_step, excess_dual, bound.dual_step, -1.0)


@compiled
def _project(
    bound: Record, broadcast: Record, slack: float, dual: float, excess: float, excess_dual: float
) -> None:
    """Make s, z, e and w positive again, after an extrapolated step from these values."""
    barrier = broadcast.barrier
    if bound.slack <= 0:
        bound.slack = min(slack, near_slack(bound, broadcast))
        bound.dual = min(max(bound.dual, barrier / bound.slack), bound.penalty / 2)
        bound.excess_dual = bound.penalty - bound.dual
    if bound.dual <= 0:
        bound.dual = min(dual, max(barrier / bound.slack, _KEPT_SHARE * dual))
        bound.excess_dual = bound.penalty - bound.dual
    if bound.excess_dual <= 0:
        bound.excess_dual = _KEPT_SHARE * excess_dual
        bound.dual = bound.penalty - bound.excess_dual
    if bound.excess <= 0 < excess:
        bound.excess = min(excess, barrier / bound.excess_dual)


@inlined
def whole_step(step: Record, broadcast: Record) -> float:
    """Δ_affine + μ·Δ_centring, for the barrier that the coordinator has chosen."""
    return step[AFFINE] + broadcast.barrier * step[CENTRING]


@inlined
def move(bound: Record, broadcast: Record) -> None:
    """Equation 5, for s, e, z and w."""
    slack = bound.slack
    dual = bound.dual
    excess = bound.excess
    excess_dual = bound.excess_dual
    bound.slack += broadcast.primal_step * whole_step(bound.slack_step, broadcast)
    bound.excess += broadcast.primal_step * whole_step(bound.excess_step, broadcast)
    change = broadcast.dual_step * whole_step(bound.dual_step, broadcast)
    bound.dual += change
    bound.excess_dual -= change
    if broadcast.is_extrapolated:
        _project(bound, broadcast, slack, dual, excess, excess_dual)
