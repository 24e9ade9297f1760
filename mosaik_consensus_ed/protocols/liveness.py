"""The failure detector, by which an agent judges a neighbour from its silence alone.

A neighbour is *heard* until it has been silent for much longer than the usual gap between its
packets. A link is *live* when each of its two agents hears the other. The synchroniser calls these
functions, each with one row of the agent's table `neighbours`.

A *packet* is what an agent sends to one neighbour in one round, even if it has nothing to say. A
link is *expected* to be live unless the agent knows better, as along an open branch.
"""

from ..agents.compiled import Record, compiled, inlined

# A neighbour is given up after a silence of this many of its usual gaps between packets, and this
# many rounds more. So a lossy link, whose gaps are longer, gets more time.
PATIENCE = 16
# The rounds to wait for a first packet, when nothing is known of the link's delay.
FIRST_PATIENCE = 8 * PATIENCE

# The usual gap is a moving mean, in which the newest gap counts as one of so many.
_GAPS_IN_MEAN = 8
# A neighbour that returns may have been given up too soon, so its usual gap grows by this factor.
_GROWTH_ON_RETURN = 1.5
# The gap on a perfect link, in rounds.
_PERFECT_GAP = 1.0
# A moving mean never quite returns to the perfect gap, so a mean below this is set to it. The
# shortcut in `runtimes/lockstep.py` needs exactly the perfect gap.
_NEARLY_PERFECT_GAP = 1.01


@compiled
def reset(neighbour: Record) -> None:
    """Forget a neighbour's packets, and take the link to be live if it is expected to be."""
    neighbour.live = neighbour._is_expected
    neighbour._is_heard = neighbour._is_expected
    neighbour._hears_you = neighbour._is_expected
    neighbour._serial = 0
    neighbour._epoch = 0
    neighbour._tick = 0
    neighbour._silence = 0
    neighbour._mean_gap = _PERFECT_GAP
    neighbour._has_news = False


@inlined
def _note_packet(neighbour: Record) -> None:
    """Hear a neighbour whose packet has arrived, and learn from the gap before that packet."""
    old_mean = neighbour._mean_gap
    if neighbour._is_heard:
        gap = neighbour._silence + 1
        new_mean = old_mean + (gap - old_mean) / _GAPS_IN_MEAN
    else:
        new_mean = _GROWTH_ON_RETURN * old_mean
    neighbour._mean_gap = _PERFECT_GAP if new_mean < _NEARLY_PERFECT_GAP else new_mean
    neighbour._is_heard = True
    neighbour._silence = 0


@inlined
def _note_silence(neighbour: Record) -> None:
    """Count a round without a packet from a neighbour, and give it up if there were too many."""
    neighbour._silence += 1
    if neighbour._serial:
        neighbour._is_heard = neighbour._silence <= PATIENCE * (1.0 + neighbour._mean_gap)
    else:
        neighbour._is_heard = neighbour._silence <= FIRST_PATIENCE


@inlined
def belief_changes(neighbour: Record) -> bool:
    """Judge a link after one more round, and return whether it has come or gone."""
    if neighbour._has_news:
        _note_packet(neighbour)
    elif neighbour._is_heard:
        _note_silence(neighbour)
    was_live = neighbour.live
    neighbour.live = neighbour._is_heard and neighbour._hears_you
    return neighbour.live != was_live
