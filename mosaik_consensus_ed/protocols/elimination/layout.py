"""Where an agent's fronts and their solution lie. `__init__.py` explains the terms.

They lie in the agent's *workspace*, an array that the runtime enlarges on request. It begins with
three lists of `most_blocks` numbers, which have for each block its name, its tally and its place in
the front. Then come the children's maps, the room of `closing.py` and of `joining.py`, and the
layers. A *map* has the places in one front of the blocks of another.

The blocks of a layer's front stand in this order:

    eliminated   Those that are eliminated in this layer's front
    row_blocks   Those of the temporal rows that are closed here
    joined       Those that are eliminated in the horizon front
    passed       Those that go up to the parent
    the rest     Those of the next layer's unknowns of the rows that are closed here

Where rows are closed, the joined and the passed blocks together are the *border*.
"""

from ...agents import mail
from ...agents.blocks import LINES
from ...agents.compiled import CHECKS_BOUNDS, Record, check_index, inlined, viewing
from ...agents.records import record
from ...model.arrays import Floats
from .. import fronts

PLAN = record(
    size=int,  # the number of blocks in a layer's front
    # How many of them are of each kind.
    eliminated=int,
    row_blocks=int,
    joined=int,
    passed=int,
    absent=int,  # at the root, the first so many are of partners that are out of reach
    place=int,  # of the agent's own block
    shared_place=int,  # of the shared block, or -1 if there is none
    layers=int,
    most_layers=int,
    # The layers lie one after another, each `stride` numbers long.
    layers_at=int,
    stride=int,
    at=int,  # where the selected one begins
    # Where these begin within a layer, after the transforms.
    solution=int,
    front=int,
    most_blocks=int,
    maps_end=int,
    first_row=int,  # the number of the agent's first temporal row
    listed_per_row_block=int,  # 2 if it has terms on its rows' next unknowns, and else 1
    most_rows_beyond=int,  # the most temporal rows that lie beyond any one of its links of the tree
    is_crowded=bool,  # its subtree has so many rows that it eliminates in a horizon front
    has_horizon_front=bool,  # it is crowded, or it closes rows for a crowded parent
    # Where the parts of the room of `closing.py` begin.
    layer_map_at=int,
    carry_map_at=int,
    growing_end=int,
    unknowns_end=int,
    pivot_rows_at=int,
    # And those of `joining.py`.
    horizon_map_at=int,
    horizon_front_at=int,
    horizon_transforms_at=int,
    horizon_solution_at=int,
)
LINK = record(
    name=int,  # of the agent at the far end
    degree=int,  # its number of links
    place=int,  # of its block in the front, or -1 if this agent does not own the link
    # For a child: its map, which has the place here of each block that it passes up.
    map_at=int,
    map_length=int,
    row_count=int,  # of the temporal rows in its subtree
)
# The right-hand side in which a temporal row's tie travels. It is only summed.
TIE = 3
# On the diagonal, this dwarfs an equation's other terms. So it *pins* that unknown to its
# right-hand side divided by this.
PINNED = 1e40
SOLVED_NUMBERS = 8  # for each block: its unknowns for both right-hand sides
TRANSFORM_NUMBERS = 16  # what `fronts.eliminate` keeps of each block
# The floats in a cache line of 64 bytes.
_CACHE_LINE_NUMBERS = 8
# This is subtracted on the diagonal of each unknown of a temporal row or of the shared block. An
# unknown that has no terms would else make the matrix singular.
_UNUSED_ROW = 1e-14


@viewing
def message_to(bus: Record, link: int, count: int) -> Floats:
    """Numbers to fill in for one neighbour. Unlike `bus.write`, it may be as long as a front."""
    reference = mail.reserve(bus, count)
    bus.neighbours[link]._message_out = reference
    return mail.content(bus, reference)


@inlined
def is_root(bus: Record) -> bool:
    return bus._parent < 0


@inlined
def has_heard_parent(bus: Record) -> bool:
    """Whether a message has come down from the parent in this step."""
    return not is_root(bus) and bus.neighbours[bus._parent]._message_in != 0


@inlined
def aligned(count: int) -> int:
    """The count, rounded up to whole cache lines.

    Blocks are read fastest if they begin where a cache line does.
    """
    return (count + _CACHE_LINE_NUMBERS - 1) & ~(_CACHE_LINE_NUMBERS - 1)


@inlined
def _start_of_layer(plan: Record, layer: int) -> int:
    if CHECKS_BOUNDS:
        check_index(layer, plan.most_layers)
    return plan.layers_at + plan.stride * layer


@inlined
def select(plan: Record, layer: int) -> None:
    """Have `front` and `solution` be those of this layer."""
    plan.at = _start_of_layer(plan, layer)


@inlined
def end_of_layers(plan: Record) -> int:
    """Where the part of the workspace begins that is the algorithm's own."""
    return plan.layers_at + plan.most_layers * plan.stride


@inlined
def first_of_border(plan: Record) -> int:
    """The place in a layer's front of the first block that is joined or passed."""
    return plan.eliminated + plan.row_blocks


@inlined
def border_size(plan: Record) -> int:
    return plan.joined + plan.passed


@inlined
def row_place(plan: Record, bus: Record, row: int, which_layer: int) -> tuple[int, int]:
    """The block and the line of a temporal row's unknown, in this layer (0) or the next (1)."""
    number = plan.first_row + row
    # The agent has listed its own rows' blocks first.
    own_block = number // LINES - plan.first_row // LINES
    listed_at = plan.listed_per_row_block * own_block + which_layer
    return int(bus._workspace[2 * plan.most_blocks + listed_at]), number % LINES


@inlined
def is_block_of_rows(plan: Record, block: int) -> bool:
    """Whether a block that is eliminated here is the shared one or one of temporal rows."""
    return block == plan.shared_place or plan.eliminated <= block < first_of_border(plan)


@viewing
def front(plan: Record, bus: Record) -> Floats:
    """The agent's front in the selected layer."""
    start = plan.at + plan.front
    return bus._workspace[start : start + fronts.numbers_of(plan.size)]


@viewing
def rest(plan: Record, bus: Record) -> Floats:
    """The smaller front that is left of the selected layer's, after its own elimination."""
    return front(plan, bus)[fronts.start_of(plan.size, plan.eliminated, plan.eliminated) :]


@viewing
def solution(plan: Record, bus: Record, place: int) -> Floats:
    """A block's four unknowns for the first right-hand side, and then for the second."""
    if CHECKS_BOUNDS:
        check_index(place, plan.size)
    start = plan.at + plan.solution + SOLVED_NUMBERS * place
    return bus._workspace[start : start + SOLVED_NUMBERS]


@viewing
def solution_in(plan: Record, bus: Record, layer: int, place: int) -> Floats:
    """The `solution` of a block in any layer, whichever is selected."""
    if CHECKS_BOUNDS:
        check_index(place, plan.size)
    start = _start_of_layer(plan, layer) + plan.solution + SOLVED_NUMBERS * place
    return bus._workspace[start : start + SOLVED_NUMBERS]


@viewing
def map_of(child: Record, bus: Record) -> Floats:
    return bus._workspace[child.map_at : child.map_at + child.map_length]


@inlined
def keep_solvable(any_front: Floats, size: int, block: int) -> None:
    """Give the shared block or one of temporal rows a diagonal, as a line may have no terms."""
    for line in range(LINES):
        any_front[fronts.entry_at(size, block, line, block, line)] -= _UNUSED_ROW
