"""Solves a symmetric system that has the grid's pattern, by elimination along the tree.

Each agent has four unknowns. One end of each link *owns* it, and adds its branches' terms. An
agent's front has the unknowns that its subtree has terms for. It eliminates those that no agent
outside has any for, and passes the rest up. The solution comes back down the same way.

The system may have several *layers*, which only *couplings* join. A coupling has one more unknown
in each layer, on which that layer and the one before have terms. Couplings lie four to a block, and
stay in the fronts up to the root, which eliminates them layer by layer.

An agent may also have terms on the unknowns of *partners*, to which it needs no link. `plan` is its
`PLAN`, and `links` its `LINK` for each neighbour and then for each partner.
"""

from ..agents import mail
from ..agents.compiled import CHECKS_BOUNDS, Record, Rows, check_index, compiled, inlined, viewing
from ..agents.records import record
from ..model.arrays import Floats
from . import fronts

PLAN = record(
    # A front's first `eliminated` blocks end here. At the root, the last of those are couplings.
    size=int,
    eliminated=int,
    coupling_blocks=int,
    absent=int,  # the first so many at the root are those of partners out of reach
    place=int,
    # The layers lie in a ring of `slots`, and `at` is where the chosen one begins.
    at=int,
    layers=int,
    first_slot=int,
    slots=int,
    stride=int,
    # Within a layer. From `end` on, it is the agent's own.
    solution=int,
    front=int,
    end=int,
    most=int,
    mapped=int,
    first_coupling=int,
)
# `place` is that of the neighbour's unknowns, if the link is owned. The rest is for a child.
LINK = record(name=int, degree=int, place=int, first=int, count=int, couplings=int)
# A name's tally starts from its links that others own and this, and falls by one with each.
_WHOLE = 0.5
# On each coupling's diagonal, so that one without terms has a solution.
_UNUSED_COUPLING = 1e-14
# On the diagonal, this pins an unknown.
PINNED = 1e40


@viewing
def _message(bus: Record, link: int, count: int) -> Floats:
    bus.neighbours[link]._message_out = reference = mail.reserve(bus, count)
    return mail.content(bus, reference)


@inlined
def aligned(count: int) -> int:
    """Blocks are read fastest if they begin with a cache line."""
    return (count + 7) & ~7


@compiled
def greet(bus: Record) -> None:
    message = bus.write_to_all(2)
    message[0], message[1] = bus.name, len(bus.neighbours)


@compiled
def take_greetings(links: Rows, bus: Record) -> None:
    for link in range(len(bus.neighbours)):
        message = bus.read(link)
        if len(message):
            links[link].name, links[link].degree = int(message[0]), int(message[1])


@compiled
def take_coupling_counts(links: Rows, bus: Record) -> None:
    for link in range(len(bus.neighbours)):
        if bus.neighbours[link]._is_child and len(bus.read(link)):
            links[link].couplings = int(bus.read(link)[0])


@compiled
def pass_coupling_count(bus: Record, count: float) -> None:
    """That of the whole subtree."""
    if bus._parent >= 0:
        _message(bus, bus._parent, 1)[0] = count


@compiled
def number_couplings(plan: Record, links: Rows, bus: Record, own: int) -> None:
    """At the root, or where the parent has sent the first number of this subtree."""
    plan.first_coupling = int(bus.read(bus._parent)[0]) if bus._parent >= 0 else 0
    number = plan.first_coupling + own
    for link in range(len(bus.neighbours)):
        if bus.neighbours[link]._is_child:
            _message(bus, link, 1)[0] = number
            number += links[link].couplings


@compiled
def prepare(plan: Record, bus: Record, ports: int) -> None:
    """Before `begin_plan`. `ports` is the subtree's agents and links, and twice its couplings."""
    plan.most = ports
    mail.ask_for_workspace(bus, 5 * ports + 8)


@compiled
def _note(plan: Record, bus: Record, name: float, tally: float) -> int:
    """The workspace begins with the names, their tallies, their new places, and children's maps."""
    names, tallies, place = bus._workspace, bus._workspace[plan.most :], 0
    while place < plan.size and names[place] != name:
        place += 1
    if place == plan.size:
        names[place], tallies[place], plan.size = name, 0.0, plan.size + 1
    tallies[place] += tally
    return place


@compiled
def begin_plan(plan: Record, links: Rows, bus: Record, couplings: int, has_mesh: bool) -> None:
    """Without `has_mesh`, only the links of the tree have terms."""
    plan.size, plan.mapped, tally = 0, 3 * plan.most, _WHOLE
    for number in range(plan.first_coupling, plan.first_coupling + couplings):
        for side in range(2):
            _note(plan, bus, -1.0 - 2 * (number // 4) - side, 0.0)
    for link in range(len(bus.neighbours)):
        row, neighbour = links[link], bus.neighbours[link]
        row.place, row.count = -1, 0
        # The end with more links waits for the other's terms, which keeps the fronts small.
        is_lesser = (len(bus.neighbours), bus.name) < (row.degree, row.name)
        if not (has_mesh or link == bus._parent or neighbour._is_child):
            continue
        if neighbour.live and (link == bus._parent or (is_lesser and not neighbour._is_child)):
            row.place = _note(plan, bus, row.name, -1.0)
        elif neighbour.live:
            tally += 1
    for at in range(len(bus.loss_row)):  # two partners each have terms on the other
        links[len(bus.neighbours) + at].place = _note(plan, bus, bus.loss_row[at].name, -1.0)
        tally += 1
    plan.place = _note(plan, bus, bus.name, tally)


@compiled
def take_plans(plan: Record, links: Rows, bus: Record) -> None:
    for link in range(len(bus.neighbours)):
        message = bus.read(link)
        if bus.neighbours[link]._is_child and len(message):
            links[link].first, links[link].count = plan.mapped, len(message) // 2
            for at in range(0, len(message), 2):
                bus._workspace[plan.mapped] = _note(plan, bus, message[at], message[at + 1])
                plan.mapped += 1


@compiled
def end_plan(plan: Record, links: Rows, bus: Record) -> None:
    """When all children have sent theirs. The agent then sets `slots` and `stride`."""
    numbers, size = bus._workspace, plan.size
    tallies, places = numbers[plan.most :], numbers[2 * plan.most :]
    plan.eliminated = plan.coupling_blocks = 0
    for at in range(size * (bus._parent < 0)):  # a partner that is out of reach leaves these open
        if numbers[at] >= 0 and tallies[at] % 1 == 0:
            places[at], plan.eliminated = plan.eliminated, plan.eliminated + 1
        elif numbers[at] >= 0:
            tallies[at] = _WHOLE
    plan.absent = plan.eliminated
    for at in range(size):
        if tallies[at] == _WHOLE:
            places[at], plan.eliminated = plan.eliminated, plan.eliminated + 1
    if bus._parent >= 0:
        message, passed = _message(bus, bus._parent, 2 * (size - plan.eliminated)), 0
        for at in range(size):
            if tallies[at] != _WHOLE:
                message[2 * passed], message[2 * passed + 1] = numbers[at], tallies[at]
                places[at], passed = plan.eliminated + passed, passed + 1
    else:
        plan.coupling_blocks = (size - plan.eliminated) // 2
        for at in range(size):
            if numbers[at] < 0:
                code = int(-1 - numbers[at])
                places[at] = plan.eliminated + code % 2 * plan.coupling_blocks + code // 2
    for at in range(3 * plan.most, plan.mapped):
        numbers[at] = places[int(numbers[at])]
    plan.mapped = aligned(plan.mapped + plan.coupling_blocks)
    for block in range(plan.coupling_blocks):  # where a layer's rest goes in the next
        numbers[plan.mapped - plan.coupling_blocks + block] = plan.eliminated + block
    plan.eliminated += plan.coupling_blocks
    plan.place = int(places[plan.place])
    for link in range(len(links)):
        if links[link].place >= 0:
            links[link].place = int(places[links[link].place])
    plan.solution = 16 * plan.eliminated
    plan.front = plan.solution + 8 * size
    # All that goes down to the children in one step must fit in the workspace too.
    plan.end = plan.front + max(fronts.numbers_of(size), 9 * (plan.mapped - 3 * plan.most))


@inlined
def select(plan: Record, layer: int) -> None:
    if CHECKS_BOUNDS:
        check_index(layer, plan.slots)
    slot = plan.first_slot + layer
    plan.at = plan.mapped + plan.stride * (slot - plan.slots * (slot >= plan.slots))


@inlined
def coupling_place(plan: Record, bus: Record, coupling: int, side: int) -> tuple[int, int]:
    """Block and row of an own coupling: side 0 for this layer's unknown, 1 for the next's."""
    number = plan.first_coupling + coupling
    block = number // 4 - plan.first_coupling // 4
    return int(bus._workspace[2 * plan.most + 2 * block + side]), number % 4


@viewing
def front(plan: Record, bus: Record) -> Floats:
    start = plan.at + plan.front
    return bus._workspace[start : start + fronts.numbers_of(plan.size)]


@viewing
def solution(plan: Record, bus: Record, place: int) -> Floats:
    """An agent's four unknowns for the first right-hand side, and then for the second."""
    if CHECKS_BOUNDS:
        check_index(place, plan.size)
    start = plan.at + plan.solution + 8 * place
    return bus._workspace[start : start + 8]


@viewing
def _rest(plan: Record, bus: Record) -> Floats:
    return front(plan, bus)[fronts.start_of(plan.size, plan.eliminated, plan.eliminated) :]


@viewing
def _places(row: Record, bus: Record) -> Floats:
    return bus._workspace[row.first : row.first + row.count]


@compiled
def _take_front(plan: Record, row: Record, bus: Record, message: Floats) -> None:
    for layer in range(plan.layers):
        select(plan, layer)
        part = message[layer * fronts.numbers_of(row.count) :]
        fronts.extend_add(front(plan, bus), plan.size, part, _places(row, bus))


@inlined
def take_fronts(plan: Record, links: Rows, bus: Record) -> None:
    for link in range(len(bus.neighbours)):
        if bus.neighbours[link]._message_in and links[link].count:
            _take_front(plan, links[link], bus, bus.read(link))


@compiled
def _join_couplings(plan: Record, bus: Record, layer: int) -> None:
    whole, size = front(plan, bus), plan.size
    for block in range(plan.eliminated - plan.coupling_blocks, plan.eliminated):
        for row in range(4):
            whole[fronts.cell(size, block, row, block, row)] -= _UNUSED_COUPLING
    if layer:
        select(plan, layer - 1)
        places = bus._workspace[plan.mapped - plan.coupling_blocks : plan.mapped]
        fronts.extend_add(whole, size, _rest(plan, bus), places)
        select(plan, layer)


@compiled
def pass_up(plan: Record, bus: Record) -> int:
    """Once all children's fronts are in. Returns the negative pivots, but for the couplings'."""
    count, negatives, filled = fronts.numbers_of(plan.size - plan.eliminated), 0, 0
    message = _message(bus, bus._parent, count * plan.layers) if bus._parent >= 0 else bus._sums
    for layer in range(plan.layers):
        select(plan, layer)
        if plan.coupling_blocks:
            _join_couplings(plan, bus, layer)
        for at in range(4 * plan.absent):
            front(plan, bus)[fronts.cell(plan.size, at // 4, at % 4, at // 4, at % 4)] = PINNED
        turns = bus._workspace[plan.at :]
        negatives += fronts.eliminate(front(plan, bus), plan.size, plan.eliminated, turns)
        if bus._parent >= 0:
            filled += fronts.copy_upper(
                _rest(plan, bus), plan.size - plan.eliminated, message[layer * count :]
            )
    if bus._parent >= 0:
        mail.note_filled(bus._store, bus.neighbours[bus._parent]._message_out, filled)
    return negatives - 4 * plan.coupling_blocks * plan.layers


@inlined
def has_solution(bus: Record) -> bool:
    return bus._parent >= 0 and bus.neighbours[bus._parent]._message_in != 0


@compiled
def _solve_layers(plan: Record, bus: Record) -> None:
    count, later = 8 * (plan.size - plan.eliminated), bus._workspace
    for layer in range(plan.layers - 1, -1, -1):
        select(plan, layer)
        known = bus._workspace[plan.at + plan.solution : plan.at + plan.front]
        if bus._parent >= 0:
            later = bus.read(bus._parent)[1 + layer * count :]
        if bus._parent >= 0 or layer < plan.layers - 1:
            fronts.copy(later[:count], known[8 * plan.eliminated :])
        else:
            fronts.clear(known)
        turns = bus._workspace[plan.at :]
        fronts.substitute(front(plan, bus), plan.size, plan.eliminated, turns, known)
        later = known[8 * (plan.eliminated - plan.coupling_blocks) :]


@compiled
def pass_down(plan: Record, links: Rows, bus: Record, note: float) -> float:
    """At the root, or where the parent has sent its part. Returns the root's `note`."""
    note = bus.read(bus._parent)[0] if bus._parent >= 0 else note
    _solve_layers(plan, bus)
    for link in range(len(bus.neighbours)):
        if links[link].count:
            places, at = _places(links[link], bus), 1
            message = _message(bus, link, 1 + 8 * len(places) * plan.layers)
            message[0] = note
            for layer in range(plan.layers):
                select(plan, layer)
                for block in range(len(places)):
                    known = solution(plan, bus, int(places[block]))
                    for k in range(8):
                        message[at + k] = known[k]
                    at += 8
    return note
