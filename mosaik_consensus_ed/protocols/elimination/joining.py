"""An agent's horizon front, which has its border in all layers. `layout.py` explains the terms.

It has the first block of the border in each layer, then the second in each, and so on. So the
joined blocks, which are eliminated here, come first. What is left goes to the parent, and has the
same order.
"""

from ...agents.compiled import Record, compiled, inlined, viewing
from ...agents.on_demand import on_demand
from ...model.arrays import Floats
from .. import fronts
from . import closing, layout
from .layout import SOLVED_NUMBERS, TRANSFORM_NUMBERS, aligned, border_size, first_of_border


@inlined
def _size(plan: Record) -> int:
    return border_size(plan) * plan.layers


@viewing
def horizon_front(plan: Record, bus: Record) -> Floats:
    start = plan.horizon_front_at
    return bus._workspace[start : start + fronts.numbers_of(_size(plan))]


@viewing
def rest(plan: Record, bus: Record) -> Floats:
    """The smaller front that is left of the horizon front, after `eliminate`."""
    count = plan.joined * plan.layers
    return horizon_front(plan, bus)[fronts.start_of(_size(plan), count, count) :]


@viewing
def _solution(plan: Record, bus: Record, layer: int, block: int) -> Floats:
    """The unknowns in one layer of this one among the border's blocks."""
    start = plan.horizon_solution_at + SOLVED_NUMBERS * (block * plan.layers + layer)
    return bus._workspace[start : start + SOLVED_NUMBERS]


@compiled
def lay_out(plan: Record, start: int) -> int:
    """Take room in the workspace from `start` on, and return where it ends."""
    largest = border_size(plan) * plan.most_layers
    plan.horizon_map_at = start
    plan.horizon_solution_at = aligned(start + largest)
    plan.horizon_transforms_at = plan.horizon_solution_at + SOLVED_NUMBERS * largest
    plan.horizon_front_at = plan.horizon_transforms_at + TRANSFORM_NUMBERS * largest
    return plan.horizon_front_at + fronts.numbers_of(largest)


@compiled
def take_front(plan: Record, child: Record, bus: Record, message: Floats) -> None:
    """Add what a child has left of its own horizon front."""
    in_layer = layout.map_of(child, bus)
    places = bus._workspace[plan.horizon_map_at :][: len(in_layer) * plan.layers]
    for passed in range(len(in_layer)):
        block = int(in_layer[passed]) - first_of_border(plan)
        for layer in range(plan.layers):
            places[passed * plan.layers + layer] = block * plan.layers + layer
    fronts.extend_add(horizon_front(plan, bus), _size(plan), message, places, len(places))


@compiled
def eliminate(plan: Record, bus: Record) -> None:
    """Add what `closing.py` has left, and eliminate the joined blocks."""
    size = _size(plan)
    whole = horizon_front(plan, bus)
    places = bus._workspace[plan.horizon_map_at :][:size]
    for layer in range(plan.layers):
        first = border_size(plan) * (plan.layers - 1 - layer)
        for block in range(border_size(plan)):
            places[first + block] = block * plan.layers + layer
    fronts.extend_add(whole, size, closing.borders_front(plan, bus), places, size)

    transforms = bus._workspace[plan.horizon_transforms_at :]
    plan.negative_pivots += fronts.eliminate(whole, size, plan.joined * plan.layers, transforms)
    for block in range(plan.joined):
        is_shared = first_of_border(plan) + block == plan.shared_place
        for layer in range(plan.layers):
            layout.note_residuals(plan, whole, size, block * plan.layers + layer, layer, is_shared)


@on_demand
def solve(plan: Record, bus: Record) -> None:
    """Find the joined blocks' unknowns from the passed ones', and give both to `closing.py`."""
    for layer in range(plan.layers):
        for block in range(plan.joined, border_size(plan)):
            given = layout.solution_in(plan, bus, layer, first_of_border(plan) + block)
            fronts.copy(given, _solution(plan, bus, layer, block))
    fronts.substitute(
        horizon_front(plan, bus),
        _size(plan),
        plan.joined * plan.layers,
        bus._workspace[plan.horizon_transforms_at :],
        bus._workspace[plan.horizon_solution_at :],
    )
    for layer in range(plan.layers):
        for block in range(border_size(plan)):
            target = closing.border_solution(plan, bus, layer, block)
            fronts.copy(_solution(plan, bus, layer, block), target)
