"""Gaussian elimination in a *front*: the dense part of a linear system that one agent holds.

`elimination/` passes fronts along the tree, and this file does the arithmetic within one.

A front is a symmetric matrix of 4×4 *blocks*, and its *size* is the number of its block rows. It
lies in a flat array. Only the blocks on and above the diagonal are kept, and each block row ends in
one more block, of right-hand sides. With a size of 3, the blocks lie in this order:

    0 1 2 | 3
      4 5 | 6
        7 | 8

So what is left after the first few block rows are eliminated is a smaller front, in the last
numbers of the same array. Within a block, `row` and `column` count from 0 to 3. Of the four
right-hand sides, the first two are solved for. The others are only summed.

The matrix need not be definite. To eliminate a block row, its diagonal block A is brought to the
diagonal form D = Tᵀ·A·T by a *transform* T. The entries of D are the *pivots*. Such a congruence
keeps the number of negative eigenvalues, so counting negative pivots gives the matrix's inertia.
"""

from ..agents import blocks
from ..agents.blocks import LINES, Block
from ..agents.compiled import compiled, inlined, vectorised
from ..model.arrays import Floats

_BLOCK_NUMBERS = blocks.NUMBERS
_HALF_BLOCK_NUMBERS = _BLOCK_NUMBERS // 2
# From one entry on a block's diagonal to the next.
_DIAGONAL_STEP = LINES + 1
# An eliminated block row needs only the diagonal of its first block. So this place below that
# diagonal says where the row's *envelope* ends, beyond which all its blocks are 0.
_ENVELOPE_AT = LINES
_SOLVED_SIDES = 2
# A solution has, for each block, its unknowns for the first right-hand side and for the second.
_SOLVED_NUMBERS = _SOLVED_SIDES * LINES

# The largest entry on the diagonal is the pivot, unless it is less than this share of the largest
# off the diagonal. Dividing by so small a pivot would magnify rounding errors.
_LEAST_PIVOT = 0.3
# A bit for each of a block's rows.
_ALL_ROWS = 0b1111

# Rows of masks, by which a block is multiplied to keep only some of its columns.
_ALL_COLUMNS = (1.0, 1.0, 1.0, 1.0)
_LAST_THREE_COLUMNS = (0.0, 1.0, 1.0, 1.0)
_LAST_TWO_COLUMNS = (0.0, 0.0, 1.0, 1.0)
_LAST_COLUMN = (0.0, 0.0, 0.0, 1.0)
_NO_COLUMN = (0.0, 0.0, 0.0, 0.0)
_SOLVED_COLUMNS = (1.0, 1.0, 0.0, 0.0)
_SUMMED_COLUMNS = _LAST_TWO_COLUMNS


@inlined
def _in_each_row(row: blocks.Row) -> Block:
    """The block whose four rows are all this one."""
    return blocks.of_rows(row, row, row, row)


@inlined
def _upper_triangle() -> Block:
    """The mask with ones on and above the diagonal."""
    return blocks.of_rows(_ALL_COLUMNS, _LAST_THREE_COLUMNS, _LAST_TWO_COLUMNS, _LAST_COLUMN)


@inlined
def _above_diagonal() -> Block:
    """The mask with ones only above the diagonal."""
    return blocks.of_rows(_LAST_THREE_COLUMNS, _LAST_TWO_COLUMNS, _LAST_COLUMN, _NO_COLUMN)


@inlined
def numbers_of(size: int) -> int:
    """How many numbers a front of this size has. Its blocks are size·(size + 3) / 2."""
    return _HALF_BLOCK_NUMBERS * size * (size + 3)


@inlined
def start_of(size: int, block_row: int, block_column: int) -> int:
    """Where a block begins in a front of this size.

    The block must not lie below the diagonal. The block column `size` is the right-hand sides.
    """
    # This is where the block row would begin, if it had the blocks left of the diagonal too.
    row_start = _HALF_BLOCK_NUMBERS * block_row * (2 * size + 1 - block_row)
    return row_start + _BLOCK_NUMBERS * block_column


@inlined
def entry_at(size: int, block_row: int, row: int, block_column: int, column: int) -> int:
    """Where an entry lies in a front of this size. Its block must not lie below the diagonal."""
    return start_of(size, block_row, block_column) + LINES * row + column


@inlined
def side_at(size: int, block_row: int, row: int, side: int) -> int:
    """Where one of an equation's right-hand sides lies in a front of this size."""
    return entry_at(size, block_row, row, size, side)


@inlined
def add(
    front: Floats, size: int, block_row: int, row: int, block_column: int, column: int, value: float
) -> None:
    """Add a value to an entry of the matrix and to its mirror image, as far as those are kept."""
    if block_row <= block_column:
        front[entry_at(size, block_row, row, block_column, column)] += value
    if block_column < block_row or (block_row == block_column and row != column):
        front[entry_at(size, block_column, column, block_row, row)] += value


@inlined
def add_block(front: Floats, size: int, block_row: int, block_column: int, block: Block) -> None:
    """Add to a block of the matrix. One below the diagonal is added to its mirror image."""
    if block_row > block_column:
        block = blocks.transposed(block)
    start = start_of(size, min(block_row, block_column), max(block_row, block_column))
    blocks.store(front, start, blocks.load(front, start) + block)


@vectorised
def clear(numbers: Floats) -> None:
    """Set all numbers of an array to 0."""
    for place in range(len(numbers)):
        numbers[place] = 0.0


@vectorised
def copy(original: Floats, target: Floats) -> None:
    """Copy an array to the beginning of another."""
    for place in range(len(original)):
        target[place] = original[place]


@compiled
def copy_upper(front: Floats, size: int, target: Floats) -> int:
    """Copy a front for sending, and return how many of the copy's numbers are not 0.

    Zeros take only a bit each to send. So the copy has them below the diagonal, and in place of −0.
    """
    zeros = _in_each_row(_NO_COLUMN)
    upper = _upper_triangle()
    start = 0
    filled = 0
    for block_row in range(size):
        for block_column in range(block_row, size + 1):
            block = blocks.load(front, start)
            if block_column == block_row:
                block = block * upper
            blocks.store(target, start, block + zeros)  # −0 + 0 is 0
            filled += blocks.count_nonzero(block)
            start += _BLOCK_NUMBERS
    return filled


@compiled
def extend_add(front: Floats, size: int, part: Floats, places: Floats, count: int) -> None:
    """Add the first `count` block rows of a smaller front, `part`, to a larger one.

    `places` has the place in the larger front of each block row of `part`. No entry below the
    diagonal of `part` is read, so it may come from `copy_upper`.
    """
    part_size = len(places)
    upper = _upper_triangle()
    above = _above_diagonal()
    start = 0
    for part_row in range(count):
        block_row = int(places[part_row])
        diagonal = blocks.load(part, start)
        mirrored = diagonal * upper + blocks.transposed(diagonal * above)
        add_block(front, size, block_row, block_row, mirrored)
        start += _BLOCK_NUMBERS
        for part_column in range(part_row + 1, part_size):
            add_block(front, size, block_row, int(places[part_column]), blocks.load(part, start))
            start += _BLOCK_NUMBERS
        add_block(front, size, block_row, size, blocks.load(part, start))  # the right-hand sides
        start += _BLOCK_NUMBERS


@inlined
def _add_line(
    block: Floats, transform: Floats, to_line: int, from_line: int, factor: float
) -> None:
    """Add a multiple of one row of a block to another, and do the same with the two columns.

    The step on the rows is also done to the transposed transform, which so keeps track of all.
    """
    for line in range(LINES):
        block[LINES * to_line + line] += factor * block[LINES * from_line + line]
        transform[LINES * to_line + line] += factor * transform[LINES * from_line + line]
    for line in range(LINES):
        block[LINES * line + to_line] += factor * block[LINES * line + from_line]


@inlined
def _has_row(rows: int, row: int) -> int:
    """1 if a set of rows, which has a bit for each, has this row, and else 0."""
    return rows >> row & 1


@inlined
def _mask_of(rows: int) -> Block:
    """The mask with ones in the columns that belong to a set of rows."""
    ones = (_has_row(rows, 0), _has_row(rows, 1), _has_row(rows, 2), _has_row(rows, 3))
    return _in_each_row((float(ones[0]), float(ones[1]), float(ones[2]), float(ones[3])))


@inlined
def _filled_with(number: float) -> Block:
    return _in_each_row((number, number, number, number))


@inlined
def _choose_pivot(block: Floats, transform: Floats, open_rows: int) -> int:
    """Return the row whose entry on the diagonal is to be the next pivot.

    `open_rows` has a bit for each row that has had no pivot yet. Of those, the row with the largest
    diagonal entry is chosen. If even that entry is too small, a large one from off the diagonal is
    first brought to the diagonal.
    """
    diagonal_row = 0
    largest_on_diagonal = -1.0
    off_row = 0
    off_column = 0
    largest_off_diagonal = 0.0
    for row in range(LINES):
        if not _has_row(open_rows, row):
            continue
        on_diagonal = abs(block[_DIAGONAL_STEP * row])
        if not on_diagonal <= largest_on_diagonal:  # so that some row is chosen even among NaNs
            diagonal_row = row
            largest_on_diagonal = on_diagonal
        for column in range(row):
            if not _has_row(open_rows, column):
                continue
            off_diagonal = abs(block[LINES * row + column])
            if off_diagonal > largest_off_diagonal:
                off_row = row
                off_column = column
                largest_off_diagonal = off_diagonal
    if largest_on_diagonal < _LEAST_PIVOT * largest_off_diagonal:
        _add_line(block, transform, off_row, off_column, 1.0)
        return off_row
    return diagonal_row


@inlined
def _diagonalise(block: Floats, transform: Floats) -> int:
    """Find the transform of a diagonal block, and leave the pivots' inverses on its diagonal.

    Returns the number of negative pivots. A row is *open* until it has had its pivot.
    """
    blocks.store(transform, 0, _upper_triangle() - _above_diagonal())  # the identity
    open_rows = _ALL_ROWS
    for _ in range(LINES - 1):  # the last row that is open is its own pivot
        pivot_row = _choose_pivot(block, transform, open_rows)
        open_rows ^= 1 << pivot_row
        inverse = 1 / block[_DIAGONAL_STEP * pivot_row]
        in_open_columns = blocks.load_row(block, LINES * pivot_row) * _mask_of(open_rows)
        factors = blocks.transposed(in_open_columns) * _filled_with(inverse)
        blocks.store(block, 0, blocks.load(block, 0) - factors * in_open_columns)
        of_pivot = blocks.load_row(transform, LINES * pivot_row)
        blocks.store(transform, 0, blocks.load(transform, 0) - factors * of_pivot)
    blocks.store(transform, 0, blocks.transposed(blocks.load(transform, 0)))
    negatives = 0
    for row in range(LINES):
        block[_DIAGONAL_STEP * row] = 1 / block[_DIAGONAL_STEP * row]
        negatives += int(block[_DIAGONAL_STEP * row] < 0)
    return negatives


@inlined
def _product(left: tuple[Block, Block, Block, Block], numbers: Floats, start: int) -> Block:
    """The matrix product Lᵀ·R, where `left` is `blocks.rows_down` of L and R begins at `start`."""
    first_term = left[0] * blocks.load_row(numbers, start)
    total = first_term + left[1] * blocks.load_row(numbers, start + LINES)
    total = total + left[2] * blocks.load_row(numbers, start + 2 * LINES)
    return total + left[3] * blocks.load_row(numbers, start + 3 * LINES)


@inlined
def _less_product(
    block: Block, left: tuple[Block, Block, Block, Block], numbers: Floats, start: int
) -> Block:
    """A block less a `_product`. Term by term, each step is one fused instruction."""
    block = block - left[0] * blocks.load_row(numbers, start)
    block = block - left[1] * blocks.load_row(numbers, start + LINES)
    block = block - left[2] * blocks.load_row(numbers, start + 2 * LINES)
    return block - left[3] * blocks.load_row(numbers, start + 3 * LINES)


@inlined
def _envelope(front: Floats, size: int, block_row: int) -> int:
    """The block column after the last one in which an eliminated block row is not 0."""
    return int(front[start_of(size, block_row, block_row) + _ENVELOPE_AT])


@inlined
def _subtract_pivot_row(front: Floats, size: int, block_row: int, pivot_row: int) -> None:
    """Take the unknowns of an eliminated block row out of the equations of a later one.

    With F for the block that joins the two, it subtracts Fᵀ·D⁻¹ times the eliminated block row.
    """
    diagonal_at = start_of(size, block_row, block_row)
    sides_at = start_of(size, block_row, size)
    # From each block of this row to that of the pivot row in the same block column.
    to_pivot_row = start_of(size, pivot_row, block_row) - diagonal_at
    joining = blocks.load(front, diagonal_at + to_pivot_row)
    if not blocks.is_any(joining):
        return
    inverses = blocks.diagonal_down(blocks.load(front, start_of(size, pivot_row, pivot_row)))
    factors = blocks.rows_down(inverses * joining)
    end = start_of(size, block_row, _envelope(front, size, pivot_row))
    for start in range(diagonal_at, end, _BLOCK_NUMBERS):
        reduced = _less_product(blocks.load(front, start), factors, front, start + to_pivot_row)
        blocks.store(front, start, reduced)
    change = _in_each_row(_SOLVED_COLUMNS) * _product(factors, front, sides_at + to_pivot_row)
    blocks.store(front, sides_at, blocks.load(front, sides_at) - change)


@inlined
def _is_zero(front: Floats, start: int) -> bool:
    return not blocks.is_any(blocks.load(front, start))


@inlined
def _make_pivot_row(front: Floats, size: int, block_row: int, transforms: Floats) -> int:
    """Diagonalise a block row's first block, and multiply its other blocks by Tᵀ.

    Returns the number of negative pivots.
    """
    diagonal_at = start_of(size, block_row, block_row)
    sides_at = start_of(size, block_row, size)
    transform_at = _BLOCK_NUMBERS * block_row
    negatives = _diagonalise(front[diagonal_at:], transforms[transform_at:])
    transform = blocks.rows_down(blocks.load(transforms, transform_at))
    summed = blocks.load(front, sides_at) * _in_each_row(_SUMMED_COLUMNS)
    envelope = size
    while envelope > block_row + 1 and _is_zero(front, start_of(size, block_row, envelope - 1)):
        envelope -= 1
    front[diagonal_at + _ENVELOPE_AT] = envelope
    end = start_of(size, block_row, envelope)
    for start in range(diagonal_at + _BLOCK_NUMBERS, end, _BLOCK_NUMBERS):
        blocks.store(front, start, _product(transform, front, start))
    sides = summed + _in_each_row(_SOLVED_COLUMNS) * _product(transform, front, sides_at)
    blocks.store(front, sides_at, sides)
    return negatives


@compiled
def eliminate(front: Floats, size: int, count: int, transforms: Floats) -> int:
    """Eliminate the first `count` block rows in place, and return the number of negative pivots.

    `transforms` gets a block for each of those. `substitute` needs them, and the inverses of the
    pivots, which are left on the diagonal.
    """
    negatives = 0
    for block_row in range(size):
        for pivot_row in range(min(block_row, count)):
            _subtract_pivot_row(front, size, block_row, pivot_row)
        if block_row < count:
            negatives += _make_pivot_row(front, size, block_row, transforms)
    return negatives


@inlined
def _row_sum(block: Block, row: int) -> float:
    """The sum of the four entries in one row of a block."""
    start = LINES * row
    first_two = blocks.entry(block, start) + blocks.entry(block, start + 1)
    return first_two + blocks.entry(block, start + 2) + blocks.entry(block, start + 3)


@inlined
def _known_terms(front: Floats, size: int, block_row: int, side: int, solution: Floats) -> Block:
    """The terms that later blocks' unknowns have in a block row. Each row is yet to be summed."""
    diagonal_at = start_of(size, block_row, block_row)
    terms = _in_each_row(_NO_COLUMN)
    for block_column in range(block_row + 1, _envelope(front, size, block_row)):
        factors = blocks.load(front, diagonal_at + _BLOCK_NUMBERS * (block_column - block_row))
        unknowns_at = _SOLVED_NUMBERS * block_column + LINES * side
        terms = terms + factors * blocks.load_row(solution, unknowns_at)
    return terms


@inlined
def _solve_equation(
    front: Floats, diagonal_at: int, side_start: int, known_terms: Block, row: int
) -> float:
    """Solve one equation of an eliminated block row, in which only the pivot's term is unknown.

    `side_start` is where the right-hand side of the block row's first equation lies.
    """
    remainder = front[side_start + LINES * row] - _row_sum(known_terms, row)
    inverse_pivot = front[diagonal_at + _DIAGONAL_STEP * row]
    return remainder * inverse_pivot


@compiled
def substitute(front: Floats, size: int, count: int, transforms: Floats, solution: Floats) -> None:
    """Find the unknowns of the `count` block rows that `eliminate` has dealt with, last to first.

    `solution` has, for each block row, four unknowns for each of the two right-hand sides. Those of
    the block rows that were not eliminated must be filled in already.
    """
    for block_row in range(count - 1, -1, -1):
        diagonal_at = start_of(size, block_row, block_row)
        sides_at = start_of(size, block_row, size)
        for side in range(_SOLVED_SIDES):
            known_terms = _known_terms(front, size, block_row, side, solution)
            # These are the unknowns y of the diagonal form, and the true ones are T·y.
            transformed = (
                _solve_equation(front, diagonal_at, sides_at + side, known_terms, 0),
                _solve_equation(front, diagonal_at, sides_at + side, known_terms, 1),
                _solve_equation(front, diagonal_at, sides_at + side, known_terms, 2),
                _solve_equation(front, diagonal_at, sides_at + side, known_terms, 3),
            )
            terms = blocks.load(transforms, _BLOCK_NUMBERS * block_row) * _in_each_row(transformed)
            # Written out, the four sums need no loop over a block's entries.
            start = _SOLVED_NUMBERS * block_row + LINES * side
            solution[start] = _row_sum(terms, 0)
            solution[start + 1] = _row_sum(terms, 1)
            solution[start + 2] = _row_sum(terms, 2)
            solution[start + 3] = _row_sum(terms, 3)
