"""One agent's turn in a round, put together from an algorithm's functions and the protocols.

A turn has these parts, in compiled and in plain Python algorithms alike:

1. `choose_turn` asks the synchroniser what the agent does: `NOTHING`, `START`, or a step of its
   algorithm. A step is a `TICK` if all neighbours' content for it has come, and else a `STEP`.
2. `open_turn` counts the step, and finds whom the agent hears and may send to.
3. The algorithm's `start` or `step` runs, and then its `send`. At a new reading, its `take_reading`
   comes before the step.
4. `close_turn` takes back what may not be sent, and puts in any lie.
5. `check_for_end` stops an algorithm that does not stop itself.

In a *round*, each agent sends once to each neighbour and then has its turn. `bus` is the agent's
*local view*: all that it knows without a message. An agent *boots* when it starts with empty
memory. It *commits* an output when it makes that its units' setpoints, and then *rests* until the
next *reading*, the meters' values from one power flow. A *graph* says who may send to whom, and
several may take turns. A *lie* is a number that the event `agent-lie` falsifies.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..agents import draws, mail, proposals
from ..agents.algorithm import Algorithm, sends_by_link
from ..agents.bus import BUS, as_bus
from ..agents.compiled import Record, Rows, compiled, entry_point, inlined
from ..agents.records import WORD_BYTES, Layout, Table, record, table
from ..agents.views import BusType, overlay, viewer
from ..model.arrays import Floats
from ..protocols import election, synchroniser, termination
from ..protocols.synchroniser import NOTHING, START, STEP, TICK
from .network import HEARS, SENDS

Parameters = Mapping[str, Any]
"""An algorithm's parameters by name. Those of one in plain Python may be any values."""

# Stands for the `Message` of an algorithm that declares none.
_NO_MESSAGE = record(nothing=float)
# In a row of an inbox, this follows the message: the link that it came by, and its age in steps.
_INBOX_TAIL = record(link=int, age=int)
_INBOX_TAIL_TYPE = _INBOX_TAIL.dtype
_INBOX_TAIL_NUMBERS = _INBOX_TAIL.words
# These bits of an agent's seed are flipped for its lies, which so do not follow `bus.random`.
_LIE_STREAM = 0x1555_5555_5555_5555


def declared_fields(layout: Layout) -> list[str]:
    """List the names of a record's own numbers, without the addresses and lengths of its tables."""
    return [name for name in layout.dtype.names or () if not name.startswith("_")]


def _declaration_of(layout: Layout | None) -> dict[str, np.dtype | Table]:
    """Recover the arguments from which `record` makes this layout, so that more can be added."""
    if layout is None:
        return {}
    fields: dict[str, np.dtype | Table] = {
        name: layout.dtype[name] for name in declared_fields(layout)
    }
    for name, row_type in layout.tables.items():
        if row_type.names:
            fields[name] = table(record(**_declaration_of(Layout(row_type, {}))))
        else:
            fields[name] = table(row_type)
    return fields


def memory_layout(algorithm: type[Algorithm]) -> Layout:
    """Lay out one agent's memory: the algorithm's `State`, and a table for its inbox."""
    message_fields = _declaration_of(algorithm.Message or _NO_MESSAGE)
    inbox_row = record(**message_fields, **_declaration_of(_INBOX_TAIL))
    return record(**_declaration_of(algorithm.State), _inbox=table(inbox_row))


def _parameters_type(algorithm: type[Algorithm]) -> np.dtype | None:
    """The record as which compiled agents see their parameters. None if there is no such record."""
    if not (algorithm.compiled and algorithm.parameters):
        return None
    return record(**{name: type(value) for name, value in algorithm.parameters.items()}).dtype


def compiled_parameters(algorithm: type[Algorithm], parameters: Parameters) -> np.ndarray:
    """Put the parameters into one record for compiled agents, or make a placeholder for it."""
    record_type = _parameters_type(algorithm)
    if record_type is None:
        return np.zeros(1)
    return np.array([tuple(parameters.values())], record_type)


@inlined
def choose_turn(bus: Record, is_booting: bool) -> int:
    """Decide what the agent does now, note that in `bus._turn`, and return it.

    Booting takes no round, and in it only the agents that must start have a turn.
    """
    turn = NOTHING
    if bus._is_member:  # a bus inside an area's agent, which has chosen the turn
        turn = bus._turn
    elif not bus._is_active:
        # So `lockstep.py` carries nothing that the agent wrote before it stopped.
        for link in range(len(bus.neighbours)):
            bus.neighbours[link].live = False
    elif not is_booting:
        turn = synchroniser.listen(bus)
    elif bus._must_boot:
        _boot(bus)
        turn = START
    if turn == START and _may_need_tree(bus):
        election.stand(bus)
    bus._turn = turn
    return turn


@inlined
def _may_need_tree(bus: Record) -> bool:
    """Whether the algorithm or termination may use a tree. If not, there is no election."""
    has_set_rounds = bus.is_stepped or bus._fixed_steps > 0
    return bus._stops_itself or not has_set_rounds


@inlined
def _boot(bus: Record) -> None:
    """Clear an agent's prices, estimate and proposal, its remoteness and its synchroniser.

    Its *remoteness* is what `protocols/election.py` has learnt of its place in the grid.
    """
    bus._must_boot = False
    bus._remoteness = 0
    bus.price = np.nan
    for row in range(len(bus.system_rows)):
        bus.shadow_prices[row] = np.nan
    bus.estimate_mw = np.nan
    bus._proposed_mw = np.nan
    bus._proposes_by_unit = False
    bus.local_price = np.nan
    bus.planned_need_mw = np.nan
    bus.residual_mw = 0.0
    synchroniser.boot(bus)


@entry_point
def choose_all_turns(buses: Rows, is_booting: bool) -> None:
    """Set `_turn` for every agent."""
    for agent in range(len(buses)):
        choose_turn(as_bus(buses[agent]), is_booting)


@compiled
def _follow_graph(bus: Record, turn: int) -> None:
    """Move on to the next graph: find whom this step hears, and who gets what it sends.

    What a step hears was sent in the step before, and so along the graph before.
    """
    bus._graph_turn = 0 if turn == START else bus._graph_turn + 1
    link_count = len(bus.neighbours)
    uses_all_links = len(bus._turns) == 0
    graph_count = max(len(bus._turns) // max(link_count, 1), 1)
    present_at = bus._graph_turn % graph_count * link_count
    previous_at = (bus._graph_turn + graph_count - 1) % graph_count * link_count
    bus.out_degree = 0
    for link in range(link_count):
        neighbour = bus.neighbours[link]
        may_send = uses_all_links or (bus._turns[present_at + link] & SENDS) > 0
        may_hear = uses_all_links or (bus._turns[previous_at + link] & HEARS) > 0
        neighbour.is_out = neighbour.live and may_send
        neighbour.is_in = neighbour.live and may_hear
        bus.out_degree += neighbour.is_out


@inlined
def open_turn(bus: Record, turn: int) -> None:
    """Prepare the local view for the algorithm's `start` or `step`."""
    if turn == START or len(bus._turns):
        _follow_graph(bus, turn)
    if turn != START:
        bus.steps += 1
    elif bus._is_synchronised:  # so that all agents count alike
        bus.steps = 0


@inlined
def fill_inbox(bus: Record, inbox: Floats, message_numbers: int, row_numbers: int) -> int:
    """Write a row for each neighbour's newest `Message`, and return how many rows there are.

    A row is the message, and then its link and its age. If a neighbour has sent nothing new, its
    last message is *held*, and comes again.
    """
    row_count = 0
    for link in range(len(bus.neighbours)):
        neighbour = bus.neighbours[link]
        has_new = neighbour._message_in != 0
        neighbour._held_age = neighbour.age if has_new else neighbour._held_age + 1
        neighbour._held = neighbour._message_in if has_new else neighbour._held
        if mail.count_of(neighbour._held) == message_numbers and (has_new or neighbour.is_in):
            content = mail.content(bus, neighbour._held)
            row_start = row_count * row_numbers
            for index in range(message_numbers):
                inbox[row_start + index] = content[index]
            tail = overlay(inbox, row_start + row_numbers - _INBOX_TAIL_NUMBERS, _INBOX_TAIL_TYPE)
            tail.link = link
            tail.age = neighbour._held_age
            row_count += 1
    return row_count


def algorithms_turn(algorithm: type[Algorithm], wrap: Callable[[Callable], Callable]) -> Callable:
    """Make the function that calls a compiled algorithm's `start`, `step` and `send` for one turn.

    `wrap` makes a function fit to be called by compiled code.
    """
    start = wrap(algorithm.start)
    take_reading = wrap(algorithm.take_reading)
    send = wrap(algorithm.send)
    send_to = wrap(algorithm.send_to)
    step = wrap(algorithm.step)
    message_layout = algorithm.Message or _NO_MESSAGE
    message_type = message_layout.dtype
    message_numbers = message_layout.words
    row_numbers = memory_layout(algorithm).tables["_inbox"].itemsize // WORD_BYTES
    with_parameters = viewer(BusType, BUS, _parameters_type(algorithm))

    @wrap
    def tell_of_reading(me: Record, bus: Record) -> None:
        """Call `take_reading`, if there is a new one."""
        if bus._has_new_reading:
            take_reading(me, with_parameters(bus))

    @wrap
    def send_to_all(me: Record, bus: Record) -> None:
        """Have the algorithm fill in one `Message` for all neighbours."""
        content = bus.write_to_all(message_numbers)
        for index in range(message_numbers):
            content[index] = 0.0
        send(me, with_parameters(bus), overlay(content, 0, message_type))

    @wrap
    def send_to_each(me: Record, bus: Record) -> None:
        """Have the algorithm fill in a `Message` for each neighbour."""
        for link in range(len(bus.neighbours)):
            content = bus.write(link, message_numbers)
            for index in range(message_numbers):
                content[index] = 0.0
            send_to(me, with_parameters(bus), link, overlay(content, 0, message_type))

    send_messages = send_to_each if sends_by_link(algorithm) else send_to_all

    def turn_without_message(me: Record, bus: Record, turn: int) -> None:
        """The algorithm reads and writes its numbers itself."""
        if turn == START:
            start(me, with_parameters(bus))
        else:
            tell_of_reading(me, bus)
            step(me, with_parameters(bus), bus.neighbours)

    def turn_with_message(me: Record, bus: Record, turn: int) -> None:
        """The algorithm gets an inbox, and fills in a `Message` for its neighbours."""
        if turn == START:
            start(me, with_parameters(bus))
        else:
            tell_of_reading(me, bus)
            row_count = fill_inbox(bus, me._inbox.view(np.float64), message_numbers, row_numbers)
            step(me, with_parameters(bus), me._inbox[:row_count])
        send_messages(me, bus)

    return wrap(turn_with_message if algorithm.Message else turn_without_message)


@compiled
def _amend_messages(bus: Record) -> None:
    """Drop the messages that the graph or `keep_quiet` forbids, and put any lie into the others."""
    last_falsified = 0  # neighbours may share one message, which must be falsified only once
    for link in range(len(bus.neighbours)):
        neighbour = bus.neighbours[link]
        if bus._is_quiet or not neighbour.is_out:
            neighbour._message_out = 0
        message = neighbour._message_out
        if 0 < bus._lie_place <= mail.count_of(message) and message != last_falsified:
            last_falsified = message
            content = mail.content(bus, message)
            index = bus._lie_place - 1  # the place counts from 1, so that 0 is no lie
            content[index] = bus._lie_factor * content[index] + bus._lie_offset
            if bus._lie_noise:
                lie_seed = bus.seed ^ _LIE_STREAM
                content[index] += bus._lie_noise * draws.normal(bus._lie_random, lie_seed)
    bus._is_quiet = False


@inlined
def close_turn(bus: Record) -> None:
    """Amend what the algorithm has written, if there is any reason to."""
    if bus._turn != START:
        bus._has_new_reading = False
    if bus._proposes_by_unit:
        proposals.add_up_units(bus)
    if len(bus._turns) or bus._is_quiet or bus._lie_place:
        _amend_messages(bus)


@compiled
def check_for_end(bus: Record, turn: int) -> None:
    """After the turn of an algorithm that only proposes, commit and rest when the time has come.

    If each interval has a set number of rounds (`is_stepped`), each step commits. With a fixed
    number of steps, the last one does. Otherwise `protocols/termination.py` finds out when the
    agents agree.
    """
    has_stepped = turn >= STEP
    if bus.is_stepped and has_stepped:
        proposals.commit_proposal(bus)
    elif bus._fixed_steps:
        if bus.steps >= bus._fixed_steps and has_stepped:
            proposals.commit_proposal(bus)
            bus.rest(False)
    elif turn == TICK:
        termination.tick(bus)


@inlined
def leave_end_open(bus: Record, turn: int) -> None:
    """Do nothing, in place of `check_for_end`, for an algorithm that stops itself."""


@entry_point
def all_rest(buses: Rows) -> bool:
    """Whether every agent that runs is waiting for the next reading."""
    for agent in range(len(buses)):
        if buses[agent]._is_active and not buses[agent]._is_resting:
            return False
    return True


@entry_point
def commit_proposals(buses: Rows) -> None:
    """Have each agent that is still at work commit what it proposes, as its rounds are over."""
    for agent in range(len(buses)):
        bus = as_bus(buses[agent])
        if bus._is_active and not bus._is_resting:
            proposals.commit_proposal(bus)
