"""Where an agent's fronts and their solution lie. `__init__.py` explains the terms.

They lie in the agent's *workspace*, an array that the runtime enlarges on request. It begins with
three lists of `most_blocks` numbers, which have for each block its name, its tally and its place in
the front. Then come the children's maps, the room of `closing.py` and of `joining.py`, each
layer's solution, and the layers. A *map* has the places in one front of the blocks of another.

A layer has the transforms of `fronts.eliminate`, and then its front. Of that front, only the block
rows that are eliminated in it are kept. The next layer begins right after those, so it overwrites
the rest. That keeps the work within the processor's cache.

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
from ...agents.compiled import CHECKS_BOUNDS, Record, check_index, compiled, inlined, viewing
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
    solutions_at=int,
    layers_at=int,
    stride=int,  # from one layer to the next
    # Where these begin for the selected layer.
    solution_at=int,
    transforms_at=int,
    front_at=int,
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
    pivot_rows_end=int,  # of the layers that are closed so far
    # And those of `joining.py`.
    horizon_map_at=int,
    horizon_front_at=int,
    horizon_transforms_at=int,
    horizon_solution_at=int,
    # What the elimination has found so far.
    negative_pivots=int,
    filled=int,  # the numbers in the message to the parent that are not 0
    # The sizes of the residuals of the equations that it has eliminated, summed by their line. The
    # last sum is of the temporal rows and the shared block.
    first_residuals=(float, LINES + 1),  # in the first layer
    later_residuals=(float, LINES + 1),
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
# The two right-hand sides that are only summed: what each equation lacks, and a temporal row's tie.
RESIDUAL = 2
TIE = 3
OF_ROWS = LINES
"""The place among the sums of residuals of those of the temporal rows and the shared block."""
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
def select(plan: Record, layer: int) -> None:
    """Have `front` and `solution` be those of this layer."""
    if CHECKS_BOUNDS:
        check_index(layer, plan.most_layers)
    plan.solution_at = plan.solutions_at + SOLVED_NUMBERS * plan.size * layer
    plan.transforms_at = plan.layers_at + plan.stride * layer
    plan.front_at = plan.transforms_at + TRANSFORM_NUMBERS * plan.eliminated


@inlined
def end_of_layers(plan: Record) -> int:
    """Where the part of the workspace begins that is the algorithm's own."""
    return plan.layers_at + plan.most_layers * plan.stride + fronts.numbers_of(plan.size)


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
def closes_rows(plan: Record) -> bool:
    """Whether the layers go through `closing.py` here, even if only for their border."""
    return plan.row_blocks > 0 or plan.has_horizon_front


@viewing
def front(plan: Record, bus: Record) -> Floats:
    """The agent's front in the selected layer."""
    return bus._workspace[plan.front_at : plan.front_at + fronts.numbers_of(plan.size)]


@viewing
def rest(plan: Record, bus: Record) -> Floats:
    """The smaller front that is left of the selected layer's, after its own elimination."""
    return front(plan, bus)[fronts.start_of(plan.size, plan.eliminated, plan.eliminated) :]


@viewing
def solution(plan: Record, bus: Record, place: int) -> Floats:
    """A block's four unknowns for the first right-hand side, and then for the second."""
    if CHECKS_BOUNDS:
        check_index(place, plan.size)
    start = plan.solution_at + SOLVED_NUMBERS * place
    return bus._workspace[start : start + SOLVED_NUMBERS]


@viewing
def solution_in(plan: Record, bus: Record, layer: int, place: int) -> Floats:
    """The `solution` of a block in any layer, whichever is selected."""
    if CHECKS_BOUNDS:
        check_index(layer, plan.layers)
        check_index(place, plan.size)
    start = plan.solutions_at + SOLVED_NUMBERS * (plan.size * layer + place)
    return bus._workspace[start : start + SOLVED_NUMBERS]


@viewing
def map_of(child: Record, bus: Record) -> Floats:
    return bus._workspace[child.map_at : child.map_at + child.map_length]


@inlined
def keep_solvable(any_front: Floats, size: int, block: int) -> None:
    """Give the shared block or one of temporal rows a diagonal, as a line may have no terms."""
    for line in range(LINES):
        any_front[fronts.entry_at(size, block, line, block, line)] -= _UNUSED_ROW


@compiled
def note_residuals(
    plan: Record, any_front: Floats, size: int, block: int, layer: int, is_of_rows: bool
) -> None:
    """Add the residuals of a block that has been eliminated to the plan's sums, unless pinned."""
    sums = plan.later_residuals if layer else plan.first_residuals
    for line in range(LINES):
        inverse_pivot = any_front[fronts.entry_at(size, block, line, block, line)]
        is_pinned = abs(inverse_pivot) < 2 / PINNED
        if not is_pinned:
            residual = any_front[fronts.side_at(size, block, line, RESIDUAL)]
            sums[OF_ROWS if is_of_rows else line] += abs(residual)
