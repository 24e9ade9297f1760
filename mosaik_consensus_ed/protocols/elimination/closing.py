"""Eliminates temporal rows, one layer after another. `__init__.py` and `layout.py` have the terms.

Once the rows of a layer are eliminated, those of the next layer have terms with the border of all
layers so far. So this takes place in a *growing front*. In layer t, its blocks are

    the rows of layer t | those of layer t + 1 | the borders of layer t, t − 1, …, 0

What is left of a front lies at its end. So the growing front always ends at the same place, and the
terms among the earlier borders stay where they are. After the last layer, they are all that is
left, and `joining.py` takes them over. Each layer's *pivot rows*, the block rows that were
eliminated, are copied out, since the solution needs them.

At a root that has no border, the growing front keeps its size.
"""

from ...agents.blocks import LINES
from ...agents.compiled import Record, compiled, inlined, viewing
from ...agents.on_demand import on_demand
from ...model.arrays import Floats
from .. import fronts
from . import layout
from .layout import SOLVED_NUMBERS, TIE, TRANSFORM_NUMBERS, aligned, border_size


@inlined
def _size_in(plan: Record, layer: int) -> int:
    """The number of blocks in the growing front."""
    return 2 * plan.row_blocks + border_size(plan) * (layer + 1)


@inlined
def _kept_numbers(plan: Record, layer: int) -> int:
    """The length of a layer's transforms and pivot rows together."""
    rows = plan.row_blocks
    return TRANSFORM_NUMBERS * rows + fronts.start_of(_size_in(plan, layer), rows, rows)


@viewing
def _growing_front(plan: Record, bus: Record, size: int) -> Floats:
    return bus._workspace[plan.growing_end - fronts.numbers_of(size) : plan.growing_end]


@viewing
def _growing_solution(plan: Record, bus: Record, size: int) -> Floats:
    """The unknowns of a growing front of this size. They too always end at the same place."""
    return bus._workspace[plan.unknowns_end - SOLVED_NUMBERS * size : plan.unknowns_end]


@viewing
def layer_map(plan: Record, bus: Record) -> Floats:
    """The places in the growing front of the blocks that a layer's own elimination leaves."""
    return bus._workspace[plan.layer_map_at : plan.layer_map_at + plan.size - plan.eliminated]


@viewing
def borders_front(plan: Record, bus: Record) -> Floats:
    """What the last layer leaves: the front of all layers' borders, from the last to the first."""
    return _growing_front(plan, bus, border_size(plan) * plan.layers)


@viewing
def border_solution(plan: Record, bus: Record, layer: int, block: int) -> Floats:
    """Where `solve_rows` reads the unknowns of this one among the border's blocks."""
    start = SOLVED_NUMBERS * block
    unknowns = _growing_solution(plan, bus, border_size(plan) * (layer + 1))
    return unknowns[start : start + SOLVED_NUMBERS]


@compiled
def lay_out(plan: Record, start: int) -> int:
    """Take room in the workspace from `start` on, and return where it ends."""
    largest = _size_in(plan, plan.most_layers - 1)
    plan.layer_map_at = start
    plan.carry_map_at = start + plan.size
    plan.unknowns_end = aligned(plan.carry_map_at + largest) + SOLVED_NUMBERS * largest
    plan.growing_end = plan.unknowns_end + fronts.numbers_of(largest)
    plan.pivot_rows_at = plan.growing_end
    end = plan.pivot_rows_at
    for layer in range(plan.most_layers):
        end += _kept_numbers(plan, layer)
    return end + _kept_numbers(plan, plan.most_layers - 1)  # for the next layer's rows


@inlined
def _write_carry_map(plan: Record, bus: Record) -> None:
    """Note the places in a growing front of the blocks that the one before it has left."""
    rows = plan.row_blocks
    for block in range(_size_in(plan, plan.layers - 2) - rows):
        skipped = 0 if block < rows else rows + border_size(plan)
        bus._workspace[plan.carry_map_at + block] = block + skipped


@inlined
def _add_ties(growing: Floats, size: int, rows: int) -> None:
    """Put each row's tie between its unknown in this layer and that in the next."""
    for block in range(rows):
        layout.keep_solvable(growing, size, block)
        for line in range(LINES):
            tie = growing[fronts.side_at(size, block, line, TIE)]
            growing[fronts.entry_at(size, block, line, rows + block, line)] += tie


@on_demand
def close_layer(plan: Record, bus: Record, layer: int) -> None:
    """Eliminate the rows from what is left of the selected layer, after all layers before it."""
    rows = plan.row_blocks
    size = _size_in(plan, layer)
    new_blocks = 2 * rows + border_size(plan)
    if layer == 0:
        plan.pivot_rows_end = plan.pivot_rows_at
        _write_carry_map(plan, bus)
    kept = bus._workspace[plan.pivot_rows_end :]
    growing = _growing_front(plan, bus, size)
    fronts.clear(growing[: fronts.start_of(size, new_blocks, new_blocks)])
    places = layer_map(plan, bus)
    fronts.extend_add(growing, size, layout.rest(plan, bus), places, len(places))
    if layer:  # the layer before has left this one's rows behind its own pivot rows
        places = bus._workspace[plan.carry_map_at :][: size - new_blocks + rows]
        fronts.extend_add(growing, size, kept, places, rows)
    _add_ties(growing, size, rows)

    plan.negative_pivots += fronts.eliminate(growing, size, rows, kept) - LINES * rows
    for block in range(rows):
        layout.note_residuals(plan, growing, size, block, layer, True)
    of_both_layers = growing[: fronts.start_of(size, 2 * rows, 2 * rows)]
    fronts.copy(of_both_layers, kept[TRANSFORM_NUMBERS * rows :])
    plan.pivot_rows_end += _kept_numbers(plan, layer)


@on_demand
def solve_rows(plan: Record, bus: Record) -> None:
    """Find the rows' unknowns from each `border_solution`, and give each layer all of those."""
    rows = plan.row_blocks
    row_numbers = SOLVED_NUMBERS * rows
    kept_at = plan.pivot_rows_end
    for layer in range(plan.layers - 1, -1, -1):
        layout.select(plan, layer)
        size = _size_in(plan, layer)
        unknowns = _growing_solution(plan, bus, size)
        of_next_rows = unknowns[row_numbers : 2 * row_numbers]
        if layer == plan.layers - 1:
            fronts.clear(of_next_rows)
        else:
            for block in range(rows):
                found = layout.solution_in(plan, bus, layer + 1, plan.eliminated + block)
                fronts.copy(found, of_next_rows[SOLVED_NUMBERS * block :])

        kept_at -= _kept_numbers(plan, layer)
        pivot_rows = bus._workspace[kept_at + TRANSFORM_NUMBERS * rows :]
        fronts.substitute(pivot_rows, size, rows, bus._workspace[kept_at:], unknowns)
        places = layer_map(plan, bus)
        for block in range(len(places)):
            start = SOLVED_NUMBERS * int(places[block])
            target = layout.solution(plan, bus, plan.eliminated + block)
            fronts.copy(unknowns[start : start + SOLVED_NUMBERS], target)
