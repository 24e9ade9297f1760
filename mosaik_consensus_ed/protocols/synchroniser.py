"""Turns rounds on bad links into *ticks*, in each of which every message arrives.

In each round an agent sends a *packet* to each neighbour, with its counters and its *content*: the
algorithm's message, and the *letter* of the protocols in `election.py` and `tree.py`. It takes a
tick when it has each live neighbour's content for the last one, and repeats its own until then
(Awerbuch's synchroniser α). So two neighbours are never more than one tick apart.

When a link comes or goes, its agents open a new *epoch*, which spreads and starts the ticks anew.
Each agent keeps its own counters in its local view `bus`, and there is no common clock.

A runtime calls `boot` once. In each round it then calls `post` for each link, `receive` for each
packet that arrives, and `listen`.

A link is *live* while its two agents hear each other; see `liveness.py`. An algorithm is
*synchronised* if it steps only in ticks. An agent *rests* when it waits for the next *reading*, the
meters' values from one power flow.
"""

import numpy as np

from ..agents.bus import PACKET_FIELDS
from ..agents.compiled import Record, compiled, inlined
from ..agents.records import record
from . import liveness

PACKET = record(**PACKET_FIELDS)

# The kinds of turn that an agent has in a round.
NOTHING = 0  # it waits, or rests
START = 1  # an epoch begins, so its algorithm starts
STEP = 2  # between ticks, an algorithm that is not synchronised takes a step
TICK = 3  # any algorithm takes a step, and letters are read

# An agent that has had to wait is *wary* for this many ticks. It then also sends its content of
# the tick before, which a neighbour may have missed.
WARY_TICKS = 8


@inlined
def _or_zero(number: int, is_wanted: bool) -> int:
    """The number if it is wanted, and else 0. It compiles to a choice without a jump."""
    return number if is_wanted else 0


@inlined
def post(bus: Record, neighbour: Record, packet: Record) -> None:
    """Fill in this round's packet for one neighbour, with only the content that it may lack."""
    packet._serial = bus._serial
    packet._epoch = bus._epoch
    packet._tick = bus._tick
    packet._hears_you = neighbour._is_heard
    # On bad links the processor would often mispredict a jump here. So `&` and `|` stand for `and`
    # and `or`, and `_or_zero` for `if`.
    its_tick = _or_zero(neighbour._tick, neighbour._epoch == bus._epoch)
    lacks_present = neighbour.live & (its_tick <= bus._tick)
    gets_earlier = neighbour.live & (bus._wariness > 0) & (its_tick < bus._tick)
    gets_every_message = neighbour.live & (not bus._is_synchronised)
    packet._has_earlier = gets_earlier
    packet._message = _or_zero(neighbour._message_out, lacks_present | gets_every_message)
    packet._letter = _or_zero(neighbour._letter_out, lacks_present)
    packet._earlier_message = _or_zero(neighbour._earlier_message_out, gets_earlier)
    packet._earlier_letter = _or_zero(neighbour._earlier_letter_out, gets_earlier)


@inlined
def receive(neighbour: Record, packet: Record) -> None:
    """Keep a packet as the neighbour's newest, unless a later one has overtaken it.

    A neighbour that was given up may have started its count afresh, so any packet of it is new.
    """
    if packet._serial > neighbour._serial or not (neighbour._is_heard or neighbour._has_news):
        neighbour._has_news = True
        neighbour._serial = packet._serial
        neighbour._epoch = packet._epoch
        neighbour._tick = packet._tick
        neighbour._hears_you = packet._hears_you
        neighbour._has_earlier = packet._has_earlier
        neighbour._message = packet._message
        neighbour._letter = packet._letter
        neighbour._earlier_message = packet._earlier_message
        neighbour._earlier_letter = packet._earlier_letter


@compiled
def _open_epoch(bus: Record, epoch: int) -> None:
    """Wake the agent at the first tick of an epoch, and drop all content of earlier ones."""
    bus._epoch = epoch
    bus._tick = 0
    bus._is_resting = False
    bus._is_content = False
    for link in range(len(bus.neighbours)):
        neighbour = bus.neighbours[link]
        if neighbour.live and neighbour._epoch == epoch and not bus._is_synchronised:
            neighbour._message_in = neighbour._message
        else:
            neighbour._message_in = 0
        neighbour._letter_in = 0
        neighbour._message_out = 0
        neighbour._letter_out = 0
        neighbour._earlier_message_out = 0
        neighbour._earlier_letter_out = 0
        neighbour._held = 0
        neighbour.age = 0


@compiled
def boot(bus: Record) -> None:
    """Set up the counters and the links of an agent that starts with empty memory."""
    bus._serial = 0
    bus._wariness = 0
    for link in range(len(bus.neighbours)):
        liveness.reset(bus.neighbours[link])
        bus.neighbours[link]._message = 0
    _open_epoch(bus, 0)


@inlined
def shift(neighbour: Record, is_synchronised: bool) -> None:
    """Begin a tick with nothing to send, and keep what was sent as the earlier content.

    The message of an algorithm that is not synchronised does not follow the ticks, and stays.
    """
    neighbour._earlier_letter_out = neighbour._letter_out
    neighbour._letter_out = 0
    if is_synchronised:
        neighbour._earlier_message_out = neighbour._message_out
        neighbour._message_out = 0


@inlined
def _has_sent_content(neighbour: Record, is_in_epoch: bool, ticks_ahead: np.int64) -> bool:
    """Whether a neighbour's newest packet has the content that the agent's next tick needs."""
    is_of_this_tick = (ticks_ahead == 0) | ((ticks_ahead == 1) & neighbour._has_earlier)
    return is_in_epoch & is_of_this_tick & (neighbour._serial > 0)


@inlined
def _take_newest_message(neighbour: Record, is_in_epoch: bool) -> None:
    """Give an algorithm that is not synchronised a neighbour's newest message, and its age."""
    if neighbour._has_news:
        neighbour.age = 0
        neighbour._message_in = neighbour._message if is_in_epoch and neighbour.live else 0
    else:
        neighbour.age += 1


@inlined
def _take_tick(bus: Record) -> None:
    """Hand each live neighbour's content to the algorithm and the tree, and count the tick."""
    neighbours = bus.neighbours
    for link in range(len(neighbours)):
        neighbour = neighbours[link]
        if neighbour.live:
            is_ahead = neighbour._tick > bus._tick
            neighbour._letter_in = neighbour._earlier_letter if is_ahead else neighbour._letter
            if bus._is_synchronised:
                message = neighbour._earlier_message if is_ahead else neighbour._message
                neighbour._message_in = message
            bus._has_letters |= neighbour._letter_in != 0
        shift(neighbour, bus._is_synchronised)
    bus._tick += 1


@inlined
def _review_links(bus: Record) -> tuple[np.int64, bool]:
    """Judge each link by this round's packet, or by the lack of one.

    Returns the epoch that the agent should be in, and whether it has all content for a tick.
    """
    epoch = np.int64(bus._epoch)
    has_all_content = True
    neighbours = bus.neighbours
    for link in range(len(neighbours)):
        neighbour = neighbours[link]
        is_in_epoch = neighbour._epoch == bus._epoch
        ticks_ahead = np.int64(neighbour._tick) - np.int64(bus._tick)
        has_come_or_gone = liveness.belief_changes(neighbour)
        # A neighbour can be two ticks ahead only if this agent has lost its memory.
        if has_come_or_gone or (neighbour.live and is_in_epoch and ticks_ahead > 1):
            epoch = max(epoch, bus._epoch + 1, neighbour._epoch + 1)
        if neighbour.live:
            epoch = max(epoch, neighbour._epoch)
            has_all_content &= _has_sent_content(neighbour, is_in_epoch, ticks_ahead)
        if not bus._is_synchronised:
            _take_newest_message(neighbour, is_in_epoch)
        neighbour._has_news = False
    return epoch, has_all_content


@inlined
def listen(bus: Record) -> int:
    """Take in the packets that have arrived in this round, and return the agent's kind of turn."""
    epoch, has_all_content = _review_links(bus)
    if bus._must_restart:
        bus._must_restart = False
        epoch = max(epoch, bus._epoch + 1)
    if epoch != bus._epoch:
        _open_epoch(bus, int(epoch))
        return START

    # An agent of an area, which has many buses, may lie in two islands. So its neighbours may need
    # its ticks while it rests.
    is_awake = bus._is_area or not bus._is_resting
    if is_awake and has_all_content:
        bus._wariness = max(bus._wariness - 1, 0)
        _take_tick(bus)
        return TICK
    bus._wariness = WARY_TICKS
    return NOTHING if bus._is_synchronised or bus._is_resting else STEP
