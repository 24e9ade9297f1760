"""The *pace* at which a unit's output or a limit's multiplier follows where a step points.

Each of them adds up its steps, and word of its move reaches distant agents late. Where many answer
the same error from afar, they overshoot together and swing. So the pace falls at each turn of
direction, and rises a little with every other step. It is kept as a logarithm, in `log_pace`.
"""

import math

from .algebra import helper
from .state import Memory, Row

_FALL_AT_TURN = 0.4
_RISE_AT_STEP = 0.002
# The pace stays within a factor of 100 from 1.
_WIDEST = 4.6
# A change of less than this share of its scale is no turn.
_NOTICEABLE_SHARE = 1e-6
# After so many steps on one reading, the caution takes these two values in turn.
_PATIENT_STEPS = 4e3
_MORE_CAUTION = 10.0
_LESS_CAUTION = 0.3


@helper
def caution(me: Memory) -> float:
    """The factor on all that resists a move: a unit's weight, and a voltage's inertia.

    A search that goes on for long either swings, and needs more, or crawls, and needs less. No
    agent can tell which. So all try both in turn, each for twice as long as the last.
    """
    if me.steps < _PATIENT_STEPS:
        return 1.0
    doublings = int(math.log2(me.steps / _PATIENT_STEPS))
    return _MORE_CAUTION if doublings % 2 == 0 else _LESS_CAUTION


@helper
def adapt(mover: Row, change: float, may_pass_one: bool) -> None:
    """Adapt a pace to the change that is about to be made, given as a share of its scale."""
    is_noticeable = abs(change) > _NOTICEABLE_SHARE
    if is_noticeable and change * mover.last_change < 0:
        mover.log_pace = max(min(mover.log_pace, 0.0) - _FALL_AT_TURN, -_WIDEST)
    else:
        mover.log_pace = min(mover.log_pace + _RISE_AT_STEP, _WIDEST if may_pass_one else 0.0)
    if is_noticeable:
        mover.last_change = change
