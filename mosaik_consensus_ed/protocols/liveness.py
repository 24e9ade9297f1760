"""The failure detector. An agent judges a neighbour by its silence alone.

A link is *live* when each of its two agents hears the other.
"""

from ..agents.compiled import Record, compiled, inlined

# A neighbour is given up after this many of its usual gaps between messages, and as many rounds.
PATIENCE = 16
# Before the first message, nothing is known of the link's delay.
FIRST_PATIENCE = 8 * PATIENCE


@compiled
def reset(neighbour: Record) -> None:
    neighbour.live = neighbour._is_heard = neighbour._hears_you = neighbour._is_expected
    neighbour._serial = neighbour._epoch = neighbour._tick = neighbour._silence = 0
    neighbour._mean_gap, neighbour._has_news = 1.0, False


@inlined
def belief_changes(neighbour: Record) -> bool:
    """Give a silent neighbour up, or take back one that speaks again."""
    if neighbour._has_news:
        gap = neighbour._mean_gap
        # One that returns may have been given up too soon.
        gap = gap + (neighbour._silence + 1 - gap) / 8 if neighbour._is_heard else 1.5 * gap
        neighbour._mean_gap = 1.0 if gap < 1.01 else gap
        neighbour._is_heard, neighbour._silence = True, 0
    elif neighbour._is_heard:
        neighbour._silence += 1
        most = PATIENCE * (1.0 + neighbour._mean_gap) if neighbour._serial else FIRST_PATIENCE
        neighbour._is_heard = neighbour._silence <= most
    was_live, neighbour.live = neighbour.live, neighbour._is_heard and neighbour._hears_you
    return neighbour.live != was_live
