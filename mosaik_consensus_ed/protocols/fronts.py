"""A *front*: a dense symmetric matrix of 4×4 blocks, of which the upper triangle is kept.

Each block row ends in a block of right-hand sides, and the rows lie one after another. So what is
left after the first few are eliminated is a smaller front, in the last numbers of the same array.

Of the four right-hand sides, the first two are solved for. The others are only summed.
"""

from ..agents import blocks
from ..agents.blocks import Block
from ..agents.compiled import compiled, inlined, vectorised
from ..model.arrays import Floats

# A diagonal pivot is taken unless it is less than this share of an entry off the diagonal.
_LEAST_PIVOT = 0.3
_SOLVED, _SUMMED = (1.0, 1.0, 0.0, 0.0), (0.0, 0.0, 1.0, 1.0)
_ZEROS = (0.0, 0.0, 0.0, 0.0)
_UPPER = ((1.0, 1.0, 1.0, 1.0), (0.0, 1.0, 1.0, 1.0), _SUMMED, (0.0, 0.0, 0.0, 1.0))


@inlined
def numbers_of(size: int) -> int:
    return 8 * size * (size + 3)


@inlined
def start_of(size: int, block: int, other: int) -> int:
    """`other` is a block column, not before `block`. `size` is that of the right-hand sides."""
    return 8 * block * (2 * size + 1 - block) + 16 * other


@inlined
def entry_at(size: int, block: int, row: int, other: int, column: int) -> int:
    """Where an entry lies in a front of this size.

    `other` is a block column, not before `block`.
    """
    return start_of(size, block, other) + 4 * row + column


@inlined
def side_at(size: int, block: int, row: int, side: int) -> int:
    """Where one of an equation's right-hand sides lies in a front of this size."""
    return entry_at(size, block, row, size, side)


@inlined
def add(front: Floats, size: int, a: int, row: int, b: int, column: int, value: float) -> None:
    """To the entry and its mirror image."""
    if a <= b:
        front[entry_at(size, a, row, b, column)] += value
    if b < a or (a == b and row != column):
        front[entry_at(size, b, column, a, row)] += value


@inlined
def add_block(front: Floats, size: int, a: int, b: int, block: Block) -> None:
    if a > b:
        a, b, block = b, a, blocks.transposed(block)
    at = start_of(size, a, b)
    blocks.store(front, at, blocks.load(front, at) + block)


@vectorised
def clear(numbers: Floats) -> None:
    for at in range(len(numbers)):
        numbers[at] = 0.0


@vectorised
def copy(source: Floats, target: Floats) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@compiled
def copy_upper(source: Floats, size: int, target: Floats) -> int:
    """With zeros below the diagonal and in place of −0. Returns how many numbers are not 0."""
    zeros, at, filled = blocks.of_rows(_ZEROS, _ZEROS, _ZEROS, _ZEROS), 0, 0
    upper = blocks.of_rows(_UPPER[0], _UPPER[1], _UPPER[2], _UPPER[3])
    for row in range(size):
        for column in range(row, size + 1):
            block = blocks.load(source, at) * upper if column == row else blocks.load(source, at)
            blocks.store(target, at, block + zeros)
            at, filled = at + 16, filled + blocks.count_nonzero(block)
    return filled


@compiled
def extend_add(front: Floats, size: int, part: Floats, places: Floats) -> None:
    """Add a smaller front, whose blocks have these places in this one.

    Nothing below its diagonal is read.
    """
    count, at = len(places), 0
    upper = blocks.of_rows(_UPPER[0], _UPPER[1], _UPPER[2], _UPPER[3])
    above = blocks.of_rows(_UPPER[1], _UPPER[2], _UPPER[3], _ZEROS)
    for a in range(count):
        first, own = int(places[a]), blocks.load(part, at)
        add_block(front, size, first, first, own * upper + blocks.transposed(own * above))
        at += 16
        for b in range(a + 1, count):
            add_block(front, size, first, int(places[b]), blocks.load(part, at))
            at += 16
        add_block(front, size, first, size, blocks.load(part, at))
        at += 16


@inlined
def _combine(pivots: Floats, turns: Floats, to: int, source: int, factor: float) -> None:
    """Add a multiple of one row to another, and the same for the columns."""
    for at in range(4):
        pivots[4 * to + at] += factor * pivots[4 * source + at]
        turns[4 * at + to] += factor * turns[4 * at + source]
    for at in range(4):
        pivots[4 * at + to] += factor * pivots[4 * at + source]


@inlined
def _diagonalise(pivots: Floats, turns: Floats) -> int:
    """By a congruence, which keeps the inertia. Returns the number of negative pivots."""
    for at in range(16):
        turns[at] = 1.0 if at % 5 == 0 else 0.0
    left, negatives = 0b1111, 0
    for _ in range(4):
        pivot, largest, first, second, cross = 0, -1.0, 0, 0, 0.0
        for row in range(4):
            if left >> row & 1:
                if not abs(pivots[5 * row]) <= largest:
                    pivot, largest = row, abs(pivots[5 * row])
                for column in range(row):
                    if left >> column & 1 and abs(pivots[4 * row + column]) > cross:
                        first, second, cross = row, column, abs(pivots[4 * row + column])
        if largest < _LEAST_PIVOT * cross:
            pivot = first
            _combine(pivots, turns, first, second, 1.0)
        left, inverse = left ^ (1 << pivot), 1 / pivots[5 * pivot]
        for row in range(4):
            if left >> row & 1:
                _combine(pivots, turns, row, pivot, -pivots[4 * row + pivot] * inverse)
        pivots[5 * pivot], negatives = inverse, negatives + int(inverse < 0)
    return negatives


@inlined
def _product(columns: tuple[Block, Block, Block, Block], numbers: Floats, at: int) -> Block:
    """Of the transpose of a block, given by `rows_down`, and the block that begins here."""
    half = columns[0] * blocks.load_row(numbers, at) + columns[1] * blocks.load_row(numbers, at + 4)
    half = half + columns[2] * blocks.load_row(numbers, at + 8)
    return half + columns[3] * blocks.load_row(numbers, at + 12)


@compiled
def eliminate(front: Floats, size: int, count: int, turns: Floats) -> int:
    """The first `count` blocks, each of which gets 16 numbers of `turns` that `substitute` needs.

    Returns the number of negative pivots. Their inverses are left on the diagonal.
    """
    negatives, solved = 0, blocks.of_rows(_SOLVED, _SOLVED, _SOLVED, _SOLVED)
    for row in range(size):
        own, sides = start_of(size, row, row), start_of(size, row, size)
        for pivot in range(min(row, count)):
            shift = start_of(size, pivot, row) - own
            factors = blocks.load(front, own + shift)
            if blocks.is_any(factors):
                inverses = blocks.diagonal_down(blocks.load(front, start_of(size, pivot, pivot)))
                columns = blocks.rows_down(inverses * factors)
                for at in range(own, sides, 16):
                    blocks.store(
                        front, at, blocks.load(front, at) - _product(columns, front, at + shift)
                    )
                change = solved * _product(columns, front, sides + shift)
                blocks.store(front, sides, blocks.load(front, sides) - change)
        if row < count:
            negatives += _diagonalise(front[own:], turns[16 * row :])
            columns = blocks.rows_down(blocks.load(turns, 16 * row))
            summed = blocks.load(front, sides) * blocks.of_rows(_SUMMED, _SUMMED, _SUMMED, _SUMMED)
            for at in range(own + 16, sides, 16):
                blocks.store(front, at, _product(columns, front, at))
            blocks.store(front, sides, summed + solved * _product(columns, front, sides))
    return negatives


@inlined
def _row_sum(block: Block, row: int) -> float:
    first = blocks.entry(block, 4 * row) + blocks.entry(block, 4 * row + 1)
    return first + blocks.entry(block, 4 * row + 2) + blocks.entry(block, 4 * row + 3)


@compiled
def substitute(front: Floats, size: int, count: int, turns: Floats, solution: Floats) -> None:
    """`solution` has, for each block, four numbers for each of the two right-hand sides."""
    for block in range(count - 1, -1, -1):
        own, sides = start_of(size, block, block), start_of(size, block, size)
        for side in range(2):
            zeros = (0.0, 0.0, 0.0, 0.0)
            known = blocks.of_rows(zeros, zeros, zeros, zeros)
            for other in range(block + 1, size):
                factors = blocks.load(front, own + 16 * (other - block))
                known = known + factors * blocks.load_row(solution, 8 * other + 4 * side)
            left = (
                (front[sides + side] - _row_sum(known, 0)) * front[own],
                (front[sides + 4 + side] - _row_sum(known, 1)) * front[own + 5],
                (front[sides + 8 + side] - _row_sum(known, 2)) * front[own + 10],
                (front[sides + 12 + side] - _row_sum(known, 3)) * front[own + 15],
            )
            turned = blocks.load(turns, 16 * block) * blocks.of_rows(left, left, left, left)
            at = 8 * block + 4 * side
            solution[at], solution[at + 1] = _row_sum(turned, 0), _row_sum(turned, 1)
            solution[at + 2], solution[at + 3] = _row_sum(turned, 2), _row_sum(turned, 3)
