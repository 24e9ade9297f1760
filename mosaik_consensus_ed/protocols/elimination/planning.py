"""Finds the blocks of each agent's front, and their order. `__init__.py` explains the terms."""

from ...agents import mail
from ...agents.blocks import LINES
from ...agents.compiled import Record, Rows, compiled, inlined
from ...agents.on_demand import on_demand
from .. import fronts
from . import closing, joining
from .layout import (
    SOLVED_NUMBERS,
    TRANSFORM_NUMBERS,
    aligned,
    closes_rows,
    first_of_border,
    is_root,
    message_to,
)

# A block's *tally* tells when all terms for it are in. The block's own agent adds `_WHOLE`, and 1
# for each of its links that the far end owns. Each such owner takes 1 off. So the block is *whole*
# when its tally is `_WHOLE`, and *open* until then. The half shows that its own agent has added.
_WHOLE = 0.5
# The name of the shared block, which is no agent's and no temporal row's.
_SHARED = -0.5
# A block's place until it has been given one.
_UNPLACED = -1.0


@compiled
def greet(plan: Record, bus: Record) -> None:
    """Forget the last tree, and tell all neighbours the agent's name and its number of links."""
    plan.is_crowded = False
    plan.has_horizon_front = False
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
def prepare(plan: Record, bus: Record, most_blocks: int) -> None:
    """Ask for the workspace that planning needs, for a front of no more than so many blocks."""
    plan.most_blocks = most_blocks
    mail.ask_for_workspace(bus, 6 * most_blocks)  # for the three lists, and for the maps
    mail.ask_to_send(bus, 2 * most_blocks)


@inlined
def _name_of_row_block(row_number: int, which_layer: int) -> float:
    """The name of the block with this row's unknown in this layer (0) or in the next (1).

    It is negative, so that it is no agent's.
    """
    return -1.0 - 2 * (row_number // LINES) - which_layer


@inlined
def _row_block_named(plan: Record, name: float) -> tuple[int, int]:
    """Which of the subtree's blocks of temporal rows has this name, and in which layer."""
    number, which_layer = divmod(int(-1 - name), 2)
    return number - plan.first_row // LINES, which_layer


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
    plan: Record,
    links: Rows,
    bus: Record,
    row_count: int,
    has_only_ties: bool,
    has_shared: bool,
    flows_matter: bool,
) -> None:
    """List the blocks that the agent itself has terms for.

    With `has_only_ties`, it has no other terms on its rows' unknowns of the next layer.
    `has_shared` must be the same for all agents. Without `flows_matter`, only the links of the tree
    have terms.
    """
    plan.listed_per_row_block = 1 if has_only_ties else 2
    plan.size = 0
    plan.maps_end = 3 * plan.most_blocks
    for row_number in range(plan.first_row, plan.first_row + row_count):
        for which_layer in range(plan.listed_per_row_block):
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
def _place_absent_partners(plan: Record, bus: Record) -> int:
    """At the root, deal with the agents' blocks that a partner out of reach has left open.

    Such a partner's own block comes first, and is pinned. Any other is taken to be whole. Returns
    the number of those partners.
    """
    names = bus._workspace
    tallies = bus._workspace[plan.most_blocks :]
    places = bus._workspace[2 * plan.most_blocks :]
    count = 0
    for block in range(plan.size):
        if names[block] < _SHARED:
            continue
        if names[block] >= 0 and tallies[block] % 1 == 0:  # its agent has not added to it
            places[block] = count
            count += 1
        tallies[block] = _WHOLE
    return count


@compiled
def _place_whole_blocks(plan: Record, bus: Record, first_place: int) -> int:
    """Place the blocks that are whole, with the shared one last. Returns how many they are."""
    tallies = bus._workspace[plan.most_blocks :]
    places = bus._workspace[2 * plan.most_blocks :]
    count = 0
    for block in range(plan.size):
        is_shared = block == plan.shared_place
        if tallies[block] == _WHOLE and places[block] == _UNPLACED and not is_shared:
            places[block] = first_place + count
            count += 1
    if is_root(bus) and plan.shared_place >= 0:
        places[plan.shared_place] = first_place + count
        count += 1
    return count


@inlined
def _place_row_blocks(plan: Record, bus: Record) -> int:
    """Place the blocks of the rows that are closed here. Returns how many this layer has."""
    names = bus._workspace
    places = bus._workspace[2 * plan.most_blocks :]
    count = 0
    last_free_place = plan.size - 1
    for block in range(plan.size):
        if names[block] >= _SHARED:
            continue
        number, which_layer = _row_block_named(plan, names[block])
        if which_layer:
            places[block] = last_free_place
            last_free_place -= 1
        else:
            places[block] = plan.eliminated + number
            count += 1
    return count


@inlined
def _pass_open_blocks(plan: Record, bus: Record) -> None:
    """Place the blocks that are left, and tell the parent their names and tallies."""
    names = bus._workspace
    tallies = bus._workspace[plan.most_blocks :]
    places = bus._workspace[2 * plan.most_blocks :]
    for block in range(plan.size):
        plan.passed += places[block] == _UNPLACED
    message = message_to(bus, bus._parent, 2 * plan.passed)
    passed = 0
    for block in range(plan.size):
        if places[block] == _UNPLACED:
            message[2 * passed] = names[block]
            message[2 * passed + 1] = tallies[block]
            places[block] = first_of_border(plan) + plan.joined + passed
            passed += 1


@inlined
def _order_blocks(plan: Record, bus: Record) -> None:
    """Give each block its place in the front, in the order that `layout.py` describes."""
    for block in range(plan.size):
        bus._workspace[2 * plan.most_blocks + block] = _UNPLACED
    plan.row_blocks = 0
    plan.joined = 0
    plan.passed = 0
    plan.absent = _place_absent_partners(plan, bus) if is_root(bus) else 0
    plan.eliminated = plan.absent
    if not plan.is_crowded:
        plan.eliminated += _place_whole_blocks(plan, bus, plan.absent)
    if is_root(bus) or plan.has_horizon_front:
        plan.row_blocks = _place_row_blocks(plan, bus)
    if plan.is_crowded:
        plan.joined = _place_whole_blocks(plan, bus, first_of_border(plan))
    if not is_root(bus):
        _pass_open_blocks(plan, bus)


@on_demand
def _write_layer_map(plan: Record, bus: Record) -> None:
    """Note where `closing.py` wants each block that a layer's own elimination leaves."""
    names = bus._workspace
    places = bus._workspace[2 * plan.most_blocks :]
    layer_map = closing.layer_map(plan, bus)
    for block in range(plan.size):
        place = int(places[block])
        if names[block] < _SHARED:
            number, which_layer = _row_block_named(plan, names[block])
            layer_map[place - plan.eliminated] = which_layer * plan.row_blocks + number
        elif place >= plan.eliminated:
            in_border = place - first_of_border(plan)
            layer_map[place - plan.eliminated] = 2 * plan.row_blocks + in_border


@compiled
def end_plan(plan: Record, links: Rows, bus: Record, most_layers: int) -> None:
    """Order the front's blocks, once all children have sent theirs, and lay out so many layers.

    The algorithm then asks for a workspace that reaches at least to `end_of_layers`.
    """
    _order_blocks(plan, bus)
    # So far, all places were those in the lists. Now they become places in the front.
    workspace = bus._workspace
    places = workspace[2 * plan.most_blocks :]
    maps_at = 3 * plan.most_blocks
    for at in range(maps_at, plan.maps_end):
        workspace[at] = places[int(workspace[at])]
    plan.place = int(places[plan.place])
    if plan.shared_place >= 0:
        plan.shared_place = int(places[plan.shared_place])
    for link in range(len(links)):
        if links[link].place >= 0:
            links[link].place = int(places[links[link].place])

    plan.most_layers = most_layers
    end = plan.maps_end
    if closes_rows(plan):
        end = closing.lay_out(plan, end)
        _write_layer_map(plan, bus)
    if plan.has_horizon_front:
        end = joining.lay_out(plan, end)
    plan.solutions_at = aligned(end)
    plan.layers_at = plan.solutions_at + SOLVED_NUMBERS * plan.size * most_layers
    pivot_rows = fronts.start_of(plan.size, plan.eliminated, plan.eliminated)
    plan.stride = TRANSFORM_NUMBERS * plan.eliminated + pivot_rows

    going_up = fronts.numbers_of(plan.passed) * most_layers
    if plan.has_horizon_front:
        going_up = fronts.numbers_of(plan.passed * most_layers)
    going_down = SOLVED_NUMBERS * (plan.maps_end - maps_at) * most_layers
    mail.ask_to_send(bus, max(going_up, going_down))
