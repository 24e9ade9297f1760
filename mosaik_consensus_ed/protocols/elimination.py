"""Solves a symmetric system that has the grid's pattern, by elimination along the tree.

The tree is the one that the agents have elected, and `bus` is an agent's local view: all that it
knows without a message. Each agent has a *block* of four unknowns, and each unknown has a *line*, a
row and column of the matrix. One end of each link *owns* the link, and adds the terms of the
branches along it. An agent's *front*, a dense matrix as in `fronts.py`, has the blocks that its
subtree has terms for. The agent eliminates those that no agent outside has any for, and passes the
rest up. The solution comes back down the same way.

The system may have several *layers*, one for each interval that is planned. Only *temporal rows*
join them, which are constraints on one unit's outputs in successive intervals. Such a row has one
more unknown in each layer, on which that layer and the one before have terms. These unknowns lie
four to a block, and stay in the fronts up to the root, which eliminates them layer by layer.

Each layer may also have one *shared* block, on whose unknowns any agent may have terms. It stays in
all fronts, and the root eliminates it. And an agent may have terms on the unknowns of *partners*,
to which it needs no link. Those are the agents in its row of Kron's loss coefficients. A partner is
*out of reach* if it is not in the same tree.

For each new tree, the agents go through these steps once:

1. `greet` and `take_greetings` tell each agent its neighbours' names.
2. If there are temporal rows, their counts go up the tree, and `number_rows` numbers them.
3. `prepare`, `begin_plan`, `take_plans` and `end_plan` find each front's blocks, leaves first.

Each solve is then `take_fronts` and `pass_up`, and `pass_down`. In all of these, `plan` is the
agent's `PLAN`, and `links` its `LINK` for each neighbour and then for each partner.

The fronts and the solution lie in the agent's *workspace*, an array that the runtime enlarges on
request.
"""

from ..agents import mail
from ..agents.compiled import CHECKS_BOUNDS, Record, Rows, check_index, compiled, inlined, viewing
from ..agents.records import record
from ..model.arrays import Floats
from . import fronts

# The workspace begins with three lists of `most_blocks` numbers, which have for each block its
# name, its tally and its place in the front. Then come the children's maps, and then the layers.
PLAN = record(
    size=int,  # the number of blocks in the front
    eliminated=int,  # the first so many are eliminated here
    row_blocks=int,  # at the root, the last so many of those are of temporal rows
    absent=int,  # at the root, the first so many are of partners that are out of reach
    place=int,  # of the agent's own block
    shared_place=int,  # of the shared block, or -1 if there is none
    at=int,  # where the selected layer begins in the workspace
    layers=int,
    # The layers lie in a ring of `slots`, each `stride` numbers long.
    first_slot=int,
    slots=int,
    stride=int,
    # Where these begin within a layer. From `end` on, the layer is the algorithm's own.
    solution=int,
    front=int,
    end=int,
    most_blocks=int,
    maps_end=int,
    first_row=int,  # the number of the agent's first temporal row
)
LINK = record(
    name=int,  # of the agent at the far end
    degree=int,  # its number of links
    place=int,  # of its block in the front, or -1 if this agent does not own the link
    # For a child: its *map*, which has the place here of each block that it passes up.
    map_at=int,
    map_length=int,
    row_count=int,  # of the temporal rows in its subtree
)
# A block's *tally* tells when all terms for it are in. The block's own agent adds `_WHOLE`, and 1
# for each of its links that the far end owns. Each such owner takes 1 off. So the block is *whole*
# when its tally is `_WHOLE`, and *open* until then. The half shows that its own agent has added.
_WHOLE = 0.5
# The name of the shared block, which is no agent's and no temporal row's.
_SHARED = -0.5
_LINES = 4  # of a block
_SOLVED_NUMBERS = 8  # for each block: its unknowns for both right-hand sides
_TRANSFORM_NUMBERS = 16  # what `fronts.eliminate` keeps of each block
# The floats in a cache line of 64 bytes.
_CACHE_LINE_NUMBERS = 8
# This is subtracted on the diagonal of each unknown of a temporal row or of the shared block. An
# unknown that has no terms would else make the matrix singular.
_UNUSED_ROW = 1e-14
# On the diagonal, this dwarfs an equation's other terms. So it *pins* that unknown to its
# right-hand side divided by this.
PINNED = 1e40


@viewing
def _message(bus: Record, link: int, count: int) -> Floats:
    """Numbers to fill in for one neighbour. Unlike `bus.write`, it may be as long as a front."""
    reference = mail.reserve(bus, count)
    bus.neighbours[link]._message_out = reference
    return mail.content(bus, reference)


@inlined
def _is_root(bus: Record) -> bool:
    return bus._parent < 0


@inlined
def has_heard_parent(bus: Record) -> bool:
    """Whether a message has come down from the parent in this step."""
    return not _is_root(bus) and bus.neighbours[bus._parent]._message_in != 0


@inlined
def aligned(count: int) -> int:
    """The count, rounded up to whole cache lines.

    Blocks are read fastest if they begin where a cache line does.
    """
    return (count + _CACHE_LINE_NUMBERS - 1) & ~(_CACHE_LINE_NUMBERS - 1)


@compiled
def greet(bus: Record) -> None:
    """Tell all neighbours the agent's name and its number of links."""
    message = bus.write_to_all(2)
    message[0] = bus.name
    message[1] = len(bus.neighbours)


@compiled
def take_greetings(links: Rows, bus: Record) -> None:
    """Note the name and the number of links of each neighbour that has told them."""
    for link in range(len(bus.neighbours)):
        message = bus.read(link)
        if len(message):
            links[link].name = int(message[0])
            links[link].degree = int(message[1])


@compiled
def take_row_counts(links: Rows, bus: Record) -> None:
    """Note the number of temporal rows below each child that has told it."""
    for link in range(len(bus.neighbours)):
        if bus.neighbours[link]._is_child and len(bus.read(link)):
            links[link].row_count = int(bus.read(link)[0])


@compiled
def pass_row_count(bus: Record, count: float) -> None:
    """Tell the parent the number of temporal rows in the agent's whole subtree."""
    if not _is_root(bus):
        _message(bus, bus._parent, 1)[0] = count


@compiled
def number_rows(plan: Record, links: Rows, bus: Record, own_count: int) -> None:
    """Number the agent's temporal rows, and tell each child where the numbers of its subtree begin.

    Call it at the root, or when the parent has just sent the first number of this subtree.
    """
    plan.first_row = 0 if _is_root(bus) else int(bus.read(bus._parent)[0])
    number = plan.first_row + own_count
    for link in range(len(bus.neighbours)):
        if bus.neighbours[link]._is_child:
            _message(bus, link, 1)[0] = number
            number += links[link].row_count


@compiled
def prepare(plan: Record, bus: Record, most_blocks: int) -> None:
    """Ask for the workspace that planning needs, for a front of no more than so many blocks."""
    plan.most_blocks = most_blocks
    # That is for the three lists, for the maps, and for aligning their end.
    mail.ask_for_workspace(bus, 5 * most_blocks + _CACHE_LINE_NUMBERS)


@inlined
def _name_of_row_block(row_number: int, which_layer: int) -> float:
    """The name of the block with this row's unknown in this layer (0) or in the next (1).

    It is negative, so that it is no agent's.
    """
    return -1.0 - 2 * (row_number // _LINES) - which_layer


@compiled
def _note(plan: Record, bus: Record, name: float, tally: float) -> int:
    """Add to the tally of the block of this name, which may be new.

    Returns its place in the lists.
    """
    names = bus._workspace
    tallies = bus._workspace[plan.most_blocks :]
    place = 0
    while place < plan.size and names[place] != name:
        place += 1
    if place == plan.size:
        names[place] = name
        tallies[place] = 0.0
        plan.size += 1
    tallies[place] += tally
    return place


@inlined
def _owns(bus: Record, link: int, far: Record) -> bool:
    """Whether the agent owns a live link. A link of the tree is owned by the child."""
    if link == bus._parent:
        return True
    if bus.neighbours[link]._is_child:
        return False
    # The end with more links waits for the other's terms, which keeps the fronts small.
    return (len(bus.neighbours), bus.name) < (far.degree, far.name)


@compiled
def begin_plan(
    plan: Record, links: Rows, bus: Record, row_count: int, has_shared: bool, flows_matter: bool
) -> None:
    """List the blocks that the agent itself has terms for.

    `has_shared` must be the same for all agents. Without `flows_matter`, only the links of the tree
    have terms.
    """
    plan.size = 0
    plan.maps_end = 3 * plan.most_blocks
    for row_number in range(plan.first_row, plan.first_row + row_count):
        for which_layer in range(2):
            _note(plan, bus, _name_of_row_block(row_number, which_layer), 0.0)
    plan.shared_place = _note(plan, bus, _SHARED, 0.0) if has_shared else -1
    own_tally = _WHOLE
    for link in range(len(bus.neighbours)):
        far = links[link]
        far.place = -1
        far.map_length = 0
        is_of_tree = link == bus._parent or bus.neighbours[link]._is_child
        if not (bus.neighbours[link].live and (flows_matter or is_of_tree)):
            continue
        if _owns(bus, link, far):
            far.place = _note(plan, bus, far.name, -1.0)
        else:
            own_tally += 1
    for partner in range(len(bus.loss_row)):  # two partners each have terms on the other
        links[len(bus.neighbours) + partner].place = _note(
            plan, bus, bus.loss_row[partner].name, -1.0
        )
        own_tally += 1
    plan.place = _note(plan, bus, bus.name, own_tally)


@compiled
def take_plans(plan: Record, links: Rows, bus: Record) -> None:
    """Add the blocks that children pass up, as names and tallies, and note their maps."""
    for link in range(len(bus.neighbours)):
        message = bus.read(link)
        if not (bus.neighbours[link]._is_child and len(message)):
            continue
        links[link].map_at = plan.maps_end
        links[link].map_length = len(message) // 2
        for at in range(0, len(message), 2):
            bus._workspace[plan.maps_end] = _note(plan, bus, message[at], message[at + 1])
            plan.maps_end += 1


@inlined
def _eliminate_here(plan: Record, bus: Record, block: int) -> None:
    """Give the block at this place in the lists the next place among those that are eliminated."""
    bus._workspace[2 * plan.most_blocks + block] = plan.eliminated
    plan.eliminated += 1


@inlined
def _close_open_blocks(plan: Record, bus: Record) -> None:
    """At the root, deal with the agents' blocks that a partner out of reach has left open.

    Such a partner's own block comes first, and is pinned. Any other is taken to be whole.
    """
    names = bus._workspace
    tallies = bus._workspace[plan.most_blocks :]
    for block in range(plan.size):
        if names[block] < 0:
            continue
        if tallies[block] % 1 == 0:  # its agent has not added to it
            _eliminate_here(plan, bus, block)
        else:
            tallies[block] = _WHOLE


@inlined
def _pass_open_blocks(plan: Record, bus: Record) -> None:
    """Place the blocks that are not whole last, and tell the parent their names and tallies."""
    names = bus._workspace
    tallies = bus._workspace[plan.most_blocks :]
    places = bus._workspace[2 * plan.most_blocks :]
    message = _message(bus, bus._parent, 2 * (plan.size - plan.eliminated))
    passed = 0
    for block in range(plan.size):
        if tallies[block] != _WHOLE:
            message[2 * passed] = names[block]
            message[2 * passed + 1] = tallies[block]
            places[block] = plan.eliminated + passed
            passed += 1


@inlined
def _place_row_blocks(plan: Record, bus: Record) -> None:
    """At the root, place this layer's blocks of temporal rows next, and the next layer's last."""
    names = bus._workspace
    places = bus._workspace[2 * plan.most_blocks :]
    plan.row_blocks = (plan.size - plan.eliminated) // 2
    for block in range(plan.size):
        if names[block] < _SHARED:
            number, which_layer = divmod(int(-1 - names[block]), 2)
            places[block] = plan.eliminated + which_layer * plan.row_blocks + number


@compiled
def end_plan(plan: Record, links: Rows, bus: Record) -> None:
    """Order the front's blocks, once all children have sent theirs, and lay out a layer.

    The algorithm then sets the plan's `slots` and `stride`.
    """
    workspace = bus._workspace
    tallies = workspace[plan.most_blocks :]
    places = workspace[2 * plan.most_blocks :]
    maps_at = 3 * plan.most_blocks
    plan.eliminated = 0
    plan.row_blocks = 0
    if _is_root(bus):
        _close_open_blocks(plan, bus)
    plan.absent = plan.eliminated
    for block in range(plan.size):
        if tallies[block] == _WHOLE:
            _eliminate_here(plan, bus, block)
    if _is_root(bus):
        if plan.shared_place >= 0:
            _eliminate_here(plan, bus, plan.shared_place)
        _place_row_blocks(plan, bus)
    else:
        _pass_open_blocks(plan, bus)

    # So far, all places were those in the lists. Now they become places in the front.
    for at in range(maps_at, plan.maps_end):
        workspace[at] = places[int(workspace[at])]
    plan.place = int(places[plan.place])
    if plan.shared_place >= 0:
        plan.shared_place = int(places[plan.shared_place])
    for link in range(len(links)):
        if links[link].place >= 0:
            links[link].place = int(places[links[link].place])
    # The root has one more map, for what one layer leaves to the next.
    plan.maps_end = aligned(plan.maps_end + plan.row_blocks)
    for block in range(plan.row_blocks):
        workspace[plan.maps_end - plan.row_blocks + block] = plan.eliminated + block
    plan.eliminated += plan.row_blocks

    plan.solution = _TRANSFORM_NUMBERS * plan.eliminated
    plan.front = plan.solution + _SOLVED_NUMBERS * plan.size
    # All that goes down to the children in one step must fit in the workspace too.
    going_down = (_SOLVED_NUMBERS + 1) * (plan.maps_end - maps_at)
    plan.end = plan.front + max(fronts.numbers_of(plan.size), going_down)


@inlined
def select(plan: Record, layer: int) -> None:
    """Have `front` and `solution` be those of this layer."""
    if CHECKS_BOUNDS:
        check_index(layer, plan.slots)
    slot = plan.first_slot + layer
    if slot >= plan.slots:
        slot -= plan.slots
    plan.at = plan.maps_end + plan.stride * slot


@inlined
def end_of_layers(plan: Record) -> int:
    """Where in the workspace the ring of layers ends."""
    return plan.maps_end + plan.slots * plan.stride


@inlined
def row_place(plan: Record, bus: Record, row: int, which_layer: int) -> tuple[int, int]:
    """The block and the line of a temporal row's unknown, in this layer (0) or the next (1)."""
    number = plan.first_row + row
    # The agent has listed its own rows' blocks first.
    listed_at = 2 * (number // _LINES - plan.first_row // _LINES) + which_layer
    return int(bus._workspace[2 * plan.most_blocks + listed_at]), number % _LINES


@inlined
def is_block_of_rows(plan: Record, block: int) -> bool:
    """Whether a block that is eliminated here is the shared one or one of temporal rows."""
    return block == plan.shared_place or block >= plan.eliminated - plan.row_blocks


@viewing
def front(plan: Record, bus: Record) -> Floats:
    """The agent's front in the selected layer."""
    start = plan.at + plan.front
    return bus._workspace[start : start + fronts.numbers_of(plan.size)]


@viewing
def solution(plan: Record, bus: Record, place: int) -> Floats:
    """A block's four unknowns for the first right-hand side, and then for the second."""
    if CHECKS_BOUNDS:
        check_index(place, plan.size)
    start = plan.at + plan.solution + _SOLVED_NUMBERS * place
    return bus._workspace[start : start + _SOLVED_NUMBERS]


@viewing
def _rest(plan: Record, bus: Record) -> Floats:
    """The smaller front that is left after the elimination."""
    return front(plan, bus)[fronts.start_of(plan.size, plan.eliminated, plan.eliminated) :]


@viewing
def _map_of(child: Record, bus: Record) -> Floats:
    return bus._workspace[child.map_at : child.map_at + child.map_length]


@compiled
def _take_front(plan: Record, child: Record, bus: Record, message: Floats) -> None:
    for layer in range(plan.layers):
        select(plan, layer)
        part = message[layer * fronts.numbers_of(child.map_length) :]
        fronts.extend_add(front(plan, bus), plan.size, part, _map_of(child, bus))


@inlined
def take_fronts(plan: Record, links: Rows, bus: Record) -> None:
    """Add to the agent's fronts what any children have passed up in this step."""
    for link in range(len(bus.neighbours)):
        if bus.neighbours[link]._message_in and links[link].map_length:
            _take_front(plan, links[link], bus, bus.read(link))


@inlined
def _keep_solvable(plan: Record, bus: Record, block: int) -> None:
    """Give the shared block or one of temporal rows a diagonal, as a line may have no terms."""
    for line in range(_LINES):
        front(plan, bus)[fronts.entry_at(plan.size, block, line, block, line)] -= _UNUSED_ROW


@compiled
def _join_layers(plan: Record, bus: Record, layer: int) -> None:
    """At the root, add to a layer's front what the one before it has left of the temporal rows."""
    whole = front(plan, bus)
    for block in range(plan.eliminated - plan.row_blocks, plan.eliminated):
        _keep_solvable(plan, bus, block)
    if layer:
        select(plan, layer - 1)
        places = bus._workspace[plan.maps_end - plan.row_blocks : plan.maps_end]
        fronts.extend_add(whole, plan.size, _rest(plan, bus), places)
        select(plan, layer)


@compiled
def pass_up(plan: Record, bus: Record) -> int:
    """Eliminate, once all children's fronts are in, and send the rest to the parent.

    Returns the number of negative pivots, less one for each unknown of temporal rows or of the
    shared block that is eliminated here, since each of those should have one.
    """
    rest_size = plan.size - plan.eliminated
    count = fronts.numbers_of(rest_size)
    # The root sends nothing, but compiled code needs some array here.
    message = bus._sums if _is_root(bus) else _message(bus, bus._parent, count * plan.layers)
    eliminates_shared = 0 <= plan.shared_place < plan.eliminated
    negatives = 0
    filled = 0
    for layer in range(plan.layers):
        select(plan, layer)
        if plan.row_blocks:
            _join_layers(plan, bus, layer)
        if eliminates_shared:
            _keep_solvable(plan, bus, plan.shared_place)
            negatives -= _LINES
        for block in range(plan.absent):
            for line in range(_LINES):
                front(plan, bus)[fronts.entry_at(plan.size, block, line, block, line)] = PINNED
        transforms = bus._workspace[plan.at :]
        negatives += fronts.eliminate(front(plan, bus), plan.size, plan.eliminated, transforms)
        if not _is_root(bus):
            filled += fronts.copy_upper(_rest(plan, bus), rest_size, message[layer * count :])
    if not _is_root(bus):
        mail.note_filled(bus._buffer, bus.neighbours[bus._parent]._message_out, filled)
    return negatives - _LINES * plan.row_blocks * plan.layers


@compiled
def _solve_layers(plan: Record, bus: Record) -> None:
    """Find the eliminated unknowns from the rest, from the last layer to the first.

    The rest comes from the parent. At the root it is the next layer's unknowns of temporal rows.
    """
    count = _SOLVED_NUMBERS * (plan.size - plan.eliminated)
    given = bus._workspace
    for layer in range(plan.layers - 1, -1, -1):
        select(plan, layer)
        unknowns = bus._workspace[plan.at + plan.solution : plan.at + plan.front]
        if not _is_root(bus):
            given = bus.read(bus._parent)[1 + layer * count :]
        if _is_root(bus) and layer == plan.layers - 1:
            fronts.clear(unknowns)
        else:
            fronts.copy(given[:count], unknowns[_SOLVED_NUMBERS * plan.eliminated :])
        transforms = bus._workspace[plan.at :]
        fronts.substitute(front(plan, bus), plan.size, plan.eliminated, transforms, unknowns)
        given = unknowns[_SOLVED_NUMBERS * (plan.eliminated - plan.row_blocks) :]


@compiled
def pass_down(plan: Record, links: Rows, bus: Record, note: float) -> float:
    """Solve, and send each child the unknowns of the blocks that it has passed up.

    Call it at the root, or when the parent has just sent unknowns. `note` is any number that the
    root wants all agents to have. It goes down with the unknowns, and is returned.
    """
    if not _is_root(bus):
        note = bus.read(bus._parent)[0]
    _solve_layers(plan, bus)
    for link in range(len(bus.neighbours)):
        if not links[link].map_length:
            continue
        places = _map_of(links[link], bus)
        message = _message(bus, link, 1 + _SOLVED_NUMBERS * len(places) * plan.layers)
        message[0] = note
        at = 1
        for layer in range(plan.layers):
            select(plan, layer)
            for block in range(len(places)):
                unknowns = solution(plan, bus, int(places[block]))
                for number in range(_SOLVED_NUMBERS):
                    message[at + number] = unknowns[number]
                at += _SOLVED_NUMBERS
    return note
