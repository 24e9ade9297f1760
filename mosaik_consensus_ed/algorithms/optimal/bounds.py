"""One inequality, with a logarithmic barrier on its slack and on the excess that it allows."""

import numpy as np

from ...agents.compiled import Record, compiled, inlined
from .state import CENTRINGS

# The share that is left of a dual which a leap would take below zero.
_KEPT = 0.01


@compiled
def start(bound: Record, told: Record, value: float, is_warm: bool) -> None:
    """Near the central path, and as near to the value and the last dual as that allows."""
    barrier, penalty, least = told.barrier, bound.penalty, near_slack(bound, told)
    if is_warm and bound.dual > penalty / 2:
        bound.excess = max(value, min(barrier / bound.spare, least))
        bound.spare = min(max(bound.spare, barrier / bound.excess), penalty / 2)
        bound.dual = penalty - bound.spare
        bound.slack = barrier / bound.dual
    else:
        dual = bound.dual if is_warm else 0.0
        bound.slack = max(-value, min(barrier / dual, least))
        bound.dual = min(max(dual, barrier / bound.slack), penalty / 2)
        bound.spare = penalty - bound.dual
        bound.excess = barrier / bound.spare
    bound.is_on = True


@compiled
def linearise(bound: Record, value: float, errors: Record) -> tuple[float, float]:
    """Returns the dual after a step that keeps the value: for no barrier, and for each unit."""
    bound.value, is_soft = value, bound.excess > 0
    bound.weight = 1 / (bound.slack / bound.dual + bound.excess / bound.spare)
    residual = abs(value + bound.slack - bound.excess)
    errors.worst_residual = max(errors.worst_residual, (value - bound.excess) / bound.reach)
    errors.infeasibility += residual * bound.dual
    errors.complementarity += bound.slack * bound.dual
    errors.products += 1 + is_soft
    if is_soft:
        errors.complementarity += bound.excess * bound.spare
        errors.penalties += bound.excess * bound.penalty
    return bound.dual + bound.weight * value, bound.weight * (1 / bound.dual - 1 / bound.spare)


@inlined
def _weigh(
    steps: Record, mean: float, primal: float, by: Record, dual: float, to: Record, sign: float
) -> None:
    """A product of `primal`, which moves `by`, and `dual`, which moves by sign·`to`."""
    per_primal, per_dual = -1 / primal, -sign / dual
    for k in range(len(CENTRINGS)):
        barrier = CENTRINGS[k] * mean
        falls = (by[0] + barrier * by[1]) * per_primal, (to[0] + barrier * to[1]) * per_dual
        steps.primal_overshoot[k] = max(steps.primal_overshoot[k], falls[0])
        steps.dual_overshoot[k] = max(steps.dual_overshoot[k], falls[1])
    for power in range(2):
        steps.by_primal[power] += dual * by[power]
        steps.by_dual[power] += primal * sign * to[power]
        steps.by_both[power] += sign * by[0] * to[power]
        steps.by_both[power + 1] += sign * by[1] * to[power]


@inlined
def limit_move(steps: Record, affine: float, centring: float, longest: float) -> None:
    """`centring` is the move for a barrier of the mean complementarity."""
    if abs(affine) + abs(centring) > longest / 2:
        for k in range(len(CENTRINGS)):
            overshoot = abs(affine + CENTRINGS[k] * centring) / longest
            steps.primal_overshoot[k] = max(steps.primal_overshoot[k], overshoot)


@compiled
def direct(bound: Record, affine: float, centring: float, mean: float, steps: Record) -> None:
    """From the value's change in the two directions."""
    slack, dual, excess, spare = bound.slack, bound.dual, bound.excess, bound.spare
    bound.dual_step[0] = first = bound.weight * (affine + bound.value)
    bound.dual_step[1] = second = bound.weight * (centring + 1 / dual - 1 / spare)
    bound.slack_step[0], bound.slack_step[1] = (
        -slack * (1 + first / dual),
        (1 - slack * second) / dual,
    )
    bound.excess_step[0] = excess * (first / spare - 1)
    bound.excess_step[1] = (1 + excess * second) / spare
    _weigh(steps, mean, slack, bound.slack_step, dual, bound.dual_step, 1.0)
    if excess > 0:
        _weigh(steps, mean, excess, bound.excess_step, spare, bound.dual_step, -1.0)


@inlined
def near_slack(bound: Record, told: Record) -> float:
    """That of a bound which may be about to bind."""
    return bound.reach * np.sqrt(told.barrier / told.cold_barrier)


@compiled
def _land(
    bound: Record, told: Record, slack: float, dual: float, excess: float, spare: float
) -> None:
    """Back inside after a leap, which began from these values."""
    barrier, penalty = told.barrier, bound.penalty
    if bound.slack <= 0:
        bound.slack = min(slack, near_slack(bound, told))
        bound.dual = min(max(bound.dual, barrier / bound.slack), penalty / 2)
        bound.spare = penalty - bound.dual
    if bound.dual <= 0:
        bound.dual = min(dual, max(barrier / bound.slack, _KEPT * dual))
        bound.spare = penalty - bound.dual
    if bound.spare <= 0:
        bound.spare = _KEPT * spare
        bound.dual = penalty - bound.spare
    if bound.excess <= 0 < excess:
        bound.excess = min(excess, barrier / bound.spare)


@inlined
def move(bound: Record, told: Record) -> None:
    barrier = told.barrier
    slack, dual, excess, spare = bound.slack, bound.dual, bound.excess, bound.spare
    bound.slack += told.primal_step * (bound.slack_step[0] + barrier * bound.slack_step[1])
    bound.excess += told.primal_step * (bound.excess_step[0] + barrier * bound.excess_step[1])
    change = told.dual_step * (bound.dual_step[0] + barrier * bound.dual_step[1])
    bound.dual += change
    bound.spare -= change
    if told.is_leap:
        _land(bound, told, slack, dual, excess, spare)
