"""One solve: the fronts go up the tree, and the solution comes down. `layout.py` has the terms."""

from ...agents import mail
from ...agents.blocks import LINES
from ...agents.compiled import Record, Rows, compiled, inlined
from ...model.arrays import Floats
from .. import fronts
from . import closing, joining, layout
from .layout import PINNED, SOLVED_NUMBERS, first_of_border, front, is_root, map_of, select


@inlined
def begin_solve(plan: Record, bus: Record) -> None:
    """Drop the last solve's horizon front. The algorithm makes each layer's front anew itself."""
    if plan.has_horizon_front:
        fronts.clear(joining.horizon_front(plan, bus))


@compiled
def _take_front(plan: Record, child: Record, bus: Record, message: Floats) -> None:
    if plan.is_crowded and child.row_count:
        joining.take_front(plan, child, bus, message)
        return
    for layer in range(plan.layers):
        select(plan, layer)
        part = message[layer * fronts.numbers_of(child.map_length) :]
        fronts.extend_add(front(plan, bus), plan.size, part, map_of(child, bus), child.map_length)


@inlined
def take_fronts(plan: Record, links: Rows, bus: Record) -> None:
    """Add to the agent's fronts what any children have passed up in this step."""
    for link in range(len(bus.neighbours)):
        if bus.neighbours[link]._message_in and links[link].map_length:
            _take_front(plan, links[link], bus, bus.read(link))


@inlined
def _eliminate_in_layer(plan: Record, bus: Record) -> int:
    """Eliminate in the selected layer's front, and return the number of negative pivots."""
    whole = front(plan, bus)
    if is_root(bus) and plan.shared_place >= 0:
        layout.keep_solvable(whole, plan.size, plan.shared_place)
    for block in range(plan.absent):
        for line in range(LINES):
            whole[fronts.entry_at(plan.size, block, line, block, line)] = PINNED
    return fronts.eliminate(whole, plan.size, plan.eliminated, bus._workspace[plan.at :])


@inlined
def _note_filled(bus: Record, filled: int) -> None:
    mail.note_filled(bus._buffer, bus.neighbours[bus._parent]._message_out, filled)


@inlined
def _pass_layers_up(plan: Record, bus: Record) -> int:
    """Eliminate in each layer, and send the rest of each. Returns the negative pivots."""
    count = fronts.numbers_of(plan.passed)
    message = layout.message_to(bus, bus._parent, count * plan.layers)
    negatives = 0
    filled = 0
    for layer in range(plan.layers):
        select(plan, layer)
        negatives += _eliminate_in_layer(plan, bus)
        filled += fronts.copy_upper(layout.rest(plan, bus), plan.passed, message[layer * count :])
    _note_filled(bus, filled)
    return negatives


@inlined
def _pass_horizon_up(plan: Record, bus: Record) -> None:
    """Send the rest of the horizon front."""
    size = plan.passed * plan.layers
    message = layout.message_to(bus, bus._parent, fronts.numbers_of(size))
    _note_filled(bus, fronts.copy_upper(joining.rest(plan, bus), size, message))


@compiled
def pass_up(plan: Record, bus: Record) -> int:
    """Eliminate, once all children's fronts are in, and send the rest to the parent.

    Returns the number of negative pivots, less one for each unknown of temporal rows or of the
    shared block that is eliminated here, since each of those should have one. Each block that is
    eliminated here then has its pivots and its summed right-hand sides in its layer's front.
    """
    if not (is_root(bus) or plan.has_horizon_front):
        return _pass_layers_up(plan, bus)
    negatives = 0
    for layer in range(plan.layers):
        select(plan, layer)
        negatives += _eliminate_in_layer(plan, bus)
    if plan.row_blocks or plan.has_horizon_front:
        negatives += closing.close_rows(plan, bus)
    if plan.has_horizon_front:
        negatives += joining.eliminate(plan, bus)
    blocks_of_rows = plan.row_blocks
    if not is_root(bus):
        _pass_horizon_up(plan, bus)
    elif plan.shared_place >= 0:
        blocks_of_rows += 1
    return negatives - LINES * blocks_of_rows * plan.layers


@compiled
def _solve_layers(plan: Record, bus: Record) -> None:
    """Find the unknowns that were eliminated here, from those that the parent has sent."""
    if not is_root(bus):
        given = bus.read(bus._parent)[1:]
        count = SOLVED_NUMBERS * plan.passed
        passed_at = plan.solution + SOLVED_NUMBERS * (first_of_border(plan) + plan.joined)
        for layer in range(plan.layers):
            select(plan, layer)
            fronts.copy(given[layer * count :][:count], bus._workspace[plan.at + passed_at :])
    if plan.has_horizon_front:
        joining.solve(plan, bus)
    if plan.row_blocks or plan.has_horizon_front:
        closing.solve_rows(plan, bus)
    for layer in range(plan.layers):
        select(plan, layer)
        transforms = bus._workspace[plan.at :]
        unknowns = bus._workspace[plan.at + plan.solution :]
        fronts.substitute(front(plan, bus), plan.size, plan.eliminated, transforms, unknowns)


@compiled
def pass_down(plan: Record, links: Rows, bus: Record, note: float) -> float:
    """Solve, and send each child the unknowns of the blocks that it has passed up.

    Call it at the root, or when the parent has just sent unknowns. `note` is any number that the
    root wants all agents to have. It goes down with the unknowns, and is returned.
    """
    if not is_root(bus):
        note = bus.read(bus._parent)[0]
    _solve_layers(plan, bus)
    for link in range(len(bus.neighbours)):
        if not links[link].map_length:
            continue
        places = map_of(links[link], bus)
        message = layout.message_to(bus, link, 1 + SOLVED_NUMBERS * len(places) * plan.layers)
        message[0] = note
        at = 1
        for layer in range(plan.layers):
            select(plan, layer)
            for block in range(len(places)):
                unknowns = layout.solution(plan, bus, int(places[block]))
                for number in range(SOLVED_NUMBERS):
                    message[at + number] = unknowns[number]
                at += SOLVED_NUMBERS
    return note
