"""One solve: the fronts go up the tree, and the solution comes down. `layout.py` has the terms."""

from ...agents import mail
from ...agents.blocks import LINES
from ...agents.compiled import Record, Rows, compiled, inlined
from ...agents.on_demand import on_demand
from .. import fronts
from . import closing, joining, layout
from .layout import PINNED, SOLVED_NUMBERS, first_of_border, front, is_root, map_of, select


@inlined
def take_fronts(links: Rows, bus: Record) -> None:
    """Hold what any children have passed up in this step, until all have."""
    for link in range(len(bus.neighbours)):
        neighbour = bus.neighbours[link]
        if neighbour._message_in and links[link].map_length:
            neighbour._held = neighbour._message_in


@inlined
def _passes_layers(plan: Record, bus: Record) -> bool:
    """Whether the agent sends its parent a front for each layer."""
    return not (is_root(bus) or plan.has_horizon_front)


@inlined
def _sends_horizon_front(plan: Record, child: Record) -> bool:
    return plan.is_crowded and child.row_count > 0


@inlined
def begin_pass(plan: Record, bus: Record) -> None:
    """Prepare to eliminate, once all children's fronts are in."""
    plan.negative_pivots = 0
    plan.filled = 0
    for kind in range(len(plan.first_residuals)):
        plan.first_residuals[kind] = 0.0
        plan.later_residuals[kind] = 0.0
    if _passes_layers(plan, bus):
        layout.message_to(bus, bus._parent, fronts.numbers_of(plan.passed) * plan.layers)


@compiled
def eliminate_layer(plan: Record, links: Rows, bus: Record, layer: int) -> None:
    """Add the children's fronts to the agent's own terms in the selected layer, and eliminate.

    Call it for each layer in turn, before the next layer's front is touched.
    """
    whole = front(plan, bus)
    for link in range(len(bus.neighbours)):
        child = links[link]
        if child.map_length and not _sends_horizon_front(plan, child):
            held = mail.content(bus, bus.neighbours[link]._held)
            part = held[layer * fronts.numbers_of(child.map_length) :]
            fronts.extend_add(whole, plan.size, part, map_of(child, bus), child.map_length)
    if is_root(bus) and plan.shared_place >= 0:
        layout.keep_solvable(whole, plan.size, plan.shared_place)
        plan.negative_pivots -= LINES
    for block in range(plan.absent):
        for line in range(LINES):
            whole[fronts.entry_at(plan.size, block, line, block, line)] = PINNED

    transforms = bus._workspace[plan.transforms_at :]
    plan.negative_pivots += fronts.eliminate(whole, plan.size, plan.eliminated, transforms)
    for block in range(plan.eliminated):
        layout.note_residuals(plan, whole, plan.size, block, layer, block == plan.shared_place)
    if layout.closes_rows(plan):
        closing.close_layer(plan, bus, layer)
    elif not is_root(bus):
        message = mail.content(bus, bus.neighbours[bus._parent]._message_out)
        target = message[layer * fronts.numbers_of(plan.passed) :]
        plan.filled += fronts.copy_upper(layout.rest(plan, bus), plan.passed, target)


@on_demand
def _eliminate_in_horizon_front(plan: Record, links: Rows, bus: Record) -> None:
    """Make the horizon front, eliminate in it, and send the rest to any parent."""
    fronts.clear(joining.horizon_front(plan, bus))
    for link in range(len(bus.neighbours)):
        if links[link].map_length and _sends_horizon_front(plan, links[link]):
            held = mail.content(bus, bus.neighbours[link]._held)
            joining.take_front(plan, links[link], bus, held)
    joining.eliminate(plan, bus)
    if not is_root(bus):
        size = plan.passed * plan.layers
        message = layout.message_to(bus, bus._parent, fronts.numbers_of(size))
        plan.filled = fronts.copy_upper(joining.rest(plan, bus), size, message)


@inlined
def end_pass(plan: Record, links: Rows, bus: Record) -> None:
    """Complete the message to the parent, after the last layer.

    The plan then has the sums of the residuals, and the number of `negative_pivots`. That leaves
    out one for each unknown of temporal rows or of the shared block, since each should have one.
    """
    if plan.has_horizon_front:
        _eliminate_in_horizon_front(plan, links, bus)
    for link in range(len(bus.neighbours)):
        bus.neighbours[link]._held = 0
    if not is_root(bus):
        mail.note_filled(bus._buffer, bus.neighbours[bus._parent]._message_out, plan.filled)


@compiled
def _solve_layers(plan: Record, bus: Record) -> None:
    """Find the unknowns that were eliminated here, from those that the parent has sent."""
    if not is_root(bus):
        given = bus.read(bus._parent)[1:]
        count = SOLVED_NUMBERS * plan.passed
        passed_at = SOLVED_NUMBERS * (first_of_border(plan) + plan.joined)
        for layer in range(plan.layers):
            select(plan, layer)
            target = bus._workspace[plan.solution_at + passed_at :]
            fronts.copy(given[layer * count :][:count], target)
    if plan.has_horizon_front:
        joining.solve(plan, bus)
    if layout.closes_rows(plan):
        closing.solve_rows(plan, bus)
    for layer in range(plan.layers):
        select(plan, layer)
        transforms = bus._workspace[plan.transforms_at :]
        unknowns = bus._workspace[plan.solution_at :]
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
